//! What a graph knows about its variables apart from the factors.

use std::sync::Arc;

use indexmap::IndexMap;
use nalgebra::UnitQuaternion;

use super::{Point, Pose};

/// Variables of one kind by id. A variable's key is its position.
pub(crate) type Table<Info> = IndexMap<Arc<str>, Info>;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct PoseInfo {
    /// The value in the file, or from odometry. It places the pose's component in the map.
    pub initial: Option<Pose>,
    /// Held at `initial`.
    pub fixed: bool,
    /// Nanoseconds on the robot's clock.
    pub stamp: Option<i64>,
    /// Whose trajectory it is on, where there are several.
    pub robot: Option<Arc<str>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct LandmarkInfo {
    pub initial: Option<Point>,
    /// Held at `initial`.
    pub fixed: bool,
    /// Which way it faces, if it is a tag and that is known.
    pub orientation: Option<Orientation>,
}

/// Which way a tag faces. It is an annotation: no factor and no solver reads it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Orientation {
    /// From the tag's frame to the map's. It is a full rotation in a planar graph too.
    pub rotation: UnitQuaternion<f64>,
    /// About each axis, in square radians.
    pub variance: f64,
}

impl PoseInfo {
    /// The value that it is held at, if it is fixed.
    pub fn held(&self) -> Option<Pose> {
        self.initial.filter(|_| self.fixed)
    }
}

impl LandmarkInfo {
    /// The value that it is held at, if it is fixed.
    pub fn held(&self) -> Option<Point> {
        self.initial.filter(|_| self.fixed)
    }
}

/// The position of `id`, which is added if it is new.
pub(crate) fn intern<Info: Default>(table: &mut Table<Info>, id: &str) -> u32 {
    let index = table.get_index_of(id).unwrap_or_else(|| table.insert_full(id.into(), Info::default()).0);
    index as u32
}
