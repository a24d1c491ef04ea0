use wirepace::*;

use crate::support::{Log, assert_mentions, line, run};

fn links(net: Builder) -> Vec<String> {
    net.check().unwrap().links().map(|(from, to)| format!("{from}>{to}")).collect()
}

#[test]
fn chains_take_nodes_handles_names_and_groups() {
    let mut net = Network::builder();
    let a = net.add("a", Endpoint::new());
    net.chain().node(a).node("link").node("b");
    net.chain().node("b").through("in2", "out2").node(a.id());
    net.chain().node(a).node("in");
    net.chain()
        .named("in", Gather::new())
        .nodes([Channel::new(), Channel::new()])
        .named("out", Gather::new());
    net.chain().named("in2", Gather::new()).named("out2", Gather::new());
    net.group("link", "in", "out").add("b", Endpoint::new());

    let expected = [
        "a>in",
        "in>channel#1",
        "channel#1>channel#2",
        "channel#2>out",
        "out>b",
        "in2>out2",
        "out2>a",
        "b>in2",
    ];
    assert_eq!(links(net), expected);
}

#[test]
fn a_build_reports_all_faults_at_once_by_name() {
    let foreign = Network::builder().add("foreign", Endpoint::new());
    let mut net = Network::builder();
    net.chain()
        .named("client", Endpoint::new())
        .named("wan", Channel::new().loss(1.5))
        .node("sever");
    net.chain().named("server", Endpoint::new()).named("stub", Restrict::rate(Rate::bit(0)));
    net.chain().node("server").node("wan");
    net.add("client", Endpoint::new());
    net.add("talker", Endpoint::new().traffic(Traffic::every(Time::ZERO)));
    net.on_transfer("wna", |_| {}).on_drop(foreign, |_| {});

    let error = net.build().unwrap_err();
    let faults: Vec<_> = error.faults().iter().map(|fault| (fault.kind(), fault.name())).collect();
    let expected = [
        (FaultKind::RepeatedName, "client"),
        (FaultKind::UnknownName, "sever"),
        (FaultKind::Setting, "wan"),
        (FaultKind::TooManyOutputs, "server"),
        (FaultKind::DeadEnd, "stub"),
        (FaultKind::Setting, "stub"),
        (FaultKind::DeadEnd, "talker"),
        (FaultKind::Setting, "talker"),
        (FaultKind::UnknownName, "wna"),
        (FaultKind::UnknownName, ""),
    ];
    assert_eq!(faults, expected);
    assert_mentions(
        error,
        &["did you mean `server`?", "not 1.5", "`stub`, `wan`", "another network"],
    );
}

#[test]
fn a_group_cannot_share_a_name() {
    let (mut net, _) = line(Traffic::burst(1), Gather::new());
    net.group("sink", "node", "node").group("g", "node", "node").group("g", "node", "gone");
    assert_mentions(
        net.check().unwrap_err(),
        &["`sink`: this name", "`g`: this name", "named `gone`"],
    );
}

#[test]
fn handles_are_typed() {
    struct Counter(u32);
    impl Node for Counter {
        fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
            self.0 += 1;
            ctx.forward(packet);
        }
    }

    let mut network = line(Traffic::burst(3), Counter(0)).0.build().unwrap();
    assert!(network.find_as::<Channel>("node").is_none());
    let counter = network.find_as::<Counter>("node").unwrap();
    network.with(counter, |counter, _| counter.0 = 10);
    network.run(Clock::fast(), None).unwrap();
    assert_eq!(network[counter].0, 13);
    assert_mentions(network.outline(), &["node: Counter -> sink"]);
}

#[test]
fn callbacks_see_one_node_or_all() {
    let every_second = Loss::with(|packet, _, _| packet.id() == 2);
    let (mut net, _) = line(Traffic::burst(2), Channel::new().delay(ms(5)).loss(every_second));
    let log = Log::new();
    let [one, all, dropped, never, any] = [(); 5].map(|()| log.writer());
    net.on_transfer("node", move |t| {
        one(format!("one {} {}>{} #{}", t.time, t.from, t.to, t.packet.id()))
    })
    .on_any_transfer(move |t| all(format!("all {}", t.from)))
    .on_drop("node", move |d| dropped(format!("drop {} {} #{}", d.node, d.reason, d.packet.id())))
    .on_drop("sink", move |_| never("never".to_owned()))
    .on_any_drop(move |d| any(format!("any {}", d.time)));
    run(net);
    let expected = [
        "all source",
        "all source",
        "drop node loss #2",
        "any 0s",
        "one 5ms node>sink #1",
        "all node",
    ];
    assert_eq!(log.take(), expected);
}

#[test]
fn an_outline_is_drawn_three_ways_and_names_stay_text() {
    let mut net = Network::builder();
    net.chain()
        .named("<b>\"a\"\n\\N&", Endpoint::new())
        .named("wan", Channel::new().delay(ms(20)))
        .named("end", Endpoint::new());
    let outline = net.check().unwrap();

    let summary = r#"<b>\"a\"\n\\N&: endpoint -> wan
wan: channel {delay: 20ms} -> end
end: endpoint
"#;
    let mermaid = r#"flowchart LR
    n0(["#
        .to_owned()
        + r##""#60;b#62;#34;a#34; #92;N#38;<br/>endpoint"])
    n1["wan<br/>channel<br/>delay#58; 20ms"]
    n2(["end<br/>endpoint"])
    n0 --> n1
    n1 --> n2
"##;
    let dot = r#"digraph network {
    rankdir=LR;
    n0 [shape=ellipse, label="<b>\"a\" \\N&amp;\nendpoint"];
    n1 [shape=box, label="wan\nchannel\ndelay: 20ms"];
    n2 [shape=ellipse, label="end\nendpoint"];
    n0 -> n1;
    n1 -> n2;
}
"#;
    assert_eq!(outline.to_string(), summary);
    assert_eq!(outline.mermaid(), mermaid);
    assert_eq!(outline.dot(), dot);
}
