use std::pin::Pin;
use std::sync::Arc;

use futures_util::stream::{FuturesUnordered, StreamExt};
use wirepace::*;

use crate::support::run;

type Body = for<'a> fn(&'a ActorContext) -> Pin<Box<dyn Future<Output = ()> + Send + 'a>>;

struct Script(Body);

#[async_trait]
impl Actor for Script {
    async fn run(&mut self, ctx: &ActorContext) {
        self.0(ctx).await;
        ctx.measure("finished", ctx.now());
    }
}

/// An actor, 10 ms from an echo in each direction.
fn facing_an_echo(body: Body) -> Builder {
    let mut net = Network::builder();
    let wire = || Channel::new().delay(ms(10));
    net.chain()
        .named("actor", Endpoint::new().actor(Script(body)))
        .node(wire())
        .node(Endpoint::echo())
        .node(wire())
        .node("actor");
    net
}

/// Also proves that the assertions inside the actor were reached.
#[track_caller]
fn finishes_at(time: Time, body: Body) -> Report {
    let report = run(facing_an_echo(body));
    assert_eq!(report.measure("finished").unwrap().values(), [time]);
    report
}

#[test]
fn an_actor_sleeps_sends_and_receives_in_model_time() {
    finishes_at(secs(86_400) + ms(20), |ctx| {
        Box::pin(async {
            ctx.sleep(secs(86_400)).await;
            ctx.send(Packet::from_bytes("hello"));
            assert_eq!(ctx.recv().await.bytes(), Some(&b"hello"[..]));
        })
    });
}

#[test]
fn a_timeout_loses_no_packet_and_leaves_no_timer() {
    let report = finishes_at(ms(20), |ctx| {
        Box::pin(async {
            ctx.send(Packet::new(bytes(1)));
            assert!(ctx.timeout(ms(15), ctx.recv()).await.is_err());
            assert_eq!(ctx.now(), ms(15));
            assert_eq!(ctx.timeout(secs(3600), ctx.recv()).await.unwrap().id(), 1);
        })
    });
    assert_eq!(report.time(), ms(20));
}

#[test]
fn packets_wait_in_order_for_a_sleeping_actor_up_to_a_limit() {
    let report = finishes_at(secs(1), |ctx| {
        Box::pin(async {
            (0..70_000).for_each(|_| ctx.send(Packet::new(bytes(1))));
            ctx.sleep(secs(1)).await;
            assert!(std::iter::from_fn(|| ctx.try_recv()).map(|packet| packet.id()).eq(1..=65_536));
        })
    });
    assert_eq!(report["actor"].dropped(DropReason::QUEUE_FULL), 70_000 - 65_536);
}

#[test]
fn combinators_that_depend_on_wakers_work() {
    finishes_at(ms(300), |ctx| {
        Box::pin(async move {
            let nap = |length| async move {
                ctx.sleep(ms(length)).await;
                assert_eq!(ctx.now(), ms(length));
                length
            };
            let naps: FuturesUnordered<_> = (1..=300).rev().map(nap).collect();
            assert!(naps.collect::<Vec<_>>().await.into_iter().eq(1..=300));
        })
    });
}

#[test]
fn an_actor_can_stop_the_run_and_one_that_waits_for_ever_ends_it() {
    let mut network = facing_an_echo(|ctx| {
        Box::pin(async {
            ctx.sleep(ms(5)).await;
            ctx.stop();
            _ = ctx.timeout(Time::MAX, ctx.recv()).await;
        })
    })
    .build()
    .unwrap();
    assert_eq!(network.run(Clock::fast(), secs(9)).unwrap().time(), ms(5));
    assert!(network.run(Clock::fast(), None).unwrap().measure("finished").is_none());
}

#[test]
fn actors_are_as_repeatable_as_the_rest() {
    let report = |seed, clock| {
        let net = facing_an_echo(|ctx| {
            Box::pin(async {
                let mut rng = ctx.rng();
                for _ in 0..100 {
                    ctx.send(Packet::new(bytes(rng.below(1000))));
                    _ = ctx.timeout(us(rng.below(30_000)), ctx.recv()).await;
                }
            })
        });
        net.seed(seed).build().unwrap().run(clock, None).unwrap()
    };
    assert_eq!(report(1, Clock::fast()), report(1, Clock::paced_at(100.0)));
    assert_ne!(report(1, Clock::fast()).digest(), report(2, Clock::fast()).digest());
}

#[test]
fn an_actors_timers_keep_their_place_among_ties() {
    let net = facing_an_echo(|ctx| {
        Box::pin(async {
            let naps = async {
                ctx.sleep(ms(5)).await;
                ctx.sleep(secs(1)).await;
            };
            assert!(ctx.timeout(ms(10), naps).await.is_err());
        })
    });
    let mut network = net.build().unwrap();
    network.at(ms(1), |network| _ = network.at(ms(10), Network::stop));
    assert!(network.run(Clock::fast(), None).unwrap().measure("finished").is_some());
}

#[test]
fn a_wait_that_is_given_up_lets_go_of_its_waker() {
    struct Unused;
    impl std::task::Wake for Unused {
        fn wake(self: Arc<Self>) {}
    }
    finishes_at(Time::ZERO, |ctx| {
        Box::pin(async {
            let waker = Arc::new(Unused);
            let mut wait = Box::pin(ctx.timeout(ms(1), ctx.recv()));
            assert!(
                wait.as_mut()
                    .poll(&mut std::task::Context::from_waker(&waker.clone().into()))
                    .is_pending()
            );
            assert_eq!(Arc::strong_count(&waker), 3);
            drop(wait);
            assert_eq!(Arc::strong_count(&waker), 1);
        })
    });
}

#[test]
fn a_race_of_two_that_are_ready_goes_to_the_left() {
    finishes_at(ms(31), |ctx| {
        Box::pin(async {
            (0..8).for_each(|_| ctx.send(Packet::new(bytes(1))));
            ctx.sleep(ms(30)).await;
            for _ in 0..8 {
                assert!(ctx.race(ctx.recv(), std::future::ready(())).await.is_left());
            }
            assert!(ctx.race(ctx.recv(), ctx.sleep(ms(1))).await.is_right());
        })
    });
}

#[tokio::test]
async fn an_actor_that_nothing_can_wake_is_warned_of_and_the_unfinished_are_named() {
    let stuck = run(facing_an_echo(|_| Box::pin(tokio::time::sleep(secs(1).into()))));
    assert_eq!(Vec::from_iter(stuck.unfinished_actors()), ["actor"]);
    crate::support::assert_mentions(&stuck.warnings()[0], &["`actor`", "wake"]);

    let waiting = run(facing_an_echo(|ctx| Box::pin(async { drop(ctx.recv().await) })));
    assert_eq!((waiting.unfinished_actors().len(), waiting.warnings().len()), (1, 0));
    assert_eq!(finishes_at(Time::ZERO, |_| Box::pin(async {})).unfinished_actors().len(), 0);
}
