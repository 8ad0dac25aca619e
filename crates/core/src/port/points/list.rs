//! Makes the points that a device's tags, actions and groups need.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::{sync::Arc, time::Duration};

use super::Point;
use super::groups::{cover, fit_one_read};
use crate::schedule::Pace;
use crate::tag::{ActionStep, ActionTag, Poll};
use crate::{Address, DeviceSpec, Kind, LineModel};

#[derive(Debug)]
pub(crate) struct ActionTarget<A> {
    pub(crate) steps: Vec<ActionStep<A>>,
    /// The points among the steps' addresses.
    pub(crate) points: Vec<usize>,
}

#[derive(Debug)]
pub(super) struct TagTarget<A> {
    pub(super) address: A,
    /// `None` if the address is write-only.
    pub(super) point: Option<usize>,
}

/// The points of a port while they are being listed, station by station.
pub(super) struct PointList<A> {
    pub(super) points: Vec<Point>,
    pub(super) addresses: Vec<A>,
    /// For each point of an address that has several: the first of them.
    pub(super) first_of_copies: HashMap<usize, usize>,
    station: usize,
    /// The first point of each of the station's addresses.
    known: HashMap<A, usize>,
}

impl<A> Default for PointList<A> {
    fn default() -> Self {
        Self {
            points: Vec::new(),
            addresses: Vec::new(),
            first_of_copies: HashMap::new(),
            station: 0,
            known: HashMap::new(),
        }
    }
}

impl<A: Address> PointList<A> {
    pub(super) fn begin_station(&mut self, station: usize) {
        self.station = station;
        self.known.clear();
    }

    /// `None` if the address cannot be read.
    fn find_or_add(&mut self, address: &A) -> Option<usize> {
        if let Some(&known) = self.known.get(address) {
            return Some(known);
        }
        let point = Point {
            is_bit: address.kind() == Kind::Bit,
            is_ticking: address.is_ticking(),
            ..Point::new(self.station, address.read_cost()?)
        };
        let index = self.add(address.clone(), point);
        self.known.insert(address.clone(), index);
        Some(index)
    }

    fn add(&mut self, address: A, point: Point) -> usize {
        self.addresses.push(address);
        self.points.push(point);
        self.points.len() - 1
    }

    fn add_copy(&mut self, original: usize, pace: Pace) -> usize {
        let point = Point { pace, group: None, ..self.points[original].clone() };
        let copy = self.add(self.addresses[original].clone(), point);
        let first = *self.first_of_copies.entry(original).or_insert(original);
        self.first_of_copies.insert(copy, first);
        copy
    }

    pub(super) fn add_tags(&mut self, device: &DeviceSpec<A>) -> Vec<TagTarget<A>> {
        let mut tags = Vec::with_capacity(device.tags.len());
        for (tag, (_, address, options)) in device.tags.iter().enumerate() {
            let index = self.find_or_add(address.cut_from().as_ref().unwrap_or(address));
            tags.push(TagTarget { address: address.clone(), point: index });
            let Some(index) = index else { continue };
            let [fault_flag, partner] =
                [address.fault_flag(), address.partner()].map(|other| self.find_or_add(&other?));
            let point = &mut self.points[index];
            point.fault_flag = fault_flag;
            point.partner = partner;
            point.is_ticking |= options.heartbeat.is_some();
            point.tags.push(tag);
        }
        for point in tags.iter().filter_map(|tag| tag.point).collect::<BTreeSet<_>>() {
            self.set_pace(point, device, &mut tags);
        }
        tags
    }

    /// A period and `poll = "auto"` make different promises, so each gets a point of its own.
    fn set_pace(&mut self, point: usize, device: &DeviceSpec<A>, targets: &mut [TagTarget<A>]) {
        let (auto, fixed): (Vec<usize>, _) =
            self.points[point].tags.iter().partition(|&&tag| device.tags[tag].2.is_poll_auto);
        if fixed.is_empty() {
            self.points[point].pace = pace_of(&auto, device);
            return;
        }
        self.points[point].pace = pace_of(&fixed, device);
        if !auto.is_empty() {
            let copy = self.add_copy(point, pace_of(&auto, device));
            auto.iter().for_each(|&tag| targets[tag].point = Some(copy));
        }
    }

    pub(super) fn add_action(&mut self, action: &ActionTag<A>) -> Arc<ActionTarget<A>> {
        // An address whose type varies has to be read before it is written, even with no tag.
        let points = action.addresses().filter_map(|address| match address.type_varies() {
            true => self.find_or_add(address),
            false => self.known.get(address).copied(),
        });
        let points = points.collect::<BTreeSet<_>>().into_iter().collect();
        Arc::new(ActionTarget { steps: action.steps.clone(), points })
    }

    pub(super) fn add_groups(
        &mut self,
        device: &DeviceSpec<A>,
        tags: &[TagTarget<A>],
        line: &LineModel,
    ) {
        let mut by_poll = BTreeMap::<_, Vec<_>>::new();
        for set in &device.read_together {
            let Some(&first) = set.first() else { continue };
            let points: BTreeSet<_> = set.iter().filter_map(|&tag| tags[tag].point).collect();
            by_poll.entry(device.tags[first].2.configured_poll()).or_default().push(points);
        }
        for (poll, sets) in by_poll {
            let fits = |group: &BTreeSet<usize>| {
                fit_one_read(group.iter().map(|&point| &self.addresses[point]), line)
            };
            for group in cover(sets, fits) {
                let pace = match poll {
                    Poll::Every(period) => Pace::Every(period),
                    Poll::Auto => {
                        let paces = group.iter().map(|&point| self.points[point].pace);
                        paces.min().unwrap_or(Pace::Every(Duration::ZERO))
                    }
                };
                let group: Arc<[_]> =
                    group.into_iter().map(|point| self.point_for_group(point, pace)).collect();
                group.iter().for_each(|&point| self.points[point].group = Some(Arc::clone(&group)));
            }
        }
    }

    /// The point itself, or a copy if it is in another group or has another period.
    fn point_for_group(&mut self, index: usize, pace: Pace) -> usize {
        let point = &mut self.points[index];
        if point.group.is_none() && (point.pace == pace || matches!(pace, Pace::Auto { .. })) {
            point.pace = pace;
            return index;
        }
        self.add_copy(index, pace)
    }
}

/// The pace that satisfies all these tags. Either all of them have `poll = "auto"`, or none has.
fn pace_of<A>(tags: &[usize], device: &DeviceSpec<A>) -> Pace {
    let options = || tags.iter().map(|&tag| &device.tags[tag].2);
    let shortest = options().map(|options| options.poll).min().unwrap_or_default();
    match options().any(|options| options.is_poll_auto) {
        true => Pace::Auto { bound: shortest },
        false => Pace::Every(shortest),
    }
}
