//! What a mapper says of its input.

use std::time::Duration;

use super::Mapper;
use super::statistics::{Statistics, TopicStatistics};
use crate::online::model::{BadInput, seconds_between};
use crate::online::parameters::{Parameters, TopicKind};
use crate::online::store::Journal;

/// Odometry is missing after this long.
const SILENT: Duration = Duration::from_secs(5);
/// After so long with no fiducial, the parameters that name them are in doubt.
const NO_FIDUCIAL: Duration = Duration::from_secs(30);
/// Fixes are missing after so many seconds of odometry.
const OUTAGE: f64 = 10.0;

impl Mapper {
    /// The state of the input and of the journal.
    pub fn statistics(&self) -> Statistics {
        let name = |topic| self.ledger.topic_name(topic).to_owned();
        let topics = self.topics.iter().zip(&self.meters).enumerate().map(|(index, (topic, meter))| {
            let (kind, dropped) = (topic.kind, self.ledger.dropped_on(index));
            TopicStatistics { name: name(index), kind, received: meter.received, rate: meter.rate, dropped }
        });
        let is_silent =
            |robot: &usize| self.robots[*robot].heard.is_none_or(|heard| self.ledger.now - heard >= SILENT);
        let held: usize = self.robots.iter().map(|robot| robot.placing.waiting()).sum();
        Statistics {
            topics: topics.collect(),
            problems: self.ledger.problems(),
            notices: (0..self.robots.len()).flat_map(|robot| self.notices(robot)).collect(),
            silent_odometry: (0..self.robots.len())
                .filter(is_silent)
                .map(Parameters::odometry_topic)
                .map(name)
                .collect(),
            waiting: self.mounts.waiting() + self.builder.waiting.len() + held,
            merged: self.builder.sensors.merged(),
            folded: self.builder.map.folds.keyframes(),
            resets: self.epoch(),
            journal: self.journal.as_ref().map(Journal::statistics),
        }
    }

    /// Warns of the inputs that have not come by now, or by the end.
    pub(super) fn warn_of_silence(&mut self, is_over: bool) {
        let now = self.ledger.now;
        if !is_over && now < self.last_look + SILENT {
            return;
        }
        self.last_look = now;
        for robot in (0..self.robots.len()).filter(|&robot| self.robots[robot].heard.is_none()) {
            let detail = if self.parameters.odometry_from_tf {
                let [odom, base] = self.parameters.odometry_frames(robot);
                format!(
                    "/tf has no moving transform from {odom:?} to {base:?}, and nothing is mapped without it: check \
                     `odom_frame` and `base_frame`. {}",
                    self.mounts.moving_frames()
                )
            } else {
                "no valid nav_msgs/Odometry has come, and nothing is mapped without it: is the topic remapped? If \
                 odometry is only on /tf, set `odometry_from_tf`"
                    .to_owned()
            };
            self.ledger.warn(Parameters::odometry_topic(robot), BadInput::new("no odometry", detail));
        }
        let none_matched = !self.has_seen_fiducial && (is_over || now >= NO_FIDUCIAL);
        let tf = self.topics.iter().position(|topic| topic.kind == TopicKind::Tf);
        if let Some((tf, bad)) = tf.zip(self.mounts.unused_fiducials(&self.parameters, none_matched)) {
            self.ledger.warn(tf, bad);
        }
    }

    fn notices(&self, robot: usize) -> Vec<String> {
        let last_fix = self
            .builder
            .sensors
            .gnss
            .last_fix(&self.parameters.robots[robot])
            .filter(|_| self.parameters.use_gnss);
        let silence = last_fix.zip(self.builder.reached(robot)).map(|(then, now)| seconds_between(then, now));
        let outage =
            |silence| format!("{} has had no GNSS fix for {silence:.0} s", self.parameters.robot_name(robot));
        self.pose_notice(robot)
            .into_iter()
            .chain(silence.filter(|&silence| silence > OUTAGE).map(outage))
            .collect()
    }
}
