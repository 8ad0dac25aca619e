//! What the actor finds out before a write is sent. An error is the result of an unsent write.

use std::collections::HashMap;

use alpha2::Clock;
use jiff::SignedDuration;

use super::Actor;
use super::refusals::Standing;
use crate::write::{Item, Job, not_sent};
use crate::{Address, Driver, Outcome, Raw, WriteResult};

/// The values that were read for points.
pub(super) type Readings = HashMap<usize, Raw>;

impl<D: Driver> Actor<D> {
    /// A value of the wrong size would shift the rest of its frame onto other addresses.
    pub(super) async fn confirm_types(
        &mut self,
        station: usize,
        job: &Job,
    ) -> Result<(), WriteResult> {
        let unconfirmed = |actor: &Self| -> Vec<usize> {
            let points = job.items().filter_map(|item| actor.point(station, item));
            let open = |&point: &usize| {
                actor.points[point].address.type_varies()
                    && matches!(
                        actor.refusals.standing(point),
                        Standing::Unread | Standing::Suspect { .. }
                    )
            };
            points.filter(open).collect()
        };
        let points = unconfirmed(self);
        if self.read_all(&points).await.1.is_some_and(|fault| fault.is_rejection()) {
            while let Some(&point) = unconfirmed(self).first()
                && self.read(&[point]).await.err().is_none_or(|fault| fault.is_rejection())
            {
            }
        }
        if !unconfirmed(self).is_empty() {
            return Err(not_sent("the controller does not answer"));
        }

        // Alone, a refused address may be tried; with others, they could be applied without it.
        // A press is not tried, as its release would be owed for ever.
        let alone = job.items().count() == 1;
        for item in job.items() {
            let Some(point) = self.point(station, item) else { continue };
            // A clock whose reply is not understood can still be set.
            if self.points[point].partner.is_none()
                && let Standing::Refused { wrong_type, .. } = self.refusals.standing(point)
                && (wrong_type || !alone || item.tag.options().pulse.is_some())
            {
                let why =
                    self.stations[station].device.sample(&item.tag).detail.unwrap_or_default();
                let detail = format!("`{}` is refused: {why}", item.tag.name());
                return Err(WriteResult::new(Outcome::Invalid, detail));
            }
        }
        Ok(())
    }

    /// HMIs rewrite set points cyclically. These are the ones that the controller is seen to hold.
    pub(super) async fn find_unchanged(&mut self, station: usize, job: &Job) -> Readings {
        let device = &self.stations[station].device;
        let cached = |item: &&Item| {
            device.sample(&item.tag).raw.is_some_and(|raw| item.raw.is_read_as(&raw))
        };
        let candidates: HashMap<_, _> = (job.items().filter(cached))
            .filter_map(|item| Some((self.point(station, item)?, &item.raw)))
            .filter(|&(point, _)| self.points[point].address.is_eeprom_backed())
            .collect();
        let mut points: Vec<_> = candidates.keys().copied().collect();
        points.sort_unstable();
        let mut readings = self.read_all(&points).await.0;
        readings.retain(|point, fresh| candidates[point].is_read_as(fresh));
        readings
    }

    /// The present values of the addresses that cannot be left out of this frame.
    pub(super) async fn read_partners(
        &mut self,
        station: usize,
        frame: &[Item],
    ) -> Result<Vec<(D::Address, Raw)>, WriteResult> {
        let points: Vec<_> = frame.iter().filter_map(|item| self.point(station, item)).collect();
        let partners = points.iter().filter_map(|&point| self.points[point].partner);
        let partners: Vec<_> = partners.filter(|partner| !points.contains(partner)).collect();
        let mut values = Vec::new();
        for partner in partners {
            let address = self.points[partner].address.clone();
            let invalid = |why: &str| {
                let detail = format!("not sent: it would also set `{address}`, and {why}");
                WriteResult::new(Outcome::Invalid, detail)
            };
            let raw = match self.read(&[partner]).await.map(|mut read| read.swap_remove(0)) {
                Ok(Raw::Clock { valid: false, .. }) => return Err(invalid("that is not valid; set it first")),
                Ok(raw) => raw,
                Err(fault) if fault.is_rejection() => {
                    self.stations[station].fallbacks.get(&address).cloned().ok_or_else(|| {
                        invalid(&format!("that cannot be read ({}); write both at once, or give the device a `clock_adjust`", fault.detail))
                    })?
                }
                Err(fault) => return Err(not_sent(&fault.detail)),
            };
            values.push((address, raw));
        }
        Ok(values)
    }

    /// Puts the device's local time in place of "now".
    pub(super) fn resolve(&self, station: usize, raw: &Raw) -> Result<Raw, WriteResult> {
        if *raw != Raw::Now {
            return Ok(raw.clone());
        }
        let rounded = self.gateway.now() + SignedDuration::from_millis(500);
        let local = self.stations[station].device.time_zone().to_datetime(rounded);
        let time = local.with().subsec_nanosecond(0).build().ok();
        let time = time.filter(|time| Clock::YEARS.contains(&time.year())).ok_or_else(|| {
            WriteResult::new(
                Outcome::Invalid,
                format!("this host's clock says {local:.0}; set it first"),
            )
        })?;
        Ok(Raw::Clock { time, valid: true })
    }
}
