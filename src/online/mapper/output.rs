//! What a mapper says of its robots and of its input.

use std::time::Duration;

use super::localization::{Latest, Localization, localize};
use super::statistics::{Statistics, TopicStatistics};
use super::{Mapper, Robot};
use crate::graph::{Dimension, Pose};
use crate::online::estimate::{MapEstimate, RobotEstimate};
use crate::online::model::{BadInput, Datum, NavSatFix, seconds_between};
use crate::online::parameters::{Parameters, TopicKind};
use crate::online::store::Journal;

/// Odometry is missing after this long.
const SILENT: Duration = Duration::from_secs(5);
/// After so long with no fiducial, the parameters that name them are in doubt.
const NO_FIDUCIAL: Duration = Duration::from_secs(30);
/// Fixes are missing after so many seconds of odometry.
const OUTAGE: f64 = 10.0;
/// `COVARIANCE_TYPE_KNOWN`.
const KNOWN: u8 = 3;

impl Mapper {
    /// Where a robot is in the map: its newest odometry, corrected by `estimate`. `None` before its first, and
    /// while it has no place in a saved map.
    pub fn localize(&self, robot: usize, estimate: Option<&MapEstimate>) -> Option<Localization> {
        let Robot { latest, placing, .. } = self.robots.get(robot)?;
        let latest = latest.as_ref()?;
        let estimate = estimate.filter(|estimate| estimate.epoch == self.epoch());
        let correction = estimate.and_then(|estimate| {
            Some((estimate.robots.get(robot)?.correction.as_ref()?, &estimate.snapshot.folds))
        });
        let (track, dimension) = (&self.builder.tracks[robot], self.parameters.dimension());
        let (name, odometry) = (&self.parameters.robots[robot], &self.builder.sensors.odometry);
        let drift_to = |stamp, pose: &Pose| odometry.drift_to(name, track, (stamp, pose), dimension);
        let localization =
            localize(latest, self.odom_frame(robot, latest), (track, drift_to), correction, dimension);
        let is_covered =
            placing.placed.zip(estimate).is_some_and(|(placed, estimate)| estimate.stamp > placed);
        if self.saved.is_none() || is_covered {
            return Some(localization);
        }
        let (guess, odom_from_base) =
            (placing.guess?, localization.map_from_odom.inverse() * localization.map_from_base);
        let (map_from_odom, covariance) = (guess.map_from_odom, guess.covariance.into());
        Some(Localization {
            map_from_odom,
            map_from_base: map_from_odom * odom_from_base,
            covariance,
            ..localization
        })
    }

    /// As [`Mapper::localize`], as a fix of the robot's base frame. `None` until fixes, a survey or a saved map
    /// tie the robot to the map's datum. In a planar map the altitude is the datum's, and has no weight.
    pub fn localize_on_earth(&self, robot: usize, estimate: Option<&MapEstimate>) -> Option<NavSatFix> {
        let estimate = estimate.filter(|estimate| estimate.epoch == self.epoch())?;
        let datum = estimate.graph.datum().and_then(Datum::new)?;
        let component = estimate.robots.get(robot)?.component?;
        let has_fixes = |path: &RobotEstimate| {
            path.component == Some(component)
                && self
                    .builder
                    .sensors
                    .gnss
                    .coverage(&path.name)
                    .is_some_and(|fixes| fixes.first <= estimate.stamp)
        };
        let is_surveyed = |(key, _)| {
            estimate.solution.landmark_component(key) == Some(component)
                && estimate.graph.landmarks[key.index()].fixed
        };
        let is_tied = self.saved.is_some()
            || estimate.robots.iter().any(has_fixes)
            || estimate.graph.landmarks().any(is_surveyed);
        let Localization { stamp, map_from_base, covariance, .. } =
            self.localize(robot, Some(estimate)).filter(|_| is_tied)?;
        let [latitude, longitude, mut altitude] = datum.to_earth(map_from_base.position());
        let mut covariance = std::array::from_fn::<[f64; 3], 3, _>(|row| {
            std::array::from_fn(|column| covariance[row][column])
        });
        if self.parameters.dimension() == Dimension::Planar {
            (altitude, covariance[2][2]) = (datum.place()[2], 1e6);
        }
        let frame = self.robots[robot].latest.as_ref()?.base_frame.clone();
        Some(NavSatFix {
            stamp,
            frame,
            status: 0,
            latitude,
            longitude,
            altitude,
            covariance,
            covariance_type: KNOWN,
        })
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

    pub(super) fn robot_name(&self, robot: usize) -> &str {
        match self.parameters.robots[robot].as_str() {
            "" => "the robot",
            name => name,
        }
    }

    fn notices(&self, robot: usize) -> Vec<String> {
        let name = self.robot_name(robot);
        let (placing, mut notices) = (&self.robots[robot].placing, Vec::new());
        if self.saved.is_some() && placing.placed.is_none() {
            notices.push(format!("{name} is {}", placing.explanation()));
        }
        let (sensors, id) = (&self.builder.sensors, &self.parameters.robots[robot]);
        let Some(fixes) = sensors.gnss.coverage(id) else { return notices };
        let has_other_heading = self.saved.is_some()
            || sensors.imu.has_yaw(id)
            || self.builder.map.graph.landmarks.values().filter(|landmark| landmark.fixed).count() > 1;
        if fixes.heading_is_open && !has_other_heading {
            notices.push(format!(
                "the heading is open: {name} has not driven far enough for its fixes to show it"
            ));
        }
        let silence = self.builder.reached(robot).map_or(0.0, |now| seconds_between(fixes.last, now));
        if silence > OUTAGE {
            notices.push(format!("{name} has had no GNSS fix for {silence:.0} s"));
        }
        notices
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
