//! A machine of a test's own: namespaces for its network, mounts and processes, with only loopback.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::Process;

const PRELUDE: &str = "set -euo pipefail\n";

/// Scripts on the `PATH`, by name, so that programs in a shell or a lab have them too.
const TOOLS: [(&str, &str); 7] = [
    // Waits until a command succeeds.
    (
        "within",
        r#"for _ in $(seq 2400); do "$@" >/dev/null 2>&1 && exit; sleep 0.05; done; echo "never: $*" >&2; exit 1"#,
    ),
    ("listening", r#"ss -Hltun "sport = :$1" | grep -q ."#),
    // `offer PORT COMMAND…` runs a server on a lab's host, and `offered HOST PORT` waits for it to listen.
    ("offer", r#""${@:2}" & within listening $1; touch "offered.$WIREPACE_NAME.$1"; wait $!"#),
    ("offered", r#"within rm "offered.$1.$2""#),
    // `pings COUNT ARGUMENTS…` sends each after the answer to the last. ping itself gives up on a late one.
    ("pings", r#"for _ in $(seq $1); do ping -c 1 -W 120 "${@:2}" || exit; done"#),
    // The same, where the answers may be errors.
    ("probes", r#"for _ in $(seq $1); do ping -c 1 -W 120 "${@:2}"; done; true"#),
    // Prints the milliseconds since 1970.
    ("now", "date +%s%3N"),
];

/// Gives the folder to the user `nobody`, with the command in it, and opens /dev/net/tun as most systems do.
const FOR_USER: &str = r#"
mount -t tmpfs tun /dev/net; mknod -m 666 /dev/net/tun c 10 200
cp --remove-destination "$WIREPACE" bin; cp -r "$SOURCE/config" .; chown -R 65534:65534 .; chmod 755 .
export HOME=$PWD WIREPACE=$PWD/bin/wirepace
as_user() { setpriv --reuid 65534 --regid 65534 --clear-groups "$@"; }
"#;

/// A web server that answers with its own address. It takes an address and a port.
const WEB_SERVER: &str = r#"#!/usr/bin/perl
use IO::Socket::IP;
$SIG{PIPE} = "IGNORE";
$server = IO::Socket::IP->new(LocalHost => $ARGV[0], LocalPort => $ARGV[1], Listen => 9, ReuseAddr => 1) or die $@;
while ($client = $server->accept) {
  1 while <$client> =~ /\S/;
  print $client "HTTP/1.0 200 OK\r\nContent-Type: text/html\r\n\r\nserved by $ARGV[0]\n";
  close $client;
}
"#;

/// Prints the page at the address that follows.
pub const CHROMIUM: &str = "chromium --headless --disable-gpu --disable-quic --no-first-run --disable-sync \
    --disable-background-networking --disable-component-update --user-data-dir=profile --dump-dom";

/// A further namespace, which stands for the internet at 10.77.0.2 and fd77::2, and has no route back.
pub const BEYOND: &str = r#"
ip netns add beyond; ip link add wan type veth peer name wan netns beyond
ip address add 10.77.0.1/24 dev wan; ip address add fd77::1/64 dev wan nodad; ip link set wan up
ip -n beyond address add 10.77.0.2/24 dev wan; ip -n beyond address add fd77::2/64 dev wan nodad
ip -n beyond link set wan up; ip -n beyond link set lo up
echo 0 >/proc/sys/net/ipv4/ip_forward
"#;

pub struct Machine {
    /// The kernel ends every process in the machine when this one ends.
    _keeper: Process,
    first_process: String,
    pub folder: TempDir,
}

impl Machine {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("tools")).unwrap();
        let scripts = TOOLS.map(|(name, script)| (name, format!("#!/bin/bash\n{script}\n")));
        for (name, script) in scripts.into_iter().chain([("web", WEB_SERVER.into())]) {
            std::fs::write(folder.path().join("tools").join(name), script).unwrap();
        }
        let start = "read -r pid _ </proc/self/stat && mount -t proc proc /proc && mkdir -p /run/netns \
                     && mount -t tmpfs machine /run/netns && ip link set lo up && echo $pid && exec sleep 3600";
        let mut keeper = Command::new("unshare");
        keeper
            .args(["--net", "--mount", "--pid", "--kill-child", "sh", "-c", start])
            .stdout(Stdio::piped());
        let mut keeper = Process(keeper.spawn().expect("this test needs util-linux"));
        let first_process = BufReader::new(keeper.0.stdout.take().unwrap()).lines().next();
        let first_process = first_process.expect("this test needs root and iproute2").unwrap();
        Self { _keeper: keeper, first_process, folder }
    }

    /// The output of a bash script, which must succeed within ten minutes.
    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        let (out, err) = (self.folder.path().join("stdout"), self.folder.path().join("stderr"));
        // Files, since what the script leaves running would keep a pipe open.
        let [stdout, stderr] = [&out, &err].map(|path| std::fs::File::create(path).unwrap());
        let mut command = Command::new("nsenter");
        command.args(["--net", "--mount", "--pid", "--target", &self.first_process]);
        command.arg(format!("--wdns={}", self.folder.path().display()));
        // A script's background job starts with SIGINT ignored, and these tests may be one.
        command.args(["env", "--default-signal=HUP,INT,TERM", "timeout", "600", "bash", "-c"]);
        // A file that this process wrote could be open in another test's child, and so busy.
        command.arg(format!("{PRELUDE}[ -d bin ] || {{ mkdir bin; install tools/* bin; ln -s \"$WIREPACE\" bin; }}\n{script}"));
        command
            .env_clear()
            .env(
                "PATH",
                format!("{}/bin:/usr/sbin:/usr/bin:/sbin:/bin", self.folder.path().display()),
            )
            .env("SOURCE", env!("CARGO_MANIFEST_DIR"))
            .env("WIREPACE", env!("CARGO_BIN_EXE_wirepace"));
        let status = command.stdin(Stdio::null()).stdout(stdout).stderr(stderr).status().unwrap();
        let [out, err] = [out, err].map(|path| std::fs::read_to_string(path).unwrap());
        assert!(status.success(), "{status}\n{out}\n{err}");
        out
    }

    /// Runs `set_up` as root, and then `script` as a user with no privilege.
    #[track_caller]
    pub fn run_as_user(&self, set_up: &str, script: &str) -> String {
        std::fs::write(self.folder.path().join("script"), format!("{PRELUDE}{script}")).unwrap();
        self.run(&format!("{FOR_USER}{set_up}\nas_user bash script"))
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_slice(&std::fs::read(self.folder.path().join(name)).unwrap()).unwrap()
    }
}

/// The round trip in ms of each reply that ping printed.
pub fn round_trips(output: &str) -> Vec<f64> {
    let times = output.lines().filter_map(|line| line.split_once(" time=")?.1.strip_suffix(" ms"));
    times.map(|time| time.parse().unwrap()).collect()
}
