//! Two columns of time and rate, as video-streaming studies publish them.
//!
//! An opportunity falls on each millisecond by which the rates have added up to another packet. They are
//! worked out and not listed, so a trace takes memory only for its lines.

use std::fmt;

use super::PACKET_BYTES;
use crate::settings::{FromValue, LineError, TwoColumns, Value};
use crate::units::{Rate, Time, ms, secs};

/// Bits per second times milliseconds.
type Millibits = u128;

const PACKET: Millibits = PACKET_BYTES as Millibits * 8 * 1000;

#[derive(PartialEq, Eq)]
pub(super) struct Rates {
    /// At least two. The first begins at 0.
    spans: Vec<Span>,
    pub period_in_millis: u64,
    /// Of one pass. It is above zero.
    capacity: Millibits,
}

#[derive(PartialEq, Eq)]
struct Span {
    start_in_millis: u64,
    rate: Rate,
    before: Millibits,
}

impl Span {
    /// The capacity from the start of the pass until this millisecond.
    fn through(&self, millis: u64) -> Millibits {
        self.before
            + u128::from(self.rate.as_bits_per_sec()) * u128::from(millis - self.start_in_millis)
    }
}

/// A cell as a plain number of some base unit, of which a bare number counts `unit`s.
fn amount<Q: FromValue>(cell: &str, unit: Q, in_base: impl Fn(Q) -> f64) -> Result<f64, String> {
    match cell.parse::<f64>() {
        Ok(count) if count >= 0.0 && count.is_finite() => Ok(count * in_base(unit)),
        _ => Q::from_value(&Value::from(cell)).map(in_base).map_err(|error| error.to_string()),
    }
}

impl Rates {
    pub fn read(text: &str) -> Result<Self, LineError> {
        let table = TwoColumns::read(text, "a time and a rate")?;
        let last_line = table.rows.last().map_or(1, |&(line, _)| line);
        if table.heading.names_an_amount() {
            return Err((
                table.heading.line,
                "the heading has an amount for the second column, which must be a rate".into(),
            ));
        }
        let time_unit = table.heading.unit()?.unwrap_or(secs(1));
        let rate_unit = table.heading.unit()?.unwrap_or(Rate::mbit(1));
        let (mut spans, mut origin) = (Vec::<Span>::new(), None);
        for &(line, [time, rate]) in &table.rows {
            let at_line = |cause| (line, cause);
            let seconds = amount(time, time_unit, Time::as_secs_f64).map_err(at_line)?;
            let bits =
                amount(rate, rate_unit, |rate| rate.as_bits_per_sec() as f64).map_err(at_line)?;
            let millis = ((seconds - *origin.get_or_insert(seconds)) * 1e3).round();
            if millis < spans.last().map_or(0.0, |last| last.start_in_millis as f64) {
                return Err((line, "its time is before that of the line above".into()));
            } else if !(..=f64::from(u32::MAX)).contains(&millis) {
                return Err((
                    line,
                    "it is over 49 days after the first; a time with no unit is in seconds".into(),
                ));
            }
            let start_in_millis = millis as u64;
            let before = spans.last().map_or(0, |last| last.through(start_in_millis));
            spans.push(Span { start_in_millis, rate: Rate::bit(bits.round() as u64), before });
        }
        let [.., previous, last] = &spans[..] else {
            return Err((
                last_line,
                "a trace of rates needs two lines; for a constant rate, use `rate`".into(),
            ));
        };
        let period_in_millis = 2 * last.start_in_millis - previous.start_in_millis;
        match last.through(period_in_millis) {
            0 => Err((
                last_line,
                "the trace never delivers: no rate above zero lasts a millisecond".into(),
            )),
            capacity => Ok(Self { spans, period_in_millis, capacity }),
        }
    }

    pub fn mean_rate(&self) -> Rate {
        Rate::bit(self.capacity.div_ceil(self.period_in_millis.into()) as u64)
    }

    /// The pass that has an opportunity, and its millisecond in that pass.
    pub fn locate(&self, number: u64) -> (u64, u64) {
        let short_of_it = (u128::from(number) + 1) * PACKET - 1;
        let (pass, within) = (short_of_it / self.capacity, short_of_it % self.capacity);
        // The next span has more before it, so this one's rate is above zero.
        let span = &self.spans[self.spans.partition_point(|span| span.before <= within) - 1];
        let millis = (within - span.before) / u128::from(span.rate.as_bits_per_sec()) + 1;
        (pass.try_into().unwrap_or(u64::MAX), span.start_in_millis + millis as u64)
    }

    /// The opportunities of all passes, up to and including this millisecond.
    pub fn count_through(&self, millis: u64) -> u64 {
        let (pass, within) = (millis / self.period_in_millis, millis % self.period_in_millis);
        let span =
            &self.spans[self.spans.partition_point(|span| span.start_in_millis <= within) - 1];
        let capacity = u128::from(pass) * self.capacity + span.through(within);
        (capacity / PACKET).try_into().unwrap_or(u64::MAX)
    }
}

impl fmt::Display for Rates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.spans
            .iter()
            .try_for_each(|span| writeln!(f, "{} {}", ms(span.start_in_millis), span.rate))
    }
}
