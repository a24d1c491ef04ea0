//! Measured times of operations, by model and length.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::settings::{FromValue, Schema, Setting, Table, Value, ValueError, suggestion, table};
use crate::units::{FineTime, Nanoseconds, Rate, Size, Time, bytes, us};

/// Operations that take no time, and need no table.
const NO_OPERATIONS: [&str; 3] = ["noop", "nop", "no-op"];
/// The model that every network knows, and its times.
const DEFAULT_MODEL: &str = "default";
const DEFAULT_TIMES: [(&str, Time); 2] = [("switch", us(20)), ("route", us(100))];

/// How long one operation takes on one model of device or processor, by the length that it works on.
///
/// Between rows the time is interpolated, and beyond them the nearest segment is extended, though
/// not below zero. A table of one row is proportional to the length, or constant if that row's
/// length is zero. A length of zero takes the time of the shortest row.
///
/// ```
/// use wirepace::{TimingTable, bytes, us};
///
/// let table = TimingTable::new("edge-1", "switch").row(bytes(100), us(20)).row(bytes(1500), us(48));
/// assert_eq!(table.time(bytes(1000)), us(38));
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct TimingTable {
    model: String,
    operation: String,
    /// By length. Measured times have fractions of a nanosecond, which extrapolation magnifies.
    rows: Vec<(u64, f64)>,
    measured_at: Option<Rate>,
}

impl TimingTable {
    pub(crate) const KEYS: Table = table! {
        model: String::SCHEMA => required,
        operation: String::SCHEMA => required,
        /// By length.
        times: Schema::Named(&Time::SCHEMA) => required,
        measured_at: Rate::SCHEMA,
    };

    /// A table with no rows yet.
    pub fn new(model: impl Into<String>, operation: impl Into<String>) -> Self {
        Self {
            model: model.into(),
            operation: operation.into(),
            rows: Vec::new(),
            measured_at: None,
        }
    }

    /// Adds a row, in place of any of the same length.
    #[must_use]
    pub fn row(self, length: Size, time: Time) -> Self {
        self.row_in_nanos(length, time.as_nanos() as f64)
    }

    /// Says that the times were taken from port to port at this speed, so that a device's own delay
    /// is less by two serialisations. The mrnes profile assumes 1 Gbit/s where none is given.
    #[must_use]
    pub fn measured_at(self, port_speed: Rate) -> Self {
        Self { measured_at: Some(port_speed), ..self }
    }

    /// The time for `length`.
    pub fn time(&self, length: Size) -> Time {
        FineTime::from_nanos(self.nanos(length)).round()
    }

    pub(crate) fn row_in_nanos(mut self, length: Size, nanos: f64) -> Self {
        let length = length.as_bytes();
        match self.rows.binary_search_by_key(&length, |&(length, _)| length) {
            Ok(index) => self.rows[index].1 = nanos,
            Err(index) => self.rows.insert(index, (length, nanos)),
        }
        self
    }

    /// It is negative where extending the table leads below zero.
    #[inline]
    pub(crate) fn nanos(&self, length: Size) -> f64 {
        let length = length.as_bytes();
        let ((from, start), (to, end)) = match self.rows[..] {
            [] => return 0.0,
            [(0, time)] => return time,
            [(_, time), ..] if length == 0 => return time,
            [only] => ((0, 0.0), only),
            _ => {
                let above = self.rows.partition_point(|&(known, _)| known < length);
                let above = above.clamp(1, self.rows.len() - 1);
                (self.rows[above - 1], self.rows[above])
            }
        };
        start + (end - start) * (length as f64 - from as f64) / (to - from) as f64
    }

    pub(super) fn port_speed(&self) -> Option<Rate> {
        self.measured_at
    }

    pub(super) fn model(&self) -> &str {
        &self.model
    }

    pub(super) fn check(&self) -> Result<(), String> {
        let operation = self.operation.escape_debug();
        match self.measured_at {
            _ if self.rows.is_empty() => Err(format!("its table for `{operation}` has no rows")),
            Some(speed) if speed == Rate::bit(0) => {
                Err(format!("its table for `{operation}` cannot have been measured at {speed}"))
            }
            _ => Ok(()),
        }
    }
}

impl FromValue for TimingTable {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let fields = value.fields_of(&Self::KEYS)?;
        let mut table =
            Self::new(fields.require::<String>("model")?, fields.require::<String>("operation")?);
        table.measured_at = fields.get("measured_at")?;
        let times: Value = fields.require("times")?;
        let wanted = "lengths and times, such as `{100B: 20us, 1500B: 48us}`";
        times.expect_map().map_err(|_| times.unexpected(wanted).within("times"))?;
        for row in times.entries() {
            let length = row.key.parse().map_err(|cause| ValueError::at(row.place, cause));
            let read = length.and_then(|length| Ok((length, Nanoseconds::from_value(&row.value)?)));
            let (length, time) = read.map_err(|error| error.within(&row.key).within("times"))?;
            table = table.row_in_nanos(length, time.0);
        }
        table.check().map_err(|cause| value.error(cause))?;
        Ok(table)
    }
}

/// A network's tables, by model and operation.
#[derive(Clone, Default)]
pub(crate) struct Timings(BTreeMap<String, BTreeMap<String, Arc<TimingTable>>>);

impl Timings {
    pub fn insert(&mut self, table: TimingTable) {
        let of_model = self.0.entry(table.model.clone()).or_default();
        of_model.insert(table.operation.clone(), Arc::new(table));
    }

    /// The table of an operation; `None` for one that takes no time. The error is for users.
    pub fn find(&self, model: &str, operation: &str) -> Result<Option<Arc<TimingTable>>, String> {
        if NO_OPERATIONS.iter().any(|name| name.eq_ignore_ascii_case(operation)) {
            return Ok(None);
        }
        let of_model = self.0.get(model);
        if let Some(table) = of_model.and_then(|tables| tables.get(operation)) {
            return Ok(Some(table.clone()));
        }
        let built_in = DEFAULT_TIMES.iter().find(|&&(name, _)| name == operation);
        if let Some(&(_, time)) = built_in.filter(|_| model == DEFAULT_MODEL) {
            return Ok(Some(Arc::new(TimingTable::new(model, operation).row(bytes(0), time))));
        }
        let hint = match of_model {
            Some(tables) => suggestion(operation, tables.keys().map(String::as_str)),
            None => suggestion(model, self.0.keys().map(String::as_str)),
        };
        let (model, operation) = (model.escape_debug(), operation.escape_debug());
        Err(format!(
            "the model `{model}` has no timing for `{operation}`{}",
            hint.unwrap_or_default()
        ))
    }
}
