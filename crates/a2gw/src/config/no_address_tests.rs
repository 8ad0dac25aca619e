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
