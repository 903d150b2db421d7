//! What `cfgo replay` prints and writes of the fit, the calibration and the live pose.

use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

fn cfgo(folder: &Path, arguments: &str) -> Output {
    let command =
        Command::new(env!("CARGO_BIN_EXE_cfgo")).current_dir(folder).args(arguments.split(' ')).output();
    command.unwrap()
}

#[test]
fn replay_reports_the_fit_and_the_calibration_and_writes_the_live_path() {
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &str| {
        let output = cfgo(folder.path(), arguments);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    };
    run("simulate bag --seconds 40 --landmarks 30 --distance-scale 1.1");
    let json: Value =
        serde_json::from_str(&run("replay bag --json --live-path live.tum --output map.tum")).unwrap();
    let scale = json["calibration"]["odometry_distance_scale"].as_f64().unwrap();
    assert!((scale - 1.1).abs() < 0.03 && json["fit"] == "good", "{json}");
    assert!(
        json["sensors"][1]["name"] == "sightings" && json["sensors"][1]["used"].as_u64() > Some(50),
        "{json}"
    );
    assert!(json["warnings"][0].as_str().unwrap().contains("the wheel radius"), "{json}");

    let summary = run("replay bag");
    assert!(
        summary.contains("fit          good\n")
            && summary.contains(&format!("odometry_distance_scale: {scale}")),
        "{summary}"
    );

    let read = |name: &str| -> Vec<Vec<f64>> {
        let text = std::fs::read_to_string(folder.path().join(name)).unwrap();
        text.lines().map(|line| line.split(' ').map(|word| word.parse().unwrap()).collect()).collect()
    };
    let (live, map) = (read("live.tum"), read("map.tum"));
    assert_eq!(live.len(), 40 * 20 + 1);
    let apart = |keyframe: &Vec<f64>| {
        let then = live.iter().find(|pose| pose[0] == keyframe[0]).unwrap();
        (then[1] - keyframe[1]).hypot(then[2] - keyframe[2])
    };
    let furthest = map.iter().map(apart).fold(0.0, f64::max);
    assert!((0.05..1.5).contains(&furthest), "hindsight moved a pose by {furthest} m");
    assert_eq!(cfgo(folder.path(), "replay bag --live-path live.png").status.code(), Some(2));
}
