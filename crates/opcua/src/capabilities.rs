//! The standard nodes, with the correct history capabilities (Part 11, 5.7). The library has no way
//! to set those, so this wraps its node manager and corrects two values.

use a2gw_core::Gateway;
use async_trait::async_trait;
use opcua::server::CreateMonitoredItem;
use opcua::server::address_space::AddressSpace;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::memory::{CoreNodeManagerBuilder, CoreNodeManagerImpl};
use opcua::server::node_manager::memory::{
    InMemoryNodeManagerImpl, InMemoryNodeManagerImplBuilder,
};
use opcua::server::node_manager::{MethodCall, MonitoredItemRef, MonitoredItemUpdateRef};
use opcua::server::node_manager::{ParsedReadValueId, RequestContext, ServerContext};
use opcua::sync::RwLock;
use opcua::types::{DataValue, MonitoringMode, NodeId, StatusCode, TimestampsToReturn};
use opcua::types::{VariableId, Variant};

use crate::manager::MAX_HISTORY_VALUES;

pub(crate) struct StandardNodes {
    library: CoreNodeManagerImpl,
    gateway: Gateway,
}

impl StandardNodes {
    pub(crate) fn builder(
        gateway: Gateway,
    ) -> impl FnOnce(ServerContext, &mut AddressSpace) -> Self {
        move |context, space| Self {
            library: CoreNodeManagerBuilder.build(context, space),
            gateway,
        }
    }

    fn capability(&self, id: &NodeId) -> Option<Variant> {
        if *id == VariableId::HistoryServerCapabilities_AccessHistoryDataCapability {
            Some(self.gateway.history().is_some().into())
        } else if *id == VariableId::HistoryServerCapabilities_MaxReturnDataValues {
            Some((MAX_HISTORY_VALUES as u32).into())
        } else {
            None
        }
    }
}

#[async_trait]
impl InMemoryNodeManagerImpl for StandardNodes {
    async fn read_values(
        &self,
        context: &RequestContext,
        space: &RwLock<AddressSpace>,
        nodes: &[&ParsedReadValueId],
        max_age: f64,
        times: TimestampsToReturn,
    ) -> Vec<DataValue> {
        let mut values = self.library.read_values(context, space, nodes, max_age, times).await;
        for (node, value) in nodes.iter().zip(&mut values) {
            if let Some(capability) =
                self.capability(&node.node_id).filter(|_| value.status().is_good())
            {
                value.value = Some(capability);
            }
        }
        values
    }

    async fn create_value_monitored_items(
        &self,
        context: &RequestContext,
        space: &RwLock<AddressSpace>,
        items: &mut [&mut &mut CreateMonitoredItem],
    ) {
        self.library.create_value_monitored_items(context, space, items).await;
        for item in items {
            if let Some(capability) = self.capability(&item.item_to_monitor().node_id) {
                item.set_initial_value(DataValue::new_now(capability));
            }
        }
    }

    async fn init(&self, space: &mut AddressSpace, context: ServerContext) {
        self.library.init(space, context).await;
    }

    fn name(&self) -> &str {
        self.library.name()
    }

    fn namespaces(&self) -> Vec<NamespaceMetadata> {
        self.library.namespaces()
    }

    async fn call(
        &self,
        context: &RequestContext,
        space: &RwLock<AddressSpace>,
        methods: &mut [&mut &mut MethodCall],
    ) -> Result<(), StatusCode> {
        self.library.call(context, space, methods).await
    }

    async fn set_monitoring_mode(
        &self,
        context: &RequestContext,
        mode: MonitoringMode,
        items: &[&MonitoredItemRef],
    ) {
        self.library.set_monitoring_mode(context, mode, items).await;
    }

    async fn modify_monitored_items(
        &self,
        context: &RequestContext,
        items: &[&MonitoredItemUpdateRef],
    ) {
        self.library.modify_monitored_items(context, items).await;
    }

    async fn delete_monitored_items(&self, context: &RequestContext, items: &[&MonitoredItemRef]) {
        self.library.delete_monitored_items(context, items).await;
    }
}
