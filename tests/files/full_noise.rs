//! Whole matrices: each tag's convention and frame, against costs worked out by hand, and what is written.

use std::f64::consts::FRAC_PI_2;

use cfgo::io::file::{self, GraphFile, Map, Matrices, ReadOptions};

use crate::records::{SPATIAL, planar};
use crate::support::*;

/// Unequal on every axis: 2, 3, 4 on the translation, and 5, 6, 7 on the rotation.
const UNEQUAL: &str = "2 0 0 0 0 0 3 0 0 0 0 4 0 0 0 5 0 0 6 0 7";

/// Each record costs what it should, and still does after it was written as g2o or `.cfgo`.
#[track_caller]
fn assert_costs(name: &str, vertices: &str, records: &[(&str, f64)]) {
    for (record, expected) in records {
        let file = read_full(name, format!("{vertices}{}", record.replace("INFO", UNEQUAL)));
        let map = Map::new(file.graph()).with_matrices_of(&file);
        let copies = ["a.g2o", "a.cfgo"].map(|name| read_full(name, written(name, &map).0));
        for cost in copies.iter().chain([&file]).map(|file| initial_cost(file.graph())) {
            assert!((cost - expected).abs() < 1e-9, "`{record}` costs {cost}, not {expected}");
        }
    }
}

#[test]
fn planar_records() {
    // Pose 1 is at (2, 0) in the frame of pose 0. Measured at (1, 0), it is off by (0, -1) in its own frame.
    let turn = 0.1f64;
    let records = [
        ("EDGE_SE2 0 1 1 0 1.5707963267948966 2 0 0 3 0 7", 3.0),
        ("EDGE_SE2 0 1 1 -1 1.5707963267948966 2 1 0 3 0 7", 2.0 + 3.0 - 2.0),
        ("EDGE2 0 1 1 -1 1.5707963267948966 2 1 3 7 0 0", 2.0 + 3.0 - 2.0),
        ("EDGE_SE2 0 1 2 0 1.4707963267948966 2 0 0 3 0 7", 7.0 * 2.0 * (1.0 - turn.cos())),
        ("ODOMETRY 0 1 1 0 1.5707963267948966 0.5 0 0 0.25 0 0.125", 4.0),
        ("EDGE_SE2_OFFSET 0 1 0 5 2 0 3.141592653589793 2 0 0 3 0 7", 3.0),
        ("EDGE_SE2_XY 0 8 2 1 2 0 3", 2.0),
        ("LANDMARK 0 8 3 0 0.5 0 0.25", 4.0),
        ("EDGE_SE2_POINTXY_OFFSET 0 8 5 0 -2 2 0 3", 2.0),
        ("BR 0 8 0 2 0.25 2", 1.0 / 4.0 + 1.0 / 0.25),
        ("EDGE_POINTXY 8 9 4 1 2 0 3", 3.0),
        ("EDGE_PRIOR_SE2 0 0 0 1.5707963267948966 2 0 0 3 0 7", 3.0),
        ("EDGE_PRIOR_SE2_XY 1 1 5 2 0 3", 3.0 * 9.0),
        ("EDGE_PRIOR_XY 9 2 7 2 0 0", 2.0 * 4.0),
    ];
    assert_costs("a.g2o", &planar(), &records);
}

#[test]
fn spatial_records() {
    let records = [
        ("EDGE_SE3:QUAT 0 1 1 0 0 0 0 1 1 INFO", 3.0),
        ("EDGE3 0 1 2 0 1 0 0 1.5707963267948966 INFO", 4.0),
        ("EDGE_SE3:EXPMAP 0 1 1 0 0 0 0 1 1 INFO", 6.0),
        ("EDGE_SE3_OFFSET 0 1 0 5 2 0 0 0 0 1 0 INFO", 3.0),
        ("EDGE_SE3_TRACKXYZ 0 8 5 0 -2 0 2 0 0 3 0 4", 2.0),
        ("POINT3 0 8 2 0 0 2 1 0 3 0 4", 9.0 + 9.0),
        ("EDGE_POINTXYZ 8 9 4 0 1 2 0 0 3 0 4", 4.0),
        ("EDGE_SE3_PRIOR 0 5 1 0 0 0 0 1 0 INFO", 3.0),
        ("EDGE_SE3_PRIORXYZ 1 1 1 2 2 0 0 3 0 0", 3.0),
        ("EDGE_SE3_PRIORXY 1 0 1 2 0.5 3", 2.0 + 3.0 + 1.0),
        ("EDGE_SE3_PRIORQUAT 0 1 0 0 0 6 0 0 6 0 6", 6.0 * 2.0),
        ("EDGE_SE3_PRIORVEC 0 0 0 -1 1 0 0 3 0 0 3 0 3", 3.0 * 2.0),
        // The wall x = 5 is 4 m to the right of pose 0. The floor z = -1 tells nothing of heading or place.
        ("VERTEX_PLANE 20 2 0 0 -10 0 0 0\nFIX 20\nEDGE_SE3_PLANE 0 20 0 -1 0 -3.5 9 0 0 9 0 8", 8.0 * 0.25),
        ("EDGE_SE3_PLANE 1 20 0 0 1 3 9 0 0 9 0 8\nFIX 20\nVERTEX_PLANE 20 0 0 1 1", 8.0 * 4.0),
        ("EDGE_SE3_PLANE 1 20 0 0.6 0.8 1 9 0 0 9 0 8\nFIX 20\nVERTEX_PLANE 20 0 0 1 1", 9.0 * 0.4),
        ("EDGE_SE3_PLANE 1 20 0 0 -1 1 9 0 0 9 0 8\nFIX 20\nVERTEX_PLANE 20 0 0 1 1", 9.0 * 4.0),
    ];
    assert_costs("a.g2o", SPATIAL, &records);
}

#[test]
fn a_direction_has_its_matrix_in_the_frame_of_the_pose() {
    let file = read_full("a.g2o", format!("{SPATIAL}EDGE_SE3_PRIORVEC 0 0 0 -1 1 0 0 2 0 0 3 0 4"));
    assert_close(initial_cost(file.graph()), 2.0 + 4.0, 1e-12);
}

#[test]
fn pyfg_has_covariances() {
    let vertices = format!("VERTEX_SE2 0 A0 1 0 {FRAC_PI_2}\nVERTEX_SE2 1 A1 1 2 0\nVERTEX_XY L0 4 4\n");
    let records = [
        ("EDGE_SE2_XY 1 A0 L0 3 -4 2 1 2", 2.0 / 3.0),
        ("EDGE_SE2_XY 1 A0 A1 2 3 0.25 0 0.5", 2.0 * 9.0),
        ("VERTEX_SE2:PRIOR 1 A1 1 3 0 0.25 0 0 0.5 0 0.125", 2.0),
    ];
    assert_costs("a.pyfg", &vertices, &records);
}

#[test]
fn a_matrix_that_is_not_positive_definite_loses_terms_and_is_named() {
    for (name, unsound, sound) in [
        ("a.g2o", "EDGE_SE2 0 1 1 0 0 2 1 9 3 0 7", "EDGE_SE2 0 1 1 0 0 2 1 0 3 0 7"),
        ("a.g2o", "EDGE_SE2 0 1 1 0 0 2 9 1 3 0 7", "EDGE_SE2 0 1 1 0 0 2 0 0 3 0 7"),
        ("a.pyfg", "EDGE_SE2_XY 0 A0 L0 1 0 0 0 4", "EDGE_SE2_XY 0 A0 L0 1 0 2 0 4"),
    ] {
        let file = read_full(name, unsound);
        assert_eq!(file.graph(), read_full(name, sound).graph());
        assert_says(file.warnings().concat(), &["not positive definite", "line 1"]);
    }
    // All along the direction (1, 2), to six digits.
    let printed = read_full("a.g2o", "VERTEX_XY 1 2 -1\nEDGE_PRIOR_XY 1 0 0 0.333333 0.666667 1.33333");
    assert!(printed.warnings().is_empty() && initial_cost(printed.graph()) < 1e-9);
}

#[test]
fn a_plane_that_is_not_fixed_is_refused_or_skipped() {
    let text =
        format!("{SPATIAL}VERTEX_PLANE 20 0 0 1 1\nEDGE_SE3_PLANE 1 20 0 0 1 3\nEDGE3 0 1 0 0 0 0 0 0");
    assert_says(refusal("a.g2o", &text), &["a.g2o:8:", "FIX", "--skip-unknown"]);
    let mut options = ReadOptions::default();
    options.skip_unknown = true;
    let file = file::read_from(text.as_bytes(), "a.g2o", &options).unwrap();
    assert_eq!(file.graph().factor_count(), 1);
    assert!(!file.warnings().concat().contains("turned on"));
}

fn read_as(matrices: Matrices, text: &str) -> GraphFile {
    let mut options = ReadOptions::default();
    (options.noise, options.matrices) = (file::NoiseModel::Full, Some(matrices));
    file::read_from(text.as_bytes(), "a.txt", &options).unwrap()
}

#[test]
fn the_option_says_what_the_shared_tags_hold() {
    // iSAM's error is (1, 0), in the frame of the first pose.
    for (matrices, record, cost) in [
        (Matrices::SqrtInformation, "ODOMETRY 0 1 1 0 1.5707963267948966 2 0 0 3 0 7", 4.0),
        (Matrices::SqrtInformation, "EDGE2 0 1 1 0 1.5707963267948966 2 0 0 3 0 7", 4.0),
        (Matrices::SqrtInformation, "LANDMARK 0 8 2 0 2 1 3", 9.0 + 9.0),
        (Matrices::SqrtInformation, "EDGE_SE2_XY 0 8 2 1 2 0 3", 2.0),
        (Matrices::Information, "LANDMARK 0 8 2 1 2 0 3", 2.0),
        (Matrices::Covariance, "EDGE2 0 1 1 0 1.5707963267948966 2 0 4 7 0 0", 0.25),
    ] {
        let file = read_as(matrices, &(planar() + record));
        assert_close(initial_cost(file.graph()), cost, 1e-12);
        assert_eq!(file.warnings(), [""; 0]);
    }
}

#[test]
fn without_the_option_the_tags_decide_or_a_warning_names_it() {
    let isam = format!("EDGE3 0 1 1 0 0 0 0 0 {UNEQUAL}\nPOINT3 1 1 2 0 0 2 0 0 2 0 2");
    assert_eq!(read_full("a.txt", &isam).graph(), read_as(Matrices::SqrtInformation, &isam).graph());
    assert_says(g2o(isam).warnings().concat(), &["iSAM", "square roots"]);
    for open in ["ODOMETRY 0 1 1 0 0 2 0 0 3 0 7", "EDGE2 0 1 1 0 0 2 0 3 7 0 0"] {
        assert_says(g2o(open).warnings().concat(), &["--matrices sqrt-information"]);
    }
    assert_eq!(g2o("VERTEX2 0 0 0 0\nEDGE2 0 1 1 0 0 2 0 3 7 0 0").warnings(), [""; 0]);
}

#[test]
fn isotropic_output_keeps_the_matrices_even_of_what_was_left_out() {
    let records = [
        "EDGE_SE2 0 1 1 0 0 2 1 0.5 3 0.25 7",
        "EDGE_SE2 0 1 2 0 0 2 9 0 3 0 7",
        "EDGE_PRIOR_XY 5 1 2 4 0 0",
    ];
    let file = g2o(records.join("\n"));
    let (text, notes) = written("a.g2o", &Map::new(file.graph()).with_matrices_of(&file));
    assert_says(text, &records);
    assert_eq!((file.graph().factor_count(), notes.len()), (2, 0));

    let (_, notes) = written("a.pyfg", &Map::new(file.graph()).with_matrices_of(&file));
    assert_says(notes.concat(), &["other isotropic weights", "no inverse", "1e30"]);
    let (of_another, _) = written("a.g2o", &Map::new(g2o(SQUARE).graph()).with_matrices_of(&file));
    assert_eq!(of_another.matches("EDGE_SE2 ").count(), 5);
}

#[test]
fn output_has_only_tags_that_g2o_knows_and_says_how_to_read_it() {
    let records = "EDGE_SE3_PRIORXY 1 0 1\nEDGE_SE3_PRIORXYZ 1 0 1 2\nEDGE_SE3_PRIORQUAT 0 1 0 0 0\n\
                   EDGE_SE3_PRIORVEC 0 0 0 -1 1 0 0\nPOINT3 0 8 2 0 0\nEDGE_SE3:EXPMAP 0 1 1 0 0 0 0 1 1";
    let file = g2o(format!("{SPATIAL}{records}"));
    assert_says(file.warnings().concat(), &["`EDGE_SE3_PRIORXY`", "--noise full was turned on", "line 7"]);
    let (text, notes) = written("a.g2o", &Map::new(file.graph()).with_matrices_of(&file));
    let edges: Vec<_> = text.split_whitespace().filter_map(|word| word.strip_prefix("EDGE_SE3")).collect();
    assert_eq!(edges, ["_XYZ_PRIOR", "_XYZ_PRIOR", "_PRIOR", "_PRIOR", "_TRACKXYZ", ":QUAT"]);
    assert_says(text, &["PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1"]);
    assert_says(notes.concat(), &["--noise full"]);
}
