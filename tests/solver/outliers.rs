//! False loop closures are rejected and true ones kept, all at once and cycle by cycle.

use std::f64::consts::TAU;
use std::sync::Arc;

use cfgo::graph::FactorKey;
use cfgo::io::file;
use cfgo::sim::Scenario;
use cfgo::solver::Budget;
use cfgo::{
    Between, Dimension, Graph, Noise, Options, Pose, PoseNoise, Sighting, Solution, Solver, Status, solve,
};
use rand::Rng;

use crate::cases::Sampler;
use crate::common::shared_data;
use crate::{assert_close, distance, options};

fn rejecting() -> Options {
    options(|o| o.reject_outliers = true)
}

/// Asserts the shares of false closures rejected and of true ones kept, and that the certificate is about the rest.
#[track_caller]
fn assert_sorted_out(
    graph: &Graph,
    solution: &Solution,
    is_false: &dyn Fn(FactorKey) -> bool,
    counts: [usize; 2],
    shares: [f64; 2],
) {
    let caught = solution.rejected().iter().filter(|&&key| is_false(key)).count();
    let kept = counts[1] - (solution.rejected().len() - caught);
    assert!(caught as f64 >= shares[0] * counts[0] as f64, "{caught} of {} false closures", counts[0]);
    assert!(kept as f64 >= shares[1] * counts[1] as f64, "{kept} of {} true closures", counts[1]);
    let mut costs: Vec<f64> = graph.factor_costs(solution.values()).flatten().collect();
    solution.rejected().iter().for_each(|key| costs[key.index()] = 0.0);
    assert_close(solution.certificate().objective(), costs.iter().sum(), 1e-8);
    assert_eq!(solution.certificate().status(), Status::Optimal);
}

#[test]
fn every_labelled_false_closure_is_rejected() {
    let Some(folder) = shared_data("outliers") else { return };
    for name in ["grid1000_10", "grid1000_50"] {
        let read = file::read(folder.join(format!("{name}.g2o")), &Default::default()).unwrap();
        let labels = std::fs::read_to_string(folder.join(format!("{name}.false_lines"))).unwrap();
        let lines: Vec<Option<usize>> = labels.split_whitespace().map(|line| line.parse().ok()).collect();
        // Ten chains of a hundred poses have 990 steps of odometry.
        let counts = [lines.len(), read.graph().factor_count() - 990 - lines.len()];
        let solution = solve(read.graph(), &rejecting()).unwrap();
        assert_sorted_out(
            read.graph(),
            &solution,
            &|key| lines.contains(&read.line(key)),
            counts,
            [1.0, 0.99],
        );
    }
}

#[test]
fn a_real_graph_survives_thirty_percent_of_false_closures() {
    let Some(path) = shared_data("graphs/intel.g2o") else { return };
    let clean = file::read(&path, &Default::default()).unwrap().into_graph();
    let (poses, closures) = (clean.pose_count(), clean.factor_count() + 1 - clean.pose_count());
    for (seed, count) in [(0, 0), (1, closures * 3 / 7), (2, closures * 3 / 7)] {
        let (mut graph, mut sampler) = (clean.clone(), Sampler::new(seed, Dimension::Planar));
        for _ in 0..count {
            let from = sampler.0.random_range(0..poses);
            let [from, to] = [from, (from + sampler.0.random_range(2..poses - 1)) % poses]
                .map(|id| graph.pose(id.to_string()));
            graph
                .add(Between::new(from, to, sampler.pose(5.0, 3.0), PoseNoise::from_weights(150.0, 150.0)))
                .unwrap();
        }
        let solution = solve(&graph, &rejecting()).unwrap();
        assert_sorted_out(
            &graph,
            &solution,
            &|key| key.index() >= clean.factor_count(),
            [count, closures],
            [0.99, 0.97],
        );
    }
}

fn check_simulated(dimension: Dimension, share: f64) {
    let mut scenario = Scenario::default();
    (scenario.dimension, scenario.poses, scenario.landmarks, scenario.beacons) = (dimension, 2000, 0, 0);
    scenario.false_closures = share;
    let simulated = scenario.graph().unwrap();
    let (graph, wrong) = (&simulated.graph, &simulated.false_factors);
    let counts = [wrong.len(), graph.factor_count() + 1 - graph.pose_count() - wrong.len()];
    assert_close(counts[0] as f64 / (counts[0] + counts[1]) as f64, share, 0.1);
    let check = |solution: &Solution| {
        assert_sorted_out(graph, solution, &|key| wrong.contains(&key), counts, [0.99, 0.97])
    };
    check(&solve(graph, &rejecting()).unwrap());

    let mut solver = Solver::new(rejecting());
    for factors in (0..graph.factor_count()).step_by(60) {
        solver.estimate(&Arc::new(graph.prefix(factors))).unwrap();
        solver.climb(Budget::default().steps(5)).unwrap();
    }
    check(&solver.solve(graph).unwrap());
}

#[test]
fn simulated_planar_graphs_are_sorted_out_at_once_and_cycle_by_cycle() {
    [0.0, 0.3].into_iter().for_each(|share| check_simulated(Dimension::Planar, share));
}

#[test]
fn simulated_spatial_graphs_are_sorted_out_at_once_and_cycle_by_cycle() {
    [0.0, 0.3].into_iter().for_each(|share| check_simulated(Dimension::Spatial, share));
}

/// A robot drives round a circle of 200 steps, with odometry that turns a little too far.
struct Circle(Graph, Solver);

impl Circle {
    fn new() -> Self {
        let mut circle = Self(Graph::new(Dimension::Planar), Solver::new(rejecting()));
        for index in 0..220 {
            let (from, to) = (circle.0.pose(index.to_string()), circle.0.pose((index + 1).to_string()));
            let step = Pose::planar(1.0, 0.0, TAU / 200.0 + 0.002);
            circle.0.add_trusted(Between::new(from, to, step, PoseNoise::sigmas(0.05, 0.02))).unwrap();
        }
        circle.1.solve(&circle.0).unwrap();
        circle
    }

    /// Says that pose `index` of the second lap is `sideways` metres from that of the first. Gives what is rejected.
    fn close(&mut self, index: usize, sideways: f64) -> (FactorKey, Vec<FactorKey>) {
        let (from, to) = (self.0.pose(index.to_string()), self.0.pose((200 + index).to_string()));
        let key = self
            .0
            .add(Between::new(from, to, Pose::planar(0.0, sideways, 0.0), PoseNoise::sigmas(0.05, 0.02)))
            .unwrap();
        (key, self.1.solve(&self.0).unwrap().rejected().to_vec())
    }
}

#[test]
fn the_first_closure_after_a_long_drift_is_admitted_and_a_wrong_one_after_it_is_not() {
    let mut circle = Circle::new();
    let (drifted, ends) = (circle.0.odometry_values(), ["0", "200"].map(|id| circle.0.pose(id)));
    assert!(distance(drifted.point(ends[0]).unwrap(), drifted.point(ends[1]).unwrap()) > 10.0);
    assert_eq!(circle.close(0, 0.0).1, []);
    let (wrong, rejected) = circle.close(2, 10.0);
    assert_eq!(rejected, [wrong]);
    assert_eq!(circle.close(4, 0.0).1, [wrong]);
}

#[test]
fn rejected_closures_come_back_when_they_outvote_a_false_one() {
    let mut circle = Circle::new();
    let (wrong, rejected) = circle.close(0, 10.0);
    assert_eq!(rejected, [], "alone, it cannot be told from a true one");
    let (first, rejected) = circle.close(2, 0.0);
    assert_eq!(rejected, [first]);
    circle.close(4, 0.0);
    assert_eq!(circle.close(6, 0.0).1, [wrong]);
}

#[test]
fn odometry_is_never_rejected_and_no_landmark_loses_all_its_sightings() {
    let mut graph = Graph::new(Dimension::Planar);
    let (a, b, tag) = (graph.pose("a"), graph.pose("b"), graph.landmark("tag"));
    for x in [1.0, 3.0] {
        graph
            .add_trusted(Between::new(a, b, Pose::planar(x, 0.0, 0.0), PoseNoise::sigmas(0.01, 0.01)))
            .unwrap();
    }
    let sightings =
        [5.0, 25.0].map(|x| graph.add(Sighting::new(a, tag, [x, 0.0, 0.0], Noise::sigma(0.1))).unwrap());
    let solution = solve(&graph, &rejecting()).unwrap();
    assert!(solution.rejected().len() == 1 && sightings.contains(&solution.rejected()[0]));
    assert_eq!(solution.components(), 1);
}

#[test]
fn a_lone_false_closure_that_the_map_bends_to_is_found_by_its_price() {
    for dimension in [Dimension::Planar, Dimension::Spatial] {
        let (mut graph, noise) = (Graph::new(dimension), PoseNoise::sigmas(0.15, 0.02));
        for index in 0..100 {
            let (from, to) = (graph.pose(index.to_string()), graph.pose((index + 1).to_string()));
            graph.add_trusted(Between::new(from, to, Pose::planar(1.0, 0.0, 0.0), noise)).unwrap();
        }
        let (first, last) = (graph.pose("0"), graph.pose("100"));
        let closure = graph.add(Between::new(first, last, Pose::planar(110.0, 0.0, 0.0), noise)).unwrap();
        assert_eq!(solve(&graph, &rejecting()).unwrap().rejected(), [closure]);
        graph.replace(closure, Between::new(first, last, Pose::planar(103.0, 0.0, 0.0), noise)).unwrap();
        assert_eq!(solve(&graph, &rejecting()).unwrap().rejected(), []);
    }
}

#[test]
fn the_sightings_that_join_two_parts_are_admitted_however_far_apart_those_lay() {
    let (mut graph, mut solver) = (Graph::new(Dimension::Planar), Solver::new(rejecting()));
    let (a, b, tags) = (graph.pose("a"), graph.pose("b"), ["0", "1", "2"].map(|id| graph.landmark(id)));
    for (pose, truth) in [(a, Pose::identity()), (b, Pose::planar(30.0, 5.0, 2.0))] {
        for (tag, point) in tags.into_iter().zip([[9.0, 1.0, 0.0], [12.0, -4.0, 0.0], [15.0, 3.0, 0.0]]) {
            graph
                .add(Sighting::new(pose, tag, truth.inverse().transform(point), Noise::sigma(0.05)))
                .unwrap();
        }
        let solution = solver.solve(&graph).unwrap();
        assert_eq!(solution.rejected(), []);
        assert!(distance(solution.values().point(pose).unwrap(), truth.position()) < 1e-6);
    }
}

#[test]
fn a_verdict_that_a_budget_cut_short_is_finished_by_the_climb() {
    let mut circle = Circle::new();
    circle.close(0, 0.0);
    circle.close(2, 0.0);
    let (wrong, _) = circle.close(4, 10.0);
    let mut solver = Solver::new(rejecting());
    assert_eq!(
        solver.estimate_within(&Arc::new(circle.0), Budget::default().steps(0)).unwrap().rejected(),
        []
    );
    assert_eq!(solver.climb(Budget::default()).unwrap().unwrap().rejected(), [wrong]);
}
