//! A queue for each class of packets: strict priority between levels, and deficit round robin within one.

use std::collections::VecDeque;
use std::num::NonZeroU32;
use std::sync::Arc;

use super::{Discipline, Queue, QueuePolicy, Waiting};
use crate::graph::{Backlog, ClassReport, Context, DropReason, Packet, Setup, StepId};
use crate::nodes::Filter;
use crate::settings::{
    FromValue, Keys, Origin, Schema, Setting, Value, ValueError, Written, keys, serde_by_value,
};
use crate::units::{Size, Time, bytes};

const MAX_CLASSES: usize = 64;
/// What a class of weight 1 may send in a turn.
const QUANTUM: i64 = 1500;
/// The class that is added if every other has a filter.
const REST: &str = "other";

keys! {
    #[derive(Debug, Clone)]
    struct ClassKeys {
        /// A filter. With none it takes all that no earlier class has.
        only: Filter,
        /// A higher one always goes first. The default is 0.
        priority: u32,
        /// Its share among those of its priority. The default is 1.
        weight: NonZeroU32,
        /// The default is a queue like its node's.
        queue: QueuePolicy,
    }
}

/// A class of packets with a queue of its own, for [`Restrict::class`](crate::Restrict::class) and
/// [`Interface::class`](crate::Interface::class).
///
/// A packet joins the first class whose filter it matches, or else the class `other`. A higher priority
/// always goes first, and classes of one priority share by their weights, in bytes. Unless a class has
/// limits of its own it has its node's, and with no settings at all its node's discipline too.
///
/// ```
/// use wirepace::nodes::Class;
/// use wirepace::{Rate, Restrict};
///
/// let uplink = Restrict::rate(Rate::mbit(10))
///     .queue_packets(100)
///     .class("voice", Class::only("dscp 46".parse()?).priority(1).queue_packets(10))
///     .class("web", Class::only("tcp port 443".parse()?).weight(3));
/// # Ok::<(), wirepace::nodes::FilterError>(())
/// ```
#[derive(Debug, Clone)]
pub struct Class(ClassKeys);

impl ClassKeys {
    fn policy_under(&self, of_node: QueuePolicy) -> QueuePolicy {
        match self.queue {
            Some(QueuePolicy { packets: None, size: None, discipline }) => {
                QueuePolicy { discipline, ..of_node }
            }
            own => own.unwrap_or(of_node),
        }
    }
}

impl Class {
    /// The packets that match `filter`.
    pub fn only(filter: Filter) -> Self {
        Self(ClassKeys { only: Some(filter), ..ClassKeys::default() })
    }

    /// All packets that no earlier class has taken.
    pub fn rest() -> Self {
        Self(ClassKeys::default())
    }

    /// Sets its priority. The default is 0, the lowest.
    #[must_use]
    pub fn priority(self, priority: u32) -> Self {
        Self(ClassKeys { priority: Some(priority), ..self.0 })
    }

    /// Sets its weight, which is at least 1, the default.
    #[must_use]
    pub fn weight(self, weight: u32) -> Self {
        Self(ClassKeys { weight: NonZeroU32::new(weight), ..self.0 })
    }

    /// Limits its queue's length.
    #[must_use]
    pub fn queue_packets(mut self, packets: u64) -> Self {
        self.0.queue.get_or_insert_default().packets = Some(packets);
        self
    }

    /// Limits its backlog, in bytes.
    #[must_use]
    pub fn queue_bytes(mut self, size: Size) -> Self {
        self.0.queue.get_or_insert_default().size = Some(size);
        self
    }

    /// Sets its queue's discipline.
    #[must_use]
    pub fn discipline(mut self, discipline: Discipline) -> Self {
        self.0.queue.get_or_insert_default().discipline = discipline;
        self
    }
}

serde_by_value!(Class);

impl FromValue for Class {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.expect_map().map_err(|_| value.unexpected("`{only: FILTER}`"))?;
        let class = ClassKeys::read(value, Origin::File)?;
        let is_unlimited = |limit: &Value| limit.is_none() || limit.is_infinite();
        let asks_for_no_limit = value.get("queue").is_some_and(|queue| {
            [Some(queue), queue.get("packets"), queue.get("bytes")]
                .into_iter()
                .flatten()
                .any(is_unlimited)
        });
        if asks_for_no_limit
            && class.queue.is_none_or(|own| own.packets.is_none() && own.size.is_none())
        {
            return Err(
                value.error_at("queue", "a class has its node's limits unless it gives a number")
            );
        }
        Ok(Self(class))
    }
}

impl Setting for Class {
    const SCHEMA: Schema = Schema::Keys(&ClassKeys::TABLE);
}

impl Written for Class {
    fn show(&self) -> Value {
        self.0.show()
    }
}

#[derive(Debug, Clone)]
pub(super) struct Classes {
    queues: Vec<ClassQueue>,
    /// For each priority, the highest first: the queues that are taking turns.
    turns: Vec<VecDeque<usize>>,
}

#[derive(Debug, Clone)]
struct ClassQueue {
    name: Arc<str>,
    keys: ClassKeys,
    queue: Queue,
    level: usize,
    credit: i64,
    has_turn: bool,
}

/// What is wrong with these classes, for users.
fn check(classes: &[(String, Class)]) -> Result<(), String> {
    if classes.len() > MAX_CLASSES {
        return Err(format!("there may be {MAX_CLASSES}"));
    }
    for (index, (name, Class(keys))) in classes.iter().enumerate() {
        let (is_last, shown) = (index + 1 == classes.len(), name.escape_debug());
        keys.queue
            .iter()
            .try_for_each(QueuePolicy::check)
            .map_err(|(key, cause)| format!("{shown}: queue: {key}: {cause}"))?;
        if keys.only.is_none() && !is_last {
            return Err(format!(
                "`{shown}` has no filter, so no packet would reach those after it"
            ));
        } else if classes[..index].iter().any(|(other, _)| other == name) {
            return Err(format!("two are named `{shown}`"));
        } else if name == REST && classes.last().is_some_and(|(_, last)| last.0.only.is_some()) {
            return Err(format!("`{REST}` is for what no filter matches"));
        }
    }
    Ok(())
}

impl Queue {
    /// Each class's filter, and the size of what waits in it.
    pub fn class_backlogs(&self) -> impl Iterator<Item = (Option<&Filter>, Size)> {
        let queues = self.classes().into_iter().flat_map(|classes| &classes.queues);
        queues.map(|class| (class.keys.only.as_ref(), class.queue.backlog().size()))
    }

    /// Gives an empty queue its classes, if there are any.
    pub fn divide(&mut self, classes: &[(String, Class)], setup: &mut Setup) {
        let Some((_, Class(last))) = classes.last() else { return };
        if let Err(cause) = check(classes) {
            return setup.check("classes", Err(cause));
        } else if self.custom().is_some() {
            return setup.fault("classes: a queue with a custom discipline has none");
        }
        let rest = last.only.is_some().then(|| (REST.to_owned(), Class::rest()));
        let all = Vec::from_iter(classes.iter().cloned().chain(rest));
        let mut levels = Vec::from_iter(all.iter().map(|(_, class)| class.0.priority.unwrap_or(0)));
        levels.sort_unstable();
        levels.dedup();
        let class = |(name, Class(mut keys)): (String, Class)| {
            if let Some(filter) = &mut keys.only {
                setup.check("classes", filter.bind(&setup.names()));
            }
            let level = levels.iter().filter(|&&level| level > keys.priority.unwrap_or(0)).count();
            let queue = Self::new(keys.policy_under(self.policy()));
            ClassQueue { name: name.into(), keys, queue, level, credit: 0, has_turn: false }
        };
        let queues = all.into_iter().map(class).collect();
        self.set_classes(Classes { queues, turns: vec![VecDeque::new(); levels.len()] });
    }
}

impl Classes {
    fn class_of(&self, packet: &Packet) -> usize {
        let takes = |class: &ClassQueue| {
            class.keys.only.as_ref().is_none_or(|filter| filter.matches(packet))
        };
        self.queues.iter().position(takes).unwrap_or(self.queues.len() - 1)
    }

    #[inline(never)]
    pub fn backlog(&self) -> Backlog {
        let all = self.queues.iter().map(|class| class.queue.backlog());
        let (packets, size) = all.fold((0, bytes(0)), |(packets, size), own| {
            (packets + own.packets(), size + own.size())
        });
        Backlog::new(packets, size)
    }

    pub fn mean_length(&self, now: Time) -> f64 {
        self.queues.iter().map(|class| class.queue.mean_length(now, 0)).sum()
    }

    /// Their node has a new policy.
    pub fn change(&mut self, policy: QueuePolicy, ctx: &mut Context) {
        for class in &mut self.queues {
            class.queue.change(class.keys.policy_under(policy), ctx);
        }
    }

    pub fn queue_of(&self, packet: &Packet) -> &Queue {
        &self.queues[self.class_of(packet)].queue
    }

    /// Counts a packet that has found the link idle.
    #[inline(never)]
    pub fn note_bypass(&self, packet: &Packet, ctx: &mut Context) {
        self.count(self.class_of(packet), Some(packet), 0, ctx);
    }

    #[inline(never)]
    pub fn offer(&mut self, packet: Packet, step: StepId, ctx: &mut Context) -> bool {
        let number = self.class_of(&packet);
        let class = &mut self.queues[number];
        let before = class.queue.backlog().packets();
        let is_added = class.queue.offer(packet, step, ctx);
        if is_added && !std::mem::replace(&mut class.has_turn, true) {
            self.turns[class.level].push_back(number);
        }
        let dropped = before + 1 - class.queue.backlog().packets();
        self.count(number, None, dropped, ctx);
        is_added
    }

    pub fn pop(&mut self, ctx: &mut Context) -> Option<Waiting> {
        loop {
            let turns = self.turns.iter_mut().find(|turns| !turns.is_empty())?;
            let (number, class) = (turns[0], &mut self.queues[turns[0]]);
            let before = class.queue.backlog().packets();
            if before == 0 {
                // It keeps any debt, and no credit.
                (class.has_turn, class.credit) = (false, class.credit.min(0));
                turns.pop_front();
            } else if class.credit <= 0 {
                class.credit += QUANTUM * i64::from(class.keys.weight.map_or(1, NonZeroU32::get));
                turns.rotate_left(1);
            } else {
                let head = class.queue.pop(ctx);
                let packet = head.as_ref().map(|head| &head.packet);
                // However huge a packet is, the turns that pay for it must not take for ever.
                class.credit -=
                    packet.map_or(0, |packet| packet.size().as_bytes() as i64).min(1000 * QUANTUM);
                let dropped = before - class.queue.backlog().packets() - u64::from(head.is_some());
                self.count(number, packet, dropped, ctx);
                if head.is_some() {
                    return head;
                }
            }
        }
    }

    pub fn drop_all(&mut self, reason: DropReason, ctx: &mut Context) {
        for number in 0..self.queues.len() {
            let queue = &mut self.queues[number].queue;
            let dropped = queue.backlog().packets();
            queue.drop_all(reason, ctx);
            self.count(number, None, dropped, ctx);
        }
    }

    fn count(&self, number: usize, served: Option<&Packet>, dropped: u64, ctx: &mut Context) {
        let all = ctx.class_reports();
        if all.is_empty() {
            all.extend(
                self.queues.iter().map(|class| (class.name.clone(), ClassReport::default())),
            );
        }
        all[number].1.count(served, dropped);
    }
}
