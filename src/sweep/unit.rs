//! What a figure is measured in.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Unit {
    Plain,
    Seconds,
    Share,
    BitsPerSecond,
    Bytes,
    PerSecond,
}

impl Unit {
    pub fn of(figure: &str) -> Self {
        let (parent, last) = figure.rsplit_once('.').unwrap_or(("", figure));
        let is_of_item = figure.starts_with("connections.");
        match last {
            _ if figure.starts_with("numbers.") => Self::Plain,
            _ if is_of_item && parent.ends_with(".shares") => Self::Share,
            _ if is_of_item
                && (parent.ends_with(".slowdown") || parent.contains(".slowdown_by_size")) =>
            {
                Self::Plain
            }
            "mean" | "min" | "p50" | "p99" | "max" | "sim_seconds" => Self::Seconds,
            "throughput" | "granted" | "goodput" => Self::BitsPerSecond,
            "bytes_delivered" | "bytes_returned" | "bytes_out" | "bytes" => Self::Bytes,
            "loss" | "utilisation" => Self::Share,
            _ => Self::Plain,
        }
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Plain => "",
            Self::Seconds => "s",
            Self::Share => "share",
            Self::BitsPerSecond => "bit/s",
            Self::Bytes => "B",
            Self::PerSecond => "1/s",
        }
    }

    /// `value` for people, to four digits.
    pub fn show(self, value: f64) -> String {
        let scales: &[(f64, &str)] = match self {
            Self::Plain => &[(1e9, " G"), (1e6, " M"), (1.0, "")],
            Self::Seconds => &[(1.0, " s"), (1e-3, " ms"), (1e-6, " µs"), (1e-9, " ns")],
            Self::Share => &[(0.01, "%")],
            Self::BitsPerSecond => {
                &[(1e9, " Gbit/s"), (1e6, " Mbit/s"), (1e3, " kbit/s"), (1.0, " bit/s")]
            }
            Self::Bytes => &[(1e9, " GB"), (1e6, " MB"), (1e3, " kB"), (1.0, " B")],
            Self::PerSecond => &[(1.0, "/s")],
        };
        let filled = scales.iter().find(|(size, _)| value.abs() >= size * 0.99995);
        let (size, unit) = filled.unwrap_or(&scales[scales.len() - 1]);
        let rounded: f64 = format!("{:.3e}", value / size).parse().unwrap_or_default();
        if rounded == 0.0 { "0".into() } else { format!("{rounded}{unit}") }
    }
}
