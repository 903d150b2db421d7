//! Keeps a second node out of `state_dir`.

use std::fs::{self, File, TryLockError};
use std::path::Path;

use super::error::JournalError;

/// The folder itself is locked, which takes no room on a full disk.
#[derive(Debug)]
pub struct Lock(File);

impl Lock {
    /// It makes the folder if there is none.
    pub fn on(folder: &Path) -> Result<Self, JournalError> {
        let failed = |error| JournalError::Io { path: folder.to_owned(), error };
        let file = fs::create_dir_all(folder).and_then(|()| File::open(folder)).map_err(failed)?;
        file.try_lock().map(|()| Self(file)).map_err(|error| match error {
            TryLockError::WouldBlock => JournalError::Locked(folder.to_owned()),
            TryLockError::Error(error) => failed(error),
        })
    }
}

impl Drop for Lock {
    /// Closing would not do while a child process that has just been forked holds a copy of the lock.
    fn drop(&mut self) {
        if let Err(error) = self.0.unlock() {
            tracing::warn!("cannot unlock `state_dir`: {error}");
        }
    }
}
