//! Cutting a message into frames, and putting it together again.

use slab::Slab;

use super::{Delivery, Handling, Journey, Latency, Message, MessageLost};
use crate::fabric::Fabric;
use crate::fabric::host::land_at;
use crate::fabric::map::Kind;
use crate::fabric::routes::Path;
use crate::fabric::timer::DeviceTimer;
use crate::graph::{Context, DropReason, Loss, NodeId, Packet};
use crate::packet::{IpKind, LastHop};
use crate::units::{FineTime, Size, Time, bytes};

/// The messages under way. Each stays until all its frames have arrived or been dropped.
#[derive(Default)]
pub(in crate::fabric) struct Messages {
    messages: Slab<Transit>,
    /// How many of them keep a journey.
    followed: usize,
    /// Streams of messages that have more to send.
    pub open_sources: usize,
    pub ends_run: bool,
}

struct Transit {
    whole: Packet,
    handed_over: Time,
    /// `None` once the message is lost.
    handling: Option<Handling>,
    journey: Option<Journey>,
    first_frame: u64,
    frame: Size,
    /// When the next frame is ready.
    ready: FineTime,
    unsent: u64,
    /// Frames that have been sent, and have neither arrived nor been dropped.
    underway: u64,
}

impl Messages {
    pub fn end_source(&mut self, ctx: &mut Context) {
        self.open_sources -= 1;
        self.stop_if_done(ctx);
    }

    fn stop_if_done(&mut self, ctx: &mut Context) {
        if self.ends_run && self.open_sources == 0 && self.messages.is_empty() {
            self.ends_run = false;
            ctx.stop();
        }
    }

    /// Counts one frame as ended. If that was the last, returns the message.
    #[inline]
    fn end_frame(&mut self, key: usize, ctx: &mut Context) -> Option<Transit> {
        let transit = &mut self.messages[key];
        transit.underway -= 1;
        if transit.underway + transit.unsent > 0 {
            return None;
        }
        let transit = self.messages.remove(key);
        self.followed -= usize::from(transit.journey.is_some());
        self.stop_if_done(ctx);
        Some(transit)
    }
}

impl Fabric {
    /// Sends a packet that this device, or a program on it, has put in flight.
    #[inline(always)]
    pub(in crate::fabric) fn send_packet(&mut self, packet: Packet, ctx: &mut Context) {
        if self.may_be_too_big(&packet) {
            self.send_large(packet, ctx)
        } else {
            self.send_whole(packet, ctx)
        }
    }

    #[inline(always)]
    fn send_whole(&mut self, packet: Packet, ctx: &mut Context) {
        let Some(way) = self.way_for(&packet, ctx) else {
            return self.place_unroutable(packet, ctx);
        };
        let due = self.slot_for(way.edge, &packet, FineTime::of(ctx.now()));
        self.launch_along(way, due.round(), packet, ctx);
    }

    #[inline(never)]
    fn send_large(&mut self, packet: Packet, ctx: &mut Context) {
        if let Some(packet) = self.send_in_frames(packet, FineTime::of(ctx.now()), ctx) {
            self.send_whole(packet, ctx);
        }
    }

    /// Gives `packet` back if it is not to be cut. Its first frame leaves once it is `ready`.
    pub(in crate::fabric) fn send_in_frames(
        &mut self,
        mut packet: Packet,
        ready: FineTime,
        ctx: &mut Context,
    ) -> Option<Packet> {
        if !packet.is_tracked()
            && let Some((path, _)) = self.path_between_hosts(&packet, ctx)
            && let Some(frame) = self.frame_for(&packet, &path, ctx.now())
        {
            ctx.release_charge(&mut packet, ctx.now());
            let (key, first) = self.open(packet, frame, Handling::default(), ctx);
            self.post.messages[key].ready = ready;
            self.send_frame_from(ready.round(), key, first, ctx);
            return None;
        }
        Some(packet)
    }

    pub(super) fn send_message(
        &mut self,
        Message { mut packet, handling }: Message,
        ctx: &mut Context,
    ) {
        ctx.stamp(&mut packet);
        let (size, latency) = (packet.size(), handling.latency);
        let is_plain = latency == Latency::Simulated
            && self.least_mtu.is_none_or(|mtu| size <= mtu)
            && packet.destination().is_some_and(|to| to != ctx.id() && self.map.is_host(to));
        if is_plain {
            let (key, only) = self.open(packet, size, handling, ctx);
            return self.send_frame(key, only, ctx);
        }

        let Some((path, receiver)) = self.path_between_hosts(&packet, ctx) else {
            let (_, only) = self.open(packet, size, handling, ctx);
            if self.routes.path(&self.map, ctx.id(), &only, ctx).is_none() {
                return self.drop_unroutable(only, ctx);
            }
            ctx.warn("a message must be addressed to a host, or to a program on one");
            return ctx.drop(only, DropReason::NO_ROUTE);
        };
        let frame = self.mtu_of(&path).map_or(size, |mtu| mtu.min(size));
        let is_opaque = path.iter().any(|&edge| !self.is_estimable(edge));
        // Until routes have converged, its frames find out where they are lost.
        let is_whole = path.iter().all(|&edge| self.map.edge(edge).is_whole);
        let due = match latency {
            _ if path.is_empty() => ctx.now(),
            Latency::Zero if is_whole => ctx.now(),
            Latency::Placed if is_whole && !is_opaque => self.estimate(&path, &packet, frame, ctx),
            _ => {
                let (key, first) = self.open(packet, frame, handling, ctx);
                return self.send_frame(key, first, ctx);
            }
        };
        let (_, only) = self.open(packet, size, handling, ctx);
        for &edge in &path {
            self.note_crossing(edge, &only, frame, ctx);
        }
        land_at(receiver, due, only, ctx);
    }

    /// The edges from this host to the one that receives `packet`, and that host.
    fn path_between_hosts(&mut self, packet: &Packet, ctx: &Context) -> Option<(Path, NodeId)> {
        let mut path = self.routes.path(&self.map, ctx.id(), packet, ctx)?;
        let mut receiver = packet.destination()?;
        if self.map.kind(receiver) == Kind::Leaf {
            receiver = self.map.edge(path.pop()?).from;
        }
        let can_reassemble =
            self.map.is_host(receiver) || packet.ip().is_some() && self.is_router(receiver);
        can_reassemble.then_some((path, receiver))
    }

    /// Starts a message of frames of `frame`. Returns its key, and `packet` as its first frame.
    #[inline]
    fn open(
        &mut self,
        mut packet: Packet,
        frame: Size,
        handling: Handling,
        ctx: &mut Context,
    ) -> (usize, Packet) {
        ctx.has_room(self.post.messages.len() as u64, "messages are under way; send fewer");
        let frames = packet.size().as_bytes().div_ceil(frame.as_bytes().max(1)).max(1);
        let journey = (!handling.callbacks.is_empty()).then(|| Journey {
            devices: vec![ctx.id()],
            least_rate: None,
            survival: 1.0,
        });
        self.post.followed += usize::from(journey.is_some());
        let whole = packet.clone();
        let key = self.post.messages.vacant_key();
        ctx.track(&mut packet, key);
        self.post.messages.insert(Transit {
            whole,
            handed_over: ctx.now(),
            handling: Some(handling),
            journey,
            first_frame: packet.id(),
            frame,
            ready: FineTime::of(ctx.now()),
            unsent: frames - 1,
            underway: 1,
        });
        (key, packet.with_size(frame))
    }

    /// Sends a message's next frame.
    pub(in crate::fabric) fn feed(&mut self, key: usize, ctx: &mut Context) {
        let is_padded = self.is_mrnes();
        let Some(transit) = self.post.messages.get_mut(key).filter(|transit| transit.unsent > 0)
        else {
            return;
        };
        (transit.unsent, transit.underway) = (transit.unsent - 1, transit.underway + 1);
        let rest = transit.whole.size().as_bytes() % transit.frame.as_bytes();
        let is_short = transit.unsent == 0 && rest > 0 && !is_padded;
        let size = if is_short { bytes(rest) } else { transit.frame };
        let mut frame = ctx.piece_of(&transit.whole).with_size(size);
        ctx.track(&mut frame, key);
        ctx.note_progress();
        self.send_frame(key, frame, ctx);
    }

    #[inline]
    fn send_frame(&mut self, key: usize, frame: Packet, ctx: &mut Context) {
        self.send_frame_from(ctx.now(), key, frame, ctx);
    }

    fn send_frame_from(&mut self, earliest: Time, key: usize, frame: Packet, ctx: &mut Context) {
        let Some(edge) = self.routes.next(&self.map, ctx.id(), &frame, ctx) else {
            self.place_unroutable(frame, ctx);
            self.post.messages[key].unsent = 0;
            return;
        };
        let (is_mrnes, now) = (self.is_mrnes(), ctx.now());
        let Transit { ready, unsent, ref whole, .. } = self.post.messages[key];
        let is_long = whole.size() > frame.size() || unsent > 0;
        let slot = self.slot_for(edge, &frame, ready).round();
        let shared = self.map.edge(edge).subnet.map(|subnet| {
            self.subnets[subnet as usize]
                .fair_per_byte(self.map.edge(edge).egress.unwrap_or_default() as usize)
        });
        let port = self.map.edge(edge).egress.map(|port| &mut self.ports[port as usize]);
        let (due, next) = match port {
            Some(port) if is_mrnes => {
                (slot, ready + port.per_byte() * frame.size() + port.frame_gap)
            }
            Some(port) if is_long => {
                let turn = port.book(
                    &frame,
                    port.per_byte().max(shared.unwrap_or_default()),
                    earliest,
                    ctx,
                );
                (turn, FineTime::of(turn))
            }
            _ => (earliest, ready),
        };
        self.launch(edge, due, frame, ctx);
        if unsent > 0 {
            self.post.messages[key].ready = next;
            ctx.set_own_timer(next.due_at() - now, DeviceTimer::Feed { message: key });
        }
    }

    /// A tracked frame is about to take `edge`.
    #[inline]
    pub(in crate::fabric) fn follow_message(&mut self, edge: u32, frame: &Packet, ctx: &Context) {
        if self.post.followed > 0 {
            self.note_crossing(edge, frame, frame.size(), ctx);
        }
    }

    fn note_crossing(&mut self, edge: u32, frame: &Packet, size: Size, ctx: &Context) {
        let Some(key) = ctx.label_of(frame) else { return };
        let transit = &mut self.post.messages[key];
        let edge = self.map.edge(edge);
        // A duplicate of the first frame is not followed as well.
        let is_next = |journey: &mut Journey| journey.devices.last() == Some(&edge.from);
        if transit.first_frame == frame.id()
            && let Some(mut journey) = transit.journey.take_if(is_next)
        {
            self.extend(&mut journey, edge, size);
            self.post.messages[key].journey = Some(journey);
        }
    }

    /// Takes a tracked frame at its last host. Returns the whole packet, if this completes it.
    #[inline]
    pub(in crate::fabric) fn reassemble(mut frame: Packet, ctx: &mut Context) -> Option<Packet> {
        let ended = Self::with(ctx, |fabric, ctx| {
            if !fabric.is_for_this_host(&frame, ctx) {
                return Err(());
            }
            Ok(fabric.take_frame(&mut frame, ctx))
        });
        let (whole, start, handling, journey) = match ended {
            Err(()) => return Some(frame),
            Ok(Some(Transit { whole, handed_over, handling: Some(handling), journey, .. })) => {
                (whole, handed_over, handling, journey)
            }
            Ok(_) => {
                ctx.absorb(frame);
                return None;
            }
        };
        frame.grow_into(whole);
        if let Some(name) = &handling.measure {
            ctx.measure_since(name, start);
        }
        if let Some(journey) = journey {
            let outcome =
                Ok(Delivery { packet: frame.clone(), latency: ctx.now() - start, journey });
            for callback in handling.callbacks {
                callback(&outcome, ctx);
            }
        }
        Some(frame)
    }

    /// The same for a frame of an IP packet, which has nobody to tell.
    pub(in crate::fabric) fn reassemble_at_router(
        &mut self,
        mut frame: Packet,
        ctx: &mut Context,
    ) -> Option<Packet> {
        let Some(Transit { whole, handling: Some(_), .. }) = self.take_frame(&mut frame, ctx)
        else {
            ctx.absorb(frame);
            return None;
        };
        let last_hop = frame.last_hop;
        frame.grow_into(whole);
        frame.last_hop = last_hop;
        Some(frame)
    }

    /// Returns the message, if `frame` is its last.
    #[inline]
    fn take_frame(&mut self, frame: &mut Packet, ctx: &mut Context) -> Option<Transit> {
        let key = ctx.claim(frame)?;
        let whole = &mut self.post.messages[key].whole;
        // Routers have changed the first frame's header.
        if let Some(&header) = frame.ip().filter(|header| header.kind != IpKind::Piece) {
            *whole = whole.clone().with_ip(header);
        }
        if frame.is_corrupted() && !whole.is_corrupted() {
            whole.corrupt(ctx.rng().next_u64());
        }
        if frame.fails_checksum() {
            whole.fail_checksum();
        }
        self.post.end_frame(key, ctx)
    }

    /// A broadcast may bring a host what is meant for another.
    #[inline]
    fn is_for_this_host(&self, packet: &Packet, ctx: &Context) -> bool {
        packet.destination().is_some_and(|to| {
            let is_ours = |&edge: &u32| self.map.edge(edge).from == ctx.id();
            to == ctx.id()
                || self.map.kind(to) == Kind::Leaf && self.map.edges_to(to).iter().any(is_ours)
        })
    }

    /// Passes on what has come to this host for a program on it.
    pub(in crate::fabric) fn pass_to_leaf(&mut self, mut packet: Packet, ctx: &mut Context) {
        if !self.is_for_this_host(&packet, ctx) {
            return ctx.drop(packet, DropReason::NO_ROUTE);
        }
        packet.last_hop = LastHop::OUTSIDE;
        let ours = |&&edge: &&u32| self.map.edge(edge).from == ctx.id();
        let edges = packet.destination().map_or(&[][..], |leaf| self.map.edges_to(leaf));
        // A program that is down drops the packet itself.
        let edge = edges.iter().filter(ours).min_by_key(|&&edge| !self.map.edge(edge).is_usable);
        if let Some(&edge) = edge {
            self.launch(edge, ctx.now(), packet, ctx);
        }
    }

    /// A frame that this host sent has been dropped.
    pub(in crate::fabric) fn report_lost_message(ctx: &mut Context) {
        let Some((label, Loss { node, reason })) = ctx.next_receipt() else { return };
        let (handling, packet) = Self::with(ctx, |fabric, ctx| {
            let transit = &mut fabric.post.messages[label];
            let first_loss = (transit.handling.take(), transit.whole.clone());
            fabric.post.end_frame(label, ctx);
            first_loss
        });
        let outcome = Err(MessageLost { packet, node, reason });
        let callbacks = handling.into_iter().flat_map(|handling| handling.callbacks);
        callbacks.for_each(|callback| callback(&outcome, ctx));
    }
}
