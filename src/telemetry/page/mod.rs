//! The web page: live from a server, or of a finished run as one file.

#[cfg(feature = "http")]
mod board;
mod file;
mod history;
mod view;

#[cfg(feature = "http")]
pub(crate) use board::Board;
pub use file::HtmlReport;

const HTML: &str = include_str!("index.html");
pub(crate) const STYLE: &str = include_str!("page.css");

macro_rules! scripts {
    ($($name:literal),*) => { concat!($(include_str!($name)),*) };
}

/// What a sweep's report needs of [`SCRIPT`].
pub(crate) const CHART_SCRIPT: &str = scripts!("format.js", "axes.js", "drawing.js", "chart.js");
pub(crate) const SCRIPT: &str = scripts!(
    "format.js",
    "axes.js",
    "drawing.js",
    "chart.js",
    "layout.js",
    "graph.js",
    "charts.js",
    "items.js",
    "settings.js",
    "tables.js",
    "search.js",
    "source.js",
    "main.js"
);

fn page_with(style: &str, script: &str) -> String {
    let (head, rest) = HTML.split_once("<!-- style -->").unwrap_or_default();
    let (body, tail) = rest.split_once("<!-- script -->").unwrap_or_default();
    [head, style, body, script, tail].concat()
}

/// The element in which a file's script finds `data`.
pub(crate) fn data_element(data: &impl serde::Serialize) -> String {
    // With no `<`, no name can end the element.
    let json = serde_json::to_string(data).unwrap_or_default().replace('<', "\\u003c");
    format!(r#"<script type="application/json" id="data">{json}</script>"#)
}
