//! A sweep's shards as a Slurm job array.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use super::folder::{self, Folder, write_whole};
use super::{Sweep, SweepError, SweepReport, merge};
use crate::units::{Time, secs};

const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// A busy controller may fail to answer so many times in a row.
const MAX_SILENCES: u32 = 5;
/// NFS by default caches a folder for up to a minute (`acdirmax`).
const FILE_WAIT: Time = secs(90);

/// How to run a [`Sweep`] on a Slurm cluster. The folder, the model and the program must be at the
/// same paths on its nodes.
#[derive(Debug, Clone)]
#[must_use]
pub struct Slurm {
    command: Vec<OsString>,
    shards: u64,
    sbatch_args: Vec<OsString>,
    file_wait: Time,
}

impl Slurm {
    /// Each task runs `command` in the present directory, with `--shard I/N` added. That must do
    /// [`Sweep::run_shard`] for the same sweep and folder.
    pub fn new(command: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        let command = command.into_iter().map(Into::into).collect();
        Self { command, shards: 100, sbatch_args: Vec::new(), file_wait: FILE_WAIT }
    }

    /// The most tasks in the array. The default is 100, and the cluster's limit holds too.
    pub fn shards(mut self, count: u64) -> Self {
        self.shards = count.max(1);
        self
    }

    /// Further arguments for `sbatch`, such as `--partition=long`.
    pub fn sbatch_args(mut self, args: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        self.sbatch_args.extend(args.into_iter().map(Into::into));
        self
    }

    /// How long after the job's end a shared file system may take to show its results. The default
    /// is 90 seconds.
    pub fn file_wait(mut self, wait: Time) -> Self {
        self.file_wait = wait;
        self
    }

    fn words(&self) -> impl Iterator<Item = &str> {
        self.sbatch_args.iter().filter_map(|arg| arg.to_str())
    }

    /// The clusters that `sbatch` is to choose from, if not the local one.
    fn clusters(&self) -> Option<String> {
        let words: Vec<_> = self.words().collect();
        let named = words.iter().enumerate().rev().find_map(|(index, &word)| match word {
            "-M" | "--clusters" => words.get(index + 1).copied(),
            _ => word.strip_prefix("--clusters=").or(word.strip_prefix("-M")),
        });
        named.map(String::from).or(std::env::var("SBATCH_CLUSTERS").ok())
    }

    fn script(&self, shards: u64) -> Result<Vec<u8>, SweepError> {
        let here = std::env::current_dir().map_err(SweepError::at(".".as_ref()))?;
        let quoted = |words: &[OsString]| {
            shlex::bytes::try_join(words.iter().map(|word| word.as_encoded_bytes()))
                .map_err(|error| SweepError::Invalid(format!("the command for Slurm: {error}")))
        };
        let shard = format!(" --shard \"$((${{SLURM_ARRAY_TASK_ID:-0}} + 1))/{shards}\"\n");
        let (here, command) = (quoted(&[here.into()])?, quoted(&self.command)?);
        Ok([&b"#!/bin/sh\ncd "[..], &here, b" || exit\nexec ", &command, shard.as_bytes()].concat())
    }

    /// Submits the shards that lack a run, and returns what `sbatch` calls the job.
    fn submit(&self, folder: &Folder, own: &Path) -> Result<String, SweepError> {
        let mut scontrol = Command::new("scontrol");
        // It can ask only one.
        let cluster = self.clusters().filter(|name| !name.contains(',') && name != "all");
        scontrol.args(cluster.map(|name| format!("--clusters={name}"))).args(["show", "config"]);
        let limit = array_limit(&output_of(&mut scontrol)?);
        let shards = self.shards.min(limit).min(folder.plan.runs()).max(1);
        let (script, mut lacking) = (self.script(shards)?, BTreeSet::new());
        each_missing(folder, |run| _ = lacking.insert(run % shards))?;
        write_whole(&own.join("job.sh"), |file| file.write_all(&script))?;

        let mut sbatch = Command::new("sbatch");
        sbatch.arg("--job-name=wirepace").args(log_flags(own)?);
        sbatch.args(&self.sbatch_args).arg("--parsable");
        sbatch.env_remove("SLURM_ARRAY_TASK_ID").env_remove("SBATCH_WAIT");
        sbatch.args((limit > 0).then(|| format!("--array={}", as_ranges(&lacking))));
        let answer = output_of(sbatch.arg(own.join("job.sh")))?;
        let job = answer.lines().last().filter(|job| job.starts_with(|c: char| c.is_ascii_digit()));
        job.map(String::from).ok_or_else(|| SweepError::Slurm("sbatch submitted no job".into()))
    }
}

impl Sweep {
    /// As [`run`](Self::run), but the missing runs are submitted as a job array, which it waits for.
    /// If an earlier call's job is still in the queue, it waits for that first.
    pub fn run_on_slurm(
        &self,
        folder: impl AsRef<Path>,
        slurm: &Slurm,
    ) -> Result<SweepReport, SweepError> {
        if let Some(arg) = slurm.words().find(|arg| is_ours(arg)) {
            let cause = format!(
                "the sweep chooses the array and waits for it, so sbatch cannot have `{arg}`"
            );
            return Err(SweepError::Invalid(cause));
        }
        let folder = self.claim(folder.as_ref())?;
        let own =
            std::path::absolute(folder.path.join("slurm")).map_err(SweepError::at(&folder.path))?;
        let pending = own.join("pending");
        if let Some(job) =
            folder::read(&pending)?.filter(|_| self.missing(&folder).is_ok_and(|n| n > 0))
        {
            // One that ended long ago has shown all its files.
            if self.wait(String::from_utf8_lossy(&job).trim(), &folder)? {
                self.wait_for_files(&folder, slurm.file_wait)?;
            }
        }
        if self.missing(&folder)? > 0 {
            let job = slurm.submit(&folder, &own)?;
            write_whole(&pending, |file| writeln!(file, "{job}"))?;
            self.wait(&job, &folder)?;
            self.wait_for_files(&folder, slurm.file_wait)?;
        }
        _ = std::fs::remove_file(&pending);
        match self.missing(&folder)? {
            0 => merge::merge(&folder),
            missing => Err(SweepError::Slurm(format!(
                "the job ended without {missing} of the {} runs; see the logs in {}, and run this again",
                folder.plan.runs(),
                own.display()
            ))),
        }
    }

    fn missing(&self, folder: &Folder) -> Result<u64, SweepError> {
        let (all, mut missing) = (folder.plan.runs(), 0);
        each_missing(folder, |_| missing += 1)?;
        (self.progress)(all - missing, all);
        Ok(missing)
    }

    fn wait_for_files(&self, folder: &Folder, wait: Time) -> Result<(), SweepError> {
        let (ended, mut pause) = (Instant::now(), Duration::from_millis(500));
        let mut missing = self.missing(folder)?;
        if missing > 0 && wait > Time::ZERO {
            (self.warn)(&format!(
                "the job has ended, and {missing} runs do not show yet; waiting up to {wait} for the file system"
            ));
        }
        while missing > 0 && Time::from(ended.elapsed()) < wait {
            std::thread::sleep(pause.min(Duration::from(wait).saturating_sub(ended.elapsed())));
            pause = LONGEST_PAUSE.min(pause.mul_f64(1.2));
            folder.refresh();
            missing = self.missing(folder)?;
        }
        Ok(())
    }

    /// Returns whether the job was still in the queue.
    fn wait(&self, job: &str, folder: &Folder) -> Result<bool, SweepError> {
        let (id, cluster) = job.split_once(';').map_or((job, None), |(id, name)| (id, Some(name)));
        // Asking for the job by its id is an error once Slurm has forgotten it.
        let mut squeue = Command::new("squeue");
        squeue.args(["--me", "--all", "--noheader", "--format=%F"]);
        squeue.args(cluster.map(|name| format!("--clusters={name}")));
        // These are the user's own filters, which could hide the job.
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"SQUEUE_"))
        {
            squeue.env_remove(name);
        }
        let (mut pause, mut silences, mut has_waited) = (Duration::from_millis(500), 0, false);
        loop {
            silences = match output_of(&mut squeue) {
                Ok(jobs) if jobs.lines().all(|line| line.trim() != id) => return Ok(has_waited),
                Ok(_) => 0,
                Err(error) if silences == MAX_SILENCES => return Err(error),
                Err(_) => silences + 1,
            };
            has_waited = true;
            self.missing(folder)?;
            std::thread::sleep(pause);
            pause = LONGEST_PAUSE.min(pause.mul_f64(1.2));
        }
    }
}

/// Whether an argument of `sbatch` would change the array, or hide or hold back the job's number.
fn is_ours(arg: &str) -> bool {
    ["-a", "--arr", "-Q", "--quiet", "-W"].iter().any(|start| arg.starts_with(start))
        || arg == "--wait"
}

/// Slurm reads the whole path of a log as a pattern.
fn log_flags(folder: &Path) -> Result<[String; 2], SweepError> {
    let folder = folder
        .to_str()
        .ok_or_else(|| SweepError::Slurm("the folder's path is not Unicode".into()))?;
    // After a backslash it fills in no job number, so the tasks must share a log.
    let pattern = match folder.contains('\\') {
        true => folder.replace('\\', "\\\\") + "/all.log",
        false => folder.replace('%', "%%") + "/%A_%a.log",
    };
    Ok([format!("--output={pattern}"), "--open-mode=append".into()])
}

fn each_missing(folder: &Folder, mut note: impl FnMut(u64)) -> Result<(), SweepError> {
    for run in 0..folder.plan.runs() {
        if folder.load(&folder.plan.trial(run))?.is_none() {
            note(run);
        }
    }
    Ok(())
}

fn output_of(command: &mut Command) -> Result<String, SweepError> {
    let output = command.stdin(Stdio::null()).output();
    let name = command.get_program().display();
    let output =
        output.map_err(|e| SweepError::Slurm(format!("cannot run Slurm's {name}: {e}")))?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        return Err(SweepError::Slurm(format!("{name} failed: {}", said.trim())));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// How many tasks an array can have, by `scontrol show config`; 0 where arrays are off.
fn array_limit(config: &str) -> u64 {
    let limits = ["MaxArraySize", "max_array_tasks"].into_iter().filter_map(|key| {
        let rest = config.split_once(key)?.1.trim_start_matches([' ', '=']);
        rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
    });
    limits.min().unwrap_or(u64::MAX)
}

/// As in `0-3,7`.
fn as_ranges(numbers: &BTreeSet<u64>) -> String {
    let numbers = Vec::from_iter(numbers.iter().copied());
    let range = |run: &[u64]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    numbers.chunk_by(|one, next| one + 1 == *next).map(range).collect::<Vec<_>>().join(",")
}
