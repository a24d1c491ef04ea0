//! One program's tokio runtime, which runs in turns: each lasts until all its tasks wait.

mod blocking;
mod parking;
mod paused;
mod unparker;

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use tokio::runtime::{self, LocalRuntime, RuntimeMetrics};
use tokio::time::{Instant, Sleep};

use super::directory::HostId;
use super::exact::{View, is_exact};
use super::world::World;
use super::{Result, panics};
use crate::engine::Rng;
use crate::nodes::Owner;
use crate::units::{Time, ms, ns, secs};
use blocking::Blocking;
pub(super) use parking::Parking;
use parking::{Plan, idle_timer};

/// The resolution of tokio's timers.
const TICK: Time = ms(1);
/// Well within the range of tokio's timers.
const YEAR: Time = secs(365 * 86_400);
/// A host that is left alone is asked this often whether it still has timers. Where asking needs a thread, it
/// costs about as much as so many ticks, and so the first time waits too.
const TICKS_PER_CHECK: u32 = 32;

pub(super) type Main = Pin<Box<dyn Future<Output = Result>>>;

pub(super) struct Runtime {
    tokio: LocalRuntime,
    metrics: RuntimeMetrics,
    parking: Arc<Parking>,
    blocking: Arc<Blocking>,
    host: HostId,
    /// Polled as `#[tokio::main]` would. `None` once it has returned.
    main: Option<Main>,
    signal: Arc<Signal>,
    waker: Waker,
    /// A reading of tokio's clock, and the model time that it stands for.
    origin: (Instant, Time),
    /// The model time that tokio's clock shows.
    clock: Time,
    /// In the exact mode: what `getrandom` gives.
    entropy: Option<Rng>,
    /// In the exact mode: a far timer, since with none tokio's wait would have no timeout to read.
    backstop: Option<(Time, Pin<Box<Sleep>>)>,
    /// In the portable mode: ticks since it was last seen to do anything, and last asked for timers.
    quiet_ticks: Option<u32>,
}

/// Wakes a program's own future.
struct Signal {
    is_woken: AtomicBool,
    world: Weak<World>,
    parking: Arc<Parking>,
    host: HostId,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.is_woken.swap(true, Ordering::AcqRel)
            && self.world.upgrade().is_some_and(|world| world.wake(self.host))
        {
            self.parking.wake_main();
        }
    }
}

fn last_tick(time: Time) -> Time {
    time - ns(time.as_nanos() % TICK.as_nanos())
}

/// Runs a host's code at `now`, with the exact mode's view of the system if there is `entropy`.
fn guarded<T>(
    world: &World,
    now: Time,
    entropy: &mut Option<Rng>,
    work: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let caught = || {
        catch_unwind(AssertUnwindSafe(work))
            .unwrap_or_else(|panic| Err(panics::describe("it", &*panic).into()))
    };
    let Some(rng) = entropy.take() else { return caught() };
    let (result, view) = View::new(world.settings.epoch, now, rng).show(caught);
    *entropy = Some(view.entropy);
    match view.has_stalled {
        true => {
            Err("it waited for std's clock to move, which in model time takes an `await`".into())
        }
        false => result,
    }
}

impl Runtime {
    /// `make` is called inside the runtime. `rng` seeds all that is random in it.
    pub fn start(
        world: &Arc<World>,
        host: HostId,
        mut rng: Rng,
        make: impl FnOnce() -> Main,
    ) -> Result<Self> {
        let mut builder = runtime::Builder::new_current_thread();
        builder.enable_time().start_paused(!is_exact());
        let seed = rng.next_u64().to_le_bytes();
        #[cfg(tokio_unstable)]
        builder.rng_seed(runtime::RngSeed::from_bytes(&seed));
        #[cfg(not(tokio_unstable))]
        let _ = seed;
        let (parking, blocking) =
            (Parking::install(&mut builder), Blocking::install(&mut builder, world, host));
        world.directory()[host].parking = Arc::downgrade(&parking);

        // Timers round up to whole milliseconds from here, and so to the same ones on every host.
        let (clock, mut entropy) = (last_tick(world.now()), is_exact().then_some(rng));
        let (tokio, origin) = guarded(world, clock, &mut entropy, || {
            let tokio = builder.build_local(Default::default())?;
            let origin = tokio.block_on(async { Instant::now() });
            Ok((tokio, origin))
        })?;
        let signal = Arc::new(Signal {
            is_woken: AtomicBool::new(true),
            world: Arc::downgrade(world),
            parking: parking.clone(),
            host,
        });
        let mut runtime = Self {
            metrics: tokio.metrics(),
            tokio,
            parking,
            blocking,
            host,
            main: None,
            waker: signal.clone().into(),
            signal,
            origin: (origin, clock),
            clock,
            entropy,
            backstop: None,
            quiet_ticks: None,
        };
        match runtime.run_until_idle(world, Some(make)) {
            Ok(_) => Ok(runtime),
            Err(error) => runtime.shut_down(world).and(Err(error)),
        }
    }

    pub fn has_returned(&self) -> bool {
        self.main.is_none()
    }

    #[inline]
    pub fn has_tasks(&self) -> bool {
        self.metrics.num_alive_tasks() > 0
    }

    /// Whether anything of it has been woken since its last turn.
    #[inline]
    pub fn is_woken(&self) -> bool {
        self.signal.is_woken.load(Ordering::Acquire) || self.metrics.global_queue_depth() > 0
    }

    /// Runs all that is due at the present model time. Returns when its timers next need a turn.
    pub fn turn(&mut self, world: &World) -> Result<Option<Time>> {
        let now = world.now();
        if self.entropy.is_none() && !self.may_have_timers(now) {
            return Ok(None);
        }
        let mut wait = self.run_until_idle(world, None::<fn() -> Main>)?;
        loop {
            let is_blocking = self.blocking.is_busy();
            if is_blocking && !self.blocking.let_run(world.settings.stall_limit) {
                let warning = "blocking tasks took long, and from now on run in no fixed order";
                world.warn(self.host, warning.into());
            }
            if world.has_failed() || self.has_returned() || !is_blocking && !self.is_woken() {
                // A timer is due at a tick. tokio counts its wait from now, or before 1.55 from the last tick.
                let due = now + wait.map_or(TICK, Time::from);
                return Ok(Some(if due == Time::MAX { due } else { last_tick(due) }));
            }
            wait = self.run_until_idle(world, None::<fn() -> Main>)?;
        }
    }

    fn may_have_timers(&mut self, now: Time) -> bool {
        if self.is_woken() {
            self.quiet_ticks = None;
            return true;
        }
        let is_due =
            self.quiet_ticks.map_or_else(paused::keeps_unparks, |ticks| ticks >= TICKS_PER_CHECK);
        if !is_due || self.clock + TICK != now || now != last_tick(now) || !paused::can_see_timers()
        {
            let first = (!paused::keeps_unparks()).then_some(0);
            self.quiet_ticks = self.quiet_ticks.map(|ticks| ticks + 1).or(first);
            return true;
        }
        self.quiet_ticks = Some(0);
        let has_timers = paused::tick_if_timers(&self.tokio, &self.parking);
        if has_timers == Some(true) {
            self.clock = now;
        }
        has_timers != Some(false) || self.is_woken()
    }

    /// For the only runtime with timers, when nothing else happens before `horizon`: finds its next timer
    /// without ticking. It must have its next turn at the time returned.
    pub fn skip(&mut self, horizon: Time) -> Option<Time> {
        // tokio reseeds `select!` for each turn, so a seeded one must get the same turns however it is run.
        let is_allowed =
            !cfg!(tokio_unstable) && self.entropy.is_none() && self.quiet_ticks.is_some();
        let most = (last_tick(horizon) - self.clock).min(YEAR);
        if !is_allowed || most <= TICK || self.clock != last_tick(self.clock) {
            return None;
        }
        let moved = Time::from(paused::skip(&self.tokio, &self.parking, most.into()));
        self.clock += moved;
        (moved > Time::ZERO).then_some(self.clock)
    }

    /// With `make`, it only makes the program's future. Returns the time to its next timer, if that is known.
    fn run_until_idle(
        &mut self,
        world: &World,
        mut make: Option<impl FnOnce() -> Main>,
    ) -> Result<Option<Duration>> {
        let Self { tokio, parking, blocking, main, signal, waker, backstop, quiet_ticks, .. } =
            self;
        let (now, is_exact, (origin, born)) = (world.now(), self.entropy.is_some(), self.origin);
        let mut lag = Some(now - std::mem::replace(&mut self.clock, now));
        let mut poll = |cx: &mut Context| -> Poll<Result<Option<Duration>>> {
            if let Some(lag) = lag.take() {
                parking.begin(if is_exact { Plan::Intercept } else { Plan::Return }, cx.waker());
                if is_exact && backstop.as_ref().is_none_or(|&(renewal, _)| renewal <= now) {
                    *backstop = Some((now + YEAR / 2, idle_timer(YEAR.into())));
                } else if !is_exact && lag > Time::ZERO {
                    _ = pin!(tokio::time::advance(lag.into())).poll(cx);
                    // So that timers fire before the runtime can count as idle.
                    cx.waker().wake_by_ref();
                }
            } else if let Some(wait) = parking.outcome() {
                return Poll::Ready(Ok(wait));
            }
            if let Some(make) = make.take() {
                *main = Some(make());
                return Poll::Ready(Ok(None));
            } else if world.watchdog.has_expired() {
                return Poll::Ready(Err(stalled(world, blocking.is_busy()).into()));
            }
            if signal.is_woken.load(Ordering::Acquire)
                && signal.is_woken.swap(false, Ordering::AcqRel)
                && let Some(future) = main
            {
                *quiet_ticks = None;
                if let Poll::Ready(result) = future.as_mut().poll(&mut Context::from_waker(waker)) {
                    *main = None;
                    return Poll::Ready(result.map(|()| None));
                }
            }
            Poll::Pending
        };
        guarded(world, now, &mut self.entropy, || {
            tokio.block_on(poll_fn(|cx| match poll(cx) {
                Poll::Ready(_) if Time::from(origin.elapsed()) != now - born => {
                    Poll::Ready(Err(format!("it {}", panics::USED_CLOCK_CONTROL).into()))
                }
                outcome => outcome,
            }))
        })
    }

    /// Drops the program and all its tasks, as the end of a process would.
    pub fn shut_down(self, world: &World) -> Result {
        let Self { tokio, parking, blocking, main, backstop, signal, mut entropy, .. } = self;
        // No later wake-up counts.
        signal.is_woken.store(true, Ordering::Release);
        blocking.open();
        let result = guarded(world, world.now(), &mut entropy, || {
            let entered = tokio.enter();
            drop((main, backstop));
            drop(entered);
            tokio.shutdown_background();
            Ok(())
        });
        parking.release();
        result
    }
}

fn stalled(world: &World, is_blocking: bool) -> String {
    let limit = world.settings.stall_limit;
    match is_blocking {
        true => format!(
            "a task of `spawn_blocking` has not ended in {limit:?} of real time, and model time waits for it; see `stall_limit`"
        ),
        false => format!(
            "its tasks have kept running for {limit:?} of real time, and model time passes only when all of them wait; see `stall_limit`"
        ),
    }
}
