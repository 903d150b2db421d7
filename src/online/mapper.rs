//! The state machine that turns messages into a graph.

use std::collections::VecDeque;
use std::time::Duration;

use super::building::Builder;
use super::intake::{Admission, Mounts, Patience, Sensed, Sequencer, check_odometry, unpack};
use super::journal::Journal;
use super::localization::{Latest, localize};
use super::problems::{Fault, Ledger};
use super::record::{Observation, OdometryRecord, Record};
use super::statistics::Meter;
use super::time::Seconds;
use super::{
    JournalError, JournalSync, Localization, MapEstimate, Message, Odometry, Parameters, Snapshot,
    Statistics, Topic, TopicKind, TopicStatistics,
};

/// Odometry has gone quiet after this long, or after `reorder_window` if that is longer.
const QUIET: Duration = Duration::from_millis(250);
/// Odometry is missing after this long.
const SILENT: Duration = Duration::from_secs(5);
/// The most observations of one robot that are carried over a jump of the clock.
const MAX_CARRIED: usize = 4096;

/// Turns stamped messages into a factor graph, and keeps the journal.
///
/// It has no clock: `now` is the driver's time since it started, and must not run backwards. The same calls
/// always give the same graph. Each call takes logarithmic time for each measurement, apart from one copy of
/// the graph after a [`Mapper::snapshot`]. What is wrong with a message is counted, and logged once.
#[derive(Debug)]
pub struct Mapper {
    parameters: Parameters,
    topics: Vec<Topic>,
    meters: Vec<Meter>,
    robots: Vec<Robot>,
    mounts: Mounts,
    builder: Builder,
    journal: Option<Journal>,
    ledger: Ledger,
}

/// The receiving side of one robot.
#[derive(Debug, Default)]
struct Robot {
    sequencer: Sequencer,
    latest: Option<Latest>,
    /// When its last valid odometry arrived.
    heard: Option<Duration>,
    /// Observations from long ago since then, with their topics. If the clock has jumped, they are new.
    carried: VecDeque<(usize, Observation)>,
}

impl Mapper {
    /// A mapper with an empty map and no journal, whatever `state_dir` says.
    pub fn new(parameters: Parameters) -> Self {
        let topics = parameters.topics();
        Self {
            meters: vec![Meter::default(); topics.len()],
            robots: parameters.robots.iter().map(|_| Robot::default()).collect(),
            mounts: Mounts::new(parameters.robots.len()),
            builder: Builder::new(&parameters, 0),
            journal: None,
            ledger: Ledger::new(&topics),
            topics,
            parameters,
        }
    }

    /// A mapper that locks `state_dir`, rebuilds the map from the journal there, and goes on writing it.
    /// With no `state_dir` it is [`Mapper::new`].
    ///
    /// # Errors
    /// Another mapper has the folder, the folder cannot be used, or the journal is of a later release.
    pub fn open(parameters: Parameters) -> Result<Self, JournalError> {
        let mut mapper = Self::new(parameters);
        let Self { parameters, builder, .. } = &mut mapper;
        let Some(folder) = parameters.state_dir() else { return Ok(mapper) };
        let (mut unheard, mut strangers) = (Ledger::default(), 0_u64);
        let journal = Journal::open(folder, |record| {
            let robot = record.robot().map(|name| parameters.find_robot(name));
            strangers += u64::from(robot == Some(None));
            let topic = Parameters::odometry_topic(robot.flatten().unwrap_or_default());
            builder.apply(parameters, topic, record, &mut unheard);
        })?;
        if strangers > 0 {
            tracing::warn!(
                "{strangers} records stay in the journal unused: their robots are not in `robots`"
            );
        }
        for (index, robot) in mapper.robots.iter_mut().enumerate() {
            robot.sequencer = Sequencer::resume(mapper.builder.reached(index));
        }
        mapper.journal = Some(journal);
        Ok(mapper)
    }

    /// The parameters that it was made with.
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// The input topics, as [`Parameters::topics`] lists them.
    pub fn topics(&self) -> &[Topic] {
        &self.topics
    }

    /// The index of the topic with this name.
    pub fn find_topic(&self, name: &str) -> Option<usize> {
        self.topics.iter().position(|topic| topic.name == name)
    }

    /// Gives a topic the name that warnings and statistics use, such as the one after remapping.
    pub fn rename_topic(&mut self, topic: usize, name: &str) {
        self.ledger.rename_topic(topic, name);
    }

    /// Takes a message of the topic with this index. If it is the newest odometry of a robot, that robot's
    /// index comes back, and [`Mapper::localize`] has a new pose for it.
    pub fn push(&mut self, topic: usize, message: impl Into<Message>, now: Duration) -> Option<usize> {
        self.ledger.now = self.ledger.now.max(now);
        let Some(Topic { kind, robot, .. }) = self.topics.get(topic) else {
            self.ledger
                .dropped(topic, Fault::new("no such topic", format!("there is none with the index {topic}")));
            return None;
        };
        self.meters[topic].received += 1;
        match (message.into(), *kind, *robot) {
            (Message::Odometry(odometry), TopicKind::Odometry, Some(robot)) => {
                return self.push_odometry(topic, robot, &odometry).then_some(robot);
            }
            (Message::Transforms(transforms), kind @ (TopicKind::Tf | TopicKind::TfStatic), _) => {
                for transform in &transforms {
                    let seen =
                        self.mounts.add_transform(&self.parameters, transform, kind == TopicKind::TfStatic);
                    seen.transpose().into_iter().for_each(|sensed| self.push_sensed(topic, sensed));
                }
            }
            (message, ..) => {
                for sensed in unpack(&self.parameters, &self.topics[topic], message) {
                    self.push_sensed(topic, sensed);
                }
            }
        }
        None
    }

    /// Counts messages that the driver itself had to drop, so that they are named with the rest.
    pub fn count_lost(&mut self, topic: usize, count: u64, why: &str) {
        self.ledger.dropped(topic, Fault::new("lost on arrival", why).times(count));
    }

    /// Lets time pass: stops waiting for what will not come, and writes the journal. Call it several times a
    /// second.
    pub fn tick(&mut self, now: Duration) {
        self.ledger.now = self.ledger.now.max(now);
        let now = self.ledger.now;
        let quiet = QUIET.max(Duration::from_secs_f64(self.parameters.reorder_window));
        for robot in 0..self.robots.len() {
            match self.robots[robot].heard {
                Some(heard) if now - heard >= quiet => self.release(robot, Patience::Quiet),
                None if now >= SILENT => self.warn_of_no_odometry(robot),
                _ => {}
            }
        }
        self.retry_mounts();
        if let Some(deadline) = now.checked_sub(Duration::from_secs_f64(self.parameters.max_wait)) {
            self.mounts.expire(&self.parameters, deadline, &mut self.ledger);
            let keep = self.builder.waiting_since(deadline);
            if keep < self.builder.waiting() {
                self.accept(0, Record::KeepWaiting(keep as u64));
            }
        }
        self.meters.iter_mut().for_each(|meter| meter.tick(now));
        self.journal.iter_mut().for_each(Journal::write);
    }

    /// Puts into the graph all that can go there now, without waiting for odometry that may be out of order.
    pub fn flush(&mut self) {
        (0..self.robots.len()).for_each(|robot| self.release(robot, Patience::None));
        self.retry_mounts();
        self.journal.iter_mut().for_each(Journal::write);
    }

    /// Ends the input: flushes, counts what still waits as dropped, and forces the journal to the disk. What
    /// waited for odometry stays in the journal, for the next run.
    pub fn finish(&mut self) {
        self.flush();
        for (index, robot) in self.robots.iter_mut().enumerate() {
            robot
                .sequencer
                .dismiss_past(|fault| self.ledger.dropped(Parameters::odometry_topic(index), fault));
        }
        self.give_up_waiting("the input ended");
        self.journal_sync().iter().for_each(JournalSync::run);
    }

    /// Starts an empty map in a new epoch. The old journal is kept under another name.
    pub fn reset(&mut self) {
        self.flush();
        self.give_up_waiting("the map was reset");
        self.builder = Builder::new(&self.parameters, self.epoch() + 1);
        self.journal.iter_mut().for_each(Journal::start_afresh);
        for robot in &mut self.robots {
            robot.sequencer.restart();
            robot.carried.clear();
        }
    }

    /// Counts the resets. An estimate of another epoch is of a map that is gone.
    pub fn epoch(&self) -> u64 {
        self.builder.map.epoch
    }

    /// The graph as it is now, for an [`Estimator`](super::Estimator).
    pub fn snapshot(&self) -> Snapshot {
        self.builder.map.clone()
    }

    /// Where a robot is in the map: its newest odometry, corrected by `estimate`. `None` before its first.
    pub fn localize(&self, robot: usize, estimate: Option<&MapEstimate>) -> Option<Localization> {
        let latest = self.robots.get(robot)?.latest.as_ref()?;
        let estimate = estimate.filter(|estimate| estimate.epoch == self.epoch());
        let correction = estimate.and_then(|estimate| estimate.robots.get(robot)?.correction.as_ref());
        let (track, dimension) = (&self.builder.tracks[robot], self.parameters.dimension());
        Some(localize(latest, self.odom_frame(robot, latest), track, correction, dimension))
    }

    /// What forces the journal to the disk, if there is one. Get a new one for each use: a reset changes it.
    pub fn journal_sync(&self) -> Option<JournalSync> {
        self.journal.as_ref()?.sync()
    }

    /// The state of the input and of the journal.
    pub fn statistics(&self) -> Statistics {
        let name = |topic| self.ledger.topic_name(topic).to_owned();
        let topics = self.topics.iter().zip(&self.meters).enumerate().map(|(index, (topic, meter))| {
            let (kind, dropped) = (topic.kind, self.ledger.dropped_on(index));
            TopicStatistics { name: name(index), kind, received: meter.received, rate: meter.rate, dropped }
        });
        let is_silent =
            |robot: &usize| self.robots[*robot].heard.is_none_or(|heard| self.ledger.now - heard >= SILENT);
        Statistics {
            topics: topics.collect(),
            problems: self.ledger.problems(),
            notices: Vec::new(),
            silent_odometry: (0..self.robots.len())
                .filter(is_silent)
                .map(Parameters::odometry_topic)
                .map(name)
                .collect(),
            waiting: self.mounts.waiting() + self.builder.waiting(),
            merged: self.builder.merged(),
            folded: 0,
            resets: self.epoch(),
            journal: self.journal.as_ref().map(Journal::statistics),
        }
    }

    /// Whether it is the robot's newest odometry.
    fn push_odometry(&mut self, topic: usize, index: usize, message: &Odometry) -> bool {
        let record = match check_odometry(&self.parameters.robots[index], message) {
            Ok(record) => record,
            Err(fault) => {
                self.ledger.dropped(topic, fault);
                return false;
            }
        };
        let latest = Latest::new(message, &record);
        let admission = self.sequence(index, record);
        if admission == Admission::ClockJumped {
            let detail = format!("to {}: the map starts afresh", Seconds(message.stamp));
            self.ledger.warn(topic, Fault::new("the clock jumped back", detail));
            self.follow_clock();
        }
        let robot = &mut self.robots[index];
        robot.heard = Some(self.ledger.now);
        let newest = matches!(admission, Admission::Newest | Admission::ClockJumped);
        if newest {
            self.mounts.set_base(index, &latest.base_frame);
            robot.latest = Some(latest);
            robot.carried.clear();
        }
        newest
    }

    fn sequence(&mut self, robot: usize, record: OdometryRecord) -> Admission {
        let dropped = |fault| self.ledger.dropped(Parameters::odometry_topic(robot), fault);
        let admission = self.robots[robot].sequencer.admit(record, &self.parameters, dropped);
        self.release(robot, Patience::Window);
        admission
    }

    /// Starts afresh, with what has already come from the new clock.
    fn follow_clock(&mut self) {
        self.flush();
        let taken = |robot: &mut Robot| (robot.sequencer.restart(), std::mem::take(&mut robot.carried));
        let early: Vec<_> = self.robots.iter_mut().map(taken).collect();
        self.reset();
        self.mounts.forget_moving_frames();
        for (robot, (odometry, observations)) in early.into_iter().enumerate() {
            for record in odometry {
                self.sequence(robot, record);
            }
            for (topic, observation) in observations {
                self.accept(topic, Record::Observation(observation));
            }
        }
    }

    fn release(&mut self, robot: usize, patience: Patience) {
        while let Some(record) = self.robots[robot].sequencer.release(&self.parameters, patience) {
            self.accept(Parameters::odometry_topic(robot), Record::Odometry(record));
        }
    }

    fn push_sensed(&mut self, topic: usize, sensed: Result<Sensed, Fault>) {
        let sensed = match sensed {
            Ok(sensed) => sensed,
            Err(fault) => return self.ledger.dropped(topic, fault),
        };
        let robot = &mut self.robots[sensed.robot];
        if let Some(observation) = self.mounts.mount(&self.parameters, topic, sensed, &mut self.ledger) {
            if robot.sequencer.is_long_past(observation.stamp, &self.parameters) {
                if robot.carried.len() == MAX_CARRIED {
                    robot.carried.pop_front();
                }
                robot.carried.push_back((topic, observation.clone()));
            }
            self.accept(topic, Record::Observation(observation));
        }
    }

    fn retry_mounts(&mut self) {
        for (topic, observation) in self.mounts.retry(&self.parameters, &mut self.ledger) {
            self.accept(topic, Record::Observation(observation));
        }
    }

    /// The one way into the graph, which is through the journal.
    fn accept(&mut self, topic: usize, record: Record) {
        self.journal.iter_mut().for_each(|journal| journal.append(&record));
        self.builder.apply(&self.parameters, topic, record, &mut self.ledger);
    }

    fn give_up_waiting(&mut self, why: &str) {
        self.mounts.keep_waiting(&self.parameters, 0, &mut self.ledger);
        self.builder.keep_waiting(0, why, &mut self.ledger);
    }

    fn warn_of_no_odometry(&mut self, robot: usize) {
        let detail =
            "no valid nav_msgs/Odometry has come, and nothing is mapped without it: is the topic remapped?";
        self.ledger.warn(Parameters::odometry_topic(robot), Fault::new("no odometry", detail));
    }

    /// A robot's odometry frame, under the robot's name if another robot's may be called the same.
    fn odom_frame(&self, index: usize, latest: &Latest) -> String {
        let frame = &latest.odom_frame;
        let shares = |(other, robot): (usize, &Robot)| {
            other != index
                && robot.latest.as_ref().map_or(frame == "odom", |other| other.odom_frame == *frame)
        };
        let shared = self.robots.iter().enumerate().any(shares);
        if shared { format!("{}/{frame}", self.parameters.robots[index]) } else { frame.clone() }
    }
}
