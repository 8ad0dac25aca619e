//! The store as the services see it. Queries run on connections of their own, so none delays a commit.

use std::path::{Path, PathBuf};
use std::{ops::Range, sync::Arc, time::Duration};

use a2gw_core::{History, HistoryAnswer, HistoryReport, Page, Recorded, Selection, Summary};
use rusqlite::Connection;
use tokio::sync::{Mutex, mpsc, oneshot};

use crate::Shared;
use crate::database::{self, Trouble};
use crate::keeper::Request;
use crate::reader::Reader;

const UNAVAILABLE: &str = "the history is not available; try again";

pub(crate) struct Handle {
    shared: Shared,
    requests: mpsc::Sender<Request>,
    queries: Desk,
    /// So that no crowd of charts holds up the destinations.
    backlogs: Desk,
}

/// Serves one query at a time.
#[derive(Clone)]
struct Desk {
    path: PathBuf,
    shared: Shared,
    /// With the number of the file that it has open.
    connection: Arc<Mutex<Option<(u64, Connection)>>>,
}

impl Desk {
    fn serve<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Reader<'_>) -> rusqlite::Result<T> + Send + 'static,
    ) -> HistoryAnswer<T> {
        let Self { path, shared, connection } = self.clone();
        Box::pin(async move {
            let mut connection = connection.lock_owned().await;
            let progress = shared.lock().clone();
            progress.refusal.clone().map_or(Ok(()), Err)?;
            let file_number = progress.file_number;
            let answer = tokio::task::spawn_blocking(move || {
                let mut db = match connection.take().filter(|open| open.0 == file_number) {
                    Some((_, db)) => db,
                    None => database::open_to_read(&path)?,
                };
                let one_state = db.transaction()?;
                let answer = query(&Reader { db: &one_state, progress: &progress })?;
                drop(one_state);
                *connection = Some((file_number, db));
                Ok::<_, rusqlite::Error>(answer)
            });
            answer.await.map_err(|error| error.to_string())?.map_err(|error| {
                let detail = format!("the history cannot be read: {error}");
                let mut progress = shared.lock();
                let is_damaged = matches!(error.into(), Trouble::Damaged(_));
                progress.is_damaged |= is_damaged && progress.file_number == file_number;
                detail
            })
        })
    }
}

impl Handle {
    pub(crate) fn new(path: &Path, shared: &Shared, requests: mpsc::Sender<Request>) -> Self {
        let desk =
            || Desk { path: path.into(), shared: Arc::clone(shared), connection: Arc::default() };
        Self { shared: Arc::clone(shared), requests, queries: desk(), backlogs: desk() }
    }

    fn ask(&self, request: impl FnOnce(oneshot::Sender<u64>) -> Request) -> HistoryAnswer<u64> {
        let (answer, answered) = oneshot::channel();
        let (sending, shared) = (self.send(request(answer)), Arc::clone(&self.shared));
        Box::pin(async move {
            sending.await?;
            answered.await.map_err(|_| shared.lock().refusal.clone().unwrap_or(UNAVAILABLE.into()))
        })
    }

    fn send(&self, request: Request) -> HistoryAnswer<()> {
        let requests = self.requests.clone();
        Box::pin(async move { requests.send(request).await.map_err(|_| UNAVAILABLE.into()) })
    }
}

impl History for Handle {
    fn samples(&self, of: Selection, position: u64, limit: usize) -> HistoryAnswer<Page> {
        self.queries.serve(move |reader| reader.samples(&of, position, limit))
    }

    fn samples_backwards(&self, of: Selection, position: u64, limit: usize) -> HistoryAnswer<Page> {
        self.queries.serve(move |reader| reader.samples_backwards(&of, position, limit))
    }

    fn summaries(&self, of: Selection, step: Duration) -> HistoryAnswer<Vec<Summary>> {
        self.queries.serve(move |reader| reader.summaries(&of, (step.as_millis() as i64).max(1)))
    }

    fn head(&self) -> HistoryAnswer<u64> {
        self.ask(Request::Head)
    }

    fn position(&self, destination: &'static str, first: u64) -> HistoryAnswer<u64> {
        self.ask(|answer| Request::Position { destination, first, answer })
    }

    fn backlog(&self, positions: Range<u64>, limit: usize) -> HistoryAnswer<(Vec<Recorded>, u64)> {
        let (start, end) = (positions.start, positions.end.min(self.shared.lock().committed));
        if start >= end {
            return Box::pin(async move { Ok((Vec::new(), start)) });
        }
        self.backlogs.serve(move |reader| reader.backlog(start..end, limit))
    }

    fn acknowledge(&self, destination: &'static str, position: u64) -> HistoryAnswer<()> {
        self.send(Request::Acknowledge { destination, position })
    }

    fn report(&self) -> HistoryReport {
        self.shared.lock().report.clone()
    }
}
