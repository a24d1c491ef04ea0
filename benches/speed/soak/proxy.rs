//! The soak of a proxy, whose streams cross with each congestion control in turn.

use std::net::{TcpListener, UdpSocket};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use super::peers::{serve_tcp, serve_udp, use_tcp};
use super::{Subject, ms, repeat, request};
use crate::proxy::Proxy;

pub fn run(length: Duration) {
    let (folder, listener) =
        (tempfile::tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let (server, recording) = (listener.local_addr().unwrap(), folder.path().join("proxy.rec"));
    thread::spawn(move || serve_tcp(listener));
    thread::spawn(move || serve_udp(server));
    let record = format!("--record={}", recording.display());
    let flags = ["--tcp", "--delay=10ms", "--loss=1%", "--rate=50Mbit", &record];
    let Proxy { process, address, http } = Proxy::start("--udp", server, &flags);
    let (subject, end) =
        (Subject { name: "Proxy", process, http, recording }, Instant::now() + length);

    let client = || UdpSocket::bind("127.0.0.1:0").unwrap();
    let send = |socket: &UdpSocket| _ = socket.send_to(&[7; 500], address).unwrap();
    let change = |turn: u64| {
        let (delay, is_up) = (2 + turn % 9, turn / 50 % 50 != 25);
        let congestion = ["reno", "cubic", "bbr"][turn as usize / 100 % 3];
        let settings =
            format!(r#"{{"delay": "{delay}ms", "up": {is_up}, "congestion": "{congestion}"}}"#);
        request(http, "PATCH /api/nodes/uplink", &settings);
    };
    let steady = client();
    let (quarters, [steady, fleeting, commands, streams @ ..]) = thread::scope(|scope| {
        let streams = || scope.spawn(|| repeat(end, ms(200), |turn| use_tcp(address, turn)));
        let threads = [
            scope.spawn(|| repeat(end, ms(1), |_| send(&steady))),
            scope.spawn(|| repeat(end, ms(200), |_| send(&client()))),
            // Often enough for the report's log of them to be full within the first quarter.
            scope.spawn(|| repeat(end, ms(20), change)),
            streams(),
            streams(),
            streams(),
            streams(),
        ];
        (subject.watch(length), threads.map(|thread| thread.join().unwrap()))
    });
    change(0);
    sleep(ms(5000));
    let metrics = request(http, "GET /metrics", "");
    let (datagrams, streams) = (steady + fleeting, streams.iter().sum::<u64>());
    println!("Proxy: {datagrams} datagrams, {streams} streams, {commands} commands.");
    let report = subject.finish(quarters);

    let entered = report["nodes"]["client"]["packets_out"].as_u64().unwrap();
    let lost = report["run"]["dropped"]["client"]["overload"].as_u64().unwrap_or(0);
    assert_eq!(entered + lost, datagrams);
    assert_eq!(report["in_flight"], 0);
    let logged = report["steering"].as_array().unwrap().len() as u64;
    assert_eq!(logged + report["steering_omitted"].as_u64().unwrap_or(0), commands + 1);
    assert!(metrics.contains(&format!(
        "wirepace_packets_total{{node=\"client\",direction=\"out\"}} {entered}\n"
    )));
}
