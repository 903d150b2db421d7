//! The sparse matrix `A` of all factors' rows, with `F = |A Y|^2`.

use std::ops::Range;

use crate::solver::algebra::scalar::{MAX_COLUMNS, Scalar, Tall, add_scaled, norm_squared, with_columns};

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
    pub fn apply(&self, y: &Tall<T>, product: &mut Tall<T>) -> f64 {
        let columns = y.columns;
        product.columns = columns;
        product.data.clear();
        product.data.resize(y.data.len(), T::ZERO);
        pulp::Arch::new().dispatch(Product {
            residuals: self,
            columns,
            y: &y.data,
            product: &mut product.data,
        })
    }

    #[inline(always)]
    fn apply_with(&self, width: usize, y: &[T], product: &mut [T]) -> f64 {
        let (mut cost, mut columns, mut coefficients) = (0.0, &self.columns[..], &self.coefficients[..]);
        for span in self.starts.windows(2) {
            let length = (span[1] - span[0]) as usize;
            let row = |length: usize| (&columns[..length], &coefficients[..length]);
            // The lengths of the rows of a relative pose, for which the loops unroll.
            cost += match length {
                _ if length == T::BASE + 1 => apply_row(row(T::BASE + 1), width, y, product),
                _ if length == T::BASE + 2 => apply_row(row(T::BASE + 2), width, y, product),
                _ => apply_row(row(length), width, y, product),
            };
            (columns, coefficients) = (&columns[length..], &coefficients[length..]);
        }
        cost
    }
}

/// Adds `a^H (a y)` to `product` for one row `a`, and returns `|a y|^2`.
#[inline(always)]
fn apply_row<T: Scalar>(
    (columns, coefficients): (&[u32], &[T]),
    width: usize,
    y: &[T],
    product: &mut [T],
) -> f64 {
    let (mut buffer, product) = ([T::ZERO; MAX_COLUMNS], &mut product[..y.len()]);
    let residual = &mut buffer[..width];
    for (&column, &coefficient) in columns.iter().zip(coefficients) {
        add_scaled(residual, coefficient, &y[column as usize * width..column as usize * width + width]);
    }
    for (&column, &coefficient) in columns.iter().zip(coefficients) {
        let target = &mut product[column as usize * width..column as usize * width + width];
        add_scaled(target, coefficient.conjugate(), residual);
    }
    norm_squared(residual)
}

/// [`Residuals::apply`], compiled for each set of vector instructions.
struct Product<'a, T> {
    residuals: &'a Residuals<T>,
    columns: usize,
    y: &'a [T],
    product: &'a mut [T],
}

impl<T: Scalar> pulp::WithSimd for Product<'_, T> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> f64 {
        let Self { residuals, columns, y, product } = self;
        with_columns!(T, columns, residuals.apply_with(columns, y, product))
    }
}
