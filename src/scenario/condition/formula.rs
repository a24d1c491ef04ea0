//! Conditions as closures, since the interpreter takes several times as long as a packet's whole path.
//!
//! A formula gives the interpreter's answer, or `None` to leave a reading to it. That is how errors come about.

use cel::IdedExpr;
use cel::common::ast::{Expr, LiteralValue, operators};
use rustc_hash::FxHashMap;

use super::{call, on_reading, parts};
use crate::steer::Reading;

/// Larger whole numbers may have no equal among doubles.
const MAX_EXACT: u64 = 1 << 53;

type Formula<T> = Box<dyn FnMut(&Reading) -> Option<T> + Send>;

/// The plain cases are spared a call.
enum Number {
    Time,
    Value,
    Literal(f64),
    Formula(Formula<f64>),
}

impl Number {
    #[inline(always)]
    fn of(&mut self, reading: &Reading) -> Option<f64> {
        match self {
            Self::Time => Some(reading.time().as_secs_f64()),
            Self::Value => Some(reading.value()),
            Self::Literal(literal) => Some(*literal),
            Self::Formula(formula) => formula(reading),
        }
    }
}

enum Text {
    Node,
    Value,
    Literal(String),
}

impl Text {
    #[inline(always)]
    fn of<'a>(&'a self, reading: &'a Reading) -> Option<&'a str> {
        match self {
            Self::Node => Some(reading.node().unwrap_or_default()),
            Self::Value => reading.text(),
            Self::Literal(literal) => Some(literal),
        }
    }
}

/// `is_text` says whether `value` is text.
pub(super) fn truth(expression: &IdedExpr, is_text: bool) -> Option<Formula<bool>> {
    logic(expression, is_text)
        .or_else(|| comparison(expression, is_text))
        .or_else(|| test_of_text(expression, is_text))
        .or_else(|| remembered(expression, is_text))
}

fn logic(expression: &IdedExpr, is_text: bool) -> Option<Formula<bool>> {
    let truth = |part| truth(part, is_text);
    Some(match call(expression)? {
        (operators::LOGICAL_NOT, [a]) => {
            let mut a = truth(a)?;
            Box::new(move |reading| Some(!a(reading)?))
        }
        (operators::LOGICAL_AND, [a, b]) => {
            let (mut a, mut b) = (truth(a)?, truth(b)?);
            Box::new(move |reading| Some(a(reading)? && b(reading)?))
        }
        (operators::LOGICAL_OR, [a, b]) => {
            let (mut a, mut b) = (truth(a)?, truth(b)?);
            Box::new(move |reading| Some(a(reading)? || b(reading)?))
        }
        (operators::CONDITIONAL, [test, a, b]) => {
            let (mut test, mut a, mut b) = (truth(test)?, truth(a)?, truth(b)?);
            Box::new(move |reading| if test(reading)? { a(reading) } else { b(reading) })
        }
        _ => return None,
    })
}

/// CEL compares a whole number with a double, though it does no sums with the two.
fn comparison(expression: &IdedExpr, is_text: bool) -> Option<Formula<bool>> {
    let (operator, [a, b]) = call(expression)? else { return None };
    let number = |part| double(part, is_text).or_else(|| exact(part, is_text));
    let (a, b) = (number(a)?, number(b)?);
    Some(match operator {
        operators::LESS => combine(a, b, |a, b| a < b),
        operators::LESS_EQUALS => combine(a, b, |a, b| a <= b),
        operators::GREATER => combine(a, b, |a, b| a > b),
        operators::GREATER_EQUALS => combine(a, b, |a, b| a >= b),
        operators::EQUALS => combine(a, b, |a, b| a == b),
        operators::NOT_EQUALS => combine(a, b, |a, b| a != b),
        _ => return None,
    })
}

fn combine<T>(
    mut a: Number,
    mut b: Number,
    operator: impl Fn(f64, f64) -> T + Send + 'static,
) -> Formula<T> {
    Box::new(move |reading| Some(operator(a.of(reading)?, b.of(reading)?)))
}

fn test_of_text(expression: &IdedExpr, is_text: bool) -> Option<Formula<bool>> {
    let (name, [a, b]) = function(expression)?;
    let (a, b) = (text(a, is_text)?, text(b, is_text)?);
    let test: fn(&str, &str) -> bool = match (name, &b) {
        (operators::EQUALS, _) => |a, b| a == b,
        (operators::NOT_EQUALS, _) => |a, b| a != b,
        ("startsWith", _) => |a, b| a.starts_with(b),
        ("endsWith", _) => |a, b| a.ends_with(b),
        ("contains", _) => |a, b| a.contains(b),
        ("matches", Text::Literal(pattern)) => {
            let pattern = regex::Regex::new(pattern).ok()?;
            return Some(Box::new(move |reading| Some(pattern.is_match(a.of(reading)?))));
        }
        _ => return None,
    };
    Some(Box::new(move |reading| Some(test(a.of(reading)?, b.of(reading)?))))
}

/// What depends on no number is interpreted once for each node, and again when its text changes.
fn remembered(expression: &IdedExpr, is_text: bool) -> Option<Formula<bool>> {
    let reads_text = mentions(expression, "value");
    if mentions(expression, "time") || reads_text && !is_text {
        return None;
    }
    let (expression, mut answers) =
        (expression.clone(), FxHashMap::<String, (String, bool)>::default());
    Some(Box::new(move |reading| {
        let (node, text) =
            (reading.node().unwrap_or_default(), if reads_text { reading.text()? } else { "" });
        if let Some(&(_, holds)) = answers.get(node).filter(|(last, _)| last == text) {
            return Some(holds);
        }
        let Ok(cel::Value::Bool(holds)) = on_reading(&expression, reading) else { return None };
        answers.insert(node.to_owned(), (text.to_owned(), holds));
        Some(holds)
    }))
}

fn mentions(expression: &IdedExpr, variable: &str) -> bool {
    matches!(&expression.expr, Expr::Ident(name) if name.trim_start_matches('.') == variable)
        || parts(expression).into_iter().any(|part| mentions(part, variable))
}

/// The name and the arguments of a function or a method, if it has so many.
fn function<const N: usize>(expression: &IdedExpr) -> Option<(&str, [&IdedExpr; N])> {
    let Expr::Call(call) = &expression.expr else { return None };
    Some((&call.func_name, parts(expression).try_into().ok()?))
}

fn text(expression: &IdedExpr, is_text: bool) -> Option<Text> {
    match &expression.expr {
        Expr::Literal(LiteralValue::String(literal)) => {
            Some(Text::Literal(literal.inner().to_owned()))
        }
        Expr::Ident(name) if name == "node" => Some(Text::Node),
        Expr::Ident(name) if name == "value" && is_text => Some(Text::Value),
        _ => None,
    }
}

fn double(expression: &IdedExpr, is_text: bool) -> Option<Number> {
    let double = |part| double(part, is_text);
    Some(match &expression.expr {
        Expr::Literal(LiteralValue::Double(literal)) => Number::Literal(*literal.inner()),
        Expr::Ident(name) if name == "time" => Number::Time,
        Expr::Ident(name) if name == "value" && !is_text => Number::Value,
        _ => Number::Formula(match call(expression)? {
            (operators::ADD, [a, b]) => combine(double(a)?, double(b)?, |a, b| a + b),
            (operators::SUBSTRACT, [a, b]) => combine(double(a)?, double(b)?, |a, b| a - b),
            (operators::MULTIPLY, [a, b]) => combine(double(a)?, double(b)?, |a, b| a * b),
            (operators::DIVIDE, [a, b]) => {
                let mut quotient = combine(double(a)?, double(b)?, |a, b| a / b);
                Box::new(move |reading| quotient(reading).filter(|quotient| !quotient.is_nan()))
            }
            ("double", [a]) => return double(a).or_else(|| exact(a, is_text)),
            _ => return None,
        }),
    })
}

/// A whole number as a double.
fn exact(expression: &IdedExpr, is_text: bool) -> Option<Number> {
    let exact = |whole: i64| (whole.unsigned_abs() <= MAX_EXACT).then_some(whole as f64);
    if let Expr::Literal(LiteralValue::Int(literal)) = &expression.expr {
        return exact(*literal.inner()).map(Number::Literal);
    }
    let mut whole = whole(expression, is_text)?;
    Some(Number::Formula(Box::new(move |reading| exact(whole(reading)?))))
}

fn whole(expression: &IdedExpr, is_text: bool) -> Option<Formula<i64>> {
    if let Expr::Literal(LiteralValue::Int(literal)) = &expression.expr {
        let literal = *literal.inner();
        return Some(Box::new(move |_| Some(literal)));
    } else if let Some(("size", [a])) = function(expression) {
        let a = text(a, is_text)?;
        return Some(Box::new(move |reading| Some(a.of(reading)?.chars().count() as i64)));
    } else if let Some(("int", [a])) = call(expression) {
        let (mut a, is_exact) =
            (double(a, is_text)?, |number: &f64| number.abs() <= MAX_EXACT as f64);
        return Some(Box::new(move |reading| Some(a.of(reading).filter(is_exact)? as i64)));
    }
    let (operator, [a, b]) = call(expression)? else { return None };
    let operator: fn(i64, i64) -> Option<i64> = match operator {
        operators::ADD => i64::checked_add,
        operators::SUBSTRACT => i64::checked_sub,
        operators::MULTIPLY => i64::checked_mul,
        operators::DIVIDE => i64::checked_div,
        operators::MODULO => i64::checked_rem,
        _ => return None,
    };
    let (mut a, mut b) = (whole(a, is_text)?, whole(b, is_text)?);
    Some(Box::new(move |reading| operator(a(reading)?, b(reading)?)))
}
