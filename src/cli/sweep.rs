//! `wirepace sweep` and `wirepace merge`.

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use crate::{Axis, Shard, Slurm, Sweep, SweepError, SweepReport, Tally, Time};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::cli::console::{tell, warn};
use crate::cli::failure::Failure;
use crate::cli::files::{Claims, Readers, Stream};
use crate::cli::flags::Overrides;
use crate::cli::model::ModelFlags;
use crate::cli::outputs::{TableFiles, Tables, print};
use crate::cli::run::steered;

#[derive(clap::Args)]
#[command(next_help_heading = "The sweep")]
pub struct SweepFlags {
    /// A key and its values, as in nodes.wan.loss=0%,1%,5%. A value may be a range, as in
    /// 10ms..50ms:10ms or 1Mbit..1Gbit:x10. May be repeated, for every combination
    #[arg(long, value_name = "KEY=A,B,C")]
    vary: Vec<Axis>,
    /// How many seeds each point runs with
    #[arg(long, value_name = "N", default_value = "10", allow_hyphen_values = true)]
    seeds: u64,
    /// The folder for the results. A sweep that it already holds is taken up where it stopped
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The first seed, in place of the scenario's
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    seed: Option<u64>,
    /// Model time of each run, in place of the scenario's
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    duration: Option<Time>,
    /// Leave this much of each run's start out of the figures
    #[arg(long, value_name = "TIME", default_value = "0s", allow_hyphen_values = true)]
    warm_up: Time,
    /// Keep the figures of these nodes or tags [default: all, if there are at most 50]
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    figures_of: Vec<String>,
    #[command(flatten)]
    overrides: Overrides,
    #[command(flatten)]
    tables: Tables,
    /// Steer each run with a Prolog script. Needs SWI-Prolog
    #[arg(long, value_name = "FILE.pl")]
    steer: Option<PathBuf>,
    /// How many runs go at once [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    threads: Option<u16>,
    /// Do only share I of N, counted from 1, and leave the tables to `wirepace merge`
    #[arg(long, value_name = "I/N", conflicts_with = "slurm")]
    shard: Option<Shard>,
    /// Submit the missing runs as a Slurm job array of at most N tasks, wait, and merge [default N: 100]
    #[arg(long, value_name = "N", require_equals = true, value_parser = clap::value_parser!(u64).range(1..))]
    slurm: Option<Option<u64>>,
    /// How long after the job's end a shared file system may take to show its results [default: 90s]
    #[arg(long, value_name = "TIME", requires = "slurm", allow_hyphen_values = true)]
    file_wait: Option<Time>,
    /// Further arguments for sbatch
    #[arg(last = true, requires = "slurm", value_name = "SBATCH_ARGS")]
    sbatch: Vec<OsString>,
}

pub fn run(model: &ModelFlags, flags: &SweepFlags) -> Result<(), Failure> {
    let mut claims = Claims::default();
    let (sweep, bar) = (describe(model, flags, &mut claims)?, progress_bar());
    let (shown, hidden) = (bar.clone(), bar.clone());
    let sweep = sweep.on_warning(move |warning| hidden.suspend(|| warn(warning))).on_progress(
        move |done, all| {
            shown.set_length(all);
            shown.set_position(done);
        },
    );
    explain_on_signal(bar.clone(), flags)?;
    if let Some(shard) = flags.shard {
        let tally = sweep.run_shard(&flags.out, shard);
        bar.finish_and_clear();
        return judge(&tally?);
    }
    if flags.tables.files.series_to.is_some() || flags.tables.files.connections_to.is_some() {
        // They may be meant to go there.
        claims.folder(&flags.out)?;
    }
    let outputs = TableOutputs::claim(&flags.tables.files, &flags.out, claims)?;
    let summary = match flags.slurm {
        Some(shards) => sweep.run_on_slurm(&flags.out, &slurm(shards, flags)?),
        None => sweep.run(&flags.out),
    };
    bar.finish_and_clear();
    show(&summary?, &flags.out, outputs)
}

pub fn merge(folder: &Path, tables: &TableFiles) -> Result<(), Failure> {
    let outputs = TableOutputs::claim(tables, folder, Claims::default())?;
    show(&Sweep::merge(folder)?, folder, outputs)
}

/// The files for the series and the connections of all runs.
struct TableOutputs {
    claims: Claims,
    series: Option<Stream>,
    connections: Option<Stream>,
}

impl TableOutputs {
    fn claim(files: &TableFiles, folder: &Path, mut claims: Claims) -> Result<Self, Failure> {
        let mut claim = |path: &Option<PathBuf>| {
            let Some(path) = path else { return Ok(None) };
            let is_there = |own: &Path| {
                same_file::is_same_file(own.with_file_name("."), folder).unwrap_or(false)
            };
            if is_there(path) && path.file_name().is_some_and(Sweep::is_own_file) {
                return Err(Failure::bad_input(format_args!(
                    "{} is one of the sweep's own files",
                    path.display()
                )));
            }
            claims.stream(path, Readers::Usual).map(Some)
        };
        let (series, connections) = (claim(&files.series_to)?, claim(&files.connections_to)?);
        Ok(Self { claims, series, connections })
    }

    fn write(self, folder: &Path) -> Result<(), Failure> {
        Sweep::check_tables(folder, [self.series.is_some(), self.connections.is_some()])?;
        self.claims.commit()?;
        self.series.map_or(Ok(()), |output| Sweep::write_series(folder, output))?;
        Ok(self.connections.map_or(Ok(()), |output| Sweep::write_connections(folder, output))?)
    }
}

fn describe(model: &ModelFlags, flags: &SweepFlags, claims: &mut Claims) -> Result<Sweep, Failure> {
    let (mut alone, mut experiments) = (None, Vec::new());
    let varied = flags.vary.iter().flat_map(|axis| axis.key().split(','));
    let own = [
        flags.seed.map(|_| ("seed", "--seed")),
        flags.duration.map(|_| ("duration", "--duration")),
    ];
    flags.overrides.warn_if_replaced(
        varied.map(|key| (key.trim(), "--vary")).chain(own.into_iter().flatten()),
    );
    for (experiment, scenario) in model.load_all()? {
        let scenario = steered(flags.overrides.apply(scenario)?, flags.steer.as_deref())?;
        claims.protect(
            scenario.files().into_iter().chain([model.path.clone()]).chain(flags.steer.clone()),
        );
        match experiment {
            Some(experiment) => experiments.push((experiment, scenario)),
            None => alone = Some(scenario),
        }
    }
    let sweep = alone.map_or_else(|| Sweep::of_experiments(experiments), Sweep::of_scenario);
    let sweep = flags.vary.iter().cloned().fold(sweep, Sweep::axis);
    let sweep = flags.seed.into_iter().fold(sweep, Sweep::first_seed);
    let sweep = flags.duration.into_iter().fold(sweep, Sweep::duration);
    let sweep = sweep.seeds(flags.seeds).warm_up(flags.warm_up).figures_of(&flags.figures_of);
    let TableFiles { series_to, connections_to } = &flags.tables.files;
    let sweep = if series_to.is_some() { sweep.series(flags.tables.series()) } else { sweep };
    let sweep = if connections_to.is_some() { sweep.connections() } else { sweep };
    Ok(sweep.threads(flags.threads.unwrap_or(0).into()))
}

/// Each task runs this same command, less what is meant for Slurm.
fn slurm(shards: Option<u64>, flags: &SweepFlags) -> Result<Slurm, Failure> {
    let program = std::env::current_exe().map_err(Failure::while_running)?;
    let args = std::env::args_os().skip(1).take_while(|arg| arg != "--");
    let mut is_value = false;
    let args = args.filter(|arg| {
        let name = arg.as_encoded_bytes().split(|&byte| byte == b'=').next();
        let is_for_slurm = name.is_some_and(|name| name == b"--slurm" || name == b"--file-wait");
        !std::mem::replace(&mut is_value, arg == "--file-wait") && !is_for_slurm
    });
    let slurm = Slurm::new([program.into()].into_iter().chain(args)).sbatch_args(&flags.sbatch);
    let slurm = flags.file_wait.into_iter().fold(slurm, Slurm::file_wait);
    Ok(shards.into_iter().fold(slurm, Slurm::shards))
}

fn progress_bar() -> ProgressBar {
    if !io::stderr().is_terminal() {
        return ProgressBar::hidden();
    }
    let style =
        ProgressStyle::with_template("{bar:24} {human_pos} of {human_len} runs, {eta} left");
    let bar = ProgressBar::no_length().with_finish(ProgressFinish::AndClear);
    bar.with_style(style.expect("the template is well formed"))
}

/// Every finished run is saved already, so there is nothing to wait for.
fn explain_on_signal(bar: ProgressBar, flags: &SweepFlags) -> Result<(), Failure> {
    let job = flags.out.join("slurm").join("pending");
    let on_signal = move || {
        bar.finish_and_clear();
        tell("Interrupted. The finished runs are saved, and the same command goes on from them.");
        if let Ok(job) = std::fs::read_to_string(&job) {
            tell(format_args!("Slurm's job {} is not cancelled.", job.trim().escape_debug()));
        }
        std::process::exit(1);
    };
    crate::cli::signals::on_signal(on_signal)
}

fn show(summary: &SweepReport, folder: &Path, outputs: TableOutputs) -> Result<(), Failure> {
    outputs.write(folder)?;
    let folder = folder.display();
    print(&format!("{summary}\nruns.csv, summary.csv and report.html are in {folder}\n"))?;
    judge(summary.tally())
}

fn judge(tally: &Tally) -> Result<(), Failure> {
    tally.warnings().iter().for_each(warn);
    let (runs, failures) = (tally.runs(), tally.failures().join("\n  "));
    match (tally.failed(), tally.stopped()) {
        (0, 0) if tally.unmet() == 0 => Ok(()),
        (0, 0) => {
            Err(Failure::unmet(format!("{} of the {runs} runs\n  {failures}", tally.unmet())))
        }
        (0, stopped) => Err(Failure::stopped(format!("a rule ended {stopped} of the {runs} runs"))),
        (failed, _) => {
            Err(Failure::while_running(format!("{failed} of the {runs} runs failed\n  {failures}")))
        }
    }
}

impl From<SweepError> for Failure {
    fn from(error: SweepError) -> Self {
        match error {
            SweepError::Invalid(_) | SweepError::Folder { .. } => Self::bad_input(error),
            _ => Self::while_running(error),
        }
    }
}
