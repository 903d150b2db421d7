//! A robot's pose, with how far it can be trusted.

use std::fmt;

use nalgebra::Matrix6;

use crate::graph::Pose;
use crate::online::model::{Covariance6, Stamp};

/// The radii that hold 99% of a Gaussian on a line and of a round one in the plane, in standard deviations.
const QUANTILES: [f64; 2] = [2.5758, 3.0349];

/// A robot's place in the map, at its newest odometry.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Localization {
    /// The stamp of that odometry.
    pub stamp: Stamp,
    /// The child frame of the transform. Where robots share the name, the robot's own stands in front of it.
    pub odom_frame: String,
    /// The correction of the odometry.
    pub map_from_odom: Pose,
    /// The robot's pose.
    pub map_from_base: Pose,
    /// Its covariance in the map frame, which agrees with `radius` and `heading_sigma`.
    pub covariance: Covariance6,
    /// What the pose rests on.
    pub state: LocalizationState,
    /// The horizontal distance in metres within which the robot is, 99 times in 100. Infinite while it is unplaced.
    pub radius: f64,
    /// The [proven radius](crate::solver::Radii) of the last solved keyframe, in metres. Infinite where there is none.
    pub proven_radius: f64,
    /// The standard deviation of the heading, in radians.
    pub heading_sigma: f64,
    /// The seconds since a measurement last said where the robot is. Infinite if none has.
    pub since_correction: f64,
    /// How often the robot has been placed anew. The pose may have moved in one step whenever this has grown.
    pub placements: u64,
}

/// What a robot's pose rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LocalizationState {
    /// Nothing has put it in the map's frame yet.
    Unplaced,
    /// Its position is known, and its heading is not. It has to drive to find one.
    HeadingOpen,
    /// Its sensors agree, and keep correcting it.
    Tracking,
    /// Nothing has corrected it for a while.
    DeadReckoning,
    /// Its sensors disagree, or have not confirmed it since a restart.
    InDoubt,
}

impl LocalizationState {
    /// As in files and diagnostics, such as `dead_reckoning`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unplaced => "unplaced",
            Self::HeadingOpen => "heading_open",
            Self::Tracking => "tracking",
            Self::DeadReckoning => "dead_reckoning",
            Self::InDoubt => "in_doubt",
        }
    }
}

impl fmt::Display for LocalizationState {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

/// The horizontal radius that holds 99% of a Gaussian with this covariance, to within 1%.
pub fn radius(covariance: &Matrix6<f64>) -> f64 {
    let variances = covariance.fixed_view::<2, 2>(0, 0).symmetric_eigenvalues();
    let [long, short] =
        [variances.max(), variances.min()].map(|variance| variance.max(f64::MIN_POSITIVE).sqrt());
    long * (QUANTILES[0] + (QUANTILES[1] - QUANTILES[0]) * (short / long).powi(3))
}

/// The same covariance, stretched to this horizontal radius and this standard deviation of the heading.
pub fn stretched(covariance: &Matrix6<f64>, metres: f64, radians: f64) -> Matrix6<f64> {
    let (along, about) = (metres / radius(covariance), radians / covariance.m66.sqrt());
    let scales = Matrix6::from_diagonal(&[along, along, 1.0, 1.0, 1.0, about].into());
    scales * covariance * scales
}
