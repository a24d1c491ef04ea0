//! `/metrics`. The figures are fetched for each scrape, so an idle proxy does no work for them.

use std::cell::LazyCell;

use metrics::{Label, counter, describe_counter, with_local_recorder};

use super::proxies::Proxies;
use crate::graph::Network;
use crate::live::Tcp;
use crate::telemetry::{Prometheus, Snapshot};
use crate::units::Size;

const SERIES: [(&str, &str); 2] = [
    ("toxiproxy_proxy_received_bytes_total", "Bytes that a proxy has read."),
    ("toxiproxy_proxy_sent_bytes_total", "Bytes that a proxy has written."),
];

/// For the client's side and then the server's: the bytes read, and the bytes written.
#[derive(Clone, Copy, Default)]
pub(super) struct Traffic([[u64; 2]; 2]);

impl Traffic {
    pub fn of(network: &Network) -> Self {
        let report = LazyCell::new(|| network.report());
        let datagrams = |name| {
            report
                .node(name)
                .map(|node| [node.size_out(), node.size_in()].map(Size::as_bytes))
                .unwrap_or_default()
        };
        Self(["client", "server"].map(|name| match network.find_as::<Tcp>(name) {
            Some(bridge) => network[bridge].bytes_read_and_written(),
            None => datagrams(name),
        }))
    }

    pub fn add(&mut self, other: Self) {
        let counts = self.0.as_flattened_mut().iter_mut();
        counts.zip(other.0.as_flattened()).for_each(|(count, more)| *count += more);
    }
}

pub(super) fn render(proxies: &mut Proxies) -> String {
    let recorder = Prometheus::new();
    for route in proxies.routes.values_mut() {
        let (mut traffic, label) = (route.earlier, Label::new("proxy", route.spec.name.clone()));
        let look = |network: &Network| (Traffic::of(network), Snapshot::of(network));
        if let Some(Ok((now, snapshot))) =
            route.proxy.as_ref().map(|it| it.handle().inspect(look).wait())
        {
            traffic.add(now);
            snapshot.publish(&recorder, label.clone(), &mut route.recent);
        }
        let [[from_client, to_client], [from_server, to_server]] = traffic.0;
        let directions =
            [("upstream", [from_client, to_server]), ("downstream", [from_server, to_client])];
        for (direction, counts) in directions {
            let labels = vec![
                Label::new("direction", direction),
                Label::new("listener", route.spec.listen.clone()),
                label.clone(),
                Label::new("upstream", route.spec.upstream.clone()),
            ];
            for ((series, help), count) in SERIES.into_iter().zip(counts) {
                with_local_recorder(&recorder, || {
                    describe_counter!(series, help);
                    counter!(series, labels.clone()).increment(count);
                });
            }
        }
    }
    recorder.render()
}
