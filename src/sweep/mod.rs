//! Many runs of one model, over parameters and seeds, with confidence intervals.
//!
//! A [`Sweep`] builds a network for each [`Trial`]: one point of its [`Axis`] values, and one seed. It runs
//! them on all cores or on [`Slurm`], can resume from its folder, and gives a [`SweepReport`] with an
//! [`Estimate`] of each figure.

mod axis;
mod error;
mod estimate;
mod folder;
mod merge;
mod model;
mod page;
mod plan;
mod report;
#[cfg(feature = "files")]
mod scenarios;
mod slurm;
mod tables;
mod unit;
mod workers;

use std::error::Error;
use std::fmt::{self, Display};
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::engine::{hash_text, lock, mix};
use crate::graph::{DEFAULT_SEED, MODEL_VERSION, Network};
use crate::units::Time;
pub use axis::Axis;
pub use error::SweepError;
pub use estimate::Estimate;
use folder::{Folder, Status};
use model::NetworkSource;
use plan::Plan;
pub use plan::{Shard, Trial};
pub use report::{PointReport, SweepReport, Tally};
pub use slurm::Slurm;
use tables::Part;

/// Runs a model at every combination of some values, each with the same seeds, on all cores.
///
/// Each run is saved in a folder as it ends, so a sweep that is run again does only what is missing.
/// The folder then gets `runs.csv`, `summary.csv` and `report.html`; `docs/sweeps.md` describes them.
///
/// ```
/// use wirepace::prelude::*;
///
/// # let folder = tempfile::tempdir()?;
/// let sweep = Sweep::new(|trial| {
///     let mut net = trial.builder();
///     net.chain()
///         .node(Endpoint::new().traffic(Traffic::every(ms(1)).count(1000)))
///         .node(Channel::new().loss(trial.get::<f64>("loss")?))
///         .node(Endpoint::new());
///     Ok(net.build()?)
/// });
/// let summary = sweep.vary("loss", [0.01, 0.1]).seeds(20).run(&folder)?;
///
/// let worst = summary.points().last().unwrap().estimate("packets.loss").unwrap();
/// assert!((worst.mean() - 0.1).abs() < 0.01);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct Sweep {
    model: Box<dyn NetworkSource>,
    plan: Plan,
    revision: Option<String>,
    threads: usize,
    progress: Box<dyn Fn(u64, u64) + Send + Sync>,
    warn: Box<dyn Fn(&str) + Send + Sync>,
}

impl Sweep {
    /// A sweep of the networks that `build` makes, each from [`Trial::builder`]. It is called once
    /// for each point before any run, and then for each run.
    pub fn new(
        build: impl Fn(&Trial) -> Result<Network, Box<dyn Error>> + Send + Sync + 'static,
    ) -> Self {
        Self::of_model(Box::new(model::Closure(build)))
    }

    fn of_model(model: Box<dyn NetworkSource>) -> Self {
        let plan = Plan {
            version: plan::VERSION,
            model_version: MODEL_VERSION,
            model: String::new(),
            axes: Vec::new(),
            first_seed: DEFAULT_SEED,
            seeds: 10,
            duration_ns: None,
            warm_up_ns: 0,
            figures_of: Vec::new(),
            series: None,
            has_connections: false,
        };
        let (progress, warn) = (Box::new(|_, _| {}), Box::new(|_: &str| {}));
        Self { model, plan, revision: None, threads: 0, progress, warn }
    }

    /// Adds a key and its values. A sweep has at most 100,000 points.
    pub fn vary(
        self,
        key: impl Into<String>,
        values: impl IntoIterator<Item = impl Display>,
    ) -> Self {
        self.axis(Axis::new(key, values))
    }

    /// The same, for one that was parsed.
    pub fn axis(mut self, axis: Axis) -> Self {
        self.plan.axes.push(axis);
        self
    }

    /// How many seeds each point runs with. The default is 10. A folder can be given more later.
    pub fn seeds(mut self, count: u64) -> Self {
        self.plan.seeds = count;
        self
    }

    /// The seeds count up from this. The default is 1.
    pub fn first_seed(mut self, seed: u64) -> Self {
        self.plan.first_seed = seed;
        self
    }

    /// The model time of each run, with its warm-up. The default is a scenario's own, or else until
    /// nothing is left to do.
    pub fn duration(mut self, duration: Time) -> Self {
        self.plan.duration_ns = Some(duration.as_nanos());
        self
    }

    /// Leaves what happens up to this model time out of the figures. The default is zero.
    pub fn warm_up(mut self, time: Time) -> Self {
        self.plan.warm_up_ns = time.as_nanos();
        self
    }

    /// Keeps the figures of these nodes or tags, beside the totals and the measures. The default is
    /// all nodes of a network of up to 50, and none of a larger one.
    pub fn figures_of(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.plan.figures_of.extend(names.into_iter().map(Into::into));
        self
    }

    /// Sets the number of worker threads. The default, 0, is one for each core. It changes no result.
    pub fn threads(mut self, count: usize) -> Self {
        self.threads = count;
        self
    }

    /// Names the present state of the closure's code. A folder is taken up again only if this and
    /// the networks' outlines are unchanged. The default is a hash of the running program.
    pub fn revision(mut self, revision: impl Into<String>) -> Self {
        self.revision = Some(revision.into());
        self
    }

    /// Calls `hook` now and then with the runs that are done and the runs in all, from any thread.
    pub fn on_progress(mut self, hook: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        self.progress = Box::new(hook);
        self
    }

    /// Calls `hook` with each warning that comes before the runs, and when the sweep waits for files.
    /// The former are in the [tally](Tally::warnings) too.
    pub fn on_warning(mut self, hook: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.warn = Box::new(hook);
        self
    }

    /// Checks every point, does the runs that `folder` lacks, and writes its tables. A run that
    /// fails or panics is counted in the [tally](SweepReport::tally), and the others go on.
    pub fn run(&self, folder: impl AsRef<Path>) -> Result<SweepReport, SweepError> {
        let folder = self.claim(folder.as_ref())?;
        self.fill(&folder, Shard::WHOLE)?;
        merge::merge(&folder)
    }

    /// Runs one shard, and writes no tables. Shards can run at once, on any machines.
    pub fn run_shard(&self, folder: impl AsRef<Path>, shard: Shard) -> Result<Tally, SweepError> {
        let folder = self.claim(folder.as_ref())?;
        let mut tally = Tally::beginning_with(&folder.warnings);
        self.fill(&folder, shard)?;
        for own in 0..shard.share_of(folder.plan.runs()) {
            let trial = folder.plan.trial(shard.run(own));
            if let Some(saved) = &folder.load(&trial)? {
                tally.add(&trial, saved);
            }
        }
        Ok(tally)
    }

    /// Writes the tables of a folder whose shards have all run. It needs no model.
    pub fn merge(folder: impl AsRef<Path>) -> Result<SweepReport, SweepError> {
        merge::merge(&Folder::open(folder.as_ref())?)
    }

    fn claim(&self, folder: &Path) -> Result<Folder, SweepError> {
        // The warnings that every point has.
        let (plan, hash, common) = (&self.plan, AtomicU64::new(0), Mutex::new(None::<Vec<String>>));
        plan.check()
            .map_err(|cause| SweepError::Invalid(format!("the sweep is wrong: {cause}")))?;
        workers::for_each(plan.points() as u64, self.thread_count(), |point| {
            let trial = plan.trial(point * plan.seeds);
            let checked = model::check(&*self.model, &trial);
            let (own, warnings) =
                checked.map_err(|cause| SweepError::Invalid(trial.explain(cause)))?;
            lock(&common)
                .get_or_insert_with(|| warnings.clone())
                .retain(|one| warnings.contains(one));
            // A sum, so that the order makes no difference.
            hash.fetch_add(mix(point, own), Ordering::Relaxed);
            Ok(())
        })?;
        let revision =
            self.revision.as_ref().map_or_else(hash_of_program, |text| Ok(hash_text(0, text)))?;
        let model = format!("{:016x}", mix(revision, hash.into_inner()));
        let mut folder = Folder::claim(folder, Plan { model, ..plan.clone() })?;
        folder.warnings = self.model.overridden_keys(plan);
        folder.warnings.extend(lock(&common).take().unwrap_or_default());
        for warning in &folder.warnings {
            (self.warn)(warning);
        }
        Ok(folder)
    }

    fn fill(&self, folder: &Folder, shard: Shard) -> Result<(), SweepError> {
        let (all, done) = (shard.share_of(folder.plan.runs()), AtomicU64::new(0));
        (self.progress)(0, all);
        workers::for_each(all, self.thread_count(), |own| {
            let trial = folder.plan.trial(shard.run(own));
            if folder.load(&trial)?.is_none() {
                let parts = folder.begin_tables(&trial)?;
                let mut saved = model::run(&*self.model, &trial, &parts);
                if saved.status != Status::Failed {
                    parts.into_iter().try_for_each(Part::finish)?;
                }
                folder.save(&trial, &mut saved)?;
            }
            (self.progress)(done.fetch_add(1, Ordering::Relaxed) + 1, all);
            Ok(())
        })
    }

    fn thread_count(&self) -> usize {
        // Not every cluster confines a job to the cores that it was given.
        let given = std::env::var("SLURM_CPUS_ON_NODE").ok().and_then(|count| count.parse().ok());
        match self.threads {
            0 => std::thread::available_parallelism()
                .map_or(1, usize::from)
                .min(given.unwrap_or(usize::MAX)),
            chosen => chosen,
        }
    }
}

fn hash_of_program() -> Result<u64, SweepError> {
    let path = std::env::current_exe().map_err(SweepError::at("this program".as_ref()))?;
    let file = std::fs::File::open(&path).map_err(SweepError::at(&path))?;
    let (mut reader, mut hash) = (BufReader::with_capacity(1 << 16, file), 0);
    loop {
        let bytes = reader.fill_buf().map_err(SweepError::at(&path))?;
        let ((words, rest), length) = (bytes.as_chunks(), bytes.len());
        let words = words.iter().map(|&word| u64::from_le_bytes(word));
        hash = words.chain(rest.iter().map(|&byte| byte.into())).fold(hash, mix);
        reader.consume(length);
        if length == 0 {
            return Ok(hash);
        }
    }
}

impl fmt::Debug for Sweep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Plan { axes, seeds, .. } = &self.plan;
        f.debug_struct("Sweep").field("axes", axes).field("seeds", seeds).finish_non_exhaustive()
    }
}
