//! A robot that is carried, or whose wheels spin.

use cfgo::online::{FindingKind, FitVerdict, Message, SensorKind};
use cfgo::sim::Scenario;
use cfgo::{Dimension, Pose};

use crate::run::{Run, scenario, survey};

const GAVE_WAY: &str = "odometry gave way";

fn carried(mut scenario: Scenario) -> Scenario {
    scenario.faults.carried.push(75.0..90.0);
    scenario
}

fn spinning(mut scenario: Scenario) -> Scenario {
    scenario.faults.wheelspin.push(75.0..83.0);
    scenario
}

fn with_closures() -> Scenario {
    let mut scenario = scenario(0, 0);
    (scenario.closures, scenario.seconds) = (1.0, 240.0);
    scenario
}

#[track_caller]
fn assert_gave_way(run: &Run, [from, to]: [f64; 2]) {
    let times = run.seconds_of(run.only_finding(SensorKind::Odometry, FindingKind::Void));
    assert!((times[0] - from).abs() < 3.0 && (times[1] - to).abs() < 3.0, "{times:?}");
    assert_eq!((run.map.fit.verdict, run.map.calibration.to_string()), (FitVerdict::Good, String::new()));
}

#[test]
fn odometry_gives_way_where_the_robot_was_carried() {
    for (scenario, settings) in [(scenario(30, 0), String::new()), (scenario(0, 4), survey(&scenario(0, 4)))]
    {
        let run = Run::new(&carried(scenario), &settings);
        run.assert_error_below(0.15);
        assert_gave_way(&run, [75.0, 90.0]);
        assert!(run.map.rejected.len() < 8 && run.sensor("odometry").rejected <= 2, "{:?}", run.map.fit);
        assert!(run.live_error_from(76.0) > 5.0 && run.live_error_from(100.0) < 1.0);
    }
}

#[test]
fn a_robot_is_found_again_in_space_and_among_beacons_that_nobody_surveyed() {
    let mut spatial = scenario(40, 0);
    spatial.dimension = Dimension::Spatial;
    for (scenario, settings) in [(spatial, "dimension: 3"), (scenario(0, 4), "")] {
        let run = Run::new(&carried(scenario), settings);
        run.assert_error_below(0.3);
        assert_gave_way(&run, [75.0, 90.0]);
    }
}

#[test]
fn odometry_gives_way_where_the_wheels_spun() {
    for (scenario, settings) in [(scenario(30, 0), String::new()), (scenario(0, 4), survey(&scenario(0, 4)))]
    {
        let run = Run::new(&spinning(scenario), &settings);
        run.assert_error_below(0.15);
        assert_gave_way(&run, [75.0, 83.0]);
        assert!(run.live_error_from(94.0) < 1.0);
    }
}

#[test]
fn a_wheelspin_that_nothing_saw_is_placed_by_the_way_that_it_adds() {
    let blind = |second, message| {
        (!matches!(message, Message::Landmarks(_)) || !(73.0..86.0).contains(&second)).then_some(message)
    };
    let run = Run::edited(&spinning(scenario(30, 0)), "", 2, blind);
    run.assert_error_below(0.3);
    assert_eq!(run.warnings("the wheels spun").len(), 1, "{:?}", run.map.warnings);
}

#[test]
fn loop_closures_alone_find_a_carried_robot() {
    let run = Run::new(&carried(with_closures()), "");
    run.assert_error_below(2.0 * Run::new(&with_closures(), "").error());
    assert_gave_way(&run, [75.0, 90.0]);
}

#[test]
fn a_fault_in_a_backlog_is_found_as_after_a_restart() {
    for scenario in [carried(scenario(30, 0)), spinning(scenario(30, 0))] {
        let run = Run::edited(&scenario, "", 1000, |_, message| Some(message));
        run.assert_error_below(0.15);
        assert_eq!(run.warnings(GAVE_WAY).len(), 1, "{:?}", run.map.warnings);
    }
}

#[test]
fn false_loop_closures_do_not_break_odometry() {
    let mut scenario = with_closures();
    scenario.false_closures = 0.7;
    let run = Run::new(&scenario, "");
    assert!(run.map.rejected.len() > 10 && run.warnings(GAVE_WAY).is_empty(), "{:?}", run.map.warnings);
}

#[test]
fn odometry_is_restored_when_the_landmarks_that_contradicted_it_turn_out_false() {
    // For 6 s the camera's mount is 3 m off, so all that it sees agrees with a robot that was carried.
    let askew = |second, mut message| {
        if let (Message::Landmarks(seen), true) = (&mut message, (75.0..81.0).contains(&second)) {
            seen.landmarks
                .iter_mut()
                .for_each(|tag| tag.position = Pose::planar(3.0, 0.0, 0.0).transform(tag.position));
        }
        Some(message)
    };
    let run = Run::edited(&scenario(30, 0), "", 2, askew);
    run.assert_error_below(0.15);
    assert_eq!(run.sensor("odometry").rejected, 0, "{:?}", run.map.warnings);
}

#[test]
fn odometry_stands_if_the_parameters_say_so() {
    for settings in ["doubt_odometry: false", "covariances_as_given: true"] {
        let mut scenario = carried(scenario(30, 0));
        scenario.seconds = 110.0;
        let run = Run::new(&scenario, settings);
        assert!(run.error() > 1.0 && run.sensor("odometry").rejected == 0, "{}", run.error());
        assert!(run.map.fit.verdict == FitVerdict::Poor || !run.map.warnings.is_empty(), "{:?}", run.map.fit);
    }
}
