//! Makes the points that a device's tags, actions and groups need.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::{sync::Arc, time::Duration};

use super::Point;
use super::groups::{cover, fit_one_read};
use crate::tag::{ActionStep, ActionTag};
use crate::{Address, DeviceSpec, LineModel};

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
    station: usize,
    /// The first point of each of the station's addresses.
    known: HashMap<A, usize>,
}

impl<A> Default for PointList<A> {
    fn default() -> Self {
        Self { points: Vec::new(), addresses: Vec::new(), station: 0, known: HashMap::new() }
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
        let index = self.add(address.clone(), Point::new(self.station, address.read_cost()?));
        self.known.insert(address.clone(), index);
        Some(index)
    }

    fn add(&mut self, address: A, point: Point) -> usize {
        self.addresses.push(address);
        self.points.push(point);
        self.points.len() - 1
    }

    pub(super) fn add_tags(&mut self, device: &DeviceSpec<A>) -> Vec<TagTarget<A>> {
        let mut tags = Vec::new();
        for (tag, (_, address, options)) in device.tags.iter().enumerate() {
            let index = self.find_or_add(address.cut_from().as_ref().unwrap_or(address));
            tags.push(TagTarget { address: address.clone(), point: index });
            let Some(index) = index else { continue };
            let [fault_flag, partner] =
                [address.fault_flag(), address.partner()].map(|other| self.find_or_add(&other?));
            let point = &mut self.points[index];
            point.fault_flag = fault_flag;
            point.partner = partner;
            if point.tags.is_empty() || options.poll < point.period {
                point.period = options.poll;
            }
            point.tags.push(tag);
        }
        tags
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
        let mut by_period = BTreeMap::<_, Vec<_>>::new();
        for set in &device.read_together {
            let Some(&first) = set.first() else { continue };
            let points: BTreeSet<_> = set.iter().filter_map(|&tag| tags[tag].point).collect();
            by_period.entry(device.tags[first].2.poll).or_default().push(points);
        }
        for (period, sets) in by_period {
            let fits = |group: &BTreeSet<usize>| {
                fit_one_read(group.iter().map(|&point| &self.addresses[point]), line)
            };
            for group in cover(sets, fits) {
                let group: Arc<[_]> =
                    group.into_iter().map(|point| self.point_for_group(point, period)).collect();
                group.iter().for_each(|&point| self.points[point].group = Some(Arc::clone(&group)));
            }
        }
    }

    /// The point itself, or a copy if it is in another group or has another period.
    fn point_for_group(&mut self, index: usize, period: Duration) -> usize {
        let point = &self.points[index];
        if point.group.is_none() && point.period == period {
            return index;
        }
        self.add(self.addresses[index].clone(), Point { period, ..point.clone() })
    }
}
