//! What outlasts the process: the journal, and the tables of the history beside it.

mod journal;
mod table;

pub use journal::{HISTORY_NAME, Journal, JournalError, JournalStatistics, JournalSync};
pub use table::DiskTable;
