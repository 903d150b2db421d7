//! Nothing is folded while it is in doubt.

use cfgo::{Dimension, Pose};

use crate::rig::*;
use crate::support::*;

#[test]
fn a_beacon_that_has_a_mirror_image_keeps_its_keyframes_until_the_robot_turns() {
    let route = |time: f64| match time - 30.0 {
        ..0.0 => line(time),
        turned => {
            Pose::planar(30.0 + 5.0 * (turned / 5.0).sin(), 5.0 - 5.0 * (turned / 5.0).cos(), turned / 5.0)
        }
    };
    for side in [-6.0, 6.0] {
        let (mut rig, beacon) = (Rig::new("max_keyframes: 30"), [20.0, side, 0.0]);
        for time in times(0.0, 70.0, 4.0) {
            rig.send("odom", odometry(time, route(time)));
            rig.send("ranges", range(time, "beacon", distance(route(time).position(), beacon)));
            if time % 3.0 == 0.0 {
                rig.solve();
            }
            assert!(time > 30.0 || rig.mapper.statistics().folded == 0);
        }
        let map = rig.solve();
        assert!(map.graph.pose_count() < 40);
        assert_near(landmark(&map, "beacon").position, beacon, 0.01);
    }
}

#[test]
fn a_rejected_closure_waits_for_its_review_and_then_goes_with_its_keyframe() {
    let mut rig = Rig::new("max_keyframes: 30");
    laps(&mut rig, 0..60);
    for time in [57.0, 58.0, 59.0] {
        rig.send("loop_closures", closure(time * time % 40.0, time, Pose::planar(time - 50.0, 0.0, time)));
    }
    laps(&mut rig, 60..84);
    assert_eq!(rig.estimate().rejected.len(), 3);
    laps(&mut rig, 84..240);
    let map = rig.estimate();
    assert!(map.rejected.len() <= 1, "neighbours do not both survive: {:?}", map.rejected);
    assert!(path_error(&map, 0, circle) < 1e-3, "{}", path_error(&map, 0, circle));
}

#[test]
fn outliers_and_a_miscalibrated_robot_do_not_get_into_the_folds() {
    let mut scenario = scenario(Dimension::Planar, Sensor::All, 300.0, 3);
    (scenario.false_closures, scenario.wrong_ids, scenario.long_ranges) = (0.2, 0.03, 0.05);
    (scenario.faults.distance_scale, scenario.faults.range_offset) = (1.08, 0.4);
    let truth = scenario.drive().unwrap();
    let [whole, folded] = [("max_keyframes: 0", 30), ("max_keyframes: 60", 6)].map(|(settings, period)| {
        let (_, map) = mapped(&scenario, settings, period);
        let error = squared_error(&trajectory(&map, 0), |stamp| truth.pose(0, stamp).position()).sqrt();
        (map.graph.pose_count(), error)
    });
    println!("{whole:?} {folded:?}");
    assert!(folded.0 < 100 && folded.1 < 1.25 * whole.1);
}
