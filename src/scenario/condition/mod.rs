//! Conditions of constraints and of `expect`, in the Common Expression Language.

mod expectation;
mod formula;
mod lookup;

use std::sync::{Arc, LazyLock};
use std::thread;

use cel::common::ast::{EntryExpr, Expr, MapExpr, StructExpr, operators};
use cel::parser::Parser;
use cel::{Context, Env, IdedExpr};

use crate::settings::suggestion;
use crate::steer::{Reading, Test};
pub(super) use expectation::Expectation;

const VARIABLES: [&str; 3] = ["time", "value", "node"];
const EXAMPLE: &str = "value <= 50";
const MAX_CHARS: usize = 1000;
const MAX_DEPTH: u16 = 24;
/// Each multiplies the work of those inside it.
const MAX_LOOPS: usize = 2;
/// The parser recurses once for each operator in a row.
const PARSER_STACK_BYTES: usize = 64 << 20;

/// The error is for users.
pub(super) fn compile(source: &str, is_text: bool) -> Result<Test, String> {
    let expression = parse(source)?;
    try_out(&expression, is_text)?;
    if let Ok(sample) = on_sample(&expression, is_text) {
        verdict(sample, EXAMPLE)?;
    }
    let mut formula = formula::truth(&expression, is_text);
    Ok(Box::new(move |reading: &Reading| {
        if let Some(holds) = formula.as_mut().and_then(|formula| formula(reading)) {
            return Ok(holds);
        }
        let evaluate = |part: &IdedExpr| on_reading(part, reading);
        let explain = |error: cel::ExecutionError| match source_of_nan(&expression, &evaluate) {
            Some(cause) => format!(
                "it {cause}, and the result, NaN, is neither above nor below a number; \
                 rule that case out, as in `time == 0.0 || value / time < 5.0`"
            ),
            None => error.to_string(),
        };
        verdict(evaluate(&expression).map_err(explain)?, EXAMPLE)
    }))
}

/// What the innermost part that comes to NaN does. CEL reports ordering one as an error of types.
fn source_of_nan(
    expression: &IdedExpr,
    evaluate: &impl Fn(&IdedExpr) -> cel::ResolveResult,
) -> Option<String> {
    if let Some(cause) =
        parts(expression).into_iter().find_map(|part| source_of_nan(part, evaluate))
    {
        return Some(cause);
    }
    let number = |part| match evaluate(part) {
        Ok(cel::Value::Float(number)) => Some(number),
        _ => None,
    };
    number(expression).filter(|number| number.is_nan())?;
    Some(match call(expression) {
        Some((operators::DIVIDE, [a, b])) => format!("divides {} by {}", number(a)?, number(b)?),
        _ => "works with an infinity or an undefined value".to_owned(),
    })
}

fn parse(source: &str) -> Result<IdedExpr, String> {
    if source.chars().count() > MAX_CHARS {
        return Err(format!("it is longer than {MAX_CHARS} characters"));
    }
    let too_deep = || format!("it nests more than {MAX_DEPTH} deep");
    let parse = || {
        let expression =
            Parser::new().max_recursion_depth(MAX_DEPTH).parse(source).map_err(|errors| {
                if errors.errors.iter().any(|error| error.msg.contains("Recursion limit")) {
                    return too_deep();
                }
                let first = errors.errors.first().map(|error| {
                    let cause = error.msg.split(" expecting").next().unwrap_or_default();
                    format!(" at character {}: {cause}", error.pos.1)
                });
                format!("it is not valid CEL{}", first.unwrap_or_default())
            })?;
        let mut loops = 0;
        match depth(&expression, &mut loops) {
            depth if depth > MAX_DEPTH => Err(too_deep()),
            _ if loops > MAX_LOOPS => {
                Err(format!("it has more than {MAX_LOOPS} macros such as `all`"))
            }
            _ => Ok(expression),
        }
    };
    thread::scope(|scope| {
        let parser =
            thread::Builder::new().stack_size(PARSER_STACK_BYTES).spawn_scoped(scope, parse);
        let parser = parser.map_err(|error| format!("cannot start a thread: {error}"))?;
        parser.join().unwrap_or_else(|_| Err("it is not valid CEL".into()))
    })
}

/// Defines a function that gives the parts of an expression, by this kind of reference.
macro_rules! parts {
    ($name:ident $(, $mutable:tt)?) => {
        fn $name(expression: &$($mutable)? IdedExpr) -> Vec<&$($mutable)? IdedExpr> {
            match &$($mutable)? expression.expr {
                Expr::Call(call) => {
                    let target = (&$($mutable)? call.target).into_iter().map(|target| &$($mutable)? **target);
                    target.chain(&$($mutable)? call.args).collect()
                }
                Expr::List(list) => Vec::from_iter(&$($mutable)? list.elements),
                Expr::Select(select) => vec![&$($mutable)? select.operand],
                Expr::Map(MapExpr { entries }) | Expr::Struct(StructExpr { entries, .. }) => {
                    let parts = entries.into_iter().map(|entry| match &$($mutable)? entry.expr {
                        EntryExpr::MapEntry(entry) => vec![&$($mutable)? entry.key, &$($mutable)? entry.value],
                        EntryExpr::StructField(field) => vec![&$($mutable)? field.value],
                    });
                    parts.flatten().collect()
                }
                Expr::Comprehension(each) => vec![&$($mutable)? each.iter_range, &$($mutable)? each.loop_step],
                _ => Vec::new(),
            }
        }
    };
}

parts!(parts);
parts!(parts_mut, mut);

fn depth(expression: &IdedExpr, loops: &mut usize) -> u16 {
    *loops += usize::from(matches!(expression.expr, Expr::Comprehension(_)));
    1 + parts(expression).into_iter().map(|part| depth(part, loops)).max().unwrap_or(0)
}

fn context() -> Context<'static, 'static> {
    static FUNCTIONS: LazyLock<Arc<Env>> = LazyLock::new(|| Arc::new(Env::stdlib()));
    Context::with_env(FUNCTIONS.clone())
}

fn interpret(
    expression: &IdedExpr,
    time: f64,
    value: cel::Value,
    node: &str,
) -> cel::ResolveResult {
    let mut context = context();
    for (name, value) in VARIABLES.into_iter().zip([time.into(), value, node.into()]) {
        context.add_variable_from_value(name, value);
    }
    context.resolve(expression)
}

fn on_reading(expression: &IdedExpr, reading: &Reading) -> cel::ResolveResult {
    let value = reading.text().map_or(reading.value().into(), cel::Value::from);
    interpret(expression, reading.time().as_secs_f64(), value, reading.node().unwrap_or_default())
}

fn on_sample(expression: &IdedExpr, is_text: bool) -> cel::ResolveResult {
    interpret(expression, 1.0, if is_text { "1".into() } else { 1.0.into() }, "")
}

fn verdict(result: cel::Value, example: &str) -> Result<bool, String> {
    match result {
        cel::Value::Bool(holds) => Ok(holds),
        _ => Err(format!("it must be true or false, such as `{example}`")),
    }
}

/// Finds the mistakes in each part, so that none waits for the run behind a `||`.
fn try_out(expression: &IdedExpr, is_text: bool) -> Result<(), String> {
    use cel::ExecutionError::*;
    let sample = |part| on_sample(part, is_text);
    // The parts of a macro have variables of their own.
    if !matches!(expression.expr, Expr::Comprehension(_)) {
        parts(expression).into_iter().try_for_each(|part| try_out(part, is_text))?;
    }
    let kind = if is_text { "`value` is text here" } else { "`value` is a number here" };
    if let Some((operators::EQUALS | operators::NOT_EQUALS, [a, b])) = call(expression)
        && let (Ok(a), Ok(b)) = (sample(a), sample(b))
        && matches!(a, cel::Value::String(_)) != matches!(b, cel::Value::String(_))
    {
        return Err(format!(
            "it compares text with what is not, and those are never equal; {kind}"
        ));
    }
    match sample(expression) {
        Err(UndeclaredReference(name)) => {
            let hint = suggestion(&name, VARIABLES.into_iter());
            let hint = hint.unwrap_or(format!("; the variables are: {}", VARIABLES.join(", ")));
            Err(format!("`{}` is not known{hint}", name.escape_debug()))
        }
        // The sample's own numbers may make 0 / 0, which a run need never meet.
        Err(_) if source_of_nan(expression, &|part| on_sample(part, is_text)).is_some() => Ok(()),
        Err(
            error @ (NoSuchOverload(_) | UnsupportedBinaryOperator(..) | ValuesNotComparable(..)),
        ) => {
            let doubles = "numbers are doubles, so write 2.0 for 2, and int(value) for a whole one";
            Err(format!("{error}; {}", if is_text { kind } else { doubles }))
        }
        // Other errors depend on the value.
        _ => Ok(()),
    }
}

fn call(expression: &IdedExpr) -> Option<(&str, &[IdedExpr])> {
    match &expression.expr {
        Expr::Call(call) if call.target.is_none() => Some((&call.func_name, &call.args)),
        _ => None,
    }
}
