//! An assignment of values to a graph's variables.

use super::{BearingKey, LandmarkKey, Point, Pose, PoseKey, Site};

/// A value for every variable of a graph, in the map frame.
///
/// A look-up gives `None` for a variable that joined the graph after these values were made.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Values {
    pub(crate) poses: Vec<Pose>,
    pub(crate) landmarks: Vec<Point>,
    pub(crate) bearings: Vec<Point>,
}

impl Values {
    /// The numbers of poses, landmarks and bearings.
    pub(crate) fn counts(&self) -> [usize; 3] {
        [self.poses.len(), self.landmarks.len(), self.bearings.len()]
    }

    /// A pose, as `map_from_pose`.
    pub fn pose(&self, key: PoseKey) -> Option<Pose> {
        self.poses.get(key.index()).copied()
    }

    /// A landmark's position.
    pub fn landmark(&self, key: LandmarkKey) -> Option<Point> {
        self.landmarks.get(key.index()).copied()
    }

    /// A bearing's unit vector.
    pub fn bearing(&self, key: BearingKey) -> Option<Point> {
        self.bearings.get(key.index()).copied()
    }

    /// The position of a landmark, a pose, or a sensor on a pose.
    pub fn point(&self, site: impl Into<Site>) -> Option<Point> {
        match site.into() {
            Site::Pose(key, offset) => Some(self.pose(key)?.transform(offset)),
            Site::Landmark(key) => self.landmark(key),
        }
    }
}
