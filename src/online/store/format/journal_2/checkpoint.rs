//! The layout of journal 2's checkpoint: one value in CDR, with no names. A map is a list of pairs.

use crate::online::store::format::{
    Disagreement, FixErrors, FixSample, Folds, Fusion, Graph, JumpDetector, Matrix, Moments, Odometer,
    Packed, Point, PointNoise, Pose, Scatter, SightingReading, Spread, Stamp, Target, Track, Tracking, plain,
};

plain! {
    pub struct Checkpoint {
        pub graph: Graph,
        pub origins: Vec<Origin>,
        pub stamp: Option<Stamp>,
        pub folds: Folds,
        pub calibration: Option<Vec<(String, f64)>>,
        pub robots: Vec<Robot>,
        pub observations: Observations,
        /// These three know a robot by its place in `robots`.
        pub receivers: Vec<(u64, Receiver)>,
        pub newest_attitudes: Vec<(u64, u64)>,
        pub with_yaw: Vec<u64>,
    }

    pub struct Origin {
        pub stamp: Stamp,
        pub from_stamp: Stamp,
        pub kind: Source,
        pub offsets: [Packed; 2],
        pub rise: Option<f32>,
    }

    pub enum Source {
        Observation,
        Odometry,
        Settled,
    }

    pub struct Robot {
        pub name: String,
        pub track: Track,
        pub jumps: JumpDetector,
        pub odometer: Odometer,
        pub tracking: Tracking,
        pub floor: f64,
    }

    pub struct Receiver {
        pub scatter: Scatter,
        pub errors: FixErrors,
        pub recent: Vec<FixAverage>,
        pub span: Option<(Stamp, FixSample)>,
        pub period: Option<f64>,
        pub spread: Spread,
    }

    pub struct FixAverage {
        pub keyframe: u32,
        pub stamp: Stamp,
        pub count: u64,
        pub majority: u64,
        pub factor: Option<u32>,
        pub lever: Point,
        pub position: Point,
        pub information: Matrix<3>,
        pub independent: f64,
    }

    pub struct Observations {
        pub slots: Vec<(Pairing, Slot)>,
        pub recent: Vec<(Pairing, Recent)>,
        pub antennas: Vec<String>,
        pub closures: Vec<([u32; 2], u32)>,
        /// Among sightings, and among ranges.
        pub disagreement: [Disagreement; 2],
        pub merged: u64,
    }

    pub struct Pairing {
        pub keyframe: u32,
        pub target: Target,
        /// Its place in `antennas`, or `None` for a sighting.
        pub antenna: Option<u64>,
    }

    pub struct Slot {
        pub clusters: Vec<Cluster>,
        pub factors: Vec<(u32, Merged)>,
        pub mistaken: u64,
    }

    pub struct Cluster {
        pub count: u64,
        pub weight: f64,
        pub point: Moments<Point>,
        pub far_point: Moments<Point>,
        pub range: Option<Moments<[f64; 1]>>,
        pub variances: Moments<[f64; 2]>,
        pub fusion: Option<Fusion>,
        pub offsets: [Moments<[f64; 6]>; 2],
        pub rise: Option<f32>,
    }

    pub struct Merged {
        pub point: Point,
        pub far_point: Point,
        pub range: Option<f64>,
        pub sensor_variance: f64,
        pub offset_variance: f64,
        pub noise: Option<PointNoise>,
        pub offsets: [Packed; 2],
        pub rise: Option<f32>,
    }

    pub struct Recent {
        pub earlier: Slot,
        /// The pose is the sensor's mount.
        pub sightings: Vec<(Stamp, SightingReading, Pose, Merged)>,
    }
}
