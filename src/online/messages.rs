//! What robots send, as plain data. Nothing here has been checked yet: any number may be NaN.

use super::Stamp;
use crate::graph::{Point, Pose};

/// The covariance of `x, y, z` and of the rotations about those axes, in the order of ROS.
pub type Covariance6 = [[f64; 6]; 6];

/// A square matrix from its entries by rows, as ROS stores a covariance. Missing entries are zero.
pub fn square<const N: usize>(entries: &[f64]) -> [[f64; N]; N] {
    std::array::from_fn(|row| std::array::from_fn(|column| entries.get(row * N + column).map_or(0.0, |x| *x)))
}

/// A `geometry_msgs/Pose` or `geometry_msgs/Transform`. The default is the identity.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RawPose {
    /// Metres.
    pub position: Point,
    /// A quaternion `[x, y, z, w]`.
    pub orientation: [f64; 4],
}

impl Default for RawPose {
    fn default() -> Self {
        Pose::identity().into()
    }
}

impl From<Pose> for RawPose {
    fn from(pose: Pose) -> Self {
        Self { position: pose.position(), orientation: pose.quaternion() }
    }
}

/// What cfgo uses of a `nav_msgs/Odometry`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Odometry {
    /// When the robot was at `pose`.
    pub stamp: Stamp,
    /// The odometry frame. Empty means `odom`.
    pub frame: String,
    /// The robot's base frame. Empty means `base_link`.
    pub child_frame: String,
    /// `odom_from_base`.
    pub pose: RawPose,
    /// The covariance of the velocity; zeros when unknown.
    pub twist_covariance: Covariance6,
}

/// A `cfgo/LandmarkArray`: the landmarks seen at one instant.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Landmarks {
    /// When they were seen.
    pub stamp: Stamp,
    /// The sensor's frame. Empty means the base frame.
    pub frame: String,
    /// The sightings.
    pub landmarks: Vec<LandmarkObservation>,
}

/// A `cfgo/LandmarkObservation`: one landmark, seen as a point.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LandmarkObservation {
    /// The landmark's name, the same for every robot.
    pub id: String,
    /// Metres, in the sensor's frame.
    pub position: Point,
    /// Square metres; zeros when unknown.
    pub covariance: [[f64; 3]; 3],
}

/// A `cfgo/RangeArray`: the distances measured at one instant.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Ranges {
    /// When they were measured.
    pub stamp: Stamp,
    /// The antenna's frame. Empty means the base frame.
    pub frame: String,
    /// The distances.
    pub ranges: Vec<RangeObservation>,
}

/// A `cfgo/RangeObservation`: one distance.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RangeObservation {
    /// A robot's name if one has it, else a landmark's id.
    pub target: String,
    /// Metres.
    pub range: f64,
    /// Square metres; zero when unknown.
    pub variance: f64,
}

/// A `sensor_msgs/Range`. The parameter `range_topics` gives its target.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SensorRange {
    /// When it was measured.
    pub stamp: Stamp,
    /// The antenna's frame. Empty means the base frame.
    pub frame: String,
    /// Metres.
    pub range: f64,
    /// The shortest range that the sensor can measure.
    pub min_range: f64,
    /// The longest range that the sensor can measure; zero for no limit.
    pub max_range: f64,
    /// Square metres; zero when unknown.
    pub variance: f64,
}

/// A `cfgo/LoopClosure`: this robot's pose at `stamp`, in the base frame of `from_robot` at `from_stamp`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LoopClosure {
    /// The time of this robot's pose.
    pub stamp: Stamp,
    /// Empty for this robot itself.
    pub from_robot: String,
    /// The time of the pose that it is measured from. It may be the later one.
    pub from_stamp: Stamp,
    /// The relative pose.
    pub pose: RawPose,
    /// Zeros when unknown.
    pub covariance: Covariance6,
}

/// A `geometry_msgs/TransformStamped`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Transform {
    /// When it held. A static transform holds for ever.
    pub stamp: Stamp,
    /// The header's frame.
    pub parent: String,
    /// The child frame.
    pub child: String,
    /// `parent_from_child`.
    pub pose: RawPose,
}

macro_rules! messages {
    ($($(#[$doc:meta])* $variant:ident($content:ty),)*) => {
        /// A message of any input topic.
        #[derive(Clone, Debug, PartialEq)]
        #[non_exhaustive]
        pub enum Message {
            $($(#[$doc])* $variant($content),)*
        }

        $(impl From<$content> for Message {
            fn from(content: $content) -> Self {
                Self::$variant(content)
            }
        })*
    };
}

messages! {
    /// `nav_msgs/Odometry`.
    Odometry(Odometry),
    /// `cfgo/LandmarkArray`.
    Landmarks(Landmarks),
    /// `cfgo/RangeArray`.
    Ranges(Ranges),
    /// `sensor_msgs/Range`.
    Range(SensorRange),
    /// `cfgo/LoopClosure`.
    LoopClosure(LoopClosure),
    /// `tf2_msgs/TFMessage`, static or not as its topic says.
    Transforms(Vec<Transform>),
}
