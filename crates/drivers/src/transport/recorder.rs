//! Puts a wire's bytes in its port's record, for a driver that does not decode them for the trace.

use std::{fmt::Display, sync::Arc};

use a2gw_core::internal::{LineKind, TraceLine, TraceRecord};
use a2gw_core::{Access, Fault, FaultKind};
use tokio::time::Instant;

/// Received bytes become a line at this length, even if their exchange goes on.
const MAX_GATHERED: usize = 512;
const HIDDEN: &str = "hidden, as it may hold a PIN, a password, a phone number or a message";

/// Whether a line of text, with the CR or LF that ends it, may be shown to anyone.
pub(crate) type IsPublic = fn(&[u8]) -> bool;

pub(super) struct Recorder {
    record: Arc<TraceRecord>,
    /// `None` if all may be shown that is not sent as a secret.
    pub(super) is_public: Option<IsPublic>,
    /// Whether the last bytes sent were a secret, which the bytes received may echo.
    is_secret: bool,
    /// A frame arrives in pieces, which are gathered until something else happens.
    gathered: Vec<u8>,
    last_received_at: Instant,
}

impl Recorder {
    pub(super) fn new(record: Arc<TraceRecord>) -> Self {
        let last_received_at = Instant::now();
        Self { record, is_public: None, is_secret: false, gathered: Vec::new(), last_received_at }
    }

    pub(super) fn sent(&mut self, bytes: &[u8], is_secret: bool) {
        self.flush();
        self.is_secret = is_secret;
        if self.record.is_recording() {
            self.push_bytes(Instant::now(), LineKind::Sent, bytes);
        }
    }

    pub(super) fn received(&mut self, bytes: &[u8]) {
        if self.record.is_recording() {
            self.gathered.extend(bytes);
            self.last_received_at = Instant::now();
        }
        if self.gathered.len() >= MAX_GATHERED {
            self.flush();
        }
    }

    pub(super) fn concluded(&mut self, access: Access, result: Result<impl Display, &Fault>) {
        self.flush();
        if self.record.is_recording() {
            let (is_write, is_fault) = (access == Access::Write, result.is_err());
            let line = match result {
                Ok(text) => TraceLine::new(LineKind::Conclusion, &[], text),
                Err(fault) => TraceLine::new(LineKind::Conclusion, &[], summary(fault)),
            };
            self.record.push(Instant::now(), TraceLine { is_write, is_fault, ..line });
        }
    }

    fn flush(&mut self) {
        let bytes = std::mem::take(&mut self.gathered);
        self.push_bytes(self.last_received_at, LineKind::Received, &bytes);
    }

    /// Adds a line for each run of bytes that are shown, and for each that are hidden.
    fn push_bytes(&self, at: Instant, kind: LineKind, bytes: &[u8]) {
        let is_shown = |text| !self.is_secret && self.is_public.is_none_or(|allows| allows(text));
        let texts: Vec<_> = bytes.split_inclusive(|byte| b"\r\n".contains(byte)).collect();
        for run in texts.chunk_by(|one, next| is_shown(one) == is_shown(next)) {
            let bytes = run.concat();
            let line = match is_shown(run[0]) {
                true => TraceLine::new(kind, &bytes, bytes.escape_ascii()),
                false => TraceLine::new(kind, &[], HIDDEN),
            };
            self.record.push(at, line);
        }
    }
}

/// Some details name the port's path or its server, and a trace holds nothing about the network.
fn summary(fault: &Fault) -> &str {
    match fault.kind {
        FaultKind::Silence => "no answer",
        FaultKind::Garbled => "the bytes received are not understood",
        FaultKind::PortLost => "the port is lost",
        _ => &fault.detail,
    }
}

#[cfg(test)]
mod tests {
    use a2gw_core::{DeviceSpec, Gateway, fixtures};

    use super::*;
    use crate::sms::is_public;

    /// The lines that `act` leaves in the record, without their time and their port.
    fn recorded(act: impl FnOnce(&mut Recorder)) -> Vec<String> {
        let gateway = Gateway::default();
        fixtures::add_idle_device(&gateway, DeviceSpec::new("d".parse().unwrap(), 0));
        let port = &gateway.ports()[0];
        gateway.record_frames(port);
        act(&mut Recorder::new(gateway.trace_record(port.name())));
        let lines = gateway.recorded_lines(port, None).lines;
        lines.iter().map(|each| each.line.to_string()).collect()
    }

    #[tokio::test]
    async fn the_pieces_of_a_reply_make_one_line_and_a_fault_names_no_host() {
        let lines = recorded(|recorder| {
            recorder.sent(b"?", false);
            recorder.received(b"A\r");
            recorder.received(b"B");
            let lost = Fault::new(FaultKind::PortLost, "tcp://plant:4001 is gone");
            recorder.concluded(Access::Read, Err::<&str, _>(&lost));
        });
        assert_eq!(lines, ["> 3F  # ?", r"< 41 0D 42  # A\rB", "= the port is lost"]);
    }

    #[tokio::test]
    async fn endless_noise_is_not_gathered_for_ever() {
        let lines =
            recorded(|recorder| (0..2 * MAX_GATHERED).for_each(|_| recorder.received(b"x")));
        assert_eq!(lines.len(), 2);
    }

    #[tokio::test]
    async fn a_secret_is_hidden_with_its_echo() {
        let lines = recorded(|recorder| {
            recorder.sent(b"4711", true);
            recorder.received(b"4711");
            recorder.sent(b"?", false);
        });
        assert_eq!(lines, [&format!(">   # {HIDDEN}"), &format!("<   # {HIDDEN}"), "> 3F  # ?"]);
    }

    #[tokio::test]
    async fn a_modems_late_echo_of_the_pin_is_hidden_wherever_it_is_cut() {
        let echo = b"AT+CPIN=\"4711\"\r\r\nOK\r\n";
        for (early, late) in (0..echo.len()).map(|cut| echo.split_at(cut)) {
            let lines = recorded(|recorder| {
                recorder.is_public = Some(is_public);
                for piece in [early, late] {
                    recorder.received(piece);
                    recorder.sent(b"AT\r", false);
                }
            });
            let mut texts = lines.iter().map(|line| line.split_once('#').unwrap().1);
            assert!(!texts.any(|text| text.contains(['4', '7', '1'])), "{lines:?}");
        }
    }
}
