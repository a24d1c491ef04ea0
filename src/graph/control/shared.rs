//! What a network shares with other threads: its inbox, and what they count and warn of.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use crate::engine::{Inbox, lock};
use crate::graph::dispatch::topology::Topology;
use crate::graph::report::warnings::Warnings;
use crate::graph::{DropReason, HandleError, Network, NodeId, Packet};
use crate::packet::Tuple;

pub(crate) type Request = Box<dyn FnOnce(&mut Network) + Send>;
pub(crate) type OutsideDrops = BTreeMap<(NodeId, DropReason), u64>;

type WarningHook = Box<dyn Fn(&str) + Send>;

pub(crate) struct Shared {
    pub inbox: Inbox<(NodeId, Packet), Request>,
    pub topology: Arc<Topology>,
    pub is_live: bool,
    outside_drops: Mutex<OutsideDrops>,
    /// The real addresses of the bridges' latest flows, each after its node and its number.
    pub flows: Mutex<VecDeque<(NodeId, u32, Tuple)>>,
    outside_warnings: Mutex<(Warnings, Option<WarningHook>)>,
}

impl Shared {
    pub fn new(topology: Arc<Topology>, is_live: bool) -> Self {
        let (outside_drops, flows, outside_warnings) = Default::default();
        Self { inbox: Inbox::new(), topology, is_live, outside_drops, flows, outside_warnings }
    }

    pub fn outside_drops(&self) -> MutexGuard<'_, OutsideDrops> {
        lock(&self.outside_drops)
    }

    pub fn warnings(&self) -> Vec<String> {
        lock(&self.outside_warnings).0.lines.clone()
    }

    /// See [`Warnings::add`].
    pub fn warn(&self, prefix: &str, warning: String) {
        let (warnings, hook) = &mut *lock(&self.outside_warnings);
        let known = warnings.lines.len();
        warnings.add(prefix, warning);
        if let Some((hook, new)) = hook.as_ref().zip(warnings.lines.get(known)) {
            hook(new);
        }
    }

    /// Calls `hook` with each warning so far, and then with each new one.
    #[cfg(feature = "http")]
    pub fn on_warning(&self, hook: impl Fn(&str) + Send + 'static) {
        let (warnings, own) = &mut *lock(&self.outside_warnings);
        for warning in &warnings.lines {
            hook(warning);
        }
        *own = Some(Box::new(hook));
    }

    pub fn count_drops(&self, node: NodeId, reason: DropReason, count: u64) {
        *self.outside_drops().entry((node, reason)).or_default() += count;
    }

    pub fn send(&self, came: Instant, node: NodeId, packet: Packet) -> Result<(), HandleError> {
        self.send_all(node, [(came, packet)])
    }

    pub fn send_all(
        &self,
        node: NodeId,
        packets: impl IntoIterator<Item = (Instant, Packet)>,
    ) -> Result<(), HandleError> {
        // A stream must lose nothing, and bounds itself.
        let weigh =
            |(_, packet): &(NodeId, Packet)| (!packet.is_stream()).then(|| packet.payload_len());
        match self
            .inbox
            .post_inputs(packets.into_iter().map(|(came, packet)| (came, (node, packet))), weigh)?
        {
            0 => Ok(()),
            refused => {
                self.count_drops(node, DropReason::OVERLOAD, refused);
                Err(HandleError::Full)
            }
        }
    }
}
