//! Frames are written out as the Modbus specification (V1.1b3, chapter 6) lays them out.

use alpha2::Value;
use alpha2_sim::Fault;
use tokio::io::AsyncWriteExt;

use crate::clients::{Modbus, hex};
use crate::site::{QUICK_TIMEOUT, Site, address};

#[tokio::test]
async fn all_four_tables_can_be_read() {
    let site = Site::start(&[]).await;
    let exchanges = [
        ("01 00C8 0002", "01 01 01"),
        ("02 00C0 0010", "02 02 00 01"),
        ("03 0003 0004", "03 08 0000 0226 0000 FFEC"),
        ("04 0064 0001", "04 02 00DF"),
        ("03 0064 0001", "03 02 00DF"),
        ("01 0384 0001", "01 01 01"),
        ("03 0384 0001", "03 02 0001"),
        ("03 03EB 0002", "03 04 0000 0001"),
        ("04 0898 0003", "04 06 0001 0001 0000"),
        ("03 0020 0010", "83 02"),
        ("01 FFFF 0002", "81 02"),
    ];
    site.modbus().await.expect(&exchanges).await;
}

#[tokio::test]
async fn every_area_is_at_its_fixed_address() {
    let bits = [("CB100", 99), ("I15", 114), ("EI4", 123), ("O9", 208), ("EO4", 223), ("K8", 307)];
    let bits = [&bits[..], &[("E4", 403), ("A4", 423), ("N4", 503), ("M24", 623)]].concat();
    let words = [("CW100", 99), ("AI7", 106)];
    let tags: String = bits.iter().chain(&words).map(|(a, _)| format!("{a} = \"{a}\"\n")).collect();
    let site = Site::start_with(&tags, &[], |boiler| {
        bits.iter().for_each(|(bit, _)| boiler.memory.set(address(bit), Value::Bit(true)));
        words.iter().for_each(|(word, _)| boiler.memory.set(address(word), Value::Word(7)));
    })
    .await;
    let mut modbus = site.modbus().await;
    for (_, at) in bits {
        modbus.expect(&[(&format!("01 {at:04X} 0001"), "01 01 01")]).await;
    }
    for (_, at) in words {
        modbus.expect(&[(&format!("03 {at:04X} 0001"), "03 02 0007")]).await;
    }
}

#[tokio::test]
async fn all_four_writes_reach_the_controller() {
    let site = Site::start(&[]).await;
    let exchanges = [
        ("05 0000 FF00", "05 0000 FF00"),
        ("06 0005 8000", "06 0005 8000"),
        ("0F 0000 0002 01 02", "0F 0000 0002"),
        ("10 0004 0002 04 0258 FFFF", "10 0004 0002"),
        ("03 0004 0002", "03 04 0258 FFFF"),
    ];
    site.modbus().await.expect(&exchanges).await;
    let writes = ["CB1=true", "CW6=-32768", "CB1=false", "CB2=true", "CW5=600", "CW6=-1"];
    assert_eq!(site.writes(), writes);
    assert_eq!(site.http.tag("setpoint").await["value"], 60.0);
}

#[tokio::test]
async fn run_and_stop_act_on_1_only() {
    let site = Site::start(&[]).await;
    let mut modbus = site.modbus().await;
    for (request, response, running) in [
        ("0F 02BC 0002 01 00", "0F 02BC 0002", true),
        ("05 02BD FF00", "05 02BD FF00", false),
        ("01 02BC 0002", "01 01 00", false),
        ("05 02BD 0000", "05 02BD 0000", false),
        ("0F 02BC 0002 01 03", "8F 03", false),
        ("05 02BC FF00", "05 02BC FF00", true),
    ] {
        modbus.expect(&[(request, response)]).await;
        assert_eq!(site.boiler(|boiler| boiler.running), running, "{request}");
    }
}

#[tokio::test]
async fn a_bad_request_gets_its_exception_and_sends_nothing() {
    let site = Site::start(&[]).await;
    let too_many_coils = format!("0F 0000 07B1 F7 {}", "00".repeat(247));
    let too_many_registers = format!("10 0000 007C F8 {}", "00".repeat(248));
    let exchanges = [
        ("07", "87 01"),
        ("41 03 02", "C1 01"),
        ("83 02", "83 01"),
        ("01 0000 0000", "81 03"),
        ("02 0000 07D1", "82 03"),
        ("01 0000 8000", "81 03"),
        ("03 0000 007E", "83 03"),
        ("04 0000", "84 03"),
        ("03 0004 0001 00", "83 03"),
        ("05 0000 0001", "85 03"),
        ("0F 0000 0010 01 FF", "8F 03"),
        (&too_many_coils, "8F 03"),
        (&too_many_registers, "90 03"),
        ("10 0004 0002 02 0258", "90 03"),
        ("10 0004 0000 00", "90 03"),
        ("17 0004 007E 0004 0001 02 0258", "97 03"),
        ("17 0004 0001 0004 0001 01 02", "97 03"),
        ("17 0020 0001 0004 0001 02 0258", "97 02"),
        ("2B 0D 01 00", "AB 01"),
        ("2B 0E 05 00", "AB 03"),
        ("2B 0E 04 03", "AB 02"),
        ("06 0004 0321", "86 03"),
        ("10 0004 0002 04 0321 0001", "90 03"),
        ("06 0006 0001", "86 02"),
        ("05 00C8 0000", "85 02"),
        ("06 0384 0001", "86 02"),
        ("10 0003 0002 04 0000 0258", "90 02"),
        ("10 0005 0002 04 0001 0001", "90 02"),
    ];
    site.modbus().await.expect(&exchanges).await;
    assert_eq!(site.writes(), [""; 0]);
}

#[tokio::test]
async fn units_0_and_255_mean_the_only_device() {
    let site = Site::start(&[]).await;
    let mut modbus = site.modbus().await;
    for (unit, response) in [(0, "03 02 02 26"), (255, "03 02 02 26"), (2, "83 0A")] {
        assert_eq!(modbus.ask_unit(unit, "03 0004 0001").await, response);
    }
    let two =
        Site::start_with("[devices.other]\nport = \"cellar\"\nstation = 1", &[], |_| {}).await;
    assert_eq!(two.modbus().await.ask_unit(0, "03 0004 0001").await, "83 0A");
}

#[tokio::test]
async fn a_dead_controller_answers_0b_but_its_status_can_be_read() {
    let site = Site::start(&[QUICK_TIMEOUT]).await;
    site.boiler(|boiler| boiler.powered = false);
    site.until_quality("setpoint", "offline").await;
    let mut modbus = site.modbus().await;
    let exchanges = [
        ("03 0004 0001", "83 0B"),
        ("01 00C8 0001", "81 0B"),
        ("06 0005 0001", "86 0B"),
        ("01 0384 0001", "01 01 00"),
        ("03 03EC 0001", "03 02 0004"),
    ];
    modbus.expect(&exchanges).await;
    assert_ne!(modbus.ask_unit(1, "03 0385 0001").await, "03 02 00 00");
}

#[tokio::test]
async fn refusals_and_lost_writes_have_their_exceptions() {
    let site = Site::start_with("missing = \"CW60\"", &[], |boiler| boiler.link_block = 50).await;
    let mut modbus = site.modbus().await;
    modbus.expect(&[("03 0000 0064", "83 04"), ("03 0423 0001", "03 02 0005")]).await;
    site.fail_next_write(Fault::NakSecond);
    site.fail_next_write(Fault::Lost);
    modbus.expect(&[("06 0005 0001", "86 04"), ("06 0005 0002", "86 0B")]).await;
}

#[tokio::test]
async fn gaps_and_on_bad_change_what_a_block_needs() {
    let options =
        [("A2GW__MODBUS__GAPS", "error"), ("A2GW__MODBUS__ON_BAD", "last"), QUICK_TIMEOUT];
    let site = Site::start(&options).await;
    site.boiler(|boiler| boiler.powered = false);
    site.until_quality("setpoint", "offline").await;
    let exchanges = [("03 0003 0002", "83 02"), ("03 0004 0002", "03 04 0226 0000")];
    site.modbus().await.expect(&exchanges).await;
}

#[tokio::test]
async fn pipelined_and_split_requests_are_answered_in_order() {
    let site = Site::start(&[]).await;
    let mut modbus = site.modbus().await;
    let requests = ["06 0005 0009", "05 0000 1234", "03 0005 0001"];
    let bytes: Vec<_> =
        (1..).zip(requests).flat_map(|(id, pdu)| Modbus::frame(id, 1, pdu)).collect();
    modbus.0.set_nodelay(true).unwrap();
    for size in [bytes.len(), 1, 5] {
        for piece in bytes.chunks(size) {
            modbus.0.write_all(piece).await.unwrap();
            tokio::task::yield_now().await;
        }
        for (id, pdu) in (1..).zip(["06 00 05 00 09", "85 03", "03 02 00 09"]) {
            assert_eq!(modbus.response().await, Some((id, pdu.into())));
        }
    }
}

#[tokio::test]
async fn what_is_not_modbus_is_hung_up_on() {
    let site = Site::start(&[]).await;
    for bytes in ["0001 0001 0006 01 03 0004 0001", "0001 0000 FFFF 01", "0001 0000 0000"] {
        let mut modbus = site.modbus().await;
        modbus.0.write_all(&hex(bytes)).await.unwrap();
        assert_eq!(modbus.response().await, None);
    }
}

#[tokio::test]
async fn a_newcomer_takes_the_place_of_the_longest_idle_client() {
    let site = Site::start(&[("A2GW__MODBUS__MAX_CONNECTIONS", "2")]).await;
    let read = [("03 0004 0001", "03 02 0226")];
    let (mut busy, mut idle) = (site.modbus().await, site.modbus().await);
    idle.expect(&read).await;
    busy.expect(&read).await;
    site.modbus().await.expect(&read).await;
    assert_eq!(idle.response().await, None);
    busy.expect(&read).await;
}

#[tokio::test]
async fn a_silent_client_is_dropped() {
    let site = Site::start(&[("A2GW__MODBUS__IDLE_TIMEOUT", "200ms")]).await;
    assert_eq!(site.modbus().await.response().await, None);
}

#[tokio::test]
async fn read_only_and_allow_keep_clients_out() {
    let site = Site::start(&[("A2GW__MODBUS__READ_ONLY", "true")]).await;
    site.modbus().await.expect(&[("06 0005 0001", "86 02"), ("05 02BC 0000", "85 02")]).await;
    let site = Site::start(&[("A2GW__MODBUS__ALLOW", "127.0.0.2, 127.1.0.0/16")]).await;
    assert_eq!(site.modbus().await.response().await, None);
    let site = Site::start(&[("A2GW__MODBUS__ALLOW", "127.0.0.0/8")]).await;
    site.modbus().await.expect(&[("06 0005 0001", "06 0005 0001")]).await;
}

#[tokio::test]
async fn a_client_that_hangs_up_withdraws_its_unsent_write() {
    let site = Site::start(&[]).await;
    let hang_up = async {
        site.write_in_flight().await;
        let (mut modbus, write) = (site.modbus().await, Modbus::frame(1, 1, "06 0005 0002"));
        // An HMI's retry, left unread behind the first write, does not hide the hang-up.
        for _ in 0..2 {
            modbus.0.write_all(&write).await.unwrap();
            site.http.tag("count").await;
        }
        modbus.0.shutdown().await.unwrap();
        assert_eq!(modbus.response().await, Some((1, "86 06".into())));
    };
    tokio::join!(biased; hang_up, site.http.put("count", 1));
    assert_eq!(site.http.put("count", 3).await.status, 200);
    assert_eq!(site.writes(), ["CW6=1", "CW6=3"]);
}
