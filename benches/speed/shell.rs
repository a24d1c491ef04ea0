//! ping and iperf3 through a shell and a lab, as a user with no privilege, and through a bare copy loop
//! between two TUN devices. It all runs in namespaces of its own.

use std::os::fd::AsFd;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, SystemTime};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tun_rs::DeviceBuilder;

use crate::measure::{Process, medians, output_of, print_titles};

pub const CHILD_FLAG: &str = "--shell-in-namespace";

/// Of an MTU of 1,500 bytes, less IP, TCP and its timestamps.
const PAYLOAD_SHARE: f64 = 1448.0 / 1500.0;
/// Reno is the one congestion control that every user may choose.
const IPERF: &str = "iperf3 -c $WIREPACE_HOST -C reno -t 6 -O 2 -J";
/// A copy that any user can run, on a tmpfs of this mount namespace.
const WIREPACE: &str = "/dev/net/wirepace";

fn as_user(arguments: &[&str]) -> String {
    let mut command = Command::new("setpriv");
    command.args(["--reuid=65534", "--regid=65534", "--clear-groups", WIREPACE]);
    output_of(command.args(arguments).current_dir("/"))
}

fn shell(flags: &str, script: &str) -> String {
    let flags = Vec::from_iter(flags.split_whitespace());
    as_user(&[&["shell", "-q"], &flags[..], &["sh", "-c", script]].concat())
}

/// Runs `script` on a host that has one link, with these keys, to the host `$WIREPACE_HOST`.
fn lab(link: &str, script: &str) -> String {
    let scenario = format!(
        "{{nodes: {{a: {{type: host}}, b: {{type: host}}}}, links: [{{between: [a, b], {link}}}]}}"
    );
    std::fs::write("/dev/net/pair.yaml", scenario).unwrap();
    let client = format!("a=WIREPACE_HOST=b; {script}");
    let server = "b=exec iperf3 -s >/dev/null 2>&1";
    as_user(&["lab", "-q", "/dev/net/pair.yaml", "--on", server, "--on", &client])
        .replace("a: ", "")
}

fn sh(script: &str) -> String {
    output_of(Command::new("sh").args(["-ec", script]))
}

fn megabits(iperf_output: &str) -> f64 {
    let output: serde_json::Value = serde_json::from_str(iperf_output).unwrap();
    output["end"]["sum_received"]["bits_per_second"].as_f64().unwrap() / 1e6
}

fn print_pings() {
    const PING: &str = "ping -nc 200 -i 0.05 $WIREPACE_HOST";
    print_titles(&["Set round trip, ms", "Shell: median", "p99", "Lab: median", "p99"]);
    for delay in [0, 1, 4, 20] {
        let outputs =
            [shell(&format!("--delay {delay}ms"), PING), lab(&format!("latency: {delay}ms"), PING)];
        let figures = outputs.map(|output| {
            let time = |line: &str| line.split_once("time=")?.1.strip_suffix(" ms")?.parse().ok();
            let mut trips: Vec<f64> = output.lines().filter_map(time).collect();
            trips.sort_by(f64::total_cmp);
            format!("{} | {}", trips[100], trips[198])
        });
        println!("| {} | {} |", 2 * delay, figures.join(" | "));
    }
}

fn print_rates() {
    print_titles(&["Set rate, Mbit/s", "Less headers", "Shell", "Off by", "Lab", "Off by"]);
    for rate in [10.0, 100.0, 1000.0] {
        // The queue holds 20 ms, which outlasts a stall of the machine.
        let queue = f64::max(100.0, rate * 20e3 / 12e3).round();
        let flags = format!("--rate {rate}Mbit/s --delay 2ms --queue {queue}");
        let link = format!("bandwidth: {rate}Mbit/s, latency: 2ms, buffer: {{packets: {queue}}}");
        let reached = medians(3, || {
            [shell(&flags, IPERF), lab(&link, IPERF)].map(|output| megabits(&output))
        });
        let ideal = rate * PAYLOAD_SHARE;
        let figures = reached
            .map(|reached| format!("{reached:.2} | {:.1}%", 100.0 * (reached / ideal - 1.0)));
        println!("| {rate} | {ideal:.2} | {} |", figures.join(" | "));
    }
}

fn print_high_rates() {
    print_titles(&["Set rate, Gbit/s", "Share of it less headers, in five runs"]);
    for rate in [2, 3, 5] {
        let flags = format!("--rate {rate}Gbit/s --delay 2ms --queue {}", rate * 1667);
        let share = |_| megabits(&shell(&flags, IPERF)) / f64::from(rate) / 10.0 / PAYLOAD_SHARE;
        println!(
            "| {rate} | {} |",
            Vec::from_iter((0..5).map(share).map(|share| format!("{share:.1}%"))).join(", ")
        );
    }
}

/// Of the shell's own threads, over 5 s of iperf3.
fn print_processor_share() {
    // The 14th and 15th fields of a process's status are its times, in hundredths of a second.
    const SCRIPT: &str = "ticks() { cut -d' ' -f14,15 /proc/$PPID/stat; }
        iperf3 -c $WIREPACE_HOST -C reno -t 8 >/dev/null & sleep 2; ticks; sleep 5; ticks; wait";
    let percent = |spin: &str| {
        let output = shell(&format!("--rate 10Mbit/s --delay 20ms {spin}"), SCRIPT);
        let ticks =
            Vec::from_iter(output.split_whitespace().map(|word| word.parse::<f64>().unwrap()));
        (ticks[2] + ticks[3] - ticks[0] - ticks[1]) / 5.0
    };
    let [usual, asleep] = medians(3, || ["", "--spin 0s"].map(percent));
    println!(
        "\nAt 10 Mbit/s a shell takes {usual:.0}% of a core, and {asleep:.0}% with `--spin 0s`."
    );
}

/// How often the threads of a shell and of a lab wake while their program sleeps.
fn print_idle_wake_ups() {
    const SCRIPT: &str =
        "wakes() { cat /proc/$PPID/task/*/status | grep ^voluntary | cut -f2 | paste -sd+; }
        sleep 1; before=$(($(wakes))); sleep 5; echo $(($(wakes) - before))";
    let [shell, lab] = [shell("--delay 5ms", SCRIPT), lab("latency: 5ms", SCRIPT)]
        .map(|output| output.trim().parse::<f64>().unwrap() / 5.0);
    println!("\nIdle, a shell wakes {shell:.0} times a second, and a lab {lab:.0} times.");
}

/// Shells of 16 Mbit/s side by side, each with an iperf3 of its own.
fn print_crowds() {
    print_titles(&["Shells", "That have 95% of their rate", "Least share"]);
    for count in [8, 16, 24, 32, 48] {
        let server = |port: u32| {
            Process(
                Command::new("iperf3")
                    .args(["-sp", &port.to_string()])
                    .stdout(Stdio::null())
                    .spawn()
                    .unwrap(),
            )
        };
        let _servers = Vec::from_iter((6000..6000 + count).map(server));
        let share = |port: u32| {
            let output =
                shell("--rate 16Mbit/s --delay 10ms", &format!("sleep 1; {IPERF} -p {port}"));
            megabits(&output) / 16.0 / PAYLOAD_SHARE
        };
        let shares = thread::scope(|scope| {
            let runs =
                Vec::from_iter((6000..6000 + count).map(|port| scope.spawn(move || share(port))));
            Vec::from_iter(runs.into_iter().map(|run| run.join().unwrap()))
        });
        let kept = shares.iter().filter(|&&share| share >= 0.95).count();
        println!("| {count} | {kept} | {:.0}% |", 100.0 * shares.into_iter().fold(1.0, f64::min));
    }
}

fn print_starts() {
    let until_it_runs = |run: &dyn Fn(&str) -> String| {
        let start = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
        1e3 * (run("date +%s.%N").trim().parse::<f64>().unwrap() - start)
    };
    std::fs::write("/dev/net/star.yaml", "layouts: [{star: 100}]").unwrap();
    let large = |script: &str| {
        let last = format!("h0={script}");
        as_user(&["lab", "-q", "/dev/net/star.yaml", "--on", "hosts=sleep 60", "--on", &last])
            .replace("h0: ", "")
    };
    let [shell, lab] =
        medians(5, || [until_it_runs(&|script| shell("--nat", script)), until_it_runs(&large)]);
    println!(
        "\nUntil the last program runs: {shell:.0} ms for a shell, and {lab:.0} ms for a lab of 100 hosts."
    );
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
    sh("ip link set lo up; mount -t tmpfs tun /dev/net; mknod -m 666 /dev/net/tun c 10 200");
    std::fs::copy(env!("CARGO_BIN_EXE_wirepace"), WIREPACE).unwrap();
    let server = Process(Command::new("iperf3").arg("-s").stdout(Stdio::null()).spawn().unwrap());
    print_pings();
    println!();
    print_rates();
    println!();
    print_high_rates();
    print_processor_share();
    print_idle_wake_ups();
    print_crowds();
    print_starts();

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
    let status = child
        .args(["--net", "--mount"])
        .arg(std::env::current_exe().unwrap())
        .arg(CHILD_FLAG)
        .status();
    if !status.is_ok_and(|status| status.success()) {
        println!("Not measured: it needs root, iproute2, ping and iperf3.");
    }
}
