//! Typed handles to the variables and factors of one [`Graph`](super::Graph).

use super::Point;

macro_rules! key {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub(crate) u32);

        impl $name {
            /// The position among its kind, from 0, in the order in which the graph received them.
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

key!(
    /// A pose: a rotation and a position.
    PoseKey
);
key!(
    /// A landmark or beacon: a position.
    LandmarkKey
);
key!(
    /// A bearing: a unit vector in the map frame.
    BearingKey
);
key!(
    /// A factor.
    FactorKey
);

/// A point that moves with a variable: a landmark, the origin of a pose, or a sensor mounted on a pose.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Site {
    /// The point `t + R offset` of a pose.
    Pose(PoseKey, Point),
    /// A landmark.
    Landmark(LandmarkKey),
}

impl PoseKey {
    /// The point at `offset` in this pose's own frame, such as an antenna.
    pub fn offset(self, offset: Point) -> Site {
        Site::Pose(self, offset)
    }
}

impl From<PoseKey> for Site {
    fn from(pose: PoseKey) -> Self {
        Site::Pose(pose, [0.0; 3])
    }
}

impl From<LandmarkKey> for Site {
    fn from(landmark: LandmarkKey) -> Self {
        Site::Landmark(landmark)
    }
}

impl Site {
    /// Whether both sites move with the same variable.
    pub(crate) fn shares_variable(self, other: Site) -> bool {
        match (self, other) {
            (Site::Pose(a, _), Site::Pose(b, _)) => a == b,
            (Site::Landmark(a), Site::Landmark(b)) => a == b,
            _ => false,
        }
    }
}
