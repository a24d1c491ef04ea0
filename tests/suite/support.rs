//! What several test modules share.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, ChildStderr, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use wirepace::{Builder, Clock, Endpoint, Handle, Network, Node, Packet, Report, Time, Traffic};

/// After so long a test is taken to hang. No machine is meant to be that slow.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// A list that callbacks add to.
pub struct Log<T>(Arc<Mutex<Vec<T>>>);

impl<T> Log<T> {
    pub fn new() -> Self {
        Self(Arc::default())
    }

    pub fn push(&self, item: T) {
        self.0.lock().unwrap().push(item);
    }

    pub fn take(&self) -> Vec<T> {
        std::mem::take(&mut self.0.lock().unwrap())
    }

    /// A closure that a callback can own.
    pub fn writer(&self) -> impl Fn(T) + use<T> {
        let log = Self(self.0.clone());
        move |item| log.push(item)
    }
}

pub type Arrivals = Log<(Time, Packet)>;

/// An endpoint, and the log of what it receives.
pub fn sink() -> (Endpoint, Arrivals) {
    let log = Log::new();
    let write = log.writer();
    (Endpoint::new().on_receive(move |packet, ctx| write((ctx.now(), packet))), log)
}

/// `source`, `node`, `sink` in a row.
pub fn line(traffic: Traffic, node: impl Node) -> (Builder, Arrivals) {
    let (sink, arrivals) = sink();
    let mut net = Network::builder();
    net.chain()
        .named("source", Endpoint::new().traffic(traffic))
        .named("node", node)
        .named("sink", sink);
    (net, arrivals)
}

pub fn run(net: Builder) -> Report {
    net.build().unwrap().run(Clock::fast(), None).unwrap()
}

/// What comes out of `node` when `traffic` goes in.
pub fn through(traffic: Traffic, node: impl Node) -> Vec<(Time, Packet)> {
    let (net, arrivals) = line(traffic, node);
    run(net);
    arrivals.take()
}

pub fn times(arrivals: &[(Time, Packet)]) -> Vec<Time> {
    arrivals.iter().map(|&(time, _)| time).collect()
}

pub fn ids(arrivals: &[(Time, Packet)]) -> Vec<u64> {
    arrivals.iter().map(|(_, packet)| packet.id()).collect()
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance, "{actual} is not {expected} ± {tolerance}");
}

/// Holds a count of independent trials to within four standard deviations of theory.
#[track_caller]
pub fn assert_share(count: usize, trials: usize, probability: f64) {
    let sd = (probability * (1.0 - probability) / trials as f64).sqrt();
    assert_near(count as f64 / trials as f64, probability, 4.0 * sd);
}

#[track_caller]
pub fn assert_mentions(text: impl ToString, parts: &[&str]) {
    let text = text.to_string();
    for part in parts {
        assert!(text.contains(part), "`{part}` is not in:\n{text}");
    }
}

/// Polls until `probe` has an answer.
#[track_caller]
pub fn eventually<T>(mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(answer) = probe() {
            return answer;
        }
        assert!(start.elapsed() < PATIENCE, "it did not happen in {PATIENCE:?}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Waits until a run's clock has gone on by `span`.
pub fn let_pass(span: Time, run: &Handle) {
    let now = || run.inspect(Network::now).wait().unwrap();
    let end = now() + span;
    eventually(|| (now() >= end).then_some(()));
}

/// The body of a successful GET.
pub fn http_get(address: SocketAddr, path: &str) -> Option<String> {
    let mut stream = TcpStream::connect(address).ok()?;
    stream.set_read_timeout(Some(PATIENCE)).ok()?;
    write!(stream, "GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").ok()?;
    let mut response = String::new();
    stream.read_to_string(&mut response).ok()?;
    let (head, body) = response.split_once("\r\n\r\n")?;
    head.contains(" 200 ").then(|| body.to_owned())
}

/// The value of one series in Prometheus's text format.
pub fn sample(metrics: &str, series: &str) -> Option<f64> {
    metrics.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}

/// A child process that does not outlive its test.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

/// The tests may have been started with SIGINT ignored, as a script's background job is. Children
/// would inherit that, but get the default action in place of a handler.
pub fn let_children_hear_signals() {
    #[cfg(unix)]
    {
        static ONCE: std::sync::Once = std::sync::Once::new();
        ONCE.call_once(|| {
            use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
            for signal in [SIGHUP, SIGINT, SIGTERM] {
                let acts = Arc::new((!wirepace::internal::was_ignored(signal)).into());
                signal_hook::flag::register_conditional_default(signal, acts).unwrap();
            }
        });
    }
}

pub fn wirepace() -> Command {
    let_children_hear_signals();
    Command::new(env!("CARGO_BIN_EXE_wirepace"))
}

/// A `wirepace` that runs until it is signalled.
pub struct Daemon {
    process: Process,
    stderr: BufReader<ChildStderr>,
}

impl Daemon {
    pub fn start(args: &[&str]) -> Self {
        Self::of(wirepace().args(args))
    }

    /// Starts it after a shell has run `setup`, such as `trap` or `ulimit`.
    #[cfg(unix)]
    pub fn start_after(setup: &str, args: &[&str]) -> Self {
        let script = format!("{setup}; exec \"$@\"");
        Self::of(
            Command::new("sh").args(["-c", &script, "sh"]).arg(wirepace().get_program()).args(args),
        )
    }

    fn of(command: &mut Command) -> Self {
        let spawned = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut process = Process(spawned.unwrap());
        Self { stderr: BufReader::new(process.0.stderr.take().unwrap()), process }
    }

    /// Reads standard error up to the next line that has `marker`, and returns what follows it.
    pub fn says(&mut self, marker: &str) -> String {
        let mut lines = (&mut self.stderr).lines().map(Result::unwrap);
        let rest = lines.find_map(|line| Some(line.split_once(marker)?.1.to_owned()));
        rest.unwrap_or_else(|| panic!("wirepace ended without saying `{marker}`"))
    }

    /// The next address that it announces with this scheme.
    pub fn address(&mut self, scheme: &str) -> SocketAddr {
        self.says(&format!("{scheme}://")).split(['/', ' ']).next().unwrap().parse().unwrap()
    }

    #[cfg(unix)]
    pub fn signal(&self, signal: &str) {
        let kill = format!("kill -{signal} {}", self.process.0.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Stops the process, and waits until each of its threads has stopped.
    #[cfg(target_os = "linux")]
    pub fn freeze(&self) {
        self.signal("STOP");
        for thread in std::fs::read_dir(format!("/proc/{}/task", self.process.0.id())).unwrap() {
            let status = thread.unwrap().path().join("status");
            eventually(|| {
                std::fs::read_to_string(&status).ok().filter(|s| s.contains("(stopped)"))
            });
        }
    }

    /// Sends `signal`, requires a clean end, and returns the JSON report.
    #[cfg(unix)]
    pub fn end_with(self, signal: &str) -> serde_json::Value {
        self.signal(signal);
        self.report()
    }

    /// Waits for a clean end, and returns the JSON report.
    pub fn report(self) -> serde_json::Value {
        self.report_and_notices().0
    }

    /// The same, with the rest of standard error.
    pub fn report_and_notices(mut self) -> (serde_json::Value, String) {
        let report = serde_json::from_reader(self.process.0.stdout.take().unwrap()).unwrap();
        assert_eq!(self.process.0.wait().unwrap().code(), Some(0));
        (report, std::io::read_to_string(self.stderr).unwrap())
    }
}

#[cfg(unix)]
pub fn start_prometheus(folder: &std::path::Path, config: &str) -> (Process, SocketAddr) {
    std::fs::write(folder.join("prometheus.yml"), config).unwrap();
    let log = folder.join("prometheus.log");
    let prometheus = Command::new("prometheus")
        .current_dir(folder)
        .args([
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            "--web.listen-address=127.0.0.1:0",
        ])
        .stderr(std::fs::File::create(&log).unwrap())
        .spawn();
    let prometheus = Process(prometheus.expect("prometheus is not installed"));
    let address = eventually(|| {
        let log = std::fs::read_to_string(&log).unwrap();
        let line = log.lines().find(|line| line.contains(r#"msg="Listening on""#))?;
        line.split_once("address=")?.1.split(' ').next()?.parse().ok()
    });
    (prometheus, address)
}
