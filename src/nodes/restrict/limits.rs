//! A restrict's settings, and their keys.

use super::{LinkTrace, Service};
use crate::nodes::{Class, QueuePolicy};
use crate::settings::{Limit, Named, keys, keywords};
use crate::units::{PacketRate, Rate, Size};

keys! {
    pub(crate) struct RestrictKeys {
        rate: Limit<Rate>,
        /// Packets per second.
        pps: Limit<PacketRate>,
        service: Option<Service>,
        /// A Mahimahi trace, or two columns of time and rate: a file's name, or a list of Mahimahi's times.
        trace: Option<LinkTrace>,
        burst: Option<Size>,
        /// Limits on what waits, not counting the packet in service.
        queue: QueuePolicy,
        /// Whether a packet leaves when its service ends or starts.
        release: Release,
        /// Each has a queue of its own.
        classes: Named<Class> [fixed],
        /// It is part of a proxy's or a shell's link: it need have no limit, and a higher rate applies at once.
        in_link: bool [fixed],
        /// Drops all that it holds.
        flush: bool [command],
    }
}

/// What limits a restrict.
#[derive(Clone)]
pub(super) struct Limits {
    pub rate: Option<Rate>,
    pub pps: Option<PacketRate>,
    pub service: Option<Service>,
    pub trace: Option<LinkTrace>,
    pub burst: Option<Size>,
    pub queue: QueuePolicy,
    pub release: Release,
    pub classes: Vec<(String, Class)>,
    pub is_in_link: bool,
}

/// When a packet leaves a [`Restrict`](super::Restrict).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Release {
    /// When its last bit does, as on a real link.
    #[default]
    End,
    /// When its service starts, as in ns-x.
    Start,
}

keywords!(Release {
    "end" => End,
    "start" => Start,
});

impl Limits {
    pub fn changed_by(self, keys: RestrictKeys) -> Self {
        Self {
            rate: Limit::or(keys.rate, self.rate),
            pps: Limit::or(keys.pps, self.pps),
            service: keys.service.unwrap_or(self.service),
            trace: keys.trace.unwrap_or(self.trace),
            burst: keys.burst.unwrap_or(self.burst),
            queue: keys.queue.unwrap_or(self.queue),
            release: keys.release.unwrap_or(self.release),
            classes: keys.classes.map_or(self.classes, |all| all.0),
            is_in_link: keys.in_link.unwrap_or(self.is_in_link),
        }
    }

    pub fn into_keys(self) -> RestrictKeys {
        RestrictKeys {
            rate: Limit::if_any(self.rate),
            pps: Limit::if_any(self.pps),
            service: self.service.map(Some),
            trace: self.trace.map(Some),
            burst: self.burst.map(Some),
            queue: Some(self.queue).filter(|&queue| queue != QueuePolicy::default()),
            release: Some(self.release).filter(|&release| release != Release::End),
            classes: (!self.classes.is_empty()).then_some(Named(self.classes)),
            in_link: self.is_in_link.then_some(true),
            flush: None,
        }
    }

    /// The key at fault and the cause, if these would never let a packet through, or set no limit.
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        const ZERO: &str = "it must be above zero; to stop all traffic, take the node down";
        let Self { rate, pps, service, ref trace, burst, queue, release, .. } = *self;
        queue.check().map_err(|(key, cause)| ("queue", format!("{key}: {cause}")))?;
        if let Some(Service::Drawn(distribution)) = service {
            distribution.check().map_err(|cause| ("service", cause))?;
        }
        let (key, cause) = match (rate, pps.is_some() || service.is_some(), trace) {
            (None, false, None) if !self.is_in_link => {
                ("rate", "a restrict needs `rate`, `pps` or `service`, or else a `trace`")
            }
            (Some(_), _, Some(_)) | (_, true, Some(_)) => (
                "trace",
                "it stands in place of `rate`, `pps` and `service`; set the one or the others to `none`",
            ),
            (_, _, Some(_)) if release == Release::Start => ("release", "a `trace` has only `end`"),
            (None, ..) if burst.is_some() => ("burst", "it needs a `rate`"),
            _ if rate == Some(Rate::bit(0)) => ("rate", ZERO),
            _ if pps == Some(PacketRate::per_sec(0)) => ("pps", ZERO),
            _ => return Ok(()),
        };
        Err((key, cause.to_owned()))
    }
}
