//! The flags that say what model to run: a path, an experiment, and arrivals.

use std::path::PathBuf;

use crate::{Experiment, ModelFolder, Scenario, Value};

use crate::cli::failure::Failure;

#[derive(clap::Args)]
pub struct ModelFlags {
    /// A scenario file in YAML or JSON, or a folder of mrnes and pces files
    pub path: PathBuf,
    /// Fill a pces model's templates from this entry of its experiments.yaml [default: each in turn]
    #[arg(long, value_name = "NAME", help_heading = "A pces model")]
    pub experiment: Option<String>,
    #[command(flatten)]
    arrivals: ArrivalFlags,
}

#[derive(clap::Args, Default)]
#[command(next_help_heading = "A pces model")]
pub struct ArrivalFlags {
    /// How each start function's threads are spaced: once, fixed or poisson [default: once]
    #[arg(long, value_name = "KIND")]
    pub arrivals: Option<String>,
    /// Threads per second [default: the start function's `data`]
    #[arg(long, value_name = "RATE")]
    pub arrival_rate: Option<String>,
    /// How many threads each start function begins
    #[arg(long, value_name = "N")]
    pub count: Option<String>,
    /// A destination for threads to carry, as in EUD-0/decryptPckt:decrypt=0.1. May be repeated
    #[arg(long, value_name = "FUNCTION:TYPE[=WEIGHT]")]
    pub carry: Vec<String>,
}

impl ArrivalFlags {
    pub fn apply(&self, mut scenario: Scenario) -> Result<Scenario, Failure> {
        let carry = |text: &String| {
            let (rest, weight) = text.rsplit_once('=').unwrap_or((text, "1"));
            let wrong = || {
                Failure::bad_input(format_args!(
                    "`{text}` is not of the form PATTERN/LABEL:TYPE=WEIGHT"
                ))
            };
            let (to, message) = rest.rsplit_once(':').ok_or_else(wrong)?;
            Ok(Value::map([
                ("to", to.into()),
                ("message", message.into()),
                ("weight", weight.into()),
            ]))
        };
        let carry = self.carry.iter().map(carry).collect::<Result<Vec<_>, Failure>>()?;
        if self.arrival_rate.is_some() && self.arrivals.is_none() {
            return Err(Failure::bad_input(
                "a rate of arrivals needs their kind too: `poisson` or `fixed`",
            ));
        }
        let texts =
            [("arrivals", &self.arrivals), ("rate", &self.arrival_rate), ("count", &self.count)];
        let texts = texts.map(|(key, text)| (key, text.clone().map(Value::from)));
        let carry = ("carry", (!carry.is_empty()).then(|| Value::list(carry)));
        let keys =
            Value::map(texts.into_iter().chain([carry]).filter_map(|(key, v)| Some((key, v?))));
        if keys.iter().len() > 0 {
            scenario.set_arrivals(&keys)?;
        }
        Ok(scenario)
    }
}

impl ModelFlags {
    /// The one scenario, or one for each experiment of a folder of templates.
    pub fn load_all(&self) -> Result<Vec<(Option<Experiment>, Scenario)>, Failure> {
        if !self.path.is_dir() {
            if self.experiment.is_some() {
                return Err(Failure::bad_input("--experiment needs a folder of pces files"));
            }
            return Ok(vec![(None, self.arrivals.apply(Scenario::load(&self.path)?)?)]);
        }
        let folder = ModelFolder::open(&self.path)?;
        let load = |folder: ModelFolder| self.arrivals.apply(folder.load()?);
        let has_symbols = folder.has_symbols();
        let all = if has_symbols { folder.experiments()? } else { Vec::new() };
        match &self.experiment {
            Some(_) if !has_symbols => Err(Failure::bad_input(
                "--experiment changes nothing here: these files have no symbol to fill",
            )),
            Some(name) => {
                let chosen = all.into_iter().find(|one| one.name() == name);
                Ok(vec![(chosen, load(folder.experiment(name)?)?)])
            }
            None if all.is_empty() => Ok(vec![(None, load(folder)?)]),
            None => all
                .iter()
                .map(|one| Ok((Some(one.clone()), load(folder.clone().experiment(one.name())?)?)))
                .collect(),
        }
    }
}
