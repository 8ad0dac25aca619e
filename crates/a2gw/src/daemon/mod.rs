//! Runs the gateway: it starts the ports and the services, reloads them, and stops them in order.

mod main_loop;
mod needs_restart;
mod ports;
mod reload_requests;
mod running;
mod service;
mod service_slot;
mod supervisor;
mod tasks;

pub(crate) use main_loop::run;
pub(crate) use service::{RETRY, Service, ServiceFuture, Stage, until};
pub(crate) use service_slot::ServiceEntry;
pub(crate) use supervisor::Supervisor;
