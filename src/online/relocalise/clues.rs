//! What a measurement says about where the odometry frame is in a saved map.

use nalgebra::Vector3;

use super::SavedMap;
use crate::graph::{Dimension, Point, Pose};
use crate::online::building::{Observation, RangeReading, Reading, fix_in_map, fix_information};
use crate::online::model::{Covariance6, Datum, HUGE_VARIANCE, length, project, project_point};
use crate::online::parameters::Parameters;

/// The share of a distance that a sensor or a wheel may be wrong by, before any calibration.
const SCALE_DOUBT: f64 = 0.03;
/// The metres and radians of a hint that has no covariance, which are those that RViz sends.
const HINT_SIGMAS: [f64; 2] = [0.5, 0.26];
/// The radians by which a saved map may lean.
const LEAN: f64 = 0.05;

/// A point or a direction in the odometry frame, and what is known of it in the map.
#[derive(Clone, Copy, Debug)]
pub struct Clue {
    pub kind: ClueKind,
    pub in_odom: Vector3<f64>,
    pub in_map: Vector3<f64>,
    pub variance: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ClueKind {
    /// The two are one point.
    Point,
    /// They are one above the other.
    Plumb,
    /// They are so far apart.
    Range(f64),
    /// They are one direction.
    Direction,
}

impl Clue {
    /// The same, once odometry has been driven for so many metres since.
    pub fn aged(self, parameters: &Parameters, driven: f64) -> Self {
        let heading = parameters.odometry_heading_sigma.powi(2) * driven;
        let drift = match self.kind {
            ClueKind::Direction => heading,
            _ => {
                parameters.odometry_translation_sigma.powi(2) * driven
                    + (heading / 3.0 + SCALE_DOUBT * SCALE_DOUBT) * driven * driven
            }
        };
        Self { variance: self.variance + drift, ..self }
    }

    fn new(kind: ClueKind, in_odom: Point, in_map: Point, variance: f64, dimension: Dimension) -> Self {
        let [in_odom, in_map] = [in_odom, in_map].map(|point| project_point(point, dimension).into());
        Self { kind, in_odom, in_map, variance }
    }
}

/// The clues in an observation that was made at `odom_from_base`, with the name of what it measured.
pub fn of_observation(
    parameters: &Parameters,
    saved: &SavedMap,
    observation: &Observation,
    odom_from_base: &Pose,
) -> Option<(String, Vec<Clue>)> {
    let dimension = parameters.dimension();
    let one = |name: String, kind, in_base, in_map, variance| {
        Some((name, vec![Clue::new(kind, odom_from_base.transform(in_base), in_map, variance, dimension)]))
    };
    match &observation.reading {
        Reading::Sighting(seen) => {
            let configured =
                parameters.landmark_sigma.hypot(parameters.landmark_sigma_per_metre * length(seen.position));
            let variance = largest((0..3).map(|axis| seen.covariance[axis][axis]), configured);
            let (in_base, in_map) =
                (seen.base_from_sensor.transform(seen.position), saved.landmark(parameters, &seen.id)?);
            one(format!("sighting {}", seen.id), ClueKind::Point, in_base, in_map, variance)
        }
        Reading::Range(range) => {
            let (distance, in_map) =
                (distance(parameters, range), saved.landmark(parameters, &range.target)?);
            let variance =
                largest([range.variance], parameters.range_sigma) + (SCALE_DOUBT * distance).powi(2);
            one(format!("range {}", range.target), ClueKind::Range(distance), range.antenna, in_map, variance)
        }
        Reading::Fix(fix) => {
            let datum: Datum = saved.datum().or(parameters.datum)?;
            let information = fix_information(parameters, fix, 0.0, fix.altitude.is_some());
            let kind =
                if information.m33 > HUGE_VARIANCE.recip() { ClueKind::Point } else { ClueKind::Plumb };
            let in_map = fix_in_map(datum, fix, observation.stamp).ok()?;
            one(
                "fix".into(),
                kind,
                fix.antenna,
                in_map,
                information.m11.min(information.m22).max(1e-12).recip(),
            )
        }
        Reading::Closure(closure) => {
            let sigmas = [parameters.loop_closure_translation_sigma, parameters.loop_closure_rotation_sigma];
            let map_from_base = saved.keyframe(&closure.from_robot)? * closure.pose;
            Some((
                "closure".into(),
                of_pose(odom_from_base, &map_from_base, &closure.covariance, sigmas, dimension),
            ))
        }
        Reading::Attitude(attitude) => {
            let level_from_sensor = Pose::spatial([0.0; 3], attitude.orientation?).ok()?;
            let odom_from_level = *odom_from_base * attitude.base_from_sensor * level_from_sensor.inverse();
            let up = [0.0, 0.0, 1.0];
            let clue = Clue::new(ClueKind::Direction, odom_from_level.rotate(up), up, LEAN * LEAN, dimension);
            (dimension == Dimension::Spatial && parameters.use_gravity).then(|| ("up".into(), vec![clue]))
        }
    }
}

/// The clues in a hint that the robot at `odom_from_base` is at `map_from_base`.
pub fn of_hint(
    odom_from_base: &Pose,
    map_from_base: &Pose,
    covariance: &Covariance6,
    dimension: Dimension,
) -> Vec<Clue> {
    of_pose(odom_from_base, map_from_base, covariance, HINT_SIGMAS, dimension)
}

fn of_pose(
    odom_from_base: &Pose,
    map_from_base: &Pose,
    covariance: &Covariance6,
    [metres, radians]: [f64; 2],
    dimension: Dimension,
) -> Vec<Clue> {
    let variance =
        |first: usize, sigma| largest((first..first + 3).map(|axis| covariance[axis][axis]), sigma);
    let [in_odom, in_map] = [odom_from_base, map_from_base].map(|pose| project(*pose, dimension));
    let axis = |index: usize| {
        let axis = Vector3::ith(index, 1.0).into();
        Clue::new(
            ClueKind::Direction,
            in_odom.rotate(axis),
            in_map.rotate(axis),
            variance(3, radians),
            dimension,
        )
    };
    let origin =
        Clue::new(ClueKind::Point, in_odom.position(), in_map.position(), variance(0, metres), dimension);
    [origin].into_iter().chain((0..dimension.axes() - 1).map(axis)).collect()
}

/// The largest of the stated variances, and no less than the configured one: the saved map has errors too.
fn largest(stated: impl IntoIterator<Item = f64>, sigma: f64) -> f64 {
    stated.into_iter().fold(sigma * sigma, f64::max).min(HUGE_VARIANCE)
}

/// The distance in the map that a range stands for.
fn distance(parameters: &Parameters, range: &RangeReading) -> f64 {
    let slant = (range.range - parameters.range_offset) / parameters.range_scale;
    let surveyed = parameters.surveyed_landmarks.get(&range.target).and_then(|position| position.get(2));
    let given = || *parameters.beacon_heights.get(&range.target).unwrap_or(&parameters.beacon_height);
    let rise = surveyed.map_or_else(given, |height| height - range.antenna[2]);
    let rise = if parameters.dimension() == Dimension::Planar { rise } else { 0.0 };
    (slant * slant - rise * rise).max(0.0).sqrt()
}
