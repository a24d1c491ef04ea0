//! A program on an endpoint that is run from outside the network's callbacks.

use std::sync::Arc;

use super::Lifecycle;
use crate::graph::{Context, Packet};

/// Runs guests, each by its number.
pub(crate) trait Hosting: Send + Sync {
    /// It is no TCP segment.
    fn on_packet(&self, guest: usize, packet: Packet, ctx: &mut Context);

    fn on_timer(&self, guest: usize);

    /// One of its TCP sockets may have woken it.
    fn on_transport(&self, guest: usize);

    /// The error says why not.
    fn can(&self, guest: usize, step: Lifecycle) -> Result<(), &'static str>;

    fn undergo(&self, guest: usize, step: Lifecycle);
}

#[derive(Clone)]
pub(crate) struct Guest {
    pub hosting: Arc<dyn Hosting>,
    pub number: usize,
}
