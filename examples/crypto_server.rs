//! The chain of `function_chain`, with a server that encrypts and decrypts on request.

use wirepace::prelude::*;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut net = Network::builder();
    for (operation, time) in
        [("generate", 20), ("encrypt-aes", 9), ("decrypt-aes", 8), ("process", 40)]
    {
        net.timing(TimingTable::new("arm", operation).row(bytes(1000), us(time)));
    }
    let host = |_| Host::new().processor(Processor::new(1).model("arm"));
    net.layout(Layout::star(3).hosts(host).links(Interface::default().latency(us(10))));

    net.pattern("crypto").on("h2").then("server", Function::respond(["encrypt", "decrypt"]));
    net.pattern("reading")
        .on("h0")
        .then("start", Function::start(bytes(1000), bytes(1100)))
        .then("clock on", Function::begin_measure("end to end"))
        .then("generate", Function::process("generate"))
        .then("encrypt", Function::request("encrypt-aes").server("crypto/server"))
        .on("h1")
        .then("decrypt", Function::request("decrypt-aes").server("crypto/server"))
        .then("process", Function::process("process"))
        .then("clock off", Function::end_measure("end to end"))
        .then("finish", Function::finish());

    println!("{}", net.build()?.run(Clock::fast(), None)?);
    Ok(())
}
