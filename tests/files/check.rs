//! `cfgo check`, as a script sees it.

use std::f64::consts::TAU;
use std::fmt::Write;

use serde_json::Value;

use crate::command::{Folder, number};
use crate::support::*;

/// A drive around a ring of 12 poses with a landmark. The vertices turn `windings` times on the way, and are moved by
/// `shift` along x.
fn ring(windings: f64, shift: f64) -> String {
    let (mut text, step) = (String::new(), TAU / 12.0);
    for id in 0..12 {
        let angle = f64::from(id) * step;
        let (x, y, yaw) = (shift + 2.0 * angle.sin(), 2.0 - 2.0 * angle.cos(), windings * angle);
        writeln!(text, "VERTEX_SE2 {id} {x} {y} {yaw}").unwrap();
    }
    for id in 0..12 {
        let (next, noise) = ((id + 1) % 12, 0.02 * f64::from(id % 3));
        writeln!(text, "EDGE_SE2 {id} {next} 1 {} {} 2 0.5 0 4 0.25 400", 0.27 + noise, step - noise)
            .unwrap();
    }
    text + &format!("VERTEX_XY 20 {shift} 2\nEDGE_SE2_XY 0 20 0 2 1 0 3\nEDGE_SE2_XY 6 20 0.1 2 1 0 3\n")
}

#[track_caller]
fn verdict(folder: &Folder, arguments: &str, status: i32) -> Value {
    serde_json::from_str(&folder.run_command("check", &format!("{arguments} --json"), status)[0]).unwrap()
}

#[test]
fn the_verdict_is_about_the_basin() {
    let folder = Folder::new();
    folder.write("near.g2o", ring(1.0, 0.0));
    folder.write("wound.g2o", ring(0.0, 0.0));
    let best = number(&folder.json("near.g2o --noise full"), "objective");

    let near = verdict(&folder, "near.g2o -o best.g2o", 0);
    assert_eq!((&near["verdict"], &near["status"]), (&"same_basin".into(), &"bounded".into()));
    assert_close(number(&near, "objective"), initial_cost(read_full("a.g2o", ring(1.0, 0.0)).graph()), 1e-12);
    assert_close(number(&near, "best_objective"), best, 1e-6);

    let again = verdict(&folder, "best.g2o", 0);
    assert_eq!((&again["verdict"], &again["status"]), (&"optimal".into(), &"optimal".into()));
    assert!(number(&again["difference"], "largest") < 1e-3);

    let wound = verdict(&folder, "wound.g2o --plot a.svg", 3);
    assert_eq!((&wound["verdict"], &wound["best_status"]), (&"wrong_basin".into(), &"optimal".into()));
    assert!(number(&wound, "descended_objective") > 10.0 * best && wound["strained"][0].is_u64());
    assert_close(number(&wound, "best_objective"), best, 1e-5);
    assert_eq!(verdict(&folder, "near.g2o --time-limit 0", 0)["verdict"], "same_basin");
    assert_says(folder.read("a.svg"), &["wrong basin", "as given", "optimal"]);
    assert_says(&folder.run_command("check", "wound.g2o", 3)[0], &["wrong_basin", "differs by", "at pose"]);
}

#[test]
fn an_estimate_may_come_in_any_format() {
    let folder = Folder::new();
    folder.write("wound.g2o", ring(0.0, 0.0));
    folder.json("wound.g2o --noise full -o a.json -o a.tum -o a.cfgo -o a.pyfg -o a.g2o");
    let vertices =
        folder.read("a.g2o").lines().filter(|line| line.starts_with("VERTEX")).collect::<Vec<_>>().join("\n");
    folder.write("vertices.g2o.gz", gzip(vertices));
    folder.write(
        "stamped.tum",
        folder.read("a.tum").lines().rev().map(|line| format!("1000{line}\n")).collect::<String>(),
    );
    for name in ["a.json", "a.tum", "a.cfgo", "a.pyfg", "vertices.g2o.gz", "stamped.tum"] {
        let report = verdict(&folder, &format!("wound.g2o --estimate {name}"), 0);
        assert_eq!(report["verdict"], "optimal", "{name}");
        assert_eq!(report["warnings"].to_string().contains("lacks 1 landmark"), name.ends_with("tum"));
    }
}

#[test]
fn another_origin_is_not_held_against_a_map() {
    let folder = Folder::new();
    folder.write("fixed.g2o", ring(1.0, 0.0) + "FIX 0");
    folder.write("moved.g2o", ring(1.0, 500.0));
    let [own, moved] =
        ["", "--estimate moved.g2o"].map(|flag| verdict(&folder, &format!("fixed.g2o {flag}"), 0));
    assert_close(number(&moved, "objective"), number(&own, "objective"), 1e-9);
    assert_eq!(moved["verdict"], "same_basin");
    assert_says(moved["warnings"].to_string(), &["moved as a whole"]);
}

#[test]
fn a_planar_trajectory_is_matched_by_id() {
    let folder = Folder::new();
    let vertices = SQUARE.lines().take(4).map(|line| line.replace("VERTEX_SE2 ", "") + "\n");
    folder.write("poses.txt", vertices.collect::<String>() + "7 0 0 0");
    let [own, listed] =
        ["", "--estimate poses.txt"].map(|flag| verdict(&folder, &format!("square.g2o {flag}"), 0));
    assert_close(number(&listed, "objective"), number(&own, "objective"), 1e-12);
}

#[test]
fn a_map_that_ignored_a_false_closure_is_judged_without_it_on_request() {
    let folder = Folder::new();
    folder.json("square.g2o --noise full -o robust.json");
    let report = verdict(&folder, "false.g2o --estimate robust.json --reject-outliers", 0);
    assert_eq!((&report["verdict"], &report["rejected"]), (&"optimal".into(), &[11].into()));
}

#[test]
fn a_map_that_cannot_be_proven_is_not_condemned() {
    let Some(path) = crate::common::shared_data("graphs/goats_16.pyfg") else { return };
    let folder = Folder::new();
    folder.write("goats.pyfg", std::fs::read(path).unwrap());
    assert_eq!(folder.json("goats.pyfg --noise full -o a.json")["status"], "bounded");
    assert_eq!(verdict(&folder, "goats.pyfg --estimate a.json", 0)["verdict"], "unknown");
}

#[test]
fn an_estimate_that_does_not_fit_the_graph_is_bad_input() {
    let folder = Folder::new();
    folder.write("bare.g2o", &SQUARE[SQUARE.find("EDGE").unwrap()..]);
    folder.write("short.tum", "0.5 0 0 0 0 0 0 1");
    folder.write("high.json", r#"{"poses": {"0": [0, 0, 1, 0, 0, 0, 1]}}"#);
    folder.write("cut.json", r#"{"poses": {"0": [0, 0]}}"#);
    for (arguments, message) in [
        ("bare.g2o", "4 of the 4 poses have no value"),
        ("square.g2o --estimate short.tum", "short.tum: its 1 times"),
        ("square.g2o --estimate high.json", "leaves the plane"),
        ("square.g2o --estimate cut.json", "cut.json: invalid length"),
        ("square.g2o --estimate none.g2o", "none.g2o"),
    ] {
        assert_says(&folder.run_command("check", arguments, 1)[1], &[message]);
    }
}
