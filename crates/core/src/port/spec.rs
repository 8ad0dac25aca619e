//! A port as it is configured.

use std::collections::HashMap;
use std::{path::PathBuf, time::Duration};

use jiff::tz::TimeZone;

use crate::schedule::Scheduler;
use crate::tag::ComputedTag;
use crate::{Address, Cost, Forecast, LineModel, Name, Raw, TagOptions};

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
    /// The folder in which the releases of pulses are recorded until they have arrived.
    pub releases_folder: Option<PathBuf>,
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
    /// Its maker, for people.
    pub maker: Option<&'static str>,
    /// What tells it from another controller with the same station, such as a phone number.
    pub identity: String,
    /// The zone that its clock is set in.
    pub time_zone: TimeZone,
    /// What to write to a [partner](Address::partner) that cannot be read.
    pub fallbacks: Vec<(A, Raw)>,
    /// Its tags.
    pub tags: Vec<(Name, A, TagOptions)>,
    /// The tags that have no address. They follow `tags`, and the port's actor never sees them.
    #[doc(hidden)]
    pub computed_tags: Vec<ComputedTag>,
}

impl<A> DeviceSpec<A> {
    /// A device in UTC, with no tags yet.
    pub fn new(name: Name, station: u8) -> Self {
        Self {
            name,
            station,
            model: None,
            maker: None,
            identity: String::new(),
            time_zone: TimeZone::UTC,
            fallbacks: Vec::new(),
            tags: Vec::new(),
            computed_tags: Vec::new(),
        }
    }
}

/// A readable address, which is read once however many tags share it.
#[derive(Debug)]
pub(super) struct Point<A> {
    /// Its device's place on the port.
    pub(super) station: usize,
    pub(super) address: A,
    pub(super) cost: Cost,
    /// It has none if it is only another point's flag or partner.
    pub(super) tags: Vec<usize>,
    pub(super) fault_flag: Option<usize>,
    pub(super) partner: Option<usize>,
}

impl<A: Address> PortSpec<A> {
    /// A port with the default timing and no devices yet.
    pub fn new(name: Name, path: String, line: LineModel) -> Self {
        Self {
            name,
            path,
            line,
            timing: Timing::default(),
            releases_folder: None,
            devices: Vec::new(),
        }
    }

    /// The same port with another type of address. Those that `convert` has none for are left out.
    pub fn with_addresses<B>(&self, convert: impl Fn(&A) -> Option<B>) -> PortSpec<B> {
        let device = |device: &DeviceSpec<A>| {
            let DeviceSpec {
                name,
                station,
                model,
                maker,
                identity,
                time_zone,
                fallbacks,
                tags,
                computed_tags,
            } = device.clone();
            let fallbacks =
                fallbacks.into_iter().filter_map(|(at, raw)| Some((convert(&at)?, raw))).collect();
            let tags = tags
                .into_iter()
                .filter_map(|(name, at, options)| Some((name, convert(&at)?, options)))
                .collect();
            DeviceSpec {
                name,
                station,
                model,
                maker,
                identity,
                time_zone,
                fallbacks,
                tags,
                computed_tags,
            }
        };
        PortSpec {
            name: self.name.clone(),
            path: self.path.clone(),
            line: self.line,
            timing: self.timing,
            releases_folder: self.releases_folder.clone(),
            devices: self.devices.iter().map(device).collect(),
        }
    }

    /// Predicts how the line will do.
    pub fn forecast(&self) -> Forecast {
        let (points, scheduler) = self.schedule();
        scheduler.forecast(|point| !points[point].tags.is_empty())
    }

    /// The points, and a scheduler whose entries have the same numbers.
    pub(super) fn schedule(&self) -> (Vec<Point<A>>, Scheduler) {
        let mut points: Vec<Point<A>> = Vec::new();
        for (station, device) in self.devices.iter().enumerate() {
            let mut known = HashMap::new();
            let mut point_of = |points: &mut Vec<_>, address: A| {
                let cost = address.read_cost()?;
                Some(*known.entry(address.clone()).or_insert_with(|| {
                    let (tags, fault_flag, partner) = (Vec::new(), None, None);
                    points.push(Point { station, address, cost, tags, fault_flag, partner });
                    points.len() - 1
                }))
            };
            for (tag, (_, address, _)) in device.tags.iter().enumerate() {
                let Some(index) = point_of(&mut points, address.clone()) else { continue };
                let [fault_flag, partner] = [address.fault_flag(), address.partner()]
                    .map(|other| point_of(&mut points, other?));
                (points[index].fault_flag, points[index].partner) = (fault_flag, partner);
                points[index].tags.push(tag);
            }
        }
        let mut scheduler = Scheduler::new(self.line, self.devices.len());
        for point in &points {
            let tags = &self.devices[point.station].tags;
            let period = point.tags.iter().map(|&tag| tags[tag].2.poll).min().unwrap_or_default();
            scheduler.add(point.station, point.cost, period, point.fault_flag);
        }
        (points, scheduler)
    }
}
