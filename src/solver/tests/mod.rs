//! Checks of the engine's mathematics against slow, plain references.

mod certificate;
mod derivatives;
mod threads;

use nalgebra::DMatrix;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::algebra::scalar::{Scalar, Tall, orthonormalise};
use super::problem::Problem;
use super::work::Work;
use super::{Budget, Options};
use crate::graph::{
    Between, Dimension, Entry, Graph, Measurement, Noise, PointPrior, Pose, PoseKey, PoseNoise, PosePrior,
    Range, Sighting,
};

fn work() -> Work {
    Work::new(&Options::default(), Budget::default())
}

/// Five poses and two landmarks with every kind of factor, and measurements that agree on nothing.
fn tangle(dimension: Dimension, seed: u64) -> Graph {
    let mut graph = Graph::new(dimension);
    let poses: Vec<_> = (0..5).map(|index| graph.pose(index.to_string())).collect();
    let [tag, beacon] = ["tag", "beacon"].map(|id| graph.landmark(id));
    let random = graph.random_values(&mut ChaCha8Rng::seed_from_u64(seed), 2.0);
    let (noise, pose_noise) = (Noise::sigma(0.7), PoseNoise::sigmas(0.5, 0.4));
    for (index, &pose) in poses.iter().enumerate() {
        let (measured, point) = (random.poses[index], random.poses[(index + 2) % 5].position());
        graph.add(Between::new(pose, poses[(index + 1) % 5], measured, pose_noise)).unwrap();
        graph.add(Sighting::new(pose, tag, point, noise)).unwrap();
        graph.add(Range::new(pose.offset(random.landmarks[0]), beacon, 1.0 + index as f64, noise)).unwrap();
    }
    graph.add(Between::rotation(poses[0], poses[2], random.poses[3], 0.3)).unwrap();
    graph.add(PosePrior::new(poses[1], random.poses[4], pose_noise)).unwrap();
    graph.add(PointPrior::new(beacon, random.landmarks[1], noise)).unwrap();
    graph
}

/// The same with a dense information matrix, of any rank, on each factor but the ranges.
fn coupled_tangle(dimension: Dimension, seed: u64) -> Graph {
    let (mut graph, mut random) = (tangle(dimension, seed), ChaCha8Rng::seed_from_u64(seed));
    graph.fix_pose(PoseKey(3), Pose::planar(1.0, 2.0, 0.7)).unwrap();
    for (index, entry) in graph.factors_mut().iter_mut().enumerate() {
        let root = DMatrix::from_fn(8 - index % 8, 6, |_, _| f64::gaussian(&mut random));
        let information = (root.transpose() * root).fixed_resize(0.0);
        if !matches!(entry.measurement, Measurement::Range(_)) {
            *entry = Entry::full(entry.measurement.clone(), false, information, dimension).unwrap();
        }
    }
    graph
}

/// A random feasible point, so many levels above `p = d`.
fn random_point<T: Scalar>(problem: &Problem<T>, level: usize, random: &mut ChaCha8Rng) -> Tall<T> {
    let columns = T::BASE + level;
    let mut y = Tall::zeros(problem.layout.row_count(), columns);
    y.data.fill_with(|| T::gaussian(random));
    for node in problem.nodes() {
        orthonormalise(y.rows_mut(node.row(), node.kind.stiefel_rows::<T>()), columns);
    }
    y
}
