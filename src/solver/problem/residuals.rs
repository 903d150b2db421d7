//! The sparse matrix `A` of all factors' rows, with `F = |A Y|^2`.

use std::ops::Range;

use crate::solver::algebra::scalar::{MAX_COLUMNS, Scalar, Tall, add_scaled, norm_squared, with_columns};
use crate::solver::threads::Threads;

/// A product is made in bands of so many rows, whatever the number of threads, so that its digits do not depend on that.
const BAND: usize = 1 << 18;

/// `A` by rows, with the square roots of the weights folded in. No row names a column twice.
#[derive(Clone, Debug)]
pub(in crate::solver) struct Residuals<T> {
    pub(super) starts: Vec<u32>,
    pub(super) columns: Vec<u32>,
    pub(super) coefficients: Vec<T>,
}

impl<T: Scalar> Residuals<T> {
    pub(super) fn with_capacity(rows: usize, entries: usize) -> Self {
        let mut starts = Vec::with_capacity(rows + 1);
        starts.push(0);
        Self { starts, columns: Vec::with_capacity(entries), coefficients: Vec::with_capacity(entries) }
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of entries in these rows.
    #[inline(always)]
    pub fn entry_count(&self, rows: Range<usize>) -> usize {
        (self.starts[rows.end] - self.starts[rows.start]) as usize
    }

    /// These rows, then the `others`.
    pub fn followed_by(&self, others: &Self) -> Self {
        let later = others.starts[1..].iter().map(|start| start + self.columns.len() as u32);
        Self {
            starts: self.starts.iter().copied().chain(later).collect(),
            columns: [&self.columns[..], &others.columns].concat(),
            coefficients: [&self.coefficients[..], &others.coefficients].concat(),
        }
    }

    /// One row of `A y`, for a `y` with as many columns as `value` has.
    #[inline(always)]
    pub fn evaluate_row(&self, row: usize, y: &[T], value: &mut [T]) {
        let ((columns, coefficients), width) = (self.row(row), value.len());
        value.fill(T::ZERO);
        for (&column, &coefficient) in columns.iter().zip(coefficients) {
            add_scaled(value, coefficient, &y[column as usize * width..][..width]);
        }
    }

    /// Scales the row that is being written, and drops what cancelled in it.
    #[inline]
    pub(super) fn finish_row(&mut self, root_of_weight: f64) {
        let start = self.starts[self.starts.len() - 1] as usize;
        let mut kept = start;
        for at in start..self.columns.len() {
            if self.coefficients[at] != T::ZERO {
                (self.columns[kept], self.coefficients[kept]) =
                    (self.columns[at], self.coefficients[at].scale(root_of_weight));
                kept += 1;
            }
        }
        self.columns.truncate(kept);
        self.coefficients.truncate(kept);
        self.starts.push(kept as u32);
    }

    /// The columns and coefficients of one row.
    #[inline(always)]
    pub fn row(&self, row: usize) -> (&[u32], &[T]) {
        let span = self.starts[row] as usize..self.starts[row + 1] as usize;
        (&self.columns[span.clone()], &self.coefficients[span])
    }

    #[inline(always)]
    pub fn rows(&self) -> impl Iterator<Item = (&[u32], &[T])> {
        (0..self.starts.len() - 1).map(|row| self.row(row))
    }

    /// The rows for which `keep` holds.
    pub fn filtered(&self, keep: impl Fn(&[u32]) -> bool) -> Self {
        let rows: Vec<u32> =
            (0..).zip(self.rows()).filter(|(_, row)| keep(row.0)).map(|(index, _)| index).collect();
        self.select(&rows)
    }

    pub(super) fn select(&self, rows: &[u32]) -> Self {
        let entries = rows.iter().map(|&row| self.row(row as usize).0.len()).sum();
        let mut kept = Self::with_capacity(rows.len(), entries);
        for (columns, coefficients) in rows.iter().map(|&row| self.row(row as usize)) {
            for (&column, &coefficient) in columns.iter().zip(coefficients) {
                kept.columns.push(column);
                kept.coefficients.push(coefficient);
            }
            kept.starts.push(kept.columns.len() as u32);
        }
        kept
    }

    /// Sets `product = Q y = A^H (A y)` and returns `|A y|^2`. Going through the residuals avoids the
    /// cancellation that `Q` itself suffers on a long trajectory.
    pub fn apply(&self, y: &Tall<T>, product: &mut Tall<T>, threads: Threads) -> f64 {
        self.apply_in_bands(BAND, y, product, threads)
    }

    fn apply_in_bands(&self, height: usize, y: &Tall<T>, product: &mut Tall<T>, threads: Threads) -> f64 {
        product.columns = y.columns;
        product.data.clear();
        product.data.resize(y.data.len(), T::ZERO);
        let (mut rest, mut end) = (&mut product.data[..], 0);
        let bands = (0..self.len()).step_by(height).map(|start| {
            let (rows, first) = (start..self.len().min(start + height), end);
            // Rows come in the order of their first nodes, so a band adds mostly to what lies before the next one's.
            let next = (rows.end..self.len()).find_map(|row| self.row(row).0.iter().min());
            end = next.map_or(y.data.len(), |&column| first.max(column as usize * y.columns));
            let own;
            (own, rest) = std::mem::take(&mut rest).split_at_mut(end - first);
            Band { residuals: self, rows, y, first, own, outside: Vec::new() }
        });
        let cycles = 8.0 * (self.columns.len() * y.columns) as f64;
        let mut cost = 0.0;
        for (part, outside) in threads.map(cycles, bands, |band| pulp::Arch::new().dispatch(band)) {
            outside.into_iter().for_each(|(at, term)| product.data[at] += term);
            cost += part;
        }
        cost
    }
}

/// Some rows of [`Residuals::apply`], compiled for each set of vector instructions.
struct Band<'a, T> {
    residuals: &'a Residuals<T>,
    rows: Range<usize>,
    y: &'a Tall<T>,
    /// The entries of the product that it has to itself, from `first` on.
    own: &'a mut [T],
    first: usize,
    /// What it has for the others.
    outside: Vec<(usize, T)>,
}

impl<T: Scalar> pulp::WithSimd for Band<'_, T> {
    type Output = (f64, Vec<(usize, T)>);

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(mut self, _: S) -> Self::Output {
        let columns = self.y.columns;
        (with_columns!(T, columns, self.apply(columns)), self.outside)
    }
}

impl<T: Scalar> Band<'_, T> {
    #[inline(always)]
    fn apply(&mut self, width: usize) -> f64 {
        let (starts, y) = (&self.residuals.starts[self.rows.start..=self.rows.end], &self.y.data[..]);
        let mut columns = &self.residuals.columns[starts[0] as usize..];
        let (mut coefficients, mut cost) = (&self.residuals.coefficients[starts[0] as usize..], 0.0);
        for span in starts.windows(2) {
            let length = (span[1] - span[0]) as usize;
            let row = |length: usize| (&columns[..length], &coefficients[..length]);
            // The lengths of the rows of a relative pose, for which the loops unroll.
            cost += match length {
                _ if length == T::BASE + 1 => self.apply_row(row(T::BASE + 1), width, y),
                _ if length == T::BASE + 2 => self.apply_row(row(T::BASE + 2), width, y),
                _ => self.apply_row(row(length), width, y),
            };
            (columns, coefficients) = (&columns[length..], &coefficients[length..]);
        }
        cost
    }

    /// Adds `a^H (a y)` to the product for one row `a`, and returns `|a y|^2`.
    #[inline(always)]
    fn apply_row(&mut self, (columns, coefficients): (&[u32], &[T]), width: usize, y: &[T]) -> f64 {
        let mut buffer = [T::ZERO; MAX_COLUMNS];
        let residual = &mut buffer[..width];
        for (&column, &coefficient) in columns.iter().zip(coefficients) {
            add_scaled(residual, coefficient, &y[column as usize * width..column as usize * width + width]);
        }
        for (&column, &coefficient) in columns.iter().zip(coefficients) {
            let at = column as usize * width;
            match self.own.get_mut(at.wrapping_sub(self.first)..).and_then(|rest| rest.get_mut(..width)) {
                Some(target) => add_scaled(target, coefficient.conjugate(), residual),
                None => {
                    for (k, &entry) in residual.iter().enumerate() {
                        self.outside.push((at + k, coefficient.conjugate() * entry));
                    }
                }
            }
        }
        norm_squared(residual)
    }
}
