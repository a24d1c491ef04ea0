//! A packet is made and encrypted on one host, and decrypted and used on another.

use wirepace::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut net = Network::builder();
    for (operation, time) in [("generate", 20), ("encrypt", 90), ("decrypt", 80), ("process", 40)] {
        net.timing(TimingTable::new("arm", operation).row(bytes(1000), us(time)));
    }
    let host = || Host::new().processor(Processor::new(1).model("arm"));
    let (sensor, gateway) = (net.add("sensor", host()), net.add("gateway", host()));
    net.link(sensor, gateway, Interface::new(Rate::mbit(100)).latency(us(50)));

    let start = Function::start(bytes(1000), bytes(1100))
        .arrivals(Arrivals::Poisson, PacketRate::per_sec(5000));
    net.pattern("reading")
        .on(sensor)
        .then("start", start.count(10_000))
        .then("clock on", Function::begin_measure("end to end"))
        .then("generate", Function::process("generate"))
        .then("encrypt", Function::process("encrypt"))
        .on(gateway)
        .then("decrypt", Function::process("decrypt"))
        .then("process", Function::process("process"))
        .then("clock off", Function::end_measure("end to end"))
        .then("finish", Function::finish());

    println!("{}", net.build()?.run(Clock::fast(), None)?);
    Ok(())
}
