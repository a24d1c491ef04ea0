use super::machine::{BEYOND, CHROMIUM, Machine};
use super::{assert_replies, latencies};
use crate::replay::{replayed, without_run};
use crate::support::{assert_mentions, assert_near};

#[test]
#[ignore = "needs root, iproute2 and ping"]
fn ping_goes_through_the_link_by_ipv4_and_ipv6_and_the_recording_replays() {
    let machine = Machine::new();
    let output = machine.run_as_user(
        "",
        r#"wirepace shell --up-delay 15ms --down-delay 5ms --json --report report.json --record run.rec -- \
             sh -c 'pings 5 $WIREPACE_HOST && pings 5 -s 3000 $WIREPACE_HOST6 && ip -br link'"#,
    );
    assert_replies(&output, &[20.0; 10]);
    assert!(!output.contains("Packets:") && output.contains("wirepace0"));
    let report = without_run(machine.json("report.json"));
    assert_eq!(
        [latencies(&report, "outside"), latencies(&report, "inside")],
        [[15.0; 2], [5.0; 2]]
    );
    assert_eq!(report["nodes"]["outside"]["packets_in"], 5 + 5 * 3);
    assert_eq!(replayed(&machine.folder.path().join("run.rec")), report);
}

#[test]
#[ignore = "needs root, iproute2, iperf3 and tshark"]
fn every_wire_packet_is_impaired_alone_and_has_valid_checksums() {
    let machine = Machine::new();
    let output = machine.run(
        r#"iperf3 --server --one-off >/dev/null & within listening 5201
           wirepace shell -q --rate 50Mbit/s --delay 2ms --discipline codel --ecn --queue 1000 --up-netem 'loss 0.5% ecn' --down-loss 0.5% \
             --pcap outside=out.pcap --record run.rec --json --report report.json -- \
             sh -c 'echo 1 >/proc/sys/net/ipv4/tcp_ecn; iperf3 -c $WIREPACE_HOST -C cubic -P 4 -n 8M' >/dev/null
           tshark -r out.pcap -o ip.check_checksum:TRUE -o tcp.check_checksum:TRUE -o tcp.desegment_tcp_streams:FALSE \
             -T fields -e ip.len -e ip.checksum.status -e tcp.checksum.status -e ip.dsfield.ecn"#,
    );
    let rows: Vec<Vec<u32>> =
        output.lines().map(|line| line.split('\t').map(|f| f.parse().unwrap()).collect()).collect();
    assert!(rows.len() > 1000 && rows.iter().all(|row| row[0] <= 1500 && row[1..3] == [1, 1]));
    let report = machine.json("report.json");
    let marked_at = |node| report["nodes"][node]["marked"].as_u64().unwrap_or(0);
    let marked = rows.iter().filter(|row| row[3] == 3).count() as u64;
    assert!((1..=["up_queue", "uplink"].map(marked_at).iter().sum()).contains(&marked), "{report}");
    // The capture made the live run take more events.
    let mut replay = replayed(&machine.folder.path().join("run.rec"));
    replay["events"] = report["events"].clone();
    assert_eq!(replay, without_run(report));
}

#[test]
#[ignore = "needs root and iproute2"]
fn input_signals_and_exit_status_are_the_commands_own() {
    let output = Machine::new().run(
        r#"set +e
           echo in | wirepace shell -- sh -c 'cat; exit 7' 2>report; echo "status $?"; grep -c Packets: report
           wirepace shell -q -- /nonexistent; echo "missing $?"
           wirepace shell -q -- sh -c 'grep SigBlk /proc/self/status'
           perl -e 'system @ARGV; print "signal ", $? & 127, "\n"' "$WIREPACE" shell -q -- sh -c 'kill -USR1 $$'
           "$WIREPACE" shell -q -- sh -c 'trap "echo caught; exit 3" TERM; touch ready; while :; do sleep 0.05; done' &
           within test -e ready; kill -TERM $!; wait $!; echo "trapped $?"
           wirepace shell -q --duration 100ms -- sleep 600; echo "cut off $?""#,
    );
    let expected = "in\nstatus 7\n1\nmissing 127\nSigBlk:\t0000000000000000\nsignal 10\ncaught\ntrapped 3\ncut off 143\n";
    assert_eq!(output, expected);
}

#[test]
#[ignore = "needs root, iproute2 and perl"]
fn signals_that_were_ignored_at_start_stay_ignored_for_the_shell_and_its_command() {
    let output = Machine::new().run(
        r#"ignoring=(env --default-signal --ignore-signal=HUP,PIPE,CHLD)
           [[ $("${ignoring[@]}" "$WIREPACE" shell -q -- grep SigIgn /proc/self/status) == \
              $("${ignoring[@]}" grep SigIgn /proc/self/status) ]] && echo inherited
           "${ignoring[@]}" "$WIREPACE" shell -q -- perl -e '
             $SIG{HUP} = sub { print "passed on\n" }; $SIG{USR1} = sub { open D, ">done" };
             open F, ">ready"; select undef, undef, undef, 0.02 until -e "done"; exit 5' &
           within test -e ready; kill -HUP $!; kill -USR1 $!; wait $! || echo "status $?""#,
    );
    assert_eq!(output, "inherited\nstatus 5\n");
}

#[test]
#[ignore = "needs root, iproute2 and script"]
fn ctrl_c_at_a_terminal_reaches_the_command_once() {
    let output = Machine::new().run(
        // Signals are passed on in order, so a second SIGINT would come before the SIGUSR1.
        r#"cat >count.pl <<'END'
             $SIG{INT} = sub { $n++; kill USR1 => getppid }; $SIG{USR1} = sub { $done = 1 };
             open F, ">ready"; select undef, undef, undef, 0.02 until $done;
             print "\nterminal: ", -t STDIN, ", interrupts: $n\n"; open D, ">done";
END
           { within test -e ready; printf '\003'; within test -e done; } | script -qec "exec $WIREPACE shell -q -- perl count.pl" /dev/null"#,
    );
    assert_mentions(output, &["terminal: 1, interrupts: 1"]);
}

#[test]
#[ignore = "needs root, iproute2 and setpriv"]
fn under_sudo_the_command_is_the_callers_and_can_ping_and_the_machine_has_a_device() {
    let output = Machine::new().run(
        r#"chmod 755 .; cp /usr/bin/ping .
           SUDO_UID=65534 SUDO_GID=65534 wirepace shell --report report -- sh -c '
             id -u; id -G; echo $USER; grep CapEff /proc/self/status; ./ping -qc 1 -W 120 $WIREPACE_HOST >&2'
           stat -c %U report
           "$WIREPACE" shell -q --delay 10ms -- sh -c 'pings 1 $WIREPACE_DIRECT; echo $WIREPACE_DIRECT >direct; sleep 600' &
           within test -s direct; direct=$(<direct); pings 1 ${direct%.*}.$((${direct##*.} - 1))"#,
    );
    assert!(
        output.starts_with("65534\n65534\nnobody\nCapEff:\t0000000000000000\nnobody\n"),
        "{output}"
    );
    assert_replies(&output, &[20.0; 2]);
}

#[test]
#[ignore = "needs root, iproute2 and setpriv"]
fn a_user_stays_themself_and_sees_the_insides_network_with_the_machines_settings() {
    let output = Machine::new().run_as_user(
        "echo 1 >/proc/sys/net/ipv4/tcp_ecn; echo 77 >/proc/sys/net/ipv4/ip_default_ttl",
        r#"wirepace shell -q --mtu 1400 -- sh -c 'id -u; grep CapEff /proc/self/status; touch own; ls /sys/class/net
             cat /sys/class/net/wirepace0/mtu /proc/sys/net/ipv4/tcp_ecn /proc/sys/net/ipv4/ip_default_ttl'
           stat -c %U own"#,
    );
    assert_eq!(output, "65534\nCapEff:\t0000000000000000\nlo\nwirepace0\n1400\n1\n77\nnobody\n");
}

#[test]
#[ignore = "needs root, iproute2, setpriv, ping and iperf3"]
fn a_users_ping_and_iperf3_get_the_links_delay_and_rate_with_ecn_and_the_congestion_control() {
    let machine = Machine::new();
    let output = machine.run_as_user(
        "",
        r#"iperf3 --server --one-off --bind 127.0.0.1 >/dev/null & within listening 5201
           wirepace shell -q --rate 10Mbit/s --delay 10ms --discipline fq_codel --ecn --up-netem 'loss 1% ecn' --congestion reno \
             --json --report report.json -- sh -c 'pings 3 $WIREPACE_HOST; iperf3 -c $WIREPACE_HOST -n 2M -J >rate.json'
           wirepace shell --congestion nothing -- true 2>&1 || true"#,
    );
    assert_replies(&output, &[20.0; 3]);
    assert_mentions(output, &["the kernel has no `nothing`", "reno"]);
    assert_eq!(machine.json("rate.json")["end"]["sender_tcp_congestion"], "reno");
    let report = machine.json("report.json");
    let (queue, figure) =
        (&report["nodes"]["up_queue"], |json: &serde_json::Value| json.as_f64().unwrap());
    let busy = figure(&queue["utilisation"]) * figure(&report["sim_seconds"]);
    assert_near(8.0 * figure(&queue["bytes_out"]) / busy, 1e7, 1e5);
    assert_near(latencies(&report, "outside")[0], 10.0, 0.1);
    assert!(report["nodes"]["uplink"]["marked"].as_u64() > Some(0), "{report}");
}

#[test]
#[ignore = "needs root, iproute2, setpriv and perl"]
fn what_a_server_on_the_machine_sends_crosses_with_the_congestion_control_that_it_chose() {
    let output = Machine::new().run_as_user(
        r#"cat >server <<'END'
use IO::Socket::IP; use Socket qw(IPPROTO_TCP TCP_CONGESTION);
$server = IO::Socket::IP->new(LocalHost => "127.0.0.1", LocalPort => 8000, Listen => 1) or die $@;
$client = $server->accept; setsockopt($client, IPPROTO_TCP, TCP_CONGESTION, "reno") or die $!;
print $client "x" x 100000, "\n"; <$client>;
END
           # The relay's socket is in a namespace that no process is in.
           (within test -e read; for fd in /proc/$(<shell)/fd/*; do
              [[ $(readlink $fd) != net:* ]] || nsenter --net=$fd ss -Htin 'sport = :8000 and not src 127.0.0.1'
            done || true; touch seen) &"#,
        r#"perl server & within listening 8000
           "$WIREPACE" shell -q --delay 1ms -- bash -c 'exec 3<>/dev/tcp/$WIREPACE_HOST/8000
             head -1 <&3 >/dev/null; within test -s shell; touch read; within test -e seen' & echo $! >shell; wait $!"#,
    );
    assert_mentions(output, &["reno"]);
}

#[test]
#[ignore = "needs root, iproute2, setpriv, ping, perl and curl"]
fn a_user_has_ping_and_ipv6_where_the_kernels_settings_are_read_only() {
    let output = Machine::new().run_as_user(
        "mount --bind /proc/sys /proc/sys; mount -o remount,bind,ro /proc/sys",
        r#"web ::1 8000 & within listening 8000
           wirepace shell -q --delay 5ms -- sh -ec 'pings 1 $WIREPACE_HOST; pings 1 $WIREPACE_HOST6
             curl -sS "http://[$WIREPACE_HOST6]:8000"' 2>&1"#,
    );
    assert_replies(&output, &[10.0; 2]);
    assert_mentions(output, &["served by ::1"]);
}

#[test]
#[ignore = "needs root, iproute2, setpriv, perl and Chromium"]
fn a_users_chromium_loads_a_page_from_the_machines_loopback() {
    let script = format!(
        "web 127.0.0.1 8000 & within listening 8000
         wirepace shell -q --delay 5ms -- sh -c '{CHROMIUM} http://$WIREPACE_HOST:8000'"
    );
    assert_mentions(Machine::new().run_as_user("", &script), &["<body>served by 127.0.0.1"]);
}

#[test]
#[ignore = "needs root, iproute2, setpriv and ping"]
fn a_script_steers_its_own_link_even_while_that_is_down() {
    let output = Machine::new().run_as_user(
        "",
        r#"wirepace shell -q --token secret -- sh -ec '
             wirepace ctl down uplink; ping -qc 1 -W 0.2 $WIREPACE_HOST || echo cut off
             wirepace ctl --http $WIREPACE_HOST:9464 up uplink; wirepace ctl set uplink delay=30ms; pings 1 $WIREPACE_HOST'"#,
    );
    assert_mentions(&output, &["cut off"]);
    assert_replies(&output, &[30.0]);
}

#[test]
#[ignore = "needs root, iproute2 and setpriv"]
fn what_forbids_a_users_shell_is_named_with_its_remedy() {
    let output = Machine::new().run_as_user(
        "chmod 600 /dev/net/tun",
        r#"wirepace shell -- true 2>&1 || echo "status $?"
           unshare --user --map-current-user --keep-caps sh -c 'echo 0 >/proc/sys/user/max_user_namespaces
             setpriv --inh-caps=-all --ambient-caps=-all wirepace shell -- true' 2>&1 || echo "status $?""#,
    );
    assert_eq!(output.matches("status 2").count(), 2, "{output}");
    assert_mentions(
        output,
        &["`sudo chmod 666 /dev/net/tun`", "`sudo sysctl user.max_user_namespaces="],
    );
}

#[test]
#[ignore = "needs root, iproute2, setpriv, ping, perl and curl"]
fn only_what_matches_crosses_the_link_and_the_recording_replays() {
    let machine = Machine::new();
    let output = machine.run_as_user(
        "",
        r#"web 127.0.0.1 8000 & web 127.0.0.1 8001 & within listening 8000; within listening 8001
           wirepace shell --only 'tcp port 8000' --loss 100% --record run.rec --json --report report.json -- sh -c '
             pings 1 $WIREPACE_HOST | grep -o "1 received"; curl -sS $WIREPACE_HOST:8001; curl -sm 0.3 $WIREPACE_HOST:8000 || echo $?'
           wirepace shell --only 'tcp prot 80' -- true 2>&1 || true"#,
    );
    assert_mentions(output, &["1 received\nserved by 127.0.0.1\n28\n", "`prot`, at column 5"]);
    assert_eq!(
        replayed(&machine.folder.path().join("run.rec")),
        without_run(machine.json("report.json"))
    );
}

/// As root, and then as a user.
fn with_and_without_root(set_up: &str, script: &str) -> [String; 2] {
    let as_root = Machine::new().run(&format!("{set_up}\n{script}"));
    [as_root, Machine::new().run_as_user(set_up, script)]
}

#[test]
#[ignore = "needs root, iproute2, setpriv, nftables, dnsmasq and ping"]
fn nat_leads_onward_behind_a_firewall_with_names_and_changes_no_setting() {
    let set_up = r#"
        dnsmasq --no-resolv --no-hosts --conf-file=/dev/null --pid-file= --listen-address 127.0.0.53 --bind-interfaces \
          --address /far.test/10.77.0.2 --local /test/
        echo 'nameserver 127.0.0.53' >resolv.conf; mount --bind resolv.conf /etc/resolv.conf
        echo '0 2147483647' >/proc/sys/net/ipv4/ping_group_range
        nft 'add table inet wall; add chain inet wall forward { type filter hook forward priority 0; policy drop; }
             add chain inet wall input { type filter hook input priority 0; policy drop; iif lo accept
               ct state established,related accept; icmpv6 type nd-neighbor-advert accept; }'"#;
    let script = r#"
        settings() { grep -rs . /proc/sys/net/ipv[46]/conf /etc/resolv.conf || true; ip route; }; settings >before
        wirepace shell -q -- ping -qc 1 10.77.0.2 2>&1 || true
        wirepace shell -q --nat --delay 5ms -- sh -c 'pings 2 -4 far.test && RES_OPTIONS=use-vc getent hosts far.test'
        settings | diff before -"#;
    for output in with_and_without_root(&format!("{BEYOND}{set_up}"), script) {
        assert_mentions(&output, &["Network is unreachable", "10.77.0.2       far.test"]);
        assert_replies(&output, &[10.0; 2]);
    }
}

#[test]
#[ignore = "needs root, iproute2, setpriv and ping"]
fn sigkill_leaves_no_device_or_process_and_nested_shells_add_up() {
    let script = r#"
        "$WIREPACE" shell -q --nat -- sh -c 'setsid sleep 600 & echo $! >daemon; echo $$ >pid; exec sleep 600' &
        within test -s pid; kill -KILL $!
        within bash -c '[[ $(ip link) != *wirepace* && ! -e /proc/$(<pid)/exe && ! -e /proc/$(<daemon)/exe ]]'
        wirepace shell -q --nat --delay 5ms -- "$WIREPACE" shell -q --nat --delay 10ms -- sh -c '
          pings 2 10.77.0.2 && pings 2 $WIREPACE_HOST'"#;
    let set_up = format!("{BEYOND}echo '0 2147483647' >/proc/sys/net/ipv4/ping_group_range");
    for output in with_and_without_root(&set_up, script) {
        assert_replies(&output, &[30.0; 4]);
    }
}

#[test]
#[ignore = "needs root, iproute2 and iperf3"]
fn tcp_with_a_tiny_mss_loses_no_segment() {
    let machine = Machine::new();
    machine.run(
        r#"iperf3 --server --one-off >/dev/null & within listening 5201
           wirepace shell -q --delay 1ms --json --report report.json -- \
             sh -c 'iperf3 -c $WIREPACE_HOST -C cubic --set-mss 128 --window 200K --bytes 3M' >/dev/null"#,
    );
    let report = machine.json("report.json");
    assert!(report["nodes"]["outside"]["packets_in"].as_u64() > Some(5000), "{report}");
    assert_eq!(report["run"]["dropped"], serde_json::json!({}));
}
