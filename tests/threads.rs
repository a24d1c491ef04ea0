//! Counts this process's threads, so it has the process to itself.
#![cfg(target_os = "linux")]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use wirepace::*;

fn threads() -> usize {
    std::fs::read_dir("/proc/self/task").unwrap().count()
}

/// A network with every sort of thread, and a callback that panics.
fn doomed() -> Network {
    let mut net = Network::builder();
    net.chain().node(Udp::listen(0)).named("far", Udp::connect("127.0.0.1:9"));
    net.chain().named("source", Endpoint::new().traffic(Traffic::burst(1))).node("far");
    net.on_transfer("source", |_| panic!("the user's own"));
    let mut network = net.build().unwrap();
    serve(&mut network, 0).unwrap();
    network
}

#[test]
fn a_panic_in_a_callback_reaches_the_caller_and_leaves_no_thread() {
    let before = threads();
    let runs: [fn(Network) -> Result<Report, RunError>; 2] = [
        |mut network| network.run(Clock::paced(), None),
        |network| network.spawn(Clock::paced(), None).wait(),
    ];
    for run in runs {
        let network = doomed();
        let handle = network.handle();
        assert!(threads() > before);
        let panic = catch_unwind(AssertUnwindSafe(|| run(network))).unwrap_err();
        assert_eq!(panic.downcast_ref(), Some(&"the user's own"));
        assert_eq!(handle.report().wait().unwrap_err(), HandleError::Closed);

        // A joined thread stays listed for a moment.
        let start = Instant::now();
        while threads() > before {
            assert!(start.elapsed() < Duration::from_secs(120), "a thread was left behind");
            std::thread::yield_now();
        }
    }
}
