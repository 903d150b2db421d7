//! The section of each sensor: its open averages, and what it has learnt of the noise. A node that cannot read one
//! starts that sensor afresh, and loses nothing of the map.

use super::sections::sections;
use super::{Matrix, Point, Pose, SightingReading, Stamp, Viewpoint, plain};

sections! {
    Odometry => "odometry", 1;
    Sightings => "sightings", 1;
    Ranges => "ranges", 1;
    Closures => "loop_closures", 1;
    Gnss => "gnss", 1;
    Imu => "imu", 1;
    Localisers => "poses", 1;
    MoreOdometry => "more_odometry", 1;
    Tags => "tags", 1;
}

plain! {
    pub struct Odometry {
        pub robots: Vec<(String, Wheels)>,
    }

    pub struct Wheels {
        pub jumps: JumpDetector,
        pub odometer: Odometer,
        pub tracking: Tracking,
        pub floor: f64,
    }

    pub struct JumpDetector {
        pub stride: Option<f64>,
        pub interval: f64,
    }

    pub struct Odometer {
        pub spot_from_base: Pose,
        pub stayed: f64,
        pub twist: TwistCheck,
    }

    pub struct TwistCheck {
        pub axes: [TwistAxis; 6],
        pub sound: u64,
        pub absurd: u64,
        pub episode: f64,
    }

    pub struct TwistAxis {
        pub velocity: f64,
        pub mean: f64,
        pub jitter: f64,
        pub variance: f64,
        pub rise: Rise,
    }

    pub struct Rise {
        pub from: (f64, [f64; 2]),
        pub seconds: f64,
        pub is_endless: bool,
    }

    pub struct Tracking {
        pub pose: Option<Pose>,
        pub tracked: u64,
        pub untracked: u64,
        pub lost: Option<[Stamp; 2]>,
    }
}

plain! {
    pub struct Sightings {
        pub averages: Averages,
        pub recent: Vec<(Pairing, Recent)>,
    }

    pub struct Recent {
        pub earlier: Slot,
        pub sightings: Vec<Remembered>,
    }

    pub struct Remembered {
        pub stamp: Stamp,
        pub base_from_sensor: Pose,
        pub sighting: SightingReading,
        pub merged: Merged,
    }

    pub struct Ranges {
        pub averages: Averages,
    }

    pub struct Closures {
        /// How many go from one keyframe to another.
        pub counts: Vec<([u32; 2], u32)>,
    }

    pub struct Imu {
        pub newest: Vec<(String, u64)>,
        pub with_yaw: Vec<String>,
    }
}

plain! {
    pub struct Averages {
        pub slots: Vec<(Pairing, Slot)>,
        pub disagreement: Disagreement,
        pub merged: u64,
    }

    pub struct Pairing {
        pub keyframe: u32,
        pub target: Target,
        pub sensor: u32,
    }

    pub enum Target {
        Landmark(u32),
        Robot(u32),
    }

    pub struct Slot<Mean = Cluster, Summary = Merged> {
        pub clusters: Vec<Mean>,
        pub factors: Vec<(u32, Summary)>,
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
        pub ends: [Viewpoint; 2],
        pub rise: Option<f32>,
    }

    pub struct Moments<Mean> {
        pub mean: Mean,
        pub spread: f64,
    }

    pub struct Fusion {
        pub information: Matrix<3>,
        pub moment: Point,
        pub noise: PointNoise,
    }

    pub struct PointNoise {
        pub sensor: Matrix<3>,
        pub offset: Matrix<3>,
    }

    pub struct Merged {
        pub point: Point,
        pub far_point: Point,
        pub range: Option<f64>,
        pub sensor_variance: f64,
        pub offset_variance: f64,
        pub noise: Option<PointNoise>,
        pub ends: [Viewpoint; 2],
        pub rise: Option<f32>,
    }

    #[derive(Default)]
    pub struct Disagreement {
        pub compared: u64,
        pub disagreed: Vec<(f64, String, Stamp)>,
    }
}

plain! {
    pub struct Gnss {
        pub receivers: Vec<(String, Receiver)>,
    }

    pub struct Receiver {
        pub scatter: Scatter,
        pub errors: FixErrors,
        pub recent: Vec<KeyframeFixes>,
        pub span: Option<(Stamp, FixSample)>,
        pub period: Option<f64>,
        pub spread: Spread,
    }

    pub struct KeyframeFixes {
        pub keyframe: u32,
        pub sensor: u32,
        pub slot: Slot<Fixes, WeightedFixes>,
    }

    #[derive(Default)]
    pub struct Fixes {
        pub stamp: Stamp,
        pub count: u64,
        pub lever: Point,
        pub position: Point,
        pub information: Matrix<3>,
        pub independent: f64,
        pub viewpoint: Viewpoint,
    }

    #[derive(Default)]
    pub struct WeightedFixes {
        pub fixes: Fixes,
        pub share: f64,
        pub inflation: f64,
    }

    pub struct Scatter {
        pub newest: Vec<FixSample>,
        pub spaced: Vec<FixSample>,
        pub short: Vec<f64>,
        pub long: Vec<f64>,
    }

    pub struct FixSample {
        pub stamp: Stamp,
        pub in_map: [f64; 2],
        pub in_odom: [f64; 2],
        pub odom_yaw: f64,
        pub variance: f64,
    }

    pub struct FixErrors {
        pub white: f64,
        pub slow: f64,
    }

    pub struct Spread {
        pub weight: f64,
        pub centre: [f64; 2],
        pub moment: f64,
    }
}

plain! {
    pub struct Localisers {
        pub sources: Vec<(u32, Localiser)>,
    }

    pub struct Localiser {
        pub stamps: [Option<Stamp>; 2],
        pub newest: Option<(u64, u32, f64)>,
        pub heard: Option<(Stamp, f64)>,
    }

    pub struct MoreOdometry {
        pub sources: Vec<(u32, OdometrySource)>,
    }

    pub struct OdometrySource {
        pub wheels: Wheels,
        pub last: Option<(Stamp, Pose)>,
        pub passed: Option<Passage>,
    }

    pub struct Passage {
        pub serial: u64,
        pub stamp: Stamp,
        pub odom_from_base: Pose,
        pub blur: Matrix<6>,
    }

    pub struct Tags {
        pub facings: Facings,
        /// Those of a saved map: the id, a pose whose rotation counts, and its variance.
        pub saved: Vec<(String, Pose, f64)>,
    }

    pub struct Facings {
        pub tags: Vec<(String, Vec<TagView>)>,
    }

    pub struct TagView {
        pub keyframe: u32,
        pub sensor: u32,
        pub keyframe_from_tag: Pose,
    }
}
