//! The Cholesky factor `U^H U` behind the proof, the start, the points and the marginals: in `f64`, and never
//! regularised.
//!
//! Every node gets a block of one size, known at compile time, and the identity where it has fewer rows. A map's
//! supernodes are a few blocks wide, and there a general library spends its time on set-up.

mod blocks;
mod elimination;
mod rounding;
mod substitution;
mod target;

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use bytemuck::{cast_slice, cast_slice_mut};
use elimination::Matrix;
use pulp::Arch;
use substitution::Substitution;

use super::buffer::Buffer;
use super::{Block, Fill, Pattern, Structure};
use crate::solver::SolveError;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::work::Work;

/// Evaluates `$body` with the shape of a block as constants: its rows `N`, the real numbers `R` in each with their
/// padding, and how many blocks `M` fit in the registers.
macro_rules! with_shape {
    ($scalar:ty, $side:expr, |$n:ident, $r:ident, $m:ident| $body:expr) => {
        with_shape!(@arms $scalar, $side, $n, $r, $m, $body,
            (1, 1, 1, 4), (1, 3, 4, 2), (1, 4, 4, 2), (1, 6, 8, 1), (2, 1, 2, 4), (2, 2, 4, 2))
    };
    (@arms $scalar:ty, $side:expr, $n:ident, $r:ident, $m:ident, $body:expr,
        $(($parts:literal, $rows:literal, $reals:literal, $many:literal)),*) => {
        $(if const { <$scalar>::PARTS == $parts } && $side <= $rows {
            const $n: usize = $rows;
            const $r: usize = $reals;
            #[allow(dead_code)]
            const $m: usize = $many;
            $body
        } else)* {
            unreachable!("no variable has more than six real or two complex rows")
        }
    };
}

/// The factor of a Hermitian matrix with a [`Pattern`]. The matrix itself is never stored, and the nodes are in
/// elimination order already, so nothing is ever permuted.
pub(in crate::solver) struct Cholesky<T> {
    structure: Arc<Structure>,
    offsets: Vec<u32>,
    /// The most rows of a node.
    side: usize,
    /// The vector instructions that this processor has.
    pub(super) arch: Arch,
    /// Whether long sums are compensated.
    is_careful: bool,
    /// For each supernode and each of its rows, the blocks of its nodes. A pivot is held as its inverse.
    values: Buffer<f64>,
    scalar: PhantomData<T>,
}

impl<T: Scalar> Cholesky<T> {
    /// For a matrix in which each node has `size(node)` rows, possibly none.
    pub fn new(structure: &Arc<Structure>, size: impl Fn(usize) -> usize) -> Self {
        let offsets = structure.offsets(size);
        let side = offsets.windows(2).map(|span| (span[1] - span[0]) as usize).max().unwrap_or(0);
        let (structure, values, scalar) = (Arc::clone(structure), Buffer::default(), PhantomData);
        Self { structure, offsets, side, arch: Arch::new(), is_careful: false, values, scalar }
    }

    /// The same, rounding as little as a proof needs. With it comes, for each node, the most roundings that a term
    /// passes through on its way into one of the node's entries.
    pub fn for_proof(structure: &Arc<Structure>, size: impl Fn(usize) -> usize) -> (Self, Vec<usize>) {
        let factor = Self { is_careful: true, ..Self::new(structure, size) };
        let roundings = rounding::roundings(structure, factor.side, T::PARTS);
        (factor, roundings)
    }

    pub fn size(&self) -> usize {
        self.offsets[self.offsets.len() - 1] as usize
    }

    /// The scalar rows of a node.
    #[inline]
    pub fn span(&self, node: usize) -> Range<usize> {
        self.offsets[node] as usize..self.offsets[node + 1] as usize
    }

    /// Factorises the matrix whose blocks `fill` gives, which is not asked for empty ones, and whose entries below
    /// the diagonal do not count. False if a pivot is not positive.
    pub fn factorise(
        &mut self,
        pattern: &Pattern,
        fill: Fill<'_, T>,
        work: &mut Work,
    ) -> Result<bool, SolveError> {
        let (started, offsets) = (Instant::now(), &self.offsets);
        let size = |node: usize| (offsets[node + 1] - offsets[node]) as usize;
        let is_definite = with_shape!(T, self.side, |N, R, M| {
            let threads = work.threads.repaid_by_factor(Matrix::<N, R, M>::CYCLES * self.structure.products);
            if self.values.is_empty() {
                self.values = Buffer::zeros(self.structure.block_count() * N * R)?.touched(threads);
            }
            let fill = |block: Block, target: &mut [f64], _| {
                let (target, stride): (&mut [T], _) = (cast_slice_mut(target), R / T::PARTS);
                if size(block.row) > 0 && size(block.column) > 0 {
                    fill(block, target, stride);
                }
                if block.row == block.column {
                    (size(block.row)..N).for_each(|unused| target[unused * stride + unused] = T::ONE);
                }
            };
            let matrix = Matrix::<N, R, M> {
                structure: &self.structure,
                pattern,
                fill: &fill,
                arch: self.arch,
                is_careful: self.is_careful,
            };
            matrix.factorise(self.values.as_chunks_mut().0.as_chunks_mut().0, threads)
        });
        work.count_factorisation(self.size(), is_definite, started);
        Ok(is_definite)
    }

    /// Solves `U^H x = b` in place, for `K` right-hand sides side by side. Zeros in `b` cost next to nothing.
    pub fn forward<const K: usize>(&self, x: &mut [[T; K]]) {
        self.substitute::<K>(x.as_flattened_mut(), K, false);
    }

    /// Solves `U^H U X = B` in place, where `x` holds `B` by rows of `columns` entries.
    pub fn solve_rows(&self, x: &mut [T], columns: usize) {
        let mut first = 0;
        while first < columns && !x.is_empty() {
            let x = &mut x[first..];
            first += match columns - first {
                4.. if const { T::PARTS == 1 } => self.substitute::<4>(x, columns, true),
                3 if const { T::PARTS == 1 } => self.substitute::<3>(x, columns, true),
                2.. => self.substitute::<2>(x, columns, true),
                _ => self.substitute::<1>(x, columns, true),
            };
        }
    }

    /// On the first `K` entries of rows that lie `stride` apart. Returns `K`.
    fn substitute<const K: usize>(&self, x: &mut [T], stride: usize, is_whole: bool) -> usize {
        let (structure, offsets, values) = (&*self.structure, &self.offsets[..], cast_slice(&self.values));
        with_shape!(T, self.side, |N, R, M| {
            self.arch.dispatch(Substitution::<T, N, R, K> {
                structure,
                offsets,
                values,
                x,
                stride,
                is_whole,
            });
        });
        K
    }
}

impl<T> Cholesky<T> {
    /// Gives up the numbers.
    pub fn release(&mut self) {
        self.values.release();
    }
}
