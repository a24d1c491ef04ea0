//! `report.html`: plots with error bars, in one file. `page.js` draws them.

use std::collections::BTreeMap;

use serde_json::{Value as Json, json};

use super::unit::Unit;
use super::{Estimate, PointReport, SweepReport};
use crate::telemetry::{CHART_SCRIPT, STYLE, data_element};

const LINES_PER_PLOT: usize = 8;
/// Plots stop once they have so many points in all, which a browser still draws at once.
const MAX_MARKS: usize = 30_000;
const MAX_ROWS: usize = 500;
/// In the name of a figure, between an item and the least size of a class.
const BY_SIZE: &str = ".slowdown_by_size.";

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub(super) fn render(summary: &SweepReport) -> String {
    let kind = match (summary.tally.failed(), summary.tally.unmet()) {
        (_, 0) => "Failed",
        (0, _) => "Not as expected",
        _ => "Failed, or not as expected",
    };
    let notes = summary.tally.failures().iter().map(|failure| ("bad", kind, failure));
    let notes = notes.chain(summary.tally.warnings().iter().map(|text| ("warn", "Warning", text)));
    let notes = notes
        .map(|(class, kind, text)| format!(r#"<p class="{class}">{kind}: {}</p>"#, escape(text)));
    let ((titles, rows), mut plots) =
        (summary.headlines(), Plots { all: Vec::new(), room: MAX_MARKS, left_out: 0 });
    let html = plots.by_size(summary) + &plots.by_key(summary);
    format!(
        r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>wirepace sweep</title><style>{STYLE}{}</style></head>
<body><header><h1>wirepace <span>sweep</span></h1><span class="quiet">{}</span></header>
<main>{}{}{html}</main>
{}
<script>{CHART_SCRIPT}{}</script></body></html>
"#,
        include_str!("page.css"),
        summary.describe(),
        notes.collect::<String>(),
        table(&titles, &Vec::from_iter(rows.take(MAX_ROWS)), summary.plan.points()),
        data_element(&plots.all),
        include_str!("page.js"),
    )
}

fn table(titles: &[String], rows: &[Vec<String>], all: usize) -> String {
    let row = |tag: &str, cells: &[String]| {
        let cells: String =
            cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect();
        format!("<tr>{cells}</tr>")
    };
    let body: String = rows.iter().map(|cells| row("td", cells)).collect();
    let rest = match all - rows.len() {
        0 => String::new(),
        more => format!(r#"<p class="quiet">{more} more are in summary.csv.</p>"#),
    };
    format!(
        r#"<div class="card rows" tabindex="0"><table>{}{body}</table>{rest}</div>"#,
        row("th", titles)
    )
}

/// What the script is to draw.
struct Plots {
    all: Vec<Json>,
    /// So many more marks fit.
    room: usize,
    left_out: usize,
}

/// A mean, and the ends of its interval.
fn mark(figure: &str, estimate: Estimate) -> [f64; 3] {
    let (low, high) = estimate.interval().unwrap_or((estimate.mean(), estimate.mean()));
    // Of the figures only a node's own numbers can be below zero, though any interval can.
    [estimate.mean(), if figure.starts_with("numbers.") { low } else { low.max(0.0) }, high]
}

/// The values of `point`, but for that of the axis `along`. A lone word, such as `cubic`, needs no key.
fn label(point: &PointReport, along: Option<usize>) -> String {
    let others = point.trial().values().enumerate().filter(|&(axis, _)| Some(axis) != along);
    let others =
        Vec::from_iter(others.map(|(_, (key, value))| (key.to_owned(), value.to_string())));
    let is_word = |value: &str| {
        value.starts_with(char::is_alphabetic) && !["true", "false", "none"].contains(&value)
    };
    match &others[..] {
        [(_, value)] if is_word(value) => value.clone(),
        _ => Vec::from_iter(others.iter().map(|(key, value)| format!("{key}={value}"))).join(", "),
    }
}

impl Plots {
    /// Returns its card, which is empty if it does not fit. Each line has a name, and a mark or none for each value of `x`.
    fn add(
        &mut self,
        figure: &str,
        x: &Json,
        lines: Vec<(String, Vec<Option<[f64; 3]>>)>,
        note: &str,
    ) -> String {
        let marks = lines.iter().map(|(_, marks)| marks.iter().flatten().count()).sum::<usize>();
        match self.room.checked_sub(marks.max(20)) {
            _ if marks == 0 => return String::new(),
            Some(left) => self.room = left,
            None => {
                self.left_out += 1;
                return String::new();
            }
        }
        self.all.push(
            json!({"figure": figure, "unit": Unit::of(figure).symbol(), "x": x, "lines": lines}),
        );
        let (number, title) = (self.all.len() - 1, escape(figure));
        format!(
            r#"<section class="card chart" id="plot{number}"><h2>{title}</h2><svg></svg>{note}</section>"#
        )
    }

    /// Each item's slowdown against the size, with a line for each point.
    fn by_size(&mut self, summary: &SweepReport) -> String {
        let mut sizes = BTreeMap::<_, Vec<u64>>::new();
        for (item, rest) in summary.figures().filter_map(|figure| figure.rsplit_once(BY_SIZE)) {
            if let Some((size, figure)) = rest.split_once('.') {
                sizes.entry((item, figure)).or_default().extend(size.parse::<u64>());
            }
        }
        let (points, mut html) = (Vec::from_iter(summary.points()), String::new());
        for ((item, figure), mut sizes) in sizes.into_iter().filter(|(_, sizes)| sizes.len() > 1) {
            sizes.sort_unstable();
            let x = json!({"key": "Size", "amounts": sizes});
            for points in points.chunks(LINES_PER_PLOT) {
                let line = |point: &PointReport| {
                    let own = |size| {
                        Some(mark(
                            item,
                            point.estimate(&format!("{item}{BY_SIZE}{size}.{figure}"))?,
                        ))
                    };
                    (label(point, None), sizes.iter().map(own).collect())
                };
                let note = left_out_of(&format!("{item}.slowdown.{figure}"), points);
                html += &self.add(
                    &format!("{item}{BY_SIZE}{figure}"),
                    &x,
                    points.iter().map(line).collect(),
                    &note,
                );
            }
        }
        format!(r#"<div class="plots">{html}</div>"#)
    }

    /// Each figure against the first key that has numbers.
    fn by_key(&mut self, summary: &SweepReport) -> String {
        let (plan, figures) =
            (&summary.plan, summary.figures().filter(|figure| !figure.contains(BY_SIZE)));
        let varied = || (0..plan.axes.len()).filter(|&axis| plan.axes[axis].values.len() > 1);
        let Some(along) =
            varied().find(|&axis| plan.axes[axis].amounts().is_some()).or(varied().next())
        else {
            let rows = Vec::from_iter(
                figures.map(|figure| vec![figure.into(), summary.point(0).show(figure)]),
            );
            return table(&["figure".into(), "mean".into()], &rows, rows.len());
        };
        let (axis, lines) = (&plan.axes[along], lines(summary, along));
        let (unit, amounts) =
            axis.amounts().map(|(unit, amounts)| (unit.symbol(), amounts)).unzip();
        let x = json!({"key": axis.key, "values": axis.values, "unit": unit, "amounts": amounts});
        let [mut connections, mut totals, mut nodes, mut constant] = [const { String::new() }; 4];
        for figure in figures {
            let first =
                summary.point(0).estimate(figure).filter(|first| first.sd().unwrap_or(0.0) == 0.0);
            if first.is_some() && summary.points().all(|point| point.estimate(figure) == first) {
                constant += &format!(
                    "<tr><td>{}</td><td>{}</td></tr>",
                    escape(figure),
                    summary.point(0).show(figure)
                );
                continue;
            }
            let group = match figure.split('.').next() {
                Some("connections" | "observed") => &mut connections,
                Some("nodes") => &mut nodes,
                _ => &mut totals,
            };
            for lines in lines.chunks(LINES_PER_PLOT) {
                let line = |points: &Vec<PointReport>| {
                    let own = |point: &PointReport| Some(mark(figure, point.estimate(figure)?));
                    (label(&points[0], Some(along)), points.iter().map(own).collect())
                };
                *group += &self.add(
                    figure,
                    &x,
                    lines.iter().map(line).collect(),
                    &left_out_of(figure, &lines.concat()),
                );
            }
        }
        let mut html = format!(r#"<div class="plots">{connections}{totals}</div>"#);
        if !nodes.is_empty() {
            html += &format!(
                r#"<details><summary>Nodes</summary><div class="plots">{nodes}</div></details>"#
            );
        }
        if !constant.is_empty() {
            html += &format!(
                "<details><summary>The same in every run</summary><table>{constant}</table></details>"
            );
        }
        if let count @ 1.. = self.left_out {
            html += &format!(
                r#"<p class="warn">{count} more plots would not fit. summary.csv has their figures.</p>"#
            );
        }
        html
    }
}

/// For each choice of the other keys' values, its points along one axis.
fn lines(summary: &SweepReport, along: usize) -> Vec<Vec<PointReport<'_>>> {
    let plan = &summary.plan;
    let stride = plan.stride(along);
    let line = |first: usize| {
        (0..plan.axes[along].values.len())
            .map(|step| summary.point(first + step * stride))
            .collect()
    };
    (0..plan.points()).filter(|&point| plan.position(point, along) == 0).map(line).collect()
}

/// For a plot of completion times or slowdowns, the connections that those leave out.
fn left_out_of(figure: &str, points: &[PointReport]) -> String {
    let (summary, part) = figure.rsplit_once('.').unwrap_or_default();
    let counts = match summary.strip_suffix(".slowdown") {
        Some(item) => format!("{item}.completion.unfinished"),
        None => format!("{summary}.unfinished"),
    };
    let means = points.iter().filter_map(|point| Some(point.estimate(&counts)?.mean()));
    match means.reduce(f64::max).filter(|&most| most > 0.0 && part != "unfinished") {
        Some(most) => format!(
            r#"<p class="warn">This leaves out unfinished connections: on average {} a run, at the worst point.</p>"#,
            Unit::Plain.show(most)
        ),
        None => String::new(),
    }
}
