use serde::Serialize;

/// An error or a warning, in parts by which an editor can place it.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub(crate) struct Remark {
    /// The path of its key, such as `devices.boiler.tags.flow.scale`. It may be empty.
    pub(crate) key: String,
    /// Its line, if it is about the configuration's own file.
    pub(crate) line: Option<u32>,
    /// What is wrong, and what to do.
    pub(crate) message: String,
    /// The whole of it, as `a2gw check` prints it.
    pub(crate) text: String,
}

impl Remark {
    /// A remark about no file's line.
    pub(crate) fn new(key: &str, message: &str) -> Self {
        let text = if key.is_empty() { message.into() } else { format!("{key}: {message}") };
        Self { key: key.into(), line: None, message: message.into(), text }
    }
}
