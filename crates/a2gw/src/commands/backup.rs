use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use crate::config::{RELEASES_FOLDER, Source};
use crate::failure::Failure;

/// This marker makes a restored gateway skip the event ids that were issued after the backup.
const EVENTS_BEHIND: &str = "events.behind";

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    config: Source,

    /// Where to put the copy; a new or an empty folder
    folder: PathBuf,
}

impl Args {
    pub(crate) fn execute(self) -> Result<(), Failure> {
        let no_folder =
            || Failure::Usage("there is nothing to back up without a `data_dir`".into());
        let data_dir = self.config.load()?.data_dir.ok_or_else(no_folder)?;
        let (from, to) = (std::path::absolute(data_dir)?, &self.folder);
        if !from.is_dir() {
            return Err(Failure::Usage(format!(
                "there is no folder {}; if the gateway is a service, give its `data_dir`, as in \
                 A2GW__DATA_DIR=/var/lib/a2gw",
                from.display()
            )));
        }
        if to.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
            let fix = "give a new or an empty folder, so that no backup is mixed with another";
            return Err(Failure::Usage(format!("{} is not empty; {fix}", to.display())));
        }
        let files = back_up(&from, to).map_err(|error| {
            Failure::Runtime(format!("the backup in {} is not complete: {error}", to.display()))
        })?;
        let files = if files == 1 { "1 file".into() } else { format!("{files} files") };
        Ok(writeln!(io::stdout(), "Copied {files} from {} to {}.", from.display(), to.display())?)
    }
}

/// Returns the number of files copied.
fn back_up(from: &Path, to: &Path) -> io::Result<usize> {
    make_folder(to).map_err(naming(to))?;
    // Each pending release is a write, which a restored gateway would send far too late.
    let skipped = [fs::canonicalize(to)?, fs::canonicalize(from)?.join(RELEASES_FOLDER)];
    let files = copy_folder(&fs::canonicalize(from)?, to, &skipped)?;
    File::create(to.join(EVENTS_BEHIND)).map_err(naming(to))?;
    let has_history = a2gw_history::back_up(from, to).map_err(naming(&from.join("history.db")))?;
    File::open(to)?.sync_all()?;
    Ok(files + usize::from(has_history))
}

fn copy_folder(from: &Path, to: &Path, skipped: &[PathBuf]) -> io::Result<usize> {
    let mut files = 0;
    for entry in from.read_dir().map_err(naming(from))? {
        let entry = entry?;
        let (source, target) = (entry.path(), to.join(entry.file_name()));
        if entry.file_type()?.is_dir() && !skipped.contains(&source) {
            make_folder(&target).map_err(naming(&target))?;
            files += copy_folder(&source, &target, skipped)?;
        } else if source.is_file() && can_be_copied(&entry.file_name().to_string_lossy()) {
            match copy_file(&source, &target) {
                Ok(()) => files += 1,
                // The gateway has just deleted it.
                Err(error) if error.kind() == ErrorKind::NotFound && !source.exists() => {}
                Err(error) => return Err(naming(&source)(error)),
            }
        }
    }
    File::open(to)?.sync_all()?;
    Ok(files)
}

/// Whether to copy the file as it is. The database is left out, as a plain copy of it could be
/// inconsistent; all other files are replaced atomically or only appended to. Lock files and
/// temporary (`.new`) files are not needed.
fn can_be_copied(name: &str) -> bool {
    let is_database = name.starts_with("history.") && name.contains(".db");
    !is_database && !name.ends_with(".lock") && !name.ends_with(".new")
}

fn copy_file(source: &Path, target: &Path) -> io::Result<()> {
    fs::copy(source, target)?;
    if source.extension().is_some_and(|ending| ending == "jsonl") {
        // A line may have been half written.
        let last = fs::read(target)?.iter().rposition(|&byte| byte == b'\n');
        File::options().write(true).open(target)?.set_len(last.map_or(0, |at| at as u64 + 1))?;
    }
    File::open(target)?.sync_all()
}

/// Creates a folder that only its owner can read, as it may hold the OPC UA key.
fn make_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Adds the path to an error.
fn naming(path: &Path) -> impl Fn(io::Error) -> io::Error {
    move |error| io::Error::other(format!("{}: {error}", path.display()))
}
