use a2gw_core::{Alarm, Gateway, Tag};

const MAX_PATTERNS: usize = 256;

/// The tags that a client subscribes to, as pairs of a device pattern and a tag pattern.
#[derive(Debug)]
pub(super) struct Filter(Vec<(String, String)>);

impl Filter {
    /// Parses comma-separated patterns of the form `device/tag`. One that matches nothing is an
    /// error, as the client would otherwise wait for updates that never come.
    pub(super) fn new(patterns: Option<&str>, gateway: &Gateway) -> Result<Self, String> {
        let Some(patterns) = patterns else { return Ok(Self(vec![("*".into(), "*".into())])) };
        if patterns.split(',').count() > MAX_PATTERNS {
            return Err(format!("`tags` has more than {MAX_PATTERNS} patterns; use `*`"));
        }
        let devices = gateway.devices();
        let parse = |pattern: &str| {
            let (device, tag) = pattern.trim().split_once('/').unwrap_or((pattern.trim(), "*"));
            let mut matching = devices.iter().filter(|each| matches_pattern(device, each.name()));
            if matching
                .any(|found| found.tags().iter().any(|each| matches_pattern(tag, each.name())))
            {
                return Ok((device.to_owned(), tag.to_owned()));
            }
            Err(format!(
                "`{pattern:.130}` matches no tag; write patterns such as `boiler/*` or \
                 `boiler/flow`, with commas between them"
            ))
        };
        patterns.split(',').map(parse).collect::<Result<_, _>>().map(Self)
    }

    /// An alarm of a whole device matches if any of that device's tags is subscribed to.
    pub(super) fn matches_alarm(&self, alarm: &Alarm) -> bool {
        self.0.iter().any(|(device, name)| {
            matches_pattern(device, &alarm.device)
                && alarm.tag.as_ref().is_none_or(|tag| matches_pattern(name, tag))
        })
    }

    pub(super) fn matches(&self, tag: &Tag) -> bool {
        self.0.iter().any(|(device, name)| {
            matches_pattern(device, tag.device()) && matches_pattern(name, tag.name())
        })
    }
}

/// A `*` at the end of a pattern matches any suffix.
fn matches_pattern(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == name, |start| name.starts_with(start))
}
