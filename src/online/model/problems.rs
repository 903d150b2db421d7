//! What was wrong with the input: counted every time, and named once.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use crate::graph::GraphError;

/// How many different subjects, such as frames, are told apart. Later ones are counted under their cause.
const MAX_SUBJECTS: usize = 256;

/// One kind of trouble on one topic.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Problem {
    /// The topic that it came on.
    pub topic: String,
    /// A few words that stay the same from case to case.
    pub cause: String,
    /// The first case, and what to do about it.
    pub detail: String,
    /// How many cases there were.
    pub count: u64,
    /// Whether each case cost a measurement.
    pub dropped: bool,
    /// The driver's time at the latest case.
    pub last_seen: Duration,
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { topic, cause, detail, count, .. } = self;
        if self.dropped {
            write!(formatter, "{topic}: dropped {count}, {cause}: {detail}")
        } else {
            write!(formatter, "{topic}: {cause}: {detail}")
        }
    }
}

/// One case of a problem.
#[derive(Clone, Debug, PartialEq)]
pub struct BadInput {
    cause: &'static str,
    subject: String,
    detail: String,
    count: u64,
}

impl BadInput {
    pub fn new(cause: &'static str, detail: impl Into<String>) -> Self {
        Self { cause, subject: String::new(), detail: detail.into(), count: 1 }
    }

    /// Has it stand for `count` cases.
    pub fn times(self, count: u64) -> Self {
        Self { count, ..self }
    }

    /// Has it named once for each `subject`, and not once in all.
    pub fn about(mut self, subject: &str) -> Self {
        subject.clone_into(&mut self.subject);
        self
    }
}

impl From<GraphError> for BadInput {
    fn from(error: GraphError) -> Self {
        Self::new("refused by the graph", error.to_string())
    }
}

/// The problems so far, on topics that are known by their index.
#[derive(Debug, Default)]
pub struct Ledger {
    /// The driver's time.
    pub now: Duration,
    /// Empty in a ledger that logs nothing.
    topic_names: Vec<String>,
    problems: BTreeMap<(usize, bool, &'static str, String), Problem>,
}

impl Ledger {
    pub fn new(topic_names: Vec<String>) -> Self {
        Self { topic_names, ..Self::default() }
    }

    pub fn topic_name(&self, topic: usize) -> &str {
        self.topic_names.get(topic).map_or("an unknown topic", String::as_str)
    }

    pub fn add_topic(&mut self, name: &str) {
        self.topic_names.push(name.to_owned());
    }

    pub fn rename_topic(&mut self, topic: usize, name: &str) {
        if let Some(known) = self.topic_names.get_mut(topic) {
            name.clone_into(known);
        }
    }

    /// Counts a measurement that was dropped.
    pub fn dropped(&mut self, topic: usize, bad: BadInput) {
        self.enter(topic, bad, true);
    }

    /// Counts something that cost no measurement.
    pub fn warn(&mut self, topic: usize, bad: BadInput) {
        self.enter(topic, bad, false);
    }

    fn enter(&mut self, topic: usize, bad: BadInput, dropped: bool) {
        let count = bad.count;
        let mut key = (topic, dropped, bad.cause, bad.subject);
        if self.problems.len() >= MAX_SUBJECTS && !self.problems.contains_key(&key) {
            key.3.clear();
        }
        if let Some(problem) = self.problems.get_mut(&key) {
            problem.count = problem.count.saturating_add(count);
            problem.last_seen = self.now;
            return;
        }
        let cause = if key.3.is_empty() { bad.cause.into() } else { format!("{} ({})", bad.cause, key.3) };
        let topic = self.topic_name(topic).to_owned();
        let problem = Problem { topic, cause, detail: bad.detail, count, dropped, last_seen: self.now };
        if !self.topic_names.is_empty() {
            tracing::warn!("{problem}{}", if dropped { " (more of these are only counted)" } else { "" });
        }
        self.problems.insert(key, problem);
    }

    pub fn problems(&self) -> Vec<Problem> {
        self.problems.values().cloned().collect()
    }

    /// How many measurements of a topic were dropped.
    pub fn dropped_on(&self, topic: usize) -> u64 {
        let dropped = self.problems.iter().filter(|(key, _)| key.0 == topic && key.1);
        dropped.fold(0, |sum, (_, problem)| sum.saturating_add(problem.count))
    }
}
