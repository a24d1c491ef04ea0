//! The faults of a bridge's connections, as settings, and which connections each picks.

use crate::engine::{Rng, hash_text, mix};
use crate::settings::{
    FromValue, Keys, Named, Origin, Schema, Setting, Value, ValueError, Written, keys,
};
use crate::units::{Distribution, Probability, Rate, Size, Time};

const MAX_NAMED: usize = 100;

keys! {
    /// Each acts on what the bridge's own real peer sends.
    #[derive(Clone)]
    pub(crate) struct Fault {
        /// Refuses new connections.
        refuse: bool,
        /// Resets a connection so long after it opens.
        reset_after: Time,
        /// Passes no data, and resets a connection so long after its first.
        reset_on_data: Time,
        /// Closes a connection once so much has passed.
        close_after: Size,
        /// Closes a connection that has sent nothing for so long.
        close_when_idle: Time,
        /// Holds back the end of a stream.
        close_delay: Time,
        /// Passes a reset on as a close.
        hide_reset: bool,
        /// Discards data.
        swallow: bool,
        /// Cuts data into writes of this size.
        slice: Distribution<Size>,
        /// The pause after each slice.
        slice_gap: Time,
        /// A rate for each connection. Zero stalls it.
        connection_rate: Rate,
        /// A delay for the data of each connection.
        connection_delay: Time,
        /// Varies that evenly by up to this much either way.
        connection_jitter: Time,
        /// The share of connections that have these faults. The default is all.
        share: Probability,
    }
}

keys! {
    pub(crate) struct NamedFaults {
        /// Further sets of faults, each with a `share` of its own.
        faults: Named<Option<Fault>>,
    }
}

pub(super) type FaultKeys = (Fault, NamedFaults);

impl FromValue for Fault {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        value.fields(&Self::TABLE.names(Origin::File))?;
        Self::default().changed_by(value)
    }
}

impl Setting for Fault {
    const SCHEMA: Schema = Schema::Keys(&Self::TABLE);
}

impl Written for Fault {
    fn show(&self) -> Value {
        Keys::show(self)
    }
}

impl Fault {
    /// `none` or `false` takes a fault away. Keys that are not its own are let be.
    fn changed_by(&self, settings: &Value) -> Result<Self, ValueError> {
        let mut merged = Keys::write(self)?;
        for (key, value) in settings.iter().filter(|(key, _)| Self::TABLE.has(key)) {
            match value.is_none() || value.is_word("false") {
                true => drop(merged.remove(key)),
                false => merged.insert(key, value.clone()),
            }
        }
        let fault = Self::read(&merged, Origin::File)?;
        match &fault.slice {
            Some(slice) if slice.mean() < 1.0 => {
                Err(settings.error_at("slice", "it must be at least 1B"))
            }
            None if fault.slice_gap.is_some() && settings.get("slice").is_none() => {
                Err(settings.error_at("slice_gap", "it needs a `slice`"))
            }
            _ => Ok(Self { slice_gap: fault.slice.as_ref().and(fault.slice_gap), ..fault }),
        }
    }

    pub fn refuses(&self) -> bool {
        self.refuse == Some(true)
    }

    pub fn hides_reset(&self) -> bool {
        self.hide_reset == Some(true)
    }

    pub fn swallows(&self) -> bool {
        self.swallow == Some(true)
    }

    fn is_harmless(&self) -> bool {
        Self { share: None, refuse: None, ..self.clone() }.values().iter().all(Option::is_none)
    }

    /// Both at once: delays add up, and of two limits the lower holds.
    fn and(self, other: &Self) -> Self {
        fn least<T: Ord>(one: Option<T>, other: Option<T>) -> Option<T> {
            one.into_iter().chain(other).min()
        }
        let sum = |one: Option<Time>, other| one.into_iter().chain(other).reduce(|a, b| a + b);
        let slices = self.slice.iter().chain(&other.slice);
        Self {
            refuse: self.refuse.max(other.refuse),
            reset_after: least(self.reset_after, other.reset_after),
            reset_on_data: least(self.reset_on_data, other.reset_on_data),
            close_after: least(self.close_after, other.close_after),
            close_when_idle: least(self.close_when_idle, other.close_when_idle),
            close_delay: sum(self.close_delay, other.close_delay),
            hide_reset: self.hide_reset.max(other.hide_reset),
            swallow: self.swallow.max(other.swallow),
            slice: slices.min_by(|a, b| a.mean().total_cmp(&b.mean())).cloned(),
            slice_gap: self.slice_gap.max(other.slice_gap),
            connection_rate: least(self.connection_rate, other.connection_rate),
            connection_delay: sum(self.connection_delay, other.connection_delay),
            connection_jitter: sum(self.connection_jitter, other.connection_jitter),
            share: None,
        }
    }
}

/// All that a bridge has.
#[derive(Clone, Default)]
pub(super) struct Faults {
    unnamed: Fault,
    named: Vec<(String, Fault)>,
}

impl Faults {
    pub fn changed_by(&self, settings: &Value) -> Result<Self, ValueError> {
        let read = |all: &Value| match all.is_none() {
            true => Ok(Vec::new()),
            false => Named::<Option<Fault>>::from_value(all).map(|all| all.0),
        };
        let given = settings.get("faults").map(read).transpose().map_err(|e| e.within("faults"))?;
        let named: Vec<_> = match given {
            Some(all) => all.into_iter().filter_map(|(name, fault)| Some((name, fault?))).collect(),
            None => self.named.clone(),
        };
        if named.len() > MAX_NAMED {
            return Err(settings.error_at("faults", format!("there can be at most {MAX_NAMED}")));
        }
        Ok(Self { unnamed: self.unnamed.changed_by(settings)?, named })
    }

    pub fn keys(&self) -> FaultKeys {
        let named = self.named.iter().map(|(name, fault)| (name.clone(), Some(fault.clone())));
        let faults = (!self.named.is_empty()).then(|| Named(named.collect()));
        (self.unnamed.clone(), NamedFaults { faults })
    }

    fn all(&self) -> impl Iterator<Item = (&str, &Fault)> {
        let named = self.named.iter().map(|(name, fault)| (name.as_str(), fault));
        [("", &self.unnamed)].into_iter().chain(named)
    }

    pub fn refuse_all(&self) -> bool {
        let picks_all = |fault: &Fault| fault.share.is_none_or(|share| share == Probability::ONE);
        self.all().any(|(_, fault)| fault.refuses() && picks_all(fault))
    }

    /// Those that pick a connection. Both its ends have one `hash`, so that equal shares pick the same.
    fn picking(&self, hash: u64) -> impl Iterator<Item = &Fault> {
        let picks = move |&(name, fault): &(&str, &Fault)| {
            fault.share.is_none_or(|share| Rng::new(mix(hash_text(0, name), hash)).chance(share))
        };
        self.all().filter(picks).map(|(_, fault)| fault)
    }

    pub fn refuse(&self, hash: u64) -> bool {
        self.picking(hash).any(Fault::refuses)
    }

    /// `None` if nothing is to happen to the connection once it is open.
    pub fn of_connection(&self, hash: u64) -> Option<Fault> {
        let mut faults = self.picking(hash).filter(|fault| !fault.is_harmless()).peekable();
        faults.peek().is_some().then(|| faults.fold(Fault::default(), Fault::and))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::{bytes, ms};

    fn faults(text: &str) -> Faults {
        Faults::default().changed_by(&text.parse().unwrap()).unwrap()
    }

    #[test]
    fn delays_add_up_and_of_two_limits_the_lower_holds() {
        let both = faults(
            "{connection_delay: 5ms, close_after: 9B, faults: {other: {connection_delay: 2ms, close_after: 4B}}}",
        );
        let fault = both.of_connection(1).unwrap();
        assert_eq!((fault.connection_delay, fault.close_after), (Some(ms(7)), Some(bytes(4))));
    }

    #[test]
    fn a_share_picks_so_many_connections_and_a_larger_one_keeps_them() {
        let picked = |share: &str| {
            let faults = faults(&format!("{{refuse: true, share: {share}}}"));
            Vec::from_iter((0..2000).filter(|&hash| faults.refuse(hash)))
        };
        let (few, more) = (picked("10%"), picked("50%"));
        assert!((150..250).contains(&few.len()) && (920..1080).contains(&more.len()));
        assert!(few.iter().all(|hash| more.contains(hash)));
    }

    #[test]
    fn none_takes_one_fault_away_and_leaves_the_others() {
        let changed = faults("{swallow: true, slice: 5B, slice_gap: 1ms}")
            .changed_by(&"{slice: none}".parse().unwrap());
        assert_eq!(Keys::show(&changed.unwrap().unnamed).to_string(), "{swallow: true}");
    }
}
