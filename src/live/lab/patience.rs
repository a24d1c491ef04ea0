//! Giving a server that has only just been started the moment that it needs to listen.
//!
//! For a while its host's refusals are swallowed, and their SYNs are given to the kernel again.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use crate::engine::lock;
use crate::graph::Packet;
use crate::live::ip::on_wire;
use crate::live::probe::{Kind, Probe};
use crate::live::tun::Injector;

const PATIENCE: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(5);
const MAX_SYNS: usize = 1024;

#[derive(Default)]
pub(super) struct Patience {
    /// Saves other packets the lock.
    is_on: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// `None` until a program has started, or the host has crashed.
    until: Option<Instant>,
    /// Those that the kernel has yet to answer, by client and sequence number.
    syns: HashMap<(SocketAddr, u32), Vec<u8>>,
    refused: Vec<Vec<u8>>,
    /// Ports whose server has been up, so that a refusal is meant.
    opened: HashSet<u16>,
}

impl Patience {
    pub fn begin(&self) {
        let mut state = lock(&self.state);
        state.until = Some(Instant::now() + PATIENCE);
        state.opened.clear();
        self.is_on.store(true, Ordering::Relaxed);
    }

    /// Begins only for its host's first program. Later a refusal is part of what the lab shows.
    pub fn begin_if_first(&self) {
        if lock(&self.state).until.is_none() {
            self.begin();
        }
    }

    pub fn end(&self) {
        self.is_on.store(false, Ordering::Relaxed);
        let mut state = lock(&self.state);
        state.syns.clear();
        state.until = Some(Instant::now());
    }

    fn read<'a>(&self, packet: &'a Packet) -> Option<(Probe, Cow<'a, [u8]>)> {
        if !self.is_on.load(Ordering::Relaxed) {
            return None;
        } else if lock(&self.state).until.is_none_or(|until| until < Instant::now()) {
            self.end();
            return None;
        }
        let ip = on_wire(packet)?;
        Some((Probe::of(&ip)?, ip))
    }

    pub fn note_arrival(&self, packet: &Packet) {
        if let Some((Probe { kind: Kind::Syn(sequence), from, .. }, ip)) = self.read(packet) {
            let syns = &mut lock(&self.state).syns;
            syns.extend((syns.len() < MAX_SYNS).then(|| ((from, sequence), ip.to_vec())));
        }
    }

    /// For a packet that its kernel sends.
    pub fn swallows(self: &Arc<Self>, packet: &Packet, injector: &Injector) -> bool {
        let Some((probe, _)) = self.read(packet) else { return false };
        let mut state = lock(&self.state);
        state.opened.extend((probe.kind == Kind::SynAck).then_some(probe.from.port()));
        let (Kind::Refusal(sequence), false) =
            (probe.kind, state.opened.contains(&probe.from.port()))
        else {
            return false;
        };
        let Some(syn) = state.syns.get(&(probe.to, sequence)).cloned() else { return false };
        let (own, injector) = (self.clone(), injector.clone());
        let retry = move || {
            thread::sleep(RETRY);
            let refused = std::mem::take(&mut lock(&own.state).refused);
            for syn in &refused {
                injector.write(syn);
            }
        };
        let will_retry = !state.refused.is_empty() || thread::Builder::new().spawn(retry).is_ok();
        state.refused.extend(will_retry.then_some(syn));
        will_retry
    }
}
