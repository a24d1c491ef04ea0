//! Rows of CSV that a spreadsheet reads as they are meant.

use std::borrow::Cow;

/// Text that a spreadsheet would run as a formula gets a `'` before it.
pub(crate) fn cell(text: &str) -> Cow<'_, str> {
    let is_number = || text.parse::<f64>().is_ok_and(f64::is_finite);
    let is_formula =
        text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    let text = if is_formula && !is_number() { format!("'{text}").into() } else { Cow::from(text) };
    if text.contains([',', ';', '"', '\n', '\r', '\t']) {
        format!("\"{}\"", text.replace('"', "\"\"")).into()
    } else {
        text
    }
}

pub(crate) fn line<T: AsRef<str>>(cells: impl IntoIterator<Item = T>) -> String {
    let cells = cells.into_iter().map(|text| cell(text.as_ref()).into_owned());
    cells.collect::<Vec<_>>().join(",") + "\n"
}
