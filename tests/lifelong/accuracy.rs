//! What folding costs against the truth, and whether the covariances still tell it.

use std::collections::BTreeMap;

use cfgo::Dimension;
use cfgo::io::bag::{Bag, Replay};
use cfgo::online::MapEstimate;
use cfgo::solver::Marginals;
use nalgebra::{Matrix2, Vector2};

use crate::common::shared_data;
use crate::rig::*;
use crate::support::*;

fn with_a_tenth_of_the_keyframes(dimension: Dimension, sensor: Sensor) {
    let mut errors = [0.0; 2];
    for seed in 0..2 {
        let scenario = scenario(dimension, sensor, 320.0, seed);
        let truth = scenario.drive().unwrap();
        let (_, whole) = mapped(&scenario, "max_keyframes: 0", 80);
        let limit = whole.graph.pose_count() / 10;
        let (_, folded) = mapped(&scenario, &format!("max_keyframes: {limit}"), 5);
        assert!(folded.graph.pose_count() <= limit + 8, "{} keyframes", folded.graph.pose_count());
        for (error, map) in errors.iter_mut().zip([&whole, &folded]) {
            let trajectory = trajectory(map, 0);
            assert_eq!(trajectory.len(), whole.graph.pose_count());
            *error += squared_error(&trajectory, |stamp| truth.pose(0, stamp).position()) / 2.0;
        }
    }
    let [whole, folded] = errors.map(f64::sqrt);
    println!("{dimension:?} {sensor:?}: {folded:.4} m folded, {whole:.4} m whole");
    assert!(folded < 1.25 * whole);
}

#[test]
fn tags_lose_little() {
    with_a_tenth_of_the_keyframes(Dimension::Planar, Sensor::Tags);
    with_a_tenth_of_the_keyframes(Dimension::Spatial, Sensor::Tags);
}

#[test]
fn ranges_lose_little() {
    with_a_tenth_of_the_keyframes(Dimension::Planar, Sensor::Ranges);
    with_a_tenth_of_the_keyframes(Dimension::Spatial, Sensor::Ranges);
}

#[test]
fn loop_closures_lose_little() {
    with_a_tenth_of_the_keyframes(Dimension::Planar, Sensor::Closures);
    with_a_tenth_of_the_keyframes(Dimension::Spatial, Sensor::Closures);
}

#[test]
fn fixes_and_gravity_lose_little() {
    with_a_tenth_of_the_keyframes(Dimension::Planar, Sensor::Fixes);
    with_a_tenth_of_the_keyframes(Dimension::Spatial, Sensor::Fixes);
}

#[test]
fn the_poles_of_woods_lose_little() {
    let Some(folder) = shared_data("drives/woods") else { return };
    let line = |line: &str| {
        let numbers: Vec<f64> = line.split_whitespace().map_while(|word| word.parse().ok()).collect();
        Some(((numbers.first()? * 1e9) as i64, [numbers[1], numbers[2], numbers[3]]))
    };
    let text = std::fs::read_to_string(folder.join("truth.tum")).unwrap();
    let truth: BTreeMap<_, _> = text.lines().filter_map(line).collect();
    let replayed = |settings: &str| {
        let mut bag = Bag::open(&folder).unwrap();
        Replay::new(&mut bag, parameters(settings), &[]).unwrap().run(|_| {}).unwrap().map
    };
    let error = |map: &MapEstimate| {
        let near = |stamp: i64| truth.range(stamp - 10_000_000..stamp + 10_000_000).next();
        let mut trajectory = trajectory(map, 0);
        trajectory.retain(|(stamp, _)| near(*stamp).is_some());
        assert!(trajectory.len() > 300);
        squared_error(&trajectory, |stamp| *near(stamp).unwrap().1).sqrt()
    };
    let whole = replayed("max_keyframes: 0, solve_period: 2000.0");
    let limit = whole.graph.pose_count() / 10;
    let folded = replayed(&format!("max_keyframes: {limit}, solve_period: 30.0"));
    println!("woods: {:.4} m folded, {:.4} m whole", error(&folded), error(&whole));
    assert!(folded.graph.pose_count() < 2 * limit && error(&folded) < 1.25 * error(&whole));
}

/// The squared error of a position in standard deviations, for each of its two axes, has a mean of one where the
/// covariance is right, and of more where it claims too much.
#[test]
fn over_many_drives_the_errors_agree_with_the_marginals() {
    // The simulator's own noise, with nothing added for safety.
    let settings = "max_keyframes: 24, max_merged_weight: 1000.0, odometry_translation_sigma: 0.0, \
                    odometry_heading_sigma: 0.0, odometry_rotation_sigma: 0.0, odometry_slip_sigma: 0.0";
    for sensor in [Sensor::Tags, Sensor::Ranges, Sensor::Closures] {
        let mut squares = Vec::new();
        for seed in 0..20 {
            let scenario = scenario(Dimension::Planar, sensor, 160.0, seed);
            let (truth, (rig, map)) = (scenario.drive().unwrap(), mapped(&scenario, settings, 10));
            assert!(rig.mapper.statistics().folded > 100);
            let marginals = Marginals::new(&map.graph, &map.solution).unwrap();
            for ((key, _), (stamp, pose)) in map.graph.poses().zip(&map.robots[0].path).skip(1) {
                let (covariance, expected) = (marginals.pose(key).unwrap(), truth.pose(0, *stamp).position());
                let error = Vector2::from_fn(|axis, _| pose.position()[axis] - expected[axis]);
                let information =
                    Matrix2::from_fn(|row, column| covariance[row][column]).try_inverse().unwrap();
                squares.push(error.dot(&(information * error)) / 2.0);
            }
        }
        let mean = squares.iter().sum::<f64>() / squares.len() as f64;
        println!("{sensor:?}: {mean:.2}");
        assert!((0.3..1.3).contains(&mean), "{sensor:?}: {mean}");
    }
}
