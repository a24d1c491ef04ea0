//! A mean over seeds, and how far to trust it.

/// Student's t at 97.5%, from 1 degree of freedom.
const T: [f64; 12] = [
    12.706205, 4.302653, 3.182446, 2.776445, 2.570582, 2.446912, 2.364624, 2.306004, 2.262157,
    2.228139, 2.200985, 2.178813,
];

/// One figure at one point, over the runs that have it.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Estimate {
    runs: u64,
    mean: f64,
    /// Of the differences from the mean, by Welford's method.
    squares: f64,
}

impl Estimate {
    pub(super) fn add(&mut self, value: f64) {
        self.runs += 1;
        let difference = value - self.mean;
        self.mean += difference / self.runs as f64;
        self.squares += difference * (value - self.mean);
    }

    /// How many runs have the figure.
    pub fn runs(&self) -> u64 {
        self.runs
    }

    /// Their mean. Times are in seconds, and rates in bits per second.
    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// Their sample standard deviation; `None` with one run.
    pub fn sd(&self) -> Option<f64> {
        (self.runs > 1).then(|| (self.squares / (self.runs - 1) as f64).sqrt())
    }

    /// The 95% confidence interval of the mean, by Student's t; `None` with one run.
    pub fn interval(&self) -> Option<(f64, f64)> {
        let half = self.sd()? * t(self.runs - 1) / (self.runs as f64).sqrt();
        Some((self.mean - half, self.mean + half))
    }
}

/// Past the table it is Abramowitz and Stegun's series 26.7.5, which is good to 4 in a million
/// there. With no call to the platform's mathematics, every machine gets the same bits.
fn t(freedom: u64) -> f64 {
    const Z: f64 = 1.959963984540054;
    let odd = |factors: &[f64]| Z * factors.iter().fold(0.0, |sum, factor| sum * Z * Z + factor);
    let terms = [
        odd(&[79.0, 776.0, 1482.0, -1920.0, -945.0]) / 92160.0,
        odd(&[3.0, 19.0, 17.0, -15.0]) / 384.0,
        odd(&[5.0, 16.0, 3.0]) / 96.0,
        odd(&[1.0, 1.0]) / 4.0,
        Z,
    ];
    let series = || terms.iter().fold(0.0, |sum, term| sum / freedom as f64 + term);
    T.get(freedom as usize - 1).copied().unwrap_or_else(series)
}

#[cfg(test)]
mod tests {
    use std::f64::consts::FRAC_PI_2;

    #[test]
    fn the_interval_holds_95_percent_of_students_distribution() {
        for freedom in (1..40).chain([100, 1000]) {
            // With t = √n tan θ, the density is in proportion to cosⁿ⁻¹ θ.
            let area = |end: f64| {
                let height = |step| (end * (f64::from(step) + 0.5) / 2e4).cos().powi(freedom - 1);
                (0..20_000).map(height).sum::<f64>() * end
            };
            let angle = (super::t(freedom as u64) / f64::from(freedom).sqrt()).atan();
            assert!((area(angle) / area(FRAC_PI_2) - 0.95).abs() < 1e-6, "{freedom}");
        }
    }
}
