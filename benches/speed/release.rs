//! Whole runs of the command, in turns with a build of the last release.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{medians, output_of, print_titles, seconds};
use crate::workload::{LINE, MANY, Workload};

const RELEASE: &str = "590f913";
/// Names a `wirepace` command to compare with in its place.
const OTHER_VARIABLE: &str = "WIREPACE_BENCH_RELEASE";

fn build_release() -> Option<PathBuf> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(RELEASE);
    let script = format!(
        "[ -e \"$0/Cargo.toml\" ] || {{ mkdir -p \"$0\"; git archive {RELEASE} | tar -x -C \"$0\"; }}
         cd \"$0\"; cargo build --quiet --release --manifest-path Cargo.toml --bin wirepace --target-dir target"
    );
    let built = Command::new("sh").args(["-ec", &script]).arg(&folder).status();
    built.is_ok_and(|status| status.success()).then(|| folder.join("target/release/wirepace"))
}

/// 128 hosts, each of which fills a third of its link with packets for a host far away.
fn fat_tree() -> String {
    let mut text =
        String::from("ecmp: true\nlayouts: [{fat_tree: 8, links: {latency: 5us}}]\ntraffic:\n");
    for host in 0..128 {
        let peer = (host * 37 + 64) % 128;
        _ = writeln!(
            text,
            "  - {{from: h{host}, to: h{peer}, interval: {{exponential: 25us}}, count: 6000}}"
        );
    }
    text
}

/// 800 hops, each with a rate and a delay of its own.
fn distinct_delays() -> String {
    let paths = Workload { paths: 200, packets_per_path: 5000, ..MANY }.scenario("end");
    let vary = |(number, line): (usize, &str)| {
        let line = line.replace("10Gbit/s", &format!("{}Mbit/s", 1000 + number));
        line.replace("5ms", &format!("{}us", 1000 + 4 * number)) + "\n"
    };
    paths.lines().enumerate().map(vary).collect()
}

fn time(program: &Path, scenario: &Path) -> f64 {
    seconds(|| _ = output_of(Command::new(program).args(["run", "--json"]).arg(scenario)))
}

pub fn run() {
    let Some(release) = std::env::var_os(OTHER_VARIABLE).map(PathBuf::from).or_else(build_release)
    else {
        return println!(
            "Not measured: it needs git and the project's history, or {OTHER_VARIABLE}."
        );
    };
    let random = Workload { packets_per_path: 1_000_000, ..LINE }.scenario("end");
    let cases = [
        ("`line`", LINE.scenario("end")),
        ("`many`", MANY.scenario("end")),
        ("A loaded fat-tree", fat_tree()),
        ("`line` with random delays", random.replace("5ms", "{uniform: {min: 4ms, max: 6ms}}")),
        ("800 hops with distinct delays", distinct_delays()),
        ("Loading and reporting `many`", Workload { packets_per_path: 1, ..MANY }.scenario("end")),
    ];
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("scenario.yaml");
    print_titles(&["Workload", "Seconds", RELEASE, "Times as fast"]);
    for (name, scenario) in cases {
        std::fs::write(&path, scenario).unwrap();
        let [ours, theirs, ratio] = medians(11, || {
            let [ours, theirs] = [Path::new(env!("CARGO_BIN_EXE_wirepace")), &release]
                .map(|program| time(program, &path));
            [ours, theirs, theirs / ours]
        });
        println!("| {name} | {ours:.2} | {theirs:.2} | {ratio:.2} |");
    }
}
