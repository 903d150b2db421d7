//! The Riemannian Hessian, which is `S = Q - L` on the tangent space, and a factor that stands in for it.

use super::SolveError;
use super::points::{pin, stiffest_points};
use super::problem::{Gram, Problem};
use super::scalar::{MAX_COLUMNS, Scalar, Tall, add_scaled, with_columns};
use super::sparse::Cholesky;
use super::tangent::{Frames, dimension};
use super::work::Work;

/// The Hessian at one iterate, as an operator on tangent coordinates.
pub(super) struct Hessian<'a, T> {
    problem: &'a Problem<T>,
    frames: &'a Frames<T>,
    multipliers: &'a [f64],
    scratch: [Tall<T>; 2],
}

impl<'a, T: Scalar> Hessian<'a, T> {
    pub fn new(
        problem: &'a Problem<T>,
        frames: &'a Frames<T>,
        multipliers: &'a [f64],
        columns: usize,
    ) -> Self {
        let scratch = [Tall::zeros(problem.layout.row_count(), columns), Tall::zeros(0, columns)];
        Self { problem, frames, multipliers, scratch }
    }

    pub fn apply(&mut self, coordinates: &[f64], product: &mut [f64]) {
        let (nodes, [vector, image]) = (self.problem.nodes(), &mut self.scratch);
        self.frames.expand(nodes, coordinates, vector);
        self.problem.residuals.apply(vector, image);
        let columns = vector.columns;
        with_columns!(T, columns, {
            for (node, block) in nodes.iter().zip(self.multipliers.chunks_exact(T::BASE * T::BASE)) {
                let rows = node.kind.stiefel_rows::<T>();
                for a in 0..rows {
                    let target = &mut image.data[(node.row() + a) * columns..][..columns];
                    for b in 0..rows {
                        let source = &vector.data[(node.row() + b) * columns..][..columns];
                        add_scaled(target, T::from_real(-block[a * T::BASE + b]), source);
                    }
                }
            }
        });
        self.frames.project(nodes, image, product);
    }
}

/// A sparse matrix in tangent coordinates, for one level.
pub(super) struct TangentMatrix {
    pub cholesky: Cholesky<f64>,
    pub columns: usize,
}

impl TangentMatrix {
    pub fn new<T: Scalar>(problem: &Problem<T>, columns: usize) -> Result<Self, SolveError> {
        let size = |node: usize| dimension::<T>(problem.nodes()[node].kind, columns);
        Ok(Self { cholesky: Cholesky::new(&problem.pattern, size)?, columns })
    }

    /// Loads `Q + shift` on the tangent space, where `shift(node, a, b)` is a block on each node's
    /// orthonormal rows. With no shift it is the Gauss-Newton matrix; with `-L`, the Hessian.
    pub fn load<T: Scalar>(
        &mut self,
        problem: &Problem<T>,
        frames: &Frames<T>,
        shift: &dyn Fn(usize, usize, usize) -> f64,
    ) {
        let (columns, side) = (self.columns, Gram::<T>::SIDE);
        let (mut overlaps, mut shifted) = ([T::ZERO; MAX_COLUMNS * MAX_COLUMNS], [T::ZERO; 16]);
        with_columns!(T, columns, {
            self.cholesky.load(
                &problem.pattern,
                #[inline(always)]
                |block, target| {
                    let mut matrix = problem.gram.block(block.index);
                    if block.row == block.column {
                        shifted[..side * side].copy_from_slice(matrix);
                        let rows = problem.nodes()[block.row].kind.stiefel_rows::<T>();
                        for a in 0..rows {
                            for b in 0..rows {
                                shifted[a * side + b] += T::from_real(shift(block.row, a, b));
                            }
                        }
                        matrix = &shifted;
                    }
                    frames.restrict(problem, columns, block, matrix, &mut overlaps, target);
                },
            );
        });
    }

    /// Takes the free shift of each set of points out of the loaded matrix.
    pub fn pin_points<T: Scalar>(&mut self, problem: &Problem<T>) {
        for node in stiffest_points(problem, &problem.gram, &problem.point_sets) {
            let size = self.cholesky.span(node).len();
            (size - self.columns * T::PARTS..size)
                .for_each(|local| pin(self.cholesky.diagonal_mut(node, local)));
        }
    }

    /// Factorises a loaded matrix that is positive semidefinite, stiffened as little as rounding requires.
    pub fn factorise_semidefinite(&mut self, nodes: usize, work: &mut Work) -> Result<(), SolveError> {
        let mut share = 1e-14;
        while !self.cholesky.factorise(work)? {
            if share > 1.0 {
                return Err(SolveError::Numerical);
            }
            self.stiffen(nodes, share);
            share *= 100.0;
        }
        Ok(())
    }

    /// Multiplies the diagonal of the loaded matrix by `1 + share`.
    pub fn stiffen(&mut self, nodes: usize, share: f64) {
        for node in 0..nodes {
            for local in 0..self.cholesky.span(node).len() {
                let entry = self.cholesky.diagonal_mut(node, local);
                *entry = if *entry > 0.0 { *entry * (1.0 + share) } else { 1.0 };
            }
        }
    }
}
