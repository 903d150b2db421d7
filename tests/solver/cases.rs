//! Seeded small graphs with every kind of factor, which can be built again in disguise.

use cfgo::graph::Point;
use cfgo::{
    Between, Dimension, Graph, Noise, PointInformation, PointPrior, Pose, PoseInformation, PoseNoise,
    PosePrior, Range, Sighting,
};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// Gaussian points and poses of one dimension.
pub struct Sampler(pub ChaCha8Rng, pub Dimension);

impl Sampler {
    pub fn new(seed: u64, dimension: Dimension) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed), dimension)
    }

    pub fn number(&mut self, sigma: f64) -> f64 {
        sigma * self.0.sample::<f64, _>(StandardNormal)
    }

    pub fn near(&mut self, point: Point, sigma: f64) -> Point {
        std::array::from_fn(|axis| if axis < self.1.axes() { point[axis] + self.number(sigma) } else { 0.0 })
    }

    /// A dense information matrix of this rank, whose axes differ in weight by a factor of ten or so.
    pub fn information<const N: usize>(&mut self, rank: usize) -> [[f64; N]; N] {
        let mut row = |_| -> [f64; N] {
            let scale = self.number(0.6).exp() / (N as f64).sqrt();
            std::array::from_fn(|_| self.number(scale))
        };
        let root: Vec<_> = (0..rank).map(&mut row).collect();
        std::array::from_fn(|a| std::array::from_fn(|b| root.iter().map(|row| row[a] * row[b]).sum()))
    }

    pub fn pose(&mut self, translation: f64, rotation: f64) -> Pose {
        let (position, yaw) = (self.near([0.0; 3], translation), self.number(rotation));
        if self.1 == Dimension::Planar {
            return Pose::planar(position[0], position[1], yaw);
        }
        let turn = [self.number(rotation), self.number(rotation), yaw];
        let angle = crate::distance(turn, [0.0; 3]).max(1e-300);
        let [x, y, z] = turn.map(|part| part / angle * (angle / 2.0).sin());
        Pose::spatial(position, [x, y, z, (angle / 2.0).cos()]).unwrap()
    }
}

#[derive(Clone, Copy, Debug)]
enum Measured {
    Pose(usize, usize, Pose),
    Rotation(usize, usize, Pose),
    Sighting(usize, usize, Point),
    Range(usize, Point, usize, f64),
    PoseRange(usize, usize, f64),
    PosePrior(usize, Pose),
    PointPrior(usize, Point),
    FixedLandmark(usize, Point),
}

#[derive(Clone, Debug)]
pub struct Case {
    dimension: Dimension,
    /// Each with its weight, and the seed of its matrix.
    measurements: Vec<(Measured, f64, u64)>,
}

/// Changes that leave the problem the same.
#[derive(Clone, Copy, Debug)]
pub struct Disguise {
    pub weights: f64,
    /// Shuffles the order of the variables and of the factors.
    pub shuffle: Option<u64>,
    pub origin: f64,
    /// This one does change the problem.
    pub matrices: Matrices,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Matrices {
    Isotropic,
    /// Dense, and of full rank.
    Full,
    /// Those, with each block's variances averaged.
    Averaged,
    /// Dense, and two in three of them singular.
    Deficient,
}

pub const PLAIN: Disguise =
    Disguise { weights: 1.0, shuffle: None, origin: 0.0, matrices: Matrices::Isotropic };
const POSES: usize = 7;
const LANDMARKS: usize = 3;

impl Case {
    /// The seed picks the dimension, whether there are ranges and priors, and noise from slight to overwhelming.
    pub fn new(seed: u64) -> Self {
        let dimension = [Dimension::Planar, Dimension::Spatial][seed as usize % 2];
        let (has_ranges, has_world, sigma) =
            (seed & 2 != 0, seed & 4 != 0, [0.02, 0.2, 0.6, 1.5][seed as usize / 8 % 4]);
        let mut sampler = Sampler::new(seed, dimension);
        let poses: Vec<Pose> = (0..POSES).map(|_| sampler.pose(3.0, 2.0)).collect();
        let points: Vec<Point> = (0..LANDMARKS).map(|_| sampler.near([0.0; 3], 4.0)).collect();
        let mut all = Vec::new();
        for i in 0..POSES {
            let [next, far, other] = [1, 3, 2].map(|step| (i + step) % POSES);
            let mut relative = |j: usize| poses[i].inverse() * poses[j] * sampler.pose(sigma, sigma);
            all.push(Measured::Pose(i, next, relative(next)));
            all.push(if i % 2 == 0 {
                Measured::Pose(i, far, relative(far))
            } else {
                Measured::Rotation(i, far, relative(far))
            });
            all.push(Measured::Sighting(
                i,
                i % 2,
                sampler.near(poses[i].inverse().transform(points[i % 2]), sigma),
            ));
            if has_ranges {
                let antenna = sampler.near([0.0; 3], 0.3);
                let mut range = |a: Point, b: Point| (crate::distance(a, b) + sampler.number(sigma)).abs();
                all.push(Measured::Range(i, antenna, 2, range(poses[i].transform(antenna), points[2])));
                all.push(Measured::PoseRange(i, other, range(poses[i].position(), poses[other].position())));
            }
        }
        if has_world {
            all.push(Measured::PosePrior(2, poses[2] * sampler.pose(sigma, sigma)));
            all.push(Measured::PointPrior(0, sampler.near(points[0], sigma)));
            all.push(Measured::FixedLandmark(1, points[1]));
        }
        Self {
            dimension,
            measurements: (seed << 8..)
                .zip(all)
                .map(|(own, measured)| (measured, sampler.number(0.7).exp(), own))
                .collect(),
        }
    }

    pub fn graph(&self, disguise: Disguise) -> Graph {
        let (mut graph, mut measurements) = (Graph::new(self.dimension), self.measurements.clone());
        let (mut pose_order, mut landmark_order): (Vec<_>, Vec<_>) =
            ((0..POSES).collect(), (0..LANDMARKS).collect());
        if let Some(seed) = disguise.shuffle {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            pose_order.shuffle(&mut random);
            landmark_order.shuffle(&mut random);
            measurements.shuffle(&mut random);
        }
        let poses: Vec<_> = (0..POSES).map(|label| graph.pose(format!("x{label}"))).collect();
        let landmarks: Vec<_> = (0..LANDMARKS).map(|label| graph.landmark(format!("l{label}"))).collect();
        let (x, l) =
            (|index: usize| poses[pose_order[index]], |index: usize| landmarks[landmark_order[index]]);
        let world = Pose::planar(disguise.origin, -2.0 * disguise.origin, 0.0);
        graph.set_initial_pose(poses[0], world).unwrap();
        for (measured, weight, seed) in measurements {
            let weight = weight * disguise.weights;
            let (noise, both) = (Noise::from_weight(weight), PoseNoise::from_weights(weight, 2.0 * weight));
            let pose_matrix = matrix::<6>(self.dimension, seed, disguise.matrices, weight)
                .map(|m| PoseInformation::new(m).unwrap());
            let point_matrix = matrix::<3>(self.dimension, seed, disguise.matrices, weight)
                .map(|m| PointInformation::new(m).unwrap());
            match measured {
                Measured::Pose(i, j, pose) if pose_matrix.is_some() => {
                    graph.add(Between::full(x(i), x(j), pose, pose_matrix.unwrap()))
                }
                Measured::Sighting(i, k, point) if point_matrix.is_some() => {
                    graph.add(Sighting::full(x(i), l(k), point, point_matrix.unwrap()))
                }
                Measured::PosePrior(i, pose) if pose_matrix.is_some() => {
                    graph.add(PosePrior::full(x(i), world * pose, pose_matrix.unwrap()))
                }
                Measured::PointPrior(k, point) if point_matrix.is_some() => {
                    graph.add(PointPrior::full(l(k), world.transform(point), point_matrix.unwrap()))
                }
                Measured::Pose(i, j, pose) => graph.add(Between::new(x(i), x(j), pose, both)),
                Measured::Rotation(i, j, pose) => {
                    graph.add(Between::rotation(x(i), x(j), pose, weight.sqrt().recip()))
                }
                Measured::Sighting(i, k, point) => graph.add(Sighting::new(x(i), l(k), point, noise)),
                Measured::Range(i, antenna, k, range) => {
                    graph.add(Range::new(x(i).offset(antenna), l(k), range, noise))
                }
                Measured::PoseRange(i, j, range) => graph.add(Range::new(x(i), x(j), range, noise)),
                Measured::PosePrior(i, pose) => graph.add(PosePrior::new(x(i), world * pose, both)),
                Measured::PointPrior(k, point) => {
                    graph.add(PointPrior::new(l(k), world.transform(point), noise))
                }
                Measured::FixedLandmark(k, point) => {
                    graph.fix_landmark(l(k), world.transform(point)).unwrap();
                    continue;
                }
            }
            .unwrap();
        }
        graph
    }
}

fn matrix<const N: usize>(
    dimension: Dimension,
    seed: u64,
    matrices: Matrices,
    weight: f64,
) -> Option<[[f64; N]; N]> {
    let rank = match matrices {
        Matrices::Isotropic => return None,
        Matrices::Deficient => [N + 3, dimension.axes() - 1, N - 1][seed as usize % 3],
        Matrices::Full | Matrices::Averaged => N + 3,
    };
    let full =
        Sampler::new(seed, dimension).information::<N>(rank).map(|row| row.map(|entry| entry * weight));
    let averaged = |axis: usize| {
        let is_used = |at: &usize| dimension == Dimension::Spatial || [0, 1, 5].contains(at);
        let axes: Vec<usize> = (axis / 3 * 3..axis / 3 * 3 + 3).filter(is_used).collect();
        let block = nalgebra::DMatrix::from_fn(axes.len(), axes.len(), |a, b| full[axes[a]][axes[b]]);
        axes.len() as f64 / block.try_inverse().unwrap().trace()
    };
    let entry = |a: usize, b: usize| if a == b { averaged(a) } else { 0.0 };
    Some(if matrices == Matrices::Averaged {
        std::array::from_fn(|a| std::array::from_fn(|b| entry(a, b)))
    } else {
        full
    })
}
