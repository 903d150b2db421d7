//! `~/save`: the graph, the trajectory and the certificate, under a plain name inside one folder.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::bounds::MAX_NAME_BYTES;
use crate::io::file::{self, Map, Report, WriteError};
use crate::online::MapEstimate;

#[derive(Debug, thiserror::Error)]
pub(super) enum SaveError {
    #[error(
        "the name must be plain: up to {MAX_NAME_BYTES} letters, digits, spaces, '_', '-' and '.', \
         beginning with a letter, a digit or '_'"
    )]
    Name,
    #[error("cannot write into output_dir ({}): {source}", folder.display())]
    Folder { folder: PathBuf, source: io::Error },
    #[error("cannot read the keyframes that were folded away: {0}")]
    Folded(io::Error),
    #[error(transparent)]
    Write(#[from] WriteError),
}

/// Returns a sentence that names the files. All of them are written in full before the first takes its
/// place, so a failed write leaves an earlier save of that name as it was.
pub(super) fn save(
    estimate: &MapEstimate,
    warnings: &[String],
    folder: &Path,
    name: &str,
) -> Result<String, SaveError> {
    if !is_plain(name) {
        return Err(SaveError::Name);
    }
    let in_folder = |source| SaveError::Folder { folder: folder.to_owned(), source };
    fs::create_dir_all(folder).map_err(in_folder)?;
    let staging = tempfile::Builder::new().prefix(".saving-").tempdir_in(folder).map_err(in_folder)?;
    let staged = |extension: &str| staging.path().join(format!("{name}.{extension}"));
    let folded = estimate.folded_keyframes().map_err(SaveError::Folded)?;
    let map = Map::solved(&estimate.graph, &estimate.solution).with_folded(&folded);
    file::write(staged("cfgo"), &map)?;
    file::write(staged("tum"), &map)?;
    Report::from(estimate).with_warnings(warnings).write(staged("certificate.json"))?;
    let names = move_files(staging.path(), folder).map_err(in_folder)?;
    let folder = std::path::absolute(folder).map_err(in_folder)?;
    Ok(format!("saved {} in {}", names.join(", "), folder.display()))
}

fn is_plain(name: &str) -> bool {
    name.len() <= MAX_NAME_BYTES
        && name.starts_with(|first: char| first.is_alphanumeric() || first == '_')
        && name.chars().all(|letter| letter.is_alphanumeric() || "_-. ".contains(letter))
}

/// A rename replaces a symbolic link and does not follow it, so nothing lands outside `to`.
fn move_files(from: &Path, to: &Path) -> io::Result<Vec<String>> {
    let mut names = fs::read_dir(from)?
        .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
        .collect::<io::Result<Vec<_>>>()?;
    names.sort();
    if let Some(name) = names.iter().find(|name| to.join(name).is_dir()) {
        return Err(io::Error::new(io::ErrorKind::IsADirectory, format!("{name} is a folder")));
    }
    for name in &names {
        fs::rename(from.join(name), to.join(name))?;
    }
    File::open(to)?.sync_all()?;
    Ok(names)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_names_pass() {
        for name in ["lab", "floor 2", "run_1.v2", "2026-01-05", "büro"] {
            assert!(is_plain(name), "{name}");
        }
        for name in [
            "",
            ".",
            "..",
            "../up",
            "/abs",
            "a/b",
            "a\\b",
            ".hidden",
            "-flag",
            "a\0",
            "a\n",
            &"x".repeat(129),
        ] {
            assert!(!is_plain(name), "{name:?}");
        }
    }
}
