//! Knows a message that has come on both subscriptions of one topic.
//!
//! A reliable subscription hears only reliable publishers. A best-effort one hears all of them, but with gaps.
//! So where a topic has both kinds, a reliable publisher's message may come twice. r2r does not say who sent a
//! message, and duplicates are known by their bytes.

use std::collections::VecDeque;
use std::collections::hash_map::{Entry, HashMap, RandomState};
use std::hash::BuildHasher;

use super::bounds::MAX_HELD;

/// The hash of a message's bytes.
pub(super) type Fingerprint = u64;

#[derive(Default)]
pub(super) struct Deduplication {
    hasher: RandomState,
    /// Admitted from the main subscription, and not yet from the spare one.
    from_main: Recent,
    /// Admitted from the spare subscription, and not yet from the main one.
    from_spare: Recent,
}

impl Deduplication {
    pub fn fingerprint(&self, bytes: &[u8]) -> Fingerprint {
        self.hasher.hash_one(bytes)
    }

    /// Whether this message of the main subscription is new.
    pub fn admit_main(&mut self, message: Fingerprint) -> bool {
        admit(message, &mut self.from_main, &mut self.from_spare)
    }

    /// Whether this message of the spare subscription is new.
    pub fn admit_spare(&mut self, message: Fingerprint) -> bool {
        admit(message, &mut self.from_spare, &mut self.from_main)
    }

    /// From now on nothing that was admitted from the spare subscription has a duplicate.
    pub fn forget_spare(&mut self) {
        self.from_spare = Recent::default();
    }

    /// Whether [`Deduplication::admit_spare`] would find its duplicate.
    pub fn came_on_main(&self, message: Fingerprint) -> bool {
        self.from_main.counts.get(&message).is_some_and(|&(_, untaken)| untaken > 0)
    }
}

fn admit(message: Fingerprint, own: &mut Recent, other: &mut Recent) -> bool {
    let is_new = !other.take(message);
    if is_new {
        own.insert(message);
    }
    is_new
}

/// A multiset of the last [`MAX_HELD`] hashes.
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
        if self.order.len() > MAX_HELD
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

    #[test]
    fn a_duplicate_is_known_whichever_comes_first() {
        let mut seen = Deduplication::default();
        assert!(seen.admit_spare(1) && !seen.admit_main(1) && !seen.came_on_main(1));
        assert!(seen.admit_main(2) && seen.came_on_main(2) && !seen.admit_spare(2));
    }

    #[test]
    fn a_message_that_was_sent_twice_is_admitted_twice() {
        let mut seen = Deduplication::default();
        assert!(seen.admit_main(1) && !seen.admit_spare(1) && seen.admit_spare(1) && !seen.admit_main(1));
    }

    #[test]
    fn memory_is_bounded() {
        let mut recent = Recent::default();
        (0..3 * MAX_HELD as u64).for_each(|hash| recent.insert(hash / 2));
        assert_eq!((recent.order.len(), recent.counts.len()), (MAX_HELD, MAX_HELD / 2));
        assert!(!recent.take(0) && recent.take(MAX_HELD as u64));
    }
}
