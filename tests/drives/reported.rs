//! Faults that were reported with an input that shows them.

use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::tempdir;

use crate::common::shared_data;
use crate::recorded::{MAPS, replayed, target};
use cfgo::online::{FindingKind, FitVerdict, SensorKind};

/// What `cfgo` prints, run in `folder`.
pub fn cfgo(folder: &Path, arguments: &str) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_cfgo"))
        .current_dir(folder)
        .args(arguments.split(' '))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn replay(folder: &Path, arguments: &str) -> Value {
    serde_json::from_str(&cfgo(folder, &format!("replay --json {arguments}"))).unwrap()
}

fn blamed(answer: &Value) -> Vec<[&str; 2]> {
    answer["findings"]
        .as_array()
        .unwrap()
        .iter()
        .map(|one| ["sensor", "kind"].map(|key| one[key].as_str().unwrap()))
        .collect()
}

fn sensor<'a>(answer: &'a Value, name: &str) -> Option<&'a Value> {
    answer["sensors"].as_array().unwrap().iter().find(|sensor| sensor["name"] == name)
}

#[test]
fn multipath_in_a_folded_map_is_not_put_down_to_the_wheels() {
    let folder = tempdir().unwrap();
    cfgo(
        folder.path(),
        "simulate b --seconds 300 --speed 3 --radius 1500 --landmarks 0 --beacons 0 --closures 0 --gnss-rate 1 \
         --gnss-multipath 150:170 --seed 2 --odometry-rate 10 --odometry-on topic --truth truth.tum",
    );
    let answer =
        replay(folder.path(), "b -p datum:=[48.0,11.0,500.0] -p max_keyframes:=600 --output path.tum");
    let error =
        crate::recorded::error_of_file(&folder.path().join("path.tum"), &folder.path().join("truth.tum"));
    assert!(
        error < 1.6 && blamed(&answer).iter().all(|[sensor, _]| *sensor == "gnss"),
        "{error} m, {answer}"
    );
}

#[test]
fn walls_and_a_moved_tag_are_found_in_a_folded_map_as_in_any_other() {
    let Some(folder) = shared_data("drives") else { return };
    for (name, found) in [
        ("uwb_blocked", (SensorKind::Ranges, FindingKind::Void)),
        ("moved_tag", (SensorKind::Sightings, FindingKind::Shift)),
    ] {
        let (map, error) = replayed(&folder.join(name), &["max_keyframes:=60"]);
        let findings: Vec<_> = map.findings.iter().map(|finding| (finding.sensor, finding.kind)).collect();
        assert_eq!(
            (findings, map.fit.verdict, map.calibration.to_string()),
            (vec![found], FitVerdict::Good, String::new())
        );
        assert!(error < target(&folder, MAPS, name), "{name} is {error} m off");
    }
}

#[test]
fn the_map_of_another_site_is_a_poor_fit() {
    let folder = tempdir().unwrap();
    cfgo(folder.path(), "simulate a --seconds 240 --seed 3 --landmarks 0 --closures 0");

    cfgo(folder.path(), "replay a --output a.cfgo -p solve_period:=10");
    for seed in [5, 6, 10] {
        cfgo(
            folder.path(),
            &format!("simulate b{seed} --seconds 120 --seed {seed} --visit 1 --landmarks 0 --closures 0"),
        );
        let answer = replay(folder.path(), &format!("b{seed} -p map_file:=a.cfgo -p localize_only:=true"));
        assert!(
            answer["fit"] == "poor" && answer["findings"].to_string().contains("another site's map"),
            "{answer}"
        );
        assert!(blamed(&answer).iter().all(|[_, kind]| *kind == "unexplained"), "{answer}");
    }
}

fn with_imu(name: &str) -> Option<Value> {
    let folder = shared_data("reported/bags")?.join(name);
    Some(replay(&folder, ". --params params.yaml -p solve_period:=10"))
}

#[test]
fn an_imu_that_reads_in_g_is_used() {
    let Some(answer) = with_imu("livox") else { return };
    assert_eq!((blamed(&answer), &answer["fit"]), (vec![["imu", "wiring"]], &"good".into()));
    assert!(sensor(&answer, "IMU").unwrap()["used"].as_u64() > Some(190), "{answer}");
}

#[test]
fn an_imu_with_a_placeholder_for_its_noise_is_named() {
    let Some(answer) = with_imu("mavros_imu") else { return };
    assert_eq!((blamed(&answer), &answer["fit"]), (vec![["imu", "noise"]], &"good".into()));
}

#[test]
fn an_imu_that_has_the_robot_on_its_back_is_not_believed() {
    let Some(answer) = with_imu("ned_no_gravity") else { return };
    assert_eq!((blamed(&answer), sensor(&answer, "IMU")), (vec![["imu", "wiring"]], None));
    assert!(answer["findings"][0]["cause"].as_str().unwrap().contains("north-east-down"), "{answer}");
}
