//! ping and iperf3 through `wirepace shell`, and through a bare copy loop between two TUN devices.
//! It all runs in a network namespace of its own.

use std::os::fd::AsFd;
use std::process::{Command, Stdio};
use std::thread;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tun_rs::DeviceBuilder;

use crate::measure::{Process, medians, output_of, print_titles};

pub const CHILD_FLAG: &str = "--shell-in-namespace";

/// Of an MTU of 1,500 bytes, less IP, TCP and its timestamps.
const PAYLOAD_SHARE: f64 = 1448.0 / 1500.0;
const IPERF: &str = "iperf3 -c $WIREPACE_HOST -C cubic -t 6 -O 2 -J";

fn shell(flags: &str, script: &str) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wirepace"));
    output_of(
        command.args(["shell", "-q"]).args(flags.split_whitespace()).args(["sh", "-c", script]),
    )
}

fn sh(script: &str) -> String {
    output_of(Command::new("sh").args(["-ec", script]))
}

fn megabits(iperf_output: &str) -> f64 {
    let output: serde_json::Value = serde_json::from_str(iperf_output).unwrap();
    output["end"]["sum_received"]["bits_per_second"].as_f64().unwrap() / 1e6
}

fn print_pings() {
    print_titles(&["Set round trip, ms", "Least", "Median", "p99"]);
    for delay in [0, 1, 4, 20] {
        let output = shell(&format!("--delay {delay}ms"), "ping -nc 200 -i 0.05 $WIREPACE_HOST");
        let time = |line: &str| line.split_once("time=")?.1.strip_suffix(" ms")?.parse().ok();
        let mut trips: Vec<f64> = output.lines().filter_map(time).collect();
        trips.sort_by(f64::total_cmp);
        println!("| {} | {} | {} | {} |", 2 * delay, trips[0], trips[100], trips[198]);
    }
}

fn print_rates() {
    print_titles(&["Set rate, Mbit/s", "Less headers", "iperf3", "Off by"]);
    for rate in [10.0, 100.0, 500.0] {
        let flags = format!("--rate {rate}Mbit/s --delay 2ms");
        let ([reached], ideal) =
            (medians(3, || [megabits(&shell(&flags, IPERF))]), rate * PAYLOAD_SHARE);
        println!(
            "| {rate} | {ideal:.2} | {reached:.2} | {:.1}% |",
            100.0 * (reached / ideal - 1.0)
        );
    }
}

/// Starts one thread that copies packets between this namespace, at 10.8.0.1, and a new one. That
/// lasts as long as the process returned.
fn start_copy_loop() -> Process {
    let mut keeper = Command::new("unshare");
    let keeper = Process(keeper.args(["--net", "sleep", "600"]).spawn().unwrap());
    let tuns = ["near", "far"].map(|name| DeviceBuilder::new().name(name).build_sync().unwrap());
    thread::sleep(Duration::from_millis(200));
    let id = keeper.0.id();
    sh(&format!(
        "ip address add 10.8.0.1/24 dev near; ip link set near up; ip link set far netns {id}
         nsenter -n -t {id} sh -ec 'ip address add 10.8.0.2/24 dev far; ip link set far up'"
    ));
    tuns.iter().for_each(|tun| tun.set_nonblocking(true).unwrap());
    thread::spawn(move || {
        let mut packet = [0; 1500];
        loop {
            let mut both = tuns.each_ref().map(|tun| PollFd::new(tun.as_fd(), PollFlags::POLLIN));
            poll(&mut both, PollTimeout::NONE).unwrap();
            for (from, to) in [(&tuns[0], &tuns[1]), (&tuns[1], &tuns[0])] {
                for _ in 0..64 {
                    let Ok(size) = from.recv(&mut packet) else { break };
                    _ = to.send(&packet[..size]);
                }
            }
        }
    });
    keeper
}

pub fn run_child() {
    sh("ip link set lo up");
    let server = Process(Command::new("iperf3").arg("-s").stdout(Stdio::null()).spawn().unwrap());
    print_pings();
    println!();
    print_rates();

    let keeper = start_copy_loop();
    let bare = format!("WIREPACE_HOST=10.8.0.1; nsenter -n -t {} {IPERF}", keeper.0.id());
    let [bare, ours, ratio] = medians(3, || {
        let [bare, ours] = [sh(&bare), shell("", IPERF)].map(|output| megabits(&output));
        [bare, ours, ours / bare]
    });
    println!(
        "\nUnshaped: {ours:.0} Mbit/s, against {bare:.0} for the copy loop: {ratio:.2} times."
    );
    drop((server, keeper));
}

pub fn run() {
    let mut child = Command::new("unshare");
    let status = child.arg("--net").arg(std::env::current_exe().unwrap()).arg(CHILD_FLAG).status();
    if !status.is_ok_and(|status| status.success()) {
        println!("Not measured: it needs root, iproute2, ping and iperf3.");
    }
}
