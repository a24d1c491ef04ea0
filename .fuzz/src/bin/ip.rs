//! A packet from a TUN device, marked and damaged on its way, and written out again.
#![no_main]

use wirepace::internal::{on_wire, read_ip, span_of_ip};
use wirepace::{Channel, Endpoint, Network, Time};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some((packet, _)) = read_ip(bytes) else { return };
    let length = bytes.len();
    let sink = Endpoint::new().on_receive(move |packet, _| {
        let written = on_wire(&packet).unwrap();
        assert_eq!(written.len(), length);
        span_of_ip(&written);
    });
    let mut net = Network::builder().seed(length as u64);
    net.chain()
        .named("source", Endpoint::new().send_at(Time::ZERO, packet))
        .node(Channel::new().duplicate(1.0).netem("loss 50% ecn corrupt 50%".parse().unwrap()))
        .named("sink", sink);
    let mut network = net.build().unwrap();
    network.capture("sink", std::io::sink()).unwrap();
    wirepace_fuzz::run_a_little(network);
});
