//! A simulation: adding programs, and running it.

mod outcome;
mod placement;

use std::fmt;
use std::net::IpAddr;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::agenda::Call;
use super::builder::Settings;
use super::directory::{HostId, Status};
use super::exact::{View, is_exact};
use super::mesh::{MESH, Mesh};
use super::programs::{Programs, Source};
use super::thread::Thread;
use super::trace::Trace;
use super::watchdog::Watchdog;
use super::world::World;
use super::{Result, ToIpAddr, ToIpAddrs};
use crate::engine::{Rng, Simulation, hash_text, lock};
use crate::fabric::addresses::AddressTable;
use crate::graph::{Command, Network, Report};
use crate::units::{Time, ms, ns};

/// How often a paced run looks for spawned tasks that other threads have woken.
const SURVEY_PERIOD: Time = ms(10);

/// Each has a tokio runtime.
const MAX_HOSTS: usize = 20_000;
const SELECT_IS_UNSEEDED: &str = "`tokio::select!` and `watch` do not follow the seed unless tokio is built \
    with `--cfg tokio_unstable`";

/// Programs on the hosts of a network. A [`Builder`](super::Builder) makes it.
///
/// Its methods that return no `Result` keep any error for the next run.
pub struct Sim<'a> {
    pub(super) world: Arc<World>,
    network: Network,
    programs: Programs<'a>,
    /// Programs that are not on their nodes yet.
    added: Vec<(HostId, Source<'a>)>,
    /// The hosts that have ever been given a program.
    host_count: usize,
    is_lent: bool,
    /// Why it cannot run fast, if it cannot.
    pub(crate) needs_pacing: Option<&'static str>,
    /// Set once programs may have run: the thread that they run on, if not the caller's, and the watchdog.
    helpers: Option<(Option<Thread>, mpsc::Sender<()>)>,
}

impl<'a> Sim<'a> {
    pub(super) fn new(mut network: Network, settings: Settings, has_mesh: bool) -> Self {
        if has_mesh {
            network.grow(vec![(MESH.into(), Box::new(Mesh::default()))], Vec::new());
        }
        if !cfg!(tokio_unstable) {
            network.warn(SELECT_IS_UNSEEDED);
        }
        let world = Arc::new(World::new(settings, network.seed(), has_mesh));
        world.directory().nodes = network.names();
        world.directory().begin_with(&AddressTable::of(&network));
        let programs = Programs::new(world.clone(), Trace::attach(&mut network));
        let (added, host_count, is_lent, needs_pacing, helpers) = Default::default();
        Self { world, network, programs, added, host_count, is_lent, needs_pacing, helpers }
    }

    /// Adds a program that a [run](Self::run) waits for, such as the body of a test.
    ///
    /// When a program returns, its tasks are dropped and its sockets closed, as when a process ends. Its
    /// host can then take another.
    pub fn client(&mut self, host: impl ToIpAddr, program: impl Future<Output = Result> + 'static) {
        self.add(host, Source::Client(Some(Box::pin(program))));
    }

    /// Adds a program that a run does not wait for, such as a server. `make` is called again for each
    /// [bounce](Self::bounce), and what it captures outlives a crash, as a disk would.
    pub fn host<F: Future<Output = Result> + 'static>(
        &mut self,
        host: impl ToIpAddr,
        make: impl Fn() -> F + 'a,
    ) {
        self.add(host, Source::Host(Box::new(move || Box::pin(make()))));
    }

    fn add(&mut self, host: impl ToIpAddr, source: Source<'a>) {
        let mut directory = self.world.directory();
        let host = directory.enter(host.host_name());
        let state = &mut directory[host];
        match state.status {
            Status::Running => {
                return self
                    .world
                    .fail(Some(host), "it was given a second program while it has one");
            }
            Status::Vacant if self.host_count == MAX_HOSTS => {
                let cause = format_args!("a simulation has programs on at most {MAX_HOSTS} hosts");
                return self.world.fail(Some(host), cause);
            }
            Status::Vacant => {
                (state.since, self.host_count) = (self.network.now(), self.host_count + 1)
            }
            Status::Finished | Status::Crashed => {}
        }
        (state.status, state.is_client) = (Status::Running, matches!(source, Source::Client(_)));
        self.added.push((host, source));
    }

    /// Runs until every client has finished. It fails if a program returns an error, a task panics, or a
    /// client has not finished by the [limit](super::Builder::simulation_duration).
    pub fn run(&mut self) -> Result {
        self.place_programs();
        let limit = if self.programs.has_clients_left() {
            self.world.settings.duration
        } else {
            Time::ZERO
        };
        self.programs.ends_with_clients = self.programs.has_clients_left();
        self.run_through(limit.max(self.network.now()))?;
        if self.programs.has_clients_left() { Err(self.unfinished()) } else { Ok(()) }
    }

    /// Runs for one [tick](super::Builder::tick_duration), and tells whether every client has finished.
    pub fn step(&mut self) -> Result<bool> {
        self.run_for(self.world.settings.tick.into())?;
        match self.programs.has_clients_left() {
            true if self.network.now() > self.world.settings.duration => Err(self.unfinished()),
            is_left => Ok(!is_left),
        }
    }

    /// Runs for `time`, whatever the clients do. What is due just as it ends is left to the next run.
    pub fn run_for(&mut self, time: Duration) -> Result {
        let end = self.network.now() + time.into();
        self.place_programs();
        self.programs.ends_with_clients = false;
        if time.is_zero() {
            return self.outcome();
        } else if end == Time::MAX {
            return self.run_through(end);
        }
        self.run_through(end - ns(1))?;
        // Unless it was stopped on the way.
        if self.network.now() + ns(1) == end {
            self.network.advance(end);
            self.world.set_now(end);
        }
        Ok(())
    }

    /// Kills the programs of these hosts, with all their tasks. As with a real process, their sockets are
    /// closed, and new connections are refused. For a loss of power, take its node down first.
    pub fn crash(&mut self, hosts: impl ToIpAddrs) {
        let names = self.world.directory().names(&hosts);
        for name in names {
            self.apply(Command::crash(name));
        }
    }

    /// Starts the programs of these hosts anew, after killing any that still run.
    pub fn bounce(&mut self, hosts: impl ToIpAddrs) {
        let names = self.world.directory().names(&hosts);
        for name in names {
            self.apply(Command::restart(name));
        }
    }

    /// Applies any command now.
    pub fn apply(&mut self, command: Command) {
        self.place_programs();
        self.world.command(command);
        self.on_its_thread(|network, programs| programs.catch_up(network));
    }

    /// Whether the host has a program that has neither returned nor crashed.
    pub fn is_host_running(&self, host: impl ToIpAddr) -> bool {
        let directory = self.world.directory();
        directory
            .find(host.host_name())
            .is_some_and(|host| directory[host].status == Status::Running)
    }

    /// The model time.
    pub fn elapsed(&self) -> Duration {
        self.network.now().into()
    }

    /// The model's date, as the time since 1970.
    pub fn since_epoch(&self) -> Duration {
        self.world.since_epoch()
    }

    /// A host's address. A new name gets one now, for a host that is yet to be added.
    pub fn lookup(&self, host: impl ToIpAddr) -> IpAddr {
        self.world.lookup(host.host_name())
    }

    /// The address of each of these hosts.
    pub fn lookup_many(&self, hosts: impl ToIpAddrs) -> Vec<IpAddr> {
        self.world.lookup_many(hosts)
    }

    /// The name of the host that has this address.
    pub fn reverse_lookup(&self, ip: IpAddr) -> Option<String> {
        self.world.reverse_lookup(ip)
    }

    /// The network's report so far, with its digest.
    pub fn report(&self) -> Report {
        self.network.report()
    }

    /// The network, to serve its page and metrics, capture its packets or schedule events on it. Where there
    /// is no topology, add all hosts first. Only the `Sim`'s own runs give programs their turns.
    pub fn network(&mut self) -> &mut Network {
        self.place_programs();
        self.is_lent = true;
        &mut self.network
    }

    fn run_through(&mut self, until: Time) -> Result {
        let (world, clock) = (self.world.clone(), self.world.settings.clock);
        if let Some(reason) = self.needs_pacing.filter(|_| !clock.is_paced()) {
            world.fail(None, format_args!("{reason} needs a paced clock; see `Builder::clock`"));
        }
        self.outcome()?;
        self.programs.is_exposed = self.is_lent || !self.world.has_mesh;
        let is_alone = !clock.is_paced() && !self.network.has_handles();
        self.programs.undisturbed_until = if is_alone { until } else { Time::ZERO };
        let surveys = clock.is_paced().then(|| {
            *lock(&world.bell) = Some(self.network.handle());
            let world = world.clone();
            self.network.every(SURVEY_PERIOD, move |_| world.agenda.add(Call::Survey))
        });
        let result = self.on_its_thread(|network, programs| {
            network.start();
            programs.catch_up(network);
            // The test itself may have woken a task.
            world.agenda.add(Call::Survey);
            if world.has_failed() { Ok(()) } else { network.run_with(programs, clock, until) }
        });
        lock(&world.bell).take();
        if let Some(surveys) = surveys {
            _ = self.network.cancel(surveys);
        }
        world.set_now(self.network.now());
        self.outcome()?;
        result.transpose().map(drop).map_err(|error| self.failure(None, error.into()))
    }

    /// `None` if a thread could not be started, which is then the simulation's failure.
    fn on_its_thread<T>(
        &mut self,
        work: impl FnOnce(&mut Network, &mut Programs<'a>) -> T,
    ) -> Option<T> {
        if self.helpers.is_none() {
            let started = self.start_helpers();
            self.helpers = started
                .map_err(|error| self.world.fail(None, format_args!("no thread: {error}")))
                .ok();
        }
        let Self { world, network, programs, helpers, .. } = self;
        let entered = || {
            let _entered = world.enter(None);
            work(network, programs)
        };
        Some(match &mut helpers.as_mut()?.0 {
            Some(thread) => thread.run(entered),
            None => entered(),
        })
    }

    fn start_helpers(&self) -> std::io::Result<(Option<Thread>, mpsc::Sender<()>)> {
        let needs_thread = is_exact() || tokio::runtime::Handle::try_current().is_ok();
        let mut thread = needs_thread.then(Thread::start).transpose()?;
        if let Some(thread) = thread.as_mut().filter(|_| is_exact()) {
            // The first `HashMap` of a thread seeds all its others.
            let entropy = Rng::new(hash_text(self.world.seed, "hashes"));
            thread.run(|| {
                View::new(Duration::ZERO, Time::ZERO, entropy).show(std::hash::RandomState::new)
            });
        }
        Ok((thread, Watchdog::start(self.world.clone())?))
    }
}

impl Drop for Sim<'_> {
    /// Passes on the panic of a program's destructor.
    fn drop(&mut self) {
        let unheard = self.outcome().err().filter(|_| !std::thread::panicking());
        if let Some(failure) = unheard {
            eprintln!("note: {failure}");
        }
        if self.helpers.is_some() {
            self.on_its_thread(|network, programs| programs.end_all(network));
        }
        self.world.forget_orders();
        if let Err(failure) = self.outcome()
            && !std::thread::panicking()
        {
            panic!("{failure}");
        }
    }
}

impl fmt::Debug for Sim<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sim")
            .field("now", &self.network.now())
            .field("hosts", &*self.world.directory())
            .finish()
    }
}
