use a2gw_core::{Meaning, TagOptions};

use super::spreadsheet::MAX_TAGS;
use super::{AnyAddress, tests};

type TagSpec = super::TagSpec<a2gw_drivers::alpha2::Target>;

const CLEAN: &str = "name,address,scale,offset,unit,writable,states,label\n\
                     flow,AI1,0.5,-50,°C,,,\"Flow, upper\"\n\
                     mode,CW2,,,,true,0=off|5=auto,\n";

fn load_with(
    csv: impl AsRef<[u8]>,
    more: &str,
    variables: &[(&str, &str)],
) -> Result<Vec<TagSpec>, String> {
    let toml = format!("{}tags_file = \"tags.csv\"\n{more}", tests::BASE);
    let config = tests::load_beside(toml, variables, csv.as_ref())?;
    Ok(config.ports[0].spec.with_addresses(AnyAddress::downcast).devices[0].tags.clone())
}

fn load(csv: impl AsRef<[u8]>) -> Result<Vec<TagSpec>, String> {
    load_with(csv, "", &[])
}

#[test]
fn a_row_is_a_tag() {
    let [(flow, _, reading), (_, target, mode)] = &load(CLEAN).unwrap()[..] else { panic!() };
    let TagOptions { scaling, unit, label, writable, .. } = reading;
    assert_eq!((&**flow, scaling.parts(), writable), ("flow", (0.5, -50.0), &false));
    assert_eq!((unit.as_deref(), label.as_deref()), (Some("°C"), Some("Flow, upper")));
    assert_eq!((target.to_string(), mode.writable), ("CW2".into(), true));
    assert_eq!(mode.meaning, Some(Meaning::States([(0, "off".into()), (5, "auto".into())].into())));
}

#[test]
fn files_as_people_save_them_give_the_same_tags() {
    let european = "sep=;\r\nBoiler house, tags;;\r\n;;;\r\n\r\n \
                    Name ;ADDRESS;Scale;Offset;Unit;Writable;States;Label;Comment;\r\n\
                    flow\u{A0}; ai01 ;0,5;\u{2212}50;°C;FALSCH;;Flow, upper;new in 2026;\r\n\
                    ;;;;;;;;;\r\n# spare\r\n\
                    mode;cw2;;;;WAHR;\"0=off; 5=auto\"\r\n";
    let tabs = CLEAN.replace(',', "\t").replace("Flow\t", "Flow,");
    let excel_unicode =
        format!("\u{FEFF}{tabs}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows_1252 = CLEAN.chars().map(|c| c as u8).collect();
    let marked = format!("\u{FEFF}{}", CLEAN.replace('\n', "\r")).into_bytes();
    for bytes in [european.as_bytes().to_vec(), excel_unicode, windows_1252, marked] {
        assert_eq!(load(&bytes), load(CLEAN), "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn a_mark_before_three_digits_is_decimal_only_where_the_file_shows_it() {
    let scale = |rows: &str| {
        load(format!("name;address;scale\n{rows}")).map(|tags| tags[0].2.scaling.parts().0)
    };
    assert_eq!(scale("a;CW1;1,250\nb;CW2;0,5"), Ok(1.25));
    assert_eq!(scale("a;CW1;0,125"), Ok(0.125));
    assert_eq!(load("name,address,scale\na,CW1,1.250").unwrap()[0].2.scaling.parts().0, 1.25);
    for rows in ["a;CW1;1,250", "a;CW1;1.250", "a;CW1;1.250\nb;CW2;0,5", "a;CW1;1.250,5"] {
        let error = scale(rows).unwrap_err();
        assert!(error.starts_with("tags.csv:2: ") && error.contains("thousands"), "{error}");
    }
}

#[test]
fn a_doubtful_file_is_refused_with_its_line_and_the_cause() {
    for (csv, place, words) in [
        ("flow,AI1", "", "no header"),
        ("name,address\n", "", "no tags"),
        ("name,address,Name\na,I1", ":1", "twice"),
        ("name,address,scael\n\n\na,AI1,2", ":4", "did you mean `scale`?"),
        ("name,address,scale,offset\na,AI1,0,5,", ":2", "more cells"),
        ("name;address\na;I1;x", ":2", "cell 3 has no column"),
        ("name,address,label\na,I1,\"Pump\nb,I2,Fan", ":2", "never closed"),
        ("name,address,note\na,I1,\"x\nb,I2,\"y\"", ":2", "close its quote"),
        ("name,address,scale,offset\na,CW1,1,5,\nb,CW2,2,5,", ":2", "more cells"),
        ("name;address;min;max\na;CW1;1;2\nname;address;max;min", ":3", "one table"),
        ("name,address\n,I1", ":2", "no `name`"),
        ("name,address\na,", ":2", "`address` is missing"),
        ("name,address\nmy pump,I1", ":2", "ASCII letters"),
        ("name,address\na,I1\na,I2", ":3", "also at tags.csv:2"),
        ("name,address,writable\na,O1,maybe", ":2", "true or false"),
        ("name,address,scale\na,I1,2", ":2", "for words"),
    ] {
        let error = load(csv).unwrap_err();
        assert!(
            error.starts_with(&format!("tags.csv{place}: ")) && error.contains(words),
            "{error}"
        );
    }
}

#[test]
fn rows_join_the_files_own_tags_and_variables_override_them() {
    let variable = [("A2GW__DEVICES__BOILER__TAGS__FLOW__SCALE", "2")];
    let tags = load_with(CLEAN, "tags.pump = \"O1\"", &variable).unwrap();
    assert_eq!((tags.len(), tags[1].2.scaling.parts()), (3, (2.0, -50.0)));
    assert!(
        load_with(CLEAN, "tags.flow = \"O1\"", &[]).unwrap_err().contains("also at a2gw.toml:7")
    );
}

#[test]
fn too_many_tags_are_refused() {
    let rows: String = (0..=MAX_TAGS).map(|n| format!("t{n},I1\n")).collect();
    assert!(load(format!("name,address\n{rows}")).unwrap_err().contains("more than 100,000 tags"));
    let all_but_one = format!("name,address\n{}", rows.split_once('\n').unwrap().1);
    assert!(load_with(all_but_one, "tags.pump = \"O1\"", &[]).unwrap_err().contains("100,000"));
}

#[test]
fn a_hash_starts_a_comment_only_where_it_cannot_be_text() {
    let tags = load("#;label;name;address\n1;#1 pump;a;O1\n# spare\n#2;;b;O2").unwrap();
    assert_eq!((tags.len(), tags[0].2.label.as_deref()), (2, Some("#1 pump")));
}

#[test]
fn an_alarm_has_a_column_for_each_key() {
    let csv = "name;address;Alarm.High;alarm delay;alarm\nflow;AI1;80,5;30s;\ntrip;I1;;;x\nok;I2;;;FALSE\nrtc;M4;;;\n";
    let rules: Vec<_> = load(csv).unwrap().into_iter().map(|tag| tag.2.alarm).collect();
    let [Some(flow), Some(trip), None, Some(clock)] = &rules[..] else { panic!("{rules:?}") };
    assert_eq!((flow.high, flow.delay.as_secs(), trip.when), (Some(80.5), 30, Some(true)));
    assert_eq!(**clock, a2gw_core::AlarmRule::clock_error());
}
