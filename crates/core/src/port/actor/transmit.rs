//! Puts one write frame on the wire, for a caller's write, an action or a release.
//!
//! In this file, `Err` means that the frame has not been applied, and holds the reason.

use super::line::Line;
use super::write_rules::{self, AfterWrite, FrameOutcome};
use crate::write::{Item, Job, STOPPING};
use crate::{Access, Driver, Outcome, Raw, WriteResult};

/// Sends a frame, and repeats it only while it is certain not to have been applied. A release has
/// no `job`, and so never expires. Each [`Raw::Now`] in `frame` is replaced by the time that is
/// sent.
pub(super) async fn transmit(
    line: &mut Line<impl Driver>,
    station: usize,
    frame: &mut [Item],
    job: Option<&Job>,
) -> FrameOutcome {
    match read_partners(line, station, frame).await {
        Ok(partners) => transmit_values(line, station, &partners, frame, job).await,
        Err(unsent) => FrameOutcome::NotApplied(unsent),
    }
}

/// Like [`transmit`], for a frame that begins with `untagged` values, which need no tags.
pub(super) async fn transmit_values<D: Driver>(
    line: &mut Line<D>,
    station: usize,
    untagged: &[(D::Address, Raw)],
    frame: &mut [Item],
    job: Option<&Job>,
) -> FrameOutcome {
    let mut tries = 0;
    loop {
        let values = match prepare_try(line, station, frame, untagged, job).await {
            Ok(values) => values,
            Err(unsent) => return FrameOutcome::NotApplied(unsent),
        };
        let result = line.write(station, &values).await;
        // A heartbeat sets nothing going, and comes all the time.
        if !untagged.is_empty() || frame.iter().any(|item| item.tag.options().heartbeat.is_none()) {
            line.machine_mut().station_written(station);
        }
        tries += 1;
        match write_rules::after_write(result, tries, line.machine().liveness(station)) {
            AfterWrite::TryAgain => {}
            AfterWrite::Done(outcome) => return outcome,
        }
    }
}

/// Waits for the line, commits the job, and returns the values to write. They must go out at once.
async fn prepare_try<D: Driver>(
    line: &mut Line<D>,
    station: usize,
    frame: &mut [Item],
    untagged: &[(D::Address, Raw)],
    job: Option<&Job>,
) -> Result<Vec<(D::Address, Raw)>, WriteResult> {
    // All waiting comes before the commit, which is the last check that the job may be sent.
    wait_until_ready(line, station, job).await?;
    let mut values = untagged.to_vec();
    for item in frame {
        if item.raw == Raw::Now {
            let zone = line.devices()[station].time_zone();
            item.raw = write_rules::clock_value(line.gateway().now(), zone)?;
        }
        values.push((line.map().address_of_tag(station, item.tag.index).clone(), item.raw.clone()));
    }
    if let Some(job) = job {
        if !job.may_have_been_applied() {
            line.port().meter().note_write_wait(job.age());
        }
        job.commit()?;
    }
    Ok(values)
}

/// Makes a line check if one is needed, and waits until the line is free.
async fn wait_until_ready(
    line: &mut Line<impl Driver>,
    station: usize,
    job: Option<&Job>,
) -> Result<(), WriteResult> {
    loop {
        let checked = line.check_if_needed(station, Access::Write).await;
        line.wait_until_free().await.map_err(|fault| WriteResult::not_sent(&fault.detail))?;
        let port = line.port();
        if job.is_some_and(|job| !job.may_have_been_applied()) && port.ending().is_cancelled() {
            return Err(WriteResult::not_sent(port.queue().closed_because().unwrap_or(STOPPING)));
        }
        let liveness = line.machine().liveness(station);
        if let Err(fault) = &checked
            && !write_rules::may_repeat_check(fault.kind, liveness)
        {
            return Err(WriteResult::not_sent(&fault.detail));
        }
        if let Some(job) = job {
            job.check_sendable()?;
        }
        if checked.is_ok() {
            return Ok(());
        }
    }
}

/// Reads the [partners](crate::Address::partner) that have to be written with this frame, so that
/// they keep their values.
async fn read_partners<D: Driver>(
    line: &mut Line<D>,
    station: usize,
    frame: &[Item],
) -> Result<Vec<(D::Address, Raw)>, WriteResult> {
    let map = line.map();
    let points: Vec<_> =
        frame.iter().filter_map(|item| map.point_of_tag(station, item.tag.index)).collect();
    let partners = points.iter().filter_map(|&point| map.point(point).partner);
    let partners: Vec<_> = partners
        .filter(|&partner| !map.copies_of(partner).any(|copy| points.contains(&copy)))
        .collect();
    let mut values = Vec::new();
    for partner in partners {
        let address = line.map().address(partner).clone();
        let invalid = |why: &str| {
            let detail = format!("not sent: it would also set `{address}`, and {why}");
            WriteResult::new(Outcome::Invalid, detail)
        };
        let raw = match line.read(&[partner]).await.map(|mut values| values.swap_remove(0)) {
            Ok(Raw::Clock { valid: false, .. }) => {
                return Err(invalid("that is not valid; set it first"));
            }
            Ok(raw) => raw,
            Err(fault) if fault.is_rejection() => {
                let fix = "write both at once, or give the device a `clock_adjust`";
                let why = format!("that cannot be read ({}); {fix}", fault.detail);
                line.map().fallback(partner).cloned().ok_or_else(|| invalid(&why))?
            }
            Err(fault) => return Err(WriteResult::not_sent(&fault.detail)),
        };
        values.push((address, raw));
    }
    Ok(values)
}
