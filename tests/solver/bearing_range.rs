//! A bearing and a range, whose error lies along an arc.

use cfgo::graph::{BearingRange, GraphError, Point, check_factor};
use cfgo::{Dimension, Graph, Options, PointInformation, Pose, Sighting, Values, solve};

use crate::{assert_close, distance};

/// The information of a point at `position`, from the standard deviations of its bearing and its range.
fn information(position: Point, bearing: f64, range: f64) -> PointInformation {
    let square = distance(position, [0.0; 3]).powi(2);
    let entry = |row: usize, column: usize| {
        let along = position[row] * position[column] / square;
        along / range.powi(2) + (f64::from(row == column) - along) / (square * bearing.powi(2))
    };
    PointInformation::new([0, 1, 2].map(|row| [0, 1, 2].map(|column| entry(row, column)))).unwrap()
}

#[test]
fn an_arc_costs_what_its_formula_says() {
    for (dimension, position) in
        [(Dimension::Planar, [3.0, -4.0, 0.0]), (Dimension::Spatial, [3.0, 2.4, -3.2])]
    {
        let mut graph = Graph::new(dimension);
        let (pose, tree) = (graph.pose("a"), graph.landmark("tree"));
        let formula = |values: &Values| {
            let seen = values.pose(pose).unwrap().inverse().transform(values.landmark(tree).unwrap());
            let reach = distance(seen, [0.0; 3]);
            let cosine = (0..3).map(|axis| seen[axis] * position[axis]).sum::<f64>() / (5.0 * reach);
            ((reach - 5.0) / 0.02).powi(2) + reach / 5.0 * 2.0 * (1.0 - cosine) / 0.01
        };
        let factor = BearingRange::new(pose, tree, position, information(position, 0.1, 0.02));
        check_factor(&graph, &factor, formula).unwrap();
    }
}

#[test]
fn with_a_precise_bearing_it_is_a_sighting() {
    let (mut graph, position) = (Graph::new(Dimension::Planar), [3.0, 4.0, 0.0]);
    let (pose, tree, noise) = (graph.pose("a"), graph.landmark("tree"), information(position, 0.001, 0.1));
    let mut plain = graph.clone();
    graph.add(BearingRange::new(pose, tree, position, noise)).unwrap();
    plain.add(Sighting::full(pose, tree, position, noise)).unwrap();
    assert_eq!(graph, plain);
    let on_itself = BearingRange::new(pose, pose, position, information(position, 0.1, 0.001));
    assert_eq!(graph.add(on_itself), Err(GraphError::SelfEdge));
}

#[test]
fn two_readings_meet_on_their_arc_and_pass_the_gate_of_a_point() {
    let mut graph = Graph::new(Dimension::Planar);
    let (pose, tree) = (graph.pose("a"), graph.landmark("tree"));
    // Each costs 12 at the optimum: within the gate of two degrees of freedom, and beyond that of one.
    for bearing in [-0.348, 0.348] {
        let position = Pose::planar(0.0, 0.0, bearing).rotate([5.0, 0.0, 0.0]);
        graph.add(BearingRange::new(pose, tree, position, information(position, 0.1, 0.02))).unwrap();
    }
    let solution = solve(&graph, &Options::default()).unwrap();
    assert_close(solution.certificate().objective(), 24.0, 0.01);
    assert!(distance(solution.values().landmark(tree).unwrap(), [5.0, 0.0, 0.0]) < 0.002);
    graph.fix_pose(pose, Pose::identity()).unwrap();
    graph.fix_landmark(tree, [5.0, 0.0, 0.0]).unwrap();
    assert_eq!(
        solve(&graph, &crate::options(|options| options.reject_outliers = true)).unwrap().rejected(),
        []
    );
}
