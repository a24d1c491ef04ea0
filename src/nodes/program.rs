//! A program on an endpoint or a host: an actor, a tokio program of a `Sim`, or the real ones of a lab.

use std::any::Any;

use crate::graph::{Context, Packet, timers};
use crate::settings::keywords;

timers! {
    pub(crate) enum ProgramTimer {
        /// It is to be polled.
        Poll,
        /// The wait with this serial number is over.
        Sleep { serial: u64 },
    }
}

/// What a command does to a program.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Lifecycle {
    Crash,
    /// A crash, and then a new start.
    Restart,
}

keywords!(Lifecycle {
    "crash" => Crash,
    "restart" => Restart,
});

/// Each context is that of its node. Errors say why a command is refused.
pub(crate) trait Program: Any + Send {
    /// The same program for a clone of its node, yet to start.
    fn duplicate(&self) -> Box<dyn Program>;

    fn on_start(&mut self, _ctx: &mut Context) {}

    /// It is no segment of the model's TCP, unless the program [has crashed](Self::has_crashed).
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context);

    fn on_timer(&mut self, _timer: ProgramTimer, _ctx: &mut Context) {}

    /// One of its TCP sockets may have woken it.
    fn on_socket(&mut self, _ctx: &mut Context) {}

    fn check_restart(&self) -> Result<(), &'static str> {
        Ok(())
    }

    fn crash(&mut self, step: Lifecycle, ctx: &mut Context);

    /// Whether its node answers nothing, as a machine that is off. A process that is killed leaves its kernel running.
    fn has_crashed(&self) -> bool {
        false
    }

    /// Whether it would hear a signal, after `step` if there is one.
    fn check_signal(&self, _step: Option<Lifecycle>) -> Result<(), &'static str> {
        Err(NO_LISTENER)
    }

    fn on_signal(&mut self, _signal: String, _ctx: &mut Context) {}

    /// Itself, if it talks to the outside world.
    fn live(&mut self) -> Option<&mut dyn crate::graph::Live> {
        None
    }
}

pub(super) const NO_LISTENER: &str = "this node has no actor to hear it";

impl Clone for Box<dyn Program> {
    fn clone(&self) -> Self {
        self.duplicate()
    }
}
