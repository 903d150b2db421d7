//! What goes wrong on a real robot, beyond noise and false measurements.

use std::ops::Range;

use super::scenario::check;
use super::{Scenario, ScenarioError};

/// The faults of a drive. The default has none. Times are seconds from the start of the drive.
///
/// Those of odometry, of the lidar and of the localiser, and being carried, befall the first robot alone. No fault
/// changes the noise of any measurement, so a drive can be compared with its clean twin; only `wheelspin`
/// changes the true path.
///
/// ```
/// let mut scenario = cfgo::sim::Scenario::default();
/// scenario.faults.carried.push(100.0..115.0);
/// scenario.faults.distance_scale = 1.1;
/// assert!(scenario.drive().is_ok());
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Faults {
    /// What odometry says of its own noise.
    pub twist_covariance: TwistCovariance,
    /// Odometry has lost track: it stands still while the robot goes on, and all its variances are 9999.
    pub odometry_lost: Vec<Range<f64>>,
    /// While it is lost, odometry sends poses of zeros, quaternion included.
    pub null_poses: bool,
    /// The robot is carried along its track. Its wheels stand still, and its other sensors but the IMU are silent.
    pub carried: Vec<Range<f64>>,
    /// The robot stands at a wall, while its odometry goes straight on at the usual speed.
    pub wheelspin: Vec<Range<f64>>,
    /// Odometry's distance over the true one: wheels of the wrong size.
    pub distance_scale: f64,
    /// Odometry's turn over the true one: the wrong distance between the wheels.
    pub turn_scale: f64,
    /// The turn to the left that odometry adds, in radians per metre: wheels of unequal size.
    pub turn_per_metre: f64,

    /// A range over the true distance.
    pub range_scale: f64,
    /// Metres that are added to every range, after the scale.
    pub range_offset: f64,
    /// Raises every beacon by so many metres, above a planar robot too.
    pub beacon_height: f64,
    /// So many beacons, from the first on, are behind a wall on one half of the floor. There they read
    /// 0.6 to 1.2 m too long.
    pub blocked_beacons: usize,
    /// The share of ranges with no return, which are infinite, of either sign.
    pub missed_ranges: f64,

    /// Tags that are moved by 1 m: the index of each, and the time. The truth has the later place.
    pub moved_tags: Vec<(usize, f64)>,
    /// A tag's distance from the camera over the true one: the detector was told the wrong size.
    pub tag_scale: f64,
    /// Sightings are up to 30% off along the camera's axis, and give that axis a variance of 1e6.
    pub no_depth: bool,
    /// The share of detections that give a tag's other pose, which is mirrored about the line of sight.
    pub flipped_tags: f64,

    /// Loop closures are up to 2 m off along the x axis of the earlier pose, and give it a variance of 1e6.
    pub corridor: bool,
    /// Every loop closure is off by so many metres, in a direction of its own, and does not say so.
    pub closure_error: f64,

    /// GNSS has no fix, and says so.
    pub gnss_outages: Vec<Range<f64>>,
    /// Fixes are 15 m off, in one direction for each burst, and do not say so.
    pub gnss_multipath: Vec<Range<f64>>,
    /// The seconds in which the error of GNSS forgets itself, to 1/e. At 0 each fix has its own.
    pub gnss_correlation: f64,
    /// Fixes have an altitude of 0, with a variance of 1e6.
    pub gnss_no_height: bool,
    /// The IMU gives its acceleration alone.
    pub imu_no_orientation: bool,

    /// The localiser leaps by 3 m and 0.5 rad, follows the robot's motion from there, and claims its usual noise.
    pub poses_lost: Vec<Range<f64>>,
    /// The lidar's odometry stands still while the robot goes on, as in a corridor, and does not say so.
    pub lidar_stuck: Vec<Range<f64>>,
    /// The lidar's odometry keeps track, but is not published.
    pub lidar_gaps: Vec<Range<f64>>,
    /// The times at which the lidar's odometry starts again from the identity.
    pub lidar_resets: Vec<f64>,
}

impl Default for Faults {
    fn default() -> Self {
        Self {
            twist_covariance: TwistCovariance::True,
            odometry_lost: Vec::new(),
            null_poses: false,
            carried: Vec::new(),
            wheelspin: Vec::new(),
            distance_scale: 1.0,
            turn_scale: 1.0,
            turn_per_metre: 0.0,
            range_scale: 1.0,
            range_offset: 0.0,
            beacon_height: 0.0,
            blocked_beacons: 0,
            missed_ranges: 0.0,
            moved_tags: Vec::new(),
            tag_scale: 1.0,
            no_depth: false,
            flipped_tags: 0.0,
            corridor: false,
            closure_error: 0.0,
            gnss_outages: Vec::new(),
            gnss_multipath: Vec::new(),
            gnss_correlation: 0.0,
            gnss_no_height: false,
            imu_no_orientation: false,
            poses_lost: Vec::new(),
            lidar_stuck: Vec::new(),
            lidar_gaps: Vec::new(),
            lidar_resets: Vec::new(),
        }
    }
}

/// The twist covariances that drivers publish. None changes the real noise of odometry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TwistCovariance {
    /// That of the real noise.
    #[default]
    True,
    /// All zeros.
    Zero,
    /// 0.001 on each axis and 0.01 on yaw, also while the robot is parked.
    Constant,
    /// 0.001 on x and y, 1e6 on the axes out of the plane, and 1e3 on yaw.
    PlaceholderYaw,
    /// The diagonal 0 7 14 21 28 35 of steering controllers.
    Steering,
    /// The true one, but that of y grows by 0.025 a second without end, as in a filter that fuses no `vy`.
    Growing,
    /// 9999 on every axis, always.
    Unknown,
}

/// The variance by which drivers say that they know nothing.
pub(super) const UNKNOWN: f64 = 9999.0;
/// The variance of an axis that a sensor does not measure.
pub(super) const FREE: f64 = 1e6;

impl TwistCovariance {
    /// The variances that are published after so many `seconds`, where `real` are the true ones.
    pub(super) fn variances(self, mut real: [f64; 6], seconds: f64) -> [f64; 6] {
        match self {
            Self::True => real,
            Self::Zero => [0.0; 6],
            Self::Constant => [1e-3, 1e-3, 1e-3, 1e-3, 1e-3, 1e-2],
            Self::PlaceholderYaw => [1e-3, 1e-3, FREE, FREE, FREE, 1e3],
            Self::Steering => [0.0, 7.0, 14.0, 21.0, 28.0, 35.0],
            Self::Growing => {
                real[1] += 0.025 * seconds;
                real
            }
            Self::Unknown => [UNKNOWN; 6],
        }
    }
}

pub(super) fn is_during(spans: &[Range<f64>], seconds: f64) -> bool {
    spans.iter().any(|span| span.contains(&seconds))
}

/// How much of the first so many `seconds` the spans cover. They do not overlap.
pub(super) fn covered(spans: &[Range<f64>], seconds: f64) -> f64 {
    spans.iter().map(|span| (span.end.min(seconds) - span.start).max(0.0)).sum()
}

impl Faults {
    pub(super) fn validate(&self, scenario: &Scenario) -> Result<(), ScenarioError> {
        let spans = [
            (&self.odometry_lost, ["the time at which odometry is lost", "the time at which it is back"]),
            (&self.carried, ["the time at which the robot is lifted", "the time at which it is put down"]),
            (&self.wheelspin, ["the start of a wheelspin", "the end of a wheelspin"]),
            (&self.gnss_outages, ["the start of an outage", "the end of an outage"]),
            (&self.gnss_multipath, ["the start of multipath", "the end of multipath"]),
            (&self.poses_lost, ["the time at which the localiser is lost", "the time at which it is back"]),
            (&self.lidar_stuck, ["the time at which the lidar gets stuck", "the time at which it goes on"]),
            (&self.lidar_gaps, ["the start of a gap of the lidar", "the end of that gap"]),
        ];
        for (spans, [start, end]) in spans {
            let mut spans = spans.clone();
            spans.sort_by(|a, b| a.start.total_cmp(&b.start));
            let mut free_from = 0.0;
            for span in spans {
                check(start, span.start, free_from..=scenario.seconds)?;
                check(end, span.end, span.start..=1e6)?;
                free_from = span.end;
            }
        }
        check("the scale of distances", self.distance_scale, 0.01..=100.0)?;
        check("the scale of turns", self.turn_scale, 0.01..=100.0)?;
        check("the turn per metre", self.turn_per_metre, -1.0..=1.0)?;
        check("the scale of ranges", self.range_scale, 0.01..=100.0)?;
        check("the offset of ranges", self.range_offset, -1e3..=1e3)?;
        check("the height of the beacons", self.beacon_height, -1e3..=1e3)?;
        check("the number of blocked beacons", self.blocked_beacons as f64, 0.0..=scenario.beacons as f64)?;
        check("the share of missed ranges", self.missed_ranges, 0.0..=1.0)?;
        for &(tag, seconds) in &self.moved_tags {
            check("landmarks, with that tag to move,", scenario.landmarks as f64, tag as f64 + 1.0..=1e5)?;
            check("the time at which a tag is moved", seconds, 0.0..=scenario.seconds)?;
        }
        for &seconds in &self.lidar_resets {
            check("the time at which the lidar is reset", seconds, 0.0..=scenario.seconds)?;
        }
        check("the share of flipped tags", self.flipped_tags, 0.0..=1.0)?;
        check("the scale of tags", self.tag_scale, 0.01..=100.0)?;
        check("the correlation time of GNSS", self.gnss_correlation, 0.0..=1e6)?;
        check("the error of closures", self.closure_error, 0.0..=1e3)
    }
}
