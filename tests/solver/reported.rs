//! Small graphs on which a release was wrong, slow or silent.

use cfgo::io::file;
use cfgo::solver::{Cause, SolveError, WarningKind, warnings};
use cfgo::{Between, Dimension, Graph, Noise, Options, Pose, PoseNoise, Range, Solution, Status, solve};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::cases::{Case, PLAIN};
use crate::common::shared_data;
use crate::{assert_close, options};

fn solved(name: &str, options: &Options) -> Option<(Graph, Solution)> {
    let graph =
        file::read(shared_data(&format!("reported/{name}"))?, &Default::default()).unwrap().into_graph();
    let solution = solve(&graph, options).unwrap();
    Some((graph, solution))
}

fn kinds(graph: &Graph, solution: &Solution) -> Vec<WarningKind> {
    warnings(graph, solution).iter().map(|warning| warning.kind()).collect()
}

#[test]
fn the_best_estimate_is_found_and_no_wide_gap_is_optimal() {
    for (name, best) in [
        ("false_optimal.pyfg", 0.026_938),
        ("rtk_mirror_beacon.cfgo", 1_985.021_5),
        ("bounded_not_best.pyfg", 0.006_55),
        ("unverified_1mm.pyfg", f64::INFINITY),
    ] {
        let Some((_, solution)) = solved(name, &Options::default()) else { return };
        let certificate = solution.certificate();
        let gap = 1.0 - certificate.lower_bound() / certificate.objective();
        assert!(certificate.objective() <= best, "{name}: {certificate:?}");
        assert_eq!(
            certificate.status(),
            if gap <= 1e-5 { Status::Optimal } else { Status::Bounded },
            "{name}"
        );
        assert_close(certificate.relative_gap(), gap, 1e-9);
    }
}

#[test]
fn an_objective_that_is_rounding_is_optimal_with_no_gap() {
    let Some((_, solution)) = solved("gtsam_toyExample.g2o", &Options::default()) else { return };
    assert_eq!(
        (solution.certificate().status(), solution.certificate().relative_gap()),
        (Status::Optimal, 0.0)
    );
}

#[test]
fn edges_that_agree_to_six_digits_and_two_poses_under_a_dense_matrix_are_optimal() {
    for name in ["six_digits_no_loop.g2o", "wrong_cause_2_poses.cfgo"] {
        let Some((_, solution)) = solved(name, &Options::default()) else { return };
        let certificate = solution.certificate();
        assert!(
            certificate.status() == Status::Optimal && certificate.lower_bound() > 0.0,
            "{name}: {certificate:?}"
        );
    }
}

#[test]
fn uneven_noise_is_named_soon_and_only_a_ground_robot_is_sent_to_the_plane() {
    for (name, is_ground, factorisations) in
        [("stereo_2000.cfgo.gz", false, 120), ("ground_1e6_300.cfgo", true, 2000)]
    {
        let Some((graph, solution)) = solved(name, &Options::default()) else { return };
        assert_eq!(solution.certificate().cause(), Some(Cause::UnevenNoise), "{name}");
        assert!(solution.effort().factorisations < factorisations, "{name}: {:?}", solution.effort());
        assert_eq!(
            warnings(&graph, &solution)[0].to_string().contains("map in the plane"),
            is_ground,
            "{name}"
        );
    }
}

#[test]
fn a_matrix_of_full_rank_keeps_its_share_however_ill_conditioned() {
    let Some((_, solution)) = solved("share_drops_to_zero.cfgo", &Options::default()) else { return };
    assert_close(solution.certificate().objective(), 2844.43, 2e-6);
}

#[test]
fn a_graph_that_false_closures_make_dense_is_refused_under_a_time_limit() {
    let (mut graph, mut random) = (Graph::new(Dimension::Planar), ChaCha8Rng::seed_from_u64(0));
    let poses: Vec<_> = (0..30_000).map(|index| graph.pose(index.to_string())).collect();
    let far = (0..12_000).map(|_| [0..15_000, 15_000..30_000].map(|half| poses[random.random_range(half)]));
    for [from, to] in poses.windows(2).map(|pair| [pair[0], pair[1]]).chain(far) {
        graph.add(Between::new(from, to, Pose::planar(1.0, 0.0, 0.0), PoseNoise::sigmas(0.1, 0.01))).unwrap();
    }
    let refused = solve(&graph, &options(|o| o.time_limit = Some(std::time::Duration::from_secs(2))));
    assert!(matches!(refused, Err(SolveError::TooDense { seconds }) if seconds > 5.0), "{refused:?}");
}

#[test]
fn fixes_in_space_are_proven_from_the_default_start() {
    let Some((_, solution)) = solved("gnss3d_unverified.cfgo", &Options::default()) else { return };
    assert_eq!(solution.certificate().status(), Status::Optimal);
    assert_close(solution.certificate().objective(), 334.9516, 1e-6);
}

#[test]
fn robots_that_have_just_met_take_few_steps_and_are_called_ambiguous() {
    let Some((graph, solution)) = solved("slow_8_poses.cfgo", &Options::default()) else { return };
    assert!(solution.effort().iterations < 1000, "{:?}", solution.effort());
    assert_eq!(kinds(&graph, &solution), [WarningKind::Ambiguous]);
}

#[test]
fn rejecting_every_closure_is_warned_of() {
    let Some((graph, solution)) =
        solved("all_closures_rejected.cfgo", &options(|o| o.reject_outliers = true))
    else {
        return;
    };
    assert_eq!(kinds(&graph, &solution), [WarningKind::UncheckedOdometry]);
}

#[test]
fn the_gate_of_a_planar_file_rejects_one_honest_closure_in_a_thousand() {
    let Some((graph, solution)) = solved("planar_gate.g2o", &options(|o| o.reject_outliers = true)) else {
        return;
    };
    assert!(solution.rejected().len() <= 3, "{} of {}", solution.rejected().len(), graph.factor_count());
}

/// A drive of ten steps that ranges a beacon from the first `count` poses.
fn ranged_drive(turn: f64, count: usize) -> Graph {
    let (mut graph, mut pose, step) =
        (Graph::new(Dimension::Planar), Pose::identity(), Pose::planar(2.0, 0.0, turn));
    let beacon = graph.landmark("b");
    for index in 0..10 {
        let [from, to] = [index, index + 1].map(|index| graph.pose(index.to_string()));
        graph.add_trusted(Between::new(from, to, step, PoseNoise::sigmas(0.02, 0.005))).unwrap();
        let range = crate::distance(pose.position(), [6.0, -5.0, 0.0]) + [0.05, -0.05][index % 2];
        if index < count {
            graph.add(Range::new(from, beacon, range, Noise::sigma(0.1))).unwrap();
        }
        pose = pose * step;
    }
    graph
}

#[test]
fn a_beacon_is_warned_of_until_the_drive_places_it() {
    let warned = |graph: Graph| warnings(&graph, &solve(&graph, &Options::default()).unwrap());
    let [mirrored] = &warned(ranged_drive(0.0, 10))[..] else { panic!() };
    assert!(
        mirrored.kind() == WarningKind::Ambiguous && mirrored.to_string().contains("\"b\""),
        "{mirrored}"
    );
    assert!(mirrored.to_string().contains("10.0 m"), "{mirrored}");
    assert!(warned(ranged_drive(0.3, 1)).iter().map(|warning| warning.landmark().is_some()).eq([true]));
    assert_eq!(warned(ranged_drive(0.3, 10)), []);
}

#[test]
fn one_rejected_closure_leaves_the_odometry_unchecked_and_one_kept_does_not() {
    let mut graph = ranged_drive(0.0, 0);
    let [first, last] = ["0", "10"].map(|id| graph.pose(id));
    for (length, expected) in [(40.0, vec![WarningKind::UncheckedOdometry]), (20.0, vec![])] {
        graph
            .add(Between::new(first, last, Pose::planar(length, 0.0, 0.0), PoseNoise::sigmas(0.1, 0.05)))
            .unwrap();
        let solution = solve(&graph, &options(|o| o.reject_outliers = true)).unwrap();
        assert_eq!((solution.rejected().len(), kinds(&graph, &solution)), (1, expected));
    }
}

#[test]
fn an_unverified_result_names_the_limit_that_it_met() {
    let graph = Case::new(18).graph(PLAIN);
    for (limited, cause) in [
        (options(|o| o.max_iterations = Some(2)), Cause::IterationLimit),
        (options(|o| o.time_limit = Some(std::time::Duration::ZERO)), Cause::TimeLimit),
        (options(|o| o.max_level = 0), Cause::LevelLimit),
    ] {
        let solution = solve(&graph, &limited).unwrap();
        assert_eq!(solution.certificate().cause(), Some(cause));
        assert!(warnings(&graph, &solution)[0].to_string().ends_with(&cause.to_string()));
    }
    assert_eq!(solve(&graph, &Options::default()).unwrap().certificate().cause(), None);
}
