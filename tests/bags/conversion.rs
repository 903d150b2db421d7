//! A converted graph replays to the graph's objective.

use cfgo::io::bag::{Conversion, convert};
use cfgo::io::file::{self, ReadOptions};
use cfgo::sim::Scenario;
use cfgo::{Between, Dimension, Graph, Noise, Options, Pose, PoseNoise, PosePrior, Range, Sighting};

use crate::common::shared_data;
use crate::support::{assert_close, parameters, replay};

/// Converts and replays `graph`, and compares with a solve of `kept`.
#[track_caller]
fn round_trip(graph: &Graph, kept: &Graph) -> Conversion {
    let folder = tempfile::tempdir().unwrap();
    let conversion = convert(graph, folder.path().join("bag")).unwrap();
    let overrides = [&conversion.parameters[..], &["solve_period:=50".to_owned()]].concat();
    let outcome = replay(&folder.path().join("bag"), parameters("benchmark.yaml", &overrides));
    assert!(outcome.statistics.problems.is_empty(), "{:?}", outcome.statistics.problems);
    assert_eq!(outcome.map.graph.pose_count(), graph.pose_count());
    let direct = cfgo::solve(kept, &Options::default()).unwrap();
    assert!(direct.certificate().objective() > 1e-3);
    assert_close(outcome.map.solution.certificate().objective(), direct.certificate().objective(), 1e-5);
    assert_eq!(outcome.map.solution.certificate().status(), direct.certificate().status());
    conversion
}

#[test]
fn public_graphs_keep_their_objectives() {
    let Some(folder) = shared_data("graphs") else { return };
    for name in ["intel.g2o", "MIT.g2o", "smallGrid3D.g2o", "mrclam5a.pyfg", "goats_16.pyfg"] {
        let file = file::read(folder.join(name), &ReadOptions::default()).unwrap();
        assert_eq!(round_trip(file.graph(), file.graph()).notes, [""; 0], "{name}");
    }
}

#[test]
fn a_spatial_fleet_keeps_its_objective() {
    let mut scenario = Scenario::default();
    (scenario.dimension, scenario.poses, scenario.robots, scenario.landmarks) =
        (Dimension::Spatial, 150, 3, 10);
    let graph = scenario.graph().unwrap().graph;
    let conversion = round_trip(&graph, &graph);
    assert_eq!(conversion.parameters, ["dimension:=3", "robots:=[a,b,c]"]);
    assert!(conversion.notes.is_empty());
}

#[test]
fn full_matrices_keep_their_objective() {
    use cfgo::graph::{PointInformation, PoseInformation};
    let skewed = |row: usize, column: usize| {
        0.01 * 0.6_f64.powi(row.abs_diff(column) as i32) * ((1 + row) * (1 + column)) as f64
    };
    let matrix6 = std::array::from_fn(|row| std::array::from_fn(|column| 0.1 * skewed(row, column)));
    let matrix3 = std::array::from_fn(|row| std::array::from_fn(|column| skewed(row, column)));
    for dimension in [Dimension::Planar, Dimension::Spatial] {
        let mut graph = Graph::new(dimension);
        let (poses, tag) = (["0", "1", "2", "3"].map(|id| graph.pose(id)), graph.landmark("tag"));
        let truth =
            |index: usize| Pose::planar(index as f64, (index * index) as f64 / 4.0, 0.7 * index as f64);
        for (from, to) in [(0, 1), (1, 2), (2, 3), (0, 3), (3, 1)] {
            let measured = truth(from).inverse() * truth(to) * Pose::planar(0.05, -0.03 * to as f64, 0.02);
            let information = PoseInformation::from_covariance(matrix6).unwrap();
            graph.add(Between::full(poses[from], poses[to], measured, information)).unwrap();
            let seen = truth(from).inverse().transform([1.0, 3.0 + 0.1 * to as f64, 0.0]);
            graph
                .add(Sighting::full(
                    poses[from],
                    tag,
                    seen,
                    PointInformation::from_covariance(matrix3).unwrap(),
                ))
                .unwrap();
        }
        let conversion = round_trip(&graph, &graph);
        assert!(conversion.notes.is_empty() && conversion.parameters.contains(&"noise_model:=full".into()));
    }
}

/// Edges of about a metre between the poses with these numbers, which do not quite agree.
fn edges(pairs: &[(i32, i32)]) -> Graph {
    let mut graph = Graph::new(Dimension::Planar);
    for (index, &(from, to)) in pairs.iter().enumerate() {
        let error = 0.1 * (index as f64).sin();
        let measured = Pose::planar(f64::from(to - from) + error, error, error / 2.0);
        let (from, to) = (graph.pose(from.to_string()), graph.pose(to.to_string()));
        graph.add(Between::new(from, to, measured, PoseNoise::sigmas(0.1, 0.05))).unwrap();
    }
    graph
}

#[test]
fn backward_repeated_and_missing_steps_keep_the_objective() {
    let graph = edges(&[(9, 10), (9, 10), (11, 10), (9, 11), (12, 13), (13, 9), (11, 13), (12, 10)]);
    let conversion = round_trip(&graph, &graph);
    assert!(conversion.parameters.is_empty());
    assert!(matches!(&conversion.notes[..], [note] if note.contains("negligible") && note.ends_with(": 2")));
}

#[test]
fn separate_parts_become_separate_robots() {
    let graph = edges(&[(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5)]);
    assert_eq!(round_trip(&graph, &graph).parameters, ["robots:=[robot0,robot1]"]);
}

#[test]
fn antennas_and_partial_edges_are_exact_and_what_is_left_out_is_said() {
    let mut kept = edges(&[(0, 1), (1, 2), (2, 3), (0, 3)]);
    let ([a, b, c, d], tag) = (["0", "1", "2", "3"].map(|id| kept.pose(id)), kept.landmark("tag"));
    let noise = Noise::sigma(0.1);
    kept.add(Sighting::new(a, tag, [1.0, 2.0, 0.0], noise)).unwrap();
    kept.add(Range::new(tag, d.offset([0.5, 0.3, 0.0]), 3.3, noise)).unwrap();
    kept.add(Sighting::new(b, d, [2.2, 0.1, 0.0], noise)).unwrap();
    kept.add(Between::rotation(a, c, Pose::planar(0.0, 0.0, 0.2), 0.05)).unwrap();

    let mut graph = kept.clone();
    graph.add(PosePrior::new(a, Pose::identity(), PoseNoise::sigmas(1.0, 1.0))).unwrap();
    graph.add(Range::new(a, d, 9.0, noise)).unwrap();
    let notes = round_trip(&graph, &kept).notes;
    assert!(
        matches!(&notes[..], [priors, ranges] if priors == "priors left out: 1" && ranges.starts_with("ranges left"))
    );
}

#[test]
fn robots_without_stamps_wait_for_each_other_to_range() {
    let folder = tempfile::tempdir().unwrap();
    let mut text = String::new();
    for (from, to, x) in
        [("A0", "A1", 1.0), ("A1", "A2", 1.1), ("A2", "A3", 0.9), ("B0", "B1", 1.0), ("A0", "B0", 2.0)]
    {
        text += &format!("EDGE_SE2 0 {from} {to} {x} 1 0 0.01 0 0 0.01 0 0.01\n");
    }
    text += "EDGE_RANGE 0 A2 B0 1.2 0.01\nEDGE_RANGE 0 B1 A3 1.3 0.01\n";
    std::fs::write(folder.path().join("a.pyfg"), text).unwrap();
    let graph = file::read(folder.path().join("a.pyfg"), &ReadOptions::default()).unwrap().into_graph();
    let notes = round_trip(&graph, &graph).notes;
    assert!(notes.iter().all(|note| !note.contains("left out")), "{notes:?}");
}
