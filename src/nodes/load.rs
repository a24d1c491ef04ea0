//! A sender's load: arrivals that offer a share of its link.

use std::fmt;

use rustc_hash::FxHashMap;

use crate::graph::{Gauge, Names, NodeId, Nodes, Role, Service, Setup};
use crate::settings::{FromValue, Schema, Value, ValueError, settings_by_conversion};
use crate::units::{Distribution, Time, ns};

/// A share of a link's rate. Above 1 it is an overload.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Load(pub f64);

impl Load {
    pub fn check(self, mean_bytes: f64) -> Result<(), (&'static str, String)> {
        if !(self.0 > 0.0 && self.0 <= 100.0) {
            Err(("load", "it must be above 0%, and at most 10000%".into()))
        } else if !(mean_bytes > 0.0 && mean_bytes.is_finite()) {
            Err(("load", "it needs sizes with a mean that is finite and above zero".into()))
        } else {
            Ok(())
        }
    }

    /// Between Poisson arrivals of `mean_bytes`, on a link of `bits_per_second`.
    pub fn interval(self, mean_bytes: f64, bits_per_second: f64) -> Distribution<Time> {
        let mean = mean_bytes * 8e9 / (bits_per_second * self.0);
        Distribution::exponential(ns(mean.round().max(1.0) as u64))
    }
}

/// The bits per second of the first link that `sender` sends on, or of all its host's together. `rate_of` gives a
/// node's [`Gauge::Rate`]. The error is for users.
pub(crate) fn link_rate(
    sender: NodeId,
    names: &Names,
    rate_of: impl Fn(NodeId) -> Option<f64>,
) -> Result<f64, String> {
    let in_line = |first: NodeId| {
        let mut relays = names.walk(first).take_while(|&node| names.role_of(node) == Role::Relay);
        rate_of(first).or_else(|| relays.find_map(&rate_of))
    };
    let first = names.outputs_of(sender).first().copied();
    let device =
        [sender].into_iter().chain(first).find(|&node| names.role_of(node) == Role::Device);
    let rate = match device {
        Some(device) => {
            names.outputs_of(device).iter().filter_map(|&out| in_line(out)).reduce(|a, b| a + b)
        }
        None => first.and_then(in_line),
    };
    rate.filter(|&rate| rate > 0.0).ok_or_else(|| {
        let name = names.of(sender).escape_debug();
        format!("`{name}` sends on no link with a rate, so there is nothing to take a share of; give `interval`")
    })
}

/// The rates of the links of the nodes whose traffic has a load, once all nodes are prepared.
#[derive(Default)]
pub(super) struct LinkRates(pub FxHashMap<NodeId, f64>);

impl Service for LinkRates {
    fn prepare(&mut self, nodes: &mut Nodes, setup: &mut Setup) {
        let mut senders = Vec::from_iter(&mut self.0);
        senders.sort_by_key(|&(&sender, _)| sender);
        for (&sender, rate) in senders {
            let rate_of = |node| nodes.get(node).gauge(Gauge::Rate, setup.scope());
            let found = link_rate(sender, &setup.names(), rate_of).map(|found| *rate = found);
            setup.of(sender).check("load", found);
        }
    }
}

impl fmt::Display for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%", (self.0 * 1e10).round() / 1e8)
    }
}

impl FromValue for Load {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let text = value.expect_text("a share such as `60%`")?.trim();
        let number = |text: &str| f64::from_value(&text.trim().into()).ok();
        match (text.strip_suffix('%').and_then(number), number(text)) {
            (Some(percent), _) => Ok(Self(percent / 100.0)),
            (_, Some(share @ ..=2.0)) => Ok(Self(share)),
            (_, Some(_)) => {
                Err(value
                    .error(format!("with no `%` that is {text} times the link; write `{text}%`")))
            }
            _ => Err(value.error(format!("`{value}` is not a share; write it as `60%` or `0.6`"))),
        }
    }
}

impl From<Load> for Value {
    fn from(load: Load) -> Self {
        load.to_string().into()
    }
}

settings_by_conversion! {
    Load: Schema::Json(r#"{"type": ["number", "string"]}"#),
}
