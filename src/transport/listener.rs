//! The ports that actors and programs listen on.

use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{self, Poll};

use rustc_hash::FxHashMap;

use super::binding::{Binding, Side};
use super::pipe::{Ends, Pipe, SharedPipe, Wakers};
use super::settings::TcpKeys;
use super::socket::Socket;
use super::stack::Stack;
use super::{Stream, TcpSettings};
use crate::engine::lock;
use crate::graph::{Context, NodeId};
use crate::nodes::{ActorContext, Owner};

/// Linux's `somaxconn`.
const MAX_BACKLOG: usize = 4096;

/// A node, a port, and for a program the address that it is bound to.
type Place = (NodeId, u16, Option<IpAddr>);

pub(super) struct Backlog {
    settings: TcpKeys,
    half_open: usize,
    ready: VecDeque<SharedPipe>,
    acceptors: Wakers,
}

/// A port that an actor [listens](ActorContext::listen) on. See [`Stream`] for an example.
///
/// Handshakes complete whether or not the actor is accepting. While 4,096 connections wait, further
/// SYNs are ignored. Dropping it frees the port, and resets those that wait.
pub struct Listener {
    backlog: Arc<Mutex<Backlog>>,
    place: Place,
    owner: Arc<dyn Owner>,
}

impl ActorContext {
    /// Listens for TCP connections to `port` of this node. It fails with `AddrInUse` if that is taken.
    pub async fn listen(&self, port: u16) -> io::Result<Listener> {
        self.listen_with(port, TcpSettings::new()).await
    }

    /// As [`listen`](Self::listen), with these settings for each connection.
    pub async fn listen_with(&self, port: u16, settings: TcpSettings) -> io::Result<Listener> {
        let listener = Listener::new(self.owner(), (self.id(), port, None), settings)?;
        let (backlog, place) = (listener.backlog.clone(), listener.place);
        let bind = move |stack: &mut Stack, _: &mut Context| {
            Arc::ptr_eq(stack.listeners.0.entry(place).or_insert(backlog.clone()), &backlog)
        };
        match self.call(|resolver, ctx| resolver.resolve(Stack::with(ctx, bind), ctx)).await {
            true => Ok(listener),
            false => {
                Err(io::Error::new(io::ErrorKind::AddrInUse, format!("port {port} is in use")))
            }
        }
    }
}

impl Listener {
    /// The next connection. It is cancel safe.
    pub async fn accept(&self) -> Stream {
        let _waiting = self.owner.waiting();
        poll_fn(|cx| self.poll_accept(cx)).await
    }

    pub(crate) fn poll_accept(&self, cx: &mut task::Context) -> Poll<Stream> {
        let mut backlog = lock(&self.backlog);
        let Some(pipe) = backlog.ready.pop_front() else {
            backlog.acceptors.add(cx.waker());
            return Poll::Pending;
        };
        Poll::Ready(Stream::new(pipe, self.owner.clone()))
    }

    fn new(owner: Arc<dyn Owner>, place: Place, settings: TcpSettings) -> io::Result<Self> {
        let (settings, (ready, acceptors)) = (settings.checked()?, Default::default());
        let backlog = Arc::new(Mutex::new(Backlog { settings, half_open: 0, ready, acceptors }));
        Ok(Self { backlog, place, owner })
    }

    /// For an owner that knows `address` to be free.
    pub(crate) fn bind(
        owner: Arc<dyn Owner>,
        node: NodeId,
        address: std::net::SocketAddr,
        settings: TcpSettings,
    ) -> io::Result<Self> {
        let listener = Self::new(owner, (node, address.port(), Some(address.ip())), settings)?;
        let (backlog, place) = (listener.backlog.clone(), listener.place);
        let bind =
            move |stack: &mut Stack, _: &mut Context| _ = stack.listeners.0.insert(place, backlog);
        listener.owner.act(Box::new(|ctx| Stack::with(ctx, bind)));
        Ok(listener)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let (backlog, place) = (self.backlog.clone(), self.place);
        let close =
            move |stack: &mut Stack, ctx: &mut Context| stack.close_listener(place, &backlog, ctx);
        self.owner.act(Box::new(|ctx| Stack::with(ctx, close)));
    }
}

impl Stack {
    fn close_listener(&mut self, place: Place, backlog: &Arc<Mutex<Backlog>>, ctx: &mut Context) {
        if self.listeners.0.get(&place).is_some_and(|bound| Arc::ptr_eq(bound, backlog)) {
            self.listeners.0.remove(&place);
        }
        for pipe in std::mem::take(&mut lock(backlog).ready) {
            lock(&pipe).socket.abort();
            self.flush(&pipe, ctx);
        }
    }
}

/// Closes every listener and stream of the context's node, as dropping each would.
pub(crate) fn close_sockets(ctx: &mut Context) {
    Stack::with(ctx, |stack: &mut Stack, ctx| {
        let node = ctx.id();
        let own = stack.listeners.0.iter().filter(|(place, _)| place.0 == node);
        for (place, backlog) in
            Vec::from_iter(own.map(|(&place, backlog)| (place, backlog.clone())))
        {
            stack.close_listener(place, &backlog, ctx);
        }
        for pipe in stack.pipes_of(node) {
            let mut own = lock(&pipe);
            own.is_orphan = true;
            own.socket.shut_down();
            drop(own);
            stack.flush(&pipe, ctx);
        }
    });
}

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Listener").field("port", &self.place.1).finish_non_exhaustive()
    }
}

#[derive(Default)]
pub(super) struct Listeners(FxHashMap<Place, Arc<Mutex<Backlog>>>);

impl Listeners {
    /// The one whose address fits best. `::` takes IPv4 too, as on Linux.
    pub fn of(&self, ends: &Ends) -> Option<MutexGuard<'_, Backlog>> {
        let ([_, node], [_, port], ip) = (ends.nodes, ends.ports, ends.ips.map(|[_, ip]| ip));
        let any_v4 = ip.is_none_or(|ip| ip.is_ipv4()).then_some(Ipv4Addr::UNSPECIFIED.into());
        let bound = [ip, any_v4, Some(Ipv6Addr::UNSPECIFIED.into()), None];
        bound.into_iter().find_map(|ip| self.0.get(&(node, port, ip))).map(|backlog| lock(backlog))
    }

    /// `pipe`, which is `shared`'s, has opened or failed.
    pub fn end_handshake(&self, pipe: &mut Pipe, shared: &SharedPipe) {
        pipe.is_half_open = false;
        let Some(mut backlog) = self.of(&pipe.ends) else { return pipe.socket.abort() };
        backlog.half_open = backlog.half_open.saturating_sub(1);
        if pipe.socket.is_open() {
            backlog.ready.push_back(shared.clone());
            backlog.acceptors.wake();
        }
    }

    pub fn forget(&mut self, node: NodeId) {
        self.0.retain(|&(host, ..), _| host != node);
    }
}

impl Backlog {
    /// The server's end of a new connection, if there is room.
    pub fn admit(
        &mut self,
        binding: &mut Binding,
        ends: Ends,
        ctx: &mut Context,
    ) -> Option<SharedPipe> {
        if self.half_open + self.ready.len() >= MAX_BACKLOG {
            ctx.warn(format_args!(
                "{MAX_BACKLOG} connections wait to be accepted, so SYNs are ignored"
            ));
            return None;
        }
        self.half_open += 1;
        let mut socket = Socket::new(&self.settings, false, true, binding.seed(Side::Server));
        binding.fit(&mut socket, self.settings.segment_size, Side::Server, ctx);
        Some(Pipe::shared(socket, binding.id, Side::Server, ends))
    }
}
