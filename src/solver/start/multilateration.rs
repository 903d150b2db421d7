//! Places what only ranges tie to the rest of the map: a beacon, or a robot's whole trajectory.

use std::collections::BinaryHeap;

use nalgebra::{DMatrix, Matrix3, Vector3};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::graph::Pose;
use crate::solver::algebra::dense::eigenpairs;
use crate::solver::algebra::scalar::{Scalar, Tall};
use crate::solver::algebra::sets::Partition;
use crate::solver::problem::Problem;
use crate::solver::problem::layout::Kind;

/// How many orientations of a trajectory are tried, in the plane and in space.
const TURNS: [usize; 2] = [24, 200];
/// How many of a trajectory's ranges judge an orientation.
const SAMPLE: usize = 256;

/// A range as a sphere: the body's point `own`, once moved, should lie `radius` from `centre`.
struct Sphere {
    own: Vector3<f64>,
    centre: Vector3<f64>,
    radius: f64,
    weight: f64,
}

/// Moves each rigid body of `y` to where its ranges to the bodies before it fit best. The bodies with a
/// node that is `known` stay, and come first; then comes whichever has the most ranges to those placed.
pub(in crate::solver) fn place_bodies<T: Scalar>(
    problem: &Problem<T>,
    bodies: &Partition,
    y: &mut Tall<T>,
    known: impl Fn(usize) -> bool,
) {
    let body_of = |&column: &u32| {
        let node = problem.layout.locate(column as usize).0;
        (problem.nodes()[node].kind != Kind::Direction).then(|| bodies.of(node))
    };
    let (mut rows, mut members) = (vec![Vec::new(); bodies.count], vec![Vec::new(); bodies.count]);
    for (row, (columns, _)) in problem.residuals.rows().enumerate() {
        let mut involved = columns.iter().filter_map(body_of);
        if let Some((one, other)) =
            involved.next().and_then(|one| Some((one, involved.find(|&body| body != one)?)))
        {
            rows[one].push((row, other));
            rows[other].push((row, one));
        }
    }
    for node in (0..problem.nodes().len()).filter(|&node| !rows[bodies.of(node)].is_empty()) {
        members[bodies.of(node)].push(node);
    }

    let (mut placed, mut ties) = (vec![false; bodies.count], vec![0; bodies.count]);
    let stays = |body: usize| members[body].iter().any(|&node| known(node));
    let ranged = (0..bodies.count).filter(|&body| !rows[body].is_empty());
    let mut queue: BinaryHeap<_> = ranged.map(|body| (stays(body), 0, members[body].len(), body)).collect();
    while let Some((stays, _, _, body)) = queue.pop() {
        if std::mem::replace(&mut placed[body], true) {
            continue;
        }
        let usable = rows[body].iter().filter(|(_, other)| placed[*other] && !stays);
        let spheres: Vec<Sphere> = usable
            .filter_map(|&(row, _)| sphere(problem, y, row, |column| body_of(column).map(|b| b == body)))
            .collect();
        if !spheres.is_empty() {
            let motion = best_motion::<T>(&spheres, members[body].len() > 1);
            members[body].iter().for_each(|&node| move_node(problem, y, node, &motion));
        }
        for &(_, other) in rows[body].iter().filter(|(_, other)| !placed[*other]) {
            ties[other] += 1;
            queue.push((false, ties[other], members[other].len(), other));
        }
    }
}

/// A row as a sphere. `is_own` tells the body's columns from the others', and is `None` for the direction.
fn sphere<T: Scalar>(
    problem: &Problem<T>,
    y: &Tall<T>,
    row: usize,
    is_own: impl Fn(&u32) -> Option<bool>,
) -> Option<Sphere> {
    let (columns, coefficients) = problem.residuals.row(row);
    let (mut sums, mut radius, mut scale) = ([[T::ZERO; 3]; 2], 0.0, 0.0);
    for (column, &coefficient) in columns.iter().zip(coefficients) {
        let Some(own) = is_own(column) else {
            radius = coefficient.modulus();
            continue;
        };
        crate::solver::algebra::scalar::add_scaled(
            &mut sums[usize::from(own)],
            coefficient,
            y.row(*column as usize),
        );
        let node = problem.nodes()[problem.layout.locate(*column as usize).0];
        if own && node.point_row::<T>() == Some(*column as usize) {
            scale += coefficient.real();
        }
    }
    let [other, own] = sums.map(|sum| Vector3::from(T::to_vector(&sum)) / scale);
    (scale != 0.0).then(|| Sphere {
        own,
        centre: -other,
        radius: radius / scale.abs(),
        weight: scale * scale,
    })
}

fn move_node<T: Scalar>(problem: &Problem<T>, y: &mut Tall<T>, node: usize, motion: &Pose) {
    let node = problem.nodes()[node];
    for row in node.row()..node.row() + node.kind.rows::<T>() {
        let vector = T::to_vector(y.row(row));
        let moved =
            if node.point_row::<T>() == Some(row) { motion.transform(vector) } else { motion.rotate(vector) };
        y.row_mut(row).copy_from_slice(&T::from_vector(moved)[..T::BASE]);
    }
}

/// The rigid motion that fits the spheres best, out of a fixed set of orientations if the body `turns`.
fn best_motion<T: Scalar>(spheres: &[Sphere], turns: bool) -> Pose {
    let axes = T::BASE * T::PARTS;
    let mut best = (f64::INFINITY, Pose::identity());
    let (count, mut random) = (if turns { TURNS[axes - 2] } else { 1 }, ChaCha8Rng::seed_from_u64(0));
    for turn in 0..count {
        let mut motion = Pose::planar(0.0, 0.0, std::f64::consts::TAU * turn as f64 / count as f64);
        if axes == 3 && turn > 0 {
            motion = Pose::spatial([0.0; 3], std::array::from_fn(|_| f64::gaussian(&mut random)))
                .unwrap_or_default();
        }
        let sample = spheres.iter().step_by(if turns { spheres.len().div_ceil(SAMPLE) } else { 1 });
        let turned =
            |s: &Sphere| Sphere { own: Vector3::zeros(), centre: s.centre - motion.0.rotation * s.own, ..*s };
        let (cost, position) = intersect(&sample.map(turned).collect::<Vec<_>>(), axes);
        motion.0.translation.vector = position;
        if cost < best.0 {
            best = (cost, motion);
        }
    }
    best.1
}

/// The point nearest to all spheres, and its cost.
///
/// Differences of the squared equations are linear in the point. They say little along the axis in which
/// the centres spread least (ranges from a straight drive), so the two mirror images that the mean radius
/// allows along that axis are tried too.
fn intersect(spheres: &[Sphere], axes: usize) -> (f64, Vector3<f64>) {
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
    let candidates = [linear, strong + height, strong - height, on_mean_sphere]
        .map(|point| (cost(mean + point), mean + point));
    candidates.into_iter().fold((f64::INFINITY, mean), |best, next| if next.0 < best.0 { next } else { best })
}
