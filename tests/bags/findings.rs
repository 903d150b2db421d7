//! How `cfgo replay` tells what it found: in JSON, in the summary, and on standard error.

use cfgo::io::bag::BagWriter;
use cfgo::io::file::Report;
use cfgo::online::{FindingKind, Landmarks, Message, Parameters, SensorKind, stamp};
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::support::{CARRIED, carried, cfgo, distance, record, replay, scenario};

#[test]
fn a_sound_drive_has_an_empty_array_of_findings() {
    let folder = tempdir().unwrap();
    record(&scenario(20.0), &folder.path().join("bag"));
    assert_eq!(cfgo(folder.path(), "replay bag --json").json()["findings"], json!([]));
    assert!(cfgo(folder.path(), "replay bag").out.starts_with("graph "));
}

#[test]
fn a_finding_says_when_and_where_and_comes_first_and_once_above_the_dropped_messages() {
    let (folder, drive) = (tempdir().unwrap(), carried().drive().unwrap());
    let mut writer = BagWriter::create(folder.path().join("bag")).unwrap();
    let mut strays = 0;
    for event in carried().drive().unwrap() {
        writer.write(&event.topic, event.time, &event.message).unwrap();
        // Each is from a frame of its own that tf does not have, and so gets a notice of its own.
        if let Message::Landmarks(seen) = event.message
            && !seen.landmarks.is_empty()
            && strays < 12
        {
            let stray = Landmarks { frame: format!("stray_{strays}"), ..seen };
            writer.write(&event.topic, event.time, &stray.into()).unwrap();
            strays += 1;
        }
    }
    writer.finish().unwrap();

    let ran = cfgo(folder.path(), "replay bag --json");
    let result = ran.json();
    let finding = &result["findings"][0];
    assert_eq!((&finding["sensor"], &finding["kind"]), (&json!("odometry"), &json!("void")), "{result}");
    for (name, second) in [("start", CARRIED.start), ("end", CARRIED.end)] {
        let late = finding[name].as_f64().unwrap() - drive.stamp(second) as f64 / 1e9;
        assert!(late.abs() < 3.0, "{name}: {late}");
    }
    let [from, to] = [CARRIED.start, CARRIED.end].map(|second| drive.pose(0, drive.stamp(second)).position());
    let position = serde_json::from_value(finding["position"].clone()).unwrap();
    assert!(distance(position, from).min(distance(position, to)) < 1.5, "{finding}");
    assert!((finding["value"].as_f64().unwrap() - distance(from, to)).abs() < 1.0, "{finding}");
    assert!(finding.get("robot").is_none() && finding.get("target").is_none(), "{finding}");

    let text = format!("{}. {}", finding["cause"].as_str().unwrap(), finding["remedy"].as_str().unwrap());
    let warnings: Vec<String> = serde_json::from_value(result["warnings"].clone()).unwrap();
    assert_eq!(warnings[0], text);
    assert!((0..12).all(|stray| warnings.iter().any(|line| line.contains(&format!("(stray_{stray})")))));
    assert!(ran.errors.starts_with(&format!("finding: {text}\n")), "{}", ran.errors);
    assert_eq!(ran.errors.matches(&text).count(), 1);

    let ran = cfgo(folder.path(), "replay bag");
    assert!(ran.out.starts_with(&format!("finding      {text}\n")), "{}", ran.out);
    assert_eq!((ran.out.matches(&text).count(), ran.errors.matches(&text).count()), (1, 0));
    assert_eq!(ran.errors.lines().filter(|line| line.contains("dropped")).count(), 4, "{}", ran.errors);
    assert!(ran.errors.contains("other causes, which --json lists"), "{}", ran.errors);
}

#[test]
fn json_has_each_member_of_a_finding_only_where_it_applies() {
    let folder = tempdir().unwrap();
    record(&carried(), &folder.path().join("bag"));
    let mut map = (*replay(&folder.path().join("bag"), Parameters::default()).map).clone();
    let mut full = map.findings[0].clone();
    (full.sensor, full.kind) = (SensorKind::Closures, FindingKind::MountPosition);
    (full.cause, full.remedy) = ("why".into(), "how".into());
    let mut bare = full.clone();
    (full.robot, full.frame, full.target) = (Some("a".into()), Some("lidar".into()), Some("7".into()));
    (full.start, full.end) = (Some(stamp(1_700_000_000, 250_000_000)), Some(stamp(1_700_000_002, 0)));
    (full.value, full.position) = (Some(0.5), Some([1.0, 2.0, 3.0]));
    (bare.frame, bare.start, bare.end, bare.value, bare.position) = (None, None, None, Some(f64::NAN), None);
    map.findings = vec![full, bare];
    let result: Value = serde_json::from_str(&Report::from(&map).to_json()).unwrap();
    let expected = json!([
        {
            "sensor": "loop_closures", "kind": "mount_position", "cause": "why", "remedy": "how",
            "robot": "a", "frame": "lidar", "target": "7", "start": 1_700_000_000.25, "end": 1_700_000_002.0,
            "value": 0.5, "position": [1.0, 2.0, 3.0],
        },
        { "sensor": "loop_closures", "kind": "mount_position", "cause": "why", "remedy": "how" },
    ]);
    assert_eq!(result["findings"], expected);
}
