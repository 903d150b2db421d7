//! `optimal` is never false where weights differ by many orders of magnitude, or ranges leave several minima.

use cfgo::graph::{Point, PoseKey};
use cfgo::solver::Init;
use cfgo::{
    Between, Certificate, Dimension, Graph, Noise, Options, PointPrior, Pose, PoseNoise, Range, Solver,
    Status, solve,
};

use crate::cases::Sampler;
use crate::{assert_close, distance, options};

/// Adds a robot's odometry, and gives its poses with their true positions.
fn drive(
    graph: &mut Graph,
    random: &mut Sampler,
    name: &str,
    steps: usize,
    turn: f64,
    sigma: f64,
) -> Vec<(PoseKey, Point)> {
    let mut pose = random.pose(15.0, 2.0);
    let mut path = vec![(graph.pose(format!("{name}0")), pose.position())];
    for index in 1..=steps {
        let (step, key) = (
            Pose::planar(20.0 + random.number(4.0), 0.0, 0.0) * random.pose(0.0, turn),
            graph.pose(format!("{name}{index}")),
        );
        let edge = Between::new(
            path[index - 1].0,
            key,
            step * random.pose(sigma, sigma),
            PoseNoise::sigmas(sigma, sigma),
        );
        graph.add_trusted(edge).unwrap();
        pose = pose * step;
        path.push((key, pose.position()));
    }
    path
}

fn sampler(seed: u64) -> (Graph, Sampler, f64) {
    let dimension = if seed % 4 == 3 { Dimension::Spatial } else { Dimension::Planar };
    // Variances from 1e-6 to 1e-12.
    (Graph::new(dimension), Sampler::new(seed, dimension), 10f64.powf(-3.0 - 0.5 * (seed % 7) as f64))
}

fn stiff_drive_among_beacons(seed: u64) -> Graph {
    let (mut graph, mut random, sigma) = sampler(seed);
    let path = drive(&mut graph, &mut random, "x", 6, 0.05, sigma);
    for id in ["a", "b"] {
        let (key, place) = (graph.landmark(id), random.near(path[3].1, 15.0));
        for &(pose, position) in &path {
            let range = (distance(position, place) + random.number(0.3)).abs();
            graph.add(Range::new(pose, key, range, Noise::sigma(0.3))).unwrap();
        }
    }
    graph
}

fn fleet_joined_by_a_few_ranges(seed: u64) -> Graph {
    let (mut graph, mut random, sigma) = sampler(seed);
    let steps = 2 + seed as usize % 3;
    let paths: Vec<_> = ["a", "b", "c"][..2 + seed as usize % 5 / 4]
        .iter()
        .map(|name| drive(&mut graph, &mut random, name, steps, 0.5, sigma))
        .collect();
    for (one, other) in paths.windows(2).flat_map(|pair| pair[0].iter().zip(&pair[1])) {
        let range = (distance(one.1, other.1) + random.number(0.1)).abs();
        graph.add(Range::new(one.0, other.0, range, Noise::sigma(0.1))).unwrap();
    }
    graph
}

/// Kilometres of precise fixes, and one beacon beside a nearly straight stretch of them.
fn long_drive_with_precise_priors(seed: u64) -> Graph {
    let (mut graph, mut random) = (Graph::new(Dimension::Planar), Sampler::new(seed, Dimension::Planar));
    let (path, sigma) =
        (drive(&mut graph, &mut random, "x", 150, 0.004, 0.02), [1e-3, 3e-4][seed as usize % 2]);
    for &(pose, position) in &path {
        graph.add(PointPrior::new(pose, random.near(position, sigma), Noise::sigma(sigma))).unwrap();
    }
    let (key, place) = (graph.landmark("beacon"), random.near(path[20].1, 10.0));
    for &(pose, position) in &path[18..23] {
        graph
            .add(Range::new(
                pose,
                key,
                (distance(position, place) + random.number(0.3)).abs(),
                Noise::sigma(0.3),
            ))
            .unwrap();
    }
    graph
}

/// Solves each graph from several starts, and gives the default solves' certificates.
fn check(graphs: impl Iterator<Item = Graph>, random_starts: u64) -> Vec<Certificate> {
    let check_graph = |(case, graph): (usize, Graph)| {
        let random = (0..random_starts).map(|seed| options(|o| (o.init, o.seed) = (Init::Random, seed)));
        let starts = [Options::default(), options(|o| o.init = Init::Odometry)].into_iter().chain(random);
        let all: Vec<Certificate> =
            starts.map(|options| *solve(&graph, &options).unwrap().certificate()).collect();
        let lowest = all.iter().map(Certificate::objective).fold(f64::INFINITY, f64::min);
        for certificate in &all {
            let (objective, gap) =
                (certificate.objective(), certificate.objective() - certificate.lower_bound());
            let context = format!("case {case}: {certificate:?} beside {lowest}");
            assert!(
                certificate.lower_bound() <= lowest && certificate.status() != Status::Unverified,
                "{context}"
            );
            if certificate.status() == Status::Optimal {
                assert!(gap <= 1e-5 * objective || objective <= 1e-6, "{context}");
                assert!(objective <= lowest * (1.0 + 1e-5) + 1e-6, "{context}");
            } else {
                assert_eq!(certificate.relative_gap(), gap / objective, "{context}");
            }
        }
        // What is not proven must still be found.
        assert!(all[0].objective() <= lowest * 1.01 + 0.01, "case {case}: {:?} misses {lowest}", all[0]);
        all[0]
    };
    graphs.enumerate().map(check_graph).collect()
}

#[test]
fn stiff_odometry_hides_no_gap_among_loose_ranges() {
    check((0..14).map(stiff_drive_among_beacons), 2);
}

#[test]
fn a_fleet_that_a_few_ranges_join_is_optimal_only_where_it_is() {
    let certificates = check((0..28).map(fleet_joined_by_a_few_ranges), 2);
    for status in [Status::Optimal, Status::Bounded] {
        assert!(certificates.iter().any(|certificate| certificate.status() == status));
    }
}

#[test]
fn precise_priors_hide_no_mirror_image() {
    check((0..6).map(long_drive_with_precise_priors), 1);
}

/// A winding drive in short steps, with precise ranges from each pose to some beacons.
fn ranged_walk(seed: u64, steps: usize, beacons: usize, sigma: f64) -> Graph {
    let (mut graph, mut random) = (Graph::new(Dimension::Planar), Sampler::new(seed, Dimension::Planar));
    let places: Vec<Point> = (0..beacons).map(|_| random.near([0.0; 3], 15.0)).collect();
    let mut pose = Pose::identity();
    for index in 1..steps {
        let (from, to) = (graph.pose((index - 1).to_string()), graph.pose(index.to_string()));
        let step = Pose::planar(1.0, 0.0, random.number(0.3));
        let edge = Between::new(from, to, step * random.pose(0.06, 0.03), PoseNoise::sigmas(0.06, 0.03));
        graph.add_trusted(edge).unwrap();
        pose = pose * step;
        for (id, &place) in places.iter().enumerate() {
            let (key, range) = (graph.landmark(id.to_string()), distance(pose.position(), place));
            graph
                .add(Range::new(to, key, (range + random.number(sigma)).abs(), Noise::sigma(sigma)))
                .unwrap();
        }
    }
    graph
}

#[test]
fn a_random_start_never_ends_with_a_gap_that_the_default_start_would_close() {
    for seed in 0..4 {
        let graph = ranged_walk(seed, 400, 2, 0.04);
        let best = solve(&graph, &Options::default()).unwrap().certificate().objective();
        let found =
            *solve(&graph, &options(|o| (o.init, o.seed) = (Init::Random, seed))).unwrap().certificate();
        assert!(found.objective() < 2.0 * best, "seed {seed}: {found:?} beside {best}");
    }
}

#[test]
fn the_climb_over_ranges_takes_a_few_steps() {
    let mut steps = 0;
    for seed in 0..8 {
        let solution = solve(&ranged_walk(seed, 150, 4, 0.3), &Options::default()).unwrap();
        assert_ne!(solution.certificate().status(), Status::Unverified);
        steps += solution.effort().iterations;
    }
    assert!(steps < 8 * 20, "{steps}");
}

#[test]
fn a_resumed_climb_proves_what_a_cold_one_does_in_a_few_steps() {
    let (mut warm_steps, mut cold_steps) = (0, 0);
    for seed in 0..4 {
        let (whole, mut solver) = (ranged_walk(seed, 150, 4, 0.3), Solver::new(Options::default()));
        solver.solve(&whole.prefix(whole.factor_count() - 50)).unwrap();
        for missing in (0..50).step_by(5).rev() {
            let graph = whole.prefix(whole.factor_count() - missing);
            let (warm, cold) = (solver.solve(&graph).unwrap(), solve(&graph, &Options::default()).unwrap());
            (warm_steps, cold_steps) =
                (warm_steps + warm.effort().iterations, cold_steps + cold.effort().iterations);
            let (warm, cold) = (warm.certificate(), cold.certificate());
            assert_eq!((warm.status(), cold.status()), (Status::Bounded, Status::Bounded));
            assert_close(warm.objective(), cold.objective(), 1e-6);
            assert_close(warm.relative_gap(), cold.relative_gap(), 0.06);
        }
    }
    assert!(2 * warm_steps < cold_steps, "{warm_steps} beside {cold_steps}");
}
