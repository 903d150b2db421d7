//! The file `poses.json`: where each robot last was.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::Path;

use super::format::{POSES_VERSION, Poses};

const NAME: &str = "poses.json";

/// `None` if the folder has none.
pub fn read_poses(folder: &Path) -> io::Result<Option<Poses>> {
    let poses: Poses = match fs::read(folder.join(NAME)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        bytes => serde_json::from_slice(&bytes?)?,
    };
    match poses.version {
        POSES_VERSION => Ok(Some(poses)),
        other => Err(io::Error::other(format!(
            "they are of version {other}, and this release reads {POSES_VERSION}"
        ))),
    }
}

/// Replaces the file whole. It does not wait for the disk, so a power cut may leave the one before.
pub fn write_poses(folder: &Path, poses: &Poses) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    let new = folder.join(format!("{NAME}.new"));
    fs::write(&new, serde_json::to_vec(poses)?)?;
    fs::rename(new, folder.join(NAME))
}
