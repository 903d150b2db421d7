//! Roll and pitch from an IMU, and its yaw on request.

use cfgo::online::Imu;
use cfgo::sim::Scenario;
use cfgo::{Dimension, Pose};

use crate::rig::*;

/// A rotation about y, which points the x axis down.
fn pitched(angle: f64) -> Pose {
    Pose::spatial([0.0; 3], [0.0, (angle / 2.0).sin(), 0.0, (angle / 2.0).cos()]).unwrap()
}

/// What an IMU at `map_from_sensor` says at a steady speed. Its own yaw is off by two radians.
fn reading(time: f64, map_from_sensor: Pose) -> Imu {
    Imu {
        stamp: at(time),
        orientation: (Pose::planar(0.0, 0.0, 2.0) * map_from_sensor).quaternion(),
        linear_acceleration: map_from_sensor.inverse().rotate([0.0, 0.0, 9.81]),
        ..Default::default()
    }
}

/// Ten metres up a ramp that the wheels know nothing of, with the IMU on its side. It gives the last pose.
fn climb(settings: &str, change: impl Fn(&mut Imu)) -> (Rig, Pose) {
    let (mut rig, mount) = (Rig::new(settings), Pose::spatial([0.1, 0.0, 0.2], [0.5; 4]).unwrap());
    rig.send("/tf_static", transform(0.0, "base_link", "imu", mount));
    for time in times(0.0, 10.0, 20.0) {
        rig.send("odom", odometry(time, line(time)));
        let mut imu = Imu { frame: "imu".into(), ..reading(time, pitched(-0.2) * mount) };
        change(&mut imu);
        rig.send("imu/data", imu);
    }
    let last = rig.solve().robots[0].path.last().unwrap().1;
    (rig, last)
}

#[test]
fn gravity_holds_pitch_and_leaves_the_yaw_and_the_origin_to_odometry() {
    let absent: [fn(&mut Imu); 5] = [
        |_| {},
        |imu| imu.linear_acceleration_covariance[0][0] = -1.0,
        |imu| (imu.orientation, imu.orientation_covariance[0][0]) = ([1.0, 0.0, 0.0, 0.0], -1.0),
        |imu| imu.orientation = [0.0, 0.0, 0.0, 1.0],
        |imu| imu.orientation = [f64::NAN; 4],
    ];
    for change in absent {
        let (rig, last) = climb("dimension: 3", change);
        assert_near(last.position(), (pitched(-0.2) * line(10.0)).position(), 1e-3);
        assert_eq!(rig.dropped(), "");
        let covariance = rig.mapper.localize(0, rig.estimator.latest().map(|map| &**map)).unwrap().covariance;
        assert!((0..6).all(|axis| covariance[axis][axis] < 1.0), "{covariance:?}");
    }
}

#[test]
fn a_placeholder_of_a_radian_does_not_void_gravity() {
    let (rig, last) =
        climb("dimension: 3", |imu| (0..3).for_each(|axis| imu.orientation_covariance[axis][axis] = 1.0));
    assert_near(last.position(), (pitched(-0.2) * line(10.0)).position(), 1e-3);
    let covariance = rig.mapper.localize(0, rig.estimator.latest().map(|map| &**map)).unwrap().covariance;
    assert!(covariance[3][3] < 1e-3, "{covariance:?}");
}

#[test]
fn yaw_is_used_only_on_request() {
    let (_, last) = climb("dimension: 3, use_imu_yaw: true", |_| {});
    assert_near(last.position(), (Pose::planar(0.0, 0.0, 2.0) * pitched(-0.2) * line(10.0)).position(), 1e-3);
    let (_, last) = climb("use_imu_yaw: true", |_| {});
    assert_near(last.position(), (Pose::planar(0.0, 0.0, 2.0) * line(10.0 * 0.2_f64.cos())).position(), 0.02);
    for settings in ["use_gravity: false", "dimension: 3, use_gravity: false"] {
        assert_eq!(Rig::new(settings).mapper.find_topic("imu/data"), None);
    }
}

#[test]
fn an_imu_that_says_nothing_or_contradicts_itself_is_named_and_left_out() {
    let faults: [(fn(&mut Imu), _); 3] = [
        (|imu| (imu.orientation, imu.linear_acceleration) = Default::default(), "no orientation"),
        (
            |imu| (imu.orientation, imu.linear_acceleration) = ([0.0; 4], [0.0, 0.0, 1.0]),
            "no gravity in the IMU",
        ),
        (
            |imu| imu.linear_acceleration = imu.linear_acceleration.map(|force| -force),
            "orientation contradicts",
        ),
    ];
    for (change, cause) in faults {
        let (mut rig, _) = climb("dimension: 3", change);
        assert!(rig.problem(cause).is_some_and(|problem| problem.dropped), "{cause}");
        assert_eq!(rig.graph().factor_count(), 20, "{cause}");
    }
}

#[test]
fn over_two_kilometres_gravity_halves_the_error_in_height() {
    let height_error = |settings: &str, has_orientation: bool| {
        let mut scenario = Scenario::default();
        (scenario.dimension, scenario.radius, scenario.speed, scenario.seconds) =
            (Dimension::Spatial, 150.0, 5.0, 400.0);
        (scenario.landmarks, scenario.beacons, scenario.closures) = (0, 0, 0.0);
        (scenario.imu_rate, scenario.odometry_rate, scenario.faults.imu_no_orientation) =
            (20.0, 10.0, !has_orientation);
        let mut drive = scenario.drive().unwrap();
        let mut rig = Rig::of(&drive, &["keyframe_distance:=4.0", settings]);
        rig.play(&mut drive, 1000);
        let path = &rig.estimate().robots[0].path.clone();
        let error = |&(stamp, pose): &(_, Pose)| pose.position()[2] - drive.pose(0, stamp).position()[2];
        let squares = path.iter().map(|keyframe| (error(keyframe) - error(&path[0])).powi(2));
        (squares.sum::<f64>() / path.len() as f64).sqrt()
    };
    let without = height_error("use_gravity:=false", true);
    for has_orientation in [true, false] {
        let with = height_error("use_gravity:=true", has_orientation);
        println!("{with} m against {without} m");
        assert!(with < without / 2.0);
    }
}
