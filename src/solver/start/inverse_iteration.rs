//! Inverse iteration on `Q`: many cheap passes with one factor, which move the whole map at once.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::solver::SolveError;
use crate::solver::algebra::scalar::{Scalar, Tall, add_scaled, norm_squared, orthonormalise};
use crate::solver::algebra::sets::Partition;
use crate::solver::local::points::{pin, pinned_points};
use crate::solver::problem::rounding::round;
use crate::solver::problem::{Gram, Problem};
use crate::solver::sparse::{Block, Cholesky};
use crate::solver::work::Work;

/// The share of a node's stiffness that settles what the rows leave open.
pub(super) const WEAK_SPRING: f64 = 1e-13;
/// The passes of [`untangle`], each one solve.
const PASSES: usize = 12;

/// The factor of a form on the rows of `Y`, with a spring on each orthonormal row.
pub(super) struct Inverse<'a, T> {
    problem: &'a Problem<T>,
    factor: Cholesky<T>,
    pulls: Vec<T>,
}

/// For each node, the trace of its orthonormal rows' block.
pub(super) fn stiffness<T: Scalar>(problem: &Problem<T>, gram: &Gram<T>) -> Vec<f64> {
    let nodes = problem.nodes().iter().enumerate();
    nodes
        .map(|(index, node)| (0..node.kind.stiefel_rows::<T>()).map(|a| gram.diagonal(index, a)).sum())
        .collect()
}

impl<'a, T: Scalar> Inverse<'a, T> {
    /// Of `gram` on the orthonormal rows alone or, given the `sets` of points that it joins, on all. `None` if rounding
    /// leaves that indefinite.
    pub fn new(
        problem: &'a Problem<T>,
        gram: &Gram<T>,
        sets: Option<&Partition>,
        spring: impl Fn(usize) -> f64 + Sync,
        work: &mut Work,
    ) -> Result<Option<Self>, SolveError> {
        let (nodes, is_pinned) = (problem.nodes(), sets.map(|sets| pinned_points(problem, gram, sets)));
        let stiefel = |node: usize| nodes[node].kind.stiefel_rows::<T>();
        let size = |node: usize| if sets.is_some() { nodes[node].kind.rows::<T>() } else { stiefel(node) };
        let fill = |block: Block, target: &mut [T], stride: usize| {
            let node = block.row;
            gram.copy_corner(block.index, [size(node), size(block.column)], target, stride);
            if node == block.column {
                let spring = Some(spring(node)).filter(|&spring| spring > 0.0).unwrap_or(1.0);
                (0..stiefel(node)).for_each(|a| target[a * stride + a] += T::from_real(spring));
                if is_pinned.as_ref().is_some_and(|is_pinned| is_pinned[node]) {
                    pin(&mut target[stiefel(node) * (stride + 1)]);
                }
            }
        };
        let mut factor = Cholesky::new(&problem.structure, size);
        Ok(factor.factorise(&problem.pattern, &fill, work)?.then_some(Self {
            problem,
            factor,
            pulls: Vec::new(),
        }))
    }

    /// Replaces the orthonormal rows of `y` by the response to them, each node's times its weight.
    pub fn apply(&mut self, weights: &[f64], y: &mut Tall<T>) {
        let (Self { problem, factor, pulls }, columns) = (self, y.columns);
        pulls.clear();
        pulls.resize(factor.size() * columns, T::ZERO);
        for (index, node) in problem.nodes().iter().enumerate() {
            let rows = y.rows(node.row(), node.kind.stiefel_rows::<T>());
            add_scaled(&mut pulls[factor.span(index).start * columns..], T::from_real(weights[index]), rows);
        }
        factor.solve_rows(pulls, columns);
        for (index, node) in problem.nodes().iter().enumerate() {
            let rows = y.rows_mut(node.row(), node.kind.stiefel_rows::<T>());
            rows.iter_mut()
                .zip(&pulls[factor.span(index).start * columns..])
                .for_each(|(entry, solved)| *entry = *solved);
        }
    }
}

/// Better rotations than those of `start`, for a problem with no ranges and heavy noise on its rotations.
///
/// An optimum has `Y = Q^-1 L Y`. Each pass takes the right side, with one positive number for each node's `L`, and
/// divides both by the length that comes out. It works one level up, where a loop that winds wrongly can come undone.
pub(super) fn untangle<T: Scalar>(
    problem: &Problem<T>,
    start: &Tall<T>,
    work: &mut Work,
) -> Result<Option<Tall<T>>, SolveError> {
    let averaged = (!problem.couplings.is_empty())
        .then(|| Gram::new(&problem.layout, &problem.pattern, problem.isotropic_rows().rows(), work.threads));
    let gram = averaged.as_ref().unwrap_or(&problem.gram);
    let mut weights = stiffness(problem, gram);
    let spring = |node: usize| WEAK_SPRING * weights[node];
    let Some(mut inverse) = Inverse::new(problem, gram, Some(&problem.point_sets), spring, work)? else {
        return Ok(None);
    };
    let (columns, mut random) = (T::BASE + 1, ChaCha8Rng::seed_from_u64(0));
    let mut y = Tall::zeros(problem.layout.row_count(), columns);
    for (.., row) in problem.stiefel_rows() {
        y.row_mut(row)[..T::BASE].copy_from_slice(start.row(row));
        y.row_mut(row)[T::BASE] = T::gaussian(&mut random);
    }
    for _ in 0..PASSES {
        inverse.apply(&weights, &mut y);
        for (node, weight) in problem.nodes().iter().zip(&mut weights) {
            let rows = y.rows_mut(node.row(), node.kind.stiefel_rows::<T>());
            let length = norm_squared(rows).sqrt();
            *weight /= if length.is_normal() { length } else { 1.0 };
            orthonormalise(rows, T::BASE + 1);
        }
    }
    Ok(Some(round(problem, &y)))
}
