//! A robot's odometry, with its faults, and its true pose.

use nalgebra::Isometry3;

use super::{Drive, TRUTH_INTERVAL, lidar, variances};
use crate::graph::Pose;
use crate::io::messages::diagonal;
use crate::online::{Odometry, RawPose, Stamp, Transform};
use crate::sim::faults::{UNKNOWN, covered, is_during};
use crate::sim::sampler::distance;
use crate::sim::{Faults, OdometryOutput};

/// Standard deviations after one metre at a noise of 1, in metres and radians.
const SIGMAS: [f64; 2] = [0.03, 0.025];

impl Drive {
    /// The error of odometry is a random walk along the distance driven, so it rests on the dock.
    pub(super) fn publish_odometry(&mut self, robot: usize, stamp: Stamp) {
        let before = self.tick_time(self.ticks.saturating_sub(1));
        let mut step = self.pose(robot, before).inverse() * self.pose(robot, stamp);
        let (faults, seconds) = (&self.scenario.faults, self.world.seconds(stamp));
        if robot == 0 {
            step = felt(faults, step, [self.world.seconds(before), seconds], self.scenario.speed);
        }
        let sigmas = SIGMAS.map(|sigma| sigma * distance(step.position(), [0.0; 3]).sqrt());
        let odom_from_base = self.robots[robot].odom_from_base * self.noise.noisy_pose(step, sigmas);
        self.robots[robot].odom_from_base = odom_from_base;

        let of_speed =
            sigmas.map(|sigma| self.scenario.stated(sigma.max(1e-6)) * self.scenario.odometry_rate);
        let is_lost = robot == 0 && is_during(&faults.odometry_lost, seconds);
        let stated = match robot {
            _ if is_lost => [UNKNOWN; 6],
            0 => faults.twist_covariance.variances(variances(of_speed), seconds),
            _ => variances(of_speed),
        };
        let is_null = is_lost && faults.null_poses;
        // On tf the lidar is a child of the base, so there odometry is always that of the base.
        let (child, pose, on_tf) = match self.scenario.odometry_of_lidar {
            true => {
                let on_tf = self.world.base_from_lidar.inverse() * odom_from_base;
                (lidar::FRAME, self.as_of_lidar(odom_from_base), on_tf)
            }
            false => ("base_link", odom_from_base, odom_from_base),
        };
        let pose = if is_null { RawPose { position: [0.0; 3], orientation: [0.0; 4] } } else { pose.into() };
        let (frame, child_frame) = (self.name(robot, "odom"), self.name(robot, child));
        let (parent, child) = (frame.clone(), self.name(robot, "base_link"));
        let transform = Transform { stamp, parent, child, pose: on_tf.into() };
        if self.scenario.odometry_output != OdometryOutput::Tf {
            let twist_covariance = diagonal(stated);
            self.publish(
                robot,
                "odom",
                stamp,
                Odometry { stamp, frame, child_frame, pose, twist_covariance },
            );
        }
        if self.scenario.odometry_output != OdometryOutput::Topic && !is_null {
            self.broadcast("/tf", stamp, vec![transform]);
        }
        self.publish_truth(robot, stamp);
    }

    fn publish_truth(&mut self, robot: usize, stamp: Stamp) {
        if stamp >= self.robots[robot].next_truth {
            self.robots[robot].next_truth = stamp + TRUTH_INTERVAL;
            let (frame, child_frame) = ("map".to_owned(), self.name(robot, "base_link"));
            let pose = self.pose(robot, stamp).into();
            let truth = Odometry { stamp, frame, child_frame, pose, ..Default::default() };
            self.publish(robot, "ground_truth", stamp, truth);
        }
    }
}

/// The true `step` between two times as faulty odometry feels it, before noise.
fn felt(faults: &Faults, mut step: Pose, [before, now]: [f64; 2], speed: f64) -> Pose {
    if is_during(&faults.carried, now) || is_during(&faults.odometry_lost, now) {
        return Pose::identity();
    }
    step.0.translation.x += speed * (covered(&faults.wheelspin, now) - covered(&faults.wheelspin, before));
    step.0.translation.vector *= faults.distance_scale;
    if faults.turn_scale != 1.0 || faults.turn_per_metre != 0.0 {
        let (shift, mut turn) = (step.0.translation.vector, step.0.rotation.scaled_axis());
        turn.z = turn.z * faults.turn_scale + faults.turn_per_metre * shift.norm() / faults.distance_scale;
        step = Pose(Isometry3::new(shift, turn));
    }
    step
}
