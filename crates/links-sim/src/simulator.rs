use std::{io, sync::Arc};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream};

use crate::peer::{Peer, TICK};

/// A peer on its line. Clones share both.
pub struct Simulator<P>(Arc<Mutex<(P, Line)>>);

/// What passes between a peer and the gateway.
#[derive(Default)]
pub struct Line {
    /// Nothing passes while this is set.
    pub is_cut: bool,
    /// What the next things that the peer sends are turned into, the first one last.
    pub damage: Vec<fn(Vec<u8>) -> Vec<u8>>,
}

impl<P> Clone for Simulator<P> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<P: Peer> Simulator<P> {
    /// With a sound line.
    pub fn new(peer: P) -> Self {
        Self(Arc::new(Mutex::new((peer, Line::default()))))
    }

    /// Looks at the peer, or changes it.
    pub fn peer<T>(&self, visit: impl FnOnce(&mut P) -> T) -> T {
        visit(&mut self.0.lock().0)
    }

    /// Changes the line.
    pub fn line(&self, change: impl FnOnce(&mut Line)) {
        change(&mut self.0.lock().1);
    }

    /// The gateway's end of a line in this process.
    pub fn connect(&self) -> DuplexStream {
        let ((ours, theirs), simulator) = (tokio::io::duplex(1 << 16), self.clone());
        tokio::spawn(async move { simulator.serve(ours).await });
        theirs
    }

    /// Serves until the stream ends.
    pub async fn serve(&self, mut stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
        let (mut ticks, mut bytes) = (tokio::time::interval(TICK), [0; 512]);
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let said = tokio::select! {
                _ = ticks.tick() => self.pass(Peer::tick),
                length = stream.read(&mut bytes) => match length? {
                    0 => return Ok(()),
                    length => self.pass(|peer| bytes[..length].iter().flat_map(|&byte| peer.hear(byte)).collect()),
                },
            };
            stream.write_all(&said).await?;
        }
    }

    fn pass(&self, act: impl FnOnce(&mut P) -> Vec<u8>) -> Vec<u8> {
        let (peer, line) = &mut *self.0.lock();
        let said = if line.is_cut { Vec::new() } else { act(peer) };
        match line.damage.pop_if(|_| !said.is_empty()) {
            Some(damage) => damage(said),
            None => said,
        }
    }
}
