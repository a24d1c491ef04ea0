//! How the connections of one item share the network.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::json::Plain;
use crate::units::{Rate, Size, Time};

/// One connection's part of what its [item](super::ConnectionReport::shares) carried.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Share {
    from: Arc<str>,
    to: Arc<str>,
    bytes: u64,
    #[serde(with = "Plain")]
    open_seconds: Time,
    share: f64,
}

/// Each connection of an item, in the order that they opened.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Shares {
    pub all: Vec<Share>,
    pub fairness: Option<f64>,
}

/// Its numbers are finite.
impl Eq for Shares {}

impl Share {
    pub(crate) fn new(from: &str, to: &str) -> Self {
        Self { from: from.into(), to: to.into(), bytes: 0, open_seconds: Time::ZERO, share: 0.0 }
    }

    pub(crate) fn set(&mut self, read: Size, open_time: Time) {
        (self.bytes, self.open_seconds) = (read.as_bytes(), open_time);
    }

    /// The name of the node that connected.
    pub fn from(&self) -> &str {
        &self.from
    }

    /// The name of the other end.
    pub fn to(&self) -> &str {
        &self.to
    }

    /// The rate at which bytes were read at its two ends, while it was open.
    pub fn goodput(&self) -> Rate {
        Rate::bit(self.bits_per_second() as u64)
    }

    /// That, over the sum for all of the item's connections.
    pub fn fraction(&self) -> f64 {
        self.share
    }

    /// One that has not been open counts for nothing.
    pub(crate) fn counts(&self) -> bool {
        self.open_seconds > Time::ZERO
    }

    fn bits_per_second(&self) -> f64 {
        self.bytes as f64 * 8e9 / self.open_seconds.as_nanos().max(1) as f64
    }
}

impl Shares {
    /// An item with more connections has no shares and no index.
    pub const MOST: u64 = 2000;
    /// The JSON report lists the shares of an item with up to so many.
    pub const MOST_LISTED: usize = 100;

    pub fn of(mut all: Vec<Share>) -> Self {
        let open = || all.iter().filter(|one| one.counts());
        let sum: f64 = open().map(Share::bits_per_second).sum();
        let squares: f64 = open().map(|one| one.bits_per_second().powi(2)).sum();
        let fairness = (sum > 0.0).then(|| (sum * sum / squares / open().count() as f64).min(1.0));
        for one in &mut all {
            let counts = sum > 0.0 && one.counts();
            one.share = if counts { one.bits_per_second() / sum } else { 0.0 };
        }
        Self { all, fairness }
    }

    /// `lone` stands for the first connection, if that was the only one then.
    pub fn since(&self, earlier: &Self, lone: (Size, Time)) -> Self {
        let mut all = self.all.clone();
        let listed = earlier.all.iter().map(|one| (one.bytes, one.open_seconds));
        let before = listed.chain(earlier.all.is_empty().then_some((lone.0.as_bytes(), lone.1)));
        for (one, (bytes, time)) in all.iter_mut().zip(before) {
            (one.bytes, one.open_seconds) =
                (one.bytes.saturating_sub(bytes), one.open_seconds - time);
        }
        Self::of(all)
    }
}
