use std::cell::{Cell, RefCell};
use std::rc::Rc;

use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, interval, sleep};
use wirepace::Rng;

use super::*;

/// Three hosts have timers and packets come between ticks, so that every way of waking a host is taken.
#[test]
fn every_sleep_ends_on_the_first_millisecond_after_its_deadline() -> Result {
    let mut builder = Builder::new();
    builder.max_message_latency(millis(3)).simulation_duration(millis(1_000_000));
    let (mut sim, checked) = (with_server(&builder), Rc::new(Cell::new(0)));
    for host in 0..3 {
        let checked = checked.clone();
        let work = async move {
            let (mut rng, origin) = (Rng::new(host), Instant::now());
            for _ in 0..100 * (host + 1) {
                if rng.chance(0.5) {
                    ping("server").await.unwrap();
                }
                let delay = Duration::from_nanos(
                    1 + rng.below([2_000_000, 200_000_000][host as usize % 2]),
                );
                let due = (sim::elapsed() + delay).as_nanos().div_ceil(1_000_000);
                sleep(delay).await;
                assert_eq!([sim::elapsed(), origin.elapsed()], [millis(due as u64); 2]);
                checked.set(checked.get() + 1);
            }
        };
        sim.client(format!("h{host}"), async { Ok(tokio::task::spawn_local(work).await?) });
    }
    sim.run()?;
    assert_eq!(checked.get(), 600);
    Ok(())
}

#[test]
fn packets_arrive_to_the_nanosecond() -> Result {
    let mut sim = with_server(&builder());
    sim.client("client", async {
        let start = Instant::now();
        assert_eq!(ping("server").await, Some(Duration::from_nanos(2468)));
        assert_eq!(start.elapsed(), Duration::from_nanos(2468));
        Ok(())
    });
    sim.set_link_latency("client", "server", Duration::from_nanos(1234));
    sim.run()
}

#[test]
fn hosts_with_no_timers_soon_take_no_events() -> Result {
    let mut sim = builder().build();
    (0..20).for_each(|host| sim.host(format!("h{host}"), echo));
    sim.run_for(millis(3_600_000))?;
    assert!(sim.report().events() <= 20 * 40, "{}", sim.report().events());
    sim.client("client", async { ping("h7").await.map(drop).ok_or("no answer".into()) });
    sim.run_for(millis(21))?;
    assert!(!sim.is_host_running("client"));
    Ok(())
}

#[test]
#[cfg(not(tokio_unstable))]
fn the_only_host_with_timers_is_not_ticked() -> Result {
    let mut sim = with_server(builder().simulation_duration(Duration::MAX));
    sim.client("client", async {
        sleep(millis(1000 * 86_400_000)).await;
        assert_eq!(ping("server").await, Some(millis(20)));
        Ok(())
    });
    sim.run()?;
    assert_eq!(sim.elapsed(), millis(1000 * 86_400_000 + 20));
    assert!(sim.report().events() < 1000);
    Ok(())
}

#[test]
fn a_channel_between_hosts_wakes_futures_and_tasks_at_once() -> Result {
    let mut sim = builder().build();
    let ((to_main, mut at_main), (to_task, mut at_task)) = (mpsc::channel(1), mpsc::channel(1));
    sim.client("sender", async move {
        for delay in [7, 300, 1] {
            sleep(millis(delay)).await;
            to_task.send(sim::elapsed()).await?;
        }
        Ok(())
    });
    sim.client("relay", async move {
        let relay = tokio::spawn(async move {
            while let Some(time) = at_task.recv().await {
                to_main.send(time).await.unwrap();
            }
        });
        Ok(relay.await?)
    });
    sim.client("receiver", async move {
        for due in [7, 307, 308] {
            assert_eq!([at_main.recv().await.unwrap(), sim::elapsed()], [millis(due); 2]);
        }
        Ok(())
    });
    sim.run()
}

#[test]
fn the_test_can_wake_a_task_between_steps() -> Result {
    let (mut sim, (wake, woken)) =
        (builder().tick_duration(millis(40)).build(), oneshot::channel());
    sim.client("client", async {
        tokio::spawn(woken).await??;
        assert_eq!(sim::elapsed(), millis(80));
        Ok(())
    });
    assert!(!sim.step()? && !sim.step()?);
    wake.send(()).unwrap();
    assert!(sim.step()?);
    assert_eq!(sim.elapsed(), millis(120));
    Ok(())
}

#[test]
fn a_host_added_later_counts_its_own_time_and_shares_the_date() -> Result {
    let date = std::time::UNIX_EPOCH + millis(5000);
    let mut sim = with_server(builder().epoch(date));
    sim.run_for(millis(250))?;
    sim.client("client", async {
        ping("server").await.unwrap();
        let times = (sim::elapsed(), sim::sim_elapsed(), sim::since_epoch());
        assert_eq!(times, (millis(20), Some(millis(270)), Some(millis(5270))));
        Ok(())
    });
    assert!(!sim::in_simulation() && sim::sim_elapsed().is_none());
    sim.run()
}

#[test]
fn hosts_run_in_their_order_unless_the_seed_is_to_decide() -> Result {
    let order = |builder: &mut Builder| {
        let (mut sim, log) = (builder.build(), Rc::new(RefCell::new(Vec::new())));
        for host in 0..8 {
            let log = log.clone();
            sim.client(format!("h{host}"), async move {
                interval(millis(1)).tick().await;
                log.borrow_mut().push(host);
                Ok(())
            });
        }
        sim.run().map(|()| log.take())
    };
    assert_eq!(order(&mut builder())?, Vec::from_iter(0..8));
    let [one, again, other] =
        [1, 1, 2].map(|seed| order(builder().enable_random_order().rng_seed(seed)).unwrap());
    assert!(one == again && one != other);
    Ok(())
}

#[tokio::test]
async fn it_runs_inside_a_runtime_with_futures_that_are_not_send() -> Result {
    let (seen, name) = (Rc::new(Cell::new(None)), String::from("server"));
    let (mut sim, own) = (builder().build(), seen.clone());
    sim.host(&name, || {
        assert_eq!(name, "server");
        echo()
    });
    sim.client("client", async move {
        own.set(ping("server").await);
        Ok(())
    });
    sim.run()?;
    sim.bounce("server");
    sim.step()?;
    assert_eq!(seen.get(), Some(millis(20)));
    Ok(())
}

#[test]
#[cfg(target_os = "linux")]
fn a_thousand_hosts_hold_no_file_descriptors() -> Result {
    let mut sim = with_server(builder().udp_capacity(1000));
    for host in 0..1000 {
        sim.client(format!("h{host}"), async {
            ping("server").await.map(drop).ok_or("no answer".into())
        });
    }
    sim.run_for(millis(15))?;
    assert!(std::fs::read_dir("/proc/self/fd")?.count() < 200);
    sim.run()
}

#[test]
fn a_callback_wakes_a_spawned_task_at_its_own_time() -> Result {
    let (mut sim, (sender, receiver)) = (builder().build(), tokio::sync::oneshot::channel());
    sim.client("client", async {
        tokio::spawn(receiver).await??;
        assert_eq!(sim::elapsed(), millis(1003));
        Ok(())
    });
    sim.network().at(wirepace::ms(1003), move |_| sender.send(()).unwrap());
    sim.run()
}

#[test]
fn no_task_runs_after_its_program_has_returned() -> Result {
    run(async {
        let (_sender, receiver) = tokio::sync::oneshot::channel::<()>();
        tokio::spawn(async { receiver.await.unwrap() });
        tokio::time::sleep(millis(5)).await;
        Ok(())
    })
}

#[test]
fn a_timer_keeps_its_time_when_a_packet_comes_between_two_milliseconds() -> Result {
    let latency = Duration::from_micros(5600);
    let mut sim = Builder::new().min_message_latency(latency).max_message_latency(latency).build();
    sim.client("receiver", async move {
        let (socket, mut nap) =
            (UdpSocket::bind("0.0.0.0:7").await?, std::pin::pin!(sleep(millis(10))));
        tokio::select! {
            () = &mut nap => unreachable!(),
            _ = socket.readable() => assert_eq!(sim::elapsed(), latency),
        }
        nap.await;
        assert_eq!(sim::elapsed(), millis(10));
        Ok(())
    });
    sim.client("sender", async {
        Ok(UdpSocket::bind("0.0.0.0:0").await?.send_to(b"x", "receiver:7").await.map(drop)?)
    });
    sim.run()
}
