//! What a formula can use: Jinja's own filters and tests, and the arithmetic that Home Assistant
//! adds to them.

use std::{cmp::Ordering, sync::LazyLock};

use a2gw_core::did_you_mean;
use minijinja::machinery::ast::Expr;
use minijinja::value::{Rest, Value, ValueKind};
use minijinja::{Environment, Error, ErrorKind, UndefinedBehavior};

/// The bound on one evaluation. An operation takes one unit, and so do 64 bytes of text.
const FUEL: u64 = 5000;
/// The function that is put around each `a ** b`. Users cannot call it.
pub(super) const POWER_GUARD: &str = "finite_power";

/// Each can be called, and all but `min` and `max` are filters too. Jinja has those two filters.
const FUNCTIONS: [&str; 11] = [
    "min",
    "max",
    "average",
    "iif",
    "sqrt",
    "log",
    "sin",
    "cos",
    "tan",
    "bitwise_and",
    "bitwise_or",
];
/// The filters of Jinja that are worth suggesting for a misspelt one.
const COMMON_FILTERS: [&str; 12] = [
    "abs", "round", "int", "float", "sum", "length", "select", "format", "join", "lower", "upper",
    "trim",
];

pub(super) static ENVIRONMENT: LazyLock<Environment<'static>> = LazyLock::new(|| {
    let mut jinja = Environment::new();
    jinja.set_fuel(Some(FUEL));
    jinja.set_undefined_behavior(UndefinedBehavior::Strict);
    jinja.set_debug(false);
    jinja.add_function("min", |values: Rest<Value>| extreme(&values, Ordering::Less));
    jinja.add_function("max", |values: Rest<Value>| extreme(&values, Ordering::Greater));
    jinja.add_function(POWER_GUARD, |power: Value| match f64::try_from(power.clone()) {
        Ok(number) if !number.is_finite() => Err(invalid("a power has no result")),
        _ => Ok(power),
    });
    macro_rules! add_function_and_filter {
        ($($name:literal => $function:expr,)*) => {$(
            jinja.add_function($name, $function);
            jinja.add_filter($name, $function);
        )*};
    }
    add_function_and_filter! {
        "average" => |values: Rest<Value>| average(&values),
        "iif" => iif,
        "sqrt" => |x: f64| finite(x.sqrt()),
        "log" => |x: f64, base: Option<f64>| finite(x.ln() / base.map_or(1.0, f64::ln)),
        "sin" => |x: f64| finite(x.sin()),
        "cos" => |x: f64| finite(x.cos()),
        "tan" => |x: f64| finite(x.tan()),
        "bitwise_and" => |a: i64, b: i64| a & b,
        "bitwise_or" => |a: i64, b: i64| a | b,
    }
    jinja
});

/// The library would notice an unknown function, filter or test only when it comes to run it.
pub(super) fn check_callee(node: &Expr<'_>) -> Result<(), String> {
    let unknown = |what: &str, name: &str, known: &[&str]| {
        Err(format!(
            "there is no {what} `{name:.64}`; {}",
            did_you_mean(name, known.iter().copied())
        ))
    };
    match node {
        Expr::Call(call) => match &call.expr {
            Expr::Var(name) if FUNCTIONS.contains(&name.id) => Ok(()),
            Expr::Var(name) if has("filter", name.id) => {
                Err(format!("`{0}` is a filter; write `(...) | {0}`", name.id))
            }
            Expr::Var(name) if ["states", "is_state"].contains(&name.id) => {
                Err(format!("there is no `{}`; a tag's name alone gives its value", name.id))
            }
            Expr::Var(name) => unknown("function", name.id, &FUNCTIONS),
            _ => Err("a value has no methods; use a filter, as in `text | lower`".into()),
        },
        Expr::Filter(filter) if !has("filter", filter.name) => {
            unknown("filter", filter.name, &[&COMMON_FILTERS[..], &FUNCTIONS].concat())
        }
        Expr::Test(test) if !has("test", test.name) => {
            Err(format!("there is no test `{:.64}`; to compare, write `==` for `is`", test.name))
        }
        _ => Ok(()),
    }
}

/// Whether Jinja has a `"filter"` or a `"test"` of this name.
fn has(kind: &str, name: &str) -> bool {
    let question = format!("name is {kind}");
    let answer = ENVIRONMENT.compile_expression_owned(question);
    answer
        .and_then(|ask| ask.eval(Value::from_pairs([("name", name)])))
        .is_ok_and(|is| is.is_true())
}

fn invalid(why: &'static str) -> Error {
    Error::new(ErrorKind::InvalidOperation, why)
}

/// A comparison with NaN is false, so a NaN that was let through could become a wrong bit.
fn finite(number: f64) -> Result<f64, Error> {
    number
        .is_finite()
        .then_some(number)
        .ok_or_else(|| invalid("a function has no result for its argument"))
}

/// The numbers in `f(1, 2)` or in `f([1, 2])`.
fn numbers(arguments: &[Value]) -> Result<Vec<(f64, Value)>, Error> {
    let values: Vec<_> = match arguments {
        [list] if !list.is_number() => list.try_iter()?.take(FUEL as usize + 1).collect(),
        _ => arguments.to_vec(),
    };
    if values.is_empty() || values.len() > FUEL as usize {
        return Err(invalid("a function has no numbers, or too many"));
    }
    let number = |value: Value| {
        let is_bit = value.kind() == ValueKind::Bool;
        Ok((if is_bit { value.is_true().into() } else { f64::try_from(value.clone())? }, value))
    };
    values.into_iter().map(number).collect()
}

fn extreme(arguments: &[Value], wanted: Ordering) -> Result<Value, Error> {
    let better = |best: (f64, Value), next: (f64, Value)| {
        if next.0.total_cmp(&best.0) == wanted { next } else { best }
    };
    Ok(numbers(arguments)?.into_iter().reduce(better).map(|(_, value)| value).unwrap_or_default())
}

fn average(arguments: &[Value]) -> Result<f64, Error> {
    let numbers = numbers(arguments)?;
    finite(numbers.iter().map(|(number, _)| number).sum::<f64>() / numbers.len() as f64)
}

fn iif(condition: &Value, if_true: Option<Value>, if_false: Option<Value>) -> Value {
    let chosen = if condition.is_true() { if_true } else { if_false };
    chosen.unwrap_or(condition.is_true().into())
}
