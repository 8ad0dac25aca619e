//! The points of a port. A point is a readable address, which is read once however many tags
//! share it.
//!
//! Points, stations and tags are referred to by their indexes. A station's index is its device's
//! position in the port's list, which need not be its station number on the wire.

use std::collections::{BTreeSet, HashMap};
use std::{sync::Arc, time::Duration};

use super::PortSpec;
use crate::schedule::Scheduler;
use crate::tag::{ActionStep, ActionTag};
use crate::{Address, Cost, Forecast, LineModel, Raw};

/// All that is known about a point in advance, apart from its address.
#[derive(Debug)]
pub(crate) struct Point {
    pub(super) station: usize,
    pub(super) cost: Cost,
    /// The shortest `poll` among its tags.
    pub(super) period: Duration,
    /// Empty if the point is only another point's fault flag or partner, or is written by an action.
    pub(super) tags: Vec<usize>,
    /// The point of its [`Address::fault_flag`].
    pub(super) fault_flag: Option<usize>,
    /// The point of its [`Address::partner`].
    pub(super) partner: Option<usize>,
}

impl Point {
    fn new(station: usize, cost: Cost) -> Self {
        Self {
            station,
            cost,
            period: Duration::ZERO,
            tags: Vec::new(),
            fault_flag: None,
            partner: None,
        }
    }
}

/// Translates between a port's tags, points and addresses. The points are sorted by station.
#[derive(Debug)]
pub(super) struct PointMap<A> {
    /// Shared with the state machine, which has no use for the addresses.
    points: Arc<[Point]>,
    /// The address of each point.
    addresses: Vec<A>,
    stations: Vec<Station<A>>,
}

#[derive(Debug)]
struct Station<A> {
    number: u8,
    tags: Vec<TagTarget<A>>,
    /// In the order of their tags, which follow `tags`.
    actions: Vec<Arc<ActionTarget<A>>>,
    fallbacks: HashMap<A, Raw>,
}

#[derive(Debug)]
pub(super) struct ActionTarget<A> {
    pub(super) steps: Vec<ActionStep<A>>,
    /// The points among the steps' addresses.
    pub(super) points: Vec<usize>,
}

#[derive(Debug)]
struct TagTarget<A> {
    address: A,
    /// `None` if the address is write-only.
    point: Option<usize>,
}

impl<A: Address> PointMap<A> {
    pub(super) fn new(spec: &PortSpec<A>) -> Self {
        let (mut points, mut addresses, mut stations) = (Vec::new(), Vec::new(), Vec::new());
        for (station, device) in spec.devices.iter().enumerate() {
            let mut known = HashMap::new();
            let mut find_or_add = |points: &mut Vec<Point>, address: A| {
                let cost = address.read_cost()?;
                let index = known.entry(address.clone()).or_insert_with(|| {
                    addresses.push(address);
                    points.push(Point::new(station, cost));
                    points.len() - 1
                });
                Some(*index)
            };
            let mut tags = Vec::new();
            for (tag, (_, address, options)) in device.tags.iter().enumerate() {
                let read = address.cut_from().unwrap_or_else(|| address.clone());
                let index = find_or_add(&mut points, read);
                tags.push(TagTarget { address: address.clone(), point: index });
                let Some(index) = index else { continue };
                let [fault_flag, partner] = [address.fault_flag(), address.partner()]
                    .map(|other| find_or_add(&mut points, other?));
                let point = &mut points[index];
                point.fault_flag = fault_flag;
                point.partner = partner;
                if point.tags.is_empty() || options.poll < point.period {
                    point.period = options.poll;
                }
                point.tags.push(tag);
            }
            // An address whose type varies has to be read before it is written, even with no tag.
            for address in device.actions.iter().flat_map(ActionTag::addresses) {
                if address.type_varies() {
                    find_or_add(&mut points, address.clone());
                }
            }
            let action = |action: &ActionTag<A>| {
                let points = action.addresses().filter_map(|address| known.get(address).copied());
                let points = points.collect::<BTreeSet<_>>().into_iter().collect();
                Arc::new(ActionTarget { steps: action.steps.clone(), points })
            };
            let actions = device.actions.iter().map(action).collect();
            let fallbacks = device.fallbacks.iter().cloned().collect();
            stations.push(Station { number: device.station, tags, actions, fallbacks });
        }
        Self { points: points.into(), addresses, stations }
    }

    pub(super) fn points(&self) -> Arc<[Point]> {
        Arc::clone(&self.points)
    }

    pub(super) fn point(&self, point: usize) -> &Point {
        &self.points[point]
    }

    pub(super) fn address(&self, point: usize) -> &A {
        &self.addresses[point]
    }

    pub(super) fn station_number(&self, station: usize) -> u8 {
        self.stations[station].number
    }

    pub(super) fn station_with_number(&self, number: u8) -> Option<usize> {
        self.stations.iter().position(|station| station.number == number)
    }

    pub(super) fn address_of_tag(&self, station: usize, tag: usize) -> &A {
        &self.stations[station].tags[tag].address
    }

    /// `None` if the tag is write-only.
    pub(super) fn point_of_tag(&self, station: usize, tag: usize) -> Option<usize> {
        self.stations[station].tags[tag].point
    }

    /// What a tag sends, if it is an action.
    pub(super) fn action(&self, station: usize, tag: usize) -> Option<&Arc<ActionTarget<A>>> {
        let Station { tags, actions, .. } = &self.stations[station];
        actions.get(tag.checked_sub(tags.len())?)
    }

    /// Each readable tag of a station, with its point.
    pub(super) fn readable_tags(&self, station: usize) -> impl Iterator<Item = (usize, usize)> {
        let tags = self.stations[station].tags.iter().enumerate();
        tags.filter_map(|(tag, target)| Some((tag, target.point?)))
    }

    /// The value to write to a partner point that cannot be read, if one is configured.
    pub(super) fn fallback(&self, point: usize) -> Option<&Raw> {
        self.stations[self.points[point].station].fallbacks.get(&self.addresses[point])
    }
}

/// A scheduler whose entries have the same indexes as `points`.
pub(super) fn scheduler_for(points: &[Point], line: LineModel, stations: usize) -> Scheduler {
    let mut scheduler = Scheduler::new(line, stations);
    for point in points {
        scheduler.add(point.station, point.cost, point.period, point.fault_flag);
    }
    scheduler
}

impl<A: Address> PortSpec<A> {
    /// Predicts the line's load, and the poll periods that it will achieve.
    pub fn forecast(&self) -> Forecast {
        let points = PointMap::new(self).points;
        scheduler_for(&points, self.line, self.devices.len())
            .forecast(|point| !points[point].tags.is_empty())
    }
}
