//! `wirepace proxy` under load: a stream of datagrams, and many connections at once.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use crate::measure::{Process, peak_megabytes, print_titles, seconds};

const UDP_SECONDS: u32 = 5;
const CONNECTIONS: usize = 1000;
const BYTES_EACH: usize = 1 << 20;

pub struct Proxy {
    pub process: Process,
    pub address: SocketAddr,
    pub http: SocketAddr,
}

impl Proxy {
    pub fn start(protocol: &str, to: SocketAddr, flags: &[&str]) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_wirepace"));
        command.args(["proxy", protocol, "--listen=0", "--delay=10ms", "--http=0", "--json"]);
        command.arg(format!("--to={to}")).args(flags).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut process = Process(command.spawn().unwrap());
        let mut lines = BufReader::new(process.0.stderr.take().unwrap()).lines();
        let mut next_address = || {
            lines.find_map(|line| {
                line.ok()?.split_once("://")?.1.split(['/', ' ']).next()?.parse().ok()
            })
        };
        Self { process, http: next_address().unwrap(), address: next_address().unwrap() }
    }
}

fn stream_datagrams(per_second: u32) {
    let [client, server] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    socket2::SockRef::from(&server).set_recv_buffer_size(4 << 20).unwrap();
    server.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
    let duration = format!("--duration={}s", UDP_SECONDS + 1);
    let mut proxy = Proxy::start("--udp", server.local_addr().unwrap(), &[&duration]);
    let counter =
        thread::spawn(move || std::iter::from_fn(|| server.recv(&mut [0; 200]).ok()).count());

    let (start, sent) = (Instant::now(), per_second * UDP_SECONDS);
    for number in 0..sent {
        let due = Duration::from_secs(1) * number / per_second;
        if due > start.elapsed() {
            thread::sleep(Duration::from_micros(500));
        }
        client.send_to(&[0; 200], proxy.address).unwrap();
    }
    let rate = f64::from(sent) / start.elapsed().as_secs_f64();
    let report: serde_json::Value =
        serde_json::from_reader(proxy.process.0.stdout.take().unwrap()).unwrap();
    let passed = &report["nodes"]["server"]["packets_in"];
    let (received, kept_time) = (counter.join().unwrap(), &report["run"]["kept_time"]);
    println!("| {rate:.0} | {sent} | {passed} | {received} | {kept_time} |");
}

/// Every client writes until it is blocked or done, and only then does the server read.
fn hold_connections() {
    rlimit::increase_nofile_limit(u64::MAX).unwrap();
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let proxy = Proxy::start("--tcp", server.local_addr().unwrap(), &[]);
    let block = vec![7; BYTES_EACH];
    let elapsed = seconds(|| {
        thread::scope(|scope| {
            for _ in 0..CONNECTIONS {
                let (mut client, block) = (TcpStream::connect(proxy.address).unwrap(), &block);
                scope.spawn(move || client.write_all(block).unwrap());
                thread::sleep(Duration::from_micros(500));
            }
            let streams: Vec<_> = server.incoming().take(CONNECTIONS).collect();
            for stream in streams {
                let mut received = Vec::new();
                stream.unwrap().read_to_end(&mut received).unwrap();
                assert!(received == block);
            }
        });
    });
    let peak = peak_megabytes(proxy.process.0.id());
    println!("\n{CONNECTIONS} connections, 1 MiB each: {elapsed:.1} s, {peak:.0} MB at the peak.");
}

pub fn run() {
    print_titles(&["Datagrams/s", "Sent", "Passed by the proxy", "Received", "Kept time"]);
    [50_000, 100_000].into_iter().for_each(stream_datagrams);
    hold_connections();
}
