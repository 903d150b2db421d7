//! The uncertainty of a relative pose, and how it is carried along a path.

use std::ops::{Add, Sub};

use nalgebra::{Matrix3, Matrix6};

use super::geometry::{carried_to, pose_axes};
use crate::graph::{Dimension, Point, Pose};

/// The covariance of a relative pose: of a small shift and turn of its far end, in the frame of that end. In a
/// planar map it is zero on the axes that the map lacks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Drift(pub Matrix6<f64>);

impl Add for Drift {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Drift {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl Drift {
    /// One variance for each axis of translation, and one for each of rotation.
    pub fn isotropic([translation, rotation]: [f64; 2], dimension: Dimension) -> Self {
        let mut covariance = Matrix6::zeros();
        for &axis in pose_axes(dimension) {
            covariance[(axis, axis)] = if axis < 3 { translation } else { rotation };
        }
        Self(covariance)
    }

    /// The mean variances of the axes of translation and of rotation.
    pub fn means(&self, dimension: Dimension) -> [f64; 2] {
        let (translation, rotation) = pose_axes(dimension).split_at(dimension.axes());
        [translation, rotation]
            .map(|axes| axes.iter().map(|&axis| self.0[(axis, axis)]).sum::<f64>() / axes.len() as f64)
    }

    /// With nothing on the axes that a map lacks.
    pub fn within(&self, dimension: Dimension) -> Self {
        let axes = Self::isotropic([1.0; 2], dimension).0;
        Self(axes * self.0 * axes)
    }

    /// What it does to a pose that is exactly `step` further on.
    pub fn carried(&self, step: &Pose) -> Self {
        let jacobian = step.inverse().turn_matrix() * carried_to(step.position().into());
        Self(jacobian * self.0 * jacobian.transpose())
    }

    /// Along the axes of the frame that `pose` is given in, where it was along those of `pose`.
    pub fn turned(&self, pose: &Pose) -> Self {
        let rotation = pose.turn_matrix();
        Self(rotation * self.0 * rotation.transpose())
    }

    /// The covariance that it gives to a point at `lever` from the uncertain pose, in the frame of that pose.
    pub fn at_point(&self, lever: Point) -> Matrix3<f64> {
        let jacobian = carried_to(lever.into()).fixed_rows::<3>(0).into_owned();
        jacobian * self.0 * jacobian.transpose()
    }

    /// The mean variance of that point.
    pub fn at(&self, lever: Point, dimension: Dimension) -> f64 {
        let variances = self.at_point(lever).diagonal();
        variances.rows(0, dimension.axes()).mean().max(0.0)
    }
}

/// A [`Drift`] in under a third of the room: its [`triangle`], in single precision.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PackedDrift(pub [f32; 21]);

impl From<Drift> for PackedDrift {
    fn from(drift: Drift) -> Self {
        Self(triangle(&drift.0).map(|entry| (entry as f32).clamp(f32::MIN, f32::MAX)))
    }
}

impl From<PackedDrift> for Drift {
    fn from(packed: PackedDrift) -> Self {
        Self(from_triangle(packed.0.map(f64::from)))
    }
}

/// The lower triangle of a symmetric matrix, by rows.
pub fn triangle(matrix: &Matrix6<f64>) -> [f64; 21] {
    let mut entries = (0..6).flat_map(|row| (0..=row).map(move |column| matrix[(row, column)]));
    std::array::from_fn(|_| entries.next().unwrap_or_default())
}

pub fn from_triangle(entries: [f64; 21]) -> Matrix6<f64> {
    Matrix6::from_fn(|row, column| entries[row.max(column) * (row.max(column) + 1) / 2 + row.min(column)])
}
