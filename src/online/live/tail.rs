//! A robot's latest odometry and observations, as they arrived.

use std::collections::VecDeque;

use crate::graph::{Dimension, Pose};
use crate::online::model::{Drift, Stamp, fraction, interpolate, project, seconds_between};

use crate::online::sensors::{Observation, OdometryReading, View, Wheels, unknown_motion};

/// So many messages of odometry are kept: twenty seconds at 200 Hz.
const STEPS: usize = 4096;
/// So many observations are kept. Each solve has the filter go through them again.
const OBSERVATIONS: usize = 128;
/// So many may wait for odometry.
const AHEAD: usize = 1024;
/// The metres and radians to which a user knows where a robot is, as RViz has them. A robot whose odometry has started
/// afresh is taken to be where it was, to the same.
pub const ROUGHLY: [f64; 2] = [0.5, 0.26];

/// The variances of [`ROUGHLY`].
pub fn roughly(dimension: Dimension) -> Drift {
    Drift::isotropic(ROUGHLY.map(|sigma| sigma * sigma), dimension)
}

/// A motion as odometry read it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Leg {
    pub motion: Pose,
    pub seconds: f64,
    pub drift: Drift,
}

/// One message of odometry, with the way there from the one before.
#[derive(Clone, Copy, Debug)]
struct Step {
    stamp: Stamp,
    odom_from_base: Pose,
    leg: Leg,
}

#[derive(Debug, Default)]
pub struct Tail {
    /// They hear each message at once, where those of the map wait for `reorder_window`.
    wheels: Wheels,
    steps: VecDeque<Step>,
    /// The last stamp before odometry lost track, while it has.
    lost_since: Option<Stamp>,
    /// Odometry's first stamps after its last jump, and after the one before, for the last may have been a stray.
    jumps: [Option<Stamp>; 2],
    /// In the order in which the filter got them.
    pub observations: VecDeque<Observation>,
    /// The observations that odometry has not reached, each with the stamp that it waits for.
    ahead: VecDeque<(Stamp, Observation)>,
}

impl Tail {
    /// Goes on from odometry that the map has.
    pub fn after(wheels: Wheels, stamp: Stamp, odom_from_base: Pose) -> Self {
        Self {
            wheels,
            steps: [Step { stamp, odom_from_base, leg: Leg::default() }].into(),
            ..Self::default()
        }
    }

    /// Odometry's first stamp after it last jumped.
    pub fn jumped(&self) -> Option<Stamp> {
        self.jumps[0]
    }

    /// Whether older observations may have had to make room.
    pub fn is_full(&self) -> bool {
        self.observations.len() == OBSERVATIONS
    }

    /// The stamp of the oldest odometry.
    pub fn start(&self) -> Option<Stamp> {
        self.steps.front().map(|step| step.stamp)
    }

    /// The stamp and the pose of the newest odometry. In a planar map, that is its shadow.
    pub fn end(&self) -> Option<(Stamp, Pose)> {
        self.steps.back().map(|step| (step.stamp, step.odom_from_base))
    }

    /// The stamp of the odometry before that.
    pub fn last_but_one(&self) -> Option<Stamp> {
        self.steps.iter().nth_back(1).map(|step| step.stamp)
    }

    /// Takes the newest odometry. It replaces any with a later stamp, which has turned out to be a stray.
    pub fn push(
        &mut self,
        View { parameters, map, robot, .. }: View,
        stamp: Stamp,
        reading: &OdometryReading,
    ) {
        let dimension = parameters.dimension();
        let is_lost = self.wheels.is_lost(parameters, reading);
        let Some(odom_from_base) = reading.odom_from_base.map(|pose| project(pose, dimension)) else {
            self.lost_since = self.lost_since.or(self.end().map(|(then, _)| then).filter(|_| is_lost));
            return;
        };
        self.steps.truncate(self.steps.partition_point(|step| step.stamp < stamp));
        if self.jumped() >= Some(stamp) {
            self.jumps = [self.jumps[1].filter(|&before| before < stamp), None];
        }
        let mut leg = Leg::default();
        if let Some(before @ (then, pose)) = self.end() {
            let (motion, seconds) = (pose.inverse() * odom_from_base, seconds_between(then, stamp));
            let now = (stamp, odom_from_base);
            let step = self.wheels.step(
                (parameters, &map.sources, &parameters.robots[robot]),
                Some(before),
                now,
                &reading.twist_covariance,
                &mut Vec::new(),
            );
            let lost_since = self.lost_since.or(is_lost.then_some(then));
            self.lost_since = lost_since.filter(|_| is_lost);
            let unknown = |until, motion: &Pose| match lost_since {
                Some(since) => unknown_motion(motion, seconds_between(since, until), dimension),
                None => Drift::default(),
            };
            let lost = unknown(stamp, &motion) - unknown(then, &Pose::identity());
            leg = match step {
                Some(step) => Leg { motion, seconds, drift: step.drift + lost },
                None => {
                    self.jumps = [Some(stamp), self.jumped()];
                    Leg { drift: roughly(dimension) + lost, ..leg }
                }
            };
        }
        if self.steps.len() == STEPS {
            self.steps.pop_front();
        }
        self.steps.push_back(Step { stamp, odom_from_base, leg });
    }

    /// The way from one stamp to a later one, as far as the tail has it.
    pub fn legs(&self, from: Stamp, to: Stamp) -> impl Iterator<Item = Leg> {
        let first = self.steps.partition_point(|step| step.stamp <= from).max(1);
        let pairs = (first..self.steps.len()).map(|at| (self.steps[at - 1].stamp, &self.steps[at]));
        pairs.take_while(move |(before, _)| *before < to && from < to).map(move |(before, step)| {
            if from <= before && step.stamp <= to {
                return step.leg;
            }
            let [start, end] =
                [from.max(before), to.min(step.stamp)].map(|at| fraction(before, at, step.stamp));
            let at = |share| interpolate(&Pose::identity(), &step.leg.motion, share);
            let share = end - start;
            Leg {
                motion: at(start).inverse() * at(end),
                seconds: share * step.leg.seconds,
                drift: Drift(step.leg.drift.0 * share),
            }
        })
    }

    /// Odometry's pose at the last message up to a stamp.
    pub fn odom_from_base(&self, stamp: Stamp) -> Option<Pose> {
        let after = self.steps.partition_point(|step| step.stamp <= stamp);
        Some(self.steps[after.checked_sub(1)?].odom_from_base)
    }

    /// Keeps an observation until odometry reaches `due`.
    pub fn wait(&mut self, due: Stamp, observation: Observation) {
        if self.ahead.len() == AHEAD {
            self.ahead.pop_front();
        }
        self.ahead.insert(self.ahead.partition_point(|(other, _)| *other <= due), (due, observation));
    }

    /// Moves the next observation that odometry has reached to the end of `observations`, if there is one.
    pub fn admit(&mut self) -> bool {
        let is_due = self.ahead.front().zip(self.end()).is_some_and(|((due, _), (now, _))| *due <= now);
        let Some((_, observation)) = is_due.then(|| self.ahead.pop_front()).flatten() else {
            return false;
        };
        if self.observations.len() == OBSERVATIONS {
            self.observations.pop_front();
        }
        self.observations.push_back(observation);
        true
    }
}
