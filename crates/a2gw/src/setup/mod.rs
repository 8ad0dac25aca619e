//! Editing the configuration over HTTP. docs/setup.md describes it, and docs/security.md its limits.
//!
//! The file stays the one truth, and the gateway keeps no draft. A client holds the text, with each
//! stored secret hidden, and sends it along with each request.

mod config_routes;
mod draft;
mod editor;
mod edits;
#[cfg(test)]
mod edits_tests;
mod entries;
mod file;
mod merge;
mod page_routes;
mod review;
mod scan;
mod secrets;
#[cfg(test)]
mod secrets_tests;
mod tables;
mod trials;

use std::sync::Arc;

use a2gw_http::internal::DocumentedRoutes;

pub(crate) use editor::{Editor, ReloadOutcome};

pub(crate) fn routes(editor: &Arc<Editor>) -> DocumentedRoutes {
    config_routes::routes().merge(page_routes::routes().into()).with_state(Arc::clone(editor))
}
