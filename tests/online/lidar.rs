//! The odometry of a lidar: beside the wheels, or alone with `robot_frame`.

use cfgo::Pose;
use cfgo::online::{FindingKind, Odometry, SensorKind};
use cfgo::sim::Scenario;

use crate::pose::{DATUM, error, field, now, rtk, watch};
use crate::restarts::restarted;
use crate::rig::*;

const LIDAR: &str = "odometry_topics: {lidar: {topic: lidar/odom, translation_sigma: 0.01, heading_sigma: 0.004, rotation_sigma: 0.01}}";

/// Ahead and above, and turned by the quaternion that starts with these three.
fn mount([x, y, z]: [f64; 3]) -> Pose {
    Pose::spatial([0.4, 0.0, 0.8], [x, y, z, 1.0 - (x * x + y * y + z * z).sqrt()]).unwrap()
}

/// From the lidar's own first pose.
fn scan(time: f64, mount: Pose, route: impl Fn(f64) -> Pose) -> Odometry {
    Odometry { child_frame: "lidar".into(), ..odometry(time, mount.inverse() * route(time) * mount) }
}

/// A minute with these two sources, of which the lidar has its own stamps and half the rate.
fn both(settings: &str, wheels: impl Fn(f64) -> Pose, lidar: impl Fn(f64) -> Option<Pose>) -> Rig {
    let (mut rig, mount) = (Rig::new(&format!("{LIDAR}, {settings}")), mount([0.0, 0.2, 0.0]));
    rig.send("/tf_static", transform(0.0, "base_link", "lidar", mount));
    watch(&mut rig, [0.0, 60.0], wheels, |rig, time| {
        if let Some(pose) = lidar(time + 0.03).filter(|_| (time * 10.0).round() % 2.0 == 0.0) {
            rig.send("lidar/odom", scan(time + 0.03, mount, |_| pose));
        }
    });
    rig
}

#[test]
fn a_lidar_calibrates_wheels_that_are_too_large() {
    let long = |time| {
        let [x, y, _] = circle(time).position();
        Pose::planar(1.1 * x, 1.1 * y, circle(time).yaw())
    };
    for settings in ["", "dimension: 3", "noise_model: isotropic"] {
        let map = both(settings, long, |time| Some(circle(time))).solve();
        assert!(path_error(&map, 0, circle) < 0.05, "{settings}: {}", path_error(&map, 0, circle));
        assert!(
            map.findings
                .iter()
                .any(|one| (one.sensor, one.kind) == (SensorKind::Odometry, FindingKind::Scale))
        );
        assert!(map.loop_closures.is_empty());
    }
}

#[test]
fn each_source_bridges_the_resets_and_gaps_of_the_other() {
    let reset =
        |then: f64| move |time: f64| if time < then { circle(time) } else { restarted(circle, then)(time) };
    let lidar = |time: f64| (!(45.0..50.0).contains(&time)).then(|| reset(35.0)(time));
    for settings in ["", "max_keyframes: 25"] {
        let mut rig = both(settings, reset(20.0), lidar);
        let map = rig.solve();
        assert!(
            path_error(&map, 0, circle) < 0.06 && map.rejected.is_empty(),
            "{}",
            path_error(&map, 0, circle)
        );
        assert!(rig.problem("odometry paused").is_some());
        assert!(error(&now(&rig), circle) < 0.06 && now(&rig).odom_frame == "odom", "{:?}", now(&rig));
    }
}

#[test]
fn either_source_can_be_the_one_that_slips() {
    for (frame, landmarks) in [(Some("lidar"), 20), (None, 20), (None, 0)] {
        let mut scenario = Scenario::default();
        (scenario.seconds, scenario.lidar_rate, scenario.odometry_rate) = (90.0, 10.0, 20.0);
        (scenario.landmarks, scenario.beacons, scenario.closures) = (landmarks, 0, 0.0);
        match frame {
            Some(_) => scenario.faults.lidar_stuck.push(38.0..90.0),
            None => scenario.faults.wheelspin.push(50.0..55.0),
        }
        let truth = scenario.drive().unwrap();
        let mut rig = Rig::of(&truth, &[]);
        rig.play(&mut scenario.drive().unwrap(), 1);
        let map = rig.solve();
        assert!(rms_error(&map, &truth, 0) < 0.35, "{frame:?}: {}", rms_error(&map, &truth, 0));
        let blamed: Vec<_> = map.findings.iter().map(|one| (one.sensor, one.frame.as_deref())).collect();
        assert_eq!(blamed, [(SensorKind::Odometry, frame)], "{:?}", map.findings);
    }
}

#[test]
fn the_pose_is_the_robots_however_its_lidar_is_mounted() {
    for (turn, is_level) in [([0.0, 0.25, 0.0], false), ([1.0, 0.0, 0.0], false), ([0.0, 0.25, 0.1], true)] {
        let (mut rig, mount) = (Rig::new(&format!("{DATUM}, robot_frame: base_link")), mount(turn));
        // Odometry that knows of gravity is level, wherever its sensor looks.
        let start = if is_level { Pose::identity() } else { mount.inverse() };
        let odom_from_lidar = |time| start * circle(time) * mount;
        for time in times(0.0, 30.0, 10.0) {
            rig.send(
                "odom",
                Odometry { child_frame: "lidar".into(), ..odometry(time, odom_from_lidar(time)) },
            );
            if time == 1.0 {
                rig.send("/tf_static", transform(0.0, "base_link", "lidar", mount));
            }
            rtk(field)(&mut rig, time);
        }
        assert!(path_error(&rig.solve(), 0, field) < 0.01);
        let place = now(&rig);
        assert!(error(&place, field) < 0.01 && rig.mapper.statistics().problems.is_empty(), "{place:?}");
        let by_tf = place.map_from_odom * odom_from_lidar(30.0) * mount.inverse();
        assert_near(by_tf.transform([1.0, 2.0, 3.0]), field(30.0).transform([1.0, 2.0, 3.0]), 0.01);
    }
}

#[test]
fn a_frame_that_has_no_mount_or_no_effect_is_named() {
    let mut rig = Rig::new("robot_frame: chassis");
    rig.drive("odom", 0.0, 1.0, line);
    rig.mapper.finish();
    assert_eq!(rig.dropped(), "missing transform x51");

    let mut rig = Rig::new("base_frame: chassis");
    rig.drive("odom", 0.0, 1.0, line);
    assert!(rig.problem("`base_frame` has no effect").is_some());
}
