//! What a measurement says about where the odometry frame is in the map.

use nalgebra::Vector3;

use crate::graph::{Dimension, Point, Pose};
use crate::online::model::{Covariance6, HUGE_VARIANCE, majority, project, project_point};
use crate::online::parameters::Parameters;

/// The share of a distance that a sensor or a wheel may be wrong by, before any calibration.
pub const SCALE_DOUBT: f64 = 0.03;

/// By how many the readings of a tag that agree must outnumber the rest.
const LEAD: usize = 6;

/// A point or a direction in the odometry frame, and what is known of it in the map.
#[derive(Clone, Copy, Debug)]
pub struct Clue {
    pub kind: ClueKind,
    pub in_odom: Vector3<f64>,
    pub in_map: Vector3<f64>,
    pub variance: f64,
    /// `in_odom` is where a part of the robot was, such as an antenna.
    pub is_aboard: bool,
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
    /// The same, unless it is from a tag's mirror image. It counts only through a [`vote`].
    Facing,
}

/// The name of what a reading measured, and its clues. Readings of one name err alike.
pub type Clues = (String, Vec<Clue>);

impl Clue {
    /// The same, once odometry has been driven for so many metres since.
    pub fn aged(self, parameters: &Parameters, driven: f64) -> Self {
        let heading = parameters.odometry_heading_sigma.powi(2) * driven;
        let drift = match self.kind {
            ClueKind::Direction | ClueKind::Facing => heading,
            _ => {
                parameters.odometry_translation_sigma.powi(2) * driven
                    + (heading / 3.0 + SCALE_DOUBT * SCALE_DOUBT) * driven * driven
            }
        };
        Self { variance: self.variance + drift, ..self }
    }

    pub fn new(kind: ClueKind, in_odom: Point, in_map: Point, variance: f64, dimension: Dimension) -> Self {
        let [in_odom, in_map] = [in_odom, in_map].map(|point| project_point(point, dimension).into());
        Self { kind, in_odom, in_map, variance, is_aboard: false }
    }

    pub fn aboard(self) -> Self {
        Self { is_aboard: true, ..self }
    }

    /// The clues in the knowledge that the robot at `odom_from_base` is at `map_from_base`, to this `covariance` and to
    /// no better than so many metres and radians.
    pub fn of_pose(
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
}

/// The directions that most readings of one tag agree on. Each reading is its clues of the kind `Facing`.
pub fn vote(readings: &[Vec<Clue>]) -> Vec<Clue> {
    let apart = |one: &Vec<Clue>, other: &Vec<Clue>| {
        one.iter().zip(other).map(|(one, other)| (one.in_odom - other.in_odom).norm()).fold(0.0, f64::max)
    };
    let Some(most) = majority(readings, LEAD, apart) else { return Vec::new() };
    let mean = |(axis, newest): (usize, &Clue)| {
        let (all, count) = (most.iter().filter_map(|reading| reading.get(axis)), most.len() as f64);
        let in_odom = all.clone().map(|clue| clue.in_odom).sum::<Vector3<f64>>() / count;
        let variance = |clue: &Clue| clue.variance + (clue.in_odom - in_odom).norm_squared() / count;
        Clue {
            kind: ClueKind::Direction,
            in_odom,
            variance: all.map(variance).sum::<f64>() / count,
            ..*newest
        }
    };
    most[0].iter().enumerate().map(mean).collect()
}

/// The largest of the stated variances, and no less than the configured one: the saved map has errors too.
pub fn largest(stated: impl IntoIterator<Item = f64>, sigma: f64) -> f64 {
    stated.into_iter().fold(sigma * sigma, f64::max).min(HUGE_VARIANCE)
}
