//! Each fault of the simulator does to the messages what it says, and nothing else.

use std::collections::HashMap;

use cfgo::Pose;
use cfgo::online::Message;
use cfgo::sim::{Faults, OdometryOutput, Scenario, TagOutput, TwistCovariance};

use crate::support::{assert_near, distance, drive, events, exact, mount, pose, sent};

/// What odometry and the truth say of the motion between two times.
fn motions(scenario: &Scenario, [from, to]: [usize; 2]) -> [Pose; 2] {
    ["odom", "ground_truth"].map(|topic| {
        let events = events(scenario, topic);
        let at = |seconds: usize| match &events[seconds * (events.len() - 1) / 120].message {
            Message::Odometry(odometry) => pose(&odometry.pose),
            other => panic!("{other:?}"),
        };
        at(from).inverse() * at(to)
    })
}

fn length(motion: Pose) -> f64 {
    distance(motion.position(), [0.0; 3])
}

/// Each range, with the true distance and the beacon's id.
fn ranges(scenario: &Scenario) -> Vec<(f64, f64, String)> {
    let (drive, antenna) = (drive(scenario), mount(scenario, "antenna"));
    let places: HashMap<_, _> = drive.landmarks().into_iter().collect();
    let heard = sent!(scenario, "ranges", Ranges).into_iter().map(|mut message| {
        let (one, from) = (message.ranges.remove(0), drive.pose(0, message.stamp) * antenna);
        (one.range, distance(from.position(), places[&one.target]), one.target)
    });
    heard.collect()
}

#[test]
fn the_data_of_a_released_seed_stays() {
    let scenario = exact(|s| {
        (s.noise, s.robots, s.false_closures, s.wrong_ids, s.long_ranges) = (1.0, 2, 0.2, 0.1, 0.1)
    });
    let figures = drive(&scenario).map(|event| match event.message {
        Message::Odometry(odometry) => odometry.pose.position[0],
        Message::Landmarks(seen) => {
            seen.landmarks.iter().map(|one| one.position[2] * one.id.len() as f64).sum()
        }
        Message::Ranges(heard) => heard.ranges[0].range,
        Message::LoopClosure(closure) => closure.pose.position[1],
        _ => 0.0,
    });
    assert_near(figures.sum(), 25_636.843_946, 1e-5);
}

#[test]
fn a_fault_changes_no_other_sensor_and_no_other_robot() {
    type Case = (fn(&mut Faults), &'static [&'static str]);
    let cases: [Case; 4] = [
        (|f| (f.distance_scale, f.twist_covariance) = (1.1, TwistCovariance::Steering), &["a/odom"]),
        (
            |f| (f.missed_ranges, f.blocked_beacons, f.beacon_height) = (0.1, 2, 2.0),
            &["a/ranges", "b/ranges"],
        ),
        (|f| (f.no_depth, f.moved_tags) = (true, vec![(1, 0.0)]), &["a/landmarks", "b/landmarks"]),
        (|f| (f.corridor, f.closure_error) = (true, 3.0), &["a/loop_closures", "b/loop_closures"]),
    ];
    let clean = exact(|s| (s.noise, s.robots) = (1.0, 2));
    for (spoil, topics) in cases {
        let mut faulty = clean.clone();
        spoil(&mut faulty.faults);
        let pairs = drive(&clean).zip(drive(&faulty));
        let mut changed: Vec<_> = pairs.filter(|(a, b)| a != b).map(|(event, _)| event.topic).collect();
        changed.sort();
        changed.dedup();
        assert_eq!(changed, topics);
    }
}

#[test]
fn a_carried_robot_moves_in_silence() {
    let scenario = exact(|s| s.faults.carried.push(80.0..95.0));
    let [felt, real] = motions(&scenario, [80, 94]);
    assert!(length(felt) < 1e-9 && length(real) > 3.0);
    let carried = drive(&scenario).stamp(80.0)..drive(&scenario).stamp(95.0);
    let mut meanwhile = drive(&scenario).filter(|event| carried.contains(&event.time));
    assert!(meanwhile.all(|event| matches!(event.message, Message::Odometry(_))));
    let [felt, real] = motions(&scenario, [95, 120]);
    assert!(length(felt.inverse() * real) < 1e-9);
}

#[test]
fn spinning_wheels_drive_on_while_the_robot_stands() {
    let [felt, real] = motions(&exact(|s| s.faults.wheelspin.push(50.0..60.0)), [50, 60]);
    assert!(distance(felt.position(), [5.0, 0.0, 0.0]) < 1e-9 && length(real) < 1e-9);
}

#[test]
fn lost_odometry_stands_still_and_says_so() {
    let mut scenario = exact(|s| s.faults.odometry_lost.push(50.0..58.0));
    assert!(length(motions(&scenario, [50, 57])[0]) < 1e-9);
    scenario.faults.null_poses = true;
    for (tick, odometry) in sent!(&scenario, "odom", Odometry).iter().enumerate() {
        let is_lost = (1000..1160).contains(&tick);
        assert_eq!(odometry.twist_covariance[5][5] == 9999.0, is_lost);
        assert_eq!(odometry.pose.orientation == [0.0; 4], is_lost);
    }
}

#[test]
fn wrong_wheels_scale_distance_and_turn() {
    let yaw = |motion: Pose| 2.0 * motion.quaternion()[2].atan2(motion.quaternion()[3]);
    let faulty = exact(|s| {
        (s.faults.distance_scale, s.faults.turn_scale, s.faults.turn_per_metre) = (1.1, 1.26, 0.02)
    });
    let [felt, real] = motions(&faulty, [20, 21]);
    assert_near(length(felt) / length(real), 1.1, 1e-2);
    assert_near(yaw(felt), 1.26 * yaw(real) + 0.02 * length(real), 1e-4);
}

#[test]
fn ranges_have_their_scale_and_offset_and_reach_high_beacons() {
    let scenario =
        exact(|s| (s.faults.range_scale, s.faults.range_offset, s.faults.beacon_height) = (1.07, 0.5, 2.5));
    for ((range, ..), (_, flat, _)) in ranges(&scenario).into_iter().zip(ranges(&exact(|_| {}))) {
        assert_near(range, 1.07 * flat.hypot(2.5) + 0.5, 1e-9);
    }
}

#[test]
fn walls_lengthen_some_ranges_of_some_beacons_and_others_have_no_return() {
    let heard = ranges(&exact(|s| (s.faults.blocked_beacons, s.faults.missed_ranges) = (1, 0.2)));
    let (missed, heard): (Vec<_>, Vec<_>) = heard.into_iter().partition(|(range, ..)| range.is_infinite());
    assert_near(missed.len() as f64, 48.0, 18.0);
    let long: Vec<_> = heard.iter().filter(|(range, real, _)| (range - real).abs() > 1e-9).collect();
    assert!(long.iter().all(|(range, real, id)| (0.6..=1.2).contains(&(range - real)) && id == "beacon0"));
    assert_near(long.len() as f64, 22.0, 10.0);
}

#[test]
fn a_moved_tag_is_seen_a_metre_from_its_last_place_until_it_is_moved() {
    let scenario = exact(|s| s.faults.moved_tags.push((2, 60.0)));
    let (drive, camera, mut counts) = (drive(&scenario), mount(&scenario, "camera"), [0, 0]);
    let (id, place) = drive.landmarks().remove(2);
    for seen in sent!(&scenario, "landmarks", Landmarks) {
        for one in seen.landmarks.iter().filter(|one| one.id == id) {
            let is_early = seen.stamp < drive.stamp(60.0);
            let error = distance((drive.pose(0, seen.stamp) * camera).transform(one.position), place);
            assert_near(error, f64::from(is_early), 1e-9);
            counts[usize::from(is_early)] += 1;
        }
    }
    assert!(counts[0] > 0 && counts[1] > 0, "{counts:?}");
}

#[test]
fn a_corridor_spoils_only_the_axis_that_it_frees() {
    let [clean, free] = [false, true]
        .map(|is_free| sent!(&exact(|s| s.faults.corridor = is_free), "loop_closures", LoopClosure));
    assert!(!clean.is_empty());
    for (clean, free) in clean.iter().zip(&free) {
        assert!(clean.pose.position[0] != free.pose.position[0] && free.covariance[0][0] == 1e6);
        assert_eq!(
            (clean.pose.position[1], clean.covariance[1]),
            (free.pose.position[1], free.covariance[1])
        );
    }
}

#[test]
fn tf_carries_what_the_topics_do() {
    let odometry = sent!(&exact(|_| {}), "odom", Odometry);
    let on_tf = exact(|s| s.odometry_output = OdometryOutput::Tf);
    let transforms = sent!(&on_tf, "/tf", Transforms).concat();
    assert!(transforms.iter().map(|one| one.pose).eq(odometry.iter().map(|one| one.pose)));
    assert!(events(&on_tf, "odom").is_empty());

    let seen = &sent!(&exact(|_| {}), "landmarks", Landmarks)[0].landmarks[0];
    let frame = &sent!(&exact(|s| s.tag_output = TagOutput::Frames), "/tf", Transforms)[0][0];
    assert_eq!(
        (frame.child.replace("tag36h11:", "tag"), frame.pose.position),
        (seen.id.clone(), seen.position)
    );
}

#[test]
fn a_second_visit_starts_elsewhere_and_later_in_the_same_world() {
    let [first, second] = [0, 1].map(|visit| drive(&exact(|s| s.visit = visit)));
    assert_eq!(first.landmarks(), second.landmarks());
    assert!(second.stamp(0.0) > first.stamp(1e6));
    assert!(length(second.pose(0, second.stamp(0.0))) > 1.0);
    let [felt, real] = motions(&exact(|s| s.visit = 1), [0, 120]);
    assert!(length(felt.inverse() * real) < 1e-9);
}

#[test]
fn closures_of_a_long_drive_reach_back_to_any_age_on_request() {
    let mean_age = |share| {
        let scenario = exact(|s| (s.seconds, s.odometry_rate, s.old_closures) = (7200.0, 2.0, share));
        let closures = sent!(&scenario, "loop_closures", LoopClosure);
        closures.iter().map(|one| (one.stamp - one.from_stamp) as f64 / 1e9).sum::<f64>()
            / closures.len() as f64
    };
    // A quarter of the drive, where both ends are uniform.
    assert_near(mean_age(1.0), 1800.0, 300.0);
    assert!(mean_age(0.0) < 400.0);
}

#[test]
fn a_fault_that_cannot_be_is_refused_by_name() {
    let refusal = |spoil: fn(&mut Faults)| exact(|s| spoil(&mut s.faults)).drive().err().unwrap().to_string();
    assert!(
        refusal(|f| f.wheelspin = vec![10.0..30.0, 20.0..40.0])
            .contains("wheelspin is 20, but must be from 30")
    );
    assert!(refusal(|f| f.carried.push(10.0..f64::NAN)).contains("put down"));
    assert!(refusal(|f| f.moved_tags.push((12, 1.0))).contains("tag to move"));
    assert!(refusal(|f| f.blocked_beacons = 5).contains("blocked beacons"));
}
