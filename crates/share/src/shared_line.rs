use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use a2gw_core::{Gateway, Name};
use parking_lot::Mutex;

use crate::ShareConfig;
use crate::controller::Controller;

/// A client can make up any number of different refusals.
const MAX_LOGGED_REFUSALS: usize = 1000;

/// A port's devices, and the settings under which they are shared.
#[derive(Clone)]
pub struct SharedLine {
    /// The settings. A change applies at once, except to `listen`.
    pub config: ShareConfig,
    pub(crate) port: Name,
    /// By station number.
    pub(crate) controllers: HashMap<u8, Arc<Controller>>,
    logged_refusals: Arc<Mutex<HashSet<String>>>,
}

impl SharedLine {
    /// Takes the devices that the gateway has on this port now.
    pub fn new(port: &Name, config: ShareConfig, gateway: &Gateway) -> Self {
        let devices = gateway.devices().into_iter().filter(|device| device.port().name() == port);
        let controllers =
            devices.map(|device| (device.station(), Arc::new(Controller::new(device))));
        Self {
            config,
            port: port.clone(),
            controllers: controllers.collect(),
            logged_refusals: Arc::default(),
        }
    }

    /// Whether this has not been logged since the last reload. A client that polls would otherwise
    /// repeat it every second.
    pub(crate) fn is_new_refusal(&self, text: &str) -> bool {
        let mut logged = self.logged_refusals.lock();
        logged.len() < MAX_LOGGED_REFUSALS && logged.insert(text.into())
    }
}
