//! A graph of built-in factors, and a fold of it. Variables and factors are known by their positions.

use super::{Point, Pose, Stamp, Triangle, plain};

/// Its id, its initial value, and whether it is fixed.
pub type Variable<Value> = (String, Option<Value>, bool);

plain! {
    pub struct Graph {
        pub is_planar: bool,
        pub datum: Option<[f64; 3]>,
        /// Each with its stamp and its robot.
        pub poses: Vec<(Variable<Pose>, Option<Stamp>, Option<String>)>,
        pub landmarks: Vec<Variable<Point>>,
        pub factors: Vec<Factor>,
    }

    pub struct Factor {
        pub measurement: Measurement,
        /// Of the translation and the rotation, where there is no matrix.
        pub weights: [f64; 2],
        pub information: Option<Triangle>,
        pub trusted: bool,
        pub share: f64,
    }

    /// `from` is `None` for a prior.
    pub enum Measurement {
        Pose { from: Option<u32>, to: u32, measured: Pose, lever: Point },
        Point { from: Option<u32>, to: Site, position: Point },
        Range(Site, Site, f64),
    }

    pub enum Site {
        Pose(u32, Point),
        Landmark(u32),
    }

    pub struct Fold {
        pub number: u64,
        pub seen: [u64; 2],
        pub fingerprint: u32,
        pub consumed: Vec<u32>,
        pub recovered: Vec<Factor>,
        pub keyframes: Vec<(u64, super::Suspension)>,
        pub calibration: Vec<(String, f64)>,
        pub bare: Option<f64>,
        pub overrides_doubt: bool,
    }
}
