//! A front end that closes a loop where a robot comes back to a place.

use std::f64::consts::PI;

use rand::Rng;

use super::{Drive, SECOND, Visit, variances};
use crate::graph::Pose;
use crate::io::messages::diagonal;
use crate::online::{LoopClosure, Stamp};
use crate::sim::faults::FREE;

/// Standard deviations at a noise of 1, in metres and radians.
const SIGMAS: [f64; 2] = [0.05, 0.02];
/// A loop is closed at most this often, and only to a visit that is at least this old.
const INTERVAL: Stamp = 3 * SECOND;
const AGE: Stamp = 20 * SECOND;

impl Drive {
    pub(super) fn close_loops(&mut self, robot: usize, stamp: Stamp) {
        let [x, y, _] = self.pose(robot, stamp).position();
        let cell = [x, y].map(|coordinate| coordinate.floor() as i64);
        let earlier = self.visits.insert(cell, (robot, stamp));
        let any = self.sample_visit(cell, (robot, stamp));
        let is_old = |(_, then): &Visit| stamp - then >= AGE;
        let Some(earlier) = earlier.filter(is_old) else { return };
        let earlier = any.filter(is_old).unwrap_or(earlier);
        if stamp < self.robots[robot].next_closure {
            return;
        }
        self.robots[robot].next_closure = stamp + INTERVAL;
        if !self.noise.chance(self.scenario.closures) {
            return;
        }
        let relative =
            |drive: &Self, (other, then)| drive.pose(other, then).inverse() * drive.pose(robot, stamp);
        let measured = self.noise.noisy_pose(relative(self, earlier), SIGMAS);
        let measured = self.misplaced(measured);
        self.publish_closure(robot, stamp, earlier, measured);

        self.owed_false_closures += self.scenario.false_closures / (1.0 - self.scenario.false_closures);
        while self.owed_false_closures >= 1.0 {
            self.owed_false_closures -= 1.0;
            let other = self.outliers.random.random_range(0..self.robots.len());
            let elsewhere = (other, self.outliers.random.random_range(self.world.start..=stamp - AGE));
            let claim = self.outliers.false_closure(relative(self, elsewhere));
            self.publish_closure(robot, stamp, elsewhere, claim);
        }
    }

    /// For the share `old_closures` of the calls, one of all the visits to a cell: a reservoir of one.
    fn sample_visit(&mut self, cell: [i64; 2], visit: Visit) -> Option<Visit> {
        let (count, kept) = self.sampled_visits.entry(cell).or_insert((0, visit));
        *count += 1;
        if self.memory.chance(1.0 / *count as f64) {
            *kept = visit;
        }
        self.memory.chance(self.scenario.old_closures).then_some(*kept)
    }

    /// A true closure, after the faults that all closures have.
    fn misplaced(&mut self, mut closure: Pose) -> Pose {
        let (faults, shift) = (&self.scenario.faults, &mut closure.0.translation);
        if faults.corridor {
            shift.x += self.faults.within(2.0);
        }
        if faults.closure_error > 0.0 {
            let (sin, cos) = self.faults.within(PI).sin_cos();
            shift.x += faults.closure_error * cos;
            shift.y += faults.closure_error * sin;
        }
        closure
    }

    fn publish_closure(&mut self, robot: usize, stamp: Stamp, (other, from_stamp): Visit, pose: Pose) {
        if self.is_blind(robot, stamp) || self.is_blind(other, from_stamp) {
            return;
        }
        let from_robot = if other == robot { String::new() } else { self.world.names[other].clone() };
        let mut stated = variances(SIGMAS.map(|sigma| self.scenario.stated(sigma)));
        if self.scenario.faults.corridor {
            stated[0] = FREE;
        }
        let (pose, covariance) = (pose.into(), diagonal(stated));
        let closure = LoopClosure { stamp, from_robot, from_stamp, pose, covariance };
        self.publish(robot, "loop_closures", stamp, closure);
    }
}
