//! The records of journal 1, which kept only the diagonal of a covariance, as those of journal 2. They are only read.

use super::{ClosureReading, Covariance, Point, Pose, Stamp, journal_2, plain};

plain! {
    pub enum Record {
        Odometry { robot: String, stamp: Stamp, odom_from_base: Pose, twist_variances: [f64; 6] },
        Observation { robot: String, stamp: Stamp, reading: Reading },
        KeepWaiting(u64),
    }

    pub enum Reading {
        Sighting { id: String, position: Point, variances: [f64; 3], base_from_sensor: Pose },
        Range(journal_2::Range),
        Closure { from_robot: String, from_stamp: Stamp, pose: Pose, variances: [f64; 6] },
    }
}

impl From<Record> for journal_2::Record {
    fn from(record: Record) -> Self {
        match record {
            Record::Odometry { robot, stamp, odom_from_base, twist_variances } => Self::Odometry {
                robot,
                stamp,
                odom_from_base,
                twist_covariance: Covariance(twist_variances.into()),
            },
            Record::Observation { robot, stamp, reading } => {
                Self::Observation { robot, stamp, reading: reading.into() }
            }
            Record::KeepWaiting(keep) => Self::KeepWaiting(keep),
        }
    }
}

impl From<Reading> for journal_2::Reading {
    fn from(reading: Reading) -> Self {
        match reading {
            Reading::Sighting { id, position, variances, base_from_sensor } => {
                let covariance = Covariance(variances.into());
                Self::Sighting(super::SightingReading { id, position, covariance }, base_from_sensor)
            }
            Reading::Range(range) => Self::Range(range),
            Reading::Closure { from_robot, from_stamp, pose, variances } => {
                let covariance = Covariance(variances.into());
                Self::Closure(ClosureReading { from_robot, from_stamp, pose, covariance })
            }
        }
    }
}
