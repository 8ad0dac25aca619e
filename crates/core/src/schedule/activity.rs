//! Learns how often an address moves, and forgets that once it has stopped. All times here are
//! seconds.

/// The period that a busy address asks for. It is shorter than a frame, so that such an address is
/// in every frame that has room for it.
pub(super) const BUSY_PERIOD: f64 = 0.05;
/// An address is busy if it moves at least this often.
const BUSY_GAP: f64 = 6.0;
/// The weight of the latest gap in the mean.
const LEARNING_RATE: f64 = 0.2;
/// An address keeps its period until it has been still for this many of its usual gaps.
const GAPS_HELD: f64 = 3.0;
const MIN_HOLD: f64 = 3.0;
const MAX_HOLD: f64 = 30.0;
/// After a longer gap, learning begins anew.
const MAX_GAP: f64 = 60.0;
/// The gap that learning begins with. It is short, so that a single change is soon forgotten.
const FIRST_GAP: f64 = 1.5;
/// Wakings count as together if they are within this time, and unrest lasts as long.
const UNREST_TIME: f64 = 3.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Activity {
    last_move: f64,
    /// The mean time between the recent moves.
    gap: f64,
}

impl Activity {
    pub(super) const STILL: Self = Self { last_move: f64::NEG_INFINITY, gap: FIRST_GAP };

    pub(super) fn record_move(&mut self, now: f64) {
        self.gap = match now - self.last_move {
            gap @ ..MAX_GAP => self.gap + LEARNING_RATE * (gap - self.gap),
            _ => FIRST_GAP,
        };
        self.last_move = now;
    }

    /// The period that the address asks for. It grows without end while the address is still.
    pub(super) fn period(&self, now: f64) -> f64 {
        // The mean delay of all changes is least if each period follows the root of its gap.
        let learned = BUSY_PERIOD * (self.gap / BUSY_GAP).max(1.0).sqrt();
        let hold = (GAPS_HELD * self.gap).clamp(MIN_HOLD, MAX_HOLD);
        learned * ((now - self.last_move) / hold).max(1.0).powi(3)
    }
}

/// Notices that several still addresses of a station have woken together. The plant is then doing
/// something new, and others have probably woken too. A bit that toggles fast shows that at only
/// every other read.
#[derive(Clone, Copy, Debug)]
pub(super) struct Unrest {
    /// The latest times at which an address has woken, the oldest first.
    wakings: [f64; 3],
}

impl Unrest {
    pub(super) const CALM: Self = Self { wakings: [f64::NEG_INFINITY; 3] };

    pub(super) fn record_waking(&mut self, now: f64) {
        self.wakings = [self.wakings[1], self.wakings[2], now];
    }

    pub(super) fn is_high(&self, now: f64) -> bool {
        let [oldest, _, latest] = self.wakings;
        latest - oldest <= UNREST_TIME && now - latest <= UNREST_TIME
    }
}
