//! The formulas and the totals. A reload changes the running task, so that no total misses a read.

use std::{path::PathBuf, sync::Arc};

use a2gw_computed::{ActivePlan, Plan};
use a2gw_core::Gateway;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::config::Config;
use crate::daemon::{Service, ServiceFuture, Stage};

#[derive(Default)]
pub(super) struct Computed {
    plans: watch::Sender<ActivePlan>,
}

#[derive(Clone)]
pub(super) struct Settings {
    plan: Arc<Plan>,
    data_dir: Option<PathBuf>,
}

/// A new plan is no reason for a restart.
impl PartialEq for Settings {
    fn eq(&self, other: &Self) -> bool {
        self.data_dir == other.data_dir
    }
}

impl Service for Computed {
    const NAME: &str = "computed";
    const STAGE: Stage = Stage::Computation;
    /// It has the component `totals` only while there are any.
    const IS_COMPONENT: bool = false;
    type Settings = Settings;

    fn settings(config: &Config) -> Option<Settings> {
        Some(Settings { plan: config.computations.clone()?, data_dir: config.data_dir.clone() })
    }

    fn start(
        &mut self,
        settings: Settings,
        gateway: &Gateway,
        stop: CancellationToken,
    ) -> ServiceFuture {
        self.plans.send_replace(settings.plan.activate(gateway));
        let plans = self.plans.subscribe();
        Box::pin(a2gw_computed::run(plans, settings.data_dir, gateway.clone(), stop))
    }

    async fn after_reload(&mut self, config: &Config, gateway: &Gateway) -> bool {
        let plan = config.computations.as_ref().map(|plan| plan.activate(gateway));
        if plan.is_none() {
            gateway.forget_component(a2gw_computed::TOTALS);
        }
        self.plans.send_replace(plan.unwrap_or_default());
        false
    }
}
