//! An IMU with a filter of its own, whose yaw starts anywhere.

use nalgebra::{UnitQuaternion, Vector3};

use super::{Drive, SECOND};
use crate::graph::Pose;
use crate::io::messages::diagonal;
use crate::online::{Imu, Stamp};

/// Standard deviations at a noise of 1, in radians and in metres per square second.
const ANGLE_SIGMA: f64 = 0.01;
const ACCELERATION_SIGMA: f64 = 0.05;
const GRAVITY: f64 = 9.80665;
/// The step of the differences that give the acceleration.
const STEP: Stamp = SECOND / 20;

impl Drive {
    pub(super) fn publish_imu(&mut self, robot: usize, stamp: Stamp) {
        let at = |time| (self.pose(robot, time) * self.world.base_from_imu).0;
        let [before, now, after] = [stamp - STEP, stamp, stamp + STEP].map(at);
        // The robot is under way when the drive starts.
        let acceleration = if stamp - STEP < self.world.start {
            Vector3::zeros()
        } else {
            (before.translation.vector - 2.0 * now.translation.vector + after.translation.vector)
                * ((SECOND / STEP) as f64).powi(2)
        };
        let mut error = |sigma| Vector3::from([sigma; 3].map(|sigma| self.imu_noise.error(sigma)));
        let force =
            now.rotation.inverse() * (acceleration + GRAVITY * Vector3::z()) + error(ACCELERATION_SIGMA);
        let tilt = UnitQuaternion::from_scaled_axis(error(ANGLE_SIGMA));
        let orientation = Pose::planar(0.0, 0.0, self.robots[robot].imu_yaw).0.rotation * tilt * now.rotation;

        let stated = |sigma| diagonal([self.scenario.stated(sigma).powi(2); 3]);
        let mut imu = Imu {
            stamp,
            frame: self.name(robot, "imu"),
            orientation: orientation.coords.into(),
            orientation_covariance: stated(ANGLE_SIGMA),
            linear_acceleration: force.into(),
            linear_acceleration_covariance: stated(ACCELERATION_SIGMA),
        };
        if self.scenario.faults.imu_no_orientation {
            (imu.orientation, imu.orientation_covariance) = ([0.0; 4], diagonal([-1.0, 0.0, 0.0]));
        }
        self.publish(robot, "imu/data", stamp, imu);
    }
}
