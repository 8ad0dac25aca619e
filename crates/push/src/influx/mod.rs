//! Feeds the history store to a server that takes InfluxDB's line protocol.

mod bisection;
mod config;
mod line_protocol;

use std::{convert::Infallible, time::Duration};

use a2gw_core::{Gateway, History, Recorded};
use jiff::Timestamp;
use tokio::time::sleep;

use bisection::{Refusal, Server, bisect};
pub use config::InfluxConfig;

use crate::answer::Answer;
use crate::client::Client;
use crate::retry::{Failure, Retry};

const NAME: &str = "influx";
const TEXT: &str = "text/plain; charset=utf-8";
const BATCH: usize = 4096;
const IDLE: Duration = Duration::from_secs(1);
/// How many of the newest samples are looked at when a whole batch is refused.
const NEWEST: usize = 64;

/// Sends all that the history store has and gets, until it is dropped.
pub async fn serve(config: InfluxConfig, gateway: Gateway) {
    let (Some((endpoint, prefix)), Some(history)) = (&config.prepared, gateway.history()) else {
        return;
    };
    let retry = Retry::new(&gateway, NAME, &endpoint.server);
    let mut api = WriteApi { client: Client::new(endpoint), retry };
    let mut feed = Feed { history: &*history, prefix, resend: config.resend(), stuck_at_head: 0 };
    loop {
        let Err(failure) = feed.follow(&mut api).await;
        api.retry.failed(failure).await;
    }
}

struct Feed<'a> {
    history: &'a dyn History,
    prefix: &'a str,
    /// `resend_from` and its key, until the store has taken note of them.
    resend: Option<(Timestamp, String)>,
    /// Where the history ended when the server last took nothing. By the next try, the samples
    /// before that can be read.
    stuck_at_head: u64,
}

impl Feed<'_> {
    async fn follow(&mut self, api: &mut WriteApi) -> Result<Infallible, Failure> {
        self.rewind().await?;
        let mut position = self.history.position(NAME, 0).await?;
        loop {
            let (samples, next) = self.history.backlog(position..u64::MAX, BATCH).await?;
            if next == position {
                api.retry.recovered();
                sleep(IDLE).await;
            } else {
                self.deliver(api, &samples, position).await?;
                self.history.acknowledge(NAME, next).await?;
                position = next;
            }
            if self.rewind().await? {
                position = self.history.position(NAME, 0).await?;
            }
        }
    }

    /// Returns whether the position may have moved. On a full disk it is put off, and sending goes on.
    async fn rewind(&mut self) -> Result<bool, String> {
        let Some((from, key)) = self.resend.clone() else { return Ok(false) };
        match self.history.rewind(NAME, from, key).await {
            Ok(()) => Ok(self.resend.take().is_some()),
            Err(_) if self.history.report().detail.is_some() => Ok(false),
            Err(why) => Err(why),
        }
    }

    /// Ends well once each sample has been taken, or counted as lost.
    async fn deliver(
        &mut self,
        api: &mut WriteApi,
        samples: &[Recorded],
        position: u64,
    ) -> Result<(), Failure> {
        if samples.is_empty() {
            return Ok(());
        }
        let lines = self.lines(samples);
        let Some(refusal) = api.post(&lines).await? else { return Ok(()) };
        let result = bisect(api, lines, refusal, self.newest(position)).await;
        match result {
            Ok(loss) if loss.count == 0 => {}
            Ok(loss) => api.retry.refused_for_good(loss.count, &loss.answer),
            Err(Refusal { answer, .. }) => {
                self.stuck_at_head = self.history.head().await.unwrap_or_default();
                let fix = "it takes no sample, so all are kept: check [influx]";
                return Err(format!("{answer}; {fix}").into());
            }
        }
        Ok(())
    }

    /// Lines from the end of the history, and from no earlier than `position`.
    async fn newest(&self, position: u64) -> Vec<String> {
        let mut from = self.stuck_at_head.saturating_sub(NEWEST as u64).max(position);
        let mut lines = Vec::new();
        while let Ok((samples, next)) = self.history.backlog(from..self.stuck_at_head, NEWEST).await
            && next > from
        {
            lines.extend(self.lines(&samples));
            from = next;
        }
        lines
    }

    fn lines(&self, samples: &[Recorded]) -> Vec<String> {
        samples.iter().map(|sample| line_protocol::line(self.prefix, sample)).collect()
    }
}

struct WriteApi {
    client: Client,
    retry: Retry,
}

impl WriteApi {
    /// Returns `None` if the lines were taken.
    async fn post(&mut self, lines: &[String]) -> Result<Option<Refusal>, Failure> {
        let answer = self.client.post(TEXT, lines.concat()).await?;
        if is_receipt(&answer) {
            self.retry.delivered();
            return Ok(None);
        }
        // 201 with a body is a partial write, from some versions of InfluxDB 3's cloud.
        if answer.refuses_the_body() || answer.status == 201 {
            return Ok(Some(Refusal { dropped: dropped(&answer), answer: answer.summary }));
        }
        Err(answer.into_failure())
    }
}

impl Server for WriteApi {
    /// It waits out a failure, or a bisection would never get past a server's rate limit.
    async fn write(&mut self, lines: &[String]) -> Result<(), Refusal> {
        loop {
            match self.post(lines).await {
                Ok(refusal) => return refusal.map_or(Ok(()), Err),
                Err(failure) => self.retry.failed(failure).await,
            }
        }
    }
}

/// A write API answers 204, or in early InfluxDB 3 an empty 200. A web page is no receipt.
fn is_receipt(answer: &Answer) -> bool {
    answer.status == 204 || (answer.status.is_success() && answer.body.as_deref() == Some(""))
}

/// InfluxDB 1 and 2 end a partial write's error with `dropped=N`.
fn dropped(answer: &Answer) -> Option<usize> {
    let (_, error) = answer.body.as_deref()?.split_once("partial write")?;
    error.rsplit_once(" dropped=")?.1.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}
