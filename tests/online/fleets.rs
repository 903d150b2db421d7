//! Several robots in one map.

use cfgo::Pose;
use cfgo::online::{LoopClosure, Odometry, Ranges};

use crate::rig::*;

/// Where `b` really is. Its odometry starts at its own origin, as that of `a` does.
fn route_of_b(time: f64) -> Pose {
    Pose::planar(12.0, 3.0, 2.0) * odometry_of_b(time)
}

fn odometry_of_b(time: f64) -> Pose {
    let along = circle(1.7 * time);
    Pose::planar(along.position()[0], -along.position()[1], -along.yaw())
}

/// Two robots that have been mapped apart.
fn two_robots(settings: &str) -> Rig {
    let mut rig = Rig::new(&format!("robots: [a, b], {settings}"));
    rig.drive("a/odom", 0.0, 40.0, circle);
    rig.drive("b/odom", 0.0, 40.0, odometry_of_b);
    assert_eq!(rig.solve().solution.components(), 2);
    rig
}

#[track_caller]
fn assert_joined(rig: &mut Rig, tolerance: f64) {
    let map = rig.solve();
    assert_eq!((map.solution.components(), map.robots[0].component), (1, map.robots[1].component));
    let error = path_error(&map, 0, circle).max(path_error(&map, 1, route_of_b));
    assert!(error < tolerance, "{error}");
    let found = rig.mapper.localize(1, Some(&map)).unwrap();
    assert_near(found.map_from_base.position(), route_of_b(40.0).position(), tolerance);
}

#[test]
fn robots_that_have_not_met_are_apart_and_placed_by_their_own_odometry() {
    let map = two_robots("").solve();
    assert_ne!(map.robots[0].component, map.robots[1].component);
    assert!(path_error(&map, 0, circle).max(path_error(&map, 1, odometry_of_b)) < 1e-9);
    assert!(map.graph.find_pose("b/0").is_some());
}

#[test]
fn shared_landmarks_join_them() {
    let mut rig = two_robots("");
    for (id, tag) in [("one", [4.0, 4.0, 0.0]), ("other", [7.0, 1.0, 0.0])] {
        rig.send("a/landmarks", sighting(8.1, circle(8.1), id, tag));
        rig.send("b/landmarks", sighting(3.3, route_of_b(3.3), id, tag));
    }
    assert_joined(&mut rig, 1e-5);
}

#[test]
fn a_loop_closure_joins_them() {
    let mut rig = two_robots("");
    let message = closure(30.3, 7.7, circle(30.3).inverse() * route_of_b(7.7));
    rig.send("b/loop_closures", LoopClosure { from_robot: "a".into(), ..message });
    assert_joined(&mut rig, 1e-5);
}

#[test]
fn ranges_between_their_antennas_join_them() {
    let antenna = Pose::spatial([0.5, 0.2, 0.4], [0.0, 0.0, 0.0, 1.0]).unwrap();
    for (merging, tolerance) in [(false, 1e-4), (true, 0.02)] {
        let mut rig = two_robots(&format!("target_antenna_frame: uwb, merge_measurements: {merging}"));
        rig.send("/tf_static", transform(0.0, "base_link", "uwb", antenna));
        for time in times(0.0, 40.0, 10.0) {
            let measured =
                distance((circle(time) * antenna).position(), (route_of_b(time) * antenna).position());
            rig.send("a/ranges", Ranges { frame: "uwb".into(), ..range(time, "b", measured) });
        }
        rig.send("a/ranges", range(1.0, "a", 1.0));
        assert_joined(&mut rig, tolerance);
        assert_eq!((rig.graph().landmark_count(), rig.dropped().as_str()), (0, "range to itself x1"));
    }
}

#[test]
fn an_odometry_frame_that_robots_share_gets_the_robots_name() {
    let mut rig = Rig::new("robots: [a, b, c]");
    rig.send("a/odom", odometry(0.0, line(0.0)));
    assert_eq!(rig.mapper.localize(0, None).unwrap().odom_frame, "a/odom");
    rig.send("b/odom", odometry(0.0, line(0.0)));
    rig.send("c/odom", Odometry { frame: "c_odom".into(), ..odometry(0.0, line(0.0)) });
    let frames = [0, 1, 2].map(|robot| rig.mapper.localize(robot, None).unwrap().odom_frame);
    assert_eq!(frames, ["a/odom", "b/odom", "c_odom"]);
}

#[test]
fn a_fiducial_belongs_to_the_robot_that_carries_the_camera() {
    let mut rig = Rig::new("robots: [a, b], fiducial_prefix: tag_");
    for (robot, place) in [("a", 0.0), ("b", 10.0)] {
        let child_frame = format!("{robot}_base");
        rig.send("/tf_static", transform(0.0, "map", &child_frame, line(place)));
        rig.send("/tf_static", transform(0.0, &child_frame, &format!("{robot}_camera"), line(0.5)));
        rig.send(&format!("{robot}/odom"), Odometry { child_frame, ..odometry(0.0, line(place)) });
    }
    rig.send("/tf", transform(0.0, "b_camera", "tag_1", line(2.0)));
    rig.send("/tf", transform(0.0, "ceiling", "tag_2", line(2.0)));
    assert_near(landmark(&rig.solve(), "1").position, [12.5, 0.0, 0.0], 1e-9);
    assert_eq!(rig.dropped(), "camera of no known robot (ceiling) x1");
}
