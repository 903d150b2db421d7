//! The `.cfgo` format.

use cfgo::graph::Rows;
use cfgo::io::file::Map;
use cfgo::{Dimension, Graph, Noise, PointPrior};

use crate::support::*;

pub const VERSION_1: &str = include_str!("version-1.cfgo");
pub const VERSION_1_FLEET: &str = include_str!("version-1-fleet.cfgo");
pub const VERSION_2: &str = include_str!("version-2.cfgo");
pub const VERSION_3: &str = include_str!("version-3.cfgo");

#[test]
fn version_1_still_opens() {
    let file = read("version-1.cfgo", VERSION_1);
    assert_eq!(file.graph(), &everything());
    assert_eq!(file.rejected().iter().map(|&key| file.line(key)).collect::<Vec<_>>(), [Some(10)]);

    // Two edges 1 m apart, with the weights 3 and 6.
    let fleet = read("version-1-fleet.cfgo", VERSION_1_FLEET);
    assert_close(optimum(&fleet.kept_graph()), 2.0, 1e-9);
    let (first_robot, _) = written("a.tum", &Map::new(fleet.graph()));
    let stamps: Vec<_> = first_robot.lines().filter_map(|line| line.split(' ').next()).collect();
    assert_eq!(stamps, ["1700000000.000000001", "1700000000.500000000"]);
}

#[test]
fn version_2_still_opens() {
    let file = read("version-2.cfgo", VERSION_2);
    let values = file.graph().initial_values();
    for (found, expected) in file.graph().factor_costs(&values).zip([52.0, 5.0, 2.0, 4.0, 9.0, 3.0, 16.0]) {
        assert_close(found.unwrap(), expected, 1e-12);
    }
    assert_close(initial_cost(&file.kept_graph()), 82.0, 1e-12);
    assert_eq!(file.kept_graph().datum(), Some([52.5, 13.25, 34.5]));
    let map = Map::new(file.graph()).with_rejected(file.rejected());
    assert_eq!(written("a.cfgo", &map).0, VERSION_2);
    assert_says(written("a.json", &map).0, &[r#""datum": [52.5,13.25,34.5]"#]);
    assert_says(written("a.g2o", &map).1.concat(), &["datum", "--noise full"]);
}

#[test]
fn version_2_is_written_only_for_what_version_1_cannot_hold() {
    let isotropic = read_full("a.g2o", SQUARE).into_graph();
    let [mut with_prior, mut with_matrix] = [isotropic.clone(), isotropic.clone()];
    let [a, b] = ["0", "1"].map(|id| with_prior.pose(id));
    let prior = with_prior.add(PointPrior::new(a, [0.0; 3], Noise::sigma(1.0))).unwrap();
    with_prior.set_trusted(prior, false).unwrap();
    let own = Custom(move |rows: &mut Rows| {
        rows.row(0.0).point(a, 1.0).point(b, -1.0);
        rows.information(Some(b), [[3.0, 1.0], [1.0, 0.7]]);
    });
    with_matrix.add(own).unwrap();
    for (graph, header) in
        [(everything(), "cfgo 1 "), (isotropic, "cfgo 1 "), (with_prior, "cfgo 2 "), (with_matrix, "cfgo 2 ")]
    {
        assert!(native_text(&graph).starts_with(header));
        assert_eq!(read("a.cfgo", native_text(&graph)).graph(), &graph);
    }
}

#[test]
fn full_noise_cannot_bring_back_matrices_and_says_so() {
    assert_says(read_full("a.cfgo", VERSION_1).warnings().concat(), &["no matrices"]);
    assert_eq!(read_full("a.cfgo", VERSION_2).warnings(), [""; 0]);
}

#[test]
fn faults_of_version_2_are_named() {
    for (old, new, message) in [
        ("cfgo 2", "cfgo 1", ":2: a .cfgo file has no record `datum`"),
        ("datum 52.5", "datum 152.5", ":2: a datum is a latitude"),
        ("information 2 0 0 3 0 0", "information", ":7: the line is too short"),
        ("information 2 0 0 3 0 0", "information 2 9 0 3 0 0", "a.cfgo:7: "),
        ("root 2 1 0", "root 2 1 0\nroot 1", ":19: the line is too short"),
        ("root 2 1 0", "root 2 1", "a.cfgo:13: "),
        ("share 0.25", "share 0", ":12: a share is above zero"),
        ("  frame pose b 0 0 0 0 0 0 1\n", "", ":17: a root comes before its frame"),
    ] {
        assert_says(refusal("a.cfgo", VERSION_2.replacen(old, new, 1)), &[message]);
    }
}

#[test]
fn version_3_still_opens() {
    let file = read("version-3.cfgo", VERSION_3);
    assert_close(initial_cost(&file.kept_graph()), 0.0, 1e-12);
    let map = Map::new(file.graph()).with_rejected(file.rejected());
    assert_eq!(written("a.cfgo", &map).0, VERSION_3);
    assert_says(written("a.g2o", &map).1.concat(), &["orientations", "(2)"]);
}

#[test]
fn version_3_is_written_only_for_an_orientation() {
    let lines: Vec<_> = VERSION_3.lines().filter(|line| !line.starts_with("orientation")).collect();
    assert!(native_text(read("a.cfgo", lines.join("\n")).graph()).starts_with("cfgo 2 "));
}

#[test]
fn faults_of_version_3_are_named() {
    for (old, new, message) in [
        ("cfgo 3", "cfgo 2", ":5: a .cfgo file has no record `orientation`"),
        ("orientation dock", "orientation post", ":5: no line above declares the landmark `post`"),
        ("orientation shelf%201", "orientation dock", ":8: the landmark has an orientation already"),
        ("0.6 0 0 0.8", "0 0 0 0", "quaternion"),
        ("0.8 0.01", "0.8 -0.01", ":8: the variance of an orientation cannot be negative"),
        ("0.8 0.01", "0.8 nan", ":8: field 7 should be a finite number"),
        ("0.8 0.01", "0.8", ":8: the line is too short"),
        ("0.8 0.01", "0.8 0.01 1", ":8: the line is too long"),
    ] {
        assert_says(refusal("a.cfgo", VERSION_3.replacen(old, new, 1)), &[message]);
    }
}

#[test]
fn any_graph_comes_back_exactly() {
    let fleet = read("fleet.cfgo", VERSION_1_FLEET).into_graph();
    for graph in [everything(), fleet, g2o(SQUARE).into_graph(), Graph::new(Dimension::Planar)] {
        assert_eq!(read("named-otherwise.txt", native_text(&graph)).graph(), &graph);
    }
}

#[test]
fn rejections_come_back() {
    let file = read("a.cfgo", VERSION_1);
    let (text, notes) = written("b.cfgo", &Map::new(file.graph()).with_rejected(file.rejected()));
    assert!(notes.is_empty());
    assert_eq!(read("b.cfgo", text).rejected(), file.rejected());
    assert_eq!(file.kept_graph().factor_count(), file.graph().factor_count() - 1);
}

#[test]
fn a_file_that_is_cut_anywhere_is_refused() {
    for length in 0..VERSION_1.trim_end().len() {
        assert_says(refusal("cut.cfgo", &VERSION_1.as_bytes()[..length]), &["cut.cfgo:"]);
    }
}

#[test]
fn faults_are_named() {
    for (old, new, message) in [
        ("cfgo 1", "cfgo 4", ":2: the file has version `4`"),
        ("cfgo 1 spatial\n", "", ":2: a .cfgo file starts with"),
        ("bearing north\nbetween", "between", "declares the bearing `north`"),
        ("pose %2D - -", "pose a%20b - -", ":4: `a b` is declared twice"),
        ("landmark % unknown", "landmark %zz unknown", ":6: field 2 should be text"),
        ("range trusted", "range sure", ":13: field 2 should be one of trusted, kept, rejected"),
        ("  direction\n", "", ":16: the key belongs to another graph"),
        ("position %2D 0.5", "position %2D 0.75", ":16: the coefficients of the points"),
        ("\nend\n", "\nend\nend\n", "goes on after"),
    ] {
        assert_says(refusal("a.cfgo", VERSION_1.replacen(old, new, 1)), &[message]);
    }
}
