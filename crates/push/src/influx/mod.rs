//! Feeds the history store to a server that takes InfluxDB's line protocol.

mod bisection;
mod config;
mod line_protocol;

use std::{convert::Infallible, time::Duration};

use a2gw_core::{Gateway, History, Recorded};
use jiff::Timestamp;
use tokio::time::sleep;

use bisection::{Refusal, Server, bisect};
use config::Destination;
pub use config::InfluxConfig;

use crate::answer::Answer;
use crate::client::Client;
use crate::retry::{Failure, Retry};

const NAME: &str = "influx";
const CONTENT_TYPE: &str = "text/plain; charset=utf-8";
const BATCH_SIZE: usize = 4096;
const IDLE_WAIT: Duration = Duration::from_secs(1);
/// How many of the newest samples are candidates for the canary, if a whole batch is refused.
const NEWEST_SAMPLES: usize = 64;

/// Sends the history store's samples, old and new, until the future is dropped.
pub async fn serve(config: InfluxConfig, gateway: Gateway) {
    let (Some(Destination { endpoint, prefix }), Some(history)) =
        (config.destination(), gateway.history())
    else {
        return;
    };
    let retry = Retry::new(&gateway, NAME, &endpoint.server);
    let mut api = WriteApi { client: Client::new(endpoint), retry };
    let mut feed =
        Feed { history: &*history, prefix, resend: config.resend(), head_when_refused: 0 };
    loop {
        let Err(failure) = feed.follow(&mut api).await;
        api.retry.wait_after(failure).await;
    }
}

struct Feed<'a> {
    history: &'a dyn History,
    prefix: &'a str,
    /// `resend_from` and its key, until the store has recorded them.
    resend: Option<(Timestamp, String)>,
    /// The end of the history when the server last refused every line. By the next attempt, the
    /// samples before that position are on disk and can be read.
    head_when_refused: u64,
}

impl Feed<'_> {
    async fn follow(&mut self, api: &mut WriteApi) -> Result<Infallible, Failure> {
        self.rewind().await?;
        let mut position = self.history.position(NAME, 0).await?;
        loop {
            let (samples, next) = self.history.backlog(position..u64::MAX, BATCH_SIZE).await?;
            if next == position {
                api.retry.report_working();
                sleep(IDLE_WAIT).await;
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

    /// Applies `resend_from`, and returns whether the position may have moved. On a full disk the
    /// rewind is postponed, and sending continues.
    async fn rewind(&mut self) -> Result<bool, String> {
        let Some((from, key)) = self.resend.clone() else { return Ok(false) };
        match self.history.rewind(NAME, from, key).await {
            Ok(()) => Ok(self.resend.take().is_some()),
            Err(_) if self.history.report().detail.is_some() => Ok(false),
            Err(why) => Err(why),
        }
    }

    /// Returns `Ok` once each sample has been accepted, or counted as lost.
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
        let PostOutcome::Refused(refusal) = api.post(&lines).await? else { return Ok(()) };
        let result = bisect(api, lines, refusal, self.newest(position)).await;
        match result {
            Ok(loss) if loss.count == 0 => {}
            Ok(loss) => api.retry.report_lost(loss.count, &loss.answer),
            Err(Refusal { answer, .. }) => {
                self.head_when_refused = self.history.head().await.unwrap_or_default();
                let fix = "it takes no sample, so all are kept: check [influx]";
                return Err(format!("{answer}; {fix}").into());
            }
        }
        Ok(())
    }

    /// The lines for the last samples before `head_when_refused`, leaving out any before
    /// `position`.
    async fn newest(&self, position: u64) -> Vec<String> {
        let mut from = self.head_when_refused.saturating_sub(NEWEST_SAMPLES as u64).max(position);
        let mut lines = Vec::new();
        while let Ok((samples, next)) =
            self.history.backlog(from..self.head_when_refused, NEWEST_SAMPLES).await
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

enum PostOutcome {
    Accepted,
    Refused(Refusal),
}

impl WriteApi {
    /// `Err` means that the server has neither accepted nor refused the lines, so they have to be
    /// posted again.
    async fn post(&mut self, lines: &[String]) -> Result<PostOutcome, Failure> {
        let answer = self.client.post(CONTENT_TYPE, lines.concat()).await?;
        if is_accepted(&answer) {
            self.retry.report_delivery();
            return Ok(PostOutcome::Accepted);
        }
        // 201 with a body is a partial write, from some versions of InfluxDB 3's cloud.
        if answer.refuses_content() || answer.status == 201 {
            return Ok(PostOutcome::Refused(Refusal {
                dropped: dropped(&answer),
                answer: answer.summary,
            }));
        }
        Err(answer.into_failure())
    }
}

impl Server for WriteApi {
    /// Retries after a failure. Otherwise a bisection would never get past a server's rate limit.
    async fn write(&mut self, lines: &[String]) -> Result<(), Refusal> {
        loop {
            match self.post(lines).await {
                Ok(PostOutcome::Accepted) => return Ok(()),
                Ok(PostOutcome::Refused(refusal)) => return Err(refusal),
                Err(failure) => self.retry.wait_after(failure).await,
            }
        }
    }
}

/// A write API answers 204, or in early InfluxDB 3 an empty 200. A 200 with a web page comes from
/// another kind of server, which has not stored the lines.
fn is_accepted(answer: &Answer) -> bool {
    answer.status == 204 || (answer.status.is_success() && answer.body.as_deref() == Some(""))
}

/// InfluxDB 1 and 2 end a partial write's error with `dropped=N`.
fn dropped(answer: &Answer) -> Option<usize> {
    let (_, error) = answer.body.as_deref()?.split_once("partial write")?;
    error.rsplit_once(" dropped=")?.1.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}
