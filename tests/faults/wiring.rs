//! Wiring faults are named for what they are, alone, and the fit is poor.

use cfgo::Pose;
use cfgo::online::{FindingKind, FitVerdict, Message, SensorKind};

use crate::run::{Run, scenario};

/// With odometry's `x`, `y` and yaw as `change` leaves them, which also gets the message's number.
fn assert_named(rate: f64, cause: &str, change: impl Fn(usize, [f64; 3]) -> [f64; 3]) {
    let (mut scenario, mut count) = (scenario(30, 0), 0);
    (scenario.seconds, scenario.odometry_rate) = (80.0, rate);
    let run = Run::edited(&scenario, "", 4, |_, mut message| {
        if let Message::Odometry(odometry) = &mut message {
            let pose = Pose::spatial(odometry.pose.position, odometry.pose.orientation).unwrap();
            let [x, y, yaw] = change(count, [pose.position()[0], pose.position()[1], pose.yaw()]);
            (odometry.pose, count) = (Pose::planar(x, y, yaw).into(), count + 1);
        }
        Some(message)
    });
    let finding = run.only_finding(SensorKind::Odometry, FindingKind::Wiring);
    assert!(finding.cause.contains(cause), "{finding}");
    assert_eq!((run.map.fit.verdict, &run.map.recommended[..]), (FitVerdict::Poor, &[][..]));
}

#[test]
fn swapped_wheels() {
    assert_named(10.0, "turns the wrong way", |_, [x, y, yaw]| [x, -y, -yaw]);
}

#[test]
fn reversed_wheels() {
    assert_named(10.0, "goes backwards", |_, [x, y, yaw]| [-x, -y, yaw]);
}

#[test]
fn a_position_that_never_moves() {
    assert_named(10.0, "never moves", |_, [.., yaw]| [0.0, 0.0, yaw]);
}

#[test]
fn a_heading_that_never_turns() {
    assert_named(10.0, "never turns", |_, [x, y, _]| [x, y, 0.0]);
}

#[test]
fn two_publishers() {
    assert_named(20.0, "two nodes", |count, [x, y, yaw]| [x + (count % 2 * count) as f64 * 4e-4, y, yaw]);
}

#[test]
fn a_clock_that_is_far_off() {
    let mut scenario = scenario(30, 0);
    scenario.seconds = 80.0;
    let run = Run::edited(&scenario, "", 4, |_, mut message| {
        if let Message::Landmarks(seen) = &mut message {
            seen.stamp += 37_000_000_000;
        }
        Some(message)
    });
    let finding = run.only_finding(SensorKind::Odometry, FindingKind::Wiring);
    assert!(
        finding.cause.contains("37 s behind those of sightings") && run.map.fit.verdict == FitVerdict::Poor,
        "{finding}"
    );
}
