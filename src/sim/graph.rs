//! A scenario as a factor graph.

use std::sync::Arc;

use rand::Rng;
use rand::seq::IndexedRandom;

use super::route::Route;
use super::sampler::{Purpose, Sampler, distance};
use super::scatter::Scatter;
use super::scenario::{ROBOT_LETTERS, check};
use super::{Scenario, ScenarioError};
use crate::graph::{
    Between, Dimension, FactorKey, Graph, GraphError, LandmarkKey, Noise, Point, Pose, PoseKey, PoseNoise,
    Range, Sighting, Values,
};

/// Standard deviations at a noise of 1, in metres and radians.
const POSE_SIGMAS: [f64; 2] = [0.05, 0.01];
const SIGHTING_SIGMA: f64 = 0.1;
const RANGE_SIGMA: f64 = 0.1;
/// How far a landmark is seen, in metres.
const SIGHT: f64 = 4.0;
const NANOSECONDS_PER_STEP: i64 = 1_000_000_000;

/// A simulated graph and its ground truth.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulatedGraph {
    /// The graph. Its variables and factors are in time order: those of one pose, starting with its
    /// odometry, come before the next pose. One robot's poses are `0, 1, ...` and a fleet's are
    /// `A0, B0, A1, ...`. Landmarks and then beacons are `L0, L1, ...`.
    pub graph: Graph,
    /// The true value of every variable. The first pose is at the origin.
    pub truth: Values,
    /// The factors that are false, in ascending order.
    pub false_factors: Vec<FactorKey>,
}

impl Scenario {
    /// Simulates a graph, in time linear in its size.
    ///
    /// # Errors
    /// A setting is outside its limits.
    pub fn graph(&self) -> Result<SimulatedGraph, ScenarioError> {
        self.validate()?;
        check("poses", self.poses as f64, 2.0 * self.robots as f64..=1e7)?;
        check("landmarks", self.landmarks as f64, 0.0..=10.0 * self.poses as f64)?;
        let route = Route::new(self);
        let mut builder = Builder::new(self, &route.poses);
        let false_pairs = builder.false_pairs(route.closures.len());
        let (mut closures, mut false_pairs) =
            (route.closures.iter().peekable(), false_pairs.iter().peekable());
        for index in 0..self.poses {
            builder.add_pose(index)?;
            while let Some(&(earlier, _)) = closures.next_if(|pair| pair.1 == index) {
                let closure = builder.between(earlier, index);
                builder.result.graph.add(closure)?;
            }
            while let Some(&(earlier, _)) = false_pairs.next_if(|pair| pair.1 == index) {
                builder.add_false_closure(earlier, index)?;
            }
            builder.add_sightings(index)?;
            builder.add_range(index)?;
        }
        builder.result.truth.poses = route.poses.clone();
        Ok(builder.result)
    }
}

struct Builder<'a> {
    scenario: &'a Scenario,
    poses: &'a [Pose],
    robots: Vec<Arc<str>>,
    landmarks: Scatter,
    beacons: Scatter,
    noise: Sampler,
    faults: Sampler,
    result: SimulatedGraph,
}

fn key(index: usize) -> PoseKey {
    PoseKey(index as u32)
}

impl<'a> Builder<'a> {
    fn new(scenario: &'a Scenario, poses: &'a [Pose]) -> Self {
        let mut places = Sampler::new(scenario, Purpose::Places);
        let mut beside_route = |count: usize, offset: f64| -> Vec<Point> {
            let place = |_| {
                let mut point = poses[places.random.random_range(0..poses.len())].position();
                point[..scenario.dimension.axes()].iter_mut().for_each(|x| *x += places.within(offset));
                point
            };
            (0..count).map(place).collect()
        };
        // The fewer beacons there are, the further each reaches, so that a pose hears a handful.
        let spacing = (poses.len() as f64 / scenario.beacons.max(1) as f64).sqrt();
        let beacon_offset = if scenario.dimension == Dimension::Planar { 2.0 } else { 4.0 };
        let letters = ROBOT_LETTERS.iter().map(|&letter| char::from(letter).to_string().into());
        Self {
            scenario,
            poses,
            robots: letters.take(scenario.robots).collect(),
            landmarks: Scatter::new(beside_route(scenario.landmarks, 2.0), SIGHT),
            beacons: Scatter::new(beside_route(scenario.beacons, beacon_offset), 2.0 * spacing.max(SIGHT)),
            noise: Sampler::new(scenario, Purpose::Noise),
            faults: Sampler::new(scenario, Purpose::Outliers),
            result: SimulatedGraph {
                graph: Graph::new(scenario.dimension),
                truth: Values::default(),
                false_factors: Vec::new(),
            },
        }
    }

    /// Random pairs of poses that are not neighbours on a path, in the order of the later.
    fn false_pairs(&mut self, true_closures: usize) -> Vec<(usize, usize)> {
        let share = self.scenario.false_closures;
        let count = (true_closures as f64 * share / (1.0 - share)).round() as usize;
        let draws = std::iter::repeat_with(|| {
            let [a, b] = [(); 2].map(|()| self.faults.random.random_range(0..self.poses.len()));
            (a.min(b), a.max(b))
        });
        let apart = draws.filter(|(a, b)| a != b && a + self.scenario.robots != *b);
        let mut pairs: Vec<_> = apart.take(count).collect();
        pairs.sort_by_key(|pair| pair.1);
        pairs
    }

    fn add_pose(&mut self, index: usize) -> Result<(), GraphError> {
        let (robots, graph) = (self.robots.len(), &mut self.result.graph);
        let (robot, step) = ((robots > 1).then(|| &self.robots[index % robots]), index / robots);
        graph.pose(format!("{}{step}", robot.map_or("", |name| name)));
        graph.poses[index].robot = robot.cloned();
        graph.poses[index].stamp = Some(step as i64 * NANOSECONDS_PER_STEP);
        if step == 0 {
            return graph.set_initial_pose(key(index), self.poses[index]);
        }
        let odometry = self.between(index - robots, index);
        self.result.graph.add_trusted(odometry).map(drop)
    }

    fn relative(&self, from: usize, to: usize) -> Pose {
        self.poses[from].inverse() * self.poses[to]
    }

    fn pose_noise(&self) -> PoseNoise {
        PoseNoise::sigmas(self.scenario.stated(POSE_SIGMAS[0]), self.scenario.stated(POSE_SIGMAS[1]))
    }

    fn between(&mut self, from: usize, to: usize) -> Between {
        let measured = self.noise.noisy_pose(self.relative(from, to), POSE_SIGMAS);
        Between::new(key(from), key(to), measured, self.pose_noise())
    }

    fn add_false_closure(&mut self, from: usize, to: usize) -> Result<(), GraphError> {
        let claim = self.faults.false_closure(self.relative(from, to));
        let factor = self.result.graph.add(Between::new(key(from), key(to), claim, self.pose_noise()))?;
        self.result.false_factors.push(factor);
        Ok(())
    }

    /// The key of a landmark or beacon, which joins the graph when it is first measured.
    fn landmark(&mut self, number: usize, truth: Point) -> LandmarkKey {
        let key = self.result.graph.landmark(format!("L{number}"));
        if key.index() == self.result.truth.landmarks.len() {
            self.result.truth.landmarks.push(truth);
        }
        key
    }

    fn add_sightings(&mut self, index: usize) -> Result<(), GraphError> {
        let (pose, noise) = (self.poses[index], Noise::sigma(self.scenario.stated(SIGHTING_SIGMA)));
        for seen in self.landmarks.near(pose.position()) {
            let position = pose.inverse().transform(self.landmarks.points[seen]);
            let position = self.noise.noisy_point(position, SIGHTING_SIGMA);
            let wrong = self.faults.wrong_id(self.scenario.wrong_ids, seen, self.scenario.landmarks);
            let named = wrong.unwrap_or(seen);
            let landmark = self.landmark(named, self.landmarks.points[named]);
            let factor = self.result.graph.add(Sighting::new(key(index), landmark, position, noise))?;
            self.result.false_factors.extend(wrong.map(|_| factor));
        }
        Ok(())
    }

    /// One range from each pose, to any of the beacons that it hears.
    fn add_range(&mut self, index: usize) -> Result<(), GraphError> {
        let position = self.poses[index].position();
        let Some(&heard) = self.beacons.near(position).choose(&mut self.noise.random) else { return Ok(()) };
        let truth = self.beacons.points[heard];
        let detour = self.faults.detour(self.scenario.long_ranges);
        let range = self.noise.noisy_range(distance(position, truth), RANGE_SIGMA) + detour.unwrap_or(0.0);
        let beacon = self.landmark(self.scenario.landmarks + heard, truth);
        let noise = Noise::sigma(self.scenario.stated(RANGE_SIGMA));
        let factor = self.result.graph.add(Range::new(key(index), beacon, range, noise))?;
        self.result.false_factors.extend(detour.map(|_| factor));
        Ok(())
    }
}
