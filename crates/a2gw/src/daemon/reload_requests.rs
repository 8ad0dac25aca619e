//! Everything that can ask for a reload, as one stream of requests.

use std::{io, sync::Arc};

use a2gw_core::Gateway;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{mpsc, oneshot};

use crate::config::Source;
use crate::reload_socket::{ReloadRequest, ReloadSocket};
use crate::setup::{Editor, ReloadOutcome};

pub(super) struct ReloadRequests {
    pub(super) source: Source,
    pub(super) editor: Arc<Editor>,
    hangups: Signal,
    saves: mpsc::Receiver<oneshot::Sender<ReloadOutcome>>,
}

/// Who has asked, and waits for the outcome.
pub(super) enum Asker {
    /// SIGHUP, or a change of Home Assistant's broker.
    NoOne,
    Command(ReloadRequest),
    Editor(oneshot::Sender<ReloadOutcome>),
}

impl ReloadRequests {
    pub(super) fn new(source: Source, gateway: &Gateway) -> io::Result<Self> {
        let (editor, saves) = Editor::new(source.clone(), gateway.clone());
        Ok(Self { source, editor, hangups: signal(SignalKind::hangup())?, saves })
    }

    /// Cancel-safe.
    pub(super) async fn next(&mut self, socket: &ReloadSocket) -> Asker {
        let broker_changed = async { self.source.broker.as_mut()?.changed().await.ok() };
        tokio::select! {
            Some(()) = self.hangups.recv() => Asker::NoOne,
            Some(()) = broker_changed => Asker::NoOne,
            Some(answer) = self.saves.recv() => Asker::Editor(answer),
            request = socket.next() => Asker::Command(request),
        }
    }
}

impl Asker {
    pub(super) fn answer(self, outcome: ReloadOutcome) {
        match self {
            Self::NoOne => {}
            Self::Command(request) => request.answer(outcome.map(drop)),
            Self::Editor(answer) => drop(answer.send(outcome)),
        }
    }
}
