//! The live pose through a restart, and through a change of the map.

use std::fs;

use cfgo::Pose;
use cfgo::io::file::saved_map;
use cfgo::online::LocalizationState::{DeadReckoning, InDoubt, Tracking, Unplaced};
use tempfile::tempdir;

use crate::pose::{DATUM, error, field, nothing, now, rtk, watch};
use crate::rig::*;
use crate::saved_maps::{hint, mapped, seeing, truth, visit};

/// The odometry of a driver that was started at some time along a route.
pub fn restarted(route: impl Fn(f64) -> Pose, then: f64) -> impl Fn(f64) -> Pose {
    move |time| route(then).inverse() * route(time)
}

#[test]
fn after_a_power_cycle_the_robot_is_where_it_stopped_until_that_is_confirmed_or_refuted() {
    for (limit, carried) in [(0, 0.0), (20, 0.0), (0, 30.0)] {
        let folder = tempdir().unwrap();
        let settings = format!("{DATUM}, max_keyframes: {limit}, state_dir: {:?}", folder.path());
        let mut rig = Rig::new(&settings);
        watch(&mut rig, [0.0, 30.7], circle, rtk(field));
        rig.mapper.finish();
        drop(rig);

        // Twice, with a drive between that nothing sees.
        for start in [30.6, 33.6] {
            let (mut rig, later) = (Rig::new(&settings), |time: f64| time - 10.0 * start);
            let span = [11.0 * start, 11.0 * start + 3.1];
            let places = watch(&mut rig, span, |time| restarted(circle, start)(later(time)), nothing);
            for place in &places[10..] {
                assert!(
                    place.state == InDoubt && error(place, |time| field(later(time))) < 0.05,
                    "{place:?}"
                );
            }
            assert!(
                places.iter().all(|place| place.radius > 1.0) && rig.notices().contains("before a restart")
            );
            rig.mapper.finish();
        }

        let (mut rig, later) = (Rig::new(&settings), |time: f64| time - 1000.0);
        let truth = |time| Pose::planar(carried, 0.0, 0.0) * field(later(time));
        let route = |time| restarted(circle, 36.6)(later(time));
        watch(&mut rig, [1036.6, 1038.0], route, nothing);
        let places = watch(&mut rig, [1038.0, 1046.0], route, rtk(truth));
        assert!(places.iter().all(|place| place.state == InDoubt || error(place, truth) <= place.radius));
        assert!(places[79].state == Tracking && error(&places[79], truth) < 0.01, "{:?}", places[79]);
    }
}

#[test]
fn a_map_with_no_frame_of_its_own_keeps_the_robot_too_and_takes_a_hint() {
    let folder = tempdir().unwrap();
    let settings = format!("state_dir: {:?}", folder.path());
    let mut rig = Rig::new(&settings);
    watch(&mut rig, [0.0, 45.1], line, nothing);
    rig.mapper.finish();
    drop(rig);
    let mut rig = Rig::new(&settings);
    let last = watch(&mut rig, [100.0, 103.0], |_| line(0.0), nothing).pop().unwrap();
    assert!(last.state == InDoubt && error(&last, |_| line(45.0)) < 1e-6, "{last:?}");
    rig.send("initialpose", hint(line(20.0)));
    let last = watch(&mut rig, [103.0, 106.0], |time| line(time - 103.0), nothing).pop().unwrap();
    assert!(last.state == DeadReckoning && error(&last, |time| line(time - 83.0)) < 1e-6, "{last:?}");
}

#[test]
fn a_jump_of_odometry_does_not_move_the_robot_for_one_message() {
    let mut rig = Rig::new(DATUM);
    watch(&mut rig, [0.0, 20.0], circle, rtk(field));
    let places = watch(&mut rig, [20.0, 23.0], restarted(circle, 20.0), nothing);
    assert!(places.iter().all(|place| place.state == InDoubt && error(place, field) < 0.06));
}

#[test]
fn under_localize_only_the_last_pose_is_kept_for_that_map() {
    let ((folder, map_file), (_other, other_file)) = (mapped(""), mapped(DATUM));
    let state = folder.path().join("state");
    let start = |map_file: &str| Rig::new(&format!("{map_file}, localize_only: true, state_dir: {state:?}"));
    let standing = |mut rig: Rig| watch(&mut rig, [2000.0, 2002.0], |_| line(0.0), nothing).pop().unwrap();
    // It is killed a while after it has stopped.
    let stopping = |time: f64| time.min(1008.0);
    let mut rig = start(&map_file);
    watch(&mut rig, [1000.0, 1008.0], visit, seeing(&["a", "b"]));
    watch(&mut rig, [1008.0, 1010.0], |time| visit(stopping(time)), nothing);
    drop(rig);
    let place = standing(start(&map_file));
    assert!(place.state == InDoubt && error(&place, |_| truth(1008.0)) < 0.06, "{place:?}");
    assert_eq!(standing(start(&other_file)).state, Unplaced);

    let (file, written) = (state.join("poses.json"), fs::read_to_string(state.join("poses.json")).unwrap());
    let map = &serde_json::from_str::<serde_json::Value>(&written).unwrap()["map"];
    let first = fs::read_to_string(repository("tests/online/poses-1.json"))
        .unwrap()
        .replace("1234", &map.to_string());
    fs::write(&file, &first).unwrap();
    assert_near(standing(start(&map_file)).map_from_base.position(), [3.0, 4.0, 0.0], 1e-9);
    let negative = first.replace("0.25", "-1e300");
    for unsound in [
        &first[..40],
        &first.replace("\"version\":1", "\"version\":2"),
        &first.replace("3.0", "3e200"),
        &negative,
    ] {
        fs::write(&file, unsound).unwrap();
        assert_eq!(standing(start(&map_file)).state, Unplaced, "{unsound}");
    }
    assert_eq!(logged("the last poses in"), 4);
}

#[test]
fn a_map_is_loaded_while_running_and_the_robot_stays_if_its_frame_does() {
    let (folder, map_file) = mapped("");
    let (path, state) = (folder.path().join("map.cfgo").display().to_string(), folder.path().join("state"));
    let load = |rig: &mut Rig, path: &str, localize_only| {
        let parameters = rig.mapper.parameters().with_map(path, localize_only).unwrap();
        let saved = saved_map(&parameters).unwrap();
        rig.mapper.load(parameters, saved).unwrap();
    };
    let mut rig = Rig::new(&format!("state_dir: {state:?}"));
    watch(&mut rig, [990.0, 1000.0], |time| line(0.1 * (time - 1000.0)), nothing);
    load(&mut rig, &path, true);
    assert_eq!((now(&rig).state, rig.mapper.epoch()), (Unplaced, 1));
    assert_eq!(watch(&mut rig, [1000.0, 1004.0], visit, seeing(&["a", "b", "new"]))[39].state, Tracking);
    assert!(rig.estimate().landmarks.iter().all(|landmark| landmark.surveyed));

    load(&mut rig, &path, false);
    assert!(now(&rig).state == InDoubt && error(&now(&rig), truth) < 0.01);
    assert_eq!(watch(&mut rig, [1004.0, 1008.0], visit, seeing(&["a", "b", "new"]))[39].state, Tracking);
    let graph = rig.graph();
    assert!(graph.find_landmark("new").is_some() && state.join("journal.1").exists());
    assert!(rig.mapper.parameters().with_map("", true).is_err());
    drop(rig);
    assert_eq!(
        Rig::new(&format!("state_dir: {state:?}, {map_file}")).graph().factor_count(),
        graph.factor_count()
    );
}
