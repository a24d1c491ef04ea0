use super::lab::{Lab, round_trips};
use crate::replay::{replayed, without_run};
use crate::support::assert_mentions;

#[test]
#[ignore = "needs root, iproute2 and ping"]
fn ping_goes_through_the_link_by_ipv4_and_ipv6_and_the_recording_replays() {
    let lab = Lab::new();
    let output = lab.run(
        r#"wirepace shell --up-delay 15ms --down-delay 5ms --json --report report.json --record run.rec -- \
             sh -c 'ping -qc 5 -i 0.05 $WIREPACE_HOST && ping -qc 5 -i 0.05 -s 3000 $WIREPACE_HOST6 && ip -br link'"#,
    );
    let trips = round_trips(&output);
    assert!(
        trips.len() == 2 && trips.iter().all(|[least, _]| (20.0..30.0).contains(least)),
        "{output}"
    );
    assert!(!output.contains("Packets:") && output.contains("wirepace0"));
    let report = without_run(lab.json("report.json"));
    assert_eq!(report["nodes"]["outside"]["packets_in"], 5 + 5 * 3);
    assert_eq!(replayed(&lab.folder.path().join("run.rec")), report);
}

#[test]
#[ignore = "needs root, iproute2, ping and iperf3"]
fn codel_keeps_ping_far_below_tail_drop_while_iperf3_fills_the_link() {
    let lab = Lab::new();
    let output = lab.run(
        r#"for discipline in tail_drop codel; do
             iperf3 --server --one-off >/dev/null & within listening 5201
             wirepace shell -q --rate 10Mbit/s --delay 5ms --queue 500 --discipline $discipline -- sh -c "
               iperf3 -c \$WIREPACE_HOST -C cubic -t 6 -J >$discipline.json & sleep 3; ping -qc 20 -i 0.1 \$WIREPACE_HOST; wait"
             wait
           done"#,
    );
    let [[_, tail_drop], [_, codel]] = round_trips(&output)[..] else { panic!("{output}") };
    assert!(codel < 50.0 && tail_drop > 4.0 * codel, "{codel} ms against {tail_drop}");
    let rate = lab.json("codel.json")["end"]["sum_received"]["bits_per_second"].as_f64().unwrap();
    assert!((8e6..1e7).contains(&rate), "{rate}");
}

#[test]
#[ignore = "needs root, iproute2, iperf3 and tshark"]
fn every_wire_packet_is_impaired_alone_and_has_valid_checksums() {
    let lab = Lab::new();
    let output = lab.run(
        r#"iperf3 --server --one-off >/dev/null & within listening 5201
           wirepace shell -q --rate 50Mbit/s --delay 2ms --discipline codel --ecn --queue 1000 --loss 0.05% \
             --pcap outside=out.pcap --record run.rec --json --report report.json -- \
             sh -c 'echo 1 >/proc/sys/net/ipv4/tcp_ecn; iperf3 -c $WIREPACE_HOST -C cubic -P 4 -t 3' >/dev/null
           tshark -r out.pcap -o ip.check_checksum:TRUE -o tcp.check_checksum:TRUE -o tcp.desegment_tcp_streams:FALSE \
             -T fields -e ip.len -e ip.checksum.status -e tcp.checksum.status -e ip.dsfield.ecn"#,
    );
    let rows: Vec<Vec<u32>> =
        output.lines().map(|line| line.split('\t').map(|f| f.parse().unwrap()).collect()).collect();
    assert!(rows.len() > 1000 && rows.iter().all(|row| row[0] <= 1500 && row[1..3] == [1, 1]));
    let report = lab.json("report.json");
    let marked = rows.iter().filter(|row| row[3] == 3).count() as u64;
    assert!(
        (1..=report["nodes"]["up_queue"]["marked"].as_u64().unwrap()).contains(&marked),
        "{report}"
    );
    assert_eq!(replayed(&lab.folder.path().join("run.rec")), without_run(report));
}

#[test]
#[ignore = "needs root and iproute2"]
fn input_signals_and_exit_status_are_the_commands_own() {
    let output = Lab::new().run(
        r#"set +e
           echo in | wirepace shell -- sh -c 'cat; exit 7' 2>report; echo "status $?"; grep -c Packets: report
           wirepace shell -q -- /nonexistent; echo "missing $?"
           wirepace shell -q -- sh -c 'grep SigBlk /proc/self/status'
           perl -e 'system @ARGV; print "signal ", $? & 127, "\n"' "$WIREPACE" shell -q -- sh -c 'kill -USR1 $$'
           "$WIREPACE" shell -q -- sh -c 'trap "echo caught; exit 3" TERM; touch ready; while :; do sleep 0.05; done' &
           within test -e ready; kill -TERM $!; wait $!; echo "trapped $?"
           wirepace shell -q --duration 100ms -- sleep 20; echo "cut off $?""#,
    );
    let expected = "in\nstatus 7\n1\nmissing 127\nSigBlk:\t0000000000000000\nsignal 10\ncaught\ntrapped 3\ncut off 143\n";
    assert_eq!(output, expected);
}

#[test]
#[ignore = "needs root, iproute2 and perl"]
fn signals_that_were_ignored_at_start_stay_ignored_for_the_shell_and_its_command() {
    let output = Lab::new().run(
        r#"ignoring=(env --default-signal --ignore-signal=HUP,PIPE,CHLD)
           [[ $("${ignoring[@]}" "$WIREPACE" shell -q -- grep SigIgn /proc/self/status) == \
              $("${ignoring[@]}" grep SigIgn /proc/self/status) ]] && echo inherited
           "${ignoring[@]}" "$WIREPACE" shell -q -- perl -e '
             $SIG{HUP} = sub { print "passed on\n" }; open F, ">ready"; sleep 1; exit 5' &
           within test -e ready; kill -HUP $!; wait $! || echo "status $?""#,
    );
    assert_eq!(output, "inherited\nstatus 5\n");
}

#[test]
#[ignore = "needs root, iproute2 and script"]
fn ctrl_c_at_a_terminal_reaches_the_command_once() {
    let output = Lab::new().run(
        r#"echo '$SIG{INT} = sub { $n++ }; open F, ">ready"; sleep 10; select undef, undef, undef, 0.5;
                 print "\nterminal: ", -t STDIN, ", interrupts: $n\n"' >count.pl
           { within test -e ready; printf '\003'; sleep 2; } | script -qec "exec $WIREPACE shell -q -- perl count.pl" /dev/null"#,
    );
    assert_mentions(output, &["terminal: 1, interrupts: 1"]);
}

#[test]
#[ignore = "needs root, iproute2 and setpriv"]
fn under_sudo_the_command_is_the_callers_and_without_privilege_the_remedy_is_named() {
    let output = Lab::new().run(
        r#"SUDO_UID=65534 SUDO_GID=65534 wirepace shell --report report -- sh -c 'id -u; id -G; echo $USER; grep CapEff /proc/self/status'
           stat -c %U report
           chmod 755 .; cp "$WIREPACE" copy
           setpriv --reuid 65534 --regid 65534 --clear-groups ./copy shell -- true 2>&1 || echo "status $?""#,
    );
    assert_mentions(
        output,
        &[
            "65534\n65534\nnobody\nCapEff:\t0000000000000000\nnobody\n",
            "needs root",
            "run this with sudo",
            "status 2",
        ],
    );
}

/// A further namespace, which stands for the internet at 10.77.0.2, and has no route back.
const BEYOND: &str = r#"
ip netns add beyond; ip link add wan type veth peer name wan netns beyond
ip address add 10.77.0.1/24 dev wan; ip link set wan up
ip -n beyond address add 10.77.0.2/24 dev wan; ip -n beyond link set wan up
echo 0 >/proc/sys/net/ipv4/ip_forward
"#;

#[test]
#[ignore = "needs root, iproute2, nftables, dnsmasq and ping"]
fn nat_leads_onward_with_names_from_a_loopback_resolver() {
    let script = r#"
        dnsmasq --no-resolv --no-hosts --conf-file=/dev/null --pid-file= --listen-address 127.0.0.53 --bind-interfaces \
          --address /far.test/10.77.0.2 --local /test/
        echo 'nameserver 127.0.0.53' >resolv.conf; mount --bind resolv.conf /etc/resolv.conf
        wirepace shell -q -- ping -qc 1 10.77.0.2 2>&1 || true
        wirepace shell -q --nat --delay 5ms -- sh -c 'ping -4qc 2 -i 0.1 far.test && RES_OPTIONS=use-vc getent hosts far.test'
        echo "left: $(nft list tables) $(cat /proc/sys/net/ipv4/ip_forward /etc/resolv.conf)""#;
    let output = Lab::new().run(&format!("{BEYOND}{script}"));
    assert_mentions(
        &output,
        &["Network is unreachable", "10.77.0.2       far.test", "left:  0\nnameserver 127.0.0.53"],
    );
    assert!(round_trips(&output)[0][0] >= 10.0);
}

#[test]
#[ignore = "needs root, iproute2, nftables and ping"]
fn sigkill_leaves_no_device_rule_or_process_and_shells_nest() {
    let script = r#"
        "$WIREPACE" shell -q --nat -- sh -c 'echo $$ >pid; exec sleep 100' &
        within test -s pid; nft list tables | wc -l; kill -KILL $!
        is_clean() { [[ -z $(nft list tables) && $(ip link) != *wirepace* && ! -e /proc/$(<pid)/exe ]]; }
        within is_clean
        wirepace shell -q --nat --delay 5ms -- "$WIREPACE" shell -q --nat --delay 10ms -- ping -qc 2 -i 0.1 10.77.0.2"#;
    let output = Lab::new().run(&format!("{BEYOND}{script}"));
    assert!(output.starts_with("1\n") && round_trips(&output)[0][0] >= 30.0, "{output}");
}

#[test]
#[ignore = "needs root, iproute2 and iperf3"]
fn tcp_with_a_tiny_mss_loses_no_segment() {
    let lab = Lab::new();
    lab.run(
        r#"iperf3 --server --one-off >/dev/null & within listening 5201
           wirepace shell -q --delay 1ms --json --report report.json -- \
             sh -c 'iperf3 -c $WIREPACE_HOST -C cubic --set-mss 128 --window 200K --bytes 3M' >/dev/null"#,
    );
    let report = lab.json("report.json");
    assert!(report["nodes"]["outside"]["packets_in"].as_u64() > Some(5000), "{report}");
    assert_eq!(report["run"]["dropped"], serde_json::json!({}));
}
