//! A good first point from the measurements alone, by linear relaxations.

use super::bodies::Bodies;
use super::multilateration::place_bodies;
use crate::solver::SolveError;
use crate::solver::algebra::scalar::{Scalar, Tall, add_scaled, norm_squared};
use crate::solver::algebra::sets::{Partition, Sets};
use crate::solver::local::points::{IsotropicPoints, PointSolver, pin, pinned_points};
use crate::solver::problem::layout::Kind;
use crate::solver::problem::residuals::Residuals;
use crate::solver::problem::rounding::make_feasible;
use crate::solver::problem::{Gram, Iterate, Problem, point_sets};
use crate::solver::sparse::{Block, Cholesky};
use crate::solver::work::Work;

/// Which rows the rotations are taken from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::solver) enum Relaxation {
    /// Those that compare rotations: one small solve, which is close wherever rotations are measured well.
    Chordal,
    /// All of them, by projected inverse iteration on `Q`. It costs more, but hears the translations too.
    Spectral,
}

/// The passes of inverse iteration, each one solve.
const SPECTRAL_PASSES: usize = 10;

/// The start of the cheapest [`Relaxation`] from `least` on that ties all poses together, and which that was.
/// Robots that share only landmarks, or a trajectory under position priors, need the spectral one.
///
/// Ranges have no part in it: what only they join is placed afterwards, by multilateration.
pub(in crate::solver) fn relaxed<T: Scalar>(
    problem: &Problem<T>,
    points: &PointSolver,
    least: Relaxation,
    work: &mut Work,
) -> Result<(Iterate<T>, Relaxation), SolveError> {
    let (layout, filtered) = (&problem.layout, problem.has_directions().then(|| without_ranges(problem)));
    let linear = filtered.as_ref().unwrap_or(problem.isotropic_rows());
    let bodies = joined_by(problem, linear.rows());
    let rotations = || linear.rows().filter(|row| !row.0.iter().any(|&column| layout.is_point(column)));
    let is_enough = least == Relaxation::Chordal && joined_by(problem, rotations()).count == bodies.count;
    let relaxation = if is_enough { least } else { Relaxation::Spectral };
    let mut y = if is_enough {
        solve_rotations(problem, &Gram::new(layout, &problem.pattern, rotations()), None, &bodies, work)?
    } else if std::ptr::eq(linear, &problem.residuals) {
        solve_rotations(problem, &problem.gram, Some(&problem.point_sets), &bodies, work)?
    } else {
        let gram = Gram::new(layout, &problem.pattern, linear.rows());
        solve_rotations(problem, &gram, Some(&point_sets(layout, linear)), &bodies, work)?
    };
    make_feasible(problem, &mut y);
    if problem.has_directions() {
        let (gram, mut qy) = (Gram::new(layout, &problem.pattern, linear.rows()), Tall::zeros(0, T::BASE));
        linear.apply(&y, &mut qy);
        IsotropicPoints::new(problem, &gram, &point_sets(layout, linear), work)?
            .correct(problem, &mut y, &qy);
        place_bodies(problem, &Bodies::of(problem), &mut y, |_| false);
    }
    Ok((points.complete(problem, y), relaxation))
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
    let (layout, nodes, is_spectral) = (&problem.layout, problem.nodes(), sets.is_some());
    let stiefel = |node: usize| nodes[node].kind.stiefel_rows::<T>();
    let size = |node: usize| if is_spectral { nodes[node].kind.rows::<T>() } else { stiefel(node) };
    let stiffness: Vec<f64> =
        (0..nodes.len()).map(|node| (0..stiefel(node)).map(|a| gram.diagonal(node, a)).sum()).collect();
    let is_pinned = sets.map_or_else(|| vec![false; nodes.len()], |sets| pinned_points(problem, gram, sets));

    let (mut pulls, mut is_held) = (Tall::zeros(layout.row_count(), T::BASE), vec![false; bodies.count]);
    // The weak spring on all others settles what the rows leave open.
    let mut shares = vec![1e-13; nodes.len()];
    // The nodes that are eliminated last lie on the graph's main separator, so in the middle of it.
    for node in (0..nodes.len()).rev().filter(|&node| stiffness[node] > 0.0 && nodes[node].kind == Kind::Pose)
    {
        if !std::mem::replace(&mut is_held[bodies.of(node)], true) {
            shares[node] = if is_spectral { 1e-3 } else { 1.0 };
            (0..T::BASE).for_each(|a| pulls.row_mut(nodes[node].row() + a)[a] = T::ONE);
        }
    }

    let mut factor = Cholesky::new(&problem.structure, size);
    let fill = |block: Block, target: &mut [T], stride: usize| {
        let node = block.row;
        gram.copy_corner(block.index, [node, block.column].map(size), target, stride);
        if node == block.column {
            let spring = if stiffness[node] > 0.0 { shares[node] * stiffness[node] } else { 1.0 };
            (0..stiefel(node)).for_each(|a| target[a * stride + a] += T::from_real(spring));
            if is_pinned[node] {
                pin(&mut target[stiefel(node) * (stride + 1)]);
            }
        }
    };
    Ok(if factor.factorise(&problem.pattern, &fill, work)? {
        iterate_inverse(problem, &factor, &stiffness, pulls, if is_spectral { SPECTRAL_PASSES } else { 1 })
    } else {
        Tall::zeros(layout.row_count(), T::BASE)
    })
}

/// Solves with the orthonormal rows of `y`, weighted by their `stiffness`, and scales each node's rows of
/// the solution to length one, for the next `y`.
///
/// Noise shrinks the first solution with the distance from the held pose, on a huge graph until it
/// underflows. So the passes go on beyond `passes` for as long as they reach further.
fn iterate_inverse<T: Scalar>(
    problem: &Problem<T>,
    factor: &Cholesky<T>,
    stiffness: &[f64],
    mut y: Tall<T>,
    passes: usize,
) -> Tall<T> {
    let (mut pulls, mut lost) = (Tall::zeros(factor.size(), T::BASE), usize::MAX);
    for pass in 1.. {
        pulls.data.fill(T::ZERO);
        for (node, a, row) in problem.stiefel_rows() {
            add_scaled(pulls.row_mut(factor.span(node).start + a), T::from_real(stiffness[node]), y.row(row));
        }
        factor.solve_rows(&mut pulls.data, T::BASE);
        for (node, a, row) in problem.stiefel_rows() {
            y.row_mut(row)[..T::BASE].copy_from_slice(&pulls.row(factor.span(node).start + a)[..T::BASE]);
        }
        let lost_before = std::mem::take(&mut lost);
        for (node, &stiffness) in problem.nodes().iter().zip(stiffness) {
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
    y
}
