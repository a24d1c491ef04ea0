//! What a command writes: its result, and the files of a run.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::{HtmlReport, Network, Report, Series, Time};

use crate::cli::console::warn;
use crate::cli::failure::Failure;
use crate::cli::files::{Claims, Document, Readers, cannot_write};

#[derive(clap::Args)]
pub struct Outputs {
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
    /// Write the topology, charts and a latency CDF here, as one web page
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,
    /// Capture a node's packets, for tshark or Wireshark. A proxy's or a shell's near end needs no
    /// naming. May be repeated
    #[arg(long, value_name = "[NODE=]FILE")]
    pub pcap: Vec<String>,
    /// Write a line of JSON here for each packet's move, at the nodes that the scenario's `trace`
    /// lists, or else at all
    #[arg(long, value_name = "FILE")]
    pub trace_to: Option<PathBuf>,
    #[command(flatten)]
    tables: Tables,
}

#[derive(clap::Args)]
pub struct Tables {
    #[command(flatten)]
    pub files: TableFiles,
    /// The model time of each span of the series [default: about a hundredth of the duration, or 100ms]
    #[arg(long, value_name = "TIME", requires = "series_to", allow_hyphen_values = true)]
    every: Option<Time>,
    /// Keep only these nodes, tags, items of connections or observers in the series [default: all]
    #[arg(long, value_name = "NAME,…", requires = "series_to", value_delimiter = ',')]
    series_of: Vec<String>,
}

#[derive(clap::Args)]
pub struct TableFiles {
    /// Write the figures of each span of time here, as CSV with time,name,figure,value
    #[arg(long, value_name = "FILE")]
    pub series_to: Option<PathBuf>,
    /// Write a row of CSV here for each connection of the scenario's `connections`
    #[arg(long, value_name = "FILE")]
    pub connections_to: Option<PathBuf>,
}

impl Tables {
    pub fn series(&self) -> Series {
        Series::of_period(self.every).of(&self.series_of)
    }

    fn attach(
        &self,
        network: &mut Network,
        claims: &mut Claims,
        duration: Option<Time>,
    ) -> Result<(), Failure> {
        if let Some(path) = &self.files.series_to {
            let output = claims.stream(path, Readers::Usual)?;
            let attached =
                self.series().within(duration).and_then(|series| network.series_to(series, output));
            attached.map_err(|error| Failure::bad_input(format_args!("--series-to: {error}")))?;
        }
        if let Some(path) = &self.files.connections_to {
            if network.report().connections().len() == 0 {
                warn(
                    "--connections-to will have no row, since the scenario has no `connections`; for real programs, use --observe",
                );
            }
            network
                .connections_to(claims.stream(path, Readers::Usual)?)
                .map_err(|error| cannot_write(path, error))?;
        }
        Ok(())
    }
}

impl Outputs {
    /// Each capture's node, if it names one, and its file.
    fn captures(&self) -> impl Iterator<Item = (Option<&str>, &Path)> {
        let split = |text| {
            str::split_once(text, '=').map_or((None, text), |(node, path)| (Some(node), path))
        };
        self.pcap.iter().map(String::as_str).map(split).map(|(node, path)| (node, Path::new(path)))
    }

    pub fn writes_files(&self) -> bool {
        let TableFiles { series_to, connections_to } = &self.tables.files;
        !self.pcap.is_empty()
            || [&self.trace_to, &self.html, series_to, connections_to]
                .into_iter()
                .any(Option::is_some)
    }

    /// `usual_capture` is the node that `--pcap` captures at if it names none.
    pub fn attach(
        &self,
        network: &mut Network,
        claims: &mut Claims,
        usual_capture: Option<&str>,
        capture_readers: Readers,
        duration: Option<Time>,
    ) -> Result<Page, Failure> {
        self.tables.attach(network, claims, duration)?;
        for (node, path) in self.captures() {
            let node = node.or(usual_capture).ok_or_else(|| {
                Failure::bad_input(
                    "--pcap needs the node to capture at, as in --pcap server=out.pcap",
                )
            })?;
            network
                .capture(node, claims.stream(path, capture_readers)?)
                .map_err(|error| Failure::bad_input(format_args!("--pcap: {error}")))?;
        }
        if let Some(path) = &self.trace_to {
            network.trace_to(claims.stream(path, Readers::Usual)?);
        }
        let Some(path) = &self.html else { return Ok(Page(None)) };
        let title = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Page(Some((title, claims.document(path)?, HtmlReport::attach(network)))))
    }
}

/// What `--html` writes when the run has ended, if it is given, with its title.
pub struct Page(Option<(String, Document, HtmlReport)>);

impl Page {
    pub fn write(self, report: &Report) -> Result<(), Failure> {
        self.0.map_or(Ok(()), |(title, file, html)| file.write(&html.render(&title, report)))
    }

    /// For a run on another thread, which gives no report if it fails. The page of one that does is written here.
    #[cfg(target_os = "linux")]
    pub fn beside(
        self,
        outcome: Result<Report, crate::RunError>,
    ) -> Result<(Report, Self), Failure> {
        let report = self.0.as_ref().and_then(|(.., html)| html.failed_report());
        match outcome {
            Ok(report) => Ok((report, self)),
            Err(error) => {
                report.map_or(Ok(()), |report| self.write(&report)).and(Err(error.into()))
            }
        }
    }
}

/// Writes a result. A reader that has had enough, such as `head`, is no failure.
pub fn print(text: &str) -> Result<(), Failure> {
    let mut output = io::stdout().lock();
    match output.write_all(text.as_bytes()).and_then(|()| output.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::while_running(format!("cannot write the result: {error}")))
        }
        _ => Ok(()),
    }
}
