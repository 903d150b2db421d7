//! Marginal covariances against a dense inverse, and against the scatter of repeated noisy solves.

use cfgo::graph::{LandmarkKey, Point, PoseKey};
use cfgo::solver::{Marginals, SolveError};
use cfgo::{Between, Dimension, Graph, Noise, Options, Pose, PoseNoise, Range, Sighting, Values, solve};
use nalgebra::{DMatrix, DVector};

use crate::cases::Sampler;
use crate::distance;

const POSES: usize = 6;

/// A ring with a tag and a beacon, whose measurements have `noise` times the stated errors.
fn ring(dimension: Dimension, noise: f64, seed: u64) -> Graph {
    let (mut graph, mut layout, mut sampler) =
        (Graph::new(dimension), Sampler::new(0, dimension), Sampler::new(seed, dimension));
    let truth: Vec<Pose> = (0..POSES).map(|_| layout.pose(3.0, 1.5)).collect();
    let keys: Vec<PoseKey> = (0..POSES).map(|index| graph.pose(index.to_string())).collect();
    let [(tag, tag_at), (beacon, beacon_at)] =
        ["tag", "beacon"].map(|id| (graph.landmark(id), layout.near([0.0; 3], 2.0)));
    graph.set_initial_pose(keys[0], truth[0]).unwrap();
    for (i, j) in (0..POSES).map(|i| (i, (i + 1) % POSES)) {
        let step = truth[i].inverse() * truth[j] * sampler.pose(0.02 * noise, 0.01 * noise);
        graph.add(Between::new(keys[i], keys[j], step, PoseNoise::sigmas(0.02, 0.01))).unwrap();
        let seen = sampler.near(truth[i].inverse().transform(tag_at), 0.05 * noise);
        graph.add(Sighting::new(keys[i], tag, seen, Noise::sigma(0.05))).unwrap();
        let range = distance(truth[i].position(), beacon_at) + sampler.number(0.03 * noise);
        graph.add(Range::new(keys[i], beacon, range, Noise::sigma(0.03))).unwrap();
    }
    graph
}

/// The axes of the six that a dimension has.
fn axes(dimension: Dimension) -> Vec<usize> {
    if dimension == Dimension::Planar { vec![0, 1, 5] } else { (0..6).collect() }
}

/// `[shift, turn about the map's axes]` from `base` to `pose`, to first order.
fn motion(base: Pose, pose: Pose) -> [f64; 6] {
    let ([x, y, z, w], from, to) = ((pose * base.inverse()).quaternion(), base.position(), pose.position());
    [to[0] - from[0], to[1] - from[1], to[2] - from[2], 2.0 * x / w, 2.0 * y / w, 2.0 * z / w]
}

/// The cost with each free coordinate (every pose's but the first, then the landmarks') moved by `step`.
fn cost_after(graph: &Graph, values: &Values, step: &DVector<f64>) -> f64 {
    let (mut moved, mut next) = (graph.clone(), step.iter().copied());
    for (index, (key, _)) in graph.poses().enumerate() {
        let (pose, mut m) = (values.pose(key).unwrap(), [0.0; 6]);
        axes(graph.dimension())
            .into_iter()
            .filter(|_| index > 0)
            .for_each(|axis| m[axis] = next.next().unwrap());
        let turned = Pose::spatial([0.0; 3], [m[3] / 2.0, m[4] / 2.0, m[5] / 2.0, 1.0]).unwrap() * pose;
        let position: Point = std::array::from_fn(|axis| pose.position()[axis] + m[axis]);
        moved.set_initial_pose(key, Pose::spatial(position, turned.quaternion()).unwrap()).unwrap();
    }
    for (key, _) in graph.landmarks() {
        let mut point = values.landmark(key).unwrap();
        point[..graph.dimension().axes()].iter_mut().for_each(|x| *x += next.next().unwrap());
        moved.set_initial_landmark(key, point).unwrap();
    }
    moved.cost(&moved.initial_values()).unwrap()
}

/// The marginals of every free variable, each over the axes that it has.
fn blocks(graph: &Graph, marginals: &Marginals) -> Vec<DMatrix<f64>> {
    let (axes, size) = (axes(graph.dimension()), graph.dimension().axes());
    let pose = |key: PoseKey| {
        marginals.pose(key).map(|c| DMatrix::from_fn(axes.len(), axes.len(), |a, b| c[axes[a]][axes[b]]))
    };
    let landmark =
        |key: LandmarkKey| marginals.landmark(key).map(|c| DMatrix::from_fn(size, size, |a, b| c[a][b]));
    let poses = graph.poses().skip(1).map(|(key, _)| pose(key));
    poses.chain(graph.landmarks().map(|(key, _)| landmark(key))).map(Option::unwrap).collect()
}

/// Every entry of every block is that of `joint`, within a share of the two standard deviations.
fn assert_blocks(blocks: &[DMatrix<f64>], joint: &DMatrix<f64>, share: f64) {
    let mut first = 0;
    for block in blocks {
        for (a, b) in (0..block.nrows()).flat_map(|a| (0..block.nrows()).map(move |b| (a, b))) {
            let (expected, scale) = (joint[(first + a, first + b)], (block[(a, a)] * block[(b, b)]).sqrt());
            assert!(
                (block[(a, b)] - expected).abs() < share * scale,
                "{block} at {a}, {b} is not {expected}"
            );
        }
        first += block.nrows();
    }
    assert_eq!(first, joint.nrows());
}

#[test]
fn marginals_are_the_blocks_of_the_dense_inverse() {
    for dimension in [Dimension::Planar, Dimension::Spatial] {
        let graph = ring(dimension, 0.0, 0);
        let solution = solve(&graph, &Options::default()).unwrap();
        let blocks = blocks(&graph, &Marginals::new(&graph, &solution).unwrap());
        let (size, h) = (blocks.iter().map(DMatrix::nrows).sum(), 1e-4);
        // With no residual, half the Hessian of the cost is the information matrix.
        let information = DMatrix::from_fn(size, size, |a, b| {
            let cost = |along_a: f64, along_b: f64| {
                let step = DVector::from_fn(size, |at, _| {
                    f64::from(at == a) * along_a + f64::from(at == b) * along_b
                });
                cost_after(&graph, solution.values(), &step)
            };
            (cost(h, h) - cost(h, -h) - cost(-h, h) + cost(-h, -h)) / (8.0 * h * h)
        });
        assert_blocks(&blocks, &information.try_inverse().unwrap(), 1e-4);
    }
}

#[test]
fn marginals_are_the_scatter_of_a_monte_carlo_run() {
    const RUNS: u64 = 600;
    for dimension in [Dimension::Planar, Dimension::Spatial] {
        let exact = ring(dimension, 0.0, 0);
        let centre = solve(&exact, &Options::default()).unwrap();
        let error = |seed: u64| {
            let solution = solve(&ring(dimension, 1.0, seed), &Options::default()).unwrap();
            let ([truth, found], mut error) = ([centre.values(), solution.values()], Vec::new());
            for (key, _) in exact.poses().skip(1) {
                let motion = motion(truth.pose(key).unwrap(), found.pose(key).unwrap());
                error.extend(axes(dimension).into_iter().map(|axis| motion[axis]));
            }
            for (key, _) in exact.landmarks() {
                error.extend(
                    (0..dimension.axes())
                        .map(|a| found.landmark(key).unwrap()[a] - truth.landmark(key).unwrap()[a]),
                );
            }
            DVector::from_vec(error)
        };
        let scatter =
            (1..=RUNS).map(error).map(|e| &e * e.transpose() / RUNS as f64).reduce(|a, b| a + b).unwrap();
        // A variance from 600 runs has a standard deviation of 6%.
        assert_blocks(&blocks(&exact, &Marginals::new(&exact, &centre).unwrap()), &scatter, 0.22);
    }
}

#[test]
fn what_the_data_does_not_determine_has_no_covariance() {
    let mut graph = ring(Dimension::Planar, 1.0, 1);
    let stale = solve(&graph, &Options::default()).unwrap();
    let (first, ranged_once, tag) = (graph.pose("0"), graph.landmark("ranged once"), graph.landmark("tag"));
    graph.add(Range::new(first, ranged_once, 4.0, Noise::sigma(0.1))).unwrap();
    assert_eq!(Marginals::new(&graph, &stale).err(), Some(SolveError::AnotherGraph));
    let marginals = Marginals::new(&graph, &solve(&graph, &Options::default()).unwrap()).unwrap();
    assert_eq!(marginals.landmark(ranged_once), None);
    assert!(marginals.landmark(tag).is_some());
    assert!(marginals.pose(first).unwrap().iter().flatten().all(|entry| entry.abs() < 1e-12));
}
