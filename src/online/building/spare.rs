//! Copy on write, with the copy made ahead of time, so that no message has to wait for it.

use std::sync::{Arc, Weak};

/// A copy of a shared value, and the value that it is of. A clone has none.
#[derive(Debug)]
pub struct Spare<T>(Option<(Weak<T>, T)>);

impl<T> Default for Spare<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Clone for Spare<T> {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl<T: Clone> Spare<T> {
    /// Copies a value that others share, unless it has already.
    pub fn prepare(&mut self, value: &Arc<T>) {
        self.0.take_if(|(of, _)| of.as_ptr() != Arc::as_ptr(value));
        if self.0.is_none() && Arc::strong_count(value) > 1 {
            self.0 = Some((Arc::downgrade(value), T::clone(value)));
        }
    }

    /// As [`Arc::make_mut`]. That moves a value which a `Weak` points to, so a stale copy is never taken for it.
    pub fn make_mut<'a>(&mut self, value: &'a mut Arc<T>) -> &'a mut T {
        if let Some((_, copy)) = self.0.take().filter(|(of, _)| of.as_ptr() == Arc::as_ptr(value)) {
            *value = Arc::new(copy);
        }
        Arc::make_mut(value)
    }
}
