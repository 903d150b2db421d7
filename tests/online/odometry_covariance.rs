//! Twist covariances that are not to be taken at their word.

use cfgo::Pose;
use cfgo::online::{Covariance6, Odometry, RawPose};
use cfgo::sim::Scenario;

use crate::rig::*;

const IMPLAUSIBLE: &str = "implausible twist covariance";
const LOST: &str = "tracking was lost";
const SOUND: [f64; 6] = [1e-3; 6];

/// Odometry at 10 Hz, with the variances of each time.
fn driven(
    settings: &str,
    seconds: f64,
    route: impl Fn(f64) -> Pose,
    variances: impl Fn(f64) -> [f64; 6],
) -> Rig {
    let mut rig = Rig::new(settings);
    for time in times(0.0, seconds, 10.0) {
        rig.send(
            "odom",
            Odometry { twist_covariance: diagonal(variances(time)), ..odometry(time, route(time)) },
        );
    }
    rig.mapper.flush();
    rig
}

fn drift(rig: &Rig) -> Covariance6 {
    rig.mapper.localize(0, None).unwrap().covariance
}

fn warnings(rig: &Rig) -> Vec<String> {
    rig.mapper.statistics().problems.into_iter().filter(|one| !one.dropped).map(|one| one.cause).collect()
}

#[test]
fn a_placeholder_gives_the_graph_of_zeros_and_a_warning() {
    let zeros = driven("", 30.0, circle, |_| [0.0; 6]).graph();
    for (placeholder, figure) in
        [([1e-3, 1e-3, 1e6, 1e6, 1e6, 1e3], "1000"), ([0.0, 7.0, 14.0, 21.0, 28.0, 35.0], "35")]
    {
        let mut rig = driven("", 30.0, circle, |_| placeholder);
        let warning = rig.problem(IMPLAUSIBLE).unwrap().to_string();
        assert_eq!(rig.graph(), zeros);
        assert!(
            ["odom", "yaw rate", figure, "`use_twist_covariance`"].iter().all(|part| warning.contains(part))
        );

        let mut told = driven("use_twist_covariance: false", 30.0, circle, |_| placeholder);
        assert!(told.graph() == zeros && warnings(&told).is_empty());
        let believed = driven("covariances_as_given: true", 30.0, circle, |_| placeholder);
        assert!(drift(&believed)[5][5] > 100.0 && warnings(&believed).is_empty());
    }
}

#[test]
fn a_placeholder_that_is_sent_only_in_motion_is_still_one() {
    let route = |time: f64| circle((time - 60.0).max(0.0));
    for placeholder in [1e3, 9999.0] {
        let mut rig = driven("", 70.0, route, |time| [if time > 60.05 { placeholder } else { 1e-9 }; 6]);
        assert_eq!(rig.graph(), driven("", 70.0, route, |_| [0.0; 6]).graph());
    }
}

#[test]
fn an_identity_matrix_is_found_out_by_the_smoothness_of_the_odometry() {
    let rig = driven("", 60.0, circle, |_| [1.0; 6]);
    assert!(rig.problem(IMPLAUSIBLE).is_some() && drift(&rig)[5][5] < 0.2, "{:?}", drift(&rig));
}

#[test]
fn a_variance_that_grows_without_end_is_ignored_long_before_it_is_large() {
    let growing = |time: f64| [1e-4, 0.005 * time, 0.0, 0.0, 0.0, 1e-4];
    let (rig, zeros) = (driven("", 60.0, line, growing), driven("", 60.0, line, |_| [0.0; 6]));
    assert!(rig.problem(IMPLAUSIBLE).unwrap().detail.contains("vy is 0.04"));
    assert!(drift(&rig)[1][1] - drift(&zeros)[1][1] < 0.01);
}

#[test]
fn a_variance_that_follows_the_speed_or_settles_is_believed() {
    let faster = driven(
        "",
        30.0,
        |time| line(0.25 * time * time),
        |time| [1e-3 * (1.0 + time * time); 6].map(|v| v / 4.0),
    );
    let settling = driven("", 30.0, line, |time| [0.05 * (1.0 - (-time / 2.0).exp()); 6]);
    assert!(warnings(&faster).is_empty() && warnings(&settling).is_empty());
}

#[test]
fn a_sound_driver_is_believed_when_it_says_that_its_wheels_slip() {
    let slipping = |time| if (20.05..22.05).contains(&time) { [100.0; 6] } else { SOUND };
    let rig = driven("", 30.0, line, slipping);
    assert!(warnings(&rig).is_empty() && (drift(&rig)[0][0] - 20.0).abs() < 0.1, "{:?}", drift(&rig));
}

#[test]
fn half_an_hour_at_rest_loosens_nothing() {
    let brisk = drift(&driven("", 10.0, line, |_| [0.01; 6]));
    for (tremble, tolerance) in [(0.0, 1e-9), (1e-3, 0.15)] {
        let route = |time: f64| match time {
            5.0..1805.0 => {
                line(5.0) * Pose::planar(tremble * (7.0 * time).sin(), 0.0, tremble * (9.0 * time).sin())
            }
            _ => line(time % 1800.0),
        };
        let parked = drift(&driven("", 1810.0, route, |_| [0.01; 6]));
        assert!(
            [0, 1, 5].iter().all(|&axis| (parked[axis][axis] / brisk[axis][axis] - 1.0).abs() < tolerance),
            "{parked:?}"
        );
    }
}

#[test]
fn a_robot_that_creeps_still_drifts() {
    let rig = driven("", 200.0, |time| line(0.005 * time), |_| [0.0; 6]);
    assert!((drift(&rig)[0][0] / 0.0025 - 1.0).abs() < 0.3, "{:?}", drift(&rig));
}

#[test]
fn the_motion_is_unknown_while_tracking_is_lost() {
    let null = RawPose { position: [0.0; 3], orientation: [0.0; 4] };
    for (meanwhile, settings) in [(circle(10.0).into(), ""), (null, ""), (line(0.0).into(), "dimension: 3")] {
        let mut rig = Rig::new(settings);
        for time in times(0.0, 30.0, 10.0) {
            let is_lost = (10.05..18.05).contains(&time);
            let believed = circle(if time < 10.05 { time } else { time - 8.0 });
            let (pose, variances) = if is_lost { (meanwhile, [9999.0; 6]) } else { (believed.into(), SOUND) };
            rig.send(
                "odom",
                Odometry { pose, twist_covariance: diagonal(variances), ..odometry(time, believed) },
            );
            for (id, tag) in [("a", [2.0, 3.0, 0.0]), ("b", [6.0, 5.0, 0.0]), ("c", [0.0, 8.0, 0.0])] {
                rig.send("landmarks", sighting(time, circle(time), id, tag));
            }
            assert!(meanwhile == null || !(12.0..18.0).contains(&time) || drift(&rig)[0][0] > 100.0);
        }
        let map = rig.solve();
        assert!(path_error(&map, 0, circle) < 1e-3 && map.rejected.is_empty());
        assert_eq!((warnings(&rig), rig.problem(LOST).unwrap().count), (vec![LOST.to_owned()], 1));
        assert!(rig.mapper.localize(0, Some(&map)).unwrap().covariance[0][0] < 0.1);
    }
}

#[test]
fn a_stream_that_always_knows_nothing_merely_has_no_covariance() {
    let route = |time: f64| circle(time.min(20.0));
    let mut rig = driven("", 30.0, route, |_| [9999.0; 6]);
    assert_eq!((rig.graph(), warnings(&rig)), (driven("", 30.0, route, |_| [0.0; 6]).graph(), vec![]));
}

#[test]
fn a_huge_axis_of_a_twist_is_unknown_and_the_others_count() {
    let rig = driven("", 10.0, line, |_| [0.1, 1e6, 0.0, 0.0, 0.0, 1e6]);
    assert_close(drift(&rig)[0][0], 100.0 * 0.1 * 0.01 + 1e-6);
    assert_close(drift(&rig)[5][5], 0.0004 * 10.0 + 1e-6);
    assert!(warnings(&rig).is_empty());
}

#[test]
fn no_clean_drive_gets_a_warning_about_its_odometry() {
    for seed in 0..20 {
        let mut scenario = Scenario::default();
        (scenario.seed, scenario.seconds, scenario.odometry_rate) =
            (seed, 40.0, [10.0, 50.0][seed as usize % 2]);
        let mut rig = Rig::new("");
        for event in scenario.drive().unwrap().filter(|event| event.topic == "odom") {
            rig.send("odom", event.message);
        }
        assert!(
            rig.graph().pose_count() > 10 && warnings(&rig).is_empty(),
            "seed {seed}: {:?}",
            warnings(&rig)
        );
    }
}
