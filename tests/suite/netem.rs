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
        ("slot 2ms 1ms", "`slot`: its second time must be at least its first"),
        ("slot distribution normal 1ms 0", "needs jitter above zero"),
        (
            "tc qdisc add dev eth9 root tbf rate 8mbit burst 1000 latency 100ms",
            "use `--rate 8Mbit/s --burst 1kB --queue 101kB`",
        ),
        ("qdisc tbf 10: parent 1:1 rate 8Mbit burst 1000b lat 100ms", "--queue 101kB`"),
        ("tbf rate 1mbit", "`tbf` is not netem; use --rate, --burst and --queue"),
        ("tc qdisc add dev eth0 root fq_codel", "--discipline fq_codel"),
        (
            "tc qdisc add dev a root netem delay 1ms\ntc q add dev b root netem loss 1%",
            "several qdiscs",
        ),
        ("delay 1ms; loss 1%", "`loss` comes after the command's end"),
        ("tc qdisc del dev netem root", "has no `netem` in it"),
        ("qdisc netem 1: root limit 9\nqdisc netem 2: parent 1: limit 9", "several qdiscs"),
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
    assert_mentions(warnings("delay 1ms delay 2ms"), &["`delay` is given twice"]);
    assert_mentions(warnings("duplicate 1% 25%"), &["`duplicate`'s correlation has no effect"]);
    assert_eq!(warnings("delay 50ms 10ms distribution normal loss 1% rate 10mbit"), "");
}

#[test]
fn a_line_of_tc_qdisc_show_or_of_a_script_gives_what_its_options_do() {
    let pairs = [
        (
            "qdisc netem 8001: root refcnt 2 limit 1000 delay 20.0ms  5ms loss 1%",
            "delay 20ms 5ms loss 1%",
        ),
        (
            "qdisc netem 10: dev eth0 parent 1:1 limit 9 delay 9ms reorder 25% seed 7 gap 1\n \
             Sent 0 bytes 0 pkt (dropped 0, overlimits 0 requeues 0)",
            "limit 9 delay 9ms reorder 25% seed 7",
        ),
        (
            "qdisc netem 1: root limit 1000 loss state p13 5% p31 20% p32 21% p23 50% p14 1%",
            "loss state 5% 20% 21% 50% 1%",
        ),
        (
            "qdisc netem 1: root limit 1000 loss gemodel p 2% r 20% 1-h 70% 1-k 1% ecn ",
            "loss gemodel 2% 20% 70% 1%",
        ),
        (
            "qdisc netem 1: root limit 1000 rate 9Mbit packetoverhead -4 cellsize 48 celloverhead 5",
            "rate 9mbit -4 48 5",
        ),
        (
            "qdisc netem 1: root limit 1000 slot 2ms 9ms packets 7 bytes 65536",
            "slot 2ms 9ms p 7 b 64k",
        ),
        (
            "sudo ip netns exec netem tc qdisc add dev $IF root netem delay 20ms \\\r\n  rate 9mbit; # slow",
            "delay 20ms rate 9mbit",
        ),
        ("# tc qdisc add dev eth0 root netem delay 9ms", "delay 9ms"),
        ("root@box:~# tc qdisc add dev eth0 root netem delay 9ms # slow", "delay 9ms"),
        ("# tc qdisc add dev eth0 root netem loss 5%\ndelay 9ms", "delay 9ms"),
        ("tc qdisc del dev eth0 root; tc qdisc add dev eth0 root netem delay 9ms", "delay 9ms"),
        ("tc qdisc add dev eth0 root netem delay \"9ms\" 2>/dev/null || true", "delay 9ms"),
    ];
    for (pasted, options) in pairs {
        let arrivals = |options| times(&through(Traffic::every(ms(1)).count(500), netem(options)));
        assert_eq!(arrivals(pasted), arrivals(options), "{pasted}");
        assert_ne!(arrivals(pasted), arrivals(""));
    }
}

#[test]
fn duplicate_has_a_correlation_only_beside_another_options() {
    let copies = |options| steady(options).len() - COUNT;
    assert_share(copies("duplicate 10% 25%"), COUNT, 0.1);
    for options in ["duplicate 10% 25% corrupt 1% 0%", "qdisc netem 1: root duplicate 10% 25%"] {
        assert_near(copies(options) as f64 / COUNT as f64, 0.0174, 0.003);
    }
}

#[test]
fn slots_release_what_is_due_in_bursts() {
    let leaving = |traffic: Traffic, options: &str| times(&through(traffic, netem(options)));
    let spaced = || Traffic::every(ms(4)).count(6);
    assert_eq!(leaving(spaced(), "slot 10ms"), [10, 10, 10, 22, 22, 22].map(ms));
    assert_eq!(leaving(Traffic::burst(5), "slot 10ms packets 2"), [10, 10, 20, 20, 30].map(ms));
    // The packet that uses up the bytes still leaves.
    assert_eq!(leaving(Traffic::burst(4), "slot 10ms bytes 2500"), [10, 10, 10, 20].map(ms));
    assert_eq!(leaving(Traffic::burst(1), "delay 50ms slot 10ms"), [ms(60)]);
    assert_eq!(leaving(Traffic::burst(9), "limit 3 slot 10ms").len(), 3);
    assert_eq!(leaving(Traffic::burst(1), "delay 5ms reorder 100% slot 10ms"), [ms(0)]);

    for options in ["slot 2ms 6ms", "slot distribution normal 4ms 500us"] {
        let times = leaving(Traffic::burst(1000), &format!("{options} packets 1"));
        assert!(times.windows(2).all(|two| (ms(2)..=ms(6)).contains(&(two[1] - two[0]))));
        assert_near(times[999].as_secs_f64(), 4.0, 0.15);
    }
}

#[test]
fn a_command_loses_no_packet_that_waits_for_a_slot() {
    let (mut net, arrivals) = line(Traffic::every(ms(2)).count(3), netem("slot 10ms packets 1"));
    net.command_at(ms(3), Command::set("node", "netem", "none"));
    assert_eq!((run(net).in_flight(), times(&arrivals.take())), (0, [4, 10, 10].map(ms).to_vec()));
}

#[test]
fn a_run_says_when_the_limit_drops_what_only_waits_out_its_delay() {
    let outcome = |options| {
        let report = run(line(Traffic::every(us(500)).count(4000), netem(options)).0);
        assert!(report["node"].dropped(DropReason::QUEUE_FULL) > 0);
        report.warnings().to_vec()
    };
    for options in ["delay 1s", "limit 50 delay 50ms rate 1gbit"] {
        let [warning] = &outcome(options)[..] else { panic!("{options}") };
        assert_mentions(warning, &["only wait out their delay", "at most 1000 a second"]);
    }
    assert!(outcome("limit 50 delay 1ms rate 1mbit").is_empty(), "that is an ordinary backlog");
}
