//! Replaces the journal by a checkpoint, so that its size follows the graph and not the time.
//!
//! The new journal is written under another name, forced to the disk, and only then renamed over the old one. Both
//! give the same graph, so it does not matter which of them a kill or a power cut leaves.

use std::fs::{self, File};
use std::io::{self, Write};

use super::{Journal, archive, framing};
use crate::online::store::format::Record;

pub const DRAFT_NAME: &str = "journal.new";
/// The records after a checkpoint may take as much room as it does, and always so many bytes.
const MIN_TAIL_BYTES: u64 = 2 << 20;

impl Journal {
    pub fn is_long(&self) -> bool {
        let tail = self.statistics.bytes.saturating_sub(self.compacted);
        tail > self.compacted.max(MIN_TAIL_BYTES) && self.statistics.error.is_none()
    }

    /// Has the next compaction keep a copy, since the checkpoint will lack something that the journal has.
    pub fn keep_a_copy(&mut self) {
        self.is_precious = true;
    }

    /// Starts again from `records`, which give the graph that all so far do. If that fails, the journal goes on as
    /// it is, and the next try is at twice its size.
    pub fn compact(&mut self, records: io::Result<Vec<Record>>) {
        self.write();
        if let Err(error) = records.and_then(|records| self.replace(&records)) {
            tracing::error!("cannot compact the journal {}: {error}", self.statistics.path.display());
            drop(fs::remove_file(self.folder.join(DRAFT_NAME)));
        }
        self.compacted = self.statistics.bytes;
        self.write();
    }

    fn replace(&mut self, records: &[Record]) -> io::Result<()> {
        let (path, mut bytes) = (self.folder.join(DRAFT_NAME), framing::HEADER.to_vec());
        records.iter().try_for_each(|record| framing::encode(record, &mut bytes))?;
        let mut draft = File::create(&path)?;
        draft.write_all(&bytes)?;
        draft.sync_all()?;
        if self.is_precious {
            let kept = archive::copy(&self.folder)?;
            tracing::warn!(
                "the journal has records that this run does not use, and is kept as {}",
                kept.display()
            );
            self.is_precious = false;
        }
        fs::rename(path, &self.statistics.path)?;
        (self.file, self.backlog, self.statistics.bytes) = (None, Default::default(), bytes.len() as u64);
        Ok(())
    }
}
