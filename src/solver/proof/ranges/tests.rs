//! The steps of the proof, held against the cost itself at points where they are nearly tight.

use nalgebra::{DMatrix, DVector, Vector3};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::fixed::{FixedRange, Leashes};
use super::groups::groups;
use super::matrix::Matrix;
use crate::graph::{Between, Dimension, Graph, Noise, Pose, PoseNoise, Range, Values};
use crate::solver::algebra::scalar::{Scalar, Tall, add_scaled, c64};
use crate::solver::problem::Problem;
use crate::solver::problem::placement::embed;
use crate::solver::proof::expansion::Expansion;
use crate::solver::proof::slack::Certifier;
use crate::solver::threads::Threads;
use crate::solver::work::Work;
use crate::solver::{Budget, Options};

/// A chain whose poses each range one fixed beacon of their own, and values that nearly fit it.
fn chain(
    dimension: Dimension,
    poses: usize,
    odometry_sigma: f64,
    random: &mut ChaCha8Rng,
) -> (Graph, Values) {
    let mut graph = Graph::new(dimension);
    let keys: Vec<_> =
        (0..poses).map(|index| (graph.pose(index.to_string()), graph.landmark(index.to_string()))).collect();
    let values = graph.random_values(random, 2.0);
    let antennas = graph.random_values(random, 0.2).landmarks;
    for (at, &(pose, beacon)) in keys.iter().enumerate() {
        graph.fix_landmark(beacon, values.landmarks[at]).unwrap();
        let apart =
            Vector3::from(values.poses[at].transform(antennas[at])) - Vector3::from(values.landmarks[at]);
        let length = apart.norm() * random.random_range(0.95..1.05);
        graph.add(Range::new(pose.offset(antennas[at]), beacon, length, Noise::sigma(0.3))).unwrap();
        if let Some(before) = at.checked_sub(1) {
            let step = values.poses[before].inverse() * values.poses[at];
            graph
                .add(Between::new(keys[before].0, pose, step, PoseNoise::sigmas(odometry_sigma, 1.0)))
                .unwrap();
        }
    }
    (graph, values)
}

/// `values` as a `Y` that has the held rows of the `expansion`, and its cost.
fn beside<T: Scalar>(expansion: &Expansion<'_, T>, values: &Values) -> (Tall<T>, f64) {
    let (problem, mut y) = (expansion.problem, embed(expansion.problem, values));
    let origin = problem.layout.node(problem.layout.numbering.world).row() + T::BASE;
    problem.points().for_each(|(.., row)| add_scaled(y.row_mut(row), T::ONE, expansion.y.row(origin)));
    problem.aim_directions(&mut y);
    (y.clone(), problem.evaluate(y).cost)
}

/// Each pose turned about its beacon, which no range sees, and the first then stretched away from it.
fn swung(values: &Values, turns: &[Pose], mut stretch: f64) -> Values {
    let mut swung = values.clone();
    for ((pose, &beacon), turn) in swung.poses.iter_mut().zip(&values.landmarks).zip(turns) {
        let (centre, turn) = (Pose(beacon.into()), Pose(nalgebra::convert(turn.0.rotation)));
        *pose = turn * centre.inverse() * *pose;
        pose.0.translation.vector *= std::mem::replace(&mut stretch, 1.0);
        *pose = centre * *pose;
    }
    swung
}

fn check_reach<T: Scalar>(dimension: Dimension) {
    let mut nearest = [0.0f64; 2];
    for seed in 0..60 {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let (graph, values) = chain(dimension, 2 + seed as usize % 2, 30.0, random);
        let problem = Problem::<T>::new(&graph, &|_| 1.0, Threads::ONE).unwrap();
        let expansion = Expansion::new(&problem, embed(&problem, &values));
        let (mut certifier, work) =
            (Certifier::new(&problem), &mut Work::new(&Options::default(), Budget::default()));
        let mut dual = certifier.dual(&problem, &problem.evaluate(expansion.y.clone()));
        assert!((0..30).any(|power| dual.prove(1e-3 * 2f64.powi(power), work).unwrap().is_some()));
        drop(dual);
        let (y, cost) = beside(&expansion, &swung(&values, &graph.random_values(random, 1.0).poses, 4.0));
        let leashes: [Option<&Leashes>; 2] = [None, certifier.leashes.as_deref()];
        for (leashes, nearest) in leashes.into_iter().zip(&mut nearest) {
            for range in FixedRange::all(&expansion, cost, leashes) {
                let mut moved = [T::ZERO; 3];
                for &(row, factor) in &range.terms {
                    add_scaled(&mut moved, factor, y.row(row));
                    add_scaled(&mut moved, -factor, expansion.y.row(row));
                }
                let length = (range.towards + Vector3::from(T::to_vector(&moved))).norm();
                *nearest = nearest.max((length + range.towards.norm()) / range.reach);
            }
        }
    }
    assert!(nearest.iter().all(|share| (0.99..=1.0).contains(share)), "{nearest:?}");
}

#[test]
fn no_range_of_a_map_below_the_rim_passes_its_reach_and_some_come_close() {
    check_reach::<c64>(Dimension::Planar);
    check_reach::<f64>(Dimension::Spatial);
}

/// `M` with no share for the factorisation, and the first unknown of each row of `Y`.
fn dense<T: Scalar>(matrix: &Matrix<'_, T>) -> (DMatrix<f64>, Vec<usize>) {
    let count = matrix.pattern.node_count();
    let first = |node: usize| (0..node).map(|before| matrix.size(before)).sum::<usize>();
    let (blocks, size) = (matrix.blocks(&vec![0.0; count]), first(count));
    let mut rows = vec![0.0; size * size];
    for block in matrix.pattern.blocks() {
        blocks.write(block, &mut rows[first(block.row) * size + first(block.column)..], size);
    }
    (DMatrix::from_fn(size, size, |a, b| rows[a.min(b) * size + a.max(b)]), matrix.entries(first))
}

fn check_quadratic<T: Scalar>(dimension: Dimension) {
    for seed in 0..400 {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let (graph, values) =
            chain(dimension, 2 + seed as usize % 7, [0.1, 3.0, 30.0][seed as usize % 3], random);
        let problem = Problem::<T>::new(&graph, &|_| 1.0, Threads::ONE).unwrap();
        let expansion = Expansion::new(&problem, embed(&problem, &values));
        // One pose alone on the far side of its beacon is where `e` is largest.
        let mut turns = graph.random_values(random, 1.0).poses;
        if seed % 2 == 0 {
            turns.fill(Pose::identity());
            turns[0] = Pose::planar(0.0, 0.0, std::f64::consts::PI);
        }
        let (y, cost) =
            beside(&expansion, &swung(&values, &turns, [1.0, 1.0, 1.0, 0.5, 3.0][seed as usize % 5]));
        let ranges = FixedRange::all(&expansion, cost, None);
        let groups = groups(&problem, &ranges);
        let matrix = Matrix::new(&expansion, &ranges, &groups).unwrap();
        let (dense, entries) = dense(&matrix);
        let (mut step, mut slope) = (DVector::zeros(dense.nrows()), DVector::zeros(dense.nrows()));
        for (row, axis) in
            matrix.moving_rows().flat_map(|row| (0..dimension.axes()).map(move |axis| (row, axis)))
        {
            step[entries[row] + axis] =
                T::to_vector(y.row(row))[axis] - T::to_vector(expansion.y.row(row))[axis];
            slope[entries[row] + axis] = T::to_vector(expansion.slope.row(row))[axis];
        }
        // Each `u` takes the value that costs least.
        let is_own = |node: &usize| matrix.size(*node) == 1;
        for node in (0..matrix.pattern.node_count()).filter(is_own) {
            let at: usize = (0..node).map(|before| matrix.size(before)).sum();
            step[at] = -dense.column(at).dot(&step) / dense[(at, at)];
        }
        let quadratic = expansion.value + 2.0 * slope.dot(&step) + step.dot(&(&dense * &step));
        assert!(quadratic <= cost, "case {seed}: {quadratic} is above {cost}");
    }
}

#[test]
fn the_quadratic_lies_below_the_cost_however_far_the_poses_swing() {
    check_quadratic::<c64>(Dimension::Planar);
    check_quadratic::<f64>(Dimension::Spatial);
}
