//! Real connections, on loopback.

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
    let rough =
        || Channel::new().delay(Delay::uniform(ms(1), ms(9))).loss(0.1).duplicate(0.1).corrupt(0.1);
    let proxy = Proxy::new(rough(), |out| out.named("out", rough()));
    let (client, server) = proxy.connect();
    transfer(&client, &server, 500_000);
    transfer(&server, &client, 300_001);
    proxy.wait_until_all_is_forgotten();
    assert!(proxy.report()["out"].dropped(DropReason::LOSS) > 10);
}

/// The model time from the first segment's sending to the last one's arrival, and the drops.
fn timed_transfer(link: impl Node, delay: Time, length: usize) -> (f64, u64) {
    let (times, proxy) = (
        crate::support::Log::new(),
        Proxy::new(Channel::new(), |out| out.node(link).node(Channel::new().delay(delay))),
    );
    let (client, mut server) = proxy.connect();
    // All is offered while model time stands still, so the machine's speed plays no part.
    let handle = proxy.running.handle();
    handle.pause().unwrap();
    let start = handle.inspect(Network::now).wait().unwrap();
    proxy.offer(&client, length);
    while proxy.report()["far"].size_in() < bytes(length as u64) {
        times.push(handle.step(1).wait().unwrap());
    }
    server.read_exact(&mut vec![0; length]).unwrap();
    ((times.take().pop().unwrap() - start).as_secs_f64(), proxy.report().dropped())
}

#[test]
fn a_transfer_takes_size_over_rate_and_one_delay_however_small_the_queue() {
    for queue in [0, 1, 1000] {
        let (seconds, dropped) =
            timed_transfer(Restrict::rate(Rate::mbit(8)).queue_packets(queue), ms(50), 200_000);
        assert_near(seconds, 0.25, 1e-6);
        assert_eq!(dropped, 0);
    }
    let short = Restrict::rate(Rate::mbit(8)).queue_bytes(bytes(1000));
    assert_near(timed_transfer(short, ms(50), 200_000).0, 0.25, 1e-6);
    for queue in [0, 2, 1000] {
        let trace = Restrict::trace("1\n1\n1\n1\n".parse().unwrap()).queue_packets(queue);
        assert_near(timed_transfer(trace, ms(50), 180_000).0, 0.08, 0.0015);
    }
    let (seconds, dropped) = timed_transfer(
        Channel::new().netem("rate 8mbit limit 20".parse().unwrap()),
        ms(0),
        200_000,
    );
    assert!((0.2..0.21).contains(&seconds) && dropped < 20, "{seconds}, {dropped}");
}

#[test]
fn a_lost_segment_comes_a_round_trip_later() {
    let mut count = 0;
    let third = Loss::with(move |_, _, _| {
        count += 1;
        count == 3
    });
    assert_near(timed_transfer(Channel::new().loss(third), ms(20), 10_000).0, 0.06, 1e-6);
}

#[test]
fn connections_take_turns_on_the_link() {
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
    let last_of_quick = segments.iter().rposition(|&(flow, _)| flow == 1).unwrap();
    let meanwhile: u64 = segments[..=last_of_quick].iter().map(|(_, size)| size).sum();
    assert!((95_000..110_000).contains(&meanwhile), "{meanwhile}");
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
    client.write_all(b"patience").unwrap();
    eventually(|| (proxy.report()["out"].dropped(DropReason::DOWN) > 1).then_some(()));
    assert_eq!(proxy.report()["far"].size_in(), bytes(0));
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
        let events = Some(proxy.report().events() as f64);
        let scrape = || http_get(proxy.http, "/metrics");
        let text =
            eventually(|| scrape().filter(|text| sample(text, "wirepace_events_total") >= events));
        text.lines().count()
    };
    assert_eq!(series_after(100), series_after(10_000));
}
