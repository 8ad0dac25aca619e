//! Gives each port its driver.

use std::{pin::Pin, time::Duration};

use a2gw_core::Gateway;
use a2gw_drivers::alpha2::{Alpha2, TraceSink};
use a2gw_drivers::frames::{Master, Role, Slave};
use a2gw_drivers::{f2::F2, sms::Sms};

use crate::config::{AnyAddress, Link, PortSetup};

/// How long a port may take to end: an exchange in flight, its read-back and the last releases.
pub(super) fn grace(port: &PortSetup) -> Duration {
    (2 * port.spec.timing.timeout + Duration::from_secs(3)).min(Duration::from_secs(12))
}

/// Adds the port to the gateway, and returns its actor.
pub(super) fn add(
    gateway: &Gateway,
    port: &PortSetup,
    trace: Option<TraceSink>,
) -> Pin<Box<dyn Future<Output = ()> + Send>> {
    let transport = port.transport.clone();
    match port.link.clone() {
        Link::Alpha2 => {
            let spec = port.spec.with_addresses(AnyAddress::alpha2);
            Box::pin(gateway.add_port(
                &spec,
                Alpha2::new(transport, spec.timing.timeout).traced(&spec.name, trace),
            ))
        }
        Link::F2 { waiting_time } => {
            let spec = port.spec.with_addresses(AnyAddress::f2);
            Box::pin(gateway.add_port(&spec, F2::new(&spec, transport, waiting_time, trace)))
        }
        Link::Frames { role, lists, silences } => {
            let spec = port.spec.with_addresses(|address| address.field().cloned());
            match role {
                Role::Master => {
                    Box::pin(gateway.add_port(&spec, Master::new(&spec, transport, lists, trace)))
                }
                Role::Slave => {
                    let slave = Slave::new(
                        &spec,
                        transport,
                        lists.into_iter().zip(silences).collect(),
                        trace,
                    );
                    Box::pin(gateway.add_listening_port(&spec, slave))
                }
            }
        }
        Link::Sms(settings) => {
            let spec = port.spec.with_addresses(|address| address.sms().cloned());
            Box::pin(gateway.add_listening_port(&spec, Sms::new(&spec, transport, settings, trace)))
        }
    }
}
