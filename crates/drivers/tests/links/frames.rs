use std::{collections::BTreeMap, time::Duration};

use a2gw_core::{Name, Outcome, PortSpec};
use a2gw_drivers::frames::{Field, FrameList, FrameTable, LineRole, Master, Slave};
use links_sim::{Example, Gm7, Simulator};
use serde_json::json;

use crate::rig::{Rig, poll_automatically, port, slow_transport, transport, wait};

/// The frames of the manual's examples: the master's, and the slave's.
fn frame_definitions(example: Example) -> [&'static str; 2] {
    match example {
        Example::Echo => [
            "header = '[ENQ]'\nsegments = [{ text = 'SND_FRAME' }, { array = 'NAME', size = 4 }]\ntail = '[EOT][BCC]'\n\
             bcc = { type = 'ascii', rule = 'sum', range = 'H[0]~T[0]', mask = '^FF' }",
            "header = '[STX]'\nsegments = [{ text = 'RCV_FRAME' }, { array = 'NAME', size = 4 }]\ntail = '[ETX]'",
        ],
        Example::Counter => ["segments = [{ text = '%QB0.1.0' }, { array = 'NAME', size = 1 }]"; 2],
    }
}

fn set_up(
    example: Example,
    role: LineRole,
    gm7: &Simulator<Gm7>,
    tags: &[(&str, &str)],
) -> (PortSpec<Field>, FrameList) {
    let [first, second] = frame_definitions(example);
    let (sent, received, our_keys, their_keys) = match role {
        LineRole::Master => (first, second, "polled = true\nreply = 'theirs'", ""),
        LineRole::Slave => (second, first, "", "reply = 'ours'"),
    };
    let (sent, received) = (sent.replace("NAME", "out"), received.replace("NAME", "in"));
    let initial = if example == Example::Echo { "11 22 33 44" } else { "11" };
    let text = format!(
        "[ours]\ndirection = 'send'\ninitial = '{initial}'\n{sent}\n{our_keys}\n[theirs]\ndirection = 'receive'\n{received}\n{their_keys}"
    );
    let tables: BTreeMap<Name, FrameTable> = toml::from_str(&text).unwrap();
    let list = FrameList::new(role, &tables.iter().collect::<Vec<_>>()).unwrap();
    let line = Master::line_model(&transport(gm7), std::slice::from_ref(&list), Duration::ZERO);
    let mut spec = port(line, tags, |address| {
        let field = list.field(address).unwrap();
        let mut options = field.usual_options();
        options.stale_after = Some(Duration::from_secs(5));
        (field, options)
    });
    spec.timing.timeout = Duration::from_millis(500);
    (spec, list)
}

async fn start(example: Example, role: LineRole, tags: &[(&str, &str)]) -> (Rig, Simulator<Gm7>) {
    let gm7 = Simulator::new(Gm7::new(example, role == LineRole::Slave));
    let (spec, list) = set_up(example, role, &gm7, tags);
    let rig = match role {
        LineRole::Master => {
            let master = Master::new(&spec, transport(&gm7), vec![list], None);
            Rig::start(|gateway| gateway.add_port(&spec, master)).await
        }
        LineRole::Slave => {
            let slave =
                Slave::new(&spec, transport(&gm7), vec![(list, Duration::from_secs(10))], None);
            Rig::start(|gateway| gateway.add_listening_port(&spec, slave)).await
        }
    };
    (rig, gm7)
}

fn received(gm7: &Simulator<Gm7>) -> Vec<u8> {
    gm7.peer(|gm7| gm7.received.clone())
}

const TAGS: [(&str, &str); 4] = [
    ("all", "in[0]:u32be"),
    ("bit", "out[0].7"),
    ("word", "out[1]:i16"),
    ("letter", "out[3]:text1"),
];

#[tokio::test(start_paused = true)]
async fn as_master_a_write_changes_its_own_bytes_and_a_failed_one_is_not_repeated() {
    let (rig, gm7) = start(Example::Echo, LineRole::Master, &TAGS).await;
    assert_eq!(rig.value_or_quality("all"), 0x1122_3344);
    for (tag, value) in [("bit", json!(true)), ("word", json!(-2)), ("letter", json!("A"))] {
        assert_eq!(rig.write(tag, value).await, Outcome::Accepted);
    }
    for (tag, value) in [("word", json!(32768)), ("letter", json!("AB")), ("letter", json!("\r"))] {
        assert_eq!(rig.write(tag, value).await, Outcome::Invalid);
    }
    wait(1.5).await;
    assert_eq!(rig.value_or_quality("all"), 0x91FE_FF41_u32);

    gm7.line(|line| line.is_cut = true);
    assert_eq!(rig.write("word", 7).await, Outcome::Unknown);
    wait(10.0).await;
    assert!(rig.offline_reason().contains("nothing answers `ours`"));
    assert_eq!(rig.write("word", 8).await, Outcome::Offline);
    gm7.line(|line| line.is_cut = false);
    wait(5.0).await;
    assert_eq!(
        (rig.value_or_quality("all"), received(&gm7)),
        (0x91FE_FF41_u32.into(), vec![0x91, 0xFE, 0xFF, 0x41])
    );
}

#[tokio::test(start_paused = true)]
async fn as_master_automatic_polling_repeats_the_frame_with_no_pause() {
    let gm7 = Simulator::new(Gm7::new(Example::Echo, false));
    let (mut spec, list) = set_up(Example::Echo, LineRole::Master, &gm7, &TAGS);
    poll_automatically(&mut spec);
    let master = Master::new(&spec, slow_transport(&gm7), vec![list], None);
    let rig = Rig::start(|gateway| gateway.add_port(&spec, master)).await;
    wait(60.0).await;
    assert_eq!(rig.value_or_quality("all"), 0x1122_3344);
    assert_eq!(rig.write("letter", "A").await, Outcome::Accepted);
    wait(0.3).await;
    assert_eq!(rig.value_or_quality("all"), 0x1122_3341);
}

#[tokio::test(start_paused = true)]
async fn as_master_a_byte_more_or_less_in_a_bare_frame_is_no_value() {
    let (rig, gm7) = start(Example::Counter, LineRole::Master, &[("count", "in[0]")]).await;
    let mut changes = rig.gateway.subscribe();
    changes.take_ready();
    let damage: [fn(Vec<u8>) -> Vec<u8>; 3] = [
        |reply| [&reply[..8], &[0xEE], &reply[8..]].concat(),
        |reply| reply[..8].into(),
        |reply| [&[0xEE], &reply[..]].concat(),
    ];
    for damage in damage {
        gm7.line(|line| line.damage = vec![damage]);
        wait(4.0).await;
    }
    let events = changes.take_ready();
    assert!(
        events.iter().flat_map(|event| event.samples()).all(|sample| sample.number() < Some(50.0))
    );
    wait(0.5).await;
    assert_eq!(rig.value_or_quality("count"), gm7.peer(|gm7| gm7.count));
    // Noise before a constant does no harm.
    assert_eq!(rig.gateway.ports()[0].report().broken_frames, 2);
}

#[tokio::test(start_paused = true)]
async fn as_slave_a_write_goes_with_the_next_answer_or_never() {
    let (rig, gm7) = start(Example::Echo, LineRole::Slave, &TAGS).await;
    assert_eq!(rig.value_or_quality("all"), !0x1122_3344_u32);
    let (on, off) = (rig.begin_write("bit", true), rig.begin_write("bit", false));
    assert_eq!(on.result().await.outcome, Outcome::Accepted);
    wait(0.05).await;
    assert_eq!(received(&gm7), [0x91, 0x22, 0x33, 0x44]);
    assert_eq!(off.result().await.outcome, Outcome::Accepted);

    gm7.line(|line| {
        line.damage = vec![
            |mut frame| {
                frame[10] ^= 2;
                frame
            };
            3
        ];
    });
    wait(0.5).await;
    assert_eq!(rig.value_or_quality("all"), !0x9122_3344_u32);
    gm7.line(|line| line.is_cut = true);
    assert_eq!(rig.write("word", 7).await, Outcome::Throttled);
    wait(3.0).await;
    assert_eq!(rig.value_or_quality("all"), "stale");
    wait(5.0).await;
    assert!(rig.offline_reason().contains("none of its frames has come for 10s"));
    gm7.line(|line| line.is_cut = false);
    wait(2.0).await;
    assert_eq!(
        (rig.value_or_quality("all"), received(&gm7)),
        ((!0x1122_3344_u32).into(), vec![0x11, 0x22, 0x33, 0x44])
    );
}

#[tokio::test(start_paused = true)]
async fn as_slave_it_answers_frames_with_no_header_or_tail() {
    let (rig, gm7) =
        start(Example::Counter, LineRole::Slave, &[("count", "in[0]"), ("out", "out[0]")]).await;
    assert_eq!(rig.write("out", 200).await, Outcome::Accepted);
    wait(0.1).await;
    let count = gm7.peer(|gm7| gm7.count);
    assert!(count > 10);
    assert_eq!((rig.value_or_quality("count"), received(&gm7)), ((count - 1).into(), vec![200]));
}
