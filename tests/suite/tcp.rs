//! Real connections, on loopback.

use std::collections::BTreeSet;
use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use wirepace::*;

use crate::support::{PATIENCE, assert_mentions, assert_near, eventually, http_get, sample};

struct Proxy {
    running: Running,
    address: SocketAddr,
    http: SocketAddr,
    server: TcpListener,
    ends: [NodeRef<Tcp>; 2],
}

impl Proxy {
    /// `out` describes the way from `near` to `far`.
    fn new(back: Channel, out: impl FnOnce(Chain) -> Chain) -> Self {
        let (server, mut net) = (TcpListener::bind("127.0.0.1:0").unwrap(), Network::builder());
        let ends = [
            net.add("near", Tcp::listen(0).to("far")),
            net.add("far", Tcp::connect(server.local_addr().unwrap())),
        ];
        out(net.chain().node("near")).node("far").named("back", back).node("near");
        let mut network = net.build().unwrap();
        let http = serve(&mut network, 0).unwrap();
        let address = network[ends[0]].local_addr().unwrap();
        Self { running: network.spawn(Clock::paced(), None), address, http, server, ends }
    }

    fn plain() -> Self {
        Self::new(Channel::new().delay(ms(1)), |out| out.named("out", Channel::new().delay(ms(1))))
    }

    /// The client's end and the server's.
    fn connect(&self) -> (TcpStream, TcpStream) {
        (
            patient(TcpStream::connect(self.address).unwrap()),
            patient(self.server.accept().unwrap().0),
        )
    }

    fn report(&self) -> Report {
        self.running.handle().report().wait().unwrap()
    }

    fn apply(&self, command: Command) {
        self.running.handle().apply(command).wait().unwrap();
    }

    /// Writes to a paused network, and waits until that has taken it all.
    fn offer(&self, mut client: &TcpStream, length: usize) {
        let (near, handle) = (self.ends[0], self.running.handle());
        let taken = || handle.inspect(move |network| network[near].taken()).wait().unwrap();
        let all = taken() + bytes(length as u64);
        client.write_all(&noise(length)).unwrap();
        eventually(|| (taken() == all).then_some(()));
    }

    fn wait_until_all_is_forgotten(&self) {
        let (ends, handle) = (self.ends, self.running.handle());
        let is_idle =
            move |network: &Network| ends.iter().all(|&end| network[end].connections() == 0);
        eventually(|| handle.inspect(is_idle).wait().unwrap().then_some(()));
        assert_eq!(self.report().in_flight(), 0);
    }
}

pub fn patient(stream: TcpStream) -> TcpStream {
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.set_write_timeout(Some(PATIENCE)).unwrap();
    stream
}

pub fn noise(length: usize) -> Vec<u8> {
    let mut rng = Rng::new(length as u64);
    (0..length).map(|_| rng.next_u64() as u8).collect()
}

/// Writes `length` bytes and a half-close at one end, and checks them at the other.
pub fn transfer(mut from: &TcpStream, mut to: &TcpStream, length: usize) {
    let (sent, mut received) = (noise(length), Vec::new());
    thread::scope(|scope| {
        scope
            .spawn(|| from.write_all(&sent).and_then(|()| from.shutdown(Shutdown::Write)).unwrap());
        to.read_to_end(&mut received).unwrap();
    });
    assert!(received == sent, "{} bytes of {length} came", received.len());
}

fn error_of_reading(mut stream: &TcpStream) -> ErrorKind {
    stream.read_to_end(&mut Vec::new()).unwrap_err().kind()
}

pub fn abort(stream: TcpStream) {
    socket2::SockRef::from(&stream).set_linger(Some(Duration::ZERO)).unwrap();
}

#[test]
fn no_byte_is_lost_changed_or_swapped_and_a_half_close_is_carried() {
    let rough = || {
        Channel::new().delay(Delay::uniform(ms(1), ms(3))).loss(0.02).duplicate(0.1).corrupt(0.01)
    };
    let proxy = Proxy::new(rough(), |out| out.named("out", rough()));
    let (client, server) = proxy.connect();
    transfer(&client, &server, 500_000);
    transfer(&server, &client, 300_001);
    proxy.wait_until_all_is_forgotten();
    assert!(proxy.report()["out"].dropped(DropReason::LOSS) > 3);
}

/// The model time from the first segment's sending until all have arrived once, and the drops.
fn timed_transfer(link: impl Node, delay: Time, length: usize) -> (f64, u64) {
    let proxy = Proxy::new(Channel::new(), |out| out.node(link).node(Channel::new().delay(delay)));
    let (client, mut server) = proxy.connect();
    // All is offered while model time stands still, so the machine's speed plays no part.
    let handle = proxy.running.handle();
    handle.pause().unwrap();
    let start = handle.inspect(Network::now).wait().unwrap();
    let arrived = || proxy.report()["far"].size_in();
    let all = arrived() + bytes((length + length.div_ceil(1448) * 52) as u64);
    proxy.offer(&client, length);
    let mut end = start;
    while arrived() < all {
        end = handle.step(1).wait().unwrap();
    }
    handle.resume().unwrap();
    server.read_exact(&mut vec![0; length]).unwrap();
    ((end - start).as_secs_f64(), proxy.report().dropped())
}

#[test]
fn a_transfer_has_a_slow_start_and_overflows_a_short_queue() {
    let link = |queue| Restrict::rate(Rate::mbit(8)).queue_packets(queue);
    // Its size over the rate and one delay are 0.26 s. Two windows leave the link idle.
    let (seconds, dropped) = timed_transfer(link(1000), ms(50), 200_000);
    assert!((0.3..0.34).contains(&seconds) && dropped == 0, "{seconds}, {dropped}");
    let (seconds, dropped) = timed_transfer(link(4), ms(50), 200_000);
    assert!(seconds > 0.4 && dropped > 0, "{seconds}, {dropped}");
}

#[test]
fn a_lost_segment_comes_a_round_trip_later() {
    let mut count = 0;
    let third = Loss::with(move |packet, _, _| {
        count += u32::from(packet.size() > bytes(1000));
        count == 3
    });
    assert_near(timed_transfer(Channel::new().loss(third), ms(20), 10_000).0, 0.04, 1e-4);
}

#[test]
fn a_short_transfer_does_not_wait_for_a_long_one() {
    let segments = crate::support::Log::new();
    let note = segments.writer();
    let tap = Channel::new().loss(Loss::with(move |packet, _, _| {
        note((packet.flow(), packet.size().as_bytes()));
        false
    }));
    let proxy = Proxy::new(Channel::new(), |out| out.node(Restrict::rate(Rate::mbit(4))).node(tap));
    let ((bulk, _unread), (quick, mut server)) = (proxy.connect(), proxy.connect());
    proxy.running.handle().pause().unwrap();
    proxy.offer(&bulk, 200_000);
    proxy.offer(&quick, 50_000);
    proxy.running.handle().resume().unwrap();
    server.read_exact(&mut [0; 50_000]).unwrap();

    let segments = segments.take();
    let (of_bulk, _) = segments[0];
    let is_quicks_data = |&(flow, size): &(u32, u64)| flow != of_bulk && size > 100;
    let last_of_quick = segments.iter().rposition(is_quicks_data).unwrap();
    let meanwhile: u64 = segments[..=last_of_quick].iter().map(|(_, size)| size).sum();
    assert!((95_000..150_000).contains(&meanwhile), "{meanwhile}");
}

#[test]
fn a_reset_is_carried_either_way_even_after_a_half_close() {
    let proxy = Proxy::plain();
    let (client, server) = proxy.connect();
    abort(client);
    assert_eq!(error_of_reading(&server), ErrorKind::ConnectionReset);
    let (client, server) = proxy.connect();
    abort(server);
    assert_eq!(error_of_reading(&client), ErrorKind::ConnectionReset);

    let (client, mut server) = proxy.connect();
    transfer(&client, &server, 10);
    abort(client);
    eventually(|| server.write_all(b"anyone?").err());
    proxy.wait_until_all_is_forgotten();
}

#[test]
fn a_client_is_reset_when_the_server_is_down_by_a_command_and_when_the_run_ends() {
    let proxy = Proxy::plain();
    let (client, server) = proxy.connect();
    proxy.apply(Command::set("near", "reset", true));
    assert_eq!([&client, &server].map(error_of_reading), [ErrorKind::ConnectionReset; 2]);
    proxy.wait_until_all_is_forgotten();
    let refusal =
        proxy.running.handle().apply(Command::set("near", "listen", 1)).wait().unwrap_err();
    assert_mentions(refusal, &["listen: it is fixed while it runs"]);

    let (open, _server) = proxy.connect();
    let Proxy { running, address, server, .. } = proxy;
    let closed = server.local_addr().unwrap();
    drop(server);
    // A process that another test is starting holds a copy of the socket for a moment.
    eventually(|| TcpStream::connect(closed).err());
    assert_eq!(
        error_of_reading(&patient(TcpStream::connect(address).unwrap())),
        ErrorKind::ConnectionReset
    );
    let report = running.stop().unwrap();
    assert_eq!(
        report.run().drops().collect::<Vec<_>>(),
        [("far", DropReason::new("unreachable"), 1)]
    );
    assert_mentions(report.run().warnings().concat(), &["`far`: cannot reach the server at"]);
    assert_eq!(error_of_reading(&open), ErrorKind::ConnectionReset);
}

#[test]
fn a_link_that_is_down_stalls_a_connection() {
    let proxy = Proxy::plain();
    let (mut client, mut server) = proxy.connect();
    proxy.apply(Command::down("out"));
    let handshake = proxy.report()["far"].size_in();
    client.write_all(b"patience").unwrap();
    eventually(|| (proxy.report()["out"].dropped(DropReason::DOWN) > 1).then_some(()));
    assert_eq!(proxy.report()["far"].size_in(), handshake);
    proxy.apply(Command::up("out"));
    server.read_exact(&mut [0; 8]).unwrap();
}

#[test]
fn a_stalled_reader_blocks_its_writer_and_no_other() {
    let proxy = Proxy::plain();
    let (mut client, mut server) = proxy.connect();
    client.set_write_timeout(Some(Duration::from_millis(500))).unwrap();
    let block = noise(1 << 20);
    let written: usize = (0..200).map_while(|_| client.write(&block).ok()).sum();
    // The bridge holds 16 MiB, and the four sockets' buffers some more.
    assert!(written < 100 << 20, "{written}");

    let (other_client, other_server) = proxy.connect();
    transfer(&other_client, &other_server, 1_000_000);
    drop(client);
    assert_eq!(std::io::copy(&mut server, &mut std::io::sink()).unwrap(), written as u64);
}

#[test]
fn a_stream_crosses_hosts_and_short_connections_leave_nothing_behind() {
    let proxy = Proxy::new(Channel::new(), |out| {
        out.node(Host::new()).node(Interface::default()).node(Host::new())
    });
    for length in 0..200 {
        let (client, server) = proxy.connect();
        transfer(&client, &server, length * 20);
    }
    proxy.wait_until_all_is_forgotten();
}

#[test]
fn ten_thousand_connections_add_no_metric_series() {
    let proxy = Proxy::new(Channel::new(), |out| out);
    let series_after = |connections| {
        for _ in 0..connections {
            let (client, server) = proxy.connect();
            transfer(&client, &server, 10);
            // A reset leaves no port waiting to be used again.
            socket2::SockRef::from(&server).set_linger(Some(Duration::ZERO)).unwrap();
        }
        proxy.wait_until_all_is_forgotten();
        let arrived = Some(proxy.report()["far"].packets_in() as f64);
        let scrape = || http_get(proxy.http, "/metrics");
        let is_current = |text: &String| {
            sample(text, r#"wirepace_packets_total{node="far",direction="in"}"#) >= arrived
                && text.matches("wirepace_latency_seconds_count").count() == 2
        };
        let text = eventually(|| scrape().filter(is_current));
        let series = text.lines().filter_map(|line| Some(line.rsplit_once(' ')?.0.to_owned()));
        series.collect::<BTreeSet<_>>()
    };
    let (few, many) = (series_after(100), series_after(10_000));
    assert!(few == many, "{:?}", Vec::from_iter(few.symmetric_difference(&many)));
}
