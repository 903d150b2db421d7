//! A scenario as the messages of robots that drive loops.

mod closures;
mod gnss;
mod imu;
mod landmarks;
mod lidar;
mod localiser;
mod odometry;
mod tag_poses;

use std::collections::{HashMap, VecDeque};
use std::f64::consts::PI;

use super::faults::is_during;
use super::sampler::{Purpose, Sampler};
use super::scenario::check;
use super::world::World;
use super::{OdometryOutput, Scenario, ScenarioError, TagOutput};
use crate::graph::{Dimension, Graph, Point, Pose, Values};
use crate::io::messages::namespaced;
use crate::online::{Message, Stamp, Transform};

const SECOND: Stamp = 1_000_000_000;
const TRUTH_INTERVAL: Stamp = SECOND / 10;

/// One published message.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// The topic, as the node knows it: `odom`, `a/ranges`, `/tf_static`. On `ground_truth`, which the node
    /// does not read, is the true pose as odometry in the map frame.
    pub topic: String,
    /// When it is published. Times never fall.
    pub time: Stamp,
    /// The message.
    pub message: Message,
}

/// Robots that drive loops among landmarks and beacons, as an iterator of their messages. Each has wheel
/// odometry, a camera that sees tags, a ranging antenna, and a front end that closes loops; on request
/// also GNSS, an IMU, a localiser and a lidar's odometry.
///
/// ```
/// use std::time::Duration;
/// use cfgo::online::{Mapper, Parameters};
///
/// let mut mapper = Mapper::new(Parameters::default());
/// for event in cfgo::sim::Scenario::default().drive()? {
///     if let Some(topic) = mapper.find_topic(&event.topic) {
///         mapper.push(topic, event.message, Duration::from_nanos(event.time as u64));
///     }
/// }
/// mapper.finish();
/// assert!(mapper.snapshot().graph().pose_count() > 100);
/// # Ok::<(), cfgo::sim::ScenarioError>(())
/// ```
pub struct Drive {
    scenario: Scenario,
    world: World,
    robots: Vec<Robot>,
    noise: Sampler,
    outliers: Sampler,
    faults: Sampler,
    gnss_noise: Sampler,
    imu_noise: Sampler,
    pose_noise: Sampler,
    lidar_noise: Sampler,
    tag_noise: Sampler,
    /// The last visit to each square metre.
    visits: HashMap<[i64; 2], Visit>,
    /// The number of visits to each, and any one of them.
    sampled_visits: HashMap<[i64; 2], (u64, Visit)>,
    memory: Sampler,
    /// The ticks of odometry and the readings of the other sensors so far.
    ticks: u64,
    readings: u64,
    fixes: u64,
    imu_samples: u64,
    map_poses: u64,
    scans: u64,
    owed_false_closures: f64,
    queue: VecDeque<Event>,
}

/// A robot and a time.
type Visit = (usize, Stamp);

#[derive(Clone, Default)]
struct Robot {
    odom_from_base: Pose,
    next_closure: Stamp,
    next_truth: Stamp,
    receiver: gnss::Receiver,
    localiser: localiser::Localiser,
    lidar: lidar::Lidar,
    /// What the IMU adds to the true yaw.
    imu_yaw: f64,
}

impl Scenario {
    /// Simulates robots in time, in constant memory.
    ///
    /// # Errors
    /// A setting is outside its limits.
    pub fn drive(&self) -> Result<Drive, ScenarioError> {
        self.validate()?;
        check("seconds", self.seconds, 1.0..=1e6 / self.robots as f64)?;
        check("the share of time on the dock", self.docked, 0.0..=1.0)?;
        check("shifts", self.shifts as f64, 1.0..=1e6)?;
        check("the rate of odometry", self.odometry_rate, 1.0..=1000.0)?;
        check("the rate of the sensors", self.sensor_rate, 0.01..=1000.0)?;
        check("landmarks", self.landmarks as f64, 0.0..=1e5)?;
        check("the share of old closures", self.old_closures, 0.0..=1.0)?;
        check("the rate of GNSS", self.gnss_rate, 0.0..=1000.0)?;
        check("the rate of the IMU", self.imu_rate, 0.0..=1000.0)?;
        check("the rate of poses", self.pose_rate, 0.0..=1000.0)?;
        check("the correlation time of poses", self.pose_correlation, 0.0..=1e6)?;
        check("the rate of the lidar", self.lidar_rate, 0.0..=1000.0)?;
        check("the tilt of the lidar", self.lidar_tilt, -PI..=PI)?;
        check("the radius of the track", self.radius, 1.0..=1e4)?;
        check("the speed", self.speed, 0.01..=100.0)?;
        check("the visit", self.visit as f64, 0.0..=100.0)?;
        self.faults.validate(self)?;
        let mut drive = Drive {
            scenario: self.clone(),
            world: World::new(self),
            robots: vec![Robot::default(); self.robots],
            noise: Sampler::new(self, Purpose::Noise),
            outliers: Sampler::new(self, Purpose::Outliers),
            faults: Sampler::new(self, Purpose::Faults),
            gnss_noise: Sampler::new(self, Purpose::Gnss),
            imu_noise: Sampler::new(self, Purpose::Imu),
            pose_noise: Sampler::new(self, Purpose::Poses),
            lidar_noise: Sampler::new(self, Purpose::Lidar),
            tag_noise: Sampler::new(self, Purpose::TagPoses),
            visits: HashMap::new(),
            sampled_visits: HashMap::new(),
            memory: Sampler::new(self, Purpose::Memory),
            ticks: 0,
            readings: 0,
            fixes: 0,
            imu_samples: 0,
            map_poses: 0,
            scans: 0,
            owed_false_closures: 0.0,
            queue: VecDeque::new(),
        };
        drive.robots.iter_mut().for_each(|robot| robot.imu_yaw = drive.imu_noise.within(PI));
        drive.publish_mounts();
        Ok(drive)
    }
}

impl Iterator for Drive {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        while self.queue.is_empty() {
            // The sensors are not in step with the odometry, or with each other.
            let due = |count: u64, phase: f64, rate: f64| self.stamp((count as f64 + phase) / rate.abs());
            let tick = self.tick_time(self.ticks);
            let reading = due(self.readings, 0.37, self.scenario.sensor_rate);
            let fix = due(self.fixes, 0.23, self.scenario.gnss_rate);
            let pose = due(self.map_poses, 0.11, self.scenario.pose_rate);
            let scan = due(self.scans, 0.43, self.scenario.lidar_rate);
            let sample = due(self.imu_samples, 0.61, self.scenario.imu_rate);
            let now = [reading, fix, pose, scan, sample].into_iter().fold(tick, Stamp::min);
            if tick > self.stamp(self.scenario.seconds) {
                return None;
            } else if now == tick {
                self.on_each_robot(Self::publish_odometry, now);
                self.on_each_robot(Self::close_loops, now);
                self.ticks += 1;
            } else if now == reading {
                self.on_each_robot(Self::publish_tags, now);
                self.on_each_robot(Self::publish_range, now);
                self.readings += 1;
            } else if now == fix {
                self.on_each_robot(Self::publish_fix, now);
                self.fixes += 1;
            } else if now == pose {
                self.on_each_robot(Self::publish_map_pose, now);
                self.map_poses += 1;
            } else if now == scan {
                self.on_each_robot(Self::publish_lidar_odometry, now);
                self.scans += 1;
            } else {
                self.on_each_robot(Self::publish_imu, now);
                self.imu_samples += 1;
            }
        }
        self.queue.pop_front()
    }
}

/// The diagonal of a pose's covariance, from the standard deviations of translation and of rotation.
fn variances([along, about]: [f64; 2]) -> [f64; 6] {
    [along, along, along, about, about, about].map(|sigma| sigma * sigma)
}

/// The next error of a first-order Gauss-Markov process, which forgets itself to 1/e in so many `samples`. Its variance
/// is that of the `fresh` errors.
fn lasting<const N: usize>(last: &mut Option<[f64; N]>, fresh: [f64; N], samples: f64) -> [f64; N] {
    let kept = (-1.0 / samples.abs()).exp();
    let blend =
        |last: [f64; N]| std::array::from_fn(|i| kept * last[i] + (1.0 - kept * kept).sqrt() * fresh[i]);
    *last.insert(last.map_or(fresh, blend))
}

impl Drive {
    /// The robots' names, for the parameter `robots`. A lone robot's is empty.
    pub fn robots(&self) -> &[String] {
        &self.world.names
    }

    /// The parameters that the node needs for this drive, each as `NAME:=VALUE`. None tells of a fault.
    pub fn parameters(&self) -> Vec<String> {
        let scenario = &self.scenario;
        let needs = [
            (scenario.gnss_rate > 0.0, format!("datum:={:?}", gnss::DATUM)),
            (scenario.dimension == Dimension::Spatial, "dimension:=3".to_owned()),
            (scenario.robots > 1, format!("robots:=[{}]", self.robots().join(","))),
            (scenario.odometry_output == OdometryOutput::Tf, "odometry_from_tf:=true".to_owned()),
            (
                scenario.tag_output == TagOutput::Frames,
                format!("fiducial_prefix:=\"{}\"", landmarks::TAG_FAMILY),
            ),
            (scenario.odometry_of_lidar, "robot_frame:=base_link".to_owned()),
        ];
        let needed = needs.into_iter().filter_map(|(is_needed, parameter)| is_needed.then_some(parameter));
        needed.chain(self.robots().iter().flat_map(|robot| self.listed_topics(robot))).collect()
    }

    /// A robot's members of `pose_topics` and `odometry_topics`.
    fn listed_topics(&self, robot: &str) -> Vec<String> {
        let [along, about] = lidar::SIGMAS.map(|sigma| self.scenario.stated(sigma));
        let noise = [("translation_sigma", along), ("heading_sigma", about)];
        let members = [
            (self.scenario.pose_rate, "pose_topics.localiser", localiser::TOPIC, &noise[..0]),
            (self.scenario.lidar_rate, "odometry_topics.lidar", lidar::TOPIC, &noise[..]),
        ];
        let mut parameters = Vec::new();
        for (_, label, topic, sigmas) in members.into_iter().filter(|(rate, ..)| *rate > 0.0) {
            let label = if robot.is_empty() { label.to_owned() } else { format!("{label}_{robot}") };
            parameters.push(format!("{label}.topic:={}", namespaced(robot, topic)));
            parameters.extend((!robot.is_empty()).then(|| format!("{label}.robot:=\"{robot}\"")));
            parameters.extend(sigmas.iter().map(|(name, sigma)| format!("{label}.{name}:={sigma}")));
        }
        parameters
    }

    /// The stamp at so many seconds into the drive.
    pub fn stamp(&self, seconds: f64) -> Stamp {
        self.world.time_at(seconds)
    }

    /// The id and the true place of each tag and then each beacon, at the end of the drive.
    pub fn landmarks(&self) -> Vec<(String, Point)> {
        self.world.places()
    }

    /// The true rotation `[x, y, z, w]` from a tag's frame to the map's, under [`Scenario::oriented_tags`].
    pub fn tag_orientation(&self, id: &str) -> Option<[f64; 4]> {
        let tag = (0..self.scenario.landmarks).find(|&tag| self.world.tag_id(tag) == id)?;
        self.world.tag_pose(tag, self.world.start).map(|pose| pose.quaternion())
    }

    /// The true pose of a robot at a time. On the first visit, the first robot starts at the origin.
    pub fn pose(&self, robot: usize, time: Stamp) -> Pose {
        self.world.pose(robot, time)
    }

    /// The ground truth, for writing to a file: a graph of the landmarks, the beacons and ten poses a
    /// second, with no factors, and their values.
    pub fn truth(&self) -> (Graph, Values) {
        self.world
            .truth((self.world.start..=self.stamp(self.scenario.seconds)).step_by(TRUTH_INTERVAL as usize))
    }

    fn on_each_robot(&mut self, sense: fn(&mut Self, usize, Stamp), time: Stamp) {
        (0..self.robots.len()).for_each(|robot| sense(self, robot, time));
    }

    fn tick_time(&self, tick: u64) -> Stamp {
        self.stamp(tick as f64 / self.scenario.odometry_rate)
    }

    fn name(&self, robot: usize, name: &str) -> String {
        namespaced(&self.world.names[robot], name)
    }

    fn publish(&mut self, robot: usize, topic: &str, time: Stamp, message: impl Into<Message>) {
        self.queue.push_back(Event { topic: self.name(robot, topic), time, message: message.into() });
    }

    fn broadcast(&mut self, topic: &str, time: Stamp, transforms: Vec<Transform>) {
        self.queue.push_back(Event { topic: topic.to_owned(), time, message: transforms.into() });
    }

    fn is_blind(&self, robot: usize, time: Stamp) -> bool {
        robot == 0 && is_during(&self.scenario.faults.carried, self.world.seconds(time))
    }

    fn publish_mounts(&mut self) {
        let sensors = [
            ("camera", self.world.base_from_camera, true),
            ("antenna", self.world.base_from_antenna, true),
            ("gps", self.world.base_from_gnss, self.scenario.gnss_rate > 0.0),
            ("imu", self.world.base_from_imu, self.scenario.imu_rate > 0.0),
            (
                lidar::FRAME,
                self.world.base_from_lidar,
                self.scenario.lidar_rate > 0.0 || self.scenario.odometry_of_lidar,
            ),
        ];
        let drive = &*self;
        let mounts = (0..self.robots.len()).flat_map(|robot| {
            sensors.into_iter().filter(|&(.., is_fitted)| is_fitted).map(move |(sensor, pose, _)| {
                let (parent, child) = (drive.name(robot, "base_link"), drive.name(robot, sensor));
                Transform { stamp: drive.world.start, parent, child, pose: pose.into() }
            })
        });
        self.broadcast("/tf_static", self.world.start, mounts.collect());
    }
}
