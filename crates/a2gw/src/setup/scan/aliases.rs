//! Tells whether two names stand for one line, which must not get a second master.

use std::collections::HashMap;
use std::{net::SocketAddr, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{net::lookup_host, time::timeout};

const LOOKUP_TIMEOUT: Duration = Duration::from_secs(2);

/// The addresses of each device server that one scan has looked up.
#[derive(Clone, Default)]
pub(super) struct Aliases(Arc<Mutex<HashMap<String, Vec<SocketAddr>>>>);

impl Aliases {
    /// Each is a port's `path`.
    pub(super) async fn are_one_line(&self, a: &str, b: &str) -> bool {
        let (Some((_, a)), Some((_, b))) = (a.split_once("://"), b.split_once("://")) else {
            let real = |path: &str| std::fs::canonicalize(path).unwrap_or(path.into());
            return real(a) == real(b);
        };
        if a.rsplit(':').next() != b.rsplit(':').next() {
            return false;
        }
        let (of_a, of_b) = (self.look_up(a).await, self.look_up(b).await);
        a.eq_ignore_ascii_case(b) || of_a.iter().any(|address| of_b.contains(address))
    }

    async fn look_up(&self, server: &str) -> Vec<SocketAddr> {
        if let Some(known) = self.0.lock().get(server) {
            return known.clone();
        }
        // A name that cannot be looked up cannot be connected to either. It is tried again.
        let Ok(Ok(found)) = timeout(LOOKUP_TIMEOUT, lookup_host(server)).await else {
            return Vec::new();
        };
        self.0.lock().entry(server.into()).or_insert(found.collect()).clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_device_server_is_known_by_its_name_and_by_its_address() {
        let aliases = Aliases::default();
        assert!(aliases.are_one_line("rfc2217://localhost:4001", "tcp://127.0.0.1:4001").await);
        assert!(!aliases.are_one_line("tcp://127.0.0.1:4002", "tcp://127.0.0.1:4001").await);
        assert!(!aliases.are_one_line("tcp://127.0.0.2:4001", "tcp://127.0.0.1:4001").await);
    }
}
