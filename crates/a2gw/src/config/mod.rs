//! From a file and the environment to a validated [`Config`].
//!
//! Only the keys that all drivers have are here. Each driver's own are in [`crate::protocols`].

mod action;
mod action_step;
mod added_tags;
mod alarm;
mod any_address;
mod budget;
mod case_clashes;
mod computations;
mod computed_tag;
mod deserialize;
mod device_draft;
mod device_table;
mod driver_keys;
#[cfg(test)]
mod driver_tests;
mod edit_rules;
mod environment;
mod equipment;
mod file_keys;
mod findings;
mod found_broker;
mod home_assistant;
#[cfg(test)]
mod home_assistant_tests;
mod load;
mod model;
mod names;
mod no_address;
#[cfg(test)]
mod no_address_tests;
mod origin;
mod port_setup;
mod port_table;
mod ports;
mod problem;
mod problems;
mod protocol;
mod protocol_entry;
mod read_together;
mod remark;
mod schema;
pub(crate) mod serial;
pub(crate) mod serial_device;
mod source;
mod spelling;
mod table_or_flag;
mod tag_directory;
mod tag_list;
mod tag_table;
mod tags;
#[cfg(test)]
mod tests;
mod text;
mod toml_file;
mod total;
mod tree;
#[cfg(test)]
mod typed_tests;
mod update_mode;
mod validate;

pub(crate) use action::MAX_PAUSE_TIME;
pub(crate) use any_address::AnyAddress;
pub(crate) use device_draft::DeviceDraft;
pub(crate) use edit_rules::STORED_SECRET;
pub(crate) use findings::Findings;
pub(crate) use found_broker::FoundBroker;
pub(crate) use model::Config;
pub(crate) use port_setup::{PortSetup, RELEASES_FOLDER, StartedPort};
pub(crate) use problems::Problems;
pub(crate) use protocol::{ConfiguredPort, NoKeys, PortFuture, Protocol};
pub(crate) use protocol_entry::ProtocolEntry;
pub(crate) use remark::Remark;
pub(crate) use schema::json_schema;
pub(crate) use source::{Edit, Source};
pub(crate) use spelling::{address_without_space, is_same_key, may_hold_secret, normal_key};
pub(crate) use tag_list::{Export, import as import_tags};
pub(crate) use tag_table::{TagTable, TagType};
pub(crate) use tags::TagSpec;
pub(crate) use toml_file::Statements;
pub(crate) use update_mode::UpdateMode;
