//! Ranges through walls, and a tag that is moved.

use cfgo::online::{FindingKind, FitVerdict, SensorKind};

use crate::run::{Run, scenario, survey};

#[test]
fn ranges_through_a_wall_do_not_bend_the_map() {
    let mut scenario = scenario(0, 4);
    scenario.faults.blocked_beacons = 2;
    let run = Run::new(&scenario, &survey(&scenario));
    run.assert_error_below(0.1);
    assert_eq!(
        (run.warnings("through a wall").len(), run.map.warnings.len()),
        (1, 1),
        "{:?}",
        run.map.warnings
    );
    let ranges = run.sensor("ranges");
    assert!(
        (0.15..0.35).contains(&(ranges.rejected as f64 / (ranges.used + ranges.rejected) as f64)),
        "{ranges}"
    );
    assert_eq!((run.map.rejected.len(), run.map.fit.verdict), (ranges.rejected, FitVerdict::Good));
}

#[test]
fn a_moved_tag_has_its_later_place_and_the_move_is_reported() {
    let mut scenario = scenario(30, 0);
    scenario.seconds = 170.0;
    let clean = Run::new(&scenario, "");
    let moved = &clean.map.landmarks[2].id;
    let (graph, _) = clean.drive.truth();
    let key = graph.find_landmark(moved).unwrap();
    scenario.faults.moved_tags.push((key.index(), 40.0));
    let run = Run::new(&scenario, "");
    run.assert_error_below(1.25 * clean.error());
    let finding = run.only_finding(SensorKind::Sightings, FindingKind::Shift);
    let [last_seen, seen_again] = run.seconds_of(finding);
    assert_eq!(finding.target.as_ref(), Some(moved));
    assert!(last_seen <= 40.0 && 40.0 <= seen_again && run.map.warnings.len() == 1, "{:?}", run.map.warnings);
    let (found, truth) = (run.map.landmarks[2].position, run.drive.truth().1.landmark(key).unwrap());
    assert!((found[0] - truth[0]).hypot(found[1] - truth[1]) < 0.25, "{found:?} is not {truth:?}");
}

#[test]
fn a_tag_that_is_moved_after_its_sightings_were_folded_is_followed() {
    let mut scenario = cfgo::sim::Scenario::default();
    (scenario.seconds, scenario.landmarks, scenario.closures) = (500.0, 20, 0.0);
    scenario.faults.moved_tags.push((3, 300.0));
    let run = Run::edited(&scenario, "max_keyframes: 100", 5, |_, message| Some(message));
    assert_eq!(run.only_finding(SensorKind::Sightings, FindingKind::Shift).target.as_deref(), Some("tag3"));
    let (graph, truth) = run.drive.truth();
    let (found, truth) = (
        run.map.landmarks.iter().find(|tag| tag.id == "tag3").unwrap().position,
        truth.landmark(graph.find_landmark("tag3").unwrap()).unwrap(),
    );
    assert!((found[0] - truth[0]).hypot(found[1] - truth[1]) < 0.3, "{found:?} is not {truth:?}");
}

#[test]
fn a_burst_of_multipath_is_rejected_and_does_not_break_odometry() {
    let mut scenario = scenario(0, 0);
    scenario.gnss_rate = 2.0;
    let clean = Run::new(&scenario, "").error();
    scenario.faults.gnss_multipath.push(80.0..90.0);
    let run = Run::new(&scenario, "");
    run.assert_error_below(1.5 * clean);
    assert!(run.sensor("GNSS").rejected >= 5 && run.sensor("odometry").rejected == 0, "{:?}", run.map.fit);
    assert!(run.map.rejected[0].name.starts_with("GNSS fix of the pose at"));
}
