//! What else comes on tf: odometry, and tags that the parameters may or may not name.

use cfgo::Pose;

use crate::rig::*;

#[test]
fn odometry_from_tf_gives_the_graph_of_the_topic() {
    let mut topic = Rig::new("");
    topic.drive("odom", 0.0, 10.0, circle);
    let mut rig = Rig::new("odometry_from_tf: true");
    for time in times(0.0, 10.0, 50.0) {
        assert_eq!(rig.send("/tf", transform(time, "map", "odom", line(time))), None);
        assert_eq!(rig.send("/tf", transform(time, "/odom", "base_link", circle(time))), Some(0));
        assert_eq!(rig.send("/tf", transform(time, "base_link", "wheel", circle(time))), None);
        assert_eq!(rig.send("odom", odometry(time + 0.01, line(time))), None);
    }
    assert_eq!(rig.graph().pose_count(), topic.graph().pose_count());
    assert!(path_error(&rig.estimate(), 0, circle) < 1e-9);
    assert_eq!(rig.dropped(), "");
    assert_eq!(rig.mapper.statistics().topics[0].name, "/tf (odom to base_link)");
}

#[test]
fn a_fleet_has_its_odometry_through_frames_between() {
    let mut rig = Rig::new("odometry_from_tf: true, robots: [a, b], odom_frame: wheels");
    let footprint_from_base = Pose::planar(0.2, 0.0, 0.5);
    rig.send("/tf_static", transform(0.0, "a/base_footprint", "a/base_link", footprint_from_base));
    for time in times(0.0, 5.0, 50.0) {
        let a = transform(time, "a/wheels", "a/base_footprint", circle(time));
        rig.send("/tf", [a, transform(time, "wheels", "b/base_link", line(time))].concat());
    }
    let map = rig.estimate();
    assert!(
        path_error(&map, 0, |time| circle(time) * footprint_from_base) < 1e-9
            && path_error(&map, 1, line) < 1e-9
    );
    assert_eq!(rig.mapper.localize(0, Some(&map)).unwrap().odom_frame, "a/wheels");
}

#[test]
fn odometry_from_tf_follows_a_clock_that_jumps_back() {
    let mut rig = Rig::new("odometry_from_tf: true");
    for time in times(100.0, 150.0, 50.0).chain(times(0.0, 2.0, 50.0)) {
        rig.send("/tf", transform(time, "odom", "base_link", circle(time)));
    }
    assert_eq!(rig.mapper.epoch(), 1);
    assert!(path_error(&rig.estimate(), 0, circle) < 1e-9);
}

#[test]
fn missing_odometry_names_the_option_or_the_frames_that_move() {
    for (settings, words) in [("", "set `odometry_from_tf`"), ("odometry_from_tf: true", "odom -> chassis")] {
        let mut rig = Rig::new(settings);
        for time in times(0.0, 1.0, 10.0) {
            rig.send("/tf", transform(time, "odom", "chassis", line(time)));
        }
        rig.wait(6.0);
        assert!(rig.problem("no odometry").unwrap().detail.contains(words));
    }
}

#[test]
fn odometry_in_the_map_frame_gets_a_warning() {
    let mut rig = Rig::new("map_frame: odom");
    rig.drive("odom", 0.0, 1.0, line);
    assert!(!rig.problem("the odometry's frame is `map_frame`").unwrap().dropped);
}

/// Drives towards a tag at (5, 1), which tf has as `frame`, under the camera or above it.
fn watch(settings: &str, frame: &str, is_parent: bool) -> Rig {
    let (mut rig, mount) = (Rig::new(settings), Pose::planar(0.2, 0.0, 0.3));
    rig.send("/tf_static", transform(0.0, "base_link", "camera_optical", mount));
    for time in times(0.0, 2.0, 10.0) {
        rig.send("odom", odometry(time, line(time)));
        rig.send("/tf", transform(time, "base_link", "uwb_tag_0", mount));
        let seen = (line(time) * mount).inverse() * Pose::planar(5.0, 1.0, 1.0);
        match is_parent {
            true => rig.send("/tf", transform(time, frame, "camera_optical", seen.inverse())),
            false => rig.send("/tf", transform(time, "camera_optical", frame, seen)),
        };
    }
    rig.wait(31.0);
    rig
}

#[test]
fn tags_that_the_parameters_miss_are_named() {
    for (settings, frame, is_parent) in [
        ("", "tag36h11:4", false),
        ("", "tag36h11:4", true),
        ("", "object", false),
        ("fiducial_prefix: 'tag25h9:'", "tag36h11:4", false),
    ] {
        let detail = watch(settings, frame, is_parent).problem("tags on /tf are unused").unwrap().detail;
        assert!(detail.starts_with(&format!("{frame:?} look like tags")), "{detail}");
    }
    let mut rig = Rig::new("fiducial_prefix: tag");
    for time in times(0.0, 1.0, 10.0) {
        rig.send("/tf", transform(time, "eye", "dock", line(time)));
    }
    rig.mapper.finish();
    assert!(rig.problem("no fiducial seen").unwrap().detail.contains("eye -> dock"));
}

#[test]
fn listed_frames_and_tags_above_the_camera_are_sightings() {
    for (settings, frame, id, is_parent) in [
        ("fiducial_frames: [base, object]", "object", "object", false),
        ("fiducial_prefix: 'tag36h11:'", "tag36h11:4", "4", true),
    ] {
        let mut rig = watch(settings, frame, is_parent);
        assert_near(landmark(&rig.estimate(), id).position, [5.0, 1.0, 0.0], 1e-6);
        let causes: Vec<_> =
            rig.mapper.statistics().problems.into_iter().map(|problem| problem.cause).collect();
        assert_eq!(causes, Vec::from_iter(is_parent.then_some("a tag is the parent of a camera")));
    }
}
