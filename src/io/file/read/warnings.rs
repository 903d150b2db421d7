//! Counts what was skipped or assumed, so that each cause is named once.

use indexmap::IndexMap;

/// Further causes are counted together, so that a file of rubbish cannot fill the screen or the memory.
const MAX_CAUSES: usize = 50;

/// For each cause: how often, and its first line.
#[derive(Default)]
pub(super) struct Warnings(IndexMap<String, (usize, usize)>);

impl Warnings {
    pub fn add(&mut self, line: usize, cause: &str) {
        let has_room = self.0.len() < MAX_CAUSES || self.0.contains_key(cause);
        let cause = if has_room { cause } else { "other records were skipped or approximated" };
        match self.0.get_mut(cause) {
            Some((count, first)) => (*count, *first) = (*count + 1, line.min(*first)),
            None => drop(self.0.insert(cause.to_owned(), (1, line))),
        }
    }

    pub fn into_sentences(self) -> Vec<String> {
        let sentence = |(cause, (count, line))| match count {
            1 => format!("{cause} (line {line})"),
            _ => format!("{cause} ({count} times, first on line {line})"),
        };
        self.0.into_iter().map(sentence).collect()
    }
}
