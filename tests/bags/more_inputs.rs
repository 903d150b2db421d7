//! Poses in the map frame, a second odometry, a lidar's frame and oriented tags: simulated, recorded and replayed.

use std::path::Path;

use cfgo::Pose;
use cfgo::io::bag::{BagWriter, Outcome};
use cfgo::online::{LandmarkPoses, MapPose, Message, Odometry, RawPose};
use cfgo::sim::{Event, Scenario};

use crate::recordings::{read, write_sqlite};
use crate::support::{cfgo, distance, parameters, record, replay, scenario};

fn pose(raw: RawPose) -> Pose {
    Pose::spatial(raw.position, raw.orientation).unwrap()
}

fn angle(a: [f64; 4], b: [f64; 4]) -> f64 {
    2.0 * (0..4).map(|part| a[part] * b[part]).sum::<f64>().abs().min(1.0).acos()
}

fn on(scenario: &Scenario, topic: &'static str) -> impl Iterator<Item = Message> + use<> {
    scenario.drive().unwrap().filter(move |event| event.topic == topic).map(|event| event.message)
}

/// With nothing but odometry.
fn bare(seconds: f64) -> Scenario {
    let mut scenario = scenario(seconds);
    (scenario.landmarks, scenario.beacons, scenario.closures) = (0, 0, 0.0);
    scenario
}

fn replay_as_told(scenario: &Scenario, bag: &Path) -> Outcome {
    let overrides = [scenario.drive().unwrap().parameters(), vec!["solve_period:=10".to_owned()]].concat();
    replay(bag, parameters("backend.yaml", &overrides))
}

fn map(scenario: &Scenario) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    record(scenario, &folder.path().join("bag"));
    replay_as_told(scenario, &folder.path().join("bag"))
}

/// The worst over all robots.
fn path_error(scenario: &Scenario, outcome: &Outcome) -> f64 {
    let drive = scenario.drive().unwrap();
    let robots = outcome.map.robots.iter().enumerate();
    let poses = robots.flat_map(|(index, robot)| robot.path.iter().map(move |keyframe| (index, keyframe)));
    let errors =
        poses.map(|(robot, (stamp, pose))| distance(pose.position(), drive.pose(robot, *stamp).position()));
    errors.reduce(f64::max).unwrap()
}

#[test]
fn the_further_sensors_change_no_other_message() {
    let (plain, mut rich) = (scenario(30.0), scenario(30.0));
    (rich.pose_rate, rich.lidar_rate, rich.oriented_tags, rich.faults.flipped_tags) = (2.0, 10.0, true, 0.2);
    let others = |scenario: &Scenario| -> Vec<Event> {
        let own = ["/tf_static", "landmarks", "landmark_poses", "map_pose", "lidar/odom"];
        scenario.drive().unwrap().filter(|event| !own.contains(&event.topic.as_str())).collect()
    };
    assert_eq!(others(&rich), others(&plain));
}

#[test]
fn the_errors_of_a_localiser_last_and_it_can_get_lost() {
    let mut scenario = bare(300.0);
    scenario.pose_rate = 10.0;
    scenario.faults.poses_lost.push(290.0..300.0);
    let drive = scenario.drive().unwrap();
    let errors = on(&scenario, "map_pose").map(|message| match message {
        Message::Pose(given) => (drive.pose(0, given.stamp).inverse() * pose(given.pose)).position(),
        other => panic!("{other:?}"),
    });
    let errors: Vec<_> = errors.collect();
    let product = |lag: usize| (0..2800).map(|at| errors[at][0] * errors[at + lag][0]).sum::<f64>() / 2800.0;
    assert!((0.035..0.065).contains(&product(0).sqrt()) && product(10) > 0.5 * product(0));
    assert!((distance(errors[2900], [0.0; 3]) - 3.0).abs() < 0.3);
}

#[test]
fn the_odometry_of_a_lidar_gets_stuck_falls_silent_and_starts_again() {
    let mut scenario = bare(20.0);
    scenario.lidar_rate = 1.0;
    scenario.faults.lidar_stuck.push(5.0..8.0);
    scenario.faults.lidar_resets.push(10.0);
    scenario.faults.lidar_gaps.push(15.0..18.0);
    let places = on(&scenario, "lidar/odom").map(|message| match message {
        Message::Odometry(odometry) => odometry.pose.position,
        other => panic!("{other:?}"),
    });
    let places: Vec<_> = places.collect();
    assert!(places[3] != places[4] && places[4] == places[7] && places[7] != places[8]);
    assert!(distance(places[9], [0.0; 3]) > 1.0 && distance(places[10], [0.0; 3]) < 1e-9);
    assert_eq!(places.len(), 17);
}

#[test]
fn a_flipped_tag_is_mirrored_about_the_line_of_sight() {
    let mut scenario = scenario(30.0);
    (scenario.oriented_tags, scenario.noise) = (true, 0.0);
    let normals = |scenario: &Scenario| -> Vec<_> {
        let seen = on(scenario, "landmark_poses").flat_map(|message| match message {
            Message::LandmarkPoses(seen) => seen.landmarks,
            other => panic!("{other:?}"),
        });
        seen.map(|tag| (tag.pose.position, pose(tag.pose).rotate([0.0, 0.0, 1.0]))).collect()
    };
    let true_ones = normals(&scenario);
    scenario.faults.flipped_tags = 1.0;
    assert!(true_ones.len() > 20);
    for ((sight, normal), (_, flipped)) in true_ones.into_iter().zip(normals(&scenario)) {
        let sum = [0, 1, 2].map(|axis| normal[axis] + flipped[axis]);
        let unit = |vector: [f64; 3]| vector.map(|part| part / distance(vector, [0.0; 3]));
        assert!(distance(unit(sum), unit(sight).map(|part| -part)) < 1e-9);
    }
}

#[test]
fn poses_of_each_type_place_a_later_visit_in_the_frame_of_the_truth() {
    let (folder, mut scenario) = (tempfile::tempdir().unwrap(), bare(40.0));
    (scenario.pose_rate, scenario.visit) = (2.0, 1);
    let [with_covariance, as_odometry, plain] = ["a", "b", "c.db3"].map(|name| folder.path().join(name));
    record(&scenario, &with_covariance);

    let mut writer = BagWriter::create(&as_odometry).unwrap();
    for mut event in scenario.drive().unwrap() {
        if let Message::Pose(MapPose { child_frame, .. }) = &mut event.message {
            *child_frame = "base_link".to_owned();
        }
        writer.write(&event.topic, event.time, &event.message).unwrap();
    }
    let is_odometry =
        |topic: &cfgo::io::bag::Topic| topic.name == "/map_pose" && topic.type_name.ends_with("Odometry");
    assert!(writer.finish().unwrap().iter().any(is_odometry));

    let mut messages = read(&with_covariance).unwrap().0;
    for message in messages.iter_mut().filter(|message| message.topic == "/map_pose") {
        message.type_name = "geometry_msgs/msg/PoseStamped".to_owned();
        message.data.truncate(message.data.len() - 36 * 8);
    }
    write_sqlite(&plain, "", &messages);

    let outcomes = [with_covariance, as_odometry, plain].map(|bag| replay_as_told(&scenario, &bag));
    for outcome in &outcomes {
        assert!(path_error(&scenario, outcome) < 0.3, "{}", path_error(&scenario, outcome));
        assert!(outcome.statistics.topics.iter().all(|topic| topic.dropped == 0));
    }
    assert!(
        distance(
            outcomes[0].map.robots[0].path[9].1.position(),
            outcomes[1].map.robots[0].path[9].1.position()
        ) < 1e-6
    );
}

#[test]
fn each_robot_of_a_fleet_has_its_own_localiser_and_lidar() {
    let mut scenario = bare(30.0);
    (scenario.robots, scenario.pose_rate, scenario.lidar_rate) = (2, 2.0, 10.0);
    assert!(path_error(&scenario, &map(&scenario)) < 0.3);
}

#[test]
fn a_tilted_lidar_beside_the_wheels_takes_most_of_their_drift() {
    let mut scenario = bare(90.0);
    let alone = path_error(&scenario, &map(&scenario));
    (scenario.lidar_rate, scenario.lidar_tilt) = (10.0, 0.4);
    let helped = path_error(&scenario, &map(&scenario));
    assert!(helped < alone / 2.0, "{helped} against {alone}");
}

#[test]
fn the_odometry_of_a_tilted_lidar_gives_the_path_of_the_base() {
    let mut scenario = scenario(30.0);
    (scenario.odometry_of_lidar, scenario.noise) = (true, 0.0);
    for tilt in [0.4, std::f64::consts::PI] {
        scenario.lidar_tilt = tilt;
        let (outcome, drive) = (map(&scenario), scenario.drive().unwrap());
        let (path, error) =
            (&outcome.map.robots[0].path, |a: Pose, b: Pose| distance(a.position(), b.position()));
        let ((first_stamp, first), (last_stamp, last)) = (path[0], path[path.len() - 1]);
        let truth = drive.pose(0, first_stamp).inverse() * drive.pose(0, last_stamp);
        assert!(error(first.inverse() * last, truth) < 0.02, "at {tilt}");
    }
}

#[test]
fn tags_get_their_orientations_from_a_topic_and_from_tf() {
    let mut scenario = scenario(90.0);
    scenario.oriented_tags = true;
    for output in [cfgo::sim::TagOutput::Topic, cfgo::sim::TagOutput::Frames] {
        scenario.tag_output = output;
        let (outcome, drive) = (map(&scenario), scenario.drive().unwrap());
        let tags = outcome
            .map
            .landmarks
            .iter()
            .filter_map(|tag| tag.orientation.zip(drive.tag_orientation(&tag.id)));
        let errors: Vec<_> = tags.map(|(found, truth)| angle(found, truth)).collect();
        assert!(errors.len() >= 6 && errors.iter().all(|&error| error < 0.15), "{output:?}: {errors:?}");
    }
}

/// A bag of these topics, each with one message.
fn bag_of(topics: &[(&str, Message)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = BagWriter::create(folder.path().join("bag")).unwrap();
    topics.iter().for_each(|(topic, message)| writer.write(topic, 0, message).unwrap());
    writer.finish().unwrap();
    folder
}

fn odometry() -> Message {
    Odometry { stamp: 1, ..Odometry::default() }.into()
}

#[test]
fn a_listed_topic_that_the_bag_lacks_is_named() {
    let folder = bag_of(&[("odom", odometry()), ("uwb", cfgo::online::Ranges::default().into())]);
    let run = |flags: &str| cfgo(folder.path(), &format!("replay bag -p {flags}"));
    assert!(run("pose_topics.a.topic:=amcl_pose").errors.contains("no topic /amcl_pose"));
    assert!(run("pose_topics.a.topic:=uwb").errors.contains("PoseStamped or nav_msgs/msg/Odometry"));
    run("odometry_topics.a.topic:=kiss/odometry").says(0, &["no topic /kiss/odometry"]);
}

#[test]
fn a_second_odometry_is_not_taken_for_a_robot() {
    let folder = bag_of(&[("wheel/odom", odometry()), ("lidar/odom", odometry())]);
    cfgo(folder.path(), "replay bag").says(1, &["robots:=[", "odometry_topics"]);
    let ran = cfgo(folder.path(), "replay bag -p odometry_topics.lidar.topic:=lidar/odom");
    ran.says(1, &["--remap odom:=/wheel/odom"]);
    assert!(!ran.errors.contains("robots:="), "{ran:?}");
}

#[test]
fn amcl_is_suggested_only_where_nothing_else_corrects_odometry() {
    let topics = [
        ("odom", odometry()),
        ("amcl_pose", MapPose::default().into()),
        ("cfgo/landmarks", LandmarkPoses::default().into()),
        ("ranges", cfgo::online::Ranges::default().into()),
    ];
    let [alone, with_ranges] = [3, 4].map(|count| cfgo(bag_of(&topics[..count]).path(), "replay bag"));
    alone.says(0, &["-p pose_topics.amcl.topic:=/amcl_pose"]);
    assert!(!alone.errors.contains("/cfgo/landmarks"), "the node's own output is no detector: {alone:?}");
    assert!(!with_ranges.errors.contains("amcl"), "{with_ranges:?}");
}
