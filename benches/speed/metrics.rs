//! What it costs to serve metrics that are scraped each second.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::mpsc;
use std::time::Duration;

use wirepace::{Clock, Network, serve};

use crate::measure::{medians, print_titles, seconds};
use crate::workload::{LINE, MANY, Workload};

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
    print_titles(&["Workload", "Seconds without", "Seconds with", "Slower by"]);
    for workload in [LINE.times(8), MANY.times(6)] {
        let [plain, scraped, ratio] = medians(9, || {
            let (plain, scraped) =
                (timed_run(workload, &mut workload.build()), scraped_run(workload));
            [plain, scraped, scraped / plain]
        });
        println!(
            "| `{}` | {plain:.2} | {scraped:.2} | {:.1}% |",
            workload.name,
            (ratio - 1.0) * 100.0
        );
    }
}
