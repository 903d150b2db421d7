//! What real files hold, and the response to each.

use cfgo::Pose;
use cfgo::io::file::{self, Map, ReadOptions};

use crate::support::*;

/// `SQUARE` with each id replaced.
fn relabelled(ids: [&str; 4]) -> String {
    let relabel = |line: &str| {
        let mut fields: Vec<_> = line.split(' ').collect();
        for field in &mut fields[1..if line.starts_with("EDGE") { 3 } else { 2 }] {
            *field = ids[field.parse::<usize>().unwrap()];
        }
        fields.join(" ") + "\n"
    };
    SQUARE.lines().map(relabel).collect()
}

fn trusted_edges(text: &str) -> usize {
    native_text(g2o(text).graph()).matches("between trusted").count()
}

#[test]
fn any_ids_give_the_same_optimum_and_come_out_again() {
    let expected = optimum(g2o(SQUARE).graph());
    assert!(expected > 0.01);
    for ids in [
        ["1", "2", "3", "4"],
        ["8", "90", "700", "6000"],
        ["-2", "-1", "0", "007"],
        ["6989586621679009792", "6989586621679009793", "6989586621679009794", "6989586621679009795"],
        ["18446744073709551612", "18446744073709551613", "18446744073709551614", "18446744073709551615"],
    ] {
        let graph = g2o(relabelled(ids)).into_graph();
        let solution = solve(&graph);
        assert_close(solution.certificate().objective(), expected, 1e-6);
        assert_eq!(trusted_edges(&relabelled(ids)), 3, "{ids:?}");
        let map = Map::solved(&graph, &solution);
        let json: serde_json::Value = serde_json::from_str(&written("out.json", &map).0).unwrap();
        assert!(json["poses"].as_object().unwrap().keys().eq(ids));
        for name in ["out.g2o", "out.pyfg", "out.cfgo"] {
            assert_eq!(pose_ids(read(name, written(name, &map).0).graph()), ids);
        }
    }
}

#[test]
fn the_symbols_of_two_robots_are_two_trajectories() {
    let [a, b] = [b'a', b'b'].map(|letter| u64::from(letter) << 56);
    let ids = [a, a + 1, b, b + 1].map(|key| key.to_string());
    let text = relabelled(ids.each_ref().map(String::as_str));
    assert_eq!(trusted_edges(&text), 2);
    assert_says(native_text(g2o(text).graph()), &[&format!("pose {a} a -"), &format!("pose {b} b -")]);
}

#[test]
fn lines_may_come_in_any_order() {
    let reversed = g2o(SQUARE.lines().rev().collect::<Vec<_>>().join("\n")).into_graph();
    assert_eq!(pose_ids(&reversed), ["0", "1", "2", "3"]);
    let solution = solve(&reversed);
    assert_close(solution.certificate().objective(), optimum(g2o(SQUARE).graph()), 1e-6);
    assert_close(solution.values().pose(reversed.find_pose("0").unwrap()).unwrap().yaw(), 0.125, 1e-9);
}

#[test]
fn edges_may_point_backwards() {
    let backwards = relabelled(["3", "2", "1", "0"]);
    assert_close(optimum(g2o(&backwards).graph()), optimum(g2o(SQUARE).graph()), 1e-6);
    assert_eq!(trusted_edges(&backwards), 3);
}

#[test]
fn vertex_lines_may_be_absent() {
    let file = g2o(&SQUARE[SQUARE.find("EDGE").unwrap()..]);
    assert_eq!(pose_ids(file.graph()), ["0", "1", "2", "3"]);
    assert_close(optimum(file.graph()), optimum(g2o(SQUARE).graph()), 1e-6);
}

#[test]
fn the_look_of_a_file_changes_nothing() {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let marked = format!("\u{feff}{SQUARE}");
    let (head, tail) = SQUARE.split_at(100);
    let variants: [(&str, Vec<u8>); 16] = [
        ("blank-lines.g2o", SQUARE.replace('\n', "\n \n\n").into()),
        ("comments.g2o", format!("# a\n// b\n% c\n{}", SQUARE.replace('\n', " # d 1 2\n")).into()),
        ("tabs.g2o", SQUARE.replace(' ', "\t ").into()),
        ("crlf.g2o", SQUARE.replace('\n', "\r\n").into()),
        ("cr.g2o", SQUARE.replace('\n', "\r").into()),
        ("no-last-newline.g2o", SQUARE.trim_end().into()),
        ("bom.g2o", marked.clone().into()),
        ("utf16le.g2o", utf16(&marked, u16::to_le_bytes)),
        ("utf16be.g2o", utf16(&marked, u16::to_be_bytes)),
        ("utf16-no-bom.g2o", utf16(SQUARE, u16::to_le_bytes)),
        ("latin1.g2o", [b"# K\xfcmmerle\n", SQUARE.as_bytes()].concat()),
        ("LOWER-CASE.G2O", SQUARE.to_lowercase().into()),
        ("no-extension", SQUARE.into()),
        ("packed.g2o.gz", gzip(SQUARE)),
        ("packed-in-parts.g2o", [gzip(head), gzip(tail)].concat()),
        ("packed-utf16.g2o.GZ", gzip(utf16(&marked, u16::to_le_bytes))),
    ];
    for (name, bytes) in variants {
        let file = read(name, bytes);
        assert_eq!(file.graph(), g2o(SQUARE).graph(), "{name}");
        assert!(file.warnings().is_empty(), "{name}");
    }
}

#[test]
fn pyfg_is_known_by_any_case_of_extension_or_by_its_names() {
    let text = "EDGE_SE2 1.5 A0 A1 1 0 0 0.5 0 0 0.5 0 0.25\n";
    for (name, bytes) in [("a.PyFG", text.into()), ("a.pyfg.gz", gzip(text)), ("a.txt", text.into())] {
        assert_eq!(pose_ids(read(name, bytes).graph()), ["A0", "A1"]);
    }
}

#[test]
fn decimal_commas_are_decimals() {
    assert_eq!(g2o(SQUARE.replace('.', ",")).graph(), g2o(SQUARE).graph());
    assert_eq!(g2o(SQUARE.replace("0.97", "0,97")).graph(), g2o(SQUARE).graph());
    let doubtful = refusal("a.g2o", SQUARE.replace("80.25", "1,250"));
    assert_says(doubtful, &["a.g2o:9:", "1,250", "thousands"]);
}

#[test]
fn two_disconnected_parts_are_both_solved() {
    let solution = solve(g2o(SQUARE.to_owned() + &relabelled(["10", "11", "12", "13"])).graph());
    assert_eq!(solution.components(), 2);
    assert_close(solution.certificate().objective(), 2.0 * optimum(g2o(SQUARE).graph()), 1e-6);
}

#[test]
fn an_edge_with_no_information_gets_unit_weights_and_a_warning() {
    let bare = g2o("EDGE_SE2 0 1 1 0 0\nEDGE_SE2 1 2 1 0 0");
    assert_eq!(bare.graph(), g2o("EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\nEDGE_SE2 1 2 1 0 0 1 0 0 1 0 1").graph());
    assert_eq!(bare.warnings().len(), 1);
    assert_says(&bare.warnings()[0], &["unit weights", "2 times", "line 1"]);
}

#[test]
fn a_block_with_no_information_is_left_out() {
    let base = initial_cost(g2o(SQUARE).graph());
    let rotation_only = g2o(format!("{SQUARE}EDGE_SE2 1 3 50 50 -2 0 0 0 0 0 3"));
    assert_close(initial_cost(rotation_only.graph()) - base, 3.0 * 4.0 * (1.0 - 1f64.cos()), 1e-9);
    assert!(rotation_only.warnings().is_empty());

    let nothing = g2o(format!("{SQUARE}EDGE_SE2 1 3 50 50 1 0 0 0 0 0 0"));
    assert_eq!(nothing.graph(), g2o(SQUARE).graph());
    assert_says(nothing.warnings().concat(), &["no weight", "line 10"]);
}

#[test]
fn information_on_some_axes_is_left_out_or_spread_and_the_warning_says_which() {
    let spare = g2o(format!("{SQUARE}EDGE_SE2 1 3 50 50 1 9 0 0 0 0 3"));
    assert_eq!(spare.graph(), g2o(format!("{SQUARE}EDGE_SE2 1 3 50 50 1 0 0 0 0 0 3")).graph());
    assert_says(spare.warnings().concat(), &["only some of its axes", "left out", "line 10"]);

    let flat = g2o("EDGE_SE3:QUAT 0 1 1 0 0 0 0 0 1 4 0 0 0 0 0 4 0 0 0 0 0 0 0 0 0 0 0 0 0 10");
    assert_eq!(flat.graph(), g2o(format!("EDGE_SE3:QUAT 0 1 1 0 0 0 0 0 1 {INFORMATION}")).graph());
    assert_says(flat.warnings().concat(), &["only some of its axes", "given to all"]);
}

#[test]
fn a_fixed_vertex_keeps_its_value() {
    let graph = g2o(format!("FIX 2 3\n{SQUARE}")).into_graph();
    let solution = solve(&graph);
    for (id, expected) in [("2", Pose::planar(1.5, 1.25, 3.0)), ("3", Pose::planar(0.5, 1.25, -1.5))] {
        let found = solution.values().pose(graph.find_pose(id).unwrap()).unwrap();
        assert_close(found.position()[0], expected.position()[0], 1e-12);
        assert_close(found.position()[1], expected.position()[1], 1e-12);
        assert_close(found.yaw(), expected.yaw(), 1e-12);
    }
    assert!(solution.certificate().objective() > optimum(g2o(SQUARE).graph()));
    assert_says(g2o(format!("{SQUARE}FIX 9")).warnings().concat(), &["FIX", "no value", "line 10"]);
}

#[test]
fn a_sensor_offset_applies_to_the_edges_that_name_it() {
    // Sensor 7 is 1 m ahead and looks left. The second edge names another, and both come before their offsets.
    let graph = g2o("EDGE_SE3_TRACKXYZ 0 1 7 2 0 0 1 0 0 1 0 1\nEDGE_SE3_TRACKXYZ 0 2 0 2 0 0 1 0 0 1 0 1\n\
                     PARAMS_SE3OFFSET 7 1 0 0 0 0 1 1\nPARAMS_SE3OFFSET 0 0 0 0 0 0 0 1")
    .into_graph();
    let solution = solve(&graph);
    for (id, expected) in [("1", [1.0, 2.0, 0.0]), ("2", [2.0, 0.0, 0.0])] {
        let found = solution.values().landmark(graph.find_landmark(id).unwrap()).unwrap();
        (0..3).for_each(|axis| assert_close(found[axis], expected[axis], 1e-9));
    }
    assert_says(refusal("a.g2o", "EDGE_SE3_TRACKXYZ 0 1 7 2 0 0"), &["a.g2o:1:", "sensor offset 7"]);
}

#[test]
fn records_that_constrain_nothing_are_skipped_and_counted() {
    let file = g2o(SQUARE.replace("\nVERTEX", "\nROBOTLASER1 0 -1.57 3.14 0.01 2 4.5 4.6 host\nVERTEX"));
    assert_eq!(file.graph(), g2o(SQUARE).graph());
    assert_says(file.warnings().concat(), &["ROBOTLASER1", "3 times", "line 2"]);
}

#[test]
fn an_unknown_edge_is_an_error_unless_skipping_is_asked_for() {
    let text = format!("{SQUARE}EDGE_BEARING_SE2_XY 0 9 0.5 1");
    assert_says(refusal("a.g2o", &text), &["a.g2o:10:", "EDGE_BEARING_SE2_XY", "--skip-unknown"]);
    let mut options = ReadOptions::default();
    options.skip_unknown = true;
    let file = file::read_from(text.as_bytes(), "a.g2o", &options).unwrap();
    assert_eq!(file.graph(), g2o(SQUARE).graph());
    assert_says(file.warnings().concat(), &["EDGE_BEARING_SE2_XY", "line 10"]);
}

#[test]
fn a_bad_line_is_an_error_with_file_line_and_cause() {
    for (line, cause) in [
        ("EDGE_SE2 1 3 1.0 0.0", "too short"),
        ("EDGE_SE2 1 3 1 0 0 1 0 0 1 0", "too short"),
        ("EDGE_SE2 1 3 1 0 0 1 0 0 1 0 1 7", "too long"),
        ("EDGE_SE2 1 3 1 zero 0 1 0 0 1 0 1", "field 5 should be a finite number, but is `zero`"),
        ("EDGE_SE2 1 3 1 nan 0 1 0 0 1 0 1", "finite number"),
        ("EDGE_SE2 1 3 1 1e999 0 1 0 0 1 0 1", "finite number"),
        ("EDGE_SE2 1 three 1 0 0 1 0 0 1 0 1", "integer id"),
        ("EDGE_SE2 3 03 1 0 0 1 0 0 1 0 1", "to itself"),
        ("EDGE_SE2 1 3 1 0 0 -1 0 0 1 0 1", "negative"),
        ("EDGE_SE2 1 3 1e300 0 0 1 0 0 1 0 1", "too large"),
        ("VERTEX_SE2 4 1e300 0 0", "too large"),
        ("VERTEX_SE3:QUAT 4 0 0 0 0 0 0 1", "2D is mixed with 3D"),
        ("EDGE_SE3:QUAT 1 3 0 0 0 0 0 0 1", "2D is mixed with 3D"),
    ] {
        for ending in ["\n", "\r\n"] {
            let text = format!("{SQUARE}{line}\n").replace('\n', ending);
            assert_says(refusal("bad.g2o", text), &["bad.g2o:10:", cause]);
        }
    }
    assert_says(refusal("a.g2o", "VERTEX_SE3:QUAT 4 0 0 0 0 0 0 0"), &["a.g2o:1:", "quaternion is zero"]);
    assert_says(refusal("a.pyfg", "EDGE_RANGE 0 A0 L0 -1 1"), &["a.pyfg:1:", "negative"]);
    assert_says(refusal("a.pyfg", "EDGE_RANGE 0 A0 L0 1 0"), &["a.pyfg:1:", "variance is zero"]);
}

#[test]
fn a_file_with_no_edges_is_refused() {
    for text in ["", "# nothing\n", "VERTEX_SE2 0 0 0 0\n", "EDGE_SE2 0 1 1 0 0 0 0 0 0 0 0"] {
        assert_says(refusal("a.g2o", text), &["a.g2o: ", "no edges"]);
    }
}
