use std::fmt;
use std::ops::Range;

use super::{Host, Interface, Switch};
use crate::graph::{Builder, NodeId, NodeRef};

const MAX_HOSTS: u64 = 250_000;

/// A whole topology of hosts and switches, for [`Builder::layout`].
///
/// It [tags](Builder::tag) its `hosts`, its `switches`, the `access` interfaces between the two, and
/// the `trunks` between switches.
///
/// ```
/// use wirepace::prelude::*;
///
/// let mut net = Network::builder().ecmp(true);
/// let hosts = net.layout(
///     Layout::fat_tree(4)
///         .links(Interface::new(Rate::gbit(10)).latency(us(1)))
///         .hosts(|n| Host::new().traffic(Traffic::burst(1).to(format!("h{}", 15 - n)))),
/// );
/// assert_eq!(hosts.len(), 16);
/// assert_eq!(net.build()?.run(Clock::fast(), None)?.delivered(), 16);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Layout<'a> {
    shape: Shape,
    prefix: String,
    links: Interface,
    trunks: Option<Interface>,
    host: Box<dyn FnMut(usize) -> Host + 'a>,
    switch: Box<dyn FnMut(&str) -> Switch + 'a>,
}

#[derive(Debug, Clone, Copy)]
enum Shape {
    Star(u32),
    Dumbbell(u32),
    FatTree(u32),
}

impl<'a> Layout<'a> {
    /// So many hosts, `h0`, `h1`, …, around one switch called `hub`.
    pub fn star(hosts: u32) -> Self {
        Self::of(Shape::Star(hosts))
    }

    /// Hosts `l0`, `l1`, … on the switch `left`, as many `r0`, `r1`, … on `right`, and one trunk.
    pub fn dumbbell(pairs: u32) -> Self {
        Self::of(Shape::Dumbbell(pairs))
    }

    /// The three-level fat-tree of switches with an even number `k` of ports: `k`³/4 hosts `h0`, …
    /// on `edge0`, …, below `agg0`, …, below `core0`, …. To use all its paths, turn on
    /// [`ecmp`](Builder::ecmp).
    pub fn fat_tree(k: u32) -> Self {
        Self::of(Shape::FatTree(k))
    }

    fn of(shape: Shape) -> Self {
        Self {
            shape,
            prefix: String::new(),
            links: Interface::default(),
            trunks: None,
            host: Box::new(|_| Host::new()),
            switch: Box::new(|_| Switch::new()),
        }
    }

    /// Puts `prefix` before every name and tag.
    #[must_use]
    pub fn prefix(self, prefix: impl Into<String>) -> Self {
        Self { prefix: prefix.into(), ..self }
    }

    /// Sets the interfaces of its links. The default is 1 Gbit/s.
    #[must_use]
    pub fn links(self, links: Interface) -> Self {
        Self { links, ..self }
    }

    /// Sets those between two switches, if they are to differ.
    #[must_use]
    pub fn trunks(self, trunks: Interface) -> Self {
        Self { trunks: Some(trunks), ..self }
    }

    /// Has `host` make each host, given its number in the order above.
    #[must_use]
    pub fn hosts(self, host: impl FnMut(usize) -> Host + 'a) -> Self {
        Self { host: Box::new(host), ..self }
    }

    /// Has `switch` make each switch, given its name.
    #[must_use]
    pub fn switches(self, switch: impl FnMut(&str) -> Switch + 'a) -> Self {
        Self { switch: Box::new(switch), ..self }
    }

    /// How many devices and interfaces it adds, once it has passed its check.
    #[cfg(feature = "scenario")]
    pub(crate) fn node_count(&self) -> u64 {
        match self.shape {
            Shape::Star(hosts) => 3 * u64::from(hosts) + 1,
            Shape::Dumbbell(pairs) => 6 * u64::from(pairs) + 4,
            Shape::FatTree(k) => (7 * u64::from(k) + 5) * u64::from(k).pow(2) / 4,
        }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        let hosts = match self.shape {
            Shape::Star(hosts) => hosts.into(),
            Shape::Dumbbell(pairs) => u64::from(pairs) * 2,
            Shape::FatTree(k) if k % 2 == 1 => return Err("a fat-tree's `k` must be even".into()),
            Shape::FatTree(k) => u64::from(k).saturating_pow(3) / 4,
        };
        match hosts {
            1..=MAX_HOSTS => Ok(()),
            _ => Err(format!("a layout has from 1 to {MAX_HOSTS} hosts, not {hosts}")),
        }
    }
}

impl fmt::Debug for Layout<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Layout").field("shape", &self.shape).finish_non_exhaustive()
    }
}

impl Builder {
    /// Adds all the devices and links of `layout`, and returns its hosts. It may have 250,000.
    pub fn layout(&mut self, layout: Layout) -> Vec<NodeRef<Host>> {
        if let Err(cause) = layout.check() {
            self.fault("layout", cause);
            return Vec::new();
        }
        let mut site = Construction { net: self, layout, hosts: Vec::new(), links: Vec::new() };
        match site.layout.shape {
            Shape::Star(hosts) => _ = site.rack("hub", "h", 0..hosts),
            Shape::Dumbbell(pairs) => {
                let ends = (site.rack("left", "l", 0..pairs), site.rack("right", "r", 0..pairs));
                site.trunk(ends.0, ends.1);
            }
            Shape::FatTree(k) => site.fat_tree(k),
        }
        site.finish()
    }
}

struct Construction<'a, 'b> {
    net: &'a mut Builder,
    layout: Layout<'b>,
    hosts: Vec<NodeRef<Host>>,
    /// Made last, so that devices come first in a report. The flag is set for a trunk.
    links: Vec<(NodeId, NodeRef<Switch>, bool)>,
}

impl Construction<'_, '_> {
    fn switch(&mut self, name: &str) -> NodeRef<Switch> {
        let name = format!("{}{name}", self.layout.prefix);
        let switch = (self.layout.switch)(&name);
        let switch = self.net.add(name, switch);
        self.net.tag(format!("{}switches", self.layout.prefix), switch);
        switch
    }

    /// A switch, and hosts with these numbers on it.
    fn rack(&mut self, name: &str, letter: &str, numbers: Range<u32>) -> NodeRef<Switch> {
        let switch = self.switch(name);
        for number in numbers {
            let host = (self.layout.host)(self.hosts.len());
            let host = self.net.add(format!("{}{letter}{number}", self.layout.prefix), host);
            self.net.tag(format!("{}hosts", self.layout.prefix), host);
            self.hosts.push(host);
            self.links.push((host.id(), switch, false));
        }
        switch
    }

    fn trunk(&mut self, lower: NodeRef<Switch>, upper: NodeRef<Switch>) {
        self.links.push((lower.id(), upper, true));
    }

    fn fat_tree(&mut self, k: u32) {
        let half = k / 2;
        let rack = |n| self.rack(&format!("edge{n}"), "h", n * half..(n + 1) * half);
        let edges: Vec<_> = (0..k * half).map(rack).collect();
        let aggs: Vec<_> = (0..k * half).map(|n| self.switch(&format!("agg{n}"))).collect();
        let cores: Vec<_> = (0..half * half).map(|n| self.switch(&format!("core{n}"))).collect();
        let half = half as usize;
        for (edges, aggs) in edges.chunks(half).zip(aggs.chunks(half)) {
            for (&agg, cores) in aggs.iter().zip(cores.chunks(half)) {
                edges.iter().for_each(|&edge| self.trunk(edge, agg));
                cores.iter().for_each(|&core| self.trunk(agg, core));
            }
        }
    }

    fn finish(self) -> Vec<NodeRef<Host>> {
        let Layout { prefix, links, trunks, .. } = self.layout;
        for (lower, upper, is_trunk) in self.links {
            let interface = trunks.as_ref().filter(|_| is_trunk).unwrap_or(&links);
            for end in self.net.link(lower, upper, interface.clone()) {
                self.net
                    .tag(format!("{prefix}{}", if is_trunk { "trunks" } else { "access" }), end);
            }
        }
        self.hosts
    }
}
