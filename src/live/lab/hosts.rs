//! All hosts of a lab: their namespaces, and their programs' ends.

use std::collections::HashSet;
use std::process::Command;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, Weak, mpsc};
use std::time::Duration;
use std::{io, thread};

use indexmap::IndexMap;

use super::address_book::AddressBook;
use super::lingering::{self, Queue};
use super::station::{Common, NAME_FILES, Station};
use crate::engine::lock;
use crate::fabric::Host;
use crate::fabric::lab_limits::{check_lab, check_open_count};
use crate::graph::{Handle, HandleError, Network, NodeId};
use crate::live::drain::{CutShort, Relayed, Source, drain};
use crate::live::file_watch::FileWatch;
use crate::live::io_thread::IoThread;
use crate::live::namespace::{end_all, explain, occupied};
use crate::live::{Control, descriptors};
use crate::nodes::Lifecycle;
use crate::settings::{FromValue, is_same_name, suggestion};
use crate::units::{Size, bytes};

const GRACE: Duration = Duration::from_secs(1);

pub(super) struct Hosts {
    stations: IndexMap<String, Arc<Station>>,
    pub control: Control,
    _name_files: FileWatch,
    /// Carries `ctl` from inside, if the run serves.
    io: Option<IoThread>,
    /// The names of those with a namespace. It is held while one is made, and `None` once no more may be.
    opened: Mutex<Option<HashSet<String>>>,
}

/// That of its interface with the least, so that the host need not cut packets into frames.
fn mtu_of(network: &Network, host: NodeId) -> u16 {
    let settings = network.outputs_of(host).iter().filter_map(|&output| network.settings(output));
    let least = settings.filter_map(|keys| Size::from_value(keys.get("mtu")?).ok()).min();
    least.unwrap_or(bytes(1500)).as_bytes().clamp(576, 65_535) as u16
}

impl Hosts {
    /// `after` is called on another thread, once a crash or a restart has killed a host's programs.
    pub fn attach(
        network: &mut Network,
        control: Control,
        congestion: Option<String>,
        after: impl Fn(&Station, Lifecycle) + Send + 'static,
    ) -> io::Result<Arc<Self>> {
        check_lab(network, &[])?;
        descriptors::raise_limit();
        let AddressBook { hosts, owners, mut host_names, text: names } = AddressBook::of(network);
        if hosts.is_empty() {
            return Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                "a lab needs hosts, and this network has none; see `layouts` and `type: host`",
            ));
        }
        let (crashes, to_carry_out) = mpsc::channel::<(Arc<Station>, Lifecycle)>();
        let (common, mut stations) = (
            Arc::new(Common { owners, names, congestion, crashes, unflushed: Mutex::default() }),
            IndexMap::new(),
        );
        for (node, addresses) in hosts {
            let (name, mtu) = (network.name_of(node).to_owned(), mtu_of(network, node));
            let station = Station::new(
                name.clone(),
                host_names.remove(&node).unwrap_or_default(),
                addresses,
                mtu,
                network.open_late(node, stations.is_empty()),
                common.clone(),
            );
            if let Some(host) = network.node_mut::<Host>(node) {
                host.set_kernel(station.clone());
            }
            stations.insert(name, station);
        }
        let all = Vec::from_iter(stations.values().map(Arc::downgrade));
        let name_files = FileWatch::start(NAME_FILES, move || {
            for station in all.iter().filter_map(Weak::upgrade) {
                station.show_names_again();
            }
        })?;
        let tend = move || {
            for (station, step) in to_carry_out {
                station.kill_programs();
                after(&station, step);
            }
        };
        thread::Builder::new().name("wirepace-lab".into()).spawn(tend)?;
        let io = control.http.map(|_| IoThread::start("wirepace-doors")).transpose()?;
        Ok(Arc::new(Self {
            stations,
            control,
            _name_files: name_files,
            io,
            opened: Mutex::new(Some(HashSet::new())),
        }))
    }

    pub fn find(&self, name: &str) -> io::Result<&Arc<Station>> {
        let equivalent =
            || self.stations.values().find(|station| is_same_name(&station.name, name));
        self.stations.get(name).or_else(equivalent).ok_or_else(|| {
            let hint =
                suggestion(name, self.stations.keys().map(String::as_str)).unwrap_or_default();
            io::Error::new(
                io::ErrorKind::NotFound,
                format!("no host is named `{}`{hint}", name.escape_debug()),
            )
        })
    }

    /// Gives `station` its namespace, unless it has one.
    pub fn open(&self, station: &Arc<Station>) -> io::Result<()> {
        let mut opened = lock(&self.opened);
        let opened = opened.as_mut().ok_or_else(|| io::Error::other("the lab has ended"))?;
        check_open_count(opened.len() + usize::from(!opened.contains(&station.name)))?;
        opened.insert(station.name.clone());
        let _entered = self.io.as_ref().map(|io| io.runtime().enter());
        station.open(self.control.http).map_err(|error| match descriptors::are_exhausted(&error) {
            true => explain(&format!("setting up `{}`", station.name.escape_debug()), &error),
            false => error,
        })
    }

    /// Has `command` run on `station`.
    pub fn admit(&self, station: &Arc<Station>, command: &mut Command) -> io::Result<()> {
        self.open(station)?;
        station.entrance()?.admit(command, self.control.caller.clone());
        command
            .env_remove("WIREPACE_HOST")
            .env_remove("WIREPACE_HOST6")
            .envs(self.variables(station));
        Ok(())
    }

    pub fn variables(&self, station: &Station) -> Vec<(&'static str, String)> {
        let own = [
            ("WIREPACE_NAME", station.name.clone()),
            ("WIREPACE_ADDRESS", station.addresses[0].to_string()),
        ];
        // X looks its cookie up by the machine's name.
        let machine = nix::unistd::gethostname().ok().and_then(|name| name.into_string().ok());
        self.control
            .variables()
            .chain(own)
            .chain(machine.map(|name| ("XAUTHLOCALHOSTNAME", name)))
            .collect()
    }

    /// Waits for the last bytes of the hosts whose programs have ended, and of those that `has_ended` adds, and
    /// then for the queues of the hosts that still have programs. `pause` is as for [`drain`].
    pub fn drain(
        &self,
        has_ended: impl Fn(&Station) -> bool,
        network: &Handle,
        mut pause: impl FnMut(u16) -> io::Result<bool>,
        tell: impl Fn(String),
    ) -> io::Result<Result<(), CutShort>> {
        let open =
            || self.stations.values().filter_map(|station| Some((station, station.source()?)));
        let in_use =
            occupied(&Vec::from_iter(self.stations.values().filter_map(|own| own.namespace_id())));
        let is_in_use =
            |station: &Station| station.namespace_id().is_some_and(|id| in_use.contains(&id));
        // What a crash left unsent is the scenario's own loss.
        let is_idle =
            |station: &Station| !is_in_use(station) && !station.is_crashed.load(Ordering::SeqCst);
        let senders = open().filter(|(station, _)| has_ended(station) || is_idle(station));
        let all = Vec::from_iter(open().map(|(_, source)| source.namespace));
        let senders = senders.map(|(_, source)| source);
        let delivery = drain(senders, &all, network, Relayed::default, &mut pause, &tell)?;
        if delivery.is_err() {
            return Ok(delivery);
        }
        let mut pause = |time| {
            let answer = network.inspect(|_| ()).wait_timeout(GRACE);
            Ok(answer != Err(HandleError::Closed) && pause(time)?)
        };
        let busy = || open().filter(|(station, _)| is_in_use(station));
        let others = busy().filter(|(station, _)| !has_ended(station));
        let namespace = |(_, source): (_, Source)| source.namespace;
        if let unsent @ 1.. = lingering::wait(Queue::Send, others.map(namespace), &mut pause)? {
            tell(format!(
                "the lab has ended, and other programs' closed streams have {unsent} B undelivered"
            ));
        }
        if let unread @ 1.. = lingering::wait(Queue::Receive, busy().map(namespace), &mut pause)? {
            tell(format!(
                "the lab has ended with {unread} B of TCP that arrived, and that no program read"
            ));
        }
        Ok(delivery)
    }

    /// Ends them all, and lets no more begin.
    pub fn end_programs(&self) {
        if lock(&self.opened).take().is_some() {
            end_all(
                &Vec::from_iter(
                    self.stations.values().filter_map(|station| station.namespace_id()),
                ),
                GRACE,
            );
        }
    }

    pub fn close(&self) {
        // The kernel takes tens of milliseconds over each device, and can do many at once.
        thread::scope(|scope| {
            for machine in self.stations.values().filter_map(|station| station.close()) {
                _ = thread::Builder::new().spawn_scoped(scope, move || drop(machine));
            }
        });
    }
}
