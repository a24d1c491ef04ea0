//! The items of a scenario's sections, each read on its own.

use crate::engine::QueueTuning;
use crate::graph::Command;
use crate::nodes::{Broadcast, Channel, Configure, Endpoint, Gather, Restrict, Scatter, Traffic};
use crate::units::{Distribution, FromValue, Place, Size, Time, Value, ValueError};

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
    #[cfg(feature = "live")]
    ("udp", make::<crate::live::Udp>),
];

/// A node, and whether it starts out up.
pub(super) fn read_node(value: &Value) -> Result<(Box<dyn Configure>, bool), ValueError> {
    value
        .expect_map()
        .map_err(|_| value.unexpected("keys and values, such as `{type: endpoint}`"))?;
    let mut settings = value.clone();
    let Some(kind) = settings.remove("type") else {
        let misspelt = value.entries().iter().find_map(|entry| entry.misspelling_of(&["type"]));
        return Err(misspelt.unwrap_or_else(|| value.error("the key `type` is missing")));
    };
    let mut node = kind.keyword(TYPES).map_err(|error| error.within("type"))?();
    let (up, settings) = Command::split_up(settings)?;
    node.configure(&settings)?;
    Ok((node, up.unwrap_or(true)))
}

/// An item of `traffic`.
pub(super) struct Source {
    pub from: String,
    pub place: Option<Place>,
    pub traffic: Traffic,
}

impl FromValue for Source {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let keys = [
            "from", "to", "flow", "size", "interval", "count", "start", "stop", "on_time",
            "off_time",
        ];
        let fields = value.fields(&keys)?;
        let mut traffic = Traffic::every(fields.require::<Distribution<Time>>("interval")?);
        traffic = set(traffic, fields.get::<String>("to")?, Traffic::to);
        traffic = set(traffic, fields.get("flow")?, Traffic::flow);
        traffic = set(traffic, fields.get::<Distribution<Size>>("size")?, Traffic::size);
        traffic = set(traffic, fields.get("count")?.flatten(), Traffic::count);
        traffic = set(traffic, fields.get("start")?, Traffic::start);
        traffic = set(traffic, fields.get("stop")?.flatten(), Traffic::stop);
        if value.get("on_time").or(value.get("off_time")).is_some() {
            let spell = |key| fields.require::<Distribution<Time>>(key);
            traffic = traffic.on_off(spell("on_time")?, spell("off_time")?);
        }
        traffic.check().map_err(|(key, cause)| fields.error(key, cause))?;
        Ok(Self {
            from: fields.require("from")?,
            place: value.get("from").and_then(|from| from.place),
            traffic,
        })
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
}

impl FromValue for Change {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let fields = value.fields(&["at", "node", "set"])?;
        Ok(Self {
            at: fields.require("at")?,
            node: fields.require("node")?,
            set: fields.require("set")?,
        })
    }
}

impl FromValue for QueueTuning {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let fields = value.fields(&["bucket_width", "bucket_count"])?;
        let tuning = set(Self::new(), fields.get("bucket_width")?, Self::bucket_width);
        Ok(set(tuning, fields.get::<u32>("bucket_count")?.map(|n| n as usize), Self::bucket_count))
    }
}
