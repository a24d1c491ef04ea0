//! A distribution in a scenario's spelling.

use super::{FromValue, Value, ValueError};
use crate::units::{Distribution, Quantity, Shape};

impl<Q: Quantity + FromValue> Distribution<Q> {
    pub(crate) const KEYS: &[&str] = &["exponential", "uniform", "normal", "pareto", "empirical"];

    fn read_parameters(name: &str, value: &Value) -> Result<Self, ValueError> {
        let distribution = match name {
            "exponential" => Self::exponential(Q::from_value(value)?),
            "uniform" => {
                let fields = value.fields(&["min", "max"])?;
                Self::uniform(fields.require("min")?, fields.require("max")?)
            }
            "normal" => {
                let fields = value.fields(&["mean", "sd"])?;
                Self::normal(fields.require("mean")?, fields.require("sd")?)
            }
            "empirical" => Self::read_empirical(value)?,
            _ => {
                let fields = value.fields(&["min", "alpha"])?;
                Self::pareto(fields.require("min")?, fields.require("alpha")?)
            }
        };
        distribution.check().map_err(|cause| value.error(cause))?;
        Ok(distribution)
    }
}

impl<Q: Quantity + FromValue> FromValue for Distribution<Q> {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        if value.entries().is_empty() {
            let is_file =
                |text: &str| [".cdf", ".csv", ".txt"].iter().any(|end| text.ends_with(end));
            return match value.as_text().filter(|text| is_file(text)) {
                Some(_) => {
                    Err(value.error(format_args!("to read a CDF, write `{{empirical: {value}}}`")))
                }
                None => Q::from_value(value).map(Self::from),
            };
        }
        let (name, parameters) = value.only_key(Self::KEYS)?;
        Self::read_parameters(name, parameters).map_err(|error| error.within(name))
    }
}

impl<Q: Quantity + Into<Value>> From<Distribution<Q>> for Value {
    fn from(distribution: Distribution<Q>) -> Self {
        let text = |whole| Distribution::<Q>::quantity(whole).into();
        let (name, parameters) = match distribution.shape {
            Shape::Fixed(whole) => return text(whole),
            Shape::Exponential { mean } => ("exponential", text(mean)),
            Shape::Uniform { min, max } => {
                ("uniform", Value::map([("min", text(min)), ("max", text(max))]))
            }
            Shape::Normal { mean, sd } => {
                ("normal", Value::map([("mean", text(mean)), ("sd", text(sd))]))
            }
            Shape::Pareto { min, alpha } => {
                ("pareto", Value::map([("min", text(min)), ("alpha", alpha.into())]))
            }
            Shape::Empirical { cdf, factor } => {
                let point = |(whole, share): (u64, f64)| {
                    Value::list([text((whole as f64 * factor).round() as u64), share.into()])
                };
                ("empirical", Value::list(cdf.points().map(point)))
            }
        };
        Value::map([(name, parameters)])
    }
}
