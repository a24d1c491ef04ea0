//! Conditions over the final report, and the command's verdict.

use wirepace::*;

use crate::series::{folder_with, rows};
use crate::support::{assert_mentions, wirepace};
use crate::sweep::{MODEL, command, read};

fn expecting(condition: &str) -> Scenario {
    let mut scenario =
        Scenario::parse(&MODEL.replace("  b:", "  far-end: {type: endpoint}\n  b:")).unwrap();
    scenario.observe("all", "from a");
    scenario.expect(condition);
    scenario
}

fn unmet(condition: &str) -> Vec<String> {
    let scenario = expecting(condition);
    scenario
        .expectations()
        .unwrap()
        .unmet(&scenario.build().unwrap().run(Clock::fast(), None).unwrap())
}

#[test]
fn a_condition_holds_and_its_opposite_does_not() {
    for condition in [
        "nodes.b.latency.p99 < 0.3",
        "nodes.b.latency.count == 200 && packets.delivered / packets.created > 0.99",
        "nodes.link.dropped == 0",
        "nodes.link.dropped.queue_full < 1",
        "nodes.link.utilisation < 1 && nodes.link.max_queue_packets >= 1",
        "nodes['far-end'].packets_in == 0",
        "observed.all.loss == 0 && observed.all.dropped.link == 0",
        "size(warnings) < 5",
        "nodes.all(n, nodes[n].dropped == 0)",
        "nodes.exists(n, has(nodes[n].utilisation) && nodes[n].utilisation > 0.1)",
        "observed.all(n, observed[n].loss < 1) && connections.all(n, connections[n].failed == 0)",
    ] {
        assert_eq!(unmet(condition), [""; 0]);
        assert_eq!(unmet(&format!("!({condition})")).len(), 1, "{condition}");
    }
}

#[test]
fn a_figure_with_no_value_meets_nothing() {
    for condition in [
        "nodes['far-end'].latency.p99 < 1",
        "measures.login.mean < 1",
        "nodes.all(n, nodes[n].latency.p99 < 1)",
    ] {
        assert_mentions(&unmet(condition)[0], &["no value"]);
    }
}

#[test]
fn it_names_the_figures_that_it_found() {
    assert_mentions(&unmet("nodes.link.dropped > 0")[0], &["nodes.link.dropped is 0"]);
    assert_mentions(
        &unmet("nodes.all(n, nodes[n].packets_in > 0)")[0],
        &["where nodes[…].packets_in is from 0 for \"a\" to 200"],
    );
}

#[test]
fn a_misspelt_figure_is_an_error_at_the_start() {
    for (condition, cause) in [
        ("nodes.lnik.packets_in > 0", "did you mean `link`"),
        ("nodes.b.latancy.p99 < 1", "did you mean `latency`"),
        ("nodes.b.latency.p95 < 1", "p99"),
        ("node.b.latency.p99 < 1", "did you mean `nodes`"),
        ("nodes.far-end.packets_in > 0", "brackets"),
        ("nodes.link.dropped.queue_ful == 0", "did you mean `queue_full`"),
        ("nodes.wan.latency.mean < 1", "no packet ends there"),
        ("observed.alll.loss == 0", "did you mean `all`"),
        ("nodes.all(n, nodes[n].latancy.p99 < 1)", "did you mean `latency`"),
        ("nodes.b.latency.p99 < 50ms", "0.05 for 50ms"),
        ("packets.dropped", "true or false"),
        ("packets.dropped <", "packets.dropped <"),
    ] {
        assert_mentions(expecting(condition).build().unwrap_err(), &["expect.0", cause]);
    }
}

#[test]
fn the_command_ends_with_status_4_and_still_writes_its_report() {
    let folder = folder_with(&format!("{MODEL}expect: [packets.dropped == 0]"));
    command(&folder, "run net.yaml", 0);
    let said = command(&folder, "run net.yaml --expect packets.delivered>200 --json", 4);
    assert_mentions(said, &["packets.delivered is 200", "digest"]);
    command(&folder, "run net.yaml --set nodes.wan.loss=50%", 4);
    command(&folder, "check net.yaml --set expect=packets.droped==0", 2);
}

#[test]
fn a_proxy_gives_its_verdict() {
    for (condition, status) in
        [("packets.created == 0", 0), ("packets.created > 0", 4), ("nodes.x.up", 2)]
    {
        let flags = "proxy --udp --listen=0 --to=9 --http=0 --duration=10ms --expect".split(' ');
        let output = wirepace().args(flags).arg(condition).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{output:?}");
    }
}

#[test]
fn a_sweep_judges_each_run_and_keeps_the_figures_of_all() {
    let folder = folder_with(MODEL);
    let sweep = "sweep net.yaml --out out --seeds 2 --vary nodes.wan.delay=10ms,90ms --expect nodes.b.latency.min<0.05";
    for _resumed in [false, true] {
        assert_mentions(command(&folder, sweep, 4), &["90ms", "nodes.b.latency.min is 0.09"]);
    }
    let runs = read(&folder, "out/runs.csv").replace("`, where", "` where");
    let cells = rows(&runs).into_iter().map(|row| (row["status"], row["packets.delivered"]));
    assert_eq!(
        Vec::from_iter(cells),
        ["done", "done", "unmet", "unmet"].map(|status| (status, "200"))
    );
}
