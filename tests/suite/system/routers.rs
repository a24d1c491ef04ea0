//! What real programs make of routers, beside the kernel's own forwarding.

use super::machine::Machine;
use crate::replay::{replayed, without_run};
use crate::support::{assert_mentions, assert_near};

/// The link between the routers has an MTU of 1,280 bytes.
const LINE: &str = r#"cat >line.yaml <<'END'
nodes:
  a: {type: host, address: [10.0.1.2, "fd01::2"]}
  b: {type: host, address: [10.0.3.2, "fd03::2"]}
  sw: {type: switch}
  Den Haag: {type: router, address: [10.0.1.1, "fd01::1"]}
  r2: {type: router, address: [10.0.2.2, "fd02::2"]}
links:
  - {between: [a, sw, Den Haag], latency: 1ms}
  - {between: [Den Haag, r2], latency: 10ms, mtu: 1280B}
  - {between: [r2, b], latency: 3ms}
END"#;

/// The same line in the kernel, with the namespaces `a` and `b` at its ends.
const KERNEL_LINE: &str = r#"
for name in a r1 r2 b; do
  ip netns add $name; ip -n $name link set lo up
  ip netns exec $name sh -c 'cd /proc/sys/net; echo 0 | tee ipv6/conf/default/accept_dad ipv4/icmp_ratelimit ipv6/icmp/ratelimit
    echo 1 | tee ipv4/ip_forward ipv6/conf/all/forwarding' >/dev/null
done
join() {
  ip link add right netns $1 mtu $4 type veth peer name left netns $2 mtu $4
  for end in "$1 right 1" "$2 left 2"; do
    read -r name device host <<<"$end"; ip -n $name link set $device up
    ip -n $name address add 10.0.$3.$host/24 dev $device; ip -n $name address add fd0$3::$host/64 dev $device
  done
}
via() { ip -n $1 route add default via 10.0.$2.$3; ip -n $1 route add default via fd0$2::$3; }
join r1 a 1 1500; ip -n r1 link set right down; ip -n r1 link set right name lan up; ip -n r1 address add fd01::1/64 dev lan
join r1 r2 2 1280; join r2 b 3 1500; via a 1 1; via r1 2 2; via r2 2 1; via b 3 1
within ip netns exec a ping -c 1 -W 0.2 fd03::2
"#;

/// Prints what does not depend on timing.
const PROBES: &str = r#"cat >probes <<'END'
for to in 10.0.3.2 fd03::2; do
  for method in -I -U ''; do traceroute -n -q 1 -N 1 -w 120 $method $to | awk 'NR > 1 { print $1, $2 }'; done
  for options in '-t 1' '-t 3' '-M do -s 1400' '-M do -s 1400' '-M dont -s 1400' '-M want -s 4000'; do
    # The first large reply only teaches `b` the path's MTU.
    [ "$to $options" != 'fd03::2 -M want -s 4000' ] || within ping -c 1 -W 0.2 $options $to
    [ "$to $options" = 'fd03::2 -M dont -s 1400' ] || probes 2 -n $options $to 2>&1 | sed -n 's/ time=.*//; /^From\|bytes from\|error:/p' | sort
  done
done
pings 1 -n 10.0.2.2 | grep -o 'from.*ttl=[0-9]*'
END"#;

#[test]
#[ignore = "needs root, iproute2, setpriv, ping and traceroute"]
fn traceroute_and_ping_print_what_they_do_across_the_kernels_routers() {
    let expected = Machine::new().run(&format!("{KERNEL_LINE}{PROBES}\nip netns exec a sh probes"));
    let machine = Machine::new();
    let script = "wirepace lab -q line.yaml --record run.rec --json --report report.json --on b=true --on a='sh probes'";
    assert_eq!(
        machine.run_as_user(&format!("{LINE}\n{PROBES}"), script).replace("a: ", ""),
        expected
    );
    assert_mentions(
        expected,
        &["2 10.0.2.2", "Time to live exceeded", "mtu", "4008 bytes from fd03::2", "ttl=62"],
    );
    assert_eq!(
        replayed(&machine.folder.path().join("run.rec")),
        without_run(machine.json("report.json"))
    );
}

#[test]
#[ignore = "needs root, iproute2, setpriv, ping, traceroute and mtr"]
fn traceroute_and_mtr_give_the_models_names_and_delays() {
    let machine = Machine::new();
    let output = machine.run_as_user(
        LINE,
        r#"wirepace lab -q line.yaml --trace-to trace --on b=true --on a='traceroute -q 1 -N 1 -w 120 b
             stdbuf -oL mtr --raw -c 600 b >mtr & for hop in 0 1 2; do within grep -q "^d $hop" mtr; done; kill $!; cat mtr
             wirepace ctl down r2-b; probes 1 b' 2>&1"#,
    );
    // In model time: traceroute sends each probe after the answer to the last.
    let trace = std::fs::read_to_string(machine.folder.path().join("trace")).unwrap();
    let moves = Vec::from_iter(
        trace.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()),
    );
    let times = |key: &'static str, node: &'static str| {
        let own = moves.iter().filter(move |line| line["event"] == "transfer" && line[key] == node);
        own.map(|line| 1e3 * line["time"].as_f64().unwrap())
    };
    let trips = Vec::from_iter(
        times("node", "a").zip(times("to", "a")).map(|(sent, answered)| answered - sent),
    );
    for (hop, (name, trip)) in
        [("Den-Haag", 4.0), ("r2", 24.0), ("b", 30.0)].into_iter().enumerate()
    {
        let line =
            output.lines().find(|line| line.starts_with(&format!("a:  {}  {name} (", hop + 1)));
        let shown: f64 = line.expect(&output).rsplit(' ').nth(1).unwrap().parse().unwrap();
        assert!(shown >= trip && output.contains(&format!("a: d {hop} {name}\n")), "{output}");
    }
    // A router answers in model time, and `b` in real time.
    let there = times("to", "b").next().unwrap() - times("node", "a").nth(2).unwrap();
    for (time, set) in [(trips[0], 4.0), (trips[1], 24.0), (there, 15.0)] {
        assert_near(time, set, 0.1);
    }
    assert_mentions(output, &["From Den-Haag (10.0.1.1) icmp_seq=1 Destination Host Unreachable"]);
}

#[test]
#[ignore = "needs root, iproute2, setpriv and perl"]
fn the_kernels_tcp_discovers_the_path_mtu_unless_the_router_is_a_black_hole() {
    let output = Machine::new().run_as_user(
        LINE,
        r#"cat >count <<'END'
             use IO::Socket::IP; $c = IO::Socket::IP->new(LocalPort => 7000, Listen => 1)->accept;
             $SIG{PIPE} = "IGNORE"; print $c length(join "", <$c>), " bytes\n";
END
           cat >send <<'END'
             use IO::Socket::IP; use Socket; $c = IO::Socket::IP->new("b:7000");
             setsockopt $c, SOL_SOCKET, SO_LINGER, pack("ii", 1, 0);
             print $c "x" x 2_000_000; shutdown $c, 1; print <$c>;
END
           across() { wirepace lab -q line.yaml --set "nodes.Den Haag.icmp=$1" --on b='offer 7000 perl count' \
                        --on a="offered b 7000; $2; ip route get 10.0.3.2 | grep -o 'mtu [0-9]*' || echo no mtu"; }
           across true 'perl send'
           across false 'perl send & within sh -c "ss -Hti | grep -q backoff:[2-9]"; ss -Hti | grep -o "bytes_acked:[0-9]*"; kill $!'"#,
    );
    // Only the SYN is acknowledged.
    assert_eq!(output, "a: 2000000 bytes\na: mtu 1280\na: bytes_acked:1\na: no mtu\n");
}

#[test]
#[ignore = "needs root, iproute2, setpriv and perl"]
fn a_multicast_receiver_on_a_loop_of_switches_hears_each_datagram_once() {
    let output = Machine::new().run_as_user(
        "",
        r#"cat >loop.yaml <<'END'
nodes: {a: &host {type: host}, b: *host, c: *host, s0: &switch {type: switch}, s1: *switch, s2: *switch, r: {type: router}}
links: [{between: [a, s0, s1, s2, s0]}, {between: [b, s1]}, {between: [s2, r, c]}]
END
           cat >hear <<'END'
             use IO::Socket::IP; use Socket qw(:all); $| = 1;
             $s = IO::Socket::IP->new(Proto => "udp", LocalHost => "::", LocalPort => 5000, V6Only => 0);
             setsockopt $s, IPPROTO_IP, IP_ADD_MEMBERSHIP, pack_ip_mreq(inet_aton("239.1.1.1"), INADDR_ANY) or die $!;
             setsockopt $s, IPPROTO_IPV6, IPV6_JOIN_GROUP, pack_ipv6_mreq(inet_pton(AF_INET6, "ff05::77"), 0) or die $!;
             open F, ">joined.$ENV{WIREPACE_NAME}";
             print "$_\n" while recv $s, $_, 99, 0 and $_ ne $ENV{WIREPACE_NAME};
             open F, ">done.$ENV{WIREPACE_NAME}";
END
           cat >say <<'END'
             use IO::Socket::IP;
             IO::Socket::IP->new(Proto => "udp", PeerHost => $_, PeerPort => 5000, Broadcast => 1)->send($_) for @ARGV;
END
           wirepace lab -q loop.yaml --on b='perl hear' --on c='perl hear' --on a='within test -e joined.b -a -e joined.c
             perl say 239.1.1.1 239.2.2.2 ff05::77 255.255.255.255
             within sh -c "wirepace ctl report | grep -q .in_flight.:0"; perl say b c; within test -e done.b -a -e done.c'"#,
    );
    assert_eq!(output, "b: 239.1.1.1\nb: ff05::77\nb: 255.255.255.255\n");
}

#[test]
#[ignore = "needs root, iproute2, setpriv, ping, perl and curl"]
fn a_udp_hole_punch_passes_two_nats_unless_one_is_symmetric() {
    let machine = Machine::new();
    let output = machine.run_as_user(
        "",
        r#"cat >nats.yaml <<'END'
nodes:
  a: {type: host}
  b: {type: host}
  server: {type: host}
  core: {type: router}
  left: {type: router, address: 203.0.113.1, nat: {outside: core}}
  right: {type: router, address: 203.0.113.2, nat: {outside: core}}
links: [{between: [a, left, core, right, b], latency: 2ms}, {between: [core, server]}]
END
           cat >introduce <<'END'
             use IO::Socket::IP; $s = IO::Socket::IP->new(Proto => "udp", LocalHost => "0.0.0.0", LocalPort => 5000);
             @ends = map { scalar recv $s, $_, 99, 0 } my @two = (0, 1); send $s, $ends[1 - $_], 0, $ends[$_] for 0, 1;
END
           cat >punch <<'END'
             use IO::Socket::IP; use IO::Select; use Socket; $s = IO::Socket::IP->new(Proto => "udp", LocalHost => "0.0.0.0");
             send $s, "", 0, pack_sockaddr_in(5000, inet_aton("server")); recv $s, $peer, 99, 0;
             for $round (1 .. 2) {
               # A ping follows the datagram through this host's NAT, and the next one follows any to this host.
               send $s, "x" x 3000, 0, $peer; `pings 1 server`; open F, ">$ARGV[0].$round.$ENV{WIREPACE_NAME}";
               `within test -e $ARGV[0].$round.a -a -e $ARGV[0].$round.b; pings 1 server`;
             }
             $heard = length $data if IO::Select->new($s)->can_read(0) and recv $s, $data, 9000, 0;
             print inet_ntoa((unpack_sockaddr_in $peer)[1]), " ", $heard // "silent", "\n";
END
           for mapping in address_and_port_dependent endpoint_independent; do
             wirepace lab -q nats.yaml --set nodes.right.nat.mapping=$mapping --record run.rec --json --report report.json \
               --on server='perl introduce & within listening 5000; offer 80 web :: 80' \
               --on b="within test -e $mapping; perl punch $mapping >/dev/null" \
               --on a="offered server 80; touch $mapping; perl punch $mapping"'
                 curl -sS server server.ipv6; pings 1 server | grep -o ". received"; ping -qc 1 -W 0.2 b | grep -o ". received"'
           done"#,
    );
    let rest = "a: served by ::\na: served by ::\na: 1 received\na: 0 received\n";
    assert_eq!(output, format!("a: 203.0.113.2 silent\n{rest}a: 203.0.113.2 3000\n{rest}"));
    assert_eq!(
        replayed(&machine.folder.path().join("run.rec")),
        without_run(machine.json("report.json"))
    );
}
