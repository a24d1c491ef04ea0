//! Paced runs. These assert only what a slow machine cannot make false; the rest is benchmarked.

use std::thread::sleep;
use std::time::{Duration, Instant};

use wirepace::*;

use crate::support::{Log, assert_mentions, eventually, line, times};

#[test]
fn no_event_runs_early_at_any_speed() {
    for speed in [0.25, 1.0, 40.0] {
        let (mut network, log) = (Network::builder().build().unwrap(), Log::new());
        let (write, period) = (log.writer(), Time::from_secs_f64(0.0007 * speed));
        network.every(period, move |network| write((network.now(), Instant::now())));
        let start = Instant::now();
        let patient = Clock::paced_at(speed).tolerance(secs(60));
        let report = network.run(patient, period * 100 + ns(1)).unwrap();
        assert!(report.run().kept_time());

        assert_eq!(report.run().lateness().unwrap().count(), 100);
        for (model, wall) in log.take() {
            assert!((wall - start).as_secs_f64() >= model.as_secs_f64() / speed);
        }
    }
}

#[test]
fn a_paced_run_lasts_until_its_end_time() {
    let start = Instant::now();
    let report = Network::builder().build().unwrap().run(Clock::paced(), ms(80)).unwrap();
    assert!(start.elapsed() >= Duration::from_millis(80));
    assert_eq!(report.time(), ms(80));
}

/// Packets every millisecond over a 5 ms wire, and a callback that blocks for 150 ms.
fn stalled() -> Network {
    let mut network =
        line(Traffic::every(ms(1)).count(100), Channel::new().delay(ms(5))).0.build().unwrap();
    network.at(ms(10), |_| sleep(Duration::from_millis(150)));
    network
}

#[test]
fn catching_up_reports_lateness_apart_from_the_model() {
    let report = stalled().run(Clock::paced(), None).unwrap();
    assert_eq!(report["sink"].latency().unwrap().max(), ms(5));
    assert!(report.run().lateness().unwrap().max() >= ms(149));
    assert!(!report.run().kept_time());
    assert_eq!(report.run().slipped(), Time::ZERO);
    assert_mentions(report, &["DID NOT KEEP TIME"]);
}

#[test]
fn slipping_gives_up_the_lost_time() {
    let report = stalled().run(Clock::paced().when_behind(WhenBehind::Slip), None).unwrap();
    assert!(report.run().slipped() >= ms(149) && !report.run().kept_time());
    assert!(report.run().wall() >= report.time() + report.run().slipped());
    assert_eq!(report["sink"].latency().unwrap().max(), ms(5));
}

#[test]
fn failing_ends_the_run_which_can_then_go_on() {
    let mut network = stalled();
    let strict = Clock::paced().when_behind(WhenBehind::Fail).tolerance(ms(100));
    let error = network.run(strict, None).unwrap_err();
    assert!(matches!(error, RunError::FellBehind { late, .. } if late > ms(100)), "{error}");
    assert_eq!(network.run(Clock::fast(), None).unwrap().delivered(), 100);
}

#[test]
fn events_that_are_timed_as_a_group_are_all_counted_and_none_too_kindly() {
    let mut network = Network::builder().build().unwrap();
    for index in 0..10_000 {
        network.at(ms(1), move |_| {
            if index == 8999 {
                sleep(Duration::from_millis(150));
            }
        });
    }
    let report = network.run(Clock::paced().spin(Time::MAX), None).unwrap();
    let lateness = report.run().lateness().unwrap();
    assert_eq!(lateness.count(), 10_000);
    assert!(lateness.quantile(0.90005) >= ms(149));
}

#[test]
fn a_senseless_speed_is_refused() {
    for speed in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        let outcome = Network::builder().build().unwrap().run(Clock::paced_at(speed), None);
        assert!(matches!(outcome, Err(RunError::BadSpeed(_))));
    }
}

#[test]
fn extreme_speeds_neither_panic_nor_hang() {
    let network = || line(Traffic::every(secs(1)).count(3), Gather::new()).0.build().unwrap();
    assert_eq!(network().run(Clock::paced_at(1e300), None).unwrap().delivered(), 3);
    let crawling = network().spawn(Clock::paced_at(1e-300), None);
    eventually(|| crawling.handle().report().wait().ok().filter(|report| report.delivered() == 1));
    assert_eq!(crawling.stop().unwrap().delivered(), 1);
}

#[test]
fn an_input_enters_at_the_time_it_came_even_when_the_run_is_behind() {
    let (net, arrivals) = line(Traffic::burst(0), Channel::new().delay(ms(5)));
    let mut network = net.build().unwrap();
    let handle = network.handle();
    network.at(ms(1), move |_| {
        for _ in 0..2 {
            sleep(Duration::from_millis(30));
            handle.send("source", Packet::new(bytes(1))).unwrap();
        }
    });
    let report = network.run(Clock::paced(), None).unwrap();
    let [first, second] = times(&arrivals.take())[..] else { panic!("{report}") };
    assert!(first >= ms(36) && second >= first + ms(30));
    assert_eq!(report["sink"].latency().unwrap().max(), ms(5));
}

#[test]
fn a_full_inbox_counts_as_overload_and_not_as_modelled_loss() {
    let mut network = line(Traffic::burst(0), Gather::new()).0.build().unwrap();
    let handle = network.handle();
    let sends = (0..70_000).map(|_| handle.send("source", Packet::new(bytes(1))));
    let refused = sends.filter(|outcome| *outcome == Err(HandleError::Full)).count() as u64;
    let report = network.run(Clock::fast(), None).unwrap();

    assert!(refused > 0 && !report.run().kept_time());
    assert_eq!((report.delivered(), report.dropped()), (70_000 - refused, 0));
    assert_eq!(
        report.run().drops().collect::<Vec<_>>(),
        [("source", DropReason::OVERLOAD, refused)]
    );
}

#[test]
fn a_pause_holds_model_time_and_leaves_nothing_to_catch_up() {
    let network = line(Traffic::every(ms(1)), Gather::new()).0.build().unwrap();
    let running = network.spawn(Clock::paced(), Time::MAX);
    let (handle, now) =
        (running.handle(), || running.handle().inspect(Network::now).wait().unwrap());
    handle.pause().unwrap();
    let paused_at = now();
    // The time that it must not catch up.
    sleep(Duration::from_millis(200));
    assert_eq!(now(), paused_at);

    let resumed = Instant::now();
    handle.resume().unwrap();
    let later = eventually(|| Some(now()).filter(|&now| now > paused_at));
    assert!(later - paused_at <= resumed.elapsed().into());
}

#[test]
fn a_run_that_is_hopelessly_behind_still_answers() {
    let (net, _) = line(Traffic::every(ns(1)), Scatter::with(|_, _| None));
    let running = net.build().unwrap().spawn(Clock::paced(), None);
    eventually(|| running.handle().report().wait().ok().filter(|report| !report.run().kept_time()));
    running.handle().apply(Command::down("node")).wait_timeout(crate::support::PATIENCE).unwrap();
    assert_eq!(running.stop().unwrap().steering().len(), 1);
}
