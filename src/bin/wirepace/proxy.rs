//! The scenario that `wirepace proxy`'s flags stand for.

use wirepace::{Distribution, Rate, Scenario, Time, Value};

use crate::args::{Link, Queue};
use crate::failure::Failure;

const MIN_QUEUE_PACKETS: u64 = 100;
const TYPICAL_PACKET_BITS: f64 = 1500.0 * 8.0;

pub fn scenario(link: &Link) -> Result<Scenario, Failure> {
    if canonical(&link.listen) == canonical(&link.to) {
        return Err(Failure::bad_input("--listen and --to are the same, so packets would circle"));
    }
    let delay = link.delay.unwrap_or_default();
    if link.jitter.is_some_and(|jitter| jitter > delay) {
        return Err(Failure::bad_input(
            "--jitter is above --delay, and a delay cannot be negative",
        ));
    }

    // In the order that a round trip visits them.
    let mut nodes = Vec::new();
    for (bridge, key, address, way) in
        [("client", "listen", &link.listen, "up"), ("server", "connect", &link.to, "down")]
    {
        nodes.push((bridge.to_owned(), node("udp", [(key, address.as_str().into())])));
        nodes.extend(
            link.rate.map(|rate| (format!("{way}_queue"), restrict(rate, link.queue, delay))),
        );
        nodes.push((format!("{way}link"), channel(link, delay)));
    }
    let chain = Value::list(nodes.iter().chain(&nodes[..1]).map(|(name, _)| name.as_str().into()));
    Ok(Value::map([("nodes", Value::map(nodes)), ("chains", Value::list([chain]))]).into())
}

/// Names the flags that the user wrote, and not the scenario keys that they became.
pub fn in_terms_of_flags(failure: Failure) -> Failure {
    let flags = [
        ("nodes.client.listen:", "--listen:"),
        ("nodes.client:", "--listen:"),
        ("nodes.server.connect:", "--to:"),
        ("nodes.server:", "--to:"),
        ("nodes.up_queue.rate:", "--rate (up):"),
        ("nodes.down_queue.rate:", "--rate (down):"),
    ];
    flags.into_iter().fold(failure, |failure, (key, flag)| failure.replace(key, flag))
}

/// One spelling for the ways to name a port on IPv4's loopback.
fn canonical(address: &str) -> &str {
    let hosts = ["127.0.0.1:", "localhost:", "0.0.0.0:", ":"];
    hosts.iter().find_map(|host| address.strip_prefix(host)).unwrap_or(address)
}

fn node(kind: &str, settings: impl IntoIterator<Item = (&'static str, Value)>) -> Value {
    Value::map([("type", kind.into())].into_iter().chain(settings))
}

fn restrict(rate: Rate, queue: Option<Queue>, delay: Time) -> Value {
    let round_trip_bits = rate.as_bits_per_sec() as f64 * (delay * 2).as_secs_f64();
    let default = ((round_trip_bits / TYPICAL_PACKET_BITS).ceil() as u64).max(MIN_QUEUE_PACKETS);
    let limit = match queue.unwrap_or(Queue::Packets(default)) {
        Queue::Packets(packets) => ("packets", packets.into()),
        Queue::Size(size) => ("bytes", size.into()),
    };
    node("restrict", [("rate", rate.into()), ("queue", Value::map([limit]))])
}

fn channel(link: &Link, delay: Time) -> Value {
    let jittered = link.jitter.map(|jitter| Distribution::uniform(delay - jitter, delay + jitter));
    let settings = [
        ("delay", jittered.unwrap_or(delay.into()).into()),
        ("keep_order", jittered.is_some().into()),
        ("loss", link.loss.unwrap_or_default().into()),
    ];
    node("channel", settings)
}
