//! Hermitian block matrices on the rows of `Y`.

use super::layout::{Kind, Layout};
use super::residuals::Residuals;
use super::{Problem, pass_cycles};
use crate::solver::algebra::scalar::Scalar;
use crate::solver::sparse::Pattern;
use crate::solver::threads::Threads;

/// The blocks of `A^H A` on and above the diagonal, each padded to the size of a pose's.
#[derive(Clone)]
pub(in crate::solver) struct Gram<T>(Vec<T>);

impl<T: Scalar> Gram<T> {
    pub const SIDE: usize = T::BASE + 1;

    /// Of these rows of `A`.
    pub fn new<'a>(
        layout: &Layout,
        pattern: &Pattern,
        rows: impl Iterator<Item = (&'a [u32], &'a [T])>,
        threads: Threads,
    ) -> Self {
        // Fresh memory takes longer to get than to fill.
        let zeros = || vec![T::ZERO; pattern.block_count() * Self::SIDE * Self::SIDE];
        let (blocks, errors) = threads.join(pass_cycles(pattern), zeros, zeros);
        let mut sum = Sum::new(blocks, errors);
        // The nodes of a row, each with its coefficients.
        let mut parts: Vec<(usize, [T; 4])> = Vec::new();
        for (columns, coefficients) in rows {
            parts.clear();
            for (&column, &coefficient) in columns.iter().zip(coefficients) {
                let (node, local) = layout.locate(column as usize);
                let at = parts.iter().rposition(|part| part.0 == node).unwrap_or(parts.len());
                if at == parts.len() {
                    parts.push((node, [T::ZERO; 4]));
                }
                parts[at].1[local] = coefficient;
            }
            for (at, own) in parts.iter().enumerate() {
                sum.add_product(own.0, &own.1, &own.1);
                for other in &parts[..at] {
                    let (left, right) = if own.0 < other.0 { (own, other) } else { (other, own) };
                    let index = sum.find(pattern, left.0, right.0);
                    sum.add_product(index, &left.1, &right.1);
                }
            }
        }
        Self(sum.blocks)
    }

    /// The diagonal blocks alone, with some stiffness about every axis of the nodes whose first rows are `frames`.
    pub fn diagonal_blocks(
        layout: &Layout,
        residuals: &Residuals<T>,
        frames: impl Iterator<Item = usize>,
    ) -> Self {
        let mut gram = Self(vec![T::ZERO; layout.nodes.len() * Self::SIDE * Self::SIDE]);
        for (columns, coefficients) in residuals.rows() {
            for (&column, &left) in columns.iter().zip(coefficients) {
                let (node, a) = layout.locate(column as usize);
                for (&other, &right) in columns.iter().zip(coefficients) {
                    if let (same, b) = layout.locate(other as usize)
                        && same == node
                    {
                        gram.0[(node * Self::SIDE + a) * Self::SIDE + b] += left.conjugate() * right;
                    }
                }
            }
        }
        let largest = gram.largest(layout.nodes.len());
        for node in frames.map(|row| layout.locate(row).0) {
            let is_unused = (0..T::BASE).all(|a| gram.diagonal(node, a) == 0.0);
            let least =
                if is_unused { 1e-9 * largest } else { 1e-3 * gram.loose_stiffness(node, Kind::Pose) };
            (0..T::BASE)
                .for_each(|a| gram.0[(node * Self::SIDE + a) * Self::SIDE + a] += T::from_real(least));
        }
        gram
    }

    /// This plus `share` times the matrix `B` of the couplings with these `slopes`.
    pub fn with_slopes(&self, problem: &Problem<T>, slopes: &[T], share: f64) -> Self {
        let mut sum = Sum::new(self.0.clone(), vec![T::ZERO; self.0.len()]);
        problem.couplings.for_each_entry(|axis, column, at, coefficient| {
            let entry = (slopes[at].conjugate() * coefficient).scale(share);
            let [axis, column] = [axis, column].map(|row| problem.layout.locate(row));
            if axis.0 <= column.0 {
                sum.add(&problem.pattern, axis, column, entry);
            }
            if column.0 <= axis.0 {
                sum.add(&problem.pattern, column, axis, entry.conjugate());
            }
        });
        Self(sum.blocks)
    }

    /// A block by rows of [`Gram::SIDE`] entries.
    #[inline(always)]
    pub fn block(&self, index: usize) -> &[T] {
        &self.0[index * Self::SIDE * Self::SIDE..][..Self::SIDE * Self::SIDE]
    }

    /// The largest diagonal entry.
    pub fn largest(&self, nodes: usize) -> f64 {
        let diagonal =
            (0..nodes).flat_map(|node| (0..Self::SIDE).map(move |local| self.diagonal(node, local)));
        diagonal.fold(0.0, f64::max)
    }

    /// Copies the top left corner of a block, of so many rows and columns, into `target`, whose rows lie `stride` apart.
    #[inline(always)]
    pub fn copy_corner(&self, index: usize, [rows, columns]: [usize; 2], target: &mut [T], stride: usize) {
        let block = self.block(index);
        for a in 0..Self::SIDE {
            for b in (0..Self::SIDE).filter(|&b| a < rows && b < columns) {
                target[a * stride + b] = block[a * Self::SIDE + b];
            }
        }
    }

    /// The trace of a spatial rotation's block if the residuals use fewer than three of its axes, and else
    /// zero. Such a rotation can spin for free, as the world can about north under a compass.
    pub fn loose_stiffness(&self, node: usize, kind: Kind) -> f64 {
        if kind.stiefel_rows::<T>() < 3 {
            return 0.0;
        }
        let block = nalgebra::Matrix3::from_fn(|a, b| self.block(node)[a * Self::SIDE + b].real());
        if (block * block.trace().recip()).determinant() < 1e-14 { block.trace() } else { 0.0 }
    }

    /// The one axis of a spatial pose that the residuals use, if they use neither another nor its position.
    pub fn only_axis(&self, node: usize) -> Option<nalgebra::Vector3<f64>> {
        if T::BASE < 3 || self.diagonal(node, T::BASE) > 0.0 {
            return None;
        }
        let block = nalgebra::Matrix3::from_fn(|a, b| self.block(node)[a * Self::SIDE + b].real());
        let axis = block.column(block.diagonal().imax()).try_normalize(0.0)?;
        ((block * axis).norm() > (1.0 - 1e-13) * block.trace()).then_some(axis)
    }

    #[inline(always)]
    pub fn diagonal(&self, node: usize, local: usize) -> f64 {
        self.block(node)[local * (Self::SIDE + 1)].real()
    }
}

/// Kahan's summation: a beacon's entries add up thousands of equal terms, whose errors would not average out.
struct Sum<T> {
    blocks: Vec<T>,
    errors: Vec<T>,
    /// The last pair of nodes, and their block.
    last_edge: ((usize, usize), usize),
}

impl<T: Scalar> Sum<T> {
    fn new(blocks: Vec<T>, errors: Vec<T>) -> Self {
        Self { blocks, errors, last_edge: ((0, 0), 0) }
    }

    /// The block of two nodes.
    #[inline(always)]
    fn find(&mut self, pattern: &Pattern, row: usize, column: usize) -> usize {
        if self.last_edge.0 != (row, column) {
            self.last_edge = ((row, column), pattern.find(row, column));
        }
        self.last_edge.1
    }

    /// Adds to the entry of two rows, each given by its node and its place in that.
    #[inline(always)]
    fn add(&mut self, pattern: &Pattern, (row, a): (usize, usize), (column, b): (usize, usize), term: T) {
        let index = if row == column { row } else { self.find(pattern, row, column) };
        let at = (index * Gram::<T>::SIDE + a) * Gram::<T>::SIDE + b;
        add_carefully(&mut self.blocks[at], &mut self.errors[at], term);
    }

    /// Adds `left^H right` to a block.
    #[inline(always)]
    fn add_product(&mut self, index: usize, left: &[T; 4], right: &[T; 4]) {
        let side = Gram::<T>::SIDE;
        let span = index * side * side..(index + 1) * side * side;
        let (block, errors) = (&mut self.blocks[span.clone()], &mut self.errors[span]);
        for a in 0..side {
            if left[a] != T::ZERO {
                for b in 0..side {
                    add_carefully(
                        &mut block[a * side + b],
                        &mut errors[a * side + b],
                        left[a].conjugate() * right[b],
                    );
                }
            }
        }
    }
}

#[inline(always)]
fn add_carefully<T: Scalar>(sum: &mut T, error: &mut T, term: T) {
    let (before, term) = (*sum, term - *error);
    *sum = before + term;
    *error = (*sum - before) - term;
}
