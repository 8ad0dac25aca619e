//! A `set` message's payload, all the way to the raw value of each kind of tag.
#![no_main]

#[path = "../../crates/mqtt/src/command.rs"]
mod command;

use a2gw_core::{Input, Kind, Meaning, TagOptions};

libfuzzer_sys::fuzz_target!(|payload: &[u8]| {
    let Ok(input) = command::Command::parse(payload).value else { return };
    let (plain, mut named) = (TagOptions::default(), TagOptions::default());
    named.meaning = Some(Meaning::pid_error());
    let kinds = [Kind::Bit, Kind::Word, Kind::TimeSwitch, Kind::Clock].map(|kind| (kind, &plain));
    for (kind, options) in kinds.into_iter().chain([(Kind::Word, &named)]) {
        // An accepted input's raw value survives a round trip through its displayed value.
        if let Ok(raw) = options.raw(kind, &input) {
            assert_eq!(options.raw(kind, &Input::Value(options.value(&raw))), Ok(raw));
        }
    }
});
