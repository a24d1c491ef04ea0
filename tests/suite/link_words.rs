//! One set of words describes a link wherever one appears, and routes and fluid flows see what it describes.

use wirepace::LinkTrace;
use wirepace::prelude::*;

use crate::scenario::{error_of, report_of};
use crate::support::{assert_mentions, assert_near, assert_share, run};

const PAIR: &str = "nodes: {a: {type: host}, b: {type: host}}";

fn latency(report: &Report, node: &str) -> Time {
    report[node].latency().unwrap().mean()
}

fn lost(report: &Report, node: &str) -> usize {
    report[node].dropped(DropReason::LOSS) as usize
}

/// `a` and `b` send each other 2,000 packets of 1,250 bytes, in 20 s.
fn exchange(link: &str, more: &str) -> Report {
    let each = "interval: 10ms, count: 2000, size: 1250B";
    report_of(&format!(
        "{PAIR}\nlinks: [{{between: [a, b], name: wan, {link}}}]
traffic: [{{from: a, to: b, {each}}}, {{from: b, to: a, {each}}}]\n{more}"
    ))
}

#[test]
fn a_link_takes_each_word_for_both_directions_or_one() {
    let report = exchange(
        "rate: 10Mbit/s, up_rate: 2Mbit/s, delay: 20ms, down_delay: 30ms, down_loss: 10%",
        "",
    );
    assert_eq!([latency(&report, "b"), latency(&report, "a")], [ms(25), ms(31)]);
    assert_eq!(lost(&report, "a-b"), 0);
    assert_share(lost(&report, "b-a"), 2000, 0.1);
    assert!(report.warnings().is_empty(), "{:?}", report.warnings());
}

#[test]
fn the_other_names_of_three_words_mean_the_same() {
    let usual = exchange("rate: 900kbit/s, delay: 5ms, queue: 7", "");
    assert_eq!(usual, exchange("bandwidth: 900kbit/s, latency: 5ms, buffer: {packets: 7}", ""));
    assert!(usual["a-b"].dropped(DropReason::QUEUE_FULL) > 100);
    let both = format!("{PAIR}\nlinks: [{{between: [a, b], delay: 1ms, latency: 2ms}}]");
    assert_mentions(error_of(&both), &["links.0.latency", "another name for `delay`"]);
}

#[test]
fn a_preset_has_a_rate_for_each_direction_and_other_words_change_it() {
    let report = exchange("preset: satellite, down_delay: 1ms", "");
    assert_eq!([latency(&report, "b"), latency(&report, "a")], [ms(300) + ns(3_333_334), us(1400)]);
}

#[test]
fn a_link_has_the_times_of_a_restrict_and_a_channel() {
    let traffic = "traffic: [{from: a, to: b, interval: {exponential: 1ms}, size: {uniform: {min: 40, max: 1500}}, count: 3000}]";
    let linked = report_of(&format!(
        "{PAIR}\nlinks: [{{between: [a, b], rate: 7Mbit/s, queue: 5, delay: 3ms}}]\n{traffic}"
    ));
    let chained = report_of(&format!(
        "nodes: {{a: {{type: endpoint}}, b: {{type: endpoint}}, q: {{type: restrict, rate: 7Mbit/s, queue: 5}}, w: {{type: channel, delay: 3ms}}}}
chains: [[a, q, w, b]]\n{traffic}"
    ));
    assert!(linked.dropped() > 50);
    assert_eq!((linked.digest(), linked.dropped()), (chained.digest(), chained.dropped()));
}

#[test]
fn a_layout_and_a_topology_file_take_link_words() {
    let traffic = "traffic: [{from: h0, to: h1, interval: 1ms, count: 4000}]";
    let star = report_of(&format!(
        "layouts: [{{star: 2, links: {{up_loss: 5%, down_loss: 20%}}}}]\n{traffic}"
    ));
    assert_share(lost(&star, "h0-hub"), 4000, 0.05);
    assert_share(lost(&star, "hub-h1"), star["hub"].packets_in() as usize, 0.2);

    let gml = r#"graph [ node [ id 0 label \"x\" ] node [ id 1 label \"y\" ] edge [ source 0 target 1 ] ]"#;
    let sites = report_of(&format!(
        "layouts: [{{file: {{text: \"{gml}\"}}, trunks: {{delay: 9ms, loss: 10%}}}}]\n{traffic}"
    ));
    assert_share(lost(&sites, "x-y"), 4000, 0.1);
    assert_eq!(sites.dropped() as usize, lost(&sites, "x-y"));
}

#[test]
fn a_timeline_changes_one_direction_by_the_links_name_or_by_either_interface() {
    for change in [
        "node: wan, set: {down_loss: 100%}",
        "node: a-b, set: {down_loss: 100%}",
        "node: b-a, set: {loss: 100%}",
    ] {
        let report = exchange("delay: 1ms", &format!("timeline: [{{at: 4995ms, {change}}}]"));
        assert_eq!([lost(&report, "a-b"), lost(&report, "b-a")], [0, 1500], "{change}");
    }
}

#[test]
fn one_typed_link_goes_between_hosts_or_into_a_chain_and_changes_as_it_runs() {
    let link = || Link::new().rate(Rate::mbit(8)).delay(ms(10)).down().delay(ms(4));
    let change = || Link::new().up().delay(ms(30));
    let pings = || Traffic::every(secs(1)).count(2).to("b");

    let mut routed = Network::builder();
    routed.add("a", Host::new().traffic(pings()));
    routed.add("b", Host::echo());
    let cable = routed.link("a", "b", link());
    routed.command_at(ms(500), Command::link(cable, change()));

    let mut chained = Network::builder();
    let wan = chained.duplex("wan", link());
    chained
        .chain()
        .named("a", Endpoint::new().traffic(pings()))
        .node(wan.up())
        .named("b", Endpoint::echo())
        .node(wan.down())
        .node("a");
    chained.command_at(ms(500), Command::link(&wan, change()));

    for report in [run(routed), run(chained)] {
        let round_trips = report["a"].latency().unwrap();
        assert_eq!([round_trips.min(), round_trips.max()], [ms(16), ms(36)]);
    }
}

#[test]
fn a_trace_from_a_list_paces_a_link_between_hosts() {
    let trace =
        LinkTrace::from_rates([(secs(0), Rate::mbit(12)), (secs(1), Rate::mbit(3))]).unwrap();
    let mut net = Network::builder();
    net.add("a", Host::new().traffic(Traffic::every(us(500)).size(bytes(1500)).to("b")));
    net.add("b", Host::new());
    net.link("a", "b", Link::new().trace(&trace));
    let mut network = net.build().unwrap();
    let [first, both] =
        [1, 2].map(|end| network.run(Clock::fast(), secs(end)).unwrap()["b"].packets_in());
    assert_near(first as f64, 1000.0, 2.0);
    assert_near((both - first) as f64, 250.0, 2.0);
}

#[test]
fn a_wrong_word_is_named_as_it_was_written() {
    for (words, cause) in [
        ("up_los: 1%", "did you mean `loss`?"),
        ("down_latency: 5", "links.0.down_latency"),
        ("preset: 6g", "3g, lte"),
        ("up_rate: 0bit/s", "links.0.up_rate"),
        ("ecn: true", "needs the discipline"),
        ("flush: true", "unknown key"),
    ] {
        assert_mentions(
            error_of(&format!("{PAIR}\nlinks: [{{between: [a, b], {words}}}]")),
            &[cause],
        );
    }
}

#[test]
fn a_link_word_that_is_probably_a_mistake_gets_a_warning() {
    for (words, warning) in [
        ("up_loss: 1", "links.0.up_loss"),
        ("rate: none, queue: 10", "nothing waits"),
        ("delay: 1ms, jitter: 5ms", "`jitter` is above its delay"),
        ("discipline: codel, ecn: true", "no packet here is capable of ECN"),
    ] {
        assert_mentions(exchange(words, "").warnings().join("\n"), &[warning]);
    }
}

#[test]
fn a_flush_counts_as_a_flush_whatever_the_discipline() {
    for discipline in ["tail_drop", "red", "codel", "fq_codel", "pie"] {
        let until = |end: &str| {
            let link = format!("rate: 40kbit/s, queue: 500, discipline: {discipline}");
            exchange(
                &link,
                &format!(
                    "duration: {end}\ntimeline: [{{at: 3195ms, node: wan, set: {{flush: true}}}}]"
                ),
            )
        };
        let (before, after) = (until("3194ms"), until("3196ms"));
        assert_eq!(
            after["a-b"].dropped(DropReason::AQM),
            before["a-b"].dropped(DropReason::AQM),
            "{discipline}"
        );
        let flushed = after["a-b"].dropped(DropReason::new("flushed"));
        assert_eq!(
            (2 * flushed > before.in_flight() - 40, after.in_flight()),
            (true, 0),
            "{discipline}"
        );
    }
}

/// What a download gets in 10 s beside a flow of 9 Mbit/s, in Mbit/s. Both pass `neck`.
fn goodput_beside(mode: &str, neck: &str) -> f64 {
    let report = report_of(&format!(
        "duration: 10s
nodes:
  a: {{type: host}}
  b: {{type: host}}
  port: {{type: interface}}
  neck: {neck}
  there: {{type: channel, delay: 20ms}}
  back: {{type: channel, delay: 20ms}}
  load: {{type: flow, from: a, to: b, rate: 9Mbit/s, mode: {mode}}}
chains: [[a, port, neck, there, b], [b, back, a]]
connections: [{{name: download, from: a, to: b}}]"
    ));
    report.connection("download").unwrap().goodput().as_bits_per_sec() as f64 / 1e6
}

#[test]
fn a_fluid_flow_meets_each_bottleneck_on_its_route_as_its_packets_would() {
    for neck in [
        "{type: restrict, rate: 10Mbit/s, queue: 50}",
        "{type: channel, netem: rate 10mbit limit 50}",
    ] {
        assert_near(goodput_beside("inelastic", neck), goodput_beside("packets", neck), 0.35);
    }
}

#[test]
fn a_fluid_flow_pauses_while_a_partition_lies_between_its_hosts() {
    let mut net = Network::builder();
    net.layout(Layout::star(2));
    net.add("load", Flow::elastic("h0", "h1", Rate::mbit(5)));
    net.command_at(secs(1), Command::partition(["h0"], ["h1"]));
    net.command_at(secs(2), Command::repair(["h0"], ["h1"]));
    let mut network = net.build().unwrap();
    let granted = [500, 1500, 2500]
        .map(|end| network.run(Clock::fast(), ms(end)).unwrap().flow("load").unwrap().granted());
    assert_eq!(granted, [5, 0, 5].map(Rate::mbit));
}

#[test]
fn routing_by_latency_counts_channels_and_routers_and_follows_their_changes() {
    let through = |direct: &str, router: &str, timeline: &str| {
        let report = report_of(&format!(
            "routing: latency
nodes: {{a: {{type: host}}, b: {{type: host}}, p: {{type: router}}, q: {{type: router}}, r: {{type: router, delay: {router}}}, direct: {{type: channel, delay: {direct}}}}}
links: [{{between: [a, p]}}, {{between: [q, b]}}, {{between: [p, r, q], delay: 10ms}}]
chains: [[p, direct, q]]
traffic: [{{from: a, to: b, interval: 1s, count: 2}}]
timeline: [{timeline}]"
        ));
        [report["direct"].packets_in(), report["r"].packets_in()]
    };
    assert_eq!(through("150ms", "0s", ""), [0, 2]);
    assert_eq!(through("25ms", "6ms", ""), [2, 0]);
    assert_eq!(through("15ms", "0s", "{at: 500ms, node: direct, set: {delay: 25ms}}"), [1, 1]);
}

#[test]
fn a_node_that_routes_go_past_gets_a_warning() {
    let report = report_of(
        "nodes: {a: {type: host}, b: {type: host}, air: {type: channel, loss: 5%}}
links: [{between: [a, b]}]
chains: [[a, air, b]]",
    );
    assert_mentions(
        report.warnings().join("\n"),
        &["`air`: no route uses it", "give it words such as `loss`"],
    );
}

#[test]
fn all_who_send_on_a_subnet_share_it_equally() {
    let mut net = Network::builder();
    net.add("air", Subnet::new(Rate::mbit(12)));
    let source =
        |interval, size, to| Host::new().traffic(Traffic::every(interval).size(bytes(size)).to(to));
    // Three ask for more than a share, in frames of different sizes and in both directions. One asks for 1.2 Mbit/s.
    net.add("ap", source(us(500), 1500, "modest"));
    let stations = [
        ("large", source(us(200), 1500, "ap")),
        ("small", source(us(200), 300, "ap")),
        ("modest", source(ms(10), 1500, "ap")),
    ];
    let stations = stations.map(|(name, host)| net.add(name, host));
    net.wireless("air", "ap", stations, Link::new());
    let report = net.build().unwrap().run(Clock::fast(), secs(2)).unwrap();
    for (port, share) in
        [("ap-air", 3.6), ("large-air", 3.6), ("small-air", 3.6), ("modest-air", 1.2)]
    {
        assert_near(report[port].size_out().as_bytes() as f64 * 8.0 / 2e6, share, 0.02);
    }
}

#[test]
fn a_stored_link_with_one_direction_takes_its_words() {
    let report = report_of(
        "nodes:
  a: {type: endpoint}
  up_queue: {type: restrict, in_link: true, rate: 8Mbit/s, queue: {packets: 100}}
  uplink: {type: channel, in_link: true, tags: [link]}
  b: {type: endpoint}
chains: [[a, up_queue, uplink, b]]
two_way_link: {auto_queues: []}
traffic: [{from: a, interval: 100ms, count: 10}]
timeline:
  - {at: 450ms, node: uplink, set: {rate: 80kbit/s, only: from nobody}}
  - {at: 850ms, node: link, set: {rate: 800kbit/s}}",
    );
    let latency = report["b"].latency().unwrap();
    assert_eq!([latency.mean(), latency.max()], [us(1900), ms(10)]);
}

#[test]
fn a_flow_that_stops_under_a_trace_leaves_no_load_behind() {
    let report = report_of(
        "nodes: {a: {type: host}, b: {type: host}, f: {type: flow, from: a, to: b, rate: 9Mbit/s, stop: 2s}}
links: [{between: [a, b], name: l, rate: 10Mbit/s}]
traffic: [{from: a, to: b, interval: 2ms, start: 5s, count: 1000}]
timeline: [{at: 1s, node: l, set: {trace: [1]}}, {at: 3s, node: l, set: {rate: 10Mbit/s}}]",
    );
    assert_eq!(report["b"].latency().unwrap().max(), us(800));
}

#[test]
fn on_a_subnet_the_sender_of_a_fluid_flow_has_a_share_as_any_other() {
    let goodput = |flow: &str| {
        let report = report_of(&format!(
            "duration: 5s
nodes: {{a: {{type: host}}, b: {{type: host}}, c: {{type: host}}, lan: {{type: subnet, bandwidth: 10Mbit/s, latency: 1ms}}, f: {{type: flow, to: b, {flow}}}}}
links: [{{carry: [a, b, c], subnet: lan, queue: 30}}]
connections: [{{name: tcp, from: a, to: b}}]"
        ));
        report.connection("tcp").unwrap().goodput().as_bits_per_sec() as f64 / 1e6
    };
    for flow in ["from: c, rate: 8Mbit/s", "from: c, rate: 3Mbit/s", "from: a, rate: 6Mbit/s"] {
        assert_near(goodput(flow), goodput(&format!("{flow}, mode: packets")), 0.4);
    }
    assert_near(goodput("from: c, rate: 8Mbit/s, mode: elastic"), 9.5, 0.1);
}

#[test]
fn a_flush_frees_a_subnet_and_the_report_shows_how_busy_that_was() {
    let report = report_of(
        "nodes: {a: {type: host}, b: {type: host}, lan: {type: subnet, bandwidth: 8kbit/s}}
links: [{carry: [a, b], subnet: lan, name: l}]
traffic: [{from: a, to: b, interval: 1s, count: 1}, {from: b, to: a, interval: 1s, count: 1, start: 600ms}]
timeline: [{at: 200ms, node: l, set: {flush: true}}]",
    );
    assert_eq!((report.dropped(), report.time()), (1, ms(1600)));
    assert_near(report["lan"].utilisation().unwrap(), 0.75, 1e-9);
}

#[test]
fn a_part_of_a_links_default_queue_can_be_changed_and_the_rest_stays() {
    for (change, limit) in
        [("queue.discipline: head_drop", 1000), ("buffer.packets: {times: 2}", 2000)]
    {
        let report = report_of(&format!(
            "{PAIR}\nlinks: [{{between: [a, b], name: l}}]\ntimeline: [{{at: 0s, node: l, set: {{{change}}}}}]
traffic: [{{from: a, to: b, interval: 0s, count: 5000, start: 1s}}]"
        ));
        assert_eq!(report.delivered(), limit + 1, "{change}");
    }
}

#[test]
fn an_auto_queue_holds_the_round_trip_of_both_directions_or_of_the_subnet() {
    let burst = "traffic: [{from: a, to: b, interval: 0s, count: 5000, start: 1s}]";
    let nodes = "nodes: {a: {type: host}, b: {type: host}, lan: {type: subnet, latency: 60ms}}";
    for (link, change) in [
        ("between: [a, b], down_delay: 120ms, rate: 100Mbit/s", "loss: 0"),
        ("between: [a, b]", "down_delay: 120ms, rate: 100Mbit/s"),
        ("carry: [a, b], subnet: lan, rate: 100Mbit/s", "loss: 0"),
    ] {
        let timeline = format!("timeline: [{{at: 1ms, node: l, set: {{{change}}}}}]");
        let report = report_of(&format!(
            "{nodes}\nlinks: [{{{link}, name: l, queue: auto}}]\n{timeline}\n{burst}"
        ));
        assert_eq!(report.delivered(), 1001, "{link}");
    }
}

#[test]
fn a_flow_that_lost_its_place_in_a_partition_returns_when_there_is_room() {
    let report = report_of(
        "duration: 4s
layouts: [{dumbbell: 2, trunks: {rate: 10Mbit/s}}]
nodes:
  f: {type: flow, from: l0, to: r0, rate: 8Mbit/s}
  g: {type: flow, from: l1, to: r1, rate: 8Mbit/s, start: 1500ms, stop: 3s}
timeline: [{at: 1s, partition: [l0, r0]}, {at: 2s, repair: [l0, r0]}]",
    );
    assert_eq!(report.flow("f").unwrap().granted(), Rate::mbit(8));
}

#[test]
fn flows_share_a_packet_rate_by_their_frames() {
    let report = report_of(
        "duration: 1s
nodes:
  a: {type: host}
  b: {type: host}
  neck: {type: restrict, pps: 1000}
  large: {type: flow, from: a, to: b, rate: 4Mbit/s}
  small: {type: flow, from: a, to: b, rate: 3Mbit/s, frame: 100B}
  rest: {type: flow, from: a, to: b, rate: 3Mbit/s, frame: 100B, mode: elastic}
chains: [[a, neck, b]]",
    );
    let granted = ["large", "small", "rest"].map(|name| report.flow(name).unwrap().granted());
    assert_eq!(granted, [Rate::mbit(4), Rate::bit(0), Rate::kbit(400)]);
}

#[test]
fn a_command_that_can_have_no_effect_gets_a_warning() {
    let report = report_of(
        "nodes: {a: {type: host}, b: {type: host}, air: {type: subnet}}
links: [{wireless: [a], access_point: b, subnet: air, name: l}]
timeline: [{at: 1s, node: l, set: {up_delay: 5ms, up_jitter: 1ms}}]",
    );
    assert_mentions(
        report.warnings().join("\n"),
        &["`a-air`: its `delay` has no effect", "`jitter` is above its delay"],
    );
}
