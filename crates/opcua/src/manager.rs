//! The node manager for the tags: it answers the library's reads, writes, subscriptions and history
//! reads.

use std::{collections::HashSet, sync::Arc, time::Duration};

use a2gw_core::{Event, Gateway, ServiceMeter};
use async_trait::async_trait;
use futures_util::future::join_all;
use opcua::server::address_space::{AddressSpace, add_namespaces};
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::memory::{InMemoryNodeManager, InMemoryNodeManagerImpl};
use opcua::server::node_manager::{HistoryNode, MonitoredItemRef, MonitoredItemUpdateRef};
use opcua::server::node_manager::{ParsedReadValueId, RequestContext, ServerContext, WriteNode};
use opcua::server::{
    ContinuationPoint, CreateMonitoredItem, MonitoredItemHandle, SubscriptionCache,
};
use opcua::sync::RwLock;
use opcua::types::{DataValue, HistoryData, MonitoringMode, NodeId};
use opcua::types::{ReadRawModifiedDetails, StatusCode, TimestampsToReturn};
use parking_lot::Mutex;
use tokio::time::{MissedTickBehavior, interval};

use crate::access::Access;
use crate::config::SERVICE;
use crate::history::HistoryRead;
use crate::monitored_items::{Library, MonitoredItems};
use crate::nodes::{NAMESPACE, Nodes};
use crate::sampling::TICK;
use crate::subscribers::{self, Subscribers};
use crate::{values, writes};

/// The most history values in one response, for all its nodes together.
pub(crate) const MAX_HISTORY_VALUES: usize = 5000;
/// The library leaks 150 bytes for each item that is still in a subscription when that ends. After
/// this many such items, the server is restarted.
const MAX_LEAKED_ITEMS: usize = 100_000;
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct TagManager {
    nodes: Nodes,
    access: Arc<Access>,
    meter: Arc<ServiceMeter>,
    subscribers: Arc<Subscribers>,
    monitored: Mutex<MonitoredItems>,
}

impl TagManager {
    pub(crate) fn builder(
        gateway: Gateway,
        access: Arc<Access>,
        subscribers: Arc<Subscribers>,
    ) -> impl FnOnce(ServerContext, &mut AddressSpace) -> Self {
        move |context, space| {
            let namespace = add_namespaces(&context, space, &[NAMESPACE])[0];
            let (meter, monitored) = (gateway.meter(SERVICE), Mutex::default());
            Self { nodes: Nodes { gateway, namespace }, access, meter, subscribers, monitored }
        }
    }

    /// A tag's current value. `None` if the node is not a tag.
    fn value(&self, id: &NodeId) -> Option<DataValue> {
        let (device, tag) = self.nodes.find(id)?;
        Some(values::live(&device.sample(&tag), self.nodes.gateway.now()))
    }

    /// The current value of a tag, or of one of its properties.
    fn monitored_value(&self, id: &NodeId) -> Result<DataValue, StatusCode> {
        self.value(id)
            .map_or_else(|| self.nodes.property(id).ok_or(StatusCode::BadNodeIdUnknown), Ok)
    }

    /// Like [`Self::monitored_value`], but a node that no longer exists gives a Bad value.
    fn current_value(&self, id: &NodeId) -> DataValue {
        self.monitored_value(id)
            .unwrap_or_else(|gone| values::without_value(gone, self.nodes.gateway.now()))
    }

    /// Sends the current values of these items, after a client has modified them.
    fn refresh(&self, context: &RequestContext, items: impl Iterator<Item = MonitoredItemHandle>) {
        let items: Vec<_> = items.collect();
        let library = Library { cache: &context.subscriptions, subscribers: &self.subscribers };
        self.monitored.lock().refresh(library, &items, |id| self.current_value(id));
        let changed: HashSet<_> = items.iter().map(|item| item.subscription_id).collect();
        changed.into_iter().for_each(|subscription| subscribers::resend(context, subscription));
    }

    async fn read_history(
        &self,
        node: &mut HistoryNode,
        details: &ReadRawModifiedDetails,
        max_values: usize,
    ) -> Result<StatusCode, StatusCode> {
        let found = self.nodes.find(node.node_id()).zip(self.nodes.gateway.history());
        let ((_, tag), store) = found
            .filter(|_| !details.is_read_modified)
            .ok_or(StatusCode::BadHistoryOperationUnsupported)?;
        let resumed = node.continuation_point().and_then(ContinuationPoint::get::<HistoryRead>);
        let mut reading = resumed.cloned().unwrap_or_else(|| HistoryRead::new(details));
        let found = reading
            .next(&*store, &tag, max_values)
            .await
            .map_err(|_| StatusCode::BadDataUnavailable)?;
        let status = if found.is_empty() { StatusCode::GoodNoData } else { StatusCode::Good };
        node.set_result(HistoryData { data_values: Some(found) });
        node.set_next_continuation_point(
            (!reading.is_done()).then(|| ContinuationPoint::new(Box::new(reading))),
        );
        Ok(status)
    }
}

/// Updates the nodes after a reload, and notifies subscribers of changes. It returns when the
/// server has to be restarted; see [`MAX_LEAKED_ITEMS`].
pub(crate) async fn follow_gateway(
    manager: &InMemoryNodeManager<TagManager>,
    cache: &SubscriptionCache,
) {
    let (tags, nodes) = (manager.inner(), &manager.inner().nodes);
    let library = Library { cache, subscribers: &tags.subscribers };
    let mut changes = nodes.gateway.subscribe();
    let mut generation = None;
    let (mut ticks, mut sweeps) = (interval(TICK), interval(SWEEP_INTERVAL));
    let mut leaked = 0;
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    while leaked < MAX_LEAKED_ITEMS {
        tokio::select! {
            // Changes come first, so that no current value is sent ahead of an older change.
            biased;
            event = changes.next() => if matches!(event, Event::Snapshot(_)) {
                let current = nodes.gateway.generation();
                if generation.replace(current) != Some(current) {
                    *manager.address_space().write() = nodes.address_space();
                }
                let (mut monitored, missed) = (tags.monitored.lock(), changes.take_missed());
                if !monitored.is_empty() {
                    let why = "the server fell behind, so subscribers got only the latest values";
                    nodes.gateway.health(SERVICE).lost(missed, why);
                }
                monitored.make_all_due();
                monitored.notify_due(library, |id| tags.current_value(id));
            } else {
                let now = nodes.gateway.now();
                let changed = event.samples().map(|sample| (nodes.id(&sample.tag), values::live(sample, now)));
                tags.monitored.lock().notify_changes(library, changed);
            },
            _ = ticks.tick() => tags.monitored.lock().notify_due(library, |id| tags.current_value(id)),
            _ = sweeps.tick() => {
                leaked += tags.monitored.lock().keep_only(&tags.subscribers.subscriptions(cache));
            }
        }
    }
}

/// Keeps only the timestamps and the index range that the client has asked for.
fn as_requested(
    mut value: DataValue,
    asked: &ParsedReadValueId,
    times: TimestampsToReturn,
) -> DataValue {
    use TimestampsToReturn::{Both, Server, Source};
    value.source_timestamp.take_if(|_| !matches!(times, Source | Both));
    value.server_timestamp.take_if(|_| !matches!(times, Server | Both));
    match value.value.take().map(|whole| whole.range_of_owned(&asked.index_range)).transpose() {
        Ok(part) => DataValue { value: part, ..value },
        Err(status) => DataValue { status: Some(status), ..value },
    }
}

#[async_trait]
impl InMemoryNodeManagerImpl for TagManager {
    /// The nodes are added at the first snapshot, in [`follow_gateway`].
    async fn init(&self, _: &mut AddressSpace, _: ServerContext) {}

    fn name(&self) -> &str {
        "tags"
    }

    fn namespaces(&self) -> Vec<NamespaceMetadata> {
        let (namespace_uri, namespace_index) = (NAMESPACE.into(), self.nodes.namespace);
        vec![NamespaceMetadata { namespace_uri, namespace_index, ..NamespaceMetadata::default() }]
    }

    async fn read_values(
        &self,
        context: &RequestContext,
        space: &RwLock<AddressSpace>,
        nodes: &[&ParsedReadValueId],
        max_age: f64,
        times: TimestampsToReturn,
    ) -> Vec<DataValue> {
        self.meter.count_message();
        let read = |asked: &&ParsedReadValueId| match self.value(&asked.node_id) {
            Some(value) => as_requested(value, asked, times),
            None => space.read().read(context, asked, max_age, times),
        };
        nodes.iter().map(read).collect()
    }

    async fn create_value_monitored_items(
        &self,
        _: &RequestContext,
        _: &RwLock<AddressSpace>,
        items: &mut [&mut &mut CreateMonitoredItem],
    ) {
        let mut monitored = self.monitored.lock();
        for item in items {
            let (handle, node) = (item.handle(), &item.item_to_monitor().node_id);
            let first = self.monitored_value(node).and_then(|value| {
                monitored.add(handle, node, value).ok_or(StatusCode::BadTooManyMonitoredItems)
            });
            let status = first.map(|value| item.set_initial_value(value)).err();
            item.set_status(status.unwrap_or(StatusCode::Good));
        }
    }

    async fn set_monitoring_mode(
        &self,
        context: &RequestContext,
        mode: MonitoringMode,
        items: &[&MonitoredItemRef],
    ) {
        if mode != MonitoringMode::Disabled {
            self.refresh(context, items.iter().map(|item| item.handle()));
        }
    }

    async fn modify_monitored_items(
        &self,
        context: &RequestContext,
        items: &[&MonitoredItemUpdateRef],
    ) {
        self.refresh(context, items.iter().map(|item| item.handle()));
    }

    /// Items that end with their subscription are left to the sweep in [`follow_gateway`], which
    /// counts them as leaked.
    async fn delete_monitored_items(&self, context: &RequestContext, items: &[&MonitoredItemRef]) {
        let deleted_singly = items
            .iter()
            .map(|item| item.handle())
            .filter(|item| subscribers::exists(context, item.subscription_id));
        deleted_singly.for_each(|item| self.monitored.lock().remove(item));
    }

    async fn history_read_raw_modified(
        &self,
        _: &RequestContext,
        details: &ReadRawModifiedDetails,
        nodes: &mut [&mut &mut HistoryNode],
        _: TimestampsToReturn,
    ) -> Result<(), StatusCode> {
        self.meter.count_message();
        let max_values = MAX_HISTORY_VALUES.div_ceil(nodes.len().max(1));
        for node in nodes {
            let (Ok(status) | Err(status)) = self.read_history(node, details, max_values).await;
            node.set_status(status);
        }
        Ok(())
    }

    async fn write(
        &self,
        context: &RequestContext,
        space: &RwLock<AddressSpace>,
        nodes: &mut [&mut WriteNode],
    ) -> Result<(), StatusCode> {
        self.meter.count_message();
        let caller = &self.access.caller(context);
        // All are queued, in order, before any is waited for.
        let writes = nodes.iter_mut().map(|node| {
            let exists = space.read().node_exists(&node.value().node_id);
            let started = writes::start(&self.nodes, caller, node.value(), exists);
            async move {
                node.set_status(match started {
                    Ok(write) => writes::status(write.result().await.outcome, caller),
                    Err(status) => status,
                });
            }
        });
        join_all(writes).await;
        Ok(())
    }
}
