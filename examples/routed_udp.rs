//! A real UDP client and server talk between two hosts of a routed network, in real time. The round
//! trip rises when a background flow starts to share the trunk.

use std::net::UdpSocket;
use std::time::{Duration, Instant};
use std::{io, thread};

use wirepace::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let server = UdpSocket::bind("127.0.0.1:0")?;
    let mut net = Network::builder();
    let trunk = Interface::new(Rate::mbit(2)).latency(ms(5));
    net.layout(Layout::dumbbell(2).trunks(trunk));
    let clients = net.add("clients", Udp::listen("127.0.0.1:0").to("server"));
    net.chain().node(clients).node("l0").node(clients);
    net.chain().named("server", Udp::connect(server.local_addr()?)).node("r0").node("server");
    net.add("backup", Flow::inelastic("l1", "r1", Rate::kbit(1700)));
    net.start_down("backup");

    let network = net.build()?;
    let client = UdpSocket::bind("127.0.0.1:0")?;
    client.connect(network[clients].local_addr().ok_or("the bridge does not listen")?)?;
    client.set_read_timeout(Some(Duration::from_secs(5)))?;
    thread::spawn(move || echo(&server));
    let running = network.spawn(Clock::paced(), None);

    println!("Idle trunk:     {}", mean_round_trip(&client)?.rounded(3));
    running.handle().apply(Command::up("backup")).wait()?;
    println!("85% background: {}", mean_round_trip(&client)?.rounded(3));
    running.stop()?;
    Ok(())
}

fn echo(socket: &UdpSocket) -> io::Result<()> {
    let mut datagram = [0; 1500];
    loop {
        let (length, from) = socket.recv_from(&mut datagram)?;
        socket.send_to(&datagram[..length], from)?;
    }
}

fn mean_round_trip(client: &UdpSocket) -> io::Result<Time> {
    const PINGS: u32 = 100;
    let start = Instant::now();
    for _ in 0..PINGS {
        client.send(&[0; 64])?;
        client.recv(&mut [0; 64])?;
    }
    Ok((start.elapsed() / PINGS).into())
}
