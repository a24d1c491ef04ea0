//! Your own metrics, recorded in callbacks, on the same `/metrics` as the network's.

use std::net::SocketAddr;

use wirepace::metrics::{counter, histogram};
use wirepace::prelude::*;
use wirepace::units::Distribution;

/// The network, and where it is served.
pub fn served_at(address: &str) -> Result<(Network, SocketAddr), Box<dyn std::error::Error>> {
    let traffic = Traffic::poisson(ms(2)).size(Distribution::uniform(bytes(64), bytes(1500)));
    let mut net = Network::builder();
    net.chain()
        .named("client", Endpoint::new().traffic(traffic))
        .named("uplink", Restrict::rate(Rate::mbit(10)).queue_packets(100))
        .named("server", Endpoint::new());
    net.on_transfer("uplink", |hop| {
        counter!("app_hops_total", "to" => hop.to.to_owned()).increment(1)
    });
    net.on_deliver("server", |d| {
        histogram!("app_packet_bytes").record(d.packet.size().as_bytes() as f64)
    });

    let mut network = net.build()?;
    let address = Server::new(address).global_recorder().attach(&mut network)?;
    Ok((network, address))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (mut network, address) = served_at("127.0.0.1:9464")?;
    println!(
        "For ten seconds, see app_hops_total and app_packet_bytes at http://{address}/metrics\n"
    );
    println!("{}", network.run(Clock::paced(), secs(10))?);
    Ok(())
}
