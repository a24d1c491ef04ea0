//! Hosts, switches and routers, and all that runs on them.

mod cpu;
mod files;
mod flows;
mod fluid;
mod folder;
mod links;
mod messages;
pub mod reference;
mod routes;
mod trace;

use wirepace::*;

use crate::support::Log;

/// 100 Mbit/s, so that 1,000 bytes take 80 µs, and 5 µs of cable.
fn cable() -> Interface {
    Interface::new(Rate::mbit(100)).latency(us(5))
}

/// The hosts `a`, `b` and `c` on the switch `sw`.
fn lan(profile: Profile, switch: Switch) -> Builder {
    let mut net = Network::builder().profile(profile);
    net.add("sw", switch);
    for name in ["a", "b", "c"] {
        net.add(name, Host::new());
        net.link(name, "sw", cable());
    }
    net
}

fn message(network: &Network, to: &str, size: u64) -> Message {
    Message::new(Packet::new(bytes(size)).to(network.find(to).unwrap()))
}

/// Sends `message` from the host `from`, runs for a second, and returns how it ended.
fn send(network: &mut Network, from: &str, message: Message) -> Result<Delivery, MessageLost> {
    let log = Log::new();
    let (delivered, lost) = (log.writer(), log.writer());
    let message = message
        .on_delivery(move |delivery, _| delivered(Ok(delivery.clone())))
        .on_loss(move |loss, _| lost(Err(loss.clone())));
    network.send_message(network.find_as(from).unwrap(), message);
    network.run(Clock::fast(), network.now() + secs(1)).unwrap();
    let mut outcomes = log.take();
    assert_eq!(outcomes.len(), 1, "a message ends exactly once");
    outcomes.remove(0)
}

fn deliver(network: &mut Network, from: &str, to: &str, size: u64) -> Delivery {
    send(network, from, message(network, to, size)).unwrap()
}

fn latency(network: &mut Network, from: &str, to: &str, size: u64) -> Time {
    deliver(network, from, to, size).latency()
}

/// The devices that a message visits, as `a sw b`; or where and why it is lost.
fn route(network: &mut Network, from: &str, to: &str) -> String {
    let outcome = send(network, from, message(network, to, 100));
    let report = network.report();
    let name = |id: NodeId| {
        report.nodes().map(|(name, _)| name).find(|&name| network.find(name) == Some(id)).unwrap()
    };
    match outcome {
        Ok(delivery) => delivery.devices().iter().map(|&id| name(id)).collect::<Vec<_>>().join(" "),
        Err(loss) => format!("{} at {}", loss.reason(), name(loss.node())),
    }
}
