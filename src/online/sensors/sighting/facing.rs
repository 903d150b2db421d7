//! The orientation that comes with a sighting of a tag.

use nalgebra::{UnitQuaternion, Vector3};

use crate::graph::{Dimension, Orientation, Pose};
use crate::online::model::{HUGE_VARIANCE, LandmarkPose, RawPose, WORTH};
use crate::online::relocalise::{Clue, ClueKind};
use crate::online::store::stored_as;

/// The radians by which a detector may be off in all that it reads from one place.
const BIAS: f64 = 0.03;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Facing {
    /// Only its rotation counts.
    pub sensor_from_tag: Pose,
    /// The largest that is stated about any axis; zero when unknown.
    pub variance: f64,
}

stored_as!(Facing => Facing { sensor_from_tag, variance });

impl Facing {
    /// `None` if the detector has left it at its default with no variance, or says that it does not know.
    pub fn of(seen: &LandmarkPose) -> Option<Self> {
        let variance = (3..6).map(|axis| seen.covariance[axis][axis]).fold(0.0, f64::max);
        let is_real = (variance > 0.0 || seen.pose.orientation != RawPose::default().orientation)
            && variance < HUGE_VARIANCE;
        let sensor_from_tag = Pose::spatial([0.0; 3], seen.pose.orientation).ok().filter(|_| is_real)?;
        Some(Self { sensor_from_tag, variance })
    }

    /// Whether its axes are exactly along the sensor's, as those of a frame that only marks a point are.
    pub fn is_nominal(&self) -> bool {
        self.sensor_from_tag.rotation_matrix().iter().all(|entry| (entry - entry.round()).abs() < 1e-9)
    }

    /// A clue for each of the tag's most level axes, of which a planar map needs one.
    pub fn clues(&self, odom_from_sensor: &Pose, saved: Orientation, dimension: Dimension) -> Vec<Clue> {
        let odom_from_tag = (*odom_from_sensor * self.sensor_from_tag).0.rotation;
        let mut axes = [Vector3::x(), Vector3::y(), Vector3::z()];
        axes.sort_by_key(|axis| (saved.rotation * axis).z.abs().to_bits());
        let variance = saved.variance + (self.variance / WORTH).max(BIAS * BIAS);
        let clue = |axis: &Vector3<f64>| {
            let along = |turn: UnitQuaternion<f64>| (turn * axis).into();
            Clue::new(ClueKind::Facing, along(odom_from_tag), along(saved.rotation), variance, dimension)
        };
        axes.iter().take(dimension.axes() - 1).map(clue).collect()
    }
}
