use super::machine::Machine;
use super::{assert_replies, latencies};
use crate::support::assert_mentions;

#[test]
#[ignore = "needs root, iproute2 and ping"]
fn namespaces_on_the_hosts_of_a_routed_network_reach_each_other_by_address() {
    let machine = Machine::new();
    let output = machine.run(
        r#""$WIREPACE" run --http 0 --json "$SOURCE/config/namespaces.yaml" >report.json 2>notices &
           within grep -q Watch notices
           for address in 10.9.2.1 fd09:2::1 10.9.3.1; do ip netns exec office pings 3 $address; done
           ip netns exec office bash -c 'echo stray >/dev/udp/10.9.4.1/9'; within grep -q 'no destination' notices
           kill $!; wait $!; cat notices; echo "left: $(ip netns)!""#,
    );
    assert_replies(&output, [[20.0; 3], [20.0; 3], [80.0; 3]].as_flattened());
    assert_mentions(&output, &["a packet from `office` has no destination", "left: !"]);
    let report = machine.json("report.json");
    let one_way = ["cloud", "phone"].map(|node| latencies(&report, node).map(|time| time as u32));
    assert_eq!(one_way, [[10, 10], [40, 40]], "{report}");
    assert_eq!(report["nodes"]["cloud"]["packets_in"], 6);
}

#[test]
#[ignore = "needs root, iproute2 and ping"]
fn what_a_stalled_emulator_loses_is_overload_and_never_the_models() {
    let machine = Machine::new();
    machine.run(
        r#"cat >flood <<'END'
             kill -STOP $PPID; within bash -c "! grep -h ^State /proc/$PPID/task/*/status | grep -qv stopped"
             perl -MIO::Socket::INET -e '$s = IO::Socket::INET->new(Proto => "udp", PeerAddr => "$ENV{WIREPACE_HOST}:9"); $s->send(1) for 1..12000'
             kill -CONT $PPID; within bash -c 'wirepace ctl report | grep -q overload'
END
           "$WIREPACE" shell -q --json --report report.json -- bash flood &
           wait $! || wait $!"#,
    );
    let report = machine.json("report.json");
    let (lost, carried) = (
        &report["run"]["dropped"]["inside"]["overload"],
        &report["nodes"]["inside"]["packets_out"],
    );
    assert_eq!(lost.as_u64().unwrap() + carried.as_u64().unwrap(), 12_000, "{report}");
    assert!(report["packets"]["dropped"] == 0 && report["run"]["kept_time"] == false);
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_tun_can_have_several_addresses_of_one_family() {
    Machine::new().run(
        r#"echo 'nodes: {t: {type: tun, netns: t, address: [10.9.0.1/24, 10.9.1.1/24, fd09::1/64, fd0a::1/64]}, b: {type: endpoint}}
chains: [[t, b]]' >net.yaml
           wirepace run net.yaml --http 0 --duration 10ms"#,
    );
}
