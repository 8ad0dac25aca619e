//! A port as it is configured.

use std::{path::PathBuf, time::Duration};

use jiff::tz::TimeZone;

use super::points::fit_one_read;
use crate::equipment::Equipment;
use crate::tag::{ActionTag, ComputedTag};
use crate::{Address, LineModel, Name, Raw, TagOptions};

/// A port's timeouts, and when a device counts as offline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timing {
    /// How long to wait for each reply frame, on top of its wire time.
    pub timeout: Duration,
    /// The shorter timeout for probing a silent station that shares its port.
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

/// A port and its devices. The devices must have different names and station numbers.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PortSpec<A> {
    /// The port's name.
    pub name: Name,
    /// The port's path or network address, as it is shown to users.
    pub path: String,
    /// How long exchanges take on the line.
    pub line: LineModel,
    /// The port's timeouts.
    pub timing: Timing,
    /// The folder in which each pulse's release is recorded until it has been acknowledged.
    pub releases_folder: Option<PathBuf>,
    /// The devices on the port.
    pub devices: Vec<DeviceSpec<A>>,
}

/// A device and its tags. The tags must have different names.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DeviceSpec<A> {
    /// The device's name.
    pub name: Name,
    /// The station number on the port.
    pub station: u8,
    /// The model, for display only.
    pub model: Option<String>,
    /// The manufacturer, for display only.
    pub maker: Option<&'static str>,
    /// What distinguishes this controller from another with the same port and station number, such
    /// as a phone number.
    pub identity: String,
    /// The time zone of the controller's clock.
    pub time_zone: TimeZone,
    /// What to write to a [partner](Address::partner) that cannot be read.
    pub fallbacks: Vec<(A, Raw)>,
    /// The tags that have an address.
    pub tags: Vec<(Name, A, TagOptions)>,
    /// The tags that send frames. They follow `tags`. Only a polled port can have any.
    #[doc(hidden)]
    pub actions: Vec<ActionTag<A>>,
    /// The tags that the gateway computes. They come last, and the port's actor never sees them.
    #[doc(hidden)]
    pub computed_tags: Vec<ComputedTag>,
    /// Sets of indexes into `tags`, each of which is always polled in one frame. The tags of a set
    /// must have one `poll`, and [be able to share a frame](Self::can_read_together).
    #[doc(hidden)]
    pub read_together: Vec<Vec<usize>>,
    /// The equipment that its tags make up.
    #[doc(hidden)]
    pub equipment: Vec<Equipment>,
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
            actions: Vec::new(),
            computed_tags: Vec::new(),
            read_together: Vec::new(),
            equipment: Vec::new(),
        }
    }

    /// The name and the options of every tag, in the order of [`Device::tags`](crate::Device::tags).
    #[doc(hidden)]
    pub fn tag_options(&self) -> impl Iterator<Item = (&Name, &TagOptions)> {
        (self.tags.iter().map(|(name, _, options)| (name, options)))
            .chain(self.actions.iter().map(|tag| (&tag.name, &tag.options)))
            .chain(self.computed_tags.iter().map(|tag| (&tag.name, &tag.options)))
    }
}

impl<A: Address> DeviceSpec<A> {
    /// Whether one frame can read all the tags with these indexes.
    #[doc(hidden)]
    pub fn can_read_together(&self, tags: &[usize], line: &LineModel) -> bool {
        fit_one_read(tags.iter().map(|&tag| &self.tags[tag].1), line)
    }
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

    /// A copy with another type of address. Tags and fallbacks for which `convert` returns `None`
    /// are left out.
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
                actions,
                computed_tags,
                read_together,
                equipment,
            } = device.clone();
            let fallbacks = fallbacks
                .into_iter()
                .filter_map(|(address, raw)| Some((convert(&address)?, raw)))
                .collect();
            let tags = tags
                .into_iter()
                .filter_map(|(name, address, options)| Some((name, convert(&address)?, options)))
                .collect();
            let actions =
                actions.iter().filter_map(|action| action.with_addresses(&convert)).collect();
            DeviceSpec {
                name,
                station,
                model,
                maker,
                identity,
                time_zone,
                fallbacks,
                tags,
                actions,
                computed_tags,
                read_together,
                equipment,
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
}
