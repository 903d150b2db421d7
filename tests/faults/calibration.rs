//! Wheels and ranges with constant errors.

use std::sync::Arc;

use cfgo::online::Message;
use cfgo::sim::Scenario;

use crate::run::{Run, scenario, survey};

fn wrong_wheels(mut scenario: Scenario) -> Scenario {
    (scenario.faults.distance_scale, scenario.faults.turn_scale) = (1.1, 1.26);
    scenario
}

#[test]
fn wrong_wheels_are_found_and_the_values_can_be_pasted() {
    let scenario = wrong_wheels(scenario(30, 0));
    let run = Run::new(&scenario, "");
    run.assert_error_below(0.12);
    run.assert_calibrated("odometry_distance_scale", &[1.1], 0.015);
    run.assert_calibrated("odometry_turn_scale", &[1.26], 0.04);
    assert_eq!((run.warnings("the wheel radius").len(), run.warnings("the wheel separation").len()), (1, 1));

    let pasted = run.map.calibration.to_string().replace('\n', ", ");
    let given = Run::new(&scenario, &format!("{pasted}, calibrate: ['']"));
    given.assert_error_below(0.12);
    assert_eq!(
        (given.map.calibration.pairs(), &given.map.warnings[..]),
        (run.map.calibration.pairs(), &[][..])
    );
}

#[test]
fn the_certificate_is_about_the_corrected_graph() {
    let run = Run::new(&wrong_wheels(scenario(30, 0)), "reject_outliers: false");
    let (map, measured) = (&run.map, run.mapper.snapshot());
    let (certificate, values) = (map.solution.certificate(), map.solution.values());
    assert!((map.graph.cost(values).unwrap() / certificate.objective() - 1.0).abs() < 1e-6);
    assert!(measured.graph().cost(values).unwrap() > certificate.objective() + 100.0);
    let best = cfgo::solve(&map.graph, &cfgo::Options::default()).unwrap().certificate().objective();
    assert!(certificate.lower_bound() <= best * (1.0 + 1e-9), "{certificate:?} against {best}");
}

#[test]
fn each_robot_has_wheels_of_its_own() {
    let mut scenario = scenario(30, 0);
    (scenario.robots, scenario.seconds, scenario.faults.distance_scale) = (2, 80.0, 0.92);
    let run = Run::new(&scenario, "robots: [a, b]");
    run.assert_calibrated("odometry_distance_scale", &[0.92, 1.0], 0.015);
    assert_eq!(run.warnings("a/odometry").len(), run.map.warnings.len());
}

#[test]
fn the_scale_and_the_offset_of_ranges_are_found() {
    let mut scenario = scenario(0, 4);
    (scenario.faults.range_scale, scenario.faults.range_offset) = (1.07, 0.5);
    let run = Run::new(&scenario, &survey(&scenario));
    run.assert_error_below(0.08);
    run.assert_calibrated("range_scale", &[1.07], 0.005);
    run.assert_calibrated("range_offset", &[0.5], 0.1);
    assert!(run.map.rejected.len() < 5 && run.live_error_from(40.0) < 0.4, "{:?}", run.map.fit);
}

#[test]
fn with_nothing_else_to_give_the_scale_odometry_is_the_ruler() {
    let mut scenario = scenario(0, 4);
    scenario.faults.range_scale = 1.07;
    let run = Run::new(&scenario, "");
    run.assert_error_below(0.12);
    run.assert_calibrated("range_scale", &[1.07], 0.015);
    run.assert_calibrated("odometry_distance_scale", &[1.0], 0.0);
}

#[test]
fn the_height_of_the_beacons_is_found() {
    let mut scenario = scenario(0, 4);
    scenario.faults.beacon_height = 5.0;
    let run = Run::new(&scenario, &survey(&scenario));
    run.assert_error_below(0.08);
    run.assert_calibrated("beacon_height", &[5.0], 0.2);
}

#[test]
fn one_beacon_may_hang_higher_than_the_others() {
    let (scenario, mut high) = (scenario(0, 4), None);
    let raise = |_, mut message| {
        if let Message::Ranges(ranges) = &mut message {
            let range = &mut ranges.ranges[0];
            if *high.get_or_insert(range.target.clone()) == range.target {
                range.range = range.range.hypot(6.0);
            }
        }
        Some(message)
    };
    let run = Run::edited(&scenario, &survey(&scenario), 2, raise);
    run.assert_error_below(0.08);
    run.assert_calibrated(&format!("beacon_heights.{}", high.unwrap()), &[6.0], 0.2);
}

#[test]
fn what_is_turned_off_stays_as_it_was_given() {
    let mut scenario = wrong_wheels(scenario(30, 0));
    scenario.seconds = 60.0;
    let run = Run::new(&scenario, "calibrate: [odometry_turn_scale], odometry_distance_scale: 1.08");
    run.assert_calibrated("odometry_distance_scale", &[1.08], 0.0);
    run.assert_calibrated("odometry_turn_scale", &[1.26], 0.08);
    let as_given = Run::new(&scenario, "covariances_as_given: true");
    assert!(Arc::ptr_eq(&as_given.map.graph, as_given.mapper.snapshot().graph()));
}
