//! Drives that fold, and their errors.

use std::sync::Arc;

use cfgo::graph::Point;
use cfgo::online::{MapEstimate, Stamp};
use cfgo::sim::Scenario;
use cfgo::{Dimension, Pose};
use nalgebra::{Matrix3, Matrix3xX, Vector3};

use crate::rig::*;

/// Tags around the [`circle`].
pub const TAGS: [Point; 4] = [[0.0, 2.0, 0.0], [7.0, 5.0, 0.0], [0.0, 8.0, 0.0], [-7.0, 5.0, 0.0]];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sensor {
    Tags,
    Ranges,
    Closures,
    /// Those three.
    All,
    /// GNSS, and in 3D gravity.
    Fixes,
}

pub fn scenario(dimension: Dimension, sensor: Sensor, seconds: f64, seed: u64) -> Scenario {
    let (mut scenario, has) = (Scenario::default(), |wanted| sensor == wanted || sensor == Sensor::All);
    (scenario.dimension, scenario.seconds, scenario.seed, scenario.odometry_rate) =
        (dimension, seconds, seed, 10.0);
    (scenario.landmarks, scenario.beacons) =
        (12 * usize::from(has(Sensor::Tags)), 5 * usize::from(has(Sensor::Ranges)));
    scenario.closures = f64::from(has(Sensor::Closures));
    scenario.sensor_rate = if sensor == Sensor::Ranges { 5.0 } else { 2.0 };
    if sensor == Sensor::Fixes {
        (scenario.gnss_rate, scenario.imu_rate) = (2.0, 10.0);
    }
    scenario
}

/// The last map of a drive that is solved every `period` seconds.
pub fn mapped(scenario: &Scenario, settings: &str, period: u64) -> (Rig, Arc<MapEstimate>) {
    let mut rig = Rig::new(&format!("dimension: {}, {settings}", scenario.dimension.axes()));
    rig.estimator.set_covariances(false);
    rig.play(&mut scenario.drive().unwrap(), period);
    rig.estimator.set_covariances(true);
    let map = rig.estimate();
    (rig, map)
}

/// A robot's keyframes, folded or not, in the order of their stamps.
pub fn trajectory(map: &MapEstimate, robot: usize) -> Vec<(Stamp, Pose)> {
    let robot = &map.robots[robot];
    let folded = map.folded_keyframes().unwrap().into_iter();
    let own = folded.filter(|keyframe| keyframe.robot.as_deref().unwrap_or_default() == robot.name);
    let mut all: Vec<_> =
        own.map(|keyframe| (keyframe.stamp, keyframe.pose)).chain(robot.path.clone()).collect();
    all.sort_by_key(|(stamp, _)| *stamp);
    all
}

/// The mean squared distance from the truth, after the rigid motion that makes it least.
pub fn squared_error(trajectory: &[(Stamp, Pose)], truth: impl Fn(Stamp) -> Point) -> f64 {
    let centred = |point: &dyn Fn(&(Stamp, Pose)) -> Point| {
        let points = Matrix3xX::from_iterator(trajectory.len(), trajectory.iter().flat_map(point));
        let mean: Vector3<f64> = points.column_mean();
        Matrix3xX::from_fn(trajectory.len(), |axis, at| points[(axis, at)] - mean[axis])
    };
    let (found, expected) = (centred(&|(_, pose)| pose.position()), centred(&|(stamp, _)| truth(*stamp)));
    let cross: Matrix3<f64> = &found * expected.transpose();
    let shared = cross.singular_values().sum();
    (found.norm_squared() + expected.norm_squared() - 2.0 * shared) / trajectory.len() as f64
}

/// One second on a `route` with no noise, with a sighting of each of the [`TAGS`] that is near.
pub fn second_among_tags(rig: &mut Rig, second: u32, rate: f64, route: impl Fn(f64) -> Pose) {
    let start = f64::from(second);
    for time in times(start, start + 1.0 - 1.0 / rate, rate) {
        rig.send("odom", odometry(time, route(time)));
    }
    for (index, tag) in TAGS.into_iter().enumerate() {
        if distance(tag, route(start).position()) < 7.0 {
            rig.send("landmarks", sighting(start, route(start), &format!("tag{index}"), tag));
        }
    }
    rig.wait(1.0);
}

/// Drives the [`circle`] among the tags, with an estimate every four seconds.
pub fn laps(rig: &mut Rig, seconds: std::ops::Range<u32>) {
    for second in seconds {
        second_among_tags(rig, second, 5.0, circle);
        if second % 4 == 3 {
            rig.estimate();
            rig.wait(0.0);
        }
    }
}
