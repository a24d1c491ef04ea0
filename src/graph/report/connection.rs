use std::collections::BTreeMap;

use super::{Numbers, Share, Shares};
use crate::graph::NodeId;
use crate::units::{Histogram, Rate, Size, Time, bytes};

/// The figures of one item of [connections](crate::Builder::connections), over all of them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ConnectionReport {
    pub(crate) opened: u64,
    pub(crate) completed: u64,
    pub(crate) failed: u64,
    pub(crate) open: u64,
    /// The time with any open, up to `counted_to`. In a report that is all of it, and `counted_to` is zero.
    pub(super) open_time: Time,
    pub(super) counted_to: Time,
    pub(crate) delivered: Size,
    pub(crate) returned: Size,
    pub(crate) retransmits: u64,
    pub(crate) timeouts: u64,
    /// The sum of the open connections' congestion windows.
    pub(crate) windows: Size,
    pub(crate) rtt: Timings,
    pub(crate) completion: Timings,
    pub(crate) exchange: Timings,
    pub(super) slowdown: Numbers,
    /// By the size's power of two.
    pub(super) by_size: BTreeMap<u32, SizeClass>,
    pub(crate) shares: Shares,
}

/// The completed connections of about one size.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct SizeClass {
    /// Of them all.
    pub size: Size,
    pub times: Histogram,
    pub slowdown: Numbers,
}

/// One connection of an item, as it ends or as far as it has come.
pub(crate) struct ConnectionRecord {
    pub item: usize,
    pub ends: [NodeId; 2],
    /// What was read at both ends.
    pub size: Size,
    pub start: Time,
    /// When its last byte was read.
    pub end: Option<Time>,
    pub slowdown: Option<f64>,
    pub retransmits: u32,
    pub timeouts: u32,
}

impl SizeClass {
    fn mean_size(&self) -> Size {
        bytes(self.size.as_bytes() / self.times.count().max(1))
    }

    fn since(&self, earlier: Option<&Self>) -> Self {
        let Some(earlier) = earlier else { return self.clone() };
        Self {
            size: self.size - earlier.size,
            times: self.times.without(Some(&earlier.times)),
            slowdown: self.slowdown.since(Some(&earlier.slowdown)),
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Timings {
    pub summary: Histogram,
    /// For monitors. It is no part of a report.
    pub latest: Time,
}

impl Timings {
    #[inline]
    pub fn record(&mut self, time: Time) {
        self.summary.record(time);
        self.latest = time;
    }

    fn since(&self, earlier: &Self) -> Self {
        Self { summary: self.summary.without(Some(&earlier.summary)), latest: self.latest }
    }
}

impl PartialEq for Timings {
    fn eq(&self, other: &Self) -> bool {
        self.summary == other.summary
    }
}

impl Eq for Timings {}

impl ConnectionReport {
    /// How many have begun to connect.
    pub fn opened(&self) -> u64 {
        self.opened
    }

    /// How many have had their last byte read.
    pub fn completed(&self) -> u64 {
        self.completed
    }

    /// How many timed out or were reset before that. The report's warnings give the causes.
    pub fn failed(&self) -> u64 {
        self.failed
    }

    /// How many are under way.
    pub fn open(&self) -> u64 {
        self.open
    }

    /// How many are under way or have failed, and so are left out of the [completion](Self::completion) times.
    pub fn unfinished(&self) -> u64 {
        self.open + self.failed
    }

    /// The application's bytes that have been read, in order, at `to`.
    pub fn delivered(&self) -> Size {
        self.delivered
    }

    /// The same at `from`: the replies.
    pub fn returned(&self) -> Size {
        self.returned
    }

    /// The time for which at least one has been under way.
    pub fn open_time(&self) -> Time {
        self.open_time
    }

    /// The rate at which bytes were read at both ends, over that time.
    pub fn goodput(&self) -> Rate {
        let (bits, seconds) = (
            (self.delivered + self.returned).as_bytes() as f64 * 8.0,
            self.open_time.as_secs_f64(),
        );
        Rate::bit(if seconds > 0.0 { (bits / seconds) as u64 } else { 0 })
    }

    /// Segments sent again, by either end.
    pub fn retransmits(&self) -> u64 {
        self.retransmits
    }

    /// Expiries of the retransmission timer, at either end.
    pub fn timeouts(&self) -> u64 {
        self.timeouts
    }

    /// The mean congestion window of the open connections, each at the end that has written more.
    pub fn window(&self) -> Size {
        bytes(self.windows.as_bytes() / self.open.max(1))
    }

    /// The round-trip samples at `from`.
    pub fn rtt(&self) -> &Histogram {
        &self.rtt.summary
    }

    /// From connecting until the last byte is read, of all but the [unfinished](Self::unfinished).
    pub fn completion(&self) -> &Histogram {
        &self.completion.summary
    }

    /// The completion times for each doubling of the bytes carried, after the mean size of that class.
    pub fn completion_by_size(&self) -> impl ExactSizeIterator<Item = (Size, &Histogram)> {
        self.by_size.values().map(|class| (class.mean_size(), &class.times))
    }

    /// Each completion time over the least that the empty network allows: the handshake, and then the data at the
    /// route's rate, with its headers.
    pub fn slowdown(&self) -> &Numbers {
        &self.slowdown
    }

    /// The slowdowns in the classes of [`completion_by_size`](Self::completion_by_size).
    pub fn slowdown_by_size(&self) -> impl Iterator<Item = (Size, &Numbers)> {
        let classes = self.by_size.values().filter(|class| class.slowdown.count() > 0);
        classes.map(|class| (class.mean_size(), &class.slowdown))
    }

    /// Each connection's share of the goodput, in the order that they opened, for an item of 2 to 2,000.
    pub fn shares(&self) -> &[Share] {
        &self.shares.all
    }

    /// Jain's index of those shares: 1 if they are equal, and 1/n if one of n has all.
    pub fn fairness(&self) -> Option<f64> {
        self.shares.fairness
    }

    /// From writing a request until the last byte of its reply is read.
    pub fn exchange(&self) -> &Histogram {
        &self.exchange.summary
    }

    /// The counts, by the names that reports give them.
    pub(crate) fn counts(&self) -> [(&'static str, u64); 7] {
        [
            ("opened", self.opened),
            ("completed", self.completed),
            ("failed", self.failed),
            ("bytes_delivered", self.delivered.as_bytes()),
            ("bytes_returned", self.returned.as_bytes()),
            ("retransmits", self.retransmits),
            ("timeouts", self.timeouts),
        ]
    }

    /// The same for the summaries.
    pub(crate) fn summaries(&self) -> [(&'static str, &Histogram); 3] {
        [("rtt", self.rtt()), ("completion", self.completion()), ("exchange", self.exchange())]
    }

    pub(crate) fn begin(&mut self, now: Time) {
        self.count_time(now);
        (self.opened, self.open) = (self.opened + 1, self.open + 1);
    }

    pub(crate) fn fail(&mut self, now: Time) {
        self.count_time(now);
        (self.failed, self.open) = (self.failed + 1, self.open - 1);
    }

    fn count_time(&mut self, now: Time) {
        let since = std::mem::replace(&mut self.counted_to, now);
        self.open_time += (now - since) * self.open.min(1);
    }

    pub(crate) fn so_far(&self, now: Time) -> Self {
        let mut report = self.clone();
        report.count_time(now);
        Self { counted_to: Time::ZERO, ..report }
    }

    pub(crate) fn complete(&mut self, now: Time, size: Size, time: Time, slowdown: Option<f64>) {
        self.count_time(now);
        (self.completed, self.open) = (self.completed + 1, self.open - 1);
        self.completion.record(time);
        let class = self.by_size.entry(Self::class_of(size)).or_default();
        class.size += size;
        class.times.record(time);
        if let Some(slowdown) = slowdown {
            class.slowdown.record(slowdown);
            self.slowdown.record(slowdown);
        }
    }

    pub(crate) fn class_of(size: Size) -> u32 {
        size.as_bytes().max(1).ilog2()
    }

    pub(super) fn since(&self, earlier: Option<&Self>) -> Self {
        let Some(earlier) = earlier else { return self.clone() };
        let by_size =
            self.by_size.iter().map(|(class, own)| (*class, own.since(earlier.by_size.get(class))));
        Self {
            opened: self.opened.saturating_sub(earlier.opened),
            completed: self.completed.saturating_sub(earlier.completed),
            failed: self.failed.saturating_sub(earlier.failed),
            open_time: self.open_time - earlier.open_time,
            delivered: self.delivered - earlier.delivered,
            returned: self.returned - earlier.returned,
            retransmits: self.retransmits.saturating_sub(earlier.retransmits),
            timeouts: self.timeouts.saturating_sub(earlier.timeouts),
            rtt: self.rtt.since(&earlier.rtt),
            completion: self.completion.since(&earlier.completion),
            exchange: self.exchange.since(&earlier.exchange),
            slowdown: self.slowdown.since(Some(&earlier.slowdown)),
            by_size: by_size.filter(|(_, class)| class.times.count() > 0).collect(),
            shares: self
                .shares
                .since(&earlier.shares, (earlier.delivered + earlier.returned, earlier.open_time)),
            ..*self
        }
    }
}
