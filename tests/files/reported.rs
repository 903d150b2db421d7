//! Files on which an earlier release failed, through the command line.

use cfgo::Pose;
use cfgo::io::file::{NoiseModel, ReadOptions, read_from};
use serde_json::Value;

use crate::command::{Folder, number};
use crate::common::shared_data;
use crate::support::*;

/// A folder with a copy of the file.
fn folder_with(name: &str) -> Option<Folder> {
    let (path, folder) = (shared_data(&format!("reported/{name}"))?, Folder::new());
    folder.write(name, std::fs::read(path).unwrap());
    Some(folder)
}

fn warnings(report: &Value) -> String {
    report["warnings"].to_string()
}

/// The horizontal rms error of `map.json`. Each true step is 2 m forward, then a turn of 1.35 degrees.
fn error(folder: &Folder) -> f64 {
    let map: Value = serde_json::from_str(&folder.read("map.json")).unwrap();
    let (poses, mut truth, mut sum) = (map["poses"].as_object().unwrap(), Pose::identity(), 0.0);
    for pose in poses.values() {
        sum +=
            (0..2).map(|axis| (pose[axis].as_f64().unwrap() - truth.position()[axis]).powi(2)).sum::<f64>();
        truth = truth * Pose::planar(2.0, 0.0, 1.35f64.to_radians());
    }
    (sum / poses.len() as f64).sqrt()
}

#[test]
fn a_corridor_needs_full_noise_and_the_default_says_so() {
    let Some(folder) = folder_with("corridor.g2o") else { return };
    assert_says(warnings(&folder.json("corridor.g2o -o again.g2o")), &["7516", "--noise full"]);
    let full = folder.json("again.g2o --noise full --require-optimal");
    assert_close(number(&full, "objective"), 58.666_628_2, 1e-5);
    assert_eq!(warnings(&full), "[]");
}

#[test]
fn matrices_that_are_nearly_isotropic_get_no_warning() {
    let Some(path) = shared_data("graphs/intel.g2o") else { return };
    let file = g2o(std::fs::read(path).unwrap());
    assert_eq!(file.isotropy_warning(solve(file.graph()).values(), &[]), None);
}

#[test]
fn the_warning_gives_the_cost_under_full_noise() {
    let planar = "EDGE_SE2 0 1 1 0 0.3 900 20 5 1 0.1 40\nEDGE_SE2 1 2 1 0.5 1 2 1 0 800 9 30\n\
                  EDGE_SE2 0 2 -3 4 -1 500 -9 3 2 0 20\n\
                  EDGE_SE2_XY 0 7 2 1 700 8 1\nEDGE_SE2_XY 2 7 -4 3 3 -2 600\n";
    let matrix = "900 5 0 3 0 0 1 0 0 0 0 40 0 1 0 700 2 0 9 1 30";
    let spatial = ["0 1 1 0 0 0.1 0 0.2 1", "1 2 1 2 0 0 0.4 0 1", "0 2 -3 4 2 0.3 0 -0.5 1"]
        .map(|edge| format!("EDGE_SE3:QUAT {edge} {matrix}\n"))
        .concat();
    let mut full = ReadOptions::default();
    full.noise = NoiseModel::Full;
    for text in [planar, &spatial] {
        let file = g2o(text);
        let solution = solve(file.graph());
        let warning = file.isotropy_warning(solution.values(), &[]).unwrap();
        let figure = warning.split_once("chi-square of ").unwrap().1.split_once(',').unwrap().0;
        let graph = read_from(text.as_bytes(), "full.g2o", &full).unwrap().into_graph();
        assert_close(figure.parse().unwrap(), graph.cost(solution.values()).unwrap(), 5e-4);
    }
}

#[test]
fn a_loose_height_leaves_the_other_axes_of_a_fix_alone() {
    let Some(folder) = folder_with("gnss_no_altitude.g2o") else { return };
    assert_says(warnings(&folder.json("gnss_no_altitude.g2o")), &["--noise full"]);
    let report = folder.json("gnss_no_altitude.g2o --noise full -o map.json");
    assert_close(number(&report, "objective"), 110.07, 2e-3);
    assert!(error(&folder) < 0.2, "{}", error(&folder));
}

#[test]
fn fixes_are_rejected_on_request_and_a_saved_graph_keeps_that() {
    let Some(folder) = folder_with("gnss_multipath.g2o") else { return };
    let text = folder.read("gnss_multipath.g2o");
    let line_of =
        |id| 1 + text.lines().position(|line| line.starts_with(&format!("EDGE_SE3_PRIORXYZ {id} "))).unwrap();
    assert_eq!(folder.json("gnss_multipath.g2o --reject-outliers")["rejected"].to_string(), "[]");
    let report =
        folder.json("gnss_multipath.g2o --reject-outliers --reject-priors -o map.json -o saved.cfgo");
    assert_eq!(report["rejected"], Value::from([80, 84, 88, 92].map(line_of)));
    assert!(error(&folder) < 0.25, "{}", error(&folder));
    for arguments in ["saved.cfgo", "saved.cfgo --reject-outliers"] {
        assert_close(number(&folder.json(arguments), "objective"), number(&report, "objective"), 1e-5);
    }
    assert_says(&folder.run("gnss_multipath.g2o --reject-priors", 2)[1], &["--reject-outliers"]);
}

/// Solves a file that needs full noise, and then what that wrote.
fn solve_with_full_noise_turned_on(name: &str, tag: &str) -> Option<Folder> {
    let folder = folder_with(name)?;
    let report = folder.json(&format!("{name} -o map.json -o again.g2o"));
    assert_says(warnings(&report), &[tag, "--noise full was turned on"]);
    assert!(number(&report, "relative_gap") < 0.01, "{report}");
    assert_close(
        number(&folder.json("again.g2o --noise full"), "objective"),
        number(&report, "objective"),
        1e-5,
    );
    Some(folder)
}

#[test]
fn fixes_with_no_height_hold_the_path() {
    let Some(folder) = solve_with_full_noise_turned_on("hdl_priorxy.g2o", "EDGE_SE3_PRIORXY") else { return };
    assert!(error(&folder) < 0.2, "{}", error(&folder));
}

#[test]
fn a_floor_holds_the_height() {
    let Some(folder) = solve_with_full_noise_turned_on("hdl_floor.g2o", "EDGE_SE3_PLANE") else { return };
    let map: Value = serde_json::from_str(&folder.read("map.json")).unwrap();
    assert!(map["poses"].as_object().unwrap().values().all(|pose| pose[2].as_f64().unwrap().abs() < 0.1));
}

#[test]
fn equivalences_add_nothing_to_the_edges() {
    let Some(folder) = folder_with("gtsam_w100.graph") else { return };
    let report = folder.json("gtsam_w100.graph --require-optimal");
    assert_eq!((&report["poses"], &report["measurements"]), (&100.into(), &300.into()));
    assert_says(warnings(&report), &["EQUIV", "40 times"]);
}

#[test]
fn square_roots_of_information_need_their_flag() {
    let Some(folder) = folder_with("isam_victoria_park.txt") else { return };
    assert_says(warnings(&folder.json("isam_victoria_park.txt")), &["iSAM", "--matrices"]);
    let squared = folder
        .read("isam_victoria_park.txt")
        .replace("ODOMETRY", "EDGE_SE2")
        .replace("LANDMARK", "EDGE_SE2_XY")
        .replace(" 100 0 0 500 0 500", " 10000 0 0 250000 0 250000")
        .replace(" 1.581139 0 1.581139", " 2.5 0 2.5");
    let report = folder.json("isam_victoria_park.txt --matrices sqrt-information");
    assert_close(number(&report, "objective"), optimum(g2o(squared).graph()), 1e-5);
    assert!(!warnings(&report).contains("--matrices"));
}

#[test]
fn the_map_where_gtsam_stops_is_a_local_minimum() {
    let Some(folder) = folder_with("MIT_after_gtsam.g2o") else { return };
    let [json, _] = folder.run_command("check", "MIT_after_gtsam.g2o --json", 3);
    let report: Value = serde_json::from_str(&json).unwrap();
    assert_eq!(report["verdict"], "wrong_basin");
    assert_close(number(&report, "objective"), 2929.5, 1e-4);
    assert_close(number(&report, "descended_objective"), 756.0, 0.01);
    assert_close(number(&report, "best_objective"), 41.158_903_9, 1e-5);
    assert!(number(&report["difference"], "rms") > 10.0);
}

#[test]
fn the_gate_of_a_planar_file_keeps_honest_closures_even_after_saving() {
    let Some(folder) = folder_with("planar_gate.g2o") else { return };
    for arguments in ["planar_gate.g2o -o saved.cfgo", "saved.cfgo"] {
        let report = folder.json(&format!("{arguments} --reject-outliers"));
        assert!(report["rejected"].as_array().unwrap().len() <= 3, "{report}");
    }
    assert!(folder.read("saved.cfgo").starts_with("cfgo 1 planar\n"));
}

#[test]
fn rejecting_every_closure_is_warned_of_in_the_summary_and_in_json() {
    let Some(folder) = folder_with("all_closures_rejected.cfgo") else { return };
    let arguments = "all_closures_rejected.cfgo --reject-outliers";
    assert_says(warnings(&folder.json(arguments)), &["check the odometry", "understated"]);
    let [summary, log] = folder.run(arguments, 0);
    assert_says(summary, &["in doubt", "check the odometry"]);
    assert_says(log, &["warning: ", "understated"]);
}
