//! The public benchmarks reach their known optima, from every kind of start.

use cfgo::io::file;
use cfgo::solver::Init;
use cfgo::{Dimension, Status, solve};

use crate::common::shared_data;
use crate::{assert_close, options};

/// Solves every row of `reference.tsv` that `chosen(name, bytes)` picks.
fn check(init: Init, chosen: impl Fn(&str, u64) -> bool) {
    let Some(data) = shared_data("") else { return };
    let mut checked = 0;
    for line in std::fs::read_to_string(data.join("reference.tsv")).unwrap().lines().skip(1) {
        let [name, best, relaxation, status, ..] = line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        if !chosen(name, data.join(name).metadata().unwrap().len()) {
            continue;
        }
        let (best, relaxation): (f64, f64) = (best.parse().unwrap(), relaxation.parse().unwrap());
        let graph = file::read(data.join(name), &Default::default()).unwrap().into_graph();
        let solution = solve(&graph, &options(|o| o.init = init)).unwrap();
        let (certificate, cost) = (solution.certificate(), graph.cost(solution.values()).unwrap());
        let context = format!("{name} from {init:?}: {certificate:?}");
        assert_eq!(certificate.status().to_string(), status, "{context}");
        assert_close(certificate.objective(), cost, 1e-8);
        assert!(cost <= best * (1.0 + 1e-5) + 1e-12, "{context}");
        assert!(certificate.lower_bound() <= best.min(cost).min(relaxation * (1.0 + 1e-5)), "{context}");
        if certificate.status() == Status::Bounded {
            assert!(cost - certificate.lower_bound() <= 1.1 * (best - relaxation), "{context}");
        }
        checked += 1;
    }
    assert!(checked > 0);
}

fn has_ranges(name: &str) -> bool {
    name.ends_with(".pyfg")
}

#[test]
fn pose_and_landmark_graphs_are_proven_optimal() {
    check(Init::Auto, |name, _| name.starts_with("graphs/") && !has_ranges(name));
}

#[test]
fn range_aided_graphs_are_bounded_tightly() {
    check(Init::Auto, |name, _| name.starts_with("graphs/") && has_ranges(name));
}

#[test]
fn a_pose_graph_whose_relaxation_is_not_tight_ends_bounded() {
    check(Init::Auto, |name, _| name.contains("kimera"));
}

#[test]
fn odometry_leads_to_the_same_optimum_of_pose_and_landmark_graphs() {
    check(Init::Odometry, |name, _| name.starts_with("graphs/") && !has_ranges(name));
}

#[test]
fn odometry_leads_to_the_same_optimum_of_range_aided_graphs() {
    check(Init::Odometry, |name, _| name.starts_with("graphs/") && has_ranges(name));
}

/// `scripts/bench` does the same for the large files.
#[test]
fn random_starts_and_the_values_in_the_file_lead_to_the_same_optimum() {
    for init in [Init::Random, Init::File] {
        check(init, |name, bytes| name.starts_with("graphs/") && bytes < 400_000);
    }
}

/// Every row of `full-noise.tsv` that `chosen(bytes)` picks is proven at its objective.
fn check_full_noise(init: Init, chosen: impl Fn(u64) -> bool) {
    let Some(data) = shared_data("") else { return };
    let mut reading = file::ReadOptions::default();
    reading.noise = file::NoiseModel::Full;
    for line in std::fs::read_to_string(data.join("full-noise.tsv")).unwrap().lines().skip(1) {
        let [name, _, best, _] = line.split('\t').collect::<Vec<_>>()[..] else { panic!("{line}") };
        if chosen(data.join(name).metadata().unwrap().len()) {
            let graph = file::read(data.join(name), &reading).unwrap().into_graph();
            let certificate = *solve(&graph, &options(|o| o.init = init)).unwrap().certificate();
            assert_eq!(certificate.status(), Status::Optimal, "{name}: {certificate:?}");
            let tolerance = if graph.dimension() == Dimension::Planar { 1e-5 } else { 2e-3 };
            assert_close(certificate.objective(), best.parse().unwrap(), tolerance);
        }
    }
}

#[test]
fn public_graphs_are_proven_optimal_under_their_full_matrices() {
    check_full_noise(Init::Auto, |_| true);
}

#[test]
fn random_starts_lead_to_the_same_optimum_under_full_matrices() {
    check_full_noise(Init::Random, |bytes| bytes < 400_000);
}

#[test]
fn heavy_rotation_noise_needs_no_climb_from_the_default_start() {
    let Some(data) = shared_data("graphs") else { return };
    for name in ["M3500b.g2o", "M3500c.g2o"] {
        let graph = file::read(data.join(name), &Default::default()).unwrap().into_graph();
        let certificate = *solve(&graph, &options(|o| o.max_level = 0)).unwrap().certificate();
        assert_eq!(certificate.status(), Status::Optimal, "{name}");
    }
}
