//! A port as it is configured.

use std::collections::HashMap;
use std::time::Duration;

use crate::schedule::Scheduler;
use crate::{Address, Cost, Forecast, LineModel, Name, TagOptions};

/// How patient a port is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timing {
    /// For each reply frame, on top of its wire time.
    pub timeout: Duration,
    /// For a silent station that shares its port.
    pub probe_timeout: Duration,
    /// How long a write may wait unsent.
    pub write_timeout: Duration,
    /// Unanswered exchanges in a row that make a device offline.
    pub offline_after: u32,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            timeout: Duration::from_millis(2500),
            probe_timeout: Duration::from_millis(200),
            write_timeout: Duration::from_secs(3),
            offline_after: 3,
        }
    }
}

/// A port, with its devices. Their names and stations must differ.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PortSpec<A> {
    /// Its name.
    pub name: Name,
    /// Where it is, for people.
    pub path: String,
    /// How long its exchanges take.
    pub line: LineModel,
    /// How patient it is.
    pub timing: Timing,
    /// Its devices.
    pub devices: Vec<DeviceSpec<A>>,
}

/// A device, with its tags. Their names must differ.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DeviceSpec<A> {
    /// Its name.
    pub name: Name,
    /// Its number on the port.
    pub station: u8,
    /// Its model, for people.
    pub model: Option<String>,
    /// Its tags.
    pub tags: Vec<(Name, A, TagOptions)>,
}

impl<A> DeviceSpec<A> {
    /// A device with no tags yet.
    pub fn new(name: Name, station: u8) -> Self {
        Self { name, station, model: None, tags: Vec::new() }
    }
}

/// A readable address, which is read once however many tags share it.
#[derive(Debug)]
pub(super) struct Point<A> {
    /// Its device's place on the port.
    pub(super) station: usize,
    pub(super) address: A,
    pub(super) cost: Cost,
    pub(super) tags: Vec<usize>,
    period: Duration,
}

impl<A: Address> PortSpec<A> {
    /// A port with the default timing and no devices yet.
    pub fn new(name: Name, path: String, line: LineModel) -> Self {
        Self { name, path, line, timing: Timing::default(), devices: Vec::new() }
    }

    /// Predicts how the line will do.
    pub fn forecast(&self) -> Forecast {
        self.schedule().1.forecast()
    }

    /// The points, and a scheduler whose entries have the same numbers.
    pub(super) fn schedule(&self) -> (Vec<Point<A>>, Scheduler) {
        let mut points: Vec<Point<A>> = Vec::new();
        for (station, device) in self.devices.iter().enumerate() {
            let mut known = HashMap::new();
            for (tag, (_, address, options)) in device.tags.iter().enumerate() {
                let Some(cost) = address.read_cost() else { continue };
                let index = *known.entry(address).or_insert_with(|| {
                    let (address, period) = (address.clone(), options.poll);
                    points.push(Point { station, address, cost, tags: Vec::new(), period });
                    points.len() - 1
                });
                points[index].tags.push(tag);
                points[index].period = points[index].period.min(options.poll);
            }
        }
        let mut scheduler = Scheduler::new(self.line, self.devices.len());
        for point in &points {
            scheduler.add(point.station, point.cost, point.period);
        }
        (points, scheduler)
    }
}
