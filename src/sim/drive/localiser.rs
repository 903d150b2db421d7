//! A localiser that gives poses in the map frame, as AMCL does.

use nalgebra::Isometry3;

use super::{Drive, variances};
use crate::graph::{Dimension, Pose};
use crate::io::messages::diagonal;
use crate::online::{MapPose, Stamp};
use crate::sim::faults::is_during;

pub(super) const TOPIC: &str = "map_pose";
/// Standard deviations at a noise of 1, in metres and radians.
const SIGMAS: [f64; 2] = [0.05, 0.02];
/// Where a localiser that gets lost puts the robot, from where it is: x and y in metres, and yaw in radians.
const LOST: [f64; 3] = [2.4, 1.8, 0.5];

/// What a localiser's errors carry from one pose to the next.
#[derive(Clone, Default)]
pub(super) struct Localiser {
    error: Option<[f64; 6]>,
    /// While it is lost: from the true map frame to the one that it believes in.
    wrong_from_map: Option<Pose>,
}

impl Drive {
    pub(super) fn publish_map_pose(&mut self, robot: usize, stamp: Stamp) {
        let (scenario, truth) = (&self.scenario, self.world.pose(robot, stamp));
        let (localiser, stated) =
            (&mut self.robots[robot].localiser, SIGMAS.map(|sigma| scenario.stated(sigma)));

        let fresh = variances(SIGMAS).map(|variance| self.pose_noise.error(variance.sqrt()));
        let error =
            super::lasting(&mut localiser.error, fresh, scenario.pose_rate * scenario.pose_correlation);
        let [x, y, z, roll, pitch, yaw] = error;
        let error = match scenario.dimension {
            Dimension::Planar => Pose::planar(x, y, yaw),
            Dimension::Spatial => Pose(Isometry3::new([x, y, z].into(), [roll, pitch, yaw].into())),
        };

        let is_lost = robot == 0 && is_during(&scenario.faults.poses_lost, self.world.seconds(stamp));
        let leap = || truth * Pose::planar(LOST[0], LOST[1], LOST[2]) * truth.inverse();
        localiser.wrong_from_map = is_lost.then(|| localiser.wrong_from_map.unwrap_or_else(leap));
        let pose = (localiser.wrong_from_map.unwrap_or_default() * truth * error).into();

        if !self.is_blind(robot, stamp) {
            let (frame, child_frame, covariance) =
                ("map".to_owned(), String::new(), diagonal(variances(stated)));
            self.publish(robot, TOPIC, stamp, MapPose { stamp, frame, child_frame, pose, covariance });
        }
    }
}
