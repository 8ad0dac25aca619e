//! Decodes and explains a modem's output, by 3GPP TS 27.005 and 27.007. It has no I/O.
#![deny(clippy::indexing_slicing)]

/// The longest PDU has 352 digits.
const MAX_LINE_LENGTH: usize = 512;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Line {
    Ok,
    Error(ModemError),
    /// BUSY, NO CARRIER and the like.
    CallEnded(String),
    /// The modem is waiting for a PDU.
    Prompt,
    /// The modem has stored a received message.
    NewMessage,
    Other(String),
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum ModemError {
    /// `ERROR`, with no code.
    Plain,
    /// `+CME ERROR`.
    Equipment(u16),
    /// `+CMS ERROR`.
    Message(u16),
}

#[derive(Default)]
pub(super) struct Decoder(Vec<u8>);

impl Decoder {
    /// Takes the next received byte, and returns the line that it completes, if any.
    pub(super) fn hear(&mut self, byte: u8) -> Option<Line> {
        if !matches!(byte, b'\r' | b'\n') {
            self.0.extend((self.0.len() < MAX_LINE_LENGTH).then_some(byte));
            if self.0 != b"> " {
                return None;
            }
        }
        let bytes = std::mem::take(&mut self.0);
        let line = String::from_utf8_lossy(&bytes);
        let code = |code: &str, kind: fn(u16) -> ModemError| {
            code.trim().parse().map_or(ModemError::Plain, kind)
        };
        Some(match (line.trim(), line.trim().split_once(':')) {
            ("", _) => return None,
            ("OK", _) => Line::Ok,
            (">", _) => Line::Prompt,
            ("ERROR", _) => Line::Error(ModemError::Plain),
            (end @ ("BUSY" | "NO CARRIER" | "NO ANSWER" | "NO DIALTONE"), _) => {
                Line::CallEnded(end.into())
            }
            (_, Some(("+CME ERROR", number))) => Line::Error(code(number, ModemError::Equipment)),
            (_, Some(("+CMS ERROR", number))) => Line::Error(code(number, ModemError::Message)),
            (_, Some(("+CMTI", _))) => Line::NewMessage,
            (other, _) => Line::Other(other.into()),
        })
    }
}

/// The fields of the first line that begins with `name`, as in `+CSQ: 20,99`.
pub(super) fn fields<'a>(lines: &'a [String], name: &str) -> Vec<&'a str> {
    let rest = lines.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
    rest.map(|rest| rest.split(',').map(str::trim).collect()).unwrap_or_default()
}

/// The index and the PDU of each received message in the reply to `AT+CMGL`.
pub(super) fn listed(lines: &[String]) -> Vec<(u16, String)> {
    let (mut messages, mut index) = (Vec::new(), None);
    for line in lines {
        match fields(std::slice::from_ref(line), "+CMGL").as_slice() {
            [number, status, ..] => {
                index = number.parse().ok().filter(|_| matches!(*status, "0" | "1"));
            }
            _ if line.bytes().all(|byte| byte.is_ascii_hexdigit()) => {
                messages.extend(index.take().map(|index| (index, line.clone())));
            }
            _ => {}
        }
    }
    messages
}

/// The signal strength in per cent, on the α2's scale, and a description of it for the user. `rssi`
/// is from `AT+CSQ`.
pub(super) fn signal(rssi: Option<u8>) -> (Option<u8>, String) {
    let Some(rssi) = rssi.filter(|rssi| *rssi <= 31).map(i16::from) else {
        return (None, "the signal's strength is not known".into());
    };
    let (percent, dbm) = (rssi * 100 / 31, 2 * rssi - 113);
    let word = match percent {
        ..10 => "too weak; move the aerial",
        10..30 => "weak",
        30..50 => "fair",
        _ => "good",
    };
    (percent.try_into().ok(), format!("the signal, at {percent}% ({dbm} dBm), is {word}"))
}

impl ModemError {
    /// Whether a message may have been sent despite this error.
    pub(super) fn may_have_been_sent(&self) -> bool {
        matches!(
            self,
            Self::Plain
                | Self::Equipment(31 | 100..)
                | Self::Message(127 | 197 | 255 | 332 | 500..)
        )
    }

    pub(super) fn describe(&self) -> String {
        use ModemError::{Equipment as E, Message as M};
        let (name, code) = match *self {
            Self::Plain => return "ERROR".into(),
            E(code) => ("CME", code),
            M(code) => ("CMS", code),
        };
        let words = match self {
            E(0) | M(300) => "the modem has failed",
            E(1) => "no connection to the phone",
            E(2) | M(301) => "the modem is reserved by something else",
            E(3) | M(302) => "the operation is not allowed",
            E(4) | M(303) => "the operation is not supported",
            E(5) | M(312) => "the modem is locked to another SIM",
            E(10) | M(310) => "there is no SIM; insert one",
            E(11) | M(311) => "the SIM needs its PIN",
            E(12) | M(316) => "the SIM is blocked; enter its PUK in a phone",
            E(13) | M(313) => "the SIM has failed",
            E(14) | M(314) => "the SIM is busy",
            E(15) | M(315) => "the SIM is of the wrong kind",
            E(16) => "the PIN is wrong",
            E(17) | M(317) => "the SIM needs its PIN2",
            E(18) | M(318) => "the SIM needs its PUK2",
            E(20) | M(322) => "the memory is full",
            E(21) | M(321) => "there is no such place in the memory",
            E(22) => "not found",
            E(23) | M(320) => "the memory has failed",
            E(24) => "the text is too long",
            E(25) => "the text has invalid characters",
            E(26) => "the number is too long",
            E(27) => "the number has invalid characters",
            E(30) | M(331) => "there is no network service",
            E(31) | M(332) => "the network has not answered in time",
            M(304 | 305) => "a parameter of the message is invalid",
            M(330) => "the SIM has no service centre's number; store one with AT+CSCA",
            M(340) => "no acknowledgement was expected",
            M(..=127) => "the network refuses the message; check the number and the SIM's credit",
            M(128..=255) => "the service centre refuses the message",
            M(512..) => "see the modem's manual",
            _ => "an unknown error",
        };
        format!("{name} error {code}: {words}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_signal_follows_the_manuals_table() {
        let percent = [0, 1, 2, 30, 31, 99].map(|rssi| signal(Some(rssi)).0);
        assert_eq!(percent, [Some(0), Some(3), Some(6), Some(96), Some(100), None]);
        assert!(signal(Some(2)).1.contains("(-109 dBm), is too weak"));
    }

    #[test]
    fn a_listing_is_read_among_other_lines_and_without_drafts() {
        let said = b"\r\n+CMGL: 3,1,,2\r\nRING\r\n00AB\r\n+CMTI: \"SM\",5\r\n+CMGL: 4,2,,2\r\n00CD\r\n\r\nOK\r\n\r\n> ";
        let mut decoder = Decoder::default();
        let (mut other, mut known) = (Vec::new(), Vec::new());
        for line in said.iter().filter_map(|&byte| decoder.hear(byte)) {
            if let Line::Other(text) = line { other.push(text) } else { known.push(line) }
        }
        assert_eq!(known, [Line::NewMessage, Line::Ok, Line::Prompt]);
        assert_eq!(listed(&other), [(3, "00AB".into())]);
    }
}
