use crate::{Kind, Name, TagOptions};

/// The configuration of a tag that has no address, as the gateway computes its value.
#[derive(Clone, Debug, PartialEq)]
pub struct ComputedTag {
    /// The tag's name.
    pub name: Name,
    /// The type of its values.
    pub kind: Kind,
    /// How it is computed. After a reload, a tag with the same definition takes over this one's
    /// history and alarms.
    pub definition: String,
    /// Its settings. Those about polling have no effect.
    pub options: TagOptions,
}
