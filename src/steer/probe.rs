//! One monitor on one node: what it must remember, and what it reads.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::fmt;

use super::connections::ItemReader;
use super::{Monitor, Watch, When};
use crate::graph::{Crossing, Gauge, Network, NodeId, Observed, Packet};
use crate::nodes::Filter;
use crate::settings::FromValue;
use crate::units::{Rate, Time, ns};

const WINDOW_STEPS: u64 = 1000;
const MAX_KEPT_CHARS: usize = 100;

/// What a monitor has just read, as a constraint or a rule is shown it.
pub struct Reading<'a> {
    network: &'a Network,
    pub(super) node: Option<NodeId>,
    pub(super) packet: Option<&'a Packet>,
    value: f64,
    text: Option<Cow<'a, str>>,
}

impl<'a> Reading<'a> {
    /// The model time.
    #[inline]
    pub fn time(&self) -> Time {
        self.network.now()
    }

    /// The value; NaN if it is [text](Self::text).
    #[inline]
    pub fn value(&self) -> f64 {
        self.value
    }

    /// The value, if it is a name or a packet's contents.
    pub fn text(&self) -> Option<&str> {
        self.text.as_deref()
    }

    /// The name of the node; `None` for a monitor of the whole run.
    pub fn node(&self) -> Option<&'a str> {
        Some(self.network.name_of(self.node?))
    }

    /// The packet, if one is leaving or reaching the node.
    pub fn packet(&self) -> Option<&'a Packet> {
        self.packet
    }

    /// The network, to look things up in.
    pub fn network(&self) -> &'a Network {
        self.network
    }

    pub(super) fn observed(&self) -> Observed {
        let kept = |text: &str| Observed::Text(text.chars().take(MAX_KEPT_CHARS).collect());
        self.text().map_or(Observed::Number(self.value), kept)
    }
}

impl fmt::Debug for Reading<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Reading");
        fields.field("time", &self.time()).field("node", &self.node());
        fields.field("value", &self.observed()).finish()
    }
}

pub(super) struct Probe {
    pub node: Option<NodeId>,
    pub watch: Watch,
    /// The bits of when it looks, and of when it has something to remember.
    looks: u8,
    notes: u8,
    /// The last arrival or send, or the first, and the time between the last two.
    mark: Option<Time>,
    gap: Option<Time>,
    window: Window,
    connections: Option<ItemReader>,
    /// Its filter, and the packets and bytes that have matched.
    only: Option<Box<(Filter, [u64; 2])>>,
}

/// The key of `node` that is its speed, and that speed.
pub(super) fn speed_of(node: NodeId, network: &Network) -> Option<(&'static str, Rate)> {
    let settings = network.settings(node)?;
    let read = |key| Some((key, Rate::from_value(settings.get(key)?).ok()?));
    read("bandwidth").or_else(|| read("rate"))
}

impl Probe {
    /// The error says why `node` has no such value.
    pub fn new(monitor: &Monitor, node: Option<NodeId>, network: &Network) -> Result<Self, String> {
        use Watch::*;
        let watch = monitor.watch;
        if let Some(node) = node {
            let lacks = match watch {
                QueuePackets | QueueBytes => {
                    network.gauge(node, Gauge::QueuePackets).is_none().then_some("queue")
                }
                Speed => speed_of(node, network).is_none().then_some("`rate` or `bandwidth`"),
                _ => None,
            };
            if let Some(lacks) = lacks {
                let (kind, name) = (network.kind_of(node), network.name_of(node).escape_debug());
                return Err(format!("the {kind} `{name}` has no {lacks} to watch"));
            }
        }
        let changes = watch.changes(node.is_some_and(|node| !network.outputs_of(node).is_empty()));
        let remembers = watch.has_window()
            || monitor.only.is_some()
            || matches!(watch, Interarrival | Intersend | SinceFirstArrival | SinceLastArrival);
        Ok(Self {
            node,
            looks: monitor.when.unwrap_or(changes).bit(),
            watch,
            notes: if remembers { changes.bit() } else { 0 },
            only: monitor.only.clone().map(|filter| Box::new((filter, [0; 2]))),
            mark: None,
            gap: None,
            window: Window { length: monitor.window_length(), steps: VecDeque::new(), sum: 0 },
            connections: monitor
                .connections
                .as_ref()
                .map(|name| ItemReader::new(name, network))
                .transpose()?,
        })
    }

    /// The number of the item of connections that it reads.
    pub fn item(&self) -> Option<usize> {
        Some(self.connections.as_ref()?.item)
    }

    pub fn looks_on(&self, occasion: When) -> bool {
        self.looks == occasion.bit()
    }

    pub fn remembers(&self) -> bool {
        self.notes != 0
    }

    pub fn sees_packets(&self) -> bool {
        self.looks & (When::Send.bit() | When::Arrival.bit()) != 0
    }

    #[inline(always)]
    pub fn heeds(&self, occasion: When) -> bool {
        (self.looks | self.notes) & occasion.bit() != 0
    }

    /// Takes note of `occasion`, and returns a reading if that is when it looks and it has a value.
    #[inline(always)]
    pub fn read<'a>(
        &mut self,
        occasion: When,
        network: &'a Network,
        crossing: Option<&Crossing<'a>>,
    ) -> Option<Reading<'a>> {
        if self.connections.is_some() {
            return self.read_connections(occasion, network);
        }
        let packet = crossing.map(|crossing| crossing.packet);
        if let (Some((filter, counts)), Some(packet)) = (self.only.as_deref_mut(), packet) {
            if !filter.matches(packet) {
                return None;
            } else if self.notes & occasion.bit() != 0 {
                *counts = [counts[0] + 1, counts[1] + packet.size().as_bytes()];
            }
        }
        let (now, previous) = (network.now(), self.mark);
        if self.notes & occasion.bit() != 0 {
            self.note(now, packet);
        }
        if self.looks & occasion.bit() == 0 {
            return None;
        }
        let (value, text) = match self.watch.is_text() {
            true => (f64::NAN, Some(self.text(network, crossing?))),
            false => (self.number(network, packet, previous)?, None),
        };
        Some(Reading { network, node: self.node, packet, value, text })
    }

    /// After an event it reads only what that has changed.
    #[inline(never)]
    fn read_connections<'a>(
        &mut self,
        occasion: When,
        network: &'a Network,
    ) -> Option<Reading<'a>> {
        let (mut value, is_new) = self.connections.as_mut()?.read(self.watch, network);
        if self.watch.has_window() {
            value
                .into_iter()
                .filter(|_| is_new)
                .for_each(|bits| self.window.add(network.now(), bits as u64));
            value = Some(self.window.per_second(network.now()));
        }
        let looks = self.looks & occasion.bit() != 0 && (is_new || occasion != When::Event);
        value.filter(|_| looks).map(|value| Reading {
            network,
            node: None,
            packet: None,
            value,
            text: None,
        })
    }

    #[inline(always)]
    fn note(&mut self, now: Time, packet: Option<&Packet>) {
        match self.watch {
            Watch::SinceFirstArrival => _ = self.mark.get_or_insert(now),
            Watch::Interarrival | Watch::Intersend | Watch::SinceLastArrival => {
                self.gap = self.mark.replace(now).map(|last| now - last);
            }
            Watch::BytesInPerSecond | Watch::BytesOutPerSecond => {
                self.window.add(now, packet.map_or(0, |packet| packet.size().as_bytes()));
            }
            _ => self.window.add(now, 1),
        }
    }

    /// `previous` is the mark from before this occasion.
    #[inline(always)]
    fn number(
        &mut self,
        network: &Network,
        packet: Option<&Packet>,
        previous: Option<Time>,
    ) -> Option<f64> {
        use Watch::*;
        let now = network.now();
        let count = match self.watch {
            Events => network.events(),
            EventsPending => network.pending_events(),
            PacketsIn | PacketsOut if let Some((_, [packets, _])) = self.only.as_deref() => {
                *packets
            }
            BytesIn | BytesOut if let Some((_, [_, bytes])) = self.only.as_deref() => *bytes,
            PacketsIn => network.counts(self.node?)[0],
            BytesIn => network.counts(self.node?)[1],
            PacketsOut => network.counts(self.node?)[2],
            BytesOut => network.counts(self.node?)[3],
            Drops => network.drops_at(self.node?),
            QueuePackets => return network.gauge(self.node?, Gauge::QueuePackets),
            QueueBytes => return network.gauge(self.node?, Gauge::QueueBytes),
            Speed => speed_of(self.node?, network)?.1.as_bits_per_sec(),
            Size => packet?.size().as_bytes(),
            Port => packet?.flow().into(),
            Latency => return Some((now - packet?.sent()).as_secs_f64()),
            Interarrival | Intersend => return Some(self.gap?.as_secs_f64()),
            SinceFirstArrival => return Some((now - self.mark.unwrap_or(now)).as_secs_f64()),
            SinceLastArrival => return Some((now - previous.unwrap_or_default()).as_secs_f64()),
            _ => return Some(self.window.per_second(now)),
        };
        Some(count as f64)
    }

    fn text<'a>(&self, network: &'a Network, crossing: &Crossing<'a>) -> Cow<'a, str> {
        let node = match self.watch {
            Watch::Source => crossing.packet.source(),
            Watch::Destination => crossing.packet.destination(),
            Watch::NextNode => Some(crossing.to),
            _ => return String::from_utf8_lossy(crossing.packet.bytes().unwrap_or_default()),
        };
        node.map_or("", |node| network.name_of(node)).into()
    }
}

/// A sum over the recent past, in bounded memory.
struct Window {
    length: Time,
    /// When each step began, and what came in it.
    steps: VecDeque<(Time, u64)>,
    sum: u64,
}

impl Window {
    #[inline]
    fn add(&mut self, now: Time, amount: u64) {
        match self.steps.back_mut() {
            Some((began, sum)) if now - *began <= ns(self.length.as_nanos() / WINDOW_STEPS) => {
                *sum += amount;
            }
            _ => {
                self.forget(now);
                self.steps.push_back((now, amount));
            }
        }
        self.sum += amount;
    }

    #[inline]
    fn forget(&mut self, now: Time) {
        while let Some((_, sum)) = self.steps.pop_front_if(|(began, _)| now - *began >= self.length)
        {
            self.sum -= sum;
        }
    }

    #[inline]
    fn per_second(&mut self, now: Time) -> f64 {
        self.forget(now);
        self.sum as f64 * 1e9 / self.length.as_nanos() as f64
    }
}
