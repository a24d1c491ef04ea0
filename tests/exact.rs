//! tokio programs in the exact mode: the cases of `tests/sim`, and what only this mode does.

#![cfg(all(target_os = "linux", target_env = "gnu"))]
#![forbid(unsafe_code)]

#[path = "sim/cases/mod.rs"]
mod cases;

use std::collections::{BTreeSet, HashSet};
use std::sync::mpsc;
use std::thread;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use cases::seeds::chatter;
use cases::*;
use cpu_time::ThreadTime;
use tokio::time::sleep;
use wirepace::sim::{self, Builder, Result};

wirepace::sim::exact_time!();

#[test]
fn stds_clocks_follow_model_time() -> Result {
    let mut sim = with_server(builder().epoch(UNIX_EPOCH + millis(9000)));
    sim.client("client", async {
        let start = Instant::now();
        sleep(millis(3000)).await;
        ping("server").await;
        assert_eq!(
            (start.elapsed(), tokio::time::Instant::now().into_std()),
            (millis(3020), Instant::now())
        );
        assert_eq!(SystemTime::now(), UNIX_EPOCH + millis(12_020));
        Ok(())
    });
    sim.run()
}

#[test]
fn other_threads_other_clocks_and_the_test_see_the_real_functions() -> Result {
    let is_real = || SystemTime::now() > UNIX_EPOCH + millis(1_000_000);
    let mut sim = builder().epoch(UNIX_EPOCH).build();
    sim.client("client", async move {
        assert!(!is_real() && thread::spawn(is_real).join().unwrap());
        assert!(tokio::task::spawn_blocking(is_real).await?);
        let start = ThreadTime::now();
        assert!((0..1_000_000).any(|_| !start.elapsed().is_zero()));
        Ok(())
    });
    sim.network().at(wirepace::ms(0), move |_| assert!(is_real()));
    sim.run()?;
    assert!(is_real());
    Ok(())
}

#[test]
fn a_seed_gives_one_digest_over_a_hundred_runs_with_hash_maps_and_entropy() {
    let next = || async {
        let first = *HashSet::<usize>::from_iter(0..50).iter().next().unwrap();
        let mut random = [0];
        getrandom::fill(&mut random).unwrap();
        first * 20 + usize::from(random[0])
    };
    let digest = |seed| chatter(Builder::new().rng_seed(seed), next, |sim| sim.run()).unwrap();
    assert_eq!(BTreeSet::from_iter((0..100).map(|_| digest(5))).len(), 1);
}

#[test]
fn hash_order_differs_between_seeds() -> Result {
    let (sender, orders) = mpsc::channel();
    for seed in [1, 2] {
        let (mut sim, sender) = (builder().rng_seed(seed).build(), sender.clone());
        sim.client("client", async move {
            Ok(sender.send(Vec::from_iter(HashSet::<u8>::from_iter(0..50)))?)
        });
        sim.run()?;
    }
    assert_ne!(orders.recv()?, orders.recv()?);
    Ok(())
}

#[test]
fn idle_hosts_with_timers_are_not_ticked() -> Result {
    let mut sim = builder().build();
    for host in 0..10 {
        sim.host(format!("h{host}"), || async {
            loop {
                sleep(millis(60_000)).await;
            }
        });
    }
    sim.run_for(millis(600_000))?;
    assert!((90..500).contains(&sim.report().events()), "{}", sim.report().events());
    Ok(())
}

#[test]
fn a_wait_on_stds_clock_is_an_error_and_no_hang() -> Result {
    let timing_out = async {
        let (_sender, receiver) = mpsc::channel::<()>();
        assert!(receiver.recv_timeout(millis(20)).is_err());
        Ok(())
    };
    assert_fails(run(timing_out), &["`client`", "std's clock"]);
    run(async {
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || (thread::sleep(millis(20)), sender.send(())));
        Ok(receiver.recv_timeout(millis(60_000))?)
    })?;
    assert!(sim::is_exact());
    Ok(())
}

#[test]
fn a_socket_of_tokios_is_refused_before_it_reaches_the_real_network() -> Result {
    let server = std::net::TcpListener::bind("127.0.0.1:0")?;
    server.set_nonblocking(true)?;
    let address = server.local_addr()?;
    // A crate that retries must not hide the refusal.
    let plain = async move { Ok(_ = tokio::net::TcpStream::connect(address).await) };
    let as_hyper_does = async move {
        let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None)?;
        socket.set_nonblocking(true)?;
        Ok(_ = tokio::net::TcpSocket::from_std_stream(socket.into()).connect(address).await)
    };
    for outcome in [run(plain), run(as_hyper_does)] {
        assert_fails(outcome, &["`client`", "a real socket"]);
    }
    let by_name = async { Ok(tokio::net::lookup_host("server:7").await.map(drop)?) };
    assert_fails(run(by_name), &["`client`", "the real resolver", "server"]);
    assert_kind(server.accept(), std::io::ErrorKind::WouldBlock);

    run(async move { Ok(std::net::TcpStream::connect(address).map(drop)?) })
}
