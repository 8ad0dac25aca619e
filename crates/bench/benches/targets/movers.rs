//! Addresses that change at random times, and how long each change takes to cross the line.

use std::{collections::HashMap, sync::Arc};

use alpha2::{Address, Area, Value};
use alpha2_sim::{Action, Memory, Served};
use parking_lot::Mutex;
use tokio::time::{Duration, Instant};

/// The mean time between two changes of one address.
const MEAN_GAP: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct Movers(Arc<Mutex<State>>);

struct State {
    random: fastrand::Rng,
    /// For each address that moves: when it changes next, and how often it has changed.
    moving: HashMap<Address, (Instant, i16)>,
    /// When each change happened that has not been read yet.
    unread: HashMap<Address, Vec<Instant>>,
    /// The changes that the reply on the wire carries.
    in_reply: Vec<Instant>,
    /// When each change happened, and its delay.
    delays: Vec<(Instant, Duration)>,
}

fn random_gap(random: &mut fastrand::Rng) -> Duration {
    MEAN_GAP.mul_f64(-(1.0 - random.f64()).ln())
}

impl Movers {
    pub(crate) fn new(addresses: &[Address]) -> Self {
        let movers = Self(Arc::new(Mutex::new(State {
            random: fastrand::Rng::with_seed(1),
            moving: HashMap::new(),
            unread: HashMap::new(),
            in_reply: Vec::new(),
            delays: Vec::new(),
        })));
        movers.change_to(addresses);
        movers
    }

    /// From now on these addresses move, and no others.
    pub(crate) fn change_to(&self, addresses: &[Address]) {
        let State { random, moving, .. } = &mut *self.0.lock();
        let first = |&address| (address, (Instant::now() + random_gap(random), 0));
        *moving = addresses.iter().map(first).collect();
    }

    /// The controller's program. It makes the changes that are due.
    pub(crate) fn scan(&self, memory: &mut Memory) {
        let State { random, moving, unread, .. } = &mut *self.0.lock();
        for (&address, (next, count)) in moving {
            while *next <= Instant::now() {
                unread.entry(address).or_default().push(*next);
                (*next, *count) = (*next + random_gap(random), (*count + 1) % 500);
                let is_word = matches!(address.area(), Area::AnalogInput | Area::CommunicationWord);
                let value = if is_word { Value::Word(*count) } else { Value::Bit(*count % 2 == 1) };
                memory.set(address, value);
            }
        }
    }

    /// The line is never idle, so a reply counts as having arrived when the next request begins.
    pub(crate) fn observe(&self, served: &Served) {
        let State { unread, in_reply, delays, .. } = &mut *self.0.lock();
        delays.extend(in_reply.drain(..).map(|changed| (changed, served.began - changed)));
        if let Action::Read(addresses) = &served.action {
            in_reply
                .extend(addresses.iter().filter_map(|address| unread.remove(address)).flatten());
        }
    }

    /// The mean delay, in seconds, of the changes within `window` after one of these times.
    pub(crate) fn mean_delay(&self, starts: &[Instant], window: Duration) -> f64 {
        let counts =
            |changed| starts.iter().any(|&start| (start..start + window).contains(changed));
        let state = self.0.lock();
        let counted = state.delays.iter().filter(|(changed, _)| counts(changed));
        let delays: Vec<_> = counted.map(|(_, delay)| delay.as_secs_f64()).collect();
        delays.iter().sum::<f64>() / delays.len() as f64
    }
}
