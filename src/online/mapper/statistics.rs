//! How the input is doing, for diagnostics.

use std::time::Duration;

use crate::online::model::Problem;
use crate::online::parameters::TopicKind;
use crate::online::store::JournalStatistics;

/// The span over which a rate is taken.
const RATE_WINDOW: Duration = Duration::from_secs(2);

/// The state of a [`Mapper`](crate::online::Mapper)'s input. The counts go on through a reset.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Statistics {
    /// One entry for each input topic.
    pub topics: Vec<TopicStatistics>,
    /// What was dropped and why, and other warnings.
    pub problems: Vec<Problem>,
    /// What holds now and will pass, such as a heading that is still open.
    pub notices: Vec<String>,
    /// The odometry topics with no valid message yet, or none in the last five seconds.
    pub silent_odometry: Vec<String>,
    /// How many measurements are waiting for odometry or for a transform.
    pub waiting: usize,
    /// How many measurements of the present map were averaged into an earlier one.
    pub merged: u64,
    /// How many keyframes of the present map were folded away.
    pub folded: u64,
    /// How often the map was started afresh, on request or because the clock jumped back.
    pub resets: u64,
    /// The journal, if there is one.
    pub journal: Option<JournalStatistics>,
}

/// The state of one input topic.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TopicStatistics {
    /// The topic's name.
    pub name: String,
    /// What it carries.
    pub kind: TopicKind,
    /// How many messages came.
    pub received: u64,
    /// Messages a second, over the last few seconds of the driver's time.
    pub rate: f64,
    /// How many measurements were dropped. A message may hold several.
    pub dropped: u64,
}

/// Counts the messages of one topic.
#[derive(Clone, Debug, Default)]
pub struct Meter {
    pub received: u64,
    pub rate: f64,
    /// The time and the count at the start of the last window, and of the present one.
    marks: Option<[(Duration, u64); 2]>,
}

impl Meter {
    pub fn tick(&mut self, now: Duration) {
        let mark = (now, self.received);
        let [older, newer] = self.marks.get_or_insert([mark; 2]);
        if now.saturating_sub(newer.0) >= RATE_WINDOW {
            *older = std::mem::replace(newer, mark);
        }
        if now > older.0 {
            self.rate = (self.received - older.1) as f64 / (now - older.0).as_secs_f64();
        }
    }
}
