//! What each kind of variable and factor means, and what a graph refuses.

use std::f64::consts::FRAC_PI_2;

use cfgo::graph::GraphError;
use cfgo::{
    Between, Dimension, Graph, Noise, Options, PointPrior, Pose, PoseNoise, PosePrior, Range, Sighting,
    Solution, Status, solve,
};

use crate::cases::Sampler;
use crate::{assert_close, distance};

fn noise() -> PoseNoise {
    PoseNoise::sigmas(0.1, 0.05)
}

fn optimal(graph: &Graph) -> Solution {
    let solution = solve(graph, &Options::default()).unwrap();
    assert_eq!(solution.certificate().status(), Status::Optimal);
    solution
}

#[track_caller]
fn assert_at(actual: Option<Pose>, expected: Pose) {
    for point in [[0.0; 3], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]] {
        assert!(distance(actual.unwrap().transform(point), expected.transform(point)) < 1e-6, "{actual:?}");
    }
}

#[test]
fn the_objective_has_the_stated_weights_and_no_half() {
    for dimension in [Dimension::Planar, Dimension::Spatial] {
        let mut graph = Graph::new(dimension);
        let (a, b, beacon) = (graph.pose("a"), graph.pose("b"), graph.landmark("beacon"));
        graph.set_initial_pose(a, Pose::identity()).unwrap();
        graph.set_initial_pose(b, Pose::planar(3.0, 0.0, FRAC_PI_2)).unwrap();
        graph.set_initial_landmark(beacon, [3.0, 4.0, 0.0]).unwrap();
        graph.add(Between::new(a, b, Pose::planar(1.0, 0.0, 0.0), PoseNoise::variances(0.5, 0.25))).unwrap();
        graph.add(Sighting::new(b, beacon, [1.0, 0.0, 0.0], Noise::variance(0.5))).unwrap();
        graph.add(Range::new(a, beacon, 3.0, Noise::sigma(0.5))).unwrap();
        // A quarter turn has |R - I|^2 = 4, and kappa = 1 / (2 * 0.25).
        for (cost, expected) in
            graph.factor_costs(&graph.initial_values()).zip([2.0 * 4.0 + 2.0 * 4.0, 18.0, 16.0])
        {
            assert_close(cost.unwrap(), expected, 1e-12);
        }
    }
}

#[test]
fn each_component_starts_at_the_initial_value_of_its_first_pose() {
    let mut graph = Graph::new(Dimension::Planar);
    let [a, b, c, d, alone] = ["a", "b", "c", "d", "alone"].map(|id| graph.pose(id));
    let (step, home) = (Pose::planar(1.0, 0.5, 0.3), Pose::planar(4e5, 5e6, 2.0));
    graph.set_initial_pose(c, home).unwrap();
    graph.set_initial_pose(alone, step).unwrap();
    graph.add(Between::new(a, b, step, noise())).unwrap();
    graph.add(Between::new(d, c, step, noise())).unwrap();
    let solution = optimal(&graph);
    assert_eq!((solution.components(), solution.pose_component(d)), (3, Some(1)));
    for (key, expected) in
        [(a, Pose::identity()), (b, step), (c, home), (d, home * step.inverse()), (alone, step)]
    {
        assert_at(solution.values().pose(key), expected);
    }
}

#[test]
fn sensor_offsets_priors_and_fixed_variables_are_exact_at_utm_coordinates() {
    for dimension in [Dimension::Planar, Dimension::Spatial] {
        let (mut graph, mut sampler) = (Graph::new(dimension), Sampler::new(5, dimension));
        let truth = [(); 3].map(|()| Pose::planar(6.9e5, 5.3e6, 0.0) * sampler.pose(5.0, 1.0));
        let (keys, [lidar, camera]) =
            (["0", "1", "2"].map(|id| graph.pose(id)), [(); 2].map(|()| sampler.pose(0.5, 1.0)));
        let (beacon, surveyed) = (graph.landmark("beacon"), sampler.near(truth[0].position(), 9.0));
        let antenna = (truth[2] * camera).position();
        graph.fix_landmark(beacon, surveyed).unwrap();
        for index in 0..2 {
            let measured = (truth[index] * lidar).inverse() * truth[index + 1] * camera;
            graph
                .add(
                    Between::new(keys[index], keys[index + 1], measured, noise()).with_sensors(lidar, camera),
                )
                .unwrap();
        }
        graph.add(PosePrior::new(keys[1], truth[1] * lidar, noise()).with_sensor(lidar)).unwrap();
        graph.add(PointPrior::new(keys[2].offset(camera.position()), antenna, Noise::sigma(0.1))).unwrap();
        graph
            .add(Range::new(
                keys[2].offset(camera.position()),
                beacon,
                distance(antenna, surveyed),
                Noise::sigma(0.1),
            ))
            .unwrap();
        let solution = optimal(&graph);
        assert!(solution.certificate().objective() < 1e-12 && solution.components() == 1);
        assert_eq!(solution.values().landmark(beacon), Some(surveyed));
        keys.into_iter()
            .zip(truth)
            .for_each(|(key, expected)| assert_at(solution.values().pose(key), expected));
    }
}

#[test]
fn a_pose_that_only_a_rotation_ties_keeps_its_initial_position() {
    let mut graph = Graph::new(Dimension::Spatial);
    let (a, b) = (graph.pose("a"), graph.pose("b"));
    graph.set_initial_pose(b, Pose::planar(7.0, 8.0, 0.0)).unwrap();
    graph.add(Between::rotation(a, b, Pose::planar(1.0, 1.0, 0.4), 0.1)).unwrap();
    assert_at(optimal(&graph).values().pose(b), Pose::planar(7.0, 8.0, 0.4));
}

#[test]
fn graphs_with_nothing_to_solve_are_optimal() {
    let mut graph = Graph::new(Dimension::Planar);
    assert_eq!(optimal(&graph).components(), 0);
    let (a, b) = (graph.pose("a"), graph.pose("b"));
    assert_eq!(optimal(&graph).components(), 2);
    graph.fix_pose(a, Pose::identity()).unwrap();
    graph.fix_pose(b, Pose::planar(2.0, 0.0, 0.0)).unwrap();
    graph.add(Between::new(a, b, Pose::planar(1.0, 0.0, 0.0), noise())).unwrap();
    assert_close(optimal(&graph).certificate().objective(), 100.0, 1e-12);
}

#[test]
fn bad_factors_are_refused_and_leave_the_graph_as_it_was() {
    let mut graph = Graph::new(Dimension::Planar);
    let (a, b, sigma) = (graph.pose("a"), graph.pose("b"), Noise::sigma(1.0));
    let (before, stranger) = (graph.clone(), Graph::new(Dimension::Planar).landmark("l"));
    let rolled = Pose::spatial([0.0; 3], [0.1, 0.0, 0.0, 1.0]).unwrap();
    let refusals = [
        (graph.add(Between::new(a, a, Pose::identity(), noise())), GraphError::SelfEdge),
        (graph.add(Between::new(a, b, Pose::planar(f64::NAN, 0.0, 0.0), noise())), GraphError::NotFinite),
        (graph.add(Between::new(a, b, rolled, noise())), GraphError::NotPlanar),
        (
            graph.add(Between::new(a, b, Pose::identity(), PoseNoise::from_weights(0.0, 0.0))),
            GraphError::Empty,
        ),
        (graph.add(Range::new(a, b, -1.0, sigma)), GraphError::NegativeRange(-1.0)),
        (graph.add(Range::new(a, b, 1e16, sigma)), GraphError::TooLarge(-1e16)),
        (graph.add(Range::new(a, b, 1.0, Noise::sigma(0.0))), GraphError::BadWeight(f64::INFINITY)),
        (graph.add(Range::new(a, b, 1.0, Noise::sigma(-0.5))), GraphError::BadWeight(-4.0)),
        (graph.add(Range::new(a, stranger, 1.0, sigma)), GraphError::UnknownKey),
    ];
    refusals.into_iter().for_each(|(result, error)| assert_eq!(result, Err(error)));
    assert_eq!(graph, before);
    assert_eq!(Pose::spatial([0.0; 3], [0.0; 4]), Err(GraphError::ZeroQuaternion));
}

#[test]
fn absurd_scales_give_an_error_or_a_sound_result() {
    for seed in 0..200 {
        let dimension = [Dimension::Planar, Dimension::Spatial][seed as usize % 2];
        let (mut graph, mut sampler) = (Graph::new(dimension), Sampler::new(seed, dimension));
        let (poses, beacon) = (["0", "1", "2", "3"].map(|id| graph.pose(id)), graph.landmark("beacon"));
        for index in 0..4 {
            let mut wild = |decades: f64| 10f64.powf(sampler.number(decades / 2.0).clamp(-decades, decades));
            let (noise, weight, range, size) =
                (PoseNoise::from_weights(wild(39.0), wild(39.0)), wild(39.0), wild(14.0), wild(14.0));
            graph
                .add(Between::new(poses[index], poses[(index + 1) % 4], sampler.pose(size, 1.0), noise))
                .unwrap();
            graph.add(Range::new(poses[index], beacon, range, Noise::from_weight(weight))).unwrap();
        }
        if let Ok(solution) = solve(&graph, &crate::options(|o| o.reject_outliers = seed % 4 < 2)) {
            let certificate = solution.certificate();
            assert!(graph.cost(solution.values()).unwrap().is_finite(), "seed {seed}");
            assert!((0.0..=certificate.objective()).contains(&certificate.lower_bound()), "seed {seed}");
        }
    }
}
