//! Why a bag cannot be read or written, and the limits on what is read.

use std::path::{Path, PathBuf};

use crate::solver::SolveError;

const MIB: u64 = 1 << 20;
/// The largest message that is decoded. Messages on other topics are skipped, whatever their size.
pub(super) const MAX_MESSAGE: u64 = 16 * MIB;
/// The largest size of a compressed MCAP chunk once it is unpacked.
pub(super) const MAX_CHUNK: u64 = 256 * MIB;
/// The largest `metadata.yaml`.
pub(super) const MAX_METADATA: u64 = 16 * MIB;

/// The largest size that a compressed file of `packed` bytes may unpack to.
pub(super) fn max_unpacked(packed: u64) -> u64 {
    packed.saturating_mul(1000).saturating_add(256 * MIB)
}

/// Why a bag cannot be read, replayed or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BagError {
    /// The operating system refused.
    #[error("{}: {cause}", path.display())]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// What the system said.
        cause: std::io::Error,
    },
    /// It is no rosbag2 recording, or too little of one is left.
    #[error("{}: {cause}", path.display())]
    Unreadable {
        /// The file or folder.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
    /// Something is larger than any real recording needs.
    #[error("{}: {what} is larger than the limit of {} MiB", path.display(), limit / MIB)]
    TooLarge {
        /// The file.
        path: PathBuf,
        /// What is too large.
        what: String,
        /// The limit, in bytes.
        limit: u64,
    },
    /// The bag lacks a topic that a replay needs. The text lists its topics, and what would work.
    #[error("{}: {explanation}", path.display())]
    Topics {
        /// The bag.
        path: PathBuf,
        /// What is missing.
        explanation: String,
    },
    /// What was to be written does not fit in a bag, or something is in the way.
    #[error("cannot write {}: {cause}", path.display())]
    Unwritable {
        /// The bag.
        path: PathBuf,
        /// Why not.
        cause: String,
    },
    /// A solve of a replay failed.
    #[error(transparent)]
    Solve(#[from] SolveError),
}

impl BagError {
    /// For `map_err`.
    pub(super) fn io(path: &Path) -> impl Fn(std::io::Error) -> Self {
        |cause| Self::Io { path: path.to_owned(), cause }
    }

    pub(super) fn unreadable(path: &Path, cause: impl ToString) -> Self {
        Self::Unreadable { path: path.to_owned(), cause: cause.to_string() }
    }

    pub(super) fn unwritable(path: &Path, cause: impl ToString) -> Self {
        Self::Unwritable { path: path.to_owned(), cause: cause.to_string() }
    }

    pub(super) fn too_large(path: &Path, what: impl ToString, limit: u64) -> Self {
        Self::TooLarge { path: path.to_owned(), what: what.to_string(), limit }
    }
}
