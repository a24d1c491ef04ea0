//! The model's queues beside Linux's measured figures.

#[path = "../../../examples/queue_validation/case.rs"]
mod case;

use case::Case;

#[test]
fn they_are_close_to_the_kernel_figures_of_the_manual() {
    let errors = Vec::from_iter(Case::all().iter().flat_map(|case| {
        let error =
            |(figure, linux, ours): (_, f64, f64)| (ours / linux - 1.0, case.title(), figure);
        Vec::from_iter(case.compare(1).into_iter().map(error))
    }));
    let mean = errors.iter().map(|(error, ..)| error.abs()).sum::<f64>() / errors.len() as f64;
    let far = Vec::from_iter(errors.iter().filter(|(error, ..)| error.abs() > 0.2));
    assert!(errors.len() > 80 && mean <= 0.03, "{mean} {errors:#?}");
    // The manual explains one.
    assert!(far.len() <= 1 && far.iter().all(|(error, ..)| error.abs() < 0.33), "{far:?}");
}
