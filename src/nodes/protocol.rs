//! How an endpoint reaches the TCP that runs its sockets.

use std::any::Any;

use crate::graph::{Context, ModelReport, Network, News, Nodes, Packet, Service, timers};

timers! {
    pub(crate) enum SocketTimer {
        /// That end of the connection in this slot has a deadline.
        Client { slot: usize },
        Server { slot: usize },
        /// This sender of an item is due to open a connection.
        Open { source: usize },
    }
}

/// A network's connections. Each context is that of the node concerned.
pub(crate) trait Protocol: Any + Send {
    /// The nodes have started. The context is no node's.
    fn on_start(&mut self, ctx: &mut Context);

    fn on_segment(&mut self, segment: Packet, ctx: &mut Context);

    fn on_timer(&mut self, timer: SocketTimer, ctx: &mut Context);

    /// The node's program has crashed.
    fn on_crash(&mut self, ctx: &mut Context);

    /// As [`Service::update`].
    fn update(&mut self, news: &News, nodes: &Nodes, ctx: &Context);

    /// As [`Service::on_finish`].
    fn on_finish(&mut self, ctx: &mut Context);

    fn report(&self, report: &mut ModelReport, network: &Network);
}

/// A network has one once anything has used a socket.
#[derive(Default)]
pub(crate) struct Transport(pub Option<Box<dyn Protocol>>);

impl Transport {
    /// Calls one of the protocol's hooks, if the network has a protocol.
    #[inline]
    pub fn tell(ctx: &mut Context, hook: impl FnOnce(&mut dyn Protocol, &mut Context)) {
        if let Some(mut transport) = ctx.find_service::<Self>()
            && let Some(protocol) = &mut transport.0
        {
            hook(&mut **protocol, ctx);
        }
    }
}

impl Service for Transport {
    fn on_start(&mut self, ctx: &mut Context) {
        if let Some(protocol) = &mut self.0 {
            protocol.on_start(ctx);
        }
    }

    fn update(&mut self, news: &News, nodes: &mut Nodes, ctx: &mut Context) {
        if let Some(protocol) = &mut self.0 {
            protocol.update(news, nodes, ctx);
        }
    }

    fn on_finish(&mut self, ctx: &mut Context) {
        if let Some(protocol) = &mut self.0 {
            protocol.on_finish(ctx);
        }
    }

    fn report(&self, report: &mut ModelReport, network: &Network) {
        if let Some(protocol) = &self.0 {
            protocol.report(report, network);
        }
    }
}
