//! The model's queues beside Linux's own. It prints the table of `docs/validation.md`.

mod case;

use case::{Case, Figure};

const SEEDS: u64 = 3;

fn title_of(figure: Figure) -> &'static str {
    match figure {
        Figure::Goodput => "Goodput, Mbit/s",
        Figure::Rtt => "RTT, ms",
        Figure::Completion => "Completion, ms",
        Figure::Delay => "Datagrams' delay, ms",
        Figure::Delivered => "Share delivered",
    }
}

fn main() {
    println!("| Flows: rate, round trip, queue | Figure | Linux | wirepace | Off by |");
    println!("|---|---|---|---|---|");
    let (mut errors, short) =
        (Vec::new(), |value: f64| format!("{value:.2e}").parse().unwrap_or(value));
    for case in Case::all() {
        let mut title = case.title();
        for (figure, linux, ours) in case.compare(SEEDS) {
            let error = (ours / linux - 1.0) * 100.0;
            let (title, figure) = (std::mem::take(&mut title), title_of(figure));
            println!("| {title} | {figure} | {} | {} | {error:+.1}% |", short(linux), short(ours));
            errors.push(error.abs());
        }
    }
    let mean = errors.iter().sum::<f64>() / errors.len() as f64;
    let worst = errors.iter().copied().fold(0.0, f64::max);
    println!(
        "\nOver {} figures the mean error is {mean:.1}%, and the largest {worst:.0}%.",
        errors.len()
    );
}
