//! Joins the two subscriptions of one topic into one stream without repeats.
//!
//! A reliable subscription hears only reliable publishers. A best-effort one hears all of them, but with gaps.
//! So where a topic has both kinds, a reliable publisher's message may come twice. r2r does not say who sent a
//! message, and twins are known by their bytes.

use std::collections::VecDeque;
use std::collections::hash_map::{Entry, HashMap, RandomState};
use std::hash::BuildHasher;
use std::time::Duration;

/// How long a message of the spare subscription waits for its twin, while the main one is busy. Without the
/// wait it could jump a gap that the main subscription is about to fill, and put odometry out of order.
const HOLD: Duration = Duration::from_millis(500);
/// How many messages wait so, and how many of each subscription are remembered.
const CAPACITY: usize = 20_000;

#[derive(Default)]
pub(super) struct Twins {
    hasher: RandomState,
    /// Passed on from the main subscription, and not yet seen on the spare one.
    from_main: Recent,
    /// Passed on from the spare subscription, and not yet seen on the main one.
    from_spare: Recent,
    held: VecDeque<(Duration, Vec<u8>)>,
    last_main: Option<Duration>,
}

impl Twins {
    /// Whether to pass on this message of the main subscription.
    pub fn admit_main(&mut self, bytes: &[u8], now: Duration) -> bool {
        self.last_main = Some(now);
        admit(self.hasher.hash_one(bytes), &mut self.from_main, &mut self.from_spare)
    }

    pub fn hold_spare(&mut self, bytes: Vec<u8>, now: Duration) {
        self.held.push_back((now, bytes));
    }

    /// The next message of the spare subscription to pass on.
    pub fn release(&mut self, now: Duration) -> Option<Vec<u8>> {
        let expired = |since: Duration| now.saturating_sub(since) >= HOLD;
        loop {
            let &(arrival, _) = self.held.front()?;
            if !(self.last_main.is_none_or(expired) || expired(arrival) || self.held.len() > CAPACITY) {
                return None;
            }
            let (_, bytes) = self.held.pop_front()?;
            if admit(self.hasher.hash_one(&bytes[..]), &mut self.from_spare, &mut self.from_main) {
                return Some(bytes);
            }
        }
    }

    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }
}

fn admit(hash: u64, own: &mut Recent, other: &mut Recent) -> bool {
    let is_new = !other.take(hash);
    if is_new {
        own.insert(hash);
    }
    is_new
}

/// A multiset of the last [`CAPACITY`] hashes.
#[derive(Default)]
struct Recent {
    order: VecDeque<u64>,
    /// For each hash: how often it is in `order`, and how many of those have not been taken.
    counts: HashMap<u64, (u32, u32)>,
}

impl Recent {
    fn insert(&mut self, hash: u64) {
        let (listed, untaken) = self.counts.entry(hash).or_default();
        (*listed, *untaken) = (*listed + 1, *untaken + 1);
        self.order.push_back(hash);
        if self.order.len() > CAPACITY
            && let Some(oldest) = self.order.pop_front()
            && let Entry::Occupied(mut entry) = self.counts.entry(oldest)
        {
            match *entry.get() {
                (1, _) => drop(entry.remove()),
                (listed, untaken) => *entry.get_mut() = (listed - 1, untaken.min(listed - 1)),
            }
        }
    }

    fn take(&mut self, hash: u64) -> bool {
        match self.counts.get_mut(&hash) {
            Some((_, untaken @ 1..)) => {
                *untaken -= 1;
                true
            }
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Feeds `(milliseconds, from the main subscription, message)` and returns what comes out, in order.
    fn merge(arrivals: &[(u64, bool, u8)]) -> Vec<u8> {
        let (mut twins, mut passed) = (Twins::default(), Vec::new());
        for &(time, main, message) in arrivals {
            let now = Duration::from_millis(time);
            if !main {
                twins.hold_spare(vec![message], now);
            } else if twins.admit_main(&[message], now) {
                passed.push(message);
            }
            passed.extend(std::iter::from_fn(|| twins.release(now)).flatten());
        }
        passed.extend(std::iter::from_fn(|| twins.release(Duration::MAX)).flatten());
        passed
    }

    #[test]
    fn a_twin_is_dropped_whichever_comes_first() {
        assert_eq!(merge(&[(0, false, 1), (1, true, 1), (2, true, 2), (3, false, 2)]), [1, 2]);
    }

    #[test]
    fn the_spare_subscription_does_not_jump_a_gap() {
        let arrivals =
            [(0, true, 1), (1, false, 1), (2, false, 4), (90, true, 2), (91, true, 3), (92, true, 4)];
        assert_eq!(merge(&arrivals), [1, 2, 3, 4]);
    }

    #[test]
    fn a_best_effort_publisher_is_heard_beside_a_reliable_one() {
        assert_eq!(
            merge(&[(0, true, 1), (1, false, 9), (400, true, 2), (600, true, 3), (700, true, 4)]),
            [1, 2, 3, 9, 4]
        );
    }

    #[test]
    fn a_message_that_was_sent_twice_comes_out_twice() {
        assert_eq!(merge(&[(0, true, 1), (1, false, 1), (2, false, 1), (3, true, 1)]), [1, 1]);
    }

    #[test]
    fn memory_is_bounded() {
        let mut recent = Recent::default();
        (0..3 * CAPACITY as u64).for_each(|hash| recent.insert(hash / 2));
        assert_eq!((recent.order.len(), recent.counts.len()), (CAPACITY, CAPACITY / 2));
        assert!(!recent.take(0) && recent.take(CAPACITY as u64));
    }
}
