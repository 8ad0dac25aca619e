//! A tag's `total`, as it is written.

use a2gw_computed::Method;
use schemars::JsonSchema;
use serde::Deserialize;

/// It has one key, whose value names the input.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "a table such as { on_time = \"burner\" }")]
pub(super) struct TotalTable {
    /// A bit's name. Adds the hours for which it is on.
    on_time: Option<String>,
    /// A bit's name. Adds its rising edges.
    count: Option<String>,
    /// A number's name. Adds its growth, across wraps and resets.
    counter: Option<String>,
    /// A number's name. Adds its value times the hours for which it holds.
    integral: Option<String>,
}

impl TotalTable {
    /// The method, and the name of the input.
    pub(super) fn method(&self) -> Result<(Method, &str), String> {
        let keys = [
            (Method::OnTime, &self.on_time),
            (Method::Count, &self.count),
            (Method::Counter, &self.counter),
            (Method::Integral, &self.integral),
        ];
        let mut given =
            keys.into_iter().filter_map(|(method, name)| Some((method, name.as_deref()?.trim())));
        given.next().filter(|_| given.next().is_none()).ok_or_else(|| {
            "needs exactly one of `on_time`, `count`, `counter` and `integral`, with a tag's name".into()
        })
    }
}
