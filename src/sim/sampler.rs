//! The random numbers of a simulation: noise, and the faults of sensors.

use std::f64::consts::PI;

use nalgebra::{Isometry3, Vector3};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::Scenario;
use crate::graph::{Dimension, Point, Pose};

/// What a sequence of random numbers is for. Each purpose has its own, so that none disturbs another.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Route,
    Places,
    Noise,
    Outliers,
    Faults,
    Memory,
    Arrival,
    Gnss,
    Imu,
    Poses,
    Lidar,
    TagPoses,
    Walls,
}

/// The streams that are set aside for each visit. The order of the purposes is part of every seed's data.
const STREAMS: u64 = 16;

pub(super) struct Sampler {
    pub random: ChaCha8Rng,
    dimension: Dimension,
    noise: f64,
}

impl Sampler {
    pub fn new(scenario: &Scenario, purpose: Purpose) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(scenario.seed);
        let is_of_world = matches!(purpose, Purpose::Route | Purpose::Places | Purpose::Walls);
        random
            .set_stream(purpose as u64 + if is_of_world { 0 } else { STREAMS.wrapping_mul(scenario.visit) });
        Self { random, dimension: scenario.dimension, noise: scenario.noise }
    }

    pub fn chance(&mut self, share: f64) -> bool {
        self.random.random::<f64>() < share
    }

    /// Uniform between `-limit` and `limit`.
    pub fn within(&mut self, limit: f64) -> f64 {
        limit * (2.0 * self.random.random::<f64>() - 1.0)
    }

    pub fn error(&mut self, sigma: f64) -> f64 {
        sigma * self.noise * self.random.sample::<f64, _>(StandardNormal)
    }

    pub fn noisy_range(&mut self, range: f64, sigma: f64) -> f64 {
        (range + self.error(sigma)).abs()
    }

    pub fn noisy_point(&mut self, mut point: Point, sigma: f64) -> Point {
        for coordinate in &mut point[..self.dimension.axes()] {
            *coordinate += self.error(sigma);
        }
        point
    }

    /// `sigmas` are those of each axis of translation and of rotation.
    pub fn noisy_pose(&mut self, pose: Pose, sigmas: [f64; 2]) -> Pose {
        let shift = self.noisy_point([0.0; 3], sigmas[0]);
        let turn = match self.dimension {
            Dimension::Planar => [0.0, 0.0, self.error(sigmas[1])],
            Dimension::Spatial => self.noisy_point([0.0; 3], sigmas[1]),
        };
        pose * Pose(Isometry3::new(shift.into(), turn.into()))
    }

    /// With the chance `share`, the index of another of `count` landmarks.
    pub fn wrong_id(&mut self, share: f64, right: usize, count: usize) -> Option<usize> {
        (count > 1 && self.chance(share)).then(|| (right + self.random.random_range(1..count)) % count)
    }

    /// With the chance `share`, the extra length of a reflected signal's path.
    pub fn detour(&mut self, share: f64) -> Option<f64> {
        self.chance(share).then(|| self.random.random_range(2.0..10.0))
    }

    /// What a front end reports when it takes two places for the same: a small offset and any heading.
    /// It is at least 2 m from `truth`.
    pub fn false_closure(&mut self, truth: Pose) -> Pose {
        let mut claim = Pose::planar(self.within(1.0), self.within(1.0), self.within(PI));
        if distance(claim.position(), truth.position()) < 2.0 {
            claim.0.translation.x += 4.0;
        }
        claim
    }
}

pub(super) fn distance(a: Point, b: Point) -> f64 {
    (Vector3::from(a) - Vector3::from(b)).norm()
}
