//! What a detector makes of the orientation of a flat tag, whose z axis points out of its face.

use std::f64::consts::PI;

use nalgebra::{Matrix3, UnitQuaternion, Vector3};

use super::Drive;
use crate::graph::Pose;

/// Standard deviations at a noise of 1, in radians: about the tag's normal, and of a tilt that is seen from the side.
const SPIN_SIGMA: f64 = 0.01;
const TILT_SIGMA: f64 = 0.015;
/// Seen head on, a tilt is this many times as uncertain.
const HEAD_ON: f64 = 4.0;
/// A tag is not detected from further off its normal, in radians.
const MAX_INCIDENCE: f64 = 1.3;

/// A tag's orientation in the camera's frame.
pub(super) struct Facing {
    pub rotation: UnitQuaternion<f64>,
    /// About the camera's axes.
    pub covariance: Matrix3<f64>,
}

impl Drive {
    /// `None` if the tag does not show the camera its face.
    pub(super) fn detect_facing(&mut self, camera_from_tag: Pose) -> Option<Facing> {
        let (sight, truth) =
            (camera_from_tag.0.translation.vector.try_normalize(0.0)?, camera_from_tag.0.rotation);
        let incidence = (truth * Vector3::z()).angle(&-sight);
        let tilt = TILT_SIGMA / incidence.sin().max(1.0 / HEAD_ON);
        let sigmas = Vector3::new(tilt, tilt, SPIN_SIGMA);
        let mut rotation = truth * UnitQuaternion::new(sigmas.map(|sigma| self.tag_noise.error(sigma)));
        if self.tag_noise.chance(self.scenario.faults.flipped_tags) {
            // The other pose that gives the same image: its normal is mirrored about the line of sight.
            rotation = UnitQuaternion::new(PI * sight) * rotation * UnitQuaternion::new(PI * Vector3::z());
        }
        let root = camera_from_tag.rotation_matrix()
            * Matrix3::from_diagonal(&sigmas.map(|sigma| self.scenario.stated(sigma)));
        (incidence <= MAX_INCIDENCE).then(|| Facing { rotation, covariance: root * root.transpose() })
    }
}
