//! `report.html`: plots with error bars, in one file with no script.

use super::figures::Unit;
use super::plot::{self, Across};
use super::{PointReport, SweepReport};
use crate::telemetry::STYLE;

const LINES_PER_PLOT: usize = 8;
/// Plots stop once they have so many points in all, which a browser still draws at once.
const MAX_MARKS: usize = 30_000;
const MAX_ROWS: usize = 500;

pub(super) fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub(super) fn render(summary: &SweepReport) -> String {
    let notes = summary.tally.failures().iter().map(|failure| ("bad", "Failed", failure));
    let notes = notes.chain(summary.tally.warnings().iter().map(|text| ("warn", "Warning", text)));
    let notes = notes
        .map(|(class, kind, text)| format!(r#"<p class="{class}">{kind}: {}</p>"#, escape(text)));
    let (titles, rows) = summary.headlines();
    format!(
        r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>wirepace sweep</title><style>{STYLE}{}</style></head>
<body><header><h1>wirepace <span>sweep</span></h1><span class="quiet">{}</span></header>
<main>{}{}{}</main></body></html>
"#,
        include_str!("page.css"),
        summary.describe(),
        notes.collect::<String>(),
        table(&titles, &Vec::from_iter(rows.take(MAX_ROWS)), summary.plan.points()),
        plots(summary),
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

fn plots(summary: &SweepReport) -> String {
    let plan = &summary.plan;
    let varied = || (0..plan.axes.len()).filter(|&axis| plan.axes[axis].values.len() > 1);
    let Some(along) =
        varied().find(|&axis| plan.axes[axis].amounts().is_some()).or(varied().next())
    else {
        let rows =
            summary.figures().map(|figure| vec![figure.into(), summary.point(0).show(figure)]);
        return table(
            &["figure".into(), "mean".into()],
            &Vec::from_iter(rows),
            summary.figures.len(),
        );
    };
    let (across, lines) = (Across::new(&plan.axes[along]), lines(summary, along));
    let [mut connections, mut totals, mut nodes, mut constant] = [const { String::new() }; 4];
    let (mut room, mut left_out) = (MAX_MARKS, 0);
    for figure in summary.figures() {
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
        for lines in lines.chunks(LINES_PER_PLOT) {
            let Some(left) = room.checked_sub(lines.iter().map(Vec::len).sum::<usize>().max(20))
            else {
                left_out += 1;
                continue;
            };
            let Some(svg) = plot::draw(figure, &across, lines) else { continue };
            room = left;
            let group = match figure.split('.').next() {
                Some("connections") => &mut connections,
                Some("nodes") => &mut nodes,
                _ => &mut totals,
            };
            *group += &format!(
                r#"<section class="card"><h2>{}</h2>{svg}{}{}</section>"#,
                escape(figure),
                legend(lines, along),
                left_out_of(figure, lines)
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
    if left_out > 0 {
        html += &format!(
            r#"<p class="warn">{left_out} more plots would not fit. summary.csv has their figures.</p>"#
        );
    }
    html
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

/// For a plot of completion times, the connections that those leave out.
fn left_out_of(figure: &str, lines: &[Vec<PointReport>]) -> String {
    let (summary, part) = figure.rsplit_once('.').unwrap_or_default();
    let counts = format!("{summary}.unfinished");
    let means = lines.iter().flatten().filter_map(|point| Some(point.estimate(&counts)?.mean()));
    match means.reduce(f64::max).filter(|&most| most > 0.0 && part != "unfinished") {
        Some(most) => format!(
            r#"<p class="warn">This leaves out up to {} unfinished connections a run.</p>"#,
            Unit::Plain.show(most)
        ),
        None => String::new(),
    }
}

fn legend(lines: &[Vec<PointReport>], along: usize) -> String {
    let entry = |(index, line): (usize, &Vec<PointReport>)| {
        let others = line[0].trial().values().enumerate().filter(|&(axis, _)| axis != along);
        let others: Vec<_> = others.map(|(_, (key, value))| format!("{key}={value}")).collect();
        let text = Some(escape(&others.join(", "))).filter(|text| !text.is_empty())?;
        Some(format!(r#"<span><span class="line{index}">●</span> {text}</span>"#))
    };
    format!(
        r#"<div class="legend">{}</div>"#,
        lines.iter().enumerate().filter_map(entry).collect::<String>()
    )
}
