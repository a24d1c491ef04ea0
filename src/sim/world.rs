//! What a simulation shares with its programs, their sockets and its nodes.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::{self, ThreadId};

use super::agenda::{Agenda, Call};
use super::builder::Settings;
use super::directory::{Directory, HostId, Status};
use super::watchdog::Watchdog;
use crate::engine::lock;
use crate::graph::{Command, Context, Handle, Network, NodeId, Packet};
use crate::nodes::{Act, Lifecycle, Owner, Program, ProgramTimer};
use crate::units::{Time, ns};

const WOKEN_FROM_OUTSIDE: &str = "a thread outside the simulation woke it, at a model time \
    that chance decided; use `spawn_blocking`, which holds model time still, or a paced clock";

thread_local! {
    static WORLD: RefCell<Option<Arc<World>>> = const { RefCell::new(None) };
    static HOST: Cell<Option<HostId>> = const { Cell::new(None) };
}

pub(super) struct World {
    pub settings: Settings,
    pub seed: u64,
    /// Whether its network is the mesh, where nothing reads addresses.
    pub has_mesh: bool,
    pub agenda: Agenda,
    pub watchdog: Watchdog,
    /// Wakes the engine while a paced run is under way.
    pub bell: Mutex<Option<Handle>>,
    /// The thread that has the `Sim`.
    owner: ThreadId,
    now: AtomicU64,
    directory: Mutex<Directory>,
    orders: Mutex<Orders>,
    failure: Mutex<Option<(Option<HostId>, String)>>,
    has_failed: AtomicBool,
}

/// What programs have asked of the network, in order. It is carried out once they wait.
#[derive(Default)]
struct Orders {
    list: Vec<Order>,
    /// What the datagrams among them take.
    memory: u64,
}

pub(super) enum Order {
    Act(Act),
    Send(NodeId, Packet),
    /// With the host whose program gave it.
    Command(Option<HostId>, Box<Command>),
}

/// Restores what the thread belonged to before.
pub(super) struct Entered(Option<Arc<World>>, Option<HostId>);

impl Drop for Entered {
    fn drop(&mut self) {
        WORLD.set(self.0.take());
        HOST.set(self.1);
    }
}

impl World {
    pub fn new(settings: Settings, seed: u64, has_mesh: bool) -> Self {
        Self {
            settings,
            seed,
            has_mesh,
            agenda: Agenda::default(),
            watchdog: Watchdog::default(),
            bell: Mutex::default(),
            owner: thread::current().id(),
            now: AtomicU64::new(0),
            directory: Mutex::default(),
            orders: Mutex::default(),
            failure: Mutex::default(),
            has_failed: AtomicBool::new(false),
        }
    }

    /// Makes this thread the simulation's, and `host`'s.
    pub fn enter(self: &Arc<Self>, host: Option<HostId>) -> Entered {
        Entered(WORLD.replace(Some(self.clone())), HOST.replace(host))
    }

    /// For a thread that has entered.
    pub fn as_host<T>(&self, host: HostId, work: impl FnOnce() -> T) -> T {
        HOST.set(Some(host));
        self.watchdog.note_turn(Some(host));
        let result = work();
        self.watchdog.note_turn(None);
        HOST.set(None);
        result
    }

    /// The simulation and the host whose program is calling.
    pub fn current() -> Option<(Arc<Self>, HostId)> {
        let host = HOST.get()?;
        Some((WORLD.try_with(|world| world.borrow().clone()).ok()??, host))
    }

    /// `None` for a thread that is not this simulation's, and otherwise the host that it is running.
    fn place_of_thread(&self) -> Option<Option<HostId>> {
        let is_ours = |world: &RefCell<Option<Arc<Self>>>| {
            world.borrow().as_deref().is_some_and(|world| std::ptr::eq(world, self))
        };
        WORLD.try_with(is_ours).unwrap_or(false).then(|| HOST.get())
    }

    /// Sees that `host` gets a turn. Returns true if it is having one on this thread.
    pub fn wake(self: &Arc<Self>, host: HostId) -> bool {
        match self.place_of_thread() {
            Some(Some(running)) if running == host => return true,
            Some(_) => self.agenda.add(Call::Wake(host)),
            None if thread::current().id() == self.owner => self.agenda.add(Call::Wake(host)),
            None if self.settings.clock.is_paced() => {
                // Through the inbox, so that model time first catches up with the wall clock. With no
                // run under way, the next one surveys its hosts.
                let world = self.clone();
                let call = move |_: &mut Network| {
                    world.agenda.add(Call::Wake(host));
                    Ok(())
                };
                drop(lock(&self.bell).as_ref().map(|bell| bell.act(call)));
            }
            None => self.fail(Some(host), WOKEN_FROM_OUTSIDE),
        }
        false
    }

    pub fn set_now(&self, now: Time) {
        self.now.store(now.as_nanos(), Ordering::Relaxed);
    }

    pub fn directory(&self) -> MutexGuard<'_, Directory> {
        lock(&self.directory)
    }

    pub fn order(&self, order: Order) {
        lock(&self.orders).list.push(order);
    }

    pub fn command(&self, command: Command) {
        self.order(Order::Command(self.place_of_thread().flatten(), command.into()));
    }

    /// Returns false if too much has been sent with no wait between.
    pub fn send(&self, from: NodeId, packet: Packet) -> bool {
        const MAX_MEMORY: u64 = 512 << 20;
        const OVERHEAD: u64 = 256;
        let mut orders = lock(&self.orders);
        orders.memory += packet.size().as_bytes() + OVERHEAD;
        let has_room = orders.memory <= MAX_MEMORY;
        orders.list.extend(has_room.then_some(Order::Send(from, packet)));
        has_room
    }

    /// `spare` is an empty list, whose memory is used again.
    pub fn carry_out_orders(&self, network: &mut Network, spare: &mut Vec<Order>) {
        let mut orders = lock(&self.orders);
        orders.memory = 0;
        std::mem::swap(&mut orders.list, spare);
        drop(orders);
        for order in spare.drain(..) {
            match order {
                Order::Act(act) => act(&mut network.context()),
                Order::Send(from, packet) if packet.destination() == Some(from) => {
                    network.context().of(from).loop_back(packet);
                }
                Order::Send(from, packet) => _ = network.context().of(from).send(packet),
                Order::Command(by, command) => {
                    if let Err(error) = network.apply(*command) {
                        self.fail(by, format_args!("a command was refused: {error}"));
                    }
                }
            }
        }
    }

    /// They may hold wakers, and through them this world.
    pub fn forget_orders(&self) {
        let orders = std::mem::take(&mut *lock(&self.orders));
        drop(orders);
    }

    /// Has the present run fail, or else the next. The first cause counts.
    pub fn fail(&self, host: Option<HostId>, cause: impl fmt::Display) {
        let mut failure = lock(&self.failure);
        failure.get_or_insert_with(|| (host, cause.to_string()));
        self.has_failed.store(true, Ordering::Relaxed);
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed.load(Ordering::Relaxed)
    }

    pub fn take_failure(&self) -> Option<(Option<HostId>, String)> {
        let mut failure = lock(&self.failure);
        self.has_failed.store(false, Ordering::Relaxed);
        failure.take()
    }
}

impl Owner for World {
    fn now(&self) -> Time {
        ns(self.now.load(Ordering::Relaxed))
    }

    fn act(&self, act: Act) {
        self.order(Order::Act(act));
    }
}

/// What a host's node has of its tokio program, which runs between the network's events.
#[derive(Clone)]
pub(super) struct TokioProgram {
    pub world: Arc<World>,
    pub host: HostId,
}

impl Program for TokioProgram {
    fn duplicate(&self) -> Box<dyn Program> {
        Box::new(self.clone())
    }

    fn on_packet(&mut self, packet: Packet, ctx: &mut Context) {
        super::net::receive(&self.world, self.host, packet, ctx);
    }

    fn on_timer(&mut self, _: ProgramTimer, _: &mut Context) {
        self.world.agenda.add(Call::Timer(self.host));
    }

    fn on_socket(&mut self, _: &mut Context) {
        self.world.agenda.add(Call::Wake(self.host));
    }

    fn check_restart(&self) -> Result<(), &'static str> {
        match self.world.directory()[self.host].is_client {
            true => Err("a client runs only once; add it with `host` to restart it"),
            false => Ok(()),
        }
    }

    fn crash(&mut self, step: Lifecycle, _: &mut Context) {
        self.world.directory()[self.host].status =
            if step == Lifecycle::Restart { Status::Running } else { Status::Crashed };
        self.world.agenda.add(Call::Lifecycle(self.host, step));
    }
}
