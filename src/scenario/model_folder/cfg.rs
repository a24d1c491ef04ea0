//! A function's cfg, from cpInit.yaml, as the keys of a scenario's function.

use super::exp::Flag;
use super::file::{Item, Seconds};
use crate::settings::{FromValue, Value};
use crate::units::Size;

pub(super) type Keys = Vec<(&'static str, Option<Value>)>;

pub(super) fn text(cfg: &Item, key: &str) -> Option<Value> {
    Some(cfg.text(key)).filter(|text| !text.is_empty()).map(Value::from)
}

/// A map of names, less those that are empty.
fn names(cfg: &Item, key: &str) -> Option<Value> {
    let map = cfg.map(key)?;
    let pairs = map.value().iter().filter_map(|(kind, name)| {
        let name =
            map.note(name.as_text().ok_or_else(|| name.unexpected("a name").within(kind)))?;
        (!name.is_empty()).then(|| (kind, name.into()))
    });
    Some(Value::map(pairs))
}

/// Any number but zero is true.
pub(super) fn is_set(cfg: &Item, key: &str) -> bool {
    let number = cfg.raw(key).and_then(|value| f64::from_value(value).ok());
    number.map_or_else(|| matches!(cfg.get(key), Some(Flag(true))), |number| number != 0.0)
}

pub(super) fn read(class: &str, cfg: &Item) -> Keys {
    let size = |key| cfg.get::<Size>(key).map(Value::from);
    let methods = ("methods", names(cfg, "msg2mc"));
    let (known, keys): (&[&str], Keys) = match class.to_ascii_lowercase().as_str() {
        "start" => (
            &["pcktlen", "msglen", "msgtype", "starttime"],
            vec![
                ("length", size("pcktlen")),
                ("size", size("msglen")),
                ("message", text(cfg, "msgtype")),
                // pces draws no first arrival.
                ("start", cfg.get::<Seconds>("starttime").map(Value::from).or(Some("0s".into()))),
                ("data", text(cfg, "data")),
                methods,
            ],
        ),
        "measure" => {
            let key = match cfg.text("msrop").to_ascii_lowercase().as_str() {
                "start" => Some("begin"),
                "end" => Some("end"),
                _ => None,
            };
            let name = key.map(|key| (key, cfg.require::<String>("msrname").map(Value::from)));
            if name.is_none() {
                cfg.warn("msrop", "it is neither `start` nor `end`, so this function does nothing");
            }
            (&["msrname", "msrop"], name.into_iter().chain([methods]).collect())
        }
        "processpckt" => (
            &["timingcode", "msg2msg", "accelname"],
            vec![
                ("operations", names(cfg, "timingcode")),
                ("branches", names(cfg, "msg2msg")),
                ("accelerator", text(cfg, "accelname")),
                methods,
            ],
        ),
        // Its msg2mc is ignored, and real files have nonsense there.
        "srvreq" => (
            &["srvcp", "srvlabel", "srvop", "rspop", "bypass"],
            vec![
                ("operation", text(cfg, "srvop")),
                ("server", text(cfg, "srvlabel")),
                ("server_pattern", text(cfg, "srvcp")),
                ("then", text(cfg, "rspop")),
                ("bypass", Some(is_set(cfg, "bypass").into())),
                (
                    "branches",
                    names(cfg, "op2msg")
                        .filter(|map| map.iter().len() > 0)
                        .or_else(|| names(cfg, "msg2msg")),
                ),
            ],
        ),
        "srvrsp" => {
            let prefixes = Value::list(cfg.texts("directprefix").into_iter().map(Value::from));
            (
                &["timingcode", "directprefix"],
                vec![
                    ("operations", names(cfg, "timingcode")),
                    ("prefixes", Some(prefixes)),
                    methods,
                ],
            )
        }
        "transfer" if is_set(cfg, "carried") => (&[], vec![methods]),
        "transfer" => {
            let to = cfg.require::<String>("xlabel").map(|label| match cfg.text("xcp") {
                "" => label.into(),
                pattern => format!("{pattern}/{label}").into(),
            });
            (
                &["carried", "xcp", "xlabel", "xmsgtype"],
                vec![("to", to), ("message", text(cfg, "xmsgtype")), methods],
            )
        }
        _ => (&[], vec![methods]),
    };
    cfg.warn_of_misspellings(&[known, &["trace", "groups", "data", "msg2mc", "msg2msg"]].concat());
    keys
}
