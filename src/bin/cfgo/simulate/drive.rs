//! The flags that only a bag has: its robots, their sensors, and their faults.

use std::ops::Range;

use cfgo::sim::{Faults, OdometryOutput, Scenario, TagOutput, TwistCovariance};
use clap::builder::{PossibleValuesParser, TypedValueParser};

#[derive(clap::Args, Default, PartialEq)]
pub struct DriveArgs {
    /// The length of the recording [default: 180]
    #[arg(long, value_name = "S")]
    seconds: Option<f64>,
    /// The share of each shift that the robots spend on their docks [default: 0]
    #[arg(long, value_name = "SHARE")]
    docked: Option<f64>,
    /// The number of equal shifts [default: 1]
    #[arg(long, value_name = "N")]
    shifts: Option<usize>,
    /// The radius of the track [default: 6]
    #[arg(long, value_name = "M")]
    radius: Option<f64>,
    /// The mean speed, in metres a second [default: 0.5]
    #[arg(long)]
    speed: Option<f64>,
    /// The share of loop closures that go to any earlier visit of a place, not to the last [default: 0]
    #[arg(long, value_name = "SHARE")]
    old_closures: Option<f64>,
    /// From 1 on, another drive through the world of the same seed, which starts anywhere [default: 0]
    #[arg(long, value_name = "N")]
    visit: Option<u64>,
    /// The rate of odometry [default: 20]
    #[arg(long, value_name = "HZ")]
    odometry_rate: Option<f64>,
    /// The rate of the camera and of ranging [default: 2]
    #[arg(long, value_name = "HZ")]
    sensor_rate: Option<f64>,
    /// The rate of GNSS fixes [default: none]
    #[arg(long, value_name = "HZ")]
    gnss_rate: Option<f64>,
    /// The rate of the IMU [default: none]
    #[arg(long, value_name = "HZ")]
    imu_rate: Option<f64>,
    /// The rate of a localiser's poses in the map frame [default: none]
    #[arg(long, value_name = "HZ")]
    pose_rate: Option<f64>,
    /// The errors of those poses repeat for about so long [default: 3]
    #[arg(long, value_name = "S", requires = "pose_rate")]
    pose_correlation: Option<f64>,
    /// The rate of a lidar's odometry, beside that of the wheels [default: none]
    #[arg(long, value_name = "HZ")]
    lidar_rate: Option<f64>,
    /// How far the lidar is pitched down [default: 0]
    #[arg(long, value_name = "RAD")]
    lidar_tilt: Option<f64>,
    /// The topic odom has the motion of the lidar, and not that of the base
    #[arg(long)]
    odometry_of_lidar: bool,
    /// Tags hang on walls, and are seen with their orientations
    #[arg(long)]
    oriented_tags: bool,
    /// Where odometry is published [default: both]
    #[arg(long, value_name = "WHERE", value_parser = one_of(ODOMETRY_OUTPUTS))]
    odometry_on: Option<OdometryOutput>,
    /// Where tags are published: on tf they have a prefix, or names of their own, or are the camera's
    /// parents [default: topic]
    #[arg(long, value_name = "WHERE", value_parser = one_of(TAG_OUTPUTS))]
    tags_on: Option<TagOutput>,
    #[command(
        flatten,
        next_help_heading = "Faults in a bag (a SPAN is FROM:TO in seconds, and may be repeated)"
    )]
    faults: FaultArgs,
}

#[derive(clap::Args, Default, PartialEq)]
struct FaultArgs {
    /// What odometry says of its noise [default: true]
    #[arg(long, value_name = "KIND", value_parser = one_of(TWIST_COVARIANCES))]
    twist_covariance: Option<TwistCovariance>,
    /// Odometry stands still, and its variances are 9999
    #[arg(long, value_name = "SPAN", value_parser = span)]
    odometry_lost: Vec<Range<f64>>,
    /// Lost odometry sends poses of zeros
    #[arg(long, requires = "odometry_lost")]
    null_poses: bool,
    /// The robot is carried, and senses nothing
    #[arg(long, value_name = "SPAN", value_parser = span)]
    carried: Vec<Range<f64>>,
    /// The robot stands while its odometry goes on
    #[arg(long, value_name = "SPAN", value_parser = span)]
    wheelspin: Vec<Range<f64>>,
    /// Odometry's distance over the true one, as with wheels of the wrong size
    #[arg(long, value_name = "FACTOR")]
    distance_scale: Option<f64>,
    /// Odometry's turn over the true one, as with the wrong distance between the wheels
    #[arg(long, value_name = "FACTOR")]
    turn_scale: Option<f64>,
    /// The turn to the left that odometry adds in each metre, as with wheels of unequal size
    #[arg(long, value_name = "RAD")]
    turn_per_metre: Option<f64>,
    /// A range over the true distance
    #[arg(long, value_name = "FACTOR")]
    range_scale: Option<f64>,
    /// Added to every range
    #[arg(long, value_name = "M")]
    range_offset: Option<f64>,
    /// Raises the beacons, above a planar robot too
    #[arg(long, value_name = "M")]
    beacon_height: Option<f64>,
    /// So many beacons read 0.6 to 1.2 m too long on half of the floor
    #[arg(long, value_name = "N")]
    blocked_beacons: Option<usize>,
    /// The share of ranges that are infinite
    #[arg(long, value_name = "SHARE")]
    missed_ranges: Option<f64>,
    /// The tag of that number is moved by 1 m at that time. May be repeated
    #[arg(long, value_name = "TAG:S", value_parser = moved_tag)]
    moved_tag: Vec<(usize, f64)>,
    /// A tag's distance over the true one, as with the wrong tag size
    #[arg(long, value_name = "FACTOR")]
    tag_scale: Option<f64>,
    /// Sightings have a wrong depth, and give it a variance of 1e6
    #[arg(long)]
    no_depth: bool,
    /// The share of detections that give a tag's mirrored pose
    #[arg(long, value_name = "SHARE", requires = "oriented_tags")]
    flipped_tags: Option<f64>,
    /// Loop closures have a wrong x, and give it a variance of 1e6
    #[arg(long)]
    corridor: bool,
    /// Every loop closure is off by so much, and does not say so
    #[arg(long, value_name = "M")]
    closure_error: Option<f64>,
    /// GNSS has no fix
    #[arg(long, value_name = "SPAN", value_parser = span, requires = "gnss_rate")]
    gnss_outage: Vec<Range<f64>>,
    /// Fixes are 15 m off
    #[arg(long, value_name = "SPAN", value_parser = span, requires = "gnss_rate")]
    gnss_multipath: Vec<Range<f64>>,
    /// The errors of fixes repeat for about so long
    #[arg(long, value_name = "S", requires = "gnss_rate")]
    gnss_correlation: Option<f64>,
    /// Fixes have a wrong height, and give it a variance of 1e6
    #[arg(long, requires = "gnss_rate")]
    gnss_no_height: bool,
    /// The IMU gives its acceleration alone
    #[arg(long, requires = "imu_rate")]
    imu_no_orientation: bool,
    /// The localiser leaps by 3 m and 0.5 rad, and does not say so
    #[arg(long, value_name = "SPAN", value_parser = span, requires = "pose_rate")]
    poses_lost: Vec<Range<f64>>,
    /// The lidar's odometry stands still
    #[arg(long, value_name = "SPAN", value_parser = span, requires = "lidar_rate")]
    lidar_stuck: Vec<Range<f64>>,
    /// The lidar's odometry is silent
    #[arg(long, value_name = "SPAN", value_parser = span, requires = "lidar_rate")]
    lidar_gap: Vec<Range<f64>>,
    /// The lidar's odometry starts again at that time. May be repeated
    #[arg(long, value_name = "S", requires = "lidar_rate")]
    lidar_reset: Vec<f64>,
}

const ODOMETRY_OUTPUTS: &[(&str, OdometryOutput)] =
    &[("both", OdometryOutput::Both), ("topic", OdometryOutput::Topic), ("tf", OdometryOutput::Tf)];
const TAG_OUTPUTS: &[(&str, TagOutput)] = &[
    ("topic", TagOutput::Topic),
    ("tf", TagOutput::Frames),
    ("tf-named", TagOutput::NamedFrames),
    ("tf-parents", TagOutput::ParentFrames),
];
const TWIST_COVARIANCES: &[(&str, TwistCovariance)] = &[
    ("true", TwistCovariance::True),
    ("zero", TwistCovariance::Zero),
    ("constant", TwistCovariance::Constant),
    ("placeholder-yaw", TwistCovariance::PlaceholderYaw),
    ("steering", TwistCovariance::Steering),
    ("growing", TwistCovariance::Growing),
    ("unknown", TwistCovariance::Unknown),
];

fn one_of<T: Copy + Send + Sync>(choices: &'static [(&'static str, T)]) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().map(|(name, _)| *name)).try_map(|given| {
        choices.iter().find(|(name, _)| *name == given).map(|(_, value)| *value).ok_or("no such choice")
    })
}

fn pair<A: std::str::FromStr>(text: &str) -> Option<(A, f64)> {
    let (first, second) = text.split_once(':')?;
    Some((first.parse().ok()?, second.parse().ok()?))
}

fn span(text: &str) -> Result<Range<f64>, &'static str> {
    pair(text).map(|(from, to)| from..to).ok_or("it needs two times in seconds, as in 100:115")
}

fn moved_tag(text: &str) -> Result<(usize, f64), &'static str> {
    pair(text).ok_or("it needs a tag's number and a time in seconds, as in 3:100")
}

fn set<T>(setting: &mut T, flag: Option<T>) {
    if let Some(value) = flag {
        *setting = value;
    }
}

impl DriveArgs {
    pub fn apply_to(&self, scenario: &mut Scenario) {
        set(&mut scenario.seconds, self.seconds);
        set(&mut scenario.docked, self.docked);
        set(&mut scenario.shifts, self.shifts);
        set(&mut scenario.radius, self.radius);
        set(&mut scenario.speed, self.speed);
        set(&mut scenario.old_closures, self.old_closures);
        set(&mut scenario.visit, self.visit);
        set(&mut scenario.odometry_rate, self.odometry_rate);
        set(&mut scenario.sensor_rate, self.sensor_rate);
        set(&mut scenario.gnss_rate, self.gnss_rate);
        set(&mut scenario.imu_rate, self.imu_rate);
        set(&mut scenario.pose_rate, self.pose_rate);
        set(&mut scenario.pose_correlation, self.pose_correlation);
        set(&mut scenario.lidar_rate, self.lidar_rate);
        set(&mut scenario.lidar_tilt, self.lidar_tilt);
        scenario.odometry_of_lidar = self.odometry_of_lidar;
        scenario.oriented_tags = self.oriented_tags;
        set(&mut scenario.tag_output, self.tags_on);
        scenario.odometry_output = self.odometry_on.unwrap_or(OdometryOutput::Both);
        self.faults.apply_to(&mut scenario.faults);
    }
}

impl FaultArgs {
    fn apply_to(&self, faults: &mut Faults) {
        set(&mut faults.twist_covariance, self.twist_covariance);
        faults.odometry_lost.clone_from(&self.odometry_lost);
        faults.null_poses = self.null_poses;
        faults.carried.clone_from(&self.carried);
        faults.wheelspin.clone_from(&self.wheelspin);
        set(&mut faults.distance_scale, self.distance_scale);
        set(&mut faults.turn_scale, self.turn_scale);
        set(&mut faults.turn_per_metre, self.turn_per_metre);
        set(&mut faults.range_scale, self.range_scale);
        set(&mut faults.range_offset, self.range_offset);
        set(&mut faults.beacon_height, self.beacon_height);
        set(&mut faults.blocked_beacons, self.blocked_beacons);
        set(&mut faults.missed_ranges, self.missed_ranges);
        faults.moved_tags.clone_from(&self.moved_tag);
        set(&mut faults.tag_scale, self.tag_scale);
        faults.no_depth = self.no_depth;
        faults.corridor = self.corridor;
        set(&mut faults.closure_error, self.closure_error);
        faults.gnss_outages.clone_from(&self.gnss_outage);
        faults.gnss_multipath.clone_from(&self.gnss_multipath);
        set(&mut faults.gnss_correlation, self.gnss_correlation);
        faults.gnss_no_height = self.gnss_no_height;
        faults.imu_no_orientation = self.imu_no_orientation;
        set(&mut faults.flipped_tags, self.flipped_tags);
        faults.poses_lost.clone_from(&self.poses_lost);
        faults.lidar_stuck.clone_from(&self.lidar_stuck);
        faults.lidar_gaps.clone_from(&self.lidar_gap);
        faults.lidar_resets.clone_from(&self.lidar_reset);
    }
}
