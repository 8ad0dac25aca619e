//! One exchange at a time on the wire, with its timeouts.

use std::time::Duration;

use a2gw_core::{Access, Fault, FaultKind};
use alpha2::{DecodeError, Decoder, Exchange, Failure, Progress, Reply, Request, Station};
use tokio::time::{Instant, sleep_until};

use super::trace::FrameTrace;
use crate::{Transport, Wire};

/// The longest short frame, a NAK.
const SHORT_FRAME: usize = 6;
const LONGEST_FRAME: usize = 255;
/// A gap this long, beside a few bytes' time, means that no one is sending.
const QUIET: Duration = Duration::from_millis(8);
/// A timer may fire this late, which must not delay the end of a frame.
const TIMER_SLACK: Duration = Duration::from_millis(3);
/// How often late frames of a station may put off the end of one exchange.
const EXTENSIONS: u32 = 4;

pub(super) struct Bus {
    wire: Wire,
    decoder: Decoder,
    pub(super) timeout: Duration,
    /// One bit for each station that was heard out of turn.
    latecomers: u16,
    /// Whether bytes have come that were no part of an exchange, since this was last cleared.
    pub(super) heard_stray: bool,
    pub(super) trace: Option<FrameTrace>,
}

impl Bus {
    pub(super) fn new(transport: Transport, timeout: Duration) -> Self {
        Self {
            wire: Wire::new(transport),
            decoder: Decoder::default(),
            timeout,
            latecomers: 0,
            heard_stray: false,
            trace: None,
        }
    }

    pub(super) async fn open(&mut self) -> Result<(), String> {
        self.decoder = Decoder::default();
        self.wire.open(self.timeout).await
    }

    pub(super) async fn close(&mut self) {
        self.wire.close().await;
    }

    pub(super) async fn listen(&mut self) -> Result<(), Fault> {
        take_in(self.wire.receive().await?, &mut self.decoder, &mut self.trace);
        self.note_latecomers();
        Ok(())
    }

    pub(super) fn take_late_reply(&mut self) -> Option<u8> {
        let station = (self.latecomers != 0).then(|| self.latecomers.trailing_zeros() as u8)?;
        self.latecomers &= !(1 << station);
        Some(station)
    }

    /// Sends a request, and waits `patience` for the first sign of its station.
    pub(super) async fn exchange(
        &mut self,
        request: &Request,
        access: Access,
        patience: Duration,
    ) -> Result<Result<Reply, Failure>, Fault> {
        self.wait_for_line().await?;
        self.latecomers &= !(1 << request.station().number());
        let bytes = request.encode();
        self.wire.send(&bytes).await?;
        if let Some(trace) = &mut self.trace {
            trace.sent(request, &bytes);
        }
        let deadline =
            Instant::now() + self.wire.transmission_time(bytes.len() + SHORT_FRAME) + patience;
        let answer = self.await_answer(request, access, deadline).await;
        if let Some(trace) = &mut self.trace {
            trace.concluded(answer.as_ref().ok());
        }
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
    ) -> Result<Result<Reply, Failure>, Fault> {
        let station = request.station();
        let mut exchange = Exchange::new(request);
        let (mut completed, mut garbled, mut extensions) = (false, false, 0);
        loop {
            for item in self.decoder.by_ref() {
                let progress = match item {
                    Ok(frame) if frame.station() == station => exchange.accept(&frame),
                    Ok(frame) => {
                        self.latecomers |= 1 << frame.station().number();
                        continue;
                    }
                    // A read is cheap to repeat. A write's answer is worth the whole wait.
                    Err(DecodeError::Corrupt(from))
                        if from == station && completed && access == Access::Read =>
                    {
                        return Err(self.unanswered(station, true));
                    }
                    Err(_) => {
                        (garbled, self.heard_stray) = (true, true);
                        continue;
                    }
                };
                match progress {
                    Progress::Done(answer) => return Ok(answer),
                    Progress::Echo => continue,
                    _ => completed = progress == Progress::Completed,
                }
                garbled |= !completed;
                self.heard_stray |= !completed;
                if extensions < EXTENSIONS {
                    extensions += 1;
                    let frame = self.wire.transmission_time(request.reply_size().max(SHORT_FRAME));
                    deadline = deadline.max(Instant::now() + self.timeout + frame);
                }
            }
            if !self.receive(deadline).await? {
                if self.decoder.missing().is_none() {
                    return Err(self.unanswered(station, garbled));
                }
                // Noise that looks like the start of a long frame may have swallowed the reply.
                self.decoder.abandon_frame();
                garbled = true;
            }
        }
    }

    /// Feeds the decoder, unless the deadline passes first.
    async fn receive(&mut self, deadline: Instant) -> Result<bool, Fault> {
        if Instant::now() >= deadline {
            return Ok(false);
        }
        // Waking for each byte would be most of the gateway's work. The rest of a frame cannot
        // come faster than the wire, but an adapter may already hold some of it.
        let nap = self.wire.transmission_time(self.decoder.missing().unwrap_or(0) * 3 / 4);
        if let Some(nap) = nap.checked_sub(TIMER_SLACK) {
            sleep_until(deadline.min(Instant::now() + nap)).await;
        }
        let bytes = self.wire.receive_until(deadline).await?;
        take_in(bytes, &mut self.decoder, &mut self.trace);
        Ok(!bytes.is_empty())
    }

    /// Nothing that came before a request can answer it, and talking over a station garbles both.
    pub(super) async fn wait_for_line(&mut self) -> Result<(), Fault> {
        let give_up = Instant::now() + self.wire.transmission_time(2 * LONGEST_FRAME);
        let gap = QUIET + self.wire.transmission_time(2);
        let mut busy = self.note_latecomers() || self.decoder.missing().is_some();
        while Instant::now() < give_up {
            let bytes = if busy {
                self.wire.receive_until(Instant::now() + gap).await?
            } else {
                self.wire.receive_now().await?
            };
            if bytes.is_empty() {
                break;
            }
            take_in(bytes, &mut self.decoder, &mut self.trace);
            self.note_latecomers();
            busy = true;
        }
        self.decoder = Decoder::default();
        self.heard_stray |= busy;
        self.wire.pause().await;
        Ok(())
    }

    /// Empties the decoder between exchanges. Returns whether there was anything in it.
    fn note_latecomers(&mut self) -> bool {
        let mut any = false;
        for item in self.decoder.by_ref() {
            any = true;
            if let Ok(frame) = item {
                self.latecomers |= 1 << frame.station().number();
            }
        }
        any
    }

    fn unanswered(&self, station: Station, garbled: bool) -> Fault {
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

fn take_in(bytes: &[u8], decoder: &mut Decoder, trace: &mut Option<FrameTrace>) {
    decoder.push(bytes);
    if let Some(trace) = trace {
        trace.received(bytes);
    }
}
