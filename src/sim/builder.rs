//! A simulation's settings.

use std::ops::RangeInclusive;
use std::time::{Duration, SystemTime};

use super::mesh::{HAS_OWN_LINKS, MESH};
use super::{IpVersion, Sim, seeds};
use crate::engine::Clock;
use crate::graph::{self, BuildError, Command, Network};
use crate::settings::Value;
use crate::transport::TcpSettings;
use crate::units::{Time, bytes, ms, secs};

/// Makes [`Sim`]s. A setting that makes no sense fails the first run.
#[derive(Debug, Clone, Default)]
pub struct Builder {
    settings: Settings,
    seed: Option<u64>,
    mesh: Option<Command>,
    tcp_capacity: Option<usize>,
}

#[derive(Debug, Clone)]
pub(super) struct Settings {
    pub duration: Time,
    pub tick: Time,
    pub clock: Clock,
    /// The date at time zero, as the time since 1970.
    pub epoch: Duration,
    pub ip_version: IpVersion,
    pub ephemeral_ports: RangeInclusive<u16>,
    pub tcp: TcpSettings,
    pub udp_capacity: usize,
    pub is_order_random: bool,
    pub allows_task_panics: bool,
    pub stall_limit: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            duration: secs(10),
            tick: ms(1),
            clock: Clock::fast(),
            epoch: Duration::from_secs(1_767_225_600),
            ip_version: IpVersion::V4,
            ephemeral_ports: 49_152..=65_535,
            tcp: TcpSettings::new(),
            udp_capacity: 64,
            is_order_random: false,
            allows_task_panics: false,
            stall_limit: Duration::from_secs(10),
        }
    }
}

impl Builder {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// A simulation in which each host has a path to every other, with latency and no limit on bandwidth.
    pub fn build<'a>(&self) -> Sim<'a> {
        let network =
            self.seeded(Network::builder()).build().expect("an empty network has no faults");
        let sim = self.sim(network, true);
        if let Some(command) = &self.mesh {
            sim.world.command(command.clone());
        }
        sim
    }

    /// A simulation whose programs run on the hosts or endpoints of `network`, which they name. It keeps
    /// the network's seed, unless [another is given](Self::rng_seed).
    ///
    /// ```
    /// use wirepace::prelude::*;
    ///
    /// let mut net = Network::builder();
    /// net.layout(Layout::fat_tree(4));
    /// let mut sim = wirepace::sim::Builder::new().build_on(net)?;
    /// sim.client("h0", async { Ok(()) });
    /// sim.run()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn build_on<'a>(&self, network: graph::Builder) -> Result<Sim<'a>, BuildError> {
        let sim = self.sim(self.seeded(network).build()?, false);
        if self.mesh.is_some() {
            sim.world.fail(None, HAS_OWN_LINKS);
        }
        Ok(sim)
    }

    /// Sets the model time by which all clients must have finished. The default is 10 s.
    pub fn simulation_duration(&mut self, limit: Duration) -> &mut Self {
        self.settings.duration = limit.into();
        self
    }

    /// Sets how far a [step](Sim::step) goes, and nothing else. The default is 1 ms.
    pub fn tick_duration(&mut self, tick: Duration) -> &mut Self {
        self.settings.tick = tick.into();
        self
    }

    /// Sets the seed. The default is that of [`for_seeds`](super::for_seeds), or else the variable
    /// `WIREPACE_SEED`, or else 1.
    pub fn rng_seed(&mut self, seed: u64) -> &mut Self {
        self.seed = Some(seed);
        self
    }

    /// Sets the least latency of a packet. The default is none.
    pub fn min_message_latency(&mut self, latency: Duration) -> &mut Self {
        self.set_mesh("min_latency", Time::from(latency))
    }

    /// Sets the greatest latency of a packet. The default is 100 ms, for a mean of 20 ms.
    pub fn max_message_latency(&mut self, latency: Duration) -> &mut Self {
        self.set_mesh("max_latency", Time::from(latency))
    }

    /// Sets the chance, for each packet, that the path between its hosts fails and starts to lose packets.
    /// The default is 0.
    pub fn fail_rate(&mut self, rate: f64) -> &mut Self {
        self.set_mesh("fail_rate", rate)
    }

    /// Sets the chance, for each packet, that a failed path works again. The default is 1.
    pub fn repair_rate(&mut self, rate: f64) -> &mut Self {
        self.set_mesh("repair_rate", rate)
    }

    /// Sets the congestion control and the like for all streams. As in tokio, Nagle's algorithm is on
    /// until `set_nodelay`, unless `settings` say otherwise.
    pub fn tcp(&mut self, settings: TcpSettings) -> &mut Self {
        self.settings.tcp = settings;
        self
    }

    /// Limits each stream's send and receive buffers to so many full segments, of 1,448 bytes. By default
    /// they grow as Linux's do.
    pub fn tcp_capacity(&mut self, segments: usize) -> &mut Self {
        self.tcp_capacity = Some(segments);
        self
    }

    /// Sets how many datagrams a socket holds unread. More are dropped as `queue_full`. The default is 64.
    pub fn udp_capacity(&mut self, datagrams: usize) -> &mut Self {
        self.settings.udp_capacity = datagrams;
        self
    }

    /// Sets which of its two addresses a host's name resolves to. The default is IPv4.
    pub fn ip_version(&mut self, version: IpVersion) -> &mut Self {
        self.settings.ip_version = version;
        self
    }

    /// Sets the ports of sockets that ask for none. The default is 49,152 to 65,535.
    pub fn ephemeral_ports(&mut self, ports: RangeInclusive<u16>) -> &mut Self {
        self.settings.ephemeral_ports = ports;
        self
    }

    /// Sets the date at time zero, from 1970 on. The default is 1 January 2026, so that runs repeat.
    pub fn epoch(&mut self, date: SystemTime) -> &mut Self {
        self.settings.epoch = date.duration_since(SystemTime::UNIX_EPOCH).unwrap_or(Duration::MAX);
        self
    }

    /// Has the seed decide the order of hosts that are due at one instant.
    pub fn enable_random_order(&mut self) -> &mut Self {
        self.settings.is_order_random = true;
        self
    }

    /// Sets the clock of all runs. The default is [fast](Clock::fast). With a paced one, other threads may
    /// wake tasks.
    pub fn clock(&mut self, clock: Clock) -> &mut Self {
        self.settings.clock = clock;
        self
    }

    /// Leaves a spawned task's panic to whoever joins it. By default it fails the run.
    pub fn allow_task_panics(&mut self) -> &mut Self {
        self.settings.allows_task_panics = true;
        self
    }

    /// Sets how long, in real time, programs may keep model time from passing before the run fails. That
    /// includes `spawn_blocking` and files. The default is 10 s.
    pub fn stall_limit(&mut self, limit: Duration) -> &mut Self {
        self.settings.stall_limit = limit;
        self
    }

    fn set_mesh(&mut self, key: &str, value: impl Into<Value>) -> &mut Self {
        let command = self.mesh.take().unwrap_or_else(|| Command::new(MESH, Value::empty_map()));
        self.mesh = Some(command.and(key, value));
        self
    }

    fn seeded(&self, network: graph::Builder) -> graph::Builder {
        match self.seed.or_else(|| seeds::ambient().ok().flatten()) {
            Some(seed) => network.seed(seed),
            None => network,
        }
    }

    fn sim<'a>(&self, network: Network, has_mesh: bool) -> Sim<'a> {
        let mut settings = self.settings.clone();
        settings.tcp.0.nagle.get_or_insert(true);
        if let Some(segments) = self.tcp_capacity {
            // Beyond this the buffers could not be advertised, and would never fill.
            let size = bytes(segments.min(700_000) as u64 * 1448);
            settings.tcp = settings.tcp.send_buffer(size).receive_buffer(size);
        }
        let fault = self.check(&settings).err().or(seeds::ambient().err());
        if fault.is_some() {
            settings = Settings::default();
        }
        let sim = Sim::new(network, settings, has_mesh);
        if let Some(cause) = fault {
            sim.world.fail(None, cause);
        }
        sim
    }

    fn check(&self, settings: &Settings) -> Result<(), String> {
        let zeros = [
            ("tick_duration", settings.tick == Time::ZERO),
            ("tcp_capacity", self.tcp_capacity == Some(0)),
            ("udp_capacity", settings.udp_capacity == 0),
            ("stall_limit", settings.stall_limit.is_zero()),
        ];
        if let Some((name, _)) = zeros.into_iter().find(|&(_, is_zero)| is_zero) {
            return Err(format!("{name}: it must be above zero"));
        } else if settings.ephemeral_ports.is_empty() || settings.ephemeral_ports.contains(&0) {
            return Err("ephemeral_ports: it must hold some ports, and not 0".into());
        } else if settings.epoch > Duration::from_secs(1 << 40) {
            return Err("epoch: it must be a date from 1970 on".into());
        }
        settings.tcp.clone().checked().map(drop).map_err(|error| format!("tcp: {error}"))
    }
}
