//! The F2-232GF's link layer: one command, from its ENQ to its last ACK. It has no I/O.
#![deny(clippy::indexing_slicing)]

use std::collections::VecDeque;

pub(super) const EOT: u8 = 0x04;
const STX: u8 = 0x02;
const ETX: u8 = 0x03;
const ENQ: u8 = 0x05;
const ACK: u8 = 0x06;
const NAK: u8 = 0x15;
const ETB: u8 = 0x17;
const MAX_RETRIES: u8 = 3;
/// The longest reply in the manual has 36 characters.
const MAX_TEXT_LENGTH: usize = 256;

fn checksum(bytes: &[u8]) -> String {
    format!("{:02X}", bytes.iter().fold(0, |checksum: u8, &byte| checksum.wrapping_add(byte)))
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Failure {
    /// The unit's error code, after the last retry.
    Nak(u8),
    Garbled,
}

/// What the host does after a received byte.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Step {
    /// The bytes to send, if any.
    pub(super) send: Vec<u8>,
    /// Set once the exchange is over. `Ok` has the reply's text, which is empty for an ACK.
    pub(super) end: Option<Result<Vec<u8>, Failure>>,
}

pub(super) struct Exchange {
    last_sent: Vec<u8>,
    blocks: VecDeque<Vec<u8>>,
    expects_text: bool,
    retries: u8,
    frame: Vec<u8>,
    text: Vec<u8>,
    /// An ACK or a NAK has no checksum, so it is ignored after noise.
    has_heard_noise: bool,
}

impl Exchange {
    /// Returns the exchange and the enquiry to send. The `blocks` are numbered, and each is sent
    /// after an ACK from the unit.
    pub(super) fn begin(
        command: u8,
        data: &str,
        blocks: &[&str],
        expects_text: bool,
    ) -> (Self, Vec<u8>) {
        let body = format!("{command:02X}{data}");
        let enquiry = [&[ENQ], body.as_bytes(), checksum(body.as_bytes()).as_bytes()].concat();
        let block = |(number, data): (usize, &&str)| {
            let body = format!("{number:02X}{data}");
            let end = if number + 1 < blocks.len() { ETB } else { ETX };
            [&[STX], body.as_bytes(), &[end], checksum(body.as_bytes()).as_bytes()].concat()
        };
        let exchange = Self {
            last_sent: enquiry.clone(),
            blocks: blocks.iter().enumerate().map(block).collect(),
            expects_text,
            retries: 0,
            frame: Vec::new(),
            text: Vec::new(),
            has_heard_noise: false,
        };
        (exchange, enquiry)
    }

    /// Takes the next received byte.
    pub(super) fn hear(&mut self, byte: u8) -> Step {
        self.frame.push(byte);
        let frame = std::mem::take(&mut self.frame);
        match *frame {
            _ if frame.len() + self.text.len() > MAX_TEXT_LENGTH => fail(Failure::Garbled),
            [ACK] if !self.has_heard_noise => self.on_ack(),
            [NAK, b'0', code @ b'0'..=b'9'] if !self.has_heard_noise => {
                self.retry(self.last_sent.clone(), Failure::Nak(code - b'0'))
            }
            [STX, ref data @ .., end @ (ETX | ETB), high, low] => {
                self.on_block(data, end, [high, low])
            }
            [NAK] | [NAK, _] | [STX, ..] => {
                self.frame = frame;
                Step::default()
            }
            _ => {
                self.has_heard_noise = true;
                Step::default()
            }
        }
    }

    fn on_ack(&mut self) -> Step {
        match self.blocks.pop_front() {
            Some(block) => self.send_next(block),
            None if self.expects_text => fail(Failure::Garbled),
            None => Step { send: Vec::new(), end: Some(Ok(Vec::new())) },
        }
    }

    fn on_block(&mut self, data: &[u8], end: u8, received_checksum: [u8; 2]) -> Step {
        // The manual does not show whether the checksum includes the ETX, so accept both.
        let is_valid = [checksum(data), checksum(&[data, &[end]].concat())]
            .iter()
            .any(|checksum| checksum.as_bytes() == received_checksum);
        if !self.expects_text || !self.blocks.is_empty() {
            return fail(Failure::Garbled);
        } else if !is_valid {
            return self.retry(vec![NAK, b'0', b'0'], Failure::Garbled);
        }
        self.text.extend(data);
        let step = self.send_next(vec![ACK]);
        Step { end: (end == ETX).then(|| Ok(std::mem::take(&mut self.text))), ..step }
    }

    fn send_next(&mut self, send: Vec<u8>) -> Step {
        self.last_sent = send.clone();
        self.retries = 0;
        Step { send, end: None }
    }

    fn retry(&mut self, send: Vec<u8>, failure: Failure) -> Step {
        if self.retries == MAX_RETRIES {
            return fail(failure);
        }
        self.last_sent = send.clone();
        self.retries += 1;
        Step { send, end: None }
    }
}

/// Ends the exchange, and resets the unit with an EOT.
fn fail(failure: Failure) -> Step {
    Step { send: vec![EOT], end: Some(Err(failure)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// All that the host sends after its enquiry, and the exchange's result.
    fn run(
        blocks: &[&str],
        expects_text: bool,
        heard: &[u8],
    ) -> (Vec<u8>, Option<Result<Vec<u8>, Failure>>) {
        let (mut exchange, _) = Exchange::begin(0x01, "", blocks, expects_text);
        let steps: Vec<_> = heard.iter().map(|&byte| exchange.hear(byte)).collect();
        (
            steps.iter().flat_map(|step| step.send.clone()).collect(),
            steps.into_iter().find_map(|step| step.end),
        )
    }

    #[test]
    fn the_manuals_enquiries() {
        let enquiry = |command, data| Exchange::begin(command, data, &[], true).1;
        assert_eq!(enquiry(0x00, "FFBR3ABCD"), b"\x0500FFBR3ABCDBD");
        assert_eq!(enquiry(0x00, ""), b"\x050060");
        assert_eq!(enquiry(0x01, ""), b"\x050161");
    }

    #[test]
    fn a_reply_is_acknowledged_block_by_block_with_either_sum() {
        for reply in [&b"\x0230\x0363"[..], b"\x0230\x0366"] {
            assert_eq!(run(&[], true, reply), (vec![ACK], Some(Ok(b"30".into()))));
        }
        let blocks = b"\x024E\x1779\x0201\x0361";
        assert_eq!(run(&[], true, blocks), (vec![ACK, ACK], Some(Ok(b"4E01".into()))));
    }

    #[test]
    fn blocks_are_numbered_and_each_waits_for_its_ack() {
        let (first, second) = (&b"\x0200A\x17A1"[..], &b"\x0201B\x03A3"[..]);
        assert_eq!(run(&["A", "B"], false, &[ACK]), (first.into(), None));
        let heard = b"\x06\x1500\x06\x06";
        assert_eq!(
            run(&["A", "B"], false, heard),
            ([first, first, second].concat(), Some(Ok(vec![])))
        );
    }

    #[test]
    fn a_nak_is_retried_three_times_and_then_the_unit_is_reset() {
        let three = b"\x050161".repeat(3);
        assert_eq!(
            run(&[], false, &[&b"\x1501".repeat(3)[..], &[ACK]].concat()),
            (three.clone(), Some(Ok(vec![])))
        );
        assert_eq!(
            run(&[], false, &b"\x1506".repeat(4)),
            ([three, vec![EOT]].concat(), Some(Err(Failure::Nak(6))))
        );
        let damaged = b"\x0200\x0361".repeat(4);
        assert_eq!(
            run(&[], true, &damaged),
            ([&b"\x1500".repeat(3)[..], &[EOT]].concat(), Some(Err(Failure::Garbled)))
        );
    }

    #[test]
    fn noise_is_neither_an_ack_nor_a_nak() {
        assert_eq!(run(&[], false, b"?\x06\x1500"), (vec![], None));
        assert_eq!(run(&[], true, &[ACK]).1, Some(Err(Failure::Garbled)));
        assert_eq!(run(&[], true, &[STX; 300]).1, Some(Err(Failure::Garbled)));
    }
}
