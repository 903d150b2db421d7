//! `poses.json`.

use std::collections::BTreeMap;

use super::{Pose, Triangle, plain};

pub const POSES_VERSION: u32 = 1;

plain! {
    pub struct Poses {
        pub version: u32,
        /// The checksum of the saved map that they are in.
        pub map: u32,
        /// By each robot's name, its pose and the covariance of that along the map's axes.
        pub robots: BTreeMap<String, (Pose, Triangle)>,
    }
}
