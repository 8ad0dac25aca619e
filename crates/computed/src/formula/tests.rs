//! The expected values are Python's, with Jinja2 3.1.

use a2gw_core::{Kind, Meaning, TagOptions};
use serde_json::{Value, json};

use super::Input;
use super::{Compiler, Syntax};

fn parse(text: &str) -> Result<Syntax, String> {
    Syntax::parse(text, &|_| false).map_err(|error| error.to_string())
}

fn with_states() -> TagOptions {
    let mut options = TagOptions::default();
    options.meaning = Some(Meaning::States([(0, "off".into()), (5, "auto".into())].into()));
    options
}

fn evaluate(text: &str, kind: Kind, options: &TagOptions) -> Result<Value, String> {
    let tags = json!({
        "flow": 61.3, "back": 40.1, "hi": 2, "lo": -3, "zero": 0, "on": true, "off": false,
        "mode": "auto", "faults": ["frost"], "morning": { "at": "06:00" }, "tank-1": 7,
    });
    let syntax = parse(text)?;
    let inputs: Vec<_> =
        syntax.references.iter().map(|reference| Input::new(&tags[&reference.tag])).collect();
    let raw =
        Compiler::default().compile(&syntax).unwrap().evaluate(inputs.iter(), kind, options)?;
    Ok(options.value(&raw))
}

fn number(text: &str) -> Result<Value, String> {
    evaluate(text, Kind::Float, &TagOptions::default())
}

#[test]
fn arithmetic_is_that_of_jinja() {
    for (text, expected) in [
        ("flow - back", 21.2),
        ("{{ flow - back }}", 21.2),
        ("hi * 65536 + lo % 65536", 196_605.0),
        ("7 / hi", 3.5),
        ("-7 // hi", -4.0),
        ("hi ** -1", 0.5),
        ("2*(hi + 1)**hi + (hi**3) + [hi][0] ** lo | abs", 34.0),
        ("on + on + off", 2.0),
        ("1e3 + 0x10 + 1_000", 2016.0),
        ("(flow / 3) | round(1)", 20.4),
        ("lo | abs", 3.0),
        ("[flow, back, hi] | max", 61.3),
        ("min(flow, back) + max([hi, lo])", 42.1),
        ("average(hi, lo) + [hi, 4] | average", 2.5),
        ("iif(on, 1, 2) + off | iif(10, 20)", 21.0),
        ("sqrt(hi * 8) + log(1000, 10)", 7.0),
        ("(pi * lo) | round(3)", -9.425),
        ("13 | bitwise_and(4)", 4.0),
        ("[4, 5].1 + [6, 7][0]", 11.0),
        ("1 if hi is divisibleby 2 else 0", 1.0),
        ("{'auto': 3}[mode]", 3.0),
        ("devices.a['tank-1'] + devices['b-2'].hi", 9.0),
        ("'frost' in faults and morning.at == '06:00' and 0 < hi < 3", 1.0),
    ] {
        assert_eq!(number(text), Ok(json!(expected)), "{text}");
    }
}

#[test]
fn a_result_takes_the_type_of_its_tag() {
    let plain = TagOptions::default();
    assert_eq!(evaluate("flow > 60 and on", Kind::Bit, &plain), Ok(json!(true)));
    assert_eq!(evaluate("on and zero", Kind::Bit, &plain), Ok(json!(false)));
    assert_eq!(evaluate("'%.1f K' | format(flow - back)", Kind::Text, &plain), Ok(json!("21.2 K")));
    assert_eq!(evaluate("flow - back", Kind::Text, &plain), Ok(json!("21.2")));
    assert_eq!(evaluate("mode", Kind::Word, &with_states()), Ok(json!("auto")));
    assert_eq!(evaluate("hi + 3", Kind::Word, &with_states()), Ok(json!("auto")));
    assert!(evaluate("hi", Kind::Word, &with_states()).unwrap_err().contains("`states`"));
    assert!(evaluate("mode", Kind::Bit, &plain).unwrap_err().contains("gives text"));
    assert!(evaluate("mode * 100", Kind::Text, &plain).unwrap_err().contains("255"));
}

#[test]
fn a_formula_that_fails_or_is_not_finite_has_no_value() {
    for (text, words) in [
        ("flow / zero", "unable to calculate"),
        ("hi // zero", "unable to calculate"),
        ("1e308 * flow", "not a number"),
        ("1e39", "not a number"),
        ("lo ** 0.5 > 1", "no result"),
        ("1 if not(lo + 1)**(1 / hi)**1>1 else 0", "no result"),
        ("sqrt(lo) > 1", "no result"),
        ("log(zero)", "no result"),
        ("1 if off", "`else`"),
        ("none", "not one value"),
        ("[hi]", "not one value"),
        ("mode + 1", "unsupported types"),
        ("morning.nothing + 1", "undefined"),
    ] {
        let why = number(text).unwrap_err();
        assert!(why.starts_with("the formula fails: ") && why.contains(words), "{text}: {why}");
    }
}

#[test]
fn the_work_of_a_formula_is_bounded() {
    for text in [
        "(mode * 99999999) | length",
        "('a' * 99999999) | length",
        "((1,) * 99999999) | length",
        "([1] * 99999999) | sum",
        "max([1] * 99999999)",
        "('%99999999d' | format(1)) | length",
        "([1] | batch(99999999, 0)) | length",
        "hi ** 99999999",
    ] {
        assert!(number(text).is_err(), "{text}");
    }
    let sum = |terms| vec!["hi"; terms].join(" + ");
    assert_eq!(number(&sum(151)), Ok(json!(302.0)));
    assert!(number(&sum(152)).unwrap_err().contains("150 operators"));
    assert!(number(&sum(2000)).unwrap_err().contains("4000 bytes"));
    assert_eq!(number(&format!("[{}] | sum", vec!["hi"; 284].join(", "))), Ok(json!(568.0)));
    // None of these may overflow the stack.
    for (before, after) in
        [("(", ")"), ("[", "]"), ("-", ""), ("not ", ""), ("1 if 0 else ", ""), ("", "|abs")]
    {
        let _ = number(&format!("{}1{}", before.repeat(150), after.repeat(150)));
    }
}

#[test]
fn an_error_has_its_column() {
    for (text, start, words) in [
        ("flow + * 2", "column 8: ", "unexpected `*`"),
        ("on && off", "column 4: ", "write `and`"),
        ("'°C' ~ flow = 5", "column 13: ", "`==`"),
        ("flow +\n  back back", "line 2 of the formula, column 8: ", "unexpected"),
        ("{{ flow | rond }}", "column 11: ", "did you mean `round`?"),
        ("1 + sqr(flow)", "column 5: ", "did you mean `sqrt`?"),
        ("abs(flow)", "column 1: ", "`(...) | abs`"),
        ("states('sensor.flow')", "column 1: ", "name alone"),
        ("range(9) | sum", "column 1: ", "no function `range`"),
        ("mode is auto", "column 9: ", "`==`"),
        ("", "column 1: ", "unexpected end"),
    ] {
        let why = parse(text).err().unwrap();
        assert!(why.starts_with(start) && why.contains(words), "{text}: {why}");
    }
}

#[test]
fn a_literal_that_cannot_match_its_tag_is_found() {
    let check = |text: &str, kind, options: &TagOptions| {
        let syntax = parse(text).unwrap();
        syntax.check_input(&syntax.references[0], kind, options).map_err(|why| why.to_string())
    };
    let (named, plain) = (with_states(), TagOptions::default());
    assert_eq!(check("mode in ['off', 'auto'] or mode == 7", Kind::Word, &named), Ok(()));
    for (text, kind, options, words) in [
        ("mode == 'atuo'", Kind::Word, &named, "column 9: 'atuo' is not one of the `states`"),
        ("mode not in ('off', 'Auto')", Kind::Word, &named, "did you mean `auto`?"),
        ("5 == mode", Kind::Word, &named, "compare it with 'auto'"),
        ("pump == 'on'", Kind::Bit, &plain, "`not pump`"),
        ("flow > '5'", Kind::Word, &plain, "remove the quotes"),
        ("screen > 5", Kind::Text, &plain, "| float"),
    ] {
        let why = check(text, kind, options).unwrap_err();
        assert!(why.contains(words), "{text}: {why}");
    }
    let choice = parse("'off' if a else 'auto' if b else 'manual'").unwrap();
    assert!(choice.check_results(Kind::Text, &plain).is_ok());
    assert!(choice.check_results(Kind::Float, &plain).is_err());
    assert!(choice.check_results(Kind::Word, &named).unwrap_err().to_string().contains("'manual'"));
}
