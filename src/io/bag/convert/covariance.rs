//! A factor's information as the covariance in a message.

use nalgebra::Matrix6;

use super::Notes;
use crate::graph::{Dimension, Entry, Pose, PoseNoise};
use crate::io::messages::diagonal;
use crate::online::Covariance6;

/// The variance of what was not measured. In a message, zero would ask for the configured noise.
const UNMEASURED: f64 = 1e30;
/// A direction with no information gets this share of its block's, since a covariance cannot leave it free.
const FAINT: f64 = 1e-9;

pub(super) fn variance(weight: f64) -> f64 {
    if weight > 0.0 { 1.0 / weight } else { UNMEASURED }
}

pub(super) fn isotropic(noise: PoseNoise) -> Covariance6 {
    let [along, about] = [noise.translation_weight(), 2.0 * noise.rotation_weight()].map(variance);
    diagonal([along, along, along, about, about, about])
}

/// The covariance of a factor that has an information matrix, in the frame that `turn` leads to from its own.
pub(super) fn full(
    entry: &Entry,
    dimension: Dimension,
    turn: &Pose,
    notes: &mut Notes,
) -> Option<Covariance6> {
    entry.information.as_ref()?;
    let mut both = Matrix6::zeros();
    for corner in [0, 3] {
        both.fixed_view_mut::<3, 3>(corner, corner).copy_from(&turn.rotation_matrix());
    }
    let information = both * entry.information_matrix(dimension) * both.transpose();
    let scale = |axis: usize| information.diagonal().fixed_rows::<3>(axis / 3 * 3).max();
    let is_measured =
        |axis: usize| scale(axis) > 0.0 && (dimension == Dimension::Spatial || !(2..5).contains(&axis));
    let padded = |faint: f64| {
        Matrix6::from_fn(|row, column| match is_measured(row) && is_measured(column) {
            true if row == column => information[(row, row)] + faint * scale(row),
            true => information[(row, column)],
            false => f64::from(row == column),
        })
    };
    let is_definite = padded(-1e-3 * FAINT).cholesky().is_some();
    if !is_definite {
        notes.add("directions with no information that got a negligible weight");
    }
    let mut covariance = padded(if is_definite { 0.0 } else { FAINT }).cholesky()?.inverse().symmetric_part();
    (0..6).filter(|&axis| !is_measured(axis)).for_each(|axis| covariance[(axis, axis)] = UNMEASURED);
    Some(covariance.into())
}
