//! A factor that stands in for the Hessian at one level.

use super::coupled_points::free_axis_share;
use super::hessian::{TangentBlocks, stiffen};
use super::points::{pin, pinned_points};
use super::tangent::dimension;
use crate::solver::SolveError;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::problem::Problem;
use crate::solver::sparse::{Block, TiledFactor};
use crate::solver::work::Work;

pub(in crate::solver) struct Preconditioner {
    factor: TiledFactor,
    columns: usize,
    /// The nodes that take the free shift of each set of points out of the matrix.
    is_pinned: Vec<bool>,
    /// About how many iterations of conjugate gradients take as long as one factorisation.
    pub factor_cost: f64,
}

impl Preconditioner {
    pub fn new<T: Scalar>(problem: &Problem<T>, columns: usize) -> Self {
        let size = |node: usize| dimension::<T>(problem.nodes()[node].kind, columns);
        let factor =
            TiledFactor::new(&problem.structure, size, problem.stiffness().largest(problem.nodes().len()));
        let is_pinned = pinned_points(problem, problem.stiffness(), &problem.point_sets);
        let (factorise, solve) = factor.costs();
        // Assembly costs about two iterations, and an iteration about three times its solve.
        let factor_cost = 2.0 + 0.3 * factorise / solve;
        Self { factor, columns, is_pinned, factor_cost }
    }

    /// The number of tangent coordinates.
    pub fn size(&self) -> usize {
        self.factor.size()
    }

    /// Factorises `blocks`, with the diagonal stiffened by a share if one is given. False if that is not definite.
    pub fn factorise<T: Scalar>(
        &mut self,
        problem: &Problem<T>,
        blocks: &TangentBlocks<'_, T>,
        stiffening: Option<f64>,
        work: &mut Work,
    ) -> Result<bool, SolveError> {
        let free_axis = if problem.couplings.is_empty() { 0.0 } else { free_axis_share(problem) };
        let fill = |block: Block, target: &mut [f64], stride: usize| {
            blocks.add(block, target, stride);
            if block.row == block.column {
                let size = dimension::<T>(problem.nodes()[block.row].kind, self.columns);
                if let Some(point) =
                    problem.nodes()[block.row].point_row::<T>().filter(|_| !problem.couplings.is_empty())
                {
                    let stiffness = problem.stiffness().diagonal(block.row, problem.layout.locate(point).1);
                    (size - self.columns * T::PARTS..size)
                        .for_each(|at| target[at * stride + at] += free_axis * stiffness);
                }
                if self.is_pinned[block.row] {
                    (size - self.columns * T::PARTS..size).for_each(|at| pin(&mut target[at * stride + at]));
                }
                if let Some(share) = stiffening {
                    (0..size).for_each(|at| stiffen(&mut target[at * stride + at], share));
                }
            }
        };
        self.factor.factorise(&problem.pattern, &fill, work)
    }

    /// `result = M^-1 vector`.
    pub fn apply(&self, vector: &[f64], result: &mut Vec<f64>) {
        self.factor.solve(vector, result);
    }

    /// Frees the numbers and keeps the analysis.
    pub fn release(&mut self) {
        self.factor.release();
    }
}
