//! Streams over the model's TCP.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use wirepace::live::{Link, Proxy};
use wirepace::transport::Congestion;
use wirepace::*;

use super::{RESET, Server, pass, rest_of, start};
use crate::support::eventually;
use crate::tcp::{noise, patient, transfer};

pub fn wait_until_all_is_forgotten(proxy: &Proxy) {
    let is_idle = |network: &Network| {
        let bridges = ["client", "server"].map(|name| network.find_as::<Tcp>(name).unwrap());
        bridges.iter().all(|&bridge| network[bridge].connections() == 0)
    };
    eventually(|| proxy.handle().inspect(is_idle).wait().unwrap().then_some(()));
}

#[test]
fn every_algorithm_carries_every_byte_over_a_bad_link() {
    for congestion in
        [Congestion::reno(), Congestion::cubic(), Congestion::bbr(), Congestion::dctcp()]
    {
        let link = Link::new().delay(ms(2)).loss(0.02).rate(Rate::mbit(50)).congestion(congestion);
        let link = link.with("duplicate", "2%").with("corrupt", "1%");
        let (proxy, server) = start(link.netem(&"delay 1ms 1ms".parse().unwrap()));
        let (near, far) = server.connect(proxy.addr());
        transfer(&near, &far, 300_000);
        transfer(&far, &near, 200_000);
        wait_until_all_is_forgotten(&proxy);
    }
}

#[test]
fn the_handshake_and_slow_start_take_their_round_trips() {
    let ((proxy, server), start) = (start(Link::new().delay(ms(50))), Instant::now());
    let (near, far) = server.connect(proxy.addr());
    assert!(start.elapsed() >= Duration::from_millis(150));
    // Windows of 10, 20 and 40 segments.
    assert!(pass(&far, &near, &noise(60_000)) >= ms(250));
}

#[test]
fn it_fills_a_queue_until_that_drops_or_marks() {
    let (proxy, server) = start(Link::new().delay(ms(2)).rate(Rate::mbit(20)).queue_packets(10));
    let (near, far) = server.connect(proxy.addr());
    transfer(&far, &near, 500_000);
    proxy.set(Link::new().queue_packets(1000).discipline(Discipline::codel()).ecn(true)).unwrap();
    transfer(&near, &far, 3_000_000);
    let report = proxy.report().unwrap();
    assert!(report.node("down_queue").unwrap().dropped(DropReason::QUEUE_FULL) > 0);
    assert!(report.node("up_queue").unwrap().marked() > 0);
}

#[test]
fn a_stalled_reader_blocks_its_writer() {
    let (proxy, server) = start(Link::new().delay(us(100)));
    let (mut near, _far) = server.connect(proxy.addr());
    near.set_write_timeout(Some(Duration::from_millis(500))).unwrap();
    let blocked = (0..100).find_map(|_| near.write_all(&[0; 1 << 20]).err());
    assert!(matches!(blocked.unwrap().kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut));
}

#[test]
fn a_reset_and_a_dead_server_reach_the_other_end() {
    let (proxy, server) = start(Link::new().delay(ms(1)));
    let (near, far) = server.connect(proxy.addr());
    socket2::SockRef::from(&near).set_linger(Some(Duration::ZERO)).unwrap();
    drop(near);
    assert_eq!(rest_of(&far), RESET);

    let closed = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    closed.bind(&std::net::SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let address = closed.local_addr().unwrap().as_socket().unwrap();
    let dead = Proxy::tcp(address, Link::new().delay(ms(20))).unwrap();
    assert_eq!(rest_of(&patient(TcpStream::connect(dead.addr()).unwrap())), RESET);
    [proxy, dead].iter().for_each(wait_until_all_is_forgotten);
}

#[test]
fn the_loss_of_a_lone_segment_costs_a_timeout() {
    let (proxy, server) = start(Link::new().delay(ms(1)));
    let (mut near, mut far) = server.connect(proxy.addr());
    proxy.set(Link::new().loss(1.0)).unwrap();
    let start = Instant::now();
    near.write_all(b"?").unwrap();
    let lost = || proxy.report().unwrap()["uplink"].dropped(DropReason::LOSS);
    eventually(|| (lost() > 0).then_some(()));
    proxy.set(Link::new().loss(0.0)).unwrap();
    far.read_exact(&mut [0]).unwrap();
    assert!(start.elapsed() >= Duration::from_millis(200));
}

#[test]
fn bytes_go_straight_through_until_a_link_is_set_and_again_once_it_is_cleared() {
    let (proxy, server) = start(Link::new());
    let (near, far) = server.connect(proxy.addr());
    let segments = || {
        let count = || proxy.report().unwrap()["server"].packets_in();
        let before = count();
        pass(&near, &far, &noise(50_000));
        eventually(|| (proxy.report().unwrap().in_flight() == 0).then_some(()));
        count() - before
    };
    assert!(segments() < 10);
    proxy.set(Link::new().delay(ms(2))).unwrap();
    assert!(segments() >= 35);
    assert_eq!(proxy.report().unwrap()["server"].latency().unwrap().max(), ms(2));
    proxy.clear().unwrap();
    eventually(|| (segments() < 10).then_some(()));
    transfer(&far, &near, 1_000_000);
}

#[test]
fn a_stream_finds_the_path_mtu_behind_a_router() {
    let server = Server::new();
    let text = format!(
        "nodes:
  near: {{type: tcp, listen: 0, to: far}}
  far: {{type: tcp, connect: '{}'}}
  left: {{type: host}}
  middle: {{type: router}}
  other: {{type: router}}
  right: {{type: host}}
links: [{{between: [left, middle]}}, {{between: [middle, other], mtu: 1280B}}, {{between: [other, right]}}]
chains: [[near, left, near], [far, right, far]]",
        server.address()
    );
    let network = Scenario::parse(&text).unwrap().build().unwrap();
    let address = network[network.find_as::<Tcp>("near").unwrap()].local_addr().unwrap();
    let running = network.spawn(Clock::paced(), None);
    let (near, far) = server.connect(address);
    transfer(&near, &far, 20_000);
    transfer(&far, &near, 20_000);
    let report = running.stop().unwrap();
    assert!(
        ["middle", "other"].iter().all(|&at| report[at].dropped(DropReason::new("too_big")) > 0)
    );
}
