//! The layout and the weights of each record, against costs worked out by hand.

use std::f64::consts::FRAC_PI_2;

use crate::support::*;

/// Poses 0 and 1 and landmarks 8 and 9. Pose 0 looks along y, and pose 1 is 2 m ahead of it and looks along -x.
pub fn planar() -> String {
    format!(
        "VERTEX_SE2 0 1 0 {FRAC_PI_2}\nVERTEX_SE2 1 1 2 {}\nVERTEX_XY 8 0 3\nVERTEX_XY 9 4 3\n\
         PARAMS_SE2OFFSET 0 0 0 0\nPARAMS_SE2OFFSET 5 1 0 {FRAC_PI_2}\n",
        2.0 * FRAC_PI_2
    )
}

/// The same, in space.
pub const SPATIAL: &str = "VERTEX_SE3:QUAT 0 1 0 0 0 0 1 1\nVERTEX_SE3:QUAT 1 1 2 0 0 0 1 0\n\
                       VERTEX_TRACKXYZ 8 0 3 0\nVERTEX_XYZ 9 4 3 0\n\
                       PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\nPARAMS_SE3OFFSET 5 1 0 0 0 0 1 1\n";

/// `|R - S|^2` for two rotations a quarter turn apart.
const QUARTER: f64 = 4.0;

#[track_caller]
fn assert_costs(name: &str, vertices: &str, records: &[(&str, f64)]) {
    for (record, expected) in records {
        let cost =
            initial_cost(read(name, format!("{vertices}{}", record.replace("INFO", INFORMATION))).graph());
        assert!((cost - expected).abs() < 1e-9, "`{record}` costs {cost}, not {expected}");
    }
}

#[test]
fn planar_records() {
    // The block [[2, 1], [1, 2]] has the variances 2/3, so tau is 1.5.
    let records = [
        ("EDGE_SE2 0 1 2 3 0 2 1 0.5 2 0.25 7", 1.5 * 9.0 + 7.0 * QUARTER),
        ("EDGE_SE2 0 1 2 3 0 2 1 0.5 1 2 0.25 0.5 0.25 7", 1.5 * 9.0 + 7.0 * QUARTER),
        ("EDGE2 0 1 2 3 0 2 1 2 7 0.5 0.25", 1.5 * 9.0 + 7.0 * QUARTER),
        ("EDGE 0 1 2 3 0 2 1 2 7 0.5 0.25", 1.5 * 9.0 + 7.0 * QUARTER),
        ("ODOMETRY 0 1 2 3 0 0.25 0 0 0.75 0 0.125", 2.0 * 9.0 + 8.0 * QUARTER),
        ("EDGE_SE2_SWITCHABLE 0 1 77 2 3 0 2 1 0.5 2 0.25 7\nEDGE_SWITCH_PRIOR 77 1 1", 13.5 + 7.0 * QUARTER),
        ("EDGE_SE2_OFFSET 0 1 5 0 0 -1 0 2 0 0 2 0 7", 0.0),
        ("EDGE_SE2_OFFSET 0 1 0 5 2 3 0 2 0 0 2 0 7", 2.0 * 4.0 + 7.0 * 2.0 * QUARTER),
        ("EDGE_SE2_XY 0 8 3 3 2 1 2", 1.5 * 4.0),
        ("LANDMARK2 0 8 3 3 2 1 2", 1.5 * 4.0),
        ("LANDMARK 0 8 3 3 0.25 0 0.75", 2.0 * 4.0),
        ("EDGE_SE2_POINTXY_OFFSET 0 8 5 1 0 2 0 2", 2.0 * 4.0),
        ("BR 0 8 0 3 0.5 2", 2.0 / (4.0 + 2.25)),
        ("BR 1 9 -1.5707963267948966 1 1 1", 9.0),
        ("EDGE_POINTXY 8 9 4 1 3 0 3", 3.0),
        ("EDGE_PRIOR_SE2 0 1 3 0 2 0 0 2 0 7", 2.0 * 9.0 + 7.0 * QUARTER),
        ("EDGE_PRIOR_SE2_XY 1 1 5 2 0 2", 2.0 * 9.0),
        ("EDGE_PRIOR_XY 9 4 5 2 0 2", 2.0 * 4.0),
    ];
    assert_costs("a.g2o", &planar(), &records);
}

#[test]
fn spatial_records() {
    let records = [
        ("EDGE_SE3:QUAT 0 1 2 0 3 0 0 0 1 INFO", 4.0 * 9.0 + 5.0 * QUARTER),
        ("EDGE_SE3:QUAT 0 1 2 0 0 0 0 -3 -3 INFO", 0.0),
        ("EDGE_SE3 0 1 2 0 3 0 0 0 1 INFO", 4.0 * 9.0 + 5.0 * QUARTER),
        ("EDGE_SE3_SWITCHABLE 0 1 77 2 0 3 0 0 0 1 INFO", 4.0 * 9.0 + 5.0 * QUARTER),
        ("EDGE3 0 1 2 0 3 0 0 1.5707963267948966 INFO", 4.0 * 9.0),
        // Variances of 1, 1/2 and 1/4, and cross terms that make the whole matrix indefinite.
        ("EDGE_SE3:QUAT 0 1 2 0 1 0 0 0 1 1 0 0 9 9 9 2 0 9 9 9 4 9 9 9 1 0 0 2 0 4", 12.0 / 7.0 * 3.0),
        ("EDGE_SE3_OFFSET 0 1 5 0 0 -1 0 0 0 0 1 INFO", 0.0),
        ("EDGE_SE3_OFFSET 0 1 0 5 2 3 0 0 0 0 1 INFO", 4.0 * 4.0 + 5.0 * 2.0 * QUARTER),
        ("EDGE_SE3_XYZ 0 8 3 1 2 3 0 0 3 0 3", 3.0 * 4.0),
        ("EDGE_SE3_TRACKXYZ 0 8 5 1 -2 2 3 0 0 3 0 3", 3.0 * 4.0),
        ("EDGE_POINTXYZ 8 9 4 0 1 3 0 0 3 0 3", 3.0),
        ("EDGE_SE3_PRIOR 0 0 1 0 3 0 0 0 1 INFO", 4.0 * 9.0 + 5.0 * QUARTER),
        ("EDGE_SE3_PRIOR 0 5 1 1 0 0 0 1 0 INFO", 0.0),
        ("EDGE_SE3_PRIORXYZ 1 1 2 2 3 0 0 3 0 3", 3.0 * 4.0),
        ("EDGE_SE3_XYZ_PRIOR 1 5 1 2 2 3 0 0 3 0 3", 3.0 * 4.0),
        ("EDGE_POINTXYZ_PRIOR 9 4 3 2 3 0 0 3 0 3", 3.0 * 4.0),
        ("EDGE_POINTXYZ_PRIOR 1 1 2 2 3 0 0 3 0 3", 3.0 * 4.0),
        ("EDGE_SE3_PRIORQUAT 0 1 0 0 0 6 0 0 6 0 6", 3.0 * QUARTER),
        ("EDGE_SE3_PRIORVEC 0 0 9.8 0 2 0 0 3 0 0 3 0 3", 0.0),
        ("EDGE_SE3_PRIORVEC 0 0 0 -1 1 0 0 3 0 0 3 0 3", 3.0 * 2.0),
    ];
    assert_costs("a.g2o", SPATIAL, &records);
}

#[test]
fn euler_angles_are_roll_pitch_yaw_about_fixed_axes() {
    let vertices = format!("VERTEX3 0 0 0 0 0 0 0\nVERTEX3 1 0 0 0 {FRAC_PI_2} 0 {FRAC_PI_2}\n");
    assert_costs("a.toro", &vertices, &[("EDGE_SE3:QUAT 0 1 0 0 0 0.5 0.5 0.5 0.5 INFO", 0.0)]);
}

#[test]
fn pyfg_records() {
    let vertices = format!("VERTEX_SE2 0 A0 1 0 {FRAC_PI_2}\nVERTEX_SE2 1 B0 1 2 0\nVERTEX_XY L0 4 4\n");
    let records = [
        ("EDGE_SE2 1 A0 B0 2 3 0 0.25 0.1 0 0.75 0 0.125", 2.0 * 9.0 + 8.0 * QUARTER),
        ("EDGE_SE2_XY 1 A0 L0 4 0 0.25 0.1 0.75", 2.0 * 9.0),
        ("EDGE_SE2_XY 1 A0 B0 2 3 0.25 0.1 0.75", 2.0 * 9.0),
        ("EDGE_RANGE 1 A0 L0 3 0.5", 2.0 * 4.0),
        ("EDGE_RANGE 1 B0 A0 5 0.5", 2.0 * 9.0),
        ("VERTEX_SE2:PRIOR 1 A0 1 3 0 0.25 0 0 0.75 0 0.125", 2.0 * 9.0 + 8.0 * QUARTER),
        ("VERTEX_XY:PRIOR 1 L0 4 1 0.25 0 0.75", 2.0 * 9.0),
    ];
    assert_costs("a.pyfg", &vertices, &records);

    let vertices =
        "VERTEX_SE3:QUAT 0 A0 1 0 0 0 0 1 1\nVERTEX_SE3:QUAT 1 A1 1 2 0 0 0 1 0\nVERTEX_XYZ L0 0 3 0\n";
    let records = [
        ("EDGE_SE3:QUAT 1 A0 A1 2 0 3 0 0 0 1 INFO", 9.0 / 4.0 + QUARTER / 20.0),
        ("EDGE_SE3_XYZ 1 A0 L0 3 1 2 1 0 0 2 0 3", 4.0 / 2.0),
        ("VERTEX_SE3:QUAT:PRIOR 1 A0 1 0 3 0 0 0 1 INFO", 9.0 / 4.0 + QUARTER / 20.0),
        ("VERTEX_XYZ:PRIOR 1 L0 0 3 2 1 0 0 2 0 3", 4.0 / 2.0),
    ];
    assert_costs("a.pyfg", vertices, &records);
}

#[test]
fn pyfg_gives_robots_stamps_and_odometry() {
    let edge = |ends: &str| format!("EDGE_SE2 0 {ends} 1 0 0 1 0 0 1 0 1\n");
    let text = "VERTEX_SE2 1248362857.700000048 A10 0 0 0\nVERTEX_SE2 -0.5 B0 0 0 0\n".to_owned()
        + &["A10 A9", "A10 B0", "B0 B1"].map(edge).concat();
    let graph = read("a.pyfg", text).into_graph();
    assert_eq!(pose_ids(&graph), ["A9", "A10", "B0", "B1"]);
    let lines = ["pose A10 A 1248362857700000048", "pose B0 B -500000000", "trusted A10 A9", "kept A10 B0"];
    assert_says(native_text(&graph), &lines);
}

#[test]
fn a_matrix_in_the_other_planar_order_is_recognised() {
    let expected = g2o("EDGE_SE2 0 1 1 0 0 20 0 0 30 0 500").into_graph();
    for text in ["EDGE2 0 1 1 0 0 20 0 0 30 0 500", "EDGE_SE2 0 1 1 0 0 20 0 30 500 0 0"] {
        assert_eq!(g2o(text).graph(), &expected);
        assert_says(g2o(text).warnings().concat(), &["order"]);
    }
}

#[test]
fn an_indefinite_block_gives_its_diagonal() {
    let file = g2o("EDGE_SE2 0 1 1 0 0 4 9 0 4 0 1");
    assert_eq!(file.graph(), g2o("EDGE_SE2 0 1 1 0 0 4 0 0 4 0 1").graph());
    assert_says(file.warnings().concat(), &["not positive definite", "diagonal"]);
}

#[test]
fn landmarks_may_be_numbered_apart_from_poses() {
    let graph = g2o("EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\nLANDMARK2 1 1 2 0 1 0 1").into_graph();
    assert_eq!((graph.pose_count(), graph.landmark_count()), (2, 1));
    assert_eq!(graph.initial_values().landmark(graph.find_landmark("1").unwrap()), Some([3.0, 0.0, 0.0]));
}

#[test]
fn any_white_space_parts_fields() {
    let line = "EDGE_SE2 0 1 1 0 0.5 4 0 0 4 0 9 # 1 2";
    for space in ["\t", "\u{b}", "\u{c}", "\u{a0}", "\u{2003}"] {
        assert_eq!(g2o(line.replace(' ', space)).graph(), g2o(line).graph(), "{space:?}");
    }
}
