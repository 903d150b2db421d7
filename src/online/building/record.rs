//! Accepted measurements: checked, in order, and with their sensor mounts looked up.
//!
//! The graph is a function of the parameters and of the sequence of records, and of nothing else. A measurement
//! holds no noise or keyframe setting, so a journal can be resumed with other ones. They then hold for what has been
//! neither folded nor put into a checkpoint.
//!
//! These types are the journal's format 2: a change of any field, or of their order, needs a new format.

use serde::{Deserialize, Serialize};

use super::folded::Fold;
use crate::graph::{Point, Pose};
use crate::online::model::{Covariance6, HUGE_VARIANCE, Odometry, Stamp};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Record {
    Odometry(OdometryRecord),
    Observation(Observation),
    /// Gives up all but so many of the observations that wait for odometry, the oldest first.
    KeepWaiting(u64),
    /// Odometry that has no pose, and says that it knows nothing.
    TrackingLost {
        robot: String,
        stamp: Stamp,
    },
    /// The latitude, longitude and height of the map's origin.
    Datum([f64; 3]),
    /// The checksum of the saved map that the journal goes on from.
    SavedMap(u32),
    /// Keyframes that go, and the factors that stand in for them.
    Fold(Box<Fold>),
    /// Lets go of what a checkpoint does without.
    Trim,
    /// The state that all the records before it gave, which are gone.
    Checkpoint(Vec<u8>),
}

impl Record {
    /// The record of odometry whose pose is unsound, if that is its way to say that it has lost track.
    pub fn tracking_lost(robot: &str, message: &Odometry) -> Option<Self> {
        let is_null = Pose::spatial(message.pose.position, message.pose.orientation).is_err();
        (is_null && knows_nothing(&message.twist_covariance))
            .then(|| Self::TrackingLost { robot: robot.to_owned(), stamp: message.stamp })
    }

    /// The robot that sent it.
    pub fn robot(&self) -> Option<&str> {
        match self {
            Self::Odometry(OdometryRecord { robot, .. })
            | Self::Observation(Observation { robot, .. })
            | Self::TrackingLost { robot, .. } => Some(robot),
            _ => None,
        }
    }
}

/// Whether every variance is huge.
pub fn knows_nothing(covariance: &Covariance6) -> bool {
    (0..6).all(|axis| covariance[axis][axis] >= HUGE_VARIANCE)
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OdometryRecord {
    pub robot: String,
    pub stamp: Stamp,
    #[serde(with = "pose_as_numbers")]
    pub odom_from_base: Pose,
    /// As sent, like every covariance here. It is in the base frame.
    #[serde(with = "compact_matrix")]
    pub twist_covariance: Covariance6,
}

impl OdometryRecord {
    pub fn new(robot: &str, stamp: Stamp, odom_from_base: Pose, twist_covariance: &Covariance6) -> Self {
        Self { robot: robot.to_owned(), stamp, odom_from_base, twist_covariance: *twist_covariance }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Observation {
    pub robot: String,
    pub stamp: Stamp,
    pub reading: Reading,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reading {
    Sighting(SightingReading),
    Range(RangeReading),
    Closure(ClosureReading),
    Fix(FixReading),
    Attitude(AttitudeReading),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SightingReading {
    pub id: String,
    /// In the sensor's frame, as is the covariance.
    pub position: Point,
    #[serde(with = "compact_matrix")]
    pub covariance: [[f64; 3]; 3],
    #[serde(with = "pose_as_numbers")]
    pub base_from_sensor: Pose,
}

impl SightingReading {
    /// From a sensor at the base, until its mount has been looked up.
    pub fn new(id: String, position: Point, covariance: &[[f64; 3]; 3]) -> Self {
        Self { id, position, covariance: *covariance, base_from_sensor: Pose::identity() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RangeReading {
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
pub struct ClosureReading {
    pub from_robot: String,
    pub from_stamp: Stamp,
    #[serde(with = "pose_as_numbers")]
    pub pose: Pose,
    /// Along and about the axes of the frame that `pose` is given in.
    #[serde(with = "compact_matrix")]
    pub covariance: Covariance6,
}

impl ClosureReading {
    pub fn new(from_robot: String, from_stamp: Stamp, pose: Pose, covariance: &Covariance6) -> Self {
        Self { from_robot, from_stamp, pose, covariance: *covariance }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FixReading {
    pub latitude: f64,
    pub longitude: f64,
    pub altitude: Option<f64>,
    /// East, north and up.
    #[serde(with = "compact_matrix")]
    pub covariance: [[f64; 3]; 3],
    /// In the robot's base frame.
    pub antenna: Point,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AttitudeReading {
    pub orientation: Option<[f64; 4]>,
    #[serde(with = "compact_matrix")]
    pub covariance: [[f64; 3]; 3],
    /// The mean specific force.
    pub force: Point,
    /// The seconds before the stamp that `force` is the mean of.
    pub span: f64,
    #[serde(with = "pose_as_numbers")]
    pub base_from_sensor: Pose,
}

/// A square matrix as a list: empty if it is all zeros, its diagonal if it has nothing else, or else its rows.
pub mod compact_matrix {
    use std::array::from_fn;

    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::online::square;

    pub fn from_diagonal<const N: usize>(diagonal: &[f64]) -> [[f64; N]; N] {
        from_fn(|row| from_fn(|column| if row == column { diagonal[row] } else { 0.0 }))
    }

    pub fn serialize<S: Serializer, const N: usize>(
        matrix: &[[f64; N]; N],
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        let diagonal: [f64; N] = from_fn(|axis| matrix[axis][axis]);
        let entries: &[f64] = if *matrix == [[0.0; N]; N] {
            &[]
        } else if *matrix == from_diagonal(&diagonal) {
            &diagonal
        } else {
            matrix.as_flattened()
        };
        entries.serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>, const N: usize>(
        deserializer: D,
    ) -> Result<[[f64; N]; N], D::Error> {
        let entries = Vec::<f64>::deserialize(deserializer)?;
        match entries.len() {
            count if count == N => Ok(from_diagonal(&entries)),
            count if count == 0 || count == N * N => Ok(square(&entries)),
            count => Err(D::Error::invalid_length(count, &"no entries, a diagonal or a whole matrix")),
        }
    }
}

pub mod pose_as_numbers {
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
