//! Finds every pose of a robot that its clues allow: a robust descent over that one pose, from many starts.

use std::f64::consts::TAU;

use nalgebra::{Matrix3, Matrix6, UnitQuaternion, Vector3, Vector6};

use super::clues::{Clue, ClueKind};
use crate::graph::{Dimension, Pose};
use crate::online::model::carried_to;
use crate::solver::outliers::chi_square;

/// The headings to start from, and the directions from a beacon.
const HEADINGS: usize = 8;
/// How many of the newest points are each taken as right, for a start.
const ANCHORS: usize = 3;
const STEPS: usize = 14;
/// The square of the scale of Cauchy's loss, in standard deviations.
const CAUCHY: f64 = 5.7;
/// Two poses are different answers from this squared distance on, in standard deviations.
const DISTINCT: f64 = 25.0;
/// The share of the clues that must fit.
const AGREEMENT: f64 = 0.6;
/// A heading is determined within this standard deviation.
const DETERMINED_RADIANS: f64 = 0.1;
/// A position is determined within this standard deviation, unless the sensors are coarser.
const DETERMINED_METRES: f64 = 0.4;
/// Stands in for no information at all.
const NO_INFORMATION: f64 = 1e-6;
/// The information that holds an axis which a planar pose lacks.
const FULL_INFORMATION: f64 = 1e12;

/// A clue fits up to this squared error, and a rival is ruled out by this much more cost.
fn gate() -> f64 {
    chi_square(2)
}

/// Why clues do not place a robot.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Doubt {
    #[default]
    NoClue,
    Undetermined,
    Ambiguous,
    Misfit,
}

/// A local minimum of the clues' cost.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub map_from_base: Pose,
    /// Of a shift and a turn along the map's axes.
    information: Matrix6<f64>,
    cost: f64,
    fitting: usize,
}

impl Candidate {
    pub fn covariance(&self) -> Matrix6<f64> {
        self.information
            .try_inverse()
            .unwrap_or_else(|| Matrix6::from_diagonal_element(NO_INFORMATION.recip()))
    }

    fn differs_from(&self, other: &Self) -> bool {
        let [own, others] = [self, other].map(|candidate| candidate.map_from_base.0);
        let (shift, turn) =
            (others.translation.vector - own.translation.vector, others.rotation / own.rotation);
        let apart = Vector6::from_iterator(shift.iter().chain(&turn.scaled_axis()).copied());
        apart.dot(&(self.information * apart)) > DISTINCT
    }
}

/// Clues, the newest first, about a robot that is now at `odom_from_base`.
pub struct Search<'a> {
    pub clues: &'a [Clue],
    pub odom_from_base: Pose,
    pub dimension: Dimension,
}

impl Search<'_> {
    /// The best pose, and what keeps it from being the only one. `None` if no clue names a place.
    pub fn run(&self) -> Option<(Candidate, Option<Doubt>)> {
        let candidates: Vec<_> = self.starts().into_iter().map(|start| self.descend(start)).collect();
        let finite = candidates.iter().filter(|candidate| candidate.cost.is_finite());
        let best = *finite.min_by(|one, other| one.cost.total_cmp(&other.cost))?;
        let covariance = best.covariance();
        let spread =
            |corner: usize| covariance.fixed_view::<3, 3>(corner, corner).symmetric_eigenvalues().max();
        let finest = self.places().map(|clue| clue.variance).fold(f64::INFINITY, f64::min);
        let is_rival = |other: &Candidate| other.cost < best.cost + gate() && best.differs_from(other);
        let doubt = if (best.fitting as f64) < AGREEMENT * self.clues.len() as f64 {
            Some(Doubt::Misfit)
        } else if !(spread(3) <= DETERMINED_RADIANS.powi(2)
            && spread(0) <= DETERMINED_METRES.powi(2).max(2.0 * finest))
        {
            Some(Doubt::Undetermined)
        } else {
            candidates.iter().any(is_rival).then_some(Doubt::Ambiguous)
        };
        Some((best, doubt))
    }

    fn places(&self) -> impl Iterator<Item = &Clue> {
        self.clues.iter().filter(|clue| clue.kind != ClueKind::Direction)
    }

    /// Poses that each meet one clue exactly, at every heading. The odometry frame is about level.
    fn starts(&self) -> Vec<Pose> {
        let angles = || (0..HEADINGS).map(|index| TAU * index as f64 / HEADINGS as f64);
        let mut anchors: Vec<(Vector3<f64>, Vector3<f64>)> = Vec::new();
        for clue in self.places().filter(|clue| !matches!(clue.kind, ClueKind::Range(_))) {
            if anchors.len() < ANCHORS && anchors.iter().all(|(_, in_map)| *in_map != clue.in_map) {
                anchors.push((clue.in_odom, clue.in_map));
            }
        }
        let range = self.clues.iter().find_map(|clue| match clue.kind {
            ClueKind::Range(distance) => Some((clue, distance)),
            _ => None,
        });
        if let Some((clue, distance)) = range {
            let slope = if self.dimension == Dimension::Planar { 0.0 } else { 0.4 };
            anchors.extend(angles().zip([slope, -slope].into_iter().cycle()).map(|(angle, slope)| {
                (
                    clue.in_odom,
                    clue.in_map + Vector3::new(angle.cos(), angle.sin(), slope).normalize() * distance,
                )
            }));
        }
        let at_each_heading = |&(in_odom, in_map): &(Vector3<f64>, Vector3<f64>)| {
            angles().map(move |angle| {
                let mut map_from_odom = Pose::planar(0.0, 0.0, angle);
                map_from_odom.0.translation.vector = in_map - map_from_odom.0.rotation * in_odom;
                map_from_odom * self.odom_from_base
            })
        };
        anchors.iter().flat_map(at_each_heading).collect()
    }

    /// Gauss-Newton, on a loss that starts nearly quadratic and narrows to Cauchy's.
    fn descend(&self, mut pose: Pose) -> Candidate {
        for step in 0..STEPS {
            let (candidate, gradient) = self.linearise(pose, CAUCHY.max(1e4 / 4_f64.powi(step as i32)));
            let damped =
                candidate.information + Matrix6::from_diagonal(&candidate.information.diagonal()) * 1e-3;
            let Some(change) = damped.cholesky().map(|factor| factor.solve(&-gradient)) else { break };
            let change = change / change.fixed_rows::<3>(3).norm().max(1.0);
            pose.0.translation.vector += change.fixed_rows::<3>(0);
            pose.0.rotation = UnitQuaternion::from_scaled_axis(change.fixed_rows::<3>(3)) * pose.0.rotation;
        }
        self.linearise(pose, CAUCHY).0
    }

    /// The candidate at a pose, and half the gradient of its cost.
    fn linearise(&self, map_from_base: Pose, scale: f64) -> (Candidate, Vector6<f64>) {
        let none = NO_INFORMATION;
        let lacking = if self.dimension == Dimension::Planar { FULL_INFORMATION } else { none };
        let information = Matrix6::from_diagonal(&Vector6::new(none, none, lacking, lacking, lacking, none));
        let mut candidate = Candidate { map_from_base, information, cost: 0.0, fitting: 0 };
        let mut gradient = Vector6::zeros();
        let turn = (map_from_base.0.rotation / self.odom_from_base.0.rotation).to_rotation_matrix();
        for clue in self.clues {
            let (moves, lever, target) = match clue.kind {
                ClueKind::Direction => (0.0, turn * clue.in_odom, clue.in_map),
                _ => {
                    let lever = turn * (clue.in_odom - self.odom_from_base.0.translation.vector);
                    (1.0, lever, clue.in_map - map_from_base.0.translation.vector)
                }
            };
            let apart = lever - target;
            // The part of the difference that counts, and the error in it.
            let (counts, error) = match clue.kind {
                ClueKind::Point | ClueKind::Direction => (Matrix3::identity(), apart),
                ClueKind::Plumb => {
                    (Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, 0.0)), apart.xy().push(0.0))
                }
                ClueKind::Range(distance) => {
                    let along = apart.try_normalize(1e-9).unwrap_or_else(Vector3::x);
                    (along * along.transpose(), apart - along * distance)
                }
            };
            let mut jacobian = counts * carried_to(lever).fixed_rows::<3>(0);
            jacobian.fixed_columns_mut::<3>(0).scale_mut(moves);
            let squared = error.norm_squared() / clue.variance;
            let weight = (clue.variance * (1.0 + squared / scale)).recip();
            candidate.information += jacobian.transpose() * jacobian * weight;
            gradient += jacobian.transpose() * error * weight;
            candidate.cost += scale * (squared / scale).ln_1p();
            candidate.fitting += usize::from(squared <= gate());
        }
        (candidate, gradient)
    }
}
