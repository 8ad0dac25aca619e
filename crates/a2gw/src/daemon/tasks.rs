//! The gateway's long-lived tasks. None may end unasked.

use std::time::Duration;

use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

/// How long a service gets for its last answers.
pub(super) const FAREWELL: Duration = Duration::from_secs(2);

pub(super) async fn until(stop: CancellationToken, work: impl Future<Output = ()>) {
    stop.run_until_cancelled(work).await;
}

/// One task that can be asked to end, and waited for.
#[derive(Clone, Default)]
pub(super) struct Task {
    pub(super) stop: CancellationToken,
    done: CancellationToken,
}

impl Task {
    pub(super) async fn finish(&self) {
        self.stop.cancel();
        self.done.cancelled().await;
    }
}

/// Each task gives its name if it has ended unasked.
#[derive(Default)]
pub(super) struct Tasks(JoinSet<Option<String>>);

impl Tasks {
    pub(super) fn spawn<F>(
        &mut self,
        runtime: &Handle,
        name: String,
        start: impl FnOnce(CancellationToken) -> F,
    ) -> Task
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let task = Task::default();
        let (stop, done, work) =
            (task.stop.clone(), task.done.clone().drop_guard(), start(task.stop.clone()));
        let supervised = async move {
            work.await;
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
        let (mut tasks, runtime) = (Tasks::default(), Handle::current());
        tasks.spawn(&runtime, "asked".into(), CancellationToken::cancelled_owned).finish().await;
        tasks.spawn(&runtime, "port a".into(), async |_| {});
        assert_eq!(tasks.death().await, "port a has ended");
        let doomed = tasks.spawn(&runtime, "port b".into(), async |_| panic!("a bug"));
        assert!(tasks.death().await.contains("a bug"));
        doomed.finish().await;
    }
}
