//! The sample configurations of the other drivers, each with one mistake.

use super::tests::{load, load_beside};

#[track_caller]
fn assert_refused(sample: &str, cases: &[(&str, &str, &str)]) {
    assert_eq!(load(sample, &[("HOME", "/home")]).unwrap().warnings, [""; 0]);
    for (old, new, words) in cases {
        assert!(sample.contains(old), "{old}");
        let error = load(sample.replacen(old, new, 1), &[("HOME", "/home")]).err().expect(new);
        assert!(error.contains(words) && !error.contains("98765"), "{error}");
    }
}

#[test]
fn frames() {
    let twin = "[devices.gm7.tags]\ntwin = { address = 'out[3].7', writable = true }";
    assert_refused(
        include_str!("../../../../config/frames.toml"),
        &[
            ("\"frames\"", "'gm7'", "use one of `alpha2`, `frames`, `f2-232gf`, `alpha2-sms`"),
            ("path =", "data_bits = 7\npath =", "frames.ask: 7 data bits cannot carry"),
            ("[ENQ]", "[ENK]", "a2gw.toml:16: devices.gm7.frames.ask.header: give up to 3"),
            ("driver = \"frames\"", "", "is for a port with `driver = \"frames\"`"),
            ("in[2]:i16", "in[3]:i16", "level.address: it ends beyond the 4 bytes of `in`"),
            ("in[2]:i16\"", "in[0]:decimal4.1\"", "level.scale: in[0]:decimal4.1 is scaled by"),
            ("[devices.gm7.tags]", twin, "can both write out[2]:i16"),
            ("in[0].0\"", "in[0].0\", writable = true", "can only be read"),
            ("out[0].0\"", "out[0].0\", pulse = '1s'", "cannot be pulsed"),
            ("modbus_address = 10 }", "modbus_address = 0 }", "are both at the Modbus address 0"),
            ("modbus_address = 10 }", "modbus_address = 900 }", "within 0 to 899"),
        ],
    );
}

#[test]
fn f2_232gf() {
    assert_refused(
        include_str!("../../../../config/f2-232gf.toml"),
        &[
            ("address = \"mode\"", "address = 'Y430'", "Y430 cannot be reached: the tables"),
            ("step954", "step2000", "`step0` to `step1999`"),
            (", writable = true", "", "step954 can only be written"),
            ("min = 1, max = 60", "min = 100", "within 0 to 99.9"),
            ("\"even\"", "'none'", "switch 4"),
            ("baud = 9600", "baud = 19200", "switches 1 and 2"),
            ("baud = 9600", "waiting_time = '15ms'", "in steps of 10"),
            (
                "[devices.press]",
                "[devices.b]\nport = 'line'\nstation = 1\n[devices.press]",
                "a port to itself",
            ),
        ],
    );
}

#[test]
fn sms() {
    let twin =
        "[devices.b]\nport = 'modem'\nstation = 1\nphone = '00491710000001'\n[devices.cabin]";
    assert_refused(
        include_str!("../../../../config/sms.toml"),
        &[
            ("+49 171 0000001", "112", "is no phone number"),
            ("[devices.cabin]", twin, "is also that of `b`"),
            ("\"1443\"", "'98765'", "must be 4 digits"),
            ("# pin = \"0000\"", "pin = '98765\";'", "must be 4 to 8 digits"),
            ("stale_after", "poll", "is not polled"),
            ("\"display\"", "{ address = 'display', modbus_address = 1 }", "in the fixed map"),
            ("modbus_address = 0", "modbus_address = 547", "are both at the Modbus address 547"),
            (
                "smr:water=",
                "smr:Pool Heater ON=",
                "have commands of which one is part of the other",
            ),
            ("smr:water=", "CW5", "cannot be reached by SMS"),
        ],
    );
}

#[test]
fn a_misspelt_port_is_the_only_error() {
    let sample = include_str!("../../../../config/sms.toml").replace("\"modem\"", "'modme'");
    let error = load(sample, &[("HOME", "/home")]).err().unwrap();
    assert!(error.contains("did you mean `modem`?") && !error.contains("driver"), "{error}");
}

#[test]
fn a_modbus_address_in_a_spreadsheet_may_end_in_point_zero() {
    let toml = "[ports.a]\npath = '/dev/x'\ndriver = 'F2_232GF'\n[devices.b]\nport = 'a'\ntags_file = 'tags.csv'";
    let address = |cell: &str| {
        let csv = format!("name,address,modbus_address\nmode,mode,{cell}");
        let config = load_beside(toml, &[], csv.as_bytes()).ok()?;
        config.ports[0].spec.devices[0].tags[0].2.modbus_address
    };
    assert_eq!(["10", "10.0", "10.5", "1.000"].map(address), [Some(10), Some(10), None, None]);
}

#[test]
fn each_driver_has_its_own_baud_rates() {
    let with_baud = |sample: &str, baud: u32| {
        let sample = sample.replacen("baud = 9600", "", 1);
        load(sample.replacen("path =", &format!("baud = {baud}\npath ="), 1), &[("HOME", "/home")])
    };
    for sample in [
        include_str!("../../../../config/frames.toml"),
        include_str!("../../../../config/sms.toml"),
    ] {
        let config = with_baud(sample, 14400).unwrap();
        assert_eq!((config.ports[0].transport.framing.baud, config.warnings.len()), (14400, 0));
        assert!(with_baud(sample, 96000).unwrap().warnings[0].contains("an unusual rate"));
        let error = with_baud(sample, 0).err().unwrap();
        assert!(error.contains("from 50 to") && !error.contains("α2"), "{error}");
    }
    let alpha2 = "[ports.a]\npath = '/dev/x'\n[devices.b]\nport = 'a'";
    assert!(with_baud(alpha2, 14400).err().unwrap().contains("an α2 has no rate of 14400"));
}

#[test]
fn a_key_is_checked_against_the_ports_driver_and_keeps_its_line() {
    let with = |port_key: &str, device_key: &str| {
        let port = format!("[ports.a]\npath = '/dev/x'\n{port_key}");
        load(format!("{port}\n[devices.b]\nport = 'a'\n{device_key}"), &[]).err()
    };
    assert_eq!(with("", "frames = {}"), None);
    for (port_key, device_key, start) in [
        ("driver = 1", "", "3: ports.a.driver: expected one of \"alpha2\", \"frames\""),
        ("role = {}", "", "3: ports.a.role: is for a port with `driver = \"frames\"`"),
        ("Daily-Limit = 5", "", "3: ports.a.daily_limit: is for a port with"),
        ("waiting_tme = '10ms'", "", "3: ports.a.waiting_tme: unknown key; did you mean"),
        ("", "phone = '1'", "6: devices.b.phone: is for a port with `driver = \"alpha2-sms\"`"),
        ("", "clock_adjust = 'x'", "6: devices.b.clock_adjust: expected a number"),
    ] {
        let error = with(port_key, device_key).unwrap();
        assert!(error.starts_with(&format!("a2gw.toml:{start}")), "{error}");
    }
}
