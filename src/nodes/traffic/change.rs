//! A command's change to all of a node's traffic.

use super::{Traffic, TrafficTimer};
use crate::graph::{Context, Scope, Target};
use crate::nodes::Destinations;
use crate::settings::{Keys, Origin, Value, ValueError, keys};
use crate::units::{Distribution, Rate, Size, Time, ns};

keys! {
    pub(crate) struct ChangeKeys {
        rate: Rate [command],
        interval: Distribution<Time> [command],
        size: Distribution<Size> [command],
        to: String [command],
        flow: u32 [command],
    }
}

pub(crate) struct TrafficChange {
    interval: Option<Distribution<Time>>,
    size: Option<Distribution<Size>>,
    /// What every interval is multiplied by, to reach the rate asked for.
    stretch: f64,
    to: Option<String>,
    destination: Option<Destinations>,
    flow: Option<u32>,
}

impl TrafficChange {
    /// `keys` were read from `settings`. `None` if there are none.
    pub fn new(
        keys: ChangeKeys,
        settings: &Value,
        sources: &[&Traffic],
        scope: Scope,
    ) -> Result<Option<Self>, ValueError> {
        let names = ChangeKeys::TABLE.names(Origin::Command);
        let Some(key) = names.into_iter().find(|key| settings.get(key).is_some()) else {
            return Ok(None);
        };
        if sources.is_empty() {
            return Err(settings.error_at(key, "this node has no traffic of its own"));
        }
        let ChangeKeys { rate, interval, size, to, flow } = keys;
        let destination = to
            .as_ref()
            .zip(scope.names())
            .map(|(name, names)| Destinations::find(&name.into(), &names));
        let destination =
            destination.transpose().map_err(|cause| settings.error_at("to", cause))?;
        let mut change = Self { interval, size, stretch: 1.0, to, destination, flow };
        if let Some(rate) = rate {
            let rates = sources.iter().map(|source| change.rate_of(source));
            let refuse = |cause| settings.error_at("rate", cause);
            let present: f64 = rates.sum::<Option<_>>().ok_or_else(|| {
                refuse("its traffic has no mean rate to change; set `interval` instead")
            })?;
            if rate == Rate::bit(0) {
                return Err(refuse(
                    "it must be above zero; to stop all traffic, take the node down",
                ));
            }
            change.stretch = present / rate.as_bits_per_sec() as f64;
        }
        for source in sources {
            let (interval, size) = change.drawn_by(source);
            source.check_with(&interval, &size).map_err(|(key, cause)| {
                match settings.get(key) {
                    None if change.stretch != 1.0 => {
                        settings.error_at("rate", format!("its traffic cannot have it: {cause}"))
                    }
                    _ => settings.error_at(key, cause),
                }
            })?;
        }
        Ok(Some(change))
    }

    /// The keys that describe `sources`.
    pub fn keys(sources: &[&Traffic]) -> ChangeKeys {
        let unchanged = Self {
            interval: None,
            size: None,
            stretch: 1.0,
            to: None,
            destination: None,
            flow: None,
        };
        let rate: Option<f64> = sources.iter().map(|source| unchanged.rate_of(source)).sum();
        let has_load = sources.iter().any(|source| source.load.is_some());
        let rate =
            rate.filter(|&rate| rate > 0.0 && !has_load).map(|rate| Rate::bit(rate.round() as u64));
        let only = sources.first().filter(|_| sources.len() == 1);
        let size = only.filter(|only| only.supplier.is_none()).map(|only| only.size.distribution);
        ChangeKeys {
            rate,
            interval: only.filter(|_| !has_load).map(|only| only.arrivals.interval),
            size,
            to: only.and_then(|only| Some(only.to.as_ref()?.name()?.into())),
            flow: only.and_then(|only| only.flow).filter(|&flow| flow > 0),
        }
    }

    /// Changes every source. Each comes with its timer.
    pub fn apply<'a>(
        &self,
        sources: impl Iterator<Item = (&'a mut Traffic, TrafficTimer)>,
        ctx: &mut Context,
    ) {
        for (source, timer) in sources {
            let before = source.arrivals.interval.mean();
            (source.arrivals.interval, source.size.distribution) = self.drawn_by(source);
            source.flow = self.flow.or(source.flow);
            if let Some(to) = &self.destination {
                source.address(to.clone(), || ctx.stream("to"));
            }
            source.to =
                self.to.as_ref().map(|name| Box::new(Target::from(name))).or(source.to.take());
            let stretch = source.arrivals.interval.mean() / before;
            if source.is_in_gap
                && source.arrivals.due() < Time::MAX
                && stretch.is_finite()
                && stretch != 1.0
            {
                source.stretch_gap(stretch, timer, ctx);
            }
        }
    }

    fn drawn_by(&self, source: &Traffic) -> (Distribution<Time>, Distribution<Size>) {
        let interval = self.interval.unwrap_or(source.arrivals.interval);
        (interval.stretched(self.stretch), self.size.unwrap_or(source.size.distribution))
    }

    /// In bits per second, while it is on.
    fn rate_of(&self, source: &Traffic) -> Option<f64> {
        let (interval, size) = self.drawn_by(source);
        let rate = size.mean() * 8e9 / interval.mean();
        Some(rate).filter(|rate| rate.is_normal() && source.supplier.is_none())
    }
}

impl Traffic {
    /// What is left of the present gap shrinks or grows with the rest. How much of it is silence is
    /// not known, so a source with spells begins a new one.
    fn stretch_gap(&mut self, stretch: f64, timer: TrafficTimer, ctx: &mut Context) {
        let mut left =
            ns(((self.arrivals.due() - ctx.now()).as_nanos() as f64 * stretch).round() as u64);
        if let Some(spells) = &mut self.spells {
            spells.on_until = ctx.now() + spells.on.stream.sample(&spells.on.distribution);
            left = self.arrivals.gap();
        }
        self.arrivals.cancel(ctx);
        self.wake_at(ctx.now() + left, timer, ctx);
    }
}
