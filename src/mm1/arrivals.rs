//! Each packet's gap and service time, in whole milliseconds: fixed, drawn, or read from a file.

use std::io::{BufRead, Read};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use crate::scenario::text::stream_text;
use crate::{Packet, Time, bytes, ms};

use crate::mm1::args::{Args, MAX_COUNT, Mode};
use crate::mm1::{BAD_INPUT, FAILED, fail, lock, tell};

const MAX_LINE_BYTES: u64 = 4096;
const MAX_MILLIS: u64 = Time::MAX.as_nanos() / 1_000_000;
const OVERFLOW: &str = "the run would overflow the clock, whose range is 584 years";

pub struct Arrivals {
    source: Source,
    total: u64,
    left: u64,
    /// In milliseconds, when the last packet comes.
    elapsed: u64,
    /// The same, once all have.
    last_time: Arc<Mutex<Time>>,
}

enum Source {
    Fixed([u64; 2]),
    Drawn(Draws),
    Read(TraceFile),
}

impl Arrivals {
    pub fn new(args: &Args) -> Result<Self, String> {
        let rates = [args.lambda, args.mu];
        let (source, total) = match &args.mode {
            Mode::Deterministic(_) => {
                (Source::Fixed([period("lambda", args.lambda), period("mu", args.mu)]), args.count)
            }
            Mode::Exponential { seed } => {
                for (name, rate) in ["lambda", "mu"].into_iter().zip(rates) {
                    // The mean of exponential draws that are rounded to whole numbers.
                    warn_of_rounding(name, 1000.0 / rate, 0.5 / (rate / 2000.0).sinh());
                }
                (
                    Source::Drawn(Draws {
                        random: Rand48::seeded(*seed),
                        rates,
                        ready: Vec::new(),
                    }),
                    args.count,
                )
            }
            Mode::Trace(path) => {
                // A pipe can be read only once, so its faults show as the run gets to them.
                if std::fs::metadata(path).is_ok_and(|file| file.is_file()) {
                    let mut file = TraceFile::open(path)?;
                    (0..file.count).try_for_each(|_| file.next_pair().map(drop))?;
                }
                let file = TraceFile::open(path)?;
                let count = file.count;
                (Source::Read(file), count)
            }
        };
        if let Source::Fixed([gap, _]) = source
            && gap.saturating_mul(total) >= MAX_MILLIS
        {
            return Err(OVERFLOW.into());
        }
        Ok(Self { source, total, left: total, elapsed: 0, last_time: Arc::default() })
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    pub fn last_time(&self) -> Arc<Mutex<Time>> {
        self.last_time.clone()
    }
}

impl Iterator for Arrivals {
    type Item = (Time, Packet);

    fn next(&mut self) -> Option<Self::Item> {
        self.left = self.left.checked_sub(1)?;
        let [gap, service] = match &mut self.source {
            Source::Fixed(times) => *times,
            Source::Drawn(draws) => draws.next_pair(),
            Source::Read(file) => file.next_pair().unwrap_or_else(|cause| fail(BAD_INPUT, cause)),
        };
        self.elapsed = self.elapsed.saturating_add(gap);
        if self.elapsed.saturating_add(service) >= MAX_MILLIS {
            fail(FAILED, OVERFLOW);
        }
        if self.left == 0 {
            *lock(&self.last_time) = ms(self.elapsed);
        }
        Some((ms(gap), Packet::new(bytes(0)).with_service(ms(service))))
    }
}

/// Rounded, since every time printed must be the difference of two timestamps.
fn period(name: &str, rate: f64) -> u64 {
    let exact = 1000.0 / rate;
    warn_of_rounding(name, exact, exact.round());
    exact.round() as u64
}

fn warn_of_rounding(name: &str, exact: f64, rounded: f64) {
    if (rounded / exact - 1.0).abs() > 0.01 {
        let rounded = (rounded * 1e4).round() / 1e4;
        tell(format_args!(
            "warning: times are whole milliseconds, so 1/{name} is taken as {rounded} ms"
        ));
    }
}

struct Draws {
    random: Rand48,
    rates: [f64; 2],
    /// The next is last. Many are drawn at once, so that the processor can overlap their logarithms.
    ready: Vec<[u64; 2]>,
}

impl Draws {
    fn next_pair(&mut self) -> [u64; 2] {
        if self.ready.is_empty() {
            self.ready.extend((0..256).map(|_| self.rates.map(|rate| self.random.interval(rate))));
            self.ready.reverse();
        }
        self.ready.pop().unwrap_or_default()
    }
}

/// POSIX's drand48: a linear congruential generator of 48 bits.
struct Rand48(u64);

impl Rand48 {
    fn seeded(seed: i64) -> Self {
        let from_clock = || SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.subsec_nanos());
        Self(u64::from(if seed == 0 { from_clock() } else { seed as u32 }) << 16 | 0x330E)
    }

    fn fraction(&mut self) -> f64 {
        self.0 = self.0.wrapping_mul(0x5_DEEC_E66D).wrapping_add(0xB) % (1 << 48);
        self.0 as f64 / (1_u64 << 48) as f64
    }

    fn interval(&mut self, rate: f64) -> u64 {
        loop {
            let fraction = self.fraction();
            if (0.000_001..=0.999_999).contains(&fraction) {
                return (-(1.0 - fraction).ln() / rate * 1000.0 + 0.5) as u64;
            }
        }
    }
}

struct TraceFile {
    path: String,
    input: Box<dyn BufRead + Send + Sync>,
    count: u64,
    line: u64,
}

impl TraceFile {
    fn open(path: &str) -> Result<Self, String> {
        let input =
            stream_text(path.as_ref()).map_err(|error| format!("cannot read {path}: {error}"))?;
        let mut file = Self { path: path.to_owned(), input, count: 0, line: 0 };
        let first = file.next_line()?.unwrap_or_default();
        let [count] = file.numbers(&first, "the number of packets")?;
        if count > MAX_COUNT {
            return Err(file.fault(format_args!("there may be at most {MAX_COUNT} packets")));
        }
        Ok(Self { count, ..file })
    }

    fn fault(&self, cause: impl std::fmt::Display) -> String {
        format!("{}, line {}: {cause}", self.path, self.line)
    }

    fn next_line(&mut self) -> Result<Option<String>, String> {
        let mut line = Vec::new();
        self.line += 1;
        let read = self.input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line);
        match read.map_err(|error| self.fault(error))? as u64 {
            0 => Ok(None),
            MAX_LINE_BYTES => Err(self.fault("it is too long")),
            _ if line.contains(&0) => Err(self.fault("it is not text")),
            _ => Ok(Some(String::from_utf8_lossy(&line).trim_end_matches(['\n', '\r']).to_owned())),
        }
    }

    fn numbers<const N: usize>(&self, line: &str, wanted: &str) -> Result<[u64; N], String> {
        const BLANKS: [char; 2] = [' ', '\t'];
        if line.starts_with(BLANKS) || line.ends_with(BLANKS) {
            return Err(self.fault("it starts or ends with a space or a tab"));
        }
        let number =
            |word: &str| word.parse().ok().filter(|&number| number > 0 && !word.starts_with('+'));
        let numbers: Option<Vec<_>> =
            line.split(BLANKS).filter(|word| !word.is_empty()).map(number).collect();
        let refuse = || {
            let shown: String = line.escape_debug().take(40).collect();
            self.fault(format_args!("expected {wanted}, whole and above zero; found `{shown}`"))
        };
        numbers.and_then(|numbers| numbers.try_into().ok()).ok_or_else(refuse)
    }

    fn next_pair(&mut self) -> Result<[u64; 2], String> {
        let count = self.count;
        let line = self.next_line()?.ok_or_else(|| {
            self.fault(format_args!("the file ends, and line 1 says {count} packets"))
        })?;
        let pair = self.numbers(&line, "a gap and a service time in milliseconds")?;
        while self.line > count
            && let Some(rest) = self.next_line()?
        {
            if !rest.trim().is_empty() {
                return Err(
                    self.fault(format_args!("it is one more than the {count} packets of line 1"))
                );
            }
        }
        Ok(pair)
    }
}
