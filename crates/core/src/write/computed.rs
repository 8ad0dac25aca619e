//! A write that sets a computed tag, such as a total, and so never reaches a port.

use std::sync::Arc;

use super::job::{Item, Job};
use crate::{Gateway, Raw, Tag, WriteResult};

/// A validated write that may be applied now. Its caller waits for [`finish`](Self::finish).
#[derive(Debug)]
pub struct ComputedWrite {
    /// The tag to set.
    pub tag: Arc<Tag>,
    /// Its new value.
    pub raw: Raw,
    job: Job,
}

impl ComputedWrite {
    /// Answers the caller, and records the write in the event log.
    pub fn finish(self, result: WriteResult) {
        self.job.finish(result);
    }
}

impl Gateway {
    /// Waits for a write to a computed tag. Cancel-safe.
    #[doc(hidden)]
    pub async fn next_computed_write(&self) -> ComputedWrite {
        let queue = self.computed_writes();
        loop {
            let Some(job) = queue.take_if(|_| true, |_| true) else {
                queue.arrival().await;
                continue;
            };
            let Some(Item { tag, raw }) = job.items().next().cloned() else { continue };
            match job.commit() {
                Ok(()) => return ComputedWrite { tag, raw, job },
                Err(unsent) => job.finish(unsent),
            }
        }
    }
}
