//! The best points for given rotations and bearings: one linear solve.

use std::cell::RefCell;

use super::coupled_points::CoupledPoints;
use super::hessian::factorise_semidefinite;
use crate::solver::SolveError;
use crate::solver::algebra::scalar::{Scalar, Tall};
use crate::solver::algebra::sets::Partition;
use crate::solver::problem::{Gram, Iterate, Problem};
use crate::solver::sparse::{Block, Cholesky};
use crate::solver::work::Work;

/// Finds the best points.
pub(in crate::solver) enum PointSolver {
    Isotropic(Box<IsotropicPoints>),
    /// With the factors of the lowest level and of the last one above it, and the work on them not yet accounted for.
    Coupled(Box<RefCell<([Option<CoupledPoints>; 2], Work)>>),
}

/// The factor of the points' part of `Q`. That part is real, and the same at every level.
pub(in crate::solver) struct IsotropicPoints(Cholesky<f64>);

impl IsotropicPoints {
    /// For some of the problem's rows, given by their `gram` and the `sets` of points that they join.
    pub fn new<T: Scalar>(
        problem: &Problem<T>,
        gram: &Gram<T>,
        sets: &Partition,
        work: &mut Work,
    ) -> Result<Self, SolveError> {
        let nodes = problem.nodes();
        let mut cholesky =
            Cholesky::new(&problem.structure, |node| usize::from(nodes[node].kind.has_point()));
        let is_pinned = pinned_points(problem, gram, sets);
        // Rows with three or more points can leave more free than a shift. Damping then keeps it in place.
        factorise_semidefinite(|share| {
            let fill = |block: Block, target: &mut [f64], _| {
                let [a, b] = [block.row, block.column].map(|node| nodes[node].kind.stiefel_rows::<T>());
                target[0] = gram.block(block.index)[a * Gram::<T>::SIDE + b].real();
                if block.row == block.column {
                    if is_pinned[block.row] {
                        pin(&mut target[0]);
                    }
                    target[0] *= 1.0 + share;
                }
            };
            cholesky.factorise(&problem.pattern, &fill, work)
        })?;
        Ok(Self(cholesky))
    }

    /// Moves the points of `y` to their optimum, given `qy = Q y`.
    pub fn correct<T: Scalar>(&self, problem: &Problem<T>, y: &mut Tall<T>, qy: &Tall<T>) {
        let width = y.columns * T::PARTS;
        let mut steps = Vec::with_capacity(self.0.size() * width);
        for (.., row) in problem.points() {
            for entry in qy.row(row) {
                steps.extend_from_slice(&[entry.part(0), entry.part(1)][..T::PARTS]);
            }
        }
        self.0.solve_rows(&mut steps, width);
        for ((.., row), step) in problem.points().zip(steps.chunks_exact(width)) {
            for (entry, step) in y.row_mut(row).iter_mut().zip(step.chunks_exact(T::PARTS)) {
                *entry -= T::from_parts(step[0], step[T::PARTS - 1]);
            }
        }
    }
}

impl PointSolver {
    pub fn new<T: Scalar>(problem: &Problem<T>, work: &mut Work) -> Result<Self, SolveError> {
        Ok(if problem.has_coupled_points() {
            Self::Coupled(Box::new(RefCell::new(([None, None], work.branch()))))
        } else {
            Self::Isotropic(Box::new(IsotropicPoints::new(
                problem,
                &problem.gram,
                &problem.point_sets,
                work,
            )?))
        })
    }

    /// Counts the factorisations since the last call.
    pub fn account(&self, work: &mut Work) {
        if let Self::Coupled(state) = self {
            work.absorb(&mut state.borrow_mut().1);
        }
    }

    /// The iterate with the rotations and bearings of `y`, the best points for those, and then the best directions.
    pub fn settle<T: Scalar>(&self, problem: &Problem<T>, y: Tall<T>) -> Iterate<T> {
        let mut iterate = problem.evaluate(y);
        match self {
            Self::Isotropic(points) => points.correct(problem, &mut iterate.y, &iterate.qy),
            Self::Coupled(state) => {
                let ((factors, work), columns) = (&mut *state.borrow_mut(), iterate.y.columns);
                let factor = &mut factors[iterate.y.level().min(1)];
                factor.take_if(|factor| factor.columns != columns);
                factor.get_or_insert_with(|| CoupledPoints::new(problem, columns)).settle(
                    problem,
                    &mut iterate,
                    work,
                );
                if !problem.has_directions() {
                    return iterate;
                }
            }
        }
        problem.aim_directions(&mut iterate.y);
        problem.refresh(&mut iterate);
        iterate
    }

    /// A starting point from `y`, whose directions need not be any good.
    pub fn complete<T: Scalar>(&self, problem: &Problem<T>, mut y: Tall<T>) -> Iterate<T> {
        problem.aim_directions(&mut y);
        problem.centre_points(&mut y);
        let mut iterate = self.settle(problem, y);
        // The solve may have moved the points far, and `Q Y` does not change when they all move back.
        problem.centre_points(&mut iterate.y);
        iterate
    }
}

/// Ties a point to zero with a spring, given its diagonal entry. Since a whole set of points can move for
/// free, one such spring in each set changes no optimum and makes the matrix definite.
pub(in crate::solver) fn pin<T: Scalar>(diagonal: &mut T) {
    *diagonal = if diagonal.real() > 0.0 { diagonal.scale(2.0) } else { T::ONE };
}

/// For each node, whether to pin its point: in each set of points, the one that is held hardest.
pub(in crate::solver) fn pinned_points<T: Scalar>(
    problem: &Problem<T>,
    gram: &Gram<T>,
    sets: &Partition,
) -> Vec<bool> {
    let mut is_pinned = vec![false; problem.nodes().len()];
    for node in best_points(problem, sets, |node, local, _| gram.diagonal(node, local)) {
        is_pinned[node] = true;
    }
    is_pinned
}

/// In each set of points, the node with the highest `score(node, row in node, row in Y)`.
pub(in crate::solver) fn best_points<T: Scalar>(
    problem: &Problem<T>,
    sets: &Partition,
    score: impl Fn(usize, usize, usize) -> f64,
) -> Vec<usize> {
    let mut best: Vec<Option<(f64, usize)>> = vec![None; sets.count];
    for (node, local, row) in problem.points() {
        let (score, best) = (score(node, local, row), &mut best[sets.of(node)]);
        if best.is_none_or(|best| score > best.0) {
            *best = Some((score, node));
        }
    }
    best.into_iter().flatten().map(|best| best.1).collect()
}
