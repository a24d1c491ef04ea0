//! One figure against one key, as SVG.

use super::figures::Unit;
use super::page::escape;
use super::{Axis, PointReport};

const WIDTH: f64 = 440.0;
const HEIGHT: f64 = 250.0;
const LEFT: f64 = 80.0;
const RIGHT: f64 = WIDTH - 34.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = HEIGHT - 42.0;
/// How far apart the middles of two labels must be.
const LABEL_ROOM: f64 = 58.0;

/// The key along the bottom, and where each of its values lies.
pub(super) struct Across<'a> {
    axis: &'a Axis,
    /// A position for each value, and the value's index, from left to right.
    places: Vec<(f64, usize)>,
    is_numeric: bool,
    is_logarithmic: bool,
}

impl<'a> Across<'a> {
    pub fn new(axis: &'a Axis) -> Self {
        let amounts = axis.amounts().map(|(_, amounts)| amounts);
        let is_numeric = amounts.is_some();
        let amounts = amounts.unwrap_or_else(|| (0..axis.values.len()).map(|n| n as f64).collect());
        let mut places: Vec<_> = amounts.into_iter().zip(0..).collect();
        places.sort_by(|one, other| one.0.total_cmp(&other.0));
        let ends = |places: &[(f64, usize)]| (places[0].0, places[places.len() - 1].0);
        let ((least, most), middle) = (ends(&places), places[(places.len() - 1) / 2].0);
        // Values that grow by a factor would crowd one end.
        let is_logarithmic =
            least > 0.0 && most >= 30.0 * least && middle < most / 5.0 && places.len() > 2;
        if is_logarithmic {
            for (place, _) in &mut places {
                *place = libm::log(*place);
            }
        }
        let (least, most) = ends(&places);
        for (place, _) in &mut places {
            let share = if most > least { (*place - least) / (most - least) } else { 0.5 };
            *place = LEFT + 16.0 + share * (RIGHT - LEFT - 32.0);
        }
        Self { axis, places, is_numeric, is_logarithmic }
    }

    /// A value; or if that is long, the rest of it from the first word in which the values differ.
    fn telling_part(&self, index: usize) -> String {
        let (values, text) = (&self.axis.values, &self.axis.values[index]);
        let starts = text.match_indices([' ', '/']).map(|(at, _)| at + 1);
        let shared =
            starts.take_while(|&at| values.iter().all(|other| other.starts_with(&text[..at])));
        match shared.last().filter(|_| text.len() > 14) {
            Some(at) => format!("…{}", &text[at..]),
            None => text.clone(),
        }
    }

    fn labels(&self) -> String {
        let (mut svg, mut free_from) = (String::new(), f64::MIN);
        for &(x, index) in &self.places {
            if x < free_from {
                continue;
            }
            let text = self.telling_part(index);
            let short: String = text.chars().take(14).collect();
            let (cut, half) =
                (if short == *text { "" } else { "…" }, short.chars().count() as f64 * 3.4 + 4.0);
            if x - half.min(LABEL_ROOM) >= free_from {
                svg += &format!(
                    r#"<text x="{x:.1}" y="{}">{}{cut}</text>"#,
                    BOTTOM + 16.0,
                    escape(&short)
                );
                free_from = x + half;
            }
        }
        let scale = if self.is_logarithmic { " (logarithmic)" } else { "" };
        let (x, y, key) = ((LEFT + RIGHT) / 2.0, HEIGHT - 6.0, escape(&self.axis.key));
        svg + &format!(r#"<text x="{x}" y="{y}">{key}{scale}</text>"#)
    }
}

/// Round steps that cover some values, from the bottom to the top.
struct Upward {
    step: f64,
    first: f64,
    steps: f64,
}

impl Upward {
    fn covering(least: f64, most: f64) -> Self {
        // From zero, unless that would flatten the differences.
        let least = if least > 0.0 && least < most / 2.0 { 0.0 } else { least };
        let range = (most - least).max(most.abs() * 0.01).max(1e-12);
        let power = libm::exp10(libm::log10(range / 5.0).floor());
        let steps = [1.0, 2.0, 5.0].map(|factor| factor * power);
        let step = steps.into_iter().find(|step| step * 5.0 >= range).unwrap_or(power * 10.0);
        let first = (least / step).floor();
        Self { step, first, steps: ((most / step).ceil() - first).clamp(1.0, 10.0) }
    }

    fn y(&self, value: f64) -> f64 {
        BOTTOM - (value / self.step - self.first) / self.steps * (BOTTOM - TOP)
    }

    fn grid(&self, unit: Unit) -> String {
        let line = |index: u32| {
            let value = (self.first + f64::from(index)) * self.step;
            let (y, x, text) = (self.y(value), LEFT - 6.0, unit.show(value));
            format!(
                r#"<path class="grid" d="M{LEFT} {y:.1}H{RIGHT}"/><text class="up" x="{x}" y="{y:.1}">{text}</text>"#
            )
        };
        (0..=self.steps as u32).map(line).collect()
    }
}

/// Each of `lines` has a point for each value of `across`. `None` if no point has the figure.
pub(super) fn draw(figure: &str, across: &Across, lines: &[Vec<PointReport>]) -> Option<String> {
    let reach = |point: &PointReport| {
        let estimate = point.estimate(figure)?;
        let (low, high) = estimate.interval().unwrap_or((estimate.mean(), estimate.mean()));
        // Of the figures only a node's own numbers can be below zero, though any interval can.
        Some((if figure.starts_with("numbers.") { low } else { low.max(0.0) }, high))
    };
    let all = lines.iter().flatten().filter_map(reach);
    let (least, most) = all.reduce(|one, other| (one.0.min(other.0), one.1.max(other.1)))?;
    let upward = Upward::covering(least, most);
    let mut svg = upward.grid(Unit::of(figure)) + &across.labels();
    for (index, line) in lines.iter().enumerate() {
        // A little to the side, so that one line's bars do not hide another's.
        let aside = (index as f64 - (lines.len() - 1) as f64 / 2.0) * 3.0;
        let (mut path, mut marks, mut pen) = (String::new(), String::new(), 'M');
        for (x, point) in across.places.iter().map(|&(x, value)| (x + aside, &line[value])) {
            let Some((estimate, (low, high))) = point.estimate(figure).zip(reach(point)) else {
                pen = 'M';
                continue;
            };
            let [y, low, high] = [estimate.mean(), low, high].map(|value| upward.y(value));
            path += &format!("{pen}{x:.1} {y:.1}");
            pen = if across.is_numeric { 'L' } else { 'M' };
            let title = escape(&point.trial().explain(point.show(figure)));
            marks += &format!(
                r#"<path class="bar" d="M{x:.1} {low:.1}h-3h6h-3V{high:.1}h-3h6"/><circle cx="{x:.1}" cy="{y:.1}" r="3"><title>{title}</title></circle>"#
            );
        }
        svg += &format!(r#"<g class="line{index}"><path d="{path}"/>{marks}</g>"#);
    }
    let label = escape(figure);
    Some(format!(
        r#"<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{label}">{svg}</svg>"#
    ))
}
