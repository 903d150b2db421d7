//! No map that costs at most the quantile more than an estimate has a point outside its proven radius.

use cfgo::graph::{Site, Values};
use cfgo::solver::{Init, Radii, SolveError, descend};
use cfgo::{
    Between, Dimension, Graph, Noise, Options, PointPrior, Pose, PoseNoise, Sighting, Solution, solve,
};

use crate::cases::{Case, Disguise, Matrices, PLAIN, Sampler};
use crate::{assert_close, distance, options};

fn quantile(graph: &Graph) -> f64 {
    if graph.dimension() == Dimension::Planar { 9.21 } else { 11.34 }
}

fn with_radii(graph: &Graph, radii: &Radii) -> Vec<(Site, f64)> {
    let poses = graph.poses().filter_map(|(key, _)| Some((key.into(), radii.pose(key)?)));
    poses.chain(graph.landmarks().filter_map(|(key, _)| Some((key.into(), radii.landmark(key)?)))).collect()
}

/// If `other` fits about as well as the solution, it has every point within its radius.
#[track_caller]
pub fn assert_covers(graph: &Graph, (solution, radii): (&Solution, &Radii), other: &Values, context: &str) {
    if graph.cost(other).unwrap() <= solution.certificate().objective() + quantile(graph) {
        for (site, radius) in with_radii(graph, radii) {
            let apart = distance(solution.values().point(site).unwrap(), other.point(site).unwrap());
            assert!(apart <= radius + 1e-9, "{context}: {site:?} is {apart} m away, beyond {radius}");
        }
    }
}

/// Pulls some points to just outside their radii, and sees that the best such map costs more than the quantile. The
/// graph must be tied to the world. Gives the least of those costs over the quantile, if there is a radius.
pub fn probe(graph: &Graph, solution: &Solution, seed: u64, context: &str) -> Option<f64> {
    let (radii, mut random) = (Radii::new(graph, solution).unwrap(), Sampler::new(seed, graph.dimension()));
    let pull = |(site, radius): (Site, f64)| {
        let (way, from) = (random.near([0.0; 3], 1.0), solution.values().point(site).unwrap());
        let to =
            std::array::from_fn(|axis| from[axis] + 1.001 * radius * way[axis] / distance(way, [0.0; 3]));
        let mut pulled = graph.clone();
        pulled.add(PointPrior::new(site, to, Noise::sigma(1e-3 * radius))).unwrap();
        let other = descend(&pulled, solution.values(), &Options::default()).unwrap();
        assert_covers(graph, (solution, &radii), other.values(), context);
        (graph.cost(other.values()).unwrap() - solution.certificate().objective()) / quantile(graph)
    };
    with_radii(graph, &radii)
        .into_iter()
        .filter(|(_, radius)| *radius > 0.0)
        .take(6)
        .map(pull)
        .reduce(f64::min)
}

#[test]
fn no_minimum_and_no_pulled_map_within_the_quantile_lies_outside_a_radius() {
    let (mut proven, mut tightest) = (0, f64::INFINITY);
    for (seed, matrices) in
        (0..64).map(|seed| (seed, Matrices::Isotropic)).chain((0..16).map(|seed| (seed, Matrices::Full)))
    {
        let graph = Case::new(seed).graph(Disguise {
            matrices,
            weights: [1.0, 100.0][seed as usize % 3 / 2],
            ..PLAIN
        });
        let restart = |start| options(|o| (o.init, o.seed, o.max_level) = (Init::Random, start, 0));
        let solutions: Vec<Solution> = (0..6).map(|start| solve(&graph, &restart(start)).unwrap()).collect();
        let context = format!("case {seed}, {matrices:?}");
        for solution in &solutions {
            let radii = Radii::new(&graph, solution).unwrap();
            solutions
                .iter()
                .for_each(|other| assert_covers(&graph, (solution, &radii), other.values(), &context));
        }
        let best = solve(&graph, &Options::default()).unwrap();
        proven += usize::from(Radii::new(&graph, &best).unwrap().largest().is_some());
        let has_world = seed & 4 != 0;
        tightest = has_world
            .then(|| probe(&graph, &best, seed, &context))
            .flatten()
            .map_or(tightest, |share| share.min(tightest));
    }
    assert!(proven >= 15 && tightest < 1.1, "{proven} {tightest}");
}

fn step(graph: &mut Graph, from: &str, to: &str) {
    let (from, to) = (graph.pose(from), graph.pose(to));
    graph.add(Between::new(from, to, Pose::planar(1.0, 0.0, 0.5), PoseNoise::sigmas(0.1, 0.01))).unwrap();
}

fn radii_of(graph: &Graph) -> Vec<Option<f64>> {
    let radii = Radii::new(graph, &solve(graph, &Options::default()).unwrap()).unwrap();
    graph.poses().map(|(key, _)| radii.pose(key)).collect()
}

#[test]
fn a_radius_is_measured_from_the_frame_and_a_part_that_is_not_tied_to_it_has_none() {
    for dimension in [Dimension::Planar, Dimension::Spatial] {
        let mut graph = Graph::new(dimension);
        step(&mut graph, "a", "b");
        step(&mut graph, "c", "d");
        let one_step = 0.1 * quantile(&graph).sqrt();
        let [Some(0.0), Some(second), None, None] = radii_of(&graph)[..] else {
            panic!("{:?}", radii_of(&graph))
        };
        assert_close(second, one_step, 1e-3);

        let key = graph.pose("c");
        graph.fix_pose(key, Pose::planar(5e5, 4e6, 1.0)).unwrap();
        let [None, None, Some(0.0), Some(last)] = radii_of(&graph)[..] else {
            panic!("{:?}", radii_of(&graph))
        };
        assert_close(last, one_step, 1e-3);
    }
}

#[test]
fn one_fix_or_one_fixed_landmark_leaves_a_turn_free_and_gives_no_radius() {
    for is_fix in [true, false] {
        let mut graph = Graph::new(Dimension::Planar);
        step(&mut graph, "a", "b");
        let (pose, mark) = (graph.pose("a"), graph.landmark("mark"));
        graph.add(Sighting::new(pose, mark, [3.0, 0.0, 0.0], Noise::sigma(0.1))).unwrap();
        match is_fix {
            true => graph.add(PointPrior::new(mark, [7.0, 2.0, 0.0], Noise::sigma(0.1))).map(drop),
            false => graph.fix_landmark(mark, [7.0, 2.0, 0.0]),
        }
        .unwrap();
        assert_eq!(radii_of(&graph), [None, None]);
    }
}

#[test]
fn a_first_pose_whose_heading_nothing_measures_is_no_frame() {
    let mut graph = Graph::new(Dimension::Planar);
    let [first, second] = ["a", "b"].map(|id| graph.pose(id));
    graph.add(Sighting::new(second, first, [10.0, 0.0, 0.0], Noise::sigma(0.01))).unwrap();
    assert_eq!(radii_of(&graph), [None, None]);
}

#[test]
fn the_radii_of_an_empty_graph_and_of_another_graph_are_no_panic() {
    let mut graph = Graph::new(Dimension::Planar);
    let solution = solve(&graph, &Options::default()).unwrap();
    assert_eq!(Radii::new(&graph, &solution).unwrap().largest(), Some(0.0));
    step(&mut graph, "a", "b");
    assert_eq!(Radii::new(&graph, &solution).unwrap_err(), SolveError::AnotherGraph);
}
