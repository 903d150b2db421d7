//! The bound is never false, and no decision depends on units, labels, order or origin.

use std::time::Duration;

use cfgo::solver::Init;
use cfgo::{Between, Dimension, Graph, Options, Pose, PoseNoise, Solution, Status, solve};

use crate::cases::{Case, Disguise, Matrices, PLAIN, Sampler};
use crate::{assert_close, options};

const CASES: u64 = 96;

/// Checks what a solution says about itself, and returns its cost by the graph's own formulas.
#[track_caller]
fn audit(graph: &Graph, solution: &Solution) -> f64 {
    let (cost, certificate) = (graph.cost(solution.values()).unwrap(), solution.certificate());
    assert_close(certificate.objective(), cost, 1e-6);
    assert!((0.0..=cost).contains(&certificate.lower_bound()), "{certificate:?}");
    assert_eq!(
        certificate.status() == Status::Optimal,
        certificate.relative_gap() <= 1e-5,
        "{certificate:?}"
    );
    cost
}

/// Holds every bound against every cost, over many starts. Gives how many default solves end optimal, bounded and
/// unverified, and how many of the restarts that may not climb are trapped.
fn check_restarts(cases: u64, starts: u64, matrices: Matrices) -> ([usize; 3], usize) {
    let (mut statuses, mut trapped) = (Vec::new(), 0);
    for seed in 0..cases {
        let graph = Case::new(seed).graph(Disguise { matrices, ..PLAIN });
        let restart = |start: u64| {
            options(|o| {
                (o.init, o.seed) = (Init::Random, start);
                // Some climb, some stay at p = d, and some are cut short anywhere on the way.
                o.max_level = [0, 0, 1, 10][start as usize % 4];
                o.max_iterations = (start.is_multiple_of(3)).then_some(start as usize);
            })
        };
        let all = [Options::default()].into_iter().chain((0..starts).map(restart));
        let solutions: Vec<Solution> = all.map(|options| solve(&graph, &options).unwrap()).collect();
        let lowest = solutions.iter().map(|solution| audit(&graph, solution)).fold(f64::INFINITY, f64::min);
        for solution in &solutions {
            let certificate = solution.certificate();
            assert!(certificate.lower_bound() <= lowest, "case {seed}: {certificate:?} is above {lowest}");
        }
        statuses.push(solutions[0].certificate().status());
        let stayed = (0..starts)
            .filter(|&start| restart(start).max_level == 0 && restart(start).max_iterations.is_none());
        trapped += stayed
            .filter(|&start| solutions[start as usize + 1].certificate().objective() > 1.01 * lowest)
            .count();
    }
    let count = |status: Status| statuses.iter().filter(|&&other| other == status).count();
    ([Status::Optimal, Status::Bounded, Status::Unverified].map(count), trapped)
}

#[test]
fn no_bound_is_above_a_cost_that_local_restarts_find() {
    let ([optimal, bounded, unverified], trapped) = check_restarts(CASES, 24, Matrices::Isotropic);
    // The cases must reach both sides of tightness, and have local minima to be wrong about.
    assert!(optimal >= 20 && bounded >= 20);
    assert!(trapped >= 20, "{trapped}");
    assert_eq!(unverified, 0);
}

#[test]
fn no_bound_is_above_a_cost_under_full_matrices() {
    let ([optimal, bounded, unverified], trapped) = check_restarts(32, 7, Matrices::Full);
    assert!(
        optimal >= 4 && bounded >= 10 && trapped >= 5 && unverified == 0,
        "{optimal} {bounded} {unverified} {trapped}"
    );
}

#[test]
fn no_bound_is_above_a_cost_under_singular_matrices() {
    let ([optimal, bounded, unverified], trapped) = check_restarts(20, 7, Matrices::Deficient);
    assert!(optimal >= 2 && bounded >= 5 && trapped >= 5, "{optimal} {bounded} {unverified} {trapped}");
}

#[test]
fn no_disguise_changes_a_status() {
    let disguises = [
        Disguise { weights: 1e6, ..PLAIN },
        Disguise { weights: 1e-6, ..PLAIN },
        Disguise { shuffle: Some(1), ..PLAIN },
        Disguise { shuffle: Some(2), ..PLAIN },
        Disguise { origin: 1e6, ..PLAIN },
    ];
    for seed in 0..CASES {
        let case = Case::new(seed);
        let plain = *solve(&case.graph(PLAIN), &Options::default()).unwrap().certificate();
        for disguise in disguises {
            let graph = case.graph(disguise);
            let solution = solve(&graph, &Options::default()).unwrap();
            let (cost, certificate) = (audit(&graph, &solution) / disguise.weights, solution.certificate());
            assert_eq!(certificate.status(), plain.status(), "case {seed}, {disguise:?}");
            assert!(
                plain.lower_bound() <= cost
                    && certificate.lower_bound() / disguise.weights <= plain.objective()
            );
        }
    }
}

#[test]
fn a_solve_that_is_cut_short_keeps_to_its_limit_and_says_so() {
    let graph = Case::new(18).graph(PLAIN);
    let full = solve(&graph, &Options::default()).unwrap();
    assert_eq!(full.certificate().status(), Status::Bounded);
    for limit in 0..full.effort().iterations {
        let solution = solve(&graph, &options(|o| o.max_iterations = Some(limit))).unwrap();
        audit(&graph, &solution);
        assert!(solution.effort().iterations <= limit);
        assert!(solution.certificate().lower_bound() <= full.certificate().objective());
    }
    let hurried = solve(&graph, &options(|o| o.time_limit = Some(Duration::ZERO))).unwrap();
    audit(&graph, &hurried);
    assert_eq!((hurried.certificate().status(), hurried.effort().iterations), (Status::Unverified, 0));
}

/// Long, stiff and far from its centre, a ring is where rounding in `Q` is largest against the cost.
#[test]
fn rounding_never_lifts_the_bound_above_the_optimum() {
    for (seed, stiffness) in [1e2, 1e5, 1e7, 1e9, 1e11].into_iter().enumerate() {
        for dimension in [Dimension::Planar, Dimension::Spatial] {
            let (mut graph, mut sampler) = (Graph::new(dimension), Sampler::new(seed as u64, dimension));
            for index in 0..600 {
                let (from, to) = (graph.pose(index.to_string()), graph.pose(((index + 1) % 600).to_string()));
                let sigma = f64::sqrt(1.0 / stiffness);
                let step = Pose::planar(30.0, 0.0, std::f64::consts::TAU / 600.0) * sampler.pose(sigma, 1e-3);
                graph.add(Between::new(from, to, step, PoseNoise::sigmas(sigma, 1e-3))).unwrap();
            }
            let solution = solve(&graph, &Options::default()).unwrap();
            assert!(solution.certificate().lower_bound() <= graph.cost(solution.values()).unwrap());
        }
    }
}

#[test]
fn the_same_seed_gives_the_same_result() {
    let (graph, options) = (Case::new(27).graph(PLAIN), options(|o| o.init = Init::Random));
    let [first, second] = [(); 2].map(|()| solve(&graph, &options).unwrap());
    assert_eq!((first.values(), first.certificate()), (second.values(), second.certificate()));
}
