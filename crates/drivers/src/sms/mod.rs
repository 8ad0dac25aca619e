//! α2 controllers that have a GSM modem, reached by SMS through a modem on the gateway's port.

mod answers;
mod at;
mod ledger;
mod listener;
mod modem;
mod pdu;
mod phone;
mod screen;
mod settings;
mod target;

pub use listener::Sms;
pub use phone::Phone;
pub use settings::Settings;
pub use target::Target;
