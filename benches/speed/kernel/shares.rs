//! The rates and the queues that the kernel's TCP gets.

use super::Targets;
use super::machine::{Machine, round_trips};
use crate::measure::median;

pub(super) fn check(targets: &mut Targets) {
    check_disciplines(targets);
    check_lab(targets);
    check_fairness(targets);
}

/// What iperf3 has written to this file, in Mbit/s.
fn goodput(machine: &Machine, name: &str) -> f64 {
    machine.json(name)["end"]["sum_received"]["bits_per_second"].as_f64().unwrap() / 1e6
}

fn check_disciplines(targets: &mut Targets) {
    let machine = Machine::new();
    let [tail_drop, codel, _] = ["tail_drop", "codel", "fq_codel --ecn"].map(|discipline| {
        let output = machine.run(&format!(
            r#"iperf3 --server --one-off >/dev/null & within listening 5201
               wirepace shell -q --rate 10Mbit/s --delay 5ms --queue 500 --discipline {discipline} --json --report report.json -- sh -c '
                 iperf3 -c $WIREPACE_HOST -C cubic -t 6 -J >rate.json & sleep 3; ping -c 20 -i 0.1 $WIREPACE_HOST; wait'
               wait"#
        ));
        targets.check(format!("iperf3 through 10 Mbit/s with {discipline}, Mbit/s"), goodput(&machine, "rate.json"), 8.0..10.0);
        median(round_trips(&output))
    });
    targets.check("Ping beside that with codel, ms", codel, 10.0..50.0);
    targets.check("The same with tail_drop, as a multiple", tail_drop / codel, 4.0..f64::INFINITY);
    let marked = machine.json("report.json")["nodes"]["up_queue"]["marked"].as_f64().unwrap_or(0.0);
    targets.check("Packets that fq_codel marks", marked, 1.0..f64::INFINITY);
}

fn check_lab(targets: &mut Targets) {
    let machine = Machine::new();
    machine.run_as_user(
        "",
        r#"wirepace lab -q config/dumbbell.yaml --set 'connections=[{name: rival, from: l1, to: r1, send: 1MB}]' \
             --set layouts.0.trunks.bandwidth=50Mbit/s --on r0='iperf3 -s' --on l0='iperf3 -c r0 -t 1 -J >rate.json'"#,
    );
    targets.check(
        "iperf3 through a lab's 50 Mbit/s, beside a rival, Mbit/s",
        goodput(&machine, "rate.json"),
        10.0..50.0,
    );
}

/// PIE drops at random, and often. At a tail-drop queue the shares would depend on the flows' phase.
fn check_fairness(targets: &mut Targets) {
    let machine = Machine::new();
    machine.run(
        r#"echo '
nodes:
  real: {type: tun, netns: real, address: 10.9.0.1/24}
  real_sink: {type: tun, netns: sink, address: 10.9.0.2/24}
  model: {type: endpoint}
  model_sink: {type: endpoint}
  queue: {type: restrict, rate: 10Mbit/s, queue: {packets: 100, discipline: pie, target: 5ms}}
  there: {type: channel, delay: 10ms}
  back: {type: channel, delay: 2ms}
  far: {type: scatter, by: destination}
  near: {type: scatter, by: destination}
chains: [[real, queue, there, far, real_sink, back, near, real], [near, model, queue], [far, model_sink, back]]
connections: [{name: model, from: model, to: model_sink, congestion: cubic}]' >net.yaml
           "$WIREPACE" run net.yaml --http 0 --json >report.json 2>notices &
           run=$!
           within grep -q Watch notices
           ip netns exec sink iperf3 --server --one-off --daemon
           within ip netns exec sink sh -c 'ss -Hltn | grep -q 5201'
           ip netns exec real iperf3 --client 10.9.0.2 --congestion cubic --time 20 --omit 3 --json >iperf.json
           kill $run; wait $run"#,
    );
    let report = machine.json("report.json");
    let model = report["connections"]["model"]["bytes_delivered"].as_f64().unwrap() * 8e-6
        / report["sim_seconds"].as_f64().unwrap();
    targets.check(
        "The kernel's share of 10 Mbit/s, Mbit/s",
        goodput(&machine, "iperf.json"),
        3.3..6.5,
    );
    targets.check("The model's share beside it, Mbit/s", model, 3.3..6.5);
}
