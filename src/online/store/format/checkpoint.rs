//! The sections that hold the map. A node that cannot read one of them refuses to start.

use super::sections::sections;
use super::{Graph, Matrix, Packed, Pose, Stamp, plain};

sections! {
    Graph => "graph", 1;
    Sources => "provenance", 1;
    Tracks => "tracks", 1;
    Folds => "folds", 1;
    Calibration => "calibration", 1;
}

plain! {
    pub struct Sources {
        pub sensors: Vec<SensorInfo>,
        /// One for each factor of the graph, and one for each pose.
        pub factors: Vec<Option<Provenance>>,
        pub roles: Vec<Role>,
    }

    pub struct SensorInfo {
        pub robot: String,
        /// The name of its kind's section.
        pub kind: String,
        pub frame: String,
    }

    pub struct Provenance {
        /// Its place in the sensors.
        pub sensor: u32,
        pub stamp: Stamp,
        pub from_stamp: Stamp,
        pub ends: [Viewpoint; 2],
        pub rise: Option<f32>,
    }

    #[derive(Default)]
    pub struct Viewpoint {
        pub keyframe_from_base: Packed,
        pub base_from_sensor: Packed,
        pub twist: Packed,
    }

    pub enum Role {
        Keyframe,
        Saved,
    }

    pub struct Tracks {
        /// Of the newest measurement in the graph.
        pub stamp: Option<Stamp>,
        pub robots: Vec<(String, Track)>,
    }

    pub struct Track {
        pub keyframes: Vec<Keyframe>,
        pub count: u64,
        pub history: History,
        /// How many rows its table of legs has.
        pub legs: u64,
        pub drift: Matrix<6>,
    }

    pub struct Keyframe {
        pub key: u32,
        pub serial: u64,
        pub odom_from_base: Pose,
        pub segment: u64,
        pub drift: Matrix<6>,
        pub arrival: Option<(u64, [f32; 21])>,
    }

    pub struct History {
        pub thinned: Vec<Sample>,
        pub skipped: Option<Sample>,
        pub recent: Vec<Sample>,
    }

    pub struct Sample {
        pub stamp: Stamp,
        pub odom_from_base: Pose,
        pub keyframe: u64,
        pub drift: [f32; 21],
        pub after_gap: bool,
    }

    pub struct Folds {
        pub count: u64,
        pub keyframes: u64,
        pub serials: Vec<u64>,
        pub robots: Vec<Option<String>>,
    }

    /// What the folded measurements were corrected with, by the names of the parameters.
    pub struct Calibration {
        pub values: Vec<(String, f64)>,
    }
}
