//! Keeps earlier journals beside the present one, as `journal.1`, `journal.2` and so on.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::{FILE_NAME, format};

/// Renames the journal, if there is one.
pub(super) fn set_aside(folder: &Path) -> io::Result<()> {
    let kept = next_name(folder)?;
    match fs::rename(folder.join(FILE_NAME), &kept) {
        Ok(()) => tracing::info!("the old journal is kept as {}", kept.display()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        Err(error) => return Err(error),
    }
    Ok(())
}

/// Gives the journal the present header, once a copy that an earlier release can read is safe on the disk.
pub(super) fn upgrade(folder: &Path) -> io::Result<()> {
    let (path, kept) = (folder.join(FILE_NAME), next_name(folder)?);
    let mut journal = OpenOptions::new().write(true).open(&path)?;
    let copied = fs::copy(&path, &kept).and_then(|_| File::open(&kept)?.sync_all());
    let upgraded =
        copied.and_then(|()| File::open(folder)?.sync_all()).and_then(|()| journal.write_all(format::HEADER));
    match &upgraded {
        Ok(()) => {
            tracing::info!("the journal goes on in format 2, and is kept as it was in {}", kept.display())
        }
        // The next try makes it anew.
        Err(_) => drop(fs::remove_file(&kept)),
    }
    upgraded
}

/// `journal.N`, with a higher `N` than any before.
fn next_name(folder: &Path) -> io::Result<PathBuf> {
    let number = |entry: fs::DirEntry| -> Option<u32> {
        entry.file_name().to_str()?.strip_prefix(FILE_NAME)?.strip_prefix('.')?.parse().ok()
    };
    let last = fs::read_dir(folder)?.flatten().filter_map(number).max().unwrap_or_default();
    Ok(folder.join(format!("{FILE_NAME}.{}", u64::from(last) + 1)))
}
