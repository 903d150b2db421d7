//! Order, delay and jumps.

use cfgo::online::Odometry;
use cfgo::sim::Scenario;
use cfgo::{Pose, Status};

use crate::rig::*;

const TAG: [f64; 3] = [2.0, 3.0, 0.0];

#[test]
fn keyframes_are_cut_by_distance_and_by_angle() {
    let count = |route: &dyn Fn(f64) -> Pose| {
        let mut rig = Rig::new("keyframe_distance: 0.99, keyframe_angle: 0.499");
        rig.drive("odom", 0.0, 10.0, route);
        rig.graph().pose_count()
    };
    assert_eq!(count(&line), 11);
    assert_eq!(count(&|time| Pose::planar(0.0, 0.0, time)), 21);
    assert_eq!(count(&|_| line(3.0)), 1);
}

#[test]
fn a_repeated_stamp_is_dropped_and_swapped_stamps_are_put_in_order() {
    let mut rig = Rig::exact("");
    let newest =
        [0.0, 0.5, 0.5, 1.0004, 1.0, 2.0, 3.0, 2.0].map(|time| rig.send("odom", odometry(time, line(time))));
    assert_eq!(newest.map(|robot| robot.is_some()), [true, true, false, true, false, true, true, false]);
    for id in ["one", "other"] {
        rig.send("landmarks", sighting(1.0, line(1.0), id, TAG));
    }
    let map = rig.solve();
    let stamps: Vec<_> = map.robots[0].path.iter().map(|(stamp, _)| *stamp).collect();
    assert_eq!(stamps, [0.0, 0.5, 1.0, 1.0004, 2.0, 3.0].map(at));
    assert_eq!((map.landmarks.len(), rig.dropped().as_str()), (2, "repeated stamp x2"));
}

#[test]
fn the_last_odometry_is_released_when_the_input_goes_quiet() {
    let mut rig = Rig::exact("");
    rig.drive("odom", 0.0, 1.0, line);
    assert!(rig.mapper.snapshot().graph().pose_count() < 51);
    rig.wait(0.3);
    assert_eq!(rig.mapper.snapshot().graph().pose_count(), 51);
    assert_eq!(rig.mapper.snapshot().stamp(), Some(at(1.0)));
}

#[test]
fn a_measurement_ahead_of_odometry_waits_for_the_pose_of_its_stamp() {
    let mut rig = Rig::new("");
    rig.send("landmarks", sighting(500.013, circle(500.013), "tag", TAG));
    rig.send("loop_closures", closure(400.3, 3.7, circle(400.3).inverse() * circle(3.7)));
    rig.wait(20.0);
    rig.drive("odom", 0.0, 501.0, circle);
    let map = rig.solve();
    assert_near(landmark(&map, "tag").position, TAG, 1e-5);
    assert!(map.loop_closures.len() == 1 && path_error(&map, 0, circle) < 1e-6);
}

#[test]
fn the_wait_is_bounded_by_time_and_by_count() {
    let mut rig = Rig::new("max_wait: 10, max_waiting: 3");
    rig.drive("odom", 0.0, 1.0, line);
    for time in [2.0, 3.0, 4.0, 5.0] {
        rig.send("ranges", range(time, "B", 1.0));
        rig.wait(1.0);
    }
    assert_eq!(
        (rig.mapper.statistics().waiting, rig.dropped().as_str()),
        (3, "no odometry for its stamp x1")
    );
    rig.wait(8.5);
    assert_eq!(
        (rig.mapper.statistics().waiting, rig.dropped().as_str()),
        (1, "no odometry for its stamp x3")
    );
    rig.mapper.finish();
    assert_eq!(rig.dropped(), "no odometry for its stamp x4");
}

#[test]
fn a_late_measurement_is_attached_to_the_pose_of_its_own_stamp() {
    let stop_and_go = |time: f64| circle(time - (time - 100.0).clamp(0.0, 60.0));
    let mut rig = Rig::new("");
    rig.drive("odom", 0.0, 1800.0, stop_and_go);
    // Minutes late it is exact. Half an hour late, the odometry has been thinned.
    let cases = [("recent", 1300.013, 1e-5), ("moving", 50.013, 1e-3), ("standing", 159.0, 0.05)];
    for (id, time, _) in cases {
        rig.send("landmarks", sighting(time, stop_and_go(time), id, TAG));
    }
    let map = rig.solve();
    for (id, _, tolerance) in cases {
        assert_near(landmark(&map, id).position, TAG, tolerance);
    }
}

#[test]
fn no_pose_is_made_up_where_odometry_has_none() {
    let mut rig = Rig::new("");
    rig.drive("odom", 10.0, 11.0, circle);
    rig.drive("odom", 30.0, 31.0, circle);
    for time in [5.0, 20.0] {
        rig.send("landmarks", sighting(time, circle(time), "tag", TAG));
    }
    assert_eq!(rig.dropped(), "before the first odometry x1, in a gap of the odometry x1");
    assert_eq!(rig.solve().solution.components(), 1);
}

#[test]
fn the_order_of_arrival_across_topics_does_not_change_the_map() {
    let mut scenario = Scenario::default();
    (scenario.robots, scenario.landmarks, scenario.seconds, scenario.odometry_rate) = (2, 20, 60.0, 5.0);
    let robots = format!("robots: {:?}", scenario.drive().unwrap().robots());
    let mut events: Vec<_> =
        scenario.drive().unwrap().filter(|event| !event.topic.ends_with("truth")).collect();
    let solve = |events: &[cfgo::sim::Event]| {
        let mut rig = Rig::exact(&robots);
        for event in events {
            rig.send(&event.topic, event.message.clone());
            rig.wait(0.1);
        }
        rig.mapper.finish();
        assert_eq!(rig.dropped(), "");
        rig.solve()
    };
    let in_time = solve(&events);
    for odometry_last in [true, false] {
        events.sort_by_key(|event| (event.topic.ends_with("odom") == odometry_last, event.topic.clone()));
        let by_topic = solve(&events);
        assert_eq!(by_topic.graph.factor_count(), in_time.graph.factor_count());
        assert_eq!(by_topic.solution.certificate().status(), Status::Optimal);
        assert_close(by_topic.solution.certificate().objective(), in_time.solution.certificate().objective());
    }
}

#[test]
fn silent_topics_are_never_waited_for_and_nothing_is_solved_twice() {
    let mut rig = Rig::new("");
    assert!(rig.estimator.estimate(rig.mapper.snapshot()).unwrap().is_none());
    rig.drive("odom", 0.0, 10.0, line);
    let map = rig.estimator.estimate(rig.mapper.snapshot()).unwrap().unwrap();
    assert!(map.robots[0].path.len() >= 19);
    assert_eq!(Some(map.stamp), map.robots[0].path.last().map(|(stamp, _)| *stamp));
    assert!(rig.estimator.estimate(rig.mapper.snapshot()).unwrap().is_none());
}

#[test]
fn missing_odometry_is_named_and_gives_no_transform() {
    let mut rig = Rig::new("robots: [a, b]");
    for time in times(0.0, 10.0, 10.0) {
        rig.send("a/odom", odometry(time, line(time)));
        rig.wait(0.1);
    }
    let statistics = rig.mapper.statistics();
    assert_eq!(statistics.silent_odometry, ["b/odom"]);
    assert_close(statistics.topics[0].rate, 10.0);
    assert_eq!((logged("b/odom: no odometry"), logged("a/odom")), (1, 0));
    assert!(rig.mapper.localize(0, None).is_some() && rig.mapper.localize(1, None).is_none());
}

#[test]
fn odometry_that_jumps_to_its_origin_starts_a_segment_that_sightings_join() {
    let tags = [("one", TAG), ("other", [6.0, 1.0, 0.0])];
    let restarted = |time| circle(20.0).inverse() * circle(time);
    let mut rig = Rig::new("");
    rig.drive("odom", 0.0, 19.98, circle);
    for (id, tag) in tags {
        rig.send("landmarks", sighting(10.0, circle(10.0), id, tag));
    }
    rig.drive("odom", 20.0, 30.0, restarted);
    let apart = rig.solve();
    assert_eq!((apart.solution.components(), logged("odometry jumped")), (2, 1));
    assert_eq!(apart.graph.factor_count(), apart.graph.pose_count() - 2 + tags.len());

    for (id, tag) in tags {
        rig.send("landmarks", sighting(25.0, circle(25.0), id, tag));
    }
    let joined = rig.solve();
    assert_eq!((joined.solution.components(), &joined.rejected[..]), (1, &[][..]));
    assert!(path_error(&joined, 0, circle) < 1e-5, "{:?}", joined.solution.certificate());
    let found = rig.mapper.localize(0, Some(&joined)).unwrap();
    assert_near(found.map_from_base.position(), circle(30.0).position(), 1e-5);
    assert_near(found.map_from_odom.position(), circle(20.0).position(), 1e-5);
}

#[test]
fn jumps_are_told_from_driving() {
    let jumps = |mut rig: Rig, poses: &[(f64, Pose)]| {
        for (time, pose) in poses {
            rig.send("odom", odometry(*time, *pose));
        }
        rig.solve().solution.components() - 1
    };
    let steps = |step: &dyn Fn(u32) -> Pose| -> Vec<_> {
        let poses = (1..100).scan(Pose::identity(), |pose, index| {
            Some((f64::from(index) / 10.0, std::mem::replace(pose, *pose * step(index))))
        });
        poses.collect()
    };
    let squares =
        steps(&|index| Pose::planar(1.0, 0.0, if index % 5 == 0 { 90_f64.to_radians() } else { 0.0 }));
    assert_eq!(jumps(Rig::new(""), &squares), 0);
    assert_eq!(jumps(Rig::new(""), &steps(&|_| line(4.0))), 0);

    let teleport = steps(&|index| line(if index == 50 { 40.0 } else { 0.1 }));
    assert_eq!((jumps(Rig::new(""), &teleport), jumps(Rig::exact(""), &teleport)), (1, 0));
    let turned = Pose::planar(0.2, 0.0, 2.0);
    assert_eq!(jumps(Rig::new(""), &[(0.0, turned), (0.1, turned), (30.0, Pose::identity())]), 1);
}

#[test]
fn a_bag_that_loops_starts_afresh_and_loses_nothing_of_the_new_round() {
    let mut rig = Rig::new("");
    rig.send("/tf_static", transform(0.0, "base_link", "camera", Pose::identity()));
    let round = |rig: &mut Rig| {
        for time in times(0.0, 10.0, 20.0) {
            let mut seen = sighting(time, circle(time), &format!("{time}"), TAG);
            seen.frame = if time > 0.0 { "camera".into() } else { String::new() };
            rig.send("landmarks", seen);
            rig.send("odom", odometry(time, circle(time)));
        }
        rig.solve()
    };
    let (first, second) = (round(&mut rig), round(&mut rig));
    assert_eq!((first.epoch, second.epoch, logged("the clock jumped back")), (0, 1, 1));
    assert_eq!(second.landmarks.len(), 201);
    assert_eq!(first.robots[0].path, second.robots[0].path);
}

#[test]
fn one_stray_stamp_is_no_jump_of_the_clock() {
    let mut rig = Rig::exact("detect_odometry_resets: true");
    rig.drive("odom", 0.0, 10.0, line);
    for (from, stray) in [(10.02, at(1.0)), (11.02, 0), (12.02, at(1e6)), (13.02, at(20.0))] {
        rig.send("odom", Odometry { stamp: stray, ..odometry(0.0, line(0.0)) });
        rig.wait(1.0);
        rig.drive("odom", from, from + 0.98, line);
    }
    assert_eq!((rig.mapper.epoch(), rig.graph().pose_count()), (0, 701));
    assert_eq!(rig.dropped(), "out of order x2, stamp in the future x2");
    assert_eq!(rig.mapper.localize(0, None).unwrap().stamp, at(14.0));
}

#[test]
fn a_reset_empties_the_map_and_voids_the_solve_under_way() {
    let mut rig = Rig::new("reject_outliers: false");
    rig.drive("odom", 0.0, 10.0, line);
    rig.send("loop_closures", closure(0.0, 10.0, line(9.0)));
    let old = rig.solve();
    assert!(rig.mapper.localize(0, Some(&old)).unwrap().map_from_odom.position()[0] < -0.5);

    rig.mapper.reset();
    let empty = rig.solve();
    assert_eq!((empty.epoch, empty.robots[0].path.len(), empty.loop_closures.len()), (1, 0, 0));
    rig.drive("odom", 11.0, 30.0, line);
    assert_eq!(rig.mapper.localize(0, Some(&old)).unwrap().map_from_odom, Pose::identity());
    assert!(path_error(&rig.solve(), 0, line) < 1e-9);
}
