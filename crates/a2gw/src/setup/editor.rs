//! The state that the editor's routes share, and the order of the steps of a save.

use std::sync::Arc;

use a2gw_core::{Caller, Gateway, Listen};
use a2gw_http::internal::{EditRight, Problem};
use axum::http::StatusCode;
use serde::Serialize;
use serde_json::json;
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::task::spawn_blocking;
use utoipa::ToSchema;

use super::file::{ConfigFile, NotReplaced, Snapshot};
use super::review::{Review, Valid, review};
use super::scan::Scans;
use super::secrets;
use crate::config::{Config, Remark, Source};

/// A warning for each change that still needs a restart, or else why nothing was reloaded.
pub(crate) type ReloadOutcome = Result<Vec<String>, String>;

pub(crate) struct Editor {
    pub(super) source: Source,
    pub(super) gateway: Gateway,
    pub(super) file: ConfigFile,
    pub(super) scans: Scans,
    /// Where the running configuration has Modbus listen.
    pub(super) modbus: parking_lot::Mutex<Option<Listen>>,
    /// Texts are parsed and saved one at a time, which also bounds the memory that they take.
    turn: Arc<Mutex<()>>,
    reloads: mpsc::Sender<oneshot::Sender<ReloadOutcome>>,
}

/// The answer to a PUT of the configuration.
#[derive(Serialize, ToSchema)]
pub(super) struct Saved {
    /// False for a dry run.
    saved: bool,
    /// Whether the gateway now runs on the saved file.
    reloaded: bool,
    #[serde(flatten)]
    review: Review,
    /// The file's ETag.
    #[serde(skip)]
    pub(super) version: String,
}

/// A request to replace the file.
pub(super) struct Save {
    pub(super) text: String,
    /// The request's `If-Match`.
    pub(super) versions: String,
    pub(super) is_dry_run: bool,
    pub(super) caller: Caller,
    pub(super) right: EditRight,
}

impl Editor {
    /// The receiver gets a request for each reload that the editor needs.
    pub(crate) fn new(
        source: Source,
        gateway: Gateway,
    ) -> (Arc<Self>, mpsc::Receiver<oneshot::Sender<ReloadOutcome>>) {
        let (reloads, requests) = mpsc::channel(1);
        let editor = Self {
            file: ConfigFile::new(source.path.clone()),
            scans: Scans::new(gateway.clone()),
            modbus: parking_lot::Mutex::default(),
            turn: Arc::default(),
            source,
            gateway,
            reloads,
        };
        (Arc::new(editor), requests)
    }

    /// Closes the port that a scan has open, and keeps scans from opening one until the result is
    /// dropped. A reload may give that port to an actor, and a line cannot have two masters.
    pub(crate) async fn hold_ports(&self) -> impl Sized {
        self.scans.hold_ports().await
    }

    /// Call this whenever a configuration has come into force.
    pub(crate) fn note_running(&self, config: &Config) {
        *self.modbus.lock() = config.modbus.as_ref().map(|modbus| modbus.listen);
    }

    /// The name and the text of each file that the editor adds to a support bundle.
    pub(crate) async fn support_files(self: &Arc<Self>) -> Vec<(String, String)> {
        let text = self.with_file(|_, file| Ok(secrets::anonymise(&file.text))).await;
        let text = text.unwrap_or_else(|problem| format!("# {}\n", problem.detail()));
        let scan = self.scans.trace().map(|trace| ("scan.trace".into(), trace));
        [("a2gw.toml".into(), text)].into_iter().chain(scan).collect()
    }

    /// Runs blocking work on the file as it is now.
    pub(super) async fn with_file<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self, &Snapshot) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let turn = Arc::clone(&self.turn).lock_owned().await;
        self.in_background(move |editor, file| {
            let _turn = turn;
            work(editor, file)
        })
        .await
    }

    async fn in_background<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self, &Snapshot) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let editor = Arc::clone(self);
        let working =
            spawn_blocking(move || work(&editor, &editor.file.read().map_err(server_error)?));
        working.await.map_err(server_error)?
    }

    /// Fails with the review if the text has errors.
    pub(super) fn validate(&self, file: &Snapshot, text: &str) -> Result<(Review, Valid), Problem> {
        match review(&self.source, &self.gateway, &file.text, text) {
            (review, Some(valid)) => Ok((review, valid)),
            (review, None) => Err(invalid(&review.errors, &review.warnings)),
        }
    }

    pub(super) async fn save(self: &Arc<Self>, save: Save) -> Result<Saved, Problem> {
        let (editor, turn) = (Arc::clone(self), Arc::clone(&self.turn).lock_owned().await);
        // Once it has its turn, a save runs to the end of its reload even if the client hangs up.
        let saving = tokio::spawn(async move {
            let _turn = turn;
            let replacing = editor.in_background(move |editor, file| editor.replace(file, &save));
            Ok(editor.reload(replacing.await?).await)
        });
        saving.await.map_err(server_error)?
    }

    async fn reload(&self, mut saved: Saved) -> Saved {
        if !saved.saved {
            return saved;
        }
        self.gateway.events_saved().await;
        let (answer, outcome) = oneshot::channel();
        let _ = self.reloads.send(answer).await;
        let outcome = outcome.await.unwrap_or_else(|_| Err("the gateway is stopping".into()));
        saved.reloaded = outcome.is_ok();
        let notes = outcome.unwrap_or_else(|why| vec![format!("not in force yet: {why}")]);
        saved.review.warnings.extend(notes.iter().map(|note| Remark::new("", note)));
        saved
    }

    fn replace(&self, file: &Snapshot, save: &Save) -> Result<Saved, Problem> {
        let changed = || {
            let detail = "the file has changed since it was read; read it again, and redo the edit";
            Problem::new(StatusCode::PRECONDITION_FAILED, detail)
        };
        if !save.versions.split(',').any(|version| version.trim() == file.version) {
            return Err(changed());
        }
        let (review, Valid { complete, .. }) = self.validate(file, &save.text)?;
        if save.is_dry_run {
            return Ok(Saved {
                saved: false,
                reloaded: false,
                review,
                version: file.version.clone(),
            });
        }
        // The token may have been revoked while the request waited for its turn.
        check_right(&save.right)?;
        let has_secrets = secrets::has_any(&complete) || secrets::has_any(&file.text);
        let version = self.file.replace(file, &complete, has_secrets).map_err(|why| match why {
            NotReplaced::Changed => changed(),
            NotReplaced::Failed(why) => server_error(why),
        })?;
        self.gateway.record_saved_config(&save.caller, &review.keys);
        Ok(Saved { saved: true, reloaded: false, review, version })
    }
}

pub(super) fn check_right(right: &EditRight) -> Result<(), Problem> {
    right.denial().map_or(Ok(()), |why| Err(Problem::new(StatusCode::FORBIDDEN, why)))
}

pub(super) fn invalid(errors: &[Remark], warnings: &[Remark]) -> Problem {
    let first = errors.first().map_or("", |error| &error.text);
    let more = if errors.len() > 1 { "; `errors` has the others" } else { "" };
    let members =
        json!({"detail": format!("{first}{more}"), "errors": errors, "warnings": warnings});
    Problem::with_members(StatusCode::UNPROCESSABLE_ENTITY, members)
}

pub(super) fn unprocessable(detail: impl Into<String>) -> Problem {
    Problem::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
}

pub(super) fn server_error(why: impl std::fmt::Display) -> Problem {
    Problem::new(StatusCode::INTERNAL_SERVER_ERROR, why.to_string())
}
