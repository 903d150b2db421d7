//! The input topics that the parameters imply.

use super::{Mapping, Parameters};

/// What an input topic carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TopicKind {
    /// A robot's odometry.
    Odometry,
    /// Sightings of landmarks.
    Landmarks,
    /// Ranges that name their targets.
    Ranges,
    /// Loop closures.
    LoopClosures,
    /// Ranges to the one target that `range_topics` names.
    Range,
    /// Transforms that change.
    Tf,
    /// Transforms that hold for ever.
    TfStatic,
    /// Fixes of a satellite receiver.
    Gnss,
    /// Readings of an inertial sensor.
    Imu,
    /// Hints of where a robot is.
    InitialPose,
    /// Poses in the map frame, on one of `pose_topics`.
    Poses,
    /// Odometry beside a robot's own, on one of `odometry_topics`.
    MoreOdometry,
    /// Sightings of landmarks that have an orientation.
    LandmarkPoses,
}

impl TopicKind {
    /// The ROS type, such as `nav_msgs/msg/Odometry`. It is the first of [`TopicKind::type_names`].
    pub fn type_name(self) -> &'static str {
        self.type_names()[0]
    }

    /// Every ROS type that it takes.
    pub fn type_names(self) -> &'static [&'static str] {
        const ODOMETRY: &str = "nav_msgs/msg/Odometry";
        const POSE: &str = "geometry_msgs/msg/PoseWithCovarianceStamped";
        match self {
            Self::Odometry | Self::MoreOdometry => &[ODOMETRY],
            Self::Landmarks => &["cfgo/msg/LandmarkArray"],
            Self::LandmarkPoses => &["cfgo/msg/LandmarkPoseArray"],
            Self::Ranges => &["cfgo/msg/RangeArray"],
            Self::LoopClosures => &["cfgo/msg/LoopClosure"],
            Self::Range => &["sensor_msgs/msg/Range"],
            Self::Tf | Self::TfStatic => &["tf2_msgs/msg/TFMessage"],
            Self::Gnss => &["sensor_msgs/msg/NavSatFix"],
            Self::Imu => &["sensor_msgs/msg/Imu"],
            Self::InitialPose => &[POSE],
            Self::Poses => &[POSE, "geometry_msgs/msg/PoseStamped", ODOMETRY],
        }
    }
}

/// An input topic.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Topic {
    /// Its name before remapping, relative to the node's namespace unless it starts with a slash.
    pub name: String,
    /// What it carries.
    pub kind: TopicKind,
    /// The index in [`Parameters::robots`] of the robot that sends it. The tf topics have none.
    pub robot: Option<usize>,
    /// It is a robot's odometry topic, and `/tf` stands in for it.
    pub(crate) is_replaced_by_tf: bool,
    /// It is an IMU that only levels a planar robot, whose map can do without it.
    pub(crate) only_levels: bool,
    /// What its group of parameters says about it.
    pub(in crate::online) mapping: Option<Mapping>,
}

const ROBOT_TOPICS: [(&str, TopicKind); 4] = [
    ("odom", TopicKind::Odometry),
    ("landmarks", TopicKind::Landmarks),
    ("ranges", TopicKind::Ranges),
    ("loop_closures", TopicKind::LoopClosures),
];

/// The topics of each robot that it can do without.
const OPTIONAL_TOPICS: [(&str, TopicKind); 3] =
    [("gps/fix", TopicKind::Gnss), ("imu/data", TopicKind::Imu), ("initialpose", TopicKind::InitialPose)];

impl Parameters {
    /// The topics that the map is made from. [`Mapper::push`](crate::online::Mapper::push) takes an index into this list,
    /// or into [`Mapper::topics`](crate::online::Mapper::topics), which starts with it.
    pub fn topics(&self) -> Vec<Topic> {
        let mut topics = self.of_each_robot(&ROBOT_TOPICS);
        for (group, mapping) in self.members() {
            let (name, robot) = (mapping.topic.clone(), self.sender(mapping));
            topics.push(Topic { mapping: Some(mapping.clone()), ..self.topic(name, group.kind, robot) });
        }
        for (name, kind) in [("/tf", TopicKind::Tf), ("/tf_static", TopicKind::TfStatic)] {
            topics.push(self.topic(name.to_owned(), kind, None));
        }
        let is_free = |topic: &Topic| self.members().all(|(_, mapping)| mapping.topic != topic.name);
        let optional = self.of_each_robot(&OPTIONAL_TOPICS).into_iter();
        let is_listed =
            |kind| self.is_on(kind) && (kind != TopicKind::InitialPose || self.map_file().is_some());
        topics.extend(optional.filter(|topic| is_listed(topic.kind) && is_free(topic)));
        topics
    }

    /// Those of a new mapper: [`Parameters::topics`], and then each `initialpose` that it lacks, and each
    /// `landmark_poses`.
    pub(crate) fn inputs(&self) -> Vec<Topic> {
        let mut topics = self.topics();
        let hints = self
            .of_each_robot(&OPTIONAL_TOPICS)
            .into_iter()
            .filter(|topic| topic.kind == TopicKind::InitialPose)
            .chain(self.of_each_robot(&[("landmark_poses", TopicKind::LandmarkPoses)]));
        let lacking: Vec<_> =
            hints.filter(|hint| topics.iter().all(|topic| topic.name != hint.name)).collect();
        topics.extend(lacking);
        topics
    }

    /// Whether a name is that of an input which parameters turn on and off.
    pub(crate) fn is_optional_topic(name: &str) -> bool {
        OPTIONAL_TOPICS.iter().any(|(optional, _)| format!("/{name}").ends_with(&format!("/{optional}")))
    }

    pub(in crate::online) fn is_on(&self, kind: TopicKind) -> bool {
        match kind {
            TopicKind::Gnss => self.use_gnss,
            TopicKind::Imu => self.use_imu_yaw || self.use_gravity,

            _ => true,
        }
    }

    fn topic(&self, name: String, kind: TopicKind, robot: Option<usize>) -> Topic {
        let is_replaced_by_tf = kind == TopicKind::Odometry && self.odometry_from_tf;
        let only_levels = kind == TopicKind::Imu && self.dimension().axes() == 2 && !self.use_imu_yaw;
        Topic { name, kind, robot, is_replaced_by_tf, only_levels, mapping: None }
    }

    fn of_each_robot(&self, kinds: &[(&str, TopicKind)]) -> Vec<Topic> {
        let mut topics = Vec::new();
        for (index, robot) in self.robots.iter().enumerate() {
            for &(name, kind) in kinds {
                let name = if robot.is_empty() { name.to_owned() } else { format!("{robot}/{name}") };
                topics.push(self.topic(name, kind, Some(index)));
            }
        }
        topics
    }

    /// The index of a robot's odometry in [`Parameters::topics`].
    pub(in crate::online) fn odometry_topic(robot: usize) -> usize {
        robot * ROBOT_TOPICS.len()
    }
}

/// Whether ROS takes it as a relative topic name.
pub(super) fn is_relative_name(name: &str) -> bool {
    name.split('/').all(|token| {
        token.starts_with(|first: char| !first.is_ascii_digit())
            && token.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
    })
}
