//! The gateway's long-lived tasks. None may end unasked, and none outlasts the request to.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::CancellationToken;

/// How long a service gets for its last answers.
pub(super) const FAREWELL: Duration = Duration::from_secs(2);
/// How often a part that has failed to start is tried again.
pub(super) const RETRY_EVERY: Duration = Duration::from_secs(10);
/// A task whose thread is blocked cannot even be dropped, so it is not waited for any longer.
const DROP_WAIT: Duration = Duration::from_millis(500);

pub(super) async fn until(stop: CancellationToken, work: impl Future<Output = ()>) {
    stop.run_until_cancelled(work).await;
}

/// One task that can be asked to end, and waited for.
#[derive(Clone, Default)]
pub(super) struct Task {
    stop: CancellationToken,
    done: CancellationToken,
    grace: Duration,
    stopped_at: Arc<OnceLock<Instant>>,
}

impl Task {
    /// Asks it to end. It is dropped if it has not when its grace is over.
    pub(super) fn stop(&self) -> Instant {
        self.stop.cancel();
        *self.stopped_at.get_or_init(Instant::now)
    }

    /// The same, and waits for that. It can be cancelled, and called again.
    pub(super) async fn finish(&self) {
        let _ = timeout_at(self.stop() + self.grace + DROP_WAIT, self.done.cancelled()).await;
    }
}

/// Each task gives its name if it has ended unasked.
#[derive(Default)]
pub(super) struct Tasks(JoinSet<Option<String>>);

impl Tasks {
    /// Starts a service.
    pub(super) fn spawn<F>(
        &mut self,
        name: &str,
        start: impl FnOnce(CancellationToken) -> F,
    ) -> Task
    where
        F: Future<Output = ()> + Send + 'static,
    {
        self.spawn_on(&Handle::current(), name.into(), FAREWELL, start)
    }

    /// Starts a task that may take `grace` to end.
    pub(super) fn spawn_on<F>(
        &mut self,
        runtime: &Handle,
        name: String,
        grace: Duration,
        start: impl FnOnce(CancellationToken) -> F,
    ) -> Task
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let task = Task { grace, ..Task::default() };
        let (stop, done) = (task.stop.clone(), task.done.clone().drop_guard());
        let work = Box::pin(start(task.stop.clone()));
        let supervised = async move {
            let grace_is_over = async {
                stop.cancelled().await;
                sleep(grace).await;
            };
            tokio::select! {
                biased;
                () = work => {}
                () = grace_is_over => tracing::warn!("{name} has not ended in time, and is cut off"),
            }
            drop(done);
            (!stop.is_cancelled()).then_some(name)
        };
        self.0.spawn_on(supervised, runtime);
        task
    }

    /// Waits for a task to die, and says which. It can be cancelled.
    pub(super) async fn death(&mut self) -> String {
        loop {
            match self.0.join_next().await {
                Some(Ok(None)) => {}
                Some(Ok(Some(name))) => return format!("{name} has ended"),
                Some(Err(error)) => return error.to_string(),
                None => return "every task has ended".into(),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_or_an_unasked_end_is_a_death_and_a_stop_is_not() {
        let mut tasks = Tasks::default();
        tasks.spawn("asked", CancellationToken::cancelled_owned).finish().await;
        tasks.spawn("port a", async |_| {});
        assert_eq!(tasks.death().await, "port a has ended");
        let doomed = tasks.spawn("port b", async |_| panic!("a bug"));
        assert!(tasks.death().await.contains("a bug"));
        doomed.finish().await;
    }

    #[tokio::test(start_paused = true)]
    async fn a_task_that_ignores_its_stop_is_dropped() {
        let (mut tasks, held) = (Tasks::default(), Arc::new(()));
        let socket = Arc::clone(&held);
        let stalled = tasks.spawn("mqtt", async |_| {
            let _socket = socket;
            std::future::pending::<()>().await;
        });
        stalled.finish().await;
        assert_eq!(Arc::strong_count(&held), 1);
    }
}
