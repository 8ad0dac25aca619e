use std::{collections::HashMap, sync::Arc};

use super::Point;
use super::list::{ActionTarget, PointList, TagTarget};
use crate::schedule::Scheduler;
use crate::{Address, Forecast, LineModel, PortSpec, Raw};

/// Translates between a port's tags, points and addresses. The points are sorted by station.
#[derive(Debug)]
pub(crate) struct PointMap<A> {
    /// Shared with the state machine, which has no use for the addresses.
    points: Arc<[Point]>,
    /// The address of each point.
    addresses: Vec<A>,
    /// For each point of an address that has several: the first of them.
    first_of_copies: HashMap<usize, usize>,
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

impl<A: Address> PointMap<A> {
    pub(crate) fn new(spec: &PortSpec<A>) -> Self {
        let (mut list, mut stations) = (PointList::default(), Vec::new());
        for (station, device) in spec.devices.iter().enumerate() {
            list.begin_station(station);
            let tags = list.add_tags(device);
            let actions = device.actions.iter().map(|action| list.add_action(action)).collect();
            list.add_groups(device, &tags, &spec.line);
            let fallbacks = device.fallbacks.iter().cloned().collect();
            stations.push(Station { number: device.station, tags, actions, fallbacks });
        }
        let PointList { points, mut addresses, first_of_copies, .. } = list;
        addresses.shrink_to_fit();
        Self { points: points.into(), addresses, first_of_copies, stations }
    }

    pub(crate) fn points(&self) -> Arc<[Point]> {
        Arc::clone(&self.points)
    }

    pub(crate) fn point(&self, point: usize) -> &Point {
        &self.points[point]
    }

    pub(crate) fn address(&self, point: usize) -> &A {
        &self.addresses[point]
    }

    pub(crate) fn station_number(&self, station: usize) -> u8 {
        self.stations[station].number
    }

    pub(crate) fn station_with_number(&self, number: u8) -> Option<usize> {
        self.stations.iter().position(|station| station.number == number)
    }

    pub(crate) fn address_of_tag(&self, station: usize, tag: usize) -> &A {
        &self.stations[station].tags[tag].address
    }

    /// `None` if the tag is write-only.
    pub(crate) fn point_of_tag(&self, station: usize, tag: usize) -> Option<usize> {
        self.stations[station].tags[tag].point
    }

    /// What a tag sends, if it is an action.
    pub(crate) fn action(&self, station: usize, tag: usize) -> Option<&Arc<ActionTarget<A>>> {
        let Station { tags, actions, .. } = &self.stations[station];
        actions.get(tag.checked_sub(tags.len())?)
    }

    /// Each readable tag of a station, with its point.
    pub(crate) fn readable_tags(&self, station: usize) -> impl Iterator<Item = (usize, usize)> {
        let tags = self.stations[station].tags.iter().enumerate();
        tags.filter_map(|(tag, target)| Some((tag, target.point?)))
    }

    /// The first point of each group that this read covers only in part. Until such a group is read
    /// whole, the cache has values of different moments for it.
    pub(crate) fn torn_by(&self, read: &[usize]) -> Vec<usize> {
        let is_read = |point: usize| {
            read.iter().any(|&other| {
                self.points[other].station == self.points[point].station
                    && self.addresses[other] == self.addresses[point]
            })
        };
        let is_torn = |group: &[usize]| {
            let count = group.iter().filter(|&&point| is_read(point)).count();
            0 < count && count < group.len()
        };
        let leads_torn_group = |&point: &usize| {
            let group = self.points[point].group.as_deref();
            group.is_some_and(|group| group[0] == point && is_torn(group))
        };
        (0..self.points.len()).filter(leads_torn_group).collect()
    }

    /// A point, and any others of its address.
    pub(crate) fn copies_of(&self, point: usize) -> impl Iterator<Item = usize> {
        let first = self.first_of_copies.get(&point);
        let copies = first.into_iter().flat_map(|first| {
            self.first_of_copies.iter().filter(move |&(_, other)| other == first)
        });
        copies.map(|(&copy, _)| copy).chain(first.is_none().then_some(point))
    }

    /// The value to write to a partner point that cannot be read, if one is configured.
    pub(crate) fn fallback(&self, point: usize) -> Option<&Raw> {
        self.stations[self.points[point].station].fallbacks.get(&self.addresses[point])
    }
}

/// A scheduler whose entries have the same indexes as `points`.
pub(crate) fn scheduler_for(points: &[Point], line: LineModel, stations: usize) -> Scheduler {
    let mut scheduler = Scheduler::new(line, stations);
    scheduler.reserve(points.len());
    for point in points {
        scheduler.add(point.station, point.cost, point.pace, point.fault_flag);
    }
    points.iter().filter_map(|point| point.group.as_ref()).for_each(|group| scheduler.join(group));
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
