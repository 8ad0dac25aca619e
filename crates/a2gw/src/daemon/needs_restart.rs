//! The settings that a reload cannot change.

use std::mem::replace;

use crate::config::Config;

/// Puts the `running` values of those settings back into `new`, and returns a warning for each that
/// differed. The error says why `new` cannot be used at all.
pub(super) fn keep_running_values(
    running: &Config,
    new: &mut Config,
) -> Result<Vec<String>, String> {
    // A gateway that has had no folder has nothing to move.
    if running.data_dir.is_some() && new.data_dir != running.data_dir {
        return Err("the change to `data_dir` needs a restart".into());
    }
    let mut kept = Vec::new();
    if replace(&mut new.http.listen, running.http.listen) != running.http.listen {
        kept.push("http.listen");
    }
    if replace(&mut new.http.base_path, running.http.base_path.clone()) != running.http.base_path {
        kept.push("http.base_path");
    }
    // Settings that are safe at the new listen address may expose the gateway at the old one.
    new.http.check_exposure().map_err(|(_, why)| format!("until a restart, {why}"))?;
    Ok(kept.iter().map(|setting| format!("the change to {setting} needs a restart")).collect())
}
