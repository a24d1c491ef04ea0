//! What cannot be repeated either holds model time still, or is an error that names it.

use std::sync::{Arc, Mutex, mpsc as std_mpsc};
use std::thread;

use tokio::sync::{mpsc, oneshot};
use tokio::task::{spawn_blocking, yield_now};
use tokio::time::{sleep, timeout};

use super::*;

fn run_impatiently(program: impl Future<Output = Result> + 'static) -> Result {
    let mut sim = builder().stall_limit(millis(300)).build();
    sim.client("client", program);
    sim.run()
}

#[test]
fn blocking_tasks_take_no_model_time_and_end_in_their_order() -> Result {
    let mut sim = builder().stall_limit(millis(1_200_000)).build();
    sim.client("client", async {
        sleep(millis(5)).await;
        let order = Arc::new(Mutex::new(Vec::new()));
        let tasks = [20, 0, 10].map(|pause| {
            let order = order.clone();
            spawn_blocking(move || {
                thread::sleep(millis(pause));
                order.lock().unwrap().push((pause, sim::elapsed()));
            })
        });
        for task in tasks {
            timeout(millis(1), task).await??;
        }
        assert_eq!(*order.lock().unwrap(), [20, 0, 10].map(|pause| (pause, millis(5))));
        assert_eq!(sim::elapsed(), millis(5));
        Ok(())
    });
    sim.run()
}

#[test]
fn files_take_no_model_time() -> Result {
    run(async {
        let folder = tempfile::tempdir()?;
        tokio::fs::write(folder.path().join("log"), "entry").await?;
        assert_eq!(tokio::fs::read_to_string(folder.path().join("log")).await?, "entry");
        assert_eq!(sim::elapsed(), Duration::ZERO);
        Ok(())
    })
}

#[test]
fn a_blocking_task_that_talks_with_its_host_works_and_is_warned_of() -> Result {
    let mut sim = builder().build();
    sim.client("client", async {
        let (sender, mut receiver) = mpsc::channel(1);
        spawn_blocking(move || (0..5).try_for_each(|number| sender.blocking_send(number)));
        assert_eq!(
            [receiver.recv().await, receiver.recv().await, receiver.recv().await],
            [0, 1, 2].map(Some)
        );
        assert_eq!(sim::elapsed(), Duration::ZERO);
        while receiver.recv().await.is_some() {}
        Ok(())
    });
    sim.run()?;
    assert!(sim.report().warnings().iter().any(|warning| warning.contains("no fixed order")));
    Ok(())
}

#[test]
fn a_blocking_task_that_waits_for_model_time_is_an_error() {
    let outcome = run_impatiently(async {
        let (sender, receiver) = std_mpsc::channel();
        let task = spawn_blocking(move || receiver.recv());
        sleep(millis(1)).await;
        sender.send(())?;
        Ok(task.await??)
    });
    assert_fails(outcome, &["`client` failed at 0s", "spawn_blocking"]);
}

#[test]
fn tasks_that_never_wait_are_an_error_and_one_long_computation_is_none() -> Result {
    let spinning = async {
        tokio::spawn(async {
            loop {
                yield_now().await;
            }
        });
        sleep(millis(1)).await;
        Ok(())
    };
    assert_fails(run_impatiently(spinning), &["`client` failed at 0s", "kept running"]);
    run_impatiently(async {
        tokio::spawn(async { thread::sleep(millis(450)) }).await?;
        assert_eq!(sim::elapsed(), Duration::ZERO);
        Ok(())
    })
}

#[test]
fn endless_sending_is_an_error_before_it_fills_the_memory() {
    let outcome = run(async {
        let socket = UdpSocket::bind("0.0.0.0:0").await?;
        loop {
            socket.send_to(&[0; 65_000], "server:7").await?;
        }
    });
    assert_fails(outcome, &["`client`", "without waiting"]);
}

#[test]
fn a_wake_up_from_a_real_thread_is_an_error() {
    let (mut sim, (sender, receiver)) = (builder().build(), oneshot::channel());
    sim.client("client", async { Ok(timeout(millis(9000), receiver).await??) });
    // An event stands for the moment that chance would choose.
    sim.network()
        .at(wirepace::ms(3), move |_| thread::spawn(|| sender.send(()).unwrap()).join().unwrap());
    assert_fails(sim.run(), &["`client`", "a thread outside the simulation"]);
}

#[test]
fn real_sockets_and_tokios_own_clock_control_are_errors() {
    let real = async { Ok(tokio::net::UdpSocket::bind("127.0.0.1:0").await.map(drop)?) };
    assert_fails(run(real), &["`client`", "a real socket", "wirepace::sim::net"]);
    let advancing = async {
        if sim::is_exact() {
            tokio::time::pause();
        }
        tokio::time::advance(millis(5)).await;
        Ok(())
    };
    assert_fails(run_impatiently(advancing), &["`client`", "`advance`"]);
    let resuming = async {
        (if sim::is_exact() { tokio::time::resume } else { tokio::time::pause })();
        Ok(())
    };
    assert_fails(run(resuming), &["`client`", "`pause`"]);
}
