//! Everything that is read from or written to disk: graph files, trajectories, bags and plots.

pub mod bag;
pub mod file;
mod findings;
pub(crate) mod messages;
pub mod plot;
