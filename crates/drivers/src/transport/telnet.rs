//! The client's side of Telnet (RFC 854) and its serial port option (RFC 2217), with no I/O.
#![deny(clippy::indexing_slicing)]

use std::collections::{BTreeMap, BTreeSet};

use super::{Framing, Parity};

const IAC: u8 = 255;
const DONT: u8 = 254;
const DO: u8 = 253;
const WONT: u8 = 252;
const WILL: u8 = 251;
const SB: u8 = 250;
const SE: u8 = 240;

const BINARY: u8 = 0;
const SUPPRESS_GO_AHEAD: u8 = 3;
const COM_PORT: u8 = 44;

const SET_BAUD: u8 = 1;
const SET_DATA_SIZE: u8 = 2;
const SET_PARITY: u8 = 3;
const SET_STOP_SIZE: u8 = 4;
const SET_CONTROL: u8 = 5;
/// The server confirms a command with the command's code plus this.
const CONFIRMATION_OFFSET: u8 = 100;
const NO_FLOW_CONTROL: u8 = 1;
const DTR_ON: u8 = 8;
const DTR_OFF: u8 = 9;
const RTS_ON: u8 = 11;
const RTS_OFF: u8 = 12;
/// The values of [`SET_PARITY`] and [`SET_STOP_SIZE`], from 1.
const PARITIES: [&str; 5] = ["\"none\"", "\"odd\"", "\"even\"", "mark", "space"];
const STOP_SIZES: [&str; 3] = ["1", "2", "1.5"];
/// A UART tolerates about this much difference between two ends' rates.
const BAUD_TOLERANCE: f64 = 0.03;

/// Longer subnegotiations are truncated. All those that are used here are shorter.
const MAX_SUBNEGOTIATION: usize = 16;
/// The limit on queued negotiation replies, in bytes. Only a faulty server would reach it.
const MAX_UNSENT: usize = 256;

#[derive(Clone, Copy, Debug)]
enum State {
    Data,
    Command,
    Option(u8),
    Subnegotiation,
    SubnegotiationCommand,
}

/// One setting of the framing. The values are spelled as in the configuration.
struct Setting {
    key: &'static str,
    wanted: String,
    /// What the server has reported, if anything.
    confirmed: Option<String>,
}

#[derive(Debug)]
pub(super) struct Telnet {
    framing: Framing,
    state: State,
    subnegotiation: Vec<u8>,
    unsent: Vec<u8>,
    configured: bool,
    /// The port's settings as the server reports them, by the command that sets each.
    confirmed: BTreeMap<u8, u32>,
    /// What the server has refused, apart from the framing. A line can work without any of these.
    refused: BTreeSet<&'static str>,
}

impl Telnet {
    pub(super) fn new(framing: Framing) -> Self {
        let offers =
            [(WILL, BINARY), (DO, BINARY), (WILL, SUPPRESS_GO_AHEAD), (DO, SUPPRESS_GO_AHEAD)];
        let offers = offers.into_iter().chain([(WILL, COM_PORT)]);
        Self {
            framing,
            state: State::Data,
            subnegotiation: Vec::new(),
            unsent: offers.flat_map(|(verb, option)| [IAC, verb, option]).collect(),
            configured: false,
            confirmed: BTreeMap::new(),
            refused: BTreeSet::new(),
        }
    }

    /// The bytes that carry `data`, after any negotiation that is still to be sent.
    pub(super) fn wrap(&mut self, data: &[u8]) -> Vec<u8> {
        escape(data, &mut self.unsent);
        std::mem::take(&mut self.unsent)
    }

    /// Leaves only the serial line's data in `bytes`.
    pub(super) fn unwrap(&mut self, bytes: &mut Vec<u8>) {
        bytes.retain(|&byte| self.decode_byte(byte));
    }

    pub(super) fn is_baud_confirmed(&self) -> bool {
        self.confirmed.contains_key(&SET_BAUD)
    }

    pub(super) fn is_framing_confirmed(&self) -> bool {
        self.settings().all(|setting| setting.confirmed.is_some())
    }

    /// Names each setting of the framing that the server has answered with another value.
    pub(super) fn refusal(&self) -> Option<String> {
        let refused = self.settings().filter_map(|Setting { key, wanted, confirmed }| {
            let actual = confirmed.filter(|actual| *actual != wanted)?;
            Some(format!("`{key} = {wanted}` and stays at {actual}"))
        });
        let refused = refused.collect::<Vec<_>>().join(", and ");
        (!refused.is_empty()).then(|| {
            format!("refuses {refused}; make that setting on the server, or let clients change it")
        })
    }

    /// The settings that the server has refused or not confirmed. They may explain why a line does
    /// not work.
    pub(super) fn possible_causes(&self) -> Option<String> {
        let unconfirmed = self.settings().filter(|setting| setting.confirmed.is_none());
        let unconfirmed = unconfirmed
            .map(|Setting { key, wanted, .. }| format!("has not confirmed `{key} = {wanted}`"));
        let refused = self.refused.iter().map(|what| format!("refuses {what}"));
        let all: Vec<_> = refused.chain(unconfirmed).chain(self.refusal()).collect();
        (!all.is_empty()).then(|| all.join(", and "))
    }

    fn settings(&self) -> impl Iterator<Item = Setting> {
        let Framing { baud, data_bits, parity, stop_bits } = self.framing;
        let settings: [(u8, &str, u32, &[&str]); 4] = [
            (SET_BAUD, "baud", baud, &[]),
            (SET_DATA_SIZE, "data_bits", data_bits.into(), &[]),
            (SET_PARITY, "parity", parity_code(parity).into(), &PARITIES),
            (SET_STOP_SIZE, "stop_bits", stop_bits.into(), &STOP_SIZES),
        ];
        settings.into_iter().map(|(command, key, wanted, names)| {
            let shown = |value: u32| {
                let name = value.checked_sub(1).and_then(|index| names.get(index as usize));
                name.map_or(value.to_string(), ToString::to_string)
            };
            let is_near =
                |set: u32| f64::from(set.abs_diff(wanted)) <= f64::from(wanted) * BAUD_TOLERANCE;
            let confirmed =
                self.confirmed.get(&command).map(|&set| if is_near(set) { wanted } else { set });
            Setting { key, wanted: shown(wanted), confirmed: confirmed.map(shown) }
        })
    }

    fn note_confirmation(&mut self) {
        let [COM_PORT, answer, ref value @ ..] = *self.subnegotiation else { return };
        match (answer.wrapping_sub(CONFIRMATION_OFFSET), value) {
            (SET_BAUD, &[a, b, c, d]) => {
                self.confirmed.insert(SET_BAUD, u32::from_be_bytes([a, b, c, d]));
            }
            (command @ SET_DATA_SIZE..=SET_STOP_SIZE, &[value @ 1..=u8::MAX]) => {
                self.confirmed.insert(command, value.into());
            }
            (SET_CONTROL, [DTR_OFF]) => drop(self.refused.insert("to raise DTR")),
            (SET_CONTROL, [RTS_OFF]) => drop(self.refused.insert("to raise RTS")),
            // XON/XOFF or hardware flow control.
            (SET_CONTROL, [2 | 3]) => drop(self.refused.insert("to turn flow control off")),
            _ => {}
        }
    }

    /// Advances the state, and returns whether `byte` is data for the serial line.
    fn decode_byte(&mut self, byte: u8) -> bool {
        let is_data = match self.state {
            State::Data => byte != IAC,
            State::Command => byte == IAC,
            _ => false,
        };
        self.state = match (self.state, byte) {
            (State::Data, IAC) => State::Command,
            (State::Command, WILL..=DONT) => State::Option(byte),
            (State::Command, SB) => {
                self.subnegotiation.clear();
                State::Subnegotiation
            }
            (State::Data | State::Command, _) => State::Data,
            (State::Option(verb), option) => {
                self.negotiate(verb, option);
                State::Data
            }
            (State::Subnegotiation, IAC) => State::SubnegotiationCommand,
            (State::Subnegotiation, _) | (State::SubnegotiationCommand, IAC) => {
                self.subnegotiation.push(byte);
                self.subnegotiation.truncate(MAX_SUBNEGOTIATION);
                State::Subnegotiation
            }
            (State::SubnegotiationCommand, _) => {
                self.note_confirmation();
                State::Data
            }
        };
        is_data
    }

    /// Options that we have offered need no reply, which also rules out a negotiation loop. All
    /// others are refused.
    fn negotiate(&mut self, verb: u8, option: u8) {
        match (verb, option) {
            (DO, COM_PORT) if !self.configured => self.configure(),
            (DONT | WONT, BINARY) => drop(self.refused.insert("binary mode")),
            (_, BINARY | SUPPRESS_GO_AHEAD | COM_PORT) | (DONT | WONT, _) => {}
            _ if self.unsent.len() > MAX_UNSENT => {}
            _ => self.unsent.extend([IAC, if verb == DO { WONT } else { DONT }, option]),
        }
    }

    fn configure(&mut self) {
        self.configured = true;
        let Framing { baud, data_bits, parity, stop_bits } = self.framing;
        for (command, value) in [
            (SET_BAUD, baud.to_be_bytes().as_slice()),
            (SET_DATA_SIZE, &[data_bits]),
            (SET_PARITY, &[parity_code(parity)]),
            (SET_STOP_SIZE, &[stop_bits]),
            (SET_CONTROL, &[NO_FLOW_CONTROL]),
            (SET_CONTROL, &[DTR_ON]),
            (SET_CONTROL, &[RTS_ON]),
        ] {
            self.unsent.extend([IAC, SB, COM_PORT, command]);
            escape(value, &mut self.unsent);
            self.unsent.extend([IAC, SE]);
        }
    }
}

fn parity_code(parity: Parity) -> u8 {
    match parity {
        Parity::None => 1,
        Parity::Odd => 2,
        Parity::Even => 3,
    }
}

fn escape(data: &[u8], out: &mut Vec<u8>) {
    for &byte in data {
        out.extend(std::iter::repeat_n(byte, if byte == IAC { 2 } else { 1 }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::Hex;

    /// Feeds the bytes one at a time.
    fn data_in(telnet: &mut Telnet, bytes: &[u8]) -> Vec<u8> {
        let unwrapped = bytes.iter().flat_map(|&byte| {
            let mut piece = vec![byte];
            telnet.unwrap(&mut piece);
            piece
        });
        unwrapped.collect()
    }

    #[test]
    fn the_port_is_set_up_once_the_server_agrees() {
        let mut telnet = Telnet::new(Framing { parity: Parity::Even, ..Framing::default() });
        assert!(telnet.wrap(&[]).ends_with(&[0xFF, 0xFB, 0x2C]));
        data_in(&mut telnet, &[0xFF, 0xFD, 0x2C, 0xFF, 0xFD, 0x2C, 0xFF, 0xFB, 0x01]);
        let expected = "FF FA 2C 01 00 00 25 80 FF F0 FF FA 2C 02 08 FF F0 FF FA 2C 03 03 FF F0 \
                        FF FA 2C 04 01 FF F0 FF FA 2C 05 01 FF F0 FF FA 2C 05 08 FF F0 \
                        FF FA 2C 05 0B FF F0 FF FE 01";
        assert_eq!(Hex(&telnet.wrap(&[])).to_string(), expected);
        data_in(&mut telnet, &[0xFF, 0xFA, 0x2C, 0x65, 0, 0, 0x25, 0xFF, 0xFF, 0xFF, 0xF0]);
        assert_eq!((telnet.confirmed[&SET_BAUD], telnet.refusal()), (0x25FF, None));
    }

    #[test]
    fn data_passes_unchanged_between_commands() {
        let mut telnet = Telnet::new(Framing::default());
        telnet.wrap(&[]);
        assert_eq!(telnet.wrap(&[0x0D, 0xFF, 0xFA]), [0x0D, 0xFF, 0xFF, 0xFA]);
        let modem_state = [0xFF, 0xFA, 0x2C, 0x6B, 0xFF, 0xFF, 0xFF, 0xF0];
        let bytes = [&[0x02, 0xFF, 0xFF], &modem_state[..], &[0xF0, 0xFF, 0xF1, 0x0D, 0]].concat();
        assert_eq!(data_in(&mut telnet, &bytes), [0x02, 0xFF, 0xF0, 0x0D, 0]);
    }
}
