//! Sweeps, from Rust and from the command.

#[path = "../../examples/load_sweep.rs"]
mod example;

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tempfile::{TempDir, tempdir};
use wirepace::*;

use crate::support::{Process, assert_mentions, assert_near, eventually, wirepace};

pub const MODEL: &str = "nodes:
  a: {type: endpoint}
  link: {type: restrict, rate: 10Mbit/s}
  wan: {type: channel, delay: 20ms}
  b: {type: endpoint}
chains: [[a, link, wan, b]]
traffic: [{from: a, interval: {exponential: 2ms}, count: 200}]
";

fn of(scenario: &str) -> Sweep {
    Sweep::of_scenario(Scenario::parse(scenario).unwrap())
}

fn lossy() -> Sweep {
    of(MODEL)
        .vary("nodes.wan.loss", ["0%", "10%"])
        .vary("nodes.wan.delay", [ms(1), ms(5), ms(9)])
        .seeds(4)
}

pub fn read(folder: impl AsRef<Path>, name: &str) -> String {
    fs::read_to_string(folder.as_ref().join(name)).unwrap()
}

pub fn tables(folder: impl AsRef<Path>) -> [String; 3] {
    ["runs.csv", "summary.csv", "report.html"].map(|name| read(&folder, name))
}

/// Of a table with no quoted cell.
fn column(table: &str, title: &str) -> Vec<String> {
    let index = table.lines().next().unwrap().split(',').position(|cell| cell == title).unwrap();
    table.lines().skip(1).map(|row| row.split(',').nth(index).unwrap().to_owned()).collect()
}

fn with_model() -> TempDir {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("net.yaml"), MODEL).unwrap();
    folder
}

/// What the command prints on both streams.
#[track_caller]
pub fn command(folder: &TempDir, args: &str, status: i32) -> String {
    let output = wirepace().current_dir(folder).args(args.split(' ')).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(status), "{args}: {text}");
    text
}

#[test]
fn values_are_lists_and_exact_ranges() {
    for (text, values) in [
        ("1..3, 7", "1 2 3 7"),
        ("0.1..0.35:0.1", "0.1 0.2 0.3"),
        ("0..1%:0.5%", "0% 0.5% 1%"),
        ("500us..2ms:500us", "500us 1ms 1.5ms 2ms"),
        ("1Mbit..1Gbit:x10", "1Mbit/s 10Mbit/s 100Mbit/s 1Gbit/s"),
        ("512B..2KiB:x2", "512B 1.024kB 2.048kB"),
        ("{uniform:{min:1s,max:2s}},'a,b',it's,../t", "{uniform:{min:1s,max:2s}} 'a,b' it's ../t"),
    ] {
        let axis: Axis = format!("key={text}").parse().unwrap();
        assert_eq!(axis.values().join(" ").replace('µ', "u"), values);
    }
    for (text, cause) in [
        ("key", "expected KEY="),
        ("key=1,,2", "empty"),
        ("key=1ms..5ms", "needs a step"),
        ("key=5..1", "ends before"),
        ("key=1..5:0", "never get past"),
        ("key=0..8:x2", "never get past"),
        ("key=1..8:x1.5", "whole number"),
        ("key=1ms..5Mbit:1ms", "one kind"),
        ("key=1ms..5ms:1", "one kind"),
        ("key=1..99999999999", "more than 100000"),
    ] {
        assert_mentions(text.parse::<Axis>().unwrap_err(), &[cause]);
    }
}

#[test]
fn each_row_is_the_run_that_its_values_and_seed_give_alone() {
    let folder = tempdir().unwrap();
    let summary = lossy().first_seed(5).run(&folder).unwrap();
    let runs = read(&folder, "runs.csv");
    let [loss, delay, seed, digest, latency] =
        ["nodes.wan.loss", "nodes.wan.delay", "seed", "digest", "nodes.b.latency.mean"]
            .map(|title| column(&runs, title));
    assert_eq!(seed, ["5", "6", "7", "8"].repeat(6));
    assert_eq!(column(&runs, "nodes.wan.delay [s]")[4], "0.005");
    for row in 0..24 {
        let mut scenario = Scenario::parse(MODEL).unwrap();
        for (key, values) in
            [("nodes.wan.loss", &loss), ("nodes.wan.delay", &delay), ("seed", &seed)]
        {
            scenario.set(key, &values[row]).unwrap();
        }
        let report = scenario.build().unwrap().run(Clock::fast(), None).unwrap();
        assert_eq!(digest[row], format!("{:#018x}", report.digest()));
        assert_near(
            latency[row].parse().unwrap(),
            report["b"].latency().unwrap().mean().as_secs_f64(),
            1e-9,
        );
    }
    // With the same seeds, the noise of two points is the same.
    let means: Vec<_> =
        summary.points().map(|p| p.estimate("latency.mean").unwrap().mean()).collect();
    assert_near(means[1] - means[0], 0.004, 1e-12);
}

#[test]
fn the_summary_has_the_mean_the_deviation_and_students_interval() {
    let folder = tempdir().unwrap();
    let sweep = Sweep::new(|trial| {
        let (mut net, count) = (trial.builder(), [2, 4, 4, 10][trial.seed() as usize - 1]);
        net.chain().node(Endpoint::new().traffic(Traffic::burst(count))).node(Endpoint::new());
        Ok(net.build()?)
    });
    let sweep = sweep.seeds(4).revision("1");
    sweep.run(&folder).unwrap();
    let table = read(&folder, "summary.csv");
    let row = column(&table, "figure").iter().position(|name| name == "packets.created").unwrap();
    let half = 3.182446 * 12_f64.sqrt() / 2.0;
    for (title, value) in [
        ("runs", 4.0),
        ("mean", 5.0),
        ("sd", 12_f64.sqrt()),
        ("ci95_low", 5.0 - half),
        ("ci95_high", 5.0 + half),
    ] {
        assert_near(column(&table, title)[row].parse().unwrap(), value, 1e-9);
    }
    sweep.seeds(1).run(&folder).unwrap();
    assert_eq!(column(&read(&folder, "summary.csv"), "sd")[row], "");
}

#[test]
fn the_tables_do_not_depend_on_threads_shards_or_order() {
    let [one, many, shards] = [(); 3].map(|()| tempdir().unwrap());
    lossy().threads(1).run(&one).unwrap();
    lossy().threads(7).run(&many).unwrap();
    for number in (1..=5).rev() {
        assert!(Sweep::merge(&shards).is_err());
        let tally = lossy().run_shard(&shards, Shard::new(number, 5).unwrap()).unwrap();
        assert_eq!(tally.runs(), if number == 5 { 4 } else { 5 });
    }
    Sweep::merge(&shards).unwrap();
    assert!(tables(&one) == tables(&many) && tables(&one) == tables(&shards));
}

#[test]
fn a_warm_up_is_left_out_of_every_figure() {
    // Ten packets crowd the start. From 100 ms on, one comes every 4 ms and takes 1 ms.
    let model = "nodes: {a: {type: endpoint}, link: {type: restrict, rate: 8Mbit/s, queue: {packets: 5}}, b: {type: endpoint}}
chains: [[a, link, b]]
traffic: [{from: a, interval: 0s, count: 10}, {from: a, interval: 4ms, start: 101ms}]
duration: 200ms";
    let summary = of(model).warm_up(ms(100)).seeds(1).run(tempdir().unwrap()).unwrap();
    let point = summary.points().next().unwrap();
    for (figure, value) in [
        ("latency.mean", 1e-3),
        ("nodes.b.latency.max", 1e-3),
        ("packets.delivered", 25.0),
        ("packets.loss", 0.0),
        ("throughput", 2e6),
        ("nodes.link.dropped", 0.0),
        ("nodes.link.utilisation", 0.25),
        ("nodes.link.mean_queue_packets", 0.0),
        ("sim_seconds", 0.1),
    ] {
        let tolerance = if figure.ends_with("max") { 4e-6 } else { 1e-9 };
        assert_near(point.estimate(figure).unwrap().mean(), value, tolerance);
    }
    let short = of(MODEL).warm_up(secs(9)).seeds(1).run(tempdir().unwrap()).unwrap();
    assert_mentions(&short.tally().failures()[0], &["within its warm-up"]);
}

/// A sweep of a channel's delay, and how many networks it has built.
fn counting(delay: Time) -> (Sweep, Arc<AtomicU64>) {
    let builds = Arc::new(AtomicU64::new(0));
    let count = builds.clone();
    let sweep = Sweep::new(move |trial| {
        count.fetch_add(1, Ordering::Relaxed);
        let mut net = trial.builder();
        net.chain()
            .node(Endpoint::new().traffic(Traffic::burst(trial.get("count")?)))
            .node(Channel::new().delay(delay))
            .node(Endpoint::new());
        Ok(net.build()?)
    });
    (sweep.vary("count", 1..=2).seeds(3).revision("1"), builds)
}

#[test]
fn run_again_it_does_only_what_is_missing_damaged_or_added() {
    let (folder, (sweep, builds)) = (tempdir().unwrap(), counting(ms(1)));
    // Each of the two points is built once to check it.
    let runs =
        |sweep: &Sweep| sweep.run(&folder).map(|_| builds.swap(0, Ordering::Relaxed) - 2).unwrap();
    assert_eq!((runs(&sweep), runs(&sweep)), (6, 0));
    let whole = tables(&folder);
    fs::remove_file(folder.path().join("runs/0/2.json")).unwrap();
    fs::write(folder.path().join("runs/1/3.json"), "{\"sweep\":").unwrap();
    assert_mentions(Sweep::merge(&folder).unwrap_err(), &["lacks 2 of its 6 runs"]);
    assert_eq!((runs(&sweep), tables(&folder)), (2, whole));
    let sweep = sweep.seeds(5);
    assert_eq!(runs(&sweep), 4);
    assert_mentions(&sweep.seeds(2).run(&folder).unwrap().tally().warnings()[0], &["6 saved runs"]);
}

#[test]
fn a_folder_of_another_sweep_is_refused_and_kept() {
    let folder = tempdir().unwrap();
    counting(ms(1)).0.run(&folder).unwrap();
    let (before, same) = (tables(&folder), || counting(ms(1)).0);
    for (other, cause) in [
        (counting(ms(2)).0, "another model"),
        (same().revision("2"), "another model"),
        (same().vary("more", [1]), "other keys or values"),
        (same().warm_up(ns(1)), "another warm-up"),
        (same().duration(secs(1)), "another duration"),
    ] {
        assert_mentions(other.run(&folder).unwrap_err(), &[cause]);
    }
    assert_eq!(tables(&folder), before);

    let other = tempdir().unwrap();
    fs::write(other.path().join("runs.csv"), "mine").unwrap();
    assert_mentions(lossy().run(&other).unwrap_err(), &["`runs.csv` and no sweep.json"]);
    fs::remove_file(other.path().join("runs.csv")).unwrap();
    lossy().run(&other).unwrap();
    for from in [
        other.path().join("runs/0/1.json"),
        folder.path().join("runs/0/2.json"),
        folder.path().join("runs/1/1.json"),
    ] {
        fs::copy(from, folder.path().join("runs/0/1.json")).unwrap();
        assert_mentions(Sweep::merge(&folder).unwrap_err(), &["1.json is from another sweep"]);
    }
}

#[test]
fn a_changed_file_is_another_model_and_a_comment_is_not() {
    let folder = with_model();
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    let sweep =
        "sweep net.yaml --set nodes.link={type:\trestrict} --vary nodes.link.trace=t --out out";
    write("t", "1\n");
    command(&folder, sweep, 0);
    write("net.yaml", &format!("# A note\n{MODEL}"));
    command(&folder, sweep, 0);
    write("t", "2\n");
    assert_mentions(command(&folder, sweep, 2), &["another model"]);
}

#[test]
fn a_file_that_changes_during_a_sweep_changes_no_run() {
    let folder = tempdir().unwrap();
    let trace = folder.path().join("link.trace");
    fs::write(&trace, "1\n").unwrap();
    let sweep = of(&MODEL.replace("rate: 10Mbit/s", &format!("trace: '{}'", trace.display())));
    let report = sweep.on_progress(move |_, _| _ = fs::remove_file(&trace)).run(&folder).unwrap();
    assert_eq!(report.tally().failed(), 0);
}

#[test]
fn a_run_that_fails_or_panics_is_recorded_and_the_others_go_on() {
    let folder = tempdir().unwrap();
    let sweep = Sweep::new(|trial| {
        let (mut network, seed) = (trial.builder().build()?, trial.seed());
        network.at(ms(1), move |_| assert!(seed != 2, "=the second"));
        if seed == 3 { Err("no third".into()) } else { Ok(network) }
    });
    let summary = sweep.seeds(4).revision("1").run(&folder).unwrap();
    assert_eq!(
        summary.tally().failures(),
        ["seed 2: it panicked: =the second", "seed 3: no third"]
    );
    assert_eq!(summary.points().next().unwrap().estimate("events").unwrap().runs(), 2);
    assert_eq!(column(&read(&folder, "runs.csv"), "status"), ["done", "failed", "failed", "done"]);

    let folder = with_model();
    let said = command(&folder, "sweep net.yaml --vary max_in_flight=2,1000 --seeds 2 --out a", 1);
    assert_mentions(said, &["2 of the 4 runs failed", "seed 1 with max_in_flight=2: at "]);
    command(&folder, "merge a", 1);

    let steering = "steering: {monitors: {m: {node: b, watch: latency}}, constraints: {c: {monitor: m, holds: value < 0.01}}, rules: [{when: c, do: stop}]}";
    fs::write(folder.path().join("net.yaml"), format!("{MODEL}{steering}")).unwrap();
    command(&folder, "sweep net.yaml --vary nodes.wan.delay=1ms,1s --seeds 1 --out b", 3);
    assert_eq!(column(&read(&folder, "b/runs.csv"), "status"), ["done", "stopped"]);
}

#[test]
fn every_point_is_checked_before_anything_is_written() {
    let folder = with_model();
    for (flags, cause) in [
        ("--vary nodes.wan.loss=0%,1%,2", "with nodes.wan.loss=2: net.yaml: nodes.wan.loss: "),
        ("--vary nodes.wann.loss=1%", "did you mean `wan`"),
        ("--vary traffic.0.count=5,none", "never ends"),
        ("--vary seed=1,2", "cannot vary"),
        ("--vary nodes.wan.loss=1%,1%", "twice"),
        ("--vary duration=1s --vary duration=2s", "varied twice"),
        ("--vary duration=1s,2s --duration 3s", "changes nothing"),
        ("--vary duration=2s,1s --warm-up 1s", "leaves nothing"),
        ("--vary a=1..1000 --vary b=1..1000", "more than 100000 points"),
        ("--vary seed,max_in_flight=1,2", "replaced by the sweep's seeds"),
        ("--vary nodes.wan.delay=1s --vary nodes.wan.delay,duration=2s", "later key"),
        ("--vary nodes.link.queue.packets=1 --vary nodes.link.queue=none", "later key"),
        ("--slurm -- -W", "waits for it"),
        ("--seeds 0", "at least one seed"),
        ("--seeds 999999999999", "runs"),
        ("--seed 18446744073709551615", "seeds go past"),
        ("--figures-of nobody", "nobody"),
        ("--set nodes.b={type:\tudp,connect:\t9}", "live node"),
        ("--shard 0/2", "from 1 to N"),
        ("--slurm -- --array=1-2", "chooses the array"),
    ] {
        assert_mentions(
            command(&folder, &format!("sweep net.yaml --out out {flags}"), 2),
            &[cause],
        );
        assert!(!folder.path().join("out").exists(), "{flags}");
    }
    let unseeded = Sweep::new(|_| Ok(Network::builder().build()?)).first_seed(2);
    assert_mentions(unseeded.run(&folder).unwrap_err(), &["Trial::builder"]);
    let blind = Sweep::new(|_| Ok(Network::builder().build()?)).seeds(2);
    assert_eq!(blind.revision("1").run(&folder).unwrap().tally().failed(), 1);
}

#[test]
fn programs_are_not_left_out_in_silence() {
    let folder = tempdir().unwrap();
    let text = "{duration: 1s, layouts: [{star: 2}], programs: [{host: h0, run: 'true'}]}";
    fs::write(folder.path().join("net.yaml"), text).unwrap();
    let sweep = "sweep net.yaml --seeds 2 --out out";
    assert_mentions(command(&folder, sweep, 2), &["`wirepace lab`", "`--set programs=[]`"]);
    assert!(!folder.path().join("out").exists());
    command(&folder, &format!("{sweep} --set programs=[]"), 0);
}

#[test]
fn a_users_text_stays_text_in_the_tables_and_the_page() {
    let folder = tempdir().unwrap();
    let sweep = Sweep::new(|trial| {
        let (mut net, count) = (trial.builder(), trial.seed());
        net.chain()
            .named("<img>", Endpoint::new().traffic(Traffic::burst(count)))
            .node(Endpoint::new());
        Ok(net.build()?)
    });
    let sweep = sweep
        .vary("@key", ["=1+1", "a,\"b\"\n", "<script>\u{1b}"])
        .vary("-<b>", [-1, 2])
        .revision("1");
    assert!(!sweep.run(&folder).unwrap().to_string().contains('\u{1b}'));
    let [runs, summary, page] = tables(&folder);
    for table in [runs, summary] {
        assert_mentions(table, &["'@key,'-<b>,", "\n'=1+1,-1,", "\n\"a,\"\"b\"\"\n\",2,"]);
    }
    assert!(["<img", "<script>\\u", "<b>"].iter().all(|tag| !page.contains(tag)));
    assert_eq!(page.matches("<script").count(), 2);
    assert_mentions(page, &["nodes.&lt;img&gt;.packets_out"]);
}

#[test]
fn a_large_network_keeps_the_nodes_that_are_asked_for() {
    let star = || {
        of("layouts: [{star: 30}]\ntraffic: [{from: h0, to: h1, interval: 1ms, count: 2}]").seeds(1)
    };
    let nodes = |sweep: Sweep| {
        let summary = sweep.run(tempdir().unwrap()).unwrap();
        summary.figures().filter(|name| name.ends_with(".packets_in")).count()
    };
    assert_eq!(
        [star(), star().figures_of(["h1"]), star().figures_of(["hosts"])].map(nodes),
        [0, 1, 30]
    );
}

#[test]
fn a_pces_folder_sweeps_its_experiments_with_their_symbols() {
    let folder = tempdir().unwrap();
    let model = concat!(env!("CARGO_MANIFEST_DIR"), "/config/pces");
    let flags = ["--arrivals=poisson", "--arrival-rate=100", "--count=20", "--seeds=2", "--out=."];
    assert!(
        wirepace()
            .current_dir(&folder)
            .args(["sweep", model])
            .args(flags)
            .output()
            .unwrap()
            .status
            .success()
    );
    let (runs, all) =
        (read(&folder, "runs.csv"), ModelFolder::open(model).unwrap().experiments().unwrap());
    assert_eq!(
        column(&runs, "experiment"),
        Vec::from_iter(all.iter().flat_map(|one| [one.name(); 2]))
    );
    let (symbol, value) = all[1].symbols().next().unwrap();
    assert_eq!(column(&runs, symbol)[2], value);
    let count =
        runs.lines().next().unwrap().split(',').find(|t| t.starts_with("measures.")).unwrap();
    assert!(column(&runs, count).iter().all(|count| count == "20"));
}

#[test]
fn killed_and_resumed_it_gives_the_same_tables() {
    let (folder, sweep) =
        (with_model(), "sweep net.yaml --vary nodes.wan.loss=0..9%:1% --seeds 100 --out");
    command(&folder, &format!("{sweep} whole"), 0);
    for point in [1, 3] {
        let child = wirepace().current_dir(&folder).args(sweep.split(' ')).arg("cut").spawn();
        let _killed_when_dropped = Process(child.unwrap());
        eventually(|| {
            folder.path().join(format!("cut/runs/{point}/1.json")).exists().then_some(())
        });
    }
    let written =
        || fs::metadata(folder.path().join("cut/runs/1/1.json")).unwrap().modified().unwrap();
    let first = written();
    command(&folder, &format!("{sweep} cut"), 0);
    assert_eq!(written(), first);
    assert!(tables(folder.path().join("cut")) == tables(folder.path().join("whole")));
}

#[test]
fn the_intervals_of_an_mm1_queue_cover_theory() {
    let summary = example::sweep().revision("1").run(tempdir().unwrap()).unwrap();
    for [load, theory, low, high] in example::compare(&summary).unwrap() {
        assert!(low < theory && theory < high && high < 1.2 * low, "{load}: {low} to {high}");
    }
}
