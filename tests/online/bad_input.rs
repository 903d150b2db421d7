//! Messages that are no measurements.

use cfgo::Pose;
use cfgo::online::{
    LandmarkPose, LandmarkPoses, LoopClosure, MapPose, Message, Odometry, RawPose, SensorRange,
};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::rig::*;

#[test]
fn an_invalid_measurement_is_dropped_counted_and_named_once() {
    let mut rig = Rig::exact("");
    rig.drive("odom", 0.0, 1.0, line);
    let no_rotation = RawPose { orientation: [0.0; 4], ..Default::default() };
    for _ in 0..3 {
        rig.send("odom", odometry(2.0, Pose::planar(f64::NAN, 0.0, 0.0)));
        rig.send("odom", Odometry { pose: no_rotation, ..odometry(2.0, line(2.0)) });
        rig.send("ranges", range(0.5, "B", -1.0));
        rig.send("ranges", range(0.5, "B", 1e300));
        rig.send("landmarks", sighting(0.5, line(0.5), "", [1.0, 1.0, 0.0]));
        rig.send("landmarks", sighting(0.5, line(0.5), &"x".repeat(300), [1.0, 1.0, 0.0]));
        rig.send("loop_closures", LoopClosure { from_robot: "z".into(), ..closure(0.0, 1.0, line(1.0)) });
        rig.send("loop_closures", closure(1.0, 1.0, line(0.0)));
        rig.send("loop_closures", range(0.5, "B", 1.0));
    }
    let graph = rig.graph();
    assert_eq!((graph.pose_count(), graph.landmark_count(), graph.factor_count()), (51, 0, 50));
    let causes = ["NaN or infinity", "empty id", "name too long", "negative range", "number too large"];
    let causes =
        [&causes[..], &["unknown robot", "within one keyframe", "wrong type", "zero quaternion"]].concat();
    assert_eq!(rig.dropped(), format!("{} x3", causes.join(" x3, ")));
    assert!(causes.iter().all(|cause| logged(cause) == 1));
    assert_eq!(rig.mapper.statistics().topics[0].dropped, 6);
}

#[test]
fn the_sound_part_of_a_message_is_kept() {
    let mut rig = Rig::new("");
    rig.drive("odom", 0.0, 1.0, line);
    let mut message = sighting(0.5, line(0.5), "bad", [f64::INFINITY, 0.0, 0.0]);
    message.landmarks.extend(sighting(0.5, line(0.5), "good", [2.0, 1.0, 0.0]).landmarks);
    rig.send("landmarks", message);
    assert_eq!(rig.graph().landmarks().map(|(_, id)| id).collect::<Vec<_>>(), ["good"]);
    assert_eq!(rig.dropped(), "NaN or infinity x1");
}

#[test]
fn a_quaternion_that_is_slightly_too_long_is_normalised() {
    let mut rig = Rig::new("dimension: 3");
    for time in times(0.0, 10.0, 10.0) {
        let mut message = odometry(time, circle(time));
        message.pose.orientation = message.pose.orientation.map(|part| 1.001 * part);
        rig.send("odom", message);
    }
    assert!(path_error(&rig.solve(), 0, circle) < 1e-9);
    assert_eq!(rig.dropped(), "");
}

#[test]
fn a_range_sensor_has_limits_only_if_it_sets_them() {
    let mut rig = Rig::exact("range_topics: {u: {topic: uwb, target: B}}");
    rig.send("odom", odometry(0.0, line(0.0)));
    for (range, min_range, max_range) in [(3.0, 0.0, 0.0), (3.0, 0.1, 5.0), (6.0, 0.1, 5.0), (0.0, 0.1, 5.0)]
    {
        rig.send("uwb", SensorRange { stamp: at(0.0), range, min_range, max_range, ..Default::default() });
    }
    assert_eq!(rig.graph().factor_count(), 2);
    assert_eq!(rig.dropped(), "outside the sensor's limits x2");
    assert_close(distance(landmark(&rig.solve(), "B").position, [0.0; 3]), 3.0);
}

#[test]
fn leaving_the_plane_gives_a_warning_that_names_the_parameter() {
    let level_but_high = |time| Pose::spatial([time, 0.0, 7.0], [0.0, 0.0, 0.0, 1.0]).unwrap();
    let climbing = |time| Pose::spatial([time, 0.0, 0.1 * time], [0.0, 0.0, 0.0, 1.0]).unwrap();
    let leaning = |time| Pose::spatial([time, 0.0, 0.0], [0.0, 0.2, 0.0, 1.0]).unwrap();
    let warns = |settings, route: &dyn Fn(f64) -> Pose| {
        let mut rig = Rig::new(settings);
        rig.drive("odom", 0.0, 10.0, route);
        assert!(rig.graph().pose_count() >= 20);
        rig.problem("the robot left the plane").is_some_and(|problem| problem.detail.contains("`dimension`"))
    };
    assert!(!warns("", &level_but_high) && !warns("dimension: 3", &climbing));
    assert!(warns("", &climbing) && warns("", &leaning));
    assert_eq!(logged("left the plane"), 2);
}

#[test]
fn what_the_driver_lost_is_counted_with_the_rest() {
    let mut rig = Rig::new("");
    rig.mapper.rename_topic(0, "/robot/odom");
    rig.mapper.count_lost(0, 7, "the queue was full");
    assert_eq!(rig.mapper.statistics().topics[0].dropped, 7);
    assert_eq!(logged("/robot/odom: dropped 7, lost on arrival: the queue was full"), 1);
}

fn wild_message(random: &mut ChaCha8Rng, time: f64, kinds: u32) -> (&'static str, Message) {
    let extremes = [0.0, -1.0, 1e-320, 1e-30, 1e9, -1e9, 1e300, f64::NAN, f64::INFINITY];
    let numbers: [f64; 13] = std::array::from_fn(|_| {
        if random.random_bool(0.05) {
            *extremes.choose(random).unwrap()
        } else {
            random.random_range(0.0..3.0)
        }
    });
    let [x, y, z, qx, qy, qz, qw, variances @ ..] = numbers;
    let pose = RawPose { position: [x, y, z], orientation: [qx, qy, qz, qw] };
    let [stamp, from_stamp] = [0.1, 3.0].map(|lag| match random.random_range(0..100) {
        0 => *[i64::MIN, i64::MAX, 0].choose(random).unwrap(),
        _ => at(time - random.random_range(0.0..lag)),
    });
    let [name, frame] =
        [(); 2].map(|()| *["", "a", "b", "base_link", "/", "tag\0\n"].choose(random).unwrap());
    let covariance = diagonal(variances);
    let (mut seen, mut ranged) = (sighting(0.0, line(0.0), name, pose.position), range(0.0, name, x));
    (seen.stamp, seen.frame, seen.landmarks[0].covariance) = (stamp, frame.into(), diagonal([qx, qy, qz]));
    (ranged.stamp, ranged.frame, ranged.ranges[0].variance) = (stamp, frame.into(), y);
    let mut moved = transform(0.0, frame, name, line(0.0));
    (moved[0].stamp, moved[0].pose) = (stamp, pose);
    let odometry = Odometry { stamp, pose, twist_covariance: covariance, ..Default::default() };
    match random.random_range(0..kinds) {
        0 => ("a/odom", odometry.into()),
        1 => ("b/odom", odometry.into()),
        2 => ("a/landmarks", seen.into()),
        3 => ("b/ranges", ranged.into()),
        4 => (
            "a/loop_closures",
            LoopClosure { stamp, from_robot: name.into(), from_stamp, pose, covariance }.into(),
        ),
        5 => ("/tf", moved.into()),
        6 => ("/tf_static", moved.into()),
        7 => ("amcl", MapPose { stamp, pose, covariance, ..Default::default() }.into()),
        8 => ("lio", odometry.into()),
        _ => {
            let landmarks = vec![LandmarkPose { id: name.into(), pose, covariance }];
            ("a/landmark_poses", LandmarkPoses { stamp, frame: String::new(), landmarks }.into())
        }
    }
}

#[test]
fn wild_input_gives_a_finite_map() {
    let listed = "pose_topics.p: {topic: amcl, robot: a}, odometry_topics.o: {topic: lio, robot: b}, robot_frame: base_link";
    for seed in 0..64 {
        let (kinds, more) = if seed < 40 { (7, "") } else { (10, listed) };
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let settings = format!("robots: [a, b], fiducial_prefix: tag, dimension: {}, {more}", 2 + seed % 2);
        let mut rig = if seed % 4 < 2 { Rig::new(&settings) } else { Rig::exact(&settings) };
        for time in times(0.0, 10.0, 20.0) {
            let (topic, message) = wild_message(&mut random, time, kinds);
            rig.send(topic, message);
            rig.wait(0.05);
        }
        let map = rig.estimate();
        assert!(map.solution.certificate().objective().is_finite(), "seed {seed}");
        let located = (0..2).map(|robot| rig.mapper.localize_or_unplaced(robot, Some(&map)).unwrap());
        let numbers = located
            .flat_map(|found| found.covariance.into_iter().flatten().chain(found.map_from_base.position()));
        assert!(
            numbers.chain(map.landmarks.iter().flat_map(|one| one.position)).all(f64::is_finite),
            "seed {seed}"
        );
        assert_eq!(rig.problem("refused by the graph"), None, "seed {seed}");
    }
}

#[test]
fn an_infinite_range_is_no_return_and_no_fault() {
    let mut rig = Rig::new("range_topics: {u: {topic: uwb, target: B}}");
    rig.drive("odom", 0.0, 1.0, line);
    for infinity in [f64::INFINITY, f64::NEG_INFINITY] {
        rig.send("ranges", range(0.5, "B", infinity));
        rig.send(
            "uwb",
            cfgo::online::SensorRange {
                stamp: at(0.5),
                range: infinity,
                max_range: 9.0,
                ..Default::default()
            },
        );
    }
    assert_eq!((rig.graph().landmark_count(), rig.mapper.statistics().problems), (0, vec![]));
}
