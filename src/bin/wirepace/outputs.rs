//! The files that a run writes as it goes.

use std::fs::File;
use std::io;
use std::path::Path;

use wirepace::Network;

use crate::args::Outputs;
use crate::failure::Failure;

/// What differs between the commands that write files.
pub trait Files {
    /// The node that `--pcap` captures at if it names none.
    fn usual_capture(&self) -> Option<&str>;

    fn made(&self, _file: &File) -> io::Result<()> {
        Ok(())
    }
}

pub fn cannot_write(path: &Path, error: io::Error) -> Failure {
    Failure::bad_input(format_args!("cannot write {}: {error}", path.display()))
}

pub fn create(path: &Path, files: &impl Files) -> Result<File, Failure> {
    let made = match File::create_new(path) {
        Ok(file) => files.made(&file).map(|()| file),
        // One that was there keeps its owner.
        Err(_) => File::create(path),
    };
    made.map_err(|error| cannot_write(path, error))
}

/// Refuses to write over an input, or to write two things to one file.
pub fn check_apart<'a>(paths: impl IntoIterator<Item = &'a Path>) -> Result<(), Failure> {
    let mut seen = Vec::new();
    for path in paths.into_iter().filter(|path| path.is_file() || !path.exists()) {
        let whole = path
            .canonicalize()
            .or_else(|_| std::path::absolute(path))
            .unwrap_or_else(|_| path.to_owned());
        if seen.contains(&whole) {
            return Err(Failure::bad_input(format_args!(
                "{} is named twice, and would be written over",
                path.display()
            )));
        }
        seen.push(whole);
    }
    Ok(())
}

impl Outputs {
    /// Each capture's node, if it names one, and its file.
    fn captures(&self) -> impl Iterator<Item = (Option<&str>, &Path)> {
        let split = |text| {
            str::split_once(text, '=').map_or((None, text), |(node, path)| (Some(node), path))
        };
        self.pcap.iter().map(String::as_str).map(split).map(|(node, path)| (node, Path::new(path)))
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.captures().map(|(_, path)| path).chain(self.trace_to.as_deref())
    }

    pub fn attach(&self, network: &mut Network, files: &impl Files) -> Result<(), Failure> {
        for (node, path) in self.captures() {
            let node = node.or(files.usual_capture()).ok_or_else(|| {
                Failure::bad_input(
                    "--pcap needs the node to capture at, as in --pcap server=out.pcap",
                )
            })?;
            // An unknown node is found before its file is made.
            let output: Box<dyn io::Write + Send> = match network.find(node) {
                Some(_) => Box::new(create(path, files)?),
                None => Box::new(io::sink()),
            };
            network
                .capture(node, output)
                .map_err(|error| Failure::bad_input(format_args!("--pcap: {error}")))?;
        }
        if let Some(path) = &self.trace_to {
            network.trace_to(create(path, files)?);
        }
        Ok(())
    }
}
