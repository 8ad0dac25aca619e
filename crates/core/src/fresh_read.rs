//! Reads tags from the controller on request. With a long `poll`, even a good value in the cache
//! may be one that someone has since changed at the controller's keys.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep, timeout};

use crate::{Device, Quality, Sample, Status, Tag};

/// How often the cache is looked at. A read that changes nothing is not announced.
const CHECK_PERIOD: Duration = Duration::from_millis(20);

impl Device {
    /// Has these readable tags polled ahead of their periods, and returns their samples. Each has
    /// been read since the call, or else is `refused`. `Err` is a message for the user. On a port
    /// that is not polled, the wait always runs out.
    #[doc(hidden)]
    pub async fn read_fresh(&self, tags: &[Arc<Tag>]) -> Result<Vec<Sample>, String> {
        if tags.is_empty() {
            return Ok(Vec::new());
        }
        let read = async {
            let indexes = tags.iter().map(|tag| tag.index).collect();
            let taken = self.port().read_requests().add(self.station(), indexes);
            let Ok(since) = taken.await else { return std::future::pending().await };
            loop {
                match self.samples_since(tags, since) {
                    Some(samples) => return samples,
                    None => sleep(CHECK_PERIOD).await,
                }
            }
        };
        let limit = self.port().fresh_read_timeout();
        tokio::select! {
            biased;
            why = self.until_unreachable() => Err(why),
            samples = timeout(limit, read) => samples.map_err(|_| {
                let seconds = limit.as_secs();
                format!("not all values were read within {seconds} s; check the line, and try again")
            }),
        }
    }

    /// `None` until each tag is refused, or has a fresh value from after `since`.
    fn samples_since(&self, tags: &[Arc<Tag>], since: Instant) -> Option<Vec<Sample>> {
        let cache = self.current_cache();
        let sample = |tag: &Arc<Tag>| {
            let (sample, freshness) = (cache.sample(tag.index), cache.reading(tag.index).freshness);
            let is_fresh = freshness.is_some_and(|fresh| fresh.since > since);
            (is_fresh || sample.quality == Quality::Refused).then(|| sample.clone())
        };
        tags.iter().map(sample).collect()
    }

    /// Completes, with the cause, once no more reads can be expected.
    async fn until_unreachable(&self) -> String {
        loop {
            if let Some(why) = self.port().queue().closed_because() {
                return why.into();
            }
            if let Status::Offline(why) = self.status() {
                return format!("`{}` is offline: {why}", self.name());
            }
            sleep(CHECK_PERIOD).await;
        }
    }
}
