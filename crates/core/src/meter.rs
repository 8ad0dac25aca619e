use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Counts one service's connections, messages and errors.
#[derive(Debug, Default)]
pub struct ServiceMeter {
    connections: AtomicU64,
    messages: AtomicU64,
    errors: AtomicU64,
}

/// Counts as one connection until it is dropped.
#[derive(Debug)]
pub struct Connected(Arc<ServiceMeter>);

impl ServiceMeter {
    /// Counts a connection from a client or to a broker, until the result is dropped.
    pub fn connect(self: &Arc<Self>) -> Connected {
        self.connections.fetch_add(1, Relaxed);
        Connected(Arc::clone(self))
    }

    /// Counts a request that was answered, or a message that was sent.
    pub fn count_message(&self) {
        self.messages.fetch_add(1, Relaxed);
    }

    /// Counts a refusal, or a connection that failed.
    pub fn count_error(&self) {
        self.errors.fetch_add(1, Relaxed);
    }

    /// Returns `[open connections, messages, errors]`. The last two are totals since the gateway
    /// started.
    pub fn read(&self) -> [u64; 3] {
        [&self.connections, &self.messages, &self.errors].map(|count| count.load(Relaxed))
    }
}

impl Drop for Connected {
    fn drop(&mut self) {
        self.0.connections.fetch_sub(1, Relaxed);
    }
}
