//! Queues whose figures theory gives. The mean service time is 1 ms, and times are in ms.

use wirepace::prelude::*;
use wirepace::units::{Distribution, Histogram};

pub struct Case {
    pub model: &'static str,
    pub figure: &'static str,
    pub theory: f64,
    /// Describes the network, for so many packets.
    build: fn(&mut Builder, u64),
    read: fn(&Report) -> f64,
}

impl Case {
    /// The mean over so many seeds, and its standard error.
    pub fn measure(&self, seeds: u64, packets: u64) -> (f64, f64) {
        let run = |seed| {
            let mut net = Network::builder().seed(seed);
            (self.build)(&mut net, packets);
            (self.read)(&net.build().unwrap().run(Clock::fast(), None).unwrap())
        };
        let (values, count): (Vec<_>, _) = ((1..=seeds).map(run).collect(), seeds as f64);
        let mean = values.iter().sum::<f64>() / count;
        let variance =
            values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
        (mean, (variance / count).sqrt())
    }
}

/// Poisson arrivals at 0.8 per ms, through `queues`, of which the first is named `queue`.
fn line<const N: usize>(net: &mut Builder, traffic: Traffic, queues: [Restrict; N]) {
    let (mut queues, source) = (queues.into_iter(), Endpoint::new().traffic(traffic));
    let first = queues.next().unwrap();
    net.chain().node(source).named("queue", first).nodes(queues).named("sink", Endpoint::new());
}

fn poisson(packets: u64) -> Traffic {
    Traffic::poisson(us(1250)).count(packets)
}

fn exponential(mean: Time) -> Restrict {
    Restrict::service(Distribution::exponential(mean))
}

fn mm1(net: &mut Builder, packets: u64) {
    line(net, poisson(packets), [exponential(ms(1))]);
}

fn md1(net: &mut Builder, packets: u64) {
    line(net, poisson(packets), [Restrict::rate(Rate::mbit(8))]);
}

fn mm1k(net: &mut Builder, packets: u64) {
    line(net, poisson(packets), [exponential(ms(1)).queue_packets(4)]);
}

/// Sizes are even from 0 to 2,000 bytes, so the second moment of the service time is 4/3.
fn mg1(net: &mut Builder, packets: u64) {
    let sizes = Distribution::uniform(bytes(0), bytes(2000));
    line(net, poisson(packets).size(sizes), [Restrict::rate(Rate::mbit(8))]);
}

fn tandem(net: &mut Builder, packets: u64) {
    line(net, poisson(packets), [ms(1), us(500), us(800)].map(exponential));
}

/// 3.2 jobs per ms, on a host with four cores.
fn mmc(net: &mut Builder, jobs: u64) {
    let work = |_, ctx: &mut Context| {
        let job = Job::new(ctx.rng().sample(&Distribution::exponential(ms(1))));
        ctx.compute(job.on_done(|done, ctx| ctx.measure("wait", done.waited())));
    };
    let arrivals = Traffic::poisson(ns(312_500)).count(jobs).to("server");
    net.add("client", Host::new().traffic(arrivals));
    net.add("server", Host::new().processor(Processor::new(4)).on_receive(work));
    // So fast that it leaves the gaps as they are.
    net.link("client", "server", Interface::new(Rate::gbit(8000)));
}

fn millis(times: &Histogram) -> f64 {
    times.mean().as_secs_f64() * 1e3
}

fn latency(report: &Report) -> f64 {
    millis(report["sink"].latency().unwrap())
}

fn p99(report: &Report) -> f64 {
    report["sink"].latency().unwrap().quantile(0.99).as_secs_f64() * 1e3
}

fn queue(report: &Report) -> f64 {
    report["queue"].mean_queue().unwrap()
}

fn utilisation(report: &Report) -> f64 {
    report["queue"].utilisation().unwrap()
}

fn blocking(report: &Report) -> f64 {
    report.dropped() as f64 / report.created() as f64
}

/// The mean number in the system, over the throughput times the mean time there.
fn little(report: &Report) -> f64 {
    let per_milli = report.delivered() as f64 / report.time().as_secs_f64() / 1e3;
    (queue(report) + utilisation(report)) / (per_milli * latency(report))
}

fn wait_for_a_core(report: &Report) -> f64 {
    millis(report.measure("wait").unwrap().summary())
}

pub fn all() -> Vec<Case> {
    let load: f64 = 0.8;
    // Pollaczek and Khinchine's mean time in the system, by the second moment of the service time.
    let in_system = |moment: f64| 1.0 + load * moment / (2.0 * (1.0 - load));
    let erlang_b =
        (1..=4).fold(1.0, |chance, servers| 3.2 * chance / (f64::from(servers) + 3.2 * chance));
    let erlang_c = erlang_b / (1.0 - load * (1.0 - erlang_b));
    let case = |model, figure, theory, build, read| Case { model, figure, theory, build, read };
    vec![
        case("M/M/1", "Mean time in the system", 1.0 / (1.0 - load), mm1, latency),
        case("M/M/1", "Its p99", 100_f64.ln() / (1.0 - load), mm1, p99),
        case("M/M/1", "Mean queue", load * load / (1.0 - load), mm1, queue),
        case("M/M/1", "Utilisation", load, mm1, utilisation),
        case("M/D/1", "Mean time in the system", in_system(1.0), md1, latency),
        case(
            "M/M/1/5",
            "Blocking",
            (1.0 - load) * load.powi(5) / (1.0 - load.powi(6)),
            mm1k,
            blocking,
        ),
        case("M/M/1/5", "Little's law: L / λW", 1.0, mm1k, little),
        case("M/G/1, even sizes", "Mean time in the system", in_system(4.0 / 3.0), mg1, latency),
        case("M/M/4, a host's cores", "Mean wait", erlang_c / (4.0 - 3.2), mmc, wait_for_a_core),
        case(
            "Three M/M/1 in a row",
            "Mean time through",
            [1.0, 2.0, 1.25].map(|mu| 1.0 / (mu - load)).iter().sum(),
            tandem,
            latency,
        ),
    ]
}
