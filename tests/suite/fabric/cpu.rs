use wirepace::*;

use crate::support::{Log, assert_mentions, assert_near};

/// When each job is done, in ms, given when it comes.
fn finishes(profile: Profile, host: Host, jobs: Vec<(u64, Job)>) -> Vec<u64> {
    let (mut net, log) = (Network::builder().profile(profile), Log::new());
    let host = net.add("host", host);
    let mut network = net.build().unwrap();
    for (index, (comes, job)) in jobs.into_iter().enumerate() {
        let write = log.writer();
        let job = job.on_done(move |report, ctx| {
            assert_eq!(ms(comes) + report.waited() + report.ran(), ctx.now());
            write((index, ctx.now().as_nanos() / 1_000_000));
        });
        network.at(ms(comes), move |network| network.compute(host, job));
    }
    network.run(Clock::fast(), None).unwrap();
    let mut done = log.take();
    done.sort();
    done.into_iter().map(|(_, time)| time).collect()
}

fn job(comes: u64, work: u64, priority: u32) -> (u64, Job) {
    (comes, Job::new(ms(work)).priority(priority))
}

#[test]
fn jobs_of_one_priority_take_free_cores_in_the_order_they_came() {
    let jobs = vec![job(0, 10, 1), job(0, 30, 1), job(1, 5, 1), job(2, 1, 1)];
    assert_eq!(
        finishes(Profile::Physical, Host::new().processor(Processor::new(2)), jobs),
        [10, 30, 15, 16]
    );
}

#[test]
fn a_job_gains_priority_with_age_but_not_in_mrnes() {
    // At 100 ms they have waited 90 and `100 - comes`; twice the priority is four times the wait.
    let order = |profile, comes| {
        finishes(profile, Host::new(), vec![job(0, 100, 1), job(10, 1, 1), job(comes, 1, 2)])
    };
    assert_eq!(order(Profile::Physical, 77), [100, 102, 101]);
    assert_eq!(order(Profile::Physical, 78), [100, 101, 102]);
    assert_eq!(order(Profile::Mrnes, 99), [100, 102, 101]);
}

#[test]
fn sliced_jobs_take_turns() {
    let jobs = [25, 10].map(|work| (0, Job::new(ms(work)).slice(ms(4))));
    assert_eq!(finishes(Profile::Physical, Host::new(), jobs.into()), [35, 22]);
}

#[test]
fn an_accelerator_has_cores_and_a_queue_of_its_own() {
    let host = || Host::new().accelerator("card", Processor::new(2));
    let on = |name| (0, Job::new(ms(3)).on_accelerator(name));
    let jobs = vec![job(0, 50, 1), on("card"), on("card"), on("card")];
    assert_eq!(finishes(Profile::Physical, host(), jobs), [50, 3, 3, 6]);

    let mut net = Network::builder();
    let host = net.add("host", host());
    let mut network = net.build().unwrap();
    network.compute(host, on("cart").1);
    assert_mentions(
        network.run(Clock::fast(), None).unwrap_err(),
        &["no accelerator named `cart`; did you mean `card`?"],
    );
}

/// The mean wait of 20,000 Poisson jobs of exponential length, in ms, and the events of the run.
fn mean_wait(processor: Processor, mean_gap: Time, mean_work: Time) -> (f64, u64) {
    let mut net = Network::builder();
    let host = net.add("host", Host::new().processor(processor));
    let (mut network, mut rng, mut left) = (net.build().unwrap(), Rng::new(1), 20_000);
    network.repeat(Time::ZERO, move |network| {
        let job = Job::new(rng.sample(&Distribution::exponential(mean_work)));
        network.compute(host, job.on_done(|done, ctx| ctx.measure("wait", done.waited())));
        left -= 1;
        (left > 0).then(|| rng.sample(&Distribution::exponential(mean_gap)))
    });
    let report = network.run(Clock::fast(), None).unwrap();
    (report.measure("wait").unwrap().summary().mean().as_secs_f64() * 1e3, report.events())
}

#[test]
fn two_cores_are_an_mm2_queue() {
    // Erlang C at half load is a third, and those that wait do so for one mean length.
    assert_near(mean_wait(Processor::new(2), ms(10), ms(10)).0, 10.0 / 3.0, 0.35);
}

#[test]
fn background_tasks_hold_cores_as_in_a_loss_system_and_cost_no_events() {
    // Erlang B for two erlangs on two cores is 0.4, and the first of two tasks ends in 5 ms.
    let (wait, events) = mean_wait(
        Processor::new(2).background(PacketRate::per_sec(200), ms(10)),
        secs(1000),
        ns(1),
    );
    assert_near(wait, 0.4 * 5.0, 0.12);
    assert!(events < 3 * 20_000);
}

#[test]
fn a_command_adds_cores_and_too_many_waiting_jobs_end_the_run() {
    let mut net = Network::builder().max_in_flight(3);
    let host = net.add("host", Host::new());
    net.command_at(ms(1), Command::set(host, "cores", 3));
    let mut network = net.build().unwrap();
    (0..3).for_each(|_| network.compute(host, Job::new(ms(10))));
    assert_eq!(network.run(Clock::fast(), None).unwrap().time(), ms(11));
    (0..4).for_each(|_| network.compute(host, Job::new(ms(10))));
    assert_mentions(
        network.run(Clock::fast(), None).unwrap_err(),
        &["`host` failed: over 3 jobs wait"],
    );
}
