//! Settings read from your own YAML, by deriving `Deserialize`. Give it a file, or it uses the one below.

use serde::{Deserialize, Serialize};
use wirepace::prelude::*;
use wirepace::settings::serde_yaml;

const DEFAULT: &str = "
length: 10s
rates: [2Mbit/s, 5Mbit/s, 20Mbit/s]
load: {interval: {exponential: 2ms}, size: 1kB}
queue: {discipline: codel, target: 10ms}
wan: {delay: {normal: {mean: 20ms, sd: 2ms}}, loss: 1%}
";

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct Config {
    length: Time,
    rates: Vec<Rate>,
    load: Traffic,
    queue: Discipline,
    wan: Channel,
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let text = std::env::args().nth(1).map(std::fs::read_to_string).transpose()?;
    let config: Config = serde_yaml::from_str(text.as_deref().unwrap_or(DEFAULT))?;
    println!("{}", serde_yaml::to_string(&config)?);

    for &rate in &config.rates {
        let mut net = Network::builder();
        net.chain()
            .node(Endpoint::new().traffic(config.load.clone()))
            .node(Restrict::rate(rate).discipline(config.queue))
            .node(config.wan.clone())
            .named("server", Endpoint::new());
        let report = net.build()?.run(Clock::fast(), config.length)?;
        let latency = report["server"].latency().ok_or("nothing arrived")?;
        println!(
            "{rate}: {} dropped, mean latency {}",
            report.dropped(),
            latency.mean().rounded(3)
        );
    }
    Ok(())
}
