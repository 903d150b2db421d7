//! The `.cfgo` format.

use cfgo::io::file::Map;
use cfgo::{Dimension, Graph};

use crate::support::*;

pub const VERSION_1: &str = include_str!("version-1.cfgo");
pub const VERSION_1_FLEET: &str = include_str!("version-1-fleet.cfgo");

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
        ("cfgo 1", "cfgo 2", ":2: the file has version `2`"),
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
