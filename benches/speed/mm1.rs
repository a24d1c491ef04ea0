//! `mm1` on ten million packets.

use std::process::{Command, Stdio};
use std::time::Duration;

use crate::measure::{Process, medians, output_of, peak_megabytes, seconds};

pub fn run() {
    let mm1 = |count| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mm1"));
        command.args(["-q", "-exp", count, "-lambda", "0.5", "-s", "1"]);
        command
    };
    let [elapsed] = medians(5, || [seconds(|| _ = output_of(&mut mm1("10000000")))]);
    // A process's peak cannot be read once it has ended, so this is of a longer run, past as many packets.
    let longer = Process(mm1("1000000000").stdout(Stdio::null()).spawn().unwrap());
    std::thread::sleep(Duration::from_secs_f64(elapsed * 2.0));
    println!("{elapsed:.2} s, and {:.1} MB at the peak.", peak_megabytes(longer.0.id()));
}
