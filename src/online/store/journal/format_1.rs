//! The records of format 1, which kept only the diagonal of a covariance. Nothing here may ever change.

use serde::Deserialize;

use crate::graph::{Point, Pose};
use crate::online::building::record as current;
use crate::online::building::record::compact_matrix::from_diagonal;
use crate::online::building::record::pose_as_numbers;
use crate::online::model::Stamp;

#[derive(Deserialize)]
pub enum Record {
    Odometry {
        robot: String,
        stamp: Stamp,
        #[serde(with = "pose_as_numbers")]
        odom_from_base: Pose,
        twist_variances: [f64; 6],
    },
    Observation {
        robot: String,
        stamp: Stamp,
        reading: Reading,
    },
    KeepWaiting(u64),
}

#[derive(Deserialize)]
pub enum Reading {
    Sighting {
        id: String,
        position: Point,
        variances: [f64; 3],
        #[serde(with = "pose_as_numbers")]
        base_from_sensor: Pose,
    },
    Range {
        target: String,
        range: f64,
        variance: f64,
        antenna_frame: String,
        antenna: Point,
        target_antenna: Point,
    },
    Closure {
        from_robot: String,
        from_stamp: Stamp,
        #[serde(with = "pose_as_numbers")]
        pose: Pose,
        variances: [f64; 6],
    },
}

impl From<Record> for current::Record {
    fn from(record: Record) -> Self {
        match record {
            Record::Odometry { robot, stamp, odom_from_base, twist_variances } => {
                let twist_covariance = from_diagonal(&twist_variances);
                Self::Odometry(current::OdometryRecord { robot, stamp, odom_from_base, twist_covariance })
            }
            Record::Observation { robot, stamp, reading } => {
                Self::Observation(current::Observation { robot, stamp, reading: reading.into() })
            }
            Record::KeepWaiting(keep) => Self::KeepWaiting(keep),
        }
    }
}

impl From<Reading> for current::Reading {
    fn from(reading: Reading) -> Self {
        match reading {
            Reading::Sighting { id, position, variances, base_from_sensor } => {
                let covariance = from_diagonal(&variances);
                Self::Sighting(current::SightingReading { id, position, covariance, base_from_sensor })
            }
            Reading::Range { target, range, variance, antenna_frame, antenna, target_antenna } => {
                Self::Range(current::RangeReading {
                    target,
                    range,
                    variance,
                    antenna_frame,
                    antenna,
                    target_antenna,
                })
            }
            Reading::Closure { from_robot, from_stamp, pose, variances } => {
                let covariance = from_diagonal(&variances);
                Self::Closure(current::ClosureReading { from_robot, from_stamp, pose, covariance })
            }
        }
    }
}
