//! When the live pose is in doubt, and when that ends.

use cfgo::Pose;
use cfgo::online::LocalizationState::{DeadReckoning, InDoubt, Tracking};

use crate::pose::{error, field, rtk, tracking, watch};
use crate::restarts::restarted;
use crate::rig::*;

#[test]
fn a_path_that_hangs_on_one_tag_does_not_turn_the_robot() {
    for settings in ["", "max_covariances: 0"] {
        let mut rig = Rig::new(settings);
        let tag = |rig: &mut Rig, time: f64| {
            let noise = 0.1 * (37.0 * time).sin();
            rig.send("landmarks", sighting(time, circle(time), "only", [1.0 + noise, 2.0 - noise, 0.0]));
        };
        watch(&mut rig, [0.0, 20.0], circle, tag);
        let places = watch(&mut rig, [20.0, 40.0], restarted(circle, 20.0), tag);
        assert!(places.iter().all(|place| error(place, circle) <= place.radius.min(1.0)), "{settings}");
    }
}

#[test]
fn odometry_from_the_future_leaves_no_trace() {
    let mut rig = tracking("");
    rig.send("odom", odometry(3600.0, Pose::identity()));
    let places = watch(&mut rig, [40.0, 45.0], circle, rtk(field));
    assert!(places[10..].iter().all(|place| place.state == Tracking && error(place, field) < 0.05));
}

#[test]
fn a_sensor_that_falls_silent_has_no_say_once_others_go_on() {
    let mut rig = tracking("");
    let tag =
        |rig: &mut Rig, time| _ = rig.send("landmarks", sighting(time, circle(time), "a", [1.0, 2.0, 0.0]));
    watch(&mut rig, [40.0, 45.0], circle, |rig, time| _ = (tag(rig, time), rtk(field)(rig, time)));
    let places = watch(&mut rig, [45.0, 45.5], circle, rtk(|time| Pose::planar(8.0, 0.0, 0.0) * field(time)));
    assert_eq!(places[4].state, InDoubt);
    assert_eq!(watch(&mut rig, [45.5, 55.0], circle, tag).pop().unwrap().state, Tracking);
}

#[test]
fn disagreement_is_told_although_nothing_may_be_rejected() {
    let mut rig = tracking("reject_outliers: false");
    let places = watch(&mut rig, [40.0, 41.0], circle, rtk(|time| Pose::planar(3.0, 0.0, 0.0) * field(time)));
    assert_eq!(places[4].state, InDoubt);
}

#[test]
fn a_robot_is_in_doubt_until_it_is_joined_to_its_fleet() {
    let (mut rig, second) = (Rig::new("robots: [a, b]"), |time| Pose::planar(5.0, 5.0, 1.0) * line(time));
    let mut states = |[from, to]: [f64; 2], tags: &[(&str, [f64; 3])]| {
        for time in times(from, to, 10.0) {
            for (robot, truth) in [("a", line(time)), ("b", second(time))] {
                rig.send(&format!("{robot}/odom"), odometry(time, line(time)));
                for &(id, place) in tags {
                    rig.send(&format!("{robot}/landmarks"), sighting(time, truth, id, place));
                }
            }
            rig.wait(0.1);
        }
        let map = rig.estimate();
        [0, 1].map(|robot| rig.mapper.localize(robot, Some(&map)).unwrap().state)
    };
    let tags = [("one", [3.0, 2.0, 0.0]), ("other", [6.0, 3.0, 0.0])];
    assert_eq!(states([0.0, 2.0], &[]), [DeadReckoning, InDoubt]);
    assert_eq!(states([2.1, 4.0], &tags[..1]), [Tracking, InDoubt]);
    states([4.1, 6.0], &tags);
    assert_eq!(states([6.1, 10.0], &tags), [Tracking, Tracking]);
}

#[test]
fn a_survey_that_is_overruled_is_in_doubt_until_another_is_met() {
    let places = [[1.0, 2.0, 0.0], [4.0, -2.0, 0.0], [14.0, 2.0, 0.0], [26.0, -2.0, 0.0]];
    let mut rig =
        Rig::new("surveyed_landmarks: {0: [1.0, 2.0], 1: [4.0, -2.0], 2: [14.0, 7.0], 3: [26.0, -2.0]}");
    let tags = |rig: &mut Rig, time: f64| {
        for (id, &place) in places.iter().enumerate() {
            if distance(line(time).position(), place) < 4.5 {
                rig.send("landmarks", sighting(time, line(time), &id.to_string(), place));
            }
        }
    };
    let passed = watch(&mut rig, [0.0, 21.0], line, tags);
    assert!(passed[130..].iter().all(|place| place.state == InDoubt && place.radius > 4.0));
    assert_eq!(watch(&mut rig, [21.0, 28.0], line, tags).pop().unwrap().state, Tracking);
}
