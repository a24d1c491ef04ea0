//! Runs of the command, in turns with a build of the last release.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{medians, print_titles};
use crate::scenarios::{OURS, Run, dumbbell, fat_tree, uneven};
use crate::workload::{LINE, MANY};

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

pub fn run() {
    let Some(release) = std::env::var_os(OTHER_VARIABLE).map(PathBuf::from).or_else(build_release)
    else {
        return println!(
            "Not measured: it needs git and the project's history, or {OTHER_VARIABLE}."
        );
    };
    let [line, many] = [LINE, MANY].map(|workload| workload.scenario("end"));
    let cases = [
        ("Dumbbell", dumbbell("")),
        ("Fat-tree, K = 8", fat_tree(8, 10, "")),
        ("Fat-tree, K = 16", fat_tree(16, 2, "")),
        ("`line` with uneven hops", uneven(&line)),
        ("`many` with uneven hops", uneven(&many)),
        ("`line` with random delays", line.replace("5ms", "{uniform: {min: 4ms, max: 6ms}}")),
        ("`line` with `release: start`", LINE.scenario("start")),
        ("`line`", line),
        ("`many`", many),
    ];
    println!("Segments or packets delivered for each second of the run.\n");
    print_titles(&["Workload", "Now", RELEASE, "Times as fast"]);
    for (name, scenario) in cases {
        let [ours, theirs, ratio] = medians(5, || {
            let [ours, theirs] =
                [Path::new(OURS), &release].map(|program| Run::of(program, &scenario, &[]).speed());
            [ours, theirs, ours / theirs]
        });
        println!("| {name} | {ours:.0} | {theirs:.0} | {ratio:.2} |");
    }
}
