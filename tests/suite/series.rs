//! Series and the table of connections, from Rust and from the command.

use std::collections::HashMap;
use std::fs;
use std::sync::mpsc;

use tempfile::{TempDir, tempdir};
use wirepace::*;

use crate::page::BURSTS;
use crate::random_network::{fabric, mesh};
use crate::support::{assert_mentions, assert_near};
use crate::sweep::{command, read};

/// Two files, and a download that never ends, through one bottleneck.
const DOWNLOADS: &str = "duration: 4s
layouts: [{dumbbell: 2, trunks: {rate: 10Mbit/s, delay: 10ms, queue: 30}}]
connections:
  - {name: bulk, from: l0, to: r0, start: 1s}
  - {name: '=files', from: l1, to: r1, send: 100kB, interval: 2s, count: 2, start: 0s}
";

pub fn folder_with(scenario: &str) -> TempDir {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("net.yaml"), scenario).unwrap();
    folder
}

/// The report of the folder's scenario, run with `flags`.
pub fn report_with(folder: &TempDir, flags: &str) -> Report {
    serde_json::from_str(&command(folder, &format!("run net.yaml --json {flags}"), 0)).unwrap()
}

/// Each row by its titles, of a table with no quoted cell.
pub fn rows(table: &str) -> Vec<HashMap<&str, &str>> {
    let titles = table.lines().next().unwrap().split(',');
    let whole = |row: &&str| assert_eq!(row.split(',').count(), titles.clone().count(), "{row}");
    table
        .lines()
        .skip(1)
        .inspect(whole)
        .map(|row| titles.clone().zip(row.split(',')).collect())
        .collect()
}

/// Times and values.
pub fn points(series: &str, name: &str, figure: &str) -> Vec<[f64; 2]> {
    let own = rows(series).into_iter().filter(|row| (row["name"], row["figure"]) == (name, figure));
    own.map(|row| ["time", "value"].map(|title| row[title].parse().unwrap())).collect()
}

pub fn sum(series: &str, name: &str, figure: &str) -> f64 {
    points(series, name, figure).iter().map(|[_, value]| value).sum()
}

#[test]
fn spans_change_no_result_and_add_up_to_the_report() {
    for seed in 0..20 {
        let describe = [mesh, fabric][seed as usize % 2];
        let (mut network, (keep, kept)) = (describe(seed).build().unwrap(), mpsc::channel());
        network.on_span(us(700), move |span| keep.send(span.clone()).unwrap()).unwrap();
        let report = network.run(Clock::fast(), ms(80)).unwrap();
        assert_eq!(report, describe(seed).build().unwrap().run(Clock::fast(), ms(80)).unwrap());
        let spans = Vec::from_iter(kept.try_iter());
        assert_eq!(spans.len(), 115);
        for (name, node) in report.nodes() {
            let own = || {
                spans.iter().map(|span| (span.node(name).unwrap(), span.elapsed().as_secs_f64()))
            };
            assert_eq!(own().map(|(node, _)| node.packets_out()).sum::<u64>(), node.packets_out());
            assert_eq!(
                own().map(|(node, _)| node.max_queue()).max().unwrap(),
                node.max_queue(),
                "{name}"
            );
            let waited: f64 =
                own().map(|(node, seconds)| node.mean_queue().unwrap_or(0.0) * seconds).sum();
            assert_near(waited, node.mean_queue().unwrap_or(0.0) * 0.08, 1e-6);
        }
    }
}

#[test]
fn a_span_has_its_own_peak_and_its_own_drops() {
    let folder = folder_with(BURSTS);
    command(&folder, "run net.yaml --series-to s.csv --every 7s --series-of q", 0);
    let series = read(&folder, "s.csv");
    let where_above = |figure, least| {
        Vec::from_iter(
            points(&series, "nodes.q", figure).into_iter().filter(|point| point[1] > least),
        )
    };
    assert_eq!(where_above("max_queue_packets", 1.0), [[14.0, 100.0], [35.0, 100.0]]);
    assert_eq!(where_above("dropped.queue_full", 0.0).len(), 2);
    assert_eq!(points(&series, "nodes.q", "bytes_out").last().unwrap()[0], 60.0);
    assert!(rows(&series).iter().all(|row| row["name"] == "nodes.q"));
}

#[test]
fn a_series_follows_one_connections_window_and_round_trip() {
    let folder = folder_with(DOWNLOADS);
    let report = report_with(&folder, "--series-to s.csv --every 10ms");
    let series = read(&folder, "s.csv");
    let bulk = report.connection("bulk").unwrap();
    assert_eq!(
        sum(&series, "connections.bulk", "bytes_delivered"),
        bulk.delivered().as_bytes() as f64
    );
    let [windows, trips] =
        ["window_bytes", "rtt.mean"].map(|figure| points(&series, "connections.bulk", figure));
    assert!(windows.len() >= 295 && trips.len() > 250, "{} {}", windows.len(), trips.len());
    assert!(windows.windows(10).any(|run| run[9][1] < 0.8 * run[0][1]), "no loss shows");
    // Little's law.
    assert_near(windows.last().unwrap()[1] * 8.0 / trips.last().unwrap()[1], 9.65e6, 0.7e6);
}

#[test]
fn each_connection_has_a_row_and_an_unfinished_one_has_no_end() {
    let folder = folder_with(DOWNLOADS);
    let report = report_with(&folder, "--connections-to c.csv");
    let table = read(&folder, "c.csv");
    assert!(table.starts_with("item,from,to,bytes,start,end,slowdown,retransmits,timeouts\n"));
    let rows = rows(&table);
    let cells = |title| Vec::from_iter(rows.iter().map(|row| row[title]));
    assert_eq!(
        [cells("item"), cells("from"), cells("start")],
        [["'=files", "'=files", "bulk"], ["l1", "l1", "l0"], ["0", "2", "1"]]
    );
    assert_eq!([rows[0]["bytes"], rows[2]["end"], rows[2]["slowdown"]], ["100000", "", ""]);
    let number = |row: usize, title| rows[row][title].parse::<f64>().unwrap();
    let files = report.connection("=files").unwrap();
    assert_near(number(1, "end") - 2.0, files.completion().max().as_secs_f64(), 1e-9);
    assert!(1.0 < number(0, "slowdown") && number(0, "slowdown") < number(1, "slowdown"));
    assert_eq!(number(2, "retransmits"), report.connection("bulk").unwrap().retransmits() as f64);
}

#[test]
fn a_replay_writes_the_tables_of_its_run() {
    let folder = folder_with(DOWNLOADS);
    command(
        &folder,
        "run net.yaml --record run.rec --series-to s1.csv --every 1s --connections-to c1.csv",
        0,
    );
    command(&folder, "replay run.rec --series-to s2.csv --every 1s --connections-to c2.csv", 0);
    assert_eq!(
        [read(&folder, "s1.csv"), read(&folder, "c1.csv")],
        [read(&folder, "s2.csv"), read(&folder, "c2.csv")]
    );
}

#[test]
fn a_sweep_joins_its_runs_tables_and_a_merge_gives_them_again() {
    let folder = folder_with(DOWNLOADS);
    let sweep = "sweep net.yaml --out out --seeds 2 --vary connections.bulk.congestion=reno,bbr";
    command(&folder, sweep, 0);
    assert_mentions(command(&folder, "merge out --series-to none.csv", 2), &["--series-to"]);
    command(&folder, &format!("{sweep} --series-to s.csv --every 1s --connections-to c.csv"), 0);
    command(
        &folder,
        "run net.yaml --seed 2 --set connections.bulk.congestion=bbr --series-to one.csv --every 1s",
        0,
    );
    let joined = read(&folder, "s.csv");
    assert!(joined.starts_with("connections.bulk.congestion,seed,time,name,figure,value\n"));
    let last = joined.lines().filter_map(|row| row.strip_prefix("bbr,2,"));
    assert!(last.eq(read(&folder, "one.csv").lines().skip(1)));
    assert_eq!(rows(&read(&folder, "c.csv")).len(), 4 * 3);
    command(&folder, "merge out --series-to s2.csv", 0);
    assert_eq!(read(&folder, "s2.csv"), joined);
}

#[test]
fn what_cannot_be_written_is_refused_before_the_run() {
    let folder = folder_with(DOWNLOADS);
    for (flags, cause) in [
        ("--series-to s.csv --series-of bulks", "did you mean `bulk`"),
        ("--series-to s.csv --series-of flows.none", "`flows.none`"),
        ("--series-to s.csv --every 0s", "no time"),
        ("--series-to s.csv --every 1ns", "choose longer ones"),
        ("--every 1s", "--series-to"),
        ("--series-to net.yaml", "net.yaml"),
        ("--series-to s.csv --connections-to s.csv", "s.csv"),
    ] {
        assert_mentions(command(&folder, &format!("run net.yaml {flags}"), 2), &[cause]);
    }
    assert_eq!(
        (read(&folder, "net.yaml").as_str(), fs::read_dir(&folder).unwrap().count()),
        (DOWNLOADS, 1)
    );
}

#[test]
fn a_measure_that_never_comes_gets_a_warning() {
    let said = command(
        &folder_with(DOWNLOADS),
        "run net.yaml --series-to s.csv --series-of measures.login",
        0,
    );
    assert_mentions(said, &["no rows of `measures.login`"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_fails_the_run() {
    for flag in ["--series-to", "--connections-to"] {
        assert_mentions(
            command(&folder_with(DOWNLOADS), &format!("run net.yaml {flag} /dev/full"), 1),
            &["No space"],
        );
    }
}
