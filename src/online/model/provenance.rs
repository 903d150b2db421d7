//! Where each factor and each pose of a graph came from.

use std::array::from_fn;

use super::geometry::Packed;
use super::time::Stamp;
use crate::graph::PoseKey;

/// A kind of sensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum SensorKind {
    /// Wheels, or whatever else publishes `odom`.
    Odometry,
    /// A camera or a laser that sees landmarks.
    Sightings,
    /// A radio that measures distances.
    Ranges,
    /// A front end that closes loops.
    Closures,
    /// A satellite receiver.
    Gnss,
    /// Gravity, and a compass.
    Imu,
    /// A localiser, or whatever else is on one of `pose_topics`.
    Poses,
    /// One of `odometry_topics`. A [`Finding`](crate::online::Finding) has it as odometry, with its label as the frame.
    MoreOdometry,
}

impl SensorKind {
    /// As in JSON, in messages and in parameters.
    pub fn name(self) -> &'static str {
        match self {
            Self::Odometry => "odometry",
            Self::Sightings => "sightings",
            Self::Ranges => "ranges",
            Self::Closures => "loop_closures",
            Self::Gnss => "gnss",
            Self::Imu => "imu",
            Self::Poses => "poses",
            Self::MoreOdometry => "more_odometry",
        }
    }

    /// Whether it says where a robot is, and not only how it has moved or is turned.
    pub(in crate::online) fn places(self) -> bool {
        !matches!(self, Self::Odometry | Self::MoreOdometry | Self::Imu)
    }
}

/// One device on one robot, such as a camera.
#[derive(Clone, Debug, PartialEq)]
pub struct SensorInfo {
    /// Empty where there is no fleet.
    pub robot: String,
    pub kind: SensorKind,
    /// The frame of its messages, which is empty for the base frame; or else the label of its topic.
    pub frame: String,
}

/// A sensor's place in [`Sources::sensors`]. It stays the same for as long as the map does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SensorId(pub u32);

/// How a factor was measured. An average has the stamp of its last change, and the weighted means of its readings'
/// offsets and twists.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Provenance {
    pub sensor: SensorId,
    pub stamp: Stamp,
    /// The stamp at which a relative pose starts. For any other factor it is `stamp`.
    pub from_stamp: Stamp,
    /// Of the first end that is on a robot, and of the second if that is too.
    pub ends: [Viewpoint; 2],
    /// The difference in height that was taken out of a range in a planar map, if both heights are known.
    pub rise: Option<f32>,
}

/// A robot at the moment of a reading.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Viewpoint {
    /// The way from the factor's keyframe, as odometry read it. Zero if that keyframe only carries a folded one.
    pub keyframe_from_base: Packed,
    /// The mount.
    pub base_from_sensor: Packed,
    /// Metres and radians a second, along the base's axes, as odometry read them. Zero where that has a gap.
    pub twist: Packed,
}

impl Viewpoint {
    /// The mean, if `other` has this `share` of the weight. The mount is that of `other`.
    pub fn averaged_with(&self, other: &Self, share: f64) -> Self {
        let mean = |own: Packed, others: Packed| {
            from_fn(|axis| own[axis] + share as f32 * (others[axis] - own[axis]))
        };
        Self {
            keyframe_from_base: mean(self.keyframe_from_base, other.keyframe_from_base),
            base_from_sensor: other.base_from_sensor,
            twist: mean(self.twist, other.twist),
        }
    }
}

impl Provenance {
    /// Of a reading that one robot made at one stamp.
    pub fn new(sensor: SensorId, stamp: Stamp, own: Viewpoint) -> Self {
        Self { sensor, stamp, from_stamp: stamp, ends: [own, Viewpoint::default()], rise: None }
    }
}

/// What a pose of the graph stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// A keyframe of a robot's track.
    Keyframe,
    /// A pose of a saved map. It is on no track, and its initial value is in the map's frame.
    Saved,
}

/// The provenance of a whole graph, under the graph's keys.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sources {
    pub sensors: Vec<SensorInfo>,
    /// `None` for a *settled* factor: one that a fold has recovered, or that is from a saved map. It has been
    /// corrected already, and is no longer any one sensor's.
    pub factors: Vec<Option<Provenance>>,
    pub roles: Vec<Role>,
}

impl Sources {
    pub fn sensor(&self, id: SensorId) -> &SensorInfo {
        &self.sensors[id.0 as usize]
    }

    pub fn find_sensor(&self, robot: &str, kind: SensorKind, frame: &str) -> Option<SensorId> {
        let is_it = |known: &SensorInfo| known.kind == kind && known.robot == robot && known.frame == frame;
        self.sensors.iter().position(is_it).map(|place| SensorId(place as u32))
    }

    pub fn is_settled(&self, factor: usize) -> bool {
        self.factors[factor].is_none()
    }

    /// The kind of sensor that gave a factor, unless that is settled.
    pub fn kind(&self, factor: usize) -> Option<SensorKind> {
        self.factors[factor].map(|provenance| self.sensor(provenance.sensor).kind)
    }

    pub fn is_saved(&self, pose: PoseKey) -> bool {
        self.roles[pose.index()] == Role::Saved
    }
}
