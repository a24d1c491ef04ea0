//! A machine of a test's own: namespaces for its network, mounts and processes, with only loopback.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tempfile::TempDir;

use crate::support::Process;

/// What scripts can call.
const PRELUDE: &str = r#"
set -euo pipefail
wirepace() { "$WIREPACE" "$@"; }
within() { for _ in $(seq 600); do "$@" >/dev/null 2>&1 && return; sleep 0.05; done; echo "never: $*" >&2; exit 1; }
listening() { ss -Hltun "sport = :$1" | grep -q .; }
"#;

pub struct Lab {
    /// The kernel ends every process in the lab when this one ends.
    _keeper: Process,
    first_process: String,
    pub folder: TempDir,
    /// These tests measure real programs, so they take turns.
    _turn: MutexGuard<'static, ()>,
}

impl Lab {
    pub fn new() -> Self {
        static TURNS: Mutex<()> = Mutex::new(());
        crate::support::let_children_hear_signals();
        let turn = TURNS.lock().unwrap_or_else(PoisonError::into_inner);
        let start = "read -r pid _ </proc/self/stat && mount -t proc proc /proc && mkdir -p /run/netns \
                     && mount -t tmpfs lab /run/netns && ip link set lo up && echo $pid && exec sleep 600";
        let mut keeper = Command::new("unshare");
        keeper
            .args(["--net", "--mount", "--pid", "--kill-child", "sh", "-c", start])
            .stdout(Stdio::piped());
        let mut keeper = Process(keeper.spawn().expect("this test needs util-linux"));
        let first_process = BufReader::new(keeper.0.stdout.take().unwrap()).lines().next();
        let first_process = first_process.expect("this test needs root and iproute2").unwrap();
        Self { _keeper: keeper, first_process, folder: tempfile::tempdir().unwrap(), _turn: turn }
    }

    /// The output of a bash script, which must succeed within two minutes.
    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        let (out, err) = (self.folder.path().join("stdout"), self.folder.path().join("stderr"));
        // Files, since what the script leaves running would keep a pipe open.
        let [stdout, stderr] = [&out, &err].map(|path| std::fs::File::create(path).unwrap());
        let mut command = Command::new("nsenter");
        command.args(["--net", "--mount", "--pid", "--target", &self.first_process]);
        command.arg(format!("--wdns={}", self.folder.path().display()));
        command.args(["timeout", "120", "bash", "-c", &format!("{PRELUDE}{script}")]);
        command
            .env_clear()
            .env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin")
            .env("WIREPACE", env!("CARGO_BIN_EXE_wirepace"));
        let status = command.stdin(Stdio::null()).stdout(stdout).stderr(stderr).status().unwrap();
        let [out, err] = [out, err].map(|path| std::fs::read_to_string(path).unwrap());
        assert!(status.success(), "{status}\n{out}\n{err}");
        out
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_slice(&std::fs::read(self.folder.path().join(name)).unwrap()).unwrap()
    }
}

/// The least and the mean round trip in ms, of each summary that ping printed.
pub fn round_trips(output: &str) -> Vec<[f64; 2]> {
    let summaries = output.lines().filter_map(|line| line.strip_prefix("rtt min/avg/max/mdev = "));
    summaries
        .map(|figures| [0, 1].map(|index| figures.split('/').nth(index).unwrap().parse().unwrap()))
        .collect()
}
