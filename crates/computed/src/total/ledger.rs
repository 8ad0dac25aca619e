//! The totals in memory. Nothing here does I/O.

use std::collections::HashMap;
use std::{sync::Arc, time::Duration};

use a2gw_core::internal::{Freshness, Reading};
use a2gw_core::{Float, Quality, Raw, Scaling, Tag};
use tokio::time::Instant;

use super::Method;
use super::method::changes_sign_with_no_range;
use super::record::{Record, predecessors};

/// A total that grows with time shows a new value about once a second, however fast its input is
/// polled. Each new value is a message to every subscriber, and a sample in the history.
const MIN_SHOW_INTERVAL: Duration = Duration::from_millis(900);
/// Totals that are no longer configured are kept, in case they return. The oldest go beyond this.
const MAX_REMOVED: usize = 1000;

/// A configured total.
pub(crate) struct Total {
    pub(crate) tag: Arc<Tag>,
    pub(crate) method: Method,
    pub(crate) input: Arc<Tag>,
    /// What the input is, whatever it is called.
    pub(crate) input_identity: String,
}

struct Account {
    total: Total,
    record: Record,
    /// The input's last reading, if that was good.
    last: Option<(Raw, Freshness)>,
    /// The value that the tag shows, and the time of the reading from which it has done so.
    shown: Option<(f64, Instant)>,
}

#[derive(Default)]
enum State {
    #[default]
    Loading,
    Loaded,
    /// The file cannot be read, for this reason.
    Unknown(Arc<str>),
}

#[derive(Default)]
pub(crate) struct Ledger {
    state: State,
    accounts: Vec<Account>,
    /// The index of the account for each number that the caller has given a total.
    index_of: HashMap<usize, usize>,
    removed: Vec<Record>,
    /// What has not been counted, for the caller to report.
    losses: Vec<String>,
}

impl Ledger {
    /// Replaces the totals. Each continues the one that it was before, if any.
    pub(crate) fn configure(&mut self, totals: impl Iterator<Item = (usize, Total)>) {
        let (numbers, totals): (Vec<_>, Vec<_>) = totals.unzip();
        self.index_of = numbers.into_iter().zip(0..).collect();
        let before = self.records();
        let old =
            std::mem::replace(&mut self.accounts, totals.into_iter().map(Account::new).collect());
        let continued = self.continue_from(&before);
        for (account, index) in self.accounts.iter_mut().zip(continued) {
            // A formula can jump with no change to its text, as when its input gets a new scale.
            let Total { method, input, .. } = &account.total;
            if let Some(old) = index.and_then(|index| old.get(index))
                && has_same_input(&old.record, &account.record)
                && (method.grows_with_time() || !input.is_computed())
            {
                account.last.clone_from(&old.last);
            }
        }
    }

    /// Takes the totals that the file holds, or the reason why they are not known.
    pub(super) fn load(&mut self, stored: Result<Vec<Record>, String>) {
        self.state = match stored {
            Ok(records) => {
                self.continue_from(&records);
                State::Loaded
            }
            Err(why) => State::Unknown(why.into()),
        };
    }

    /// Gives each account its predecessor's value, and returns the indexes of those in `old`.
    fn continue_from(&mut self, old: &[Record]) -> Vec<Option<usize>> {
        let new: Vec<_> = self.accounts.iter().map(|account| &account.record).collect();
        let found = predecessors(&new, &Vec::from_iter(old));
        let mut removed: Vec<_> = old.iter().map(Some).collect();
        for (Account { record, .. }, index) in self.accounts.iter_mut().zip(&found) {
            let Some(old) = index.and_then(|index| removed[index].take()) else { continue };
            if (&old.device, &old.tag) != (&record.device, &record.tag) {
                let (Record { device, tag, .. }, new) = (old, &record.tag);
                tracing::info!("{}/{new} continues the total {device}/{tag}", record.device);
            }
            record.value = old.value;
            record.counter = old.counter.filter(|_| has_same_input(old, record));
        }
        for Record { device, tag, value, .. } in
            removed.iter().flatten().filter(|old| old.configured)
        {
            tracing::warn!(
                "the total {device}/{tag} is gone; its unscaled value of {value} is kept"
            );
        }
        let removed = removed.into_iter().flatten().take(MAX_REMOVED);
        self.removed = removed.map(|old| Record { configured: false, ..old.clone() }).collect();
        found
    }

    /// The numbers that the caller has given the totals.
    pub(crate) fn numbers(&self) -> impl Iterator<Item = usize> {
        self.index_of.keys().copied()
    }

    /// Counts a reading of a total's input, and returns the state of the total's own tag.
    pub(crate) fn count(&mut self, number: usize, input: &Reading) -> Option<Reading> {
        let account = &mut self.accounts[*self.index_of.get(&number)?];
        match &self.state {
            State::Loaded => {}
            State::Loading => return Some(Reading::WAITING),
            State::Unknown(why) => {
                let detail = Some(Arc::clone(why));
                return Some(Reading { quality: Quality::Refused, detail, ..Reading::WAITING });
            }
        }
        self.losses.extend(account.count(input));
        Some(Reading { raw: Some(Raw::Float(account.shown_value())), ..input.clone() })
    }

    /// Sets a total, and returns its number. The error says why it cannot be set.
    pub(crate) fn set(&mut self, tag: &Arc<Tag>, raw: &Raw) -> Result<usize, String> {
        let is_it = |&(_, &index): &(_, &usize)| Arc::ptr_eq(&self.accounts[index].total.tag, tag);
        match (&self.state, self.index_of.iter().find(is_it), raw) {
            (State::Loaded, Some((&number, &index)), Raw::Float(value)) => {
                let account = &mut self.accounts[index];
                (account.record.value, account.shown) = (value.get(), None);
                Ok(number)
            }
            (State::Unknown(why), ..) => Err(why.to_string()),
            _ => Err("the totals are being loaded; try again".into()),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.accounts.is_empty()
    }

    pub(super) fn take_losses(&mut self) -> Vec<String> {
        std::mem::take(&mut self.losses)
    }

    /// The configured totals, and then the removed ones, the latest first.
    pub(super) fn records(&self) -> Vec<Record> {
        self.accounts.iter().map(|account| &account.record).chain(&self.removed).cloned().collect()
    }
}

fn has_same_input(one: &Record, other: &Record) -> bool {
    (&one.controller, &one.input) == (&other.controller, &other.input)
}

impl Account {
    fn new(total: Total) -> Self {
        let record = Record {
            device: total.tag.device().to_string(),
            tag: total.tag.name().to_string(),
            method: total.method,
            input: total.input_identity.clone(),
            controller: total.input.controller().into(),
            configured: true,
            value: 0.0,
            counter: None,
        };
        Self { total, record, last: None, shown: None }
    }

    /// Only the time between two good readings counts, and only if the first was still fresh at the
    /// second. Returns a message if a counter has moved, and that has not been counted.
    fn count(&mut self, input: &Reading) -> Option<String> {
        let Total { tag, method, input: input_tag, .. } = &self.total;
        let good =
            input.raw.clone().zip(input.freshness).filter(|_| input.quality == Quality::Good);
        let before = std::mem::replace(&mut self.last, good.clone());
        let Some((raw, fresh)) = good else {
            self.shown = None;
            return None;
        };
        let before = before.filter(|(_, earlier)| fresh.since <= earlier.until);
        let gain = before.as_ref().map_or(0.0, |(old, earlier)| {
            method.gain(input_tag.options(), old, &raw, fresh.since - earlier.since)
        });
        self.record.value =
            Float::new(self.record.value + gain).map_or(self.record.value, Float::get);
        let is_too_soon = |&(_, at): &(f64, Instant)| fresh.since < at + MIN_SHOW_INTERVAL;
        let may_wait = method.grows_with_time() && gain != 0.0;
        let shown = self.shown.filter(|shown| may_wait && is_too_soon(shown));
        self.shown = shown.or(Some((self.record.value, fresh.since)));

        let now = input_tag.options().number(&raw).filter(|_| *method == Method::Counter)?;
        let then = self.record.counter.replace(now).filter(|&then| then != now)?;
        let why = match before {
            None => "while it was not being read",
            Some((old, _)) if changes_sign_with_no_range(&old, &raw) => {
                "with no range to wrap in; count the word itself, and give the total a `scale`"
            }
            Some(_) => return None,
        };
        let (device, total, input) = (tag.device(), tag.name(), input_tag.name());
        Some(format!("{device}/{total} leaves out that `{input}` went from {then} to {now} {why}"))
    }

    fn shown_value(&self) -> Float {
        let value = self.shown.map_or(self.record.value, |(value, _)| value);
        // A scaled value loses its noise after the scaling.
        let is_scaled = self.total.tag.options().scaling != Scaling::default();
        Float::new(if is_scaled { value } else { Float::without_noise(value) }).unwrap_or_default()
    }
}
