use wirepace::*;

use crate::support::{assert_mentions, assert_near, assert_share, ids, line, run, through, times};

const COUNT: usize = 40_000;

fn netem(options: &str) -> Channel {
    Channel::new().netem(options.parse().unwrap())
}

fn steady(options: &str) -> Vec<(Time, Packet)> {
    through(Traffic::every(ms(1)).count(COUNT as u64), netem(options))
}

/// In ms, sorted.
fn delays(options: &str) -> Vec<f64> {
    let mut delays: Vec<_> =
        steady(options).iter().map(|(time, p)| (*time - p.sent()).as_secs_f64() * 1e3).collect();
    delays.sort_by(f64::total_cmp);
    delays
}

#[test]
fn jitter_follows_tcs_tables() {
    // The 10%, 50% and 90% points of each, as multiples of the jitter.
    let tables = [
        ("", [-0.8, 0.0, 0.8]),
        ("distribution normal", [-1.282, 0.0, 1.282]),
        ("distribution pareto", [-0.619, -0.32, 0.869]),
        ("dist paretonormal", [-0.785, -0.24, 0.972]),
    ];
    for (table, points) in tables {
        let delays = delays(&format!("delay 50ms 10000us {table}"));
        for (tenths, point) in [1, 5, 9].into_iter().zip(points) {
            assert_near(delays[COUNT * tenths / 10], 50.0 + 10.0 * point, 0.4);
        }
        assert!(delays[0] >= 10.0 && delays[COUNT - 1] <= 90.0);
    }
}

#[test]
fn jitter_reorders_unless_there_is_a_rate() {
    assert!(!ids(&steady("delay 5ms 4ms")).is_sorted());
    assert!(ids(&steady("delay 5ms 4ms rate 1gbit")).is_sorted());
}

#[test]
fn a_rate_is_in_tcs_units_and_counts_overheads() {
    let second = |options| times(&through(Traffic::burst(2), netem(options)))[1];
    assert_eq!(second("delay 10ms rate 8mbit"), ms(12));
    assert_eq!(
        [second("rate 1MBps"), second("rate 8000000"), second("rate 0")],
        [ms(2), ms(2), ms(0)]
    );
    assert_eq!(second("rate 1000kibit"), us(15_625));
    assert_eq!(second("rate 8mbit -200"), us(1600));
    // 21 cells of 48 bytes, each with 5 more.
    assert_eq!(second("rate 8mbit 0 48 5"), us(2 * 21 * 53));
}

#[test]
fn the_limit_counts_packets_that_only_wait_out_their_delay() {
    assert_eq!(through(Traffic::burst(2000), netem("delay 1s")).len(), 1000);
    assert_eq!(through(Traffic::burst(2000), netem("l 1k lat 1s")).len(), 1024);
    assert_eq!(steady("limit 10 delay 100ms").len(), COUNT / 10);
}

#[test]
fn each_loss_model_loses_its_share() {
    let lost = |options| (COUNT - steady(options).len()) as f64 / COUNT as f64;
    assert_share(COUNT - steady("loss random 2").len(), COUNT, 0.02);
    assert_near(lost("drop 10% 25%"), 0.0174, 0.003);
    assert_near(lost("loss gemodel 2% 20% 70% 1%"), (0.02 * 0.7 + 0.2 * 0.01) / 0.22, 0.01);
    assert_near(lost("loss gemodel 5%"), 0.05, 0.005);
    // The states stand as 1 : 0.1 : 0.25 : 0.01, and the last two are losses.
    assert_near(lost("loss state 5% 20% 20% 50% 1%"), 0.26 / 1.36, 0.02);
}

#[test]
fn ecn_marks_what_it_can_of_what_would_be_lost() {
    let outcome = |is_capable| {
        let report = run(line(Traffic::burst(100).ecn(is_capable), netem("loss 100% ecn")).0);
        (report["node"].marked(), report.dropped())
    };
    assert_eq!([outcome(true), outcome(false)], [(100, 0), (0, 100)]);
}

#[test]
fn a_copy_has_draws_of_its_own_and_a_packet_both_doubled_and_lost_goes_on_alone() {
    assert_eq!(steady("duplicate 100% loss 100%").len(), COUNT);
    // Half go on alone; the others go on, with a copy half the time.
    assert_share(steady("duplicate 100% loss 50%").len() - COUNT, COUNT, 0.25);
    assert_share(
        steady("corrupt 3%").iter().filter(|(_, packet)| packet.is_corrupted()).count(),
        COUNT,
        0.03,
    );
}

#[test]
fn a_reordered_packet_skips_the_delay() {
    let arrivals = through(Traffic::every(ms(1)).count(10), netem("delay 20ms reorder 100% gap 5"));
    assert_eq!(ids(&arrivals), [5, 10, 1, 2, 3, 4, 6, 7, 8, 9]);
    assert_share(
        delays("delay 20ms reorder 25%").iter().filter(|&&delay| delay == 0.0).count(),
        COUNT,
        0.25,
    );
}

#[test]
fn a_seed_fixes_the_draws_and_a_command_changes_the_options() {
    let draws = |seed, options| {
        let (mut net, arrivals) =
            line(Traffic::every(ms(100)).count(4), netem(options).delay(ms(1)));
        net.command_at(
            ms(250),
            Command::set("node", "netem", "tc qdisc change dev eth0 root netem delay 7ms"),
        );
        run(net.seed(seed));
        times(&arrivals.take())
    };
    assert_eq!(draws(1, "delay 9ms 9ms seed 5"), draws(2, "delay 9ms 9ms seed 5"));
    assert_ne!(draws(1, "delay 9ms 9ms"), draws(2, "delay 9ms 9ms"));
    assert_eq!(draws(1, ""), [1, 101, 201, 308].map(ms));
}

#[test]
fn what_tc_refuses_or_we_lack_is_named() {
    let cases = [
        ("reorder 5%", "`reorder` needs a `delay`"),
        ("delay 1ms gap 5", "`gap` needs `reorder`"),
        ("delay 1ms distribution normal", "needs a `delay` with jitter"),
        ("ecn", "`ecn` needs a `loss`"),
        ("loss 1% drop 2%", "`loss` is given twice"),
        ("slot 1ms", "`slot`: this option is not supported"),
        ("delay 1ms 1ms distribution experimental", "`experimental` is not supported"),
        ("rate 50%", "a share of a device's speed is not supported"),
        ("delay 100", "`100` needs a unit"),
        ("delay", "`delay`: a time is missing"),
        ("delay 1ms -5ms", "`-5ms` is not a time"),
        ("loss 101%", "not a percentage from 0 to 100"),
        ("loss nan", "`nan` is not a percentage"),
        ("rate 10mb", "`10mb` is not a rate"),
        ("dealy 5ms", "`dealy` is not an option of netem; did you mean `delay`?"),
    ];
    for (options, cause) in cases {
        assert_mentions(options.parse::<Netem>().unwrap_err(), &[cause]);
    }
}

#[test]
fn where_tc_surprises_there_is_a_warning() {
    let warnings = |options| run(line(Traffic::burst(1), netem(options)).0).warnings().concat();
    assert_mentions(
        warnings("rate 10mbps"),
        &["`node`: netem: `10mbps` is in bytes, as in tc, and so is 80Mbit/s"],
    );
    assert_mentions(warnings("loss 10% 25%"), &["picks about 1.7", "not 10.00%", "`loss gemodel`"]);
    assert_mentions(warnings("loss 0.1"), &["`0.1` is 0.1%"]);
    assert_mentions(warnings("delay 100ms rate 1gbit"), &["at most 120Mbit/s passes"]);
    assert_eq!(warnings("delay 50ms 10ms distribution normal loss 1% rate 10mbit"), "");
}
