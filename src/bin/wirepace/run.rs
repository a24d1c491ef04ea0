//! Running a scenario, and printing how it went.

use std::fs::File;
use std::io::ErrorKind;
use std::sync::atomic::{AtomicBool, Ordering};

use wirepace::{Clock, Handle, Network, Report, Scenario, Udp, WhenBehind, serve};

use crate::args::{Behind, RunFlags};
use crate::failure::Failure;
use crate::{print, progress, tell, warn};

const DEFAULT_HTTP: &str = "127.0.0.1:9464";

pub fn run(scenario: Scenario, flags: &RunFlags) -> Result<(), Failure> {
    let mut scenario = flags.overrides.apply(scenario)?;
    if let Some(seed) = flags.seed {
        scenario.set("seed", &seed.to_string())?;
    }
    if let Some(duration) = flags.duration {
        scenario.set("duration", &duration.to_string())?;
    }
    let (mut network, duration) = (scenario.build()?, scenario.duration()?);
    let clock = clock(flags, network.is_live());
    if !clock.is_paced()
        && (flags.when_behind.is_some() || flags.tolerance.or(flags.spin).is_some())
    {
        return Err(Failure::bad_input(
            "--when-behind, --tolerance and --spin need --paced or --speed",
        ));
    }

    if let Some(path) = &flags.trace {
        let refuse =
            |error| Failure::bad_input(format!("cannot write {}: {error}", path.display()));
        network.trace_to(File::create(path).map_err(refuse)?);
    }
    pass_on_warnings(&mut network);
    stop_on_signal(network.handle())?;
    start_http(&mut network, flags.http.as_deref(), clock.is_paced())?;
    if network.is_live() {
        // A bridge holds a socket per client. If the limit stays low, the report counts the cost.
        _ = rlimit::increase_nofile_limit(u64::MAX);
        announce_listeners(&network);
    }
    if duration.is_none() && (network.is_live() || scenario.has_endless_traffic()) {
        tell("There is no duration, so this runs until Ctrl-C.");
    }
    drop(scenario);
    progress::show(&mut network, duration);

    match network.run(clock, duration) {
        Ok(report) => print_report(&report, flags.json),
        Err(error) => {
            print_report(&network.report(), flags.json)?;
            Err(error.into())
        }
    }
}

fn clock(flags: &RunFlags, live: bool) -> Clock {
    let speed = flags.speed.or((flags.paced || live).then_some(1.0));
    let clock = speed.map_or(Clock::fast(), Clock::paced_at).when_behind(match flags.when_behind {
        None | Some(Behind::CatchUp) => WhenBehind::CatchUp,
        Some(Behind::Slip) => WhenBehind::Slip,
        Some(Behind::Fail) => WhenBehind::Fail,
    });
    let clock = flags.spin.map_or(clock, |spin| clock.spin(spin));
    flags.tolerance.map_or(clock, |tolerance| clock.tolerance(tolerance))
}

/// Prints those of the build now, and the rest as they come.
fn pass_on_warnings(network: &mut Network) {
    let mut told = 0;
    let mut tell_new = move |network: &Network| {
        network.warnings()[told..].iter().for_each(warn);
        told = network.warnings().len();
    };
    tell_new(network);
    network.on_progress(tell_new);
}

/// The first signal ends the run with its report. A second gives up on that.
fn stop_on_signal(handle: Handle) -> Result<(), Failure> {
    let signalled = AtomicBool::new(false);
    let on_signal = move || {
        if signalled.swap(true, Ordering::Relaxed) {
            // `timeout` and some shells signal twice at once, so the report gets a moment.
            std::thread::sleep(std::time::Duration::from_secs(2));
            std::process::exit(1);
        }
        handle.stop();
    };
    ctrlc::set_handler(on_signal)
        .map_err(|e| Failure::while_running(format!("cannot catch signals: {e}")))
}

fn start_http(network: &mut Network, asked: Option<&str>, paced: bool) -> Result<(), Failure> {
    let Some(address) = asked.or(paced.then_some(DEFAULT_HTTP)) else { return Ok(()) };
    let served = match serve(network, address) {
        Err(error) if asked.is_none() && error.kind() == ErrorKind::AddrInUse => {
            tell(format_args!("{DEFAULT_HTTP} is in use, so metrics are on a free port instead."));
            serve(network, "127.0.0.1:0")
        }
        served => served,
    };
    tell(format_args!("Metrics: http://{}/metrics", served.map_err(Failure::bad_input)?));
    Ok(())
}

fn announce_listeners(network: &Network) {
    for (name, _) in network.report().nodes() {
        if let Some(address) =
            network.find_as::<Udp>(name).and_then(|udp| network[udp].local_addr())
        {
            tell(format_args!("Listening: udp://{address} ({})", name.escape_debug()));
        }
    }
}

fn print_report(report: &Report, json: bool) -> Result<(), Failure> {
    if !json {
        return print(&format!("{report}\n"));
    }
    if !report.run().kept_time() {
        warn("the run did not keep time; see `run` in the report");
    }
    print(&(serde_json::to_string_pretty(report).map_err(Failure::while_running)? + "\n"))
}
