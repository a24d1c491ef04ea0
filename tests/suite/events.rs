use wirepace::*;

use crate::support::{Log, assert_mentions, line};

fn empty() -> Network {
    Network::builder().build().unwrap()
}

#[test]
fn events_run_at_a_time_after_a_delay_periodically_and_repeating() {
    let (mut network, log) = (empty(), Log::new());
    let note = |what: &'static str| {
        let write = log.writer();
        move |network: &mut Network| write((network.now().as_nanos(), what))
    };
    network.at(ns(25), note("at"));
    let later = note("after");
    network.at(ns(10), |network| _ = network.after(ns(5), later));
    network.every(ns(20), note("every"));
    let (repeat, mut delays) = (note("repeat"), [ns(2), ns(4)].into_iter());
    network.repeat(ns(1), move |network| {
        repeat(network);
        delays.next()
    });
    network.run(Clock::fast(), ns(45)).unwrap();

    let expected = [
        (1, "repeat"),
        (3, "repeat"),
        (7, "repeat"),
        (15, "after"),
        (20, "every"),
        (25, "at"),
        (40, "every"),
    ];
    assert_eq!(log.take(), expected);
}

#[test]
fn a_cancelled_event_neither_runs_nor_moves_the_clock() {
    let mut network = empty();
    let done = network.at(ms(1), |_| {});
    let far = network.at(secs(3600), |_| panic!("it was cancelled"));
    assert!(network.cancel(far));
    assert!(!network.cancel(far));

    // Paced, so that waiting for the cancelled event would hang.
    let report = network.run(Clock::paced(), None).unwrap();
    assert_eq!((report.time(), report.events()), (ms(1), 1));
    network.at(ms(2), |_| {});
    assert!(!network.cancel(done), "a spent id must not cancel the event that took its place");
    assert_eq!((network.step(), network.now()), (Ok(Step::Ran), ms(2)));
}

#[test]
fn a_periodic_event_can_cancel_itself() {
    let (mut network, own_id) = (empty(), std::sync::Arc::new(std::sync::OnceLock::new()));
    let id = own_id.clone();
    let periodic = network.every(ms(1), move |network| {
        if network.now() == ms(3) {
            assert!(network.cancel(*id.get().unwrap()));
        }
    });
    own_id.set(periodic).unwrap();
    network.at(ms(9), |_| {});
    assert_eq!(network.run(Clock::fast(), None).unwrap().events(), 4);
}

#[test]
fn cancelled_events_are_freed_before_their_time_and_the_rest_keep_their_order() {
    let (mut network, log, held) = (empty(), Log::new(), std::sync::Arc::new(()));
    for index in 0..20_000 {
        let (write, held) = (log.writer(), held.clone());
        let event = network.at(secs(index / 5000), move |_| write((index, held)));
        if index % 100 != 0 {
            network.cancel(event);
        }
    }
    assert!(std::sync::Arc::strong_count(&held) < 2000);
    network.run(Clock::fast(), None).unwrap();
    assert!(log.take().into_iter().map(|(index, _)| index).eq((0..20_000).step_by(100)));
}

#[test]
fn hooks_come_before_and_after_each_event() {
    let (net, _) = line(Traffic::burst(1), Channel::new().delay(ms(1)));
    let (mut network, log) = (net.build().unwrap(), Log::new());
    let (before, during, after) = (log.writer(), log.writer(), log.writer());
    let closure = network.at(ms(2), move |_| during("closure".to_owned()));
    network.before_event(move |e| before(format!("before {} {:?}", e.time, e.node)));
    network.after_event(move |e| after(format!("after {}", e.id == Some(closure))));
    network.run(Clock::fast(), None).unwrap();

    let expected = [
        r#"before 0s Some("source")"#,
        "after false",
        r#"before 1ms Some("node")"#,
        "after false",
        "before 2ms None",
        "closure",
        "after true",
    ];
    assert_eq!(log.take(), expected);
}

#[test]
fn a_run_includes_its_end_time_and_can_stop_and_resume() {
    let mut network = empty();
    network.every(secs(1), |_| {});
    network.at(ms(4500), Network::stop);
    let mut run =
        |until| network.run(Clock::fast(), until).map(|r| (r.time(), r.events())).unwrap();
    assert_eq!(run(secs(2)), (secs(2), 2));
    assert_eq!(run(secs(1)), (secs(2), 2), "the clock never goes back");
    assert_eq!(run(ms(3500)), (ms(3500), 3));
    assert_eq!(run(secs(9)), (ms(4500), 5));
    assert_eq!(run(secs(9)), (secs(9), 10));
}

#[test]
fn a_stepped_clock_runs_only_what_it_is_asked_to() {
    let mut network = empty();
    network.every(secs(1), |_| {});
    let running = network.spawn(Clock::stepped(), secs(100));
    let handle = running.handle();
    assert_eq!(handle.report().wait().unwrap().events(), 0);
    assert_eq!(handle.step(3).wait(), Ok(secs(3)));
    assert_eq!(handle.report().wait().unwrap().events(), 3);
    handle.resume().unwrap();
    assert_eq!(running.wait().unwrap().events(), 100);
    assert_eq!(handle.step(1).wait(), Err(HandleError::Closed));
}

#[test]
fn stepping_heeds_stops_and_the_inbox() {
    let mut network = line(Traffic::burst(0), Gather::new()).0.build().unwrap();
    network.at(ms(1), Network::stop);
    network.at(ms(2), |_| {});
    assert_eq!(network.step(), Ok(Step::Stopped));
    network.handle().send("source", Packet::new(bytes(1))).unwrap();
    network.handle().stop();
    assert_eq!(
        (network.step(), network.now(), network.report().delivered()),
        (Ok(Step::Stopped), ms(1), 1)
    );
    assert_eq!([network.step(), network.step()], [Ok(Step::Ran), Ok(Step::Idle)]);
}

#[test]
fn a_stop_ends_any_number_of_steps() {
    let mut network = empty();
    network.every(secs(1), |_| {});
    let running = network.spawn(Clock::stepped(), None);
    let replies = [(); 3].map(|()| running.handle().step(u64::MAX));
    let time = running.stop().unwrap().time();
    assert!(replies.into_iter().all(|reply| reply.wait() == Ok(time)));
}

#[test]
fn a_run_cannot_start_inside_an_event() {
    let mut network = empty();
    network.at(ms(1), |network| assert_eq!(network.step(), Err(RunError::InsideEvent)));
    assert_eq!(network.run(Clock::fast(), None).unwrap().events(), 1);
}

#[test]
fn an_event_beyond_the_clocks_range_is_an_error() {
    let mut network = empty();
    network.every(secs(400 * 365 * 86_400), |_| {});
    assert_mentions(network.run(Clock::fast(), None).unwrap_err(), &["584 years"]);
    assert_eq!(network.events(), 1);
}

#[test]
fn a_closure_that_repeats_with_no_delay_is_an_error() {
    let mut network = empty();
    network.every(Time::ZERO, |_| {});
    assert_mentions(network.run(Clock::fast(), secs(1)).unwrap_err(), &["closure keeps repeating"]);
}
