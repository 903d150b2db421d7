//! What other programs mean by their files: g2o's half angles, GTSAM's bearings and ranges, and what a writer drops.

use cfgo::Options;
use cfgo::io::file::{
    self, Check, Estimate, GraphFile, Map, NoiseModel, ReadOptions, RotationError, Verdict,
};
use serde_json::Value;

use crate::command::{Folder, number};
use crate::support::*;

const TWO_POSES: &str = "VERTEX_SE3:QUAT 0 0 0 0 0 0 0 1\nVERTEX_SE3:QUAT 1 1 0.5 0 0 0 0.6 0.8\n";

fn read_as_g2o(name: &str, text: &str, noise: NoiseModel) -> GraphFile {
    let mut options = ReadOptions::default();
    (options.noise, options.rotation_error) = (noise, Some(RotationError::Quaternion));
    file::read_from(text.as_bytes(), name, &options).unwrap()
}

#[test]
fn a_quaternion_is_weighed_by_its_vector_and_written_back_so() {
    for noise in [NoiseModel::Isotropic, NoiseModel::Full] {
        let edge = format!("EDGE_SE3:QUAT 0 1 1 0 0 0 0 0 1 {INFORMATION}\n");
        let text = format!(
            "{TWO_POSES}{edge}{edge}EDGE_SE3:EXPMAP 0 1 1 0.5 0 0 0 0 1 10 0 0 0 0 0 10 0 0 0 0 10 0 0 0 4 0 0 4 0 4\n"
        );
        let file = read_as_g2o("a.g2o", &text, noise);
        let expected = 2.0 * (4.0 * 0.25 + 10.0 * 0.36) + 4.0 * 10.0 * 0.36;
        assert_close(initial_cost(file.graph()), expected, 1e-12);
        assert_says(file.warnings().concat(), &["1 record kept the weight of the angle"]);

        let map = Map::new(file.graph()).with_matrices_of(&file);
        assert_says(written("b.g2o", &map).0, &[&edge]);
        for (name, map) in [("b.g2o", map), ("b.pyfg", map), ("b.g2o", Map::new(file.graph()))] {
            let as_g2o = written(name, &map.with_rotation_error(RotationError::Quaternion)).0;
            assert_close(initial_cost(read_as_g2o(name, &as_g2o, noise).graph()), expected, 1e-12);
            let as_gtsam = written(name, &map.with_rotation_error(RotationError::Angle)).0;
            assert_close(initial_cost(read_full(name, as_gtsam).graph()), expected, 1e-12);
        }
    }
}

#[test]
fn a_planar_file_has_no_quaternions() {
    assert_eq!(read_as_g2o("a.g2o", SQUARE, NoiseModel::Full).graph(), read_full("a.g2o", SQUARE).graph());
}

#[test]
fn check_judges_a_map_by_the_cost_that_it_was_solved_for() {
    let folder = Folder::new();
    let edges = ["0 1 1 0 0 0 0 0 1", "1 2 1 0 0 0 0 0 1", "0 2 2 0.3 0 0.1 0 0.2 0.97"];
    folder.write("a.g2o", edges.map(|edge| format!("EDGE_SE3:QUAT {edge} {INFORMATION}\n")).concat());
    let check = |arguments: &str| -> Value {
        serde_json::from_str(&folder.run_command("check", &format!("{arguments} --json"), 0)[0]).unwrap()
    };
    for (error, other) in [("angle", "quaternion"), ("quaternion", "angle")] {
        let solved = folder.json(&format!("a.g2o --noise full --rotation-error {error} -o solved.g2o"));
        let tried = check("solved.g2o -o best.g2o");
        assert_eq!(tried["verdict"], "optimal");
        assert_close(number(&tried, "objective"), number(&solved, "objective"), 1e-9);
        assert_eq!(
            tried["warnings"].to_string().contains("--rotation-error quaternion"),
            error == "quaternion"
        );
        assert_says(folder.read("best.g2o"), &[INFORMATION]);
        assert_eq!(check(&format!("solved.g2o --rotation-error {other}"))["verdict"], "same_basin");
    }
}

/// The landmark is at the measured range, three standard deviations round the arc.
fn round_the_arc() -> String {
    let (sin, cos) = 0.8f64.sin_cos();
    format!("VERTEX_SE2 0 0 0 0\nVERTEX_XY 1 {} {}\nBR 0 1 0.5 5 0.1 0.02\n", 5.0 * cos, 5.0 * sin)
}

#[test]
fn a_bearing_with_a_precise_range_is_an_arc() {
    let (file, expected) = (read_full("a.g2o", round_the_arc()), 200.0 * (1.0 - 0.3f64.cos()));
    assert_close(initial_cost(file.graph()), expected, 1e-9);
    let map = Map::new(file.graph()).with_matrices_of(&file);
    assert_close(initial_cost(read("a.cfgo", written("a.cfgo", &map).0).graph()), expected, 1e-9);
    let (text, notes) = written("a.g2o", &map);
    assert_says(text, &["EDGE_SE2_XY 0 1"]);
    assert_says(notes.concat(), &["written as points", "changes the objective"]);

    let isotropic = g2o(round_the_arc().replace("0.5 5", "0.8 5.1"));
    assert_says(isotropic.isotropy_warning(&isotropic.graph().initial_values(), &[]).unwrap(), &["25.00"]);
    assert_says(g2o("BR 0 1 0.5 5 0.1 10").warnings().concat(), &["looser than half its length"]);
    let unplaced = read_full("a.g2o", "BR 0 1 0.5 5 0.1 0.02");
    assert_close(initial_cost(unplaced.graph()), 0.0, 1e-9);
}

#[test]
fn a_false_arc_is_rejected_by_its_line() {
    let folder = Folder::new();
    let sighting = |bearing: f64| format!("BR 0 1 {bearing} 5 0.1 0.02\n");
    folder.write("a.g2o", [0.3, 0.5, 0.7, 2.5, 0.4, 0.6].map(sighting).concat());
    let report = folder.json("a.g2o --noise full --reject-outliers -o a.cfgo");
    assert_eq!(report["rejected"].to_string(), "[4]");
    assert_close(number(&report, "objective"), 10.0, 0.01);
    assert_eq!(folder.json("a.cfgo --reject-outliers")["objective"], report["objective"]);
}

#[test]
fn what_a_lossy_writer_leaves_is_warned_of() {
    let chain: String = SQUARE.lines().take(7).map(|line| format!("{line}\n")).collect();
    let warning = |more: &str| g2o(format!("{chain}{more}")).omission_warning();
    for unchecked in ["", "FIX 0\n", "EDGE_PRIOR_SE2 0 0 0 0\n", "EDGE_SE2_XY 0 9 1 1\n"] {
        assert_says(warning(unchecked).unwrap(), &["nothing checks the odometry", "gtsam.writeG2o"]);
    }
    for checked in [
        "EDGE_SE2 3 0 1 0 1\n",
        "FIX 0\nEDGE_PRIOR_SE2_XY 3 0 1\n",
        "EDGE_SE2_XY 0 9 1 1\nEDGE_SE2_XY 2 9 1 1\n",
    ] {
        assert_eq!(warning(checked), None);
    }
    assert_says(
        warning("EDGE_SE2 3 0 1 0 1\nVERTEX_XY 9 1 1\n").unwrap(),
        &["no measurement places 1 landmark"],
    );

    let file = read_full("a.g2o", &chain);
    let check = Check::new(&file, &Estimate::of(file.graph()), &Options::default()).unwrap();
    assert_eq!((check.verdict(), check.warnings()), (Verdict::SameBasin, file.omission_warning().as_slice()));
    let folder = Folder::new();
    folder.write("a.g2o", &chain);
    assert_says(folder.json("a.g2o")["warnings"].to_string(), &["nothing checks the odometry"]);
}
