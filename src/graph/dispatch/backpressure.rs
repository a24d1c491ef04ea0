//! Backpressure on the sender of a stream whose packets wait in queues, as a local socket would block.

use crate::graph::{Context, Packet};

/// A sender holds back at this pressure. One packet in an ordinary queue makes it.
pub(crate) const FULL_BACKPRESSURE: u8 = 64;
/// A sender's timer with this token means that the pressure on it has eased.
pub(crate) const RESUME_TOKEN: u64 = u64::MAX - 1;

impl Context<'_> {
    /// `packet` starts to wait. Returns what to [`remove_backpressure`](Self::remove_backpressure) when it stops.
    #[inline]
    pub(crate) fn add_backpressure(&mut self, packet: &Packet, pressure: u8) -> u8 {
        if !packet.is_stream() {
            return 0;
        }
        *self.core.pressures.entry(packet.source).or_default() += u64::from(pressure);
        pressure
    }

    #[inline]
    pub(crate) fn remove_backpressure(&mut self, packet: &Packet, pressure: u8) {
        if pressure > 0
            && let Some(total) = self.core.pressures.get_mut(&packet.source)
        {
            let before = std::mem::replace(total, *total - u64::from(pressure));
            if (*total + 1..=before).contains(&FULL_BACKPRESSURE.into()) {
                self.wake(packet.source, RESUME_TOKEN);
            }
        }
    }

    #[cfg(feature = "live")]
    pub(crate) fn has_backpressure(&self) -> bool {
        self.core.pressures.get(&self.node).is_some_and(|&total| total >= FULL_BACKPRESSURE.into())
    }
}
