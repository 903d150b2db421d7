//! Writes a file so that it is either whole or untouched.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use super::WriteError;

/// Writes what `fill` produces to a temporary file beside `path`, syncs it, and renames it to `path`.
///
/// A file that is replaced keeps its permissions. A symbolic link at `path` is replaced, not followed.
///
/// # Errors
/// `fill` or the file system fails. A file that was at `path` is then left as it was.
pub fn write_atomically(
    path: impl AsRef<Path>,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), WriteError> {
    let path = path.as_ref();
    replace(path, fill).map_err(|error| WriteError::new(path, error))
}

fn replace(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Made by `File`, so that it gets the permissions of any new file and not those of a secret.
    let mut temporary =
        tempfile::Builder::new().prefix(".cfgo-").make_in(folder, |path| File::create_new(path))?;
    if let Some(old) = fs::symlink_metadata(path).ok().filter(fs::Metadata::is_file) {
        temporary.as_file().set_permissions(old.permissions())?;
    }
    let mut out = BufWriter::with_capacity(1 << 16, temporary.as_file_mut());
    fill(&mut out)?;
    out.into_inner()?.sync_all()?;
    temporary.persist(path)?;
    // The file is in place by now, and not every file system can sync a folder.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
}
