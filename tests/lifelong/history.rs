//! Folded keyframes stay in the trajectory, and can still be measured.

use cfgo::Pose;

use crate::rig::*;
use crate::support::*;

#[test]
fn a_late_sighting_and_a_loop_closure_attach_at_any_folded_stamp() {
    let mut rig = Rig::new("max_keyframes: 20");
    laps(&mut rig, 0..120);
    assert!(rig.mapper.statistics().folded > 70);
    let late = [4.0, -1.0, 0.0];
    for (index, time) in [0.0, 7.2, 13.37, 60.05].into_iter().enumerate() {
        rig.send("landmarks", sighting(time, circle(time), &format!("late{index}"), late));
        rig.send("loop_closures", closure(time, 119.0, circle(time).inverse() * circle(119.0)));
    }
    let map = rig.solve();
    assert_eq!((rig.dropped().as_str(), map.loop_closures.len(), map.rejected.len()), ("", 4, 0));
    (0..4).for_each(|index| assert_near(landmark(&map, &format!("late{index}")).position, late, 0.03));
    rig.send("landmarks", sighting(-1.0, circle(0.0), "early", late));
    assert_eq!(rig.dropped(), "before the first odometry x1");
}

#[test]
fn a_loop_closure_bends_the_folded_trajectory_with_the_graph() {
    let drifting = |time: f64| Pose::planar(0.0, 0.0, 0.002 * time) * circle(time);
    let errors = ["max_keyframes: 0", "max_keyframes: 16"].map(|settings| {
        let mut rig = Rig::new(settings);
        for second in (0..66).step_by(3).map(f64::from) {
            rig.drive("odom", second, second + 2.98, drifting);
            rig.estimate();
        }
        rig.send("loop_closures", closure(2.5, 65.0, circle(2.5).inverse() * circle(65.0)));
        trajectory(&rig.solve(), 0)
    });
    let [whole, folded] = &errors;
    assert_eq!(whole.len(), folded.len());
    assert!(
        whole
            .iter()
            .any(|(stamp, pose)| distance(pose.position(), drifting(seconds(*stamp)).position()) > 0.05)
    );
    whole
        .iter()
        .zip(folded)
        .for_each(|(whole, folded)| assert_near(folded.1.position(), whole.1.position(), 0.04));
}

#[test]
fn a_gap_in_the_odometry_is_still_one_after_the_fold() {
    let mut rig = Rig::new("max_keyframes: 12");
    laps(&mut rig, 0..10);
    laps(&mut rig, 20..80);
    rig.send("landmarks", sighting(15.0, circle(15.0), "tag0", TAGS[0]));
    assert_eq!(rig.dropped(), "in a gap of the odometry x1");
}

#[test]
fn an_estimate_from_before_a_fold_still_places_the_robot() {
    let mut rig = Rig::new("max_keyframes: 12, surveyed_landmarks: {tag0: [10.0, 2.0], tag2: [10.0, 8.0]}");
    for second in 0..60 {
        second_among_tags(&mut rig, second, 5.0, circle);
        let map = rig.estimate();
        rig.wait(0.0);
        let place = rig.mapper.localize(0, Some(&map));
        if second > 20 {
            assert_near(place.unwrap().map_from_odom.position(), [10.0, 0.0, 0.0], 1e-3);
        }
    }
    assert!(rig.mapper.statistics().folded > 30);
}
