//! Scenarios of TCP on devices and of uneven chains, and timing the command on one.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;

use serde_json::Value as Json;

use crate::measure::output_of;

pub const OURS: &str = env!("CARGO_BIN_EXE_wirepace");
pub const SEGMENT_BYTES: f64 = 1448.0;

/// 100 Reno flows. `words` are for the trunk.
pub fn dumbbell(words: &str) -> String {
    let mut text = format!(
        "duration: 5s\nlayouts: [{{dumbbell: 100, links: {{bandwidth: 10Gbit/s, latency: 1ms}},
  trunks: {{bandwidth: 1Gbit/s, latency: 8ms, buffer: {{packets: 1667}}{words}}}}}]\nconnections:\n"
    );
    for flow in 0..100 {
        _ = writeln!(
            text,
            "  - {{name: f{flow}, from: l{flow}, to: r{flow}, congestion: reno, start: {flow}ms}}"
        );
    }
    text
}

/// Each host sends Reno to the one opposite. `link` has the words of every link, and `flow` further keys of each flow.
fn fat_tree_of(k: u64, link: &str, flow: &str) -> String {
    let hosts = k * k * k / 4;
    let mut text = format!(
        "ecmp: true\nlayouts: [{{fat_tree: {k}, links: {{buffer: {{packets: 200}}, {link}}}}}]\nconnections:\n"
    );
    for host in 0..hosts {
        let (to, start) = ((host + hosts / 2) % hosts, host % 100);
        _ = writeln!(
            text,
            "  - {{name: f{host}, from: h{host}, to: h{to}, congestion: reno, start: {start}us{flow}}}"
        );
    }
    text
}

/// `words` are for every link.
pub fn fat_tree(k: u64, milliseconds: u64, words: &str) -> String {
    let link = format!("bandwidth: 10Gbit/s, latency: 2us{words}");
    format!("duration: {milliseconds}ms\n{}", fat_tree_of(k, &link, ""))
}

/// Links of 100 Gbit/s, and flows of 1 MiB.
pub fn fast_fat_tree(k: u64) -> String {
    fat_tree_of(k, "bandwidth: 100Gbit/s, latency: 1us", ", send: 1MiB")
}

/// Gives each hop of `line` or `many` a rate and a delay of its own, within a fifth of what it had.
pub fn uneven(paths: &str) -> String {
    let vary = |(number, line): (usize, &str)| {
        let line = line.replace("10Gbit/s", &format!("{}Mbit/s", 8000 + number * 997 % 4000));
        line.replace("5ms", &format!("{}us", 4000 + number * 613 % 2000)) + "\n"
    };
    paths.lines().enumerate().map(vary).collect()
}

/// What a run did, and what that took without loading and reporting.
pub struct Run {
    /// Segments delivered, or with no connections packets.
    pub work: f64,
    /// Packets that crossed a link.
    pub hops: f64,
    pub seconds: f64,
}

impl Run {
    pub fn of(program: impl AsRef<Path>, scenario: &str, flags: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("it.yaml"), scenario).unwrap();
        let mut command = Command::new(program.as_ref());
        command.args(["run", "it.yaml", "--json"]).args(flags).current_dir(&folder);
        let report: Json = serde_json::from_str(&output_of(&mut command)).unwrap();
        let all =
            |section: &str| report[section].as_object().into_iter().flat_map(|all| all.values());
        let bytes: f64 =
            all("connections").filter_map(|item| item["bytes_delivered"].as_f64()).sum();
        let links = all("nodes").filter(|node| node["utilisation"].is_number());
        Self {
            work: if bytes > 0.0 {
                bytes / SEGMENT_BYTES
            } else {
                report["packets"]["delivered"].as_f64().unwrap()
            },
            hops: links.filter_map(|link| link["packets_out"].as_f64()).sum(),
            seconds: report["run"]["wall_seconds"].as_f64().unwrap(),
        }
    }

    pub fn speed(&self) -> f64 {
        self.work / self.seconds
    }

    pub fn nanos_per_hop(&self) -> f64 {
        1e9 * self.seconds / self.hops
    }
}
