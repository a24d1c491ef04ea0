//! Ordinary nodes beside queueing theory and ns-x. It prints two tables of `docs/validation.md`.

mod cases;
mod ns_x;

fn main() {
    println!("| Model | Figure | Theory | wirepace | 95% interval |\n|---|---|---|---|---|");
    for case in cases::all() {
        let (mean, error) = case.measure(30, 200_000);
        // Student's t, for 29 degrees of freedom.
        let half = 2.045 * error;
        println!(
            "| {} | {} | {:.4} | {mean:.4} | ± {half:.4} |",
            case.model, case.figure, case.theory
        );
    }
    println!("\n| Restrict | Delivered, ns-x | wirepace | Mean latency in ms, ns-x | wirepace |");
    println!("|---|---|---|---|---|");
    for (restrict, ours, theirs) in ns_x::compare() {
        println!("| {restrict} | {} | {} | {:.6} | {:.6} |", theirs.0, ours.0, theirs.1, ours.1);
    }
}
