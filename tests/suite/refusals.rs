//! A refused command changes nothing, whatever its nodes and its keys.

use std::collections::BTreeSet;

use wirepace::Rng;
use wirepace::prelude::*;

/// Each type of node that needs no socket, twice under a tag, with settings that differ so that a command can suit one
/// and not the other.
const SCENARIO: &str = "
nodes:
  e1: {type: endpoint, tags: [ends, mixed]}
  e2: {type: endpoint, tags: ends}
  c1: {type: channel, delay: 3ms, tags: [channels, mixed]}
  c2: {type: channel, netem: delay 1ms, tags: channels}
  q1: {type: restrict, rate: 1Mbit/s, queue: {packets: 20, discipline: codel}, tags: [queues, mixed]}
  q2: {type: restrict, pps: 500, tags: queues}
  fork: {type: scatter, tags: junctions}
  copy: {type: broadcast, tags: junctions}
  join: {type: gather, tags: junctions}
  h1: {type: host, cores: 2, tags: [machines, mixed]}
  h2: {type: host, tags: machines}
  h3: {type: host, tags: machines}
  s1: {type: switch, tags: forwarders}
  r1: {type: router, tags: [routers, forwarders]}
  r2: {type: router, tags: [routers, forwarders]}
  air: {type: subnet, bandwidth: 5Mbit/s, tags: mixed}
  f1: {type: flow, from: h1, to: h2, rate: 100kbit/s, tags: [flows, mixed]}
  f2: {type: flow, from: h2, to: h1, rate: 100kbit/s, mode: packets, tags: flows}
  begin: {type: function, class: start, host: h1, next: end, arrivals: poisson, rate: 50, tags: functions}
  end: {type: function, class: finish, host: h2, tags: functions}
links:
  - {between: [h1, s1, r1, r2, h2], name: wan, rate: 2Mbit/s, delay: 2ms, up_discipline: pie}
  - {wireless: [h3], access_point: r2, subnet: air, name: wifi}
chains: [[e1, q1, fork, c1, join, e2], [fork, q2, copy, c2, join]]
traffic: [{from: e1, interval: 5ms}, {from: h1, to: h3, interval: {exponential: 5ms}}]
";

const TAGS: &str = "ends channels queues junctions machines forwarders routers flows functions mixed wan wifi duplex";

/// Each suits some nodes, or none.
const SETTINGS: &str = "up: false|up: true|up: on|up: yes|up: maybe|delay: 7ms|delay: soon|latency: 4ms|up_delay: 9ms|down_loss: 5%|down_loss: 7\
|loss: 1%|jitter: 1ms|netem: loss 1%|netem: lots|only: from h1|only: from nobody|rate: 3Mbit/s|rate: 0bit/s|rate: {times: 2}\
|rate: 30|bandwidth: 4Mbit/s|up_rate: 1Mbit/s|pps: 100|burst: 3kB|trace: [1, 2]|queue: 5|queue.packets: 9|queue.target: 2ms\
|buffer: 8kB|discipline: red|ecn: true|flush: true|clear: true|preset: dsl|preset: 9g|mtu: 600|mtu: 0|cost: 3|by: random\
|echo: true|interval: 2ms|interval: 0s|size: 200|to: h2|to: nobody|signal: go|actor: crash|cores: 3|cores: 0|model: unknown\
|interrupt_delay: 1us|nat: {outside: s1}|nat: {outside: h2}|mappings: forget|mode: elastic|frame: 0|arrivals: fixed|count: 3|next: nobody";

fn network() -> Network {
    let mut net = Scenario::parse(SCENARIO).unwrap().builder().unwrap();
    let duplex = net.duplex("duplex", Link::new().rate(Rate::mbit(1)).delay(ms(2)));
    let source = Endpoint::new().traffic(Traffic::every(ms(5)));
    net.chain()
        .named("client", source)
        .node(duplex.up())
        .node(Endpoint::echo())
        .node(duplex.down())
        .node("client");
    net.build().unwrap()
}

#[test]
fn a_refused_command_leaves_every_setting_and_every_result_as_it_was() {
    let settings = Vec::from_iter(SETTINGS.split('|'));
    let (mut kinds_applied, mut refused_with_a_sound_key) = (BTreeSet::new(), 0);
    for seed in 0..16 {
        // The twin gets only the commands that are applied.
        let (mut network, mut twin, mut rng) = (network(), network(), Rng::new(seed));
        let outline = network.outline();
        let (names, kinds): (Vec<_>, Vec<_>) =
            outline.nodes().map(|(name, kind, _)| (name, kind)).unzip();
        let targets = Vec::from_iter(names.iter().copied().chain(TAGS.split(' ')));
        let show = |network: &Network| {
            Vec::from_iter(names.iter().map(|&name| network.settings(name).unwrap().to_string()))
        };
        let mut sound = BTreeSet::new();
        for step in 0..700 {
            if step % 20 == 0 {
                for own in [&mut network, &mut twin] {
                    own.run(Clock::fast(), ms(step)).unwrap();
                }
            }
            let target = rng.below(targets.len() as u64) as usize;
            let keys = Vec::from_iter(
                (0..1 + rng.below(3)).map(|_| settings[rng.below(settings.len() as u64) as usize]),
            );
            let Ok(given) = format!("{{{}}}", keys.join(", ")).parse::<Value>() else { continue };
            let (command, before) = (Command::new(targets[target], given), show(&network));
            if network.apply(command.clone()).is_ok() {
                twin.apply(command).unwrap();
                sound.extend(keys.iter().map(|&key| (target, key)));
                kinds_applied.extend(kinds.get(target).map(|kind| kind.to_string()));
            } else {
                assert_eq!(show(&network), before, "seed {seed}: {command:?}");
                refused_with_a_sound_key += usize::from(
                    keys.iter()
                        .any(|&key| key.starts_with("up: f") || sound.contains(&(target, key))),
                );
            }
        }
        let [ours, theirs] =
            [network, twin].map(|mut own| own.run(Clock::fast(), secs(1)).unwrap());
        assert_eq!(
            (ours.digest(), ours.dropped()),
            (theirs.digest(), theirs.dropped()),
            "seed {seed}"
        );
    }
    assert_eq!(kinds_applied.len(), 13, "{kinds_applied:?}");
    assert!(refused_with_a_sound_key > 100, "{refused_with_a_sound_key}");
}

#[test]
fn a_command_that_suits_only_the_first_node_of_a_tag_changes_neither() {
    let mut network = network();
    let before = network.settings("r1").unwrap().to_string();
    let command =
        |target| Command::new(target, "{delay: 7ms, nat: {outside: s1}}".parse().unwrap());
    assert!(network.apply(command("routers")).unwrap_err().to_string().starts_with("`r2`: nat"));
    assert_eq!(network.settings("r1").unwrap().to_string(), before);
    network.apply(command("r1")).unwrap();
}
