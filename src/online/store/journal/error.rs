//! Why a node refuses to start on a journal.

use std::io;
use std::path::PathBuf;

/// Why a journal could not be opened. Nothing on disk was changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum JournalError {
    /// Another process has the folder.
    #[error("`state_dir` {} is in use: another node holds its lock", .0.display())]
    Locked(PathBuf),
    /// The journal is of a later release.
    #[error("{} has format {format}, and this release of cfgo reads formats 1 to 3", path.display())]
    Format {
        /// The journal.
        path: PathBuf,
        /// The format in its header.
        format: u32,
    },
    /// The journal has been compacted, so its map can no longer be rebuilt in another dimension.
    #[error(
        "{} holds a map in {axes} dimensions: set `dimension` to {axes}, or move the journal away to start afresh",
        path.display()
    )]
    Dimension {
        /// The journal.
        path: PathBuf,
        /// The dimension of its map.
        axes: usize,
    },
    /// The journal's checkpoint cannot be read, and the map is in it.
    #[error(
        "{}: its checkpoint, which holds the map, cannot be read: {reason}. Put a copy of the journal in its place, or \
         move it away to start afresh",
        path.display()
    )]
    Unreadable {
        /// The journal.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// The folder or the journal cannot be used.
    #[error("cannot keep a journal in `state_dir` {}: {error}", path.display())]
    Io {
        /// The folder.
        path: PathBuf,
        /// What the system said.
        error: io::Error,
    },
}
