//! A socket that an actor or a program owns, as the stack sees it.

use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Waker;

use super::binding::{Binding, Side};
use super::socket::{Failure, Socket, Tally};
use super::stack::{Connection, Stack, Stimulus, User};
use crate::engine::lock;
use crate::graph::{Context, NodeId};
use crate::packet::{ConnectionId, Tuple};
use crate::units::{Size, Time};

/// The lock is only ever taken by the engine's thread; it is there to make futures `Send`.
pub(super) type SharedPipe = Arc<Mutex<Pipe>>;

/// A socket, as its actor and the stack share it.
pub(super) struct Pipe {
    pub socket: Socket,
    pub id: ConnectionId,
    pub side: Side,
    pub ends: Ends,
    /// A client's setting, for each of its SYNs.
    pub segment_size: Option<Size>,
    /// Those that wait to read, and those that wait to write or for the handshake.
    pub waiting: [Wakers; 2],
    /// A server's end is in its listener's backlog from its SYN on.
    pub is_half_open: bool,
    /// Its stream has been dropped.
    pub is_orphan: bool,
    pub is_flush_planned: bool,
    /// A read or a write has failed.
    pub has_told_failure: bool,
}

/// Where a connection's ends are, the client's first.
#[derive(Clone, Copy)]
pub(crate) struct Ends {
    pub nodes: [NodeId; 2],
    /// A client's port of 0 is for the stack to choose.
    pub ports: [u16; 2],
    /// Actors connect by node alone, and have none.
    pub ips: Option<[IpAddr; 2]>,
}

#[derive(Default)]
pub(crate) struct Wakers(Vec<Waker>);

impl Wakers {
    pub fn add(&mut self, waker: &Waker) {
        if !self.0.iter().any(|known| known.will_wake(waker)) {
            self.0.push(waker.clone());
        }
    }

    pub fn wake(&mut self) {
        self.0.drain(..).for_each(Waker::wake);
    }
}

pub(super) const READERS: usize = 0;
pub(super) const WRITERS: usize = 1;

impl Pipe {
    pub fn shared(socket: Socket, id: ConnectionId, side: Side, ends: Ends) -> SharedPipe {
        let (waiting, is_half_open) = (Default::default(), side == Side::Server);
        let pipe = Self {
            socket,
            id,
            side,
            ends,
            segment_size: None,
            waiting,
            is_half_open,
            is_orphan: false,
            is_flush_planned: false,
            has_told_failure: false,
        };
        Arc::new(Mutex::new(pipe))
    }

    fn wake_the_ready(&mut self) {
        let (socket, has_failed) = (&self.socket, self.socket.failure().is_some());
        if has_failed || socket.unread() > 0 || socket.has_fin() {
            self.waiting[READERS].wake();
        }
        if has_failed || socket.is_open() && socket.is_writable() {
            self.waiting[WRITERS].wake();
        }
    }
}

/// A connection that is idle, or whose reader has stopped, must not keep the run going.
fn set_timer(
    binding: &mut Binding,
    pipes: &[Option<SharedPipe>; 2],
    side: Side,
    ctx: &mut Context,
) {
    let [own, peer] = [side, side.peer()].map(|side| pipes[side as usize].as_deref().map(lock));
    let has_work = |own: &MutexGuard<Pipe>| {
        !peer.as_ref().is_some_and(|peer| own.socket.waits_on_reader(&peer.socket))
    };
    match own.filter(has_work).map_or(Time::MAX, |own| own.socket.deadline()) {
        Time::MAX => binding.cancel_timer(side, ctx),
        deadline => binding.wake_by(deadline, side, &mut ctx.of(binding.nodes[side as usize])),
    }
}

impl Stack {
    pub(super) fn flush(&mut self, pipe: &SharedPipe, ctx: &mut Context) {
        let mut pipe = lock(pipe);
        let (id, side, node) = (pipe.id, pipe.side, pipe.ends.nodes[pipe.side as usize]);
        pipe.is_flush_planned = false;
        drop(pipe);
        if self.find(id).is_some() {
            self.attend(id.slot as usize, side, Stimulus::Application, &mut ctx.of(node));
        }
    }

    /// Returns whether the connection is over.
    pub(super) fn attend_actor(
        &mut self,
        slot: usize,
        side: Side,
        stimulus: Stimulus,
        ctx: &mut Context,
    ) -> bool {
        let Connection { binding, user: User::Actors(pipes) } = &mut self.connections[slot] else {
            return false;
        };
        if pipes[side as usize].is_none() && stimulus.is_first_syn() {
            let ips =
                pipes[Side::Client as usize].as_ref().and_then(|client| lock(client).ends.ips);
            let mut ends = Ends { nodes: binding.nodes, ports: binding.ports, ips };
            if let Some(&[_, Tuple { from: own, to: client, .. }]) = binding.tuples.as_deref() {
                (ends.ips, ends.ports) =
                    (Some([client.ip(), own.ip()]), [client.port(), own.port()]);
            }
            if let Some(mut backlog) = self.listeners.of(&ends) {
                // With a full backlog the SYN is ignored, and the client tries again.
                let Some(pipe) = backlog.admit(binding, ends, ctx) else { return false };
                pipes[side as usize] = Some(pipe);
            }
        }
        let place = &mut pipes[side as usize];
        match (place.clone(), stimulus) {
            (None, Stimulus::Segment(header, _)) => binding.refuse(header, side, ctx),
            (None, _) => {}
            (Some(shared), _) => {
                let pipe = &mut *lock(&shared);
                stimulus.apply(&mut pipe.socket, ctx.now());
                if pipe.is_half_open && (pipe.socket.is_open() || pipe.socket.failure().is_some()) {
                    self.listeners.end_handshake(pipe, &shared);
                    place.take_if(|_| pipe.socket.failure() == Some(Failure::Unanswered));
                }
                // RFC 1122, 4.2.2.13: data that no one will read is answered with a reset.
                if pipe.is_orphan && (pipe.socket.unread() > 0 || !pipe.socket.is_open()) {
                    pipe.socket.abort();
                }
                if side == Side::Client && !pipe.socket.is_open() {
                    binding.fit(&mut pipe.socket, pipe.segment_size, side, ctx);
                }
                binding.flush(&mut pipe.socket, side, &mut self.spares, ctx);
                pipe.socket.tally = Tally::default();
                pipe.wake_the_ready();
            }
        }
        for side in Side::BOTH {
            set_timer(binding, pipes, side, ctx);
        }
        pipes.iter().flatten().all(|pipe| lock(pipe).socket.is_finished())
    }

    pub(super) fn pipes_of(&self, node: NodeId) -> Vec<SharedPipe> {
        let pipe = |(slot, side): (usize, Side)| match &self.connections[slot].user {
            User::Actors(pipes) => pipes[side as usize].clone(),
            User::Traffic { .. } => None,
        };
        self.ends_at(node).into_iter().filter_map(pipe).collect()
    }

    /// The ends of actors' and programs' connections at `node`, by slot.
    fn ends_at(&self, node: NodeId) -> Vec<(usize, Side)> {
        let slots = self.by_node.range((node, 0)..(node, usize::MAX));
        let ends = slots.flat_map(|&(_, slot)| Side::BOTH.map(|side| (slot, side)));
        ends.filter(|&(slot, side)| self.connections[slot].binding.nodes[side as usize] == node)
            .collect()
    }

    /// The sockets of the context's node vanish. A peer that sends to one after a restart is reset.
    pub(super) fn forget_actor(&mut self, ctx: &mut Context) {
        self.listeners.forget(ctx.id());
        let ends = self.ends_at(ctx.id());
        for &(slot, side) in &ends {
            if let User::Actors(pipes) = &mut self.connections[slot].user
                && let Some(pipe) = pipes[side as usize].take()
            {
                lock(&pipe).socket.fail(Failure::Aborted);
            }
        }
        for (slot, side) in ends {
            if self.connections.contains(slot) {
                self.attend(slot, side, Stimulus::Application, ctx);
            }
        }
    }
}
