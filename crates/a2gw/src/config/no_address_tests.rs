//! Tags with no address of their own.

use super::tests::{BASE, assert_refused, load};

/// The tags begin on line 7.
const TAGS: &str = "[devices.boiler.tags]\n";

#[track_caller]
fn assert_tag_refused(tag: &str, key: &str, words: &str) {
    let others = "flow = 'AI1'\nmorning = { address = 'CW1', type = 'time_switch' }";
    let place = format!("7: devices.boiler.tags.t.{key}");
    assert_refused(&format!("{TAGS}t = {tag}\n{others}"), &place, words);
}

fn warnings(tags: &str) -> Vec<String> {
    load(format!("{BASE}{TAGS}{tags}"), &[]).unwrap().warnings
}

#[test]
fn an_action_keeps_the_order_of_its_values() {
    let tag = "t = { action = [{ CW14 = 1, cb3 = false, CW13 = -2 }, '0.1s', { run = true }] }";
    let config = load(format!("{BASE}{TAGS}{tag}"), &[]).unwrap();
    let action = &config.ports[0].spec.devices[0].actions[0];
    let steps = r#"[{ CW14 = 1, CB3 = false, CW13 = -2 }, "100ms", { run = true }]"#;
    assert_eq!((action.to_string(), action.options.writable), (steps.into(), true));
}

#[test]
fn an_action_that_cannot_work_is_refused() {
    let too_many: Vec<_> = (2..=51).map(|number| format!("CW{number} = 0")).collect();
    for (tag, key, words) in [
        ("{ action = [] }", "action", "begin and end with values"),
        ("{ action = ['1s', { CB1 = true }] }", "action", "begin and end with values"),
        ("{ action = { CB1 = true } }", "action", "[brackets]"),
        ("{ action = [{}] }", "action", "step 1: there is no value"),
        ("{ action = [{ CB1 = true }, 'soon', { CB1 = false }] }", "action", "text is a pause"),
        ("{ action = [{ CB1 = true }, 100, { CB1 = false }] }", "action", "\"100ms\""),
        ("{ action = [{ CB1 = true }, '61s', { CB1 = false }] }", "action", "more than 60s"),
        ("{ action = [{ CB1 = true }, { CB101 = true }] }", "action", "step 2: `CB101`"),
        ("{ action = [{ AI1 = 5 }] }", "action", "AI1 can only be read"),
        ("{ action = [{ clock = 'now' }] }", "action", "cannot set `clock`"),
        ("{ action = [{ CB1 = 2 }] }", "action", "true or false"),
        ("{ action = [{ CW2 = 1.5 }] }", "action", "whole number"),
        ("{ action = [{ CW2 = 40000 }] }", "action", "-32768 to 32767"),
        ("{ action = [{ CB1 = true, cb01 = false }] }", "action", "twice"),
        ("{ action = [{ CB1 = true, run = false }] }", "action", "do not fit one frame"),
        (&format!("{{ action = [{{ {} }}] }}", too_many.join(", ")), "action", "one frame"),
        ("{ action = [{ CB1 = true }], address = 'CB1' }", "action", "also has `address`"),
        ("{ action = [{ CB1 = true }], writable = false }", "writable", "always"),
        ("{ action = [{ CB1 = true }], pulse = '1s' }", "pulse", "no meaning for this action"),
        ("{ action = [{ CB1 = true }], alarm = true }", "alarm", "can be read"),
        ("{ action = [{ CB1 = true }], modbus_address = 50 }", "modbus_address", "702 to 899"),
        ("{ label = 'x' }", "address", "`address` is missing"),
    ] {
        assert_tag_refused(tag, key, words);
    }
}

#[test]
fn an_action_has_to_agree_with_the_other_tags() {
    let tags = "m = { address = 'CW1', type = 'time_switch' }\nt = { action = [{ CW1 = 5 }] }";
    assert_refused(&format!("{TAGS}{tags}"), "8: devices.boiler.tags.t", "give CW1 two types");
    let tag = |name| format!("{name} = {{ action = [{{ CB1 = true }}], modbus_address = 800 }}\n");
    let tags = tag("a") + &tag("b");
    assert_refused(&format!("{TAGS}{tags}"), "8: devices.boiler.tags.b", "Modbus address 800");
}

#[test]
fn an_action_that_a_write_limit_could_throttle_gets_a_warning() {
    let [warning] = &warnings("t = { action = [{ CB1 = true, CW13 = 1 }] }")[..] else { panic!() };
    assert!(warning.contains("200/d") && warning.contains("CW13"), "{warning}");
    assert_eq!(warnings("t = { action = [{ CB1 = true }], write_limit = '5/m' }").len(), 1);
    assert_eq!(warnings("t = { action = [{ CW13 = 1 }], write_limit = 'none' }"), [""; 0]);
    assert_eq!(warnings("t = { action = [{ CB1 = true }] }"), [""; 0]);
}

#[test]
fn a_formula_or_a_total_that_cannot_work_is_refused() {
    for (tag, key, words) in [
        (
            "{ formula = '2 * flwo' }",
            "formula",
            "column 5: `boiler` has no tag `flwo`; did you mean `flow`?",
        ),
        (
            "{ formula = 'devices.boilr.flow' }",
            "formula",
            "no device `boilr`; did you mean `boiler`?",
        ),
        ("{ formula = 'flow +' }", "formula", "unexpected end"),
        ("{ formula = 'flow + t' }", "formula", "column 8: it depends on itself: `t` uses `t`"),
        ("{ formula = \"'hot' if flow > 5 else 'cold'\" }", "formula", "`states`"),
        ("{ formula = 5 }", "formula", "text in quotes"),
        ("{ formula = 'flow', writable = true }", "writable", "only be read"),
        ("{ formula = 'flow', poll = '5s' }", "poll", "no meaning for this formula"),
        ("{ formula = 'flow', type = 'time_switch' }", "type", "\"bit\" or \"text\""),
        ("{ formula = 'flow', type = 'bit', unit = 'K' }", "unit", "for words"),
        ("{ formula = 'flow', modbus_address = 99 }", "modbus_address", "fixed map"),
        ("{ formula = 'flow', modbus_address = 199 }", "modbus_address", "fixed map"),
        ("{ formula = 'flow', modbus_address = 899 }", "modbus_address", "0 to 899"),
        ("{ total = 'flow' }", "total", "{ on_time = \"burner\" }"),
        ("{ total = {} }", "total", "exactly one of"),
        ("{ total = { count = 'a', counter = 'b' } }", "total", "exactly one of"),
        ("{ total = { ontime = 'flow' } }", "total.ontime", "did you mean `on_time`?"),
        ("{ total = { integral = 'flo' } }", "total", "did you mean `flow`?"),
        ("{ total = { on_time = 'flow' } }", "total", "needs a bit"),
        ("{ total = { counter = 'morning' } }", "total", "needs a number"),
        ("{ total = { integral = 't' } }", "total", "depends on itself"),
    ] {
        assert_tag_refused(tag, key, words);
    }
}

#[test]
fn a_cycle_across_devices_is_named_and_a_faulty_input_is_reported_once() {
    let tags = "a = { formula = '1 + devices.pumps.b' }\n[devices.pumps]\nport = 'cellar'\nstation = 1\n\
                tags.b = { formula = 'devices.boiler.a' }";
    let words = "column 5: it depends on itself: `a` uses `devices.pumps.b` uses `a`";
    assert_refused(&format!("{TAGS}{tags}"), "7: devices.boiler.tags.a.formula", words);

    let tags = "a = 'CW101'\nb = { formula = 'a' }\nc = { formula = 'x' }";
    let errors = load(format!("{BASE}{TAGS}{tags}"), &[]).err().unwrap();
    let keys: Vec<_> = errors.lines().map(|line| line.split(": ").nth(1).unwrap()).collect();
    assert_eq!(keys, ["devices.boiler.tags.a.address", "devices.boiler.tags.c.formula"]);
}

#[test]
fn a_name_with_a_hyphen_and_an_action_are_explained() {
    let place = "7: devices.boiler.tags.t.formula";
    let tags = "t = { formula = 'flow-1 * 2' }\nflow-1 = 'AI1'";
    assert_refused(&format!("{TAGS}{tags}"), place, "write devices['boiler']['flow-1']");
    let tags = "t = { formula = 'go' }\ngo = { action = [{ CB1 = true }] }";
    assert_refused(&format!("{TAGS}{tags}"), place, "can only be written");
}

#[test]
fn inputs_with_one_period_are_read_together_even_through_another_formula() {
    let tags = "hi = 'CW1'\nslow = { address = 'CW2', poll = '9s' }\nlo = 'CW3'\n\
                sum = { formula = 'upper + lo + slow' }\nupper = { formula = 'hi * 65536' }";
    let config = load(format!("{BASE}{TAGS}{tags}"), &[]).unwrap();
    assert_eq!(config.ports[0].spec.devices[0].read_together, [[0, 2]]);

    let names: Vec<_> = (1..=100).map(|number| format!("CW{number}")).collect();
    let tags: String = names.iter().map(|name| format!("{name} = '{name}'\n")).collect();
    let [warning] = &warnings(&format!("{tags}t = {{ formula = '{}' }}", names.join("+")))[..]
    else {
        panic!()
    };
    assert!(warning.contains("100 inputs on `boiler` do not fit one frame"), "{warning}");
}

#[test]
fn a_long_chain_of_formulas_is_no_problem_and_totals_need_a_folder() {
    let link = |number| format!("f{number} = {{ formula = 'f{} + 1' }}\n", number + 1);
    let tags = (0..20_000).map(link).collect::<String>() + "f20000 = 'CW1'";
    let config = load(format!("{BASE}{TAGS}{tags}"), &[]).unwrap();
    assert_eq!(config.computations.unwrap().computations.len(), 20_000);
    let error =
        load(format!("{BASE}{TAGS}o = 'O1'\nt = {{ total = {{ count = 'o' }} }}"), &[]).err();
    assert!(error.unwrap().contains("`data_dir"));
}
