//! Callbacks that hear of packets.

use super::Builder;
use crate::graph::watch::callbacks::NameTable;
use crate::graph::{Activity, Delivered, Dropped, Listener, Record, Target, Topic, Transfer};

pub(super) struct Callback {
    /// A node or a tag; `None` is every node.
    pub target: Option<Target>,
    pub topic: Topic,
    pub listener: Box<dyn Listener>,
}

/// # Callbacks
///
/// Each takes a node, or a [tag](Self::tag) for all its nodes.
impl Builder {
    /// Calls `hook` for each packet that is delivered at `node`.
    pub fn on_deliver(
        &mut self,
        node: impl Into<Target>,
        hook: impl FnMut(&Delivered) + Send + 'static,
    ) -> &mut Self {
        self.listen(Some(node.into()), Topic::Delivery, deliveries(hook))
    }

    /// Calls `hook` for each packet that is delivered at any node.
    pub fn on_any_deliver(&mut self, hook: impl FnMut(&Delivered) + Send + 'static) -> &mut Self {
        self.listen(None, Topic::Delivery, deliveries(hook))
    }

    /// Calls `hook` for each packet that leaves `node`, as it reaches the next. No packet leaves a
    /// sink: for what a node receives, use [`on_deliver`](Self::on_deliver).
    pub fn on_transfer(
        &mut self,
        node: impl Into<Target>,
        hook: impl FnMut(&Transfer) + Send + 'static,
    ) -> &mut Self {
        self.listen(Some(node.into()), Topic::Transfer, transfers(hook))
    }

    /// Calls `hook` for each packet that leaves any node.
    pub fn on_any_transfer(&mut self, hook: impl FnMut(&Transfer) + Send + 'static) -> &mut Self {
        self.listen(None, Topic::Transfer, transfers(hook))
    }

    /// Calls `hook` for each packet that `node` drops.
    pub fn on_drop(
        &mut self,
        node: impl Into<Target>,
        hook: impl FnMut(&Dropped) + Send + 'static,
    ) -> &mut Self {
        self.listen(Some(node.into()), Topic::Drop, drops(hook))
    }

    /// Calls `hook` for each packet that any node drops.
    pub fn on_any_drop(&mut self, hook: impl FnMut(&Dropped) + Send + 'static) -> &mut Self {
        self.listen(None, Topic::Drop, drops(hook))
    }

    fn listen(
        &mut self,
        target: Option<Target>,
        topic: Topic,
        listener: impl Listener + 'static,
    ) -> &mut Self {
        self.callbacks.push(Callback { target, topic, listener: Box::new(listener) });
        self
    }
}

fn deliveries(mut hook: impl FnMut(&Delivered) + Send) -> impl Listener {
    move |record: &Record| {
        if let Activity::Delivery(packet) = record.activity {
            hook(&Delivered {
                time: record.time,
                node: record.name_of(record.node),
                packet,
                names: NameTable(record.topology),
            });
        }
    }
}

fn transfers(mut hook: impl FnMut(&Transfer) + Send) -> impl Listener {
    move |record: &Record| {
        if let Activity::Transfer { to, packet } = record.activity {
            let [from, to] = [record.node, to].map(|node| record.name_of(node));
            hook(&Transfer {
                time: record.time,
                from,
                to,
                packet,
                names: NameTable(record.topology),
            });
        }
    }
}

fn drops(mut hook: impl FnMut(&Dropped) + Send) -> impl Listener {
    move |record: &Record| {
        if let Activity::Drop { reason, packet } = record.activity {
            hook(&Dropped {
                time: record.time,
                node: record.name_of(record.node),
                reason,
                packet,
                names: NameTable(record.topology),
            });
        }
    }
}
