//! The two-way link of a proxy or a shell: its words, its nodes, and commands to it.

mod commands;
mod preset;
mod words;

pub(crate) use commands::LinkCommands;
pub use preset::Preset;
pub use words::QueueLimit;
pub(crate) use words::{TAG, Way, is_event};

use crate::graph::Command;
use crate::nodes::{Discipline, LinkTrace, Netem};
use crate::settings::{Value, ValueError, Written};
use crate::transport::Congestion;
use crate::units::{Distribution, Probability, Rate, Size, Time};

/// What lies between a [`Proxy`](super::Proxy)'s clients and its server, or a change to that. Each method is the
/// word that `wirepace ctl set link` takes, and a change leaves what it does not name as it is.
///
/// A setting is for both directions, unless it follows [`up`](Self::up) or [`down`](Self::down).
///
/// ```
/// use wirepace::live::{Link, Preset};
/// use wirepace::{Rate, bytes, ms};
///
/// let slow_downloads = Link::new().delay(ms(20)).down().rate(Rate::mbit(2));
/// let flaky_phone = Link::from(Preset::LTE).down().close_after(bytes(10_000)).share(0.3);
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Link {
    words: Value,
    way: Option<Way>,
}

impl Default for Link {
    fn default() -> Self {
        Self::new()
    }
}

/// Methods that each set the word of their name.
macro_rules! words {
    ($($(#[$about:meta])* $word:ident($setting:ty);)*) => {$(
        $(#[$about])*
        pub fn $word(self, $word: impl Into<$setting>) -> Self {
            self.with(stringify!($word), $word.into())
        }
    )*};
}

impl Link {
    /// One that does nothing to what crosses it.
    pub fn new() -> Self {
        Self { words: Value::empty_map(), way: None }
    }

    /// Has the settings that follow act only on what clients send.
    pub fn up(self) -> Self {
        self.for_way(Some(Way::Up))
    }

    /// Has the settings that follow act only on what the server sends.
    pub fn down(self) -> Self {
        self.for_way(Some(Way::Down))
    }

    /// Has the settings that follow act on both directions again.
    pub fn both(self) -> Self {
        self.for_way(None)
    }

    pub(crate) fn for_way(self, way: Option<Way>) -> Self {
        Self { way, ..self }
    }

    /// Sets any word, in a scenario's spelling. `"none"` takes a setting away.
    pub fn with(mut self, word: &str, value: impl Into<Value>) -> Self {
        let word = self.way.map_or(word.to_owned(), |way| format!("{}_{word}", way.name()));
        self.words.insert(&word, value.into());
        self
    }

    words! {
        /// The delay, one way.
        delay(Time);
        /// Has the delay wander by up to this much either way. It keeps its mean, and packets their order.
        jitter(Time);
        /// Random loss. A TCP stream loses time and no bytes.
        loss(Probability);
        /// A bottleneck that all clients share.
        rate(Rate);
        /// Makes the rate that of a token bucket of this size.
        burst(Size);
        /// Has the queue's discipline mark packets that are capable of ECN, and not drop them.
        ecn(bool);
    }

    /// A trace in place of a rate.
    pub fn trace(self, trace: &LinkTrace) -> Self {
        self.with_written("trace", trace)
    }

    /// Limits the queue before the rate. The default is one bandwidth-delay product, and at least 100.
    pub fn queue_packets(self, packets: u64) -> Self {
        self.with("queue", packets)
    }

    /// Limits that queue by size.
    pub fn queue_bytes(self, size: Size) -> Self {
        self.with("queue", size)
    }

    /// That queue's discipline.
    pub fn discipline(self, discipline: Discipline) -> Self {
        self.with_written("discipline", &discipline)
    }

    /// tc's netem.
    pub fn netem(self, netem: &Netem) -> Self {
        self.with_written("netem", netem)
    }

    /// The built-in algorithm of new TCP connections, in both directions. The default is CUBIC.
    pub fn congestion(self, congestion: Congestion) -> Self {
        self.with_written("congestion", &congestion)
    }

    /// What cannot be written is then refused by its name.
    fn with_written(self, word: &str, setting: &impl Written) -> Self {
        self.with(word, setting.write().unwrap_or_else(|_| setting.show()))
    }
}

/// The faults of a TCP connection. They act on open connections and on new ones.
impl Link {
    words! {
        /// Refuses new connections, as a closed port does. Open ones go on.
        refuse(bool);
        /// Resets a connection so long after it opens, or after this is set.
        reset_after(Time);
        /// Passes no data, and resets a connection so long after its first, or after its end.
        reset_on_data(Time);
        /// Closes a connection once so much has passed since it first had such a limit.
        close_after(Size);
        /// Closes a connection that has sent nothing for so long.
        close_when_idle(Time);
        /// Holds back the end of a stream.
        close_delay(Time);
        /// Passes a reset on as a close, as many real proxies do.
        hide_reset(bool);
        /// Discards data. When it is turned off, the connections that had it are closed.
        swallow(bool);
        /// Cuts data into writes of this size.
        slice(Distribution<Size>);
        /// The pause after each slice.
        slice_gap(Time);
        /// A rate for each connection. Zero stalls it.
        connection_rate(Rate);
        /// A delay for the data of each connection.
        connection_delay(Time);
        /// Varies that evenly by up to this much either way.
        connection_jitter(Time);
        /// The share of connections that have these faults, picked by the seed. The default is all.
        share(Probability);
    }
}

/// Nodes by name, in the order that packets pass them.
pub(super) type Nodes = Vec<(String, Value)>;

/// A link as it starts out. Each array is by [`Way`].
pub(super) struct Layout {
    pub nodes: [Nodes; 2],
    /// Keys for the TCP bridges that send each way.
    pub bridges: [Value; 2],
    pub commands: LinkCommands,
}

impl Link {
    /// The words that hold for one direction, with a preset's among them.
    #[doc(hidden)]
    pub fn words_for(&self, is_up: bool) -> Result<Value, ValueError> {
        words::of_way(&self.words, if is_up { Way::Up } else { Way::Down })
    }

    pub(super) fn layout(&self, has_tcp: bool) -> Result<Layout, ValueError> {
        if let Some((word, _)) =
            self.words.iter().find(|(word, on)| is_event(word) && !on.is_word("false"))
        {
            return Err(self.words.error_at(word, "only a command to a running link can give it"));
        }
        let blank = || words::Present { settings: Value::empty_map(), has_auto_queue: true };
        let parts = words::split(&self.words, &Way::BOTH, &[blank(), blank()], has_tcp)?;
        let commands = LinkCommands { has_auto_queue: [0, 1].map(|at| parts[at].has_auto_queue) };
        let nodes = Way::BOTH.map(|way| {
            let words::Parts { queue, channel, .. } = &parts[way as usize];
            let node = |kind: &str, keys: &Value| {
                let fixed = [("type", kind.into()), ("in_link", true.into())];
                Value::map(fixed.into_iter().chain(keys.iter().map(|(k, v)| (k, v.clone()))))
            };
            let (mut queue, mut channel) = (node("restrict", queue), node("channel", channel));
            if queue.get("queue").is_none() {
                queue.insert("queue", Value::map([("packets", words::MIN_QUEUE_PACKETS.into())]));
            }
            channel.insert("tags", Value::list([TAG.into()]));
            vec![(way.queue().to_owned(), queue), (way.channel().to_owned(), channel)]
        });
        Ok(Layout { nodes, bridges: [0, 1].map(|at| parts[at].bridges.clone()), commands })
    }
}

impl From<Link> for Command {
    fn from(link: Link) -> Self {
        Self::new(TAG, link.words)
    }
}

/// The keys of a scenario that has `nodes`, joined by `chains`.
pub(super) fn scenario<'a>(
    nodes: &[&Nodes],
    chains: impl IntoIterator<Item = Vec<&'a str>>,
    commands: &LinkCommands,
) -> Value {
    let chains = chains.into_iter().map(|chain| Value::list(chain.into_iter().map(Value::from)));
    let nodes = nodes.iter().flat_map(|nodes| nodes.iter().cloned());
    Value::map([
        ("nodes", Value::map(nodes)),
        ("chains", Value::list(chains)),
        ("two_way_link", commands.show()),
    ])
}

pub(super) fn names(nodes: &Nodes) -> Vec<&str> {
    nodes.iter().map(|(name, _)| name.as_str()).collect()
}
