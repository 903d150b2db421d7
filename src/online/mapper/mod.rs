//! The state machine that turns messages into a graph.

mod builder;
mod checkpoint;
mod clocks;
mod first_fix;
mod frame;
mod input;
mod last_poses;
mod lifelong;
mod localization;
mod output;
mod record;
mod running;
mod start;
mod statistics;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use builder::Builder;
use clocks::Clocks;
use first_fix::FirstFixes;
use last_poses::LastPoses;
use localization::Live;
use record::Record;
use statistics::Meter;
pub use statistics::{Statistics, TopicStatistics};

use crate::online::building::{Mailbox, Snapshot};
use crate::online::intake::{Mounts, Patience, Rebasing, Sequencer};
use crate::online::live::Latest;
use crate::online::model::{Ledger, Stamp};
use crate::online::parameters::{Parameters, Topic};
use crate::online::relocalise::{Placing, SavedMap};
use crate::online::sensors::Observation;
use crate::online::store::{Journal, JournalSync, Stored};

/// Odometry has gone quiet after this long, or after `reorder_window` if that is longer.
const QUIET: Duration = Duration::from_millis(250);

/// Turns stamped messages into a factor graph, and keeps the journal.
///
/// It has no clock: `now` is the driver's time since it started, and must not run backwards. The same calls
/// always give the same graph. Each call takes logarithmic time for each measurement, apart from one copy of
/// the graph after a [`Mapper::snapshot`]. What is wrong with a message is counted, and logged once.
///
/// Past `max_keyframes` the graph is folded: see [`Mapper::apply_fold`]. That, and a compaction of the journal, take
/// time in proportion to the graph.
#[derive(Debug)]
pub struct Mapper {
    parameters: Parameters,
    /// The same, once some have been changed, for the estimator.
    changed: Option<Arc<Parameters>>,
    topics: Vec<Topic>,
    meters: Vec<Meter>,
    robots: Vec<Robot>,
    mounts: Mounts,
    builder: Builder,
    journal: Option<Journal>,
    mailbox: Mailbox,
    ledger: Ledger,
    saved: Option<SavedMap>,
    /// The map is from a journal, and so has a frame that others know.
    is_resumed: bool,
    /// While the datum is that of a first fix which may yet turn out stale.
    first_fixes: Option<FirstFixes>,
    /// The stamp that the driver's clock began at, if it knows.
    clock_origin: Option<Stamp>,
    has_seen_fiducial: bool,
    /// When the inputs that have not come were last looked for.
    last_look: Duration,
    /// It was opened on `state_dir`.
    is_stateful: bool,
    last_poses: LastPoses,
}

/// The receiving side of one robot.
#[derive(Debug, Default)]
struct Robot {
    rebasing: Rebasing,
    sequencer: Sequencer,
    latest: Option<Latest>,
    live: Live,
    clocks: Clocks,
    /// When its last valid odometry arrived.
    heard: Option<Duration>,
    /// Observations from long ago since then, with their topics. If the clock has jumped, they are new.
    carried: VecDeque<(usize, Observation)>,
    /// It holds observations with their topics.
    placing: Placing<(usize, Observation)>,
}

impl Mapper {
    /// The parameters that it was made with.
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The input topics: those of [`Parameters::topics`], each `initialpose` and `landmark_poses`, and those of sensors that were switched on.
    pub fn topics(&self) -> &[Topic] {
        &self.topics
    }

    /// The index of the topic with this name.
    pub fn find_topic(&self, name: &str) -> Option<usize> {
        self.topics.iter().position(|topic| topic.name == name)
    }

    /// Gives a topic the name that warnings and statistics use, such as the one after remapping.
    pub fn rename_topic(&mut self, topic: usize, name: &str) {
        if self.topics.get(topic).is_some_and(|topic| !topic.is_replaced_by_tf) {
            self.ledger.rename_topic(topic, name);
        }
    }

    /// Says what stamp the driver's time began at. It tells which of two clocks that are far apart is the wrong one.
    pub(crate) fn set_clock_origin(&mut self, stamp: Stamp) {
        self.clock_origin = Some(stamp);
    }

    /// Lets time pass: stops waiting for what will not come, and writes or compacts the journal.
    /// Call it several times a second, and right after a snapshot: it then makes the copy of the graph that the next
    /// message would have had to wait for.
    pub fn tick(&mut self, now: Duration) {
        self.ledger.now = self.ledger.now.max(now);
        let now = self.ledger.now;
        let quiet = QUIET.max(Duration::from_secs_f64(self.parameters.reorder_window));
        self.retry_mounts();
        for robot in 0..self.robots.len() {
            if self.robots[robot].heard.is_some_and(|heard| now - heard >= quiet) {
                self.release(robot, Patience::Quiet);
                self.search_place(robot, true);
            }
        }
        self.warn_of_silence(false);
        if let Some(deadline) = now.checked_sub(Duration::from_secs_f64(self.parameters.max_wait)) {
            self.mounts.expire(&self.parameters, deadline, &mut self.ledger);
            let keep = self.builder.waiting_since(deadline);
            if keep < self.builder.waiting.len() {
                self.accept(0, Record::KeepWaiting(keep as u64));
            }
        }
        self.meters.iter_mut().for_each(|meter| meter.tick(now));
        self.collect_fold();
        self.journal.iter_mut().for_each(Journal::write);
        self.compact_journal();
        self.keep_poses(false);
        self.builder.map.prepare();
    }

    /// Puts into the graph all that can go there now, without waiting for odometry that may be out of order.
    pub fn flush(&mut self) {
        (0..self.robots.len()).for_each(|robot| self.release(robot, Patience::None));
        self.retry_mounts();
        (0..self.robots.len()).for_each(|robot| self.search_place(robot, true));
        self.journal.iter_mut().for_each(Journal::write);
    }

    /// Ends the input: flushes, counts what still waits as dropped, and forces the journal to the disk. What
    /// waited for odometry stays in the journal, for the next run.
    pub fn finish(&mut self) {
        for (topic, fix) in self.first_fixes.as_mut().map(FirstFixes::release).unwrap_or_default() {
            self.accept(topic, fix.into());
        }
        self.flush();
        for (index, robot) in self.robots.iter_mut().enumerate() {
            robot.sequencer.dismiss_past(|bad| self.ledger.dropped(Parameters::odometry_topic(index), bad));
        }
        self.give_up_waiting("the input ended");
        self.warn_of_silence(true);
        self.keep_poses(true);
        self.journal_sync().iter().for_each(JournalSync::run);
    }

    /// Starts an empty map, or the saved one again, in a new epoch. The old journal is kept under another name.
    pub fn reset(&mut self) {
        self.flush();
        self.give_up_waiting("the map was reset");
        self.journal.iter_mut().for_each(Journal::start_afresh);
        self.begin_map(self.epoch() + 1);
        self.first_fixes = None;
        for robot in &mut self.robots {
            robot.sequencer.restart();
            robot.carried.clear();
            robot.clocks = Clocks::default();
        }
    }

    /// Counts the resets. An estimate of another epoch is of a map that is gone.
    pub fn epoch(&self) -> u64 {
        self.builder.map.epoch
    }

    /// The graph as it is now, for an [`Estimator`](crate::online::Estimator). Nothing comes back through it: the
    /// caller hands each [`MapEstimate::fold`](crate::online::MapEstimate::fold) to [`Mapper::apply_fold`].
    pub fn detached_snapshot(&self) -> Snapshot {
        let mut snapshot = self.builder.map.clone();
        snapshot.parameters = self.changed.clone();
        snapshot
    }

    /// As [`Mapper::detached_snapshot`], for a loop that leaves folding to the library. The estimator sends each fold
    /// back through the snapshot, and the next [`Mapper::push`] or [`Mapper::tick`] applies it.
    pub fn snapshot(&self) -> Snapshot {
        let mut snapshot = self.detached_snapshot();
        snapshot.mailbox = Some(self.mailbox.clone());
        snapshot
    }

    /// What forces the journal to the disk, if there is one. Get a new one for each use: a reset or a
    /// compaction changes it.
    pub fn journal_sync(&self) -> Option<JournalSync> {
        self.journal.as_ref()?.sync()
    }

    /// The one way into the graph, which is through the journal.
    fn accept(&mut self, topic: usize, record: Record) {
        self.journal.iter_mut().for_each(|journal| journal.append(&record.stored()));
        self.builder.apply(&self.parameters, topic, record, &mut self.ledger);
    }

    fn give_up_waiting(&mut self, why: &str) {
        self.mounts.keep_waiting(&self.parameters, 0, &mut self.ledger);
        self.builder.keep_waiting(0, why, &mut self.ledger);
        for (index, robot) in self.robots.iter_mut().enumerate() {
            while let Some(bad) = robot.rebasing.give_up(&self.parameters) {
                self.ledger.dropped(Parameters::odometry_topic(index), bad);
            }
        }
        (0..self.robots.len()).for_each(|robot| self.give_up_placing(robot));
    }
}
