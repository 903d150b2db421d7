//! Each factor knows its sensor, its stamp, its mount and the robot's velocity.

use std::time::Duration;

use crate::graph::Pose;
use crate::online::mapper::Mapper;
use crate::online::model::messages::{Landmarks, Ranges};
use crate::online::model::{
    Imu, LandmarkObservation, LoopClosure, Message, NavSatFix, Odometry, RangeObservation, SensorKind,
    Transform, packed,
};
use crate::online::parameters::Parameters;

const SECOND: i64 = 1_000_000_000;
/// In metres a second.
const SPEED: f64 = 0.5;

#[test]
fn each_factor_keeps_its_provenance() {
    let parameters =
        Parameters::from_yaml("/**: {ros__parameters: {dimension: 3, keyframe_distance: 1.0}}").unwrap();
    let mut mapper = Mapper::new(parameters);
    let mut send = |topic: &str, message: Message| {
        mapper.push(mapper.find_topic(topic).unwrap(), message, Duration::ZERO);
    };
    let mounts = [("camera", 0.1), ("uwb", 0.2), ("gps", 0.3), ("imu", 0.4)];
    let mount = |ahead: f64| Pose::planar(ahead, 0.0, 0.0);
    for (frame, ahead) in mounts {
        let (parent, child) = ("base_link".into(), frame.into());
        send("/tf_static", vec![Transform { stamp: 0, parent, child, pose: mount(ahead).into() }].into());
    }
    for tenth in 0..=50 {
        let (stamp, pose) = ((100 + tenth) * SECOND / 10, mount(SPEED * tenth as f64 / 10.0).into());
        let (frame, child_frame) = ("odom".into(), "base_link".into());
        send("odom", Odometry { stamp, frame, child_frame, pose, ..Default::default() }.into());
    }

    // Half a second after the second keyframe.
    let stamp = 12 * SECOND + SECOND / 2;
    let seen = LandmarkObservation { id: "tag".into(), position: [2.0, 0.0, 0.0], ..Default::default() };
    send("landmarks", Landmarks { stamp, frame: "camera".into(), landmarks: vec![seen] }.into());
    let range = RangeObservation { target: "beacon".into(), range: 5.0, variance: 0.0 };
    send("ranges", Ranges { stamp, frame: "uwb".into(), ranges: vec![range] }.into());
    send(
        "gps/fix",
        NavSatFix { stamp, frame: "gps".into(), latitude: 48.0, longitude: 11.0, ..Default::default() }
            .into(),
    );
    send(
        "imu/data",
        Imu { stamp, frame: "imu".into(), orientation: [0.0, 0.0, 1.0, 0.0], ..Default::default() }.into(),
    );
    let pose = mount(2.5 * SPEED).into();
    send("loop_closures", LoopClosure { stamp, from_stamp: 10 * SECOND, pose, ..Default::default() }.into());

    let sources = &mapper.builder.map.sources;
    let first = |kind| (0..sources.factors.len()).find(|&at| sources.kind(at) == Some(kind));
    let first = |kind| sources.factors[first(kind).unwrap_or_else(|| panic!("no {kind:?}"))].unwrap();
    let near = |found: f32, expected: f64| (f64::from(found) - expected).abs() < 1e-5;
    let mounted = [SensorKind::Sightings, SensorKind::Ranges, SensorKind::Gnss, SensorKind::Imu];
    for (kind, (frame, ahead)) in mounted.into_iter().zip(mounts) {
        let (provenance, own) = (first(kind), first(kind).ends[0]);
        assert_eq!(sources.sensor(provenance.sensor).frame, frame);
        assert_eq!(own.base_from_sensor, packed(&mount(ahead)), "{kind:?}");
        assert_eq!(provenance.stamp, stamp);
        assert!(near(own.keyframe_from_base[0], SPEED / 2.0) && near(own.twist[0], SPEED), "{provenance:?}");
    }
    let (step, closure) = (first(SensorKind::Odometry), first(SensorKind::Closures));
    assert_eq!([step.from_stamp, step.stamp], [10 * SECOND, 12 * SECOND]);
    assert_eq!([closure.from_stamp, closure.stamp], [10 * SECOND, stamp]);
    assert!(
        near(closure.ends[1].keyframe_from_base[0], SPEED / 2.0) && near(closure.ends[1].twist[0], SPEED)
    );
}
