//! Going on from a saved map, with no initial pose.

use std::fs;
use std::path::{Path, PathBuf};

use cfgo::graph::Point;
use cfgo::io::file::{self, Map};
use cfgo::online::{InitialPose, LocalizationState, MapEstimate};
use cfgo::sim::Scenario;
use cfgo::{Dimension, Pose};
use tempfile::TempDir;

use crate::gnss::fix;
use crate::rig::*;

const TAGS: [(&str, Point); 3] = [("a", [4.0, 1.0, 0.0]), ("b", [2.0, 8.0, 0.0]), ("c", [-4.0, 6.0, 0.0])];

fn save(map: &MapEstimate, path: &Path) -> PathBuf {
    file::write(path, &Map::solved(&map.graph, &map.solution)).unwrap();
    path.to_owned()
}

/// A folder with `map.cfgo`, of a drive round [`circle`] among the [`TAGS`], and the setting that names it.
pub fn mapped(settings: &str) -> (TempDir, String) {
    let (folder, mut rig) = (tempfile::tempdir().unwrap(), Rig::new(settings));
    for time in times(0.0, 40.0, 1.0) {
        rig.send("odom", odometry(time, circle(time)));
        for (id, tag) in TAGS {
            rig.send("landmarks", sighting(time, circle(time), id, tag));
        }
        if settings.contains("datum") {
            rig.send("gps/fix", fix(time, circle(time).position()));
        }
    }
    let setting = format!("map_file: {:?}", save(&rig.solve(), &folder.path().join("map.cfgo")));
    (folder, setting)
}

/// The odometry of a later visit, which starts at 1000 s: five metres straight on, a corner, and on again.
pub fn visit(time: f64) -> Pose {
    let way = 0.5 * (time - 1000.0);
    let turn = (way - 5.0).clamp(0.0, 0.5) * std::f64::consts::PI;
    Pose::planar(way.min(5.0), (way - 5.5).max(0.0), turn)
}

pub fn truth(time: f64) -> Pose {
    Pose::planar(6.0, 7.0, -2.5) * visit(time)
}

/// Drives that visit for a while, with a solve every second. It gives the error of the last pose, if there is one.
pub fn go(rig: &mut Rig, [from, to]: [f64; 2], sense: impl Fn(&mut Rig, f64)) -> Option<f64> {
    for time in times(1000.0 + from, 1000.0 + to - 0.1, 10.0) {
        rig.send("odom", odometry(time, visit(time)));
        sense(rig, time);
        if (time * 10.0).round() % 10.0 == 0.0 {
            rig.estimate();
        }
    }
    let map = rig.estimate();
    let found = rig.mapper.localize(0, Some(&map))?;
    Some(distance(found.map_from_base.position(), truth(seconds(found.stamp)).position()))
}

pub fn seeing(ids: &'static [&'static str]) -> impl Fn(&mut Rig, f64) {
    move |rig, time| {
        for &id in ids {
            let tag = TAGS.iter().find(|tag| tag.0 == id).map_or([9.0, 9.0, 0.0], |tag| tag.1);
            rig.send("landmarks", sighting(time, truth(time), id, tag));
        }
    }
}

pub fn hint(pose: Pose) -> InitialPose {
    InitialPose { frame: "map".into(), pose: pose.into(), ..Default::default() }
}

#[test]
fn a_robot_is_placed_by_its_second_tag_and_not_before() {
    let (_folder, map_file) = mapped("");
    for localize_only in [true, false] {
        let mut rig = Rig::new(&format!("{map_file}, localize_only: {localize_only}"));
        assert_eq!(go(&mut rig, [0.0, 2.0], seeing(&["new"])), None);
        assert!(rig.notices().contains("not yet placed") && rig.notices().contains("nothing that is in"));
        assert_eq!(go(&mut rig, [2.0, 6.0], seeing(&["a"])), None);
        assert!(rig.notices().contains("leaves its heading"));
        assert!(go(&mut rig, [6.0, 7.0], seeing(&["c"])).unwrap() < 0.01);
        assert!(go(&mut rig, [7.0, 15.0], seeing(&["b"])).unwrap() < 0.01);
        assert_eq!(rig.notices(), "");

        let map = rig.solve();
        assert!(path_error(&map, 0, truth) < 0.01 && map.rejected.is_empty());
        TAGS.iter().for_each(|(id, tag)| assert_near(landmark(&map, id).position, *tag, 1e-3));
        assert_eq!(map.landmarks.len(), if localize_only { 3 } else { 4 });
        assert_eq!(rig.problem("not in the saved map").is_some(), localize_only);
    }
}

#[test]
fn between_two_beacons_it_takes_a_corner() {
    let (_folder, map_file) = mapped("");
    let ranging = |rig: &mut Rig, time| {
        for (id, beacon) in &TAGS[1..] {
            rig.send("ranges", range(time, id, distance(*beacon, truth(time).position())));
        }
    };
    for localize_only in [true, false] {
        let mut rig = Rig::new(&format!("{map_file}, localize_only: {localize_only}"));
        assert_eq!(go(&mut rig, [0.0, 10.0], ranging), None);
        for span in [[10.0, 16.0], [16.0, 20.0]] {
            let error = go(&mut rig, span, ranging);
            assert!(error.is_some_and(|error| error < 0.05), "{error:?} m by {span:?}; {}", rig.notices());
        }
    }
}

#[test]
fn a_wrong_id_places_nothing() {
    let (_folder, map_file) = mapped("");
    let mut rig = Rig::new(&format!("{map_file}, localize_only: true"));
    let misread = |rig: &mut Rig, time| {
        seeing(&["a"])(rig, time);
        rig.send("landmarks", sighting(time, truth(time), "c", [5.0, 3.0, 0.0]));
    };
    assert_eq!(go(&mut rig, [0.0, 1.0], misread), None);
    assert!(go(&mut rig, [1.0, 6.0], seeing(&["a", "b"])).unwrap() < 0.01);
}

#[test]
fn a_hint_gives_a_pose_until_the_measurements_know_better() {
    let (_folder, map_file) = mapped("");
    let mut rig = Rig::new(&format!("{map_file}, localize_only: true"));
    assert_eq!(go(&mut rig, [0.0, 1.0], seeing(&[])), None);
    rig.send("initialpose", InitialPose { frame: "odom".into(), ..hint(truth(1001.0)) });
    rig.send("initialpose", hint(truth(1001.0) * Pose::planar(0.3, 0.3, 0.0)));
    assert!((0.3..0.6).contains(&go(&mut rig, [1.0, 2.0], seeing(&[])).unwrap()));
    assert!(go(&mut rig, [2.0, 4.0], seeing(&["a"])).unwrap() < 0.4);
    assert!(rig.notices().contains("rests on `initialpose`"));

    rig.send("initialpose", hint(Pose::planar(-20.0, 3.0, 1.0)));
    assert!(go(&mut rig, [4.0, 6.0], seeing(&["b"])).unwrap() < 0.01);
    rig.send("initialpose", hint(Pose::identity()));
    assert_eq!(rig.dropped(), "hint not needed x1, wrong frame x1");
}

#[test]
fn after_a_reset_or_a_jump_of_odometry_the_robot_is_placed_anew() {
    let (_folder, map_file) = mapped("");
    let mut rig = Rig::new(&map_file);
    assert!(go(&mut rig, [0.0, 2.0], seeing(&["a", "b"])).is_some());
    rig.mapper.reset();
    assert_eq!(go(&mut rig, [2.0, 3.0], seeing(&[])), None);
    assert!(go(&mut rig, [3.0, 5.0], seeing(&["a", "b"])).unwrap() < 0.01);

    let elsewhere = |time| Pose::planar(-40.0, 9.0, 1.0) * visit(time);
    rig.drive("odom", 1005.0, 1006.0, elsewhere);
    let map = rig.estimate();
    let kept = rig.mapper.localize(0, Some(&map)).unwrap();
    assert_eq!(kept.state, LocalizationState::InDoubt);
    assert_near(kept.map_from_base.position(), truth(1006.0).position(), 0.1);
    seeing(&["a", "c"])(&mut rig, 1006.0);
    rig.drive("odom", 1006.02, 1009.0, elsewhere);
    let map = rig.estimate();
    assert_near(
        rig.mapper.localize(0, Some(&map)).unwrap().map_from_base.position(),
        truth(1009.0).position(),
        0.01,
    );
}

#[test]
fn a_loop_closure_into_the_earlier_session_places_the_robot() {
    let (_folder, map_file) = mapped("");
    for localize_only in [true, false] {
        let mut rig = Rig::new(&format!("{map_file}, localize_only: {localize_only}"));
        assert_eq!(go(&mut rig, [0.0, 2.0], seeing(&[])), None);
        rig.send("loop_closures", closure(20.4, 1001.0, circle(20.4).inverse() * truth(1001.0)));
        assert!(go(&mut rig, [2.0, 5.0], seeing(&[])).unwrap() < 0.05);
        assert!(path_error(&rig.estimate(), 0, truth) < 0.05);
    }
}

#[test]
fn a_loop_closure_to_a_stretch_that_was_folded_away_is_dropped() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("map.cfgo");
    let pose = |number: u32| format!("pose {number} - {} free {number} 0 0 0 0 0 1\n", at(number.into()));
    fs::write(&path, format!("cfgo 1 planar\n{}{}end\n", pose(0), pose(15))).unwrap();
    let mut rig = Rig::new(&format!("map_file: {path:?}, localize_only: true"));
    go(&mut rig, [0.0, 2.0], seeing(&[]));
    rig.send("loop_closures", closure(7.0, 1001.0, Pose::identity()));
    assert_eq!(
        (go(&mut rig, [2.0, 3.0], seeing(&[])), &*rig.dropped()),
        (None, "folded out of the saved map x1")
    );
}

#[test]
fn a_saved_map_keeps_its_datum_or_its_lack_of_one() {
    let with_fixes = |rig: &mut Rig, time| _ = rig.send("gps/fix", fix(time, truth(time).position()));
    let (_folder, map_file) = mapped("datum: [-33.9, 151.2, 40.0]");
    let mut rig = Rig::new(&format!("{map_file}, localize_only: true"));
    assert!(go(&mut rig, [0.0, 0.5], with_fixes).unwrap() < 0.3 && rig.notices().contains("heading is open"));
    assert!(go(&mut rig, [0.5, 8.0], with_fixes).unwrap() < 0.01);
    let refusal = file::saved_map(&parameters(&format!("{map_file}, datum: [1.0, 2.0, 3.0]"))).unwrap_err();
    assert!(refusal.to_string().contains("keeps its datum [-33.9, 151.2, 40.0]"));

    let (_folder, map_file) = mapped("");
    let mut rig = Rig::new(&map_file);
    assert_eq!(go(&mut rig, [0.0, 3.0], with_fixes), None);
    assert!(rig.problem("fixes are unused").unwrap().detail.contains("`map_file`"));
}

#[test]
fn a_journal_is_resumed_only_on_the_map_that_it_was_begun_on() {
    let (folder, map_file) = mapped("");
    let state = folder.path().join("state");
    let (journal, files) = (format!("state_dir: {state:?}"), || fs::read_dir(&state).unwrap().count());
    Rig::new(&journal).drive("odom", 0.0, 2.0, line);

    let mut rig = Rig::new(&format!("{journal}, {map_file}"));
    assert_eq!((files(), logged("begun with another `map_file`")), (2, 1));
    go(&mut rig, [0.0, 4.0], seeing(&["a", "b", "new"]));
    let graph = rig.graph();
    drop(rig);

    Rig::new(&format!("{journal}, {map_file}, localize_only: true")).drive("odom", 5000.0, 5002.0, line);
    let mut rig = Rig::new(&format!("{journal}, {map_file}"));
    assert_eq!((rig.graph().factor_count(), files()), (graph.factor_count(), 2));
    assert!(go(&mut rig, [4.0, 6.0], seeing(&[])).unwrap() < 0.01);

    // What it saves is a map to go on from in turn.
    let again = save(&rig.solve(), &folder.path().join("again.cfgo"));
    drop(rig);
    let mut rig = Rig::new(&format!("{journal}, map_file: {again:?}"));
    assert!(go(&mut rig, [0.0, 3.0], seeing(&["new", "c"])).unwrap() < 0.01);
    assert_eq!(files(), 3);
}

#[test]
fn a_map_file_that_will_not_do_is_refused_with_the_cause() {
    let (folder, map_file) = mapped("");
    let whole = fs::read(folder.path().join("map.cfgo")).unwrap();
    let named = |name: &str, bytes: &[u8]| {
        fs::write(folder.path().join(name), bytes).unwrap();
        format!("map_file: {:?}", folder.path().join(name))
    };
    for (settings, words) in [
        ("map_file: nowhere.cfgo".to_owned(), "nowhere.cfgo: No such file"),
        (format!("{map_file}, dimension: 3"), "the map has 2 dimensions, but `dimension` is 3"),
        (named("cut.cfgo", &whole[..whole.len() / 2]), "cut.cfgo:"),
        (named("empty.cfgo", b"cfgo 1 planar\nend\n"), "the map is empty"),
        (named("raw.cfgo", b"cfgo 1 planar\npose 0 - - unknown\nend\n"), "has not been solved"),
        (named("graph.g2o", b"EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"), "only .cfgo"),
    ] {
        let refusal = file::saved_map(&parameters(&settings)).unwrap_err().to_string();
        assert!(refusal.starts_with("`map_file` ") && refusal.contains(words), "{refusal}");
    }
}

#[test]
fn simulated_robots_find_themselves_among_tags_and_among_beacons() {
    for (dimension, tags, beacons) in
        [(Dimension::Planar, 12, 0), (Dimension::Planar, 0, 4), (Dimension::Spatial, 16, 0)]
    {
        let (folder, mut scenario) = (tempfile::tempdir().unwrap(), Scenario::default());
        (scenario.dimension, scenario.landmarks, scenario.beacons, scenario.seconds) =
            (dimension, tags, beacons, 90.0);
        let mut drive = scenario.drive().unwrap();
        let mut rig = Rig::of(&drive, &[]);
        rig.play(&mut drive, 10);
        let map = rig.estimate();
        let map_file = format!("map_file:={}", save(&map, &folder.path().join("map.cfgo")).display());
        // The map has errors of its own, so the truth is taken into it by the keyframe that is nearest.
        let in_map = |truth: Point| {
            let keyframes = map.robots[0].path.iter().map(|&(stamp, pose)| (pose, drive.pose(0, stamp)));
            let away = |(_, then): &(Pose, Pose)| distance(then.position(), truth);
            let (pose, then) = keyframes.min_by(|one, other| away(one).total_cmp(&away(other))).unwrap();
            (pose * then.inverse()).transform(truth)
        };

        for (visit, localize_only) in [(1, "localize_only:=true"), (2, "localize_only:=false")] {
            (scenario.visit, scenario.seconds) = (visit, 30.0);
            let mut drive = scenario.drive().unwrap();
            let mut rig = Rig::of(&drive, &[&map_file, localize_only]);
            rig.play(&mut drive, 2);
            let map = rig.estimate();
            let found = rig.mapper.localize(0, Some(&map)).unwrap_or_else(|| panic!("{}", rig.notices()));
            assert_near(found.map_from_base.position(), in_map(drive.pose(0, found.stamp).position()), 0.5);
        }
    }
}
