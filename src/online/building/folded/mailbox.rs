//! The adapter for a loop that does not hand folds back itself.

use std::sync::{Arc, Mutex, PoisonError};

use super::fold::Fold;

/// Takes a fold from the estimator of a snapshot to the mapper that made it. A clone is the same mailbox.
#[derive(Clone, Debug, Default)]
pub struct Mailbox(Arc<Mutex<Option<Fold>>>);

impl Mailbox {
    /// Leaves what `plan` gives for the mapper, unless an earlier fold is still there.
    pub fn post(&self, plan: impl FnOnce() -> Option<Fold>) {
        let is_empty = self.slot().is_none();
        if let Some(fold) = is_empty.then(plan).flatten() {
            *self.slot() = Some(fold);
        }
    }

    pub fn collect(&self) -> Option<Fold> {
        self.slot().take()
    }

    fn slot(&self) -> std::sync::MutexGuard<'_, Option<Fold>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
