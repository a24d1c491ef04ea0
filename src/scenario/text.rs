//! The one way that files become text, however they were encoded.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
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
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&bytes, true);
    // A byte-order mark overrules the guess.
    let (text, encoding, malformed) = detector.guess(None, Utf8Detection::Allow).decode(&bytes);
    if let Some(at) = text.find(|c| c == '\0' || malformed && c == char::REPLACEMENT_CHARACTER) {
        let line = text[..at].matches('\n').count() + 1;
        return Err(format!(
            "it is not text in {} on line {line}; save it as UTF-8",
            encoding.name()
        ));
    }
    let is_utf8 = |line: &[u8]| !line.is_ascii() && str::from_utf8(line).is_ok();
    match bytes
        .split(|&byte| byte == b'\n')
        .position(|line| encoding.is_single_byte() && is_utf8(line))
    {
        Some(index) => {
            Err(format!("line {} is in UTF-8, and others are not; save it all as UTF-8", index + 1))
        }
        None => Ok(text.into_owned()),
    }
}

/// A file of any length, with no byte-order mark, and in UTF-8 if that said UTF-16.
pub fn stream_text(path: &Path) -> io::Result<Box<dyn BufRead + Send + Sync>> {
    let file = File::open(path)?;
    Ok(Box::new(BufReader::new(
        DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(file),
    )))
}
