//! The gateway's long-lived tasks. One that ends without being asked is a bug, and one that does
//! not end when it is asked is dropped.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::CancellationToken;

/// How long to wait for a task to be dropped. A task that blocks its thread is never dropped.
const DROP_TIMEOUT: Duration = Duration::from_millis(500);

/// A handle by which a task is asked to end, and waited for.
#[derive(Clone, Default)]
pub(super) struct Task {
    stop: CancellationToken,
    done: CancellationToken,
    shutdown_timeout: Duration,
    stopped_at: Arc<OnceLock<Instant>>,
}

impl Task {
    /// Asks the task to end. Returns when it was first asked.
    pub(super) fn stop(&self) -> Instant {
        self.stop.cancel();
        *self.stopped_at.get_or_init(Instant::now)
    }

    /// Whether the task has been asked to end.
    pub(super) fn is_stopped(&self) -> bool {
        self.stop.is_cancelled()
    }

    /// Asks the task to end, and waits for that, but not beyond its timeout. Cancel-safe.
    pub(super) async fn finish(&self) {
        let deadline = self.stop() + self.shutdown_timeout + DROP_TIMEOUT;
        let _ = timeout_at(deadline, self.done.cancelled()).await;
    }
}

/// Asks all the tasks to end before it waits for any, so that their timeouts run side by side.
pub(super) async fn finish_all(tasks: impl Iterator<Item = Task>) {
    let tasks: Vec<_> = tasks.inspect(|task| _ = task.stop()).collect();
    for task in tasks {
        task.finish().await;
    }
}

/// A task's result is its name if it has ended without being asked.
#[derive(Default)]
pub(super) struct Tasks(JoinSet<Option<String>>);

impl Tasks {
    /// Runs the future that `start` returns. Once the token is cancelled, the future has
    /// `shutdown_timeout` to end.
    pub(super) fn spawn<F>(
        &mut self,
        runtime: &Handle,
        name: String,
        shutdown_timeout: Duration,
        start: impl FnOnce(CancellationToken) -> F,
    ) -> Task
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let task = Task { shutdown_timeout, ..Task::default() };
        let (stop, done) = (task.stop.clone(), task.done.clone().drop_guard());
        let work = Box::pin(start(task.stop.clone()));
        let supervised = async move {
            let timed_out = async {
                stop.cancelled().await;
                sleep(shutdown_timeout).await;
            };
            tokio::select! {
                biased;
                () = work => {}
                () = timed_out => tracing::warn!("{name} has not ended in time, and is aborted"),
            }
            drop(done);
            (!stop.is_cancelled()).then_some(name)
        };
        self.0.spawn_on(supervised, runtime);
        task
    }

    /// Waits until a task panics or ends without being asked, and says which. Cancel-safe.
    pub(super) async fn failure(&mut self) -> String {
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

    fn spawn<F>(tasks: &mut Tasks, name: &str, start: impl FnOnce(CancellationToken) -> F) -> Task
    where
        F: Future<Output = ()> + Send + 'static,
    {
        tasks.spawn(&Handle::current(), name.into(), Duration::from_secs(2), start)
    }

    #[tokio::test]
    async fn a_panic_or_an_unasked_end_is_a_death_and_a_stop_is_not() {
        let mut tasks = Tasks::default();
        spawn(&mut tasks, "asked", CancellationToken::cancelled_owned).finish().await;
        spawn(&mut tasks, "port a", async |_| {});
        assert_eq!(tasks.failure().await, "port a has ended");
        let doomed = spawn(&mut tasks, "port b", async |_| panic!("a bug"));
        assert!(tasks.failure().await.contains("a bug"));
        doomed.finish().await;
    }

    #[tokio::test(start_paused = true)]
    async fn a_task_that_ignores_its_stop_is_dropped() {
        let (mut tasks, held) = (Tasks::default(), Arc::new(()));
        let socket = Arc::clone(&held);
        let stalled = spawn(&mut tasks, "mqtt", async |_| {
            let _socket = socket;
            std::future::pending::<()>().await;
        });
        stalled.finish().await;
        assert_eq!(Arc::strong_count(&held), 1);
    }
}
