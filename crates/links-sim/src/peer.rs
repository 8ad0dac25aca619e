use std::time::Duration;

/// How often a peer may send without being asked.
pub const TICK: Duration = Duration::from_millis(200);

/// A simulated device on a serial line.
pub trait Peer: Send + 'static {
    /// Receives one byte, and returns the bytes to send in reply, if any.
    fn hear(&mut self, byte: u8) -> Vec<u8>;

    /// Returns the bytes to send unasked. Called once in each [`TICK`].
    fn tick(&mut self) -> Vec<u8> {
        Vec::new()
    }
}
