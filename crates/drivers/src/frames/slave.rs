//! The slave role: the controller sends a frame, and the gateway replies.

use std::{convert::Infallible, time::Duration};

use a2gw_core::{
    Access, Fault, FaultKind, Interval, Listener, Outcome, PortContext, PortSpec, WriteRequest,
    WriteResult,
};
use tokio::time::{Instant, timeout};

use super::codec::{Found, Frame, find};
use super::list::Entry;
use super::receiving::{MAX_BUFFERED, end_of_frame_gap};
use super::table::Direction;
use super::{Field, FrameList};
use crate::trace::Hex;
use crate::{TraceSink, Transport, Wire};

/// After this much silence, bytes that form no frame are dropped. It allows for a USB adapter,
/// which can pause for 16 ms.
const INCOMPLETE_FRAME_TIMEOUT: Duration = Duration::from_millis(50);
/// How often an idle line is checked for devices that have gone silent.
const IDLE_CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// The driver for a line on which the controller is the master.
pub struct Slave {
    wire: Wire,
    timeout: Duration,
    /// Each device's frames, and how long it may be silent before it is offline.
    devices: Vec<(FrameList, Duration)>,
}

impl Slave {
    /// `devices` has the frames of each of the port's devices, and how long it may be silent.
    pub fn new(
        spec: &PortSpec<Field>,
        transport: Transport,
        devices: Vec<(FrameList, Duration)>,
        trace: Option<TraceSink>,
    ) -> Self {
        Self {
            wire: Wire::traced(transport, &spec.name, trace),
            timeout: spec.timing.timeout,
            devices,
        }
    }

    /// Two parallel lists: each receive frame's (device index, frame index), and the frames.
    fn expected(&self) -> (Vec<(usize, usize)>, Vec<Frame>) {
        let all = self.devices.iter().enumerate().flat_map(|(device, (list, _))| {
            let received = list
                .entries
                .iter()
                .enumerate()
                .filter(|(_, entry)| entry.direction == Direction::Receive);
            received.map(move |(index, entry)| ((device, index), entry.frame.clone()))
        });
        all.unzip()
    }

    async fn serve(&mut self, context: &PortContext<Field>) -> Result<Infallible, Fault> {
        let (indices, frames) = self.expected();
        let frames: Vec<_> = frames.iter().collect();
        let mut bytes = Vec::new();
        // `None` while a device is offline.
        let mut last_heard = vec![Some(Instant::now()); self.devices.len()];
        loop {
            context.set_working(None);
            if let Some(Found { index, data, .. }) =
                self.next_frame(context, &frames, &mut bytes).await?
            {
                let (device, frame) = indices[index];
                last_heard[device] = Some(Instant::now());
                context.post(device, Some(context.now()), |field| {
                    (field.frame == frame).then(|| field.read(&data))
                });
                let access = self.answer(context, device, frame).await?;
                let name = &self.devices[device].0.entries[frame].name;
                self.wire.conclude(access, Ok(format_args!("`{name}` has come [{}]", Hex(&data))));
            }
            for (device, &(_, max_silence)) in self.devices.iter().enumerate() {
                if last_heard[device].take_if(|at| at.elapsed() >= max_silence).is_some() {
                    let fix = "check the cable, the baud rate, and `--trace` against `a2gw check`";
                    let silence =
                        format!("none of its frames has come for {}; {fix}", Interval(max_silence));
                    let fault = self.wire.no_answer(FaultKind::Silence, &silence);
                    self.wire.conclude(Access::Read, Err::<&str, _>(&fault));
                    context.set_offline(device, &fault.detail);
                }
            }
        }
    }

    /// Waits briefly for a frame. `None` if there is none yet; `bytes` then keeps whatever may
    /// still become one.
    async fn next_frame(
        &mut self,
        context: &PortContext<Field>,
        frames: &[&Frame],
        bytes: &mut Vec<u8>,
    ) -> Result<Option<Found>, Fault> {
        let mut found = find(frames, bytes, false);
        if found.is_none() {
            let found_if_quiet = find(frames, bytes, true);
            let wait = match &found_if_quiet {
                Some(_) => end_of_frame_gap(&self.wire),
                None if bytes.is_empty() => IDLE_CHECK_INTERVAL,
                None => INCOMPLETE_FRAME_TIMEOUT.max(end_of_frame_gap(&self.wire)),
            };
            let more = self.wire.receive_until(Instant::now() + wait).await?;
            bytes.extend(more);
            if !more.is_empty() && bytes.len() <= MAX_BUFFERED {
                return Ok(None);
            }
            found = found_if_quiet.filter(|_| more.is_empty());
        }
        let used = found.as_ref().map_or(bytes.len(), |found| found.end);
        bytes.drain(..used);
        if used > 0 && found.is_none() {
            context.count(Instant::now(), Some(FaultKind::Garbled));
            self.wire.conclude(Access::Read, Err::<&str, _>(&Fault::new(FaultKind::Garbled, "")));
        }
        Ok(found)
    }

    /// Sends the reply to the frame `asked`, if it has one. A reply carries one write at most, so
    /// that the controller sees every edge of a bit. Returns whether it has carried one.
    async fn answer(
        &mut self,
        context: &PortContext<Field>,
        device: usize,
        asked: usize,
    ) -> Result<Access, Fault> {
        let began = Instant::now();
        let mut access = Access::Read;
        let (list, _) = &self.devices[device];
        if let Some(reply) = list.entries[asked].reply {
            self.wire.pause().await;
            let entry = &list.entries[reply];
            let committed = match context.take_write(device, |field| field.frame == reply) {
                Some(write) => commit(write, entry, self.timeout / 2).await,
                None => None,
            };
            let (write, data) = committed.unzip();
            let data = data.unwrap_or_else(|| entry.data());
            self.wire.send(&entry.frame.encode(&data)).await?;
            entry.record_sent(data);
            if let Some(write) = write {
                write.finish(WriteResult::plain(Outcome::Accepted));
                access = Access::Write;
            }
        }
        let busy = self.wire.transmission_time(list.exchange_length(&list.entries[asked]));
        context.count(began.checked_sub(busy).unwrap_or(began), None);
        Ok(access)
    }
}

/// Returns the write and the data that `reply` is to carry. If the write must not be sent now, it
/// is finished with the reason, and the result is `None`.
///
/// The controller is waiting for the reply, so a slow disk may delay it by `record_timeout` at
/// most. Otherwise the controller would miss a write that is reported as sent.
async fn commit(
    write: WriteRequest<Field>,
    reply: &Entry,
    record_timeout: Duration,
) -> Option<(WriteRequest<Field>, Vec<u8>)> {
    let too_slow = "not sent: the disk was too slow to record the write in time for the controller's frame; try again";
    let committed = match reply.data_with(&write.values) {
        Ok(data) => match timeout(record_timeout, write.record()).await {
            Ok(()) => write.commit().map(|()| data),
            Err(_) => Err(WriteResult::new(Outcome::Throttled, too_slow)),
        },
        Err(why) => Err(WriteResult::new(Outcome::Invalid, why)),
    };
    match committed {
        Ok(data) => Some((write, data)),
        Err(result) => {
            write.finish(result);
            None
        }
    }
}

impl Listener for Slave {
    type Address = Field;

    async fn run(&mut self, context: &PortContext<Field>) -> String {
        if let Err(problem) = self.wire.open(self.timeout).await {
            return problem;
        }
        // Bytes that were buffered before the port opened are out of date.
        let Err(fault) = match self.wire.clear().await {
            Ok(()) => self.serve(context).await,
            Err(fault) => Err(fault),
        };
        fault.detail
    }

    async fn close(&mut self) {
        self.wire.close().await;
    }
}
