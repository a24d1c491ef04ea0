//! A link whose capacity follows a trace.

mod mahimahi;
mod player;
mod rates;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::settings::{
    FromValue, LineError, Schema, Setting, TwoColumns, Value, ValueError, Written,
};
use crate::units::{Rate, Time, ms};
use mahimahi::Mahimahi;
pub(super) use player::Player;
use rates::Rates;

/// What one opportunity delivers.
const PACKET_BYTES: u64 = 1500;

/// The instants at which a link can deliver 1,500 bytes. The trace repeats when it ends.
///
/// In Mahimahi's format each line is such an opportunity, in whole milliseconds, and the last is the period.
/// Or each line is a time in seconds and a rate in Mbit/s, which holds until the next line's time. The last
/// rate holds as long as the one before it.
///
/// ```
/// use wirepace::{LinkTrace, Rate, ms, secs};
///
/// let trace: LinkTrace = "1\n1\n4\n".parse()?;
/// assert_eq!((trace.mean_rate(), trace.period()), (Rate::mbit(9), ms(4)));
/// let trace: LinkTrace = "0 2.5\n5 7.5\n".parse()?;
/// assert_eq!((trace.mean_rate(), trace.period()), (Rate::mbit(5), secs(10)));
/// # Ok::<(), wirepace::LinkTraceError>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct LinkTrace(Arc<Format>);

#[derive(PartialEq, Eq)]
enum Format {
    Mahimahi(Mahimahi),
    Rates(Rates),
}

/// Why text is not a [`LinkTrace`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct LinkTraceError {
    line: usize,
    cause: String,
}

impl LinkTrace {
    /// Rates that each hold from their time until the next, as the two columns of a file. An error's line is the item's
    /// number, from 1.
    ///
    /// ```
    /// use wirepace::{LinkTrace, Rate, secs};
    ///
    /// let fading = LinkTrace::from_rates([(secs(0), Rate::mbit(8)), (secs(5), Rate::mbit(2))])?;
    /// assert_eq!((fading.mean_rate(), fading.period()), (Rate::mbit(5), secs(10)));
    /// # Ok::<(), wirepace::LinkTraceError>(())
    /// ```
    pub fn from_rates(
        rates: impl IntoIterator<Item = (Time, Rate)>,
    ) -> Result<Self, LinkTraceError> {
        let lines = rates.into_iter().map(|(time, rate)| format!("{time} {rate}\n"));
        Self::of(Rates::read(&String::from_iter(lines)).map(Format::Rates))
    }

    /// Mahimahi's opportunities, each a number of milliseconds. The last is the period.
    pub fn from_millis(
        opportunities: impl IntoIterator<Item = u32>,
    ) -> Result<Self, LinkTraceError> {
        let lines = opportunities.into_iter().map(|millis| format!("{millis}\n"));
        Self::of(Mahimahi::read(&String::from_iter(lines)).map(Format::Mahimahi))
    }

    fn of(format: Result<Format, LineError>) -> Result<Self, LinkTraceError> {
        format
            .map(|format| Self(format.into()))
            .map_err(|(line, cause)| LinkTraceError { line, cause })
    }

    /// The mean rate of 1,500-byte packets.
    pub fn mean_rate(&self) -> Rate {
        match &*self.0 {
            Format::Mahimahi(trace) => trace.mean_rate(),
            Format::Rates(trace) => trace.mean_rate(),
        }
    }

    /// The time after which it repeats.
    pub fn period(&self) -> Time {
        ms(match &*self.0 {
            Format::Mahimahi(trace) => trace.period_in_millis(),
            Format::Rates(trace) => trace.period_in_millis,
        })
    }

    /// The time of an opportunity, by its number over all passes.
    fn time_of(&self, number: u64) -> Time {
        let (pass, millis) = match &*self.0 {
            Format::Mahimahi(trace) => trace.locate(number),
            Format::Rates(trace) => trace.locate(number),
        };
        self.period() * pass + ms(millis)
    }

    /// The number of the first opportunity after `time`.
    fn first_after(&self, time: Time) -> u64 {
        let millis = time.as_nanos() / 1_000_000;
        match &*self.0 {
            Format::Mahimahi(trace) => trace.count_through(millis),
            Format::Rates(trace) => trace.count_through(millis),
        }
    }
}

impl FromStr for LinkTrace {
    type Err = LinkTraceError;

    fn from_str(text: &str) -> Result<Self, LinkTraceError> {
        Self::of(match TwoColumns::begin(text) {
            true => Rates::read(text).map(Format::Rates),
            false => Mahimahi::read(text).map(Format::Mahimahi),
        })
    }
}

/// A list of times, or `{text: …}` with a whole file. A file's name is for a loader to replace, so
/// that no command can read a file.
impl FromValue for LinkTrace {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        if value.as_text().is_some() {
            return Err(value.error("a file is read only for a scenario; give the times as a list, or the file's contents as `{text: …}`"));
        }
        let trace = match value.entries() {
            [] => Self::from_millis(Vec::<u32>::from_value(value)?),
            _ => value.fields(&["text"])?.require::<String>("text")?.parse(),
        };
        trace.map_err(|error| value.error(error))
    }
}

impl Setting for LinkTrace {
    const SCHEMA: Schema = Schema::AnyOf(&[
        Schema::Json(r#"{"type": "string"}"#),
        Schema::List(&u32::SCHEMA),
        Schema::Json(
            r#"{"type": "object", "properties": {"text": {"type": "string"}}, "additionalProperties": false, "required": ["text"]}"#,
        ),
    ]);
}

impl Written for LinkTrace {
    fn show(&self) -> Value {
        Value::map([("mean_rate", self.mean_rate().into()), ("period", self.period().into())])
    }

    fn write(&self) -> Result<Value, ValueError> {
        Ok(match &*self.0 {
            Format::Mahimahi(Mahimahi(times)) => Value::list(times.iter().map(|&time| time.into())),
            Format::Rates(trace) => Value::map([("text", trace.to_string().into())]),
        })
    }
}

impl fmt::Debug for LinkTrace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "LinkTrace {}", self.show())
    }
}
