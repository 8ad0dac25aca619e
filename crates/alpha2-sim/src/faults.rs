//! What can go wrong with an exchange, and when it does.

use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;

/// One thing that goes wrong with one exchange.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The controller starts to process the request late.
    Late,
    /// "Complete" is on time, and the frame after it is late.
    LateResult,
    /// The request never arrives.
    Unheard,
    /// The request is carried out, and the reply never arrives.
    Lost,
    /// The reply stops partway.
    Cut,
    /// The reply arrives twice.
    Doubled,
    /// One byte of the reply is changed.
    Corrupt,
    /// Random bytes come before the reply.
    Noise,
    /// NAK 01 comes in place of "complete", in either format, and nothing is carried out.
    NakFirst,
    /// The request is carried out, and a NAK follows "complete", in either format.
    NakSecond,
    /// The controller loses power, which clears its bits and its queued requests.
    PowerCycle,
}

impl Fault {
    /// Every fault, with the name that users know it by.
    pub const NAMED: &[(&str, Self)] = &[
        ("late", Self::Late),
        ("late-result", Self::LateResult),
        ("unheard", Self::Unheard),
        ("lost", Self::Lost),
        ("cut", Self::Cut),
        ("doubled", Self::Doubled),
        ("corrupt", Self::Corrupt),
        ("noise", Self::Noise),
        ("nak-first", Self::NakFirst),
        ("nak-second", Self::NakSecond),
        ("power-cycle", Self::PowerCycle),
    ];
}

/// The faults of a line. The same seed and the same requests give the same faults.
#[derive(Debug)]
#[non_exhaustive]
pub struct Faults {
    /// The faults to draw from.
    pub kinds: Vec<Fault>,
    /// The share of exchanges that get a fault, from 0 to 1.
    pub rate: f64,
    /// How late a late frame is, and how long a power cycle lasts.
    pub delay: Duration,
    /// Whether the master hears its own bytes, as behind some RS-485 converters.
    pub echo: bool,
    planned: VecDeque<(u8, Fault)>,
    pub(crate) rng: Rng,
}

impl Default for Faults {
    fn default() -> Self {
        Self {
            kinds: Vec::new(),
            rate: 0.1,
            delay: Duration::from_secs(3),
            echo: false,
            planned: VecDeque::new(),
            rng: Rng::with_seed(0),
        }
    }
}

impl Faults {
    /// Restarts the random draws from a seed.
    pub fn seed(&mut self, seed: u64) {
        self.rng.seed(seed);
    }

    /// Plans a fault for the next request with this command byte. Use 05 for a line check.
    pub fn plan(&mut self, command: u8, fault: Fault) {
        self.planned.push_back((command, fault));
    }

    pub(crate) fn draw(&mut self, command: u8) -> Option<Fault> {
        if let Some(index) = self.planned.iter().position(|planned| planned.0 == command) {
            return self.planned.remove(index).map(|(_, fault)| fault);
        }
        (self.rng.f64() < self.rate).then(|| self.rng.choice(&self.kinds).copied()).flatten()
    }

    /// Applies `fault` to the frames of a reply, if it is a fault of the wire.
    pub(crate) fn damage(&mut self, fault: Fault, frames: &mut Vec<Vec<u8>>) {
        let hit = self.rng.usize(..frames.len());
        let offset = self.rng.usize(..frames[hit].len());
        match fault {
            Fault::Lost => frames.clear(),
            Fault::Cut => {
                frames.truncate(hit + 1);
                frames[hit].truncate(offset);
            }
            Fault::Doubled => frames.extend_from_within(..),
            Fault::Corrupt => frames[hit][offset] ^= self.rng.u8(1..),
            Fault::Noise => {
                // Bytes that frames start with are the ones that can mislead a decoder.
                let noise = (0..self.rng.usize(1..=12)).map(|_| {
                    let any = self.rng.u8(..);
                    self.rng.choice([0x02, 0x40, 0x41, 0x00, any, any]).unwrap_or(any)
                });
                frames[hit].splice(..0, noise.collect::<Vec<_>>());
            }
            _ => {}
        }
    }
}
