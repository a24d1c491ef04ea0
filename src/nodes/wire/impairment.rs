//! What a wire's models have in common: each decides per packet, from a stream of its own.

use crate::engine::{Rng, SharedFn};
use crate::graph::Packet;
use crate::settings::{Value, ValueError};
use crate::units::{AMBIGUOUS_COMMA, Time};

pub(super) type Closure<T> = SharedFn<dyn FnMut(&Packet, Time, &mut Rng) -> T + Send>;

pub(super) trait Impairment {
    type Outcome;

    fn decide(&mut self, packet: &Packet, now: Time, rng: &mut Rng) -> Self::Outcome;
    fn check(&self) -> Result<(), String>;
}

pub(super) struct Seeded<M> {
    pub model: M,
    pub stream: Rng,
}

impl<M> Seeded<M> {
    /// The real stream comes later, when the node's name is known.
    pub fn new(model: M) -> Self {
        Self { model, stream: Rng::new(0) }
    }
}

/// The models under one key, whatever their type.
pub(super) trait Group {
    fn seed(&mut self, key: &str, stream: &mut dyn FnMut(&str) -> Rng);
    fn check(&self) -> Result<(), String>;
    fn clear(&mut self);
}

impl<M: Impairment> Group for Vec<Seeded<M>> {
    fn seed(&mut self, key: &str, stream: &mut dyn FnMut(&str) -> Rng) {
        for (index, seeded) in self.iter_mut().enumerate() {
            seeded.stream = stream(&format!("{key}/{index}"));
        }
    }

    fn check(&self) -> Result<(), String> {
        self.iter().try_for_each(|seeded| seeded.model.check())
    }

    fn clear(&mut self) {
        Vec::clear(self);
    }
}

pub(super) fn decide<M: Impairment>(
    models: &mut [Seeded<M>],
    packet: &Packet,
    now: Time,
) -> impl Iterator<Item = M::Outcome> {
    models.iter_mut().map(move |seeded| seeded.model.decide(packet, now, &mut seeded.stream))
}

/// `[0,5%]` is a list of two, which its writer took for one number.
pub(super) fn refuse_split_numbers(settings: &Value) -> Result<(), ValueError> {
    for key in ["loss", "duplicate", "corrupt", "delay"] {
        let items = settings.get(key).and_then(Value::as_list).unwrap_or_default();
        let is_whole =
            |item: &&Value| item.as_text().is_some_and(|text| text.parse::<u64>().is_ok());
        if let Some(item) = items.iter().rev().skip(1).find(is_whole) {
            return Err(item
                .error(format!("`{item}` needs a unit here: after it, {AMBIGUOUS_COMMA}"))
                .within(key));
        }
    }
    Ok(())
}

/// The key for `models`, with `first` before them.
pub(super) fn listed<M: Clone>(first: Option<M>, models: &[Seeded<M>]) -> Option<Vec<M>> {
    let all = first.into_iter().chain(models.iter().map(|seeded| seeded.model.clone()));
    Some(all.collect::<Vec<_>>()).filter(|all| !all.is_empty())
}
