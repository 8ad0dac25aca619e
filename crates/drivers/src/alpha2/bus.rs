//! One exchange at a time on the wire, with its timeouts.

use std::time::Duration;

use a2gw_core::{Access, Fault, FaultKind};
use alpha2::{DecodeError, Decoder, Exchange, Failure, Progress, Reply, Request, Station};
use tokio::time::{Instant, sleep_until};

use super::trace::FrameTrace;
use crate::{Endpoint, Transport, Wire};

/// The longest of the short frames is a NAK.
const MAX_SHORT_FRAME_SIZE: usize = 6;
const MAX_FRAME_SIZE: usize = 255;
/// A gap this long, plus the time of a few bytes, means that no station is sending.
const IDLE_GAP: Duration = Duration::from_millis(8);
/// A USB adapter may hold back the rest of a frame for this long.
const ADAPTER_LATENCY: Duration = Duration::from_millis(16);
/// A timer may fire this late, which must not delay the end of a frame.
const TIMER_SLACK: Duration = Duration::from_millis(3);
/// How many times a station's frames may extend the deadline of one exchange.
const MAX_EXTENSIONS: u32 = 4;

/// What a station answered: its reply, or a failure such as a NAK.
pub(super) type Answer = Result<Reply, Failure>;

/// How long to wait for a station's frames, on top of their time on the wire.
#[derive(Clone, Copy)]
pub(super) struct Timeouts {
    pub(super) first: Duration,
    pub(super) next: Duration,
}

impl Timeouts {
    pub(super) fn each(timeout: Duration) -> Self {
        Self { first: timeout, next: timeout }
    }
}

/// The line that a port's stations share.
pub(super) struct Bus {
    wire: Wire,
    decoder: Decoder,
    /// One bit for each station whose frame arrived outside its own exchange.
    late_stations: u16,
    /// Goes up whenever bytes arrive that belong to no exchange.
    strays: u64,
    pub(super) trace: FrameTrace,
}

impl Bus {
    pub(super) fn new(mut transport: Transport) -> Self {
        // The frames are recorded decoded, so the wire must not record their bytes too.
        let trace = FrameTrace::new(transport.record.take());
        Self {
            wire: Wire::new(transport),
            decoder: Decoder::default(),
            late_stations: 0,
            strays: 0,
            trace,
        }
    }

    pub(super) async fn open(&mut self, timeout: Duration) -> Result<(), String> {
        self.decoder = Decoder::default();
        self.wire.open(timeout).await
    }

    pub(super) fn endpoint(&self) -> &Endpoint {
        &self.wire.transport().endpoint
    }

    /// If this has changed, bytes have arrived that belong to no exchange.
    pub(super) fn strays(&self) -> u64 {
        self.strays
    }

    /// Whether the last exchange ended with an ACK of the length 04.
    pub(super) fn was_long_ack(&self) -> bool {
        self.decoder.was_long_ack()
    }

    pub(super) async fn close(&mut self) {
        self.wire.close().await;
    }

    pub(super) async fn listen(&mut self) -> Result<(), Fault> {
        decode_and_trace(self.wire.receive().await?, &mut self.decoder, &mut self.trace);
        self.note_late_replies();
        Ok(())
    }

    pub(super) fn take_late_reply(&mut self) -> Option<u8> {
        let station =
            (self.late_stations != 0).then(|| self.late_stations.trailing_zeros() as u8)?;
        self.late_stations &= !(1 << station);
        Some(station)
    }

    /// Sends a request, and waits for its answer. `Err` means that no valid answer came, or that the
    /// port is lost.
    pub(super) async fn exchange(
        &mut self,
        request: &Request,
        access: Access,
        timeouts: Timeouts,
    ) -> Result<Answer, Fault> {
        self.wait_for_line().await?;
        self.late_stations &= !(1 << request.station().number());
        let bytes = request.encode();
        self.wire.send(&bytes).await?;
        self.trace.sent(request, &bytes, access);
        let deadline = Instant::now()
            + self.wire.transmission_time(bytes.len() + MAX_SHORT_FRAME_SIZE)
            + timeouts.first;
        let mut answer = self.await_answer(request, access, deadline, timeouts.next).await;
        if answer.is_ok() && self.was_long_ack() && self.is_followed_by_error_code().await? {
            self.strays += 1;
            answer = Err(self.no_reply_fault(request.station(), true));
        }
        self.trace.concluded(answer.as_ref().ok(), access);
        if access == Access::Write && answer.is_err() {
            self.wire.discard_unsent().await;
        }
        answer
    }

    async fn await_answer(
        &mut self,
        request: &Request,
        access: Access,
        mut deadline: Instant,
        timeout: Duration,
    ) -> Result<Answer, Fault> {
        let station = request.station();
        let mut exchange = Exchange::new(request);
        let mut completed = false;
        let mut garbled = false;
        let mut extensions = 0;
        loop {
            for item in self.decoder.by_ref() {
                let progress = match item {
                    Ok(frame) if frame.station() == station => exchange.accept(&frame),
                    Ok(frame) => {
                        self.late_stations |= 1 << frame.station().number();
                        continue;
                    }
                    // Fail a read at once, as it is cheap to repeat. A write waits for its full
                    // timeout.
                    Err(DecodeError::Corrupt(from))
                        if from == station && completed && access == Access::Read =>
                    {
                        return Err(self.no_reply_fault(station, true));
                    }
                    Err(_) => {
                        garbled = true;
                        self.strays += 1;
                        continue;
                    }
                };
                match progress {
                    Progress::Done(answer) => return Ok(answer),
                    Progress::Echo => continue,
                    _ => completed = progress == Progress::Completed,
                }
                garbled |= !completed;
                self.strays += u64::from(!completed);
                if extensions < MAX_EXTENSIONS {
                    extensions += 1;
                    let frame =
                        self.wire.transmission_time(request.reply_size().max(MAX_SHORT_FRAME_SIZE));
                    deadline = deadline.max(Instant::now() + timeout + frame);
                }
            }
            if !self.receive(deadline).await? {
                if self.decoder.missing().is_none() {
                    return Err(self.no_reply_fault(station, garbled));
                }
                // Noise that looks like the start of a long frame may have swallowed the reply.
                self.decoder.abandon_frame();
                garbled = true;
            }
        }
    }

    /// An ACK of the length 04 differs from the start of a NAK in one byte, and has no checksum. Only
    /// the error code that follows gives a damaged NAK away.
    async fn is_followed_by_error_code(&mut self) -> Result<bool, Fault> {
        if self.decoder.pending().is_empty() {
            let wait = ADAPTER_LATENCY + self.wire.transmission_time(2);
            self.receive(Instant::now() + wait).await?;
        }
        Ok(matches!(self.decoder.pending().first(), Some(1..=5)))
    }

    /// Feeds the next bytes to the decoder. Returns `false` if the deadline passes first.
    async fn receive(&mut self, deadline: Instant) -> Result<bool, Fault> {
        if Instant::now() >= deadline {
            return Ok(false);
        }
        // Waking for each byte would be most of the gateway's work, so sleep through three
        // quarters of the missing bytes. The adapter may have buffered the rest already.
        let delay = self.wire.transmission_time(self.decoder.missing().unwrap_or(0) * 3 / 4);
        if let Some(delay) = delay.checked_sub(TIMER_SLACK) {
            sleep_until(deadline.min(Instant::now() + delay)).await;
        }
        let bytes = self.wire.receive_until(deadline).await?;
        decode_and_trace(bytes, &mut self.decoder, &mut self.trace);
        Ok(!bytes.is_empty())
    }

    /// Waits until the line is idle, and discards what has arrived. Earlier bytes cannot be a reply
    /// to the next request, and sending while a station sends would garble both.
    pub(super) async fn wait_for_line(&mut self) -> Result<(), Fault> {
        let deadline = Instant::now() + self.wire.transmission_time(2 * MAX_FRAME_SIZE);
        let gap = IDLE_GAP + self.wire.transmission_time(2);
        let mut busy = self.note_late_replies() || self.decoder.missing().is_some();
        while Instant::now() < deadline {
            let bytes = if busy {
                self.wire.receive_until(Instant::now() + gap).await?
            } else {
                self.wire.receive_now().await?
            };
            if bytes.is_empty() {
                break;
            }
            decode_and_trace(bytes, &mut self.decoder, &mut self.trace);
            self.note_late_replies();
            busy = true;
        }
        self.decoder = Decoder::default();
        self.strays += u64::from(busy);
        self.wire.pause().await;
        Ok(())
    }

    /// Empties the decoder between exchanges. Returns whether there was anything in it.
    fn note_late_replies(&mut self) -> bool {
        let mut had_any = false;
        for item in self.decoder.by_ref() {
            had_any = true;
            if let Ok(frame) = item {
                self.late_stations |= 1 << frame.station().number();
            }
        }
        had_any
    }

    fn no_reply_fault(&self, station: Station, garbled: bool) -> Fault {
        let Transport { endpoint, framing, .. } = self.wire.transport();
        if garbled {
            let detail = format!(
                "garbage instead of a reply from station {station} on {endpoint}; check that the \
                 controller's ComFormat is {framing}, that no two controllers have the same \
                 station, and the cable and its shield for noise"
            );
            return self.wire.no_answer(FaultKind::Garbled, &detail);
        }
        let detail = format!(
            "silence from station {station} on {endpoint}; check the cable (AL2-GSM-CAB and a \
             cross cable that carries DTR and RTS), that Serial Com is \"Other Com\" with station \
             {station} at {framing}, and that the controller's power was cycled after setting that"
        );
        self.wire.no_answer(FaultKind::Silence, &detail)
    }
}

fn decode_and_trace(bytes: &[u8], decoder: &mut Decoder, trace: &mut FrameTrace) {
    decoder.push(bytes);
    trace.received(bytes);
}
