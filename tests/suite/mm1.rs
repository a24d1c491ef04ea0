//! The `mm1` command.

use std::io::Read;
use std::process::{Command, Stdio};

use crate::support::{assert_mentions, assert_near};

fn mm1() -> Command {
    Command::new(env!("CARGO_BIN_EXE_mm1"))
}

/// Its status, output and errors, with `trace` in the file `ts`.
fn run_with(flags: &str, trace: impl AsRef<[u8]>) -> (i32, String, String) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("ts"), trace).unwrap();
    let output = mm1().current_dir(folder.path()).args(flags.split_whitespace()).output().unwrap();
    let [out, errors] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (output.status.code().unwrap(), out, errors)
}

fn run(flags: &str) -> String {
    let (status, output, errors) = run_with(flags, "");
    assert_eq!((status, errors.as_str()), (0, ""));
    output
}

fn statistics(output: &str) -> Vec<f64> {
    let lines = output.split_once("Statistics:").unwrap().1.lines();
    lines
        .filter_map(|line| Some(line.split_once(" = ")?.1.trim_end_matches('s').parse().unwrap()))
        .collect()
}

#[test]
fn a_trace_file_gives_the_specified_output_however_it_was_saved() {
    let expected = "\
Simulation Parameters:
    number to arrive = 3
    tsfile = ts

00000000.000s: simulation begins
00000002.716s: p1 arrives and enters Q, inter-arrival time = 2.716s,
               p1 leaves Q and begins service at S, time in Q = 0.000s, requesting 16.253s of service
00000010.437s: p2 arrives and enters Q, inter-arrival time = 7.721s
00000011.409s: p3 arrives and enters Q, inter-arrival time = 0.972s
00000018.969s: p1 departs from S, service time = 16.253s, time in system = 16.253s
               p2 leaves Q and begins service at S, time in Q = 8.532s, requesting 35.149s of service
00000054.118s: p2 departs from S, service time = 35.149s, time in system = 43.681s
               p3 leaves Q and begins service at S, time in Q = 42.709s, requesting 2.614s of service
00000056.732s: p3 departs from S, service time = 2.614s, time in system = 45.323s
               simulation ends

Statistics:

    average packet inter-arrival time = 3.803000s
    average packet service time = 18.005333s

    average number of packets in Q = 0.903212
    average number of packets at S = 0.952126

    average time a packet spent in system = 35.085667s
    standard deviation for time spent in system = 13.333568
";
    let plain = "3\n2716 16253\n7721 35149\n972 2614\n";
    let windows = "\u{feff}3\r\n2716\t16253\r\n7721 \t 35149\r\n972 2614\r\n\r\n";
    let wide = [
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for trace in [plain, plain.trim_end(), windows].map(Vec::from).into_iter().chain(wide) {
        assert_eq!(
            run_with("-lambda junk -t ts -s x", trace),
            (0, expected.to_owned(), String::new())
        );
    }
}

#[test]
fn exponential_mode_gives_the_numbers_of_drand48() {
    let output = run("-s 1 -exp 20");
    let parts = [
        "lambda = 1\n    mu = 0.7\n    mode = exp\n    seed = 1\n",
        "0.043s,",
        "0.866s of",
        "1.801s",
        "0.585s of",
        "0.834s",
        "0.003s of",
    ];
    assert_mentions(&output, &parts);
    assert_eq!(statistics(&output), [1.092, 1.2259, 1.397528, 0.878309, 3.1765, 2.287793]);
    assert_eq!(statistics(&run("-exp 20 -q -s 4294967297")), statistics(&output));
    assert_ne!(run("-exp 20"), run("-exp 20"));
}

#[test]
fn a_departure_makes_room_for_an_arrival_of_the_same_instant() {
    let output = run("-det 4 -lambda 2 -mu 1 -z 0");
    let lines = [
        "size = 0\n    mode = det\n",
        "1.000s: p2 arrives and is dropped, inter-arrival time = 0.500s\n00000001.500s: p1 departs",
        "1.000s\n00000001.500s: p3 arrives and enters Q, inter-arrival time = 0.500s,\n",
        "packet drop probability = 0.500000\n",
    ];
    assert_mentions(output, &lines);
    assert!(
        !run("").contains("mode") && run("").contains("p20 departs from S, service time = 1.429s")
    );
}

/// With these rates most times are 0 to 3 ms, so ties of every kind abound.
#[test]
fn every_line_agrees_with_the_timestamps_and_the_limit() {
    let (_, output, warnings) = run_with("-exp 5000 -lambda 900 -mu 800 -z 2 -s 3", "");
    assert_mentions(warnings, &["1/lambda is taken as 1.0745 ms", "1/mu"]);
    let millis =
        |text: &str| text.split('s').next().unwrap().replace('.', "").parse::<u64>().unwrap();
    let (mut now, mut last, mut queue, mut serving, mut waited) =
        (0, 0, std::collections::VecDeque::new(), None, 0);
    for line in output.lines().filter(|line| {
        line.contains(" = ")
            && line.get(15..16) == Some("p")
            && line.as_bytes()[16].is_ascii_digit()
    }) {
        now = if line.starts_with(' ') { now } else { millis(line).max(now) };
        let (packet, figures) = (
            line[15..].split(' ').next().unwrap(),
            Vec::from_iter(line.split(" = ").skip(1).map(millis)),
        );
        if line.contains("arrives") {
            assert_eq!(
                (figures[0], line.contains("dropped")),
                (now - last, queue.len() == 2),
                "{line}"
            );
            queue.extend(line.contains("enters").then_some((packet, now)));
            last = now;
        } else if line.contains("leaves") {
            let (first, came) = queue.pop_front().unwrap();
            assert_eq!(
                (first, figures[0], serving.replace((packet, came, now))),
                (packet, now - came, None),
                "{line}"
            );
            waited += figures[0];
        } else {
            let (first, came, began) = serving.take().unwrap();
            assert_eq!((first, &figures[..]), (packet, &[now - began, now - came][..]), "{line}");
        }
    }
    assert!(queue.is_empty() && serving.is_none() && output.matches("arrives").count() == 5000);
    assert_near(statistics(&output)[2], waited as f64 / now as f64, 1e-6);
}

#[test]
fn the_deviation_stays_accurate_beside_a_large_mean() {
    // One service of a year, and then 1,000 packets that each spend that and 1 or 3 ms more.
    let pairs = ["1 3\n", "3 1\n"].repeat(500).concat();
    let (_, output, _) = run_with("-q -t ts", format!("1001\n1 31536000000\n{pairs}"));
    assert_near(statistics(&output)[5], 0.001, 2e-6);
    assert_eq!(statistics(&run("-q -det 300000 -lambda 0.001 -mu 0.002"))[5], 0.0);
}

#[test]
fn bad_flags_and_files_are_refused_with_the_cause() {
    let cases = [
        ("-ext 5", "", "did you mean -exp"),
        ("-det 5 -exp 5", "", "only one of"),
        ("-det 0", "", "from 1 to 2147483647"),
        ("-z 2147483648", "", "from 0 to 2147483647"),
        ("-mu -1", "", "above zero"),
        ("-lambda nan", "", "above zero"),
        ("-lambda -q", "", "-lambda needs a value"),
        ("-mu 1 -mu 2", "", "twice"),
        ("-lambda 1e-12", "", "overflow the clock"),
        ("-t nowhere", "", "cannot read nowhere"),
        ("-t ts", "", "line 1: expected the number of packets"),
        ("-t ts", "2\n1 1\n", "line 3: the file ends"),
        ("-t ts", "1\n1 1\n\n2 2\n", "line 4: it is one more"),
        ("-t ts", "2\n1 1\n1 0\n", "line 3: expected a gap"),
        ("-t ts", "1\n1.5 1\n", "line 2: expected a gap"),
        ("-t ts", "1\n1 1 \n", "line 2: it starts or ends"),
    ];
    for (flags, trace, cause) in cases {
        let (status, output, errors) = run_with(flags, trace);
        assert_eq!((status, output.as_str()), (2, ""), "{flags}");
        assert_mentions(errors, &[cause]);
    }
    for flags in ["-q -exp 99 -s 1 -lambda 1e-9", "-q -det 99 -mu 1e-9"] {
        let (status, _, errors) = run_with(flags, "");
        assert!(status == 1 && errors.contains("584 years"), "{errors}");
    }
}

#[test]
fn it_ends_quietly_when_its_reader_has_had_enough() {
    let mut child = mm1()
        .args(["-det", "2000000000", "-mu", "2"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0; 100]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}
