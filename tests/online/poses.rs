//! Poses in the map frame, on `pose_topics`.

use cfgo::Pose;
use cfgo::online::LocalizationState::{Tracking, Unplaced};
use cfgo::online::{FitVerdict, MapPose, Parameters, SensorKind};

use crate::pose::{DATUM, error, field, nothing, rtk, watch};
use crate::rig::*;

const AMCL: &str = "pose_topics: {amcl: {topic: amcl_pose}}";
/// As AMCL states it, with zeros for what a plane lacks.
const PLANAR: [f64; 6] = [25e-4, 25e-4, 0.0, 0.0, 0.0, 4e-4];

fn localiser(truth: impl Fn(f64) -> Pose, variances: [f64; 6]) -> impl Fn(&mut Rig, f64) {
    move |rig, time| {
        let (pose, covariance) = (truth(time).into(), diagonal(variances));
        rig.send(
            "amcl_pose",
            MapPose { stamp: at(time), frame: "map".into(), pose, covariance, ..Default::default() },
        );
    }
}

#[test]
fn poses_give_the_map_its_frame_and_place_a_robot_that_stands() {
    for settings in
        ["", "dimension: 3", "noise_model: isotropic", "max_keyframes: 20", "covariances_as_given: true"]
    {
        let (mut rig, waiting) =
            (Rig::new(&format!("{AMCL}, {settings}")), |time: f64| (time - 4.0).max(0.0));
        let (route, truth) = (|time| circle(waiting(time)), |time| field(waiting(time)));
        assert_eq!(watch(&mut rig, [0.0, 1.0], route, nothing)[9].state, Unplaced);
        assert!(rig.notices().contains("`pose_topics`"));
        let places = watch(&mut rig, [1.0, 50.0], route, localiser(truth, PLANAR));
        for place in &places[15..] {
            assert!(place.state == Tracking && error(place, truth) < 0.01, "{settings}: {place:?}");
        }
        let map = rig.solve();
        assert!(path_error(&map, 0, truth) < 0.01 && map.findings.is_empty(), "{settings}");
    }
}

#[test]
fn a_pose_with_no_orientation_is_a_position_of_its_frame() {
    let mut rig = Rig::new("pose_topics: {uwb: {topic: amcl_pose, frame: antenna}}");
    let mount = Pose::planar(0.6, 0.2, 1.0);
    rig.send("/tf_static", transform(0.0, "base_link", "antenna", mount));
    let antenna = |time| {
        let [x, y, _] = (field(time) * mount).position();
        Pose::planar(x, y, 0.0)
    };
    watch(&mut rig, [0.0, 30.0], circle, localiser(antenna, [0.0; 6]));
    assert!(path_error(&rig.solve(), 0, field) < 0.01);
}

#[test]
fn a_heading_alone_turns_a_robot_that_stands_on_its_fix() {
    let (mut rig, truth) = (Rig::new(&format!("{AMCL}, {DATUM}")), |_| field(0.0));
    let heading = localiser(|_| Pose::planar(0.0, 0.0, field(0.0).yaw()), [1e6, 1e6, 1e6, 1e6, 1e6, 1e-4]);
    let both = |rig: &mut Rig, time| _ = (rtk(truth)(rig, time), heading(rig, time));
    let last = watch(&mut rig, [0.0, 4.0], |_| line(0.0), both).pop().unwrap();
    assert!(last.state == Tracking && error(&last, truth) < 0.01, "{last:?}");
    assert!((last.map_from_base.yaw() - field(0.0).yaw()).abs() < 0.01);
}

#[test]
fn a_localiser_that_is_lost_for_a_while_is_set_aside_and_named() {
    let mut rig = Rig::new(AMCL);
    let lost = |time: f64| {
        Pose::planar(if (40.0..55.0).contains(&time) { 3.0 } else { 0.0 }, 0.0, 0.0) * field(time)
    };
    let places = watch(&mut rig, [0.0, 90.0], circle, localiser(lost, PLANAR));
    assert!(places[20..].iter().all(|place| error(place, field) <= place.radius));
    let map = rig.solve();
    assert!(path_error(&map, 0, field) < 0.02 && map.fit.verdict == FitVerdict::Good);
    let [finding] = &map.findings[..] else { panic!("{:?}", map.findings) };
    assert_eq!((finding.sensor, finding.frame.as_deref()), (SensorKind::Poses, Some("amcl")));
}

#[test]
fn a_parked_robot_takes_a_correction_that_is_sent_once() {
    let (mut rig, truth) = (Rig::new(AMCL), |_| field(0.0));
    let twice = |rig: &mut Rig, time: f64| match (10.0 * time).round() {
        10.0 => localiser(|_| line(5.0), PLANAR)(rig, time),
        20.0 => localiser(truth, PLANAR)(rig, time),
        _ => {}
    };
    assert!(error(&watch(&mut rig, [0.0, 10.0], |_| line(0.0), twice)[99], truth) < 0.01);
}

#[test]
fn poses_in_another_frame_and_fixes_with_no_datum_are_refused_by_name() {
    let mut rig = Rig::new(AMCL);
    rig.drive("odom", 0.0, 1.0, line);
    rig.send("amcl_pose", MapPose { stamp: at(0.5), frame: "world".into(), ..Default::default() });
    rtk(field)(&mut rig, 0.5);
    assert_eq!(rig.dropped(), "fixes are unused x1, wrong frame x1");
}

#[test]
fn the_groups_of_topics_are_checked() {
    for (settings, complaint) in [
        ("pose_topics: {a: {frame: x}}", "pose_topics.a.topic"),
        ("pose_topics: {a: {topic: odom}}", "no other use"),
        ("robots: [a, b], odometry_topics: {c: {topic: lio}}", "odometry_topics.c.robot"),
        ("odometry_topics: {c: {topic: lio, heading_sigma: -1}}", "heading_sigma"),
        ("odometry_topics: {c: {topic: lio, frame: x}}", "odometry_topics.c.frame"),
        ("fiducial_prefix: tag, landmark_frame_prefix: tag_map_", "detector"),
    ] {
        let refusal = Parameters::from_yaml(&yaml(settings)).unwrap_err().to_string();
        assert!(refusal.contains(complaint), "{refusal}");
    }
    let given = parameters(&format!("{AMCL}, odometry_topics: {{c: {{topic: lio, slip_sigma: 0.5}}}}"));
    assert_eq!(Parameters::from_pairs(given.pairs()).unwrap(), given);
}
