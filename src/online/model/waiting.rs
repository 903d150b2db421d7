//! Measurements that wait for something with a stamp to catch up with them.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::time::Stamp;

/// An item's place in the order of arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket {
    /// The driver's time.
    pub arrival: Duration,
    number: u64,
}

/// Items in one line for each `Key`. They leave a line in the order of their stamps, or are given up in the
/// order of their arrival, each in logarithmic time.
#[derive(Debug)]
pub struct WaitingRoom<Key, Item> {
    items: BTreeMap<Ticket, (Key, Stamp, Item)>,
    lines: BTreeMap<Key, BTreeSet<(Stamp, Ticket)>>,
    issued: u64,
}

impl<Key, Item> Default for WaitingRoom<Key, Item> {
    fn default() -> Self {
        Self { items: BTreeMap::new(), lines: BTreeMap::new(), issued: 0 }
    }
}

impl<Key: Clone + Ord, Item> WaitingRoom<Key, Item> {
    pub fn len(&self) -> usize {
        self.items.len()
    }

    /// A ticket for an item that arrives now. The item keeps it if it has to join another line.
    pub fn ticket(&mut self, arrival: Duration) -> Ticket {
        self.issued += 1;
        Ticket { arrival, number: self.issued }
    }

    pub fn insert(&mut self, ticket: Ticket, key: Key, stamp: Stamp, item: Item) {
        self.lines.entry(key.clone()).or_default().insert((stamp, ticket));
        self.items.insert(ticket, (key, stamp, item));
    }

    /// In the order of their arrival.
    pub fn items(&self) -> impl Iterator<Item = &Item> {
        self.items.values().map(|(.., item)| item)
    }

    /// The keys that have a line.
    pub fn keys(&self) -> Vec<Key> {
        self.lines.keys().cloned().collect()
    }

    /// The earliest stamp in a line, and its item's ticket.
    pub fn front(&self, key: &Key) -> Option<(Stamp, Ticket)> {
        self.lines.get(key)?.first().copied()
    }

    /// How many items arrived before `time`.
    pub fn arrived_before(&self, time: Duration) -> usize {
        self.items.keys().take_while(|ticket| ticket.arrival < time).count()
    }

    pub fn take(&mut self, ticket: Ticket) -> Option<(Key, Stamp, Item)> {
        let (key, stamp, item) = self.items.remove(&ticket)?;
        let line = self.lines.get_mut(&key)?;
        line.remove(&(stamp, ticket));
        if line.is_empty() {
            self.lines.remove(&key);
        }
        Some((key, stamp, item))
    }

    /// Takes the item that arrived first, if more than `keep` are waiting.
    pub fn take_beyond(&mut self, keep: usize) -> Option<(Key, Stamp, Item)> {
        let oldest = *self.items.keys().next().filter(|_| self.items.len() > keep)?;
        self.take(oldest)
    }
}
