//! Adds up the blocks of a [`Gram`] matrix. Each entry gets its terms in the order of the rows, however the nodes are
//! shared out.

use std::ops::Range;

use super::Gram;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::problem::layout::Layout;
use crate::solver::sparse::Pattern;

/// Some nodes, with their blocks on the diagonal and to the right of it.
pub(super) struct Band<'a, T> {
    pub nodes: Range<usize>,
    pub diagonal: Sum<'a, T>,
    pub edges: Sum<'a, T>,
}

impl<T: Scalar> Band<'_, T> {
    /// Adds its part of `a^H a`, for each row `a`.
    pub fn add_rows<'a>(
        mut self,
        layout: &Layout,
        pattern: &Pattern,
        rows: impl Iterator<Item = (&'a [u32], &'a [T])>,
    ) {
        let first_row = |node: usize| layout.nodes.get(node).map_or(layout.row_count(), |node| node.row());
        let own_rows = first_row(self.nodes.start)..first_row(self.nodes.end);
        let meets = |columns: &[u32]| columns.iter().any(|&column| own_rows.contains(&(column as usize)));
        let mut finder = Finder::new(pattern);
        // The nodes of a row, each with its coefficients.
        let mut parts: Vec<(usize, [T; 4])> = Vec::new();
        for (columns, coefficients) in rows.filter(|row| meets(row.0)) {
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
                if self.nodes.contains(&own.0) {
                    self.diagonal.add_product(own.0, &own.1, &own.1);
                }
                for other in &parts[..at] {
                    let (left, right) = if own.0 < other.0 { (own, other) } else { (other, own) };
                    if self.nodes.contains(&left.0) {
                        self.edges.add_product(finder.find(left.0, right.0), &left.1, &right.1);
                    }
                }
            }
        }
    }
}

/// [`Pattern::find`], with the last edge at hand: the rows of a factor follow each other.
pub(super) struct Finder<'a> {
    pattern: &'a Pattern,
    last: ((usize, usize), usize),
}

impl<'a> Finder<'a> {
    pub fn new(pattern: &'a Pattern) -> Self {
        Self { pattern, last: ((0, 0), 0) }
    }

    #[inline(always)]
    pub fn find(&mut self, row: usize, column: usize) -> usize {
        if row == column {
            return row;
        }
        if self.last.0 != (row, column) {
            self.last = ((row, column), self.pattern.find(row, column));
        }
        self.last.1
    }
}

/// The blocks from the number `first` on, under Kahan's summation: a beacon's entries add up thousands of equal terms,
/// whose errors would not average out.
pub(super) struct Sum<'a, T> {
    pub first: usize,
    pub blocks: &'a mut [T],
    pub errors: &'a mut [T],
}

impl<T: Scalar> Sum<'_, T> {
    /// Splits off the first `count` blocks.
    pub fn take(&mut self, count: usize) -> Self {
        let (first, blocks, errors);
        (first, self.first) = (self.first, self.first + count);
        (blocks, self.blocks) = std::mem::take(&mut self.blocks).split_at_mut(count * Gram::<T>::AREA);
        (errors, self.errors) = std::mem::take(&mut self.errors).split_at_mut(count * Gram::<T>::AREA);
        Self { first, blocks, errors }
    }

    /// Adds to one entry of a block.
    #[inline(always)]
    pub fn add(&mut self, index: usize, (a, b): (usize, usize), term: T) {
        let at = (index - self.first) * Gram::<T>::AREA + a * Gram::<T>::SIDE + b;
        add_carefully(&mut self.blocks[at], &mut self.errors[at], term);
    }

    /// Adds `left^H right` to a block.
    #[inline(always)]
    fn add_product(&mut self, index: usize, left: &[T; 4], right: &[T; 4]) {
        let (side, area) = (Gram::<T>::SIDE, Gram::<T>::AREA);
        let start = (index - self.first) * area;
        let (block, errors) = (&mut self.blocks[start..][..area], &mut self.errors[start..][..area]);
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
