//! Places what only ranges tie to the rest of the map: a beacon, or a robot's whole trajectory.

use std::collections::BinaryHeap;

use nalgebra::{DMatrix, Matrix3, Vector3};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::bodies::{Bodies, Sphere};
use crate::graph::Pose;
use crate::solver::algebra::dense::eigenpairs;
use crate::solver::algebra::scalar::{Scalar, Tall};
use crate::solver::problem::Problem;

/// How many orientations of a trajectory are tried, in the plane and in space.
const TURNS: [usize; 2] = [24, 200];
/// How many of a trajectory's ranges judge an orientation.
const SAMPLE: usize = 256;

/// Moves each rigid body of `y` to where its ranges to the bodies before it fit best. The bodies with a
/// node that is `known` stay, and come first; then comes whichever has the most ranges to those placed.
pub(in crate::solver) fn place_bodies<T: Scalar>(
    problem: &Problem<T>,
    bodies: &Bodies,
    y: &mut Tall<T>,
    known: impl Fn(usize) -> bool,
) {
    let Bodies { ranges: rows, members, partition } = bodies;
    let (mut placed, mut ties) = (vec![false; partition.count], vec![0; partition.count]);
    let stays = |body: usize| members[body].iter().any(|&node| known(node));
    let ranged = (0..partition.count).filter(|&body| !rows[body].is_empty());
    let mut queue: BinaryHeap<_> = ranged.map(|body| (stays(body), 0, members[body].len(), body)).collect();
    while let Some((stays, _, _, body)) = queue.pop() {
        if std::mem::replace(&mut placed[body], true) {
            continue;
        }
        let usable = rows[body].iter().filter(|(_, other)| placed[*other] && !stays);
        let spheres: Vec<Sphere> =
            usable.filter_map(|&(row, _)| bodies.sphere(problem, y, body, row)).collect();
        if !spheres.is_empty() {
            let (turns, axes) = (members[body].len() > 1, T::BASE * T::PARTS);
            let sample: Vec<Sphere> = spheres
                .iter()
                .step_by(if turns { spheres.len().div_ceil(SAMPLE) } else { 1 })
                .copied()
                .collect();
            let better = |best: (f64, Pose), next: (f64, Pose)| if next.0 < best.0 { next } else { best };
            let (_, motion) = first_guesses(&sample, axes, turns)
                .into_iter()
                .fold((f64::INFINITY, Pose::identity()), better);
            bodies.shift(problem, y, body, &motion);
        }
        for &(_, other) in rows[body].iter().filter(|(_, other)| !placed[*other]) {
            ties[other] += 1;
            queue.push((false, ties[other], members[other].len(), other));
        }
    }
}

/// Rigid motions that may fit the spheres, each with its cost, from a fixed set of orientations if the body `turns`.
pub(super) fn first_guesses(spheres: &[Sphere], axes: usize, turns: bool) -> Vec<(f64, Pose)> {
    let mut guesses = Vec::new();
    let (count, mut random) = (if turns { TURNS[axes - 2] } else { 1 }, ChaCha8Rng::seed_from_u64(0));
    for turn in 0..count {
        let mut motion = Pose::planar(0.0, 0.0, std::f64::consts::TAU * turn as f64 / count as f64);
        if axes == 3 && turn > 0 {
            motion = Pose::spatial([0.0; 3], std::array::from_fn(|_| f64::gaussian(&mut random)))
                .unwrap_or_default();
        }
        let turned =
            |s: &Sphere| Sphere { own: Vector3::zeros(), centre: s.centre - motion.0.rotation * s.own, ..*s };
        for (cost, position) in intersect(&spheres.iter().map(turned).collect::<Vec<_>>(), axes) {
            motion.0.translation.vector = position;
            guesses.push((cost, motion));
        }
    }
    guesses
}

/// Points near all spheres, with their costs.
///
/// Differences of the squared equations are linear in the point. They say little along the axis in which
/// the centres spread least (ranges from a straight drive), so the two mirror images that the mean radius
/// allows along that axis are tried too.
fn intersect(spheres: &[Sphere], axes: usize) -> [(f64, Vector3<f64>); 4] {
    let total: f64 = spheres.iter().map(|s| s.weight).sum();
    let mean = spheres.iter().map(|s| s.centre * (s.weight / total)).sum::<Vector3<f64>>();
    let (mut scatter, mut pull, mut distance_squared) = (Matrix3::zeros(), Vector3::zeros(), 0.0);
    for sphere in spheres {
        let (offset, share) = (sphere.centre - mean, sphere.weight / total);
        let excess = sphere.radius.powi(2) - offset.norm_squared();
        scatter += offset * offset.transpose() * share;
        pull -= offset * (excess * share / 2.0);
        distance_squared += excess * share;
    }
    let spreads = eigenpairs(DMatrix::from_fn(axes, axes, |a, b| scatter[(a, b)]));
    let (mut strong, mut linear, mut weakest) = (Vector3::zeros(), Vector3::zeros(), Vector3::zeros());
    for (spread, axis) in &spreads {
        (strong, weakest) = (linear, Vector3::from_fn(|a, _| axis.get(a).copied().unwrap_or(0.0)));
        if *spread > 1e-9 * spreads[0].0 {
            linear += weakest * (weakest.dot(&pull) / spread);
        }
    }
    let height = weakest * (distance_squared - strong.norm_squared()).max(0.0).sqrt();
    let on_mean_sphere = linear.try_normalize(0.0).unwrap_or(weakest) * distance_squared.max(0.0).sqrt();
    let cost = |point: Vector3<f64>| {
        spheres.iter().map(|s| s.weight * ((point - s.centre).norm() - s.radius).powi(2)).sum()
    };
    [linear, strong + height, strong - height, on_mean_sphere].map(|point| (cost(mean + point), mean + point))
}
