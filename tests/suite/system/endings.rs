//! What a program sent before its end arrives, in a shell and in a lab.

use wirepace::live::Lab;
use wirepace::prelude::*;

use super::machine::Machine;
use crate::support::assert_mentions;

/// `count` prints how much its one client sends, and how that ends. It begins to read once there is a file of the
/// name that it is given. `send HOST SIZE` leaves as soon as its kernel has the data.
const PROGRAMS: &str = r#"
cat >count <<'END'
  use IO::Socket::IP; $c = IO::Socket::IP->new(LocalHost => "0.0.0.0", LocalPort => 7000, Listen => 1, ReuseAddr => 1)->accept;
  select undef, undef, undef, 0.02 until -e ($ARGV[0] // ".");
  $total += $length while $length = sysread $c, $_, 1 << 16; print $total + 0, " ", defined $length ? "closed" : $!, "\n";
END
cat >send <<'END'
  use IO::Socket::IP; use Socket; $c = IO::Socket::IP->new("$ARGV[0]:7000") or die $@; setsockopt $c, SOL_SOCKET, SO_SNDBUF, 200_000;
  system $ENV{BEFORE} if $ENV{BEFORE}; print $c "x" x $ARGV[1];
END
serve() { perl count "$@" & server=$!; within listening 7000; }
"#;

fn run(set_up: &str, script: &str) -> String {
    Machine::new().run_as_user(set_up, &format!("{PROGRAMS}{script}"))
}

#[test]
#[ignore = "needs root, iproute2, setpriv and perl"]
fn a_shell_waits_for_loss_a_long_delay_and_a_slow_server() {
    let output = run(
        "",
        r#"
        send() { wirepace shell -q "${@:2}" -- sh -c "perl send \$WIREPACE_HOST $1; touch sent" 2>said; wait $server; }
        for seed in 1 2 3; do serve; send 30000 --seed $seed --delay 10ms --up-loss 10%; done
        rm sent; serve sent; send 1000000
        serve; send 20000 --up-delay 3500ms; cat said"#,
    );
    assert_mentions(
        output,
        &[&"30000 closed\n".repeat(3), "1000000 closed\n20000 closed\nwarning: waiting for"],
    );
}

/// `start` has a shell's command end during an outage, and `finish` prints how the shell and the server end.
const OUTAGE: &str = r#"
start() {
  rm -f said; serve >served
  BEFORE='wirepace ctl down uplink >/dev/null' wirepace shell -q -- sh -c 'perl send $WIREPACE_HOST 60000' 2>said & shell=$!
  within grep -q '60000 bytes' said
}
finish() { wait $shell || echo "status $?, $(grep error said)"; wait $server; cat served; }
"#;

#[test]
#[ignore = "needs root, iproute2, setpriv and perl"]
fn a_shell_outlasts_an_outage_and_fails_if_its_wait_is_cut_short() {
    let script = r#"
        start; kill -WINCH $shell; wirepace ctl up uplink >/dev/null; finish
        start; kill $shell; finish
        start; wirepace ctl stop >/dev/null; finish"#;
    let output = run("", &format!("{OUTAGE}{script}"));
    let cut = |cause| {
        format!(
            "status 1, error: {cause}, with 60000 bytes of TCP undelivered\n0 Connection reset by peer\n"
        )
    };
    assert_eq!(
        output,
        format!("60000 closed\n{}{}", cut("a signal ended the wait"), cut("the run ended"))
    );
}

#[test]
#[ignore = "needs root, iproute2, setpriv and perl"]
fn a_shell_fails_when_tcp_gives_up() {
    let output =
        run("echo 4 >/proc/sys/net/ipv4/tcp_orphan_retries", &format!("{OUTAGE}start; finish"));
    assert_mentions(
        output,
        &["status 1, error: TCP gave up, with 60000 bytes of TCP undelivered\n"],
    );
}

#[test]
#[ignore = "needs root, iproute2, setpriv and perl"]
fn a_shell_does_not_fail_for_lost_acks_or_a_lone_end() {
    let output = run(
        "",
        r#"
        after() { serve; BEFORE="wirepace ctl down $1 >/dev/null" wirepace shell -q -- sh -c "perl send \$WIREPACE_HOST $2" 2>/dev/null; wait $server; }
        after downlink 5; after uplink 0"#,
    );
    assert_eq!(output, "5 closed\n0 Connection reset by peer\n");
}

#[test]
#[ignore = "needs root, iproute2, setpriv and perl"]
fn a_last_datagram_arrives_and_neither_a_daemon_nor_a_hold_keeps_the_end_waiting() {
    let output = run(
        "",
        r#"
        echo 'use IO::Socket::IP; IO::Socket::IP->new(Proto => "udp", LocalPort => 7000)->recv($_, 99); print' >hear
        perl hear & within listening 7000
        wirepace shell -q --delay 3500ms -- bash -c 'echo shell >/dev/udp/$WIREPACE_HOST/7000' 2>/dev/null; wait
        echo 'layouts: [{star: 2, links: {latency: 1750ms}}]' >star.yaml
        wirepace lab -q star.yaml --on h0='offer 7000 perl hear' --on h1='offered h0 7000; bash -c "echo lab >/dev/udp/h0/7000"' 2>/dev/null
        wirepace lab -q star.yaml --on h0=true --on h1='wirepace ctl hold h0 h1 >/dev/null; bash -c "echo held >/dev/udp/h0/7000"' 2>/dev/null
        wirepace shell -q --delay 50ms -- bash -c '
          while :; do echo more >/dev/udp/$WIREPACE_HOST/9; touch begun; sleep 0.005; done 2>/dev/null & within test -e begun' 2>/dev/null"#,
    );
    assert_eq!(output, "shell\nh0: lab\n");
}

#[test]
#[ignore = "needs root, iproute2, setpriv and perl"]
fn a_reply_comes_before_the_reset_of_a_server_that_leaves_an_upload_unread() {
    let output = run(
        "",
        r#"
        cat >refuse <<'END'
          use IO::Socket::IP; $s = IO::Socket::IP->new(LocalHost => "127.0.0.1", LocalPort => 7000, Listen => 9);
          while ($c = $s->accept) { sysread $c, $_, 10; syswrite $c, "no" x 4000; close $c }
END
        cat >upload <<'END'
          use IO::Socket::IP; $SIG{PIPE} = "IGNORE";
          for (1 .. 20) { $c = IO::Socket::IP->new($ARGV[0]); syswrite $c, "x" x 3_000_000; $got += $length while $length = sysread $c, $_, 9000 }
          print "$got\n";
END
        perl refuse & within listening 7000
        wirepace shell -q --delay 2ms --down-rate 5Mbit/s --down-loss 5% -- sh -c 'perl upload $WIREPACE_HOST:7000'"#,
    );
    assert_eq!(output, "160000\n");
}

#[test]
#[ignore = "needs root, iproute2, setpriv and perl"]
fn the_reply_of_a_published_server_outlasts_it() {
    let output = run(
        "",
        r#"
        cat >reply <<'END'
          use IO::Socket::IP; $s = IO::Socket::IP->new(LocalHost => $ARGV[0], LocalPort => 80, Listen => 1);
          open F, ">ready"; $c = $s->accept; print $c "x" x 300_000;
END
        for address in 0.0.0.0 127.0.0.1; do
          wirepace shell -q --delay 50ms --publish 8080:80 -- perl reply $address &
          within rm ready; wc -c </dev/tcp/127.0.0.1/8080; wait $!
        done"#,
    );
    assert_eq!(output, "300000\n300000\n");
}

#[test]
#[ignore = "needs root, iproute2, setpriv and perl"]
fn a_lab_ends_only_when_its_last_bytes_have_been_read() {
    let output = run(
        "",
        r#"
        echo 'layouts: [{star: 3, links: {latency: 200ms}}]' >star.yaml
        lab() { rm -f sent; wirepace lab -q star.yaml --on h0='offer 7000 perl count sent' "$@" 2>said; }
        lab --on h1='offered h0 7000; perl send h0 60000; touch sent'
        lab --on h1='offered h0 7000; perl send h0 60000; echo $$ >sent' --on h2='within test -s sent; within test ! -e /proc/$(cat sent)'
        ended='within test -s sent; within test ! -e /proc/$(cat sent)'
        lab --on h1='sleep 999' --on h1='offered h0 7000; perl send h0 60000; echo $$ >sent' --on h2="$ended"
        lab --on h1='[ -e again ] || { touch again; sleep 999; }; offered h0 7000; perl send h0 60000; echo $$ >sent' \
            --on h2="within test -e again; wirepace ctl set h1 actor=restart >/dev/null; $ended"
        BEFORE='wirepace ctl partition h0 h1 >/dev/null' lab --on h1='offered h0 7000; perl send h0 60000' &
        within grep -q 'waiting for 60000' said; wirepace ctl stop >/dev/null; wait $! || grep error said"#,
    );
    assert_eq!(
        output,
        "h0: 60000 closed\n".repeat(4)
            + "error: the run ended, with 60000 bytes of TCP undelivered\n"
    );
}

#[test]
#[ignore = "needs root or user namespaces, and perl"]
fn a_lab_that_rust_stops_delivers_first() {
    let mut net = Network::builder();
    net.layout(Layout::star(2).links(Interface::new(Rate::mbit(100)).latency(ms(100))));
    let lab = Lab::start(net.build().unwrap()).unwrap();
    let perl = |host, script: &str| {
        let mut command = lab.command(host, "perl").unwrap();
        command
            .args(["-MIO::Socket::IP", "-e", script])
            .stdout(std::process::Stdio::piped())
            .spawn()
            .unwrap()
    };
    let count = r#"$s = IO::Socket::IP->new(LocalPort => 7000, Listen => 1); syswrite STDOUT, ">";
        $c = $s->accept; syswrite STDOUT, length join "", <$c>"#;
    let mut server = perl("h0", count);
    std::io::Read::read_exact(server.stdout.as_mut().unwrap(), &mut [0]).unwrap();
    assert!(
        perl("h1", r#"$c = IO::Socket::IP->new("h0:7000"); print $c "x" x 30000"#)
            .wait()
            .unwrap()
            .success()
    );
    assert_eq!(
        lab.stop().unwrap().run().warnings().iter().find(|warning| warning.contains("undelivered")),
        None
    );
    assert_eq!(server.wait_with_output().unwrap().stdout, b"30000");
}
