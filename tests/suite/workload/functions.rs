use wirepace::*;

use crate::support::{assert_mentions, assert_near, assert_share, http_get, run, sample};

/// The hosts `a` and `b`, a millisecond apart for 1,000 bytes. `work` takes 100 µs, and `seal-x` 30.
fn two_hosts() -> Builder {
    let mut net = Network::builder();
    for (model, operation, time) in
        [("cpu", "work", 100), ("cpu", "seal-x", 30), ("card", "work", 7), ("new", "work", 50)]
    {
        net.timing(TimingTable::new(model, operation).row(bytes(1000), us(time)));
    }
    for name in ["a", "b"] {
        let card = Processor::new(1).model("card");
        net.add(
            name,
            Host::new().processor(Processor::new(1).model("cpu")).accelerator("card", card),
        );
    }
    net.link("a", "b", Interface::new(Rate::mbit(10)).latency(us(200)));
    net
}

fn start() -> Function {
    Function::start(bytes(1000), bytes(1000))
}

/// `middle`, on `a`, between the two ends of a measure that has the pattern's name.
fn timed(net: &mut Builder, name: &str, start: Function, middle: impl FnOnce(Pattern) -> Pattern) {
    let pattern =
        net.pattern(name).on("a").then("start", start).then("on", Function::begin_measure(name));
    middle(pattern).then("off", Function::end_measure(name)).then("end", Function::finish());
}

fn values(report: &Report, name: &str) -> Vec<u64> {
    report.measure(name).unwrap().values().iter().map(|time| time.as_nanos() / 1000).collect()
}

#[test]
fn a_measure_says_where_its_time_went_and_measures_nest() {
    let mut net = two_hosts();
    net.pattern("vault").on("b").then("sealer", Function::respond(["seal"]));
    timed(&mut net, "all", start().count(2), |p| {
        p.then("work", Function::process("work"))
            .then("inner on", Function::begin_measure("inner"))
            .then("card", Function::process("work").accelerator("card"))
            .then("inner off", Function::end_measure("inner"))
            .then("ask", Function::request("seal-x").server("vault/sealer").then("work"))
    });
    let mut network = net.build().unwrap();
    let address = serve(&mut network, 0).unwrap();
    let report = network.run(Clock::fast(), None).unwrap();
    // The second waits 100 µs for the core, and then 700 for the first to leave the interface.
    assert_eq!([values(&report, "all"), values(&report, "inner")], [[2237, 3037], [7, 7]]);
    let Spent { computing, waiting, network, service, .. } =
        report.measure("all").unwrap().spent().unwrap();
    assert_eq!([computing, waiting, network, service], [207, 50, 2350, 30].map(us));
    assert_eq!((report.created(), report["all/end"].latency().unwrap().max()), (2, us(3037)));
    let metrics = http_get(address, "/metrics").unwrap();
    assert_eq!(
        sample(&metrics, r#"wirepace_measure_spent_seconds{measure="all",on="service"}"#),
        Some(3e-5)
    );
    assert_eq!(sample(&metrics, r#"wirepace_measure_seconds_count{measure="inner"}"#), Some(2.0));
}

#[test]
fn a_server_is_found_in_each_of_the_four_ways_and_by_its_label_alone() {
    let ask = || Function::request("seal-x");
    let requests = [
        (ask().edge("ask", "far/sealer"), 2030),
        (ask().server_pattern("far").server("sealer"), 2030),
        (ask().server_pattern("far"), 2030),
        (ask(), 30),
        (ask().server("sealer"), 30),
        (ask().bypass(true).then("work"), 0),
        (Function::request("sign-y").server("sealer"), 100),
    ];
    for (request, time) in requests {
        let mut net = two_hosts();
        net.pattern("far")
            .on("b")
            .then("sealer", Function::respond(["seal"]).serves("far", "seal"));
        net.pattern("m").on("a").then(
            "sealer",
            Function::respond(["seal"]).operation("sign-y", "work").serves("m", "seal"),
        );
        timed(&mut net, "m", start(), |p| p.then("ask", request));
        assert_eq!(values(&run(net), "m"), [time]);
    }
}

#[test]
fn overlapping_messages_each_take_their_own_branch() {
    let mut net = two_hosts();
    let sort = Function::process("work").branch("x", "to x").branch("y", "to y");
    net.pattern("hub").on("a").then("sort", sort.edge("to x", "x/off").edge("to y", "y/off"));
    for name in ["x", "y"] {
        net.pattern(name)
            .on("a")
            .then("start", start())
            .then("on", Function::begin_measure(name).edge(name, "hub/sort"))
            .apart("off", Function::end_measure(name))
            .then("end", Function::finish());
    }
    let report = run(net);
    assert_eq!([values(&report, "x"), values(&report, "y")], [[100], [200]]);
}

#[test]
fn poisson_threads_queue_as_theory_says_and_carry_destinations_by_weight() {
    let mut net = two_hosts();
    let source = start()
        .arrivals(Arrivals::Poisson, PacketRate::per_sec(5000))
        .count(40_000)
        .carry("off", "", 3.0)
        .carry("other", "", 1.0);
    timed(&mut net, "m", source, |p| {
        p.then("work", Function::process("work")).then("pick", Function::transfer_as_carried())
    });
    net.pattern("m").on("a").then("other", Function::finish());
    let report = run(net);
    assert_share(report["m/other"].packets_in() as usize, 40_000, 0.25);
    // M/D/1 at half load waits half a service time.
    assert_near(report.measure("m").unwrap().spent().unwrap().waiting.as_secs_f64(), 50e-6, 3e-6);
}

#[test]
fn methods_add_classes_change_built_in_ones_and_emit_several_messages() {
    let mut net = two_hosts();
    let mut seen = 0_u64;
    net.method("open", "default", move |mut call, function| {
        seen += 1;
        let copy = function.fork(&call).with_value(seen).resized(bytes(2000), bytes(1000));
        function.compute(&mut call, "work");
        function.forward(call, "");
        function.send(copy, function.config().to_string().as_str(), "copy");
    });
    net.method("processPckt", "dawdle", |mut call, function| {
        let time = ms(*call.value::<u64>().unwrap());
        function.wait(&mut call, time);
        function.as_usual(call);
    });
    net.pattern("side")
        .on("b")
        .then("work", Function::process("work").method("copy", "dawdle").edge("back", "m/off"));
    let source = start().arrivals(Arrivals::Fixed, PacketRate::per_sec(10)).count(2);
    timed(&mut net, "m", source, |p| {
        p.then("split", Function::custom("open").config("side/work".into()))
    });
    let report = run(net);
    assert_eq!(
        (values(&report, "m"), report.delivered(), report.in_flight()),
        (vec![100, 3200, 100, 4200], 4, 0)
    );
}

#[test]
fn commands_and_rules_steer_functions_and_a_lost_message_ends_its_thread() {
    let mut net = two_hosts();
    net.pattern("vault").on("b").then("sealer", Function::respond(["seal"]));
    timed(
        &mut net,
        "m",
        start().arrivals(Arrivals::Fixed, PacketRate::per_sec(100)).count(6),
        |p| {
            p.then("work", Function::process("work"))
                .then("ask", Function::request("seal-x").server("vault/sealer"))
        },
    );
    net.command_at(ms(5), Command::set("a", "model", "new"))
        .command_at(ms(15), Command::down("a-b"));
    net.command_at(ms(25), Command::scale("m/start", "rate", 10.0));
    net.constraint("whole", Monitor::new("a", Watch::Drops), |_| false);
    net.rule("skip", Rule::when(["whole"]).then(Command::set("m/ask", "bypass", true)));
    let report = run(net);
    assert_eq!((values(&report, "m"), report.time()), (vec![2130, 2080, 50, 50, 50], us(28_050)));
    assert_eq!((report.dropped(), report.in_flight()), (1, 0));
}

#[test]
fn every_fault_that_a_message_would_meet_is_found_at_the_build() {
    let mut net = two_hosts();
    timed(&mut net, "m", start(), |p| {
        p.then("slow", Function::process("wrk"))
            .then("card", Function::process("work").accelerator("gpu"))
            .then("ask", Function::request("hash-1"))
            .then("wrong", Function::request("seal-x").server("slow"))
            .then("pick", Function::transfer_as_carried())
    });
    timed(&mut net, "n", start(), |p| p.then("mine", Function::custom("open")));
    net.pattern("o").on("a").then("start", start().edge("go", "nowhere"));
    net.pattern("p").on("a").then("start", start()).then("last", Function::process("work"));
    net.pattern("q").then("start", start().arrivals(Arrivals::Poisson, PacketRate::per_sec(0)));
    let faults = [
        "`m/slow`: the model `cpu` has no timing for `wrk`; did you mean `work`?",
        "`m/card`: the host has no accelerator named `gpu`",
        "`m/ask`: the pattern `m` has no service `hash`",
        "`m/wrong`: its server `m/slow` is of the class processPckt",
        "`m/pick`: it follows the destination that a message carries",
        "`n/mine`: the class `open` has no method `default`",
        "`o/start`: its edge `go` leads nowhere",
        "`p/last`: a message has to leave it, and it has no edge",
        "`q/start`: it is on no host",
        "`q/start`: rate:",
    ];
    assert_mentions(net.build().unwrap_err(), &faults);
}
