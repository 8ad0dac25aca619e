use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use a2gw_core::Timing;
use a2gw_drivers::Transport;
use a2gw_drivers::alpha2::Target;
use alpha2::{Address, Area, Model, Value};
use alpha2_sim::{Action, Line};
use tokio::time::Instant;

use super::*;
use crate::config::Config;
use crate::trace::Trace;

const PROBE_TIMEOUT: Duration = Duration::from_millis(200);

fn line_with(station: u8, prepare: impl FnOnce(&mut alpha2_sim::Controller)) -> Line {
    let mut controller = alpha2_sim::Controller::new(Station::new(station).unwrap());
    prepare(&mut controller);
    let line = Line::new(9600, [controller]).in_bursts(255);
    line.observe(|served| assert!(matches!(served.action, Action::LineCheck | Action::Read(_))));
    line
}

fn connection(connect: impl Fn() -> Line + Send + Sync + 'static) -> Connection {
    let transport = Transport::new(Endpoint::InProcess(Arc::new(move || connect().connect())));
    Connection { transport, timing: Timing::default(), trace: Trace::default() }
}

async fn listing(mut line: Connection, bauds: &[u32]) -> Result<String, Failure> {
    let found = scan(&mut line, bauds, &Station::all().collect::<Vec<_>>(), PROBE_TIMEOUT).await?;
    Ok(listing::configuration(&line, &found))
}

async fn listing_of(line: Line) -> String {
    listing(connection(move || line.clone()), &[9600]).await.unwrap()
}

#[tokio::test(start_paused = true)]
async fn it_finds_what_a_controller_has_and_prints_a_configuration_that_loads() {
    let text = listing_of(line_with(7, |controller| {
        (controller.model, controller.link_block, controller.firmware) = (Model::Al14Dc, 50, 220);
        controller.memory.set("CW3".parse().unwrap(), Value::TimeSwitch(0x8903_9447));
        controller.memory.set("CW5".parse().unwrap(), Value::Word(-20));
        controller.unassigned.insert("CB9".parse().unwrap());
    }))
    .await;
    for words in [
        "Station 7: 8 inputs (8 analogue), 6 outputs, link block 50, time switches: 1.",
        "CW3 = { address = \"CW3\", type = \"time_switch\" } # {\"repeat\":\"monthly\",\"day\":25",
        "CW5 = \"CW5\"   # -20\n",
        "\nclock = \"clock\"",
        "# display = \"display\" does not work: the controller does not know this command",
    ] {
        assert!(text.contains(words), "{words}\n{text}");
    }
    let port = Config::built_in(&text)
        .unwrap()
        .ports
        .remove(0)
        .spec
        .with_addresses(crate::config::AnyAddress::downcast::<Target>);
    assert_eq!(
        (port.devices[0].station, port.devices[0].tags.len()),
        (7, 284 - 7 - 3 - 100 - 1 + 2)
    );
    assert!(
        port.forecast().stretch == 1.0 && port.devices[0].tags.iter().all(|tag| !tag.2.writable)
    );
}

#[tokio::test(start_paused = true)]
async fn one_controller_takes_under_45_s_whatever_it_refuses() {
    let linked = || {
        Address::all()
            .filter(|at| matches!(at.area(), Area::CommunicationBit | Area::CommunicationWord))
    };
    let cases: [&dyn Fn(&mut alpha2_sim::Controller); 4] = [
        &|_| {},
        &|controller| (controller.link_block, controller.model) = (0, Model::Al14Ac),
        &|controller| controller.unassigned.extend(linked().step_by(2)),
        &|controller| {
            controller.link_block = 100;
            controller.unassigned.extend(Area::CommunicationBit.addresses());
            for cw in Area::CommunicationWord.addresses() {
                controller.memory.set(cw, Value::TimeSwitch(0x800A_A501));
            }
        },
    ];
    for prepare in cases {
        let began = Instant::now();
        listing_of(line_with(0, prepare)).await;
        println!("{:?} of virtual time", began.elapsed());
        assert!(began.elapsed() < Duration::from_secs(45));
    }
}

#[tokio::test(start_paused = true)]
async fn a_controller_too_slow_for_the_probe_is_found() {
    for station in [0, 15] {
        let slow = line_with(station, |controller| controller.scan = Duration::from_millis(700));
        assert!(listing_of(slow).await.contains(&format!("station = {station}\n")));
    }
}

#[tokio::test(start_paused = true)]
async fn every_baud_rate_is_tried_until_one_is_answered() {
    let opened = AtomicU32::new(0);
    let third_time =
        move || line_with(0, |c| c.powered = opened.fetch_add(1, Ordering::Relaxed) == 2);
    assert!(listing(connection(third_time), &BAUDS).await.unwrap().contains("baud = 4800\n"));
}

#[tokio::test(start_paused = true)]
async fn when_nothing_answers_it_gives_the_manuals_checks() {
    let dead = connection(|| line_with(0, |controller| controller.powered = false));
    let Err(Failure::Runtime(advice)) = listing(dead, &[9600]).await else {
        panic!("it found one")
    };
    for words in
        ["no controller answers", "cross cable", "Other Com", "power", "--all-bauds", "station"]
    {
        assert!(advice.contains(words), "{words}");
    }
}

#[test]
fn a_port_is_listed_once_under_its_most_stable_name() {
    let root = tempfile::tempdir().unwrap();
    let at = |name: &str| root.path().canonicalize().unwrap().join(name);
    ["by-id", "by-path"].iter().for_each(|folder| std::fs::create_dir(at(folder)).unwrap());
    let devices = ["ttyS0", "ttyUSB0", "ttyUSB1"].map(at);
    devices.iter().for_each(|device| std::fs::write(device, "").unwrap());
    for (link, device) in
        [("by-id/ftdi", "ttyUSB0"), ("by-path/1", "ttyUSB0"), ("by-path/2", "ttyUSB1")]
    {
        std::os::unix::fs::symlink(at(device), at(link)).unwrap();
    }
    let found = ports::describe(devices.into(), &[&at("by-id"), &at("by-path"), &at("none")]);
    let lines = found.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n");
    let lines = lines.replace(&at("").display().to_string(), "");
    assert_eq!(lines, "by-id/ftdi  (now ttyUSB0)\nby-path/2  (now ttyUSB1)\nttyS0");
}

#[test]
fn a_numbered_adapter_gets_the_advice_to_use_a_stable_name() {
    use super::ports::{advice, advise};

    assert!(advice("/dev/ttyUSB0").is_some() && advice("/dev/ttyACM12").is_some());
    assert_eq!(
        ["/dev/ttyS0", "/dev/serial/by-id/usb-A", "tcp://a:1"].map(advice),
        [None, None, None]
    );
    let folder = tempfile::tempdir().unwrap();
    let [device, by_id, by_path] = ["ttyUSB0", "by-id", "by-path"]
        .map(|name| folder.path().canonicalize().unwrap().join(name));
    std::fs::write(&device, "").unwrap();
    std::fs::create_dir(&by_id).unwrap();
    std::os::unix::fs::symlink(&device, by_id.join("usb-FTDI_A1")).unwrap();
    let words = advise(&device, [&by_id, &by_path]);
    assert!(words.contains("by-id/usb-FTDI_A1, or") && words.contains("to its name in"), "{words}");
}
