//! Repeating a reset until the other end has gone.
//!
//! TCP sends one. A program whose peer's reset was lost finds out by its keepalives, or its next SYN. A
//! bridge's own kernel answers those, so here an idle connection would stay open for ever.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::connection::BridgeTimer;
use crate::graph::Context;
use crate::transport::{End, MAX_RTO};
use crate::units::Time;

/// Whether an end of a connection exists.
#[derive(Clone, Default)]
pub(super) struct Presence(Arc<AtomicBool>);

impl Presence {
    pub fn set(&self, is_present: bool) {
        self.0.store(is_present, Relaxed);
    }

    pub fn get(&self) -> bool {
        self.0.load(Relaxed)
    }
}

/// What is left of an end that has failed.
pub(super) struct PendingReset {
    end: End,
    peer: Presence,
    timer: BridgeTimer,
    wait: Time,
    due: Time,
}

impl PendingReset {
    /// The node's `timer` is to call [`repeat`](Self::repeat).
    pub fn start(end: End, peer: Presence, timer: BridgeTimer, ctx: &mut Context) -> Self {
        let mut reset = Self { wait: end.socket.rto(), end, peer, timer, due: Time::MAX };
        reset.set_timer(ctx);
        reset
    }

    fn set_timer(&mut self, ctx: &mut Context) {
        self.due = ctx.now() + self.wait;
        ctx.set_own_timer(self.wait, self.timer);
        self.wait = (self.wait * 2).min(MAX_RTO);
    }

    /// Returns whether it is still pending. It may be called early.
    pub fn repeat(&mut self, ctx: &mut Context) -> bool {
        let is_pending = self.peer.get();
        if is_pending && self.due <= ctx.now() {
            self.end.socket.repeat_reset();
            self.end.flush(ctx, |segment, _| segment);
            self.set_timer(ctx);
        }
        is_pending
    }
}
