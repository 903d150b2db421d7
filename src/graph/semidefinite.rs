//! Small positive semidefinite matrices, whose entries may be of very different sizes.
//!
//! Everything rests on one Cholesky factorisation with pivoting (Higham, "Analysis of the Cholesky decomposition
//! of a semi-definite matrix"). The axes come in blocks that share a unit, such as metres or radians.

use nalgebra::{DMatrix, DVector};

use super::GraphError;
use super::error::WEIGHT_RANGE;

/// What is left of a diagonal entry after elimination is rounding below this share of it.
const ROUNDING: f64 = 1e-14;
/// The share of a block's largest entry that counts as no information, and as no fault.
const NEGLIGIBLE: f64 = 1e-9;

/// `U` with `U^T U` the matrix, and as few rows as its rank.
pub(super) struct Root {
    /// Each row with its pivot.
    rows: Vec<(usize, DVector<f64>)>,
    /// The matrix less `U^T U`.
    remainder: DMatrix<f64>,
    /// For each axis, the largest diagonal entry of its block.
    scales: Vec<f64>,
}

impl Root {
    /// The root of `matrix`, which is `whole` or a part of it, and so carries its rounding.
    pub fn new(mut matrix: DMatrix<f64>, whole: &DMatrix<f64>, block: usize) -> Self {
        let size = matrix.nrows();
        let block_of = |axis: usize| axis / block * block..(axis / block * block + block).min(size);
        let scales: Vec<f64> =
            (0..size).map(|axis| block_of(axis).map(|at| whole[(at, at)]).fold(0.0, f64::max)).collect();
        // An axis that is mixed with others shares their rounding.
        let is_alone = |at: usize| (0..size).all(|other| other == at || whole[(other, at)] == 0.0);
        let floors: Vec<f64> = (0..size)
            .map(|at| ROUNDING * if is_alone(at) { whole[(at, at)].abs() } else { scales[at] })
            .collect();
        let mut rows = Vec::with_capacity(size);
        while let Some(pivot) = (0..size)
            .filter(|&at| matrix[(at, at)] > floors[at] && scales[at] > 0.0)
            .max_by(|&a, &b| (matrix[(a, a)] / scales[a]).total_cmp(&(matrix[(b, b)] / scales[b])))
        {
            // No entry of a root exceeds the root of its diagonal entry. One that seems to is rounding.
            let length = matrix[(pivot, pivot)].sqrt();
            let row = DVector::from_fn(size, |at, _| {
                let limit = (matrix[(at, at)].max(0.0) + ROUNDING * scales[at]).sqrt();
                (matrix[(at, pivot)] / length).clamp(-limit, limit)
            });
            matrix.ger(-1.0, &row, &row, 1.0);
            matrix[(pivot, pivot)] = 0.0;
            rows.push((pivot, row));
        }
        Self { rows, remainder: matrix, scales }
    }

    pub fn matrix(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.rows.len(), self.scales.len(), |row, column| self.rows[row].1[column])
    }

    /// How many independent errors carry a weight that matters.
    pub fn rank(&self) -> usize {
        self.rows.iter().filter(|(pivot, row)| row[*pivot].powi(2) > NEGLIGIBLE * self.scales[*pivot]).count()
    }

    /// The largest `s`, up to 1, for which the matrix less `s P P^T` is semidefinite.
    pub fn share_of(&self, mut part: DMatrix<f64>) -> f64 {
        // With `P = U^T X`, that is one over the largest eigenvalue of `X X^T`.
        let mut solved = DMatrix::zeros(self.rows.len(), part.ncols());
        for (at, (pivot, row)) in self.rows.iter().enumerate() {
            let entries = part.row(*pivot).transpose() / row[*pivot];
            part.ger(-1.0, row, &entries, 1.0);
            solved.set_row(at, &entries.transpose());
        }
        let eigen = (!self.rows.is_empty())
            .then(|| (&solved * solved.transpose()).try_symmetric_eigen(f64::EPSILON, 200));
        let Some(largest) = eigen.flatten().map(|eigen| eigen.eigenvalues.max()) else { return 0.0 };
        let share = if largest <= 1.0 + 16.0 * f64::EPSILON { 1.0 } else { 1.0 / largest };
        // What is left of `P` on an axis with a pivot is rounding. On any other it may lie outside the matrix's range.
        let has_pivot = |axis: usize| self.rows.iter().any(|(pivot, _)| *pivot == axis);
        let is_within =
            |axis: usize| part.row(axis).norm_squared() <= ROUNDING * ROUNDING * 1e4 * self.scales[axis];
        if (0..self.scales.len()).all(|axis| has_pivot(axis) || is_within(axis)) { share } else { 0.0 }
    }

    fn is_exact(&self) -> bool {
        let (size, scales) = (self.scales.len(), &self.scales);
        let is_small = |a: usize, b: usize| {
            self.remainder[(a, b)].abs() <= NEGLIGIBLE * scales[a].sqrt() * scales[b].sqrt()
        };
        (0..size).all(|a| (0..size).all(|b| is_small(a, b)))
    }
}

/// An information matrix, made exactly symmetric.
pub(super) fn checked(matrix: DMatrix<f64>, block: usize) -> Result<DMatrix<f64>, GraphError> {
    let matrix = symmetric(matrix)?;
    if matrix.amax() > *WEIGHT_RANGE.end() {
        return Err(GraphError::BadWeight(matrix.amax()));
    }
    let is_semidefinite = Root::new(matrix.clone(), &matrix, block).is_exact();
    if is_semidefinite { Ok(matrix) } else { Err(GraphError::Indefinite) }
}

/// The information matrix of a covariance, with none on an axis whose variance is infinite.
pub(super) fn inverse(covariance: DMatrix<f64>) -> Result<DMatrix<f64>, GraphError> {
    let size = covariance.nrows();
    let is_free = |at: usize| covariance[(at, at)] == f64::INFINITY;
    let without_free = |matrix: &DMatrix<f64>, diagonal: f64| {
        DMatrix::from_fn(size, size, |a, b| match is_free(a) || is_free(b) {
            true => diagonal * f64::from(a == b),
            false => matrix[(a, b)],
        })
    };
    let factor = symmetric(without_free(&covariance, 1.0))?.cholesky().ok_or(GraphError::Indefinite)?;
    let inverse = without_free(&factor.inverse(), 0.0);
    Ok((&inverse + inverse.transpose()) / 2.0)
}

fn symmetric(matrix: DMatrix<f64>) -> Result<DMatrix<f64>, GraphError> {
    if matrix.iter().any(|entry| !entry.is_finite()) {
        return Err(GraphError::NotFinite);
    }
    let skew = &matrix - matrix.transpose();
    if skew.amax() > 1e-6 * matrix.amax() { Err(GraphError::Asymmetric) } else { Ok(matrix - skew / 2.0) }
}
