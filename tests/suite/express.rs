//! The express path gives the results of the general path, which a hook on every event makes a run take.

use std::fmt::Write;

use serde_json::Value as Json;
use wirepace::*;

use crate::random_network::{fabric, mesh, tree};
use crate::support::Log;

/// Random scenarios of round figures, so that many events share an instant.
struct Draft {
    rng: Rng,
    nodes: String,
    rest: String,
    /// Those that commands and monitors may be for, each with the words that it takes.
    parts: Vec<(String, Part)>,
    ends: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Part {
    Restrict,
    Channel,
    Interface,
    Switch,
}

const LENGTH: u64 = 30_000;

impl Draft {
    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.rng.below(choices.len() as u64) as usize]
    }

    fn rate(&mut self) -> &'static str {
        self.pick(&["8Mbit/s", "80Mbit/s", "80Mbit/s", "77Mbit/s", "160Mbit/s", "900Gbit/s"])
    }

    fn delay(&mut self) -> &'static str {
        self.pick(&["0s", "100us", "100us", "200us", "1ms", "33us"])
    }

    fn queue(&mut self) -> &'static str {
        self.pick(&[
            "{packets: 0}",
            "{packets: 3}",
            "{packets: 30}",
            "{bytes: 9kB}",
            "{packets: 300}",
        ])
    }

    fn loss(&mut self) -> &'static str {
        self.pick(&["0%", "0%", "1%", "20%"])
    }

    fn time(&mut self) -> Time {
        us(self.rng.below(LENGTH / 100) * 100)
    }

    fn traffic(&mut self, from: &str, to: &str) {
        let interval = self.pick(&["100us", "200us", "50us", "{exponential: 150us}"]);
        let size =
            self.pick(&["1000B", "1000B", "500B", "{uniform: {min: 0B, max: 1500B}}", "4000B"]);
        _ = writeln!(
            self.rest,
            "  - {{from: {from}, to: {to}, interval: {interval}, size: {size}, count: 200}}"
        );
    }

    /// Restricts and channels that merge on their way to one sink.
    fn chains(&mut self) {
        let (count, mut chains) = (1 + self.rng.below(6), String::from("chains:\n"));
        _ = writeln!(self.nodes, "  r{count}: {{type: endpoint}}");
        self.ends.push(format!("r{count}"));
        for hop in 0..count {
            let (rate, delay, loss) = (self.rate(), self.delay(), self.loss());
            let queue = if self.rng.chance(0.2) { "none" } else { self.queue() };
            let jitter =
                self.pick(&["", "", "", ", jitter: 50us", ", jitter: 90us, in_link: true"]);
            let queue = if self.rng.chance(0.2) { "40, discipline: pie" } else { queue };
            _ = writeln!(self.nodes, "  r{hop}: {{type: restrict, rate: {rate}, queue: {queue}}}");
            _ = writeln!(
                self.nodes,
                "  c{hop}: {{type: channel, delay: {delay}, loss: {loss}{jitter}}}"
            );
            _ = writeln!(self.nodes, "  e{hop}: {{type: endpoint}}");
            let next = hop + 1 + self.rng.below(count - hop);
            let kind = if next < count { self.pick(&["r", "r", "r", "c"]) } else { "r" };
            _ = writeln!(chains, "  - [e{hop}, r{hop}, c{hop}, {kind}{next}]");
            self.parts
                .extend([(format!("r{hop}"), Part::Restrict), (format!("c{hop}"), Part::Channel)]);
            self.ends.push(format!("e{hop}"));
        }
        self.rest += &(chains + "traffic:\n");
        for hop in 0..count {
            self.traffic(&format!("e{hop}"), &format!("r{count}"));
        }
    }

    /// Hosts around a ring of switches and routers, with datagrams, TCP and a fluid flow.
    fn devices(&mut self) {
        let (hosts, switches) = (2 + self.rng.below(4), 1 + self.rng.below(4));
        let mut pairs = Vec::new();
        for switch in 0..switches {
            let kind = self.pick(&["switch", "switch", "router", "switch, delay: 100us"]);
            _ = writeln!(self.nodes, "  s{switch}: {{type: {kind}}}");
            self.parts.push((format!("s{switch}"), Part::Switch));
            if switch > 0 || switches > 2 {
                pairs.push([
                    format!("s{switch}"),
                    format!("s{}", (switch + switches - 1) % switches),
                ]);
            }
        }
        for host in 0..hosts {
            _ = writeln!(self.nodes, "  h{host}: {{type: host}}");
            pairs.push([format!("h{host}"), format!("s{}", self.rng.below(switches))]);
            self.ends.push(format!("h{host}"));
        }
        if self.rng.chance(0.2) {
            let (start, stop) = (self.time(), self.time());
            let stop = start + stop + us(100);
            _ = writeln!(
                self.nodes,
                "  f: {{type: flow, from: h0, to: h1, rate: 4Mbit/s, start: {start}, stop: {stop}}}"
            );
        }
        self.rest += "links:\n";
        for [one, other] in pairs {
            let (rate, delay, queue, loss) = (self.rate(), self.delay(), self.queue(), self.loss());
            let more = self.pick(&[
                "",
                "",
                "",
                "",
                ", jitter: 60us",
                ", discipline: codel",
                ", mtu: 900B",
            ]);
            let queue = if more.contains("codel") { "100" } else { queue };
            let words = format!("rate: {rate}, delay: {delay}, queue: {queue}, loss: {loss}{more}");
            _ = writeln!(self.rest, "  - {{between: [{one}, {other}], {words}}}");
            self.parts.extend(
                [format!("{one}-{other}"), format!("{other}-{one}")]
                    .map(|name| (name, Part::Interface)),
            );
        }
        let mut connections = String::from("connections:\n");
        self.rest += "traffic:\n";
        for host in 0..hosts {
            let to = format!("h{}", (host + 1 + self.rng.below(hosts - 1)) % hosts);
            if host == 0 || self.rng.chance(0.4) {
                self.traffic(&format!("h{host}"), &to);
            }
            let (congestion, count) = (self.pick(&["reno", "cubic", "bbr"]), 1 + self.rng.below(3));
            let keys = format!("congestion: {congestion}, count: {count}, send: 150kB");
            _ = writeln!(connections, "  - {{name: t{host}, from: h{host}, to: {to}, {keys}}}");
        }
        self.rest += &connections;
    }

    fn part(&mut self) -> (String, Part) {
        self.parts[self.rng.below(self.parts.len() as u64) as usize].clone()
    }

    fn command(&mut self) -> Command {
        let (name, part) = self.part();
        let (first, count) = (self.rng.below(self.ends.len() as u64), self.ends.len() as u64);
        let [one, other] = [first, (first + 1 + self.rng.below(count - 1)) % count]
            .map(|end| [self.ends[end as usize].clone()]);
        let (has_queue, has_wire) = (part != Part::Channel, part != Part::Restrict);
        match self.rng.below(14) {
            0 => Command::down(name),
            1 | 2 => Command::up(name),
            3 => [Command::partition, Command::hold][self.rng.below(2) as usize](one, other),
            4 => [Command::repair, Command::release][self.rng.below(2) as usize](one, other),
            _ if part == Part::Switch => Command::set(name, "delay", self.pick(&["none", "50us"])),
            5 => Command::flush(name),
            6 | 7 if has_queue => Command::set(name, "rate", self.rate()),
            8 if has_queue => Command::set(name, "queue", self.pick(&["2", "20", "5kB"])),
            9 if has_queue => {
                Command::set(name, "discipline", self.pick(&["tail_drop", "fq_codel"]))
            }
            10 if has_wire => Command::set(name, "loss", self.loss()),
            11 if has_wire => Command::set(name, "jitter", self.pick(&["0s", "30us"])),
            _ if has_wire => Command::set(name, "delay", self.delay()),
            _ => Command::set(name, "rate", self.rate()),
        }
    }
}

fn random(seed: u64) -> (Builder, Draft) {
    let (nodes, rest) = (format!("seed: {seed}\nnodes:\n"), String::new());
    let mut draft = Draft { rng: Rng::new(seed), nodes, rest, parts: Vec::new(), ends: Vec::new() };
    if seed.is_multiple_of(2) {
        draft.chains()
    } else {
        draft.devices()
    }
    let text = draft.nodes.clone() + &draft.rest;
    let built = Scenario::parse(&text).and_then(|scenario| scenario.builder());
    let mut net = built.unwrap_or_else(|error| panic!("{error}\n{text}"));
    if let (name, Part::Restrict | Part::Interface) = draft.part()
        && draft.rng.chance(0.3)
    {
        let monitor = Monitor::new(name, Watch::QueuePackets);
        net.constraint("short", monitor, |reading| reading.value() < 2.0);
        net.rule("act", Rule::when(["short"]).repeat().cooldown(ms(4)).then(draft.command()));
    }
    (net, draft)
}

/// A report without its costs.
fn results(report: &Report) -> Json {
    let mut json = serde_json::to_value(report).unwrap();
    for cost in ["events", "run"] {
        json.as_object_mut().unwrap().remove(cost).unwrap();
    }
    json
}

fn first_difference(one: &Json, other: &Json) -> String {
    let inner = match (one, other) {
        (Json::Object(own), _) => own
            .iter()
            .find(|&(key, value)| *value != other[key])
            .map(|(key, value)| (key.clone(), value, &other[key])),
        (Json::Array(own), _) => own
            .iter()
            .enumerate()
            .find(|&(at, value)| *value != other[at])
            .map(|(at, value)| (at.to_string(), value, &other[at])),
        _ => None,
    };
    match inner {
        Some((key, one, other)) => format!("{key}/{}", first_difference(one, other)),
        None => format!(" {one} and {other}"),
    }
}

/// Runs both ways. Returns the events of each.
fn compare(seed: u64, run: impl Fn(bool) -> (Vec<Json>, u64)) -> [u64; 2] {
    let [(express, few), (general, many)] = [false, true].map(run);
    let [express, general] = [express, general].map(Json::Array);
    assert!(express == general, "seed {seed}: {}", first_difference(&express, &general));
    [few, many]
}

fn build(net: Builder, is_general: bool) -> Network {
    let mut network = net.build().unwrap();
    if is_general {
        network.before_event(|_| {});
    }
    network
}

#[test]
fn random_networks_under_commands_and_monitors_give_the_same_reports() {
    let seeds = std::env::var("WIREPACE_TEST_SEEDS").map_or(400, |seeds| seeds.parse().unwrap());
    let mut events = [0, 0];
    for seed in 0..seeds {
        let [few, many] = compare(seed, |is_general| {
            let ((mut net, mut draft), seen) = (random(seed), Log::new());
            let write = seen.writer();
            net.on_any_deliver(move |it| {
                write(format!("{} {} {}", it.time, it.node, it.packet.id()).into())
            });
            let mut network = build(net, is_general);
            // Commands and reports come first in their instants, in the middle of them, and between runs.
            for _ in 0..draft.rng.below(12) {
                let (time, command, write) = (draft.time(), draft.command(), seen.writer());
                let notice = us(100 * draft.rng.below(4));
                let is_command = draft.rng.chance(0.6);
                network.at(time, move |network| {
                    network.after(notice, move |network| {
                        write(results(&network.report()));
                        _ = is_command.then(|| network.apply(command));
                    });
                });
            }
            for part in 1..=4 {
                let until =
                    us(LENGTH / 4 * part) + ns(draft.rng.below(2) * draft.rng.below(99_999));
                seen.push(results(&network.run(Clock::fast(), until).unwrap()));
                _ = draft.rng.chance(0.3).then(|| network.apply(draft.command()));
            }
            seen.push(results(&network.run(Clock::fast(), secs(1)).unwrap()));
            (seen.take(), network.events())
        });
        events = [events[0] + few, events[1] + many];
    }
    assert!(events[0] < events[1] * 9 / 10, "{events:?}: the express path was hardly taken");
}

#[test]
fn every_sort_of_node_gives_the_same_report_and_page() {
    for seed in 0..150 {
        compare(seed, |is_general| {
            let net = [|seed| tree(seed, false), mesh, fabric][seed as usize % 3](seed);
            let mut network = build(net, is_general);
            let html = (seed < 15).then(|| HtmlReport::attach(&mut network));
            let report = network.run(Clock::fast(), None).unwrap();
            let charts = html.map(|html| {
                let page = html.render("", &report);
                let data = page.split(r#"id="data">"#).nth(1).unwrap().split("</script>").next();
                let data: Json = serde_json::from_str(data.unwrap()).unwrap();
                Json::from([data["overview"]["whole"].clone(), data["details"].clone()])
            });
            (vec![results(&report), charts.into()], report.events())
        });
    }
}

#[test]
fn a_hop_is_one_event_even_on_a_full_link() {
    let events = |links: &str| {
        let text = format!("{links}\ntraffic: [{{from: h0, to: h1, interval: 0s, count: 100}}]");
        let report =
            Scenario::parse(&text).unwrap().build().unwrap().run(Clock::fast(), None).unwrap();
        assert_eq!(report.delivered() + report.dropped(), 100);
        report.events()
    };
    // Each packet also has an event at its source.
    for words in ["delay: 1ms", "delay: 1ms, jitter: 1ms", "down_rate: 1Mbit/s"] {
        assert_eq!(events(&format!("layouts: [{{star: 2, links: {{{words}}}}}]")), 300, "{words}");
    }
    let chain =
        "nodes: {h0: {type: endpoint}, h1: {type: endpoint}, q: {type: restrict, rate: 1Mbit/s},
  w: {type: channel, delay: 1ms, loss: 10%}}\nchains: [[h0, q, w, h1]]";
    assert_eq!(events(chain), 200);
}
