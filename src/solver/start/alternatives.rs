//! Other places where a body that only ranges tie fits too: the mirror image of a beacon, or another pose of a robot.

use nalgebra::{Matrix6, UnitQuaternion, Vector3, Vector6};

use super::bodies::{Bodies, Sphere};
use super::multilateration::first_guesses;
use crate::graph::Pose;
use crate::solver::algebra::scalar::{Scalar, Tall};
use crate::solver::problem::Problem;

/// How many of a body's ranges are used to find its other places.
const SAMPLE: usize = 48;
/// The most places that are handed out.
const MOST: usize = 4;
/// Two places are the same if they differ by less than this share of the ranges.
const SAME: f64 = 0.02;
/// With the rest of the map held, a place may cost this much more, and this many times as much, to be worth a solve.
const PROMISING: (f64, f64) = (30.0, 4.0);
/// In a problem with no more nodes than this, any place is worth a solve.
const TINY: usize = 100;

/// The other places of one body.
pub(in crate::solver) struct Alternatives<T> {
    /// The map with the body moved to each, the best last.
    pub maps: Vec<Tall<T>>,
    /// A distance within which the ranges tell no two places apart.
    pub resolution: f64,
}

impl Bodies {
    /// The bodies that could be elsewhere: all but the world's or, where that has no ranges, the largest.
    pub fn movable<T: Scalar>(&self, problem: &Problem<T>) -> Vec<usize> {
        let world = self.partition.of(problem.layout.place(problem.layout.numbering.world));
        let ranged = || (0..self.partition.count).filter(|&body| !self.ranges[body].is_empty());
        let fixed = ranged().max_by_key(|&body| (body == world, self.members[body].len()));
        ranged().filter(|&body| Some(body) != fixed).collect()
    }

    /// The local minima of a body's ranges, with the rest of `y` held, apart from the one that it is in.
    pub fn alternatives<T: Scalar>(&self, problem: &Problem<T>, y: &Tall<T>, body: usize) -> Alternatives<T> {
        let turns = self.members[body].len() > 1;
        // A beacon that no other robot has ranged goes along with its own.
        let follows = |other: usize| {
            turns && self.members[other].len() == 1 && self.ranges[other].iter().all(|range| range.1 == body)
        };
        let mut partners: Vec<usize> = self.ranges[body].iter().map(|range| range.1).collect();
        partners.sort_unstable();
        partners.dedup();
        let world = self.partition.of(problem.layout.place(problem.layout.numbering.world));
        partners.retain(|&other| other != world && follows(other));
        let held = self.ranges[body].iter().filter(|range| partners.binary_search(&range.1).is_err());
        let spheres: Vec<Sphere> = held.filter_map(|&(row, _)| self.sphere(problem, y, body, row)).collect();
        let mean = |value: fn(&Sphere) -> f64| spheres.iter().map(value).sum::<f64>() / spheres.len() as f64;
        let (same, sigma) =
            (SAME * mean(|sphere| sphere.radius), mean(|sphere| sphere.weight).sqrt().recip());

        let limit = if problem.nodes().len() <= TINY {
            f64::INFINITY
        } else {
            PROMISING.0 + PROMISING.1 * cost(&spheres, &Pose::identity())
        };
        let moved = |motion: &Pose| {
            let mut y = y.clone();
            partners.iter().chain([&body]).for_each(|&body| self.shift(problem, &mut y, body, motion));
            y
        };
        let motions = local_minima(&spheres, T::BASE * T::PARTS, turns, same).into_iter().take(MOST);
        let maps =
            motions.filter(|motion| cost(&spheres, motion) <= limit).rev().map(|motion| moved(&motion));
        Alternatives { maps: maps.collect(), resolution: same.max(3.0 * sigma) }
    }
}

/// The motions that fit the spheres, each more than `same` from the others and from none, the best first.
fn local_minima(spheres: &[Sphere], axes: usize, turns: bool, same: f64) -> Vec<Pose> {
    let sample: Vec<Sphere> =
        spheres.iter().step_by(spheres.len().div_ceil(SAMPLE).max(1)).copied().collect();
    let guesses = if sample.is_empty() { Vec::new() } else { first_guesses(&sample, axes, turns) };
    let mut found: Vec<(f64, Pose)> =
        guesses.into_iter().map(|(_, guess)| descend(&sample, guess, turns)).collect();
    found.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut distinct = vec![Pose::identity()];
    for (_, motion) in found.into_iter().filter(|found| found.0.is_finite()) {
        let moves =
            |other: &Pose, sphere: &Sphere| (place(&motion, sphere) - place(other, sphere)).norm() > same;
        // Ranges from one point of a robot leave it free to turn about that point.
        let differs = |other: &Pose| {
            sample.iter().any(|sphere| moves(other, sphere))
                || motion.0.rotation.angle_to(&other.0.rotation) > 0.5
        };
        if distinct.len() <= MOST && distinct.iter().all(differs) {
            distinct.push(motion);
        }
    }
    distinct.split_off(1)
}

fn place(motion: &Pose, sphere: &Sphere) -> Vector3<f64> {
    motion.transform(sphere.own.into()).into()
}

fn cost(spheres: &[Sphere], motion: &Pose) -> f64 {
    spheres.iter().map(|s| s.weight * ((place(motion, s) - s.centre).norm() - s.radius).powi(2)).sum()
}

/// Levenberg-Marquardt on a shift and, if the body `turns`, a turn about the middle of its points.
fn descend(spheres: &[Sphere], mut motion: Pose, turns: bool) -> (f64, Pose) {
    let (mut lowest, mut damping) = (cost(spheres, &motion), 1e-3);
    for _ in 0..30 {
        let middle =
            spheres.iter().map(|sphere| place(&motion, sphere)).sum::<Vector3<f64>>() / spheres.len() as f64;
        let (mut normal, mut gradient) = (Matrix6::zeros(), Vector6::zeros());
        for sphere in spheres {
            let (point, offset) = (place(&motion, sphere), place(&motion, sphere) - sphere.centre);
            let along = offset.try_normalize(0.0).unwrap_or_default();
            let turn = (point - middle).cross(&along) * f64::from(turns);
            let row = Vector6::new(along.x, along.y, along.z, turn.x, turn.y, turn.z);
            normal.ger(sphere.weight, &row, &row, 1.0);
            gradient += row * (sphere.weight * (offset.norm() - sphere.radius));
        }
        let scales =
            [0, 3].map(|first| normal.fixed_view::<3, 3>(first, first).trace().max(f64::MIN_POSITIVE.sqrt()));
        (0..6).for_each(|at| normal[(at, at)] += damping * scales[at / 3]);
        let Some(step) = normal.cholesky().map(|factor| -factor.solve(&gradient)) else { break };
        let (turn, mut next) = (UnitQuaternion::new(step.fixed_rows::<3>(3)), motion);
        next.0.append_rotation_wrt_point_mut(&turn, &middle.into());
        next.0.translation.vector += step.fixed_rows::<3>(0);
        let gain = lowest - cost(spheres, &next);
        if gain > 0.0 {
            (lowest, motion, damping) = (lowest - gain, next, damping / 10.0);
        } else {
            damping *= 10.0;
        }
        if gain.abs() <= 1e-4 * lowest {
            break;
        }
    }
    (lowest, motion)
}
