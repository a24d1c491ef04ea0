use std::io;
use std::path::{Path, PathBuf};

/// Why a sweep could not be carried out. A run that fails is not one of these: it is in the
/// [`Tally`](super::Tally).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SweepError {
    /// The sweep, or the model at one of its points, is wrong. Nothing was run.
    #[error("{0}")]
    Invalid(String),
    /// The folder holds something else, or is not yet whole. It was left as it was.
    #[error("{}: {cause}", folder.display())]
    #[non_exhaustive]
    Folder {
        /// The sweep's folder.
        folder: PathBuf,
        /// What is in the way.
        cause: String,
    },
    /// A file could not be read or written. The runs saved so far are kept.
    #[error("{}: {error}", path.display())]
    #[non_exhaustive]
    File {
        /// Which.
        path: PathBuf,
        /// What the system said.
        error: io::Error,
    },
    /// Slurm refused the job, could not be reached, or left runs undone.
    #[error("{0}")]
    Slurm(String),
}

impl SweepError {
    pub(super) fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        |error| Self::File { path: path.to_owned(), error }
    }
}
