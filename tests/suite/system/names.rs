//! The proxy, with names that have several addresses or change them, and with other odd addresses.

use super::machine::Machine;
use crate::support::assert_mentions;

/// `serve ADDRESS` runs a DNS server, by UDP and TCP, and a TFTP server. `ask ADDRESS PORT [+tcp]`
/// prints the address of the one that answers.
const TOOLS: &str = r#"
echo '127.0.0.1 localhost' >hosts; mount --bind hosts /etc/hosts
echo 'nameserver 127.0.0.99' >resolv.conf; mount --bind resolv.conf /etc/resolv.conf
chmod 755 .
serve() {
  dnsmasq --keep-in-foreground --no-resolv --no-hosts --conf-file=/dev/null --pid-file= --bind-interfaces \
    --listen-address "$1" --port 5300 --txt-record "who.test,$1" --enable-tftp --tftp-root "$PWD" &
  server=$!; within sh -c "ss -Hltn | grep -F '$1' | grep -q 5300"
}
ask() { dig +short +tries=1 +time=120 "@$1" -p "$2" "${3:-+notcp}" who.test TXT; }
proxy() { "$WIREPACE" proxy --http 0 "$@" >report 2>notices & proxy=$!; within grep -q Ctrl-C notices; }
"#;

fn run(script: &str) -> String {
    Machine::new().run(&format!("{TOOLS}{script}"))
}

#[test]
#[ignore = "needs root, iproute2, dnsmasq and dig"]
fn every_address_of_a_name_is_listened_on_and_tried() {
    let output = run(r#"
        printf '127.0.0.1 localhost\n::1 localhost\n' >hosts; serve ::1
        proxy --udp --tcp --listen localhost:9000 --to localhost:5300
        ask 127.0.0.1 9000; ask ::1 9000; ask 127.0.0.1 9000 +tcp; ask ::1 9000 +tcp
        kill $proxy; wait $proxy; cat notices report"#);
    assert!(output.starts_with(&"\"::1\"\n".repeat(4)), "{output}");
    assert!(!output.contains("warning") && !output.contains("Lost"), "{output}");
}

#[test]
#[ignore = "needs root, iproute2, dnsmasq and dig"]
fn a_server_whose_name_comes_late_and_then_moves_is_reached() {
    let output = run(r#"
        flags=(--udp --tcp --listen 9000 --to db.test:5300)
        wirepace proxy "${flags[@]}" 2>&1 || echo "status $?"
        proxy "${flags[@]}" --wait-for-name
        for address in 127.0.0.2 127.0.0.3; do
          ip address add $address dev lo; echo "$address db.test" >hosts; serve $address
          ask 127.0.0.1 9000 +tcp; ask 127.0.0.1 9000; kill $server; wait $server
        done"#);
    let answers = "status 2\n\"127.0.0.2\"\n\"127.0.0.2\"\n\"127.0.0.3\"\n\"127.0.0.3\"\n";
    assert_mentions(
        output,
        &["error: --to: cannot resolve db.test:5300", "--wait-for-name", answers],
    );
}

#[test]
#[ignore = "needs root, iproute2, nftables, dnsmasq and dig"]
fn an_old_address_that_stays_silent_is_given_up() {
    let output = run(r#"
        echo '127.0.0.2 db.test' >hosts; proxy --udp --tcp --listen 9000 --to db.test:5300
        nft 'add table ip t; add chain ip t c { type filter hook input priority 0; }; add rule ip t c ip daddr 127.0.0.2 drop'
        ip address add 127.0.0.3 dev lo; echo '127.0.0.3 db.test' >hosts; serve 127.0.0.3
        ask 127.0.0.1 9000 +tcp
        dig +short +tries=120 +time=1 @127.0.0.1 -p 9000 who.test TXT | tail -1"#);
    assert_eq!(output, "\"127.0.0.3\"\n".repeat(2));
}

#[test]
#[ignore = "needs root, iproute2, dnsmasq and dig"]
fn no_further_address_of_a_name_sends_packets_in_a_circle() {
    let output = run(r#"
        printf '127.0.0.1 localhost\n::1 localhost\n' >hosts
        proxy --udp --tcp --listen '[::1]:5300' --to localhost:5300
        ask ::1 5300 +tcp >/dev/null || within grep -q 'cannot reach' notices
        kill $proxy; wait $proxy; grep Lost report
        proxy --udp --listen localhost:5300 --to '[::1]:5300'; serve ::1; ask 127.0.0.1 5300"#);
    assert_eq!(output, "Lost outside the model: 1 at tcp_server (unreachable)\n\"::1\"\n");
}

#[test]
#[ignore = "needs root, iproute2, dnsmasq and curl"]
fn a_tftp_transfer_of_many_blocks_crosses() {
    run(r#"
        head -c 20000 /dev/urandom >file; chmod 644 file; serve 127.0.0.1
        proxy --udp --listen 9000 --to 69 --delay 1ms
        curl --silent --max-time 120 --output copy tftp://127.0.0.1:9000/file; cmp file copy"#);
}

#[test]
#[ignore = "needs root, iproute2 and dnsmasq"]
fn a_group_can_be_listened_on_by_udp_and_is_refused_for_tcp() {
    let output = run(r#"
        wirepace proxy --udp --listen 239.1.2.3:9000 --to 9 2>&1 || true
        for address in 239.1.2.3 127.255.255.255; do wirepace proxy --tcp --listen $address:9000 --to 9 2>&1 || true; done
        ip link add near type veth peer name far; ip link set near up; ip link set far up
        ip address add 10.77.0.1/24 dev near; ip route add 224.0.0.0/4 dev near
        proxy --udp --listen 239.1.2.3:9000 --to 9; echo hello >/dev/udp/239.1.2.3/9000
        within grep -q 'cannot reach the server' notices"#);
    assert_mentions(&output, &["no interface can join this group"]);
    assert_eq!(output.matches("TCP cannot use a multicast or broadcast address").count(), 2);
}

#[test]
#[ignore = "needs root, iproute2 and perl"]
fn a_whole_burst_follows_a_name_to_the_address_that_takes_it() {
    let output = run(r#"
        printf '127.0.0.1 localhost\n::1 localhost\n' >hosts; proxy --udp --listen 9000 --to localhost:5300
        exec 5>/dev/udp/127.0.0.1/9000; echo lost >&5; within grep -q 'cannot reach' notices
        for address in 127.0.0.1 ::1; do
          perl -MIO::Socket::IP -e '$s = IO::Socket::IP->new(LocalHost => shift, LocalPort => 5300, Proto => "udp");
            alarm 120; for (1..10) { $s->recv($d, 9); $sum += $d } print "$sum\n"' $address & server=$!
          # Only datagrams that are older than 100 ms are left behind. A pause has the burst leave as one.
          within listening 5300; sleep 0.3; wirepace ctl pause >/dev/null
          for number in $(seq 10); do echo $number >&5; done; sent=$((${sent:-1} + 10))
          within sh -c "wirepace ctl report | grep -q '.created.:$sent,'"; wirepace ctl resume >/dev/null; wait $server
        done"#);
    assert_eq!(output, "55\n55\n");
}
