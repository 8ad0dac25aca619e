//! What an edit over HTTP may not do, although an edit of the file itself may. docs/security.md
//! gives the reasons. What the file says already is allowed to stay.

use std::path::{Component, Path};

use super::problem::Problem;
use super::problems::Problems;
use super::serial_device;
use super::spelling::{is_same_key, normal_key};
use super::tree::{Content, Node};

/// What the editor shows in place of a secret, and takes to mean "as it is".
pub(crate) const STORED_SECRET: &str = "(secret)";

/// The keys whose values are sent to a server or a modem, and must reach no one else. Each can also
/// come from a file, as `password_file`.
const SECRET_KEYS: [&str; 4] = ["password", "token", "pin", "url"];
/// The keys that decide who receives a table's secrets.
const ADDRESS_KEYS: [&str; 8] =
    ["url", "url_file", "service", "tls", "ca_file", "path", "phone", "port"];

/// A key of the top level, of a table such as `[mqtt]`, or of one such as `[ports.NAME]`. No deeper
/// key names a file or holds a secret.
struct Key<'a> {
    table: Vec<&'a str>,
    /// In its normal spelling.
    name: String,
    node: &'a Node,
}

impl Key<'_> {
    fn refuse(&self, message: impl Into<String>, problems: &mut Problems) {
        let problem = Problem::new(message).at(&self.node.origin);
        problems.add(problem.within(&self.name).within(&self.table.join(".")));
    }
}

fn keys(tree: &Node) -> Vec<Key<'_>> {
    let (mut keys, mut tables) = (Vec::new(), vec![(Vec::new(), tree)]);
    while let Some((table, node)) = tables.pop() {
        for (name, node) in node.entries() {
            if !matches!(node.content, Content::Table(_)) {
                keys.push(Key { table: table.clone(), name: normal_key(name), node });
            } else if table.len() < 2 && !(table.len() == 1 && is_users_own(table[0], name)) {
                tables.push(([&table[..], &[name]].concat(), node));
            }
        }
    }
    keys
}

/// The keys of `[influx.tags]` mean nothing to the gateway.
fn is_users_own(section: &str, table: &str) -> bool {
    is_same_key(section, "influx") && is_same_key(table, "tags")
}

/// Refuses a file outside `folder`, and a port that is not a serial one.
pub(super) fn check_paths(old: &Node, new: &Node, folder: &Path, problems: &mut Problems) {
    let old = keys(old);
    for key in keys(new) {
        let Some(text) = key.node.as_text() else { continue };
        let is_new =
            || !old.iter().any(|it| it.name == key.name && it.node.as_text() == Some(text));
        let result = match &*key.name {
            "path" if is_new() => serial_device::check(text.trim()),
            "data_dir" if is_new() => check_is_inside(text.trim(), folder),
            name if name.ends_with("_file") && is_new() => check_file(name, text.trim(), folder),
            _ => Ok(()),
        };
        if let Err(message) = result {
            key.refuse(message, problems);
        }
    }
}

fn check_file(key: &str, name: &str, folder: &Path) -> Result<(), String> {
    check_is_inside(name, folder)?;
    let file = folder.join(name);
    let file = file.canonicalize().unwrap_or(file);
    let extension = file.extension().unwrap_or_default().to_ascii_lowercase();
    if file.exists() && !file.is_file() {
        Err("is not a plain file; name one".into())
    } else if key == "tags_file" && extension != "csv" && extension != "xlsx" {
        // The errors of a tag list quote its lines, which would show any other file.
        Err("set-up can name only a .csv or an .xlsx file here".into())
    } else {
        Ok(())
    }
}

fn check_is_inside(name: &str, folder: &Path) -> Result<(), String> {
    let folder = Path::new(".").join(folder);
    let is_plain = !name.starts_with(['~', '$'])
        && !name.contains('\\')
        && Path::new(name).components().all(|part| part != Component::ParentDir);
    // A link may lead out of the folder, also from a folder on the way.
    let path = folder.join(name);
    let existing = path.ancestors().find(|part| part.symlink_metadata().is_ok());
    let real = existing.and_then(|part| part.canonicalize().ok()).zip(folder.canonicalize().ok());
    if is_plain && real.is_some_and(|(real, folder)| real.starts_with(folder)) {
        return Ok(());
    }
    Err("set-up can name only what is in the configuration's folder; put it there, or edit the \
         file itself"
        .into())
}

/// Refuses a `complete` tree that differs from the `new` one other than in the secrets that `old`
/// has under the same keys. The other rules see only `new`, so they depend on this.
pub(super) fn check_restored(
    old: Option<&Node>,
    new: &Node,
    complete: &Node,
    problems: &mut Problems,
) {
    let is_stored = |node: &Node| node.as_text() == Some(STORED_SECRET);
    let is_sound = match (&new.content, &complete.content) {
        (Content::Table(edited), Content::Table(restored)) => {
            let old = old.and_then(|old| match &old.content {
                Content::Table(table) => Some(&table.entries),
                _ => None,
            });
            for ((key, new), complete) in edited.entries.iter().zip(restored.entries.values()) {
                check_restored(old.and_then(|old| old.get(key)), new, complete, problems);
            }
            edited.entries.keys().eq(restored.entries.keys())
        }
        (Content::List(edited), Content::List(restored)) => {
            for (new, complete) in edited.iter().zip(restored.iter()) {
                check_restored(None, new, complete, problems);
            }
            edited.len() == restored.len()
        }
        _ => is_stored(new) && old.is_some_and(is_stored) || new.as_text() == complete.as_text(),
    };
    if !is_sound {
        problems.add(Problem::new("no secret is stored here; type it again").at(&new.origin));
    }
}

/// Refuses to use a stored secret anywhere but where it is used already. Both trees have had the
/// environment applied, as a variable may hold a secret too.
pub(super) fn check_secrets(old: &Node, new: &Node, problems: &mut Problems) {
    for key in keys(new) {
        let secret = key.name.strip_suffix("_file").unwrap_or(&key.name);
        let is_file = secret != key.name;
        let text = key.node.as_text();
        let is_stored = is_file || key.node.origin.is_variable() || text == Some(STORED_SECRET);
        if !SECRET_KEYS.contains(&secret) || !is_stored || comes_with_address(&key, new) {
            continue;
        }
        let before = old.find(&[&key.table[..], &[&key.name]].concat()).and_then(Node::as_text);
        if is_file && before != text {
            let fix = format!(
                "set-up cannot name a secret's file, as it could then send any file away; type the \
                 secret as `{secret}`, or edit the configuration's file itself"
            );
            key.refuse(fix, problems);
        } else if before != text || receiver(old, &key.table) != receiver(new, &key.table) {
            let fix = match key.node.origin.is_variable() {
                true => "edit the configuration's file itself".into(),
                false => format!("type it again, as `{secret}`"),
            };
            key.refuse(
                format!("a stored secret is not sent to a changed address; {fix}"),
                problems,
            );
        }
    }
}

/// Whether one source outside the file gives both the secret and its `url`, as Home Assistant does
/// for its broker.
fn comes_with_address(key: &Key<'_>, tree: &Node) -> bool {
    let url = tree.find(&[&key.table[..], &["url"]].concat());
    key.node.origin.is_variable() && url.is_some_and(|url| url.origin == key.node.origin)
}

/// All that decides who receives the secrets of this table.
fn receiver(tree: &Node, table: &[&str]) -> Vec<Option<String>> {
    let text = |path: &[&str]| {
        Some(match &tree.find(path)?.content {
            Content::Text(text) => text.to_string(),
            other => format!("{other:?}"),
        })
    };
    let own = |key| text(&[table, &[key]].concat());
    let mut parts = ADDRESS_KEYS.map(own).to_vec();
    // With no `url` of its own, Sparkplug connects to the broker of `[mqtt]`, with its login.
    let is_shared = tree.find(&["sparkplug", "url"]).is_none();
    match table.first().map(|section| normal_key(section)).as_deref() {
        Some("devices") => parts.push(own("port").and_then(|port| text(&["ports", &port, "path"]))),
        Some("mqtt") => parts.push(text(&["sparkplug", "ca_file"]).filter(|_| is_shared)),
        Some("sparkplug") if is_shared => parts.extend(receiver(tree, &["mqtt"])),
        _ => {}
    }
    parts
}
