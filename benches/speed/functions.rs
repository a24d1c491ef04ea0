//! Threads through a chain of eight functions on two hosts.

use wirepace::*;

pub fn run_threads(threads: u64) {
    let mut net = Network::builder().profile(Profile::Mrnes);
    net.timing(TimingTable::new("cpu", "work").row(bytes(100), us(10)).row(bytes(1500), us(50)));
    for name in ["a", "b"] {
        net.add(name, Host::new().processor(Processor::new(1).model("cpu")));
    }
    net.link("a", "b", Interface::default());
    let start = Function::start(bytes(1000), bytes(1100))
        .arrivals(Arrivals::Poisson, PacketRate::per_sec(5000));
    net.pattern("chain")
        .on("a")
        .then("start", start.count(threads))
        .then("clock on", Function::begin_measure("all"))
        .then("generate", Function::process("work"))
        .then("encrypt", Function::process("work"))
        .on("b")
        .then("decrypt", Function::process("work"))
        .then("process", Function::process("work"))
        .then("clock off", Function::end_measure("all"))
        .then("finish", Function::finish());
    let report = net.build().unwrap().run(Clock::fast(), None).unwrap();
    assert_eq!(report.measure("all").unwrap().summary().count(), threads);
}
