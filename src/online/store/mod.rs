//! What outlasts the process: the journal, and the tables of the history beside it.
//!
//! It knows nothing of the map. It reads and writes the plain types of [`format`], and the rest of the loop turns its
//! own types into those through [`Stored`].

pub mod format;
mod journal;
mod poses;
mod stored;
mod table;

pub use journal::{HISTORY_NAME, Journal, JournalError, JournalStatistics, JournalSync};
pub use poses::{read_poses, write_poses};
pub use stored::Stored;
pub(crate) use stored::stored_as;
pub use table::DiskTable;
