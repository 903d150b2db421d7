//! The pose as it is published, on recordings: `cfgo replay --live-path`. `scripts/bench pose` has them all.

use std::path::Path;

use tempfile::tempdir;

use crate::common::shared_data;
use crate::recorded::{error, target};
use crate::reported::cfgo;

struct Row {
    seconds: f64,
    position: [f64; 2],
    state: String,
    radius: f64,
}

/// The rows of a `.csv`, from a replay with the bag's own parameters.
fn rows(bag: &Path, settings: &str) -> Vec<Row> {
    let (folder, bag) = (tempdir().unwrap(), bag.display());
    cfgo(folder.path(), &format!("replay {bag} --params {bag}/params.yaml --live-path live.csv{settings}"));
    let mut table = csv::Reader::from_path(folder.path().join("live.csv")).unwrap();
    assert_eq!(table.headers().unwrap(), vec!["stamp", "x", "y", "z", "yaw", "state", "radius"]);
    let row = |row: csv::StringRecord| {
        let [seconds, x, y, radius] = [0, 1, 2, 6].map(|column| row[column].parse().unwrap());
        Row { seconds, position: [x, y], state: row[5].to_owned(), radius }
    };
    table.records().map(Result::unwrap).map(row).collect()
}

fn step(from: &Row, to: &Row) -> f64 {
    (to.position[0] - from.position[0]).hypot(to.position[1] - from.position[1])
}

#[test]
fn the_quick_drives_meet_their_live_targets() {
    let Some(folder) = shared_data("drives") else { return };
    for (name, is_anchored) in [("clean_tags", false), ("clean_uwb", true), ("comma", true)] {
        let rows = rows(&folder.join(name), "");
        let late = rows.iter().filter(|row| row.seconds >= rows[0].seconds + 30.0);
        let path: Vec<_> = late.map(|row| [row.seconds, row.position[0], row.position[1], 0.0]).collect();
        let error = error(&path, &folder.join(name).join("truth.tum"), 2, is_anchored);
        assert!(error <= target(&folder, &["live.tsv"], name), "{name} is {error} m off");
    }
}

#[test]
fn a_robot_with_a_datum_is_unplaced_until_its_first_fix() {
    let Some(bag) = shared_data("reported/bags/late_fix") else { return };
    let rows = rows(&bag, "");
    let (unplaced, placed) = rows.split_at(rows.partition_point(|row| row.state == "unplaced"));
    assert!(
        unplaced.len() > 10
            && unplaced.iter().all(|row| row.position[0].is_nan() && row.radius.is_infinite())
    );
    assert!(placed.windows(2).all(|pair| step(&pair[0], &pair[1]) <= pair[0].radius + 1.0));
    assert_eq!(placed.last().unwrap().state, "tracking");

    let (folder, bag) = (tempdir().unwrap(), bag.display());
    for (is_wanted, count) in [(false, placed.len()), (true, rows.len())] {
        let flags =
            format!("--params {bag}/params.yaml -p publish_unplaced:={is_wanted} --live-path live.tum");
        cfgo(folder.path(), &format!("replay {bag} {flags}"));
        assert_eq!(std::fs::read_to_string(folder.path().join("live.tum")).unwrap().lines().count(), count);
    }
}

#[test]
fn outliers_that_come_and_go_do_not_take_the_pose_with_them() {
    let Some(bag) = shared_data("drives/plaza2_surveyed") else { return };
    let rows = rows(&bag, " -p solve_period:=0.2");
    assert!(rows.windows(2).filter(|pair| step(&pair[0], &pair[1]) > 10.0).count() <= 1);
}

#[test]
fn a_robot_that_stands_in_the_woods_stays() {
    let Some(bag) = shared_data("drives/woods") else { return };
    let rows = rows(&bag, " -p max_keyframes:=100");
    let standing = rows.iter().take_while(|row| row.seconds < rows[0].seconds + 55.0);
    assert!(standing.map(|row| step(&rows[0], row)).all(|moved| moved < 0.2));
}
