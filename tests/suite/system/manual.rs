//! The commands of the README and the tutorials, as they are written, by a user with no privilege.

use super::machine::Machine;
use crate::manual::{blocks, file_name};
use crate::support::assert_mentions;

/// Where the manual sleeps, this waits for what it has started. ping waits for its replies however late they are.
const PATIENCE: &str = r#"
sleep() {
  within wirepace ctl status
  case $(jobs -r) in *http.server*) within listening 9001;; esac
  case $(jobs -r) in *prometheus*)
    within sh -c 'curl -s 127.0.0.1:9090/api/v1/query -d query=wirepace_queue_packets | grep -q right-left'
    within grep -q '^l0: [0-9]' stdout;;
  esac
}
printf '#!/bin/sh\nexec /usr/bin/ping -w 120 "$@"' >bin/ping; chmod +x bin/ping
"#;

/// Saves a page's files, and runs its commands but for cargo's. `afterwards` runs in the same folder.
fn follow(page: &str, afterwards: &str) -> String {
    let (page, machine) = (std::fs::read_to_string(page).unwrap(), Machine::new());
    for block in blocks(&page, "yaml\n") {
        std::fs::write(machine.folder.path().join(file_name(block).unwrap()), block).unwrap();
    }
    let commands =
        String::from_iter(blocks(&page, "sh\n").filter(|block| !block.starts_with("cargo")));
    machine.run_as_user("", &format!("{PATIENCE}{commands}{afterwards}"))
}

#[test]
#[ignore = "needs root, iproute2, setpriv, ping and iperf3"]
fn the_readmes_commands_work() {
    assert_mentions(
        follow("README.md", "test -s bufferbloat.html"),
        &["icmp_seq=3", "l0: iperf Done"],
    );
}

#[test]
#[ignore = "needs root, iproute2, setpriv, ping, curl, python3 and Prometheus"]
fn getting_started_works() {
    let output = follow(
        "docs/getting-started.md",
        "echo; grep -c '<svg' study/report.html; grep download.rtt.mean study/summary.csv",
    );
    assert_mentions(&output, &["icmp_seq=2", r#""node":"right-left"},"value""#]);
    let cubic = output.lines().filter(|row| row.contains(",cubic,connections.download.rtt.mean"));
    let round_trips =
        Vec::from_iter(cubic.map(|row| row.split(',').nth(5).unwrap().parse::<f64>().unwrap()));
    assert!(round_trips.is_sorted() && round_trips[3] > 3.0 * round_trips[0], "{round_trips:?}");
}

#[test]
#[ignore = "needs root, iproute2, setpriv, ping and iperf3"]
fn coming_from_another_tool_works() {
    let output =
        follow("docs/coming-from.md", "test -s bulk.pcap -a -s runs/report.html -a -s log");
    assert_mentions(output, &[r#""bytes_delivered": 5000000"#, "h0: iperf Done", "icmp_seq=2"]);
}
