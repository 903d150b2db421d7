//! The sparse matrix `A` of all factors' rows, with `F = |A Y|^2`.

use std::ops::Range;

use crate::solver::algebra::scalar::{MAX_COLUMNS, Scalar, Tall, add_scaled, norm_squared, with_columns};
use crate::solver::threads::{Threads, split};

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
    pub fn rows(&self) -> impl Iterator<Item = (&[u32], &[T])> + Clone {
        (0..self.starts.len() - 1).map(|row| self.row(row))
    }

    /// The rows for which `keep` holds.
    pub fn filtered(&self, keep: impl Fn(&[u32]) -> bool) -> Self {
        let rows: Vec<u32> =
            (0..).zip(self.rows()).filter(|(_, row)| keep(row.0)).map(|(index, _)| index).collect();
        self.select(&rows, Threads::ONE)
    }

    /// These rows, in this order.
    pub(super) fn select(&self, rows: &[u32], threads: Threads) -> Self {
        let (mut starts, mut end) = (Vec::with_capacity(rows.len() + 1), 0);
        starts.push(0);
        starts.extend(rows.iter().map(|&row| {
            end += self.entry_count(row as usize..row as usize + 1);
            end as u32
        }));
        let (mut columns, mut coefficients) = (threads.filled(0, end), threads.filled(T::ZERO, end));
        let lengths = || {
            let firsts = (0..rows.len()).step_by(BAND);
            firsts.map(|first| (starts[rows.len().min(first + BAND)] - starts[first]) as usize)
        };
        let bands =
            rows.chunks(BAND).zip(split(&mut columns, lengths()).zip(split(&mut coefficients, lengths())));
        threads.map(20.0 * end as f64, bands, |(rows, (columns, coefficients))| {
            let mut targets = columns.iter_mut().zip(coefficients);
            for (columns, coefficients) in rows.iter().map(|&row| self.row(row as usize)) {
                for (entry, target) in columns.iter().zip(coefficients).zip(&mut targets) {
                    (*target.0, *target.1) = (*entry.0, *entry.1);
                }
            }
        });
        Self { starts, columns, coefficients }
    }

    /// Sets `product = Q y = A^H (A y)` and returns `|A y|^2`. Going through the residuals avoids the
    /// cancellation that `Q` itself suffers on a long trajectory.
    pub fn apply(&self, y: &Tall<T>, product: &mut Tall<T>, threads: Threads) -> f64 {
        self.apply_in_bands(BAND, y, product, threads)
    }

    /// The same, in bands of `height` rows.
    pub fn apply_in_bands(&self, height: usize, y: &Tall<T>, product: &mut Tall<T>, threads: Threads) -> f64 {
        product.columns = y.columns;
        if product.data.len() != y.data.len() || self.len() == 0 {
            product.data = threads.filled(T::ZERO, y.data.len());
        }
        let (width, mut rest, mut end) = (y.columns, &mut product.data[..], 0);
        let bands = (0..self.len()).step_by(height).map(|start| {
            let (rows, first) = (start..self.len().min(start + height), end);
            // Rows come in the order of their first nodes, so most of a band's meet only what lies before the next one's.
            let next = (rows.end..self.len()).find_map(|row| self.row(row).0.iter().min());
            end = next.map_or(y.data.len() / width, |&column| first.max(column as usize));
            let product;
            (product, rest) = std::mem::take(&mut rest).split_at_mut((end - first) * width);
            Band { residuals: self, rows, width, first: first as u32, y: y.rows(first, end - first), product }
        });
        let cycles = 8.0 * (self.columns.len() * width * T::PARTS) as f64;
        let mut total = 0.0;
        for (cost, left) in threads.map(cycles, bands, |band| pulp::Arch::new().dispatch(band)) {
            total += cost;
            with_columns!(T, width, {
                for row in left {
                    total +=
                        apply_row(self.row(row), (width, 0), &y.data, &mut product.data).unwrap_or(f64::NAN);
                }
            });
        }
        total
    }
}

/// Some rows of [`Residuals::apply`], compiled for each set of vector instructions.
struct Band<'a, T> {
    residuals: &'a Residuals<T>,
    rows: Range<usize>,
    width: usize,
    /// The rows of `Y` from `first` on that it has to itself, and the same of the product.
    first: u32,
    y: &'a [T],
    product: &'a mut [T],
}

impl<T: Scalar> pulp::WithSimd for Band<'_, T> {
    /// The cost, and the rows that it has left out because they reach beyond its part of `Y`.
    type Output = (f64, Vec<usize>);

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Self::Output {
        let width = self.width;
        with_columns!(T, width, self.apply(width))
    }
}

impl<T: Scalar> Band<'_, T> {
    #[inline(always)]
    fn apply(self, width: usize) -> (f64, Vec<usize>) {
        let Self { residuals, rows, first, y, product, .. } = self;
        product.fill(T::ZERO);
        let starts = &residuals.starts[rows.start..=rows.end];
        let mut columns = &residuals.columns[starts[0] as usize..];
        let mut coefficients = &residuals.coefficients[starts[0] as usize..];
        let (mut cost, mut left) = (0.0, Vec::new());
        for (index, span) in rows.zip(starts.windows(2)) {
            let length = (span[1] - span[0]) as usize;
            let row = |length: usize| (&columns[..length], &coefficients[..length]);
            // The lengths of the rows of a relative pose, for which the loops unroll.
            let square = match length {
                _ if length == T::BASE + 1 => apply_row(row(T::BASE + 1), (width, first), y, product),
                _ if length == T::BASE + 2 => apply_row(row(T::BASE + 2), (width, first), y, product),
                _ => apply_row(row(length), (width, first), y, product),
            };
            match square {
                Some(square) => cost += square,
                None => leave(&mut left, index),
            }
            (columns, coefficients) = (&columns[length..], &coefficients[length..]);
        }
        (cost, left)
    }
}

/// Out of line, so that the loop around it keeps its registers.
#[cold]
#[inline(never)]
fn leave(left: &mut Vec<usize>, row: usize) {
    left.push(row);
}

/// Adds `a^H (a y)` to `product` for one row `a`, and returns `|a y|^2`. Both matrices begin at the row `first`.
/// `None`, with nothing added, if `a` reaches beyond them.
#[inline(always)]
fn apply_row<T: Scalar>(
    (columns, coefficients): (&[u32], &[T]),
    (width, first): (usize, u32),
    y: &[T],
    product: &mut [T],
) -> Option<f64> {
    let (mut buffer, product) = ([T::ZERO; MAX_COLUMNS], &mut product[..y.len()]);
    let residual = &mut buffer[..width];
    let span = |column: u32| {
        let start = column.wrapping_sub(first) as usize * width;
        start..start + width
    };
    for (&column, &coefficient) in columns.iter().zip(coefficients) {
        add_scaled(residual, coefficient, y.get(span(column))?);
    }
    for (&column, &coefficient) in columns.iter().zip(coefficients) {
        add_scaled(&mut product[span(column)], coefficient.conjugate(), residual);
    }
    Some(norm_squared(residual))
}
