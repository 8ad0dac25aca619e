//! What the library asks of the tags' namespace.

use std::{collections::HashSet, sync::Arc, time::Duration};

use a2gw_core::{Event, Gateway, ServiceMeter};
use async_trait::async_trait;
use futures_util::future::join_all;
use opcua::server::address_space::{AddressSpace, add_namespaces};
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::memory::{InMemoryNodeManager, InMemoryNodeManagerImpl};
use opcua::server::node_manager::{HistoryNode, MonitoredItemRef, MonitoredItemUpdateRef};
use opcua::server::node_manager::{ParsedReadValueId, RequestContext, ServerContext, WriteNode};
use opcua::server::{ContinuationPoint, CreateMonitoredItem, SubscriptionCache};
use opcua::sync::RwLock;
use opcua::types::{DataValue, HistoryData, MonitoringMode, NodeId};
use opcua::types::{ReadRawModifiedDetails, StatusCode, TimestampsToReturn};
use parking_lot::Mutex;
use tokio::time::{MissedTickBehavior, interval};

use crate::access::Access;
use crate::history::Reading;
use crate::nodes::{NAMESPACE, Nodes};
use crate::watches::{EVERY_CHANGE, Watches};
use crate::{SERVICE, values, writes};

/// In one answer, of all its nodes together.
const MAX_HISTORY_VALUES: usize = 5000;
const TELL_DUE_EVERY: Duration = Duration::from_millis(100);

pub(crate) struct Tags {
    nodes: Nodes,
    access: Arc<Access>,
    meter: Arc<ServiceMeter>,
    watches: Mutex<Watches>,
}

impl Tags {
    pub(crate) fn builder(
        gateway: Gateway,
        access: Arc<Access>,
    ) -> impl FnOnce(ServerContext, &mut AddressSpace) -> Self {
        move |context, space| {
            let namespace = add_namespaces(&context, space, &[NAMESPACE])[0];
            let (meter, watches) = (gateway.meter(SERVICE), Mutex::default());
            Self { nodes: Nodes { gateway, namespace }, access, meter, watches }
        }
    }

    /// `None` for a node that is no tag.
    fn value(&self, id: &NodeId) -> Option<DataValue> {
        let (device, tag) = self.nodes.find(id)?;
        Some(values::live(&device.sample(&tag), self.nodes.gateway.now()))
    }

    /// Values come from the cache and not from the change, which may be older than an item's first.
    fn tell(
        &self,
        subscriptions: &SubscriptionCache,
        nodes: impl FnOnce(&Watches) -> HashSet<NodeId>,
    ) {
        let gone = || values::bad(StatusCode::BadNodeIdUnknown, self.nodes.gateway.now());
        let mut watches = self.watches.lock();
        let nodes = nodes(&watches);
        watches.tell(subscriptions, nodes, |id| self.value(id).unwrap_or_else(gone));
    }

    async fn read_history(
        &self,
        node: &mut HistoryNode,
        details: &ReadRawModifiedDetails,
        room: usize,
    ) -> Result<StatusCode, StatusCode> {
        let found = self.nodes.find(node.node_id()).zip(self.nodes.gateway.history());
        let ((_, tag), store) = found
            .filter(|_| !details.is_read_modified)
            .ok_or(StatusCode::BadHistoryOperationUnsupported)?;
        let resumed = node.continuation_point().and_then(ContinuationPoint::get::<Reading>);
        let mut reading = resumed.cloned().unwrap_or_else(|| Reading::new(details));
        let found =
            reading.next(&*store, &tag, room).await.map_err(|_| StatusCode::BadDataUnavailable)?;
        let status = if found.is_empty() { StatusCode::GoodNoData } else { StatusCode::Good };
        node.set_result(HistoryData { data_values: Some(found) });
        node.set_next_continuation_point(
            (!reading.is_done()).then(|| ContinuationPoint::new(Box::new(reading))),
        );
        Ok(status)
    }
}

/// Keeps the nodes in line with the configuration, and tells subscribers of changes.
pub(crate) async fn follow(manager: &InMemoryNodeManager<Tags>, subscriptions: &SubscriptionCache) {
    let (tags, nodes) = (manager.inner(), &manager.inner().nodes);
    let (mut changes, mut generation) = (nodes.gateway.subscribe(), None);
    let mut ticks = interval(TELL_DUE_EVERY);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            biased;
            event = changes.next() => if matches!(event, Event::Snapshot(_)) {
                let current = nodes.gateway.generation();
                if generation.replace(current) != Some(current) {
                    *manager.address_space().write() = nodes.address_space();
                }
                tags.tell(subscriptions, |watches| watches.all_nodes().cloned().collect());
            } else {
                tags.tell(subscriptions, |_| event.samples().map(|s| nodes.id(&s.tag)).collect());
            },
            _ = ticks.tick() => tags.tell(subscriptions, |watches| watches.due_nodes().cloned().collect()),
        }
    }
}

fn as_asked(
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
impl InMemoryNodeManagerImpl for Tags {
    /// The nodes come with the first snapshot, in [`follow`].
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
            Some(value) => as_asked(value, asked, times),
            None => space.read().read(context, asked, max_age, times),
        };
        nodes.iter().map(read).collect()
    }

    async fn create_value_monitored_items(
        &self,
        context: &RequestContext,
        space: &RwLock<AddressSpace>,
        items: &mut [&mut &mut CreateMonitoredItem],
    ) {
        let mut watches = self.watches.lock();
        for item in items {
            item.revise_sampling_interval(EVERY_CHANGE);
            let (handle, asked) = (item.handle(), item.item_to_monitor());
            let first = match self.value(&asked.node_id) {
                Some(value) => watches
                    .add(handle, &asked.node_id, value)
                    .ok_or(StatusCode::BadTooManyMonitoredItems),
                None => {
                    let value = space.read().read(context, asked, 0.0, TimestampsToReturn::Both);
                    if value.status().is_good() { Ok(value) } else { Err(value.status()) }
                }
            };
            watches.set_interval(handle, item.sampling_interval());
            watches.set_enabled(handle, item.monitoring_mode() != MonitoringMode::Disabled);
            let status = first.map(|value| item.set_initial_value(value)).err();
            item.set_status(status.unwrap_or(StatusCode::Good));
        }
    }

    async fn set_monitoring_mode(
        &self,
        _: &RequestContext,
        mode: MonitoringMode,
        items: &[&MonitoredItemRef],
    ) {
        let mut watches = self.watches.lock();
        items
            .iter()
            .for_each(|item| watches.set_enabled(item.handle(), mode != MonitoringMode::Disabled));
    }

    async fn modify_monitored_items(&self, _: &RequestContext, items: &[&MonitoredItemUpdateRef]) {
        let mut watches = self.watches.lock();
        items.iter().for_each(|item| {
            watches.set_interval(item.handle(), item.update().revised_sampling_interval);
        });
    }

    async fn delete_monitored_items(&self, _: &RequestContext, items: &[&MonitoredItemRef]) {
        let mut watches = self.watches.lock();
        items.iter().for_each(|item| watches.remove(item.handle()));
    }

    async fn history_read_raw_modified(
        &self,
        _: &RequestContext,
        details: &ReadRawModifiedDetails,
        nodes: &mut [&mut &mut HistoryNode],
        _: TimestampsToReturn,
    ) -> Result<(), StatusCode> {
        self.meter.count_message();
        let room = MAX_HISTORY_VALUES.div_ceil(nodes.len().max(1));
        for node in nodes {
            let (Ok(status) | Err(status)) = self.read_history(node, details, room).await;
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
