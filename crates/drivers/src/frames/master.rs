//! The master role: the gateway sends a frame, and expects its reply.

use std::{collections::HashMap, fmt, time::Duration};

use a2gw_core::{Access, Driver, Fault, FaultKind, LineModel, PortSpec, Raw};
use tokio::time::{Instant, sleep};

use super::codec::find;
use super::list::Entry;
use super::receiving::{MAX_BUFFERED, end_of_frame_gap};
use super::{Field, FrameList};
use crate::trace::Hex;
use crate::{TraceSink, Transport, Wire};

/// The master of a line of instruments.
pub struct Master {
    wire: Wire,
    timeout: Duration,
    stations: HashMap<u8, FrameList>,
}

impl Master {
    /// `lists` has the frames of each of the port's devices.
    pub fn new(
        spec: &PortSpec<Field>,
        transport: Transport,
        lists: Vec<FrameList>,
        trace: Option<TraceSink>,
    ) -> Self {
        let stations = spec.devices.iter().map(|device| device.station).zip(lists).collect();
        Self {
            wire: Wire::traced(transport, &spec.name, trace),
            timeout: spec.timing.timeout,
            stations,
        }
    }

    /// How long exchanges take. Every exchange is assumed to be as long as the longest.
    pub fn line_model(transport: &Transport, lists: &[FrameList], scan: Duration) -> LineModel {
        let lengths = lists
            .iter()
            .flat_map(|list| list.entries.iter().map(|entry| list.exchange_length(entry)));
        let framing_bytes = lengths.max().unwrap_or(1) as u16;
        LineModel::new(transport.framing.byte_time(), framing_bytes, 1, scan + transport.pause)
    }

    /// Sends a frame with these values in it, and returns the data of its reply.
    async fn exchange(
        &mut self,
        station: u8,
        frame: usize,
        values: &[(Field, Raw)],
    ) -> Result<Vec<u8>, Fault> {
        let result = self.send_and_receive(station, frame, values).await;
        let entries = self.stations.get(&station).map_or(&[][..], |list| &list.entries);
        let text = result.as_ref().map(|data| {
            fmt::from_fn(move |f| {
                let Entry { name, reply, .. } = &entries[frame];
                match reply.map(|reply| &entries[reply].name) {
                    Some(reply) => write!(f, "`{name}` is answered by `{reply}` [{}]", Hex(data)),
                    None => write!(f, "`{name}` is sent, and needs no answer"),
                }
            })
        });
        self.wire.conclude(if values.is_empty() { Access::Read } else { Access::Write }, text);
        result
    }

    async fn send_and_receive(
        &mut self,
        station: u8,
        frame: usize,
        values: &[(Field, Raw)],
    ) -> Result<Vec<u8>, Fault> {
        let unknown = || Fault::new(FaultKind::Refused, "this station has no frames");
        let list = self.stations.get(&station).ok_or_else(unknown)?;
        let wire = &mut self.wire;
        let entry = &list.entries[frame];
        let data = entry.data_with(values).map_err(|why| Fault::new(FaultKind::Refused, why))?;
        wire.send(&entry.frame.encode(&data)).await?;
        let wire_time = wire.transmission_time(list.exchange_length(entry));
        let Some(reply) = entry.reply.map(|reply| &list.entries[reply]) else {
            sleep(wire_time + end_of_frame_gap(wire)).await;
            entry.record_sent(data);
            return Ok(Vec::new());
        };

        let deadline = Instant::now() + wire_time + self.timeout;
        let mut bytes = Vec::new();
        let found = loop {
            let whole = find(&[&reply.frame], &bytes, false);
            let found_if_quiet = find(&[&reply.frame], &bytes, true);
            if whole.is_some() || bytes.len() > MAX_BUFFERED {
                break whole;
            }
            let until = if found_if_quiet.is_some() {
                Instant::now() + end_of_frame_gap(wire)
            } else {
                deadline
            };
            match wire.receive_until(until).await? {
                [] => break found_if_quiet,
                more => bytes.extend(more),
            }
        };
        if let Some(found) = found {
            // The data is only recorded after a reply, so that polls never repeat a failed write.
            entry.record_sent(data);
            return Ok(found.data);
        }
        if !values.is_empty() {
            wire.discard_unsent().await;
        }
        // Wait out a late reply, so that it is not mistaken for the next one.
        sleep(self.timeout).await;
        let (asked, expected) = (&entry.name, &reply.name);
        Err(match bytes.len() {
            0 => wire.no_answer(
                FaultKind::Silence,
                &format!("nothing answers `{asked}`; check the cable, the baud rate and that frame"),
            ),
            count => wire.no_answer(
                FaultKind::Garbled,
                &format!(
                    "the {count} bytes that answer `{asked}` are not `{expected}`; compare `--trace` with `a2gw check`"
                ),
            ),
        })
    }
}

impl Driver for Master {
    type Address = Field;

    async fn open(&mut self) -> Result<(), String> {
        self.wire.open(self.timeout).await
    }

    async fn close(&mut self) {
        self.wire.close().await;
    }

    fn needs_check(&self, _: u8, _: Access) -> bool {
        false
    }

    /// Sends the first polled frame, if there is one. Any other frame would be a write that no one
    /// has asked for.
    async fn check(&mut self, station: u8, _: Access, _: Duration) -> Result<(), Fault> {
        let entries = self.stations.get(&station).map_or(&[][..], |list| &list.entries);
        let Some(poll) = entries.iter().position(|entry| entry.is_polled) else { return Ok(()) };
        self.wire.clear().await?;
        self.exchange(station, poll, &[]).await.map(drop)
    }

    async fn wait_for_line(&mut self) -> Result<(), Fault> {
        self.wire.clear().await
    }

    async fn read(&mut self, station: u8, fields: &[Field]) -> Result<Vec<Raw>, Fault> {
        self.wire.clear().await?;
        let data = self.exchange(station, fields[0].lane.into(), &[]).await?;
        fields
            .iter()
            .map(|field| field.read(&data).map_err(|why| Fault::new(FaultKind::Mismatch, why)))
            .collect()
    }

    async fn write(&mut self, station: u8, values: &[(Field, Raw)]) -> Result<(), Fault> {
        self.exchange(station, values[0].0.frame, values).await.map(drop)
    }

    async fn listen(&mut self) -> Result<(), Fault> {
        self.wire.receive().await.map(drop)
    }
}
