use std::io;

use serde_json::{Value, json};
use wirepace::*;

use super::{lan, message};
use crate::support::assert_mentions;

fn busy(chosen: &[&str]) -> Network {
    let mut net = lan(Profile::Physical, Switch::new());
    chosen.iter().for_each(|&node| _ = net.trace(node));
    let mut network = net.build().unwrap();
    let (a, b) = (network.find_as("a").unwrap(), network.find_as("b").unwrap());
    network.at(ms(1), move |network| network.send_message(a, message(network, "b", 1000)));
    network.at(ms(2), move |network| network.compute(b, Job::new(ms(1))));
    network.at(ms(4), move |network| _ = network.send(b, Packet::new(bytes(9))));
    network
}

fn traced(chosen: &[&str]) -> (Vec<Value>, Report) {
    let (mut network, file) = (busy(chosen), tempfile::NamedTempFile::new().unwrap());
    network.trace_to(file.reopen().unwrap());
    let report = network.run(Clock::fast(), None).unwrap();
    let text = std::fs::read_to_string(file.path()).unwrap();
    (text.lines().map(|line| serde_json::from_str(line).unwrap()).collect(), report)
}

#[test]
fn a_trace_has_what_happens_at_the_chosen_nodes_and_changes_nothing() {
    let (lines, report) = traced(&["b"]);
    let events: Vec<_> = lines.iter().map(|line| line["event"].as_str().unwrap()).collect();
    assert_eq!(events, ["transfer", "job_queued", "job_started", "job_done", "drop"]);
    let arrival = json!({"time": 0.00117, "node": "sw-b", "event": "transfer", "to": "b", "packet": 1,
                         "bytes": 1000, "source": "a", "destination": "b", "flow": 0});
    assert_eq!((&lines[0], &lines[4]["reason"]), (&arrival, &json!("no_route")));
    assert_eq!(traced(&[]).0.len(), 8);
    assert_eq!(report, busy(&[]).run(Clock::fast(), None).unwrap());
}

#[test]
fn a_trace_that_cannot_be_written_fails_the_run() {
    let mut network = busy(&[]);
    network.trace_to(io::Cursor::new([0; 10]));
    assert_mentions(
        network.run(Clock::fast(), None).unwrap_err(),
        &["the trace could not be written"],
    );
}
