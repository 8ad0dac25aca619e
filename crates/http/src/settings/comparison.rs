//! Checks a file against a device's tags, and compares it with what the controller holds.

use std::collections::HashMap;
use std::sync::Arc;

use a2gw_core::{Device, Input, Name, Sample, Tag};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::file::{SettingsFile, good_value};

/// The check of a file ends at this many problems, as the hint for each unknown name is costly.
const MAX_PROBLEMS: usize = 100;

/// A problem of a file, or a warning about it.
#[derive(Serialize, ToSchema)]
pub(super) struct Finding {
    /// The tag, unless the finding is about the whole file.
    #[serde(skip_serializing_if = "Option::is_none")]
    tag: Option<String>,
    pub(super) detail: String,
}

impl Finding {
    fn about(tag: &str, detail: String) -> Self {
        Self { tag: Some(format!("{tag:.64}")), detail }
    }
}

/// A file whose every value could be written to its tag.
pub(super) struct ValidFile<'a> {
    device: &'a Device,
    file: &'a SettingsFile,
    /// Each value as it would be read back: rounded to its step, and in its normal spelling.
    values: HashMap<&'a str, Value>,
}

/// How a file differs from the controller. Each list is in the order of the configuration.
#[derive(Default)]
pub(super) struct Comparison {
    pub(super) differences: Vec<Difference>,
    pub(super) unchanged: Vec<Name>,
    pub(super) not_in_file: Vec<Name>,
    /// Why the file may not mean what it meant when it was made.
    pub(super) warnings: Vec<Finding>,
}

pub(super) struct Difference {
    pub(super) tag: Arc<Tag>,
    pub(super) old: Value,
    pub(super) new: Value,
}

impl<'a> ValidFile<'a> {
    pub(super) fn check(device: &'a Device, file: &'a SettingsFile) -> Result<Self, Vec<Finding>> {
        let (mut values, mut problems) = (HashMap::new(), Vec::new());
        for (name, value) in &file.settings.0 {
            let problem = match value_to_write(device, name, value) {
                Ok(value) => (values.insert(name.as_str(), value))
                    .map(|_| format!("`{name}` is given twice; give each tag once")),
                Err(why) => Some(why),
            };
            problems.extend(problem.map(|detail| Finding::about(name, detail)));
            if problems.len() == MAX_PROBLEMS {
                break;
            }
        }
        if problems.is_empty() { Ok(Self { device, file, values }) } else { Err(problems) }
    }

    /// The tags that the file has values for.
    pub(super) fn tags(&self) -> Vec<Arc<Tag>> {
        self.device.settings().filter(|tag| self.has(tag)).cloned().collect()
    }

    fn has(&self, tag: &Tag) -> bool {
        self.values.contains_key(&**tag.name())
    }

    /// Compares the file with the `samples` of its [`tags`](Self::tags). `Err` names those that
    /// have no good value.
    pub(super) fn compare(&self, samples: &[Sample]) -> Result<Comparison, Vec<Finding>> {
        let absent = self.device.settings().filter(|tag| !self.has(tag));
        let mut comparison = Comparison {
            not_in_file: absent.map(|tag| tag.name().clone()).collect(),
            warnings: self.other_device().into_iter().collect(),
            ..Comparison::default()
        };
        let mut problems = Vec::new();
        for sample in samples {
            let (tag, name) = (Arc::clone(&sample.tag), sample.tag.name());
            let new = self.values[&**name].clone();
            comparison.warnings.extend(self.other_definition(&tag));
            match good_value(sample) {
                Ok(old) if old == new => comparison.unchanged.push(name.clone()),
                Ok(old) => {
                    comparison.warnings.extend(self.unexpected_value(name, &old));
                    comparison.differences.push(Difference { tag, old, new });
                }
                Err(why) => {
                    let fix = "check the program and the tag, or remove it from the file";
                    let detail = format!("`{name}` cannot be compared, as {why}; {fix}");
                    problems.push(Finding::about(name, detail));
                }
            }
        }
        if problems.is_empty() { Ok(comparison) } else { Err(problems) }
    }

    fn other_device(&self) -> Option<Finding> {
        let describe = |name: &str, port: &str, station: u8| {
            format!("`{name:.64}`, station {station} on the port `{port:.64}`")
        };
        let (device, file) = (self.device, self.file);
        let here = describe(device.name(), device.port().name(), device.station());
        let there = describe(
            file.device.as_deref().unwrap_or(device.name()),
            file.port.as_deref().unwrap_or(device.port().name()),
            file.station.unwrap_or(device.station()),
        );
        let detail = format!("the file is from {there}, but this is {here}");
        (there != here).then_some(Finding { tag: None, detail })
    }

    fn other_definition(&self, tag: &Tag) -> Option<Finding> {
        let name = tag.name();
        let changes = self.file.definitions.get(&**name)?.changes(tag).join(", ");
        let detail = format!("`{name}` was saved with another definition: {changes}");
        (!changes.is_empty()).then(|| Finding::about(name, detail))
    }

    fn unexpected_value(&self, name: &str, held: &Value) -> Option<Finding> {
        let expected = self.file.expected.get(name)?;
        // JavaScript sends 55.0 back as 55.
        let is_same = expected == held || held.is_number() && expected.as_f64() == held.as_f64();
        let expected = expected.to_string();
        let detail = format!("`{name}` has changed from {expected:.200} to {held} meanwhile");
        (!is_same).then(|| Finding::about(name, detail))
    }
}

fn value_to_write(device: &Device, name: &str, value: &Value) -> Result<Value, String> {
    let tag = device.tag(name)?;
    if let Some(why) = tag.why_no_setting() {
        return Err(format!("`{name}` is not a setting, as {why}; remove it from the file"));
    }
    let raw = tag.options().raw(tag.kind(), &Input::Value(value.clone()));
    raw.map(|raw| tag.options().value(&raw)).map_err(|why| format!("`{name}`: {why}"))
}

impl Comparison {
    /// A file that restores these differences and nothing else, and only while the device's
    /// definitions and values stay as they were compared.
    pub(super) fn plan(&self, device: &Device) -> SettingsFile {
        let mut plan = SettingsFile::of(device);
        for Difference { tag, old, new } in &self.differences {
            plan.add(tag, new.clone());
            plan.expected.insert(tag.name().to_string(), old.clone());
        }
        plan
    }
}
