//! Models whose results under mrnes itself are known. They are not part of this repository.

use std::io::Write;
use std::path::{Path, PathBuf};

use wirepace::*;

use crate::support::assert_near;

/// The folders whose names start with `prefix`; none, with a notice, if the models are not there.
pub fn folders(group: &str, prefix: &str) -> Vec<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/reference").join(group);
    let Ok(entries) = root.read_dir() else {
        // Straight to the stream, so that the test runner does not hide it.
        _ = writeln!(
            std::io::stderr(),
            "SKIPPED: there are no reference models in {}",
            root.display()
        );
        return Vec::new();
    };
    let named = entries
        .map(Result::unwrap)
        .filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    let cases: Vec<_> = named.map(|entry| entry.path()).collect();
    assert!(!cases.is_empty(), "no reference model starts with {prefix}");
    cases
}

/// Prints a row of `docs/validation.md`, which `--nocapture` shows. The times are in seconds.
pub fn show(model: &Path, figure: &str, theirs: f64, ours: f64) {
    let (model, off) = (model.file_name().unwrap().display(), (ours / theirs - 1.0) * 100.0);
    println!("| {model} | {figure} | {:.6} | {:.6} | {off:+.2}% |", theirs * 1e3, ours * 1e3);
}

/// Each measure's name and values.
fn expected(case: &Path) -> Vec<(String, Vec<f64>)> {
    let text = std::fs::read_to_string(case.join("expected.yaml")).unwrap();
    let lists = text
        .split_once("measures:")
        .unwrap()
        .1
        .split(']')
        .filter_map(|list| list.split_once(": ["));
    let numbers =
        |values: &str| values.split(',').map(|value| value.trim().parse().unwrap()).collect();
    lists.map(|(name, values)| (name.trim().to_owned(), numbers(values))).collect()
}

fn report(case: &Path) -> Report {
    let report = Scenario::load(case).unwrap().build().unwrap().run(Clock::fast(), None).unwrap();
    assert!(report.warnings().is_empty() && report.dropped() == 0, "{report}");
    report
}

#[test]
fn deterministic_models_match_within_ten_nanoseconds() {
    for case in [folders("cases", "net-single"), folders("cases", "net-burst")].concat() {
        let report = report(&case);
        assert_eq!(expected(&case).len(), report.measures().len());
        for (name, expected) in expected(&case) {
            let values = report.measure(&name).unwrap().values();
            assert_eq!(values.len(), expected.len());
            show(&case, &name, expected[0], values[0].as_secs_f64());
            values
                .iter()
                .zip(expected)
                .for_each(|(ours, theirs)| assert_near(ours.as_secs_f64(), theirs, 1e-8));
        }
    }
}

#[test]
fn the_means_of_random_models_match_within_one_and_a_half_percent() {
    for case in [folders("cases", "net-load"), folders("cases", "net-speed")].concat() {
        let [(name, means)] = &expected(&case)[..] else {
            panic!("{case:?} should have one measure")
        };
        let ours = report(&case).measure(name.trim_end_matches(".mean")).unwrap().summary().mean();
        let theirs = means.iter().sum::<f64>() / means.len() as f64;
        show(&case, name, theirs, ours.as_secs_f64());
        assert_near(ours.as_secs_f64() / theirs, 1.0, 0.015);
    }
}
