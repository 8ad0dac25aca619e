//! The configuration as people type it.

use std::path::Path;

use a2gw_core::Meaning;

use super::Config;
use super::environment::Environment;
use super::tests::{BASE, load};

fn errors(text: &str) -> Vec<String> {
    load(text, &[]).err().expect("it was accepted").lines().map(Into::into).collect()
}

#[track_caller]
fn only_warning(config: &Config) -> &str {
    let [warning] = &config.warnings[..] else { panic!("{:?}", config.warnings) };
    warning
}

#[test]
fn a_syntax_error_names_its_real_cause_and_shows_its_line() {
    for (line, words) in [
        ("tags.t = { address = 'AI1', scale = 1,5 }", "write decimals with a point"),
        ("clock_adjust = -0,25", "write decimals with a point"),
        ("tags.t = { address = 'CB1', writable = True }", "in lower case"),
        ("tags.t = { address = 'CB1', writable = yes }", "`true` or `false`"),
        (r#"tags_file = "C:\Users\me\list.csv""#, "a backslash begins an escape"),
        (r#"tags_file = "lists\""#, "a backslash begins an escape"),
        ("tags.t = { address = \"AI1 }", "a quote is never closed"),
        ("tags.t = { address = 'AI1'", "a bracket is never closed"),
        ("tags.t = { address = 'AI1', offset = −50 }", "plain minus sign"),
        ("tags.t = { address = 'AI1', scale = .5 }", "a digit before its point"),
        ("tags.t = AI1", "in quotes"),
        ("station = 01", "cannot begin with 0"),
        ("station =", "the value is missing"),
        ("station: 1", "an equals sign"),
        ("// the boiler", "begins with `#`"),
        ("tags.flow temp = 'AI1'", "ASCII letters"),
        ("[devices.my boiler]", "write a header as"),
    ] {
        let [error] = &errors(&format!("{BASE}{line}\n"))[..] else { panic!("{line}") };
        assert!(error.starts_with("a2gw.toml:6: ") && error.contains(words), "{error}");
        assert!(error.contains(line), "{error}");
    }
}

#[test]
fn errors_of_every_kind_come_at_once_each_with_its_line_and_its_text() {
    let text = r#"[http]
listen = "8080"
hots = ["a"]
[mqtt]
qos = 7
prefix = "a/#"
[ports.cellar]
path = "/dev/ttyUSB0"
baud = 9601
stop_bits = 3
paritty = "even"
[devices.boiler]
port = "cellar"
poll = 5s
model = "AL2-99"
station = 16
time_zone = "Mars/Olympus"
[devices.boiler.tags]
a = { address = "CW1", scale = 1,5 }
b = "CW101"
c = { address = "CW2", writable = "maybe", deadband = -1, write_limit = "often" }
d = { adress = "CW3" }
[devices.pumps]
port = "yard"
tags.e = { address = "I1", poll = true }
"#;
    let expected = [
        (2, "\"8080\""),
        (3, "hots"),
        (5, "(written: 7)"),
        (6, "\"a/#\""),
        (9, "9601"),
        (10, "(written: 3)"),
        (11, "paritty"),
        (14, "poll = 5s"),
        (15, "\"AL2-99\""),
        (16, "(written: 16)"),
        (17, "Mars/Olympus"),
        (19, "scale = 1,5"),
        (20, "\"CW101\""),
        (21, "\"maybe\""),
        (21, "(written: -1)"),
        (21, "\"often\""),
        (22, "adress"),
        (24, "yard"),
        (25, "(written: true)"),
    ];
    let errors = errors(text);
    assert_eq!(errors.len(), expected.len(), "{errors:#?}");
    for (error, (line, written)) in errors.iter().zip(expected) {
        assert!(
            error.starts_with(&format!("a2gw.toml:{line}: ")) && error.contains(written),
            "{error}"
        );
    }
}

#[test]
fn one_mistake_gives_one_error() {
    let token = format!("[tokens.a]\nsha256 = '{}'\n", "ab".repeat(32));
    for added in [
        "tags.t = { address = 'K1', pulse = '1s', writable = 'maybe' }".into(),
        "tags.t = { address = 'K1', pulse = '1s', writeable = true }".into(),
        "tags.t = { address = 'AI1', scale = 'ten', alarm = { high = 90000 } }".into(),
        "tags.t = { address = 'AI1', alarm = { hihg = 80 } }".into(),
        "[devices.b]\nport = 'cellar'\nstation = 'one'\n[modbus]".into(),
        "[devices.b]\nport = 'yard'\n[ports.yard]\npaht = '/dev/x'".into(),
        "[devices.b]\nport = 'yard'\n[ports.yard]\npath = /dev/x".into(),
        "[mqtt]\nusrname = 'a'\npassword = 'b'".into(),
        "[webhook]\nurl = http://a/".into(),
        "[webhook]\nurl_file = 'missing.txt'".into(),
        format!("{token}role = 'owner'\n[http]\nlisten = '0.0.0.0:80'"),
        "[http]\nanonymous = 'admin'".into(),
    ] {
        let errors = errors(&format!("{BASE}{added}"));
        assert_eq!(errors.len(), 1, "{errors:#?}");
    }
}

#[test]
fn no_error_shows_a_secret() {
    for added in [
        "[mqtt]\npassword = hunter2",
        "[mqtt]\npasword = 'hunter2'",
        "[mqtt]\npw = \"hunter2",
        "[mqtt]\npassword = \"\nhunter2\"",
        "[mqtt]\npassword = 'hunter2'\npassword = 'hunter2'",
        "[influx]\ntoken = ['hunter2']",
        "[webhook]\nurl = https://example.org/hunter2",
        "[tokens.a]\nrole = 'read'\nsha256 = 'hunter2'",
        "[tokens]\nhmi = 'hunter2'",
        "[tokens]\nhmi = hunter2",
        "[devices.boiler.tags]\npassword = 'hunter2'\nurl = 'mqtt://a:hunter2@b'\ntoken = hunter2",
        "[http]\ncert_file = 'a'\nkey_file = '''-----BEGIN PRIVATE KEY-----\nhunter2'''",
        "[webhook]\nurl_file = 'https://example.org/hunter2'",
        "[mqtt] password = 'hunter2'",
        "[mqtt]\npassword =\nhunter2==",
        "[mqtt]\npassword = \"abc\nhunter2 two\"",
        "[mqtt]\nhost = a:hunter2@b",
        "[mqtt]\nqos = 'mqtt://a:hunter2@b'",
    ] {
        let errors = errors(&format!("{BASE}{added}")).concat();
        assert!(!errors.contains("hunter2"), "{errors}");
    }
}

#[test]
fn numbers_in_quotes_and_the_letters_for_parity_are_taken() {
    let text = "[ports.a]\npath = 'TCP://a:1'\nbaud = '19200'\nparity = 'E'\nstop_bits = ' 2'\n\
                [devices.b]\nport = 'a'\nstation = '3'\n\
                tags.t = { address = 'CW 5', scale = '0.1', writable = 'true' }";
    let config = load(text, &[]).unwrap();
    let (port, device) = (&config.ports[0], &config.ports[0].spec.devices[0]);
    let (_, address, options) = &device.tags[0];
    assert_eq!((port.transport.framing.to_string(), device.station), ("19200 8E2".into(), 3));
    assert_eq!(
        (address.to_string(), options.scaling.parts().0, options.writable),
        ("CW5".into(), 0.1, true)
    );
}

#[test]
fn an_offset_from_utc_has_the_sign_that_people_give_it() {
    let zone = |name: &str| {
        let config = load(format!("{BASE}time_zone = '{name}'"), &[]).unwrap();
        let july = "2026-07-01T00:00:00Z".parse().unwrap();
        let offset = config.ports[0].spec.devices[0].time_zone.to_offset(july);
        (offset.seconds() / 60, config.warnings.concat())
    };
    for (name, minutes, words) in [
        ("UTC+1", 60, "1:00 ahead of UTC all year, with no summer time"),
        ("gmt + 01:00", 60, "1:00 ahead of"),
        ("+0530", 330, "5:30 ahead of"),
        ("UTC-3:30", -210, "3:30 behind"),
        // These have a fixed meaning in POSIX, which the warning spells out.
        ("CET-1", 60, "1:00 ahead of"),
        ("CET+1", -60, "1:00 behind"),
    ] {
        let (offset, warning) = zone(name);
        assert!(offset == minutes && warning.contains(words), "{name}: {offset} {warning}");
    }
    assert_eq!(zone("CET-1CEST,M3.5.0,M10.5.0/3"), (120, String::new()));
    assert_eq!(zone("UTC"), (0, String::new()));
}

#[test]
fn states_are_split_wherever_a_new_number_begins() {
    let states = |text: &str| {
        let config =
            load(format!("{BASE}tags.t = {{ address = 'CW1', states = {text:?} }}"), &[]).unwrap();
        let Some(Meaning::States(names)) =
            config.ports[0].spec.devices[0].tags[0].2.meaning.clone()
        else {
            panic!()
        };
        (
            names.into_iter().map(|(n, name)| format!("{n}:{name}")).collect::<Vec<_>>().join(","),
            config.warnings.len(),
        )
    };
    for text in [
        "0=Stop 1=Run",
        "0=Stop/1=Run",
        "0=Stop\n1=Run",
        "0 = Stop / 1 = Run",
        "0: Stop 1: Run",
        "0 - Stop, 1 - Run",
        "Stop=0; Run=1",
        "Stop\nRun",
    ] {
        assert_eq!(states(text), ("0:Stop,1:Run".into(), 0), "{text}");
    }
    assert_eq!(
        states("-1=Fault 1=Stage 1 2=Stage 2 - on/off").0,
        "-1:Fault,1:Stage 1,2:Stage 2 - on/off"
    );
    assert_eq!(states("06:00, 18:30").0, "0:06:00,1:18:30");
    assert_eq!(states("Bit 0: frost, Bit 3: door"), ("0:frost,3:door".into(), 0));
    for doubtful in
        ["Stop/Run", "Run (1), Stop (0)", "1 Run, 2 Fault", "Off, , On", "0=Off|1=Heat, cool"]
    {
        assert_eq!(states(doubtful).1, 1, "{doubtful}");
    }
}

#[test]
fn an_address_as_mitsubishi_writes_an_analogue_input_gets_a_warning() {
    let config = load(format!("{BASE}tags.a = 'A01'\ntags.b = 'A2'"), &[]).unwrap();
    assert!(
        only_warning(&config).starts_with("a2gw.toml:6: ")
            && only_warning(&config).contains("\"AI1\"")
    );
    assert!(errors(&format!("{BASE}tags.a = 'A07'"))[0].contains("\"AI7\""));
}

#[test]
fn a_path_in_another_systems_form_gets_the_right_one_suggested() {
    for (path, words) in [
        ("COM3", "/dev/ttyUSB0"),
        (r"\\.\com12", "a2gw scan"),
        ("ttyUSB7", "\"/dev/ttyUSB7\""),
        ("/dev/ttyusb7", "\"/dev/ttyUSB7\""),
        ("host:4001", "\"tcp://host:4001\""),
        ("192.0.2.5", "\"tcp://192.0.2.5:4001\""),
    ] {
        let config = load(BASE.replace("\"/dev/ttyUSB0\"", &format!("'{path}'")), &[]).unwrap();
        assert!(only_warning(&config).contains(words), "{:?}", config.warnings);
    }
}

/// Loads a configuration from `folder`, which is also the parent of the home folder.
fn load_in(folder: &Path, text: &str) -> Config {
    std::fs::write(folder.join("a2gw.toml"), text).unwrap();
    let home = ("HOME".into(), folder.join("home").display().to_string());
    Config::load(&folder.join("a2gw.toml"), &Environment(vec![home])).unwrap()
}

#[test]
fn a_tilde_is_the_home_folder_unless_data_lies_in_a_folder_of_that_name() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, text) = (folder.path(), format!("data_dir = '~/a2gw'\n{BASE}"));
    std::fs::create_dir_all(folder.join("~/a2gw")).unwrap();
    let config = load_in(folder, &text);
    assert_eq!((config.data_dir, config.warnings), (Some(folder.join("home/a2gw")), vec![]));

    std::fs::write(folder.join("~/a2gw/events.jsonl"), "").unwrap();
    let config = load_in(folder, &text);
    assert!(only_warning(&config).contains("holds data"));
    assert_eq!(config.data_dir, Some(folder.join("~/a2gw")));
}

#[test]
fn a_file_is_found_in_the_home_folder_or_with_backslashes() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("home")).unwrap();
    std::fs::write(folder.path().join("home/list.csv"), "name,address\na,I1").unwrap();
    for name in ["~/list.csv", "$HOME/list.csv", r"home\list.csv"] {
        let config = load_in(folder.path(), &format!("{BASE}tags_file = '{name}'"));
        assert_eq!(config.ports[0].spec.devices[0].tags.len(), 1);
    }
}

#[test]
fn what_may_have_slipped_into_a_secret_gets_a_warning_that_does_not_show_it() {
    let folder = tempfile::tempdir().unwrap();
    let warnings = |key: &str, file: &str| {
        std::fs::write(folder.path().join("secret"), file).unwrap();
        load_in(folder.path(), &format!("{BASE}[mqtt]\nusername = 'a'\n{key}")).warnings.concat()
    };
    let from_file = "password_file = 'secret'";
    assert_eq!(warnings(from_file, "\u{FEFF}hunter2\r\n"), "");
    for (key, file, words) in [
        (from_file, "hunter2 \r\n", "ends with a space"),
        (from_file, "\"hunter2\"\n", "in quotes"),
        (from_file, "hunter2\nuser: a\n", "several lines"),
        (from_file, "\n", "is empty"),
        (r#"password = "hunter2\b""#, "", "a backslash begins an escape"),
    ] {
        let warning = warnings(key, file);
        assert!(warning.contains(words) && !warning.contains("hunter2"), "{warning}");
    }
}

#[test]
fn a_code_page_is_read_with_a_warning_that_shows_the_text() {
    let text = format!("{BASE}tags.t = {{ address = 'AI1', label = 'ボイラーの温度' }}");
    let config = load(encoding_rs::SHIFT_JIS.encode(&text).0, &[]).unwrap();
    assert_eq!(config.ports[0].spec.devices[0].tags[0].2.label.as_deref(), Some("ボイラーの温度"));
    let warning = only_warning(&config);
    assert!(
        warning.starts_with("a2gw.toml:6: ")
            && warning.contains("Shift_JIS")
            && warning.contains("ボイラー")
    );
}

#[test]
fn a_file_that_would_fill_the_memory_is_refused() {
    let array = format!("{BASE}x = [{}]", "1,".repeat(200_000));
    assert!(
        errors(&array)[0].starts_with("a2gw.toml:6: ")
            && errors(&array)[0].contains("far too long")
    );
    let deep_keys: String = (0..5000).map(|n| format!("k{n}{} = 1\n", ".a".repeat(60))).collect();
    assert!(errors(&deep_keys)[0].contains("too large"));
    let states = format!("{{ address = 'CW1', states = '{}' }}", "a|".repeat(15_000));
    let many_states: String = (0..100).map(|n| format!("tags.t{n} = {states}\n")).collect();
    assert!(errors(&format!("{BASE}{many_states}"))[0].contains("too large"));
    let devices: String = (0..4001).map(|n| format!("[devices.d{n}]\nport = 'a'\n")).collect();
    assert!(errors(&devices)[0].contains("more than 4000"));
}
