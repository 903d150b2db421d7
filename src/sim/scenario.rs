//! What to simulate.

use std::ops::RangeInclusive;

use super::Faults;
use crate::graph::{Dimension, GraphError};

/// The letters that name robots. `L` is missing because it starts the ids of landmarks.
pub(super) const ROBOT_LETTERS: &[u8] = b"ABCDEFGHIJKMNOPQRSTUVWXYZ";

/// Where the robots of a simulated graph go.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layout {
    /// A patrol of city blocks, on hills in 3D, with a loop closure wherever a street is driven again.
    /// The city grows with the number of poses, so the density of closures stays the same.
    #[default]
    City,
    /// A sweep of a square or cubic lattice, with a loop closure between all neighbours. In 3D, 8000
    /// poses give a 20 x 20 x 20 grid.
    Grid,
}

/// How the robots of a drive publish their odometry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OdometryOutput {
    /// On the topic `odom` alone.
    #[default]
    Topic,
    /// As the transform from `odom` to `base_link` alone.
    Tf,
    /// Both ways, as most robots do.
    Both,
}

/// How the robots of a drive publish the tags that they see.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TagOutput {
    /// On the topic `landmarks`, with the ids `tag0`, `tag1` and so on.
    #[default]
    Topic,
    /// On tf, as the camera's children `tag36h11:0`, `tag36h11:1` and so on. The ids are the numbers.
    Frames,
    /// On tf, as the camera's children `base`, `object`, `tag2` and so on, with no prefix in common.
    NamedFrames,
    /// On tf, with the names of `Frames`, but as parents of the camera.
    ParentFrames,
}

/// What to simulate. The default is a clean planar pose graph of one robot.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Scenario {
    /// Seeds the routes, the noise and the false measurements.
    pub seed: u64,
    /// Planar or spatial.
    pub dimension: Dimension,
    /// Where the robots of a graph go.
    pub layout: Layout,
    /// The poses of a graph, over all robots. They are a metre apart.
    pub poses: usize,
    /// The number of robots, from 1 to 25.
    pub robots: usize,
    /// The number of landmarks, which are seen as points from nearby.
    pub landmarks: usize,
    /// The number of beacons, to which the robots measure ranges.
    pub beacons: usize,
    /// Multiplies every standard deviation. At 0 the measurements are exact, with the weights of 1.
    pub noise: f64,
    /// The share of the chances for a loop closure that give one.
    pub closures: f64,
    /// The share of all loop closures that are false: random poses, said to be at the same place.
    pub false_closures: f64,
    /// The share of sightings that carry the id of another landmark.
    pub wrong_ids: f64,
    /// The share of ranges that are 2 to 10 m too long, as with no line of sight.
    pub long_ranges: f64,
    /// The length of a drive.
    pub seconds: f64,
    /// The share of each shift of a drive that the robots stand on their docks, at its end.
    pub docked: f64,
    /// The number of equal shifts in a drive.
    pub shifts: usize,
    /// The rate of odometry in a drive, in Hz.
    pub odometry_rate: f64,
    /// The rate of the camera and of ranging in a drive, in Hz.
    pub sensor_rate: f64,
    /// The rate of GNSS fixes in a drive, in Hz; 0 for none.
    pub gnss_rate: f64,
    /// The rate of the IMU in a drive, in Hz; 0 for none.
    pub imu_rate: f64,
    /// The rate of a localiser's poses in the map frame, on `map_pose`, in Hz; 0 for none.
    pub pose_rate: f64,
    /// The seconds in which the error of those poses forgets itself, to 1/e.
    pub pose_correlation: f64,
    /// The rate of a lidar's odometry, on `lidar/odom`, in Hz; 0 for none.
    pub lidar_rate: f64,
    /// How far the lidar is pitched down, in radians. At pi it is upside down.
    pub lidar_tilt: f64,
    /// The topic `odom` has the motion of the lidar, from the lidar's first pose.
    pub odometry_of_lidar: bool,
    /// Tags hang on walls, and are seen from the front alone, with their orientations. Their topic is `landmark_poses`.
    pub oriented_tags: bool,
    /// The radius of the track of a drive, in metres.
    pub radius: f64,
    /// The mean speed in a drive, in metres a second.
    pub speed: f64,
    /// The share of the loop closures of a drive that go to any earlier visit of the place, not to the last.
    pub old_closures: f64,
    /// Counts the drives through the world of one seed, from 0. A later one has the same landmarks and
    /// beacons, but noise of its own and later stamps, and it starts anywhere along the track.
    pub visit: u64,
    /// How a drive publishes odometry.
    pub odometry_output: OdometryOutput,
    /// How a drive publishes tags.
    pub tag_output: TagOutput,
    /// What goes wrong in a drive.
    pub faults: Faults,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            seed: 0,
            dimension: Dimension::Planar,
            layout: Layout::City,
            poses: 1000,
            robots: 1,
            landmarks: 0,
            beacons: 0,
            noise: 1.0,
            closures: 1.0,
            false_closures: 0.0,
            wrong_ids: 0.0,
            long_ranges: 0.0,
            seconds: 180.0,
            docked: 0.0,
            shifts: 1,
            odometry_rate: 20.0,
            sensor_rate: 2.0,
            gnss_rate: 0.0,
            imu_rate: 0.0,
            pose_rate: 0.0,
            pose_correlation: 3.0,
            lidar_rate: 0.0,
            lidar_tilt: 0.0,
            odometry_of_lidar: false,
            oriented_tags: false,
            radius: 6.0,
            speed: 0.5,
            old_closures: 0.0,
            visit: 0,
            odometry_output: OdometryOutput::Topic,
            tag_output: TagOutput::Topic,
            faults: Faults::default(),
        }
    }
}

/// Why a scenario cannot be simulated.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ScenarioError {
    /// A setting is outside its limits.
    #[error("{name} is {value}, but must be from {} to {}", limits.start(), limits.end())]
    OutOfRange {
        /// The setting.
        name: &'static str,
        /// Its value.
        value: f64,
        /// The values that it may take.
        limits: RangeInclusive<f64>,
    },
    /// The graph refused a simulated measurement.
    #[error(transparent)]
    Graph(#[from] GraphError),
}

pub(super) fn check(
    name: &'static str,
    value: f64,
    limits: RangeInclusive<f64>,
) -> Result<(), ScenarioError> {
    if limits.contains(&value) { Ok(()) } else { Err(ScenarioError::OutOfRange { name, value, limits }) }
}

impl Scenario {
    pub(super) fn validate(&self) -> Result<(), ScenarioError> {
        check("robots", self.robots as f64, 1.0..=ROBOT_LETTERS.len() as f64)?;
        check("landmarks", self.landmarks as f64, 0.0..=1e6)?;
        check("beacons", self.beacons as f64, 0.0..=1e6)?;
        if self.noise != 0.0 {
            check("noise, unless it is 0,", self.noise, 1e-6..=1e3)?;
        }
        check("the share of closures", self.closures, 0.0..=1.0)?;
        check("the share of false closures", self.false_closures, 0.0..=0.95)?;
        check("the share of wrong ids", self.wrong_ids, 0.0..=1.0)?;
        check("the share of long ranges", self.long_ranges, 0.0..=1.0)
    }

    /// The standard deviation that a sensor reports, where `sigma` is that at a noise of 1.
    pub(super) fn stated(&self, sigma: f64) -> f64 {
        if self.noise > 0.0 { sigma * self.noise } else { sigma }
    }
}
