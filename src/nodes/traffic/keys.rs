//! Traffic in a scenario's spelling.

use super::Traffic;
use crate::nodes::{Load, Peer};
use crate::settings::{
    FromValue, Keys, Limit, Origin, Value, ValueError, Written, keys, serde_by_value, unwritable,
};
use crate::units::{Distribution, Size, Time};

keys! {
    pub(crate) struct TrafficKeys {
        /// A node, or a tag to draw one from for each packet.
        to: Peer,
        flow: u32,
        size: Distribution<Size>,
        interval: Distribution<Time>,
        /// In place of `interval`: Poisson arrivals that offer this share of the sender's link.
        load: Load,
        count: Limit<u64>,
        start: Time,
        stop: Limit<Time>,
        on_time: Distribution<Time>,
        off_time: Distribution<Time>,
        service: Distribution<Time>,
        ecn: bool,
    }
}

serde_by_value!(Traffic);

impl Traffic {
    /// `keys` were read from `settings`.
    pub(crate) fn from_keys(keys: TrafficKeys, settings: &Value) -> Result<Self, ValueError> {
        let plain = match (keys.interval, keys.load) {
            (Some(interval), None) => Self::every(interval),
            (None, Some(Load(share))) => Self::load(share),
            (None, None) => return Err(settings.missing("interval")),
            (Some(_), Some(_)) => {
                return Err(settings.error_at("load", "give `interval` or `load`, not both"));
            }
        };
        let mut traffic = Self {
            to: keys.to.map(|to| Box::new(to.0)),
            flow: keys.flow,
            start: keys.start,
            ecn: keys.ecn.unwrap_or_default(),
            ..plain
        };
        traffic.arrivals.remaining = Limit::or(keys.count, None);
        traffic.arrivals.stop = Limit::or(keys.stop, None).unwrap_or(Time::MAX);
        traffic = keys.size.into_iter().fold(traffic, Self::size);
        traffic = keys.service.into_iter().fold(traffic, Self::service);
        match (keys.on_time, keys.off_time) {
            (Some(on), Some(off)) => traffic = traffic.on_off(on, off),
            (None, Some(_)) => return Err(settings.missing("on_time")),
            (Some(_), None) => return Err(settings.missing("off_time")),
            (None, None) => {}
        }
        traffic.check().map_err(|(key, cause)| settings.error_at(key, cause))?;
        Ok(traffic)
    }

    fn keys(&self) -> TrafficKeys {
        TrafficKeys {
            to: self.to.as_deref().cloned().map(Peer),
            flow: self.flow,
            size: Some(self.size.distribution),
            interval: self.load.is_none().then_some(self.arrivals.interval),
            load: self.load,
            count: Limit::if_any(self.arrivals.remaining),
            start: self.start,
            stop: Limit::if_any(Some(self.arrivals.stop).filter(|&stop| stop < Time::MAX)),
            on_time: self.spells.as_ref().map(|spells| spells.on.distribution),
            off_time: self.spells.as_ref().map(|spells| spells.off.distribution),
            service: self.service.as_ref().map(|service| service.distribution),
            ecn: self.ecn.then_some(true),
        }
    }
}

/// An item of a scenario's `traffic`, without `from`, `measure` and `latency`.
impl FromValue for Traffic {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        // serde's null comes as `none`, and leaves a key at its default.
        let mut given = value.clone();
        value
            .iter()
            .filter(|(_, value)| value.is_none())
            .for_each(|(key, _)| _ = given.remove(key));
        Self::from_keys(TrafficKeys::read(&given, Origin::File)?, value)
    }
}

impl Written for Traffic {
    fn show(&self) -> Value {
        self.keys().show()
    }

    fn write(&self) -> Result<Value, ValueError> {
        match self.supplier {
            Some(_) => Err(unwritable("a closure or a list").within("packets")),
            None => self.keys().write(),
        }
    }
}
