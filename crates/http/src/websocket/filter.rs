use a2gw_core::{Alarm, Gateway, Tag};

const MAX_PATTERNS: usize = 256;

/// The tags that a client follows: patterns `device/tag`, with commas between them.
#[derive(Debug)]
pub(super) struct Filter(Vec<(String, String)>);

impl Filter {
    /// A pattern that matches nothing is an error, as the client would wait in vain.
    pub(super) fn new(patterns: Option<&str>, gateway: &Gateway) -> Result<Self, String> {
        let Some(patterns) = patterns else { return Ok(Self(vec![("*".into(), "*".into())])) };
        if patterns.split(',').count() > MAX_PATTERNS {
            return Err(format!("`tags` has more than {MAX_PATTERNS} patterns; use `*`"));
        }
        let devices = gateway.devices();
        let parse = |pattern: &str| {
            let (device, tag) = pattern.trim().split_once('/').unwrap_or((pattern.trim(), "*"));
            let mut named = devices.iter().filter(|each| fits(device, each.name()));
            if named.any(|each| each.tags().iter().any(|each| fits(tag, each.name()))) {
                return Ok((device.to_owned(), tag.to_owned()));
            }
            Err(format!(
                "`{pattern:.130}` matches no tag; write patterns such as `boiler/*` or \
                 `boiler/flow`, with commas between them"
            ))
        };
        patterns.split(',').map(parse).collect::<Result<_, _>>().map(Self)
    }

    /// An alarm of a whole device is followed with any of its tags.
    pub(super) fn matches_alarm(&self, alarm: &Alarm) -> bool {
        self.0.iter().any(|(device, name)| {
            fits(device, &alarm.device) && alarm.tag.as_ref().is_none_or(|tag| fits(name, tag))
        })
    }

    pub(super) fn matches(&self, tag: &Tag) -> bool {
        self.0.iter().any(|(device, name)| fits(device, tag.device()) && fits(name, tag.name()))
    }
}

/// A `*` at the end of a pattern stands for any rest.
fn fits(pattern: &str, name: &str) -> bool {
    pattern.strip_suffix('*').map_or(pattern == name, |start| name.starts_with(start))
}
