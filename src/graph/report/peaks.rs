//! A queue's peaks, kept so that any two reports give the peak between them.

use std::sync::Arc;

/// The peaks that no later one has reached, the latest and lowest first. Reports share the older ones.
#[derive(Clone, Default)]
pub(crate) struct Peaks(Option<Arc<Peak>>);

struct Peak {
    packets: u32,
    /// The highest of all.
    most: u32,
    /// The number of the first report after it.
    report: u64,
    earlier: Peaks,
}

impl Peaks {
    /// `packets` is the peak between that report and the one before.
    pub fn add(&mut self, packets: u32, report: u64) {
        if packets > 0 {
            let most = self.most().max(packets);
            let earlier = Self(self.iter().find(|peak| peak.packets > packets).cloned());
            self.0 = Some(Arc::new(Peak { packets, most, report, earlier }));
        }
    }

    pub fn most(&self) -> u32 {
        self.0.as_ref().map_or(0, |peak| peak.most)
    }

    /// The highest after the report of that number.
    pub fn since(&self, report: u64) -> u32 {
        self.iter().take_while(|peak| peak.report > report).last().map_or(0, |peak| peak.packets)
    }

    fn iter(&self) -> impl Iterator<Item = &Arc<Peak>> {
        std::iter::successors(self.0.as_ref(), |peak| peak.earlier.0.as_ref())
    }
}

/// A queue that drains slowly leaves a list too long to be dropped by recursion.
impl Drop for Peak {
    fn drop(&mut self) {
        let mut next = self.earlier.0.take();
        while let Some(mut peak) = next.and_then(Arc::into_inner) {
            next = peak.earlier.0.take();
        }
    }
}

/// They depend on when reports were taken, and so are no part of a result.
impl PartialEq for Peaks {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Peaks {}

impl std::fmt::Debug for Peaks {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Peaks").field(&self.most()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_peak_since_any_report_is_the_highest_after_it() {
        let (spans, mut peaks) = ([3, 9, 0, 4, 7, 7, 2, 0], Peaks::default());
        for (last, &packets) in spans.iter().enumerate() {
            peaks.add(packets, last as u64 + 1);
            for first in 0..=last {
                assert_eq!(Some(&peaks.since(first as u64)), spans[first..=last].iter().max());
            }
        }
        assert_eq!(peaks.most(), 9);
    }

    #[test]
    fn a_long_fall_does_not_overflow_the_stack() {
        let mut peaks = Peaks::default();
        for report in 1..1_000_000 {
            peaks.add(1_000_000 - report, report.into());
        }
        assert_eq!(peaks.since(999_990), 9);
    }
}
