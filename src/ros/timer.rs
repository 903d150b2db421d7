//! A timer that the spinning thread polls.

use std::time::Duration;

/// It is due at once, and then after each period. It skips the periods that it missed.
pub(super) struct Every {
    period: Duration,
    next: Duration,
}

impl Every {
    pub fn new(period: Duration) -> Self {
        Self { period, next: Duration::ZERO }
    }

    pub fn is_due(&mut self, now: Duration) -> bool {
        let due = now >= self.next;
        if due {
            let next = self.next.saturating_add(self.period);
            self.next = if next > now { next } else { now.saturating_add(self.period) };
        }
        due
    }
}
