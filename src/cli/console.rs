//! Standard error: notices and warnings.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

/// Says each warning once, however many runs or reports have it.
pub fn warn(warning: impl std::fmt::Display) {
    static TOLD: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let line = format!("warning: {warning}");
    if TOLD.lock().unwrap_or_else(PoisonError::into_inner).insert(line.clone()) {
        tell(line);
    }
}

/// Writes to standard error. Unlike `eprintln!`, it does not panic if that is closed.
pub fn tell(message: impl std::fmt::Display) {
    _ = writeln!(io::stderr(), "{message}");
}
