//! The mobile network, and the α2 at its far end.

use std::collections::BTreeMap;

use jiff::Timestamp;

use crate::bounded_log::push_bounded;

/// A message that the modem has sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sent {
    /// The recipient's number.
    pub to: String,
    /// The text. The simulator knows only the part of the GSM alphabet that matches ASCII.
    pub text: String,
    /// The relative validity period.
    pub validity: u8,
}

/// The mobile network that a modem is on, with one α2 at its far end.
pub struct Network {
    /// The modem's memory: PDUs in hex, by their index.
    pub memory: BTreeMap<u16, String>,
    /// The messages that have gone out.
    pub sent: Vec<Sent>,
    /// The numbers that have been called.
    pub calls: Vec<String>,
    /// Whether the α2's SMR blocks answer. Their commands are `Heater ON`, `Heater OFF` and `water`.
    pub acknowledges: bool,
    /// Whether the α2 sends its display every ten seconds.
    pub reports: bool,
    /// The indexes of stored messages that the modem has not yet reported with `+CMTI`.
    pub(crate) unannounced: Vec<u16>,
    heater: bool,
    water: i16,
    ticks: u32,
}

/// Swaps each pair of digits, as a PDU stores them. An odd count is padded with `F`.
fn semi_octets(digits: &str) -> String {
    let digits: Vec<_> = digits.chars().collect();
    digits.chunks(2).flat_map(|pair| [pair.get(1).copied().unwrap_or('F'), pair[0]]).collect()
}

impl Network {
    /// The α2's number.
    pub const PHONE: &str = "+491710000001";
    /// The password of the α2's SMR blocks.
    pub const PASSWORD: &str = "1443";

    pub(crate) fn new() -> Self {
        Self {
            memory: BTreeMap::new(),
            sent: Vec::new(),
            calls: Vec::new(),
            acknowledges: true,
            reports: false,
            unannounced: Vec::new(),
            heater: false,
            water: 0,
            ticks: 0,
        }
    }

    /// Stores a message from an international number, in UCS-2. If the memory is full, it is lost.
    pub fn deliver(&mut self, from: &str, text: &str, time: Timestamp) {
        let digits = from.trim_start_matches('+');
        let time = semi_octets(&time.strftime("%y%m%d%H%M%S00").to_string());
        let data: String = text.encode_utf16().map(|unit| format!("{unit:04X}")).collect();
        let pdu = format!(
            "0004{:02X}91{}0008{time}{:02X}{data}",
            digits.len(),
            semi_octets(digits),
            data.len() / 2
        );
        if let Some(index) = (1..=30).find(|index| !self.memory.contains_key(index)) {
            self.memory.insert(index, pdu);
            self.unannounced.push(index);
        }
    }

    /// Sends an SMS-SUBMIT of `length` octets. Returns `None` if the PDU is not one.
    pub(crate) fn submit(&mut self, pdu: &str, length: usize) -> Option<()> {
        let bytes =
            (0..pdu.len()).step_by(2).map(|at| u8::from_str_radix(pdu.get(at..at + 2)?, 16).ok());
        let bytes: Vec<_> =
            bytes.collect::<Option<_>>().filter(|bytes: &Vec<_>| bytes.len() == length + 1)?;
        let &[0, 0x11, _, count, kind, ref rest @ ..] = bytes.as_slice() else { return None };
        let number_length = usize::from(count).div_ceil(2);
        let &[0, coding, validity, text_length, ref data @ ..] = rest.get(number_length..)? else {
            return None;
        };
        let digits = semi_octets(pdu.get(10..10 + 2 * number_length)?).replace('F', "");
        let septet = |index: usize| {
            let bit = |at: usize| Some(data.get(at / 8)? >> (at % 8) & 1);
            (0..7)
                .try_fold(0, |septet, place| Some(septet | bit(7 * index + place)? << place))
                .map(char::from)
        };
        let text = match coding {
            0 => (0..text_length.into()).map(septet).collect::<Option<_>>()?,
            _ => String::from_utf16(
                &data.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect::<Vec<_>>(),
            )
            .ok()?,
        };
        let to = format!("{}{digits}", if kind == 0x91 { "+" } else { "" });
        tracing::info!(to, text, "SMS");
        if to == Self::PHONE {
            let answer = self.run_command(&text);
            if self.acknowledges {
                self.deliver(Self::PHONE, answer, Timestamp::now());
            }
        }
        push_bounded(&mut self.sent, Sent { to, text, validity });
        Some(())
    }

    /// Runs a message as the α2's SMR blocks do, and returns their reply.
    fn run_command(&mut self, message: &str) -> &'static str {
        let Some((Self::PASSWORD, command)) = message.split_once('.') else { return "No access" };
        match (command, command.strip_prefix("water=").map(str::parse)) {
            ("Heater ON" | "Heater OFF", _) => self.heater = command == "Heater ON",
            (_, Some(Ok(water))) => self.water = water,
            _ => return "Error",
        }
        "OK"
    }

    pub(crate) fn tick(&mut self) {
        if self.reports && self.ticks.is_multiple_of(50) {
            let (heater, flow) = if self.heater { ("on", 61.5) } else { ("off", 18.5) };
            let screen =
                format!("Heater {heater:5}Flow {flow:5.1}°CWater {:6}{:12}", self.water, "");
            self.deliver(Self::PHONE, &screen, Timestamp::now());
        }
        self.ticks = self.ticks.wrapping_add(1);
    }
}
