//! Simulated robots, through a bag and the state machine with its default parameters.

use cfgo::io::bag::Outcome;
use cfgo::online::Message;
use cfgo::sim::Scenario;
use cfgo::{Dimension, Status};

use crate::support::{distance, parameters, record, replay, scenario};

fn map(scenario: &Scenario) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    record(scenario, &folder.path().join("bag"));
    let robots = format!("robots:={:?}", scenario.drive().unwrap().robots());
    let overrides =
        [robots, format!("dimension:={}", scenario.dimension.axes()), "solve_period:=5".to_owned()];
    replay(&folder.path().join("bag"), parameters("backend.yaml", &overrides))
}

/// What `cfgo simulate` records with no flags.
fn default_bag() -> Scenario {
    let mut scenario = scenario(180.0);
    scenario.landmarks = 20;
    scenario
}

fn root_mean_square(errors: impl Iterator<Item = f64>) -> f64 {
    let squares: Vec<_> = errors.map(|error| error * error).collect();
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

fn path_error(scenario: &Scenario, outcome: &Outcome) -> f64 {
    let drive = scenario.drive().unwrap();
    let poses = outcome
        .map
        .robots
        .iter()
        .enumerate()
        .flat_map(|(index, robot)| robot.path.iter().map(move |pose| (index, pose)));
    root_mean_square(
        poses.map(|(robot, (stamp, pose))| distance(pose.position(), drive.pose(robot, *stamp).position())),
    )
}

/// The error of the distances between a robot's poses. Unlike that of the poses, it does not hang on the
/// few measurements that give the first pose its heading.
fn shape_error(scenario: &Scenario, outcome: &Outcome) -> f64 {
    let (drive, path) = (scenario.drive().unwrap(), &outcome.map.robots[0].path);
    let pairs = path.iter().flat_map(|a| path.iter().map(move |b| (a, b)));
    root_mean_square(pairs.map(|(a, b)| {
        distance(a.1.position(), b.1.position())
            - distance(drive.pose(0, a.0).position(), drive.pose(0, b.0).position())
    }))
}

fn odometry_error(scenario: &Scenario) -> f64 {
    let drive = scenario.drive().unwrap();
    root_mean_square(scenario.drive().unwrap().filter_map(|event| match event.message {
        Message::Odometry(odometry) if event.topic == "odom" => {
            Some(distance(odometry.pose.position, drive.pose(0, odometry.stamp).position()))
        }
        _ => None,
    }))
}

#[test]
fn odometry_drifts_and_the_map_does_not() {
    let scenario = default_bag();
    let outcome = map(&scenario);
    assert!(odometry_error(&scenario) > 0.7, "{}", odometry_error(&scenario));
    assert!(path_error(&scenario, &outcome) < 0.2, "{}", path_error(&scenario, &outcome));
    assert_eq!(outcome.map.landmarks.len(), 24);
    assert_ne!(outcome.map.solution.certificate().status(), Status::Unverified);
}

#[test]
fn exact_measurements_of_a_spatial_fleet_give_the_truth() {
    let mut scenario = scenario(60.0);
    (scenario.dimension, scenario.robots, scenario.noise) = (Dimension::Spatial, 2, 0.0);
    let outcome = map(&scenario);
    assert_eq!(outcome.map.solution.components(), 1);
    assert!(path_error(&scenario, &outcome) < 0.01, "{}", path_error(&scenario, &outcome));
}

#[test]
fn false_measurements_hardly_move_the_map() {
    let (clean, mut faulty) = (default_bag(), default_bag());
    (faulty.wrong_ids, faulty.long_ranges, faulty.false_closures) = (0.1, 0.1, 0.1);
    let outcome = map(&faulty);
    let [clean_error, error] = [shape_error(&clean, &map(&clean)), shape_error(&faulty, &outcome)];
    assert!(outcome.map.rejected.len() > 30 && error < 2.0 * clean_error, "{error} against {clean_error}");
}

#[test]
fn the_graph_does_not_grow_on_the_dock() {
    let size = |seconds: f64| {
        let mut scenario = scenario(seconds);
        scenario.docked = 1.0 - 30.0 / seconds;
        let graph = map(&scenario).map.graph.clone();
        (graph.pose_count(), graph.factor_count())
    };
    assert_eq!(size(60.0), size(240.0));
}

#[test]
fn the_same_scenario_gives_the_same_bag_and_the_same_map() {
    let mut scenario = scenario(90.0);
    scenario.wrong_ids = 0.1;
    assert!(scenario.drive().unwrap().eq(scenario.drive().unwrap()));
    assert!(scenario.drive().unwrap().is_sorted_by_key(|event| event.time));
    let [first, second] = [(); 2].map(|()| map(&scenario));
    assert_eq!(first.map.solution.values(), second.map.solution.values());
    let certificates =
        |outcome: &Outcome| outcome.cycles.iter().map(|cycle| cycle.certificate).collect::<Vec<_>>();
    assert_eq!(certificates(&first), certificates(&second));
}
