//! The odometry of a lidar, beside that of the wheels. As KISS-ICP's, it is of the lidar's own frame, starts at the
//! identity, and says nothing of its noise.

use super::Drive;
use crate::graph::Pose;
use crate::online::{Odometry, Stamp};
use crate::sim::faults::is_during;
use crate::sim::sampler::distance;

pub(super) const TOPIC: &str = "lidar/odom";
pub(super) const FRAME: &str = "lidar";
/// Standard deviations after one metre at a noise of 1, in metres and radians.
pub(super) const SIGMAS: [f64; 2] = [0.01, 0.005];

#[derive(Clone, Default)]
pub(super) struct Lidar {
    /// The base frame, in the one that it had when this odometry began.
    start_from_base: Pose,
    last_scan: Option<Stamp>,
}

impl Drive {
    pub(super) fn publish_lidar_odometry(&mut self, robot: usize, stamp: Stamp) {
        let before = self.robots[robot].lidar.last_scan.replace(stamp).unwrap_or(stamp);
        let step = self.pose(robot, before).inverse() * self.pose(robot, stamp);
        let sigmas = SIGMAS.map(|sigma| sigma * distance(step.position(), [0.0; 3]).sqrt());
        let step = self.lidar_noise.noisy_pose(step, sigmas);

        let (faults, [before, now]) =
            (&self.scenario.faults, [before, stamp].map(|time| self.world.seconds(time)));
        let pose = &mut self.robots[robot].lidar.start_from_base;
        if robot == 0 && faults.lidar_resets.iter().any(|&time| before < time && time <= now) {
            *pose = Pose::identity();
        } else if robot != 0 || !is_during(&faults.lidar_stuck, now) {
            *pose = *pose * step;
        }
        let pose = *pose;
        if robot != 0 || !is_during(&faults.lidar_gaps, now) {
            let (frame, child_frame) = (self.name(robot, "odom_lidar"), self.name(robot, FRAME));
            let pose = self.as_of_lidar(pose).into();
            self.publish(
                robot,
                TOPIC,
                stamp,
                Odometry { stamp, frame, child_frame, pose, ..Default::default() },
            );
        }
    }

    /// A motion of the base frame as the lidar makes it.
    pub(super) fn as_of_lidar(&self, motion: Pose) -> Pose {
        self.world.base_from_lidar.inverse() * motion * self.world.base_from_lidar
    }
}
