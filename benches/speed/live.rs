//! A real UDP client and echo server, through ten 1 ms stages out and one 10 ms stage back.

use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use wirepace::*;

use crate::measure::{median, print_titles, with_cpu};

const TRIPS: usize = 300;

fn socket() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    socket
}

fn print_round_trips(name: &str, address: SocketAddr) {
    let client = socket();
    let trip = |_| {
        let start = Instant::now();
        client.send_to(&[0; 100], address).unwrap();
        client.recv(&mut [0; 100]).unwrap();
        start.elapsed().as_secs_f64() * 1e3
    };
    let trips: Vec<_> = (0..TRIPS).map(trip).collect();
    let [least, most] =
        [f64::min, f64::max].map(|pick| trips.iter().copied().reduce(pick).unwrap());
    println!("| {name} | {least:.3} | {:.3} | {most:.3} |", median(trips));
}

pub fn run() {
    let server = socket();
    let direct = server.local_addr().unwrap();
    let echo = std::thread::spawn(move || {
        for _ in 0..2 * TRIPS {
            let mut datagram = [0; 100];
            let (_, from) = server.recv_from(&mut datagram).unwrap();
            server.send_to(&datagram, from).unwrap();
        }
    });

    let mut net = Network::builder();
    let (near, far) = (net.add("near", Udp::listen(0)), net.add("far", Udp::connect(direct)));
    net.chain().node(near).nodes((0..10).map(|_| Channel::new().delay(ms(1)))).node(far);
    net.chain().node(far).node(Channel::new().delay(ms(10))).node(near);
    let mut network = net.build().unwrap();
    serve(&mut network, 0).unwrap();
    let bridge = network[near].local_addr().unwrap();
    let running = network.spawn(Clock::paced(), None);

    print_titles(&["Round trip, ms", "Least", "Median", "Most"]);
    print_round_trips("Direct", direct);
    print_round_trips("Through 20 ms of network", bridge);
    echo.join().unwrap();
    let ((), share) = with_cpu(|| std::thread::sleep(Duration::from_secs(5)));
    println!("\nIdle, with metrics on, it uses {share:.2}% of a core.");
    running.stop().unwrap();
}
