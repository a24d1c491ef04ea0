//! Following the packets that match a filter to their ends.

use std::io;
use std::sync::Arc;

use indexmap::IndexMap;

use crate::graph::{
    Activity, Builder, FaultKind, Listener, ModelReport, Network, ObserverReport, Record,
    RunReport, Service, Topic,
};
use crate::nodes::Filter;

/// Each is asked about every packet.
const MOST_OBSERVERS: usize = 1000;
const BRIDGED: &str = "the packets of a proxy or a bridge have no IP header, so this would match none; \
    tell them apart by `tcp`, `not tcp`, `from NODE`, `to NODE` or `flow N`";

impl Builder {
    /// Counts the deliveries, drops and latencies of the packets that match `filter`, wherever they end, for the
    /// [report](crate::Report::observed), series and metrics. It changes no packet.
    ///
    /// ```
    /// use wirepace::prelude::*;
    ///
    /// let mut net = Network::builder();
    /// let sender = Endpoint::new().traffic(Traffic::burst(3).flow(1)).traffic(Traffic::burst(5).flow(2));
    /// net.chain().node(sender).node(Channel::new().delay(ms(20))).node(Endpoint::new());
    /// net.observe("call", "flow 1".parse()?);
    /// let report = net.build()?.run(Clock::fast(), None)?;
    /// assert_eq!(report.observed("call").unwrap().delivered(), 3);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn observe(&mut self, name: impl Into<String>, filter: Filter) -> &mut Self {
        let mut planned = self.service::<Planned>();
        planned.0.push((name.into(), filter));
        let is_first = planned.0.len() == 1;
        drop(planned);
        if is_first {
            self.attach(FaultKind::Setting, attach);
        }
        self
    }
}

/// Empty once the network is built.
#[derive(Default)]
pub(super) struct Planned(Vec<(String, Filter)>);

impl Service for Planned {}

/// Returns what is wrong, each with the name of its observer.
fn attach(network: &mut Network) -> Vec<(String, String)> {
    let planned = std::mem::take(&mut network.context().service::<Planned>().0);
    if planned.len() > MOST_OBSERVERS {
        return vec![(
            "observe".into(),
            format!("there can be at most {MOST_OBSERVERS} observers"),
        )];
    }
    let has = |kind| network.ids().any(|node| network.kind_of(node) == kind);
    let (is_bridged, lacks_ports) =
        ((has("udp") || has("tcp")) && !has("tun") && !has("host"), !has("tcp"));
    let (mut all, mut faults) = (IndexMap::new(), Vec::new());
    for (name, mut filter) in planned {
        let bound = match name.as_str() {
            "" => Err("an observer needs a name".into()),
            name if all.contains_key(name) => Err("two observers have this name".into()),
            _ if is_bridged && filter.reads_ip(lacks_ports) => Err(BRIDGED.into()),
            _ => filter.bind(&network.names()),
        };
        faults.extend(bound.err().map(|cause| (format!("observe.{name}"), cause)));
        all.insert(name.into(), (filter, ObserverReport::default()));
    }
    network.listen(&[Topic::Delivery, Topic::Drop], Observers(all));
    faults
}

struct Observers(IndexMap<Arc<str>, (Filter, ObserverReport)>);

impl ObserverReport {
    /// Counts a delivery or a drop.
    pub(super) fn count(&mut self, record: &Record) {
        match record.activity {
            Activity::Delivery(packet) => self.count_delivery(packet, record.time),
            Activity::Drop { reason, .. } => {
                self.count_drops(record.name_of(record.node), reason, 1)
            }
            _ => {}
        }
    }
}

impl Listener for Observers {
    fn hear(&mut self, record: &Record) -> io::Result<()> {
        if let Activity::Delivery(packet) | Activity::Drop { packet, .. } = record.activity {
            for (_, figures) in self.0.values_mut().filter(|(filter, _)| filter.matches(packet)) {
                figures.count(record);
            }
        }
        Ok(())
    }

    fn reads_contents(&self) -> bool {
        false
    }

    fn report(&self, model: &mut ModelReport, _: &mut RunReport) {
        model.observed =
            self.0.iter().map(|(name, (_, figures))| (name.clone(), figures.clone())).collect();
    }
}
