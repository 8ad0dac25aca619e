use std::sync::Arc;
use std::time::Duration;

use a2gw_core::internal::Poll;
use a2gw_core::{Address, Caller, DeviceSpec, Gateway, Input, LineModel, PendingWrite};
use a2gw_core::{Name, Outcome, PortSpec, Quality, Status, TagOptions};
use a2gw_drivers::{Endpoint, Transport};
use jiff::Timestamp;
use links_sim::{Peer, Simulator};
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy, duplex, split};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

pub(crate) async fn wait(seconds: f64) {
    sleep(Duration::from_secs_f64(seconds)).await;
}

pub(crate) fn transport(simulator: &Simulator<impl Peer>) -> Transport {
    let simulator = simulator.clone();
    Transport::new(Endpoint::InProcess(Arc::new(move || simulator.connect())))
}

/// A transport whose requests take 20 ms. Without that, a line that is never idle would keep
/// virtual time from passing.
pub(crate) fn slow_transport(simulator: &Simulator<impl Peer>) -> Transport {
    let simulator = simulator.clone();
    Transport::new(Endpoint::InProcess(Arc::new(move || {
        let (gateway_end, relay_end) = duplex(1 << 16);
        let (mut requests, mut to_gateway) = split(relay_end);
        let (mut replies, mut to_peer) = split(simulator.connect());
        tokio::spawn(async move { copy(&mut replies, &mut to_gateway).await });
        tokio::spawn(async move {
            let mut bytes = [0; 512];
            while let Ok(length @ 1..) = requests.read(&mut bytes).await {
                wait(0.02).await;
                to_peer.write_all(&bytes[..length]).await.unwrap();
            }
        });
        gateway_end
    })))
}

/// A port with the device `d`, whose tags are writable where they can be.
pub(crate) fn port<A: Address>(
    line: LineModel,
    tags: &[(&str, &str)],
    parse: impl Fn(&str) -> (A, TagOptions),
) -> PortSpec<A> {
    let mut spec = PortSpec::new("line".parse().unwrap(), "simulated".into(), line);
    let mut device = DeviceSpec::new("d".parse().unwrap(), 0);
    for (name, address) in tags {
        let (address, mut options) = parse(address);
        options.writable = address.write_cost().is_some();
        device.tags.push((name.parse().unwrap(), address, options));
    }
    spec.devices.push(device);
    spec
}

/// Gives every tag of the port `poll = "auto"`.
pub(crate) fn poll_automatically<A: Address>(spec: &mut PortSpec<A>) {
    for (_, address, options) in &mut spec.devices[0].tags {
        options.set_poll(Poll::Auto, address.kind());
    }
}

pub(crate) struct Rig {
    pub(crate) gateway: Gateway,
    actor: JoinHandle<()>,
}

impl Rig {
    /// Starts a gateway with the port that `add` adds. The gateway's wall clock follows virtual
    /// time.
    pub(crate) async fn start<F: Future<Output = ()> + Send + 'static>(
        add: impl FnOnce(&Gateway) -> F,
    ) -> Self {
        let (began, at) = (Instant::now(), Timestamp::now());
        let gateway = Gateway::with_wall_clock(move || at + began.elapsed());
        let actor = tokio::spawn(add(&gateway));
        tokio::spawn(gateway.clone().mark_stale_values());
        wait(3.0).await;
        Self { gateway, actor }
    }

    /// Gives the port a new driver, as a reload does.
    pub(crate) async fn reload<F: Future<Output = ()> + Send + 'static>(
        self,
        add: impl FnOnce(&Gateway) -> F,
    ) -> Self {
        self.gateway.retire_port(&"line".parse::<Name>().unwrap());
        self.actor.await.unwrap();
        let actor = tokio::spawn(add(&self.gateway));
        wait(3.0).await;
        Self { gateway: self.gateway, actor }
    }

    pub(crate) async fn stop(self) {
        self.gateway.stop();
        self.actor.await.unwrap();
    }

    /// The tag's value if it is good, or else its quality.
    pub(crate) fn value_or_quality(&self, tag: &str) -> Value {
        let device = self.gateway.device("d").unwrap();
        let sample = device.sample(device.tag(tag).unwrap());
        if sample.quality == Quality::Good {
            sample.value()
        } else {
            <&str>::from(sample.quality).into()
        }
    }

    /// Why the device is offline. Panics if it is not.
    pub(crate) fn offline_reason(&self) -> String {
        match self.gateway.device("d").unwrap().status() {
            Status::Offline(why) => why.to_string(),
            other => panic!("{other:?}"),
        }
    }

    pub(crate) fn begin_write(&self, tag: &str, value: impl Into<Value>) -> PendingWrite {
        self.gateway
            .device("d")
            .unwrap()
            .write(&Caller::new("test", ""), &[(tag, Input::Value(value.into()))])
    }

    pub(crate) async fn write(&self, tag: &str, value: impl Into<Value>) -> Outcome {
        self.begin_write(tag, value).result().await.outcome
    }
}
