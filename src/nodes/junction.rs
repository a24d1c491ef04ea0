//! Nodes that join and copy streams, and have no settings.

use super::Configure;
use crate::graph::{Context, Node, Packet, Role};
use crate::settings::{Value, ValueError};

/// Passes the packets of many inputs to one output, with no delay.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Gather;

impl Gather {
    /// A gather node.
    pub fn new() -> Self {
        Self
    }
}

impl Node for Gather {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        ctx.forward(packet);
    }

    fn accepts(&self, settings: &Value) -> Result<(), ValueError> {
        settings.fields(&[]).map(drop)
    }

    fn kind(&self) -> &'static str {
        "gather"
    }
}

/// Passes each packet to every output, with no delay. The copies share one payload.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Broadcast;

impl Broadcast {
    /// A broadcast node.
    pub fn new() -> Self {
        Self
    }
}

impl Node for Broadcast {
    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        let last = ctx.outputs().len().saturating_sub(1);
        for output in 0..last {
            let copy = ctx.duplicate(&packet);
            ctx.forward_to(output, copy);
        }
        ctx.forward_to(last, packet);
    }

    fn accepts(&self, settings: &Value) -> Result<(), ValueError> {
        settings.fields(&[]).map(drop)
    }

    fn kind(&self) -> &'static str {
        "broadcast"
    }

    fn role(&self) -> Role {
        Role::Fork
    }
}

macro_rules! configure_nothing {
    ($($node:ty),*) => {$(
        impl Configure for $node {
            fn blank() -> Self {
                Self
            }

            fn configure(&mut self, settings: &Value) -> Result<(), ValueError> {
                settings.fields(&[]).map(|_| ())
            }
        }
    )*};
}
configure_nothing!(Gather, Broadcast);
