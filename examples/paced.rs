//! A run in real time that Prometheus can scrape, changed half-way from another thread.

use std::thread::sleep;
use std::time::Duration;

use wirepace::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut net = Network::builder();
    net.chain()
        .named("client", Endpoint::new().traffic(Traffic::poisson(ms(2))))
        .named("uplink", Restrict::rate(Rate::mbit(10)).queue_packets(100))
        .node(Channel::new().delay(ms(20)))
        .named("server", Endpoint::new());

    let mut network = net.build()?;
    let address = serve(&mut network, "127.0.0.1:9464")?;
    println!("For ten seconds, see http://{address}/metrics\n");
    let running = network.spawn(Clock::paced(), secs(10));

    sleep(Duration::from_secs(5));
    running.handle().apply(Command::set("uplink", "rate", Rate::mbit(3))).wait()?;
    println!("{}", running.wait()?);
    Ok(())
}
