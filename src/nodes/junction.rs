//! Nodes that join and copy streams, and have no settings.

use super::{BuiltIn, built_in_methods};
use crate::graph::{Change, Context, Node, Packet, Role, Scope};
use crate::settings::{Keys, Origin, Value, ValueError, keys};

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

    built_in_methods!();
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

    built_in_methods!();

    fn role(&self) -> Role {
        Role::Fork
    }
}

keys! {
    pub(crate) struct NoKeys {}
}

macro_rules! built_in_with_no_keys {
    ($node:ty, $name:literal, $about:literal) => {
        impl BuiltIn for $node {
            const TYPE: &str = $name;
            const ABOUT: &str = $about;
            type Keys = NoKeys;

            fn blank() -> Self {
                Self
            }

            fn keys(&self) -> NoKeys {
                NoKeys {}
            }

            fn plan_change(&self, settings: &Value, _: Scope) -> Result<Change, ValueError> {
                NoKeys::read(settings, Origin::Command).map(|_| Change::new(|_: &mut Self, _| {}))
            }

            fn configure(&mut self, settings: &Value, origin: Origin) -> Result<(), ValueError> {
                NoKeys::read(settings, origin).map(drop)
            }
        }
    };
}
built_in_with_no_keys!(Gather, "gather", "Joins many inputs.");
built_in_with_no_keys!(Broadcast, "broadcast", "Copies each packet to every output.");
