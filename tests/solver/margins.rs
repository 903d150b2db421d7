//! Graphs that are built so that the roundings in a proof add up: no bound may pass the optimum there either.

use std::f64::consts::TAU;

use cfgo::graph::{Factor, LandmarkKey, Rows};
use cfgo::solver::Init;
use cfgo::{Between, Dimension, Graph, Noise, Options, Pose, PoseNoise, Sighting, solve};

use crate::options;

#[test]
fn equal_leaves_at_a_hub_lift_no_bound_above_the_optimum() {
    let ring = |leaves: usize, sigma: f64| {
        let mut graph = Graph::new(Dimension::Planar);
        let step = Pose::planar(1000.0, 0.0, 3.0 * std::f64::consts::PI / 7.0 - 0.03);
        for index in 0..7 {
            let (from, to) = (graph.pose(index.to_string()), graph.pose(((index + 1) % 7).to_string()));
            graph.add(Between::new(from, to, step, PoseNoise::from_weights(1e-5, 1.0))).unwrap();
            // A landmark that is seen once costs nothing.
            for leaf in 0..leaves {
                let landmark = graph.landmark(format!("{index} {leaf}"));
                graph.add(Sighting::new(from, landmark, [0.0; 3], Noise::sigma(sigma))).unwrap();
            }
        }
        graph
    };
    let optimum = solve(&ring(0, 1.0), &Options::default()).unwrap().certificate().objective();
    for (sigma, seed) in [0.011, 0.012, 0.013, 0.015, 0.017].into_iter().zip(0..) {
        for init in [Init::Auto, Init::Random] {
            let solution = solve(&ring(1000, sigma), &options(|o| (o.init, o.seed) = (init, seed))).unwrap();
            assert!(solution.certificate().lower_bound() <= optimum, "{sigma}: {:?}", solution.certificate());
        }
    }
}

/// A chain of eight long steps whose two ends face the same way. Curled up, it is at a local minimum where the ends
/// meet; straight, it costs less. So whatever rounding ties to the centre at its ends hides the optimum.
fn curled_chain(dimension: Dimension) -> (Graph, f64) {
    let (mut graph, turn) = (Graph::new(dimension), TAU / 8.0);
    let noise = PoseNoise::from_weights(1.2e-5, 1.0);
    for index in 0..8 {
        let (a, b) = (graph.pose(index.to_string()), graph.pose((index + 1).to_string()));
        graph.add(Between::new(a, b, Pose::planar(1000.0, 0.0, turn), noise)).unwrap();
        graph.add(Between::new(b, a, Pose::planar(-1000.0, 0.0, -turn), noise)).unwrap();
    }
    let (last, first) = (graph.pose("8"), graph.pose("0"));
    graph.add(Between::new(last, first, Pose::identity(), PoseNoise::from_weights(1e-30, 1e3))).unwrap();
    let straight = 16.0 * 4.0 * (1.0 - turn.cos());
    (graph, straight * (1.0 + 1e-9))
}

/// Hangs a second pose on each end by a `stiff` edge, and equal landmarks on both poses. None of that costs anything.
fn add_stiff_pairs(graph: &mut Graph, stiff: f64, light: f64, leaves: usize, are_shared: bool) {
    for end in ["0", "8"] {
        let pair = [graph.pose(end), graph.pose(format!("beside {end}"))];
        graph
            .add(Between::new(pair[0], pair[1], Pose::identity(), PoseNoise::from_weights(stiff, 1.0)))
            .unwrap();
        for leaf in 0..2 * leaves {
            let landmark = graph.landmark(format!("{end} {}", if are_shared { leaf / 2 } else { leaf }));
            graph.add(Sighting::new(pair[leaf % 2], landmark, [0.0; 3], Noise::sigma(light))).unwrap();
        }
    }
}

#[test]
fn light_updates_to_a_stiff_pair_lift_no_bound_above_the_optimum() {
    for case in 0..320 {
        let dimension = if case % 5 == 4 { Dimension::Spatial } else { Dimension::Planar };
        let (mut graph, feasible) = curled_chain(dimension);
        let spread = |step: f64| (case as f64 * step.sqrt()).fract();
        let (stiff, sigma) = (1e9 + 4e9 * spread(2.0), 0.01 + 0.09 * spread(3.0));
        add_stiff_pairs(&mut graph, stiff, sigma, [6, 10, 14, 30][case % 4], case % 8 < 4);
        let certificate = *solve(&graph, &Options::default()).unwrap().certificate();
        assert!(certificate.lower_bound() <= feasible, "case {case}: {certificate:?}");
    }
}

/// The centroid of the first two fifths of these landmarks is that of the others.
struct SameCentroid(Vec<LandmarkKey>, f64);

impl Factor for SameCentroid {
    fn rows(&self, rows: &mut Rows) {
        let (few, many) = self.0.split_at(2 * self.0.len() / 5);
        let row = few.iter().fold(rows.row(self.1), |row, &key| row.point(key, many.len() as f64));
        many.iter().fold(row, |row, &key| row.point(key, -(few.len() as f64)));
    }
}

#[test]
fn a_row_of_many_points_lifts_no_bound_above_the_optimum() {
    for case in 0..48 {
        let (mut graph, feasible) = curled_chain(Dimension::Planar);
        let spread = |step: f64| (case as f64 * step.sqrt()).fract();
        let width: usize = [50, 100, 150][case % 3];
        let (stiff, light) =
            (10f64.powf(11.2 + spread(2.0)) / width.pow(4) as f64, 10f64.powf(3.0 * spread(3.0)));
        for end in ["0", "8"] {
            let pose = graph.pose(end);
            let landmarks: Vec<_> =
                (0..width).map(|index| graph.landmark(format!("{end} {index}"))).collect();
            for &landmark in &landmarks {
                graph.add(Sighting::new(pose, landmark, [0.0; 3], Noise::variance(1.0 / light))).unwrap();
            }
            graph.add(SameCentroid(landmarks, stiff)).unwrap();
        }
        let certificate = *solve(&graph, &Options::default()).unwrap().certificate();
        assert!(certificate.lower_bound() <= feasible, "case {case}: {certificate:?}");
    }
}
