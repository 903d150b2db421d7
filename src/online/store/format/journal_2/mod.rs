//! The records of journal 2, as those of journal 3. They are only read.
//!
//! Journal 2 kept the frame of a range's antenna, and that of no other sensor.

mod checkpoint;
mod migration;

use super::{AttitudeReading, ClosureReading, Covariance, FixReading, Fold, IDENTITY};
use super::{Observation, OdometryReading, Point, Pose, RangeReading, SightingReading, Stamp, plain};
use crate::online::store::format as current;

plain! {
    pub enum Record {
        Odometry { robot: String, stamp: Stamp, odom_from_base: Pose, twist_covariance: Covariance },
        Observation { robot: String, stamp: Stamp, reading: Reading },
        KeepWaiting(u64),
        TrackingLost { robot: String, stamp: Stamp },
        Datum([f64; 3]),
        SavedMap(u32),
        Fold(Fold),
        Trim,
        Checkpoint(Vec<u8>),
    }

    /// A mount follows its reading.
    pub enum Reading {
        Sighting(SightingReading, Pose),
        Range(Range),
        Closure(ClosureReading),
        Fix(FixReading, Point),
        Attitude(AttitudeReading, Pose),
    }

    pub struct Range {
        pub reading: RangeReading,
        pub antenna_frame: String,
        pub antenna: Point,
        pub target_antenna: Point,
    }
}

impl Record {
    /// `None` for a checkpoint that does not decode.
    pub fn migrated(self) -> Option<current::Record> {
        let odometry = |robot, stamp, odom_from_base, twist_covariance| {
            let reading = current::Reading::Odometry(OdometryReading { odom_from_base, twist_covariance });
            current::Record::Observation(Observation {
                robot,
                stamp,
                frame: String::new(),
                mounts: Vec::new(),
                reading,
            })
        };
        Some(match self {
            Self::Odometry { robot, stamp, odom_from_base, twist_covariance } => {
                odometry(robot, stamp, Some(odom_from_base), twist_covariance)
            }
            Self::TrackingLost { robot, stamp } => odometry(robot, stamp, None, Covariance(Vec::new())),
            Self::Observation { robot, stamp, reading } => {
                let (reading, mounts, frame) = reading.migrated();
                current::Record::Observation(Observation { robot, stamp, frame, mounts, reading })
            }
            Self::KeepWaiting(keep) => current::Record::KeepWaiting(keep),
            Self::Datum(place) => current::Record::Datum(place),
            Self::SavedMap(checksum) => current::Record::SavedMap(checksum),
            Self::Fold(fold) => current::Record::Fold(fold),
            Self::Trim => current::Record::Trim,
            Self::Checkpoint(bytes) => {
                let (checkpoint, _) = cdr_encoding::from_bytes::<_, byteorder::LittleEndian>(&bytes).ok()?;
                current::Record::Checkpoint(migration::sections(checkpoint)?)
            }
        })
    }
}

impl Reading {
    /// The reading, its mounts and its frame.
    fn migrated(self) -> (current::Reading, Vec<Pose>, String) {
        let (at, unknown) = (|antenna| (antenna, IDENTITY.1), String::new());
        match self {
            Self::Sighting(seen, mount) => (current::Reading::Sightings(seen), vec![mount], unknown),
            Self::Range(Range { reading, antenna_frame, antenna, target_antenna }) => {
                (current::Reading::Ranges(reading), vec![at(antenna), at(target_antenna)], antenna_frame)
            }
            Self::Closure(closure) => (current::Reading::Closures(closure), Vec::new(), unknown),
            Self::Fix(fix, antenna) => (current::Reading::Gnss(fix), vec![at(antenna)], unknown),
            Self::Attitude(attitude, mount) => (current::Reading::Imu(attitude), vec![mount], unknown),
        }
    }
}
