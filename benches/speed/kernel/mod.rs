//! What real programs measure through wirepace, each figure against a target. These need a quiet machine, which
//! is why they are no tests.

mod delays;
mod download;
#[path = "../../../tests/suite/system/machine.rs"]
#[expect(dead_code, reason = "the tests use more of it")]
mod machine;
mod shares;

use std::fmt::Display;
use std::ops::Range;

use crate::measure::{Process, print_titles};

/// A table, printed row by row.
#[derive(Default)]
struct Targets {
    missed: usize,
}

impl Targets {
    fn check(&mut self, what: impl Display, figure: f64, target: Range<f64>) {
        let is_met = target.contains(&figure);
        self.missed += usize::from(!is_met);
        let verdict = if is_met { "met" } else { "MISSED" };
        println!("| {what} | {figure:.3} | {:.2} to {:.2} | {verdict} |", target.start, target.end);
    }
}

pub fn run() {
    if !nix::unistd::geteuid().is_root() {
        return println!("Not measured: it needs root, and the packages of the system tests.");
    }
    print_titles(&["Figure", "Measured", "Target", ""]);
    let mut targets = Targets::default();
    delays::check(&mut targets);
    shares::check(&mut targets);
    download::check(&mut targets);
    if targets.missed > 0 {
        eprintln!("error: {} of these targets were missed", targets.missed);
        std::process::exit(1);
    }
}
