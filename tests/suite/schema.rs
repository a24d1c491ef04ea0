//! The JSON Schema agrees with the loader.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use wirepace::Scenario;

use crate::scenario::error_of;

fn schema() -> Value {
    serde_json::from_str(&Scenario::schema()).unwrap()
}

fn sample() -> Value {
    let reorder = json!({"early": "1ms", "probability": "1%"});
    json!({
        "version": 1,
        "nodes": {
            "endpoint": {"type": "endpoint", "echo": true},
            "channel": {"type": "channel", "delay": ["1ms", {"normal": {"mean": "2 ms", "sd": "5µs"}}], "loss": 0.1, "reorder": reorder},
            "restrict": {"type": "restrict", "rate": "1.5Mbit/s", "queue": {"bytes": "64kB"}},
            "scatter": {"type": "scatter", "by": "random", "up": false},
            "udp": {"type": "udp", "listen": 9000},
            "host": {"type": "host", "cores": 2, "background": {"rate": 5, "mean": "1ms"}, "tags": ["t"]},
            "switch": {"type": "switch", "model": "m"},
            "router": {"type": "router", "delay": "1us"},
            "interface": {"type": "interface", "mtu": 9000, "buffer": {"packets": 5}},
            "subnet": {"type": "subnet"},
            "tcp": {"type": "tcp", "connect": 80},
            "tun": {"type": "tun", "address": ["10.9.0.1/24"], "netns": "n"},
            "begin": {"type": "function", "class": "start", "host": "h0", "next": "end", "arrivals": "poisson", "rate": 5},
            "end": {"type": "function", "class": "finish", "host": "h1"},
            "flow": {"type": "flow", "from": "host", "to": "h0", "rate": "1Mbit/s"},
        },
        "timings": [{"model": "m", "operation": "switch", "times": {"100B": "1us"}}],
        "layouts": [{"star": 2, "links": {"latency": "1us"}, "hosts": {"echo": true}}],
        "links": [{"between": ["host", "switch", "hub"], "bandwidth": "1Gbit/s", "up_loss": "1%", "queue": 20}],
        "groups": {"link": {"entry": "channel", "exit": "channel"}},
        "chains": [["endpoint", "link", "restrict", "scatter", "udp", "endpoint"], ["host", "interface", "router"], ["tcp", "tun", "tcp"]],
        "traffic": [{"from": "endpoint", "interval": {"exponential": "1ms"}, "size": 100}],
        "timeline": [{"at": "1s", "node": "channel", "set": {"loss": "5%"}}],
        "steering": {
            "monitors": {"m": {"node": "restrict", "watch": "queue_packets", "every": "1s"}},
            "constraints": {"c": {"monitor": "m", "holds": "value < 5"}},
            "rules": [{"when": ["c"], "do": [{"set": {"rate": {"times": 2}}}, "stop"], "once": true}],
        },
        "event_queue": {"bucket_count": 8},
    })
}

#[test]
fn the_schema_and_the_loader_accept_and_refuse_alike() {
    let validator = jsonschema::validator_for(&schema()).unwrap();
    validator.validate(&sample()).unwrap();
    Scenario::parse(&sample().to_string()).unwrap().check().unwrap();

    let damage = [
        ("/nodes/channel/loss", json!(2)),
        ("/nodes/channel/delay", json!("20")),
        ("/nodes/restrict/rate", json!(10)),
        ("/nodes/scatter/by", json!("luck")),
        ("/nodes/udp/type", json!("sctp")),
        ("/traffic/0", json!({"from": "endpoint"})),
        ("/steering/monitors/m/watch", json!("mood")),
        ("/version", json!(2)),
        ("/links/0/up_loss", json!(2)),
        ("/layouts/0/links", json!({"down_rat": "1Mbit/s"})),
    ];
    for (pointer, value) in damage {
        let mut scenario = sample();
        *scenario.pointer_mut(pointer).unwrap() = value;
        assert!(!validator.is_valid(&scenario), "{pointer}");
        error_of(&scenario.to_string());
    }
}

#[test]
fn the_schema_has_exactly_the_loaders_keys() {
    let maps = [
        ("", ""),
        ("/nodes/endpoint", "/$defs/endpoint"),
        ("/nodes/channel", "/$defs/channel"),
        ("/nodes/channel/reorder", "/$defs/reorder"),
        ("/nodes/restrict", "/$defs/restrict"),
        ("/nodes/scatter", "/$defs/scatter"),
        ("/nodes/udp", "/$defs/udp"),
        ("/nodes/tcp", "/$defs/tcp"),
        ("/nodes/tun", "/$defs/tun"),
        ("/nodes/restrict/queue", "/$defs/limits/anyOf/0"),
        ("/nodes/host", "/$defs/host"),
        ("/nodes/switch", "/$defs/switch"),
        ("/nodes/router", "/$defs/router"),
        ("/nodes/interface", "/$defs/interface"),
        ("/nodes/subnet", "/$defs/subnet"),
        ("/nodes/flow", "/$defs/flow"),
        ("/timings/0", "/properties/timings/items"),
        ("/layouts/0", "/properties/layouts/items"),
        ("/layouts/0/links", "/$defs/line"),
        ("/links/0", "/properties/links/items"),
        ("/groups/link", "/properties/groups/additionalProperties"),
        ("/traffic/0", "/$defs/source"),
        ("/timeline/0", "/properties/timeline/items"),
        ("/steering", "/$defs/steering"),
        ("/steering/monitors/m", "/$defs/monitor"),
        ("/steering/constraints/c", "/$defs/constraint"),
        ("/steering/rules/0", "/$defs/rule"),
        ("/steering/rules/0/do/0", "/$defs/action/anyOf/1"),
        ("/event_queue", "/properties/event_queue"),
    ];
    // A list of keys in an error leaves out those that are read before the others.
    let handled_first =
        "type up tags $schema cable faces reaches between carry wireless access_point subnet";
    let is_listed = |key: &&str| {
        !handled_first.split(' ').chain(["name"]).any(|own| own == *key)
            && !key.starts_with("up_")
            && !key.starts_with("down_")
    };
    let schema = schema();
    for (in_scenario, in_schema) in maps {
        let mut scenario = sample();
        scenario.pointer_mut(in_scenario).unwrap()["qqqqqq"] = json!(1);
        let error = error_of(&scenario.to_string());
        let listed =
            error.problems().iter().find_map(|problem| problem.cause().split_once("one of: "));
        let loader: BTreeSet<_> = listed.unwrap().1.split(", ").filter(is_listed).collect();

        let properties = schema.pointer(in_schema).unwrap()["properties"].as_object().unwrap();
        let keys = properties.keys().map(String::as_str).filter(is_listed);
        assert_eq!(keys.collect::<BTreeSet<_>>(), loader);
    }
}
