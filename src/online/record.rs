//! Accepted measurements: checked, in order, and with their sensor mounts looked up.
//!
//! The graph is a function of the parameters and of the sequence of records, and of nothing else. A record
//! holds no noise or keyframe setting, so a journal can be resumed with other ones.
//!
//! These types are the journal's format 1: a change of any field, or of their order, needs a new format.

use serde::{Deserialize, Serialize};

use super::{Covariance6, Stamp};
use crate::graph::{Point, Pose};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Record {
    Odometry(OdometryRecord),
    Observation(Observation),
    /// Gives up all but so many of the observations that wait for odometry, the oldest first.
    KeepWaiting(u64),
}

impl Record {
    /// The robot that sent it.
    pub fn robot(&self) -> Option<&str> {
        match self {
            Self::Odometry(OdometryRecord { robot, .. }) | Self::Observation(Observation { robot, .. }) => {
                Some(robot)
            }
            Self::KeepWaiting(_) => None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct OdometryRecord {
    pub robot: String,
    pub stamp: Stamp,
    #[serde(with = "pose_as_numbers")]
    pub odom_from_base: Pose,
    /// The diagonal of the twist's covariance, as sent.
    pub twist_variances: [f64; 6],
}

impl OdometryRecord {
    pub fn new(robot: &str, stamp: Stamp, odom_from_base: Pose, twist_covariance: &Covariance6) -> Self {
        Self { robot: robot.to_owned(), stamp, odom_from_base, twist_variances: diagonal(twist_covariance) }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Observation {
    pub robot: String,
    pub stamp: Stamp,
    pub reading: Reading,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Reading {
    Sighting(SightingReading),
    Range(RangeReading),
    Closure(ClosureReading),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct SightingReading {
    pub id: String,
    /// In the sensor's frame, as are the variances.
    pub position: Point,
    pub variances: [f64; 3],
    #[serde(with = "pose_as_numbers")]
    pub base_from_sensor: Pose,
}

impl SightingReading {
    /// From a sensor at the base, until its mount has been looked up.
    pub fn new(id: String, position: Point, covariance: &[[f64; 3]; 3]) -> Self {
        Self { id, position, variances: diagonal(covariance), base_from_sensor: Pose::identity() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct RangeReading {
    pub target: String,
    pub range: f64,
    pub variance: f64,
    /// Tells two antennas of one robot apart.
    pub antenna_frame: String,
    /// In the robot's base frame.
    pub antenna: Point,
    /// In the target's base frame, if the target is a robot.
    pub target_antenna: Point,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct ClosureReading {
    pub from_robot: String,
    pub from_stamp: Stamp,
    #[serde(with = "pose_as_numbers")]
    pub pose: Pose,
    pub variances: [f64; 6],
}

impl ClosureReading {
    pub fn new(from_robot: String, from_stamp: Stamp, pose: Pose, covariance: &Covariance6) -> Self {
        Self { from_robot, from_stamp, pose, variances: diagonal(covariance) }
    }
}

fn diagonal<const N: usize>(matrix: &[[f64; N]; N]) -> [f64; N] {
    std::array::from_fn(|axis| matrix[axis][axis])
}

mod pose_as_numbers {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::graph::Pose;

    pub fn serialize<S: Serializer>(pose: &Pose, serializer: S) -> Result<S::Ok, S::Error> {
        (pose.position(), pose.quaternion()).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Pose, D::Error> {
        let (position, quaternion) = Deserialize::deserialize(deserializer)?;
        Pose::spatial(position, quaternion).map_err(D::Error::custom)
    }
}
