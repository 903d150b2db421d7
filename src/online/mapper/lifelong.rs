//! Keeps the graph and the journal within their bounds.

use super::Mapper;
use crate::online::journal::{HISTORY_NAME, Journal};
use crate::online::record::Record;

impl Mapper {
    /// Applies the fold that the estimator has worked out, if it has.
    pub(super) fn collect_fold(&mut self) {
        if let Some(fold) = self.builder.map.folds.collect() {
            self.accept(0, Record::Fold(Box::new(fold)));
        }
    }

    /// Replaces a journal that has grown long by a checkpoint.
    pub(super) fn compact_journal(&mut self) {
        if !self.journal.as_ref().is_some_and(Journal::is_long) {
            return;
        }
        self.accept(0, Record::Trim);
        let saved = self.saved.as_ref().map(|saved| Record::SavedMap(saved.checksum));
        let records =
            self.builder.checkpoint(&self.parameters).map(|state| saved.into_iter().chain(state).collect());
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
