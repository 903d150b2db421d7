//! The one definition of every parameter of the node and of replay.

mod checks;
mod corrections;
mod mappings;
mod running;
mod topics;
mod value;
mod yaml;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

pub use corrections::{SURVEY, SensorCorrection};
use mappings::GROUPS;
pub use mappings::Mapping;
pub use topics::{Topic, TopicKind};
pub use value::{ParameterError, ParameterValue};
use value::{PerRobot, Setting};

use crate::graph::{Dimension, Point};
use crate::online::model::Datum;
use crate::solver::Options;

pub const CORRECTIONS: &str = "corrections";
pub const SURVEYED: &str = "surveyed_landmarks";
const BEACON_HEIGHTS: &str = "beacon_heights";
const DATUM: &str = "datum";
const MAX_BEACON_HEIGHT: f64 = 1e3;
/// The parameters that can be estimated.
const CALIBRATED: [&str; 6] = [
    "range_scale",
    "range_offset",
    "beacon_height",
    "odometry_distance_scale",
    "odometry_turn_scale",
    "odometry_veer",
];

/// Defines [`Parameters`] from lines of `name: type = default, allowed range;`.
macro_rules! parameters {
    ($($name:ident: $type:ty = $default:expr $(, $range:expr)?;)*) => {
        /// The settings of the on-line loop, checked. `docs/parameters.md` says what each one means.
        ///
        /// ```
        /// use cfgo::online::Parameters;
        ///
        /// let parameters = Parameters::from_yaml("/**: {ros__parameters: {robots: [a, b]}}")?;
        /// assert_eq!(parameters.topics()[0].name, "a/odom");
        /// # Ok::<(), cfgo::online::ParameterError>(())
        /// ```
        #[derive(Clone, Debug, PartialEq)]
        pub struct Parameters {
            $(pub(in crate::online) $name: $type,)*
            use_sim_time: bool,
            pub(in crate::online) datum: Option<Datum>,
            /// Two or three coordinates for each id.
            pub(in crate::online) surveyed_landmarks: BTreeMap<String, Vec<f64>>,
            pub(in crate::online) beacon_heights: BTreeMap<String, f64>,
            /// The members of each of [`GROUPS`], by their labels.
            mappings: [BTreeMap<String, Mapping>; GROUPS.len()],
            pub(in crate::online) corrections: BTreeMap<String, SensorCorrection>,
        }

        impl Default for Parameters {
            fn default() -> Self {
                let (use_sim_time, datum, surveyed_landmarks, beacon_heights) = Default::default();
                let (mappings, corrections) = Default::default();
                Self {
                    $($name: $default,)*
                    use_sim_time, datum, surveyed_landmarks, beacon_heights, mappings, corrections,
                }
            }
        }

        impl Parameters {
            /// Sets a parameter that is in no group. False if there is none of that name.
            fn set_plain(&mut self, name: &str, value: &ParameterValue) -> Result<bool, ParameterError> {
                match name {
                    $(stringify!($name) => {
                        self.$name = Setting::read(name, value)?;
                        $(if !$range.contains(&self.$name) {
                            let expected = format!("from {} to {}", $range.start(), $range.end());
                            return Err(ParameterError::invalid(name, expected, value.clone()));
                        })?
                    })*
                    _ => return Ok(false),
                }
                Ok(true)
            }

            fn plain_pairs(&self) -> Vec<(String, ParameterValue)> {
                vec![$((stringify!($name).to_owned(), self.$name.to_value()),)*]
            }
        }
    };
}

parameters! {
    dimension: i64 = 2, 2..=3;
    robots: Vec<String> = vec![String::new()];
    solve_period: f64 = 1.0, 0.001..=1e9;
    reject_outliers: bool = true;
    threads: i64 = 1, 0..=1024;
    map_file: String = String::new();
    localize_only: bool = false;

    map_frame: String = "map".into();
    publish_tf: bool = true;
    publish_unplaced: bool = false;
    max_correction_speed: f64 = 0.0, 0.0..=1e6;
    max_correction_turn_rate: f64 = 0.0, 0.0..=1e6;
    transform_rate: f64 = 20.0, 0.01..=1000.0;
    transform_tolerance: f64 = 0.1, 0.0..=3600.0;
    max_covariances: i64 = 100, 0..=1_000_000;
    state_dir: String = String::new();
    output_dir: String = "cfgo_maps".into();
    landmark_frame_prefix: String = String::new();

    keyframe_distance: f64 = 0.5, 0.0..=1e6;
    keyframe_angle: f64 = 0.25, 0.0..=1e6;
    merge_measurements: bool = true;
    max_merged_weight: f64 = 4.0, 1.0..=1e9;
    max_keyframes: i64 = 4000, 0..=1_000_000_000;

    covariances_as_given: bool = false;
    noise_model: String = String::new();
    use_twist_covariance: bool = true;
    odometry_translation_sigma: f64 = 0.05, 0.0..=1e3;
    odometry_heading_sigma: f64 = 0.02, 0.0..=1e3;
    odometry_rotation_sigma: f64 = 0.05, 0.0..=1e3;
    odometry_slip_sigma: f64 = 0.02, 0.0..=1e3;
    landmark_sigma: f64 = 0.1, 1e-6..=1e3;
    landmark_sigma_per_metre: f64 = 0.02, 0.0..=1e3;
    landmark_bearing_sigma: f64 = 0.01, 0.0..=1e3;
    range_sigma: f64 = 0.15, 1e-6..=1e3;
    loop_closure_translation_sigma: f64 = 0.1, 1e-6..=1e3;
    loop_closure_rotation_sigma: f64 = 0.05, 1e-6..=1e3;

    doubt_odometry: bool = true;
    calibrate: Vec<String> = CALIBRATED.map(String::from).into();
    range_scale: f64 = 1.0, 0.1..=10.0;
    range_offset: f64 = 0.0, -1e3..=1e3;
    beacon_height: f64 = 0.0, 0.0..=MAX_BEACON_HEIGHT;
    odometry_distance_scale: PerRobot = PerRobot::All(1.0);
    odometry_turn_scale: PerRobot = PerRobot::All(1.0);
    odometry_veer: PerRobot = PerRobot::All(0.0);

    reorder_window: f64 = 0.1, 0.0..=60.0;
    max_wait: f64 = 30.0, 0.0..=1e9;
    max_waiting: i64 = 100_000, 0..=1_000_000_000;
    max_odometry_gap: f64 = 5.0, 0.0..=1e9;
    clock_jump: f64 = 1.0, 0.001..=1e9;
    detect_odometry_resets: bool = true;
    odometry_reset_distance: f64 = 0.5, 0.0..=1e6;

    fiducial_prefix: String = String::new();
    fiducial_frames: Vec<String> = vec![String::new()];
    use_tag_orientation: bool = true;
    target_antenna_frame: String = String::new();
    odometry_from_tf: bool = false;
    odom_frame: String = "odom".into();
    base_frame: String = "base_link".into();
    robot_frame: String = String::new();

    use_gnss: bool = true;
    gnss_sigma: f64 = 3.0, 1e-6..=1e3;
    gnss_correlation_time: f64 = 10.0, 0.0..=1e6;
    use_gravity: bool = true;
    gravity_sigma: f64 = 0.02, 1e-6..=1e3;
    use_imu_yaw: bool = false;
    imu_yaw_sigma: f64 = 0.1, 1e-6..=1e3;
}

impl Parameters {
    /// The defaults, changed by flat names and values as a ROS node gets them. Of two pairs with one name the
    /// later holds. The parameters that ROS gives every node, such as `use_sim_time`, are accepted.
    ///
    /// # Errors
    /// A name is unknown, or a value is of the wrong type or out of range.
    pub fn from_pairs(
        pairs: impl IntoIterator<Item = (String, ParameterValue)>,
    ) -> Result<Self, ParameterError> {
        let mut parameters = Self::default();
        for (name, value) in pairs.into_iter().collect::<BTreeMap<_, _>>() {
            parameters.set(&name, &value)?;
        }
        if parameters.robots.is_empty() {
            parameters.robots.push(String::new());
        }
        parameters.check_names()?;
        parameters.check_choices()?;
        parameters.check_mappings()?;
        parameters.check_corrections()?;
        Ok(parameters)
    }

    /// Every parameter of cfgo's own, with the value in force.
    pub fn pairs(&self) -> Vec<(String, ParameterValue)> {
        let mut pairs = self.plain_pairs();
        pairs.extend(self.datum.map(|datum| (DATUM.to_owned(), datum.place().to_vec().to_value())));
        for (id, position) in &self.surveyed_landmarks {
            pairs.push((format!("{SURVEYED}.{id}"), position.to_value()));
        }
        for (id, height) in &self.beacon_heights {
            pairs.push((format!("{BEACON_HEIGHTS}.{id}"), height.to_value()));
        }
        pairs.extend(self.mapping_pairs());
        for (label, correction) in &self.corrections {
            let named = |(field, value): (_, &ParameterValue)| {
                (format!("{CORRECTIONS}.{label}.{field}"), value.clone())
            };
            pairs.extend(correction.0.iter().map(named));
        }
        pairs
    }

    /// Planar or spatial.
    pub fn dimension(&self) -> Dimension {
        if self.dimension == 2 { Dimension::Planar } else { Dimension::Spatial }
    }

    /// The robots' names. With no fleet there is one robot, and its name is empty.
    pub fn robots(&self) -> &[String] {
        &self.robots
    }

    /// The time from one solve to the next.
    pub fn solve_period(&self) -> Duration {
        Duration::from_secs_f64(self.solve_period)
    }

    /// The frame of everything that is published.
    pub fn map_frame(&self) -> &str {
        &self.map_frame
    }

    /// Whether the node publishes the transform from the map frame to each odometry frame.
    pub fn publish_tf(&self) -> bool {
        self.publish_tf
    }

    /// What the node puts before a landmark's id to name its frame on tf. If it is empty, there are no such frames.
    pub fn landmark_frame_prefix(&self) -> &str {
        &self.landmark_frame_prefix
    }

    /// The time from one transform to the next.
    pub fn transform_period(&self) -> Duration {
        Duration::from_secs_f64(1.0 / self.transform_rate)
    }

    /// How far into the future a transform is stamped.
    pub fn transform_tolerance(&self) -> Duration {
        Duration::from_secs_f64(self.transform_tolerance)
    }

    /// The folder of the journal, if there is to be one.
    pub fn state_dir(&self) -> Option<&Path> {
        (!self.state_dir.is_empty()).then(|| Path::new(&self.state_dir))
    }

    /// The folder that maps are saved in.
    pub fn output_dir(&self) -> &Path {
        Path::new(if self.output_dir.is_empty() { "." } else { &self.output_dir })
    }

    /// The saved map to go on from, if there is one.
    pub fn map_file(&self) -> Option<&Path> {
        (!self.map_file.is_empty()).then(|| Path::new(&self.map_file))
    }

    /// The parameter `datum`, if it is set.
    pub fn datum(&self) -> Option<Datum> {
        self.datum
    }

    /// Whether odometry is a transform on `/tf`, and the odometry topics are unused.
    pub fn odometry_from_tf(&self) -> bool {
        self.odometry_from_tf
    }

    /// Whether a measurement keeps its whole covariance, and not only the mean variance of each block.
    pub(crate) fn full_noise(&self) -> bool {
        if self.noise_model.is_empty() { !self.covariances_as_given } else { self.noise_model == "full" }
    }

    /// Whether the node follows `/clock`. The loop itself goes by stamps alone.
    pub fn use_sim_time(&self) -> bool {
        self.use_sim_time
    }

    /// The settings of the periodic solve.
    pub fn solver_options(&self) -> Options {
        Options {
            threads: self.threads as usize,
            reject_outliers: self.reject_outliers,
            ..Options::default()
        }
    }

    /// Whether the user has said what frame the map is in: by a saved map, a survey, poses, or a datum for its fixes.
    pub(in crate::online) fn gives_frame(&self) -> bool {
        !self.map_file.is_empty() || self.has_site_frame() || (self.datum.is_some() && self.use_gnss)
    }

    /// Whether a survey or poses give the map a frame, which fixes must not move.
    pub(in crate::online) fn has_site_frame(&self) -> bool {
        !self.surveyed_landmarks.is_empty() || self.has_pose_topics()
    }

    /// The `odometry_*_sigma` parameters of translation, heading, rotation and slip.
    pub(in crate::online) fn odometry_sigmas(&self) -> [f64; 4] {
        [
            self.odometry_translation_sigma,
            self.odometry_heading_sigma,
            self.odometry_rotation_sigma,
            self.odometry_slip_sigma,
        ]
    }

    /// The frames that a robot's odometry is from and to, under `odometry_from_tf`.
    pub(in crate::online) fn odometry_frames(&self, robot: usize) -> [String; 2] {
        let robot = &self.robots[robot];
        [&self.odom_frame, &self.base_frame]
            .map(|frame| if robot.is_empty() { frame.clone() } else { format!("{robot}/{frame}") })
    }

    /// Where `surveyed_landmarks` puts a landmark. One with no height is at zero.
    pub(in crate::online) fn surveyed(&self, id: &str) -> Option<Point> {
        let position = self.surveyed_landmarks.get(id)?;
        Some(std::array::from_fn(|axis| position.get(axis).copied().unwrap_or_default()))
    }

    /// A robot as the log speaks of it.
    pub(in crate::online) fn robot_name(&self, robot: usize) -> &str {
        match self.robots[robot].as_str() {
            "" => "the robot",
            name => name,
        }
    }

    /// The index of the robot with this name.
    pub(in crate::online) fn find_robot(&self, name: &str) -> Option<usize> {
        self.robots.iter().position(|robot| robot == name)
    }

    fn set(&mut self, name: &str, value: &ParameterValue) -> Result<(), ParameterError> {
        match name.split_once('.') {
            Some(("qos_overrides", _)) => Ok(()),
            Some((SURVEYED, id)) => self.set_surveyed(name, id, value),
            Some((BEACON_HEIGHTS, id)) => self.set_beacon_height(name, id, value),
            Some((CORRECTIONS, rest)) => self.set_correction(name, rest, value),
            None if name == "start_type_description_service" => Ok(()),
            None if name == "use_sim_time" => bool::read(name, value).map(|used| self.use_sim_time = used),
            None if name == DATUM => self.set_datum(value),
            _ if self.set_mapping(name, value)? || self.set_plain(name, value)? => Ok(()),
            split => {
                let member = split.map_or("NAME", |(_, member)| member);
                let others = [SURVEYED, BEACON_HEIGHTS, CORRECTIONS]
                    .into_iter()
                    .chain(GROUPS.map(|group| group.name))
                    .map(|group| format!("{group}.{member}"));
                let plain = self.plain_pairs().into_iter().map(|(name, _)| name);
                Err(ParameterError::unknown(
                    name,
                    plain.chain(others).chain(["use_sim_time", DATUM].map(String::from)),
                ))
            }
        }
    }
}
