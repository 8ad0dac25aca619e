use std::time::Duration;

use super::*;

/// Five lines, so that what a test adds starts on line 6.
pub(crate) const BASE: &str =
    "[ports.cellar]\npath = \"/dev/ttyUSB0\"\n\n[devices.boiler]\nport = \"cellar\"\n";

pub(crate) fn load(bytes: impl AsRef<[u8]>, variables: &[(&str, &str)]) -> Result<Config, String> {
    load_beside(bytes, variables, b"")
}

pub(super) fn load_beside(
    bytes: impl AsRef<[u8]>,
    variables: &[(&str, &str)],
    csv: &[u8],
) -> Result<Config, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("tags.csv"), csv).unwrap();
    let path = folder.path().join("a2gw.toml");
    std::fs::write(&path, bytes).unwrap();
    let variables = variables.iter().map(|&(name, value)| (name.into(), value.into()));
    let variables = environment::Environment(variables.collect());
    let inside = format!("{}/", folder.path().display());
    let mut config =
        Config::load(&path, &variables).map_err(|all| all.to_string().replace(&inside, ""))?;
    config.warnings.iter_mut().for_each(|warning| *warning = warning.replace(&inside, ""));
    Ok(config)
}

#[track_caller]
pub(super) fn assert_refused(added: &str, place: &str, words: &str) {
    let error = load(format!("{BASE}{added}"), &[]).err().expect("it was accepted");
    assert!(error.starts_with(&format!("a2gw.toml:{place}: ")) && error.contains(words), "{error}");
}

#[test]
fn the_least_configuration_has_the_documented_defaults() {
    let config = load(BASE, &[]).unwrap();
    assert_eq!(config.http.listen.to_string(), "127.0.0.1:8080");
    assert!(config.modbus.is_none() && config.mqtt.is_none() && config.warnings.is_empty());
    let PortSetup { spec, transport, .. } = &config.ports[0];
    assert_eq!(transport.framing.to_string(), "9600 8N1");
    let timing = spec.timing;
    let millis =
        [timing.timeout, timing.probe_timeout, timing.write_timeout].map(|t| t.as_millis());
    assert_eq!((millis, timing.offline_after), ([2500, 200, 3000], 3));
    let tags = &spec.devices[0].tags;
    assert_eq!((tags.len(), &*tags[0].0, &*tags[23].0), (24, "I1", "O9"));
    assert!(tags.iter().all(|tag| !tag.2.writable && tag.2.poll == Duration::from_secs(1)));
}

#[test]
fn auto_gives_each_tag_the_bound_of_its_type_or_of_an_alarm_that_depends_on_it() {
    let tags = r#"
        poll = "Auto"
        [devices.boiler.tags]
        pump = "O1"
        flow = "AI1"
        fault = { address = "I1", alarm = true }
        back = "AI2"
        outside = { address = "AI3", poll = "30s" }
        spread = { formula = "back - outside" }
        too_wide = { formula = "spread > 20", type = "bit", alarm = true }
    "#;
    let config = load(format!("{BASE}{tags}"), &[]).unwrap();
    let tags = config.ports[0].spec.devices[0].tags.iter();
    let polls: Vec<_> = tags.map(|(_, _, it)| (it.is_poll_auto, it.poll.as_secs())).collect();
    assert_eq!(polls, [(true, 3), (true, 15), (true, 1), (true, 1), (false, 30)]);

    assert_refused("poll = \"automatic\"", "6: devices.boiler.poll", "is not \"auto\" or a time");
    let too_soon = "tags.a = { address = \"CW1\", poll = \"auto\", stale_after = \"10s\" }";
    assert_refused(too_soon, "6: devices.boiler.tags.a.stale_after", "longer than 15s");
}

#[test]
fn a_model_narrows_the_default_tags() {
    let config = load(format!("{BASE}model = \"AL2-14MR-D\""), &[]).unwrap();
    assert_eq!(config.ports[0].spec.devices[0].tags.len(), 8 + 6);
}

#[test]
fn an_error_names_the_file_the_line_the_key_and_the_fix() {
    for (added, place, words) in [
        ("staton = 1", "6: devices.boiler.staton", "did you mean `station`?"),
        ("station = 1.6", "6: devices.boiler.station", "expected a whole number"),
        ("station = true", "6: devices.boiler.station", "not true or false"),
        ("station = 256", "6: devices.boiler.station", "0 to 15"),
        ("poll = 5", "6: devices.boiler.poll", "such as \"200ms\""),
        ("poll = 5s", "6: devices.boiler.poll", "in quotes"),
        ("poll = “5s”", "6: devices.boiler.poll", "straight quotes"),
        ("port = \"x\"", "6: devices.boiler.port", "once"),
        ("model = \"AL2-10MR\"", "6: devices.boiler.model", "AL2-14MR-D"),
        ("modbus_unit = 248", "6: devices.boiler.modbus_unit", "1 to 247"),
        ("[devices.b]\nport = \"celar\"", "7: devices.b.port", "did you mean `cellar`?"),
        ("[devices.b]\nstation = 1", "6: devices.b", "`port` is missing"),
        ("[devices.\"a/b\"]", "6: devices.a/b", "ASCII letters"),
        ("[[devices.b]]", "6: devices.b", "not a list"),
        ("[ports.b]\npath = \"/x\"\nbaud = 9601", "8: ports.b.baud", "9600"),
        ("[ports.b]\npath = \"/x\"\nparity = \"evn\"", "8: ports.b.parity", "`even`"),
        ("[ports.b]\npath = \"/x\"\ntimeout = \"0s\"", "8: ports.b.timeout", "1ms"),
        ("[ports.b]\npath = \"tcp://host\"", "7: ports.b.path", "tcp://host:4001"),
        ("time_zone = \"Mars/Olympus\"", "6: devices.boiler.time_zone", "Europe/Berlin"),
        ("clock_sync = \"1s\"", "6: devices.boiler.clock_sync", "\"5s\" or more"),
        ("clock_adjust = 21", "6: devices.boiler.clock_adjust", "-10.25 to 20.75"),
        ("tags_file = \"none.csv\"", "6: devices.boiler.tags_file", "no such file"),
        ("[modbuss]", "6: modbuss", "did you mean `modbus`?"),
        ("[http]\nlisten = \"8080\"", "7: http.listen", "127.0.0.1:8080"),
        ("[http]\nlisten = \"0.0.0.0:80\"", "7: http.listen", "anonymous"),
        ("[modbus]\nlisten = \"0.0.0.0:8080\"", "7: modbus.listen", "HTTP listens"),
        ("[modbus]\nallow = [\n\"10/8\"]", "8: modbus.allow", "192.168.1.0/24"),
        ("[share.celar]", "6: share.celar", "did you mean `cellar`?"),
        ("[share]\nlisten = \"127.0.0.1:1\"", "7: share.listen", "[share.PORT]"),
        ("[share.cellar]\nlisten = \"0.0.0.0:8080\"", "7: share.cellar.listen", "HTTP listens"),
        ("[share.cellar]\nallow = []", "7: share.cellar.allow", "admits no one"),
        ("[share.b]\n[ports.b]\npath = \"/x\"\ndriver = \"f2-232gf\"", "6: share.b", "α2"),
        ("[mqtt]\nurl = \"http://x\"", "7: mqtt.url", "mqtt://"),
        ("[mqtt]\nprefix = \"a/#\"", "7: mqtt.prefix", "no `+`"),
    ] {
        assert_refused(added, place, words);
    }
}

#[test]
fn a_tag_that_cannot_work_is_refused() {
    for (tag, key, words) in [
        ("\"CW101\"", "address", "CW1 to CW100"),
        ("\"run\"", "writable", "only be written"),
        ("{ address = \"CW1\", poll = \"1ms\" }", "poll", "\"0s\""),
        ("{ address = \"CW1\", min = 0.2, max = 0.8 }", "min", "no value"),
        (r#"{ address = "AI1", type = "time_switch" }"#, "type", "only a CW"),
        (r#"{ address = "CW1", type = "timeswitch" }"#, "type", "`time_switch`"),
        (r#"{ address = "CW1", type = "time_switch", scale = 2 }"#, "scale", "for words"),
        (r#"{ address = "display", writable = true }"#, "writable", "only be read"),
        (r#"{ address = "clock_adjust", scale = 2 }"#, "scale", "seconds a day"),
        (r#"{ address = "K1", pulse = "200ms" }"#, "pulse", "writable = true"),
        (r#"{ address = "run", pulse = "1s", writable = true }"#, "pulse", "for bits"),
        (r#"{ address = "K1", pulse = "0s", writable = true }"#, "pulse", "10ms"),
        (r#"{ address = "O1", heartbeat = "2s" }"#, "heartbeat", "for a CB"),
        (r#"{ address = "CB1", heartbeat = "0s" }"#, "heartbeat", "100ms"),
        (r#"{ address = "CB1", heartbeat = "2s", writable = true }"#, "writable", "the gateway"),
        (r#"{ address = "CB1", heartbeat = "2s", write_limit = "9/d" }"#, "write_limit", "stop"),
        (r#"{ address = "CW1", write_limit = "200" }"#, "write_limit", "200/d"),
        (r#"{ address = "CW1", deadband = -1 }"#, "deadband", "0 or more"),
        (r#"{ address = "CW1", states = ["a"], unit = "V" }"#, "unit", "remove one"),
        (r#"{ address = "CW1", states = ["a"], bits = ["b"] }"#, "states", "remove one"),
        (r#"{ address = "CW1", states = { x = "a" } }"#, "states", "needs a number"),
        (r#"{ address = "CW1", bits = { 16 = "a" } }"#, "bits", "0 to 15"),
        ("\"O7\"", "address", "O1 to O6"),
        ("{ address = \"A01\", scale = 0.1 }", "scale", "\"AI1\""),
        ("{ address = \"O1\", max = 1 }", "max", "for words"),
        ("{ address = \"AI1\", writable = true }", "writable", "only be read"),
        ("{ address = \"CW1\", writeable = true }", "writeable", "`writable`"),
        ("{ address = \"CW1\", writable = 1 }", "writable", "true or false"),
        ("{ address = \"CW1\", scale = 0 }", "scale", "0.000000001"),
        ("{ address = \"CW1\", scale = nan }", "scale", "finite"),
        ("{ address = \"CW1\", min = 5, max = 4 }", "min", "below `max`"),
        ("{ address = \"CW1\", stale_after = \"1s\" }", "stale_after", "longer than `poll`"),
    ] {
        let added = format!("model = \"AL2-14MR-D\"\n[devices.boiler.tags]\nt = {tag}");
        assert_refused(&added, &format!("8: devices.boiler.tags.t.{key}"), words);
    }
}

#[test]
#[cfg(not(feature = "opcua"))]
fn a_build_without_opc_ua_says_so() {
    assert_refused("[opcua]", "6: opcua", "--features opcua");
}

#[test]
#[cfg(feature = "opcua")]
fn opc_ua_needs_a_port_of_its_own() {
    assert_refused("[opcua]\nlisten = '127.0.0.1:8080'", "7: opcua.listen", "HTTP listens on");
}

#[test]
fn a_clash_names_both() {
    let second_port = "[ports.yard]\npath = \"/dev/ttyUSB1\"\n[devices.pumps]\nport = \"yard\"\n";
    assert!(load(format!("{BASE}{second_port}"), &[]).is_ok());
    for (added, place, words) in [
        (
            "[devices.pumps]\nport = \"cellar\"\nstation = 0",
            "8: devices.pumps.station",
            "`boiler` (a2gw.toml:4) and `pumps` are both station 0",
        ),
        (
            &format!("{second_port}[modbus]"),
            "8: devices.pumps.modbus_unit",
            "`boiler` (a2gw.toml:4) and `pumps` are both Modbus unit 1",
        ),
        (
            "tags.a = \"CW1\"\ntags.b = { address = \"CW1\", type = \"time_switch\" }",
            "7: devices.boiler.tags.b",
            "`a` (a2gw.toml:6) and `b` give CW1 two types",
        ),
        ("[ports.yard]\npath = \"/dev/ttyUSB0\"", "7: ports.yard.path", "`cellar` (a2gw.toml:2)"),
        (
            "tags.a = { address = \"CW5\", writable = true }\n\
             tags.b = { address = \"cw05\", writable = true }",
            "7: devices.boiler.tags.b",
            "`a` (a2gw.toml:6) and `b` can both write CW5",
        ),
    ] {
        assert_refused(added, place, words);
    }
}

#[test]
fn all_mistakes_of_meaning_are_listed_at_once() {
    let tags: String = (1..=30).map(|n| format!("tags.t{n} = \"X{n}\"\n")).collect();
    let error = load(format!("{BASE}{tags}"), &[]).err().unwrap();
    assert!(error.lines().count() == 21 && error.ends_with("and 10 more\n"), "{error}");
}

#[test]
fn the_environment_overrides_and_completes_the_file() {
    let file = "[ports.Cellar-1]\nbaud = 9600\n[devices.boiler]\nport = \"Cellar-1\"";
    let variables = [
        ("A2GW__PORTS__CELLAR_1__PATH", "007"),
        ("A2GW__PORTS__CELLAR_1__BAUD", "19200"),
        ("A2GW__MODBUS__READ_ONLY", "true"),
        ("A2GW_LOG", "debug"),
    ];
    let config = load(file, &variables).unwrap();
    assert_eq!(
        (&*config.ports[0].spec.path, config.ports[0].transport.framing.baud),
        ("007", 19200)
    );
    assert!(config.modbus.unwrap().is_read_only());
}

#[test]
fn a_bad_variable_is_named() {
    for (name, words) in
        [("A2GW__PORTS__CELLAR__BAUD", "whole number"), ("A2GW__PORTS__CELLAR__PAHT", "`path`")]
    {
        let error = load(BASE, &[(name, "1.6")]).err().unwrap();
        assert!(error.starts_with(&format!("environment variable {name}: ")), "{error}");
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn the_encoding_and_the_line_ends_make_no_difference() {
    let text = format!("{BASE}tags.t = {{ address = \"AI1\", unit = \"°C\" }}\n");
    let windows = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    let utf16 = |to: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(to).collect::<Vec<_>>();
    let latin = text.chars().map(|c| c as u8).collect();
    let unmarked = utf16(u16::to_le_bytes).split_off(2);
    for bytes in [
        windows.clone().into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        latin,
        unmarked,
    ] {
        let config = load(bytes, &[]).unwrap();
        assert_eq!(config.ports[0].spec.devices[0].tags[0].2.unit.as_deref(), Some("°C"));
    }
}

#[test]
fn what_is_no_configuration_at_all_is_refused() {
    for (bytes, words) in [
        (Vec::new(), "there is no device"),
        (b"PK\x03\x04\0\0".to_vec(), "not plain text"),
        (b"# \xC2\xB0C\n# \xB0C".to_vec(), "line 2 is not UTF-8"),
        (vec![b'#'; 16_000_001], "over 16 MB"),
    ] {
        assert!(load(bytes, &[]).err().unwrap().contains(words));
    }
}

#[test]
fn a_cw_has_a_write_limit_unless_its_tag_lifts_it() {
    let tags = "tags.a = \"CW1\"\ntags.b = { address = \"CW2\", write_limit = \"None\" }\ntags.c = \"CB1\"";
    let config = load(format!("{BASE}{tags}"), &[]).unwrap();
    let limits = config.ports[0].spec.devices[0]
        .tags
        .iter()
        .map(|tag| tag.2.write_limit.map(|l| l.to_string()));
    assert_eq!(limits.collect::<Vec<_>>(), [Some("200/d".into()), None, None]);
}

#[test]
fn clock_sync_is_off_by_default_and_brings_a_clock_tag() {
    assert!(load(BASE, &[]).unwrap().clock_syncs.is_empty());
    let config = load(format!("{BASE}clock_sync = \"30s\"\ntime_zone = \"UTC\""), &[]).unwrap();
    let (name, _, options) = config.ports[0].spec.devices[0].tags.last().unwrap();
    assert_eq!(
        (&**name, options.writable, config.clock_syncs[0].1.as_secs()),
        ("clock", false, 30)
    );
}

#[test]
fn releases_are_kept_in_the_data_dir() {
    let pulse = "tags.ok = { address = \"K1\", pulse = \"1s\", writable = true }";
    let folder = |top: &str, variables: &[(&str, &str)]| {
        let config = load(format!("{top}\n{BASE}{pulse}"), variables)?;
        Ok::<_, String>(config.ports[0].spec.releases_folder.clone().unwrap().display().to_string())
    };
    let all = [("HOME", "/h"), ("XDG_STATE_HOME", "/x"), ("STATE_DIRECTORY", "/s:/t")];
    assert_eq!(folder("data_dir = \"/d\"", &all), Ok("/d/releases".into()));
    assert_eq!(folder("", &all), Ok("/s/releases".into()));
    assert_eq!(folder("", &all[..2]), Ok("/x/a2gw/releases".into()));
    assert_eq!(folder("", &all[..1]), Ok("/h/.local/state/a2gw/releases".into()));
    assert!(folder("", &[]).unwrap_err().contains("data_dir"));
}

#[test]
fn an_alarm_that_could_not_work_is_refused() {
    for (tag, words) in [
        (r#""AI1", alarm = true"#, "needs `high` or `low`"),
        (r#""AI1", alarm = 80"#, "high = 80"),
        (r#""AI1", alarm = { hihg = 80 }"#, "did you mean `high`"),
        (r#""AI1", scale = 0.001, alarm = { high = 80 }"#, "-32.768 to 32.767"),
        (r#""AI1", alarm = { low = 9, high = 8 }"#, "swap"),
        (r#""AI1", alarm = { low = 7, high = 8, hysteresis = 2 }"#, "from 0 to 1"),
        (r#""I1", alarm = { high = 1 }"#, "a bit has no limits"),
        (r#""run", writable = true, alarm = true"#, "can be read"),
    ] {
        assert_refused(&format!("tags.t = {{ address = {tag} }}"), "6", words);
    }
}

#[test]
fn the_records_and_their_destinations_are_checked() {
    for (table, words) in [
        (r#"history]\nmax_size = "500""#, "500MB"),
        (r#"history]\nmax_age = "0s""#, "90d"),
        (r#"influx]\ndatabase = "a"\nbucket = "b""#, "version 1"),
        (r#"influx]\nurl = "http://h:8086/write"\ndatabase = "a""#, "must end before"),
        (r#"webhook]\nurl = "http://u:hush@h/""#, "no login"),
        (r#"webhook]\nurl = "http://h:99999/hush""#, "expected a URL"),
        (r#"webhook]\nurl = "hush.example/""#, "expected a URL"),
    ] {
        let error = load(format!("{BASE}[{}", table.replace(r"\n", "\n")), &[]).err().unwrap();
        assert!(error.contains(words) && !error.contains("hush"), "{error}");
    }
}
