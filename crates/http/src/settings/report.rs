//! The answer to a comparison or a restore.

use a2gw_core::{Device, Name, Outcome, WriteResult, any_value};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::comparison::{Comparison, Difference, Finding};
use super::file::SettingsFile;

/// How a file differs from the controller, and what has been done about it.
#[derive(Serialize, ToSchema)]
pub(crate) struct SettingsReport {
    /// How the restore ended. A dry run has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    outcome: Option<Outcome>,
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<String>,
    /// In the order in which they are written.
    differences: Vec<SettingDifference>,
    /// The settings that the controller already holds.
    unchanged: Vec<Name>,
    /// The device's settings that the file lacks. They are left as they are.
    not_in_file: Vec<Name>,
    /// Why the file may not mean what it meant when it was made. A file with any is not restored.
    warnings: Vec<Finding>,
    /// Of a dry run: the body that restores exactly these differences, in spite of the warnings.
    #[serde(skip_serializing_if = "Option::is_none")]
    plan: Option<SettingsFile>,
}

#[derive(Serialize, ToSchema)]
struct SettingDifference {
    tag: Name,
    /// What the controller held.
    #[schema(schema_with = any_value)]
    old: Value,
    /// What the file has, rounded to the tag's step.
    #[schema(schema_with = any_value)]
    new: Value,
    /// The outcome of the write, or `not_attempted`. A dry run has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    outcome: Option<&'static str>,
    /// What was read back after the write, if anything.
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<String>,
}

impl SettingsReport {
    pub(super) fn of_dry_run(device: &Device, comparison: Comparison) -> Self {
        Self { plan: Some(comparison.plan(device)), ..Self::new(comparison) }
    }

    /// `results` are those of the first differences. The others were not attempted.
    pub(super) fn of_restore(
        comparison: Comparison,
        summary: &WriteResult,
        results: Vec<WriteResult>,
    ) -> Self {
        let (outcome, detail) = (Some(summary.outcome), summary.detail.clone());
        let mut report = Self { outcome, detail, ..Self::new(comparison) };
        let mut results = results.into_iter();
        for difference in &mut report.differences {
            let Some(mut result) = results.next() else {
                difference.outcome = Some("not_attempted");
                continue;
            };
            difference.outcome = Some(result.outcome.into());
            difference.value = result.values.pop().map(|(_, value)| value);
            difference.detail = result.detail;
        }
        report
    }

    fn new(Comparison { differences, unchanged, not_in_file, warnings }: Comparison) -> Self {
        let describe = |Difference { tag, old, new }| SettingDifference {
            tag: tag.name().clone(),
            old,
            new,
            outcome: None,
            value: None,
            detail: None,
        };
        let differences = differences.into_iter().map(describe).collect();
        Self {
            outcome: None,
            detail: None,
            differences,
            unchanged,
            not_in_file,
            warnings,
            plan: None,
        }
    }
}
