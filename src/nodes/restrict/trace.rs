//! A link whose capacity follows a Mahimahi trace.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::graph::{Context, Packet};
use crate::nodes::Queue;
use crate::settings::{FromValue, Schema, Setting, Value, ValueError, Written};
use crate::units::{Rate, Time, ms};

/// Mahimahi counts each packet with its TUN prefix, and lets an opportunity carry one of 1,500.
const PREFIX_BYTES: u64 = 4;
const OPPORTUNITY_BYTES: u64 = 1500 + PREFIX_BYTES;

/// The instants at which a link can deliver, as in a Mahimahi trace file.
///
/// Each line is a whole number of milliseconds, and grants one opportunity to deliver 1,500 bytes
/// then. The last line is the period, after which the trace repeats.
///
/// ```
/// use wirepace::{LinkTrace, Rate, ms};
///
/// let trace: LinkTrace = "1\n1\n4\n".parse()?;
/// assert_eq!((trace.mean_rate(), trace.period()), (Rate::mbit(9), ms(4)));
/// # Ok::<(), wirepace::LinkTraceError>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct LinkTrace(Arc<[u32]>);

/// Why text is not a [`LinkTrace`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct LinkTraceError {
    line: usize,
    cause: String,
}

impl LinkTrace {
    /// The mean rate of 1,500-byte packets.
    pub fn mean_rate(&self) -> Rate {
        Rate::bit(self.0.len() as u64 * 1500 * 8 * 1000 / self.period_in_millis())
    }

    /// The time after which it repeats.
    pub fn period(&self) -> Time {
        ms(self.period_in_millis())
    }

    fn period_in_millis(&self) -> u64 {
        self.0.last().map_or(1, |&last| last.into())
    }

    /// The time of an opportunity, by its number over all passes.
    fn time_of(&self, number: u64) -> Time {
        let (pass, line) = (number / self.0.len() as u64, number % self.0.len() as u64);
        self.period() * pass + ms(self.0[line as usize].into())
    }

    /// The number of the first opportunity after `time`.
    fn first_after(&self, time: Time) -> u64 {
        let millis = time.as_nanos() / 1_000_000;
        let (pass, within) = (millis / self.period_in_millis(), millis % self.period_in_millis());
        let line = self.0.partition_point(|&opportunity| u64::from(opportunity) <= within);
        pass.saturating_mul(self.0.len() as u64).saturating_add(line as u64)
    }
}

impl FromStr for LinkTrace {
    type Err = LinkTraceError;

    fn from_str(text: &str) -> Result<Self, LinkTraceError> {
        let mut times: Vec<u32> = Vec::new();
        let refuse = |times: &[u32], cause: String| LinkTraceError { line: times.len() + 1, cause };
        for line in text.trim_start_matches('\u{feff}').trim_end().lines().map(str::trim) {
            let shown = || line.chars().take(40).flat_map(char::escape_debug).collect::<String>();
            match (line.parse(), times.last()) {
                (Ok(time), Some(&last)) if time < last => {
                    return Err(refuse(&times, format!("{time} is below the {last} before it")));
                }
                (Ok(time), _) => times.push(time),
                (Err(_), _) if line.is_empty() => return Err(refuse(&times, "it is blank".into())),
                (Err(_), _) => {
                    return Err(refuse(
                        &times,
                        format!("`{}` is not a whole number of milliseconds under 2^32", shown()),
                    ));
                }
            }
        }
        match times.split_last() {
            None => Err(refuse(&[], "the trace is empty".into())),
            Some((0, before)) => {
                Err(refuse(before, "the last time is the period, and cannot be 0".into()))
            }
            Some(_) => Ok(Self(times.into())),
        }
    }
}

/// A list of times, or `{text: …}` with a whole file. A file's name is for a loader to replace, so
/// that no command can read a file.
impl FromValue for LinkTrace {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        if value.as_text().is_some() {
            return Err(value.error("a file is read only for a scenario; give the times as a list"));
        }
        let text: String = match value.entries() {
            [] => Vec::<u32>::from_value(value)?.iter().map(|time| format!("{time}\n")).collect(),
            _ => value.fields(&["text"])?.require("text")?,
        };
        text.parse().map_err(|error| value.error(error))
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
        Ok(Value::list(self.0.iter().map(|&time| time.into())))
    }
}

impl fmt::Debug for LinkTrace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "LinkTrace {}", self.show())
    }
}

/// A trace being played.
#[derive(Debug)]
pub(super) struct Player {
    pub trace: LinkTrace,
    next: u64,
    /// A packet that has left the queue, and the bytes of it still to send.
    pub partly_sent: Option<(Packet, u64)>,
}

impl Player {
    pub fn new(trace: LinkTrace, now: Time) -> Self {
        Self { next: trace.first_after(now), trace, partly_sent: None }
    }

    /// Spends the opportunities that are due. What is left when nothing waits is lost.
    pub fn spend(&mut self, queue: &mut Queue, ctx: &mut Context) {
        while self.trace.time_of(self.next) <= ctx.now() && self.next < u64::MAX {
            let mut room = OPPORTUNITY_BYTES;
            while room > 0 {
                let whole = |(_, packet): (Time, Packet)| {
                    let size = packet.size().as_bytes() + PREFIX_BYTES;
                    (packet, size)
                };
                let Some((packet, left)) =
                    self.partly_sent.take().or_else(|| queue.pop(ctx).map(whole))
                else {
                    if queue.is_empty() && room == OPPORTUNITY_BYTES {
                        self.next = self.trace.first_after(ctx.now());
                        return;
                    }
                    break;
                };
                if left > room {
                    self.partly_sent = Some((packet, left - room));
                } else {
                    ctx.forward(packet);
                }
                room = room.saturating_sub(left);
            }
            self.next += 1;
        }
    }

    pub fn next_time(&self) -> Time {
        if self.next == u64::MAX { Time::MAX } else { self.trace.time_of(self.next) }
    }
}
