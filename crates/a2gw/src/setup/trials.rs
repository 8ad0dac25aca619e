//! The test buttons: each tries one service with the settings of an unsaved text.

use std::io::{ErrorKind, Write};
use std::path::Path;

use a2gw_core::Listen;
use serde::Deserialize;

use super::editor::Editor;
use crate::config::Config;

#[derive(Debug, Deserialize)]
#[serde(tag = "service", rename_all = "snake_case")]
pub(super) enum Trial {
    Mqtt,
    HomeAssistant,
    Modbus,
    History,
    Notify { name: String },
}

impl Trial {
    /// Both the result and the error say what has happened, in the user's words.
    pub(super) async fn run(&self, config: Config, editor: &Editor) -> Result<String, String> {
        const OFF: &str = "this service is off";
        match self {
            Self::Mqtt => a2gw_mqtt::try_broker(&config.mqtt.ok_or(OFF)?).await,
            Self::HomeAssistant => {
                let answer = a2gw_mqtt::try_discovery(&config.mqtt.ok_or(OFF)?).await?;
                Ok(format!("{answer}; Home Assistant finds the devices if it uses this broker"))
            }
            Self::Modbus => {
                let modbus = config.modbus.ok_or(OFF)?;
                let state = try_listening(modbus.listen, editor).await?;
                let units =
                    config.modbus_units.iter().map(|(unit, name)| format!("{name} is unit {unit}"));
                let parts =
                    [state].into_iter().chain(units).chain(modbus.write_denial().map(Into::into));
                Ok(parts.collect::<Vec<_>>().join("; "))
            }
            Self::History => {
                let data_dir = config.history.and(config.data_dir).ok_or(OFF)?;
                let running = editor.gateway.history().map(|history| history.report());
                if let Some(problem) = running.and_then(|report| report.detail) {
                    return Err(problem);
                }
                let trying = tokio::task::spawn_blocking(move || try_folder(&data_dir));
                trying.await.map_err(|error| error.to_string())?
            }
            Self::Notify { name } => {
                let destination = config.notify.get(name.as_str()).ok_or(OFF)?;
                let answer = a2gw_push::send_test(name, destination).await?;
                Ok(format!("a test message was sent to {}; {answer}", destination.server()))
            }
        }
    }
}

async fn try_listening(listen: Listen, editor: &Editor) -> Result<String, String> {
    let is_working = editor.gateway.components().get("modbus").is_some_and(|it| it.working);
    let running = editor.modbus.lock().filter(|_| is_working);
    if running == Some(listen) {
        let [clients, requests, _] = editor.gateway.meter("modbus").read();
        return Ok(format!("it listens on {listen} (clients: {clients}, requests: {requests})"));
    }
    // Our own server holds the port until the reload, so only the address can be tried.
    let is_our_port = running.is_some_and(|running| running.0.port() == listen.0.port());
    let port = if is_our_port { 0 } else { listen.0.port() };
    drop(Listen((listen.0.ip(), port).into()).bind().await?);
    Ok(format!("{listen} can be opened"))
}

/// Writes to the folder, or else to the one in which it would be created.
fn try_folder(data_dir: &Path) -> Result<String, String> {
    let existing = data_dir.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new("."));
    let written = tempfile::tempfile_in(existing)
        .and_then(|mut file| file.write_all(&[0; 4096]).and_then(|()| file.sync_all()));
    let data_dir = data_dir.display();
    written.map_err(|error| {
        let fix = match error.kind() {
            ErrorKind::StorageFull => "free some space",
            _ => "set `data_dir` to a folder that the gateway's user may write",
        };
        format!("cannot write to {data_dir}: {error}; {fix}")
    })?;
    let free = nix::sys::statvfs::statvfs(existing).map_or(String::new(), |disk| {
        let bytes = disk.blocks_available() as f64 * disk.fragment_size() as f64;
        format!(", and its disk has {:.0} MB free", bytes / 1e6)
    });
    Ok(format!("{data_dir} can be written{free}"))
}
