//! The services' interface to the store. Queries use read connections, so they never delay a
//! commit. All other requests go to the writer thread.

use std::{ops::Range, sync::Arc, time::Duration};

use a2gw_core::internal::TagDefinition;
use a2gw_core::{History, HistoryAnswer, HistoryReport, Page, Recorded, Selection, Summary};
use jiff::Timestamp;
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_blocking;

use crate::error::StoreError;
use crate::reader::Reader;
use crate::shared::{ReadConnection, Shared};
use crate::summaries::even_edges;
use crate::writer_thread::Request;

pub(crate) struct Handle {
    pub(crate) shared: Arc<Shared>,
    pub(crate) requests: mpsc::Sender<Request>,
}

impl Handle {
    fn query<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Reader<'_>) -> rusqlite::Result<T> + Send + 'static,
    ) -> HistoryAnswer<T> {
        self.query_on(&self.shared.queries, query)
    }

    fn query_on<T: Send + 'static>(
        &self,
        connection: &ReadConnection,
        query: impl FnOnce(&Reader<'_>) -> rusqlite::Result<T> + Send + 'static,
    ) -> HistoryAnswer<T> {
        let (connection, shared) = (Arc::clone(connection), Arc::clone(&self.shared));
        Box::pin(async move {
            let mut connection = connection.lock_owned().await;
            let answer = spawn_blocking(move || {
                let db = connection.as_mut().ok_or_else(|| shared.why_unavailable())?;
                let live = shared.progress.lock().live;
                // The transaction makes the whole query see one state of the file.
                let answer = db.transaction().and_then(|transaction| {
                    let reader = Reader::new(&transaction, live);
                    let answer = query(&reader);
                    shared.progress.lock().unreadable.extend(reader.take_unreadable());
                    answer
                });
                answer.map_err(|error| {
                    let detail = format!("the history cannot be read: {error}");
                    if let StoreError::Damaged(why) = error.into() {
                        shared.progress.lock().damage = Some(why);
                    }
                    detail
                })
            });
            answer.await.map_err(|error| error.to_string())?
        })
    }

    /// Sends a request to the writer thread, and waits for its answer.
    fn ask<T: Send + 'static>(
        &self,
        request: impl FnOnce(oneshot::Sender<T>) -> Request,
    ) -> HistoryAnswer<T> {
        let (answer, answered) = oneshot::channel();
        let (sending, shared) = (self.send(request(answer)), Arc::clone(&self.shared));
        Box::pin(async move {
            sending.await?;
            answered.await.map_err(|_| shared.why_unavailable())
        })
    }

    fn send(&self, request: Request) -> HistoryAnswer<()> {
        let (requests, shared) = (self.requests.clone(), Arc::clone(&self.shared));
        Box::pin(async move { requests.send(request).await.map_err(|_| shared.why_unavailable()) })
    }
}

impl History for Handle {
    fn samples(&self, selection: Selection, position: u64, limit: usize) -> HistoryAnswer<Page> {
        self.query(move |reader| reader.samples(&selection, position, limit))
    }

    fn samples_backwards(
        &self,
        selection: Selection,
        position: u64,
        limit: usize,
    ) -> HistoryAnswer<Page> {
        self.query(move |reader| reader.samples_backwards(&selection, position, limit))
    }

    fn summaries(&self, selection: Selection, step: Duration) -> HistoryAnswer<Vec<Summary>> {
        let length = (step.as_millis() as i64).max(1);
        self.query(move |reader| reader.summaries(&selection, &even_edges(&selection, length)))
    }

    fn summaries_between(
        &self,
        selection: Selection,
        edges: Vec<Timestamp>,
    ) -> HistoryAnswer<Vec<Summary>> {
        let edges: Vec<_> = edges.into_iter().map(Timestamp::as_millisecond).collect();
        if !edges.is_sorted_by(|edge, next| edge < next) {
            return Box::pin(async { Err("the steps are not in order".into()) });
        }
        self.query(move |reader| reader.summaries(&selection, &edges))
    }

    fn definitions(&self, selection: Selection) -> HistoryAnswer<Vec<TagDefinition>> {
        self.query(move |reader| reader.definitions(&selection))
    }

    fn head(&self) -> HistoryAnswer<u64> {
        self.ask(Request::Head)
    }

    fn position(&self, destination: &'static str, first: u64) -> HistoryAnswer<u64> {
        self.ask(|answer| Request::Position { destination, first, answer })
    }

    fn backlog(&self, positions: Range<u64>, limit: usize) -> HistoryAnswer<(Vec<Recorded>, u64)> {
        let forwardable = self.shared.progress.lock().forwardable;
        let (start, end) = (positions.start, positions.end.min(forwardable));
        if start >= end {
            return Box::pin(async move { Ok((Vec::new(), start)) });
        }
        self.query_on(&self.shared.backlogs, move |reader| reader.backlog(start..end, limit))
    }

    fn acknowledge(&self, destination: &'static str, position: u64) -> HistoryAnswer<()> {
        self.send(Request::Acknowledge { destination, position })
    }

    fn rewind(&self, destination: &'static str, from: Timestamp, key: String) -> HistoryAnswer<()> {
        let from = from.as_millisecond();
        self.ask(|answer| Request::Rewind { destination, from, key, answer })
    }

    fn report(&self) -> HistoryReport {
        self.shared.progress.lock().report.clone()
    }
}
