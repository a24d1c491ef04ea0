//! cp.yaml, cpInit.yaml and map.yaml, as a scenario's functions.

use indexmap::IndexMap;

use super::cfg::{self, Keys};
use super::file::{File, Item, Seconds};
use super::network::Described;
use super::topo::{Class, Topo};
use crate::settings::{FromValue, Value, suggestion};
use crate::units::{PacketRate, Time};

const DEFAULT_BACKGROUND_TASK: Seconds = Seconds(0.01);

struct Function<'a> {
    pattern: &'a str,
    label: &'a str,
    class: &'a str,
    item: Item<'a>,
    edges: IndexMap<&'a str, String>,
    serves: IndexMap<&'a str, Vec<Value>>,
    has_lost_an_edge: bool,
}

/// By `pattern/label`.
struct Functions<'a>(IndexMap<String, Function<'a>>);

/// Adds the functions to `network`. One that is at fault gets a stand-in, so that the rest can
/// still be checked.
pub(super) fn describe(cp: &File, init: &File, map: &File, topo: &Topo, network: &mut Described) {
    let patterns = cp.root().map("patterns");
    let patterns: Vec<_> = patterns.iter().flat_map(Item::maps).collect();
    if patterns.is_empty() {
        cp.root().refuse("patterns", "there must be at least one");
    }
    let mut functions = Functions(IndexMap::new());
    for (name, pattern) in &patterns {
        functions.list(name, pattern);
    }
    for (name, pattern) in &patterns {
        functions.join(name, pattern);
    }
    if !functions.0.values().any(|function| function.class.eq_ignore_ascii_case("start")) {
        cp.root().warn("patterns", "no function is of the class `start`, so nothing is computed");
    }

    let is_node: std::collections::HashSet<_> =
        network.nodes.iter().map(|(name, _)| name.clone()).collect();
    let tables = |file, section, key| -> IndexMap<&str, Item> {
        let patterns = File::root(file).map(section);
        patterns
            .iter()
            .flat_map(Item::maps)
            .filter_map(|(name, pattern)| Some((name, pattern.map(key)?)))
            .collect()
    };
    let (cfgs, hosts) = (tables(init, "initlist", "cfg"), tables(map, "map", "funcmap"));
    for (name, function) in functions.0 {
        let seat = function.seat(hosts.get(function.pattern), topo);
        let cfgs = cfgs.get(function.pattern);
        let document = cfgs.and_then(|cfgs| cfgs.document(function.label));
        let (absent, owner) = (Value::empty_map(), cfgs.unwrap_or(&function.item));
        if document.is_none()
            && !function.class.eq_ignore_ascii_case("finish")
            && owner.raw(function.label).is_none()
        {
            function
                .item
                .refuse("label", format_args!("`{}` has no cfg in cpInit", name.escape_debug()));
        }
        let cfg = owner.child(function.label.to_owned(), document.as_ref().unwrap_or(&absent));
        if function.class.eq_ignore_ascii_case("bckgrndLd") {
            if let Some((host, _)) = seat {
                add_background(&cfg, host, network);
            }
            continue;
        }
        let is_sound =
            seat.is_some() && (document.is_some() || function.class.eq_ignore_ascii_case("finish"));
        let mut keys = function.keys(seat, is_sound.then_some(&cfg), topo);
        let groups = cfg.texts("groups").into_iter().filter(|group| !is_node.contains(*group));
        keys.extend([
            ("tags", Some(Value::list(groups.map(Value::from)))),
            ("config", document.clone()),
        ]);
        network.traced.extend(cfg::is_set(&cfg, "trace").then(|| name.as_str().into()));
        network.nodes.push((name, Value::sparse_map(keys)));
    }
}

impl<'a> Functions<'a> {
    fn list(&mut self, name: &'a str, pattern: &Item<'a>) {
        pattern.warn_of_misspellings(&["name", "cptype", "funcs", "edges", "extedges", "services"]);
        for item in pattern.list("funcs") {
            if item.require::<String>("label").and(item.require::<String>("class")).is_none() {
                continue;
            }
            let (label, class) = (item.text("label"), item.text("class"));
            if class == "cycleDst" {
                item.refuse_as_old("class", "it is `cycleDst`");
            }
            let (edges, serves) = Default::default();
            let function = Function {
                pattern: name,
                label,
                class,
                item: item.clone(),
                edges,
                serves,
                has_lost_an_edge: false,
            };
            if self.0.insert(format!("{name}/{label}"), function).is_some() {
                item.refuse("label", "an earlier function has it");
            }
        }
    }

    /// The name of the function that `item` names, by a pattern or else in `own`.
    fn find(&self, item: &Item, own: &str, pattern_key: &str, label_key: &str) -> Option<String> {
        let pattern =
            Some(item.text(pattern_key)).filter(|pattern| !pattern.is_empty()).unwrap_or(own);
        let name = format!("{pattern}/{}", item.require::<String>(label_key)?);
        if !self.0.contains_key(&name) {
            let hint = suggestion(&name, self.0.keys().map(String::as_str).take(10_000))
                .unwrap_or_default();
            item.refuse(
                label_key,
                format_args!("there is no function `{}`{hint}", name.escape_debug()),
            );
            return None;
        }
        Some(name)
    }

    fn join(&mut self, name: &'a str, pattern: &Item<'a>) {
        if pattern.raw("extedges").is_some_and(|edges| edges.iter().len() > 0) {
            return pattern.refuse_as_old("extedges", "it is a map");
        }
        for edge in pattern.list("edges").into_iter().chain(pattern.list("extedges")) {
            if edge.raw("methodcode").is_some() {
                return edge.refuse_as_old("methodcode", "an edge has it");
            }
            let (from, to) = (
                self.find(&edge, name, "srccp", "srclabel"),
                self.find(&edge, name, "dstcp", "dstlabel"),
            );
            let Some(source) =
                from.as_ref().filter(|_| from != to).and_then(|from| self.0.get_mut(from))
            else {
                continue;
            };
            source.has_lost_an_edge |= to.is_none();
            let earlier = to.clone().and_then(|to| source.edges.insert(edge.text("msgtype"), to));
            if earlier.is_some() && earlier != to {
                edge.refuse(
                    "msgtype",
                    format_args!(
                        "`{}` has an earlier edge of this type",
                        source.label.escape_debug()
                    ),
                );
            }
        }
        for (service, entry) in pattern.map("services").iter().flat_map(Item::maps) {
            if let Some(server) =
                self.find(&entry, name, "cp", "label").and_then(|server| self.0.get_mut(&server))
            {
                server.serves.entry(name).or_default().push(service.into());
            }
        }
    }
}

impl Function<'_> {
    /// Its host and its priority.
    fn seat<'t>(&self, mapping: Option<&Item>, topo: &'t Topo) -> Option<(&'t str, u32)> {
        let Some((mapping, entry)) =
            mapping.zip(mapping.and_then(|mapping| mapping.exact(self.label)?.as_text()))
        else {
            let (pattern, label) = (self.pattern.escape_debug(), self.label.escape_debug());
            self.item.refuse(
                "label",
                format_args!("`{pattern}/{label}` is on no host; the map file must place it"),
            );
            return None;
        };
        let split = entry
            .rsplit_once(',')
            .and_then(|(host, priority)| Some((host, priority.trim().parse::<f64>().ok()?)));
        let (host, priority) = split.unwrap_or((entry, 1.0));
        if !(0.0..=f64::from(u32::MAX)).contains(&priority) {
            mapping.refuse(
                self.label,
                format_args!("a priority is from 0 to {}, not {priority}", u32::MAX),
            );
        }
        let host = topo.devices.find(host.trim(), "endpoint", mapping, self.label)?;
        if host.class != Class::Endpoint {
            mapping.refuse(
                self.label,
                format_args!(
                    "`{}` is a {}, not an endpoint",
                    host.name.escape_debug(),
                    host.class.noun()
                ),
            );
            return None;
        }
        Some((host.name, (priority as u32).max(1)))
    }

    /// With no `cfg`, those of a stand-in that passes messages on.
    fn keys(&self, seat: Option<(&str, u32)>, cfg: Option<&Item>, topo: &Topo) -> Keys {
        let any_host = || {
            topo.devices
                .iter()
                .find(|device| device.class == Class::Endpoint)
                .map(|host| (host.name, 1))
        };
        let (host, priority) = seat.or_else(any_host).unwrap_or_default();
        let is = |class: &str| self.class.eq_ignore_ascii_case(class);
        let is_dead_end = self.edges.is_empty() && self.has_lost_an_edge;
        let (class, own) = match cfg {
            Some(cfg) if !is_dead_end => (self.class, cfg::read(self.class, cfg)),
            _ if is("srvRsp") => (self.class, vec![("operations", Some("noop".into()))]),
            _ if self.edges.is_empty() => ("finish", Keys::new()),
            _ => (if is("start") { "start" } else { "measure" }, Keys::new()),
        };
        let serves = self
            .serves
            .iter()
            .map(|(pattern, services)| (*pattern, Value::list(services.iter().cloned())));
        let common = [
            ("type", "function".into()),
            ("class", class.into()),
            ("pattern", self.pattern.into()),
            ("host", host.into()),
            ("priority", priority.into()),
            ("next", Value::map(self.edges.iter().map(|(kind, to)| (*kind, to.as_str().into())))),
            ("serves", Value::map(serves)),
        ];
        common.into_iter().map(|(key, value)| (key, Some(value))).chain(own).collect()
    }
}

/// The rate adds to the host's, whose tasks become at least as long as the function's.
fn add_background(cfg: &Item, host: &str, network: &mut Described) {
    match cfg.text("bckgrndfunc") {
        "genbckgrnd" => {}
        "empty" | "" => return,
        _ => return cfg.refuse("bckgrndfunc", "it must be `genbckgrnd` or `empty`"),
    }
    let Some((_, host)) = network.nodes.iter_mut().find(|(name, _)| name == host) else { return };
    let before = |key| host.get("background")?.get(key);
    let rate = before("rate")
        .and_then(|rate| PacketRate::from_value(rate).ok())
        .map_or(0.0, PacketRate::as_per_sec);
    let mean = before("mean").and_then(|mean| Time::from_value(mean).ok()).unwrap_or_default();
    let own_mean = cfg
        .get("bckgrndsrv")
        .filter(|Seconds(mean)| *mean > 0.0)
        .unwrap_or(DEFAULT_BACKGROUND_TASK);
    let rate = PacketRate::per_sec(rate + cfg.get::<f64>("bckgrndrate").unwrap_or(0.0));
    host.insert(
        "background",
        Value::map([
            ("rate", rate.into()),
            ("mean", mean.max(Time::from_secs_f64(own_mean.0)).into()),
        ]),
    );
}
