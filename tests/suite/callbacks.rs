//! Callbacks and timers, and the warnings for their misuse.

use wirepace::prelude::*;

use crate::support::{Log, assert_mentions, line, run};

/// An endpoint with traffic of its own, which sets a timer for each packet that comes back.
fn timing(endpoint: Endpoint) -> Builder {
    let endpoint = endpoint.traffic(Traffic::every(ms(10)).count(11));
    let mut net = Network::builder();
    net.chain()
        .named("a", endpoint.on_receive(|_, ctx| _ = ctx.set_timer(ms(3), 0)))
        .node(Channel::new().delay(ms(1)))
        .node(Endpoint::echo())
        .node("a");
    net
}

#[test]
fn a_users_timer_is_heard_and_fires_no_traffic() {
    let report =
        run(timing(Endpoint::new().on_timeout(|_, ctx| ctx.measure("timeout", ctx.now()))));
    assert_eq!(report["a"].packets_out(), 11);
    assert_eq!(
        report.measure("timeout").unwrap().values(),
        Vec::from_iter((0..11).map(|n| ms(10 * n + 4)))
    );

    let unheard = run(timing(Endpoint::new()));
    assert_eq!(unheard["a"].packets_out(), 11);
    assert_mentions(&unheard.warnings()[0], &["`a`", "on_timeout"]);
}

#[test]
fn a_node_that_wraps_an_endpoint_keeps_its_timers_apart_too() {
    struct Wrapper(Endpoint);
    impl Node for Wrapper {
        fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
            self.0.on_packet(packet, ctx);
        }
        fn on_start(&mut self, ctx: &mut Context) {
            self.0.on_start(ctx);
        }
        fn on_timer(&mut self, token: u64, ctx: &mut Context) {
            self.0.on_timer(token, ctx);
        }
    }
    let mut net = timing(Endpoint::new());
    let inner = Endpoint::new().traffic(Traffic::every(ms(10)).count(11));
    net.replace("a", Wrapper(inner.on_receive(|_, ctx| _ = ctx.set_timer(ms(3), 0))));
    let mut network = net.build().unwrap();
    assert_eq!(network.run(Clock::fast(), ms(50)).unwrap()["a"].packets_out(), 6);
}

#[test]
fn a_host_hears_every_token() {
    const TOKENS: [u64; 4] = [0, 1 << 32, 9 << 60, u64::MAX];
    let (log, mut net) = (Log::new(), Network::builder());
    let write = log.writer();
    let host = Host::new()
        .on_receive(|_, ctx| TOKENS.into_iter().for_each(|token| _ = ctx.set_timer(ms(1), token)));
    net.add("b", host.on_timeout(move |token, _| write(token)));
    net.add("a", Host::new().traffic(Traffic::burst(1).to("b")));
    net.link("a", "b", Interface::default());
    run(net);
    assert_eq!(log.take(), TOKENS);
}

#[test]
fn on_deliver_hears_sinks_by_tag_and_on_transfer_there_points_to_it() {
    let (log, mut net) = (Log::new(), Network::builder());
    net.chain().node(Endpoint::new().traffic(Traffic::burst(1))).named("all", Broadcast::new());
    for name in ["x", "y", "z"] {
        net.chain().node("all").named(name, Endpoint::new());
    }
    let write = log.writer();
    net.on_deliver("ends", move |delivered| write(delivered.node.to_owned()));
    net.tag("ends", "x").tag("ends", "z").on_transfer("y", |_| panic!("nothing leaves it"));
    let report = run(net);
    assert_eq!(log.take(), ["x", "z"]);
    assert_mentions(&report.warnings()[0], &["`y`", "on_deliver"]);
}

#[test]
fn a_misspelt_key_of_a_timed_command_is_warned_of_before_the_run() {
    let mut net = line(Traffic::burst(1), Channel::new()).0;
    net.command_at(secs(9), Command::set("node", "dealy", ms(1)));
    assert_mentions(&net.build().unwrap().warnings()[0], &["node", "did you mean `delay`"]);
}

#[test]
fn a_node_can_rewrite_a_source_and_keep_the_send_time() {
    struct Nat;
    impl Node for Nat {
        fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
            assert_eq!(
                (ctx.name(), ctx.find("node"), ctx.find("nobody")),
                ("node", Some(ctx.id()), None)
            );
            ctx.forward_at(ctx.now() + ms(5), 0, packet.with_source(ctx.id()));
        }
    }
    let boxed: Box<dyn Node> = Box::new(Nat);
    let (net, arrivals) = line(Traffic::burst(1).start(ms(1)), boxed);
    let mut network = net.build().unwrap();
    network.run(Clock::fast(), None).unwrap();
    let (time, packet) = arrivals.take().remove(0);
    assert_eq!((time, packet.sent(), packet.source()), (ms(6), ms(1), network.find("node")));
}

#[test]
fn a_panic_names_its_node_the_time_and_the_seed() {
    const IS_CHILD: &str = "WIREPACE_TEST_PANICS";
    if std::env::var_os(IS_CHILD).is_some() {
        let broken = Channel::new().loss(Loss::with(|_, _, _| panic!("the user's own")));
        run(line(Traffic::burst(1).start(ms(7)), broken).0.seed(42));
    }
    let child = std::process::Command::new(std::env::current_exe().unwrap())
        .args(["a_panic_names_its_node_the_time", "--nocapture"])
        .env(IS_CHILD, "1")
        .output();
    assert_mentions(
        String::from_utf8(child.unwrap().stderr).unwrap(),
        &["the user's own", "`node`", "7ms", "seed 42"],
    );
}

#[tokio::test]
async fn a_run_can_be_awaited() {
    let network = line(Traffic::burst(3), Gather::new()).0.build().unwrap();
    assert_eq!(network.spawn(Clock::fast(), None).await.unwrap().delivered(), 3);
}
