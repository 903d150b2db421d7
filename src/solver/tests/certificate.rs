//! The sparse certificate against a dense eigenvalue solve.

use std::f64::consts::TAU;

use nalgebra::DMatrix;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::{random_point, tangle, work};
use crate::graph::{Between, Dimension, Graph, Pose, PoseNoise};
use crate::solver::algebra::scalar::{Scalar, c64};
use crate::solver::problem::{Iterate, Problem};
use crate::solver::proof::LowerBound;
use crate::solver::proof::slack::Certifier;
use crate::solver::staircase::Staircase;
use crate::solver::staircase::escape::lowest_eigenpair;
use crate::solver::start::{BaseLevel, Start, TOLERANCE};
use crate::solver::{Cause, Init, Options, Status, solve};

/// The least `value` of `S v = value D v`, and `trace(L)`, with dense matrices built straight from `A`.
fn dense_certificate<T: Scalar>(problem: &Problem<T>, iterate: &Iterate<T>) -> (f64, f64) {
    let size = problem.layout.row_count();
    let mut a = DMatrix::<T>::zeros(problem.residuals.rows().count(), size);
    for (row, (columns, coefficients)) in problem.residuals.rows().enumerate() {
        columns.iter().zip(coefficients).for_each(|(&column, &value)| a[(row, column as usize)] = value);
    }
    let (mut s, y) = (a.adjoint() * &a, DMatrix::from_row_slice(size, iterate.y.columns, &iterate.y.data));
    let (moments, mut trace) = (&s * &y * y.adjoint(), 0.0);
    for (node, _, row) in problem.stiefel_rows() {
        for (.., other) in problem.stiefel_rows().filter(|(same, ..)| *same == node) {
            s[(row, other)] -= T::from_real((moments[(row, other)] + moments[(other, row)]).real() / 2.0);
        }
        trace += moments[(row, row)].real();
    }
    // The points are free, so they are minimised out; one of them is held, for the common shift.
    let stiefel: Vec<usize> = problem.stiefel_rows().map(|(.., row)| row).collect();
    let used = problem.points().map(|(.., row)| row).filter(|&row| s[(row, row)].real() > 0.0);
    let points: Vec<usize> = used.skip(1).collect();
    let part = |rows: &[usize], columns: &[usize]| s.select_rows(rows).select_columns(columns);
    let inverse = part(&points, &points).try_inverse().unwrap();
    let reduced = part(&stiefel, &stiefel) - part(&stiefel, &points) * inverse * part(&points, &stiefel);
    (reduced.symmetric_eigenvalues().min(), trace)
}

/// The proof succeeds just above the dense eigenvalue and fails just below, and Lanczos finds that value.
fn check_threshold<T: Scalar>(problem: &Problem<T>, iterate: &Iterate<T>) {
    let (lowest, trace) = dense_certificate(problem, iterate);
    assert!(lowest < -1e-3, "the point must not be optimal");
    let mut certifier = Certifier::new(problem);
    let mut dual = certifier.dual(problem, iterate);
    let needed = -lowest * dual.row_count() as f64;
    assert!(dual.prove(0.999 * needed, &mut work()).unwrap().is_none());
    let bound = dual.prove(1.001 * needed, &mut work()).unwrap().unwrap().value();
    assert!(bound <= (trace - 1.001 * needed).max(0.0) && bound > trace - 1.002 * needed);
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let shares: Vec<f64> =
        (0..dual.row_count()).map(|_| 1.0 + f64::gaussian(&mut random).tanh() / 2.0).collect();
    // No row gets three times the share of another, so all get more than they need, or all less.
    assert!(dual.prove_unevenly(0.33 * needed, &shares, &mut work()).unwrap().is_none());
    assert!(dual.prove_unevenly(3.01 * needed, &shares, &mut work()).unwrap().is_some());
    assert!(dual.prove(1.001 * needed, &mut work()).unwrap().is_some());
    let found =
        lowest_eigenpair(problem, dual.factor(), (-1.001 * lowest, 0.0), &mut ChaCha8Rng::seed_from_u64(0));
    assert!((found.unwrap().value / lowest - 1.0).abs() < 1e-6);
}

fn check_any_point<T: Scalar>(dimension: Dimension) {
    for seed in 0..6 {
        let problem = Problem::<T>::new(&tangle(dimension, seed), &|_| 1.0, work().threads).unwrap();
        let y = random_point(&problem, seed as usize % 3, &mut ChaCha8Rng::seed_from_u64(seed));
        check_threshold(&problem, &problem.evaluate(y));
    }
}

#[test]
fn the_proof_agrees_with_a_dense_eigenvalue_at_any_point() {
    check_any_point::<c64>(Dimension::Planar);
    check_any_point::<f64>(Dimension::Spatial);
}

/// A ring of poses that nearly stand still, whose initial headings wind once round the circle.
fn twisted_ring(dimension: Dimension) -> Graph {
    let mut graph = Graph::new(dimension);
    for index in 0..12 {
        let (from, to) = (graph.pose(index.to_string()), graph.pose(((index + 1) % 12).to_string()));
        graph.set_initial_pose(from, Pose::planar(0.0, 0.0, TAU * f64::from(index) / 12.0)).unwrap();
        graph
            .add(Between::new(from, to, Pose::planar(0.01, 0.0, 0.02), PoseNoise::sigmas(0.1, 0.1)))
            .unwrap();
    }
    graph
}

fn check_escape<T: Scalar>(dimension: Dimension) {
    let (graph, options) = (twisted_ring(dimension), Options { init: Init::File, ..Options::default() });
    let base = |options| {
        BaseLevel::<T>::solve(&graph, &|_| 1.0, Start::Cold(options), TOLERANCE, &mut work()).unwrap()
    };
    let trapped = base(&options);
    check_threshold(&trapped.problem, &trapped.best);

    let certificate = *solve(&graph, &options).unwrap().certificate();
    assert_eq!(certificate.status(), Status::Optimal);
    assert!(certificate.level() > 0 && certificate.objective() < trapped.best.cost / 100.0);

    let defaults = Options::default();
    let optimum = base(&defaults);
    let (lowest, trace) = dense_certificate(&optimum.problem, &optimum.best);
    assert!(lowest > -1e-6 && (certificate.objective() / trace - 1.0).abs() < 1e-6);
}

#[test]
fn the_staircase_escapes_a_local_minimum() {
    check_escape::<c64>(Dimension::Planar);
    check_escape::<f64>(Dimension::Spatial);
}

#[test]
fn a_bound_that_a_feasible_point_refutes_is_dropped() {
    let (graph, options) = (twisted_ring(Dimension::Planar), Options::default());
    let staircase = |weight: f64, bound| {
        let base =
            BaseLevel::<c64>::solve(&graph, &|_| weight, Start::Cold(&options), TOLERANCE, &mut work());
        let mut staircase = Staircase::new(base.unwrap(), bound, &options, &work());
        staircase.begin(&mut work()).unwrap();
        staircase
    };
    let refuted = staircase(1.0, staircase(2.0, LowerBound::ZERO).bound());
    let certificate = refuted.certificate(refuted.base.best.cost, Cause::LevelLimit);
    assert_eq!((certificate.status(), certificate.lower_bound()), (Status::Unverified, 0.0));
}
