//! The records of journals 3 and 4.

use super::{Covariance, Fold, Point, Pose, Sections, Stamp, plain};

plain! {
    pub enum Record {
        Observation(Observation),
        KeepWaiting(u64),
        Datum([f64; 3]),
        SavedMap(u32),
        Fold(Fold),
        Trim,
        MendAnchors,
        Checkpoint(Sections),
    }

    pub struct Observation {
        pub robot: String,
        pub stamp: Stamp,
        pub frame: String,
        /// The sensor's mount, and that of the antenna at the far end. Those that are left out are the identity.
        pub mounts: Vec<Pose>,
        pub reading: Reading,
    }

    pub enum Reading {
        Odometry(OdometryReading),
        Sightings(SightingReading),
        Ranges(RangeReading),
        Closures(ClosureReading),
        Gnss(FixReading),
        Imu(AttitudeReading),
        // Journal 3 has none of the rest.
        Poses(PoseReading),
        MoreOdometry(MotionReading),
        Tag(SightingReading, Facing),
    }

    pub struct PoseReading {
        pub source: String,
        pub position: Point,
        pub orientation: Option<[f64; 4]>,
        pub covariance: Covariance,
    }

    pub struct MotionReading {
        pub source: String,
        pub odometry: OdometryReading,
    }

    pub struct Facing {
        pub sensor_from_tag: Pose,
        pub variance: f64,
    }

    pub struct OdometryReading {
        pub odom_from_base: Option<Pose>,
        pub twist_covariance: Covariance,
    }

    pub struct SightingReading {
        pub id: String,
        pub position: Point,
        pub covariance: Covariance,
    }

    pub struct RangeReading {
        pub target: String,
        pub range: f64,
        pub variance: f64,
    }

    pub struct ClosureReading {
        pub from_robot: String,
        pub from_stamp: Stamp,
        pub pose: Pose,
        pub covariance: Covariance,
    }

    pub struct FixReading {
        pub latitude: f64,
        pub longitude: f64,
        pub altitude: Option<f64>,
        pub covariance: Covariance,
    }

    pub struct AttitudeReading {
        pub orientation: Option<[f64; 4]>,
        pub covariance: Covariance,
        pub force: Point,
        pub span: f64,
    }
}
