//! `cfgo replay --write-params`.

use std::fs;

use cfgo::io::file::ParameterFile;
use cfgo::online::ParameterValue::{Bool, Float, Integer, List, Text};
use cfgo::online::{FitVerdict, MapEstimate, ParameterValue, Parameters};
use tempfile::tempdir;

use crate::support::{assert_close, cfgo, record, replay, scenario};

fn any_map() -> MapEstimate {
    let folder = tempdir().unwrap();
    record(&scenario(5.0), &folder.path().join("bag"));
    let mut map = (*replay(&folder.path().join("bag"), Parameters::default()).map).clone();
    (map.fit.verdict, map.recommended) = (FitVerdict::Good, Vec::new());
    map
}

fn pairs<const N: usize>(pairs: [(&str, ParameterValue); N]) -> Vec<(String, ParameterValue)> {
    pairs.map(|(name, value)| (name.to_owned(), value)).into()
}

#[test]
fn the_file_has_what_was_given_and_mends_the_wheels_for_a_second_replay() {
    let (folder, mut scenario) = (tempdir().unwrap(), scenario(40.0));
    (scenario.landmarks, scenario.beacons, scenario.faults.distance_scale) = (30, 0, 1.1);
    record(&scenario, &folder.path().join("bag"));
    let given = "cfgo: {ros__parameters: {map_frame: site, max_wait: 9, dimension: 2, odometry_distance_scale: 0.98}}";
    fs::write(folder.path().join("given.yaml"), given).unwrap();
    let first = "replay bag --json --params given.yaml -p max_wait:=20 --write-params found.yaml";
    assert_ne!(cfgo(folder.path(), first).json()["warnings"], serde_json::json!([]));

    let mut written = Parameters::pairs_from_file(&folder.path().join("found.yaml")).unwrap();
    let kept = written.split_off(written.len() - 2);
    assert_eq!(kept, pairs([("map_frame", Text("site".into())), ("max_wait", Float(20.0))]));
    let scales: Vec<_> = written.iter().filter(|(name, _)| name == "odometry_distance_scale").collect();
    let [(_, Float(scale))] = scales[..] else { panic!("{written:?}") };
    assert_close(*scale, 1.1, 0.03);

    let second = cfgo(folder.path(), "replay bag --json --params found.yaml").json();
    assert_eq!((&second["warnings"], &second["findings"]), (&serde_json::json!([]), &serde_json::json!([])));
}

#[test]
fn odd_names_and_values_are_read_back_as_they_were() {
    let ids =
        ["7", "007", "a.b", "tag36h11:3", "<script>", "# x: y", "\"'\\", "two\nlines\u{2028}", "büro ", "\0"];
    let ids = ids.into_iter().map(String::from).chain(["x".repeat(2000)]);
    let surveyed = |id| (format!("surveyed_landmarks.{id}"), List(vec![Integer(1), Float(2.5e-7)]));
    let mut given = pairs([
        ("robots", List(["a", "y", "on"].map(|name| Text(name.into())).into())),
        ("fiducial_prefix", Text("1e3".into())),
        ("output_dir", Text(String::new())),
        ("calibrate", List(Vec::new())),
        ("max_wait", Float(1e9)),
        ("max_keyframes", Integer(500)),
        ("use_sim_time", Bool(true)),
    ]);
    given.extend(ids.map(surveyed));
    let (parameters, mut map) = (Parameters::from_pairs(given.clone()).unwrap(), any_map());
    map.recommended = pairs([
        ("surveyed_landmarks.7", List(vec![Integer(3), Float(4.0)])),
        ("odometry_veer", List(vec![Float(0.0), Float(1e-5), Float(-0.25)])),
    ]);
    let text = ParameterFile::new(&parameters, &map).to_string();
    let expected = Parameters::from_pairs(given.into_iter().chain(map.recommended)).unwrap();
    assert_eq!(Parameters::from_yaml(&text).unwrap(), expected, "{text}");
    for line in [
        r#"robots: ["a", "y", "on"]"#,
        "max_wait: 1000000000.0",
        "max_keyframes: 500",
        "surveyed_landmarks.7: [3.0, 4.0]",
        "odometry_veer: [0.0, 0.00001, -0.25]",
    ] {
        assert!(text.contains(&format!("\n    {line}\n")), "{line} is not in:\n{text}");
    }
}

#[test]
fn a_file_with_nothing_to_say_and_one_with_a_value_out_of_range_can_still_be_read() {
    let mut map = any_map();
    let text = ParameterFile::new(&Parameters::default(), &map).to_string();
    assert_eq!(Parameters::pairs_from_yaml(&text).unwrap(), []);
    map.recommended = pairs([("range_scale", Float(f64::NAN)), ("range_offset", Float(0.5))]);
    let file = ParameterFile::new(&Parameters::default(), &map);
    assert_eq!(Parameters::pairs_from_yaml(&file.to_string()).unwrap(), map.recommended[1..]);
    assert!(matches!(file.notes(), [note] if note.contains("range_scale")), "{file:?}");
}

#[test]
fn a_poor_fit_says_so_and_keeps_only_what_was_given() {
    let (folder, mut scenario) = (tempdir().unwrap(), scenario(40.0));
    (scenario.faults.distance_scale, scenario.wrong_ids) = (1.1, 0.6);
    record(&scenario, &folder.path().join("bag"));
    let ran = cfgo(folder.path(), "replay bag --json -p reject_outliers:=false --write-params found.yml");
    assert_eq!(ran.json()["fit"], "poor");
    ran.says(0, &["found.yml: the fit is poor"]);
    let text = fs::read_to_string(folder.path().join("found.yml")).unwrap();
    assert!(text.starts_with("# Note: the fit is poor"), "{text}");
    assert_eq!(Parameters::pairs_from_yaml(&text).unwrap(), pairs([("reject_outliers", Bool(false))]));
}

#[test]
fn a_wrong_extension_is_refused_at_once_and_a_file_that_fails_does_not_stop_the_others() {
    let folder = tempdir().unwrap();
    cfgo(folder.path(), "replay absent --write-params bag.mcap").says(2, &[".yaml"]);
    cfgo(folder.path(), "replay absent --report page.png").says(2, &[".html"]);
    record(&scenario(5.0), &folder.path().join("bag"));
    cfgo(folder.path(), "replay bag --write-params no/found.yaml --report page.html --cycles no/cycles.csv")
        .says(1, &["no/found.yaml", "no/cycles.csv"]);
    assert!(fs::read_to_string(folder.path().join("page.html")).unwrap().ends_with("</html>\n"));
}
