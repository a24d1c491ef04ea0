//! What a peer sent before it closed or reset arrives first.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::thread;

use wirepace::live::{Link, Proxy};
use wirepace::*;

use super::faults::with_and_without_a_link;
use super::{rest_of, start};
use crate::support::eventually;
use crate::tcp::{abort, noise};

/// Waits until the proxy has taken so much from the real peers of this bridge.
fn wait_until_taken(proxy: &Proxy, bridge: &'static str, length: usize) {
    let taken = move |network: &Network| network[network.find_as::<Tcp>(bridge).unwrap()].taken();
    eventually(|| {
        (proxy.handle().inspect(taken).wait().unwrap() == bytes(length as u64)).then_some(())
    });
}

/// Has a server reply and close while the upload is unread, which resets. Returns what the client then reads.
pub fn refuse_an_upload((mut client, mut server): (TcpStream, TcpStream)) -> Vec<u8> {
    thread::scope(|scope| {
        scope.spawn(move || {
            server.read_exact(&mut [0; 10]).and_then(|()| server.write_all(&noise(8000))).unwrap()
        });
        _ = client.write_all(&vec![0; 3_000_000]);
        rest_of(&client).0
    })
}

#[test]
fn a_reply_to_an_upload_that_is_not_read_arrives_every_time() {
    for (proxy, server) in with_and_without_a_link(Link::new()) {
        for _ in 0..40 {
            assert!(refuse_an_upload(server.connect(proxy.addr())) == noise(8000));
        }
    }
}

#[cfg(any(target_os = "linux", target_os = "macos"))]
#[test]
fn a_reset_waits_for_a_lossy_link_and_for_a_reader_that_starts_late() {
    // More than a socket's buffers hold while nothing is read.
    const LENGTH: usize = 6_000_000;
    for is_from_client in [true, false] {
        let (proxy, server) = start(Link::new().delay(us(200)).loss(0.005));
        let (near, far) = server.connect(proxy.addr());
        let (mut sender, receiver, bridge) =
            if is_from_client { (near, far, "client") } else { (far, near, "server") };
        let sent = vec![7; LENGTH];
        sender.write_all(&sent).unwrap();
        wait_until_taken(&proxy, bridge, LENGTH);
        abort(sender);
        super::congestion::wait_until_all_is_forgotten(&proxy);
        let (received, end) = rest_of(&receiver);
        assert_eq!((received.len(), end), (LENGTH, Some(ErrorKind::ConnectionReset)));
    }
}

#[cfg(any(target_os = "linux", target_os = "macos"))]
#[test]
fn a_close_by_command_follows_all_that_the_proxy_has_read() {
    for (proxy, server) in with_and_without_a_link(Link::new()) {
        let (near, mut far) = server.connect(proxy.addr());
        far.write_all(&vec![7; 6_000_000]).unwrap();
        wait_until_taken(&proxy, "server", 6_000_000);
        proxy.handle().apply(Command::set("server", "close", true)).wait().unwrap();
        // The closed end answers this with a reset.
        (&near).write_all(b"more").unwrap();
        super::congestion::wait_until_all_is_forgotten(&proxy);
        assert_eq!(rest_of(&near).0.len(), 6_000_000);
    }
}

#[test]
fn a_client_that_has_half_closed_gets_a_whole_reply_and_a_clean_end() {
    for (proxy, server) in with_and_without_a_link(Link::new()) {
        let (near, mut far) = server.connect(proxy.addr());
        near.shutdown(Shutdown::Write).unwrap();
        assert_eq!(rest_of(&far), super::CLOSED);
        far.write_all(&noise(500_000)).unwrap();
        drop(far);
        super::congestion::wait_until_all_is_forgotten(&proxy);
        assert!(rest_of(&near) == (noise(500_000), None));
    }
}

#[test]
fn a_proxy_that_is_dropped_right_after_a_close_resets_no_connection() {
    for (proxy, server) in with_and_without_a_link(Link::new()) {
        let pairs = Vec::from_iter((0..32).map(|_| server.connect(proxy.addr())));
        pairs.iter().for_each(|(near, far)| _ = super::pass(near, far, b"open"));
        proxy.close().unwrap();
        drop(proxy);
        assert!(
            pairs.iter().all(|(near, far)| [rest_of(near), rest_of(far)] == [super::CLOSED; 2])
        );
    }
}

#[test]
fn a_reset_that_the_link_loses_is_sent_again() {
    for is_clients in [true, false] {
        let (proxy, server) = start(Link::new().delay(ms(1)));
        let (near, far) = server.connect(proxy.addr());
        let (leaving, staying) = if is_clients { (near, far) } else { (far, near) };
        proxy.set(Link::new().loss(1.0)).unwrap();
        abort(leaving);
        eventually(|| (proxy.report().unwrap().dropped() >= 2).then_some(()));
        proxy.set(Link::new().loss(0.0)).unwrap();
        assert_eq!(rest_of(&staying), super::RESET);
        super::congestion::wait_until_all_is_forgotten(&proxy);
    }
}
