//! Whole covariances: their frames, free axes, merging, and their way along odometry.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4};

use cfgo::Pose;
use cfgo::graph::Point;
use cfgo::online::{Covariance6, Landmarks, LoopClosure, Odometry};

use crate::noise::last_cost;
use crate::rig::*;

type Covariance3 = [[f64; 3]; 3];

const TAG: Point = [3.0, 0.0, 0.0];

fn pitched(angle: f64) -> Pose {
    Pose::spatial([0.0; 3], [0.0, (angle / 2.0).sin(), 0.0, (angle / 2.0).cos()]).unwrap()
}

fn seen(camera: Pose, place: Point, covariance: Covariance3) -> Landmarks {
    let mut message = Landmarks { frame: "camera".into(), ..sighting(0.0, camera, "tag", place) };
    message.landmarks[0].covariance = covariance;
    message
}

fn standing(settings: &str, camera: Pose) -> Rig {
    let mut rig = Rig::new(settings);
    rig.send("odom", odometry(0.0, line(0.0)));
    rig.send("/tf_static", transform(0.0, "base_link", "camera", camera));
    rig
}

/// The cost of a sighting that is off by `error` in the base frame.
fn sighting_cost(settings: &str, camera: Pose, covariance: Covariance3, error: Point) -> f64 {
    let mut rig = standing(&format!("merge_measurements: false, {settings}"), camera);
    rig.send("landmarks", seen(camera, [0, 1, 2].map(|axis| TAG[axis] + error[axis]), diagonal([1.0; 3])));
    rig.send("landmarks", seen(camera, TAG, covariance));
    last_cost(&mut rig)
}

/// The cost of a loop closure across a quarter turn, whose position is off by `[x, y]` in the frame of its start.
fn closure_cost(covariance: Covariance6, [x, y]: [f64; 2]) -> f64 {
    let mut rig = Rig::new("");
    rig.send("odom", odometry(0.0, line(0.0)));
    rig.send("odom", odometry(1.0, Pose::planar(1.0, 0.0, FRAC_PI_2)));
    rig.send(
        "loop_closures",
        LoopClosure { covariance, ..closure(0.0, 1.0, Pose::planar(1.0 + x, y, FRAC_PI_2)) },
    );
    last_cost(&mut rig)
}

#[test]
fn a_sightings_covariance_is_turned_from_the_sensors_frame() {
    let covariance = [[0.04, 0.01, 0.0], [0.01, 0.01, 0.0], [0.0, 0.0, 1.0]];
    let sideways = Pose::planar(0.3, 0.1, FRAC_PI_2);
    for settings in ["dimension: 2", "dimension: 3"] {
        // The base's (1, 1) is the camera's (1, -1).
        assert_close(sighting_cost(settings, sideways, covariance, [1.0, 1.0, 0.0]), 0.07 / 0.0003);
        assert_close(sighting_cost(settings, line(0.0), covariance, [1.0, 1.0, 0.0]), 0.03 / 0.0003);
    }
}

#[test]
fn a_planar_map_takes_the_marginal_of_its_axes() {
    let with_height = [[0.04, 0.0, 0.03], [0.0, 0.01, 0.0], [0.03, 0.0, 0.04]];
    assert_close(sighting_cost("", line(0.0), with_height, [1.0, 0.0, 0.0]), 1.0 / 0.04);
    assert_close(
        sighting_cost("", pitched(FRAC_PI_4), diagonal([0.04, 0.01, 0.02]), [1.0, 0.0, 0.0]),
        1.0 / 0.03,
    );
}

#[test]
fn the_default_noise_of_a_sighting_is_larger_along_the_line_of_sight() {
    let settings = "landmark_sigma: 0.1, landmark_sigma_per_metre: 0.2, landmark_bearing_sigma: 0.05";
    let cost = |error| sighting_cost(settings, Pose::planar(0.0, 0.0, 1.0), diagonal([0.0; 3]), error);
    assert_close(1.0 / cost([1.0, 0.0, 0.0]), 0.01 + 0.6 * 0.6);
    assert_close(1.0 / cost([0.0, 1.0, 0.0]), 0.01 + 0.15 * 0.15);
}

#[test]
fn a_huge_variance_of_a_sighting_frees_its_direction_alone() {
    let camera = Pose::planar(0.0, 0.0, 0.5);
    for huge in [9999.0, 1e6, 1e12, f64::MAX, f64::INFINITY] {
        let error = camera.rotate([2.0, 0.1, 0.0]);
        assert_close(sighting_cost("", camera, diagonal([huge, 0.01, 0.0]), error), 1.0);
        assert_close(sighting_cost("dimension: 3", camera, diagonal([huge, 0.01, 0.0]), error), 1.0);
        // A sensor that measures no height, and is not quite level.
        assert_close(sighting_cost("", pitched(0.001), diagonal([0.01, 0.01, huge]), [0.1, 0.0, 0.0]), 1.0);
    }
    let slanted = [[1e6 + 0.01, 1e6 - 0.01, 0.0], [1e6 - 0.01, 1e6 + 0.01, 0.0], [0.0, 0.0, 1.0]];
    assert_close(sighting_cost("", line(0.0), slanted, [1.1, 0.9, 0.0]), 1.0);
}

#[test]
fn a_loop_closures_covariance_is_in_the_frame_of_its_start() {
    let covariance = diagonal([0.04, 0.01, 0.0, 0.0, 0.0, 0.01]);
    assert_close(closure_cost(covariance, [0.2, 0.0]), 1.0);
    assert_close(closure_cost(covariance, [0.0, 0.2]), 4.0);
    assert_close(closure_cost(diagonal([1e6, 0.01, 1e6, 1e6, 1e6, 0.01]), [3.0, 0.2]), 4.0);
}

#[test]
fn merged_sightings_add_their_information() {
    let mut rig = standing("", line(0.0));
    rig.send("landmarks", seen(line(0.0), [3.0, 1.0, 0.0], diagonal([0.01, 1.0, 1.0])));
    rig.send("landmarks", seen(line(0.0), [8.0, 0.0, 0.0], diagonal([1e6, 0.01, 1.0])));
    let map = rig.solve();
    let tag = landmark(&map, "tag");
    assert_eq!(map.graph.factor_count(), 1);
    assert_near(tag.position, [3.0, 1.0 / 101.0, 0.0], 1e-5);
    assert_close(tag.covariance.unwrap()[0][0], 0.01);
    assert_close(tag.covariance.unwrap()[1][1], 1.0 / 101.0);
}

#[test]
fn a_sighting_that_is_off_across_its_narrow_axis_joins_no_average() {
    let mut rig = standing("", line(0.0));
    for place in [TAG, [3.8, 0.0, 0.0], [2.2, 0.0, 0.0], TAG, [3.0, 0.3, 0.0]] {
        rig.send("landmarks", seen(line(0.0), place, diagonal([1.0, 1e-4, 1.0])));
    }
    assert_near(landmark(&rig.solve(), "tag").position, TAG, 1e-6);
    assert_eq!(rig.dropped(), "outvoted x1");
}

#[test]
fn a_sighting_goes_to_the_nearest_keyframe_whenever_it_arrives() {
    // Odometry misses a sideslip. Tied to the keyframe before them, sightings would put it 25 mm to the side.
    let truth = |time: f64| Pose::planar(time, 0.1 * time, 0.0);
    let tags = [("a", [1.0, 3.0, 0.0]), ("b", [5.0, -2.0, 0.0]), ("c", [9.0, 3.0, 0.0])];
    let solved = |is_late: bool| {
        let mut rig = Rig::new(
            "landmark_sigma: 0.02, landmark_sigma_per_metre: 0, odometry_translation_sigma: 0.1, keyframe_distance: 0.49, \
             surveyed_landmarks: {a: [1, 3], b: [5, -2], c: [9, 3]}",
        );
        if is_late {
            rig.drive("odom", 0.0, 10.2, line);
        }
        for time in times(0.0, 10.2, 50.0) {
            if !is_late {
                rig.send("odom", odometry(time, line(time)));
            }
            for (id, tag) in tags {
                rig.send("landmarks", sighting(time, truth(time), id, tag));
            }
        }
        (rig.solve(), rig.mapper.statistics().merged)
    };
    let ((prompt, merged), (late, merged_late)) = (solved(false), solved(true));
    assert_eq!((prompt.graph.factor_count(), merged), (late.graph.factor_count(), merged_late));
    for ((stamp, pose), (_, other)) in prompt.robots[0].path.iter().zip(&late.robots[0].path).skip(1) {
        assert_near(pose.position(), truth(seconds(*stamp)).position(), 0.008);
        // The noise that is learnt depends a little on the order of the factors.
        assert_near(pose.position(), other.position(), 1e-3);
    }
}

/// The covariance of the pose after a curve, with keyframes this far apart.
fn covariance_after_a_curve(keyframe_distance: f64, solved: bool) -> Covariance6 {
    let mut rig = Rig::new(&format!("keyframe_distance: {keyframe_distance}, keyframe_angle: 10"));
    let mut twist_covariance = diagonal([0.2, 0.002, 0.0, 0.0, 0.0, 0.05]);
    (twist_covariance[0][5], twist_covariance[5][0]) = (0.05, 0.05);
    for time in times(0.0, 21.0, 10.0) {
        rig.send(
            "odom",
            Odometry { twist_covariance, ..odometry(time, Pose::planar(7.0, 2.0, 1.0) * circle(time)) },
        );
    }
    // A factor besides odometry, so that the solve has marginals to give.
    rig.send("landmarks", sighting(0.0, line(0.0), "tag", TAG));
    let map = rig.solve();
    rig.mapper.localize(0, solved.then_some(&*map)).unwrap().covariance
}

#[test]
fn the_spacing_of_keyframes_does_not_change_the_covariance_of_the_pose() {
    let step_by_step = covariance_after_a_curve(0.0, true);
    assert_close(step_by_step[5][5], 210.0 * 0.05 * 0.01 + 1e-6);
    for (spacing, solved) in [(0.0, false), (4.0, true), (4.0, false), (100.0, false)] {
        let found = covariance_after_a_curve(spacing, solved);
        let mut pairs = found.as_flattened().iter().zip(step_by_step.as_flattened());
        assert!(
            pairs.all(|(found, wanted)| (found - wanted).abs() < 1e-4),
            "{found:?} is not {step_by_step:?}"
        );
    }
}

#[test]
fn the_pose_has_a_true_covariance_from_the_first_message() {
    let mut rig = Rig::new("");
    for time in times(0.0, 2.0, 10.0) {
        rig.send("odom", odometry(time, line(time)));
        let map = rig.solve();
        let covariance = rig.mapper.localize(0, Some(&map)).unwrap().covariance;
        assert!(
            (covariance[0][0] - 0.0025 * time).abs() < 2e-6 && covariance[5][5] > 0.0,
            "{covariance:?} at {time}"
        );
    }
}
