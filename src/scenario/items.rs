//! The items of a scenario's sections, each read on its own.

use std::borrow::Cow;
use std::sync::Arc;

use crate::engine::QueueTuning;
use crate::fabric::{Flow, Host, Interface, Latency, Router, Subnet, Switch};
use crate::graph::Command;
use crate::nodes::{Broadcast, Channel, Configure, Endpoint, Gather, Restrict, Scatter, Traffic};
use crate::settings::{FromValue, Value, ValueError};
use crate::units::{Distribution, Size, Time};

type Maker = fn() -> Box<dyn Configure>;

fn make<N: Configure>() -> Box<dyn Configure> {
    Box::new(N::blank())
}

const TYPES: &[(&str, Maker)] = &[
    ("endpoint", make::<Endpoint>),
    ("channel", make::<Channel>),
    ("restrict", make::<Restrict>),
    ("scatter", make::<Scatter>),
    ("gather", make::<Gather>),
    ("broadcast", make::<Broadcast>),
    ("host", make::<Host>),
    ("switch", make::<Switch>),
    ("router", make::<Router>),
    ("interface", make::<Interface>),
    ("subnet", make::<Subnet>),
    ("flow", make::<Flow>),
    ("function", make::<crate::workload::Function>),
    #[cfg(feature = "live")]
    ("udp", make::<crate::live::Udp>),
    #[cfg(feature = "live")]
    ("tcp", make::<crate::live::Tcp>),
    #[cfg(feature = "live")]
    ("tun", make::<crate::live::Tun>),
];

/// An item of `nodes`.
pub(super) struct Definition {
    pub node: Box<dyn Configure>,
    pub up: bool,
    pub tags: Vec<String>,
}

pub(super) fn read_node(value: &Value) -> Result<Definition, ValueError> {
    value
        .expect_map()
        .map_err(|_| value.unexpected("keys and values, such as `{type: endpoint}`"))?;
    let mut settings = value.clone();
    let Some(kind) = settings.remove("type") else {
        let misspelt = value.entries().iter().find_map(|entry| entry.misspelling_of(&["type"]));
        return Err(misspelt.unwrap_or_else(|| value.error("the key `type` is missing")));
    };
    let mut node = kind.keyword(TYPES).map_err(|error| error.within("type"))?();
    let tags = settings.remove("tags").map_or(Ok(Vec::new()), |tags| Vec::from_value(&tags));
    let (up, settings) = Command::split_up(settings)?;
    node.configure(&settings)?;
    Ok(Definition {
        node,
        up: up.unwrap_or(true),
        tags: tags.map_err(|error| error.within("tags"))?,
    })
}

/// An item of `traffic`.
pub(super) struct Source {
    pub traffic: Traffic,
    pub measure: Option<Arc<str>>,
    pub latency: Option<Latency>,
}

/// An item without the keys that are `null`, as Python writes a field that is not set. `is_a_name`
/// says that a node is called `null`.
pub(super) fn without_nulls(item: &Value, is_a_name: bool) -> Cow<'_, Value> {
    let is_unset = |(key, value): &(&str, &Value)| {
        value.as_text() == Some("null") && !(is_a_name && ["from", "to"].contains(key))
    };
    let mut kept = Cow::Borrowed(item);
    item.iter().filter(is_unset).for_each(|(key, _)| _ = kept.to_mut().remove(key));
    kept
}

impl FromValue for Source {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let value = &*without_nulls(value, true);
        let keys = [
            "from", "to", "flow", "size", "interval", "count", "start", "stop", "on_time",
            "off_time", "service", "ecn", "measure", "latency",
        ];
        let fields = value.fields(&keys)?;
        let mut traffic = Traffic::every(fields.require::<Distribution<Time>>("interval")?);
        traffic = set(traffic, fields.get::<String>("to")?, Traffic::to);
        traffic = set(traffic, fields.get("flow")?, Traffic::flow);
        traffic = set(traffic, fields.get::<Distribution<Size>>("size")?, Traffic::size);
        traffic = set(traffic, fields.limit("count")?.flatten(), Traffic::count);
        traffic = set(traffic, fields.get::<Distribution<Time>>("service")?, Traffic::service);
        traffic = set(traffic, fields.get("ecn")?, Traffic::ecn);
        traffic = set(traffic, fields.get("start")?, Traffic::start);
        traffic = set(traffic, fields.limit("stop")?.flatten(), Traffic::stop);
        if value.get("on_time").or(value.get("off_time")).is_some() {
            let spell = |key| fields.require::<Distribution<Time>>(key);
            traffic = traffic.on_off(spell("on_time")?, spell("off_time")?);
        }
        traffic.check().map_err(|(key, cause)| fields.error(key, cause))?;
        fields.require::<String>("from")?;
        let measure = fields.get::<String>("measure")?.map(Arc::from);
        Ok(Self { traffic, measure, latency: fields.get("latency")? })
    }
}

fn set<B, T>(builder: B, given: Option<T>, setter: fn(B, T) -> B) -> B {
    match given {
        Some(given) => setter(builder, given),
        None => builder,
    }
}

/// An item of `timeline`.
pub(super) struct Change {
    pub at: Time,
    pub node: String,
    pub set: Value,
    /// The period, and how many times in all.
    pub every: Option<(Time, Option<u64>)>,
}

impl FromValue for Change {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let fields = value.fields(&["at", "node", "set", "every", "count"])?;
        let every = match (fields.get("every")?, fields.limit("count")?.flatten()) {
            (Some(Time::ZERO), _) => return Err(fields.error("every", "it must be above zero")),
            (None, Some(_)) => return Err(fields.error("count", "it needs `every`")),
            (period, count) => period.map(|period| (period, count)),
        };
        Ok(Self {
            every,
            at: fields.require("at")?,
            node: fields.require("node")?,
            set: fields.require("set")?,
        })
    }
}

impl FromValue for QueueTuning {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let fields = value.fields(&["bucket_width", "bucket_count"])?;
        let (width, count) =
            (fields.get("bucket_width")?, fields.get::<std::num::NonZeroU32>("bucket_count")?);
        if width == Some(Time::ZERO) {
            return Err(fields.error("bucket_width", "it must be above zero"));
        }
        Ok(set(
            set(Self::new(), width, Self::bucket_width),
            count.map(|n| n.get() as usize),
            Self::bucket_count,
        ))
    }
}
