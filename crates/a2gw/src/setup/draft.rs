//! The page's unsaved text: it is carried over to the file as it is now, edited, and reviewed.

use std::collections::BTreeMap;

use a2gw_core::{Name, internal::EquipmentKind};
use a2gw_http::internal::Problem;
use serde::{Deserialize, Serialize};

use super::editor::{Editor, unprocessable};
use super::edits::{self, KeyEdit};
use super::file::Snapshot;
use super::merge::merge;
use super::review::{KnownTag, Review, review, tags_of};
use super::{secrets, tables};

/// The first text of a Home Assistant app. With no `url`, it uses Home Assistant's broker.
const APP_STARTER: &str = "[mqtt]\nhome_assistant = true\n";

#[derive(Deserialize)]
pub(super) struct DraftRequest {
    /// What the page holds. Without it, a draft begins from the file.
    draft: Option<Texts>,
    #[serde(default)]
    edits: Vec<KeyEdit>,
}

#[derive(Deserialize, Serialize)]
struct Texts {
    /// The file's text when the page last saw it.
    base: String,
    text: String,
    /// The ETag that goes with `base`.
    #[serde(default)]
    version: String,
}

#[derive(Serialize)]
pub(super) struct Draft {
    #[serde(flatten)]
    texts: Texts,
    file: String,
    /// Why the file cannot be saved at present.
    unwritable: Option<String>,
    /// Set if the file has been changed elsewhere, while the page had changes of its own.
    merge: Option<Merge>,
    /// The text as JSON, or null if it has a syntax error.
    tables: Option<serde_json::Value>,
    /// Each device's tags, or null if there are errors.
    tags: Option<BTreeMap<Name, Vec<KnownTag>>>,
    /// In a Home Assistant app: the URL of its broker, or "" if it has none.
    app_broker: Option<String>,
    /// Each kind of equipment, with its roles and whether each is required.
    kinds: Vec<(EquipmentKind, Vec<(&'static str, bool)>)>,
    #[serde(flatten)]
    review: Review,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Merge {
    Clean,
    /// Both have changed the same keys. The text has both versions, between markers.
    Conflict,
    /// Only a hidden secret can have changed, and the page has a new one that might replace it.
    Secret,
}

impl DraftRequest {
    pub(super) fn answer(self, editor: &Editor, file: &Snapshot) -> Result<Draft, Problem> {
        let (source, base) = (&editor.source, secrets::hide(&file.text));
        let (text, merge) = match self.draft {
            None if !file.exists() && source.broker.is_some() => (APP_STARTER.into(), None),
            None => (base.clone(), None),
            Some(held) => {
                let text = edits::apply(&held.text, &self.edits).map_err(unprocessable)?;
                carry_over(Texts { text, ..held }, &base, &file.version)
            }
        };
        let (review, valid) = review(source, &editor.gateway, &file.text, &text);
        let broker = source.broker.as_ref().map(|broker| broker.borrow().clone());
        Ok(Draft {
            file: source.path.display().to_string(),
            unwritable: editor.file.check_writable().err(),
            merge,
            tables: tables::parse(&text),
            tags: valid.map(|valid| tags_of(&valid.config)),
            app_broker: broker.map(|found| found.map(|found| found.url()).unwrap_or_default()),
            kinds: kinds(),
            texts: Texts { base, text, version: file.version.clone() },
            review,
        })
    }
}

fn kinds() -> Vec<(EquipmentKind, Vec<(&'static str, bool)>)> {
    use EquipmentKind::{Climate, Cover, Fan, Light, Valve};
    let roles = |kind: EquipmentKind| kind.roles().into_iter().map(|it| (it.name, it.is_required));
    [Climate, Cover, Valve, Light, Fan].map(|kind| (kind, roles(kind).collect())).into()
}

/// Applies the page's changes to the file's present text.
fn carry_over(held: Texts, present: &str, present_version: &str) -> (String, Option<Merge>) {
    let Texts { base, text, version } = held;
    if base == present {
        let may_clash = version != present_version
            && secrets::has_any(present)
            && secrets::hide_typed(&text) != text;
        return (text, may_clash.then_some(Merge::Secret));
    } else if base == text {
        return (present.into(), None);
    }
    match merge(&base, &text, present) {
        Ok(merged) => (merged, Some(Merge::Clean)),
        Err(marked) => (marked, Some(Merge::Conflict)),
    }
}
