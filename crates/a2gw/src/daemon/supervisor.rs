//! Starts and stops the services, stage by stage, to match a configuration.

use std::{collections::HashMap, net::SocketAddr};

use a2gw_core::Gateway;

use super::service_slot::AnySlot;
use super::tasks::{Tasks, finish_all};
use super::{ServiceEntry, Stage};
use crate::config::Config;
use crate::failure::Failure;

pub(crate) struct Supervisor {
    /// In the order in which they start.
    slots: Vec<Box<dyn AnySlot>>,
    addresses: HashMap<&'static str, SocketAddr>,
}

impl Supervisor {
    /// Opens the services' sockets, and starts nothing yet.
    pub(super) async fn open(services: &[ServiceEntry], config: &Config) -> Result<Self, Failure> {
        let (mut slots, mut addresses) = (Vec::new(), HashMap::new());
        for service in services {
            let mut slot = (service.new_slot)();
            addresses.extend(slot.open(config).await?.map(|address| (service.name, address)));
            slots.push(slot);
        }
        slots.sort_by_key(|slot| slot.stage());
        Ok(Self { slots, addresses })
    }

    /// Where the service with this name listens, with any port 0 resolved.
    pub(crate) fn address(&self, service: &str) -> Option<SocketAddr> {
        self.addresses.get(service).copied()
    }

    /// Starts the services of `last` and of the stages before it, unless they are running.
    pub(super) fn start_up_to(
        &mut self,
        last: Stage,
        config: &Config,
        gateway: &Gateway,
        tasks: &mut Tasks,
    ) {
        for slot in self.slots.iter_mut().filter(|slot| slot.stage() <= last) {
            slot.start(config, gateway, tasks);
        }
    }

    /// Applies the settings that a service takes without a restart, such as who may write.
    pub(super) fn update_running(&mut self, config: &Config) {
        self.slots.iter_mut().for_each(|slot| slot.before_reload(config));
    }

    /// The half of a reload that comes before the ports change: it stops the outdated services.
    pub(super) async fn begin_reload(&mut self, config: &Config) {
        self.update_running(config);
        // Forwarders and front ends are asked to stop together. A service loses its right to write
        // when it is asked, and that must not wait for another service to end.
        self.stop_where(|slot| !slot.stage().writes_to_disk() && slot.is_outdated(config)).await;
        self.stop_where(|slot| slot.stage().writes_to_disk() && slot.is_outdated(config)).await;
    }

    /// The half of a reload that comes after the ports change: it starts the missing services.
    pub(super) async fn end_reload(
        &mut self,
        config: &Config,
        gateway: &Gateway,
        tasks: &mut Tasks,
    ) {
        for slot in &mut self.slots {
            slot.after_reload(config, gateway).await;
            slot.start(config, gateway, tasks);
        }
    }

    pub(super) async fn stop(&self) {
        self.stop_where(|slot| matches!(slot.stage(), Stage::Frontend | Stage::Computation)).await;
        self.stop_where(|slot| slot.stage() == Stage::Forwarder).await;
        self.stop_where(|slot| slot.stage().writes_to_disk()).await;
    }

    async fn stop_where(&self, is_wanted: impl Fn(&dyn AnySlot) -> bool) {
        let slots = self.slots.iter().filter(|slot| is_wanted(slot.as_ref()));
        finish_all(slots.filter_map(|slot| slot.task())).await;
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use tokio_util::sync::CancellationToken;

    use super::*;
    use crate::daemon::{Service, ServiceFuture};

    thread_local! {
        static STEPS: RefCell<Vec<String>> = RefCell::default();
    }

    /// The store is on if `data_dir` is set. The forwarder's setting is the number of warnings.
    #[derive(Default)]
    struct Probe<const IS_STORE: bool>;

    impl<const IS_STORE: bool> Service for Probe<IS_STORE> {
        const NAME: &str = if IS_STORE { "store" } else { "forwarder" };
        const STAGE: Stage = if IS_STORE { Stage::Store } else { Stage::Forwarder };
        type Settings = usize;

        fn settings(config: &Config) -> Option<usize> {
            if IS_STORE { config.data_dir.as_ref().map(|_| 0) } else { Some(config.warnings.len()) }
        }

        fn start(&mut self, _: usize, _: &Gateway, stop: CancellationToken) -> ServiceFuture {
            STEPS.with_borrow_mut(|steps| steps.push(format!("start {}", Self::NAME)));
            Box::pin(async move {
                stop.cancelled().await;
                STEPS.with_borrow_mut(|steps| steps.push(format!("stop {}", Self::NAME)));
            })
        }
    }

    /// Takes a second over its last values, as thousands of formulas might.
    #[derive(Default)]
    struct SlowComputation;

    impl Service for SlowComputation {
        const NAME: &str = "computation";
        const STAGE: Stage = Stage::Computation;
        type Settings = ();

        fn settings(_: &Config) -> Option<()> {
            Some(())
        }

        fn start(&mut self, (): (), _: &Gateway, stop: CancellationToken) -> ServiceFuture {
            Box::pin(async move {
                stop.cancelled().await;
                tokio::time::sleep(std::time::Duration::from_secs(1)).await;
                STEPS.with_borrow_mut(|steps| steps.push("last values".into()));
            })
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_forwarder_outlives_the_last_computed_values() {
        let services = [ServiceEntry::of::<Probe<false>>(), ServiceEntry::of::<SlowComputation>()];
        let (config, gateway, mut tasks) = <(Config, Gateway, Tasks)>::default();
        let mut supervisor = Supervisor::open(&services, &config).await.unwrap();
        supervisor.start_up_to(Stage::Frontend, &config, &gateway, &mut tasks);
        supervisor.stop().await;
        assert_eq!(STEPS.take(), ["start forwarder", "last values", "stop forwarder"]);
    }

    #[tokio::test(start_paused = true)]
    async fn services_run_by_stage_and_only_a_changed_one_restarts() {
        let services = [ServiceEntry::of::<Probe<false>>(), ServiceEntry::of::<Probe<true>>()];
        let (mut config, gateway, mut tasks) = <(Config, Gateway, Tasks)>::default();
        config.data_dir = Some("data".into());
        let mut supervisor = Supervisor::open(&services, &config).await.unwrap();
        supervisor.start_up_to(Stage::Frontend, &config, &gateway, &mut tasks);
        assert_eq!(STEPS.take(), ["start store", "start forwarder"]);

        let mut reload = async |config: &Config| {
            supervisor.begin_reload(config).await;
            supervisor.end_reload(config, &gateway, &mut tasks).await;
            STEPS.take()
        };
        assert_eq!(reload(&config).await, [""; 0]);
        config.warnings.push(String::new());
        assert_eq!(reload(&config).await, ["stop forwarder", "start forwarder"]);
        config.data_dir = None;
        assert_eq!(reload(&config).await, ["stop store"]);
        assert_eq!(Vec::from_iter(gateway.components().into_keys()), ["forwarder"]);
        config.data_dir = Some("data".into());
        assert_eq!(reload(&config).await, ["start store"]);

        supervisor.stop().await;
        assert_eq!(STEPS.take(), ["stop forwarder", "stop store"]);
    }
}
