//! What a device's timers are for.

use super::Fabric;
use super::host::land_at;
use super::map::Kind;
use crate::graph::{Context, ReceiptTimer, timers};

timers! {
    pub(super) enum DeviceTimer {
        /// This message's next frame is due.
        Feed { message: usize },
        /// All frames of this instant have reached this port.
        Inbound { port: usize },
        /// This job's turn on a core is over.
        Turn { job: usize },
        /// A background task frees a core of this processor.
        Core { pool: usize },
        /// Routes are to follow a change.
        Converged,
        /// A fragment may have waited too long at a NAT.
        Fragments,
    }
}

impl Fabric {
    /// Returns false if the timer that is due at the context's device is none of the fabric's.
    pub(super) fn on_timer(ctx: &mut Context) -> bool {
        match (ctx.due_timer(), ctx.due_timer()) {
            (_, Some(ReceiptTimer::Lost)) => Self::report_lost_message(ctx),
            (Some(DeviceTimer::Turn { job }), _) => Self::end_turn(job, ctx),
            (Some(timer), _) => ctx.service::<Self>().take_timer(timer, ctx),
            (None, None) => return false,
        }
        true
    }

    /// For those that call no code of a user's.
    fn take_timer(&mut self, timer: DeviceTimer, ctx: &mut Context) {
        match (timer, self.map.kind(ctx.id())) {
            (DeviceTimer::Feed { message }, _) => self.feed(message, ctx),
            (DeviceTimer::Converged, _) => self.converge(ctx),
            (DeviceTimer::Core { pool }, Kind::Host(host)) => {
                self.fill_cores(host as usize, pool, ctx)
            }
            (DeviceTimer::Fragments, Kind::Forwarder(number)) => {
                self.expire_fragments(number as usize, ctx)
            }
            (DeviceTimer::Inbound { port }, Kind::Host(host)) => {
                for (packet, through) in self.take_in_together(port, ctx) {
                    land_at(
                        ctx.id(),
                        (through + self.hosts[host as usize].interrupt_delay).round(),
                        packet,
                        ctx,
                    );
                }
            }
            (DeviceTimer::Inbound { port }, Kind::Forwarder(number)) => {
                let relay =
                    if self.is_router(ctx.id()) { Self::relay_at_router } else { Self::relay };
                for (packet, ready) in self.take_in_together(port, ctx) {
                    relay(self, number as usize, packet, ready, ctx);
                }
            }
            _ => {}
        }
    }
}
