use std::{io, sync::Arc};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream};

use crate::peer::{Peer, TICK};

/// A peer on its line. Clones share both.
pub struct Simulator<P>(Arc<Mutex<(P, Line)>>);

/// The faults of the line between a peer and the gateway.
#[derive(Default)]
pub struct Line {
    /// Nothing passes while this is set.
    pub is_cut: bool,
    /// A stack of functions, each of which alters one transmission of the peer. The last one is
    /// used first.
    pub damage: Vec<fn(Vec<u8>) -> Vec<u8>>,
}

impl<P> Clone for Simulator<P> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<P: Peer> Simulator<P> {
    /// Puts the peer on a line without faults.
    pub fn new(peer: P) -> Self {
        Self(Arc::new(Mutex::new((peer, Line::default()))))
    }

    /// Inspects or changes the peer.
    pub fn peer<T>(&self, visit: impl FnOnce(&mut P) -> T) -> T {
        visit(&mut self.0.lock().0)
    }

    /// Changes the line.
    pub fn line(&self, change: impl FnOnce(&mut Line)) {
        change(&mut self.0.lock().1);
    }

    /// Serves the peer in a new task, and returns the gateway's end of the line.
    pub fn connect(&self) -> DuplexStream {
        let (ours, theirs) = tokio::io::duplex(1 << 16);
        let simulator = self.clone();
        tokio::spawn(async move { simulator.serve(ours).await });
        theirs
    }

    /// Serves until the stream ends.
    pub async fn serve(&self, mut stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
        let mut bytes = [0; 512];
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let output = tokio::select! {
                _ = ticks.tick() => self.run_peer(Peer::tick),
                length = stream.read(&mut bytes) => match length? {
                    0 => return Ok(()),
                    length => self.run_peer(|peer| {
                        bytes[..length].iter().flat_map(|&byte| peer.hear(byte)).collect()
                    }),
                },
            };
            stream.write_all(&output).await?;
        }
    }

    /// Lets the peer act, and returns its output as the line's faults leave it.
    fn run_peer(&self, act: impl FnOnce(&mut P) -> Vec<u8>) -> Vec<u8> {
        let (peer, line) = &mut *self.0.lock();
        let output = if line.is_cut { Vec::new() } else { act(peer) };
        match line.damage.pop_if(|_| !output.is_empty()) {
            Some(damage) => damage(output),
            None => output,
        }
    }
}
