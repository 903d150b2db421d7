//! A precise receiver that is wrong for a while, or leans with its mast.

use cfgo::online::{Datum, FindingKind, FitVerdict, Imu, Message, NavSatFix, SensorKind};
use cfgo::sim::Scenario;
use nalgebra::{UnitQuaternion, Vector3};

use crate::run::{Run, scenario};

const DATUM: [f64; 3] = [49.0, 8.4, 110.0];

fn outdoors() -> Scenario {
    let mut scenario = scenario(0, 0);
    scenario.gnss_rate = 4.0;
    scenario
}

/// With fixes that state 2 cm, each at the place that `off` gives for its second and the true one.
fn with_rtk(
    scenario: &Scenario,
    mut off: impl FnMut(f64, Vector3<f64>) -> Vector3<f64>,
    mut other: impl FnMut(Message) -> Message,
) -> Run {
    let (drive, datum) = (scenario.drive().unwrap(), Datum::new(DATUM).unwrap());
    Run::edited(scenario, "", 2, |second, message| match message {
        Message::NavSatFix(fix) => {
            let [latitude, longitude, altitude] =
                datum.to_earth(off(second, drive.pose(0, fix.stamp).position().into()).into());
            let covariance = [[4e-4, 0.0, 0.0], [0.0, 4e-4, 0.0], [0.0, 0.0, 16e-4]];
            Some(NavSatFix { latitude, longitude, altitude, covariance, frame: String::new(), ..fix }.into())
        }
        message => Some(other(message)),
    })
}

fn edited(off: impl FnMut(f64, Vector3<f64>) -> Vector3<f64>) -> Run {
    with_rtk(&outdoors(), off, |message| message)
}

#[test]
fn a_float_is_shifted_back_and_odometry_is_not_blamed() {
    let run = edited(|second, place| place + Vector3::x() * 0.7 * f64::from((60.0..80.0).contains(&second)));
    run.assert_error_below(0.04);
    let finding = run.only_finding(SensorKind::Gnss, FindingKind::Shift);
    let [start, end] = run.seconds_of(finding);
    assert!(
        (start - 60.0).abs() < 1.5 && (end - 80.0).abs() < 1.5 && (finding.value.unwrap() - 0.7).abs() < 0.1,
        "{finding}"
    );
    assert_eq!(run.map.fit.verdict, FitVerdict::Good);
}

#[test]
fn odometry_that_slides_again_and_again_is_never_good_and_far_off() {
    let mut scenario = outdoors();
    scenario.seconds = 220.0;
    let start = scenario.drive().unwrap().next().unwrap().time;
    // Odometry slides by 3 m in the first 2 s of every 16.
    let sliding = |mut message| {
        if let Message::Odometry(odometry) = &mut message {
            let second = ((odometry.stamp - start) as f64 / 1e9 - 40.0).clamp(0.0, 160.0);
            odometry.pose.position[0] += 3.0 * (second / 16.0).floor() + 1.5 * (second % 16.0).min(2.0);
        }
        message
    };
    let run = with_rtk(&scenario, |_, place| place, sliding);
    assert!(run.map.fit.verdict == FitVerdict::Poor || run.error() < 0.2, "{} m off", run.error());
}

#[test]
fn a_frozen_receiver_is_set_aside() {
    let mut last = Vector3::zeros();
    let run = edited(|second, place| {
        last = if (60.0..75.0).contains(&second) { last } else { place };
        last
    });
    run.assert_error_below(0.1);
    let [start, end] = run.seconds_of(run.only_finding(SensorKind::Gnss, FindingKind::Void));
    assert!((start - 60.0).abs() < 2.0 && (end - 75.0).abs() < 2.0, "{start} to {end}");
}

#[test]
fn fixes_that_jump_for_good_get_both_stories_and_a_poor_fit() {
    let run = edited(|second, place| place + Vector3::y() * 1.2 * f64::from(second > 70.0));
    let finding = run.only_finding(SensorKind::Gnss, FindingKind::Shift);
    assert!(finding.cause.contains("or those before were") && finding.end.is_none(), "{finding}");
    assert_eq!((run.map.fit.verdict, &run.map.recommended[..]), (FitVerdict::Poor, &[][..]));
}

#[test]
fn odometry_gives_way_to_precise_fixes() {
    let mut scenario = outdoors();
    scenario.faults.wheelspin.push(70.0..76.0);
    let run = with_rtk(&scenario, |_, place| place, |message| message);
    run.assert_error_below(0.06);
    run.only_finding(SensorKind::Odometry, FindingKind::Void);
}

#[test]
fn a_datum_from_a_stale_first_fix_gives_way() {
    for metres in [5e3, 4e5] {
        let run = edited(|second, place| place + Vector3::x() * metres * f64::from(second < 2.0));
        run.assert_error_below(0.04);
        let datum = Datum::new(run.map.graph.datum().unwrap()).unwrap();
        assert!(Vector3::from(datum.to_map(DATUM)).norm() < 20.0, "{datum:?}");
        assert!(run.only_finding(SensorKind::Gnss, FindingKind::Void).cause.contains("first fixes"));
        assert_eq!(run.map.fit.verdict, FitVerdict::Good);
    }
}

#[test]
fn a_mast_leans_with_the_slope_that_the_imu_shows() {
    let (mut scenario, slope) = (outdoors(), UnitQuaternion::new(Vector3::y() * 0.15));
    (scenario.imu_rate, scenario.seconds) = (5.0, 60.0);
    let (drive, datum, mast) = (scenario.drive().unwrap(), Datum::new(DATUM).unwrap(), Vector3::z() * 2.0);
    let offset = |settings: &str| {
        let run = Run::edited(&scenario, &format!("datum: {DATUM:?}, {settings}"), 10, |_, message| {
            Some(match message {
                Message::NavSatFix(fix) => {
                    let antenna = slope * (Vector3::from(drive.pose(0, fix.stamp).position()) + mast);
                    let [latitude, longitude, altitude] = datum.to_earth(antenna.into());
                    NavSatFix {
                        latitude,
                        longitude,
                        altitude,
                        covariance: nalgebra::Matrix3::from_diagonal_element(4e-4).into(),
                        ..fix
                    }
                    .into()
                }
                Message::Imu(imu) => {
                    let attitude = slope * UnitQuaternion::new(Vector3::z() * drive.pose(0, imu.stamp).yaw());
                    let linear_acceleration = (attitude.inverse() * Vector3::z() * 9.81).into();
                    Imu {
                        orientation: attitude.coords.into(),
                        linear_acceleration,
                        frame: String::new(),
                        ..imu
                    }
                    .into()
                }
                Message::Transforms(mut links) => {
                    links
                        .iter_mut()
                        .filter(|link| link.child == "gps")
                        .for_each(|link| link.pose.position = mast.into());
                    Message::Transforms(links)
                }
                message => message,
            })
        });
        let off = |&(stamp, pose): &(_, cfgo::Pose)| {
            (slope * Vector3::from(drive.pose(0, stamp).position()) - Vector3::from(pose.position()))
                .xy()
                .norm()
        };
        run.map.robots[0].path.iter().map(off).sum::<f64>() / run.map.robots[0].path.len() as f64
    };
    let [levelled, plain] = ["", "use_gravity: false"].map(offset);
    assert!(levelled < 0.03 && plain > 0.25, "{levelled} m against {plain} m");
}
