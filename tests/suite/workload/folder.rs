use std::fs;
use std::path::Path;
use std::process::Output;

use tempfile::TempDir;
use wirepace::*;

use crate::support::{assert_mentions, wirepace};

/// The shipped model, with each of `changes` made: a file, some text of it, and what takes its place.
fn model(changes: &[(&str, &str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for entry in fs::read_dir("config/pces").unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), folder.path().join(entry.file_name())).unwrap();
    }
    for (file, old, new) in changes {
        let path = folder.path().join(format!("{file}.yaml"));
        let text = fs::read_to_string(&path).unwrap_or_default();
        assert!(text.contains(old), "{old}");
        fs::write(path, text.replacen(old, new, 1)).unwrap();
    }
    folder
}

fn load(folder: &Path) -> Result<Scenario, ScenarioError> {
    ModelFolder::open(folder)?.experiment("fast")?.load()
}

fn command(folder: &Path, arguments: &str) -> Output {
    wirepace().current_dir(folder).args(arguments.split_whitespace()).output().unwrap()
}

#[test]
fn templates_run_as_one_experiment_or_all() {
    let json = |arguments| {
        serde_json::from_slice::<serde_json::Value>(&command("config".as_ref(), arguments).stdout)
            .unwrap()
    };
    let (all, one) = (json("run pces --json"), json("run pces --json --experiment slow"));
    // Formatting; a slot's wait, two serialisations and the cable each way; and the seal.
    assert_eq!(all["fast"]["measures"]["sale"]["values"][0], 0.002562);
    assert_eq!(all["slow"]["measures"]["sale"]["values"][0], 0.00645);
    assert_eq!(one["digest"], all["slow"]["digest"]);
    let errors = [
        ("run pces --experiment fsat", "did you mean `fast`"),
        ("run pces --arrivals poisson", "needs --duration"),
        ("run pces --html /dev/null", "choose one with --experiment"),
        ("run demo.yaml --count 3", "no start function"),
    ];
    for (arguments, cause) in errors {
        assert_mentions(
            String::from_utf8(command("config".as_ref(), arguments).stderr).unwrap(),
            &[cause],
        );
    }
}

#[test]
fn arrivals_come_from_a_file_and_background_load_from_a_function() {
    let folder = model(&[
        ("arrivals", "", "'*': {arrivals: fixed, count: 300}\nSale/begin: {start: 1s}"),
        ("cp", "funcs: [", "funcs: [{class: bckgrndLd, label: noise}, "),
        (
            "cpInit",
            "      sealer:",
            "      noise: 'bckgrndfunc: genbckgrnd\n\n        bckgrndrate: 30'\n      sealer:",
        ),
        ("map", "{sealer: vault}", "{sealer: vault, noise: till}"),
    ]);
    let mut network = load(folder.path()).unwrap().build().unwrap();
    assert_eq!(
        network.settings("till").unwrap().get("background").unwrap().to_string(),
        "{rate: 30/s, mean: 10ms}"
    );
    let report = network.run(Clock::fast(), None).unwrap();
    let sale = report.measure("sale").unwrap();
    assert!(
        sale.values().len() == 300
            && report.time() > ms(2495)
            && sale.spent().unwrap().waiting > ms(1)
    );
}

#[test]
fn all_faults_are_reported_at_once_by_pattern_and_label() {
    let folder = model(&[
        ("map", "clockOn: till, ", ""),
        ("cp", "dstlabel: end}", "dstlabel: ned}"),
        ("funcExec", "cpumodel: small", "cpumodel: tiny"),
        ("cp", "services: {seal:", "services: {sign:"),
    ]);
    let faults = [
        "cp.yaml:5:",
        "`Sale/clockOn` is on no host",
        "there is no function `Sale/ned`; did you mean `Sale/end`?",
        "Sale/print: the model `small` has no timing for `format`",
        "Sale/seal: the pattern `Vault` has no service `seal`",
    ];
    let error = load(folder.path()).unwrap_err();
    assert_eq!(error.problems().len(), 4, "{error}");
    assert_mentions(error, &faults);

    assert_mentions(
        Scenario::load("config/pces").unwrap_err(),
        &["exp.yaml:2:", "`$speed` is left unfilled", "cpInit.yaml:7:"],
    );
    let single = [
        (("map", "clockOn: till", "clockOn: 'till,NaN'"), "a priority is from 0"),
        (("funcExec", "exectime: 0.", "exectime: 0,"), "a comma is ambiguous"),
        (
            ("experiments", "'$cipher,cp': light", "note: x"),
            "the experiment `fast` has no value for it",
        ),
        (
            ("cpInit", r#""pcktlen": 1000"#, r#""pcktlen": "many""#),
            "cpInit.yaml:4:14: initlist.Sale.cfg.begin.pcktlen",
        ),
        (("cpInit", r#""trace": 1}"#, r#""trace": 1"#), "initlist.Sale.cfg.print"),
        (("cpInit", "      print:", "      prnt:"), "`Sale/print` has no cfg"),
        (("map", "sealer: vault", "sealer: valut"), "did you mean `vault`"),
        (("cp", "msgtype: go,", "msgtype: go, methodcode: x,"), "2024 layout"),
        (("arrivals", "", "Sale/bgin: {count: 2}"), "no such start function"),
    ];
    for (change, cause) in single {
        assert_mentions(load(model(&[change]).path()).unwrap_err(), &[cause]);
    }
}

#[test]
fn a_folder_can_name_a_class_that_a_program_adds() {
    let folder = model(&[
        ("cp", "class: processPckt", "class: open"),
        ("cpInit", r#""trace": 1"#, r#""pause": "2ms""#),
    ]);
    let scenario = load(folder.path()).unwrap();
    assert_mentions(scenario.check().unwrap_err(), &["Sale/print", "Builder::method"]);
    let mut net = scenario.builder().unwrap();
    net.method("open", "default", |mut call, function| {
        let pause = Time::from_value(function.config().get("pause").unwrap()).unwrap();
        function.wait(&mut call, pause);
        function.forward(call, "");
    });
    assert_eq!(crate::support::run(net).measure("sale").unwrap().values(), [us(2162)]);
}

#[test]
fn pces_flags_add_rows_in_each_form_and_write_a_trace() {
    let folder = model(&[
        (
            "cpInit",
            r#""msrname": "sale", "msrop": "start""#,
            r#""msrname": "=a,b", "msrop": "Start""#,
        ),
        ("cpInit", r#""sale""#, r#""=a,b""#),
    ]);
    fs::rename(folder.path().join("map.yaml"), folder.path().join("places.yaml")).unwrap();
    let flags = "-exprmnt fast # the first\r\n-inputLib . -outputLib out\n-mapping places.yaml -tunits msec -json -rngseed 5 -colour red";
    fs::write(folder.path().join("args"), flags).unwrap();
    let results = |name: &str, more: &str| {
        let output = command(folder.path(), &format!("pces -is args -csv {name} {more}"));
        let warnings = String::from_utf8(output.stderr).unwrap();
        assert_mentions(&warnings, &["warning: the flag -colour is not known, and is ignored\n"]);
        assert_eq!(warnings.lines().count(), 1 + usize::from(more.contains("-batch 7")));
        fs::read_to_string(folder.path().join("out").join(name)).unwrap()
    };
    results("a.csv", "-trace trace.json");
    let header = "Experiment,MeasureName,$cipher,$speed,";
    assert_eq!(
        results("a.csv", "-exprmnt slow"),
        format!(
            "{header}Index,Sample(msec)\nfast,\"'=a,b\",light,1000,1,2.562\nslow,\"'=a,b\",heavy,10,1,6.45\n"
        )
    );
    assert_mentions(
        fs::read_to_string(folder.path().join("out/trace.json")).unwrap(),
        &[r#""node":"Sale/print","event":"function","thread":"1","type":"receipt""#],
    );

    // Six at once leave the one core 2.4 ms apart.
    let forms = [
        ("-form mean", "Samples,Mean(msec),StdDev", "6,8.562,4.09878"),
        ("-form interval -batch 2 -skip 1", "Samples,Mean(msec),CI", "2,10.962,4.704"),
        ("-form Interval -batch 7", "Samples,Mean(msec),CI", "0,,"),
        (
            "-form range -tunits nsec",
            "Samples,Min(nsec),Q1,Q2,Q3,Max(nsec)",
            "6,2.562e+06,4.962e+06,8.562e+06,1.2162e+07,1.4562e+07",
        ),
    ];
    for (number, (flags, titles, figures)) in forms.into_iter().enumerate() {
        let expected = format!("{header}{titles}\nfast,\"'=a,b\",light,1000,{figures}\n");
        assert_eq!(results(&format!("{number}.csv"), &format!("-count 6 {flags}")), expected);
    }
    assert_eq!(command(folder.path(), "pces -is args").status.code(), Some(2));
}
