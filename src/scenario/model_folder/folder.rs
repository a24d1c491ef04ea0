//! Finding a model's files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::experiments::{self, Experiment, has_symbols};
use super::file::File;
use crate::scenario::source::Source;
use crate::scenario::spellings::Spellings;
use crate::scenario::{Scenario, ScenarioError};
use crate::settings::suggestion;

const EXTENSIONS: [&str; 3] = ["yaml", "yml", "json"];
const STEMS: [&str; 9] =
    ["topo", "exp", "devExec", "messages", "cp", "cpInit", "map", "funcExec", "arrivals"];

/// A folder of mrnes and pces files; `docs/mrnes.md` and `docs/pces.md` describe them.
/// [`Scenario::load`] reads one as it is. This also chooses an experiment, or files of other names.
///
/// ```no_run
/// let folder = wirepace::ModelFolder::open("templates")?;
/// for experiment in folder.experiments()? {
///     let scenario = folder.clone().experiment(experiment.name())?.load()?;
///     println!("{}", scenario.build()?.run(wirepace::Clock::fast(), None)?);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct ModelFolder {
    path: PathBuf,
    names: Vec<String>,
    chosen: BTreeMap<String, PathBuf>,
    experiment: Option<Experiment>,
}

impl ModelFolder {
    /// Lists the folder.
    pub fn open(path: impl Into<PathBuf>) -> Result<Self, ScenarioError> {
        let folder = Self {
            path: path.into(),
            names: Vec::new(),
            chosen: BTreeMap::new(),
            experiment: None,
        };
        let entries = folder
            .path
            .read_dir()
            .map_err(|error| folder.refuse(format!("cannot read it: {error}")))?;
        let mut names: Vec<_> =
            entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok()).collect();
        names.sort();
        Ok(Self { names, ..folder })
    }

    /// Has `path`, from the folder, stand for the file whose usual name starts with `stem`, such as `cpInit`.
    #[must_use]
    pub fn file(mut self, stem: &str, path: impl AsRef<Path>) -> Self {
        self.chosen.insert(stem.to_owned(), self.path.join(path));
        self
    }

    /// Has the values of this experiment fill the files' symbols.
    pub fn experiment(self, name: &str) -> Result<Self, ScenarioError> {
        let all = self.experiments()?;
        let Some(found) = all.iter().find(|experiment| experiment.name() == name) else {
            let hint = suggestion(name, all.iter().map(Experiment::name)).unwrap_or_default();
            return Err(self.refuse(format!(
                "experiments.yaml has no experiment `{}`{hint}",
                name.escape_debug()
            )));
        };
        Ok(Self { experiment: Some(found.clone()), ..self })
    }

    /// Those of `experiments.yaml`; none if there is no such file.
    pub fn experiments(&self) -> Result<Vec<Experiment>, ScenarioError> {
        let Some(path) = self.find("experiments")? else { return Ok(Vec::new()) };
        experiments::read(&File::parse(Source::read(&path)?)?)
    }

    /// Whether its files are templates, with symbols for an experiment to fill.
    pub fn has_symbols(&self) -> bool {
        let paths = STEMS.iter().filter_map(|stem| self.find(stem).ok()?);
        paths.filter_map(|path| Source::read(&path).ok()).any(|source| has_symbols(source.text()))
    }

    /// The files that it reads.
    pub fn files(&self) -> Vec<PathBuf> {
        STEMS.iter().chain(&["experiments"]).filter_map(|stem| self.find(stem).ok()?).collect()
    }

    /// The model, as a scenario.
    pub fn load(&self) -> Result<Scenario, ScenarioError> {
        super::translate(self)
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn has(&self, stem: &str) -> bool {
        !matches!(self.find(stem), Ok(None))
    }

    /// The files of `STEMS`. One that is absent, and may be, reads as empty.
    pub(super) fn read(&self, has_application: bool) -> Result<[File; 9], ScenarioError> {
        let mut problems = Vec::new();
        let mut files = STEMS.map(|stem| {
            let is_required =
                stem == "topo" || has_application && ["cp", "cpInit", "map"].contains(&stem);
            let read = self.find(stem).and_then(|path| match path {
                Some(path) => self.read_one(&path),
                None if is_required => Err(self.refuse(self.explain_missing(stem))),
                None => Ok(File::absent()),
            });
            read.map_err(|error| problems.extend(error.0)).unwrap_or_else(|()| File::absent())
        });
        let mut spellings = Spellings::default();
        for file in &mut files {
            file.respell(&mut spellings);
        }
        if problems.is_empty() { Ok(files) } else { Err(ScenarioError(problems)) }
    }

    fn explain_missing(&self, stem: &str) -> String {
        let inner = ["input", "templates"].into_iter().find(|inner| self.path.join(inner).is_dir());
        let hint =
            inner.map(|inner| format!("; did you mean {}?", self.path.join(inner).display()));
        let kind = if stem == "topo" { "an mrnes" } else { "a pces" };
        format!(
            "a folder is read as {kind} model, and this one has no {stem}.yaml or {stem}.json{}",
            hint.unwrap_or_default()
        )
    }

    fn read_one(&self, path: &Path) -> Result<File, ScenarioError> {
        let template = Source::read(path)?;
        let text = experiments::fill(template.text(), self.experiment.as_ref())
            .map_err(|unfilled| template.explain(unfilled))?;
        File::parse(Source::new(&path.display().to_string(), &text))?.of_keys()
    }

    fn find(&self, stem: &str) -> Result<Option<PathBuf>, ScenarioError> {
        if let Some(path) = self.chosen.get(stem) {
            return Ok(Some(path.clone()));
        }
        let stems = [stem, if stem == "map" { "mapping" } else { stem }];
        let wanted = stems.map(|stem| EXTENSIONS.map(|extension| format!("{stem}.{extension}")));
        let is_it = |name: &&String| {
            wanted.as_flattened().iter().any(|wanted| name.eq_ignore_ascii_case(wanted))
        };
        match self.names.iter().filter(is_it).collect::<Vec<_>>()[..] {
            [] => Ok(None),
            [name] => Ok(Some(self.path.join(name))),
            [one, other, ..] => {
                Err(self.refuse(format!("it has both {one} and {other}; keep one")))
            }
        }
    }

    fn refuse(&self, cause: String) -> ScenarioError {
        Source::new(&self.path.display().to_string(), "").refusal(cause)
    }
}
