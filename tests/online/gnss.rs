//! Satellite fixes.

use cfgo::online::{Datum, MapEstimate, NavSatFix};
use cfgo::sim::Scenario;
use cfgo::{Dimension, Pose};

use crate::rig::*;

const ORIGIN: [f64; 3] = [-33.9, 151.2, 40.0];
const WITH_DATUM: &str = "datum: [-33.9, 151.2, 40.0]";

fn datum() -> Datum {
    Datum::new(ORIGIN).unwrap()
}

/// A fix that is good to 10 cm.
pub fn fix(time: f64, antenna: [f64; 3]) -> NavSatFix {
    let [latitude, longitude, altitude] = datum().to_earth(antenna);
    NavSatFix {
        stamp: at(time),
        latitude,
        longitude,
        altitude,
        covariance: diagonal([0.01; 3]),
        ..Default::default()
    }
}

/// The truth of a robot whose odometry is [`line`]: away from the origin, and nearly due west.
fn truth(time: f64) -> Pose {
    Pose::planar(30.0, -20.0, 3.0) * line(time)
}

/// Drives with a fix and a solve in every second.
fn drive(rig: &mut Rig, seconds: std::ops::Range<u32>, change: impl Fn(f64, &mut NavSatFix)) {
    for time in seconds.map(f64::from) {
        rig.drive("odom", time, time + 0.98, line);
        let mut fix = fix(time, truth(time).position());
        change(time, &mut fix);
        rig.send("gps/fix", fix);
        rig.estimate();
    }
}

/// A car on a circuit of some 300 m, which starts anywhere on it.
fn outdoors(seconds: f64) -> Scenario {
    let mut scenario = Scenario::default();
    (scenario.seconds, scenario.radius, scenario.speed, scenario.visit) = (seconds, 50.0, 3.0, 1);
    (scenario.landmarks, scenario.beacons, scenario.closures) = (0, 0, 0.0);
    (scenario.gnss_rate, scenario.odometry_rate) = (5.0, 10.0);
    scenario
}

fn simulate(scenario: &Scenario, settings: &[&str]) -> (Rig, std::sync::Arc<MapEstimate>, f64) {
    let mut drive = scenario.drive().unwrap();
    let mut rig = Rig::of(&drive, &[&["keyframe_distance:=2.0"], settings].concat());
    rig.play(&mut drive, 2);
    let map = rig.estimate();
    let worst = (0..map.robots.len()).map(|robot| rms_error(&map, &drive, robot)).fold(0.0, f64::max);
    (rig, map, worst)
}

#[test]
fn the_datum_agrees_with_the_lengths_of_a_degree_and_goes_both_ways() {
    // On the equator of WGS 84 a degree is 111,319.49 m long to the east, and 110,574.28 m to the north.
    let equator = Datum::new([0.0, 179.9995, 0.0]).unwrap();
    assert_near(equator.to_map([0.001, -179.9995, 5.0]), [111.319_49, 110.574_28, 5.0], 3e-3);
    for place in [ORIGIN, [89.99, -20.0, 3000.0], [0.0, 0.0, -100.0]] {
        let (datum, point) = (Datum::new(place).unwrap(), [4000.0, -2500.0, 120.0]);
        assert_near(datum.to_map(datum.to_earth(point)), point, 1e-5);
    }
}

#[test]
fn no_heading_is_needed_and_it_is_said_to_be_open_until_the_drive_shows_it() {
    let mut rig = Rig::new(WITH_DATUM);
    let antenna = Pose::spatial([-1.0, 0.5, 2.0], [0.0, 0.0, 0.0, 1.0]).unwrap();
    rig.send("/tf_static", transform(0.0, "base_link", "gps", antenna));
    let from_antenna = |time, sent: &mut NavSatFix| {
        *sent = NavSatFix { frame: "gps".into(), ..fix(time, (truth(time) * antenna).position()) }
    };
    drive(&mut rig, 0..1, from_antenna);
    assert!(rig.notices().contains("the heading is open"));
    drive(&mut rig, 1..15, from_antenna);
    assert_eq!(rig.notices(), "");
    let map = rig.solve();
    assert!(path_error(&map, 0, truth) < 1e-3);
    assert_eq!(map.solution.certificate().status(), cfgo::Status::Optimal);

    let corrected = rig.mapper.localize_on_earth(0, Some(&map)).unwrap();
    let place = [corrected.latitude, corrected.longitude, corrected.altitude];
    assert_near(datum().to_map(place), truth(seconds(corrected.stamp)).position(), 1e-3);
    assert_eq!(corrected.frame, "base_link");
    assert!((0.005..0.2).contains(&corrected.covariance[0][0]), "{corrected:?}");
}

#[test]
fn with_no_datum_the_origin_is_the_first_fix() {
    let mut rig = Rig::new("");
    rig.drive("odom", -1.0, -0.02, line);
    let before = rig.estimate();
    assert_eq!(rig.mapper.localize_on_earth(0, Some(&before)), None);
    drive(&mut rig, 0..5, |_, _| {});
    let map = rig.estimate();
    assert_eq!(map.graph.datum(), Some(datum().to_earth(truth(0.0).position())));
    assert!(path_error(&map, 0, |time| Pose::planar(-30.0, 20.0, 0.0) * truth(time)) < 1e-3);
}

#[test]
fn what_is_sound_in_a_fix_is_used() {
    let mut rig = Rig::new(&format!("dimension: 3, {WITH_DATUM}"));
    drive(&mut rig, 0..12, |time, fix| match time as u32 {
        1 => (fix.status, fix.latitude) = (-1, 10.0),
        2 => fix.longitude = f64::NAN,
        3 => (fix.latitude, fix.longitude) = (0.0, 0.0),
        4 => fix.latitude = 151.2,
        5 => fix.latitude = 33.9,
        6 => fix.status = -2,
        7 => fix.altitude = f64::NAN,
        8 => (fix.altitude, fix.covariance[2][2]) = (0.0, 1e6),
        9 => fix.covariance = Default::default(),
        10 => fix.covariance = [[f64::NAN; 3]; 3],
        _ => {}
    });
    assert_eq!(rig.dropped(), "far from the datum x1, no fix x3, not on Earth x1");
    let map = rig.estimate();
    assert_eq!(
        (map.graph.factor_count() + 1 - map.graph.pose_count(), map.solution.rejected().len()),
        (7, 0)
    );
    assert!(path_error(&map, 0, truth) < 1e-2);
}

#[test]
fn fixes_with_no_height_leave_a_spatial_map_at_the_datums() {
    for model in ["full", "isotropic"] {
        let mut rig = Rig::new(&format!("dimension: 3, noise_model: {model}, {WITH_DATUM}"));
        drive(&mut rig, 0..8, |_, fix| (fix.altitude, fix.covariance[2][2]) = (0.0, 1e6));
        assert!(path_error(&rig.solve(), 0, truth) < 0.01);
    }
}

#[test]
fn fixes_that_resume_far_from_where_an_open_heading_has_the_robot_are_kept() {
    let mut rig = Rig::new(WITH_DATUM);
    drive(&mut rig, 0..50, |time, fix| fix.status = -i8::from((1.0..40.0).contains(&time)));
    let map = rig.estimate();
    assert!(map.solution.rejected().is_empty() && path_error(&map, 0, truth) < 0.01);
}

#[test]
fn a_fix_counts_along_the_axes_that_its_covariance_says() {
    // Every other fix is 3 m off to the north-east, and says that it may be.
    let mut rig = Rig::new(&format!("reject_outliers: false, gnss_correlation_time: 0, {WITH_DATUM}"));
    drive(&mut rig, 0..10, |time, sent| {
        if time % 2.0 == 1.0 {
            *sent = fix(time, (Pose::planar(2.1, 2.1, 0.0) * truth(time)).position());
            sent.covariance = [[100.0, 99.99, 0.0], [99.99, 100.0, 0.0], [0.0, 0.0, 1.0]];
        }
    });
    assert!(path_error(&rig.estimate(), 0, truth) < 0.01);
}

#[test]
fn multipath_is_rejected_and_an_outage_is_bridged() {
    for correlation in [0.0, 10.0] {
        let mut scenario = outdoors(120.0);
        scenario.faults.gnss_correlation = correlation;
        scenario.faults.gnss_multipath.extend([30.0..36.0, 100.0..104.0]);
        scenario.faults.gnss_outages.push(60.0..75.0);
        let (_, map, error) = simulate(&scenario, &[]);
        assert!(error < 1.0, "{error} m");
        let rejected = map.solution.rejected().len();
        assert!((12..30).contains(&rejected), "{rejected} rejected");
    }
}

#[test]
fn fixes_whose_errors_repeat_do_not_count_as_independent() {
    let variance = |correlation| {
        let mut scenario = outdoors(60.0);
        scenario.faults.gnss_correlation = correlation;
        let (rig, map, _) = simulate(&scenario, &[]);
        let covariance = rig.mapper.localize(0, Some(&map)).unwrap().covariance;
        (covariance[0][0] + covariance[1][1]) / 2.0
    };
    // Each fix has a variance of 0.25, and no number of them that share one error can do much better.
    let (independent, repeating) = (variance(0.0), variance(10.0));
    assert!(independent < 0.08 && repeating > 0.2, "{independent} and {repeating}");
}

#[test]
fn fixes_that_are_far_worse_than_they_claim_are_kept_with_a_warning() {
    let mut drive = outdoors(60.0).drive().unwrap();
    let mut rig = Rig::of(&drive, &["keyframe_distance:=2.0"]);
    for mut event in &mut drive {
        if let cfgo::online::Message::NavSatFix(fix) = &mut event.message {
            fix.covariance = diagonal([0.01; 3]);
        }
        if rig.mapper.find_topic(&event.topic).is_some() {
            rig.send(&event.topic, event.message);
        }
    }
    let map = rig.estimate();
    assert!(rig.problem("fixes are worse than they claim").is_some());
    assert!(map.solution.rejected().len() < 5 && rms_error(&map, &drive, 0) < 0.4);
}

#[test]
fn a_fleet_in_three_dimensions_shares_one_datum_without_meeting() {
    let mut scenario = outdoors(40.0);
    (scenario.robots, scenario.dimension) = (2, Dimension::Spatial);
    let (_, map, error) = simulate(&scenario, &[]);
    assert!(error < 0.7, "{error} m");
    assert_eq!(map.robots[0].component, map.robots[1].component);
}

#[test]
fn an_hour_at_rest_adds_a_few_factors_and_little_certainty() {
    let mut rig = Rig::new(WITH_DATUM);
    for time in times(0.0, 3600.0, 2.0) {
        rig.send("odom", odometry(time, line(0.0)));
        let jump = if time % 100.0 > 95.0 { time / 100.0 } else { 0.0 };
        rig.send("gps/fix", fix(time, [0.1 * (time / 40.0).sin() + jump, 0.0, 0.0]));
    }
    let map = rig.estimate();
    assert!(map.graph.factor_count() <= 3);
    assert_near(map.robots[0].path[0].1.position(), [0.0; 3], 0.1);
}

#[test]
fn a_map_that_has_a_frame_keeps_it_unless_a_datum_ties_the_two() {
    let folder = tempfile::tempdir().unwrap();
    let journal = format!("state_dir: {:?}", folder.path());
    Rig::new(&journal).drive("odom", -2.0, -0.02, line);
    for (settings, frame) in
        [("surveyed_landmarks: {B: [1, 2]}", "`surveyed_landmarks`"), (&journal, "the journal")]
    {
        let mut rig = Rig::new(settings);
        drive(&mut rig, 0..3, |_, _| {});
        assert!(rig.problem("fixes are unused").unwrap().detail.contains(frame));
        assert!(path_error(&rig.estimate(), 0, line) < 1e-6);
    }
    let mut rig = Rig::new(&format!("{journal}, {WITH_DATUM}"));
    drive(&mut rig, 3..8, |_, _| {});
    assert!(path_error(&rig.estimate(), 0, truth) < 1e-3);

    // The journal now has the datum, and the fixes.
    let graph = rig.graph();
    drop(rig);
    assert_eq!(Rig::new(&journal).graph(), graph);
    assert_eq!(Rig::new("use_gnss: false").mapper.find_topic("gps/fix"), None);
}
