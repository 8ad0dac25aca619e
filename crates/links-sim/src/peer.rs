use std::time::Duration;

/// How often a peer may act by itself.
pub const TICK: Duration = Duration::from_millis(200);

/// Something that answers on a serial line.
pub trait Peer: Send + 'static {
    /// Takes a byte, and returns what it sends then.
    fn hear(&mut self, byte: u8) -> Vec<u8>;

    /// What it sends unasked, once in each [`TICK`].
    fn tick(&mut self) -> Vec<u8> {
        Vec::new()
    }
}
