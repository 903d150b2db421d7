//! From a file's information or covariance matrix to the weights of the objective.
//!
//! A weight is one over the mean variance of a block's axes. An information matrix is inverted block by
//! block, translation and rotation apart, and the terms between the blocks are dropped.

use std::ops::Range;

use nalgebra::{Matrix3, Matrix6};

use super::fields::Fields;
use super::{Fault, Warnings};
use crate::graph::{Dimension, PoseNoise};

/// What a record's matrix holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Matrix {
    /// Information, the upper triangle by rows.
    Information,
    /// Planar information in TORO's order: `xx xy yy tt xt yt`.
    Toro,
    /// Covariance, the upper triangle by rows.
    Covariance,
}

/// One over the mean variance of a block.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Precision {
    /// Over the axes that have any information. Zero if none has.
    pub value: f64,
    /// Some axes have information and some have none.
    pub partial: bool,
}

impl Precision {
    pub fn full(value: f64) -> Self {
        Self { value, partial: false }
    }

    /// Over all axes: one with no information makes the mean variance infinite.
    pub fn strict(self) -> f64 {
        if self.partial { 0.0 } else { self.value }
    }
}

/// The weights of a pose. Planar files use `kappa = 1 / variance`, as the published optima do.
pub(super) fn pose_noise(dimension: Dimension, [translation, rotation]: [f64; 2]) -> PoseNoise {
    PoseNoise::from_weights(
        translation,
        if dimension == Dimension::Planar { rotation } else { rotation / 2.0 },
    )
}

/// Reads the matrix of a position or a distance, with so many axes.
pub(super) fn point(
    fields: &mut Fields,
    axes: usize,
    kind: Matrix,
    warnings: &mut Warnings,
) -> Result<Precision, Fault> {
    let matrix = symmetric(fields, axes, warnings)?;
    block(&matrix, 0..axes, kind, |cause| warnings.add(fields.line(), cause))
}

/// Reads the matrix of a pose, and gives the precisions of its translation and its rotation.
pub(super) fn pose(
    fields: &mut Fields,
    dimension: Dimension,
    kind: Matrix,
    warnings: &mut Warnings,
) -> Result<[Precision; 2], Fault> {
    let (axes, size) = if dimension == Dimension::Planar { (2, 3) } else { (3, 6) };
    let is_given = !fields.is_empty();
    let mut matrix = symmetric(fields, size, warnings)?;
    let mut warn = |cause: &str| warnings.add(fields.line(), cause);
    if is_given && dimension == Dimension::Planar && is_in_toro_order(&matrix, kind, &mut warn) {
        matrix = from_toro_order(&matrix);
    }
    Ok([block(&matrix, 0..axes, kind, &mut warn)?, block(&matrix, axes..size, kind, &mut warn)?])
}

/// The upper triangle by rows, or the whole matrix, or nothing for the identity. It fills the top left corner.
fn symmetric(fields: &mut Fields, size: usize, warnings: &mut Warnings) -> Result<Matrix6<f64>, Fault> {
    let mut matrix = Matrix6::identity();
    let count = fields.remaining().count();
    if count == 0 {
        warnings.add(fields.line(), "no information matrix: unit weights were used");
        return Ok(matrix);
    }
    for row in 0..size {
        for column in (if count == size * size { 0 } else { row })..size {
            let (number, mirror) = (fields.number()?, matrix[(column, row)]);
            if column >= row {
                (matrix[(row, column)], matrix[(column, row)]) = (number, number);
            } else if (number - mirror).abs() > 1e-3 * matrix[(column, column)].abs().max(number.abs()) {
                return Err(Fault::new("the line is too long for a triangle, and holds no symmetric matrix"));
            }
        }
    }
    Ok(matrix)
}

/// Tools mix up the two planar orders: RTAB-Map writes TORO's tag with g2o's order. The tag decides, unless
/// only the other order gives a positive definite matrix.
fn is_in_toro_order(matrix: &Matrix6<f64>, kind: Matrix, mut warn: impl FnMut(&str)) -> bool {
    let is_definite = |matrix: &Matrix6<f64>| matrix.cholesky().is_some();
    if kind == Matrix::Toro {
        let is_mislabelled = !is_definite(&from_toro_order(matrix)) && is_definite(matrix);
        if is_mislabelled {
            warn("a TORO edge has its matrix in g2o's order, and was read so");
        }
        return !is_mislabelled;
    }
    let is_mislabelled = matrix[(2, 2)] == 0.0 && is_definite(&from_toro_order(matrix));
    if is_mislabelled {
        warn("an edge has its matrix in TORO's order, and was read so");
    }
    is_mislabelled
}

/// Puts right six numbers in TORO's order that were taken for an upper triangle.
fn from_toro_order(read: &Matrix6<f64>) -> Matrix6<f64> {
    let [xx, xy, yy, tt, xt, yt] = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)].map(|at| read[at]);
    let mut matrix = Matrix6::identity();
    matrix.fixed_view_mut::<3, 3>(0, 0).copy_from(&Matrix3::new(xx, xy, xt, xy, yy, yt, xt, yt, tt));
    matrix
}

fn block(
    matrix: &Matrix6<f64>,
    axes: Range<usize>,
    kind: Matrix,
    mut warn: impl FnMut(&str),
) -> Result<Precision, Fault> {
    let size = axes.len();
    let diagonal = || axes.clone().map(|axis| matrix[(axis, axis)]);
    if let Some(negative) = diagonal().find(|entry| *entry < 0.0) {
        return Err(Fault::new(format!("the matrix has the negative number {negative:?} on its diagonal")));
    }
    let largest = diagonal().fold(0.0, f64::max);
    match kind {
        Matrix::Covariance if largest == 0.0 => return Err(Fault::new("the variance is zero")),
        Matrix::Covariance => return Ok(Precision::full(size as f64 / diagonal().sum::<f64>())),
        _ if largest == 0.0 => return Ok(Precision::full(0.0)),
        _ => {}
    }
    // Scaled to keep the arithmetic in range, and padded to three axes with a block of its own.
    let padded = |padding: f64| {
        Matrix3::from_fn(|row, column| match row.max(column) < size {
            true => matrix[(axes.start + row, axes.start + column)] / largest,
            false => padding * f64::from(row == column),
        })
    };
    if let Some(factor) = padded(1.0).cholesky() {
        let variances = factor.inverse().diagonal().rows(0, size).sum();
        return Ok(Precision::full(largest * (size as f64 / variances)));
    }
    let is_bounded = padded(0.0).amax() <= 1.0;
    match is_bounded.then(|| padded(0.0).try_symmetric_eigen(f64::EPSILON, 100)).flatten() {
        Some(eigen) if eigen.eigenvalues.min() > -PRINTED_DIGITS => {
            let informed = eigen.eigenvalues.iter().filter(|value| **value > PRINTED_DIGITS);
            Ok(harmonic_mean(informed.map(|value| value * largest), size))
        }
        _ => {
            warn("an information block is not positive definite: its diagonal was used");
            Ok(harmonic_mean(diagonal().filter(|entry| *entry > 0.0), size))
        }
    }
}

/// An eigenvalue this small, next to the largest entry, is a zero that was printed with six digits.
const PRINTED_DIGITS: f64 = 1e-5;

fn harmonic_mean(precisions: impl Iterator<Item = f64>, axes: usize) -> Precision {
    let (count, variances) = precisions.fold((0, 0.0), |(count, sum), value| (count + 1, sum + 1.0 / value));
    Precision { value: count as f64 / variances, partial: count < axes }
}
