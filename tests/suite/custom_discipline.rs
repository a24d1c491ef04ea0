use wirepace::prelude::*;

use crate::support::{assert_mentions, assert_near, ids, line, run, through};

/// Drops as it enqueues those whose id is a multiple of `bad`, and pushes out its oldest if it `evicts`.
#[derive(Default)]
struct Lifo {
    stack: Vec<Queued>,
    bad: Option<u64>,
    evicts: bool,
}

impl QueueDiscipline for Lifo {
    fn enqueue(&mut self, packet: Queued, ctx: &mut QueueContext) {
        assert_eq!(
            (ctx.backlog().packets(), packet.since()),
            (self.stack.len() as u64 + 1, ctx.now())
        );
        match self.bad.is_some_and(|bad| packet.id().is_multiple_of(bad)) {
            true => ctx.drop(packet, DropReason::AQM),
            false => self.stack.push(packet),
        }
    }

    fn dequeue(&mut self, _: &mut QueueContext) -> Option<Queued> {
        self.stack.pop()
    }

    fn evict(&mut self, _: &Packet) -> Option<Queued> {
        self.evicts.then(|| self.stack.remove(0))
    }
}

/// 1 ms a packet.
fn uplink() -> Restrict {
    Restrict::rate(Rate::mbit(8))
}

#[test]
fn it_picks_the_order_and_the_limits_hold() {
    let order = |restrict| {
        let ids = ids(&through(Traffic::burst(6), restrict));
        Vec::from_iter(ids.iter().map(|id| id - ids[0]))
    };
    assert_eq!(order(uplink().discipline_with(Lifo::default)), [0, 5, 4, 3, 2, 1]);
    assert_eq!(
        order(uplink().discipline_with(Lifo::default).queue_packets(3).clone()),
        [0, 3, 2, 1]
    );
    let evicting = || Lifo { evicts: true, ..Lifo::default() };
    assert_eq!(order(uplink().queue_packets(3).discipline_with(evicting)), [0, 5, 4, 3]);
    assert_eq!(
        order(uplink().discipline_with(Lifo::default).discipline(Discipline::tail_drop())),
        [0, 1, 2, 3, 4, 5]
    );
}

#[test]
fn its_drops_and_its_backlog_are_reported() {
    let restrict = uplink().discipline_with(|| Lifo { bad: Some(2), ..Lifo::default() });
    let report = run(line(Traffic::burst(7).start(ms(4)), restrict).0);
    assert_eq!(
        (report["node"].dropped(DropReason::AQM), report.delivered(), report.time()),
        (3, 4, ms(8))
    );
    assert_near(report["node"].mean_queue().unwrap(), (1.0 + 2.0 + 3.0) / 8.0, 1e-9);
}

#[test]
fn each_end_of_a_link_has_its_own() {
    let mut net = Network::builder();
    let mut host = |name, peer| {
        let log = crate::support::Log::new();
        let write = log.writer();
        let mut number = 0u8;
        let numbered = Traffic::burst(4).to(peer).packets(move |_, _| {
            number += 1;
            Some(Packet::new(bytes(1000)).with_value(number))
        });
        net.add(
            name,
            Host::new().traffic(numbered).on_receive(move |p, _| write(*p.value::<u8>().unwrap())),
        );
        log
    };
    let logs = [host("a", "b"), host("b", "a")];
    net.link("a", "b", Interface::new(Rate::mbit(8)).discipline_with(Lifo::default));
    run(net);
    assert_eq!(logs.map(|log| log.take()), [[1, 4, 3, 2]; 2]);
}

#[test]
fn a_command_changes_its_limits_and_not_itself() {
    let (net, arrivals) =
        line(Traffic::burst(4).start(ms(1)), uplink().discipline_with(Lifo::default));
    let mut network = net.build().unwrap();
    let refusal = network.apply(Command::set("node", "queue.discipline", "tail_drop")).unwrap_err();
    assert_mentions(refusal, &["queue", "custom"]);
    network.apply(Command::set("node", "queue.packets", 2)).unwrap();
    network.run(Clock::fast(), None).unwrap();
    assert!(matches!(ids(&arrivals.take())[..], [a, b, c] if (b, c) == (a + 2, a + 1)));
}

#[test]
fn one_that_loses_or_withholds_a_packet_fails_the_run() {
    struct Hoard(Vec<Queued>, usize);
    impl QueueDiscipline for Hoard {
        fn enqueue(&mut self, packet: Queued, _: &mut QueueContext) {
            self.0.push(packet);
            self.0.truncate(self.1);
        }
        fn dequeue(&mut self, _: &mut QueueContext) -> Option<Queued> {
            None
        }
    }
    for (room, cause) in [(1, "let go of a packet"), (9, "backlog of 2")] {
        let restrict = uplink().discipline_with(move || Hoard(Vec::new(), room));
        let mut network = line(Traffic::burst(3), restrict).0.build().unwrap();
        assert_mentions(network.run(Clock::fast(), None).unwrap_err(), &["`node`", cause]);
    }
}
