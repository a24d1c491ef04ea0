use std::cell::Cell;
use std::future::pending;
use std::sync::{Arc, Mutex};

use tokio::io::AsyncReadExt;
use tokio::time::{sleep, timeout};
use wirepace::sim::net::TcpStream;
use wirepace::{Command, DropReason};

use super::*;

#[test]
fn a_crash_drops_every_task_at_once_and_a_bounce_starts_anew() -> Result {
    let (held, starts) = (Arc::new(()), Cell::new(0));
    let mut sim = builder().build();
    sim.host("server", || {
        starts.set(starts.get() + 1);
        let held = held.clone();
        async move {
            tokio::spawn(async move { (pending::<()>().await, held) });
            pending().await
        }
    });
    sim.step()?;
    assert_eq!((Arc::strong_count(&held), sim.is_host_running("server")), (2, true));
    sim.crash("server");
    assert_eq!((Arc::strong_count(&held), sim.is_host_running("server")), (1, false));
    sim.step()?;
    sim.bounce("server");
    sim.step()?;
    assert_eq!((Arc::strong_count(&held), starts.get()), (2, 2));
    drop(sim);
    assert_eq!(Arc::strong_count(&held), 1);
    Ok(())
}

#[test]
fn a_crash_closes_sockets_unless_the_node_is_down() -> Result {
    let mut sim = with_server(&builder());
    sim.client("client", async {
        let mut stream = TcpStream::connect("server:7").await?;
        sleep(millis(50)).await;
        sim::apply(Command::crash("server"));
        assert_eq!(stream.read(&mut [0]).await?, 0);
        assert_kind(TcpStream::connect("server:7").await, ErrorKind::ConnectionRefused);
        assert_eq!(ping("server").await, None);

        sim::apply(Command::restart("server"));
        let mut stream = TcpStream::connect("server:7").await?;
        sleep(millis(50)).await;
        sim::apply(Command::down("server"));
        sim::apply(Command::crash("server"));
        assert!(timeout(millis(2000), stream.read(&mut [0])).await.is_err());
        Ok(())
    });
    sim.run()?;
    assert_eq!(sim.report()["server"].dropped(DropReason::CRASHED), 1);
    Ok(())
}

#[test]
fn a_socket_that_outlives_its_program_does_not_keep_its_port() -> Result {
    let kept = Arc::new(Mutex::new(Vec::new()));
    let mut sim = builder().build();
    sim.host("server", || {
        let kept = kept.clone();
        async move {
            let sockets =
                (UdpSocket::bind("0.0.0.0:7").await?, TcpListener::bind("0.0.0.0:7").await?);
            kept.lock().unwrap().push(sockets);
            pending().await
        }
    });
    sim.step()?;
    sim.bounce("server");
    sim.step()?;
    drop(kept.lock().unwrap().remove(0));
    sim.client("client", async { Ok(TcpStream::connect("server:7").await.map(drop)?) });
    sim.run()
}

#[test]
fn a_partition_loses_datagrams_and_delays_a_stream() -> Result {
    run(async {
        let mut stream = TcpStream::connect("server:7").await?;
        sim::partition_oneway("server", "client");
        stream.write_u8(5).await?;
        assert_eq!(ping("server").await, None);
        sim::repair_oneway("client", "server");
        assert_eq!(ping("server").await, None);
        sim::repair("client", "server");
        assert_eq!((ping("server").await, stream.read_u8().await?), (Some(millis(20)), 5));
        Ok(())
    })
}

#[test]
fn a_hold_keeps_what_is_in_flight_until_its_release() -> Result {
    run(async {
        let socket = UdpSocket::bind("0.0.0.0:0").await?;
        socket.send_to(b"x", "server:7").await?;
        sleep(millis(5)).await;
        sim::hold(sim::lookup("server"), "client");
        sleep(millis(495)).await;
        sim::release("client", "server");
        socket.recv(&mut [0]).await?;
        assert_eq!(sim::elapsed(), millis(510));
        Ok(())
    })
}

#[test]
fn sides_may_be_lists_and_patterns_that_overlap() -> Result {
    let mut sim = builder().build();
    ["n1", "n2", "other"].into_iter().for_each(|host| sim.host(host, echo));
    sim.client("n3", async {
        let reachable = async || {
            [ping("n1").await, ping("n2").await, ping("other").await].map(|time| time.is_some())
        };
        let nodes = || regex::Regex::new("^n").unwrap();
        sim::partition(nodes(), nodes());
        assert_eq!(reachable().await, [false, false, true]);
        sim::repair("n3", ["n2", "other"]);
        assert_eq!(reachable().await, [false, true, true]);
        assert_eq!(sim::lookup_many(nodes()).len(), 3);
        Ok(())
    });
    sim.run()
}

#[test]
fn one_way_of_the_mesh_can_be_slower_or_lossy() -> Result {
    let mut sim = with_server(&builder());
    ["far", "lossy"].into_iter().for_each(|host| sim.host(host, echo));
    sim.client("client", async {
        let times = [ping("server").await, ping("far").await, ping("lossy").await];
        assert_eq!(times, [Some(millis(20)), Some(millis(600)), None]);
        Ok(())
    });
    sim.set_link_latency("far", "client", millis(300));
    sim.set_link_fail_rate("client", "lossy", 1.0);
    sim.run()
}

#[test]
fn a_crash_closes_sockets_that_are_kept_in_shared_state() -> Result {
    let kept = std::rc::Rc::new(Cell::new(None));
    let mut sim = builder().build();
    sim.host("server", || {
        let kept = kept.clone();
        async move {
            let listener = TcpListener::bind("0.0.0.0:7").await?;
            kept.set(Some((listener.accept().await?, listener)));
            pending().await
        }
    });
    sim.client("client", async {
        let mut stream = TcpStream::connect("server:7").await?;
        sleep(millis(50)).await;
        sim::apply(Command::crash("server"));
        assert_eq!(stream.read(&mut [0]).await?, 0);
        assert_kind(TcpStream::connect("server:7").await, ErrorKind::ConnectionRefused);
        Ok(())
    });
    sim.run()
}

#[test]
fn a_machine_that_loses_power_forgets_what_it_had_yet_to_send() -> Result {
    let mut sim = builder().build();
    sim.host("server", || async {
        let (mut stream, _) = TcpListener::bind("0.0.0.0:7").await?.accept().await?;
        sim::apply(Command::down("server"));
        stream.write_all(b"commit").await?;
        sim::apply(Command::crash("server"));
        pending().await
    });
    sim.client("client", async {
        let mut stream = TcpStream::connect("server:7").await?;
        sleep(millis(100)).await;
        sim::apply(Command::up("server"));
        assert!(timeout(millis(3000), stream.read(&mut [0])).await.is_err());
        stream.write_all(b"?").await?;
        assert_kind(stream.read(&mut [0]).await, ErrorKind::ConnectionReset);
        Ok(())
    });
    sim.run()
}

/// Says goodbye on both its sockets as it is dropped, and notes whether that was a crash.
struct Polite(UdpSocket, TcpStream, Arc<Mutex<Vec<bool>>>);

impl Drop for Polite {
    fn drop(&mut self) {
        self.0.try_send_to(b"bye", "watcher:7").unwrap();
        self.1.try_write(b"bye").unwrap();
        self.2.lock().unwrap().push(sim::is_crashing());
    }
}

#[test]
fn what_a_destructor_sends_arrives_unless_its_program_is_being_crashed() -> Result {
    for fault in [None, Some(Command::crash("node")), Some(Command::restart("node"))] {
        let (drops, is_crash) = (Arc::new(Mutex::new(Vec::new())), fault.is_some());
        let mut sim = builder().build();
        sim.host("node", || {
            let drops = drops.clone();
            async move {
                let (socket, stream) =
                    (UdpSocket::bind("0.0.0.0:0").await?, TcpStream::connect("watcher:7").await?);
                let polite = Polite(socket, stream, drops);
                tokio::spawn(async move { (pending::<()>().await, polite) });
                sleep(millis(900)).await;
                assert!(!sim::is_crashing());
                Ok(())
            }
        });
        sim.client("watcher", async move {
            let (socket, listener) =
                (UdpSocket::bind("0.0.0.0:7").await?, TcpListener::bind("0.0.0.0:7").await?);
            let (mut stream, mut said) = (listener.accept().await?.0, String::new());
            fault.into_iter().for_each(sim::apply);
            stream.read_to_string(&mut said).await?;
            let has_heard = timeout(millis(100), socket.readable()).await.is_ok();
            assert_eq!((&*said, has_heard), if is_crash { ("", false) } else { ("bye", true) });
            Ok(())
        });
        sim.run()?;
        assert_eq!(*drops.lock().unwrap(), [is_crash]);
    }
    assert!(!sim::is_crashing());
    Ok(())
}

#[test]
fn a_socket_that_outlives_a_crash_sends_nothing() -> Result {
    let kept = std::rc::Rc::new(Cell::new(None::<UdpSocket>));
    let mut sim = with_server(&builder());
    sim.host("node", || {
        let kept = kept.clone();
        async move {
            if let Some(old) = kept.replace(Some(UdpSocket::bind("0.0.0.0:0").await?)) {
                old.send_to(b"from the dead", "server:7").await?;
            }
            pending().await
        }
    });
    sim.step()?;
    sim.bounce("node");
    sim.run_for(millis(100))?;
    assert_eq!(sim.report().created(), 0);
    Ok(())
}
