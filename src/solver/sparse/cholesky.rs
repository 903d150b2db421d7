//! A Hermitian block matrix that is assembled in place and factorised by faer.

use std::ops::Range;
use std::time::Instant;

use faer::Par;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::LltRegularization;
use faer::sparse::linalg::cholesky::{simplicial, supernodal};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};

use super::symbolic::Symbolic;
use super::{Block, Pattern, triangular};
use crate::solver::SolveError;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::work::Work;

/// The multiplications per entry of the factor above which its dense kernels gain from a second thread.
const PARALLEL_DENSITY: f64 = 250.0;

/// A matrix with a [`Pattern`], and its factor `L L^H`. The nodes are in elimination order already, so
/// nothing is ever permuted.
///
/// The matrix is held by columns, as the triangle that faer's kind of factor takes, each with its diagonal entry first.
pub(in crate::solver) struct Cholesky<T> {
    offsets: Vec<u32>,
    symbolic: Symbolic,
    flops: f64,
    /// The entries of the triangle, zeros included.
    capacity: usize,
    column_starts: Vec<u32>,
    rows: Vec<u32>,
    entries: Vec<T>,
    factor: Vec<T>,
}

impl<T: Scalar> Cholesky<T> {
    /// Analyses a matrix in which each node has `size(node)` rows, possibly none.
    pub fn new(pattern: &Pattern, size: impl Fn(usize) -> usize) -> Result<Self, SolveError> {
        let (nodes, offsets) = (pattern.node_count(), pattern.offsets(&size));
        let (symbolic, flops) = Symbolic::new(pattern, &offsets)?;
        let capacity = pattern.edges().map(|block| size(block.row) * size(block.column)).sum::<usize>()
            + (0..nodes).map(|node| size(node) * (size(node) + 1) / 2).sum::<usize>();
        let (column_starts, rows, entries, factor) = Default::default();
        Ok(Self { offsets, symbolic, flops, capacity, column_starts, rows, entries, factor })
    }

    pub fn size(&self) -> usize {
        self.offsets[self.offsets.len() - 1] as usize
    }

    /// The scalar rows of a node.
    #[inline]
    pub fn span(&self, node: usize) -> Range<usize> {
        self.offsets[node] as usize..self.offsets[node + 1] as usize
    }

    fn is_lower(&self) -> bool {
        matches!(self.symbolic, Symbolic::Supernodal(_))
    }

    /// Sets the matrix. `fill` writes each block by rows into a buffer of exactly its size.
    #[inline(always)]
    pub fn load(&mut self, pattern: &Pattern, mut fill: impl FnMut(Block, &mut [T])) {
        self.column_starts.clear();
        self.rows.clear();
        self.entries.clear();
        self.rows.reserve_exact(self.capacity);
        self.entries.reserve_exact(self.capacity);
        let (lower, mut buffer, mut others) = (self.is_lower(), Vec::new(), Vec::new());
        for node in 0..pattern.node_count() {
            let size = self.span(node).len();
            if size == 0 {
                continue;
            }
            others.clear();
            let mut used = 0;
            for block in pattern.line(node, lower) {
                let other = self.span(block.row + block.column - node);
                buffer.resize(buffer.len().max(used + size * other.len()), T::ZERO);
                if !other.is_empty() {
                    fill(block, &mut buffer[used..][..size * other.len()]);
                }
                used += size * other.len();
                others.push(other);
            }
            self.push_columns(size, &others, &buffer);
        }
        self.column_starts.push(self.rows.len() as u32);
    }

    /// Appends the `size` columns of a node, from its `blocks` with the rows of `others`: itself, then its neighbours.
    fn push_columns(&mut self, size: usize, others: &[Range<usize>], blocks: &[T]) {
        let lower = self.is_lower();
        for local in 0..size {
            self.column_starts.push(self.rows.len() as u32);
            self.rows.push((others[0].start + local) as u32);
            self.entries.push(blocks[local * size + local]);
            let mut start = 0;
            for (at, other) in others.iter().enumerate() {
                let block = &blocks[start..][..size * other.len()];
                start += block.len();
                if lower {
                    // About half of these entries are zeros, which only the simplicial factor needs to see.
                    let first = if at == 0 { local + 1 } else { 0 };
                    for (row, entry) in other.clone().zip(&block[local * other.len()..]).skip(first) {
                        if *entry != T::ZERO {
                            self.rows.push(row as u32);
                            self.entries.push(entry.conjugate());
                        }
                    }
                } else {
                    let count = if at == 0 { local } else { other.len() };
                    self.rows.extend(other.start as u32..(other.start + count) as u32);
                    self.entries.extend((0..count).map(|row| block[row * size + local]));
                }
            }
        }
    }

    /// The diagonal entry of a node's row `local`, in the loaded matrix.
    #[inline]
    pub fn diagonal_mut(&mut self, node: usize, local: usize) -> &mut T {
        &mut self.entries[self.column_starts[self.offsets[node] as usize + local] as usize]
    }

    /// Factorises the loaded matrix. False if a pivot is not positive: nothing is ever regularised.
    pub fn factorise(&mut self, work: &mut Work) -> Result<bool, SolveError> {
        let started = Instant::now();
        let (size, entry_count) = (self.size(), self.symbolic.entry_count());
        if self.factor.is_empty() {
            self.factor.try_reserve_exact(entry_count).map_err(|_| SolveError::OutOfMemory)?;
            self.factor.resize(entry_count, T::ZERO);
        }
        let structure =
            SymbolicSparseColMatRef::new_unsorted_checked(size, size, &self.column_starts, None, &self.rows);
        let matrix = SparseColMatRef::new(structure, &self.entries);
        let off =
            LltRegularization { dynamic_regularization_delta: 0.0, dynamic_regularization_epsilon: 0.0 };
        let allocate = |scratch| MemBuffer::try_new(scratch).map_err(|_| SolveError::OutOfMemory);
        let outcome = match &self.symbolic {
            Symbolic::Simplicial(symbolic) => {
                let mut scratch =
                    allocate(simplicial::factorize_simplicial_numeric_llt_scratch::<u32, T>(size))?;
                let stack = MemStack::new(&mut scratch);
                simplicial::factorize_simplicial_numeric_llt(&mut self.factor, matrix, off, symbolic, stack)
            }
            Symbolic::Supernodal(symbolic) => {
                let threads =
                    if self.flops > PARALLEL_DENSITY * entry_count as f64 { work.threads.count() } else { 1 };
                let (par, params) =
                    (if threads > 1 { Par::rayon(threads) } else { Par::Seq }, Default::default());
                let mut scratch = allocate(supernodal::factorize_supernodal_numeric_llt_scratch::<u32, T>(
                    symbolic, par, params,
                ))?;
                let stack = MemStack::new(&mut scratch);
                supernodal::factorize_supernodal_numeric_llt(
                    &mut self.factor,
                    matrix,
                    off,
                    symbolic,
                    par,
                    stack,
                    params,
                )
            }
        };
        // A NaN or an overflow anywhere in a row ends up in its pivot.
        let is_definite = outcome.is_ok() && triangular::pivots_are_positive(&self.symbolic, &self.factor);
        work.count_factorisation(size, is_definite, started);
        Ok(is_definite)
    }

    /// Solves `L x = b` in place, for `K` right-hand sides side by side. Zeros in `b` cost next to nothing.
    pub fn forward<const K: usize>(&self, x: &mut [[T; K]]) {
        triangular::forward(&self.symbolic, &self.factor, x);
    }

    /// Solves `L L^H x = b` in place, for `K` right-hand sides side by side.
    pub fn solve<const K: usize>(&self, x: &mut [[T; K]]) {
        self.forward(x);
        triangular::backward(&self.symbolic, &self.factor, x);
    }

    /// Solves `L L^H X = B` in place, where `x` holds `B` by rows of `columns` entries.
    pub fn solve_rows(&self, x: &mut [T], columns: usize) {
        match columns {
            1 => self.solve::<1>(x.as_chunks_mut().0),
            2 if const { T::PARTS == 1 } => self.solve::<2>(x.as_chunks_mut().0),
            3 if const { T::PARTS == 1 } => self.solve::<3>(x.as_chunks_mut().0),
            _ => {
                let group = if T::PARTS == 1 { 3 } else { 1 };
                for first in (0..columns).step_by(group) {
                    let count = (columns - first).min(group);
                    let mut part: Vec<T> =
                        x.chunks_exact(columns).flat_map(|row| &row[first..first + count]).copied().collect();
                    self.solve_rows(&mut part, count);
                    for (row, solved) in x.chunks_exact_mut(columns).zip(part.chunks_exact(count)) {
                        row[first..first + count].copy_from_slice(solved);
                    }
                }
            }
        }
    }
}

impl<T> Cholesky<T> {
    /// Frees the numbers and keeps the analysis.
    pub fn release(&mut self) {
        (self.column_starts, self.rows, self.entries, self.factor) = Default::default();
    }
}
