//! The ROS 2 messages, field by field as CDR lays them out. Nesting that adds no bytes is flattened.

use serde::{Deserialize, Serialize};

use crate::online::{self, Covariance6, RawPose, Stamp};

const NANOSECONDS: i64 = 1_000_000_000;

#[derive(Serialize, Deserialize)]
pub(super) struct Time(i32, u32);

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub stamp: Time,
    pub frame_id: String,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Pose([f64; 3], [f64; 4]);

#[derive(Serialize, Deserialize)]
pub(super) struct Odometry {
    pub header: Header,
    pub child_frame_id: String,
    pub pose: Pose,
    pub pose_covariance: Covariance6,
    pub twist: [f64; 6],
    pub twist_covariance: Covariance6,
}

#[derive(Serialize, Deserialize)]
pub(super) struct LandmarkArray {
    pub header: Header,
    /// Id, position and covariance.
    pub landmarks: Vec<(String, [f64; 3], [[f64; 3]; 3])>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct LandmarkPoseArray {
    pub header: Header,
    /// Id, pose and covariance.
    pub landmarks: Vec<(String, Pose, Covariance6)>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct RangeArray {
    pub header: Header,
    /// Target, range and variance.
    pub ranges: Vec<(String, f64, f64)>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct LoopClosure {
    pub header: Header,
    pub from_robot: String,
    pub from_stamp: Time,
    pub pose: Pose,
    pub covariance: Covariance6,
}

/// `sensor_msgs/Range` up to Humble. Later releases add a `float32 variance`.
#[derive(Serialize, Deserialize)]
pub(super) struct Range {
    pub header: Header,
    pub radiation_type: u8,
    pub field_of_view: f32,
    pub min_range: f32,
    pub max_range: f32,
    pub range: f32,
}

#[derive(Serialize, Deserialize)]
pub(super) struct TransformStamped {
    pub header: Header,
    pub child_frame_id: String,
    pub transform: Pose,
}

#[derive(Serialize, Deserialize)]
pub(super) struct NavSatFix {
    pub header: Header,
    pub status: i8,
    pub service: u16,
    /// Latitude, longitude and altitude.
    pub place: [f64; 3],
    pub covariance: [[f64; 3]; 3],
    pub covariance_type: u8,
}

/// Each quantity is followed by its covariance.
#[derive(Serialize, Deserialize)]
pub(super) struct Imu {
    pub header: Header,
    pub orientation: ([f64; 4], [[f64; 3]; 3]),
    pub angular_velocity: ([f64; 3], [[f64; 3]; 3]),
    pub linear_acceleration: ([f64; 3], [[f64; 3]; 3]),
}

#[derive(Serialize, Deserialize)]
pub(super) struct PoseWithCovarianceStamped {
    pub header: Header,
    pub pose: Pose,
    pub covariance: Covariance6,
}

impl Time {
    /// `None` for a stamp that ROS cannot hold.
    pub fn new(stamp: Stamp) -> Option<Self> {
        Some(Self(stamp.div_euclid(NANOSECONDS).try_into().ok()?, stamp.rem_euclid(NANOSECONDS) as u32))
    }

    pub fn get(&self) -> Stamp {
        online::stamp(self.0, self.1)
    }
}

impl Header {
    pub fn new(stamp: Stamp, frame: &str) -> Option<Self> {
        Some(Self { stamp: Time::new(stamp)?, frame_id: frame.to_owned() })
    }
}

impl From<Pose> for RawPose {
    fn from(Pose(position, orientation): Pose) -> Self {
        Self { position, orientation }
    }
}

impl From<&RawPose> for Pose {
    fn from(pose: &RawPose) -> Self {
        Self(pose.position, pose.orientation)
    }
}
