//! A tag's `total`, as it is written.

use a2gw_computed::Method;
use serde::Deserialize;

/// It has one key, whose value names the input.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as { on_time = \"burner\" }")]
pub(super) struct TotalTable {
    on_time: Option<String>,
    count: Option<String>,
    counter: Option<String>,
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
