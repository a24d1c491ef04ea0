//! One host of a lab, and the namespace that it gets once something runs on it.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex, Weak, mpsc};
use std::time::Duration;
use std::{fs, io};

use ipnet::IpNet;

use super::patience::Patience;
use crate::engine::lock;
use crate::graph::{Context, Inlet, Live, NodeId, Packet};
use crate::live::bridge::UNREACHABLE;
use crate::live::drain::Source;
use crate::live::forward::open_door;
use crate::live::namespace::{Entrance, Sandbox, end_all};
use crate::live::probe::{Kind, Probe, error_about};
use crate::live::tun::{Device, IPV6_LEAST_MTU, Injector, Plan};
use crate::nodes::{Lifecycle, Program};
use crate::packet::Trouble;

const DEVICE: &str = "eth0";
const HOSTS: &str = "/etc/hosts";
const NAME_SERVICES: &str = "/etc/nsswitch.conf";
/// nscd would answer from the machine's own file.
const NAME_CACHE: &str = "/var/run/nscd/socket";
pub(super) const NAME_FILES: [&str; 3] = [HOSTS, NAME_SERVICES, NAME_CACHE];

/// What all stations of a lab share.
pub(super) struct Common {
    pub owners: HashMap<IpAddr, NodeId>,
    /// The text of `/etc/hosts`.
    pub names: String,
    /// `None` for the machine's congestion control.
    pub congestion: Option<String>,
    pub crashes: mpsc::Sender<(Arc<Station>, Lifecycle)>,
    pub unflushed: Mutex<Vec<Weak<Station>>>,
}

pub(super) struct Station {
    pub name: String,
    host_name: String,
    pub addresses: Vec<IpAddr>,
    mtu: u16,
    inlet: Inlet,
    common: Arc<Common>,
    own: Weak<Self>,
    machine: Mutex<Option<Machine>>,
    pub patience: Arc<Patience>,
    /// How often a command has killed its programs.
    pub crashes: AtomicU32,
    /// Whether the last of those was a crash, and no restart.
    pub is_crashed: AtomicBool,
    is_unflushed: AtomicBool,
    has_warned: AtomicBool,
}

pub(super) struct Machine {
    device: Device,
    sandbox: Arc<Sandbox>,
}

impl Station {
    pub fn new(
        name: String,
        host_name: String,
        addresses: Vec<IpAddr>,
        mtu: u16,
        inlet: Inlet,
        common: Arc<Common>,
    ) -> Arc<Self> {
        let (machine, patience, crashes, is_crashed, is_unflushed, has_warned) = Default::default();
        Arc::new_cyclic(|own| Self {
            name,
            host_name,
            addresses,
            mtu,
            inlet,
            common,
            own: own.clone(),
            machine,
            patience,
            crashes,
            is_crashed,
            is_unflushed,
            has_warned,
        })
    }

    /// With a `door`, it must be called in a runtime.
    pub fn open(&self, door: Option<SocketAddr>) -> io::Result<()> {
        if lock(&self.machine).is_some() {
            return Ok(());
        }
        let sandbox = Sandbox::new(&NAME_FILES, Some(&self.host_name))?;
        for warning in &sandbox.warnings {
            self.inlet.warn(warning);
        }
        self.show_names(&sandbox);
        let has_ipv6 =
            u64::from(self.mtu) >= IPV6_LEAST_MTU.as_bytes() && sandbox.namespace.has_ipv6();
        let addresses = Vec::from_iter(
            self.addresses.iter().filter(|ip| ip.is_ipv4() || has_ipv6).map(|&ip| IpNet::from(ip)),
        );
        if addresses.is_empty() {
            return Err(io::Error::other(format!(
                "`{}` has only IPv6, which is off here or needs a larger MTU",
                self.name.escape_debug()
            )));
        }
        let mut routes =
            Vec::from_iter(addresses.iter().map(|own| IpNet::new_assert(own.addr(), 0).trunc()));
        routes.sort();
        routes.dedup();
        let (path, everything) = (sandbox.namespace.path(), routes.clone());
        let plan =
            Plan { netns: Some(&path), name: Some(DEVICE), mtu: self.mtu, addresses, routes };
        let (common, inlet, patience) =
            (self.common.clone(), self.inlet.clone(), self.patience.clone());
        let address = move |packet: Packet, to, injector: &Injector| match common.owners.get(&to) {
            Some(&node) => (!patience.swallows(&packet, injector)).then(|| packet.to(node)),
            None if packet.is_for_many() => Some(packet),
            None => refuse_stray(&packet, to, injector, &inlet),
        };
        let device = Device::open(&plan, self.inlet.clone(), address)?;
        if let Some(name) = &self.common.congestion {
            sandbox.namespace.use_congestion(name, DEVICE, everything, false)?;
        }
        door.into_iter()
            .try_for_each(|server| open_door(&sandbox.namespace, server, &self.inlet))?;
        *lock(&self.machine) = Some(Machine { device, sandbox: sandbox.into() });
        Ok(())
    }

    fn show_names(&self, sandbox: &Sandbox) {
        if let Err(error) = self.replace_name_files(sandbox) {
            self.inlet.warn(format_args!("names may not resolve on it: {error}"));
        }
    }

    /// Only its file of hosts is asked, since no resolver can be reached.
    fn replace_name_files(&self, sandbox: &Sandbox) -> io::Result<()> {
        sandbox.replace(HOSTS, &self.common.names)?;
        if let Ok(services) = fs::read_to_string(NAME_SERVICES) {
            let others = services.lines().filter(|line| !line.trim_start().starts_with("hosts"));
            sandbox.replace(
                NAME_SERVICES,
                &others.chain(["hosts: files"]).flat_map(|line| [line, "\n"]).collect::<String>(),
            )?;
        }
        if Path::new(NAME_CACHE).exists() { sandbox.replace(NAME_CACHE, "") } else { Ok(()) }
    }

    /// For a program that is about to start.
    pub fn entrance(&self) -> io::Result<Entrance> {
        self.patience.begin_if_first();
        lock(&self.machine).as_ref().ok_or(io::ErrorKind::NotConnected)?.sandbox.entrance()
    }

    pub fn namespace_id(&self) -> Option<u64> {
        lock(&self.machine).as_ref()?.sandbox.namespace.id().ok()
    }

    /// `None` until it has a namespace.
    pub fn source(&self) -> Option<Source> {
        let machine = lock(&self.machine);
        let Machine { device, sandbox } = machine.as_ref()?;
        Some(Source { namespace: sandbox.namespace.clone(), outflow: device.outflow() })
    }

    /// The machine's own files have changed, which may have uncovered them.
    pub fn show_names_again(&self) {
        if let Some(sandbox) = &self.sandbox() {
            self.show_names(sandbox);
        }
    }

    /// The engine needs the lock for each packet, so it is not held for slow work.
    fn sandbox(&self) -> Option<Arc<Sandbox>> {
        Some(lock(&self.machine).as_ref()?.sandbox.clone())
    }

    pub fn kill_programs(&self) {
        self.crashes.fetch_add(1, Ordering::SeqCst);
        end_all(self.namespace_id().as_slice(), Duration::ZERO);
    }

    /// For one whose programs have been ended.
    pub fn close(&self) -> Option<Machine> {
        let mut machine = lock(&self.machine).take()?;
        if let Some(sandbox) = Arc::get_mut(&mut machine.sandbox) {
            sandbox.sweeper.dismiss();
        }
        Some(machine)
    }
}

/// Has its sender fail at once.
fn refuse_stray(packet: &Packet, to: IpAddr, injector: &Injector, inlet: &Inlet) -> Option<Packet> {
    let ip = packet.bytes()?;
    inlet.count_drops(UNREACHABLE, 1);
    if !matches!(Probe::of(ip)?.kind, Kind::Sequel | Kind::Reset) {
        inlet.warn(
            "it sent to an address that no host has; a lab does not lead to the machine or beyond",
        );
        injector.write(&error_about(ip, Trouble::Unreachable, to)?);
    }
    None
}

impl Program for Arc<Station> {
    fn duplicate(&self) -> Box<dyn Program> {
        Box::new(self.clone())
    }

    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        let packet = &ctx.deliver(packet);
        let mut machine = lock(&self.machine);
        let Some(Machine { device, .. }) = &mut *machine else {
            if packet.is_for_many() {
                return;
            } else if !self.has_warned.swap(true, Ordering::Relaxed) {
                self.inlet.warn("a program sent to it, but it runs none and so does not answer; give it one, even `true`");
            }
            return self.inlet.count_drops(UNREACHABLE, 1);
        };
        self.patience.note_arrival(packet);
        device.write(packet);
        drop(machine);
        if !self.is_unflushed.swap(true, Ordering::Relaxed) {
            lock(&self.common.unflushed).push(self.own.clone());
        }
    }

    fn crash(&mut self, step: Lifecycle, _: &mut Context) {
        self.is_crashed.store(step != Lifecycle::Restart, Ordering::SeqCst);
        self.patience.end();
        _ = self.common.crashes.send((self.clone(), step));
    }

    fn live(&mut self) -> Option<&mut dyn Live> {
        Some(self)
    }
}

impl Live for Arc<Station> {
    /// Its lab has opened it.
    fn open(&mut self, _: Inlet) -> io::Result<()> {
        Ok(())
    }

    /// For all hosts of its lab.
    fn flush(&mut self) {
        for station in
            lock(&self.common.unflushed).drain(..).filter_map(|station| station.upgrade())
        {
            station.is_unflushed.store(false, Ordering::Relaxed);
            for machine in lock(&station.machine).iter_mut() {
                machine.device.flush();
            }
        }
    }
}
