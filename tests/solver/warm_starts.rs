//! A solver that follows a growing graph ends where a cold solve does, and keeps only what still holds.

use std::sync::Arc;

use cfgo::sim::Scenario;
use cfgo::solver::Budget;
use cfgo::{Between, Dimension, Graph, Options, Pose, PoseNoise, Solver, Status, solve};

use crate::assert_close;
use crate::cases::{Case, PLAIN};

fn link(graph: &mut Graph, from: usize, to: usize, measured: Pose) -> Between {
    Between::new(
        graph.pose(from.to_string()),
        graph.pose(to.to_string()),
        measured,
        PoseNoise::sigmas(0.1, 0.05),
    )
}

/// A triangle that does not quite close.
fn triangle() -> Graph {
    let mut graph = Graph::new(Dimension::Planar);
    for index in 0..3 {
        let side = link(&mut graph, index, (index + 1) % 3, Pose::planar(2.0, 0.0, 2.0));
        graph.add(side).unwrap();
    }
    graph
}

#[test]
fn odometry_that_only_extends_a_chain_needs_no_factorisation() {
    let (mut graph, mut solver) = (triangle(), Solver::new(Options::default()));
    let first = solver.solve(&graph).unwrap();
    for (from, to) in [(2, 3), (4, 3), (0, 5)] {
        let step = link(&mut graph, from, to, Pose::planar(1.0, 0.2, 0.3));
        graph.add_trusted(step).unwrap();
        let solution = solver.estimate(&Arc::new(graph.clone())).unwrap();
        assert_eq!((solution.effort().factorisations, solution.certificate()), (0, first.certificate()));
        assert_close(graph.cost(solution.values()).unwrap(), first.certificate().objective(), 1e-9);
    }
    let closure = link(&mut graph, 5, 4, Pose::planar(1.0, 0.0, 0.0));
    graph.add(closure).unwrap();
    let cold = solve(&graph, &Options::default()).unwrap();
    assert_close(
        solver.solve(&graph).unwrap().certificate().objective(),
        cold.certificate().objective(),
        1e-6,
    );
}

#[test]
fn a_bound_does_not_outlive_a_factor_or_a_graph() {
    let (mut graph, mut solver) = (triangle(), Solver::new(Options::default()));
    let (wrong, right) = (
        link(&mut graph, 0, 2, Pose::planar(5.0, 5.0, 0.0)),
        link(&mut graph, 0, 1, Pose::planar(2.0, 0.0, 2.0)),
    );
    let key = graph.add(wrong).unwrap();
    let high = solver.solve(&graph).unwrap().certificate().lower_bound();
    graph.replace(key, right).unwrap();
    for graph in [graph, triangle(), Case::new(0).graph(PLAIN), Case::new(1).graph(PLAIN)] {
        let certificate = *solver.solve(&graph).unwrap().certificate();
        assert!(
            certificate.lower_bound() <= certificate.objective() && certificate.objective() < high / 10.0
        );
        assert_eq!(certificate.status(), Status::Optimal);
    }
}

#[test]
fn a_climb_in_single_steps_ends_like_one_in_a_piece() {
    let (graph, mut solver) = (Arc::new(Case::new(18).graph(PLAIN)), Solver::new(Options::default()));
    let mut last = solver.estimate(&graph).unwrap();
    assert_eq!((last.certificate().status(), last.certificate().level()), (Status::Unverified, 0));
    let mut calls = 0;
    while let Some(solution) = solver.climb(Budget::default().steps(1)).unwrap() {
        assert!(solution.effort().iterations <= 1);
        assert!(solution.certificate().objective() <= last.certificate().objective());
        assert!(solution.certificate().lower_bound() >= last.certificate().lower_bound());
        (last, calls) = (solution, calls + 1);
    }
    assert!(calls > 3 && last.certificate().status() == Status::Bounded);
    assert_close(
        last.certificate().objective(),
        solve(&graph, &Options::default()).unwrap().certificate().objective(),
        1e-6,
    );
}

#[test]
fn the_last_cycle_equals_the_cold_solve() {
    for (dimension, robots, beacons) in
        [(Dimension::Planar, 1, 0), (Dimension::Spatial, 2, 0), (Dimension::Planar, 2, 3)]
    {
        let mut scenario = Scenario::default();
        (scenario.dimension, scenario.robots, scenario.beacons, scenario.poses, scenario.landmarks) =
            (dimension, robots, beacons, 200, 10);
        let (graph, mut solver) = (scenario.graph().unwrap().graph, Solver::new(Options::default()));
        let cold = *solve(&graph, &Options::default()).unwrap().certificate();
        for factors in (0..graph.factor_count()).step_by(40) {
            let certificate = *solver.estimate(&Arc::new(graph.prefix(factors))).unwrap().certificate();
            assert!(certificate.lower_bound() <= certificate.objective());
            solver.climb(Budget::default().steps(5)).unwrap();
        }
        let last = *solver.solve(&graph).unwrap().certificate();
        assert!(last.status() == cold.status() && last.status() != Status::Unverified);
        assert_close(last.objective(), cold.objective(), 1e-6);
    }
}

#[test]
fn chains_grow_on_a_graph_with_a_fixed_landmark() {
    let (mut graph, mut solver) = (triangle(), Solver::new(Options::default()));
    let (first, tag) = (graph.pose("0"), graph.landmark("tag"));
    graph.fix_landmark(tag, [5.0, 5.0, 0.0]).unwrap();
    graph.add(cfgo::Sighting::new(first, tag, [1.0, 0.0, 0.0], cfgo::Noise::sigma(0.1))).unwrap();
    for index in 2..7 {
        assert_eq!(solver.solve(&graph).unwrap().components(), 1);
        let step = link(&mut graph, index, index + 1, Pose::planar(1.0, 0.0, 0.0));
        graph.add_trusted(step).unwrap();
    }
}

#[test]
fn a_graph_that_has_become_tight_is_proven_with_its_estimate_again() {
    let (mut graph, mut solver) = (Case::new(18).graph(PLAIN), Solver::new(Options::default()));
    let loose = solver.solve(&graph).unwrap();
    assert_eq!(loose.certificate().status(), Status::Bounded);
    let (poses, values) = (graph.poses().map(|(key, _)| key).collect::<Vec<_>>(), loose.values());
    // Priors that outweigh all the rest, and disagree with each other.
    let add_priors = |graph: &mut Graph, shift: f64| {
        for &key in &poses {
            let value = Pose::planar(shift, 0.0, 0.0) * values.pose(key).unwrap();
            graph.add(cfgo::PosePrior::new(key, value, PoseNoise::sigmas(1e-5, 1e-5))).unwrap();
        }
    };
    add_priors(&mut graph, 0.0);
    add_priors(&mut graph, 0.5);
    assert_eq!(solver.solve(&graph).unwrap().certificate().status(), Status::Optimal);
    add_priors(&mut graph, 1.0);
    assert_eq!(solver.estimate(&Arc::new(graph)).unwrap().certificate().status(), Status::Optimal);
}
