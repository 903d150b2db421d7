//! Keeps earlier journals beside the present one, as `journal.1`, `journal.2` and so on.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::{FILE_NAME, HISTORY_NAME, framing};

/// Renames the journal and its history, if there are any.
pub fn set_aside(folder: &Path) -> io::Result<()> {
    let kept = next_name(folder)?;
    match fs::rename(folder.join(FILE_NAME), &kept) {
        Ok(()) => tracing::info!("the old journal is kept as {}", kept.display()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        Err(error) => return Err(error),
    }
    let history = folder.join(HISTORY_NAME);
    match fs::rename(&history, history.with_extension(kept.extension().unwrap_or_default())) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            tracing::warn!(
                "cannot set {} aside, and the new map will overwrite it: {error}",
                history.display()
            );
        }
        _ => {}
    }
    Ok(())
}

/// Returns when a copy of the journal is safe on the disk.
pub fn copy(folder: &Path) -> io::Result<PathBuf> {
    let kept = next_name(folder)?;
    let copied = fs::copy(folder.join(FILE_NAME), &kept).and_then(|_| File::open(&kept)?.sync_all());
    // The next try makes it anew.
    copied.and_then(|()| File::open(folder)?.sync_all()).inspect_err(|_| drop(fs::remove_file(&kept)))?;
    Ok(kept)
}

/// Gives the journal the present header, once there is a copy that an earlier release can read.
pub fn upgrade(folder: &Path) -> io::Result<()> {
    let mut journal = OpenOptions::new().write(true).open(folder.join(FILE_NAME))?;
    let kept = copy(folder)?;
    journal.write_all(framing::HEADER).inspect_err(|_| drop(fs::remove_file(&kept)))?;
    tracing::info!("the journal goes on in format 3, and is kept as it was in {}", kept.display());
    Ok(())
}

/// `journal.N`, with a higher `N` than any before.
fn next_name(folder: &Path) -> io::Result<PathBuf> {
    let number = |entry: fs::DirEntry| -> Option<u32> {
        entry.file_name().to_str()?.strip_prefix(FILE_NAME)?.strip_prefix('.')?.parse().ok()
    };
    let last = fs::read_dir(folder)?.flatten().filter_map(number).max().unwrap_or_default();
    Ok(folder.join(format!("{FILE_NAME}.{}", u64::from(last) + 1)))
}
