//! Sparing the EEPROM: skipped writes, and `write_limit`.

use a2gw_core::Outcome;
use alpha2::Value;
use serde_json::json;
use tokio::time::sleep;

use crate::rig::{Rig, Setup, address, ms};

async fn limited_to(limit: &str) -> Rig {
    let setup = Setup::new().device(0, 3_600_000, &["CW1", "CW2", "CB1"]);
    setup
        .tag("CW1", |_, options| options.write_limit = Some(limit.parse().unwrap()))
        .settled()
        .await
}

#[tokio::test(start_paused = true)]
async fn a_value_that_the_controller_holds_is_read_afresh_and_not_sent() {
    let rig = limited_to("2/d").await;
    for _ in 0..50 {
        assert_eq!(json!(rig.write("CW1", 1).await), json!({"outcome": "confirmed", "value": 1}));
    }
    assert_eq!(crate::rig::reads(&rig.take_log(), 0, "CW1").len(), 50);

    // Someone has changed the value at the panel, and the cache does not know yet.
    rig.controller(0, |controller| controller.memory.set(address("CW1"), Value::Word(9)));
    assert_eq!(rig.outcome("CW1", 1).await, Outcome::Confirmed);
    assert_eq!(rig.take_writes(), [(address("CW1"), Value::Word(1))]);
}

#[tokio::test(start_paused = true)]
async fn of_a_block_only_what_differs_is_sent_and_bits_always_are() {
    let rig = limited_to("2/d").await;
    let result =
        rig.queue(0, &[("CW1", json!(1)), ("CW2", json!(7)), ("CB1", json!(false))]).result().await;
    let values = json!({"CW1": 1, "CW2": 7, "CB1": false});
    assert_eq!(result.for_several(), json!({"outcome": "confirmed", "values": values}));
    assert_eq!(
        rig.take_writes(),
        [(address("CW2"), Value::Word(7)), (address("CB1"), Value::Bit(false))]
    );
}

#[tokio::test(start_paused = true)]
async fn the_limit_holds_the_rest_and_says_how_to_lift_it() {
    let rig = limited_to("2/h").await;
    assert_eq!(
        [rig.outcome("CW1", 10).await, rig.outcome("CW1", 11).await],
        [Outcome::Confirmed; 2]
    );
    let refusal = rig.queue(0, &[("CW2", json!(12)), ("CW1", json!(12))]).result().await;
    assert_eq!(refusal.outcome, Outcome::Throttled);
    for words in ["`CW1`", "2/h", "EEPROM", "\"none\""] {
        assert!(refusal.detail.as_ref().unwrap().contains(words), "{words}");
    }
    assert_eq!((rig.outcome("CW1", 11).await, rig.take_writes().len()), (Outcome::Confirmed, 2));
    sleep(ms(3_600_000)).await;
    assert_eq!(rig.outcome("CW1", 12).await, Outcome::Confirmed);
}
