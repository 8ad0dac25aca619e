use std::time::Duration;

use a2gw_core::{Caller, Input, LoggedEvent, Outcome, PortSpec, Scalar};
use a2gw_drivers::sms::{Settings, Sms, Target};
use jiff::SignedDuration;
use links_sim::{Modem, Network, Simulator};
use serde_json::json;
use tempfile::TempDir;

use crate::rig::{Rig, port, transport, wait};

const TAGS: [(&str, &str); 7] = [
    ("screen", "display"),
    ("flow", "display[1,6]:decimal5.1@Flow"),
    ("signal", "signal"),
    ("heater", "smr:Heater ON|Heater OFF"),
    ("water", "smr:water="),
    ("other", "smr:Ölpumpe"),
    ("call", "ring"),
];

struct Site {
    modem: Simulator<Modem>,
    settings: Settings,
    _folder: TempDir,
}

impl Site {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let remotes = vec![(Network::PHONE.parse().unwrap(), Some(Network::PASSWORD.into()))];
        let settings =
            Settings { pin: None, daily_limit: 20, folder: folder.path().into(), remotes };
        Self { modem: Simulator::new(Modem::default()), settings, _folder: folder }
    }

    async fn start(&self) -> Rig {
        let (spec, sms) = self.port();
        Rig::start(|gateway| gateway.add_listening_port(&spec, sms)).await
    }

    fn port(&self) -> (PortSpec<Target>, Sms) {
        let mut spec = port(Sms::line_model(&transport(&self.modem)), &TAGS, |address| {
            let target: Target = address.parse().unwrap();
            let mut options = target.usual_options();
            options.stale_after = Some(Duration::from_secs(600));
            (target, options)
        });
        spec.timing.write_timeout = Duration::from_secs(60);
        let sms = Sms::new(&spec, transport(&self.modem), self.settings.clone(), None);
        (spec, sms)
    }

    async fn deliver(&self, rig: &Rig, from: &str, text: &str, seconds_ago: i64) {
        let time = rig.gateway.now() - SignedDuration::from_secs(seconds_ago);
        self.modem.peer(|modem| modem.network.deliver(from, text, time));
        wait(1.0).await;
    }

    /// The outcome of a write that gets this answer.
    async fn answer(&self, rig: &Rig, text: &str) -> Outcome {
        self.modem.peer(|modem| modem.network.acknowledges = false);
        let write = rig.begin_write("water", 0);
        wait(2.0).await;
        self.deliver(rig, Network::PHONE, text, 0).await;
        write.result().await.outcome
    }

    fn sent(&self) -> Vec<String> {
        self.modem.peer(|modem| modem.network.sent.iter().map(|sent| sent.text.clone()).collect())
    }

    fn stored(&self) -> usize {
        self.modem.peer(|modem| modem.network.memory.len())
    }
}

/// The text and the detail of each message in the event log.
fn messages(rig: &Rig) -> Vec<String> {
    let describe = |event| match event {
        LoggedEvent::Message(message) => {
            Some(format!("{}: {}", message.text, message.detail.unwrap_or_default()))
        }
        _ => None,
    };
    rig.gateway.events(0).into_iter().filter_map(describe).collect()
}

#[tokio::test(start_paused = true)]
async fn only_the_devices_own_latest_display_changes_its_tags() {
    let site = Site::new();
    let rig = site.start().await;
    assert_eq!(
        [rig.value_or_quality("flow"), rig.value_or_quality("signal")],
        [json!("waiting"), json!(70)]
    );
    assert_eq!(
        rig.gateway.ports()[0].report().note.unwrap(),
        "the signal, at 70% (-69 dBm), is good"
    );

    let mut changes = rig.gateway.subscribe();
    changes.take_ready();
    site.deliver(&rig, Network::PHONE, "Flow  10.0°C", 700).await;
    assert_eq!(rig.value_or_quality("flow"), "stale");
    assert!(
        changes
            .take_ready()
            .iter()
            .flat_map(|event| event.samples())
            .all(|s| s.scalar() != Some(Scalar::Float(10.0)))
    );
    site.deliver(&rig, Network::PHONE, "Flow  61.5°CПуск", 100).await;
    assert_eq!(
        rig.value_or_quality("screen"),
        "Flow  61.5°C\nПуск        \n            \n            "
    );
    for (from, text, age) in [
        ("+491710000002", "Flow  20.0°C", 0),
        ("+4917100000011", "Flow  21.0°C", 0),
        (Network::PHONE, "Flow  22.0°C", 200),
        (Network::PHONE, "Tank  23.0 l", 0),
    ] {
        site.deliver(&rig, from, text, age).await;
        assert_eq!(rig.value_or_quality("flow"), 61.5, "{text}");
    }
    assert_eq!((site.stored(), messages(&rig).len()), (0, 4));
    wait(500.0).await;
    assert_eq!(rig.value_or_quality("flow"), "stale");
    assert!(rig.value_or_quality("screen").as_str().unwrap().starts_with("Tank"));
    site.deliver(&rig, Network::PHONE, "Flow  --.-°C", 0).await;
    assert_eq!(rig.value_or_quality("flow"), "refused");
}

#[tokio::test(start_paused = true)]
async fn an_older_display_changes_nothing_after_a_reload() {
    let site = Site::new();
    let rig = site.start().await;
    site.deliver(&rig, Network::PHONE, "Flow  61.5°C", 0).await;
    let (spec, sms) = site.port();
    let rig = rig.reload(|gateway| gateway.add_listening_port(&spec, sms)).await;
    site.deliver(&rig, Network::PHONE, "Flow  11.1°C", 100).await;
    assert_eq!(rig.value_or_quality("flow"), 61.5);
}

#[tokio::test(start_paused = true)]
async fn a_message_is_taken_in_once_and_before_it_is_deleted() {
    let site = Site::new();
    site.modem.peer(|modem| {
        modem.network.deliver(Network::PHONE, "Flow  61.5°C", jiff::Timestamp::now());
        modem.network.memory.insert(9, "00FF".into());
        modem.errors = vec![("AT+CMGD=1", "+CMS ERROR: 320")];
    });
    let rig = site.start().await;
    site.deliver(&rig, Network::PHONE, "Flow  62.5°C", 0).await;
    wait(30.0).await;
    assert_eq!((site.stored(), rig.value_or_quality("flow")), (1, json!(62.5)));
    site.modem.peer(|modem| modem.errors.clear());
    wait(11.0).await;
    assert_eq!(
        (site.stored(), messages(&rig).concat()),
        (0, "Flow  61.5°C: Flow  62.5°C: ".into())
    );
}

#[tokio::test(start_paused = true)]
async fn a_write_is_one_message_and_its_answer_is_the_outcome() {
    let mut site = Site::new();
    let rig = site.start().await;
    let writes = [
        rig.begin_write("heater", true),
        rig.begin_write("other", true),
        rig.begin_write("water", -23),
        rig.begin_write("other", false),
    ];
    let mut outcomes = Vec::new();
    for write in writes {
        outcomes.push(write.result().await.outcome);
    }
    assert_eq!(
        outcomes,
        [Outcome::Accepted, Outcome::Rejected, Outcome::Accepted, Outcome::Accepted]
    );
    // In the GSM alphabet, Ö has the place of ASCII's backslash.
    assert_eq!(site.sent(), ["1443.Heater ON", "1443.\\lpumpe", "1443.water=-23"]);
    assert!(site.modem.peer(|modem| {
        modem.network.sent.iter().all(|sent| sent.validity == 0 && sent.to == Network::PHONE)
    }));
    assert_eq!((rig.value_or_quality("screen"), messages(&rig).len()), ("waiting".into(), 0));
    rig.stop().await;

    site.settings.remotes[0].1 = None;
    let result = site.start().await.begin_write("heater", false).result().await;
    assert!(result.outcome == Outcome::Rejected && result.detail.unwrap().contains("No access"));
}

#[tokio::test(start_paused = true)]
async fn a_late_answer_is_an_event_and_never_the_next_writes_outcome() {
    let site = Site::new();
    let rig = site.start().await;
    site.modem.peer(|modem| modem.network.acknowledges = false);
    assert_eq!(rig.write("water", 1).await, Outcome::Unknown);
    site.deliver(&rig, Network::PHONE, "OK", 0).await;
    assert_eq!(messages(&rig), ["OK: a late answer to \"water=1\", whose outcome was unknown"]);

    // Either answer may be the next write's, so they count only if they agree.
    for (second, outcome) in [("OK", Outcome::Accepted), ("Error", Outcome::Unknown)] {
        assert_eq!(rig.write("water", 2).await, Outcome::Unknown);
        let next = rig.begin_write("water", 3);
        wait(2.0).await;
        site.deliver(&rig, Network::PHONE, "OK", 0).await;
        site.deliver(&rig, "+491710000002", "No access", 0).await;
        site.deliver(&rig, Network::PHONE, "No access", 3600).await;
        site.deliver(&rig, Network::PHONE, second, 0).await;
        assert_eq!(next.result().await.outcome, outcome);
    }

    // An answer that never comes makes later answers ambiguous for ten minutes.
    assert_eq!(rig.write("water", 4).await, Outcome::Unknown);
    assert_eq!(site.answer(&rig, "OK").await, Outcome::Unknown);
    wait(545.0).await;
    assert_eq!(site.answer(&rig, "OK").await, Outcome::Accepted);
    assert_eq!(site.sent().len(), 8);
}

#[tokio::test(start_paused = true)]
async fn an_answer_stays_owed_across_a_restart() {
    let site = Site::new();
    let rig = site.start().await;
    site.modem.peer(|modem| modem.network.acknowledges = false);
    let [sent, queued] = [1, 2].map(|value| rig.begin_write("water", value));
    wait(2.0).await;
    rig.stop().await;
    assert_eq!(
        [sent.result().await.outcome, queued.result().await.outcome],
        [Outcome::Unknown, Outcome::Offline]
    );
    let rig = site.start().await;
    assert_eq!(site.answer(&rig, "OK").await, Outcome::Unknown);
    site.deliver(&rig, Network::PHONE, "OK", 0).await;
    rig.stop().await;
    assert_eq!(site.answer(&site.start().await, "Error").await, Outcome::Rejected);
}

#[tokio::test(start_paused = true)]
async fn a_write_with_no_time_left_for_its_answer_is_not_sent() {
    let site = Site::new();
    let rig = site.start().await;
    site.modem.peer(|modem| modem.network.acknowledges = false);
    let first = rig.begin_write("water", 1);
    wait(5.0).await;
    assert_eq!(rig.write("water", 2).await, Outcome::Throttled);
    assert_eq!((first.result().await.outcome, site.sent().len()), (Outcome::Unknown, 1));
}

#[tokio::test(start_paused = true)]
async fn a_call_that_is_not_seen_to_ring_is_unknown() {
    let site = Site::new();
    let rig = site.start().await;
    for (planned, outcome) in [
        (("AT+CLCC", "+CLCC: 1,0,0,0,0\r\nOK"), Outcome::Unknown),
        (("AT+CLCC", "+CLCC: 1,0,2,0,0\r\nOK"), Outcome::Unknown),
        (("ATD", ""), Outcome::Unknown),
        (("ATD", "BUSY"), Outcome::Unknown),
        (("AT+CLCC", "ERROR"), Outcome::Accepted),
    ] {
        site.modem.peer(|modem| modem.errors = vec![planned]);
        assert_eq!(rig.write("call", true).await, outcome, "{planned:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn messages_and_calls_are_capped_for_a_day_and_across_a_restart() {
    let mut site = Site::new();
    site.settings.daily_limit = 2;
    let rig = site.start().await;
    assert_eq!(
        [rig.write("call", true).await, rig.write("water", 1).await],
        [Outcome::Accepted; 2]
    );
    assert_eq!(
        site.modem.peer(|modem| (modem.network.calls.concat(), modem.is_calling)),
        (Network::PHONE.into(), false)
    );
    rig.stop().await;

    let rig = site.start().await;
    assert_eq!(
        [rig.write("call", true).await, rig.write("water", 2).await],
        [Outcome::Throttled; 2]
    );
    wait(24.0 * 3600.0 + 30.0).await;
    assert_eq!(site.answer(&rig, "OK").await, Outcome::Accepted);
    assert_eq!(site.sent(), ["1443.water=1", "1443.water=0"]);

    let call = rig.begin_write("call", true);
    wait(2.0).await;
    assert!(site.modem.peer(|modem| modem.is_calling));
    rig.stop().await;
    assert_eq!(
        (call.result().await.outcome, site.modem.peer(|modem| modem.is_calling)),
        (Outcome::Unknown, false)
    );
}

#[tokio::test(start_paused = true)]
async fn the_recorded_frames_hold_no_pin_password_number_or_message() {
    let mut site = Site::new();
    site.modem.peer(|modem| modem.pin = Some("4711".into()));
    site.settings.pin = Some("4711".into());
    let (spec, _) = site.port();
    let rig = Rig::start(|gateway| {
        let mut transport = transport(&site.modem);
        transport.record = Some(gateway.trace_record(&spec.name));
        let sms = Sms::new(&spec, transport, site.settings.clone(), None);
        let port = gateway.add_listening_port(&spec, sms);
        gateway.record_frames(&gateway.ports()[0]);
        port
    })
    .await;
    site.deliver(&rig, Network::PHONE, "Flow  61.5°C", 0).await;
    assert_eq!(rig.write("heater", true).await, Outcome::Accepted);
    assert_eq!(rig.write("call", true).await, Outcome::Accepted);
    site.modem.peer(|modem| modem.errors = vec![("AT+CMGS", "+CME ERROR: 10")]);
    assert_eq!(rig.write("heater", false).await, Outcome::Offline);

    let file = rig.gateway.recorded_trace(&rig.gateway.ports()[0]);
    for shown in
        ["+CPIN: SIM PIN", "+CSQ: 22", "= the call has rung", "= CME error 10: there is no"]
    {
        assert!(file.contains(shown), "{shown}: {file}");
    }
    // The PIN and the number, as text and in hex, and the number as every PDU has it.
    for hidden in ["4711", "34 37 31 31", "1710000", "31 37 31 30", "94710100", "39 34 37 31"] {
        assert!(!file.contains(hidden), "{hidden}: {file}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_pin_is_tried_once_only() {
    let mut site = Site::new();
    site.modem.peer(|modem| modem.pin = Some("4711".into()));
    for (pin, words, tries) in [
        (None, "give the port a `pin`", 0),
        (Some("1111"), "tried only once", 1),
        (Some("4711"), "line.pin-tried", 1),
    ] {
        site.settings.pin = pin.map(Into::into);
        let rig = site.start().await;
        wait(60.0).await;
        assert!(rig.offline_reason().contains(words), "{}", rig.offline_reason());
        assert_eq!(site.modem.peer(|modem| modem.wrong_pins), tries);
        rig.stop().await;
    }
    std::fs::remove_file(site.settings.folder.join("line.pin-tried")).unwrap();
    let rig = site.start().await;
    // A correct PIN is entered again after the modem loses power.
    site.modem.peer(|modem| {
        modem.restart();
        modem.pin = Some("4711".into());
    });
    wait(30.0).await;
    assert_eq!(rig.write("heater", true).await, Outcome::Accepted);
}

#[tokio::test(start_paused = true)]
async fn trouble_with_the_modem_is_told_in_words_and_no_write_is_repeated() {
    let site = Site::new();
    let rig = site.start().await;
    site.deliver(&rig, Network::PHONE, "Flow  61.5°C", 0).await;
    for (error, outcome, words) in [
        (("PDU", "+CMS ERROR: 330"), Outcome::Offline, "no service centre's number"),
        (("PDU", "+CMS ERROR: 332"), Outcome::Unknown, "has not answered in time"),
        (("AT+CMGS", "+CME ERROR: 10"), Outcome::Offline, "there is no SIM"),
    ] {
        site.modem.peer(|modem| modem.errors = vec![error]);
        let result = rig.begin_write("heater", true).result().await;
        assert!(
            result.outcome == outcome && result.detail.as_ref().unwrap().contains(words),
            "{result:?}"
        );
    }
    site.modem.peer(|modem| (modem.errors, modem.is_registered) = (Vec::new(), false));
    wait(60.0).await;
    assert!(rig.offline_reason().contains("not registered"));
    site.modem.line(|line| line.is_cut = true);
    wait(60.0).await;
    assert!(rig.offline_reason().contains("does not answer") && rig.gateway.stuck_port().is_none());
    assert_eq!(
        (rig.value_or_quality("flow"), rig.write("heater", true).await),
        ("offline".into(), Outcome::Offline)
    );
    site.modem.peer(|modem| modem.is_registered = true);
    site.modem.line(|line| line.is_cut = false);
    wait(60.0).await;
    assert_eq!((rig.value_or_quality("flow"), site.sent().len()), ("stale".into(), 0));
}

#[tokio::test(start_paused = true)]
async fn a_call_that_the_controllers_modem_answers_is_hung_up_and_accepted() {
    let site = Site::new();
    let rig = site.start().await;
    let call = rig.begin_write("call", true);
    wait(8.0).await;
    // By 3GPP TS 27.007, 7.18, the call goes from alerting (3) to active (0).
    site.modem.peer(|modem| modem.errors = vec![("AT+CLCC", "+CLCC: 1,0,0,0,0\r\nOK")]);
    wait(2.0).await;
    assert!(!site.modem.peer(|modem| modem.is_calling));
    assert_eq!(call.result().await.outcome, Outcome::Accepted);

    site.modem.peer(|modem| modem.errors = vec![("AT+CLCC", "BUSY\r\nOK")]);
    assert!(rig.begin_write("call", true).result().await.detail.unwrap().ends_with("with BUSY"));
}

#[tokio::test(start_paused = true)]
async fn an_error_in_place_of_an_empty_list_is_no_fault_but_a_failed_memory_is() {
    for error in ["+CMS ERROR: 320", "+CMS ERROR: 500"] {
        for count in [None, Some(("AT+CPMS?", "ERROR"))] {
            let site = Site::new();
            let errors = [("AT+CMGL", error)].into_iter().chain(count).collect();
            site.modem.peer(|modem| modem.errors = errors);
            let rig = site.start().await;
            let mut changes = rig.gateway.subscribe();
            changes.take_ready();
            wait(60.0).await;
            assert_eq!(
                (rig.value_or_quality("signal"), changes.take_ready().len()),
                (json!(70), 0)
            );
            if count.is_none() {
                site.deliver(&rig, Network::PHONE, "Flow  61.5°C", 0).await;
                assert!(rig.offline_reason().contains("answers AT+CMGL=4 with CMS error"));
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn each_message_that_is_dropped_is_counted() {
    let site = Site::new();
    site.modem.peer(|modem| modem.network.memory.insert(9, "00FF".into()));
    let rig = site.start().await;
    site.deliver(&rig, Network::PHONE, "Flow  61.5°C", 0).await;
    site.deliver(&rig, "+491710000002", "Flow  20.0°C", 0).await;
    wait(30.0).await;
    let health = rig.gateway.health("sms").report();
    assert!(health.lost == 2 && health.last_loss.unwrap().contains("+491710000002"));
}

#[tokio::test(start_paused = true)]
async fn neither_deletion_nor_damage_lifts_the_daily_limit() {
    let mut site = Site::new();
    site.settings.daily_limit = 3;
    let file = site.settings.folder.join("line.sent");
    let rig = site.start().await;
    for _ in 0..2 {
        assert_eq!(site.answer(&rig, "OK").await, Outcome::Accepted);
        std::fs::remove_file(&file).unwrap();
    }
    assert_eq!(site.answer(&rig, "OK").await, Outcome::Accepted);
    assert_eq!(rig.write("water", 1).await, Outcome::Throttled);
    rig.stop().await;

    for byte in [0x00, 0xFF] {
        std::fs::write(&file, vec![byte; std::fs::read(&file).unwrap().len()]).unwrap();
        let rig = site.start().await;
        assert_eq!(rig.write("water", 1).await, Outcome::Throttled);
        rig.stop().await;
    }
    let rig = site.start().await;
    wait(24.0 * 3600.0).await;
    assert_eq!((site.answer(&rig, "OK").await, site.sent().len()), (Outcome::Accepted, 4));
}

#[tokio::test(start_paused = true)]
async fn a_damaged_record_of_unanswered_commands_casts_doubt_on_the_next_answer() {
    let site = Site::new();
    std::fs::write(site.settings.folder.join("line.unanswered"), [0xFF; 50]).unwrap();
    let rig = site.start().await;
    assert_eq!(site.answer(&rig, "OK").await, Outcome::Unknown);
    wait(600.0).await;
    assert_eq!(site.answer(&rig, "OK").await, Outcome::Accepted);
}

#[tokio::test(start_paused = true)]
async fn with_an_unwritable_folder_messages_come_in_and_none_goes_out_until_it_heals() {
    let mut site = Site::new();
    (site.settings.folder, site.settings.pin) =
        (site.settings.folder.join("modems"), Some("4711".into()));
    site.settings.daily_limit = 1;
    std::fs::write(&site.settings.folder, "a file in the folder's place").unwrap();
    site.modem.peer(|modem| modem.pin = Some("4711".into()));
    let rig = site.start().await;
    site.deliver(&rig, Network::PHONE, "Flow  61.5°C", 0).await;
    let refused = rig.begin_write("water", 1).result().await;
    assert!(refused.detail.unwrap().contains("cannot write") && site.sent().is_empty());
    wait(30.0).await;
    assert_eq!(
        (rig.value_or_quality("flow"), rig.gateway.health("sms").report().working),
        (json!(61.5), false)
    );

    std::fs::remove_file(&site.settings.folder).unwrap();
    wait(11.0).await;
    assert!(rig.gateway.health("sms").report().working);
    assert_eq!(site.answer(&rig, "OK").await, Outcome::Accepted);
}

#[tokio::test(start_paused = true)]
async fn a_wrong_pin_is_tried_once_even_if_that_cannot_be_recorded() {
    let mut site = Site::new();
    (site.settings.folder, site.settings.pin) =
        (site.settings.folder.join("modems"), Some("1111".into()));
    std::fs::write(&site.settings.folder, "a file in the folder's place").unwrap();
    site.modem.peer(|modem| modem.pin = Some("4711".into()));
    for _ in 0..2 {
        let rig = site.start().await;
        wait(60.0).await;
        assert_eq!(site.modem.peer(|modem| modem.wrong_pins), 1);
        rig.stop().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_that_waits_behind_another_is_not_sent_once_its_deadline_has_passed() {
    let site = Site::new();
    let rig = site.start().await;
    let call = rig.begin_write("call", true);
    let deadline = tokio::time::Instant::now() + Duration::from_secs(5);
    let (device, caller) =
        (rig.gateway.device("d").unwrap(), Caller::new("test", "").expiring(deadline, "too old"));
    let write = device.write(&caller, &[("heater", Input::Value(true.into()))]);
    assert_eq!(call.result().await.outcome, Outcome::Accepted);
    wait(5.0).await;
    assert_eq!((write.result().await.outcome, site.sent().len()), (Outcome::Throttled, 0));
}
