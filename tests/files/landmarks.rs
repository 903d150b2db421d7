//! `cfgo landmarks`, and what `cfgo solve` does to the orientations of tags.

use std::f64::consts::FRAC_PI_2;

use cfgo::Pose;
use serde_json::{Value, json};

use crate::command::Folder;
use crate::native::{VERSION_1, VERSION_2, VERSION_3};
use crate::support::*;

const DOCK: [f64; 4] = [0.5, -0.5, -0.5, 0.5];

fn folder_with(map: &str) -> Folder {
    let folder = Folder::new();
    folder.write("map.cfgo", map);
    folder
}

#[track_caller]
fn edit(folder: &Folder, words: &str, status: i32) -> [String; 2] {
    folder.run_command("landmarks", &format!("map.cfgo {words}"), status)
}

fn list(folder: &Folder) -> Value {
    serde_json::from_str(&edit(folder, "list --json", 0)[0]).unwrap()
}

/// A listed landmark is at `position`, and faces as the dock does in a map that has been turned by `yaw`.
#[track_caller]
fn assert_dock_at(landmark: &Value, position: [f64; 3], yaw: f64) {
    let field = |name: &str| landmark[name].clone();
    let [place, turn] = ["position", "orientation"].map(field);
    let found = Pose::spatial(serde_json::from_value(place).unwrap(), serde_json::from_value(turn).unwrap());
    let turn = Pose::planar(0.0, 0.0, yaw) * Pose::spatial([0.0; 3], DOCK).unwrap();
    let error = Pose::spatial(position, turn.quaternion()).unwrap().inverse() * found.unwrap();
    let parts = error.position().into_iter().chain(error.quaternion().into_iter().take(3));
    assert!(parts.map(f64::abs).fold(0.0, f64::max) < 1e-4, "{landmark}");
}

#[test]
fn the_list_has_every_landmark() {
    let folder = folder_with(VERSION_3);
    let dock = json!({"id": "dock", "position": [4.0, 0.0, 0.0], "orientation": DOCK, "surveyed": false, "measurements": 2});
    let listed = list(&folder);
    assert_eq!((&listed[0], &listed[1]["orientation"]), (&dock, &Value::Null));
    assert_eq!(listed[2]["measurements"], 2, "a rejected one does not count");
    assert_says(&edit(&folder, "", 0)[0], &["shelf 1", "4.000", "0.500 -0.500 -0.500 0.500"]);
    assert_eq!(folder.read("map.cfgo"), VERSION_3);
}

#[test]
fn renaming_changes_nothing_else() {
    let folder = folder_with(VERSION_3);
    edit(&folder, "rename dock charger --output new.cfgo", 0);
    assert_eq!(folder.read("new.cfgo"), VERSION_3.replace("dock", "charger"));
    assert_eq!(folder.read("map.cfgo"), VERSION_3);
}

#[test]
fn a_removed_landmark_takes_its_measurements_and_leaves_the_others_theirs() {
    let folder = folder_with(VERSION_3);
    assert_says(&edit(&folder, "remove dock dock", 0)[0], &["moved by up to 0.000 m"]);
    let factors = |text: &str| -> Vec<String> {
        let is_factor =
            |line: &&str| ["between", "sighting", "range"].iter().any(|tag| line.starts_with(tag));
        text.lines().filter(is_factor).map(str::to_owned).collect()
    };
    let (text, mut expected) = (folder.read("map.cfgo"), factors(VERSION_3));
    expected.retain(|line| !line.contains("dock"));
    assert!(!text.contains("dock"));
    assert_eq!(factors(&text), expected);

    let folder = folder_with(VERSION_2);
    edit(&folder, "remove tag", 0);
    assert_eq!(read("map.cfgo", folder.read("map.cfgo")).graph().factor_count(), 3);
}

#[test]
fn a_map_that_falls_apart_says_so() {
    let lines: Vec<_> = VERSION_3.lines().filter(|line| !line.starts_with("between")).collect();
    let folder = folder_with(&lines.join("\n"));
    assert_says(&edit(&folder, "remove dock", 0)[1], &["fallen into parts"]);
}

#[test]
fn the_first_survey_shifts_the_map_and_the_second_turns_it_whatever_held_it() {
    for map in [VERSION_3.to_owned(), VERSION_3.replacen("free", "fixed", 1)] {
        let folder = folder_with(&map);
        assert_says(&edit(&folder, "survey post -998 2", 0)[0], &["moved by up to 1000.000 m"]);
        assert_dock_at(&list(&folder)[0], [-996.0, 0.0, 0.0], 0.0);
        edit(&folder, "survey dock -996 4", 0);
        assert_dock_at(&list(&folder)[0], [-996.0, 4.0, 0.0], FRAC_PI_2);
        edit(&folder, "survey dock -1000 0", 0);
        let listed = list(&folder);
        assert_dock_at(&listed[0], [-1000.0, 0.0, 0.0], -FRAC_PI_2);
        assert_eq!([0, 1, 2].map(|index| listed[index]["surveyed"] == true), [true, true, false]);
        assert!(initial_cost(&read("map.cfgo", folder.read("map.cfgo")).kept_graph()) < 1e-6);
    }
}

#[test]
fn a_survey_that_the_measurements_contradict_needs_force() {
    let folder = folder_with(VERSION_3);
    edit(&folder, "survey post 2 2", 0);
    let before = folder.read("map.cfgo");
    assert_says(&edit(&folder, "survey dock 40 0", 1)[1], &["standard deviations", "--force"]);
    assert_eq!(folder.read("map.cfgo"), before);
    edit(&folder, "survey dock 40 0 --force", 0);
    assert_eq!(list(&folder)[0]["position"], json!([40.0, 0.0, 0.0]));
}

#[test]
fn a_refused_edit_names_its_cause_and_leaves_the_file() {
    for (map, words, status, cause) in [
        (VERSION_3, "remove post duck", 1, r#"no landmark "duck". The nearest id is "dock""#),
        (VERSION_3, "rename dock post", 1, r#"has a landmark "post" already"#),
        (VERSION_3, "rename dock bay --output map.g2o", 1, "ends in .cfgo"),
        (VERSION_3, "survey dock nan 0", 1, "finite"),
        (VERSION_3, "list --output new.cfgo", 2, "--output is for"),
        (VERSION_2, "survey tag 4 0", 2, "needs X, Y and Z"),
        (VERSION_1, "list", 1, "has not been solved"),
        ("cfgo 1 planar\nlandmark a free 0 0 0\nend\n", "remove a", 1, "empty"),
    ] {
        let folder = folder_with(map);
        assert_says(&edit(&folder, words, status)[1], &[cause]);
        assert_eq!(folder.read("map.cfgo"), map);
    }
    assert_says(&Folder::new().run_command("landmarks", "square.g2o", 1)[1], &["no .cfgo file"]);
}

#[test]
fn tags_keep_their_orientation_in_a_solve_and_turn_if_the_map_does() {
    let turned =
        VERSION_3.replace("dock free 4 0", "dock fixed 0 4").replace("post free 2 2", "post fixed -2 2");
    for (map, position, yaw) in [(VERSION_3, [4.0, 0.0, 0.0], 0.0), (&turned, [0.0, 4.0, 0.0], FRAC_PI_2)] {
        let folder = folder_with(map);
        folder.run("map.cfgo --output map.cfgo", 0);
        assert_dock_at(&list(&folder)[0], position, yaw);
    }
}
