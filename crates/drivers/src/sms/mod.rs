//! α2 controllers that have a GSM modem, reached by SMS through a modem on the gateway's port.

mod answer_matcher;
mod at;
mod listener;
mod modem;
mod pdu;
mod phone;
mod privacy;
mod screen;
mod settings;
mod state_files;
mod target;

pub use listener::Sms;
pub use phone::Phone;
#[cfg(test)]
pub(crate) use privacy::is_public;
pub use settings::Settings;
pub use target::Target;
