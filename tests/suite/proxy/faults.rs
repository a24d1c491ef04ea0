use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::{Duration, Instant};

use wirepace::live::{Link, Proxy};
use wirepace::*;

use super::{CLOSED, RESET, Server, is_refused, pass, rest_of, start};
use crate::support::{assert_share, eventually, let_pass};
use crate::tcp::{noise, patient, transfer};

/// Faults must act alike over the plain bridge and over the model's TCP.
/// With no link the bytes go straight through, and with one they cross in segments.
pub fn with_and_without_a_link(link: Link) -> [(Proxy, Server); 2] {
    [start(link.clone()), start(link.both().delay(ms(1)))]
}

#[test]
fn it_refuses_and_accepts_again_at_once_while_open_connections_go_on() {
    for (proxy, server) in with_and_without_a_link(Link::new().refuse(true)) {
        for _ in 0..20 {
            assert!(is_refused(proxy.addr()));
            proxy.set(Link::new().refuse(false)).unwrap();
            let (near, far) = server.connect(proxy.addr());
            proxy.set(Link::new().refuse(true)).unwrap();
            pass(&near, &far, b"still here");
        }
    }
}

#[test]
fn a_connection_is_reset_after_a_time_or_after_its_first_data() {
    for (proxy, server) in with_and_without_a_link(Link::new()) {
        let (near, far) = server.connect(proxy.addr());
        let start = Instant::now();
        proxy.set(Link::new().up().reset_after(ms(100))).unwrap();
        assert_eq!([rest_of(&near), rest_of(&far)], [RESET; 2]);
        assert!(start.elapsed() >= Duration::from_millis(100));

        proxy.clear().unwrap();
        proxy.set(Link::new().down().reset_on_data(ms(50))).unwrap();
        let (near, mut far) = server.connect(proxy.addr());
        let_pass(ms(100), &proxy.handle());
        pass(&near, &far, b"request");
        far.write_all(b"reply").unwrap();
        assert_eq!(rest_of(&near), RESET);
    }
}

#[test]
fn a_connection_is_closed_after_exactly_so_many_bytes() {
    for (proxy, server) in with_and_without_a_link(Link::new().down().close_after(bytes(10_000))) {
        let ((near, mut far), sent) = (server.connect(proxy.addr()), noise(50_000));
        pass(&near, &far, &noise(20_000));
        far.write_all(&sent).unwrap();
        assert_eq!(rest_of(&near), (sent[..10_000].to_vec(), None));
        eventually(|| (&near).write_all(b"anyone?").err());
    }
}

#[test]
fn swallowed_data_never_comes_and_leaves_no_hole() {
    for (proxy, server) in with_and_without_a_link(Link::new().up().swallow(true)) {
        let (mut near, far) = server.connect(proxy.addr());
        // More than all the buffers on its way hold.
        near.write_all(&vec![0; 40 << 20]).unwrap();
        pass(&far, &near, b"the other way works");
        proxy.clear().unwrap();
        assert_eq!(rest_of(&far), CLOSED);

        let (near, far) = server.connect(proxy.addr());
        pass(&far, &near, b"last words");
        let start = Instant::now();
        proxy.set(Link::new().down().close_when_idle(ms(300))).unwrap();
        assert_eq!(rest_of(&near), CLOSED);
        assert!(start.elapsed() >= Duration::from_millis(300));
    }
}

#[test]
fn a_slow_link_neither_holds_a_reset_back_nor_makes_a_sender_idle() {
    let (proxy, server) = start(Link::new().rate(Rate::mbit(2)));
    let ((near, mut far), handle) = (server.connect(proxy.addr()), proxy.handle());
    handle.pause().unwrap();
    proxy.set(Link::new().down().close_when_idle(ms(600))).unwrap();
    far.write_all(&noise(200_000)).unwrap();
    let taken = |network: &Network| network[network.find_as::<Tcp>("server").unwrap()].taken();
    eventually(|| (handle.inspect(taken).wait().unwrap() == bytes(200_000)).then_some(()));
    let start = Instant::now();
    handle.resume().unwrap();
    assert_eq!(rest_of(&far), CLOSED);
    assert!(start.elapsed() >= Duration::from_millis(700));
    assert_eq!(rest_of(&near), (noise(200_000), None));

    // This would take 200 s.
    proxy.clear().and_then(|()| proxy.set(Link::new().rate(Rate::kbit(100)))).unwrap();
    let (mut near, far) = server.connect(proxy.addr());
    std::thread::spawn(move || (&far).write_all(&vec![0; 2_500_000]));
    near.read_exact(&mut [0]).unwrap();
    proxy.set(Link::new().down().reset_after(Time::ZERO)).unwrap();
    assert_eq!(rest_of(&near).1, RESET.1);
}

#[test]
fn a_clients_reset_passes_data_that_is_stalled() {
    for (proxy, server) in with_and_without_a_link(Link::new().connection_rate(Rate::bit(0))) {
        let (mut near, far) = server.connect(proxy.addr());
        near.write_all(b"never").unwrap();
        socket2::SockRef::from(&near).set_linger(Some(Duration::ZERO)).unwrap();
        drop(near);
        assert_eq!(rest_of(&far), RESET);
    }
}

#[test]
fn a_close_is_held_back_until_its_time_or_the_faults_end() {
    for (proxy, server) in with_and_without_a_link(Link::new().close_delay(ms(150))) {
        let ((near, far), start) = (server.connect(proxy.addr()), Instant::now());
        transfer(&near, &far, 1000);
        assert!(start.elapsed() >= Duration::from_millis(150));

        proxy.set(Link::new().close_delay(secs(3600))).unwrap();
        far.shutdown(Shutdown::Write).unwrap();
        proxy.set(Link::new().with("close_delay", "none")).unwrap();
        assert_eq!(rest_of(&near), CLOSED);
    }
}

#[test]
fn slices_come_one_by_one_and_change_no_byte() {
    for (proxy, server) in
        with_and_without_a_link(Link::new().slice(bytes(3)).slice_gap(secs(3600)))
    {
        let ((mut near, mut far), mut read) = (server.connect(proxy.addr()), [0; 9]);
        near.write_all(b"abcdefgh").unwrap();
        assert_eq!(far.read(&mut read).unwrap(), 3);
        proxy.set(Link::new().slice_gap(ms(50))).unwrap();
        far.read_exact(&mut read[3..8]).unwrap();
        assert_eq!(&read[..8], b"abcdefgh");
        assert!(pass(&far, &near, b"three of") >= ms(100));

        let sizes = Distribution::uniform(bytes(1), bytes(30));
        proxy.set(Link::new().slice(sizes).slice_gap(Time::ZERO)).unwrap();
        transfer(&near, &far, 100_000);
    }
}

#[test]
fn each_connection_has_its_rate_and_delay_and_is_released_when_they_go() {
    for (proxy, server) in with_and_without_a_link(Link::new().connection_rate(Rate::kbit(800))) {
        let (mut near, mut far) = server.connect(proxy.addr());
        assert!(pass(&near, &far, &noise(20_000)) >= ms(200));
        proxy.clear().unwrap();
        proxy.set(Link::new().connection_delay(ms(100)).connection_jitter(ms(20))).unwrap();
        assert!(pass(&near, &far, b"late") >= ms(80));

        for stall in
            [Link::new().connection_rate(Rate::bit(0)), Link::new().connection_delay(secs(99))]
        {
            proxy.set(stall).unwrap();
            near.write_all(b"x").unwrap();
            far.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
            assert!(far.read(&mut [0]).is_err());
            proxy.clear().unwrap();
            far = patient(far);
            assert_eq!(far.read(&mut [0]).unwrap(), 1);
        }
    }
}

#[test]
fn a_share_picks_the_same_connections_for_the_same_seed_in_both_directions() {
    let picked = |seed, link: Link| {
        let server = Server::new();
        let proxy = Proxy::builder().tcp().port(0, server.address()).seed(seed);
        let proxy = proxy.link(link.close_after(bytes(0)).share(0.3)).start().unwrap();
        let is_cut = |_| {
            let (mut near, mut far) = server.connect(proxy.addr());
            _ = near.write_all(b"?");
            let has_asked = far.read_exact(&mut [0]).and_then(|()| far.write_all(b"!"));
            has_asked.and_then(|()| near.read_exact(&mut [0])).is_err()
        };
        (0..100).map(is_cut).collect::<Vec<_>>()
    };
    let first = picked(1, Link::new());
    assert_share(first.iter().filter(|&&is_cut| is_cut).count(), 100, 0.3);
    assert_eq!(
        [picked(1, Link::new().up()), picked(1, Link::new().down())],
        [first.clone(), first.clone()]
    );
    assert_ne!(picked(2, Link::new()), first);
}

#[test]
fn a_share_of_clients_is_turned_away_and_counted() {
    let (proxy, _server) = start(Link::new().up().refuse(true).share(0.5));
    let clients: Vec<_> = (0..100).map(|_| TcpStream::connect(proxy.addr())).collect();
    let open = |network: &Network| network[network.find_as::<Tcp>("client").unwrap()].connections();
    let refused = eventually(|| {
        let refused = proxy.report().unwrap()["client"].dropped(DropReason::new("refused"));
        (refused + proxy.handle().inspect(open).wait().unwrap() as u64 == 100).then_some(refused)
    });
    assert_share(refused as usize, clients.len(), 0.5);
}

#[test]
fn commands_end_connections_and_a_drop_frees_the_port() {
    for (proxy, server) in with_and_without_a_link(Link::new()) {
        let (near, far) = server.connect(proxy.addr());
        proxy.close().unwrap();
        assert_eq!([rest_of(&near), rest_of(&far)], [CLOSED; 2]);
        let (near, far) = server.connect(proxy.addr());
        proxy.reset().unwrap();
        assert_eq!([rest_of(&near), rest_of(&far)], [RESET; 2]);

        let (near, _far) = server.connect(proxy.addr());
        drop(proxy);
        assert_eq!(rest_of(&near), RESET);
    }
}

#[tokio::test(start_paused = true)]
async fn it_works_inside_a_runtime_even_one_whose_clock_is_paused() {
    use tokio::io::AsyncReadExt;

    let (proxy, _server) = start(wirepace::live::Preset::LTE);
    let mut stream = tokio::net::TcpStream::connect(proxy.addr()).await.unwrap();
    proxy.set(Link::new().reset_after(ms(10))).unwrap();
    assert_eq!(
        stream.read(&mut [0]).await.unwrap_err().kind(),
        std::io::ErrorKind::ConnectionReset
    );
}
