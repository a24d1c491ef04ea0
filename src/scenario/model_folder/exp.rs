//! exp.yaml: rules that set the parameters of the objects that match them.

use std::cell::Cell;
use std::collections::{BTreeSet, HashMap};

use super::file::{File, Item};
use super::topo::{Class, Object};
use crate::settings::{FromValue, Value, ValueError, suggestion};

/// What a `paramObj` takes.
struct Subject {
    name: &'static str,
    class: Class,
    /// Besides `name` and `group`.
    attributes: &'static [&'static str],
    /// Besides `trace`.
    parameters: &'static [&'static str],
}

const SUBJECTS: [Subject; 6] = [
    Subject {
        name: "Interface",
        class: Class::Interface,
        attributes: &["media", "devtype", "devname", "faces", "network"],
        parameters: &["bandwidth", "latency", "delay", "mtu"],
    },
    Subject {
        name: "Network",
        class: Class::Network,
        attributes: &["media", "scale"],
        parameters: &["bandwidth", "latency"],
    },
    Subject {
        name: "Switch",
        class: Class::Switch,
        attributes: &["model"],
        parameters: &["model"],
    },
    Subject {
        name: "Router",
        class: Class::Router,
        attributes: &["model"],
        parameters: &["model"],
    },
    Subject {
        name: "Endpoint",
        class: Class::Endpoint,
        attributes: &["model"],
        parameters: &["model", "interruptdelay", "bckgrndrate", "bckgrndsrv", "cores"],
    },
    Subject {
        name: "Flow",
        class: Class::Flow,
        attributes: &["srcdev", "dstdev"],
        parameters: &["reqrate", "mode"],
    },
];
/// Parameters that mrnes takes, and that do nothing there or here.
const IDLE: [&str; 4] = ["buffer", "drop", "rsrvd", "capacity"];

struct Rule<'a> {
    item: Item<'a>,
    class: Class,
    /// Without the wildcard.
    attributes: Vec<(String, &'a str)>,
    names: BTreeSet<String>,
    has_matched: Cell<bool>,
}

#[derive(Default)]
pub(super) struct Rules<'a> {
    all: Vec<Rule<'a>>,
    /// By class, parameter, and the name that they ask for, if they do.
    index: HashMap<(Class, String, Option<String>), Vec<usize>>,
}

pub(super) fn read(file: &File) -> Rules<'_> {
    let mut rules = Rules::default();
    file.root().warn_of_misspellings(&["expname", "parameters"]);
    for item in file.root().list("parameters") {
        item.warn_of_misspellings(&["paramObj", "attributes", "param", "value"]);
        let Some(subject) = subject_of(&item) else { continue };
        let Some(parameter) = parameter_of(&item, subject) else { continue };
        let attributes = item.list("attributes");
        let attributes =
            attributes.iter().filter_map(|attribute| read_attribute(attribute, subject));
        let attributes: Vec<_> = attributes.collect();
        let name =
            attributes.iter().find(|(key, _)| key == "name").map(|&(_, name)| name.to_owned());
        rules.index.entry((subject.class, parameter, name)).or_default().push(rules.all.len());
        let names = attributes.iter().map(|(key, _)| key.clone()).collect();
        rules.all.push(Rule {
            item,
            class: subject.class,
            attributes,
            names,
            has_matched: Cell::new(false),
        });
    }
    rules
}

fn subject_of(rule: &Item) -> Option<&'static Subject> {
    let name: Value = rule.require("paramObj")?;
    if name.as_text() == Some("Endpt") {
        rule.refuse_as_old("paramObj", "it is `Endpt` and not `Endpoint`");
        return None;
    }
    let options: Vec<_> = SUBJECTS.iter().map(|subject| (subject.name, subject)).collect();
    rule.note(name.keyword(&options).map_err(|problem| problem.within("paramObj")))
}

/// Its parameter in lower case, if that has any effect.
fn parameter_of(rule: &Item, subject: &Subject) -> Option<String> {
    let parameter = rule.require::<String>("param")?.to_lowercase();
    if parameter == "trace" || subject.parameters.contains(&parameter.as_str()) {
        return rule.require::<Value>("value").map(|_| parameter);
    }
    if !IDLE.contains(&parameter.as_str()) {
        let hint = suggestion(&parameter, subject.parameters.iter().copied()).unwrap_or_default();
        rule.warn(
            "param",
            format_args!("no {} has this parameter, so it is ignored{hint}", subject.class.noun()),
        );
    } else if parameter == "drop"
        && rule.raw("value").is_some_and(|on| Flag::from_value(on).is_ok_and(|on| on.0))
    {
        rule.warn(
            "param",
            "it has no effect, as in mrnes; for buffers that drop, set `profile` to `physical`",
        );
    }
    None
}

fn read_attribute<'a>(attribute: &Item<'a>, subject: &Subject) -> Option<(String, &'a str)> {
    attribute.warn_of_misspellings(&["attrbname", "attrbvalue"]);
    let name = attribute.require::<String>("attrbname").filter(|name| name != "*")?.to_lowercase();
    let known = || ["name", "group"].into_iter().chain(subject.attributes.iter().copied());
    if !known().any(|known| known == name) {
        let (noun, hint) = (subject.class.noun(), suggestion(&name, known()).unwrap_or_default());
        attribute.warn("attrbname", format_args!("no {noun} has this attribute{hint}"));
    }
    Some((if name == "network" { "faces".to_owned() } else { name }, attribute.text("attrbvalue")))
}

impl Rule<'_> {
    fn matches(&self, object: &Object) -> bool {
        let text = |key| object.item.raw(key).and_then(Value::as_text).unwrap_or_default();
        self.attributes.iter().all(|(name, wanted)| match (name.as_str(), object.owner) {
            ("name", _) => object.name == *wanted,
            ("group", _) => object.groups.contains(wanted),
            ("media", _) => text("mediatype").eq_ignore_ascii_case(wanted),
            ("scale", _) => text("netscale").eq_ignore_ascii_case(wanted),
            ("devname", Some((_, device))) => device == *wanted,
            ("devtype", Some((Class::Endpoint, _))) if wanted.eq_ignore_ascii_case("endpt") => true,
            ("devtype", Some((class, _))) => class.noun().eq_ignore_ascii_case(wanted),
            ("model" | "faces" | "srcdev" | "dstdev", _) => text(name) == *wanted,
            _ => false,
        })
    }
}

impl<'a> Rules<'a> {
    /// The rule that sets `parameter` of `object`, whose key `value` has the setting.
    ///
    /// One that asks for a name beats any other. One that asks for further attributes beats one
    /// that asks for only some of them. Otherwise the later wins.
    pub fn winner(&self, object: &Object, parameter: &str) -> Option<&Item<'a>> {
        let matching = |name: Option<&str>| {
            let rules =
                self.index.get(&(object.class, parameter.to_owned(), name.map(str::to_owned)));
            let rules = rules.into_iter().flatten().map(|&number| &self.all[number]);
            let rules = rules.filter(|rule| rule.matches(object));
            rules.inspect(|rule| rule.has_matched.set(true)).collect::<Vec<_>>()
        };
        let (named, general) = (matching(Some(object.name)), matching(None));
        let rivals = if named.is_empty() { general } else { named };
        let is_beaten = |rule: &Rule| {
            rivals.iter().any(|other| {
                other.names.len() > rule.names.len() && rule.names.is_subset(&other.names)
            })
        };
        rivals.iter().rfind(|rule| !is_beaten(rule)).map(|rule| &rule.item)
    }

    pub fn get<T: FromValue>(&self, object: &Object, parameter: &str) -> Option<T> {
        self.winner(object, parameter)?.get("value")
    }

    pub fn warn_of_unused(&self) {
        for rule in
            self.all.iter().filter(|rule| !rule.has_matched.get() && !rule.attributes.is_empty())
        {
            rule.item.warn("attributes", format_args!("the rule matches no {}", rule.class.noun()));
        }
    }
}

/// 0 or 1, or true or false.
pub(super) struct Flag(pub bool);

impl FromValue for Flag {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let number = f64::from_value(value).map(|number| number != 0.0);
        number.or_else(|_| bool::from_value(value)).map(Self)
    }
}
