//! Shows what has happened on the line in the cache, the port's report and the log.

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use crate::port::points::{Point, PointMap};
use crate::{Address, Device, Gateway, Port, Raw, Status};

pub(super) struct Publisher<A> {
    gateway: Gateway,
    port: Arc<Port>,
    /// The device of each station.
    devices: Vec<Arc<Device>>,
    map: Arc<PointMap<A>>,
    has_warned_of_overload: bool,
}

impl<A: Address> Publisher<A> {
    pub(super) fn new(
        gateway: Gateway,
        port: Arc<Port>,
        devices: Vec<Arc<Device>>,
        map: Arc<PointMap<A>>,
    ) -> Self {
        Self { gateway, port, devices, map, has_warned_of_overload: false }
    }

    pub(super) fn devices(&self) -> &[Arc<Device>] {
        &self.devices
    }

    pub(super) fn port_closed(&self, reason: &str) {
        let detail = Arc::from(reason);
        self.devices.iter().for_each(|device| set_offline(device, &detail));
        self.port.meter().set_closed(reason);
    }

    pub(super) fn check_answered(&self, station: usize) {
        self.devices[station].update(|cache| cache.note_reply(Instant::now()));
    }

    pub(super) fn online(&self, station: usize) {
        self.port.forget_problem();
        let device = &self.devices[station];
        let comes_online = device.status() != Status::Online;
        device.update(|cache| {
            cache.note_reply(Instant::now());
            if comes_online {
                cache.set_status(Status::Online);
            }
        });
        if comes_online {
            tracing::info!(device = %device.name(), "online");
        }
    }

    pub(super) fn offline(&self, station: usize, detail: &Arc<str>) {
        let device = &self.devices[station];
        device.warn_if_newly_offline(detail);
        set_offline(device, detail);
    }

    /// Stores the values of those points of a frame that are usable. Returns the points at which a
    /// tag with `poll = "auto"` has moved.
    pub(super) fn store(
        &self,
        station: usize,
        frame: &[usize],
        values: &[Raw],
        is_usable: impl Fn(usize) -> bool,
    ) -> Vec<usize> {
        let mut moved = Vec::new();
        let read_at = (Instant::now(), self.gateway.now());
        let readings = || frame.iter().copied().zip(values);
        let is_set = |flag| readings().any(|reading| reading == (flag, &Raw::Bit(true)));
        self.devices[station].update(|cache| {
            for (point, raw) in readings().filter(|&(point, _)| is_usable(point)) {
                let Point { fault_flag, tags, .. } = self.map.point(point);
                let fault = match raw {
                    Raw::Clock { valid: false, .. } => {
                        Some("the controller's time is not valid; set its clock")
                    }
                    _ if fault_flag.is_some_and(is_set) => {
                        Some("the controller flags this input's sensor; check it and its wires")
                    }
                    _ => None,
                };
                let mut has_moved = false;
                for &tag in tags {
                    let mut store = |raw: &Raw| {
                        has_moved |= cache.is_move_of_auto_tag(tag, raw);
                        cache.store(tag, raw, fault, read_at);
                    };
                    let address = self.map.address_of_tag(station, tag);
                    match address.cut_from().map(|_| address.cut(raw)) {
                        None => store(raw),
                        Some(Some(Ok(part))) => store(&part),
                        Some(Some(Err(why))) => cache.mark_refused(tag, why.into()),
                        Some(None) => cache.mark_not_shown(tag),
                    }
                }
                moved.extend(has_moved.then_some(point));
            }
        });
        moved
    }

    pub(super) fn point_refused(&self, point: usize, detail: &Arc<str>, is_new: bool) {
        let Point { station, tags, .. } = self.map.point(point);
        let device = &self.devices[*station];
        if is_new {
            let address = self.map.address(point);
            tracing::warn!(device = %device.name(), %address, "refused: {detail}");
        }
        device.update(|cache| {
            tags.iter().for_each(|&tag| cache.mark_refused(tag, Arc::clone(detail)));
        });
    }

    pub(super) fn point_recovered(&self, point: usize) {
        let device = self.devices[self.map.point(point).station].name();
        tracing::info!(%device, address = %self.map.address(point), "no longer refused");
    }

    /// Gives the cache each point's new period and age limit, and reports an overload.
    pub(super) fn plan_changed(
        &mut self,
        stretch: f64,
        mut period_and_age_limit: impl FnMut(usize) -> (Duration, Duration),
    ) {
        for (station, device) in self.devices.iter().enumerate() {
            device.update(|cache| {
                for (tag, point) in self.map.readable_tags(station) {
                    let (period, age_limit) = period_and_age_limit(point);
                    cache.set_expected_period(tag, period);
                    cache.set_default_age_limit(tag, age_limit);
                }
            });
        }
        let is_overloaded = stretch > 1.0;
        self.port.meter().set_overloaded(is_overloaded);
        if is_overloaded && !self.has_warned_of_overload {
            self.has_warned_of_overload = true;
            tracing::warn!(
                port = %self.port.name(),
                "the line is overloaded, so every period takes about {stretch:.2} times as long; \
                 lengthen `poll` or remove tags, and see `a2gw check`",
            );
        }
    }
}

fn set_offline(device: &Device, detail: &Arc<str>) {
    if device.status() == Status::Online {
        for tag in device.owed_releases() {
            tracing::error!(
                device = %device.name(),
                %tag,
                "a pulse's release stays pending until the device can be reached",
            );
        }
    }
    device.set_offline(detail);
}
