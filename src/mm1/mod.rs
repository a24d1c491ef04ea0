//! `mm1`: one link with a queue, on wirepace's own nodes. `docs/mm1.md` describes it.

mod args;
mod arrivals;
mod statistics;
mod trace;

use std::fmt::Display;
use std::io::{self, BufWriter, ErrorKind, Stdout, Write};
use std::process::exit;
use std::sync::{Arc, Mutex};

use crate::engine::lock;
use crate::{Clock, Endpoint, Network, Restrict, Traffic};
use args::Args;
use arrivals::Arrivals;
use statistics::Statistics;
use trace::Trace;

const BAD_INPUT: i32 = 2;
const FAILED: i32 = 1;
/// Each takes about 150 bytes.
const MAX_IN_SYSTEM: u64 = 20_000_000;

static OUTPUT: Mutex<Option<BufWriter<Stdout>>> = Mutex::new(None);

fn write(write: impl FnOnce(&mut BufWriter<Stdout>) -> io::Result<()>) {
    match write(lock(&OUTPUT).get_or_insert_with(|| BufWriter::new(io::stdout()))) {
        Ok(()) => {}
        // A reader such as `head` has had enough.
        Err(error) if error.kind() == ErrorKind::BrokenPipe => exit(0),
        Err(error) => {
            tell(format_args!("cannot write: {error}"));
            exit(FAILED);
        }
    }
}

fn print(text: impl Display) {
    write(|output| write!(output, "{text}"));
}

fn tell(message: impl Display) {
    _ = writeln!(io::stderr(), "mm1: {message}");
}

fn fail(status: i32, cause: impl Display) -> ! {
    write(Write::flush);
    tell(cause);
    exit(status);
}

/// Does what the process's arguments say.
pub fn main() {
    let words = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned());
    let words: Vec<_> = words.collect();
    if words.iter().any(|word| ["-h", "-help", "--help"].contains(&word.as_str())) {
        print(args::HELP);
        return write(Write::flush);
    }
    let usage = args::HELP.lines().next().unwrap_or_default();
    let args = Args::parse(&words)
        .unwrap_or_else(|cause| fail(BAD_INPUT, format_args!("{cause}\n{usage}")));
    let arrivals = Arrivals::new(&args).unwrap_or_else(|cause| fail(BAD_INPUT, cause));
    print(args.describe(arrivals.total()));
    simulate(&args, arrivals);
    write(Write::flush);
}

fn simulate(args: &Args, arrivals: Arrivals) {
    let (statistics, last_arrival) =
        (Arc::new(Mutex::new(Statistics::default())), arrivals.last_time());
    let (mut net, for_sink) = (Network::builder().max_in_flight(MAX_IN_SYSTEM), statistics.clone());
    let sink =
        Endpoint::new().on_receive(move |packet, ctx| lock(&for_sink).add(&packet, ctx.now()));
    net.chain()
        .named("source", Endpoint::new().traffic(Traffic::listed(arrivals)))
        .named(
            "Q",
            args.size.into_iter().fold(Restrict::service_of_packet(), Restrict::queue_packets),
        )
        .named("sink", sink);
    if !args.is_quiet {
        Trace::attach(&mut net);
    }
    let mut network = net.build().unwrap_or_else(|error| fail(FAILED, error));
    let report = network.run(Clock::fast(), None).unwrap_or_else(|error| match error {
        crate::RunError::TooManyPackets { .. } => fail(
            FAILED,
            format_args!(
                "over {MAX_IN_SYSTEM} packets are in Q; lower -lambda, or limit it with -z"
            ),
        ),
        error => fail(FAILED, error),
    });
    if !args.is_quiet {
        print(format_args!("{}simulation ends\n\n", trace::INDENT));
    }
    print(lock(&statistics).describe(&report, *lock(&last_arrival), args.size.is_some()));
}
