//! Finds every pose of a robot that its clues allow: a robust descent over that one pose, from many starts.

use std::f64::consts::TAU;

use nalgebra::{Matrix3, Matrix6, Vector3, Vector6};

use super::clues::{Clue, ClueKind};
use crate::graph::{Dimension, Pose};
use crate::online::model::{ANY_HEADING, Drift, carried_to, motion_between, moved};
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
/// By what factor its variance may be larger for a robot to be told it, and to drive on from there.
const OPEN_POSITION: f64 = 4.0;
/// The variance of the tilt of an odometry frame, in square radians.
const LEVEL: f64 = 0.01;
/// Stands in for no information at all.
const NO_INFORMATION: f64 = 1e-6;
/// The information that holds an axis which a planar pose lacks.
const FULL_INFORMATION: f64 = 1e12;

/// A clue fits up to this squared error, and a rival is ruled out by this much more cost.
fn gate() -> f64 {
    chi_square(2)
}

/// Why clues do not place a robot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Doubt {
    Undetermined,
    Ambiguous,
    Misfit,
}

/// The best pose that some clues allow.
#[derive(Clone, Copy, Debug)]
pub struct Found {
    pub map_from_base: Pose,
    /// Along the map's axes. It reaches to every other pose that fits about as well.
    pub covariance: Matrix6<f64>,
    /// What keeps it from being the only one.
    pub doubt: Option<Doubt>,
    /// Another pose, far from it, fits about as well.
    pub has_rival: bool,
    /// Wherever it fits, the robot is in one spot. Its heading may be open.
    pub has_position: bool,
}

/// A local minimum of the clues' cost.
#[derive(Clone, Copy, Debug)]
struct Candidate {
    map_from_base: Pose,
    /// Of a shift and a turn along the map's axes.
    information: Matrix6<f64>,
    cost: f64,
    fitting: usize,
}

impl Candidate {
    /// With so much information on each axis of rotation on top.
    fn covariance(&self, turn: Vector3<f64>) -> Matrix6<f64> {
        (self.information + Matrix6::from_diagonal(&Vector6::new(0.0, 0.0, 0.0, turn.x, turn.y, turn.z)))
            .try_inverse()
            .unwrap_or_else(|| Matrix6::from_diagonal_element(NO_INFORMATION.recip()))
    }

    fn differs_from(&self, other: &Self) -> bool {
        let apart = motion_between(&self.map_from_base, &other.map_from_base);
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
    /// `None` if no clue names a place.
    pub fn run(&self) -> Option<Found> {
        let candidates: Vec<_> = self.starts().into_iter().map(|start| self.descend(start)).collect();
        let finite = candidates.iter().filter(|candidate| candidate.cost.is_finite());
        let best = *finite.min_by(|one, other| one.cost.total_cmp(&other.cost))?;
        let plausible = || candidates.iter().filter(|other| other.cost < best.cost + gate());
        let has_rival = plausible().any(|other| best.differs_from(other));
        let finest = self.places().map(|clue| clue.variance).fold(f64::INFINITY, f64::min);
        let (limit, bare) = (DETERMINED_METRES.powi(2).max(2.0 * finest), best.covariance(Vector3::zeros()));
        let spread = |corner: usize| bare.fixed_view::<3, 3>(corner, corner).symmetric_eigenvalues().max();
        let doubt = if (best.fitting as f64) < AGREEMENT * self.clues.len() as f64 {
            Some(Doubt::Misfit)
        } else if !(spread(3) <= DETERMINED_RADIANS.powi(2) && spread(0) <= limit) {
            Some(Doubt::Undetermined)
        } else {
            has_rival.then_some(Doubt::Ambiguous)
        };

        let own = best.covariance(Vector3::new(LEVEL, LEVEL, ANY_HEADING).map(f64::recip));
        let stays = |clue: &Clue| {
            let lever = self.odom_from_base.inverse().transform(clue.in_odom.into());
            let at = |candidate: &Candidate| Vector3::from(candidate.map_from_base.transform(lever)).xy();
            let covariance = Drift(own).at_point(best.map_from_base.rotate(lever));
            covariance.fixed_view::<2, 2>(0, 0).symmetric_eigenvalues().max() <= OPEN_POSITION * limit
                && plausible().all(|other| (at(other) - at(&best)).norm_squared() <= gate() * limit)
        };
        let is_aboard =
            doubt != Some(Doubt::Misfit) && self.clues.iter().find(|clue| clue.is_aboard).is_some_and(stays);
        // Each counts by how likely it is beside the best.
        let (mut moment, mut total) = (Matrix6::zeros(), 0.0);
        for other in plausible().filter(|other| best.differs_from(other)) {
            let (apart, weight) = (
                motion_between(&best.map_from_base, &other.map_from_base),
                ((best.cost - other.cost) / 2.0).exp(),
            );
            (moment, total) = (moment + apart * apart.transpose() * weight, total + weight);
        }
        Some(Found {
            map_from_base: best.map_from_base,
            covariance: own + moment / (1.0 + total),
            doubt,
            has_rival,
            has_position: doubt.is_none() || is_aboard,
        })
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
            pose = moved(pose, &(change / change.fixed_rows::<3>(3).norm().max(1.0)));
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
                ClueKind::Point | ClueKind::Direction | ClueKind::Facing => (Matrix3::identity(), apart),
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
