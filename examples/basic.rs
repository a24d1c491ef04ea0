//! Two entries into one endpoint, one of them through a slow bottleneck.

use wirepace::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let burst = || Endpoint::new().traffic(Traffic::burst(20).size(bytes(2)));
    let mut net = Network::builder().seed(7);
    net.chain()
        .named("entry 1", burst())
        .node(Channel::new().loss(0.3))
        .node(Restrict::pps(PacketRate::per_sec(1)).queue_packets(5))
        .named("endpoint", Endpoint::new());
    net.chain().named("entry 2", burst()).node(Channel::new().loss(0.1)).node("endpoint");
    net.on_any_drop(|d| {
        println!("{}: {} drops packet {} ({})", d.time, d.node, d.packet.id(), d.reason)
    });

    let mut network = net.build()?;
    println!("{}", network.outline());
    let report = network.run(Clock::fast(), None)?;
    println!("\n{report}");
    Ok(())
}
