//! Limits the number of connections, and closes idle ones.

use std::net::{Shutdown, SocketAddr};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use socket2::SockRef;
use tokio::io::Interest;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until};

use crate::{Backoff, KeyError};

/// Accepting fails when the process is out of file descriptors, which takes a moment to pass.
pub const ACCEPT_RETRY: Backoff = Backoff::constant(Duration::from_millis(250));

/// Validates a server's keys `max_connections` and `idle_timeout`.
pub fn check_limits(max_connections: u16, idle_timeout: Duration) -> Result<(), KeyError> {
    if max_connections == 0 {
        return Err(("max_connections", "must be at least 1".into()));
    }
    if idle_timeout.is_zero() {
        return Err(("idle_timeout", "must be longer than the clients' poll period".into()));
    }
    Ok(())
}

/// One connection.
pub struct Client {
    /// Its socket.
    pub socket: TcpStream,
    /// Where it comes from.
    pub peer: SocketAddr,
    last_request: Mutex<Instant>,
    /// The earliest time at which the current request can have arrived.
    pub unread_since: Mutex<Instant>,
}

impl Client {
    /// Notes a whole request, which restarts the idle time.
    pub fn note_request(&self, unread_since: Instant) {
        *self.unread_since.lock() = unread_since;
        *self.last_request.lock() = Instant::now();
    }

    /// Returns once the client has hung up, even if further requests are unread.
    pub async fn disconnected(&self) {
        // No priority data is asked for, so this wakes only for the end of the stream.
        let _ = self.socket.ready(Interest::PRIORITY).await;
    }

    /// Whether the client has hung up.
    pub async fn is_disconnected(&self) -> bool {
        tokio::select! {
            biased;
            () = self.disconnected() => true,
            () = std::future::ready(()) => false,
        }
    }

    /// Shuts the socket down, so that the connection's task sees the end of the stream. An error
    /// only means that the socket is already closed.
    fn shutdown(&self, how: Shutdown) {
        let _ = SockRef::from(&self.socket).shutdown(how);
    }
}

/// A server's open connections.
#[derive(Default)]
pub struct Clients {
    all: Mutex<Vec<Weak<Client>>>,
}

impl Clients {
    /// Adds a connection. At capacity, the one that has been idle longest is closed, as its client
    /// may have gone away without closing it.
    pub fn admit(&self, socket: TcpStream, peer: SocketAddr, capacity: usize) -> Arc<Client> {
        let connected = self.longest_idle_first();
        connected.iter().rev().skip(capacity - 1).for_each(|client| self.evict(client));
        let [last_request, unread_since] = [Instant::now(); 2].map(Mutex::new);
        let client = Arc::new(Client { socket, peer, last_request, unread_since });
        self.all.lock().push(Arc::downgrade(&client));
        client
    }

    /// Closes each connection that sends no request for `limit`. It never returns.
    pub async fn drop_idle(&self, limit: Duration) {
        loop {
            let mut next = Instant::now() + limit;
            for client in self.longest_idle_first() {
                let expiry = *client.last_request.lock() + limit;
                if expiry <= Instant::now() {
                    self.evict(&client);
                } else {
                    next = next.min(expiry);
                }
            }
            sleep_until(next).await;
        }
    }

    /// Closes each connection whose peer is not `admitted`.
    pub fn keep_only(&self, admitted: impl Fn(SocketAddr) -> bool) {
        self.longest_idle_first()
            .iter()
            .filter(|client| !admitted(client.peer))
            .for_each(|client| self.evict(client));
    }

    /// Stops reading from every connection. Each then answers the requests that it has read, and
    /// closes.
    pub fn stop_reading(&self) {
        self.longest_idle_first().iter().for_each(|client| client.shutdown(Shutdown::Read));
    }

    fn evict(&self, client: &Arc<Client>) {
        client.shutdown(Shutdown::Both);
        self.all.lock().retain(|other| other.as_ptr() != Arc::as_ptr(client));
    }

    fn longest_idle_first(&self) -> Vec<Arc<Client>> {
        let mut all = self.all.lock();
        all.retain(|client| client.strong_count() > 0);
        let mut clients: Vec<_> = all.iter().filter_map(Weak::upgrade).collect();
        clients.sort_by_cached_key(|client| *client.last_request.lock());
        clients
    }
}
