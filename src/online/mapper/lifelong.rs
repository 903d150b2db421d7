//! Keeps the graph and the journal within their bounds.

use super::Mapper;
use super::record::Record;
use crate::online::building::Fold;
use crate::online::store::{HISTORY_NAME, Journal, Stored};

impl Mapper {
    /// Takes keyframes out of the graph, as [`MapEstimate::fold`](crate::online::MapEstimate::fold) has worked out.
    /// Keys of poses and factors change. It takes time in proportion to the graph.
    ///
    /// Measurements may have come since the snapshot. False, and nothing changes, if another fold or a reset has.
    pub fn apply_fold(&mut self, fold: Fold) -> bool {
        let count = self.builder.map.folds.count();
        if fold.number == count {
            self.accept(0, Record::Fold(Box::new(fold)));
        }
        self.builder.map.folds.count() > count
    }

    /// Applies the fold that has come back through a [`Mapper::snapshot`], if one has.
    pub(super) fn collect_fold(&mut self) {
        if let Some(fold) = self.mailbox.collect() {
            self.apply_fold(fold);
        }
    }

    /// Replaces a journal that has grown long by a checkpoint.
    pub(super) fn compact_journal(&mut self) {
        if !self.journal.as_ref().is_some_and(Journal::is_long) {
            return;
        }
        self.accept(0, Record::Trim);
        let saved = self.saved.as_ref().map(|saved| Record::SavedMap(saved.checksum));
        let records = self.builder.checkpoint(&self.parameters);
        let records = records.map(|state| saved.iter().chain(&state).map(Stored::stored).collect());
        if let Some(journal) = &mut self.journal {
            journal.compact(records);
        }
    }

    /// Has a new map keep its history beside the journal, if there is one.
    pub(super) fn keep_history(&mut self) {
        if let Some(folder) = self.parameters.state_dir().filter(|_| self.journal.is_some()) {
            self.builder.keep_history_in(&self.parameters, &folder.join(HISTORY_NAME));
        }
    }
}
