//! The program that config/shutters.toml is for. Its addresses and commands are those of a real
//! installation, but what the program does with them is inferred.

use alpha2::Area::{CommunicationBit as CB, CommunicationWord as CW};
use alpha2::Value;

use super::io::Io;

/// The distance between the addresses of two shutters.
const SHIFT: u8 = 16;
/// A timer with this value has run out.
const EXPIRED: f64 = 30_000.0;

/// Six shutters. CB1 and CB2 are commands, which the program resets. Each starts a timer, CW13 or
/// CW14, and sets the position in CB3 and CB4. Starting CW15 on the way down goes to the shade.
pub(super) fn program(io: &mut Io<'_>) -> impl FnMut(&mut Io<'_>, f64) + Send + use<> {
    let firsts = || (0..6).map(|shutter| shutter * SHIFT);
    for first in firsts() {
        io.set_bit(CB, first + 3, true);
        for (word, value) in [(1, 600.0), (2, 600.0), (3, 5.0), (4, 5.0), (5, 10.0)] {
            io.set_word(CW, first + word, value);
        }
        // Up at 06:00 from Monday to Friday, and down at 22:30 every day.
        for (word, bits) in (7..=12).zip([0x80FB_E301, 0x80FF_FB3C].into_iter().cycle()) {
            io.set(CW, first + word, Value::TimeSwitch(bits));
        }
        (13..=15).for_each(|timer| io.set_word(CW, first + timer, EXPIRED));
    }
    let mut time = 0.0_f64;
    move |io, seconds| {
        time += seconds;
        // The sun.
        io.set_bit(CB, 16, (time / 60.0).sin() > 0.0);
        for first in firsts() {
            for (command, timer, is_up) in [(1, 13, true), (2, 14, false)] {
                if io.bit(CB, first + command) {
                    io.set_bit(CB, first + command, false);
                    io.set_word(CW, first + timer, 0.0);
                    io.set_bit(CB, first + 3, is_up);
                    io.set_bit(CB, first + 4, !is_up);
                }
            }
            if io.word(CW, first + 15) == 0.0 {
                io.set_word(CW, first + 15, EXPIRED);
                io.set_bit(CB, first + 3, io.bit(CB, first + 3) || io.bit(CB, first + 4));
            }
        }
    }
}
