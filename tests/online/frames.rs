//! Sensor mounts, fiducials and the map frame.

use cfgo::online::{Landmarks, Ranges, SensorRange};
use cfgo::{Pose, Status};

use crate::rig::*;

const TAG: [f64; 3] = [2.0, 3.0, 1.0];

/// A camera's optical frame: z looks ahead.
fn base_from_camera() -> Pose {
    Pose::spatial([0.3, 0.1, 0.5], [-0.5, 0.5, -0.5, 0.5]).unwrap()
}

fn in_camera(message: Landmarks) -> Landmarks {
    Landmarks { frame: "camera".into(), ..message }
}

#[test]
fn a_cameras_mount_enters_exactly_whatever_the_way_through_the_tree() {
    for (dimension, expected) in [(2, [2.0, 3.0, 0.0]), (3, TAG)] {
        let mut rig = Rig::new(&format!("dimension: {dimension}"));
        rig.drive("odom", 0.0, 20.0, circle);
        for time in times(0.0, 20.0, 5.0) {
            rig.send("landmarks", in_camera(sighting(time, circle(time) * base_from_camera(), "tag", TAG)));
        }
        let body_from_base = Pose::planar(0.2, -0.4, 1.0);
        rig.send("/tf_static", transform(99.0, "/body", "base_link", body_from_base));
        rig.send("/tf_static", transform(99.0, "body", "/camera", body_from_base * base_from_camera()));
        let map = rig.solve();
        assert_near(landmark(&map, "tag").position, expected, 1e-8);
        assert!(map.solution.certificate().objective() < 1e-12 && rig.dropped().is_empty());
    }
}

#[test]
fn a_moving_mount_is_taken_at_the_stamp_of_the_measurement() {
    let pan = |time: f64| Pose::planar(0.3, 0.0, 0.5 * (time - 2.0).max(0.0));
    let mut rig = Rig::new("dimension: 3");
    rig.drive("odom", 0.0, 5.0, line);
    for time in [1.05, 3.33] {
        rig.send("landmarks", in_camera(sighting(time, line(time) * pan(time), &format!("{time}"), TAG)));
    }
    for time in times(0.0, 5.0, 10.0) {
        rig.send("/tf", transform(time, "base_link", "camera", pan(time)));
        rig.wait(0.1);
    }
    let map = rig.solve();
    assert_near(landmark(&map, "1.05").position, TAG, 1e-8);
    assert_near(landmark(&map, "3.33").position, TAG, 1e-8);
}

#[test]
fn a_missing_transform_is_named_and_never_taken_for_the_identity() {
    let mut rig = Rig::new("");
    rig.send("/tf_static", transform(0.0, "camera", "lens", Pose::identity()));
    rig.send("/tf_static", transform(0.0, "lens", "camera", Pose::identity()));
    rig.drive("odom", 0.0, 5.0, line);
    for time in [1.0, 2.0] {
        rig.send("landmarks", in_camera(sighting(time, line(time), "tag", TAG)));
    }
    rig.wait(3.0);
    rig.wait(3.0);
    assert_eq!(logged(r#"no transform from "base_link" to "camera""#), 1);
    rig.wait(30.0);
    assert_eq!((rig.graph().landmark_count(), rig.dropped().as_str()), (0, "missing transform (camera) x2"));
}

#[test]
fn fiducials_arrive_as_frames_with_a_prefix() {
    let mut rig = Rig::new("dimension: 3, fiducial_prefix: 'tag36h11:'");
    rig.send("/tf_static", transform(0.0, "base_link", "camera", base_from_camera()));
    rig.drive("odom", 0.0, 5.0, circle);
    let map_from_tag = Pose::spatial(TAG, [0.3, 0.1, 0.0, 1.0]).unwrap();
    let seen = (circle(2.0) * base_from_camera()).inverse() * map_from_tag;
    rig.send("/tf", transform(2.0, "camera", "tag36h11:7", seen));
    rig.send("/tf", transform(2.0, "base_link", "wheel", seen));
    let map = rig.solve();
    assert_eq!(map.landmarks.len(), 1);
    assert_near(landmark(&map, "7").position, TAG, 1e-8);
}

#[test]
fn surveyed_beacons_at_utm_coordinates_and_at_any_height_fix_the_map_frame() {
    let map_from_odom = Pose::planar(500_012.0, 4_649_776.0, 2.0);
    let route = |time| map_from_odom * circle(time);
    let antenna = Pose::spatial([0.4, -0.2, 0.7], [0.0, 0.0, 0.0, 1.0]).unwrap();
    let beacons = [[-8.0, -3.0, 2.5], [9.0, 0.0, 3.0], [1.0, 14.0, 0.2], [0.0, 5.0, 6.0]];
    let beacons = beacons.map(|beacon| map_from_odom.transform(beacon));
    let surveyed: Vec<_> =
        beacons.iter().enumerate().map(|(id, beacon)| format!("{id}: {beacon:?}")).collect();
    for dimension in [2, 3] {
        let mut rig =
            Rig::new(&format!("dimension: {dimension}, surveyed_landmarks: {{{}}}", surveyed.join(",")));
        rig.send("/tf_static", transform(0.0, "base_link", "uwb", antenna));
        rig.drive("odom", 0.0, 40.0, circle);
        for (time, (id, beacon)) in times(0.0, 40.0, 25.0).zip(beacons.iter().enumerate().cycle()) {
            let measured = distance((route(time) * antenna).position(), *beacon);
            rig.send("ranges", Ranges { frame: "uwb".into(), ..range(time, &id.to_string(), measured) });
        }
        let map = rig.solve();
        assert!(path_error(&map, 0, route) < 1e-3, "{dimension}D: {:?}", map.solution.certificate());
        assert!(map.landmarks.iter().all(|beacon| beacon.surveyed && !beacon.poorly_determined));
        assert_eq!(map.solution.certificate().status(), Status::Optimal);
        let found = rig.mapper.localize(0, Some(&map)).unwrap();
        assert_near(found.map_from_odom.position(), map_from_odom.position(), 1e-3);
    }
}

#[test]
fn a_range_that_cannot_reach_a_beacons_height_is_dropped() {
    let mut rig = Rig::new("surveyed_landmarks: {B: [0, 0, 120]}");
    rig.send("odom", odometry(0.0, line(0.0)));
    rig.send("ranges", range(0.0, "B", 5.0));
    assert_eq!((rig.graph().factor_count(), rig.dropped().as_str()), (0, "shorter than the height x1"));
}

#[test]
fn a_range_topic_can_be_given_its_frame() {
    let beacon = [1.0, 2.0, 0.0];
    let mut rig = Rig::new("range_topics: {u: {topic: uwb, target: B, frame: antenna}}");
    rig.send("/tf_static", transform(0.0, "base_link", "antenna", line(0.5)));
    rig.drive("odom", 0.0, 40.0, circle);
    for time in times(0.0, 40.0, 10.0) {
        let range = distance((circle(time) * line(0.5)).position(), beacon);
        rig.send(
            "uwb",
            SensorRange { stamp: at(time), frame: "unknown".into(), range, ..Default::default() },
        );
    }
    assert_near(landmark(&rig.solve(), "B").position, beacon, 1e-5);
}
