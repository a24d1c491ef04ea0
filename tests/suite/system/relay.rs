//! The far end of a user's shell, which joins it to the machine's sockets.

use super::machine::{BEYOND, Machine};
use crate::support::assert_mentions;

#[test]
#[ignore = "needs root, iproute2, setpriv, perl and curl"]
fn either_loopback_is_reached_by_either_version_and_only_nat_goes_further() {
    let output = Machine::new().run_as_user(
        &format!("{BEYOND}ip netns exec beyond web 10.77.0.2 80 & ip netns exec beyond web fd77::2 80 &"),
        r#"web 127.0.0.1 8004 & web ::1 8006 & within listening 8004; within listening 8006; within curl -g '[fd77::2]'
           wirepace shell -q -- sh -c 'curl -sSg $WIREPACE_HOST:8004 $WIREPACE_HOST:8006 [$WIREPACE_HOST6]:8004
             curl -s 10.77.0.2 || echo "status $?"'
           wirepace shell -q --nat -- curl -sSg 10.77.0.2 '[fd77::2]'
           wirepace shell -q -- wirepace shell -q -- sh -c 'curl -sS $WIREPACE_HOST:8006'"#,
    );
    let expected = "127.0.0.1\n::1\n127.0.0.1\nstatus 7\n10.77.0.2\nfd77::2\n::1\n";
    assert_eq!(output.replace("served by ", ""), expected);
}

#[test]
#[ignore = "needs root, iproute2, setpriv and perl"]
fn a_refusal_a_half_close_and_a_reset_carry() {
    let output = Machine::new().run_as_user(
        "",
        r#"cat >server <<'END'
             use IO::Socket::IP; use Socket; $| = 1;
             $server = IO::Socket::IP->new(LocalHost => "127.0.0.1", LocalPort => 7000, Listen => 9);
             $c = $server->accept; print $c length(join "", <$c>), " bytes\n"; close $c;
             $c = $server->accept; <$c>; setsockopt $c, SOL_SOCKET, SO_LINGER, pack("ii", 1, 0); close $c;
             $c = $server->accept; print $c "hello\n"; print "server: ", sysread($c, $_, 1) // $!, "\n";
END
           cat >client <<'END'
             use IO::Socket::IP; use Socket; $| = 1;
             sub to { IO::Socket::IP->new(PeerHost => $ENV{WIREPACE_HOST}, PeerPort => shift, Proto => shift // "tcp") }
             to(7001) or print "tcp: $!\n";
             $c = to(7001, "udp"); send $c, "x", 0; print "udp: ", sysread($c, $_, 1) // $!, "\n";
             $c = to(7000); print $c "x" x 3_000_000; shutdown $c, 1; print <$c>;
             $c = to(7000); print $c "\n"; print "client: ", sysread($c, $_, 1) // $!, "\n";
             $c = to(7000); <$c>; setsockopt $c, SOL_SOCKET, SO_LINGER, pack("ii", 1, 0); close $c;
END
           perl server & within listening 7000
           wirepace shell -q --delay 5ms -- perl client; wait"#,
    );
    let expected = "tcp: Connection refused\nudp: Connection refused\n3000000 bytes\n\
        client: Connection reset by peer\nserver: Connection reset by peer\n";
    assert_eq!(output, expected);
}

#[test]
#[ignore = "needs root, iproute2, setpriv, perl and curl"]
fn an_abandoned_handshake_and_a_thousand_old_udp_clients_hold_up_no_others() {
    let output = Machine::new().run_as_user(
        "",
        r#"web 127.0.0.1 8000 & perl -MIO::Socket::IP -e '$s = IO::Socket::IP->new(Proto => "udp", LocalPort => 7000); $s->send($_) while $s->recv($_, 9)' &
           within listening 8000; within listening 7000
           wirepace shell -q --delay 100ms -- sh -c 'curl -s --connect-timeout 0.15 $WIREPACE_HOST:8000; curl -sSm 120 $WIREPACE_HOST:8000'
           ulimit -n 256
           wirepace shell -q -- perl -MIO::Socket::IP -e 'alarm 120; for (1 .. 1000) {
             $s = IO::Socket::IP->new(Proto => "udp", PeerHost => $ENV{WIREPACE_HOST}, PeerPort => 7000); $s->send("x"); $s->recv($_, 9) }' 2>&1"#,
    );
    assert_mentions(output, &["served by 127.0.0.1", "closes the longest idle"]);
}

#[test]
#[ignore = "needs root, iproute2, setpriv, perl, curl, dnsmasq and dig"]
fn a_published_port_leads_across_the_link_to_a_server_inside() {
    let output = Machine::new().run_as_user(
        "",
        r#""$WIREPACE" shell -q --delay 20ms --publish 8080:80 --publish 8081:81 --publish 5300:53/udp -- sh -c '
             web 0.0.0.0 80 & web 127.0.0.1 81 &
             dnsmasq -d --no-resolv --no-hosts --conf-file=/dev/null --txt-record who.test,inside' &
           within curl 127.0.0.1:8080; within curl 127.0.0.1:8081; within dig +tries=1 +time=1 @127.0.0.1 -p 5300 who.test TXT
           curl -sS 127.0.0.1:8081; dig +short +time=120 @127.0.0.1 -p 5300 who.test TXT
           wirepace shell --publish 8080 -- true 2>&1 || true
           curl -sSw '%{time_total}' 127.0.0.1:8080"#,
    );
    assert_mentions(
        &output,
        &["served by 127.0.0.1\n\"inside\"\n", "8080", "in use", "served by 0.0.0.0"],
    );
    assert!(output.lines().last().unwrap().parse::<f64>().unwrap() >= 0.08, "{output}");
}

#[test]
#[ignore = "needs root, iproute2, setpriv and dnsmasq"]
fn names_resolve_with_any_resolvers_and_after_those_change() {
    let output = Machine::new().run_as_user(
        r#"resolver() { dnsmasq --no-resolv --no-hosts --conf-file=/dev/null --pid-file= --bind-interfaces \
             --listen-address $1 --address /far.test/$2 --local /test/; }
           resolver ::1 10.0.0.1; resolver 127.0.0.54 10.0.0.2; resolver 127.0.0.1 10.0.0.3
           install -d -o 65534 run; printf 'nameserver 127.0.0.9\nnameserver ::1\nsearch test\n' >run/resolv.conf
           mkdir upper work; ln -s $PWD/run/resolv.conf upper/resolv.conf
           mount -t tmpfs etc work; cp -a upper work; mkdir work/work
           mount -t overlay etc -o lowerdir=/etc,upperdir=work/upper,workdir=work/work /etc"#,
        r#""$WIREPACE" shell -q -- sh -c 'while :; do getent hosts far >>answers; sleep 0.05; done' &
           within grep -q 10.0.0.1 answers
           echo 'nameserver 127.0.0.54' >new; echo 'search test' >>new; mv new run/resolv.conf; within grep -q 10.0.0.2 answers
           echo 'search test' >run/resolv.conf; within grep -q 10.0.0.3 answers; cut -d ' ' -f 1 answers | uniq"#,
    );
    assert_eq!(output, "10.0.0.1\n10.0.0.2\n10.0.0.3\n");
}
