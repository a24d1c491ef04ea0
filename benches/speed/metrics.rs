//! What it costs to serve metrics that are scraped each second.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::mpsc;
use std::time::Duration;

use wirepace::{Clock, Network, serve};

use crate::measure::{print_titles, seconds};
use crate::workload::{LINE, MANY, Workload};

const ROUNDS: usize = 25;

fn scrape(address: SocketAddr) {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    assert!(response.contains("wirepace_events_total"));
}

fn timed_run(workload: Workload, network: &mut Network) -> f64 {
    seconds(|| workload.check(network.run(Clock::fast(), None).unwrap().delivered()))
}

fn scraped_run(workload: Workload) -> f64 {
    let mut network = workload.build();
    let address = serve(&mut network, 0).unwrap();
    let (running, ended) = mpsc::channel::<()>();
    let scraper = std::thread::spawn(move || {
        while ended.recv_timeout(Duration::from_secs(1)) == Err(mpsc::RecvTimeoutError::Timeout) {
            scrape(address);
        }
    });
    let elapsed = timed_run(workload, &mut network);
    drop(running);
    scraper.join().unwrap();
    elapsed
}

pub fn run() {
    println!("How much slower, over {ROUNDS} pairs of runs of a few seconds.\n");
    print_titles(&["Workload", "Median", "Quartiles"]);
    for workload in [LINE.times(4), MANY.times(3)] {
        let slowdown =
            |_| 100.0 * (scraped_run(workload) / timed_run(workload, &mut workload.build()) - 1.0);
        let mut slowdowns: Vec<_> = (0..ROUNDS).map(slowdown).collect();
        slowdowns.sort_by(f64::total_cmp);
        let [low, median, high] = [1, 2, 3].map(|quarter| slowdowns[ROUNDS * quarter / 4]);
        println!("| `{}` | {median:.1}% | {low:.1}% to {high:.1}% |", workload.name);
    }
}
