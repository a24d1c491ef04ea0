//! Rows of CSV that a spreadsheet reads as they are meant.

/// A line of cells. Text that a spreadsheet would run as a formula gets a `'` before it.
pub(crate) fn line<T: AsRef<str>>(cells: impl IntoIterator<Item = T>) -> String {
    let cell = |cell: T| {
        let text = cell.as_ref();
        let is_number = text.parse::<f64>().is_ok_and(f64::is_finite);
        let is_formula =
            text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
        let text = if is_formula && !is_number { format!("'{text}") } else { text.to_owned() };
        if text.contains([',', ';', '"', '\n', '\r', '\t']) {
            format!("\"{}\"", text.replace('"', "\"\""))
        } else {
            text
        }
    };
    cells.into_iter().map(cell).collect::<Vec<_>>().join(",") + "\n"
}
