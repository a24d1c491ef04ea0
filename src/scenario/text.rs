//! The one way that files become text, however they were encoded.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

const MAX_FILE_BYTES: u64 = 256 << 20;

/// A whole file. The error is for users, and does not name the file.
pub fn read_text(path: &Path) -> Result<String, String> {
    let (mut bytes, too_large) =
        (Vec::new(), format!("it is larger than {} MiB", MAX_FILE_BYTES >> 20));
    if path.metadata().is_ok_and(|file| file.len() > MAX_FILE_BYTES) {
        return Err(too_large);
    }
    let read =
        File::open(path).and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|error| format!("cannot read it: {error}"))? as u64 > MAX_FILE_BYTES {
        return Err(too_large);
    }
    // A file that is partly UTF-8 is damaged, or in some other encoding than these two.
    let is_legacy = std::str::from_utf8(&bytes).is_err()
        && bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii());
    let guess = unmarked_utf16(&bytes).unwrap_or(if is_legacy { WINDOWS_1252 } else { UTF_8 });
    let (text, encoding, malformed) = guess.decode(&bytes);
    if let Some(at) = text.find(|c| c == '\0' || malformed && c == char::REPLACEMENT_CHARACTER) {
        let line = text[..at].matches('\n').count() + 1;
        return Err(format!(
            "it is not text in {} on line {line}; save it as UTF-8",
            encoding.name()
        ));
    }
    Ok(text.into_owned())
}

/// A file of any length, with no byte-order mark, and in UTF-8 if it was in UTF-16.
pub fn stream_text(path: &Path) -> io::Result<Box<dyn BufRead + Send + Sync>> {
    let mut file = BufReader::new(File::open(path)?);
    let mut decoder = DecodeReaderBytesBuilder::new();
    decoder.encoding(unmarked_utf16(file.fill_buf()?)).utf8_passthru(true).strip_bom(true);
    Ok(Box::new(BufReader::new(decoder.build(file))))
}

fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [0, 1..=255, ..] => Some(UTF_16BE),
        [1..=255, 0, ..] => Some(UTF_16LE),
        _ => None,
    }
}
