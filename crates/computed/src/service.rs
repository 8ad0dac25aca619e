//! The task that keeps the computed tags current.

use std::path::PathBuf;

use a2gw_core::internal::{ComputedWrite, ReadingFeed, Readings};
use a2gw_core::{Gateway, Outcome, WriteResult};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::ActivePlan;
use crate::graph::Graph;
use crate::total::{Ledger, Store};

const FELL_BEHIND: &str = "values came faster than the formulas and the totals could be computed; \
                           give the host more CPU time, or poll less often";

struct Service {
    gateway: Gateway,
    graph: Graph,
    feed: ReadingFeed,
    ledger: Ledger,
    store: Store,
}

/// Computes the tags of the latest plan until `stop`, and keeps the totals in `data_dir`. Send the
/// plan again whenever the gateway's ports have changed.
pub async fn run(
    mut plans: watch::Receiver<ActivePlan>,
    data_dir: Option<PathBuf>,
    gateway: Gateway,
    stop: CancellationToken,
) {
    let store = Store::new(data_dir, gateway.clone());
    let (feed, ledger) = Default::default();
    let mut service =
        Service { gateway: gateway.clone(), graph: Graph::empty(&gateway), feed, ledger, store };
    plans.mark_changed();
    loop {
        let may_write = service.store.has_room_for_write();
        tokio::select! {
            biased;
            () = stop.cancelled() => break,
            Ok(()) = plans.changed() => {
                let plan = plans.borrow_and_update().clone();
                service.reconfigure(plan).await;
            }
            () = service.store.run_until_loaded(&mut service.ledger) => {
                service.show_totals(service.ledger.numbers().collect()).await;
            }
            write = gateway.next_computed_write(), if may_write => service.set_total(write).await,
            readings = service.feed.next() => service.take(readings).await,
        }
    }
    service.catch_up().await;
    service.store.close(&mut service.ledger).await;
}

impl Service {
    async fn take(&mut self, readings: Readings) {
        self.graph.take(readings);
        self.update().await;
        if let missed @ 1.. = self.feed.take_missed() {
            self.skip_to_present(missed).await;
        }
    }

    async fn catch_up(&mut self) {
        let waiting: Vec<_> = std::iter::from_fn(|| self.feed.next_ready()).collect();
        for readings in waiting {
            self.graph.take(readings);
            self.update().await;
        }
    }

    /// Drops the waiting readings. The `missed` ones may include a change of quality, which would
    /// not come again.
    async fn skip_to_present(&mut self, missed: u64) {
        let dropped =
            std::iter::from_fn(|| self.feed.next_ready()).map(|old| old.tags.len() as u64);
        self.gateway.health("formulas").lost(missed + dropped.sum::<u64>(), FELL_BEHIND);
        self.feed = ReadingFeed::default();
        self.graph.follow(&self.feed);
        self.update().await;
    }

    /// The new plan's feed begins before the old one is emptied, so a total misses no reading.
    async fn reconfigure(&mut self, plan: ActivePlan) {
        let Some(mut graph) = Graph::new(plan, &self.gateway) else {
            return self
                .gateway
                .health("formulas")
                .broken("an input is missing; this is a bug in a2gw");
        };
        let feed = ReadingFeed::default();
        graph.follow(&feed);
        self.catch_up().await;
        self.ledger.configure(graph.totals());
        self.store.reconfigure(&self.ledger);
        (self.graph, self.feed) = (graph, feed);
        self.update().await;
    }

    async fn set_total(&mut self, write: ComputedWrite) {
        // What was read before the write belongs to the old value.
        self.catch_up().await;
        match self.ledger.set(&write.tag, &write.raw) {
            Ok(total) => {
                self.show_totals(vec![total]).await;
                self.store.confirm_when_saved(write);
            }
            Err(why) => write.finish(WriteResult::new(Outcome::Offline, format!("not set: {why}"))),
        }
    }

    async fn show_totals(&mut self, totals: Vec<usize>) {
        self.graph.refresh(totals);
        self.update().await;
    }

    async fn update(&mut self) {
        self.graph.update(&mut self.ledger).await;
        self.store.report_losses(&mut self.ledger);
    }
}
