//! faer's Cholesky factor, for matrices whose nodes have more rows than [`Cholesky`](super::Cholesky) takes.

use std::ops::Range;
use std::time::Instant;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::cholesky::supernodal::SupernodalLltRef;
use faer::sparse::linalg::cholesky::{
    SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat};
use faer::traits::ComplexField;
use faer::traits::math_utils::{is_finite, zero};
use faer::{Conj, MatMut, Par, Side};

use super::{Fill, MAX_BYTES, Pattern, Structure, order_by};
use crate::solver::SolveError;
use crate::solver::work::Work;

/// The factor `L L^H` of a Hermitian matrix with a [`Pattern`], whose nodes are in elimination order already. It is
/// never regularised.
pub(in crate::solver) struct GeneralFactor<T> {
    offsets: Vec<u32>,
    /// The upper triangle by columns, and where each of its entries stands when it is read by rows.
    entries: SymbolicSparseColMat<u32>,
    by_rows: Vec<u32>,
    symbolic: SymbolicCholesky<u32>,
    values: Vec<T>,
}

impl<T: ComplexField<Real = f64> + Copy> GeneralFactor<T> {
    /// For a matrix in which each node has `size(node)` rows.
    pub fn new(
        pattern: &Pattern,
        structure: &Structure,
        size: impl Fn(usize) -> usize,
    ) -> Result<Self, SolveError> {
        let offsets = structure.offsets(size);
        let span = |node: usize| offsets[node]..offsets[node + 1];
        let widest = (0..pattern.node_count()).map(|node| span(node).len()).max().unwrap_or(0);
        if (structure.block_count() * widest * widest * size_of::<T>()) as f64 > MAX_BYTES {
            return Err(SolveError::OutOfMemory);
        }
        let (mut rows, mut columns) = (Vec::new(), Vec::new());
        for node in 0..pattern.node_count() {
            for row in span(node) {
                columns.extend(row..span(node).end);
                pattern.right_of(node).for_each(|block| columns.extend(span(block.column)));
                rows.resize(columns.len(), row);
            }
        }
        let count = offsets[pattern.node_count()] as usize;
        let (starts, by_rows) = order_by(&columns, count);
        let rows = by_rows.iter().map(|&at| rows[at as usize]).collect();
        let entries = SymbolicSparseColMat::new_checked(count, count, starts, None, rows);
        let order = SymmetricOrdering::Identity;
        let symbolic = factorize_symbolic_cholesky(entries.as_ref(), Side::Upper, order, Default::default())
            .map_err(|_| SolveError::OutOfMemory)?;
        Ok(Self { offsets, entries, by_rows, symbolic, values: Vec::new() })
    }

    pub fn size(&self) -> usize {
        self.symbolic.nrows()
    }

    /// The scalar rows of a node.
    pub fn span(&self, node: usize) -> Range<usize> {
        self.offsets[node] as usize..self.offsets[node + 1] as usize
    }

    /// Factorises the matrix whose blocks `fill` gives. False if it is not finite, or a pivot is not positive.
    pub fn factorise(
        &mut self,
        pattern: &Pattern,
        fill: Fill<'_, T>,
        work: &mut Work,
    ) -> Result<bool, SolveError> {
        let started = Instant::now();
        let (mut matrix, mut strip) = (Vec::with_capacity(self.entries.row_idx().len()), Vec::new());
        for node in (0..pattern.node_count()).filter(|&node| !self.span(node).is_empty()) {
            let blocks = std::iter::once(Pattern::diagonal(node)).chain(pattern.right_of(node));
            let width: usize = blocks.clone().map(|block| self.span(block.column).len()).sum();
            strip.clear();
            strip.resize(self.span(node).len() * width, zero::<T>());
            let mut first = 0;
            for block in blocks.filter(|block| !self.span(block.column).is_empty()) {
                fill(block, &mut strip[first..], width);
                first += self.span(block.column).len();
            }
            for (local, row) in strip.chunks_exact(width).enumerate() {
                matrix.extend_from_slice(&row[local..]);
            }
        }
        let matrix: Vec<T> = self.by_rows.iter().map(|&at| matrix[at as usize]).collect();
        self.values.resize(self.symbolic.len_val(), zero());
        let mut scratch = MemBuffer::try_new(
            self.symbolic.factorize_numeric_llt_scratch::<T>(Par::Seq, Default::default()),
        )
        .map_err(|_| SolveError::OutOfMemory)?;
        let factor = self.symbolic.factorize_numeric_llt(
            &mut self.values,
            SparseColMatRef::new(self.entries.as_ref(), &matrix),
            Side::Upper,
            Default::default(),
            Par::Seq,
            MemStack::new(&mut scratch),
            Default::default(),
        );
        let is_definite = factor.is_ok() && matrix.iter().all(is_finite) && self.values.iter().all(is_finite);
        work.count_factorisation(self.size(), is_definite, started);
        Ok(is_definite)
    }

    /// Solves `L X = B` in place, after a factorisation that succeeded.
    pub fn forward(&self, x: MatMut<'_, T>) {
        match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(symbolic) => {
                let factor = SparseColMatRef::new(symbolic.factor(), &self.values);
                solve_lower_triangular_in_place(factor, Conj::No, x, Par::Seq);
            }
            SymbolicCholeskyRaw::Supernodal(symbolic) => {
                let needed = symbolic.solve_in_place_scratch::<T>(x.ncols(), Par::Seq);
                let (factor, mut scratch) =
                    (SupernodalLltRef::new(symbolic, &self.values), MemBuffer::new(needed));
                factor.l_solve_with_conj(Conj::No, x, Par::Seq, MemStack::new(&mut scratch));
            }
        }
    }
}
