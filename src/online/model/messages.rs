//! What robots send, as plain data. Nothing here has been checked yet: any number may be NaN.

use super::time::Stamp;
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

/// A `sensor_msgs/NavSatFix`. The default has a fix and no covariance.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct NavSatFix {
    /// When the antenna was there.
    pub stamp: Stamp,
    /// The antenna's frame. Empty means the base frame.
    pub frame: String,
    /// -1 for no fix, -2 if the driver did not say, and 0 to 2 for ever better kinds of fix.
    pub status: i8,
    /// Degrees north.
    pub latitude: f64,
    /// Degrees east.
    pub longitude: f64,
    /// Metres above the WGS 84 ellipsoid; NaN when unknown.
    pub altitude: f64,
    /// Square metres, along east, north and up; zeros when unknown.
    pub covariance: [[f64; 3]; 3],
    /// 0 for unknown, 1 for approximated, 2 if the diagonal is known and 3 if all of it is.
    pub covariance_type: u8,
}

/// What cfgo uses of a `sensor_msgs/Imu`. A covariance that starts with -1 says that its quantity is absent.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Imu {
    /// When it was measured.
    pub stamp: Stamp,
    /// The sensor's frame. Empty means the base frame.
    pub frame: String,
    /// The sensor's rotation `[x, y, z, w]` in a frame whose z axis is up; zeros when unknown.
    pub orientation: [f64; 4],
    /// Square radians, of roll, pitch and yaw; zeros when unknown.
    pub orientation_covariance: [[f64; 3]; 3],
    /// Metres per square second, in the sensor's frame. At rest it points up.
    pub linear_acceleration: Point,
    /// Zeros when unknown.
    pub linear_acceleration_covariance: [[f64; 3]; 3],
}

/// A `geometry_msgs/PoseWithCovarianceStamped`: a hint of where the robot is now.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct InitialPose {
    /// When it was sent.
    pub stamp: Stamp,
    /// The map frame, or empty.
    pub frame: String,
    /// `map_from_base`.
    pub pose: RawPose,
    /// Zeros when unknown.
    pub covariance: Covariance6,
}

/// A pose in the map frame: a `geometry_msgs/PoseWithCovarianceStamped` or `PoseStamped`, or a `nav_msgs/Odometry`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MapPose {
    /// When it held.
    pub stamp: Stamp,
    /// The map frame, or empty.
    pub frame: String,
    /// The frame that it is the pose of. Empty means the base frame.
    pub child_frame: String,
    /// `map_from_child`.
    pub pose: RawPose,
    /// Along and about the map's axes; zeros when unknown. A zero beside other variances leaves its axis free.
    pub covariance: Covariance6,
}

/// A `cfgo/LandmarkPoseArray`: the landmarks seen at one instant, with their orientations.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LandmarkPoses {
    /// When they were seen.
    pub stamp: Stamp,
    /// The sensor's frame. Empty means the base frame.
    pub frame: String,
    /// The sightings.
    pub landmarks: Vec<LandmarkPose>,
}

/// A `cfgo/LandmarkPose`: one landmark, seen as a pose.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LandmarkPose {
    /// The landmark's name, the same for every robot.
    pub id: String,
    /// In the sensor's frame. The identity with no variance stands for no orientation.
    pub pose: RawPose,
    /// Along and about the sensor's axes; zeros when unknown.
    pub covariance: Covariance6,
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
    /// `sensor_msgs/NavSatFix`.
    NavSatFix(NavSatFix),
    /// `sensor_msgs/Imu`.
    Imu(Imu),
    /// `geometry_msgs/PoseWithCovarianceStamped`.
    InitialPose(InitialPose),
    /// A message of one of `pose_topics`.
    Pose(MapPose),
    /// `cfgo/LandmarkPoseArray`.
    LandmarkPoses(LandmarkPoses),
}
