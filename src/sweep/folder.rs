//! A sweep's folder: its plan, and a file for each finished run.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::SweepError;
use super::plan::{Plan, Trial, VERSION};
use crate::graph::MODEL_VERSION;

pub(super) const PLAN: &str = "sweep.json";
const RUNS: &str = "runs";
pub(super) const TABLES: [&str; 3] = ["runs.csv", "summary.csv", "report.html"];
const MAX_FILE_BYTES: u64 = 256 << 20;

/// What a run's file holds. Later releases must read it, so keys are only ever added.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Saved {
    /// The plan's identity and the run's, so that a file from elsewhere is noticed.
    pub sweep: String,
    pub point: usize,
    pub seed: u64,
    pub status: Status,
    /// Why it failed, which rule stopped it, or what was unmet.
    pub cause: String,
    pub digest: String,
    pub figures: IndexMap<String, f64>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Status {
    #[default]
    Done,
    Stopped,
    /// It did not show what its scenario expects.
    Unmet,
    Failed,
}

pub(super) struct Folder {
    pub path: PathBuf,
    pub plan: Plan,
    /// What checking the model gave, if it was checked.
    pub warnings: Vec<String>,
    identity: String,
}

impl Folder {
    /// Begins a sweep in `path`, or takes up the same one again. Only its seeds may have changed.
    pub fn claim(path: &Path, plan: Plan) -> Result<Self, SweepError> {
        // The plan is written first and looked for last, so shards that start together agree.
        let in_the_way = TABLES.into_iter().chain([RUNS]).find(|name| path.join(name).exists());
        let earlier = read_plan(path)?;
        if let Some(difference) = earlier.as_ref().and_then(|earlier| plan.difference(earlier)) {
            let remedy = "choose another folder, or delete this one";
            return Err(refusal(path, format!("it holds a sweep with {difference}; {remedy}")));
        } else if let (None, Some(name)) = (&earlier, in_the_way) {
            return Err(refusal(
                path,
                format!("it has a `{name}` and no {PLAN}; choose another folder"),
            ));
        }
        let model_version = earlier.as_ref().map_or(MODEL_VERSION, |plan| plan.model_version);
        let folder = Self::of(path, Plan { model_version, ..plan });
        if let Some(cause) = folder.other_model() {
            for run in 0..folder.plan.runs() {
                if folder.load(&folder.plan.trial(run))?.is_none() {
                    let remedy = "so none can be added; choose another folder. `wirepace merge` gives this one's tables";
                    return Err(refusal(path, format!("{cause}, {remedy}")));
                }
            }
        }
        if earlier.as_ref() != Some(&folder.plan) {
            let write = |file: &mut _| Ok(serde_json::to_writer_pretty(file, &folder.plan)?);
            write_whole(&path.join(PLAN), write)?;
        }
        Ok(folder)
    }

    fn of(path: &Path, plan: Plan) -> Self {
        Self { path: path.to_owned(), warnings: Vec::new(), identity: plan.identity(), plan }
    }

    /// Says so if its runs are not of today's model.
    pub fn other_model(&self) -> Option<String> {
        let version = self.plan.model_version;
        (version != MODEL_VERSION).then(|| {
            format!("the saved runs are of version {version} of the model, and this wirepace has version {MODEL_VERSION}")
        })
    }

    pub fn open(path: &Path) -> Result<Self, SweepError> {
        let missing = || refusal(path, format!("it is not a sweep's folder: it has no {PLAN}"));
        Ok(Self::of(path, read_plan(path)?.ok_or_else(missing)?))
    }

    pub fn path_of(&self, trial: &Trial) -> PathBuf {
        self.path.join(RUNS).join(trial.point.to_string()).join(format!("{}.json", trial.seed()))
    }

    /// `None` if it is still to be run. So is one whose file a power cut has left cut short.
    pub fn load(&self, trial: &Trial) -> Result<Option<Saved>, SweepError> {
        let path = self.path_of(trial);
        match read(&path)?.and_then(|bytes| serde_json::from_slice::<Saved>(&bytes).ok()) {
            Some(saved)
                if (&saved.sweep, saved.point, saved.seed)
                    != (&self.identity, trial.point, trial.seed()) =>
            {
                Err(refusal(
                    &self.path,
                    format!("{} is from another sweep or run; delete it", path.display()),
                ))
            }
            Some(saved) if saved.status != Status::Failed && !self.has_tables_of(trial) => Ok(None),
            saved => Ok(saved),
        }
    }

    /// Lists the folders of runs. On NFS that renews the cached word that a file does not exist.
    pub fn refresh(&self) {
        let runs = self.path.join(RUNS);
        let points = (0..self.plan.points()).map(|point| runs.join(point.to_string()));
        for folder in [self.path.clone(), runs.clone()].into_iter().chain(points) {
            _ = folder.read_dir().map(Iterator::count);
        }
    }

    /// How many saved runs have seeds that the plan does not.
    pub fn runs_left_out(&self) -> usize {
        let points =
            (0..self.plan.points()).map(|point| self.path.join(RUNS).join(point.to_string()));
        let files = points.filter_map(|point| point.read_dir().ok()).flatten().flatten();
        let seeds =
            files.filter_map(|file| file.file_name().to_str()?.strip_suffix(".json")?.parse().ok());
        seeds
            .filter(|seed: &u64| seed.wrapping_sub(self.plan.first_seed) >= self.plan.seeds)
            .count()
    }

    pub fn save(&self, trial: &Trial, saved: &mut Saved) -> Result<(), SweepError> {
        (saved.sweep, saved.point, saved.seed) = (self.identity.clone(), trial.point, trial.seed());
        write_whole(&self.path_of(trial), |file| Ok(serde_json::to_writer(file, saved)?))
    }
}

pub(super) fn refusal(folder: &Path, cause: String) -> SweepError {
    SweepError::Folder { folder: folder.to_owned(), cause }
}

fn read_plan(folder: &Path) -> Result<Option<Plan>, SweepError> {
    #[derive(Deserialize)]
    struct Head {
        version: u32,
    }
    let Some(bytes) = read(&folder.join(PLAN))? else { return Ok(None) };
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    let plan = match serde_json::from_slice(bytes) {
        Ok(Head { version: VERSION }) => serde_json::from_slice(bytes).map_err(|e| e.to_string()),
        Ok(Head { version }) => {
            Err(format!("this wirepace reads version {VERSION}, not {version}"))
        }
        Err(error) => Err(error.to_string()),
    };
    let plan = plan.and_then(|plan: Plan| plan.check().map(|()| Some(plan)));
    plan.map_err(|cause| refusal(folder, format!("{PLAN} cannot be read: {cause}")))
}

/// `None` if there is no such file.
pub(super) fn read(path: &Path) -> Result<Option<Vec<u8>>, SweepError> {
    let mut bytes = Vec::with_capacity(4096);
    match File::open(path).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)) {
        Err(error)
            if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) =>
        {
            Ok(None)
        }
        outcome => outcome.map(|_| Some(bytes)).map_err(SweepError::at(path)),
    }
}

/// A file that is written atomically, by a rename.
pub(super) struct Draft {
    pub file: BufWriter<File>,
    path: PathBuf,
    draft: PathBuf,
}

impl Draft {
    pub fn begin(path: &Path) -> Result<Self, SweepError> {
        // Random, since processes of several machines may write here at once.
        let draft = path.with_file_name(format!(".{:x}.part", RandomState::new().hash_one(())));
        let file = File::create(&draft).or_else(|_| {
            path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| File::create(&draft))
        });
        Ok(Self {
            file: BufWriter::new(file.map_err(SweepError::at(path))?),
            path: path.into(),
            draft,
        })
    }

    pub fn add(&mut self, text: &str) -> Result<(), SweepError> {
        self.file.write_all(text.as_bytes()).map_err(SweepError::at(&self.path))
    }

    pub fn finish(mut self) -> Result<(), SweepError> {
        let is_in_use =
            |old: File| matches!(old.try_lock_shared(), Err(fs::TryLockError::WouldBlock));
        if self.path.is_file() && File::open(&self.path).is_ok_and(is_in_use) {
            return Err(SweepError::at(&self.path)(io::Error::other("another run is writing it")));
        }
        let renamed = self.file.flush().and_then(|()| fs::rename(&self.draft, &self.path));
        renamed.map(|()| self.draft.clear()).map_err(SweepError::at(&self.path))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.draft.as_os_str().is_empty() {
            _ = fs::remove_file(&self.draft);
        }
    }
}

pub(super) fn write_whole(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> Result<(), SweepError> {
    let mut draft = Draft::begin(path)?;
    write(&mut draft.file).map_err(SweepError::at(path))?;
    draft.finish()
}
