//! A good first point from the measurements alone, by linear relaxations.

use super::bodies::Bodies;
use super::inverse_iteration::{Inverse, WEAK_SPRING, stiffness};
use super::multilateration::place_bodies;
use crate::solver::SolveError;
use crate::solver::algebra::scalar::{Scalar, Tall, norm_squared};
use crate::solver::algebra::sets::{Partition, Sets};
use crate::solver::local::points::IsotropicPoints;
use crate::solver::problem::layout::Kind;
use crate::solver::problem::residuals::Residuals;
use crate::solver::problem::rounding::make_feasible;
use crate::solver::problem::{Gram, Problem, point_sets};
use crate::solver::work::Work;

/// The passes of inverse iteration, each one solve.
const SPECTRAL_PASSES: usize = 10;

/// The chordal start, and true, where the rows that compare rotations tie all poses together: one small solve, which
/// is close wherever rotations are measured well. Robots that share only landmarks, or a trajectory under position
/// priors, get the spectral start: projected inverse iteration on all rows.
///
/// Ranges have no part in it: what only they join is placed afterwards, by multilateration. The points are
/// left for [`PointSolver::complete`](crate::solver::local::points::PointSolver::complete).
pub(in crate::solver) fn relaxed<T: Scalar>(
    problem: &Problem<T>,
    work: &mut Work,
) -> Result<(Tall<T>, bool), SolveError> {
    let (layout, filtered) = (&problem.layout, problem.has_directions().then(|| without_ranges(problem)));
    let linear = filtered.as_ref().unwrap_or(problem.isotropic_rows());
    let rotations = || linear.rows().filter(|row| !row.0.iter().any(|&column| layout.is_point(column)));
    let (bodies, turning) = work.threads.join(
        problem.pass_cycles(),
        || joined_by(problem, linear.rows()),
        || joined_by(problem, rotations()),
    );
    let is_chordal = turning.count == bodies.count;
    let whole = (!is_chordal || problem.has_directions()).then(|| {
        (Gram::new(layout, &problem.pattern, linear.rows(), work.threads), point_sets(layout, linear))
    });
    let mut y = match whole.as_ref().filter(|_| !is_chordal) {
        Some((gram, sets)) => solve_rotations(problem, gram, Some(sets), &bodies, work)?,
        None => {
            let gram = Gram::new(layout, &problem.pattern, rotations(), work.threads);
            solve_rotations(problem, &gram, None, &bodies, work)?
        }
    };
    make_feasible(problem, &mut y);
    if let Some((gram, sets)) = whole.filter(|_| problem.has_directions()) {
        let mut qy = Tall::zeros(0, T::BASE);
        linear.apply(&y, &mut qy, work.threads);
        IsotropicPoints::new(problem, &gram, &sets, work)?.correct(problem, &mut y, &qy);
        place_bodies(problem, &Bodies::of(problem), &mut y, |_| false);
    }
    Ok((y, is_chordal))
}

/// About the angle by which `y`, with `d` columns, misses the rows that compare rotations, in the root of the mean square.
pub(super) fn rotation_misfit<T: Scalar>(problem: &Problem<T>, y: &Tall<T>) -> f64 {
    let (rows, mut value) = (problem.isotropic_rows(), [T::ZERO; 3]);
    let (mut cost, mut weight) = (0.0, f64::MIN_POSITIVE);
    for (index, (columns, coefficients)) in rows.rows().enumerate() {
        if !columns.iter().any(|&column| problem.layout.is_point(column)) {
            rows.evaluate_row(index, &y.data, &mut value[..T::BASE]);
            (cost, weight) = (cost + norm_squared(&value), weight + norm_squared(coefficients) / 2.0);
        }
    }
    (cost / weight).sqrt()
}

fn without_ranges<T: Scalar>(problem: &Problem<T>) -> Residuals<T> {
    let kind = |&column: &u32| problem.nodes()[problem.layout.locate(column as usize).0].kind;
    problem.isotropic_rows().filtered(|columns| columns.iter().all(|column| kind(column) != Kind::Direction))
}

/// The nodes that these rows join.
fn joined_by<'a, T: Scalar>(
    problem: &Problem<T>,
    rows: impl Iterator<Item = (&'a [u32], &'a [T])>,
) -> Partition {
    let mut sets = Sets::new(problem.nodes().len());
    for (columns, _) in rows {
        sets.join(columns.iter().map(|&column| problem.layout.locate(column as usize).0));
    }
    sets.into_partition()
}

/// Minimises the form `gram` with no constraints, but with one pose of each body held by a spring. With the `sets`
/// of points that it joins, that is the spectral relaxation.
fn solve_rotations<T: Scalar>(
    problem: &Problem<T>,
    gram: &Gram<T>,
    sets: Option<&Partition>,
    bodies: &Partition,
    work: &mut Work,
) -> Result<Tall<T>, SolveError> {
    let (nodes, stiffness) = (problem.nodes(), stiffness(problem, gram));
    let (mut y, mut is_held) = (Tall::zeros(problem.layout.row_count(), T::BASE), vec![false; bodies.count]);
    let mut shares = vec![WEAK_SPRING; nodes.len()];
    // The nodes that are eliminated last lie on the graph's main separator, so in the middle of it.
    for node in (0..nodes.len()).rev().filter(|&node| stiffness[node] > 0.0 && nodes[node].kind == Kind::Pose)
    {
        if !std::mem::replace(&mut is_held[bodies.of(node)], true) {
            shares[node] = if sets.is_some() { 1e-3 } else { 1.0 };
            (0..T::BASE).for_each(|a| y.row_mut(nodes[node].row() + a)[a] = T::ONE);
        }
    }
    let Some(mut inverse) = Inverse::new(problem, gram, sets, |node| shares[node] * stiffness[node], work)?
    else {
        return Ok(y);
    };
    // Noise shrinks the first solution with the distance from the held pose, on a huge graph until it underflows. So
    // the passes go on for as long as they reach further.
    let (passes, mut lost) = (if sets.is_some() { SPECTRAL_PASSES } else { 1 }, usize::MAX);
    for pass in 1.. {
        inverse.apply(&stiffness, &mut y);
        let lost_before = std::mem::take(&mut lost);
        for (node, &stiffness) in nodes.iter().zip(&stiffness) {
            let rows = y.rows_mut(node.row(), node.kind.stiefel_rows::<T>());
            let length = norm_squared(rows).sqrt();
            let scale = if length > 1e-120 { 1.0 / length } else { 0.0 };
            lost += usize::from(scale == 0.0 && stiffness > 0.0);
            rows.iter_mut().for_each(|entry| *entry = entry.scale(scale));
        }
        if pass >= passes && (lost == 0 || lost >= lost_before) {
            break;
        }
    }
    Ok(y)
}
