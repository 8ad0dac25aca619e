//! The reads before and after a write, which a caller's write and an action have in common.

use super::line::{Line, Readings};
use crate::port::state_machine::{Liveness, PointState};
use crate::{Address, Driver, WriteResult};

/// Reads those of `points` whose type is not confirmed yet. A value of the wrong size would shift
/// the rest of its frame onto other addresses. `Err` is the result of a write that cannot be sent.
pub(super) async fn confirm_types(
    line: &mut Line<impl Driver>,
    points: &[usize],
) -> Result<(), WriteResult> {
    let (_, fault) = line.read_all(&unconfirmed(line, points)).await;
    if fault.is_some_and(|fault| fault.is_rejection()) {
        // Read them one by one, until each is either confirmed or refused.
        while let Some(&point) = unconfirmed(line, points).first() {
            if line.read(&[point]).await.is_err_and(|fault| !fault.is_rejection()) {
                break;
            }
        }
    }
    if !unconfirmed(line, points).is_empty() {
        return Err(WriteResult::not_sent("the controller does not answer"));
    }
    Ok(())
}

fn unconfirmed(line: &Line<impl Driver>, points: &[usize]) -> Vec<usize> {
    let is_unconfirmed = |&point: &usize| {
        let state = line.machine().point_state(point);
        line.map().address(point).type_varies()
            && matches!(state, PointState::Unread | PointState::Suspect { .. })
    };
    points.iter().copied().filter(is_unconfirmed).collect()
}

/// Reads points that have been written. Those that cannot be read turn stale, and are polled soon.
pub(super) async fn read_back(
    line: &mut Line<impl Driver>,
    station: usize,
    points: &[usize],
) -> Readings {
    let readings = match line.machine().liveness(station) {
        Liveness::Live => line.read_all(points).await.0,
        Liveness::Doubtful | Liveness::Silent => Readings::new(),
    };
    line.devices()[station].update(|cache| {
        for point in points {
            for &tag in &line.map().point(*point).tags {
                match readings.contains_key(point) {
                    true => cache.announce_any_change(tag),
                    false => cache.mark_outdated(tag),
                }
            }
        }
    });
    let now = line.now();
    for &point in points.iter().filter(|point| !readings.contains_key(point)) {
        line.machine_mut().point_outdated(point, now);
    }
    readings
}
