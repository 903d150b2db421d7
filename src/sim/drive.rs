//! A scenario as the messages of robots that drive loops.

use std::collections::{HashMap, VecDeque};

use rand::Rng;

use super::sampler::{Sampler, Purpose, distance};
use super::scenario::check;
use super::world::{START, World};
use super::{Scenario, ScenarioError};
use crate::graph::{Graph, Pose, Values};
use crate::io::messages::{diagonal, namespaced};
use crate::online::{
    Covariance6, LandmarkObservation, Landmarks, LoopClosure, Message, Odometry, RangeObservation, Ranges,
    RawPose, Stamp, Transform,
};

/// Standard deviations at a noise of 1, in metres and radians. Those of odometry are after one metre.
const ODOMETRY_SIGMAS: [f64; 2] = [0.03, 0.025];
const CLOSURE_SIGMAS: [f64; 2] = [0.05, 0.02];
const SIGHTING_SIGMA: f64 = 0.05;
const RANGE_SIGMA: f64 = 0.1;
const SECOND: Stamp = 1_000_000_000;
/// A loop is closed at most this often, and only to a visit that is at least this old.
const CLOSURE_INTERVAL: Stamp = 3 * SECOND;
const CLOSURE_AGE: Stamp = 20 * SECOND;
const TRUTH_INTERVAL: Stamp = SECOND / 10;

/// One published message.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// The topic, as the node knows it: `odom`, `a/ranges`, `/tf_static`. On `ground_truth`, which the node
    /// does not read, is the true pose as odometry in the map frame.
    pub topic: String,
    /// When it is published. Times never fall.
    pub time: Stamp,
    /// The message.
    pub message: Message,
}

/// Robots that drive loops among landmarks and beacons, as an iterator of their messages. Each has wheel
/// odometry, a camera that sees tags, a ranging antenna, and a front end that closes loops.
///
/// ```
/// use std::time::Duration;
/// use cfgo::online::{Mapper, Parameters};
///
/// let mut mapper = Mapper::new(Parameters::default());
/// for event in cfgo::sim::Scenario::default().drive()? {
///     if let Some(topic) = mapper.find_topic(&event.topic) {
///         mapper.push(topic, event.message, Duration::from_nanos(event.time as u64));
///     }
/// }
/// mapper.finish();
/// assert!(mapper.snapshot().graph().pose_count() > 100);
/// # Ok::<(), cfgo::sim::ScenarioError>(())
/// ```
pub struct Drive {
    scenario: Scenario,
    world: World,
    robots: Vec<Robot>,
    noise: Sampler,
    faults: Sampler,
    /// The last visit to each square metre: its robot and time.
    visits: HashMap<[i64; 2], (usize, Stamp)>,
    /// The ticks of odometry and the readings of the other sensors so far.
    ticks: u64,
    readings: u64,
    owed_false_closures: f64,
    queue: VecDeque<Event>,
}

#[derive(Clone, Default)]
struct Robot {
    odom_from_base: Pose,
    next_closure: Stamp,
    next_truth: Stamp,
}

impl Scenario {
    /// Simulates robots in time, in constant memory.
    ///
    /// # Errors
    /// A setting is outside its limits.
    pub fn drive(&self) -> Result<Drive, ScenarioError> {
        self.validate()?;
        check("seconds", self.seconds, 1.0..=1e6 / self.robots as f64)?;
        check("the share of time on the dock", self.docked, 0.0..=1.0)?;
        check("shifts", self.shifts as f64, 1.0..=1e6)?;
        check("the rate of odometry", self.odometry_rate, 1.0..=1000.0)?;
        check("the rate of the sensors", self.sensor_rate, 0.01..=1000.0)?;
        check("landmarks", self.landmarks as f64, 0.0..=1e5)?;
        let mut drive = Drive {
            scenario: self.clone(),
            world: World::new(self),
            robots: vec![Robot::default(); self.robots],
            noise: Sampler::new(self, Purpose::Noise),
            faults: Sampler::new(self, Purpose::Faults),
            visits: HashMap::new(),
            ticks: 0,
            readings: 0,
            owed_false_closures: 0.0,
            queue: VecDeque::new(),
        };
        drive.publish_mounts();
        Ok(drive)
    }
}

impl Iterator for Drive {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        while self.queue.is_empty() {
            // The sensors are not in step with the odometry.
            let tick = self.tick_time(self.ticks);
            let reading = time_at((self.readings as f64 + 0.37) / self.scenario.sensor_rate);
            if tick > time_at(self.scenario.seconds) {
                return None;
            } else if tick <= reading {
                (0..self.robots.len()).for_each(|robot| self.publish_odometry(robot, tick));
                (0..self.robots.len()).for_each(|robot| self.close_loops(robot, tick));
                self.ticks += 1;
            } else {
                (0..self.robots.len()).for_each(|robot| self.publish_tags(robot, reading));
                (0..self.robots.len()).for_each(|robot| self.publish_range(robot, reading));
                self.readings += 1;
            }
        }
        self.queue.pop_front()
    }
}

fn time_at(seconds: f64) -> Stamp {
    START + (seconds * 1e9).round() as Stamp
}

fn pose_covariance([along, about]: [f64; 2]) -> Covariance6 {
    diagonal([along, along, along, about, about, about].map(|sigma| sigma * sigma))
}

impl Drive {
    /// The robots' names, for the parameter `robots`. A lone robot's is empty.
    pub fn robots(&self) -> &[String] {
        &self.world.names
    }

    /// The true pose of a robot at a time. The first robot starts at the origin.
    pub fn pose(&self, robot: usize, time: Stamp) -> Pose {
        self.world.pose(robot, time)
    }

    /// The ground truth, for writing to a file: a graph of the landmarks, the beacons and ten poses a
    /// second, with no factors, and their values.
    pub fn truth(&self) -> (Graph, Values) {
        self.world.truth((START..=time_at(self.scenario.seconds)).step_by(TRUTH_INTERVAL as usize))
    }

    fn tick_time(&self, tick: u64) -> Stamp {
        time_at(tick as f64 / self.scenario.odometry_rate)
    }

    fn name(&self, robot: usize, name: &str) -> String {
        namespaced(&self.world.names[robot], name)
    }

    fn publish(&mut self, robot: usize, topic: &str, time: Stamp, message: impl Into<Message>) {
        self.queue.push_back(Event { topic: self.name(robot, topic), time, message: message.into() });
    }

    fn publish_mounts(&mut self) {
        let sensors = [("camera", self.world.base_from_camera), ("antenna", self.world.base_from_antenna)];
        let mounts = (0..self.robots.len()).flat_map(|robot| {
            sensors.map(|(sensor, pose)| {
                let (parent, child) = (self.name(robot, "base_link"), self.name(robot, sensor));
                Transform { stamp: START, parent, child, pose: pose.into() }
            })
        });
        let message = Message::Transforms(mounts.collect());
        self.queue.push_back(Event { topic: "/tf_static".to_owned(), time: START, message });
    }

    /// The error of odometry is a random walk along the distance driven, so it rests on the dock.
    fn publish_odometry(&mut self, robot: usize, stamp: Stamp) {
        let truth = self.pose(robot, stamp);
        let step = self.pose(robot, self.tick_time(self.ticks.saturating_sub(1))).inverse() * truth;
        let sigmas = ODOMETRY_SIGMAS.map(|sigma| sigma * distance(step.position(), [0.0; 3]).sqrt());
        let odom_from_base = self.robots[robot].odom_from_base * self.noise.noisy_pose(step, sigmas);
        self.robots[robot].odom_from_base = odom_from_base;

        let of_speed =
            sigmas.map(|sigma| self.scenario.stated(sigma.max(1e-6)) * self.scenario.odometry_rate);
        let (frame, child_frame) = (self.name(robot, "odom"), self.name(robot, "base_link"));
        let (pose, twist_covariance) = (odom_from_base.into(), pose_covariance(of_speed));
        self.publish(robot, "odom", stamp, Odometry { stamp, frame, child_frame, pose, twist_covariance });
        if stamp >= self.robots[robot].next_truth {
            self.robots[robot].next_truth = stamp + TRUTH_INTERVAL;
            let (frame, child_frame) = ("map".to_owned(), self.name(robot, "base_link"));
            let truth = Odometry { stamp, frame, child_frame, pose: truth.into(), ..Default::default() };
            self.publish(robot, "ground_truth", stamp, truth);
        }
    }

    fn close_loops(&mut self, robot: usize, stamp: Stamp) {
        let [x, y, _] = self.pose(robot, stamp).position();
        let earlier = self.visits.insert([x, y].map(|coordinate| coordinate.floor() as i64), (robot, stamp));
        let Some(earlier) = earlier.filter(|(_, then)| stamp - then >= CLOSURE_AGE) else { return };
        if stamp < self.robots[robot].next_closure {
            return;
        }
        self.robots[robot].next_closure = stamp + CLOSURE_INTERVAL;
        if !self.noise.chance(self.scenario.closures) {
            return;
        }
        let relative =
            |drive: &Self, (other, then)| drive.pose(other, then).inverse() * drive.pose(robot, stamp);
        let measured = self.noise.noisy_pose(relative(self, earlier), CLOSURE_SIGMAS);
        self.publish_closure(robot, stamp, earlier, measured.into());

        self.owed_false_closures += self.scenario.false_closures / (1.0 - self.scenario.false_closures);
        while self.owed_false_closures >= 1.0 {
            self.owed_false_closures -= 1.0;
            let other = self.faults.random.random_range(0..self.robots.len());
            let elsewhere = (other, self.faults.random.random_range(START..=stamp - CLOSURE_AGE));
            let claim = self.faults.false_closure(relative(self, elsewhere));
            self.publish_closure(robot, stamp, elsewhere, claim.into());
        }
    }

    fn publish_closure(
        &mut self,
        robot: usize,
        stamp: Stamp,
        (other, from_stamp): (usize, Stamp),
        pose: RawPose,
    ) {
        let from_robot = if other == robot { String::new() } else { self.world.names[other].clone() };
        let covariance = pose_covariance(CLOSURE_SIGMAS.map(|sigma| self.scenario.stated(sigma)));
        self.publish(
            robot,
            "loop_closures",
            stamp,
            LoopClosure { stamp, from_robot, from_stamp, pose, covariance },
        );
    }

    /// The camera sees what is near and in front.
    fn publish_tags(&mut self, robot: usize, stamp: Stamp) {
        let map_from_base = self.pose(robot, stamp);
        let covariance = diagonal([self.scenario.stated(SIGHTING_SIGMA).powi(2); 3]);
        let mut landmarks = Vec::new();
        for seen in self.world.landmarks.near(map_from_base.position()) {
            let in_base = map_from_base.inverse().transform(self.world.landmarks.points[seen]);
            if in_base[0] > in_base[1].abs() / 2.0 {
                let in_base = self.noise.noisy_point(in_base, SIGHTING_SIGMA);
                let named = self.faults.wrong_id(self.scenario.wrong_ids, seen, self.scenario.landmarks);
                let position = self.world.base_from_camera.inverse().transform(in_base);
                landmarks.push(LandmarkObservation {
                    id: World::tag_id(named.unwrap_or(seen)),
                    position,
                    covariance,
                });
            }
        }
        if !landmarks.is_empty() {
            self.publish(
                robot,
                "landmarks",
                stamp,
                Landmarks { stamp, frame: self.name(robot, "camera"), landmarks },
            );
        }
    }

    /// The antenna polls the beacons in turn.
    fn publish_range(&mut self, robot: usize, stamp: Stamp) {
        let Some(polled) = (self.readings as usize).checked_rem(self.world.beacons.len()) else { return };
        let antenna = (self.pose(robot, stamp) * self.world.base_from_antenna).position();
        let range = self.noise.noisy_range(distance(antenna, self.world.beacons[polled]), RANGE_SIGMA)
            + self.faults.detour(self.scenario.long_ranges).unwrap_or(0.0);
        let variance = self.scenario.stated(RANGE_SIGMA).powi(2);
        let ranges = vec![RangeObservation { target: World::beacon_id(polled), range, variance }];
        self.publish(robot, "ranges", stamp, Ranges { stamp, frame: self.name(robot, "antenna"), ranges });
    }
}
