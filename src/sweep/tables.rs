//! The series and the connections of a sweep's runs: a file for each run, and joining those.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::folder::{Draft, Folder, Status, refusal};
use super::merge::Keys;
use super::plan::{Plan, Trial};
use super::{Sweep, SweepError};
use crate::engine::{hash_text, lock};
use crate::graph::Network;
use crate::telemetry::{Series, connections, series};
use crate::units::Time;

#[derive(Clone, Copy)]
pub(super) enum Table<'a> {
    Series(&'a Series),
    Connections,
}

impl Table<'_> {
    fn titles<'b>(self) -> impl Iterator<Item = &'b str> {
        let line = if let Self::Series(_) = self { series::TITLES } else { connections::TITLES };
        line.trim_end().split(',')
    }

    pub fn has_column(self, name: &str) -> bool {
        self.titles().any(|title| title == name)
    }

    /// `duration` is the run's.
    pub fn attach(
        self,
        network: &mut Network,
        duration: Option<Time>,
        output: impl Write + Send + 'static,
    ) -> io::Result<()> {
        match self {
            Self::Series(series) => network.series_to(series.within(duration)?, output),
            Self::Connections => network.connections_to(output),
        }
    }
}

impl Plan {
    pub fn tables(&self) -> impl Iterator<Item = Table<'_>> {
        self.series
            .iter()
            .map(Table::Series)
            .chain(self.has_connections.then_some(Table::Connections))
    }
}

/// A run's table, which appears in its folder once it is whole.
#[derive(Clone)]
pub(super) struct Part(Arc<Mutex<Draft>>);

impl Part {
    /// The network that wrote it must be gone.
    pub fn finish(self) -> Result<(), SweepError> {
        let draft = Arc::into_inner(self.0).and_then(|draft| draft.into_inner().ok());
        draft.map_or(Ok(()), Draft::finish)
    }
}

impl Write for Part {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        lock(&self.0).file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Folder {
    /// A series with other settings has another name.
    fn path_of_table(&self, trial: &Trial, table: Table) -> PathBuf {
        self.path_of(trial).with_extension(match table {
            Table::Series(series) => format!(
                "series-{:08x}.csv",
                hash_text(0, &serde_json::json!(series).to_string()) as u32
            ),
            Table::Connections => "connections.csv".to_owned(),
        })
    }

    pub fn has_tables_of(&self, trial: &Trial) -> bool {
        self.plan.tables().all(|table| self.path_of_table(trial, table).exists())
    }

    /// One for each of its plan's tables.
    pub fn begin_tables(&self, trial: &Trial) -> Result<Vec<Part>, SweepError> {
        let begin =
            |table| Ok(Part(Arc::new(Draft::begin(&self.path_of_table(trial, table))?.into())));
        self.plan.tables().map(begin).collect()
    }

    /// Its series, or else its connections.
    fn table(&self, is_series: bool) -> Result<Table<'_>, SweepError> {
        let flag = if is_series { "--series-to" } else { "--connections-to" };
        let found = self.plan.tables().find(|table| matches!(table, Table::Series(_)) == is_series);
        found.ok_or_else(|| {
            refusal(
                &self.path,
                format!("the last sweep in it did not ask for that table; run the sweep again with {flag}"),
            )
        })
    }

    fn join(&self, is_series: bool, output: impl Write) -> Result<(), SweepError> {
        let (table, keys, mut output) =
            (self.table(is_series)?, Keys::of(&self.plan), BufWriter::new(output));
        let unwritten = || SweepError::at("the joined table".as_ref());
        output
            .write_all(keys.titles(["seed"].into_iter().chain(table.titles())).as_bytes())
            .map_err(unwritten())?;
        for trial in (0..self.plan.runs()).map(|run| self.plan.trial(run)) {
            if self.load(&trial)?.is_some_and(|saved| saved.status != Status::Failed) {
                let path = self.path_of_table(&trial, table);
                let rows = BufReader::new(File::open(&path).map_err(SweepError::at(&path))?);
                let start = keys.row(trial.point, [trial.seed().to_string()].into_iter());
                copy_rows(rows, &format!("{},", start.trim_end_matches('\n')), &mut output)
                    .map_err(unwritten())?;
            }
        }
        output.flush().map_err(unwritten())
    }
}

/// Copies all but the titles, with `start` before each row.
fn copy_rows(rows: impl BufRead, start: &str, output: &mut impl Write) -> io::Result<()> {
    let mut is_in_quotes = false;
    for line in rows.split(b'\n').skip(1) {
        let line = line?;
        output.write_all(if is_in_quotes { b"" } else { start.as_bytes() })?;
        output.write_all(&line)?;
        output.write_all(b"\n")?;
        is_in_quotes ^= line.iter().filter(|&&byte| byte == b'"').count() % 2 == 1;
    }
    Ok(())
}

impl Sweep {
    /// Has each run keep a [series](Network::series_to), warm-up included, for [`write_series`](Self::write_series).
    pub fn series(mut self, series: impl Into<Series>) -> Self {
        self.plan.series = Some(series.into());
        self
    }

    /// Has each run keep [its connections](Network::connections_to), for
    /// [`write_connections`](Self::write_connections).
    pub fn connections(mut self) -> Self {
        self.plan.has_connections = true;
        self
    }

    /// Writes the series of a folder's runs as one table, with a column for each key and for the seed in front.
    /// Failed runs are left out.
    pub fn write_series(folder: impl AsRef<Path>, output: impl Write) -> Result<(), SweepError> {
        Folder::open(folder.as_ref())?.join(true, output)
    }

    /// As [`write_series`](Self::write_series), for their connections.
    pub fn write_connections(
        folder: impl AsRef<Path>,
        output: impl Write,
    ) -> Result<(), SweepError> {
        Folder::open(folder.as_ref())?.join(false, output)
    }

    /// Refuses a folder that lacks the series or the connections, where those are `wanted`.
    #[cfg(feature = "cli")]
    pub(crate) fn check_tables(folder: &Path, wanted: [bool; 2]) -> Result<(), SweepError> {
        let folder = Folder::open(folder)?;
        let mut asked = [true, false].into_iter().zip(wanted).filter(|&(_, is_wanted)| is_wanted);
        asked.try_for_each(|(is_series, _)| folder.table(is_series).map(drop))
    }

    /// Whether a sweep writes a file of this name in its folder.
    #[cfg(feature = "cli")]
    pub(crate) fn is_own_file(name: &std::ffi::OsStr) -> bool {
        super::folder::TABLES.into_iter().chain([super::folder::PLAN]).any(|own| name == own)
    }
}
