//! From a file's information or covariance matrix to the weights of the isotropic objective.
//!
//! A weight is one over the mean variance of a block's axes. An information matrix is inverted block by
//! block, translation and rotation apart, and the terms between the blocks are dropped.

use std::ops::Range;

use nalgebra::Matrix3;

use super::Fault;
use crate::graph::{Dimension, PoseNoise};
use crate::io::file::matrix::{NoiseMatrix, PRINTED_DIGITS, Sense};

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

/// The precisions of the position and of the rotation. That of a block that the matrix lacks is zero.
pub(super) fn precisions(matrix: &NoiseMatrix, mut warn: impl FnMut(&str)) -> Result<[Precision; 2], Fault> {
    let [position, rotation] = matrix.blocks().map(|axes| block(matrix, axes, &mut warn));
    Ok([position?, rotation?])
}

fn block(stated: &NoiseMatrix, axes: Range<usize>, mut warn: impl FnMut(&str)) -> Result<Precision, Fault> {
    let (matrix, size) = (&stated.entries, axes.len());
    let diagonal = || axes.clone().map(|axis| matrix[(axis, axis)]);
    if let Some(negative) = diagonal().find(|entry| *entry < 0.0) {
        return Err(Fault::new(format!("the matrix has the negative number {negative:?} on its diagonal")));
    }
    let largest = diagonal().fold(0.0, f64::max);
    match stated.sense {
        _ if size == 0 => return Ok(Precision::full(0.0)),
        Sense::Covariance if largest == 0.0 => return Err(Fault::new("the variance is zero")),
        Sense::Covariance => return Ok(Precision::full(size as f64 / diagonal().sum::<f64>())),
        _ if largest == 0.0 => return Ok(Precision::full(0.0)),
        _ if stated.is_isotropic_on(axes.clone()) => return Ok(Precision::full(largest)),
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

fn harmonic_mean(precisions: impl Iterator<Item = f64>, axes: usize) -> Precision {
    let (count, variances) = precisions.fold((0, 0.0), |(count, sum), value| (count + 1, sum + 1.0 / value));
    Precision { value: count as f64 / variances, partial: count < axes }
}
