//! Runs actions. During an action's pause, the actor goes on with its other work, and the state
//! machine says when the pause is over.

use std::{collections::HashMap, sync::Arc, time::Duration};

use tokio::time::sleep;

use super::line::Line;
use super::pulses::Pulses;
use super::reads_for_writes::{confirm_types, read_back};
use super::transmit::transmit_values;
use super::write_rules::{self, FrameOutcome};
use crate::port::points::ActionTarget;
use crate::port::state_machine::{Liveness, PausedAction, PointState};
use crate::tag::ActionStep;
use crate::write::{Item, Job, STOPPING, WriteSize};
use crate::{Access, Driver, Outcome, WriteResult};

/// When the port's task has to end, an action still goes on if its step is due within this time.
const WINDOW_AT_STOP: Duration = Duration::from_secs(2);
/// A pause is long if it ends later than this after the action began. Many HMIs wait a second.
const LONG_PAUSE: Duration = Duration::from_millis(500);
const NO_ANSWER: &str = "the controller does not answer";

/// The actions that are in a pause, by station and tag.
pub(super) struct Actions<D: Driver>(HashMap<(usize, usize), Run<D>>);

/// One run of an action.
struct Run<D: Driver> {
    job: Job,
    /// The job's only item, whose tag is the action.
    item: Item,
    station: usize,
    target: Arc<ActionTarget<D::Address>>,
    began: Duration,
    /// The index of the step that comes next.
    step: usize,
}

impl<D: Driver> Actions<D> {
    pub(super) fn new() -> Self {
        Self(HashMap::new())
    }

    /// Begins the job if it is an action, and otherwise gives it back.
    pub(super) async fn begin(
        &mut self,
        line: &mut Line<D>,
        station: usize,
        job: Job,
    ) -> Option<Job> {
        let action = job.items().find_map(|item| {
            Some((item.clone(), Arc::clone(line.map().action(station, item.tag.index)?)))
        });
        let Some((item, target)) = action else { return Some(job) };
        let mut run = Run { job, item, station, target, began: Duration::ZERO, step: 0 };
        // It counts before it is checked, so that a reload either waits for it or has it refused.
        line.port().set_actions_in_progress(self.0.len() + 1);
        match self.check(line, &run).await {
            Ok(()) => {
                run.job.record_as_in_flight().await;
                run.began = line.now();
                self.advance(line, run).await;
            }
            Err(unsent) => {
                run.job.finish(unsent);
                line.port().set_actions_in_progress(self.0.len());
            }
        }
        None
    }

    /// Checks all the steps before the first is sent. `Err` is the action's result.
    async fn check(&self, line: &mut Line<D>, run: &Run<D>) -> Result<(), WriteResult> {
        let name = run.item.tag.name();
        if self.0.contains_key(&run.key()) {
            let detail = format!("not sent: `{name}` has not finished its last run yet");
            return Err(WriteResult::new(Outcome::Throttled, detail));
        }
        if line.port().is_reload_waiting() && !run.job.size().pause_time.is_zero() {
            let detail = format!("not sent: a reload would cut `{name}` short; try again after it");
            return Err(WriteResult::new(Outcome::Throttled, detail));
        }
        line.devices()[run.station].recent_writes().check_limits([&*run.item.tag])?;
        confirm_types(line, &run.target.points).await?;
        for &point in &run.target.points {
            let state = line.machine().point_state(point);
            if !write_rules::may_write_point(state, run.job.size().values, false) {
                let why = match state {
                    PointState::Refused { wrong_type: true, .. } => "has another type of value at",
                    _ => "refuses",
                };
                let address = line.map().address(point);
                let detail = format!("`{name}` was not sent, as the controller {why} {address}");
                return Err(WriteResult::new(Outcome::Invalid, detail));
            }
        }
        Ok(())
    }

    /// Goes on with an action whose pause is over.
    pub(super) async fn resume(&mut self, line: &mut Line<D>, paused: PausedAction) {
        if let Some(run) = self.take(line, paused) {
            self.advance(line, run).await;
        }
    }

    /// Performs steps up to the next pause, the first failure or the end.
    async fn advance(&mut self, line: &mut Line<D>, mut run: Run<D>) {
        let target = Arc::clone(&run.target);
        let result = loop {
            match target.steps.get(run.step) {
                None => break WriteResult::plain(Outcome::Accepted),
                Some(&ActionStep::Pause(length)) => return self.pause(line, run, length).await,
                Some(ActionStep::Frame(_)) => match run.send_frame(line).await {
                    Ok(()) => run.step += 1,
                    Err(failure) => break failure,
                },
            }
        };
        if run.job.may_have_been_applied() {
            read_back(line, run.station, &run.written_points(line)).await;
        }
        run.job.finish(result);
        line.port().set_actions_in_progress(self.0.len());
    }

    async fn pause(&mut self, line: &mut Line<D>, mut run: Run<D>, length: Duration) {
        let (now, station) = (line.now(), run.station);
        for point in run.written_points(line) {
            line.machine_mut().point_outdated(point, now);
        }
        run.step += 1;
        let values = run.target.steps.get(run.step).map_or(&[][..], ActionStep::values);
        let size = WriteSize::of_frame(values.iter().map(|(address, _)| address));
        let (tag, began) = (run.item.tag.index, run.began);
        line.machine_mut().action_paused(PausedAction {
            station,
            tag,
            began,
            due: now + length,
            size,
        });
        if now + length > began + LONG_PAUSE && run.job.may_have_been_applied() {
            run.job.long_pause.notify_one();
        }
        self.0.insert(run.key(), run);
        line.port().set_actions_in_progress(self.0.len());
        // The next frame may need a line check, which would otherwise lengthen the pause. If this
        // one fails, it is repeated then.
        let _ = line.check_if_needed(station, Access::Write).await;
    }

    /// Finishes the actions that are about to end anyway. A pause is never shortened.
    pub(super) async fn finish_before_stopping(&mut self, line: &mut Line<D>, pulses: &Pulses) {
        let deadline = line.now() + WINDOW_AT_STOP;
        while let Some(paused) = line.machine().next_paused_action()
            && paused.due.max(line.now()) <= deadline
            && line.is_open()
        {
            while let Some(release) = line.machine().release_before(paused.due) {
                pulses.release_when_due(line, release).await;
            }
            sleep(paused.due.saturating_sub(line.now())).await;
            self.resume(line, paused).await;
        }
    }

    /// Ends every paused action, as the port is being closed. None of them is resumed later.
    pub(super) fn give_up(&mut self, line: &mut Line<D>) {
        let why = match line.is_open() {
            true => line.port().queue().closed_because().unwrap_or(STOPPING),
            false => "the port has been lost",
        };
        while let Some(paused) = line.machine().next_paused_action() {
            self.end(line, paused, why);
        }
    }

    /// Ends the actions of offline controllers. One that is back before the pause is over may have
    /// lost power, and with it the effect of the first steps.
    pub(super) fn end_stranded(&mut self, line: &mut Line<D>) {
        while let Some(paused) = line.machine().stranded_action() {
            self.end(line, paused, NO_ANSWER);
        }
    }

    fn end(&mut self, line: &mut Line<D>, paused: PausedAction, why: &str) {
        if let Some(run) = self.take(line, paused) {
            run.job.finish(run.failure(WriteResult::not_sent(why)));
        }
        line.port().set_actions_in_progress(self.0.len());
    }

    fn take(&mut self, line: &mut Line<D>, paused: PausedAction) -> Option<Run<D>> {
        line.machine_mut().pause_ended(paused);
        self.0.remove(&(paused.station, paused.tag))
    }
}

impl<D: Driver> Run<D> {
    fn key(&self) -> (usize, usize) {
        (self.station, self.item.tag.index)
    }

    /// Sends the current step. `Err` is the action's result.
    async fn send_frame(&self, line: &mut Line<D>) -> Result<(), WriteResult> {
        if line.machine().liveness(self.station) == Liveness::Silent {
            return Err(self.failure(WriteResult::not_sent(NO_ANSWER)));
        }
        let values = self.target.steps[self.step].values();
        let outcome = transmit_values(line, self.station, values, &mut [], Some(&self.job)).await;
        if outcome.may_have_been_applied() && !self.job.may_have_been_applied() {
            line.devices()[self.station].recent_writes().count(std::slice::from_ref(&self.item));
            self.job.note_maybe_applied();
            self.job.detach_from_caller();
        }
        match outcome {
            FrameOutcome::Acknowledged => Ok(()),
            FrameOutcome::MaybeApplied(failure) | FrameOutcome::NotApplied(failure) => {
                Err(self.failure(failure))
            }
        }
    }

    /// The action's result, given that of its current step.
    fn failure(&self, of_step: WriteResult) -> WriteResult {
        let step = self.target.steps[self.step].to_string();
        write_rules::failed_step(self.item.tag.name(), self.step, &step, of_step)
    }

    /// The points that have tags, and are in the steps up to the current one.
    fn written_points(&self, line: &Line<D>) -> Vec<usize> {
        let written = || self.target.steps.iter().take(self.step + 1).flat_map(ActionStep::values);
        let is_wanted = |&point: &usize| {
            !line.map().point(point).tags.is_empty()
                && written().any(|(address, _)| address == line.map().address(point))
        };
        self.target.points.iter().copied().filter(is_wanted).collect()
    }
}
