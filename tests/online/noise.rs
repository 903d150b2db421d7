//! The weight that each measurement gets. A cost is read off where the graph's residual is known.

use cfgo::Pose;
use cfgo::online::{Covariance6, LoopClosure, Odometry};

use crate::rig::*;

/// The variance of one metre of odometry, driven in 0.5 s in `steps` messages.
///
/// A loop closure of the variance 0.01 says that it was 1.1 m, so the optimum is `0.1^2 / (0.01 + variance)`.
fn odometry_variance(mut rig: Rig, steps: u32, twist_covariance: Covariance6) -> f64 {
    for time in times(0.0, 0.5, 2.0 * f64::from(steps)) {
        rig.send("odom", Odometry { twist_covariance, ..odometry(time, line(2.0 * time)) });
    }
    rig.send(
        "loop_closures",
        LoopClosure { covariance: diagonal([0.01; 6]), ..closure(0.0, 0.5, line(1.1)) },
    );
    0.01 / rig.solve().solution.certificate().objective() - 0.01
}

/// The cost of the last factor, with every variable where odometry and the first sighting put it.
pub fn last_cost(rig: &mut Rig) -> f64 {
    let graph = rig.graph();
    graph.factor_costs(&graph.odometry_values()).last().unwrap().unwrap()
}

/// The variance of a sighting at 2 m.
fn sighting_variance(mut rig: Rig, covariance: [[f64; 3]; 3]) -> f64 {
    rig.send("odom", odometry(0.0, line(0.0)));
    rig.send("landmarks", sighting(0.0, line(0.0), "tag", [3.0, 0.0, 0.0]));
    let mut second = sighting(0.0, line(0.0), "tag", [2.0, 0.0, 0.0]);
    second.landmarks[0].covariance = covariance;
    rig.send("landmarks", second);
    1.0 / last_cost(&mut rig)
}

const CONFIGURED: &str = "merge_measurements: false, landmark_sigma: 0.3, landmark_sigma_per_metre: 0.2, \
    odometry_translation_sigma: 0.2, keyframe_distance: 1, range_sigma: 0.5, loop_closure_translation_sigma: 2";

#[test]
fn covariances_of_zero_mean_the_configured_noise() {
    assert_close(odometry_variance(Rig::new(CONFIGURED), 1, diagonal([0.0; 6])), 0.04);
    assert_close(sighting_variance(Rig::new(CONFIGURED), diagonal([0.0; 3])), 0.25);

    let mut rig = Rig::new(CONFIGURED);
    rig.drive("odom", 0.0, 2.0, line);
    rig.mapper.flush();
    rig.send("landmarks", sighting(0.0, line(0.0), "tag", [3.0, 0.0, 0.0]));
    rig.send("ranges", range(0.0, "tag", 4.0));
    assert_close(1.0 / last_cost(&mut rig), 0.25);
    rig.send("loop_closures", closure(0.0, 1.0, line(2.0)));
    assert_close(1.0 / last_cost(&mut rig), 4.0);
}

#[test]
fn the_motion_model_does_not_depend_on_the_rate_of_odometry() {
    assert_close(odometry_variance(Rig::new(CONFIGURED), 64, diagonal([0.0; 6])), 0.04);
}

#[test]
fn a_step_has_the_twist_covariance_times_its_time_squared() {
    let twist = diagonal([1.0, 3.0, 50.0, 50.0, 50.0, 1.0]);
    for (model, variance) in [("full", 1.0), ("isotropic", 2.0)] {
        let rig = || Rig::new(&format!("{CONFIGURED}, noise_model: {model}"));
        assert_close(odometry_variance(rig(), 1, twist), variance * 0.25);
        assert_close(odometry_variance(rig(), 2, twist), 2.0 * variance * 0.0625);
    }
    let ignored = Rig::new(&format!("{CONFIGURED}, use_twist_covariance: false"));
    assert_close(odometry_variance(ignored, 1, twist), 0.04);
}

#[test]
fn gazebos_covariance_gives_the_motion_model() {
    for dimension in [2, 3] {
        let rig = Rig::new(&format!("{CONFIGURED}, dimension: {dimension}"));
        assert_close(odometry_variance(rig, 1, diagonal([1e-5, 1e-5, 1e12, 1e12, 1e12, 1e-3])), 0.04);
    }
}

#[test]
fn a_twist_variance_that_is_unsound_is_unknown() {
    for variance in [-1.0, f64::NAN, f64::INFINITY, 9999.0] {
        assert_close(odometry_variance(Rig::new(CONFIGURED), 1, diagonal([variance; 6])), 0.04);
    }
}

#[test]
fn an_asymmetric_or_indefinite_covariance_gives_its_diagonal_if_that_is_sound() {
    let asymmetric = [[0.1, 5.0, 0.0], [-3.0, 0.3, 0.0], [f64::NAN, 0.0, 7.0]];
    let indefinite = [[0.1, 5.0, 0.0], [5.0, 0.3, 0.0], [0.0, 0.0, 7.0]];
    for (model, variance) in [("full", 0.1), ("isotropic", 0.2)] {
        let rig = || Rig::new(&format!("{CONFIGURED}, noise_model: {model}"));
        assert_close(sighting_variance(rig(), asymmetric), variance);
        assert_close(sighting_variance(rig(), indefinite), variance);
    }
    assert_close(sighting_variance(Rig::new(CONFIGURED), diagonal([-0.1, f64::NAN, 0.1])), 0.25);
}

#[test]
fn a_sensor_that_says_it_knows_nothing_is_not_given_the_configured_weight() {
    assert_close(sighting_variance(Rig::new(CONFIGURED), diagonal([1e12; 3])), 9999.0);
}

#[test]
fn the_benchmark_settings_take_covariances_as_given() {
    assert_close(odometry_variance(Rig::exact(""), 1, diagonal([4e-3; 6])), 1e-3);
    assert_close(odometry_variance(Rig::exact(""), 1, diagonal([4e4; 6])), 1e4);
    assert_close(sighting_variance(Rig::exact(""), diagonal([1e12; 3])), 1e12);
    assert_close(sighting_variance(Rig::exact(""), diagonal([1e-9; 3])), 1e-9);
}

#[test]
fn a_rotation_has_the_weight_of_half_its_inverse_variance() {
    let mut rig = Rig::exact("");
    rig.drive("odom", 0.0, 1.0, line);
    let covariance = diagonal([1.0, 1.0, 1.0, 9.0, 9.0, 0.04]);
    rig.send("loop_closures", LoopClosure { covariance, ..closure(0.0, 1.0, Pose::planar(1.0, 0.0, 0.3)) });
    assert_close(last_cost(&mut rig), 4.0 * (1.0 - 0.3_f64.cos()) / (2.0 * 0.04));
}
