//! A router picks a path by the IP address that each packet carries.

use std::net::Ipv4Addr;

use wirepace::prelude::*;

const SERVERS: [Ipv4Addr; 2] = [Ipv4Addr::new(192, 168, 0, 1), Ipv4Addr::new(192, 168, 0, 2)];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // Outputs are numbered in the order that chains join them, which here is that of SERVERS.
    let router =
        Scatter::with(|packet, _| SERVERS.iter().position(|ip| packet.value() == Some(ip)));

    let mut net = Network::builder();
    let client = net.add("client", Endpoint::new());
    net.chain().node(client).named("router", router);
    for (ip, delay) in SERVERS.into_iter().zip([ms(200), ms(300)]) {
        let server =
            Endpoint::new().on_receive(move |_, ctx| println!("{}: {ip} receives", ctx.now()));
        net.chain().node("router").node(Channel::new().delay(delay)).named(ip.to_string(), server);
    }

    let mut network = net.build()?;
    network.send_at(secs(1), client, Packet::new(bytes(100)).with_value(SERVERS[0]));
    network.send_at(secs(2), client, Packet::new(bytes(100)).with_value(SERVERS[1]));
    network.run(Clock::fast(), None)?;
    Ok(())
}
