//! A progress line on a terminal, for runs that take a while.

use std::io::{self, IsTerminal};

use crate::{Network, Time};
use indicatif::{HumanCount, ProgressBar, ProgressStyle};

const STEPS: u64 = 10_000;

/// Nothing is drawn until the network first reports progress, so a short run shows none.
pub fn show(network: &mut Network, duration: Option<Time>) {
    if !io::stderr().is_terminal() {
        return;
    }
    let template = match duration {
        Some(_) => "{bar:24} {percent:>3}%  {wide_msg} {eta} left",
        None => "{spinner} {elapsed}  {wide_msg}",
    };
    let style = ProgressStyle::with_template(template).expect("both templates are well formed");
    let bar = ProgressBar::new(STEPS).with_style(style);
    network.on_progress(move |network| {
        if !network.is_running() {
            return bar.finish_and_clear();
        }
        if let Some(duration) = duration {
            let share = network.now().as_secs_f64() / duration.as_secs_f64();
            bar.set_position((share * STEPS as f64) as u64);
        }
        let (time, events) = (network.now().rounded(3), HumanCount(network.events()));
        bar.set_message(format!("model time {time}, {events} events"));
        bar.tick();
    });
}
