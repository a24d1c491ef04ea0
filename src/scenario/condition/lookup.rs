//! Paths into a report: whether one can be there, and what is there.

use std::cell::OnceCell;
use std::fmt;
use std::sync::LazyLock;

use indexmap::IndexMap;
use serde_json::{Value as Json, json};

use crate::graph::{DropReason, Network, Report};
use crate::settings::{choices, suggestion};
use crate::telemetry::figures::Span;

/// In [`SHAPE`], a key that is a user's name, and one that is a reason for a drop.
const NAME: &str = "NAME";
const REASON: &str = "REASON";

/// In a path, a key that a condition computes.
pub(super) const ANY: &str = "\0";

/// Every key that a report can have, with those that are worked out for a sweep, each with a value of its type.
static SHAPE: LazyLock<Json> = LazyLock::new(|| {
    let with = |mut keys: Json, more: &[&str]| {
        for key in more {
            keys[key] = 1.into();
        }
        keys
    };
    let summary =
        |more| with(with(json!({}), &["count", "mean", "min", "p50", "p99", "max"]), more);
    let drops = json!({NAME: {REASON: 1}});
    let observed =
        with(json!({"dropped": drops, "latency": summary(&[])}), &["delivered", "bytes"]);
    let node = with(
        json!({
            "dropped": {REASON: 1}, "up": true, "latency": summary(&[]),
            "classes": {NAME: with(json!({}), &["packets_out", "bytes_out", "dropped"])},
        }),
        &[&NODE_COUNTS[..], &QUEUE_FIGURES].concat(),
    );
    let item = with(
        json!({
            "rtt": summary(&[]), "completion": summary(&["unfinished"]), "exchange": summary(&[]),
            "slowdown": summary(&["last"]), "completion_by_size": [summary(&["bytes"])],
            "slowdown_by_size": [summary(&["bytes", "last"])],
            "shares": [with(json!({"from": "", "to": ""}), &["bytes", "open_seconds", "share"])],
        }),
        &[
            "opened",
            "completed",
            "failed",
            "open",
            "open_seconds",
            "bytes_delivered",
            "bytes_returned",
            "retransmits",
            "timeouts",
            "window_bytes",
            "goodput",
            "fairness",
        ],
    );
    let mut measure = summary(&[]);
    measure["values"] = json!([1]);
    measure["spent"] = with(json!({}), &["computing", "waiting", "network", "service"]);
    let mut conversation = observed.clone();
    for key in ["protocol", "from", "to"] {
        conversation[key] = "".into();
    }
    let fact = json!({"constraint": "", "time": 1, "node": "", "value": 1});
    let action = json!({"time": 1, "rule": "", "action": "", "outcome": "", "cause": "", "held": 1, "facts": [fact]});
    with(
        json!({
            "digest": "", "packets": with(json!({}), &["created", "delivered", "dropped", "loss"]),
            "latency": with(json!({}), &["mean", "min", "p50", "p99", "max"]),
            "nodes": {NAME: node}, "connections": {NAME: item},
            "observed": {NAME: with(observed, &["throughput", "loss"])},
            "measures": {NAME: measure}, "numbers": {NAME: summary(&["last"])},
            "flows": {NAME: {"requested": 1, "granted": 1, "refused": true}},
            "constraints": {NAME: {"checks": 1, "failures": 1, "facts": [fact]}},
            "warnings": [""], "unfinished_actors": [""], "steering": [action], "stopped_by": action,
            "run": {
                "wall_seconds": 1, "paced": true, "lateness": summary(&[]), "kept_time": true, "slipped_seconds": 1,
                "dropped": drops, "warnings": [""], "error": "", "conversations": [conversation],
            },
        }),
        &[
            "version",
            "model_version",
            "seed",
            "sim_seconds",
            "since_seconds",
            "events",
            "in_flight",
            "throughput",
            "steering_omitted",
        ],
    )
});

const NODE_COUNTS: [&str; 8] = [
    "packets_in",
    "packets_out",
    "bytes_in",
    "bytes_out",
    "throughput",
    "marked",
    "corrupted",
    "fluid_bytes",
];
const QUEUE_FIGURES: [&str; 5] =
    ["queue_packets", "queue_bytes", "mean_queue_packets", "max_queue_packets", "utilisation"];

/// Its keys, of which there is at least one.
#[derive(Debug)]
pub(super) struct Path(pub Vec<String>);

/// As CEL spells it.
impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0[0])?;
        self.0[1..].iter().try_for_each(|key| match key.chars().next() {
            _ if key == ANY => f.write_str("[…]"),
            Some('0'..='9') if key.parse::<usize>().is_ok() => write!(f, "[{key}]"),
            _ if key.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') => write!(f, ".{key}"),
            _ => write!(f, "[{key:?}]"),
        })
    }
}

/// What `shape` has under `key`.
fn below<'a>(shape: &'a Json, key: &str) -> Option<&'a Json> {
    let item = || shape.get(0).filter(|_| key == ANY || key.parse::<usize>().is_ok());
    shape.get(NAME).or(shape.get(REASON)).or(shape.get(key)).or_else(item)
}

impl Path {
    fn keys(&self) -> Vec<&str> {
        self.0.iter().map(String::as_str).collect()
    }

    fn shape(&self) -> Option<&'static Json> {
        self.0.iter().try_fold(&*SHAPE, |shape, key| below(shape, key))
    }

    pub fn is_computed(&self) -> bool {
        self.keys().contains(&ANY)
    }

    /// `sample` in a map for each computed key.
    pub fn under_any_key(&self, sample: Json) -> Json {
        self.0.iter().filter(|key| *key == ANY).fold(sample, |inner, _| json!({NAME: inner}))
    }

    /// Whether it leads to drops by reason, or by node and reason.
    pub fn is_of_drops(&self) -> bool {
        self.shape().is_some_and(|shape| shape.get(NAME).unwrap_or(shape).get(REASON).is_some())
    }

    /// A value of its type, or for users, why the report of `network` cannot have it. `report` is of the start.
    pub fn sample(&self, network: &Network, report: &Report) -> Result<Json, String> {
        self.check_names(network, report)?;
        let mut shape = &*SHAPE;
        for (depth, key) in self.0.iter().enumerate() {
            let shown = if key == ANY { "…" } else { key }.escape_debug();
            // A user's node may have reasons of its own.
            if shape.get(REASON).is_some()
                && !DropReason::BUILT_IN.contains(&key.as_str())
                && let Some(hint) = suggestion(key, DropReason::BUILT_IN.into_iter())
            {
                return Err(format!("no packet is dropped as `{shown}`{hint}"));
            }
            shape = below(shape, key).ok_or_else(|| {
                let known = Vec::from_iter(
                    shape.as_object().into_iter().flatten().map(|(key, _)| key.as_str()),
                );
                let hint = if known.is_empty() { String::new() } else { choices(key, &known) };
                let parent = if depth == 0 {
                    "the report".into()
                } else {
                    format!("`{}`", Self(self.0[..depth].into()))
                };
                format!("{parent} has no `{shown}`{hint}")
            })?;
        }
        Ok(shape.clone())
    }

    fn check_names(&self, network: &Network, report: &Report) -> Result<(), String> {
        let keys = self.keys();
        let (what, name, known): (_, _, Vec<_>) = match keys[..] {
            ["run", "conversations", ..] => {
                return Err("conversations cannot be judged; give one an observer".into());
            }
            _ if self.is_computed() => return Ok(()),
            ["nodes" | "flows", name, ..]
            | ["observed", _, "dropped", name, ..]
            | ["run", "dropped", name, ..]
                if report.node(name).is_none() =>
            {
                ("node", name, report.nodes().map(|(name, _)| name).collect())
            }
            ["connections", name, ..] if report.connection(name).is_none() => {
                ("item of connections", name, report.connections().map(|(name, _)| name).collect())
            }
            ["observed", name, ..] if report.observed(name).is_none() => {
                ("observer", name, report.observers().map(|(name, _)| name).collect())
            }
            ["constraints", name, ..] if report.constraint(name).is_none() => {
                ("constraint", name, report.constraints().map(|(name, _)| name).collect())
            }
            ["nodes", name, figure, ..] if let Some(node) = network.find(name) => {
                let lacks = match figure {
                    "latency" => {
                        network.role_of(node).passes_on().then_some("no packet ends there")
                    }
                    _ if !QUEUE_FIGURES.contains(&figure)
                        || report[node].utilisation().is_some() =>
                    {
                        None
                    }
                    _ => report[node].backlog().is_none().then_some("it has no queue"),
                };
                let (kind, name) = (network.kind_of(node), name.escape_debug());
                return lacks.map_or(Ok(()), |cause| {
                    Err(format!("the {kind} `{name}` has no `{figure}`, since {cause}"))
                });
            }
            _ => return Ok(()),
        };
        // CEL takes a hyphen for a minus, and a dot for the next key.
        let is_cut =
            |own: &&&str| own.strip_prefix(name).is_some_and(|rest| rest.starts_with(['-', '.']));
        let hint = known
            .iter()
            .find(is_cut)
            .map(|own| format!("; write such a name in brackets, as in {}[{own:?}]", keys[0]));
        let hint = hint.or_else(|| suggestion(name, known.into_iter())).unwrap_or_default();
        Err(format!("no {what} is named `{}`{hint}", name.escape_debug()))
    }
}

pub(super) struct Lookup<'a> {
    report: &'a Report,
    /// Made only for a path that no one node or item has, since a large network's is large.
    whole: OnceCell<Json>,
    /// The figures of every node, for a path that goes through them all.
    of_all_nodes: OnceCell<IndexMap<String, f64>>,
}

fn total(drops: &Json) -> f64 {
    drops.as_f64().unwrap_or_else(|| {
        drops.as_object().into_iter().flatten().fold(0.0, |sum, (_, inner)| sum + total(inner))
    })
}

impl<'a> Lookup<'a> {
    pub fn new(report: &'a Report) -> Self {
        Self { report, whole: OnceCell::new(), of_all_nodes: OnceCell::new() }
    }

    /// What `read` gives for `path`, or for each key that [`ANY`] can stand for, as a map or a list.
    pub fn each(&self, path: &Path, read: &dyn Fn(&Path) -> Option<Json>) -> Option<Json> {
        let Some(place) = path.0.iter().position(|key| key == ANY) else { return read(path) };
        if path.0[0] == "nodes" && place == 1 {
            self.of_all_nodes
                .get_or_init(|| self.figures_of(self.report.nodes().map(|(name, _)| name)));
        }
        let under = |key: String| {
            let mut keys = path.0.clone();
            keys[place] = key;
            self.each(&Path(keys), read)
        };
        Some(match self.value(&Path(path.0[..place].into()), false)? {
            Json::Array(items) => (0..items.len()).map(|index| under(index.to_string())).collect(),
            parent => parent
                .as_object()?
                .keys()
                .filter_map(|key| Some((key.clone(), under(key.clone())?)))
                .collect(),
        })
    }

    pub fn has(&self, path: &Path) -> bool {
        self.stored(&path.keys()).or_else(|| self.worked_out(path)).is_some()
    }

    /// What the report leaves out for being zero or empty is that. With `is_operand`, drops give their total.
    pub fn value(&self, path: &Path, is_operand: bool) -> Option<Json> {
        let keys = path.keys();
        let stored = self.stored(&keys).or_else(|| self.worked_out(path));
        if is_operand && path.is_of_drops() {
            return Some(stored.map_or(0.0, |drops| total(&drops)).into());
        }
        stored.or_else(|| match (path.shape()?, &keys[..]) {
            (Json::Array(_), _) => Some(json!([])),
            _ if path.is_of_drops() => Some(json!({})),
            (_, ["connections" | "observed" | "numbers"]) => Some(json!({})),
            (_, ["nodes", _, "up"]) => Some(true.into()),
            (
                _,
                ["nodes", _, "marked" | "corrupted" | "fluid_bytes"]
                | ["steering_omitted" | "since_seconds"],
            )
            | (_, ["nodes", _, "dropped", _] | [.., "dropped", _, _])
            | (_, ["nodes" | "connections", _, _, "count"]) => Some(0.into()),
            _ => None,
        })
    }

    /// An empty summary has no mean or percentile, though the report gives zeros.
    fn stored(&self, keys: &[&str]) -> Option<Json> {
        let own;
        let (mut part, rest) = match keys {
            ["nodes", name, rest @ ..] => {
                own = json!(self.report.node(*name)?);
                (&own, rest)
            }
            ["connections", name, rest @ ..] => {
                own = json!(self.report.connection(name)?);
                (&own, rest)
            }
            _ => (self.whole.get_or_init(|| json!(self.report)), keys),
        };
        for key in rest {
            if part.get("count").is_some_and(|count| count == 0)
                && !["count", "unfinished"].contains(key)
            {
                return None;
            }
            part = part.get(key).or_else(|| part.get(key.parse::<usize>().ok()?))?;
        }
        Some(part.clone())
    }

    /// A figure that a sweep has, and the JSON report does not.
    fn worked_out(&self, path: &Path) -> Option<Json> {
        let find = |figures: &IndexMap<String, f64>| {
            figures.get(&path.0.join(".")).map(|&value| value.into())
        };
        match self.of_all_nodes.get() {
            Some(figures) => find(figures),
            None => find(&self.figures_of(path.0.get(1).map(String::as_str).into_iter())),
        }
    }

    /// With those of the nodes that have these names.
    fn figures_of<'b>(&self, names: impl Iterator<Item = &'b str>) -> IndexMap<String, f64> {
        let nodes = Vec::from_iter(names.filter_map(|name| self.report.find(name)));
        Span { report: self.report, whole: self.report, is_detailed: false }.by_name(&nodes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Clock, Scenario};

    fn unknown_keys(json: &Json, shape: &Json) -> Vec<String> {
        let keys = json.as_object().into_iter().flatten().map(|(key, value)| (key.clone(), value));
        let items = json.as_array().into_iter().flatten().map(|value| ("0".to_owned(), value));
        let within = |(key, value): (String, &Json)| match below(shape, &key) {
            Some(shape) => unknown_keys(value, shape),
            None => vec![key],
        };
        keys.chain(items).flat_map(within).collect()
    }

    #[test]
    fn the_shape_has_every_key_of_a_busy_report() {
        let scenario = Scenario::parse(
            "duration: 2s
nodes: {f: {type: flow, from: h0, to: h1, rate: 1Mbit/s}}
layouts: [{star: 3, links: {rate: 10Mbit/s, delay: 1ms, queue: 20, discipline: codel, classes: {rest: {}}}}]
traffic: [{from: h0, to: h1, interval: 5ms, measure: call}]
connections: [{name: web, from: hosts, to: hosts, send: 90kB, reply: 1kB, load: 70%, ecn: true}]
observe: {all: tcp}
timeline: [{at: 1.9s, node: h2, set: {up: false}}]
steering:
  constraints: {early: {monitor: {node: h1, watch: packets_in}, holds: time < 1.95}}
  rules: [{when: early, do: stop}]",
        );
        let mut network = scenario.unwrap().build().unwrap();
        let report = network.run(Clock::fast(), None).unwrap();
        assert_eq!(unknown_keys(&json!(report), &SHAPE), [""; 0]);
        assert_eq!(unknown_keys(&json!({"packets": {"lost": 1}}), &SHAPE), ["lost"]);
    }
}
