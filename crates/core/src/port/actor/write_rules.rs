//! The decisions within one write, as pure functions.

use alpha2::Clock;
use jiff::{SignedDuration, Timestamp, tz::TimeZone};

use crate::port::state_machine::{Liveness, PointState};
use crate::write::Item;
use crate::{Fault, FaultKind, Outcome, Raw, WriteResult};

/// The number of tries for a frame, including the first. A frame is repeated only while it is
/// certain not to have been applied.
const MAX_TRIES: u32 = 3;

/// What is known after the last try of a write frame.
#[derive(Debug, PartialEq)]
pub(super) enum FrameOutcome {
    Acknowledged,
    /// The frame failed, but all or part of it may have been applied.
    MaybeApplied(WriteResult),
    /// The frame was not sent, or the controller reported that it had not received it.
    NotApplied(WriteResult),
}

impl FrameOutcome {
    pub(super) fn may_have_been_applied(&self) -> bool {
        !matches!(self, Self::NotApplied(_))
    }
}

#[derive(Debug, PartialEq)]
pub(super) enum AfterWrite {
    TryAgain,
    Done(FrameOutcome),
}

/// What follows from the driver's `result` for a frame that has been tried `tries` times.
pub(super) fn after_write(result: Result<(), Fault>, tries: u32, station: Liveness) -> AfterWrite {
    let Err(Fault { kind, detail }) = result else {
        return AfterWrite::Done(FrameOutcome::Acknowledged);
    };
    AfterWrite::Done(match kind {
        FaultKind::NotReceived if tries < MAX_TRIES && station != Liveness::Silent => {
            return AfterWrite::TryAgain;
        }
        FaultKind::NotReceived => {
            FrameOutcome::NotApplied(WriteResult::new(Outcome::Rejected, detail))
        }
        FaultKind::Refused | FaultKind::Mismatch => {
            FrameOutcome::MaybeApplied(WriteResult::new(Outcome::Rejected, detail))
        }
        FaultKind::Silence | FaultKind::Garbled | FaultKind::PortLost => {
            let detail = "sent, but no valid answer came, so it may or may not have been \
                          applied; read the tag before trying again";
            FrameOutcome::MaybeApplied(WriteResult::new(Outcome::Unknown, detail))
        }
    })
}

/// Whether to repeat a failed line check before a write. That is worthwhile if the station is
/// there, and the failure was probably noise.
pub(super) fn may_repeat_check(fault: FaultKind, station: Liveness) -> bool {
    matches!(fault, FaultKind::NotReceived | FaultKind::Garbled) && station != Liveness::Silent
}

/// Whether a write of `value_count` values may include a point in this state.
///
/// A refused point may be tried only on its own, because other values could be applied without it.
/// A press of a refused point is never tried, because its release would stay pending for ever.
pub(super) fn may_write_point(state: PointState, value_count: usize, is_press: bool) -> bool {
    match state {
        PointState::Refused { wrong_type, .. } => !wrong_type && value_count == 1 && !is_press,
        PointState::Unread | PointState::Valid | PointState::Suspect { .. } => true,
    }
}

/// The result of a write whose earlier frames were sent, but not the one that starts with `first`.
pub(super) fn partly_sent(first: &str, unsent: WriteResult) -> WriteResult {
    let why = unsent.detail.unwrap_or_default();
    let detail = format!("only the values before `{first}` could be sent; {why}");
    WriteResult::new(Outcome::Unknown, detail)
}

/// The result of an action whose step with this index has failed.
pub(super) fn failed_step(
    action: &str,
    index: usize,
    step: &str,
    of_step: WriteResult,
) -> WriteResult {
    let (outcome, earlier) = match of_step.outcome {
        outcome if index == 0 => (outcome, ""),
        Outcome::Rejected => (Outcome::Rejected, ", after the steps before it were sent"),
        // Any other outcome would claim that nothing was sent.
        _ => (Outcome::Unknown, ", after the steps before it were sent"),
    };
    let (number, why) = (index + 1, of_step.detail.unwrap_or_default());
    WriteResult::new(outcome, format!("`{action}` ended at step {number}, {step}{earlier}: {why}"))
}

/// How the read-back of one value compares with what was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ReadBack {
    Same,
    Different,
    /// The value should have been read back, but the read failed.
    Failed,
    /// A press or a write-only tag is never read back.
    NotExpected,
}

impl ReadBack {
    pub(super) fn compare(written: &Item, read: Option<&Raw>) -> Self {
        match read {
            Some(read) if written.raw.is_confirmed_by(read) => Self::Same,
            Some(_) => Self::Different,
            None if written.tag.is_readable() && !written.is_press() => Self::Failed,
            None => Self::NotExpected,
        }
    }
}

/// The result of a write whose frames were all acknowledged, given each tag's name and read-back.
pub(super) fn result_of_read_back(values: &[(&str, ReadBack)]) -> WriteResult {
    let first = |wanted| values.iter().find(|&&(_, read_back)| read_back == wanted);
    if let Some((name, _)) = first(ReadBack::Different) {
        let detail =
            format!("the controller took `{name}`, but its program or a terminal has changed it");
        WriteResult::new(Outcome::Overridden, detail)
    } else if first(ReadBack::Failed).is_some() {
        WriteResult::new(Outcome::Accepted, "acknowledged, but it could not be read back")
    } else if first(ReadBack::NotExpected).is_some() {
        WriteResult::plain(Outcome::Accepted)
    } else {
        WriteResult::plain(Outcome::Confirmed)
    }
}

/// The value that is sent for [`Raw::Now`]: the device's local time, to the nearest second.
/// `Err` is the write's result if the controller's clock cannot hold that time.
pub(super) fn clock_value(now: Timestamp, zone: &TimeZone) -> Result<Raw, WriteResult> {
    let local = zone.to_datetime(now + SignedDuration::from_millis(500));
    let time = local.with().subsec_nanosecond(0).build().ok();
    let time = time.filter(|time| Clock::YEARS.contains(&time.year())).ok_or_else(|| {
        let detail = format!("this host's clock says {local:.0}; set it first");
        WriteResult::new(Outcome::Invalid, detail)
    })?;
    Ok(Raw::Clock { time, valid: true })
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn after(kind: FaultKind, tries: u32, station: Liveness) -> AfterWrite {
        after_write(Err(Fault::new(kind, "why")), tries, station)
    }

    #[test]
    fn a_frame_that_was_not_received_is_tried_three_times_unless_its_station_is_silent() {
        let rejected = WriteResult::new(Outcome::Rejected, "why");
        let not_applied = AfterWrite::Done(FrameOutcome::NotApplied(rejected));
        assert_eq!(after(FaultKind::NotReceived, 2, Liveness::Doubtful), AfterWrite::TryAgain);
        assert_eq!(after(FaultKind::NotReceived, 3, Liveness::Doubtful), not_applied);
        assert_eq!(after(FaultKind::NotReceived, 1, Liveness::Silent), not_applied);
    }

    #[test]
    fn a_frame_that_may_have_been_applied_is_never_repeated() {
        for (kind, expected) in [
            (FaultKind::Refused, Outcome::Rejected),
            (FaultKind::Mismatch, Outcome::Rejected),
            (FaultKind::Silence, Outcome::Unknown),
            (FaultKind::Garbled, Outcome::Unknown),
            (FaultKind::PortLost, Outcome::Unknown),
        ] {
            match after(kind, 1, Liveness::Live) {
                AfterWrite::Done(FrameOutcome::MaybeApplied(result)) => {
                    assert_eq!(result.outcome, expected);
                }
                other => panic!("{kind:?}: {other:?}"),
            }
        }
    }

    #[test]
    fn a_line_check_is_repeated_after_noise_but_not_after_silence() {
        assert!(may_repeat_check(FaultKind::Garbled, Liveness::Doubtful));
        assert!(!may_repeat_check(FaultKind::Garbled, Liveness::Silent));
        assert!(!may_repeat_check(FaultKind::Silence, Liveness::Doubtful));
    }

    #[test]
    fn a_refused_point_is_written_only_alone_with_the_right_type_and_not_as_a_press() {
        let refused = |wrong_type| PointState::Refused { wrong_type, retry_at: Duration::ZERO };
        assert!(may_write_point(refused(false), 1, false));
        assert!(!may_write_point(refused(false), 2, false));
        assert!(!may_write_point(refused(false), 1, true));
        assert!(!may_write_point(refused(true), 1, false));
        assert!(may_write_point(PointState::Valid, 2, true));
    }

    #[test]
    fn the_worst_read_back_decides_the_outcome() {
        use ReadBack::{Different, Failed, NotExpected, Same};
        let result = |read_backs: &[ReadBack]| {
            let values: Vec<_> = read_backs.iter().map(|&each| ("tag", each)).collect();
            let result = result_of_read_back(&values);
            (result.outcome, result.detail.is_some())
        };
        // All the values were skipped, because the controller already held them.
        assert_eq!(result(&[]), (Outcome::Confirmed, false));
        assert_eq!(result(&[Same, Same]), (Outcome::Confirmed, false));
        assert_eq!(result(&[Same, NotExpected]), (Outcome::Accepted, false));
        assert_eq!(result(&[NotExpected, Failed]), (Outcome::Accepted, true));
        assert_eq!(result(&[Failed, Different]), (Outcome::Overridden, true));
    }

    #[test]
    fn now_is_the_local_time_to_the_nearest_second() {
        let zone = TimeZone::fixed(jiff::tz::offset(2));
        let value = |now: &str| clock_value(now.parse().unwrap(), &zone);
        let time = "2030-01-01T14:00:01".parse().unwrap();
        assert_eq!(value("2030-01-01T12:00:00.6Z"), Ok(Raw::Clock { time, valid: true }));
        assert_eq!(value("1970-01-01T00:00:00Z").unwrap_err().outcome, Outcome::Invalid);
    }
}
