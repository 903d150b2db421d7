//! Which way tags face, and how one of them places a robot.

use std::f64::consts::FRAC_PI_2;

use cfgo::Pose;
use cfgo::io::file::{self, Map};
use cfgo::online::{LandmarkPose, LandmarkPoses, LocalizationState, MapEstimate};
use tempfile::TempDir;

use crate::pose::{error, watch};
use crate::rig::*;

/// On a wall, on the floor and on the ceiling.
fn tags() -> [(&'static str, Pose); 3] {
    let upright = Pose::spatial([0.0, 0.0, 0.5], [0.0, 1.0, 0.0, 1.0]).unwrap();
    let overhead = Pose::spatial([0.0, 0.0, 2.5], [1.0, 0.0, 0.0, 0.0]).unwrap();
    [
        ("wall", Pose::planar(7.0, 5.0, 3.0) * upright),
        ("floor", Pose::planar(0.0, 5.0, 1.0)),
        ("ceiling", Pose::planar(-2.0, 8.0, -2.0) * overhead),
    ]
}

/// Each third reading is half a radian off, as a mirror image is, and all tremble.
fn see(rig: &mut Rig, time: f64, robot: Pose, (id, tag): (&str, Pose)) {
    let flip = if (time * 10.0).round() % 3.0 == 0.0 { 0.5 } else { 0.0 };
    let pose = robot.inverse() * tag;
    let [x, y, _] = pose.position();
    let about_tag = Pose::planar(x, y, flip + 0.03 * (time * 71.0).sin()) * Pose::planar(-x, -y, 0.0);
    let seen = LandmarkPose { id: id.into(), pose: (about_tag * pose).into(), ..Default::default() };
    rig.send(
        "landmark_poses",
        LandmarkPoses { stamp: at(time), frame: String::new(), landmarks: vec![seen] },
    );
}

fn mapping(settings: &str) -> Rig {
    let mut rig = Rig::new(settings);
    watch(&mut rig, [0.0, 30.0], circle, |rig, time| {
        tags().into_iter().for_each(|tag| see(rig, time, circle(time), tag))
    });
    rig
}

fn saved(map: &MapEstimate) -> (TempDir, String) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("map.cfgo");
    file::write(&path, &Map::solved(&map.graph, &map.solution)).unwrap();
    (folder, format!("map_file: {path:?}"))
}

fn assert_oriented(map: &MapEstimate) {
    for (id, tag) in tags() {
        let found = Pose::spatial([0.0; 3], landmark(map, id).orientation.unwrap()).unwrap();
        for axis in [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]] {
            assert_near(found.rotate(axis), tag.rotate(axis), 0.02);
        }
    }
}

#[test]
fn mirror_images_neither_turn_a_tag_nor_bend_the_map() {
    for settings in ["", "dimension: 3"] {
        let (mut with, mut without) =
            (mapping(settings), mapping(&format!("use_tag_orientation: false, {settings}")));
        assert_oriented(&with.solve());
        assert!(without.solve().landmarks.iter().all(|tag| tag.orientation.is_none()));
        assert_eq!(with.graph(), without.graph());
    }
}

#[test]
fn orientations_outlast_the_keyframes_that_saw_them_and_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let settings = format!("max_keyframes: 20, state_dir: {:?}", folder.path());
    let mut rig = mapping(&settings);
    watch(&mut rig, [30.0, 90.0], circle, |_, _| ());
    assert!(rig.mapper.statistics().folded > 50);
    assert_oriented(&rig.solve());
    drop(rig);
    assert_oriented(&Rig::new(&settings).solve());
}

#[test]
fn one_tag_places_a_robot_that_stands() {
    for dimension in [2, 3] {
        let (_folder, map_file) = saved(&mapping(&format!("dimension: {dimension}")).solve());
        for ((id, tag), localize_only) in tags().into_iter().zip([true, false, false]) {
            let [x, y, _] = tag.position();
            let stand = Pose::planar(x, y, 0.4) * Pose::planar(-2.0, 0.0, 0.0);
            let mut rig =
                Rig::new(&format!("dimension: {dimension}, {map_file}, localize_only: {localize_only}"));
            let route = |time: f64| Pose::planar(0.0, 0.0, FRAC_PI_2) * line((time - 1006.0).max(0.0));
            let truth = |time| stand * route(0.0).inverse() * route(time);
            let places =
                watch(&mut rig, [1000.0, 1010.0], route, |rig, time| see(rig, time, truth(time), (id, tag)));
            for place in &places[30..] {
                assert!(place.state == LocalizationState::Tracking, "{id}: {place:?}");
                assert!(error(place, truth) < place.radius.min(0.1), "{id}: {place:?}");
            }
            assert_oriented(&rig.solve());
        }
    }
}

#[test]
fn the_heading_from_one_tag_outlasts_the_window() {
    let (_folder, map_file) = saved(&mapping("").solve());
    let (mut rig, tag) = (Rig::new(&format!("{map_file}, localize_only: true")), tags()[0]);
    let route = |time: f64| line((time - 1005.0).max(0.0));
    let truth = |time| Pose::planar(5.0, 5.0, 0.8) * route(time);
    watch(&mut rig, [1000.0, 1005.0], route, |rig, time| see(rig, time, truth(time), tag));
    let last = watch(&mut rig, [1005.0, 1105.0], route, |_, _| ()).pop().unwrap();
    assert!(rig.graph().pose_count() < 150 && error(&last, truth) < 3.0, "{last:?}");
}

#[test]
fn one_tag_places_no_robot_if_the_map_or_the_detector_has_no_orientation() {
    for (in_map, in_view) in [(false, true), (true, false)] {
        let (_folder, map_file) = saved(&mapping(&format!("use_tag_orientation: {in_map}")).solve());
        let (mut rig, (id, tag)) = (Rig::new(&map_file), tags()[0]);
        let sense = |rig: &mut Rig, time| match in_view {
            true => see(rig, time, line(5.0), (id, tag)),
            false => _ = rig.send("landmarks", sighting(time, line(5.0), id, tag.position())),
        };
        assert_eq!(
            watch(&mut rig, [1000.0, 1005.0], |_| line(0.0), sense)[49].state,
            LocalizationState::Unplaced
        );
    }
}
