//! Graphs whose numbers strain 64 bits get a true certificate, or none.

use std::f64::consts::TAU;

use cfgo::graph::{Factor, GraphError, LandmarkKey, Rows};
use cfgo::solver::Init;
use cfgo::{
    Between, Dimension, Graph, Noise, Options, PointInformation, PointPrior, Pose, PoseNoise, Range,
    Sighting, Status, solve,
};

use crate::cases::Sampler;
use crate::{assert_close, options};

/// Adds a ring of 20 poses whose initial values are a local minimum: their headings wind once round.
fn add_twisted_ring(graph: &mut Graph) {
    for index in 0..20 {
        let [from, to] = [index, (index + 1) % 20].map(|index| graph.pose(format!("ring {index}")));
        graph.set_initial_pose(from, Pose::planar(0.0, 0.0, TAU * f64::from(index) / 20.0)).unwrap();
        graph
            .add(Between::new(from, to, Pose::planar(0.01, 0.0, 0.01), PoseNoise::sigmas(0.1, 0.05)))
            .unwrap();
    }
}

#[test]
fn a_long_drive_under_precise_fixes_is_optimal_and_hides_no_wrong_basin() {
    let (mut graph, mut sampler) = (Graph::new(Dimension::Planar), Sampler::new(0, Dimension::Planar));
    for index in 0..2000 {
        let [from, to] = [index, index + 1].map(|index| graph.pose(index.to_string()));
        let step = Pose::planar(5.0, 0.0, 0.0) * sampler.pose(0.05, 0.01);
        graph.add(Between::new(from, to, step, PoseNoise::sigmas(0.05, 0.01))).unwrap();
        graph
            .add(PointPrior::new(
                from,
                sampler.near([4e5 + 5.0 * f64::from(index), 5e6, 0.0], 0.01),
                Noise::sigma(0.01),
            ))
            .unwrap();
    }
    add_twisted_ring(&mut graph);
    let [chordal, twisted] = [Init::Auto, Init::File]
        .map(|init| *solve(&graph, &options(|o| o.init = init)).unwrap().certificate());
    assert_eq!([chordal.status(), twisted.status()], [Status::Optimal; 2]);
    assert_close(twisted.objective(), chordal.objective(), 1e-5);
}

#[test]
fn a_hundred_kilometres_of_centimetre_fixes_are_optimal() {
    for (dimension, height_sigma) in
        [(Dimension::Planar, 0.01), (Dimension::Spatial, 0.01), (Dimension::Spatial, 0.03)]
    {
        let (mut graph, mut sampler) = (Graph::new(dimension), Sampler::new(1, dimension));
        let mut pose = Pose::planar(4e5, 5e6, 0.0);
        let variances = [[1e-4, 0.0, 0.0], [0.0, 1e-4, 0.0], [0.0, 0.0, height_sigma * height_sigma]];
        for index in 0..5000 {
            let [from, to] = [index, index + 1].map(|index| graph.pose(index.to_string()));
            let (step, fix) =
                (Pose::planar(20.0, 0.0, 0.0) * sampler.pose(0.0, 0.01), sampler.near(pose.position(), 0.01));
            graph
                .add(Between::new(from, to, step * sampler.pose(0.1, 0.002), PoseNoise::sigmas(0.1, 0.002)))
                .unwrap();
            graph
                .add(PointPrior::full(from, fix, PointInformation::from_covariance(variances).unwrap()))
                .unwrap();
            pose = pose * step;
        }
        let certificate = *solve(&graph, &Options::default()).unwrap().certificate();
        assert_eq!(certificate.status(), Status::Optimal, "{dimension:?}, {height_sigma}: {certificate:?}");
    }
}

#[test]
fn the_rounding_of_a_stiff_part_excuses_no_gap_in_a_soft_one() {
    let mut graph = Graph::new(Dimension::Planar);
    add_twisted_ring(&mut graph);
    let optimum = solve(&graph, &Options::default()).unwrap().certificate().objective();
    let (a, b) = (graph.pose("a"), graph.pose("b"));
    graph.add(Between::new(a, b, Pose::planar(1.0, 0.0, 0.0), PoseNoise::from_weights(1e18, 1e18))).unwrap();
    let certificate = *solve(&graph, &options(|o| o.init = Init::File)).unwrap().certificate();
    assert!(certificate.status() != Status::Optimal || certificate.objective() < 1.001 * optimum);
    assert!(certificate.lower_bound() <= optimum);
}

#[test]
fn fixed_points_far_from_the_others_keep_their_precision() {
    let mut graph = Graph::new(Dimension::Planar);
    let [far, a, b] = ["far", "a", "b"].map(|id| graph.landmark(id));
    graph.add(PointPrior::new(far, [-4_000_000.3, 0.0, 0.0], Noise::sigma(1.0))).unwrap();
    graph.fix_landmark(a, [0.1, 0.0, 0.0]).unwrap();
    graph.fix_landmark(b, [0.123_456_7, 0.0, 0.0]).unwrap();
    graph.add(Range::new(a, b, 0.023_457_7, Noise::sigma(1e-3))).unwrap();
    let certificate = *solve(&graph, &Options::default()).unwrap().certificate();
    assert_close(certificate.objective(), 1e-6, 1e-8);
    assert!(certificate.lower_bound() <= certificate.objective());
}

#[test]
fn long_measurements_from_fixed_poses_lift_no_bound_above_the_optimum() {
    for seed in 0..40 {
        let (mut graph, mut sampler) = (Graph::new(Dimension::Planar), Sampler::new(seed, Dimension::Planar));
        let mark = graph.landmark("mark");
        // Each sum is exact, since its terms all but cancel.
        let seen = [0.0, 5e6, -5e6].map(|far| {
            let (key, place) = (graph.pose(far.to_string()), far + 2.0 + sampler.number(0.3));
            let back = sampler.number(1e-3) - place;
            graph.fix_pose(key, Pose::planar(place, 0.0, 0.0)).unwrap();
            graph.add(Sighting::new(key, mark, [back, 0.0, 0.0], Noise::sigma(1e-3))).unwrap();
            place + back
        });
        let mean = seen.iter().sum::<f64>() / 3.0;
        let optimum: f64 = seen.iter().map(|x| 1e6 * (x - mean).powi(2)).sum();
        let bound = solve(&graph, &Options::default()).unwrap().certificate().lower_bound();
        assert!((0.9 * optimum..=optimum).contains(&bound), "seed {seed}: {bound} for {optimum}");
    }
}

struct Sum(Vec<(LandmarkKey, f64)>);

impl Factor for Sum {
    fn rows(&self, rows: &mut Rows) {
        self.0.iter().fold(rows.row(1.0), |row, &(key, coefficient)| row.point(key, coefficient));
    }
}

#[test]
fn coefficients_that_cancel_only_to_rounding_give_the_solver_no_lever() {
    let mut graph = Graph::new(Dimension::Planar);
    let keys = ["a", "b", "c"].map(|id| graph.landmark(id));
    for (key, point) in keys.into_iter().zip([[0.0; 3], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]) {
        graph.fix_landmark(key, point).unwrap();
    }
    let hidden = graph.add(Sum(vec![(keys[0], 1e15), (keys[0], -1e15), (keys[1], 0.5)]));
    assert!(matches!(hidden, Err(GraphError::NotTranslationInvariant { .. })));
    graph.add(Sum(keys.into_iter().zip([0.1, 0.2, -0.3]).collect())).unwrap();
    let certificate = *solve(&graph, &Options::default()).unwrap().certificate();
    assert_close(certificate.objective(), 0.13, 1e-12);
    assert_eq!(certificate.status(), Status::Optimal);
}

#[test]
fn the_objective_is_that_of_the_values_even_where_they_cannot_hold_the_optimum() {
    let mut graph = Graph::new(Dimension::Planar);
    add_twisted_ring(&mut graph);
    let (first, next) = (graph.pose("ring 0"), graph.pose("next"));
    graph.add(Between::new(first, next, Pose::planar(0.3, 0.3, 0.0), PoseNoise::sigmas(0.01, 0.01))).unwrap();
    graph.set_initial_pose(first, Pose::planar(1e15, 1e15, 0.0)).unwrap();
    let solution = solve(&graph, &Options::default()).unwrap();
    assert_eq!(Some(solution.certificate().objective()), graph.cost(solution.values()));
    assert_eq!(solution.certificate().status(), Status::Unverified);
}

#[test]
fn a_rotation_that_hangs_on_a_vanishing_lever_does_not_stall_the_rest() {
    let mut graph = Graph::new(Dimension::Planar);
    add_twisted_ring(&mut graph);
    let optimum = solve(&graph, &Options::default()).unwrap().certificate().objective();
    let (loose, first) = (graph.pose("loose"), graph.pose("ring 0"));
    graph.add(Sighting::new(loose, first, [1e-45, 0.0, 0.0], Noise::sigma(0.1))).unwrap();
    for init in [Init::Auto, Init::Odometry] {
        let solution = solve(&graph, &options(|o| o.init = init)).unwrap();
        assert_close(solution.certificate().objective(), optimum, 1e-6);
    }
}
