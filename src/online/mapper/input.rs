//! The way of a message from its topic to the graph.

use std::time::Duration;

use super::{Mapper, Robot, clocks};
use crate::online::intake::{Admission, Heard, Patience};
use crate::online::live::Latest;
use crate::online::model::{BadInput, Message, Odometry, Seconds, Transform, seconds_between};
use crate::online::parameters::{Parameters, Topic, TopicKind};
use crate::online::sensors::{Observation, Reading, Sender};

/// The most observations of one robot that are carried over a jump of the clock.
const MAX_CARRIED: usize = 4096;

impl Mapper {
    /// Takes a message of the topic with this index. If it is the newest odometry of a robot, that robot's
    /// index comes back, and [`Mapper::localize`] has a new pose for it.
    pub fn push(&mut self, topic: usize, message: impl Into<Message>, now: Duration) -> Option<usize> {
        self.ledger.now = self.ledger.now.max(now);
        self.collect_fold();
        let Some(Topic { kind, robot, .. }) = self.topics.get(topic) else {
            self.ledger.dropped(
                topic,
                BadInput::new("no such topic", format!("there is none with the index {topic}")),
            );
            return None;
        };
        if self.topics[topic].is_replaced_by_tf {
            return None;
        }
        self.meters[topic].received += 1;
        if !self.parameters.is_on(*kind) {
            return None;
        }
        match (message.into(), *kind, robot.unwrap_or_default()) {
            (Message::Odometry(odometry), TopicKind::Odometry, robot) => {
                return self.push_odometry(robot, odometry).then_some(robot);
            }
            (Message::Transforms(transforms), kind @ (TopicKind::Tf | TopicKind::TfStatic), _) => {
                return self.push_transforms(topic, &transforms, kind == TopicKind::TfStatic);
            }
            (Message::InitialPose(hint), TopicKind::InitialPose, robot) => {
                self.take_hint(robot, &hint).unwrap_or_else(|bad| self.ledger.dropped(topic, bad));
            }
            (message, kind, robot) => self.push_readings(topic, (robot, kind), &message),
        }
        None
    }

    /// Counts messages that the driver itself had to drop, so that they are named with the rest.
    pub fn count_lost(&mut self, topic: usize, count: u64, why: &str) {
        self.ledger.dropped(topic, BadInput::new("lost on arrival", why).times(count));
    }

    /// The last robot whose newest odometry is among them.
    fn push_transforms(&mut self, topic: usize, transforms: &[Transform], is_static: bool) -> Option<usize> {
        let mut moved = None;
        for transform in transforms {
            match self.mounts.add_transform(&self.parameters, transform, is_static) {
                Ok(Heard::Link) => {}
                Ok(Heard::Sighting((robot, seen), warning)) => {
                    self.has_seen_fiducial = true;
                    warning.into_iter().for_each(|warning| self.ledger.warn(topic, warning));
                    self.push_readings(topic, (robot, TopicKind::LandmarkPoses), &seen.into());
                }
                Ok(Heard::Odometry(robot, odometry)) => {
                    self.meters[Parameters::odometry_topic(robot)].received += 1;
                    moved = self.push_odometry(robot, *odometry).then_some(robot).or(moved);
                }
                Err(bad) => self.ledger.dropped(topic, bad),
            }
        }
        moved
    }

    /// Whether it is the robot's newest odometry.
    fn push_odometry(&mut self, index: usize, message: Odometry) -> bool {
        if self.parameters.robot_frame.is_empty() {
            return self.take_odometry(index, message);
        }
        let robot = &mut self.robots[index];
        robot.heard = Some(self.ledger.now);
        if let Some(bad) = robot.rebasing.push(&self.parameters, message) {
            self.ledger.dropped(Parameters::odometry_topic(index), bad);
        }
        self.take_rebased(index)
    }

    /// Takes the odometry whose way to `robot_frame` is known. Whether the robot's newest is among it.
    fn take_rebased(&mut self, index: usize) -> bool {
        let mut has_moved = false;
        while let Some(message) = self.robots[index].rebasing.release(&self.parameters, &self.mounts, index) {
            match message {
                Ok(message) => has_moved |= self.take_odometry(index, message),
                Err(bad) => self.ledger.dropped(Parameters::odometry_topic(index), bad),
            }
        }
        has_moved
    }

    fn take_odometry(&mut self, index: usize, message: Odometry) -> bool {
        let topic = Parameters::odometry_topic(index);
        let (stamp, frames) = (message.stamp, [message.frame.clone(), message.child_frame.clone()]);
        let Some(observation) = self.check(topic, (index, TopicKind::Odometry), &message.into()).pop() else {
            return false;
        };
        self.robots[index].heard = Some(self.ledger.now);
        let Reading::Odometry(reading) = observation.reading.clone() else { return false };
        let drive = |mapper: &Self| {
            let (mut follower, scene) = mapper.follower(index);
            follower.drive(&scene, stamp, &reading);
        };
        let Some(pose) = reading.odom_from_base else {
            // It has lost track, and has no place in the order of poses.
            drive(self);
            self.accept(topic, observation.into());
            return false;
        };
        let latest = Latest::new(stamp, pose, frames);
        let admission = self.sequence(index, observation);
        if admission == Admission::ClockJumped {
            let detail = format!("to {}: the map starts afresh", Seconds(stamp));
            self.ledger.warn(topic, BadInput::new("the clock jumped back", detail));
            self.follow_clock();
        }
        odd_frames(&self.parameters, &latest)
            .into_iter()
            .for_each(|warning| self.ledger.warn(topic, warning));
        let robot = &mut self.robots[index];
        let newest = matches!(admission, Admission::Newest | Admission::ClockJumped);
        if newest {
            self.mounts.set_base(index, &latest.base_frame);
            robot.latest = Some(latest);
            robot.carried.clear();
            drive(self);
        }
        newest
    }

    fn sequence(&mut self, robot: usize, record: Observation) -> Admission {
        let dropped = |bad| self.ledger.dropped(Parameters::odometry_topic(robot), bad);
        let admission = self.robots[robot].sequencer.admit(record, &self.parameters, dropped);
        self.release(robot, Patience::Window);
        admission
    }

    /// Starts afresh, with what has already come from the new clock.
    fn follow_clock(&mut self) {
        self.flush();
        let taken = |robot: &mut Robot| (robot.sequencer.restart(), std::mem::take(&mut robot.carried));
        let early: Vec<_> = self.robots.iter_mut().map(taken).collect();
        self.robots.iter_mut().for_each(|robot| robot.latest = None);
        self.reset();
        self.mounts.forget_moving_frames();
        for (robot, (odometry, observations)) in early.into_iter().enumerate() {
            for record in odometry {
                self.sequence(robot, record);
            }
            for (topic, observation) in observations {
                self.observe(topic, observation);
            }
        }
    }

    pub(super) fn release(&mut self, robot: usize, patience: Patience) {
        while let Some(record) = self.robots[robot].sequencer.release(&self.parameters, patience) {
            let stamp = record.header.stamp;
            self.accept(Parameters::odometry_topic(robot), record.into());
            self.follow_in_frame(robot, stamp);
        }
    }

    /// The sound observations in a message that a robot sent as on a topic of some kind. The others are counted.
    fn check(
        &mut self,
        topic: usize,
        (robot, kind): (usize, TopicKind),
        message: &Message,
    ) -> Vec<Observation> {
        let sender = Sender {
            parameters: &self.parameters,
            robot,
            kind,
            mapping: self.topics[topic].mapping.as_ref(),
        };
        let checked = self.builder.sensors.check(&sender, message).into_iter();
        checked.filter_map(|one| one.map_err(|cause| self.ledger.dropped(topic, cause)).ok()).collect()
    }

    fn push_readings(&mut self, topic: usize, (index, kind): (usize, TopicKind), message: &Message) {
        for observation in self.check(topic, (index, kind), message) {
            self.compare_clocks(index, &observation);
            let Some(observation) =
                self.mounts.mount(&self.parameters, topic, (index, observation), &mut self.ledger)
            else {
                continue;
            };
            let robot = &mut self.robots[index];
            if robot.sequencer.is_long_past(observation.header.stamp, &self.parameters) {
                if robot.carried.len() == MAX_CARRIED {
                    robot.carried.pop_front();
                }
                robot.carried.push_back((topic, observation.clone()));
            }
            self.observe(topic, observation);
        }
    }

    fn compare_clocks(&mut self, index: usize, observation: &Observation) {
        let Robot { latest: Some(latest), clocks, .. } = &mut self.robots[index] else { return };
        if clocks.compare(observation.reading.kind(), observation.header.stamp, latest.stamp) {
            let ahead = self
                .clock_origin
                .map(|origin| seconds_between(origin, latest.stamp) - self.ledger.now.as_secs_f64());
            let notice = clocks
                .notice(&self.parameters, index, |other| ahead.map(|own| own.abs() < (own + other).abs()));
            self.builder.map.withdraw_notice(&self.parameters.robots[index], clocks::SUBJECT);
            notice.into_iter().for_each(|notice| self.builder.map.notice(notice));
        }
    }

    pub(super) fn retry_mounts(&mut self) {
        (0..self.robots.len()).for_each(|robot| _ = self.take_rebased(robot));
        for (topic, observation) in self.mounts.retry(&self.parameters, &mut self.ledger) {
            self.observe(topic, observation);
        }
    }
}

/// What is amiss between the frames of odometry and those of the parameters.
fn odd_frames(parameters: &Parameters, Latest { odom_frame, base_frame, .. }: &Latest) -> Option<BadInput> {
    if *odom_frame == parameters.map_frame && parameters.publish_tf {
        let detail = format!(
            "both are {odom_frame:?}, so no transform between them is published: give the odometry a frame of its own, \
             such as `odom`, or change `map_frame`"
        );
        return Some(BadInput::new("the odometry's frame is `map_frame`", detail));
    }
    let wanted = &parameters.base_frame;
    (!parameters.odometry_from_tf && wanted != "base_link" && !base_frame.ends_with(wanted)).then(|| {
        let detail = format!(
            "it is only for `odometry_from_tf`, and the pose is that of {base_frame:?}: set `robot_frame` to {wanted:?}"
        );
        BadInput::new("`base_frame` has no effect", detail)
    })
}
