//! Work that takes a core of a host for a time.

mod background;
mod pool;
mod processor;
mod work;

use std::fmt;

use super::timer::DeviceTimer;
use super::{Fabric, Host};
use crate::graph::{Context, Network, NodeRef};
use crate::nodes::ActorContext;
use crate::settings::Value;
use crate::units::Time;
pub(super) use pool::Pool;
pub use processor::Processor;
pub(super) use processor::ProcessorKeys;

type Callback = Box<dyn FnOnce(JobReport, &mut Context) + Send>;

/// Work for one core of a [`Host`].
///
/// It takes a free core or waits, and is never pre-empted. A freed core goes to the waiting job with
/// the least 1 / (√wait × priority), so none starves. In the mrnes profile it goes to the highest
/// priority instead. Jobs of one priority go in the order they came.
///
/// ```
/// use wirepace::prelude::*;
///
/// let mut net = Network::builder();
/// let server = net.add("server", Host::new().processor(Processor::new(2)));
/// let mut network = net.build()?;
/// for _ in 0..3 {
///     let job = Job::new(ms(10)).on_done(|done, ctx| ctx.measure("wait", done.waited()));
///     network.compute(server, job);
/// }
/// let report = network.run(Clock::fast(), None)?;
/// assert_eq!(report.measure("wait").unwrap().values(), [ms(0), ms(0), ms(10)]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Job {
    work: Time,
    priority: u32,
    slice: Option<Time>,
    accelerator: Option<String>,
    callbacks: Vec<Callback>,
}

impl Job {
    /// A job that needs a core for `work`.
    pub fn new(work: Time) -> Self {
        Self { work, priority: 1, slice: None, accelerator: None, callbacks: Vec::new() }
    }

    /// Sets its priority; a larger one is more urgent. The default, and the least, is 1.
    #[must_use]
    pub fn priority(self, priority: u32) -> Self {
        Self { priority: priority.max(1), ..self }
    }

    /// Sets the time slice, after which the job yields its core and queues again. Zero, the default, means never.
    #[must_use]
    pub fn slice(self, slice: Time) -> Self {
        Self { slice: (slice > Time::ZERO).then_some(slice), ..self }
    }

    /// Runs the job on the host's [accelerator](Host::accelerator) of this name.
    #[must_use]
    pub fn on_accelerator(self, name: impl Into<String>) -> Self {
        Self { accelerator: Some(name.into()), ..self }
    }

    /// Calls `done` at the host when the work is finished.
    #[must_use]
    pub fn on_done(mut self, done: impl FnOnce(JobReport, &mut Context) + Send + 'static) -> Self {
        self.callbacks.push(Box::new(done));
        self
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut job = f.debug_struct("Job");
        job.field("work", &self.work).field("priority", &self.priority).finish_non_exhaustive()
    }
}

/// Where a finished [`Job`]'s time went.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct JobReport {
    waited: Time,
    ran: Time,
}

impl JobReport {
    /// The time that the job queued for a core.
    pub fn waited(self) -> Time {
        self.waited
    }

    /// The time that the job ran on a core.
    pub fn ran(self) -> Time {
        self.ran
    }
}

/// A job that waits or runs.
pub(super) struct Admitted {
    job: Job,
    host: usize,
    pool: usize,
    came: Time,
    /// What will be left of the work after any turn that it is having.
    left: Time,
}

impl Fabric {
    fn admit(&mut self, job: Job, ctx: &mut Context) {
        let (host, pool) = match self.pool_of(ctx.id(), job.accelerator.as_deref()) {
            Ok(found) => found,
            Err(cause) => return ctx.fail(cause),
        };
        if !ctx.has_room(self.jobs.len() as u64, "jobs wait; give it more cores or less work") {
            return;
        }
        let (priority, left) = (job.priority, job.work);
        let key = self.jobs.insert(Admitted { job, host, pool, came: ctx.now(), left });
        self.hosts[host].pools[pool].enqueue(key, priority, ctx.now());
        self.note_job("job_queued", key, ctx);
        self.fill_cores(host, pool, ctx);
    }

    /// Gives each free core of a pool to a waiting job.
    pub(super) fn fill_cores(&mut self, host: usize, number: usize, ctx: &mut Context) {
        let is_strict = self.is_mrnes();
        while let Some(pool) = self.hosts[host].pools.get_mut(number) {
            let Some(key) = pool.start_next(is_strict, ctx.now()) else {
                return pool.wake_for_free_core(DeviceTimer::Core { pool: number }, ctx);
            };
            let admitted = &mut self.jobs[key];
            let turn = admitted.job.slice.map_or(admitted.left, |slice| slice.min(admitted.left));
            admitted.left -= turn;
            ctx.set_own_timer(turn, DeviceTimer::Turn { job: key });
            self.note_job("job_started", key, ctx);
        }
    }

    pub(super) fn end_turn(key: usize, ctx: &mut Context) {
        let finished = Self::with(ctx, |fabric, ctx| {
            let &Admitted { host, pool, left, ref job, .. } = fabric.jobs.get(key)?;
            let cores = &mut fabric.hosts[host].pools[pool];
            cores.release(ctx.now());
            if left > Time::ZERO {
                cores.enqueue(key, job.priority, ctx.now());
            }
            fabric.note_job(if left > Time::ZERO { "job_queued" } else { "job_done" }, key, ctx);
            let finished = (left == Time::ZERO).then(|| fabric.jobs.remove(key));
            fabric.fill_cores(host, pool, ctx);
            finished
        });
        if let Some(Admitted { job, came, .. }) = finished {
            let report = JobReport { waited: ctx.now() - came - job.work, ran: job.work };
            for callback in job.callbacks {
                callback(report, ctx);
            }
        }
    }

    fn note_job(&self, event: &'static str, key: usize, ctx: &mut Context) {
        ctx.note(event, || {
            let Admitted { job, host, pool, came, .. } = &self.jobs[key];
            let pool = &self.hosts[*host].pools[*pool];
            Value::sparse_map([
                ("accelerator", pool.name.clone().map(Value::from)),
                ("came", Some((*came).into())),
                ("work", Some(job.work.into())),
                ("priority", Some(job.priority.into())),
                ("cores", Some(pool.to_string().into())),
            ])
        });
    }
}

impl Context<'_> {
    /// Runs `job` on this [`Host`]. On any other node, or with no such accelerator, the run fails.
    pub fn compute(&mut self, job: Job) {
        Fabric::with(self, |fabric, ctx| fabric.admit(job, ctx));
    }
}

impl Network {
    /// Hands `job` to `host` now.
    pub fn compute(&mut self, host: NodeRef<Host>, job: Job) {
        self.with(host, |_, ctx| ctx.compute(job));
    }
}

impl ActorContext {
    /// Hands `job` to this [`Host`] now. The job runs whether or not the future is awaited.
    pub fn compute(&self, job: Job) -> impl Future<Output = JobReport> + Send + use<> {
        self.call(|resolver, ctx| ctx.compute(job.on_done(|done, ctx| resolver.resolve(done, ctx))))
    }
}
