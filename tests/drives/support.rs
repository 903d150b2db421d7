//! What the tests of the simulator share.

use cfgo::Pose;
use cfgo::online::{Message, RawPose};
use cfgo::sim::{Drive, Event, Scenario};

/// Two minutes among twelve tags and four beacons, with exact measurements.
pub fn exact(change: impl FnOnce(&mut Scenario)) -> Scenario {
    let mut scenario = Scenario::default();
    (scenario.seconds, scenario.landmarks, scenario.beacons, scenario.noise) = (120.0, 12, 4, 0.0);
    change(&mut scenario);
    scenario
}

pub fn drive(scenario: &Scenario) -> Drive {
    scenario.drive().unwrap()
}

pub fn events(scenario: &Scenario, topic: &str) -> Vec<Event> {
    drive(scenario).filter(|event| event.topic == topic).collect()
}

/// The contents of one topic's messages.
macro_rules! sent {
    ($scenario:expr, $topic:literal, $kind:ident) => {{
        let content = |event: cfgo::sim::Event| match event.message {
            cfgo::online::Message::$kind(content) => content,
            other => panic!("{other:?}"),
        };
        crate::support::events($scenario, $topic).into_iter().map(content).collect::<Vec<_>>()
    }};
}
pub(crate) use sent;

pub fn pose(raw: &RawPose) -> Pose {
    Pose::spatial(raw.position, raw.orientation).unwrap()
}

/// The pose of a sensor on the robot.
pub fn mount(scenario: &Scenario, sensor: &str) -> Pose {
    let Some(Message::Transforms(mounts)) = drive(scenario).next().map(|event| event.message) else {
        panic!("a drive starts with its mounts");
    };
    pose(&mounts.iter().find(|mount| mount.child == sensor).unwrap().pose)
}

pub fn distance(a: [f64; 3], b: [f64; 3]) -> f64 {
    (0..3).map(|axis| (a[axis] - b[axis]).powi(2)).sum::<f64>().sqrt()
}

pub fn root_mean_square(errors: impl IntoIterator<Item = f64>) -> f64 {
    let squares: Vec<_> = errors.into_iter().map(|error| error * error).collect();
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} is not {expected}");
}
