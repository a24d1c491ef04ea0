//! A condition over a report.

use cel::common::ast::{CallExpr, Expr, LiteralValue, operators};
use cel::{ExecutionError, IdedExpr};
use serde_json::Value as Json;

use super::lookup::{ANY, Lookup, Path};
use super::{call, context, parse, parts_mut, verdict};
use crate::graph::{Network, Report};

const ARITHMETIC: [&str; 4] =
    [operators::ADD, operators::SUBSTRACT, operators::MULTIPLY, operators::DIVIDE];
const COMPARISONS: [&str; 6] = [
    operators::LESS,
    operators::LESS_EQUALS,
    operators::GREATER,
    operators::GREATER_EQUALS,
    operators::EQUALS,
    operators::NOT_EQUALS,
];

#[derive(Debug)]
pub(in crate::scenario) struct Expectation {
    source: String,
    /// With a variable in place of each path into the report, which is named by its number in `figures`.
    expression: IdedExpr,
    figures: Vec<(Path, Use)>,
}

/// What a condition does with a path.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Use {
    /// It compares it or does sums with it, so drops by reason stand for their total.
    Operand,
    /// It asks whether the report has it.
    Test,
    /// A macro such as `all` goes through it, so a map stands for its keys.
    Range,
    Other,
}

fn variable(number: usize) -> String {
    format!("@figure{number}")
}

/// The keys of `a.b["c"][0]`. One that is computed, as in `a[n]`, is [`ANY`], and its expression is added to `computed`.
fn path_of(expression: &IdedExpr, computed: &mut Vec<IdedExpr>) -> Option<Vec<String>> {
    let (parent, key) = match (&expression.expr, call(expression)) {
        (Expr::Ident(name), _) => return Some(vec![name.clone()]),
        (Expr::Select(select), _) => (path_of(&select.operand, computed)?, select.field.clone()),
        (_, Some((operators::INDEX, [parent, key]))) => (
            path_of(parent, computed)?,
            match &key.expr {
                Expr::Literal(LiteralValue::String(key)) => key.inner().to_owned(),
                Expr::Literal(LiteralValue::Int(index)) => index.inner().to_string(),
                _ => {
                    computed.push(key.clone());
                    ANY.to_owned()
                }
            },
        ),
        _ => return None,
    };
    Some([parent, vec![key]].concat())
}

/// Replaces each path with a variable. `bound` are the variables of the macros around it.
fn take_paths(
    expression: &mut IdedExpr,
    used: Use,
    bound: &[String],
    figures: &mut Vec<(Path, Use)>,
) {
    let mut computed = Vec::new();
    let is_of_report = |keys: &Vec<String>| !keys[0].starts_with('@') && !bound.contains(&keys[0]);
    if let Some(keys) = path_of(expression, &mut computed).filter(is_of_report) {
        let is_test = matches!(&expression.expr, Expr::Select(select) if select.test);
        expression.expr = Expr::Ident(variable(figures.len()));
        figures.push((Path(keys), if is_test { Use::Test } else { used }));
        // The variable has the figure under every value that those keys may take.
        for mut key in computed {
            take_paths(&mut key, Use::Other, bound, figures);
            let (func_name, args) = (operators::INDEX.into(), vec![expression.clone(), key]);
            expression.expr = Expr::Call(CallExpr { func_name, target: None, args });
        }
        return;
    }
    let mut bound = bound.to_vec();
    if let Expr::Comprehension(each) = &mut expression.expr {
        take_paths(&mut each.iter_range, Use::Range, &bound, figures);
        bound.extend([each.iter_var.clone(), each.accu_var.clone()]);
    }
    let (operator, operands) = call(expression).unwrap_or_default();
    let (is_sum, has_map) =
        (ARITHMETIC.contains(&operator), operands.iter().any(|it| matches!(it.expr, Expr::Map(_))));
    let used = if is_sum || COMPARISONS.contains(&operator) && !has_map {
        Use::Operand
    } else {
        Use::Other
    };
    for part in parts_mut(expression) {
        take_paths(part, used, &bound, figures);
        // Every figure is a double, and CEL does no sums with a double and a whole number.
        if is_sum {
            make_double(part);
        }
    }
}

fn make_double(operand: &mut IdedExpr) {
    match &mut operand.expr {
        Expr::Literal(LiteralValue::Int(whole)) => {
            operand.expr = Expr::Literal(LiteralValue::Double((*whole.inner() as f64).into()));
        }
        Expr::Call(inner) if inner.func_name == "size" => {
            let args = vec![operand.clone()];
            operand.expr = Expr::Call(CallExpr { func_name: "double".into(), target: None, args });
        }
        _ => {}
    }
}

fn keys_of(range: Json) -> Json {
    match range {
        Json::Object(entries) => entries.into_iter().map(|(key, _)| key).collect(),
        list => list,
    }
}

fn as_cel(json: &Json) -> cel::Value {
    match json {
        Json::Null => cel::Value::Null,
        Json::Bool(truth) => (*truth).into(),
        Json::Number(number) => number.as_f64().unwrap_or(f64::NAN).into(),
        Json::String(text) => text.as_str().into(),
        Json::Array(items) => Vec::from_iter(items.iter().map(as_cel)).into(),
        Json::Object(entries) => {
            let entries = entries.iter().map(|(key, value)| (key.clone(), as_cel(value)));
            std::collections::HashMap::<_, _>::from_iter(entries).into()
        }
    }
}

/// For a condition that is not CEL.
fn hint_for(source: &str) -> &'static str {
    let ends_number = |pair: &[u8]| {
        pair[0].is_ascii_digit() && (pair[1].is_ascii_alphabetic() || pair[1] == b'%')
    };
    if source.as_bytes().windows(2).any(ends_number) {
        "; write plain numbers, such as 0.05 for 50ms or for 5%"
    } else {
        ""
    }
}

fn describe(path: &Path, value: &Json) -> String {
    let numbers = || {
        value
            .as_object()
            .into_iter()
            .flatten()
            .filter_map(|(key, value)| Some((key, value.as_f64()?)))
    };
    let order = |one: &(&String, f64), other: &(&String, f64)| one.1.total_cmp(&other.1);
    match (value.as_f64(), numbers().min_by(order).zip(numbers().max_by(order))) {
        (Some(number), _) => format!("{path} is {number}"),
        (_, Some(((low, least), (high, most)))) if path.is_computed() => {
            format!("{path} is from {least} for {low:?} to {most} for {high:?}")
        }
        _ => format!("{path} is {}", crate::graph::shortened(value.to_string())),
    }
}

impl Expectation {
    /// The error is for users.
    pub fn parse(source: &str) -> Result<Self, String> {
        let (mut expression, mut figures) =
            (parse(source).map_err(|cause| cause + hint_for(source))?, Vec::new());
        take_paths(&mut expression, Use::Other, &[], &mut figures);
        match figures.is_empty() {
            true => Err("it names no figure of the report, as `packets.dropped == 0` does".into()),
            false => Ok(Self { source: source.trim().to_owned(), expression, figures }),
        }
    }

    /// Finds the mistakes that need no run. `report` is that of `network`, which has not started.
    pub fn check(&self, network: &Network, report: &Report) -> Result<(), String> {
        let mut samples = Vec::new();
        for (path, used) in &self.figures {
            let sample = path.sample(network, report)?;
            let sample = match used {
                Use::Range => keys_of(sample),
                Use::Test => true.into(),
                Use::Operand if path.is_of_drops() => 1.into(),
                Use::Operand if sample.is_object() => {
                    let keys = Vec::from_iter(
                        sample.as_object().into_iter().flatten().map(|(key, _)| key.as_str()),
                    );
                    return Err(format!("`{path}` is no number; it has: {}", keys.join(", ")));
                }
                _ => sample,
            };
            samples.push(Some(path.under_any_key(sample)));
        }
        match self.evaluate(&samples) {
            Ok(result) => verdict(result, "packets.dropped == 0").map(drop),
            Err(error @ ExecutionError::UndeclaredReference(_)) => Err(error.to_string()),
            Err(
                error @ (ExecutionError::UnsupportedBinaryOperator(..)
                | ExecutionError::ValuesNotComparable(..)),
            ) => Err(format!("{error}; times are plain seconds, and rates plain bits per second")),
            // Other errors depend on the values.
            Err(_) => Ok(()),
        }
    }

    /// See [`Expectations::unmet`](crate::Expectations::unmet).
    pub fn unmet(all: &[Self], report: &Report) -> Vec<String> {
        let lookup = Lookup::new(report);
        all.iter().filter_map(|expectation| expectation.failure(&lookup)).collect()
    }

    fn failure(&self, lookup: &Lookup) -> Option<String> {
        let read = |path: &Path, used: &Use| match used {
            Use::Test => Some(lookup.has(path).into()),
            Use::Range => lookup.value(path, false).map(keys_of),
            _ => lookup.value(path, *used == Use::Operand),
        };
        let values = Vec::from_iter(
            self.figures.iter().map(|(path, used)| lookup.each(path, &|path| read(path, used))),
        );
        let outcome = self.evaluate(&values).map_err(|error| match error {
            ExecutionError::NoSuchKey(key) => format!("it has no value for {key:?}"),
            error => error.to_string(),
        });
        let outcome = outcome.and_then(|result| verdict(result, "packets.dropped == 0"));
        if outcome == Ok(true) {
            return None;
        }
        let mut found = indexmap::IndexSet::new();
        for ((path, used), value) in self.figures.iter().zip(&values) {
            found.insert(match value {
                Some(Json::Bool(false)) if *used == Use::Test => format!("{path} has no value"),
                Some(_) if *used == Use::Test && !path.is_computed() => continue,
                Some(_) if *used == Use::Range && self.figures.len() > 1 => continue,
                Some(value) => describe(path, value),
                None => format!("{path} has no value"),
            });
        }
        let error = outcome.err().filter(|_| values.iter().all(Option::is_some));
        let error = error.map(|error| format!(": {error}")).unwrap_or_default();
        Some(format!("`{}`, where {}{error}", self.source, Vec::from_iter(found).join(", and ")))
    }

    /// One with no value is an error only if it is reached.
    fn evaluate(&self, values: &[Option<Json>]) -> cel::ResolveResult {
        let mut context = context();
        for (number, value) in values.iter().enumerate() {
            if let Some(value) = value {
                context.add_variable_from_value(variable(number), as_cel(value));
            }
        }
        context.resolve(&self.expression)
    }
}
