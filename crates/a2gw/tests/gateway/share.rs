//! Frames are written out as the α2's Communication Manual lays them out.

use alpha2::{Hex, Value};
use alpha2_sim::Fault;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::clients::hex;
use crate::process::{eventually, with_timeout};
use crate::site::{QUICK_TIMEOUT, Site, address};

const TAGS: &str = r#"
morning = { address = "CW1", type = "time_switch", writable = true }
timer = { address = "CW13", writable = true, write_limit = "none" }
clock = { address = "clock", writable = true, poll = "1h" }
screen = "display"
[share.cellar]
listen = "127.0.0.1:0"
"#;
const LINE_CHECK: &str = "02 03 40 00 05";
const COMPLETE: &str = "02 03 40 00 21";
const ACK: &str = "02 03 40 00 06";

/// A long frame of station 0, from its command and data.
fn long(text: &str) -> String {
    let body = hex(&format!("41 00 {text}"));
    let [low, high] = body.iter().map(|&byte| u16::from(byte)).sum::<u16>().to_le_bytes();
    format!("02 {:02X} {} 03 {low:02X} {high:02X}", body.len(), Hex(&body))
}

fn done(result: &str) -> String {
    format!("{COMPLETE} {result}")
}

fn nak(code: u8) -> String {
    done(&format!("02 04 40 00 15 {code:02X}"))
}

async fn site(variables: &[(&str, &str)]) -> Site {
    Site::start_with(TAGS, variables, |boiler| {
        boiler.memory.set(address("CW1"), Value::TimeSwitch(0x80FB_E301));
        (boiler.memory.clock.time, boiler.memory.clock.valid) =
            ("2004-05-30T10:11:00".parse().unwrap(), true);
        boiler.memory.clock.adjust = -3;
        boiler.memory.display = "Flow 61°C".into();
    })
    .await
}

struct App(TcpStream);

impl App {
    async fn connect(site: &Site) -> Self {
        let address = site.gateway.wait_for("The share of cellar listens on ").await;
        Self(TcpStream::connect(address.replace("0.0.0.0", "127.0.0.1")).await.unwrap())
    }

    async fn send(&mut self, bytes: &str) {
        self.0.write_all(&hex(bytes)).await.unwrap();
    }

    async fn receive(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        with_timeout(self.0.read_exact(&mut bytes)).await.unwrap();
        bytes
    }

    async fn expect(&mut self, request: &str, reply: &str) {
        self.send(request).await;
        let expected = hex(reply);
        assert_eq!(
            Hex(&self.receive(expected.len()).await).to_string(),
            Hex(&expected).to_string(),
            "{request}"
        );
    }

    /// Ends the connection, and returns all that was still to come.
    async fn rest(mut self) -> Vec<u8> {
        let _ = self.0.shutdown().await;
        self.until_closed().await
    }

    async fn until_closed(mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let _ = with_timeout(self.0.read_to_end(&mut bytes)).await;
        bytes
    }
}

#[tokio::test]
async fn reads_are_answered_as_a_controller_answers_them() {
    let site = site(&[]).await;
    let mut app = App::connect(&site).await;
    app.expect(LINE_CHECK, ACK).await;
    let read = long("00 04 690500 420100 690100 610100");
    app.expect(&read, &done(&long("00 04 2602 01 80FBE301 DF00"))).await;
    let screen = format!("30 466C6F77 20 3631 B0 43 {}", "20".repeat(39));
    app.expect(&long("30"), &done(&long(&screen))).await;
    app.send(&long("20")).await;
    // 30 May 2004, a Sunday, at ten o'clock in winter time, with an adjustment of -3.
    let clock = app.receive(23).await;
    assert_eq!(
        (&clock[9..15], &clock[17..20]),
        (&hex("20 D407 05 1E 0A")[..], &hex("00 00 FD")[..])
    );
}

#[tokio::test]
async fn writes_take_the_write_path_and_keep_their_frames_whole() {
    let site = site(&[]).await;
    let mut app = App::connect(&site).await;
    for (request, writes) in [
        // The set point is 550 already. Alone, it is spared; in a command, it is not.
        ("01 01 690500 2602", &[][..]),
        ("01 02 690500 2602 480100 01", &["CW5=550", "CB1=true"]),
        ("01 01 690D00 0000", &["CW13=0"]),
        ("01 01 690100 80FFFB3C", &["CW1=80FFFB3C"]),
        ("10 00", &[]),
        ("21 EA07 0C 19 08 1E 00 00", &[]),
    ] {
        let before = site.writes().len();
        app.expect(&long(request), &done(ACK)).await;
        assert_eq!(site.writes()[before..], *writes, "{request}");
    }
    let (is_running, clock) = site.boiler(|boiler| (boiler.running, boiler.memory.clock));
    assert_eq!((is_running, clock.time.year(), clock.adjust), (false, 2026, -3));
    app.expect(&long("00 01 480100"), &done(&long("00 01 01"))).await;
    let events = site.http.get("/api/v1/events").await.json();
    assert_eq!(events["events"][1]["service"], "share");
}

#[tokio::test]
async fn what_is_not_allowed_gets_a_nak_and_is_named_in_the_log() {
    let site = site(&[]).await;
    let mut app = App::connect(&site).await;
    for (request, code) in [
        ("00 03 690500 690900 480A00", 3),
        ("00 03 690500 690900 480A00", 3),
        ("01 02 480100 01 690800 0100", 3),
        ("01 02 480100 01 690700 0100", 3),
        ("01 01 690500 E803", 3),
        ("01 01 480100 02", 3),
        ("01 01 690100 0100", 2),
        ("01 01 690500 80FFFB3C", 2),
        ("00 02 690500", 2),
        ("77", 2),
        ("21 EA07 02 1E 08 1E 00 00", 5),
    ] {
        app.expect(&long(request), &nak(code)).await;
    }
    app.expect("02 08 41 00 01 01 48 01 00 01 03 8E 00", "02 04 40 00 15 01").await;
    assert_eq!(site.writes(), [""; 0]);
    site.gateway.wait_for("is not a date").await;
    for words in [
        "no tag for CW9, CB10",
        "NAK 03: there is no tag for CW8",
        "CB1, CW7: `starts` is not writable",
    ] {
        assert_eq!(site.gateway.lines_with(words).len(), 1, "{words}");
    }
}

#[tokio::test]
async fn a_value_that_is_not_fresh_an_unknown_outcome_and_another_station_get_silence() {
    let site = site(&[QUICK_TIMEOUT]).await;
    let mut app = App::connect(&site).await;
    site.fail_next_write(Fault::LateResult);
    app.send(&format!("02 03 40 07 05 {}", long("01 01 480100 01"))).await;
    assert_eq!(app.rest().await, hex(COMPLETE));

    site.boiler(|boiler| boiler.powered = false);
    site.until_quality("setpoint", "offline").await;
    let mut app = App::connect(&site).await;
    app.send(&[LINE_CHECK, &long("00 01 690500"), &long("01 01 480200 01")].join(" ")).await;
    assert_eq!((app.rest().await, site.writes()), (vec![], vec!["CB1=true".into()]));
}

#[tokio::test]
async fn a_write_goes_ahead_when_its_client_hangs_up_at_once() {
    let site = site(&[]).await;
    App::connect(&site).await.send(&long("01 01 480200 01")).await;
    eventually(async || (site.writes() == ["CB2=true"]).then_some(())).await;
}

#[tokio::test]
async fn noise_and_a_broken_frame_are_skipped_but_a_web_page_is_turned_away() {
    let site = site(&[]).await;
    let mut app = App::connect(&site).await;
    app.expect(&format!("FF 00 02 02 BB {ACK} {LINE_CHECK}"), ACK).await;
    // The start of a long frame swallows what follows it, until a pause.
    app.send("02 F0 41 00 01").await;
    eventually(async || {
        app.send(LINE_CHECK).await;
        let wait = std::time::Duration::from_millis(1500);
        tokio::time::timeout(wait, app.0.readable()).await.ok()?.ok()?;
        app.0.try_read(&mut [0; 5]).ok()
    })
    .await;

    let mut page = App::connect(&site).await;
    let head = Hex(b"POST / HTTP/1.1\r\nHost: localhost\r\n\r\n").to_string();
    page.send(&format!("{head} {}", long("01 01 480200 01"))).await;
    assert_eq!((page.until_closed().await, site.writes()), (vec![], vec![]));
}

#[tokio::test]
async fn writes_need_an_allow_list_beyond_loopback_and_a_reload_applies_it_at_once() {
    let site = site(&[("A2GW__SHARE__CELLAR__LISTEN", "0.0.0.0:0")]).await;
    let (mut app, write) = (App::connect(&site).await, long("01 01 480200 01"));
    app.expect(&write, &nak(3)).await;
    site.reload(|text| text + "allow = ['127.0.0.1']\n").await;
    app.expect(&write, &done(ACK)).await;
    site.reload(|text| text + "read_only = true\n").await;
    app.expect(&write, &nak(3)).await;
    site.reload(|text| text.replace("['127.0.0.1']", "['192.0.2.1']")).await;
    assert_eq!(app.until_closed().await, b"");
    assert_eq!(App::connect(&site).await.until_closed().await, b"");
    assert_eq!(site.writes(), ["CB2=true"]);
}

#[tokio::test]
async fn connections_are_limited_in_number_and_in_idle_time() {
    let site = site(&[("A2GW__SHARE__CELLAR__MAX_CONNECTIONS", "2")]).await;
    let mut apps = Vec::new();
    for _ in 0..3 {
        apps.push(App::connect(&site).await);
        apps.last_mut().unwrap().expect(LINE_CHECK, ACK).await;
    }
    assert_eq!(apps.remove(0).until_closed().await, b"");
    apps[0].expect(LINE_CHECK, ACK).await;
    site.reload(|text| text + "idle_timeout = '100ms'\n").await;
    assert_eq!(apps.remove(0).until_closed().await, b"");
}

#[tokio::test]
async fn a_reload_adds_a_share_and_gives_it_new_tags() {
    let site = Site::start(&[]).await;
    site.reload(|text| text + "[share.cellar]\nlisten = '127.0.0.1:0'\n").await;
    let (mut app, read) = (App::connect(&site).await, long("00 01 690900"));
    app.expect(&read, &nak(3)).await;
    site.reload(|text| text.replace("[share", "extra = 'CW9'\n[share")).await;
    site.until_quality("extra", "good").await;
    app.expect(&read, &done(&long("00 01 0000"))).await;
}

#[tokio::test]
async fn while_a_reload_waits_for_an_action_the_app_is_served_and_no_long_action_begins() {
    let tags = "slow = { action = [{ CB9 = true }, '59s', { CB9 = false }] }
                other = { action = [{ CB7 = true }, '1s', { CB7 = false }] }
                stop = { action = [{ CB8 = true }] }
                [share.cellar]\nlisten = '127.0.0.1:0'";
    let site = Site::start_with(tags, &[], |_| {}).await;
    let mut app = App::connect(&site).await;
    let path = "/api/v1/devices/boiler/tags/slow";
    let _request = site.http.begin("PUT", path, r#"{"value": true}"#).await;
    eventually(async || (!site.writes().is_empty()).then_some(())).await;
    site.begin_reload(|text| text.replace(tags, ""));
    site.gateway.wait_for("the reload waits for an action").await;
    assert_eq!(site.http.put("other", true).await.outcome().1, "throttled");
    assert_eq!(site.http.put("stop", true).await.outcome().1, "accepted");
    app.expect(&long("01 01 48 01 00 01"), &done(ACK)).await;
    assert_eq!(site.writes(), ["CB9=true", "CB8=true", "CB1=true"]);
}
