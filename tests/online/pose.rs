//! The live pose: its states, its radius, and how it is corrected.

use std::sync::Arc;

use cfgo::Pose;
use cfgo::online::LocalizationState::{DeadReckoning, HeadingOpen, InDoubt, Tracking, Unplaced};
use cfgo::online::{Localization, NavSatFix, ParameterError, ParameterValue};
use cfgo::sim::Scenario;
use cfgo::{Dimension, online::Datum};

use crate::gnss::fix;
use crate::rig::*;
use crate::saved_maps::{self, hint, mapped, seeing};

pub const DATUM: &str = "datum: [-33.9, 151.2, 40.0]";

/// Drives at 10 Hz with a solve every second, and gives the pose after each message of odometry and what followed it.
pub fn watch(
    rig: &mut Rig,
    [from, to]: [f64; 2],
    route: impl Fn(f64) -> Pose,
    sense: impl Fn(&mut Rig, f64),
) -> Vec<Localization> {
    let step = |time: f64| {
        rig.send("odom", odometry(time, route(time)));
        sense(rig, time);
        rig.wait(0.1);
        if (time * 10.0).round() % 10.0 == 0.0 {
            rig.estimator.estimate(rig.mapper.snapshot()).unwrap();
        }
        now(rig)
    };
    times(from, to - 0.1, 10.0).map(step).collect()
}

pub fn now(rig: &Rig) -> Localization {
    rig.mapper.localize_or_unplaced(0, rig.estimator.latest().map(Arc::as_ref)).unwrap()
}

pub fn error(place: &Localization, truth: impl Fn(f64) -> Pose) -> f64 {
    distance(place.map_from_base.position(), truth(seconds(place.stamp)).position())
}

/// Where a robot is whose odometry is [`circle`].
pub fn field(time: f64) -> Pose {
    Pose::planar(300.0, -200.0, 2.0) * circle(time)
}

pub fn rtk(truth: impl Fn(f64) -> Pose) -> impl Fn(&mut Rig, f64) {
    move |rig, time| {
        rig.send(
            "gps/fix",
            NavSatFix { covariance: diagonal([4e-4; 3]), ..fix(time, truth(time).position()) },
        );
    }
}

pub fn nothing(_: &mut Rig, _: f64) {}

pub fn tracking(settings: &str) -> Rig {
    let mut rig = Rig::new(&format!("{DATUM}, {settings}"));
    assert_eq!(watch(&mut rig, [0.0, 40.0], circle, rtk(field)).pop().unwrap().state, Tracking);
    rig
}

#[test]
fn nothing_is_published_in_a_given_frame_until_the_robot_is_placed() {
    for frame in [DATUM, "surveyed_landmarks: {a: [50.0, 0.0], b: [50.0, 5.0]}"] {
        for is_wanted in [false, true] {
            let mut rig = Rig::new(&format!("{frame}, publish_unplaced: {is_wanted}"));
            let places = watch(&mut rig, [0.0, 5.0], line, nothing);
            assert!(places.iter().all(|place| place.state == Unplaced && place.radius.is_infinite()));
            let published =
                rig.mapper.localize(0, None).map(|place| (place.map_from_odom, place.covariance[0][0]));
            assert_eq!(published, is_wanted.then_some((Pose::identity(), 1e6)));
            assert!(
                rig.notices().contains("not yet placed") && rig.mapper.localize_on_earth(0, None).is_none()
            );
        }
    }
}

#[test]
fn a_robot_that_stands_has_a_position_and_no_heading_until_it_drives() {
    for settings in
        [DATUM.to_owned(), format!("{DATUM}, dimension: 3"), format!("{DATUM}, max_covariances: 0")]
    {
        let (mut rig, waiting) = (Rig::new(&settings), |time: f64| (time - 10.0).max(0.0));
        let truth = |time| field(waiting(time));
        let places = watch(&mut rig, [0.0, 20.0], |time| circle(waiting(time)), rtk(truth));
        for place in &places[10..100] {
            assert!(place.state == HeadingOpen && place.heading_sigma > 1.0, "{place:?}");
            assert!(error(place, truth) < 0.01 && place.radius < 0.1, "{place:?}");
            assert!((place.map_from_base.yaw() - places[10].map_from_base.yaw()).abs() < 1e-6);
        }
        assert!(places[10..].iter().all(|place| error(place, truth) <= place.radius));
        let last = places.last().unwrap();
        assert!(
            last.state == Tracking && (last.map_from_base.yaw() - truth(19.9).yaw()).abs() < 0.01,
            "{last:?}"
        );
    }
}

#[test]
fn with_no_datum_the_first_fix_opens_the_heading() {
    let mut rig = Rig::new("");
    assert_eq!(watch(&mut rig, [0.0, 2.0], |_| line(0.0), nothing)[19].state, DeadReckoning);
    let places = watch(&mut rig, [2.0, 6.0], |_| line(0.0), rtk(|_| field(0.0)));
    assert!(places[10..].iter().all(|place| place.state == HeadingOpen), "{:?}", places[39]);
}

#[test]
fn one_surveyed_tag_places_a_robot_whose_heading_nothing_else_can_give() {
    let mut rig = Rig::new("surveyed_landmarks: {dock: [50.0, 20.0]}");
    let dock =
        |rig: &mut Rig, time| _ = rig.send("landmarks", sighting(time, line(time), "dock", [4.0, 1.0, 0.0]));
    let last = watch(&mut rig, [0.0, 4.0], line, dock).pop().unwrap();
    assert!(
        error(&last, |time| Pose::planar(46.0, 19.0, 0.0) * line(time)) < 0.01 && last.state == Tracking,
        "{last:?}"
    );
}

#[test]
fn two_beacons_place_no_robot_that_drives_straight() {
    let mut rig = Rig::new("surveyed_landmarks: {a: [0.0, 0.0], b: [20.0, 0.0]}");
    let ranging = |rig: &mut Rig, time: f64| {
        for (id, x) in [("a", 0.0), ("b", 20.0)] {
            rig.send("ranges", range(time, id, (time + 3.0 - x).hypot(8.0)));
        }
    };
    assert!(watch(&mut rig, [0.0, 12.0], line, ranging).iter().all(|place| place.state == Unplaced));
}

#[test]
fn each_measurement_corrects_the_pose_with_no_solve_and_a_solve_adds_no_step() {
    let mut rig = tracking("gnss_correlation_time: 0");
    // The robot is pushed 4 cm between two keyframes.
    let pushed = |time| Pose::planar(0.04, 0.0, 0.0) * field(time);
    let (mut errors, unaware) = (Vec::new(), rig.mapper.snapshot());
    for time in times(40.0, 40.3, 10.0) {
        rig.send("odom", odometry(time, circle(time)));
        errors.push(error(&now(&rig), pushed));
        rtk(pushed)(&mut rig, time);
        assert!(error(&now(&rig), pushed) < 0.95 * errors[errors.len() - 1]);
    }
    let before = now(&rig);
    assert!(errors[0] > 0.039 && error(&before, pushed) < 0.015, "{errors:?}");
    rig.estimator.estimate(unaware).unwrap().unwrap();
    assert!(distance(now(&rig).map_from_base.position(), before.map_from_base.position()) < 0.002);
}

#[test]
fn the_map_does_not_depend_on_the_pose_being_asked_for() {
    let (mut asked, mut unasked) = (Rig::new(DATUM), Rig::new(DATUM));
    asked.send("initialpose", hint(line(9.0)));
    watch(&mut asked, [0.0, 10.0], circle, rtk(field));
    for time in times(0.0, 9.9, 10.0) {
        unasked.send("odom", odometry(time, circle(time)));
        rtk(field)(&mut unasked, time);
    }
    assert_eq!(asked.graph(), unasked.graph());
}

#[test]
fn sensors_that_disagree_are_in_doubt_at_once_and_the_radius_reaches_both() {
    let mut rig = tracking("");
    let jumped = |time| Pose::planar(3.0, 0.0, 0.0) * field(time);
    let places = watch(&mut rig, [40.0, 50.0], circle, rtk(jumped));
    for place in &places[2..] {
        assert!(
            place.state == InDoubt && error(place, field).max(error(place, jumped)) <= place.radius,
            "{place:?}"
        );
    }
    assert!(rig.notices().contains("in doubt"));
    assert_eq!(watch(&mut rig, [50.0, 70.0], circle, rtk(field)).pop().unwrap().state, Tracking);
}

#[test]
fn one_stray_reading_neither_moves_the_pose_nor_raises_doubt() {
    let mut rig = tracking("");
    let stray =
        |time: f64| Pose::planar(if (time - 41.5).abs() < 0.01 { 3.0 } else { 0.0 }, 0.0, 0.0) * field(time);
    let places = watch(&mut rig, [40.0, 44.0], circle, rtk(stray));
    assert!(places.iter().all(|place| place.state == Tracking && error(place, field) < 0.005));
}

#[test]
fn the_radius_grows_on_dead_reckoning_and_holds_wheels_that_were_never_checked() {
    let (_folder, map_file) = mapped("");
    let truth = |time| saved_maps::truth(time);
    // Odometry reads 4% too far.
    let long = |time: f64| {
        let ([x, y, _], yaw) = (saved_maps::visit(time).position(), saved_maps::visit(time).yaw());
        Pose::planar(1.04 * x, 1.04 * y, yaw)
    };
    for is_hinted in [false, true] {
        let mut rig = Rig::new(&format!("{map_file}, localize_only: true"));
        watch(&mut rig, [1000.0, 1002.0], long, seeing(if is_hinted { &[] } else { &["a", "b"] }));
        is_hinted.then(|| rig.send("initialpose", hint(truth(1002.0))));
        let places = watch(&mut rig, [1002.0, 1242.0], long, nothing);
        assert!(
            places[60..]
                .iter()
                .all(|place| place.state == DeadReckoning && error(place, truth) <= place.radius)
        );
        let radii: Vec<_> = places.iter().step_by(200).map(|place| place.radius).collect();
        assert!(radii.is_sorted() && radii[0] < 2.0 && radii[2] > 3.0, "{radii:?}");
        assert!(is_hinted || (places[600].since_correction - 60.0).abs() < 0.5);
    }
}

#[test]
fn the_covariances_hold_the_robot_within_the_radius_99_times_in_100() {
    let mut rig = tracking("");
    let mut places = watch(&mut rig, [40.0, 60.0], circle, nothing);
    places.extend(watch(&mut rig, [60.0, 61.0], circle, rtk(line)));
    for place in places.iter().step_by(19) {
        let [[xx, xy, ..], [_, yy, ..], ..] = place.covariance;
        // The share beyond the radius, along each direction of a whitened Gaussian.
        let beyond = |turn: f64| {
            let (sin, cos) = turn.sin_cos();
            let reach = (xx.sqrt() * cos).hypot(xy / xx.sqrt() * cos + (yy - xy * xy / xx).sqrt() * sin);
            (-(place.radius / reach).powi(2) / 2.0).exp()
        };
        let outside = (0..360).map(|degrees| beyond(f64::from(degrees).to_radians())).sum::<f64>() / 360.0;
        assert!((0.009..0.011).contains(&outside), "{outside} of {place:?}");
        assert_close(place.heading_sigma.powi(2), place.covariance[5][5]);
    }
    assert_eq!(
        rig.mapper.localize_on_earth(0, None).unwrap().covariance[0][..2],
        now(&rig).covariance[0][..2]
    );
}

#[test]
fn corrections_are_spread_on_request_and_the_radius_has_what_is_owed() {
    let mut rig = tracking("max_correction_speed: 0.05, max_correction_turn_rate: 0.01");
    let drifted = |time| Pose::planar(0.4, 0.0, 0.0) * field(time);
    let mut places = watch(&mut rig, [40.0, 60.0], circle, nothing).split_off(199);
    places.extend(watch(&mut rig, [60.0, 80.0], circle, rtk(drifted)));
    for pair in places.windows(2) {
        let unmoved = pair[0].map_from_odom * circle(seconds(pair[1].stamp));
        assert!(distance(unmoved.position(), pair[1].map_from_base.position()) <= 0.005 + 1e-9);
        assert!((unmoved.inverse() * pair[1].map_from_base).yaw().abs() <= 0.001 + 1e-9);
        assert!(error(&pair[1], drifted) <= pair[1].radius && pair[1].placements == places[0].placements);
    }
    assert!(error(&places[30], drifted) > 0.2 && error(&places[200], drifted) < 0.01);
}

#[test]
fn being_placed_anew_is_one_step_and_is_announced() {
    let mut rig = Rig::new(&format!("{DATUM}, max_correction_speed: 0.05"));
    rig.send("initialpose", hint(line(5.0)));
    assert_eq!(watch(&mut rig, [0.0, 3.0], circle, nothing)[29].placements, 1);
    let places = watch(&mut rig, [3.0, 10.0], circle, rtk(field));
    assert!(places.iter().all(|place| (error(place, field) < 1.0) == (place.placements > 1)));
    assert!(places[69].state == Tracking && logged("is placed by its measurements") >= 1);
    assert_eq!(logged("is placed by `initialpose`"), 1);
}

#[test]
fn a_hint_is_heard_in_every_state_but_tracking() {
    let mut rig = Rig::new("");
    watch(&mut rig, [0.0, 2.0], line, nothing);
    rig.send("initialpose", hint(Pose::planar(10.0, 10.0, 0.0)));
    let last = watch(&mut rig, [2.0, 5.0], line, nothing).pop().unwrap();
    assert_near(last.map_from_base.position(), [13.0, 10.0, 0.0], 1e-6);

    let mut rig = tracking("");
    rig.send("initialpose", hint(Pose::identity()));
    assert!(
        error(&now(&rig), field) < 0.01
            && rig.problem("hint not needed").unwrap().detail.contains("tracking")
    );
    watch(&mut rig, [40.0, 47.0], circle, nothing);
    rig.send("initialpose", hint(Pose::identity()));
    assert_near(
        watch(&mut rig, [47.0, 49.0], circle, nothing)[19].map_from_base.position(),
        [1.0, 0.1, 0.0],
        0.01,
    );
}

#[test]
fn a_robot_whose_odometry_creeps_stays_where_its_tags_say() {
    let mut rig = Rig::new("");
    let tags = |rig: &mut Rig, time| {
        for (id, tag) in [("a", [2.0, 1.0, 0.0]), ("b", [2.0, -1.0, 0.0])] {
            let mut seen = sighting(time, Pose::identity(), id, tag);
            seen.landmarks[0].covariance = diagonal([9e-4; 3]);
            rig.send("landmarks", seen);
        }
    };
    let places = watch(&mut rig, [0.0, 60.0], |time| line(0.022 * time), tags);
    let worst = places.iter().map(|place| error(place, |_| line(0.0))).fold(0.0, f64::max);
    assert!(worst < 0.15 && rig.dropped().is_empty(), "{worst} m, {}", rig.dropped());
}

#[test]
fn a_planar_fix_is_right_far_from_a_datum_of_any_height() {
    for (height, east) in [(0.0, 2e3), (1600.0, 5e4)] {
        let mut rig = Rig::new(&format!("datum: [39.74, -105.0, {height:.1}]"));
        let site = Datum::new([39.74, -105.0 + east / 85_700.0, 1600.0]).unwrap();
        let on_site = |time: f64| site.to_earth(circle(time).position());
        watch(&mut rig, [0.0, 20.0], circle, |rig, time| {
            let [latitude, longitude, altitude] = on_site(time);
            rig.send("gps/fix", NavSatFix { latitude, longitude, altitude, ..fix(time, [0.0; 3]) });
        });
        let NavSatFix { latitude, longitude, .. } = rig.mapper.localize_on_earth(0, None).unwrap();
        assert_near(site.to_map([latitude, longitude, 1600.0]), circle(19.9).position(), 0.002);
        // A waypoint has no height.
        let point = rig.mapper.to_map([latitude, longitude, 0.0]).unwrap();
        assert_near(point, now(&rig).map_from_base.position(), 1e-3);
        assert_near(site.to_map(rig.mapper.to_earth(point).unwrap()), circle(19.9).position(), 0.002);
        assert_eq!((rig.mapper.to_map([91.0, 0.0, 0.0]), rig.mapper.to_earth([f64::NAN; 3])), (None, None));
    }
}

#[test]
fn a_sensor_is_switched_on_and_off_while_running() {
    let mut rig = Rig::new(&format!("{DATUM}, use_gnss: false"));
    let set = |rig: &mut Rig, name: &str, on| {
        rig.mapper.set_parameters([(name.to_owned(), ParameterValue::Bool(on))])
    };
    assert_eq!(watch(&mut rig, [0.0, 5.0], circle, nothing)[49].state, DeadReckoning);
    set(&mut rig, "use_gnss", true).unwrap();
    assert!(error(&watch(&mut rig, [5.0, 15.0], circle, rtk(field))[99], field) < 0.01);
    set(&mut rig, "use_gnss", false).unwrap();
    let last = watch(&mut rig, [15.0, 25.0], circle, rtk(line)).pop().unwrap();
    assert!(last.state == DeadReckoning && error(&last, field) < 0.01, "{last:?}");
    assert_eq!(set(&mut rig, "reject_outliers", false), Err(ParameterError::Fixed("reject_outliers".into())));
}

#[test]
fn the_radius_holds_in_a_fleet_in_space_and_through_folds() {
    for (robots, dimension, limit) in
        [(2, Dimension::Planar, 0), (1, Dimension::Spatial, 0), (1, Dimension::Planar, 40)]
    {
        let mut scenario = Scenario::default();
        (scenario.robots, scenario.dimension, scenario.seconds, scenario.seed) = (robots, dimension, 90.0, 7);
        (scenario.landmarks, scenario.gnss_rate, scenario.imu_rate, scenario.odometry_rate) =
            (12, 2.0, 2.0, 10.0);
        let (truth, events) = (scenario.drive().unwrap(), scenario.drive().unwrap());
        let mut rig = Rig::of(&truth, &[&format!("max_keyframes:={limit}")]);
        let (mut second, mut counts) = (None, [0; 3]);
        for event in events {
            if second.replace(event.time / 1_000_000_000) < second {
                rig.estimator.estimate(rig.mapper.snapshot()).unwrap();
            }
            let topic = rig.mapper.find_topic(&event.topic);
            let Some(robot) = topic.and_then(|topic| rig.mapper.push(topic, event.message, rig.now)) else {
                continue;
            };
            let place =
                rig.mapper.localize_or_unplaced(robot, rig.estimator.latest().map(Arc::as_ref)).unwrap();
            let ([x, y, _], [east, north, _]) =
                (place.map_from_base.position(), truth.pose(robot, place.stamp).position());
            counts[0] += 1;
            counts[1] += u32::from(place.state == Tracking && place.radius < 3.0);
            counts[2] += u32::from((x - east).hypot(y - north) > place.radius);
        }
        let [all, tracking, outside] = counts;
        assert!(10 * tracking > 8 * all && 50 * outside <= all, "{counts:?} of {robots} in {dimension:?}");
        assert_eq!(rig.mapper.statistics().folded > 0, limit > 0);
    }
}

#[test]
fn the_proven_radius_follows_the_last_keyframe_and_is_infinite_until_the_frame_holds_it() {
    let mut rig = Rig::new(DATUM);
    let unplaced = watch(&mut rig, [0.0, 5.0], circle, nothing);
    assert!(unplaced.iter().all(|place| place.proven_radius == f64::INFINITY));
    let held = watch(&mut rig, [5.0, 40.0], circle, rtk(field)).pop().unwrap().proven_radius;
    let adrift = watch(&mut rig, [40.0, 70.0], circle, nothing).pop().unwrap().proven_radius;
    assert!((0.01..0.5).contains(&held) && (2.0 * held..20.0).contains(&adrift), "{held} {adrift}");
    rig.estimator.set_covariances(false);
    assert_eq!(watch(&mut rig, [70.0, 75.0], circle, nothing).pop().unwrap().proven_radius, f64::INFINITY);
}

#[test]
fn surveyed_anchors_give_a_proven_radius_in_a_folded_map_too() {
    let anchors = [
        ("a", [-9.0, -4.0, 0.0]),
        ("b", [9.0, -4.0, 0.0]),
        ("c", [9.0, 14.0, 0.0]),
        ("d", [-9.0, 14.0, 0.0]),
    ];
    let survey = anchors.map(|(id, [x, y, _])| format!("{id}: [{x:?}, {y:?}]")).join(", ");
    for limit in [1000, 30] {
        let mut rig = Rig::new(&format!("surveyed_landmarks: {{{survey}}}, max_keyframes: {limit}"));
        let ranges = |rig: &mut Rig, time: f64| {
            let (id, anchor) = anchors[(time * 10.0).round() as usize % 4];
            rig.send(
                "ranges",
                range(time, id, distance(circle(time).position(), anchor) + 0.03 * (37.0 * time).sin()),
            );
        };
        let last = watch(&mut rig, [0.0, 90.0], circle, ranges).pop().unwrap();
        assert_eq!(rig.solve().folded_keyframes().unwrap().is_empty(), limit == 1000);
        assert!((0.02..1.0).contains(&last.proven_radius), "{limit}: {last:?}");
    }
}
