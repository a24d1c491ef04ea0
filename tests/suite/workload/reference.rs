//! Models whose results under pces itself are known. They are not part of this repository.

use std::path::Path;

use wirepace::*;

use crate::fabric::reference::{folders, show};
use crate::support::{assert_near, wirepace};

fn expected(model: &Path) -> Value {
    std::fs::read_to_string(model.join("expected.yaml")).unwrap().parse().unwrap()
}

fn numbers(value: &Value) -> Vec<f64> {
    Vec::from_value(value).unwrap()
}

fn run(
    folder: &Path,
    experiment: Option<&str>,
    arrivals: &str,
    changes: &[(String, String)],
    stop: Time,
) -> Report {
    let folder = experiment
        .into_iter()
        .fold(ModelFolder::open(folder).unwrap(), |folder, name| folder.experiment(name).unwrap());
    let mut scenario = folder.load().unwrap();
    scenario.set_arrivals(&arrivals.parse().unwrap()).unwrap();
    changes.iter().for_each(|(key, value)| scenario.set(key, value).unwrap());
    let report = scenario.build().unwrap().run(Clock::fast(), stop).unwrap();
    assert_eq!(report.dropped(), 0);
    report
}

#[track_caller]
fn assert_exact(report: &Report, measures: &Value, about: impl std::fmt::Debug) {
    assert_eq!(report.measures().len(), measures.iter().len(), "{about:?}");
    for (name, theirs) in measures.iter() {
        let ours: Vec<_> =
            report.measure(name).unwrap().values().iter().map(|time| time.as_secs_f64()).collect();
        let is_near = |(ours, theirs): (&f64, f64)| (ours - theirs).abs() <= 1e-8;
        assert!(
            ours.len() == numbers(theirs).len() && ours.iter().zip(numbers(theirs)).all(is_near),
            "{about:?} {name}: {ours:?}"
        );
    }
}

fn experiments(model: &Path, key: &str) -> Vec<(String, Value)> {
    expected(model)
        .get(key)
        .unwrap()
        .iter()
        .map(|(name, figures)| (name.to_owned(), figures.clone()))
        .collect()
}

#[test]
fn every_deterministic_case_matches_within_ten_nanoseconds() {
    for case in folders("cases", "").into_iter().filter(|case| case.join("cp.yaml").exists()) {
        assert_exact(
            &run(&case, None, "{}", &[], secs(100)),
            expected(&case).get("measures").unwrap(),
            &case,
        );
    }
}

#[test]
fn embedded_gives_the_published_results_file_from_its_own_flags() {
    for model in folders("iti", "embedded") {
        let output = tempfile::tempdir().unwrap();
        for (name, measures) in experiments(&model, "experiments") {
            let report = run(&model.join("templates"), Some(&name), "{}", &[], secs(100));
            show(
                &model,
                &name,
                numbers(measures.get("end2end").unwrap())[0],
                mean_of(&report, "end2end"),
            );
            assert_exact(&report, &measures, &name);
            let flags = [
                "pces",
                "-is",
                "args-sim",
                "-inputLib",
                "templates",
                "-exprmnt",
                &name,
                "-outputLib",
            ];
            assert!(
                wirepace()
                    .current_dir(&model)
                    .args(flags)
                    .arg(output.path())
                    .status()
                    .unwrap()
                    .success()
            );
        }
        let read = |path: std::path::PathBuf| std::fs::read_to_string(path).unwrap();
        assert_eq!(
            read(output.path().join("results.csv")),
            read(model.join("upstream-results.csv"))
        );
    }
}

fn mean_of(report: &Report, name: &str) -> f64 {
    report.measure(name).unwrap().summary().mean().as_secs_f64()
}

#[test]
fn queueing_agrees_within_the_spread_of_its_seeds() {
    for model in folders("iti", "queueing") {
        for (name, figures) in experiments(&model, "experiments") {
            let theirs = numbers(figures.get("end2end.mean").unwrap());
            let seeded = |seed: u32| {
                let seed = [("seed".to_owned(), seed.to_string())];
                mean_of(
                    &run(
                        &model.join("templates"),
                        Some(&name),
                        "{arrivals: poisson, count: 350}",
                        &seed,
                        secs(1000),
                    ),
                    "end2end",
                )
            };
            let ours: Vec<_> = (1..=5).map(seeded).collect();
            let [(our_mean, our_variance), (their_mean, their_variance)] =
                [ours, theirs].map(|means| {
                    let mean = means.iter().sum::<f64>() / 5.0;
                    (mean, means.iter().map(|one| (one - mean).powi(2)).sum::<f64>() / 4.0)
                });
            show(&model, &name, their_mean, our_mean);
            assert_near(our_mean, their_mean, 4.0 * ((our_variance + their_variance) / 5.0).sqrt());
        }
    }
}

#[test]
fn flows_agrees_within_one_percent() {
    for model in folders("iti", "flows") {
        let input = model.join("input");
        let outline = Scenario::load(&input).unwrap().check().unwrap();
        let all = ModelFolder::open(&input).unwrap().experiments().unwrap();
        for (experiment, (name, figures)) in
            all.iter().zip(experiments(&model, "experiments")).step_by(3)
        {
            let [(_, rate), (_, mode), _] = experiment.symbols().collect::<Vec<_>>()[..] else {
                panic!("{name}")
            };
            let keys = [
                ("rate", format!("{rate}Mbit/s")),
                ("mode", if mode == "pckt" { "packets" } else { "inelastic" }.into()),
            ];
            let flows = outline.nodes().filter(|(_, kind, _)| *kind == "flow");
            let changes: Vec<_> = flows
                .flat_map(|(flow, ..)| {
                    keys.clone().map(|(key, value)| (format!("nodes.{flow}.{key}"), value))
                })
                .collect();
            let ours =
                mean_of(&run(&input, None, "{arrivals: poisson}", &changes, secs(4)), "loop");
            let theirs = numbers(figures.get("loop.mean").unwrap())[0];
            show(&model, &name, theirs, ours);
            assert_near(ours / theirs, 1.0, 0.01);
        }
    }
}

#[test]
fn euds_agrees_exactly_alone_and_closely_under_load() {
    let carry = |weights: &[f64]| {
        let each = weights.iter().enumerate().map(|(n, weight)| {
            format!("{{to: EUD-{n}/decryptPckt, message: decrypt, weight: {weight}}}")
        });
        format!("carry: [{}]", each.collect::<Vec<_>>().join(", "))
    };
    for model in folders("iti", "euds") {
        let run = |name: &str, arrivals: String| {
            run(&model.join("templates"), Some(name), &arrivals, &[], secs(100))
        };
        for (name, measures) in experiments(&model, "experiments") {
            assert_exact(&run(&name, carry(&[1.0])), &measures, &name);
        }
        for (name, figures) in experiments(&model, "under_load") {
            let report = run(
                &name,
                format!("{{arrivals: poisson, count: 10000, {}}}", carry(&[0.1, 0.2, 0.7])),
            );
            let ours = report.measure("end2end").unwrap().summary();
            for (key, ours, tolerance) in [
                ("min", ours.min(), 1e-4),
                ("median", ours.quantile(0.5), 0.04),
                ("mean", ours.mean(), 0.05),
            ] {
                let theirs = numbers(figures.get(key).unwrap())[0];
                show(&model, &format!("{name}, {key}"), theirs, ours.as_secs_f64());
                assert_near(ours.as_secs_f64() / theirs, 1.0, tolerance);
            }
        }
    }
}
