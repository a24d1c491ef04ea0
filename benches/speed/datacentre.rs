//! TCP on devices: beside htsim, with impaired links, and as the network grows.

use std::process::Command;

use crate::measure::{medians, output_of, print_titles, seconds};
use crate::scenarios::{OURS, Run, dumbbell, fast_fat_tree, fat_tree};
use crate::workload::{LINE, MANY};

/// Names a program that runs htsim. It takes a fat-tree's K, or 0 for the dumbbell, and the seconds to simulate. It
/// prints the segments delivered and the CPU-seconds that they took.
const HTSIM_VARIABLE: &str = "WIREPACE_BENCH_HTSIM";

fn htsim_speed(arguments: [&str; 2]) -> f64 {
    let Some(program) = std::env::var_os(HTSIM_VARIABLE) else { return f64::NAN };
    let output = output_of(Command::new(program).args(arguments));
    let figures =
        Vec::from_iter(output.split_whitespace().map(|word| word.parse::<f64>().unwrap()));
    figures[0] / figures[1]
}

fn beside_htsim() {
    println!(
        "Segments delivered for each second of the run. htsim is NaN without {HTSIM_VARIABLE}.\n"
    );
    print_titles(&["Network", "wirepace", "htsim", "Ratio", "ns for a hop"]);
    for (name, scenario, arguments) in [
        ("Dumbbell", dumbbell(""), ["0", "5"]),
        ("Fat-tree, K = 8", fat_tree(8, 10, ""), ["8", "0.01"]),
        ("Fat-tree, K = 16", fat_tree(16, 2, ""), ["16", "0.002"]),
    ] {
        let [ours, theirs, ratio, hop] = medians(3, || {
            let (ours, theirs) = (Run::of(OURS, &scenario, &[]), htsim_speed(arguments));
            [ours.speed(), theirs, ours.speed() / theirs, ours.nanos_per_hop()]
        });
        println!("| {name} | {ours:.0} | {theirs:.0} | {ratio:.1} | {hop:.0} |");
    }
}

fn with_impairments() {
    const WORDS: [&str; 3] = [", loss: 0.01%", ", jitter: 1us", ", discipline: fq_codel"];
    println!("\nThe time of a hop, over that with plain links.\n");
    print_titles(&["Where", "Loss", "Jitter", "FQ-CoDel"]);
    type WithWords = fn(&str) -> String;
    let cases: [(&str, WithWords); 2] = [
        ("The dumbbell's trunk", dumbbell),
        ("Every link of the fat-tree", |words| fat_tree(8, 10, words)),
    ];
    for (name, scenario) in cases {
        let hop = |words| Run::of(OURS, &scenario(words), &[]).nanos_per_hop();
        let ratios = medians(3, || {
            let plain = hop("");
            WORDS.map(|words| hop(words) / plain)
        });
        println!("| {name} | {} |", ratios.map(|ratio| format!("{ratio:.2}")).join(" | "));
    }
}

fn with_html() {
    println!("\nThe time of the whole command with `--html`, over that without.\n");
    print_titles(&["Network", "Ratio"]);
    for (name, scenario) in [
        ("`line`", LINE.scenario("end")),
        ("`many`", MANY.scenario("end")),
        ("Dumbbell", dumbbell("")),
        ("Fat-tree, K = 8", fat_tree(8, 10, "")),
    ] {
        let time = |flags: &[&str]| seconds(|| _ = Run::of(OURS, &scenario, flags));
        let [ratio] = medians(3, || [time(&["--html", "it.html"]) / time(&[])]);
        println!("| {name} | {ratio:.2} |");
    }
}

fn as_it_grows() {
    println!("\nFat-trees of 100 Gbit/s, in which each host sends 1 MiB.\n");
    print_titles(&["K", "Segments for each second", "ns for a hop"]);
    for (k, rounds) in [(8, 5), (32, 1)] {
        let [speed, hop] = medians(rounds, || {
            let run = Run::of(OURS, &fast_fat_tree(k), &[]);
            [run.speed(), run.nanos_per_hop()]
        });
        println!("| {k} | {speed:.0} | {hop:.0} |");
    }
}

pub fn run() {
    beside_htsim();
    with_impairments();
    with_html();
    as_it_grows();
}
