//! Decides which messages the node sends, and gives them their sequence numbers. It has no I/O.

use std::collections::BTreeMap;
use std::sync::Arc;

use a2gw_core::{Change, Event, Gateway, Name, Recorded, Sample, Status};
use indexmap::IndexMap;
use jiff::Timestamp;
use srad_types::constants::{BDSEQ, DBIRTH, DDATA, DDEATH, NBIRTH, NODE_CONTROL_REBIRTH};
use srad_types::payload::{DataType, Message as _, Metric, Payload, metric::Value};

use super::{SparkplugConfig, metric};
use crate::client::{Content, Message, QoS, Refusal};

/// The payload of an NDEATH.
pub(super) fn death(bd_seq: u8, now: Timestamp) -> Vec<u8> {
    let timestamp = Some(metric::milliseconds(now));
    let metrics = vec![bd_seq_metric(bd_seq, now)];
    Payload { timestamp, metrics, ..Payload::default() }.encode_to_vec()
}

fn bd_seq_metric(bd_seq: u8, now: Timestamp) -> Metric {
    metric::named(BDSEQ, DataType::Int64, Some(Value::LongValue(bd_seq.into())), now)
}

/// A device's state as last published. A birth is made from this and not from the cache, which may be
/// ahead, so that a birth is never followed by an older change.
struct PublishedDevice {
    is_alive: bool,
    samples: IndexMap<Name, Sample>,
}

impl PublishedDevice {
    fn birth(&self, now: Timestamp) -> Vec<Metric> {
        sorted_by_time(self.samples.values().map(|sample| metric::for_birth(sample, now)))
    }

    fn has_same_tags(&self, change: &Change) -> bool {
        let (old, new) = (self.samples.values(), &change.samples);
        old.len() == new.len() && old.zip(new).all(|(old, new)| Arc::ptr_eq(&old.tag, &new.tag))
    }

    /// Stores a sample, and returns whether its value or quality has changed. A sample of a reloaded
    /// tag is ignored, as a rebirth is about to follow.
    fn store(&mut self, new: &Sample) -> bool {
        let known = self.samples.get_mut(new.tag.name());
        known.filter(|old| Arc::ptr_eq(&old.tag, &new.tag)).is_some_and(|old| {
            let old = std::mem::replace(old, new.clone());
            (old.quality, &old.raw) != (new.quality, &new.raw)
        })
    }
}

fn sorted_by_time(metrics: impl Iterator<Item = Metric>) -> Vec<Metric> {
    let mut metrics: Vec<_> = metrics.collect();
    metrics.sort_by_key(|metric| metric.timestamp);
    metrics
}

/// Numbers the messages, and holds them until they are taken.
struct Sequencer<'a> {
    config: &'a SparkplugConfig,
    gateway: &'a Gateway,
    seq: u8,
    messages: Vec<Message>,
}

impl Sequencer<'_> {
    fn add(&mut self, verb: &str, device: Option<&str>, metrics: Vec<Metric>) {
        self.messages.push(self.message(verb, device, metrics, self.seq));
        self.seq = self.seq.wrapping_add(1);
    }

    fn message(&self, verb: &str, device: Option<&str>, metrics: Vec<Metric>, seq: u8) -> Message {
        let timestamp = Some(metric::milliseconds(self.gateway.now()));
        let seq = Some(seq.into());
        let payload = Payload { timestamp, metrics, seq, ..Payload::default() }.encode_to_vec();
        Message::new(self.config.topic(verb, device), payload, QoS::AtMostOnce, Content::State)
    }
}

pub(super) struct Node<'a> {
    bd_seq: u8,
    /// `None` while a birth is due: at first, and after a request for a rebirth.
    devices: Option<BTreeMap<Name, PublishedDevice>>,
    sequencer: Sequencer<'a>,
}

impl<'a> Node<'a> {
    pub(super) fn new(config: &'a SparkplugConfig, gateway: &'a Gateway, bd_seq: u8) -> Self {
        Self {
            bd_seq,
            devices: None,
            sequencer: Sequencer { config, gateway, seq: 0, messages: Vec::new() },
        }
    }

    pub(super) fn take_messages(&mut self) -> Vec<Message> {
        std::mem::take(&mut self.sequencer.messages)
    }

    pub(super) fn is_born(&self) -> bool {
        self.devices.is_some()
    }

    /// Makes the next snapshot produce the birth messages.
    pub(super) fn request_birth(&mut self) {
        self.devices = None;
    }

    pub(super) fn handle_event(&mut self, event: &Event) {
        match event {
            Event::Snapshot(snapshot) if !self.has_same_tags(snapshot) => self.birth(snapshot),
            _ => event.changes().iter().for_each(|change| self.update(change)),
        }
    }

    fn has_same_tags(&self, snapshot: &[Change]) -> bool {
        self.devices.as_ref().is_some_and(|devices| {
            let is_same =
                |new: &Change| devices.get(&new.device).is_some_and(|old| old.has_same_tags(new));
            devices.len() == snapshot.len() && snapshot.iter().all(is_same)
        })
    }

    fn birth(&mut self, snapshot: &[Change]) {
        for (name, published) in self.devices.iter().flatten() {
            if published.is_alive && snapshot.iter().all(|change| change.device != *name) {
                self.sequencer.add(DDEATH, Some(name), Vec::new());
            }
        }
        let now = self.sequencer.gateway.now();
        let not_requested = Some(Value::BooleanValue(false));
        let rebirth = metric::named(NODE_CONTROL_REBIRTH, DataType::Boolean, not_requested, now);
        self.sequencer.seq = 0;
        self.sequencer.add(NBIRTH, None, vec![bd_seq_metric(self.bd_seq, now), rebirth]);

        // An offline controller gets a DBIRTH too, so that the host finds its tags. The update
        // afterwards sends its DDEATH.
        let devices = self.devices.insert(BTreeMap::new());
        for change in snapshot {
            let samples =
                change.samples.iter().map(|s| (s.tag.name().clone(), s.clone())).collect();
            let published = PublishedDevice { is_alive: true, samples };
            self.sequencer.add(DBIRTH, Some(&change.device), published.birth(change.time));
            devices.insert(change.device.clone(), published);
        }
        snapshot.iter().for_each(|change| self.update(change));
    }

    fn update(&mut self, change: &Change) {
        let Some(published) = self.devices.as_mut().and_then(|all| all.get_mut(&change.device))
        else {
            return;
        };
        let changed = change.samples.iter().filter(|sample| published.store(sample));
        let changed = sorted_by_time(changed.map(|sample| metric::live(sample, change.time)));
        let is_alive = match &change.status {
            Some(status) => !matches!(status, Status::Offline(_)),
            None => published.is_alive,
        };
        let was_alive = std::mem::replace(&mut published.is_alive, is_alive);
        let device = &change.device;
        match (was_alive, is_alive) {
            (true, false) => self.sequencer.add(DDEATH, Some(device), Vec::new()),
            (false, true) => self.sequencer.add(DBIRTH, Some(device), published.birth(change.time)),
            (true, true) if !changed.is_empty() => self.sequencer.add(DDATA, Some(device), changed),
            _ => {}
        }
    }

    /// Queues missed samples as a historical DDATA. `Ok` holds how many were left out, because their
    /// tag is not in the birth or has changed its type. If the DDATA fails `check_size`, nothing is
    /// queued.
    pub(super) fn replay(
        &mut self,
        device: &str,
        samples: &[Recorded],
        check_size: impl Fn(&Message) -> Result<(), Refusal>,
    ) -> Result<usize, Refusal> {
        // A record with no quality marks a gap in the history, and is not a sample.
        let count = samples.iter().filter(|sample| sample.quality.is_some()).count();
        let Some(published) = self.devices.as_ref().and_then(|all| all.get(device)) else {
            return Ok(count);
        };
        let to_metric = |sample: &Recorded| {
            metric::historical(&published.samples.get(&sample.tag)?.tag, sample)
        };
        let metrics: Vec<_> = samples.iter().filter_map(to_metric).collect();
        let left_out = count - metrics.len();
        if metrics.is_empty() {
            return Ok(left_out);
        }
        check_size(&self.sequencer.message(DDATA, Some(device), metrics.clone(), u8::MAX))?;
        // A host ignores data from a dead device, so the DDATA goes between a DBIRTH, whose values
        // are all null, and a DDEATH.
        if !published.is_alive {
            self.sequencer.add(DBIRTH, Some(device), published.birth(self.sequencer.gateway.now()));
        }
        self.sequencer.add(DDATA, Some(device), metrics);
        if !published.is_alive {
            self.sequencer.add(DDEATH, Some(device), Vec::new());
        }
        Ok(left_out)
    }
}
