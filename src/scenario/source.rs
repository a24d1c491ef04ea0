//! A file's text, however it was encoded, and errors that point into it.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use unicode_width::UnicodeWidthStr;

use super::error::{MAX_SHOWN, Problem, ScenarioError};
use crate::units::{Place, ValueError};

const MAX_FILE_BYTES: u64 = 256 << 20;
/// How much of a long line is shown on each side of a problem.
const EXCERPT_REACH: usize = 70;

#[derive(Debug, Clone)]
pub(super) struct Source {
    name: String,
    text: Arc<str>,
}

impl Source {
    pub fn new(name: &str, text: &str) -> Self {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        Self { name: name.to_owned(), text: text.replace("\r\n", "\n").replace('\r', "\n").into() }
    }

    pub fn read(path: &Path) -> Result<Self, ScenarioError> {
        let name = path.display().to_string();
        let refuse = |cause: String| Self::new(&name, "").refusal(cause);
        let mut bytes = Vec::new();
        let read =
            File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes));
        if read.map_err(|error| refuse(format!("cannot read it: {error}")))? as u64 > MAX_FILE_BYTES
        {
            return Err(refuse(format!("it is larger than {} MiB", MAX_FILE_BYTES >> 20)));
        }
        let (text, encoding, malformed) = encoding_of(&bytes).decode(&bytes);
        if malformed || text.contains('\0') {
            return Err(refuse(format!("it is not text in {}; save it as UTF-8", encoding.name())));
        }
        Ok(Self::new(&name, &text))
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// A problem of the whole file.
    pub fn refusal(&self, cause: String) -> ScenarioError {
        self.explain([ValueError::at(None, cause)])
    }

    pub fn explain(&self, errors: impl IntoIterator<Item = ValueError>) -> ScenarioError {
        let mut errors: Vec<_> = errors.into_iter().collect();
        errors.sort_by_key(|error| error.place);
        let problem = |(index, error): (usize, ValueError)| Problem {
            file: self.name.clone(),
            place: error.place,
            key: error.key().to_owned(),
            cause: error.cause().to_owned(),
            excerpt: error
                .place
                .filter(|_| index < MAX_SHOWN)
                .and_then(|place| self.excerpt(place)),
        };
        ScenarioError(errors.into_iter().enumerate().map(problem).collect())
    }

    fn excerpt(&self, place: Place) -> Option<(String, usize)> {
        let line = self.text.lines().nth((place.line as usize).checked_sub(1)?)?;
        let column = (place.column as usize).saturating_sub(1);
        let skipped = column.saturating_sub(EXCERPT_REACH);
        let mut shown = line.chars().skip(skipped).map(|c| if c.is_control() { ' ' } else { c });
        let before: String = shown.by_ref().take(column - skipped).collect();
        let offset = before.width();
        Some((before + &shown.take(EXCERPT_REACH).collect::<String>(), offset))
    }
}

/// The encoding to assume where no byte-order mark says otherwise.
fn encoding_of(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [0, 1..=255, ..] => UTF_16BE,
        [1..=255, 0, ..] => UTF_16LE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}
