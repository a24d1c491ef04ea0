//! A command destroys no file, and leaks none.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use crate::support::{Daemon, assert_mentions, wirepace};

const LINE: &str = "nodes: {a: {type: endpoint}, b: {type: endpoint}}
chains: [[a, b]]
traffic: [{from: a, interval: 1ms, count: 3}]";

struct Folder(TempDir);

impl Folder {
    /// It has a scenario, a recording of that, and files that are called `old.*`.
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        fs::write(folder.path("net.yaml"), LINE).unwrap();
        folder.run("run net.yaml --record net.rec", 0);
        for kind in ["rec", "pcap", "html", "trace", "report"] {
            fs::write(folder.path(&format!("old.{kind}")), "OLD".repeat(100_000)).unwrap();
        }
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Returns standard error.
    #[track_caller]
    fn run(&self, args: &str, status: i32) -> String {
        let output = wirepace().current_dir(&self.0).args(args.split(' ')).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{args}: {output:?}");
        String::from_utf8(output.stderr).unwrap()
    }

    fn contents(&self) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
        let paths = self.0.path().read_dir().unwrap().map(|entry| entry.unwrap().path());
        paths.map(|path| (path.clone(), fs::read(path).ok())).collect()
    }

    #[track_caller]
    fn refuses(&self, args: &str, cause: &str) {
        let before = self.contents();
        assert_mentions(self.run(args, 2), &[cause]);
        assert!(self.contents() == before, "{args} has changed a file");
    }
}

#[test]
fn a_command_that_is_refused_changes_no_file_and_makes_none() {
    let (folder, taken) = (Folder::new(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let http = format!("--http {}", taken.local_addr().unwrap());
    let cases = [
        ("run net.yaml --record NAME.rec --pcap a=NAME.pcap --pcap typo=other.pcap", "typo"),
        ("run net.yaml --record NAME.rec --pcap a=NAME.pcap --http 0 --metrics-of typo", "typo"),
        (&format!("run net.yaml --record NAME.rec {http}"), "in use"),
        ("run net.yaml --pcap a=NAME.pcap --record no/such/folder", "cannot write no/such/folder"),
        (
            &format!(
                "proxy --udp --listen 0 --to 9 --record NAME.rec --payloads --pcap NAME.pcap {http}"
            ),
            "in use",
        ),
        ("replay net.rec --pcap a=NAME.pcap --pcap typo=other.pcap", "typo"),
        ("run net.yaml --record NAME.html", "another output"),
    ];
    for (args, cause) in cases {
        for name in ["old", "new"] {
            folder.refuses(
                &format!("{args} --html NAME.html --trace-to NAME.trace").replace("NAME", name),
                cause,
            );
        }
    }
}

#[test]
fn a_command_that_runs_replaces_its_files_whole() {
    let folder = Folder::new();
    folder.run(
        "run net.yaml --record old.rec --pcap a=old.pcap --html old.html --trace-to old.trace",
        0,
    );
    for name in ["old.rec", "old.pcap", "old.html", "old.trace"] {
        let bytes = fs::read(folder.path(name)).unwrap();
        assert!(!bytes.is_empty() && !bytes.windows(6).any(|part| part == b"OLDOLD"), "{name}");
    }
    assert_eq!(
        fs::read(folder.path("old.rec")).unwrap(),
        fs::read(folder.path("net.rec")).unwrap()
    );
}

#[test]
fn no_output_replaces_an_input_or_another_output_under_another_name() {
    let folder = Folder::new();
    fs::create_dir(folder.path("model")).unwrap();
    for file in fs::read_dir("config/pces").unwrap().map(Result::unwrap) {
        fs::copy(file.path(), folder.path("model").join(file.file_name())).unwrap();
    }
    fs::write(folder.path("link.trace"), "1").unwrap();
    fs::write(folder.path("flags"), "-inputLib model -outputLib . -tunits sec -stop 1").unwrap();
    let cases = [
        ("net.yaml", "run net.yaml --record alias"),
        ("net.rec", "replay net.rec --html alias"),
        ("old.pcap", "run net.yaml --pcap a=old.pcap --trace-to alias"),
        ("link.trace", "proxy --udp --listen 0 --to 9 --trace link.trace --pcap alias"),
        ("model/topo.yaml", "run model --experiment NAME --duration 1s --trace-to alias"),
        ("model/topo.yaml", "pces -is flags -exprmnt NAME -csv out.csv -trace alias"),
        ("model/map.yaml", "pces -is flags -exprmnt NAME -csv alias"),
        ("flags", "pces -is flags -exprmnt NAME -csv alias"),
    ];
    let experiments = wirepace::ModelFolder::open("config/pces").unwrap().experiments().unwrap();
    for (input, args) in cases {
        fs::hard_link(folder.path(input), folder.path("alias")).unwrap();
        folder.refuses(&args.replace("NAME", experiments[0].name()), "alias would be written over");
        fs::remove_file(folder.path("alias")).unwrap();
    }
}

#[cfg(unix)]
#[test]
fn the_file_that_another_run_is_writing_is_refused() {
    let folder = Folder::new();
    folder.run("sweep net.yaml --seeds 2 --out sweep", 0);
    let [scenario, recording, page] = ["net.yaml", "live.rec", "sweep/report.html"]
        .map(|name| folder.path(name).display().to_string());
    let mut first = Daemon::start(&[
        "run", &scenario, "--paused", "--http=0", "--json", "--record", &recording, "--html", &page,
    ]);
    first.says("It is paused");
    assert_mentions(
        folder.run("run net.yaml --trace-to live.rec", 2),
        &["another run is writing it"],
    );
    assert_mentions(
        folder.run("run net.yaml --record sweep/report.html", 2),
        &["another run is writing it"],
    );
    assert_mentions(folder.run("merge sweep", 1), &["another run is writing it"]);
    let model = std::path::absolute("config/pces").unwrap();
    std::os::unix::fs::symlink(&model, folder.path("model")).unwrap();
    let experiments = wirepace::ModelFolder::open(model).unwrap().experiments().unwrap();
    let pces = format!(
        "pces -inputLib model -outputLib . -tunits sec -stop 1 -exprmnt {} -csv live.rec",
        experiments[0].name()
    );
    assert_mentions(folder.run(&pces, 2), &["another run is writing it"]);
    let report = crate::replay::without_run(first.end_with("TERM"));
    assert_eq!(crate::replay::replayed(recording.as_ref()), report);
    assert_mentions(fs::read_to_string(page).unwrap(), &["</html>"]);
}

#[cfg(unix)]
#[test]
fn a_write_that_fails_leaves_no_stub() {
    let folder = Folder::new();
    let before = folder.contents();
    for args in [
        "init .",
        "run net.yaml --html new.html",
        "run net.yaml --record new.rec",
        "run net.yaml --pcap a=new.pcap",
    ] {
        let script = format!("trap '' XFSZ; ulimit -f 0; exec \"$0\" {args}");
        let mut shell = std::process::Command::new("sh");
        let output = shell
            .current_dir(&folder.0)
            .args(["-c", &script])
            .arg(wirepace().get_program())
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(1), "{output:?}");
        assert_mentions(String::from_utf8(output.stderr).unwrap(), &["too large"]);
        let files = |contents: BTreeMap<_, Option<_>>| {
            Vec::from_iter(contents.into_iter().filter(|(_, bytes)| bytes.is_some()))
        };
        assert!(files(folder.contents()) == files(before.clone()), "{args}");
    }
    folder.run("init .", 0);
    folder.run("check demo.yaml", 0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_run_that_cannot_start_its_recording_leaves_the_other_files() {
    let folder = Folder::new();
    let before = folder.contents();
    folder.run(
        "run net.yaml --html old.html --trace-to new.trace --pcap a=old.pcap --record /dev/full",
        1,
    );
    assert!(folder.contents() == before);
}

#[cfg(target_os = "linux")]
#[test]
fn a_log_that_standard_output_is_added_to_is_not_emptied() {
    let folder = Folder::new();
    let log = fs::File::options().append(true).open(folder.path("old.trace")).unwrap();
    let mut run = wirepace();
    run.current_dir(&folder.0).args(["run", "net.yaml", "--trace-to", "/dev/stdout"]).stdout(log);
    assert!(run.status().unwrap().success());
    assert_mentions(fs::read_to_string(folder.path("old.trace")).unwrap(), &["OLD{", "transfer"]);
}

#[cfg(unix)]
#[test]
fn only_its_owner_can_read_a_file_with_real_traffic() {
    use std::os::unix::fs::PermissionsExt;

    let folder = Folder::new();
    let mode = |name: &str| fs::metadata(folder.path(name)).unwrap().permissions().mode() & 0o777;
    let usual = mode("net.yaml");
    fs::set_permissions(folder.path("old.pcap"), fs::Permissions::from_mode(0o644)).unwrap();
    let proxy = "proxy --udp --listen 0 --to 9 --duration 1ms --http 0";
    folder.run(
        &format!("{proxy} --record secret.rec --payloads --pcap old.pcap --pcap server=live.pcap"),
        0,
    );
    folder.run("replay secret.rec --pcap replayed.pcap", 0);
    assert_eq!(["secret.rec", "old.pcap", "live.pcap", "replayed.pcap"].map(mode), [0o600; 4]);

    folder.run(&format!("{proxy} --record sizes.rec --html page.html"), 0);
    folder.run("run net.yaml --pcap a=simulated.pcap", 0);
    assert_eq!(["sizes.rec", "page.html", "simulated.pcap"].map(mode), [usual; 3]);
}
