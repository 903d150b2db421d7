//! A good first point from the measurements alone, by linear relaxations.

use super::SolveError;
use super::layout::Kind;
use super::multilateration::place_bodies;
use super::points::{PointSolver, pin, stiffest_points};
use super::problem::{Gram, Iterate, Problem, point_sets};
use super::residuals::Residuals;
use super::rounding::make_feasible;
use super::scalar::{Scalar, Tall, norm_squared};
use super::sets::{Partition, Sets};
use super::sparse::Cholesky;
use super::work::Work;

/// Which rows the rotations are taken from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relaxation {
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
pub(super) fn relaxed<T: Scalar>(
    problem: &Problem<T>,
    points: &PointSolver,
    least: Relaxation,
    work: &mut Work,
) -> Result<(Iterate<T>, Relaxation), SolveError> {
    let (layout, filtered) = (&problem.layout, problem.has_directions().then(|| without_ranges(problem)));
    let linear = filtered.as_ref().unwrap_or(&problem.residuals);
    let bodies = joined_by(problem, linear);
    let is_point = |&column: &u32| {
        layout.nodes[layout.locate(column as usize).0].point_row::<T>() == Some(column as usize)
    };
    let rotations = linear.filtered(|columns| !columns.iter().any(is_point));
    let is_enough = least == Relaxation::Chordal && joined_by(problem, &rotations).count == bodies.count;
    let (relaxation, rows) = if is_enough { (least, &rotations) } else { (Relaxation::Spectral, linear) };
    let mut y = solve_rotations(problem, rows, &bodies, relaxation, work)?;
    make_feasible(problem, &mut y);
    if problem.has_directions() {
        let (gram, mut qy) = (Gram::new(layout, &problem.pattern, linear), Tall::zeros(0, T::BASE));
        linear.apply(&y, &mut qy);
        PointSolver::for_rows(problem, &gram, &point_sets(layout, linear), work)?
            .correct(problem, &mut y, &qy);
        place_bodies(problem, &bodies, &mut y, |_| false);
    }
    Ok((points.complete(problem, y), relaxation))
}

/// Places the bodies of `y` that only ranges tie to the nodes that are `known`.
pub(super) fn place_unknown<T: Scalar>(problem: &Problem<T>, y: &mut Tall<T>, known: impl Fn(usize) -> bool) {
    place_bodies(problem, &joined_by(problem, &without_ranges(problem)), y, known);
}

fn without_ranges<T: Scalar>(problem: &Problem<T>) -> Residuals<T> {
    let kind = |&column: &u32| problem.nodes()[problem.layout.locate(column as usize).0].kind;
    problem.residuals.filtered(|columns| columns.iter().all(|column| kind(column) != Kind::Direction))
}

/// The nodes that these rows join.
fn joined_by<T: Scalar>(problem: &Problem<T>, rows: &Residuals<T>) -> Partition {
    let mut sets = Sets::new(problem.nodes().len());
    for (columns, _) in rows.rows() {
        sets.join(columns.iter().map(|&column| problem.layout.locate(column as usize).0));
    }
    sets.into_partition()
}

/// Minimises over `rows` with no constraints, but with one pose of each body held by a spring.
fn solve_rotations<T: Scalar>(
    problem: &Problem<T>,
    rows: &Residuals<T>,
    bodies: &Partition,
    relaxation: Relaxation,
    work: &mut Work,
) -> Result<Tall<T>, SolveError> {
    let (layout, nodes, is_spectral) = (&problem.layout, problem.nodes(), relaxation == Relaxation::Spectral);
    let gram = Gram::new(layout, &problem.pattern, rows);
    let stiefel = |node: usize| nodes[node].kind.stiefel_rows::<T>();
    let size = |node: usize| if is_spectral { nodes[node].kind.rows::<T>() } else { stiefel(node) };
    let mut cholesky = Cholesky::<T>::new(&problem.pattern, size)?;
    cholesky
        .load(&problem.pattern, |block, target| gram.copy_corner(block.index, size(block.column), target));
    if is_spectral {
        for node in stiffest_points(problem, &gram, &point_sets(layout, rows)) {
            pin(cholesky.diagonal_mut(node, stiefel(node)));
        }
    }
    let stiffness: Vec<f64> =
        (0..nodes.len()).map(|node| (0..stiefel(node)).map(|a| gram.diagonal(node, a)).sum()).collect();
    drop(gram);

    let (mut x, mut is_held) = (Tall::zeros(cholesky.size(), T::BASE), vec![false; bodies.count]);
    // The nodes that are eliminated last lie on the graph's main separator, so in the middle of it.
    for (node, &stiffness) in stiffness.iter().enumerate().rev() {
        let holds = stiffness > 0.0
            && nodes[node].kind == Kind::Pose
            && !std::mem::replace(&mut is_held[bodies.of(node)], true);
        // The weak spring on all others settles what the rows leave open.
        let share = if !holds {
            1e-13
        } else if is_spectral {
            1e-3
        } else {
            1.0
        };
        for a in 0..stiefel(node) {
            *cholesky.diagonal_mut(node, a) +=
                T::from_real(if stiffness > 0.0 { share * stiffness } else { 1.0 });
            if holds {
                x.row_mut(cholesky.span(node).start + a)[a] = T::from_real(stiffness);
            }
        }
    }
    Ok(if cholesky.factorise(work)? {
        iterate_inverse(problem, &cholesky, &stiffness, x, if is_spectral { SPECTRAL_PASSES } else { 1 })
    } else {
        Tall::zeros(layout.row_count(), T::BASE)
    })
}

/// Solves for `x`, scales each node's rows to length one, and takes that as the next `x`.
///
/// Noise shrinks the first solution with the distance from the held pose, on a huge graph until it
/// underflows. So the passes go on beyond `passes` for as long as they reach further.
fn iterate_inverse<T: Scalar>(
    problem: &Problem<T>,
    cholesky: &Cholesky<T>,
    stiffness: &[f64],
    mut x: Tall<T>,
    passes: usize,
) -> Tall<T> {
    let (mut y, mut lost) = (Tall::zeros(problem.layout.row_count(), T::BASE), usize::MAX);
    for pass in 1.. {
        cholesky.solve_rows(&mut x.data, T::BASE);
        let lost_before = std::mem::take(&mut lost);
        for (index, node) in problem.nodes().iter().enumerate() {
            let (span, count) = (cholesky.span(index), node.kind.stiefel_rows::<T>());
            let length = norm_squared(x.rows(span.start, count)).sqrt();
            let scale = if length > 1e-120 { 1.0 / length } else { 0.0 };
            lost += usize::from(scale == 0.0 && stiffness[index] > 0.0);
            let target = y.rows_mut(node.row(), count);
            target.iter_mut().zip(x.rows(span.start, count)).for_each(|(y, x)| *y = x.scale(scale));
            x.rows_mut(span.start, span.len()).fill(T::ZERO);
            x.rows_mut(span.start, count)
                .iter_mut()
                .zip(target)
                .for_each(|(x, y)| *x = y.scale(stiffness[index]));
        }
        if pass >= passes && (lost == 0 || lost >= lost_before) {
            break;
        }
    }
    y
}
