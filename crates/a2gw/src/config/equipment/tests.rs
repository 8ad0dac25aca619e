use a2gw_core::DeviceSpec;
use a2gw_core::internal::EquipmentKind;

use crate::config::AnyAddress;
use crate::config::tests::{BASE, load};

/// Lines 6 to 16. What a test adds to the equipment begins on line 17.
const SHUTTERS: &str = r#"tags = { wind = "CB16", flow = "AI1", set = { address = "CW99", writable = true } }
[templates.shutter]
kind = "cover"
[templates.shutter.tags]
is_up = "cb 3"
time = { address = "CW1", label = "Travel time" }
state = { formula = "'open' if is_up and not wind else 'closed'", states = ["open", "closed"] }
open = { action = [{ CB1 = true, O1 = true }], modbus_address = 800 }
close = { action = [{ CB2 = true }, "1s", { CB2 = false }] }
[devices.boiler.equipment]
kitchen = { template = "shutter", label = "Kitchen" }
"#;

fn device(text: &str, variables: &[(&str, &str)]) -> DeviceSpec<AnyAddress> {
    let mut config = load(format!("{BASE}{text}"), variables).unwrap();
    assert_eq!(config.warnings, [""; 0]);
    config.ports.remove(0).spec.devices.remove(0)
}

fn errors(text: &str) -> Vec<String> {
    load(format!("{BASE}{text}"), &[]).err().unwrap().lines().map(String::from).collect()
}

#[test]
fn an_instance_makes_its_tags_at_its_shift() {
    let device = device(&format!("{SHUTTERS}study = {{ template = 'shutter', shift = 16 }}"), &[]);
    let tags: Vec<_> = (device.tags[3..].iter())
        .map(|(name, address, options)| format!("{name} {address} {:?}", options.label))
        .collect();
    let expected = [
        r#"kitchen_is_up CB3 Some("Kitchen: is_up")"#,
        r#"kitchen_time CW1 Some("Kitchen: Travel time")"#,
        "study_is_up CB19 None",
        r#"study_time CW17 Some("study: Travel time")"#,
    ];
    assert_eq!(tags, expected);
    let open = &device.actions[2];
    assert_eq!((&*open.name, open.options.modbus_address), ("study_open", Some(816)));
    assert_eq!(open.to_string(), "[{ CB17 = true, O1 = true }]");
    let state = "'open' if study_is_up and not wind else 'closed'";
    assert_eq!(device.computed_tags[1].definition, state);
    let study = &device.equipment[1];
    assert_eq!(
        (&*study.name, study.kind, study.parts.len()),
        ("study", Some(EquipmentKind::Cover), 5)
    );
}

#[test]
fn tags_gives_a_name_or_a_role_to_a_tag_that_the_device_has() {
    let more = "study = { template = 'shutter', shift = 16, tags = { is_up = 'wind', wind = 'kitchen_is_up' } }
                heating = { kind = 'climate', tags = { temperature = 'flow', setpoint = 'set' } }";
    let device = device(&format!("{SHUTTERS}{more}"), &[]);
    assert!(device.tag_options().all(|(name, _)| **name != *"study_is_up"));
    let state = "'open' if wind and not kitchen_is_up else 'closed'";
    assert_eq!(device.computed_tags[1].definition, state);
    let parts: Vec<_> =
        device.equipment[2].parts.iter().map(|(part, tag)| [&**part, tag]).collect();
    assert_eq!(parts, [["temperature", "flow"], ["setpoint", "set"]]);
}

#[test]
fn a_variable_changes_a_template_or_one_tag_that_it_makes() {
    let variables = [
        ("A2GW__TEMPLATES__SHUTTER__TAGS__TIME__ADDRESS", "CW2"),
        ("A2GW__DEVICES__BOILER__TAGS__KITCHEN_TIME__UNIT", "s"),
    ];
    let (_, address, options) = device(SHUTTERS, &variables).tags.pop().unwrap();
    assert_eq!((address.to_string(), options.unit), ("CW2".into(), Some("s".into())));
}

#[test]
fn an_error_in_an_instance_names_it_and_the_templates_line() {
    let all = errors(&format!("{SHUTTERS}study = {{ template = 'shutter', shift = 98 }}"));
    let expected = "a2gw.toml:10: devices.boiler.tags.study_is_up.address: the number is out of range; \
                    use CB1 to CB100 (written: \"CB101\") (in the template `shutter`, for `study` at \
                    a2gw.toml:17, with shift 98)";
    assert_eq!(all[0], expected);
}

#[test]
fn a_mistake_in_a_template_is_reported_once_whether_it_is_used_or_not() {
    let two = format!("{SHUTTERS}study = {{ template = 'shutter', shift = 16 }}");
    for (right, wrong, start, words) in [
        (
            "if is_up",
            "if isup",
            "12: devices.boiler.tags.kitchen_state.formula: column 11",
            "`is_up`?",
        ),
        (
            "label = \"Travel",
            "lable = \"Travel",
            "11: devices.boiler.tags.kitchen_time.lable",
            "`label`?",
        ),
    ] {
        let [error] = &errors(&two.replace(right, wrong))[..] else { panic!("{wrong}") };
        assert!(
            error.starts_with(&format!("a2gw.toml:{start}")) && error.contains(words),
            "{error}"
        );
        assert!(error.ends_with("for `kitchen` at a2gw.toml:16)"), "{error}");
    }
    let unused = errors("[templates.t.tags]\na = { formula = '1 +' }\nb = { adress = 'CB1' }");
    assert!(unused[0].starts_with("a2gw.toml:7: templates.t.tags.a.formula: column"), "{unused:?}");
    assert!(unused[1].starts_with("a2gw.toml:8: templates.t.tags.b.adress: unknown"), "{unused:?}");
}

#[test]
fn equipment_that_cannot_work_is_refused() {
    for (entry, key, words) in [
        ("{ template = 'shuter' }", ".template", "did you mean `shutter`?"),
        ("{ label = 'x' }", ".template", "a `template`, a `kind`"),
        ("'shutter'", "", "{ template = "),
        ("{ kind = 'blind' }", ".kind", "`cover`"),
        ("{ kind = 'light' }", "", "the role `on` has no tag"),
        ("{ kind = 'light', template = 'shutter', shift = 16 }", "", "`shutter` (a2gw.toml:9)"),
        ("{ kind = 'light', tags = { on = 'wnd' } }", ".tags.on", "did you mean `wind`?"),
        ("{ kind = 'light', tags = { on = 'flow' } }", ".tags.on", "needs a bit"),
        ("{ kind = 'fan', tags = { on = 'wind', sped = 'flow' } }", ".tags.sped", "`speed`?"),
        (
            "{ template = 'shutter', shift = 16, tags = { stop = 'wind' } }",
            ".tags.stop",
            "writable",
        ),
        ("{ template = 'shutter', shift = 1.5 }", ".shift", "whole number"),
        ("{ template = 'shutter', shift = 9223372036854775807 }", ".shift", "too large"),
    ] {
        let error = errors(&format!("{SHUTTERS}e = {entry}")).pop().unwrap();
        let start = format!("a2gw.toml:17: devices.boiler.equipment.e{key}: ");
        assert!(error.starts_with(&start) && error.contains(words), "{error}");
    }
}

#[test]
fn a_clash_of_names_or_of_shifts_is_reported() {
    let clash = errors(&SHUTTERS.replace("wind = ", "kitchen_time = 'CW50', wind = "));
    assert!(clash[0].contains("kitchen_time: this name is also at a2gw.toml:6"), "{clash:?}");
    let twice = SHUTTERS.replace(", modbus_address = 800", "") + "study = { template = 'shutter' }";
    let warnings = load(format!("{BASE}{twice}"), &[]).unwrap().warnings;
    assert!(warnings[0].contains("same template and `shift` as `kitchen`"), "{warnings:?}");
}

#[test]
fn a_template_cannot_make_more_tags_than_the_gateway_holds() {
    let tags: String = (0..2000).map(|number| format!("t{number} = 'I1'\n")).collect();
    let instances: String = (0..2000).map(|number| format!("e{number}.template = 't'\n")).collect();
    let all = errors(&format!("[templates.t.tags]\n{tags}[devices.boiler.equipment]\n{instances}"));
    assert!(all[0].contains("too large"), "{all:?}");
}
