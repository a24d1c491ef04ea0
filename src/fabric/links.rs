//! Joining devices: each call adds the interfaces and the chains that a link is made of.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Interface;
use crate::graph::{Builder, NodeRef, Target};

/// Each reaches every other, so their ways grow with the square of this.
const MAX_CARRIED: usize = 1000;
const MAX_WAYS: usize = 4 * MAX_CARRIED * MAX_CARRIED;

/// How many ways all the subnets of a network carry.
#[derive(Default)]
struct Ways(AtomicUsize);

impl Builder {
    /// Joins two devices by a duplex cable, with a copy of `interface` at each end. The one at `a`
    /// is named `a-b`, and the other `b-a`; a second cable's are `a-b#2` and `b-a#2`.
    ///
    /// Taking either down cuts the cable both ways. To change both at once, [`tag`](Self::tag) them.
    pub fn link(
        &mut self,
        a: impl Into<Target>,
        b: impl Into<Target>,
        interface: Interface,
    ) -> [NodeRef<Interface>; 2] {
        let (a, b) = (a.into(), b.into());
        let (there, back) = (self.interface_name(&a, &b), self.interface_name(&b, &a));
        if self.name_of(&a) == self.name_of(&b) {
            self.fault(self.name_of(&a).to_owned().as_str(), "a link cannot join it to itself");
        }
        let back = if back == there { format!("{back}#back") } else { back };
        let there = self.add(there, interface.clone().cable(&back));
        let back = self.add(back, interface.cable(there));
        self.chain().node(a.clone()).node(there).node(b).node(back).node(a);
        [there, back]
    }

    /// Lets each of `devices` reach every other across `subnet`. Each gets a copy of `interface`,
    /// named `device-subnet`. There may be 1,000 of them.
    pub fn carry<D: Into<Target>>(
        &mut self,
        subnet: impl Into<Target>,
        devices: impl IntoIterator<Item = D>,
        interface: Interface,
    ) -> Vec<NodeRef<Interface>> {
        let (subnet, devices) = (subnet.into(), Vec::from_iter(devices.into_iter().map(D::into)));
        let own = devices.len().min(MAX_CARRIED).pow(2);
        if devices.len() > MAX_CARRIED
            || self.shared::<Ways>().0.fetch_add(own, Ordering::Relaxed) + own > MAX_WAYS
        {
            let name = self.name_of(&subnet).to_owned();
            self.fault(
                &name,
                format_args!("it can carry for {MAX_CARRIED} devices, and all subnets for {MAX_WAYS} pairs; join more by a switch"),
            );
            return Vec::new();
        }
        let all = self.interface_names(&devices, &subnet);
        let join = |device| self.join(device, &subnet, interface.clone().reaching(all.clone()));
        devices.iter().map(join).collect()
    }

    /// Lets each of `stations` reach `access_point` across `subnet`, and be reached by it. Each
    /// gets a copy of `interface`, named `device-subnet`; the access point's is returned first.
    pub fn wireless<D: Into<Target>>(
        &mut self,
        subnet: impl Into<Target>,
        access_point: impl Into<Target>,
        stations: impl IntoIterator<Item = D>,
        interface: Interface,
    ) -> Vec<NodeRef<Interface>> {
        let (subnet, stations) = (subnet.into(), Vec::from_iter(stations.into_iter().map(D::into)));
        let all = self.interface_names(&stations, &subnet);
        let hub = self.join(&access_point.into(), &subnet, interface.clone().reaching(all));
        let join = |station| self.join(station, &subnet, interface.clone().reaches([hub]));
        [hub].into_iter().chain(stations.iter().map(join)).collect()
    }

    fn join(
        &mut self,
        device: &Target,
        subnet: &Target,
        interface: Interface,
    ) -> NodeRef<Interface> {
        let name = self.interface_name(device, subnet);
        let interface = self.add(name, interface.faces(subnet.clone()));
        self.chain().node(device.clone()).node(interface).node(subnet.clone()).node(device.clone());
        interface
    }

    fn interface_name(&mut self, device: &Target, toward: &Target) -> String {
        self.unique(format!("{}-{}", self.name_of(device), self.name_of(toward)))
    }

    fn interface_names(&mut self, devices: &[Target], subnet: &Target) -> Arc<[Target]> {
        devices.iter().map(|device| self.interface_name(device, subnet).into()).collect()
    }
}
