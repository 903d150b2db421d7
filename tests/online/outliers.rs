//! False measurements.

use cfgo::Pose;
use cfgo::online::LoopClosure;
use cfgo::sim::Scenario;
use nalgebra::{Complex, DVector};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::rig::*;

fn true_closure(from: f64, to: f64) -> LoopClosure {
    closure(from, to, circle(from).inverse() * circle(to))
}

#[test]
fn a_loop_closure_ten_metres_wrong_is_rejected_and_listed() {
    let mut rig = Rig::new("");
    rig.drive("odom", 0.0, 70.0, circle);
    rig.send("loop_closures", true_closure(1.0, 64.0));
    rig.solve();
    rig.send("loop_closures", closure(10.0, 40.0, line(10.0) * circle(10.0).inverse() * circle(40.0)));
    let map = rig.solve();
    assert_eq!((map.loop_closures.len(), map.rejected.len(), &map.noise_warning), (1, 1, &None));
    let wrong = &map.rejected[0];
    assert_eq!(wrong.name, "loop closure from the pose at 1700000010.000 to the pose at 1700000040.000");
    assert!(wrong.stamp == at(40.0) && wrong.cost > 1000.0);
    assert_near(wrong.ends[1], circle(40.0).position(), 0.6);
    assert!(path_error(&map, 0, circle) < 1e-6);
}

#[test]
fn a_lone_wrong_loop_closure_is_rejected_in_the_first_solve_too() {
    for error in [Pose::planar(10.0, 0.0, 0.0), Pose::planar(0.0, 10.0, 0.0)] {
        let mut rig = Rig::new("");
        rig.drive("odom", 0.0, 70.0, circle);
        rig.send("loop_closures", closure(1.0, 64.0, error * circle(1.0).inverse() * circle(64.0)));
        assert_eq!(rig.solve().rejected.len(), 1);
    }
}

#[test]
fn a_rejected_loop_closure_is_admitted_when_later_data_supports_it() {
    // The wheels spin on the spot for a while, so odometry is 10 m ahead from then on.
    let route = |time: f64| line(time - (time - 45.0).clamp(0.0, 10.0));
    let seen = |from, to| closure(from, to, route(from).inverse() * route(to));
    let mut rig = Rig::new("odometry_translation_sigma: 0.15");
    rig.drive("odom", 0.0, 110.0, line);
    rig.solve();
    rig.send("loop_closures", seen(0.0, 100.0));
    assert_eq!(rig.solve().rejected.len(), 1);
    for step in 1..10 {
        rig.send("loop_closures", seen(f64::from(step), 100.0 + f64::from(step)));
        rig.estimate();
    }
    let map = rig.solve();
    assert_eq!((map.rejected.len(), map.loop_closures.len()), (0, 10));
    assert_near(map.robots[0].path.last().unwrap().1.position(), [100.0, 0.0, 0.0], 0.6);
}

#[test]
fn noise_settings_that_are_too_tight_give_a_warning_with_the_worst_edges() {
    let warning = |settings| {
        let (mut random, mut rig) = (ChaCha8Rng::seed_from_u64(2), Rig::new(settings));
        rig.drive("odom", 0.0, 30.0, circle);
        for time in times(0.0, 30.0, 5.0) {
            for (id, tag) in
                [("one", [2.0, 3.0, 0.0]), ("other", [-1.0, 6.0, 0.0]), ("third", [4.0, 8.0, 0.0])]
            {
                let error = Pose::planar(random.random_range(-0.2..0.2), random.random_range(-0.2..0.2), 0.0);
                rig.send("landmarks", sighting(time, circle(time) * error, id, tag));
            }
        }
        rig.estimate();
        rig.drive("odom", 30.02, 33.0, circle);
        rig.estimate().noise_warning.clone()
    };
    assert_eq!(warning(""), None);
    let tight = "landmark_sigma: 0.002, landmark_sigma_per_metre: 0, odometry_translation_sigma: 0.005, \
        odometry_heading_sigma: 0.001, odometry_rotation_sigma: 0.001, odometry_slip_sigma: 0";
    let warning = warning(tight).unwrap();
    assert!(warning.contains("the noise settings look too tight"), "{warning}");
    assert_eq!((warning.matches("sighting of").count(), logged("The worst edges")), (3, 1));
}

/// The absolute trajectory error of a simulated robot that is solved every `period` seconds: the root mean
/// square distance from the truth, after the rigid motion that fits best.
fn trajectory_error(scenario: &Scenario, period: u64) -> f64 {
    let (mut rig, mut drive) = (Rig::new("max_covariances: 0"), scenario.drive().unwrap());
    rig.play(&mut drive, period);
    let map = rig.solve();
    assert_eq!(map.noise_warning.as_ref().or(rig.problem("the noise").map(|one| one.detail).as_ref()), None);
    assert!(scenario.wrong_ids == 0.0 || map.rejected.len() > 20);
    let centred = |pose_at: &dyn Fn(&(i64, Pose)) -> Pose| {
        let points = map.robots[0].path.iter().map(|keyframe| pose_at(keyframe).position());
        let points = DVector::from_vec(points.map(|[x, y, _]| Complex::new(x, y)).collect());
        points.add_scalar(-points.mean())
    };
    let (found, truth) = (centred(&|(_, pose)| *pose), centred(&|(stamp, _)| drive.pose(0, *stamp)));
    let squares = found.norm_squared() + truth.norm_squared() - 2.0 * found.dotc(&truth).norm();
    (squares / found.len() as f64).sqrt()
}

#[test]
fn wrong_tag_ids_and_long_ranges_at_most_double_the_error() {
    // The last two are solved once, at the end, as after a restart.
    for (seed, sensor_rate, period) in
        [(0, 2.0, 1), (1, 10.0, 3), (2, 50.0, 3), (3, 2.0, 1000), (2, 20.0, 1000)]
    {
        let mut scenario = Scenario::default();
        (scenario.seed, scenario.sensor_rate, scenario.seconds) = (seed, sensor_rate, 120.0);
        (scenario.landmarks, scenario.beacons) = (30, 4);
        let clean = trajectory_error(&scenario, period);
        (scenario.wrong_ids, scenario.long_ranges) = (0.1, 0.1);
        let spoilt = trajectory_error(&scenario, period);
        assert!(clean < 0.1 && spoilt <= 2.0 * clean, "at {sensor_rate} Hz, {clean} became {spoilt}");
    }
}
