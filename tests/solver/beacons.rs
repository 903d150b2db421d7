//! Among fixed beacons no restart beats an `optimal` estimate, and no map that fits as well lies outside a radius.

use cfgo::graph::Point;
use cfgo::solver::{Init, Radii, WarningKind, descend, warnings};
use cfgo::{
    Between, Dimension, Graph, Noise, Options, Pose, PoseInformation, PoseNoise, Range, Solution, Solver,
    Status, solve,
};

use crate::cases::Sampler;
use crate::radii::{assert_covers, probe};
use crate::{distance, options};

#[derive(Clone, Copy, Debug)]
struct Site {
    dimension: Dimension,
    poses: usize,
    /// How far the beacons lie off one line, or in space off one plane, as a share of how far along it.
    spread: f64,
    range_sigma: f64,
    /// Each pose ranges only one beacon, so that a group takes several.
    takes_turns: bool,
    has_full_noise: bool,
}

impl Site {
    fn new(seed: u64, spread: f64, range_sigma: f64) -> Self {
        let (dimension, takes_turns) =
            ([Dimension::Planar, Dimension::Spatial][seed as usize % 2], seed & 2 != 0);
        let poses = 2 + seed as usize % 5 + if takes_turns { 8 } else { 0 };
        Self { dimension, poses, spread, range_sigma, takes_turns, has_full_noise: seed & 4 != 0 }
    }

    /// A short drive with an antenna that is off its base.
    fn graph(self, seed: u64) -> Graph {
        let (mut graph, mut random) = (Graph::new(self.dimension), Sampler::new(seed, self.dimension));
        let corners =
            [[8.0, 8.0, 8.0], [-8.0, -8.0, 8.0], [8.0, -8.0, -8.0], [-8.0, 8.0, -8.0], [0.0, 9.0, 0.0]];
        let mut beacons: Vec<Point> = corners.iter().map(|&corner| random.near(corner, 1.5)).collect();
        beacons.iter_mut().for_each(|beacon| beacon[self.dimension.axes() - 1] *= self.spread);
        let (antenna, mut pose) = (random.near([0.0; 3], 0.2), random.pose(2.0, 2.0));
        for index in 0..self.poses {
            let key = graph.pose(index.to_string());
            for (id, &place) in
                beacons.iter().enumerate().filter(|(id, _)| !self.takes_turns || *id == index % 5)
            {
                let beacon = graph.landmark(id.to_string());
                graph.fix_landmark(beacon, place).unwrap();
                let range =
                    (distance(pose.transform(antenna), place) + random.number(self.range_sigma)).abs();
                graph
                    .add(Range::new(key.offset(antenna), beacon, range, Noise::sigma(self.range_sigma)))
                    .unwrap();
            }
            let (step, next) =
                (Pose::planar(0.5, 0.0, 0.0) * random.pose(0.1, 0.25), graph.pose((index + 1).to_string()));
            let measured = step * random.pose(0.02, 0.01);
            let weight = |axis: usize| [2500.0, 5000.0, 4000.0, 1e4, 1.5e4, 1e4][axis];
            let information = PoseInformation::new(std::array::from_fn(|a| {
                std::array::from_fn(|b| if a == b { weight(a) } else { 100.0 })
            }));
            match self.has_full_noise {
                true => graph.add(Between::full(key, next, measured, information.unwrap())),
                false => graph.add(Between::new(key, next, measured, PoseNoise::sigmas(0.02, 0.01))),
            }
            .unwrap();
            pose = pose * step;
        }
        graph
    }
}

#[derive(Debug, Default)]
struct Counts {
    optimal: usize,
    with_radius: usize,
    /// Restarts that end in another minimum, and those of them that fit about as well as the best.
    trapped: usize,
    rivals: usize,
}

/// Holds the certificate and the radii of every minimum that restarts find against all the others.
fn check(sites: impl Iterator<Item = (u64, Site)>) -> Counts {
    let mut counts = Counts::default();
    for (seed, site) in sites {
        let (graph, context) = (site.graph(seed), format!("case {seed}, {site:?}"));
        let restart = |start| options(|o| (o.init, o.seed, o.max_level) = (Init::Random, start, 0));
        let all = [Options::default()].into_iter().chain((0..8).map(restart));
        let solutions: Vec<Solution> = all.map(|options| solve(&graph, &options).unwrap()).collect();
        let cost = |solution: &Solution| solution.certificate().objective();
        let lowest = solutions.iter().map(cost).fold(f64::INFINITY, f64::min);
        for solution in &solutions {
            let (certificate, radii) = (solution.certificate(), Radii::new(&graph, solution).unwrap());
            assert!(certificate.lower_bound() <= lowest, "{context}: {certificate:?} is above {lowest}");
            solutions
                .iter()
                .for_each(|other| assert_covers(&graph, (solution, &radii), other.values(), &context));
            let is_trapped = cost(solution) > lowest * 1.001;
            assert!(!is_trapped || certificate.status() != Status::Optimal, "{context}");
            counts.trapped += usize::from(is_trapped);
            counts.rivals += usize::from(is_trapped && cost(solution) < lowest + 9.0);
        }
        counts.optimal += usize::from(solutions[0].certificate().status() == Status::Optimal);
        counts.with_radius += usize::from(probe(&graph, &solutions[0], seed, &context).is_some());
    }
    counts
}

#[test]
fn most_drives_among_well_spread_beacons_are_proven_and_rightly() {
    let longer = |site: Site| Site { poses: 4 * site.poses, ..site };
    let counts = check((0..24).map(|seed| (seed, longer(Site::new(seed, 1.0, 0.1)))));
    assert!(counts.optimal >= 16 && counts.with_radius >= 16, "{counts:?}");
}

#[test]
fn beacons_almost_in_line_prove_no_mirror_image() {
    let counts =
        check((0..72).map(|seed| (seed, Site::new(seed, [0.003, 0.03, 0.15][seed as usize % 3], 0.1))));
    assert!(counts.optimal >= 10 && counts.trapped >= 100 && counts.rivals >= 20, "{counts:?}");
}

#[test]
fn ranges_about_as_noisy_as_they_are_long_prove_nothing_false() {
    let counts = check((0..32).map(|seed| (seed, Site::new(seed, 0.5, [1.0, 4.0][seed as usize / 16]))));
    assert!(counts.optimal >= 8 && counts.trapped >= 3, "{counts:?}");
}

#[test]
fn a_long_drive_is_proven_with_no_climb() {
    let graph = Site { poses: 200, ..Site::new(0, 1.0, 0.1) }.graph(0);
    let solution = solve(&graph, &Options::default()).unwrap();
    assert_eq!((solution.certificate().status(), solution.certificate().level()), (Status::Optimal, 0));
    let local = descend(&graph, solution.values(), &Options::default()).unwrap();
    assert_eq!(local.certificate().status(), Status::Optimal);
}

#[test]
fn a_beacon_that_is_met_after_a_clear_search_is_still_found_ambiguous() {
    let (mut graph, mut solver) =
        (Site { poses: 60, ..Site::new(0, 1.0, 0.1) }.graph(0), Solver::new(Options::default()));
    let solution = solver.solve(&graph).unwrap();
    assert!(solution.certificate().status() == Status::Optimal && warnings(&graph, &solution).is_empty());
    let stranger = graph.landmark("stranger");
    for pose in ["10", "30"].map(|id| graph.pose(id)) {
        let range = distance(solution.values().point(pose).unwrap(), [20.0, 20.0, 0.0]);
        graph.add(Range::new(pose, stranger, range, Noise::sigma(0.1))).unwrap();
    }
    let solution = solver.solve(&graph).unwrap();
    assert!(warnings(&graph, &solution).iter().any(|warning| warning.kind() == WarningKind::Ambiguous));
    assert_eq!(
        Radii::new(&graph, &solution).unwrap().landmark(stranger).filter(|&radius| radius < 10.0),
        None
    );
}
