//! The schema as a whole.

use schemars::Schema;
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;

use super::toml_rules;
use crate::config::Config;

/// It declares draft 7, which both Taplo and Tombi read. Taplo promises only the keywords of
/// draft 4, so the schema keeps to those.
pub(crate) fn json_schema() -> Schema {
    SchemaSettings::draft07()
        // Behind a `$ref`, an editor may show the type's description in place of the key's.
        .with(|settings| settings.inline_subschemas = true)
        .with_transform(RecursiveTransform(toml_rules::apply))
        .into_generator()
        .into_root_schema_for::<Config>()
}
