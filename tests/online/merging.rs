//! Averages, and the graph and memory of a robot that stands.

use cfgo::Pose;
use cfgo::online::Landmarks;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::heap::held_by_this_thread;
use crate::rig::*;

#[test]
fn an_hour_on_the_dock_leaves_graph_and_memory_flat() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut rig = Rig::new("");
    let mut stand = |rig: &mut Rig, from: f64, to: f64| {
        for time in times(from, to - 0.02, 50.0) {
            let [x, yaw, error] =
                [1e-4, 1e-4, 0.1].map(|sigma| sigma * random.sample::<f64, _>(StandardNormal));
            let detour = if random.random_bool(0.1) { random.random_range(1.0..10.0) } else { 0.0 };
            rig.send("odom", odometry(time, Pose::planar(x, 0.0, yaw)));
            rig.send("/tf", transform(time, "odom", "base_link", Pose::planar(x, 0.0, yaw)));
            rig.send("ranges", range(time, "B", 5.0 + error + detour));
            rig.send("landmarks", sighting(time, line(error), "tag", [1.0, 1.0, 0.0]));
            rig.wait(0.02);
        }
        (rig.graph().pose_count(), rig.graph().factor_count(), held_by_this_thread())
    };
    let (early, late) = (stand(&mut rig, 0.0, 900.0), stand(&mut rig, 900.0, 3600.0));
    assert_eq!((late.0, late.1), (1, early.1));
    assert!(late.1 <= 4 && late.2 - early.2 < 4096, "{early:?} became {late:?}");
    let map = rig.solve();
    assert!((distance(landmark(&map, "B").position, [0.0; 3]) - 5.0).abs() < 0.01);
    assert_near(landmark(&map, "tag").position, [1.0, 1.0, 0.0], 0.01);
    assert!(seconds(map.stamp) > 3599.0 && logged("too tight") == 0);
}

#[test]
fn merged_readings_of_a_moving_robot_stay_exact() {
    let (tag, beacon) = ([2.0, 3.0, 0.0], [4.0, 4.5, 0.0]);
    let mut rig = Rig::new("");
    rig.drive("odom", 0.0, 60.0, circle);
    for time in times(0.0, 60.0, 50.0) {
        rig.send("landmarks", sighting(time, circle(time), "tag", tag));
        rig.send("ranges", range(time, "B", distance(circle(time).position(), beacon)));
    }
    let map = rig.solve();
    assert_eq!(map.graph.factor_count(), 3 * map.graph.pose_count() - 1);
    assert_eq!(rig.mapper.statistics().merged as usize, 2 * (3001 - map.graph.pose_count()));
    assert_near(landmark(&map, "tag").position, tag, 1e-6);
    assert_near(landmark(&map, "B").position, beacon, 1e-6);
    assert!(path_error(&map, 0, circle) < 1e-6);
}

/// Where a standing robot puts a tag that it sees at these distances.
fn average(settings: &str, distances: &[f64]) -> (Rig, f64) {
    let mut rig = Rig::new(settings);
    rig.send("odom", odometry(0.0, line(0.0)));
    for &ahead in distances {
        rig.send("landmarks", sighting(0.0, line(0.0), "tag", [ahead, 0.0, 0.0]));
    }
    let ahead = landmark(&rig.solve(), "tag").position[0];
    (rig, ahead)
}

#[test]
fn an_outlier_does_not_poison_an_average() {
    let even = "landmark_sigma_per_metre: 0";
    let (rig, ahead) = average(even, &[1.9, 2.1, 1.95, 2.05, 9.0]);
    assert_close(ahead, 2.0);
    assert_eq!(rig.dropped(), "outvoted x1");

    let (rig, ahead) = average(even, &[9.0, 1.9, 2.1, 1.95, 2.05]);
    assert_close(ahead, 2.0);
    assert_eq!(rig.dropped(), "outvoted x1");

    let (mut rig, ahead) = average(even, &[9.0, 1.9, 2.1, 2.0]);
    assert_close(ahead, 2.0);
    assert_eq!((rig.solve().rejected.len(), rig.dropped().as_str()), (1, ""));
}

#[test]
fn a_misread_id_is_outvoted_but_a_neighbouring_tag_is_not() {
    let (here, beside, far) = ([3.0, 1.0, 0.0], [3.0, 1.1, 0.0], [-4.0, 0.0, 0.0]);
    let mut rig = Rig::new("");
    rig.drive("odom", 0.0, 3.0, line);
    let mut see = |time, id, tag| rig.send("landmarks", sighting(time, line(time), id, tag));
    see(0.0, "far", far);
    for time in times(2.2, 2.3, 100.0) {
        see(time, "here", here);
    }
    for (id, tag) in [("far", here), ("new", beside)] {
        see(2.3, id, tag);
    }
    let map = rig.solve();
    assert_eq!((map.landmarks.len(), map.rejected.len(), rig.dropped().as_str()), (3, 0, "outvoted x1"));
    assert_near(landmark(&map, "far").position, far, 1e-9);
}

#[test]
fn a_standing_robot_whose_readings_mostly_disagree_gets_the_noise_warning() {
    let distances: Vec<_> = (0..200).map(|index| 2.0 + 0.2 * f64::from(index).sin()).collect();
    assert_eq!(average("", &distances).0.problem("the noise settings"), None);
    average("landmark_sigma: 0.002, landmark_sigma_per_metre: 0", &distances);
    assert_eq!(logged("landmarks: the noise settings look too tight"), 1);
    assert_eq!(logged(r#"The worst: "tag" at"#), 1);
}

#[test]
fn without_rejection_every_reading_counts() {
    let (rig, ahead) = average("landmark_sigma_per_metre: 0, reject_outliers: false", &[1.9, 2.1, 8.0]);
    assert_close(ahead, 4.0);
    assert_eq!(rig.dropped(), "");
}

#[test]
fn a_front_end_that_closes_the_same_loop_for_ever_does_not_grow_the_graph() {
    let parked = |time: f64| line(time.min(5.0));
    let mut rig = Rig::new("");
    rig.drive("odom", 0.0, 110.0, parked);
    for time in times(11.0, 110.0, 1.0) {
        rig.send("loop_closures", closure(0.0, time, parked(time)));
    }
    assert_eq!((rig.solve().loop_closures.len(), rig.dropped().as_str()), (16, "redundant x84"));
}

#[test]
fn two_cameras_are_not_averaged_together() {
    let mut rig = Rig::new("landmark_sigma_per_metre: 0");
    rig.send("odom", odometry(0.0, line(0.0)));
    for (camera, ahead) in [("left", 2.02), ("right", 1.98)] {
        rig.send("/tf_static", transform(0.0, "base_link", camera, Pose::identity()));
        for _ in 0..3 {
            let seen = sighting(0.0, line(0.0), "tag", [ahead, 0.0, 0.0]);
            rig.send("landmarks", Landmarks { frame: camera.into(), ..seen });
        }
    }
    let map = rig.solve();
    assert_eq!((map.graph.factor_count(), rig.mapper.statistics().merged), (2, 4));
    assert_close(landmark(&map, "tag").position[0], 2.0);
}

/// The two differ by 3.0 standard deviations, or by 3.7.
#[test]
fn a_range_joins_an_average_only_up_to_the_solvers_gate() {
    let factors = |second: f64| {
        let mut rig = Rig::new("range_sigma: 0.1");
        rig.send("odom", odometry(0.0, line(0.0)));
        [5.0, second].into_iter().for_each(|metres| _ = rig.send("ranges", range(0.0, "B", metres)));
        rig.graph().factor_count()
    };
    assert_eq!([factors(5.42), factors(5.52)], [1, 2]);
}
