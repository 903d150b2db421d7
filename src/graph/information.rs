//! Full noise models: an information matrix over the axes of a position or of a pose.

use nalgebra::{DMatrix, Matrix3, Matrix6, SMatrix};

use super::GraphError;
use super::semidefinite::{checked, inverse};

/// Where `x`, `y` and yaw stand among the six axes of a pose.
pub(super) const PLANAR_AXES: [usize; 3] = [0, 1, 5];

/// The inverse covariance of a pose's `x, y, z` and of its rotation about those axes, in radians.
///
/// It is symmetric and positive semidefinite: along an axis, or any mix of axes, it may hold no information.
/// A planar graph uses the rows and columns of `x`, `y` and yaw.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PoseInformation(pub(crate) Matrix6<f64>);

/// The inverse covariance of a position, like [`PoseInformation`]. A planar graph uses that of `x` and `y`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PointInformation(pub(crate) Matrix3<f64>);

impl PoseInformation {
    /// From the information matrix itself.
    ///
    /// # Errors
    /// It is not finite, not symmetric or not positive semidefinite, beyond what rounding does.
    pub fn new(information: [[f64; 6]; 6]) -> Result<Self, GraphError> {
        Self::from_matrix(information.into())
    }

    /// From a covariance. An infinite variance leaves its axis free.
    ///
    /// # Errors
    /// The other axes' covariance is not finite, symmetric and positive definite.
    pub fn from_covariance(covariance: [[f64; 6]; 6]) -> Result<Self, GraphError> {
        Self::from_matrix(placed(&inverse(dense(covariance))?, &[0, 1, 2, 3, 4, 5]))
    }

    /// From the information of `x`, `y` and yaw.
    ///
    /// # Errors
    /// As [`PoseInformation::new`].
    pub fn planar(information: [[f64; 3]; 3]) -> Result<Self, GraphError> {
        Self::from_matrix(placed(&dense(information), &PLANAR_AXES))
    }

    /// From the covariance of `x`, `y` and yaw.
    ///
    /// # Errors
    /// As [`PoseInformation::from_covariance`].
    pub fn from_planar_covariance(covariance: [[f64; 3]; 3]) -> Result<Self, GraphError> {
        Self::from_matrix(placed(&inverse(dense(covariance))?, &PLANAR_AXES))
    }

    /// The information matrix.
    pub fn matrix(&self) -> [[f64; 6]; 6] {
        self.0.into()
    }

    pub(crate) fn from_matrix(information: Matrix6<f64>) -> Result<Self, GraphError> {
        let checked = checked(DMatrix::from_column_slice(6, 6, information.as_slice()), 3)?;
        Ok(Self(Matrix6::from_column_slice(checked.as_slice())))
    }
}

impl PointInformation {
    /// From the information matrix itself.
    ///
    /// # Errors
    /// As [`PoseInformation::new`].
    pub fn new(information: [[f64; 3]; 3]) -> Result<Self, GraphError> {
        Self::from_matrix(information.into())
    }

    /// From a covariance. An infinite variance leaves its axis free.
    ///
    /// # Errors
    /// As [`PoseInformation::from_covariance`].
    pub fn from_covariance(covariance: [[f64; 3]; 3]) -> Result<Self, GraphError> {
        Self::from_matrix(placed(&inverse(dense(covariance))?, &[0, 1, 2]))
    }

    /// From the information of `x` and `y`.
    ///
    /// # Errors
    /// As [`PoseInformation::new`].
    pub fn planar(information: [[f64; 2]; 2]) -> Result<Self, GraphError> {
        Self::from_matrix(placed(&dense(information), &[0, 1]))
    }

    /// From the covariance of `x` and `y`.
    ///
    /// # Errors
    /// As [`PoseInformation::from_covariance`].
    pub fn from_planar_covariance(covariance: [[f64; 2]; 2]) -> Result<Self, GraphError> {
        Self::from_matrix(placed(&inverse(dense(covariance))?, &[0, 1]))
    }

    /// The information matrix.
    pub fn matrix(&self) -> [[f64; 3]; 3] {
        self.0.into()
    }

    pub(crate) fn from_matrix(information: Matrix3<f64>) -> Result<Self, GraphError> {
        let checked = checked(DMatrix::from_column_slice(3, 3, information.as_slice()), 3)?;
        Ok(Self(Matrix3::from_column_slice(checked.as_slice())))
    }
}

pub(super) fn dense<const N: usize>(matrix: [[f64; N]; N]) -> DMatrix<f64> {
    DMatrix::from_row_slice(N, N, matrix.as_flattened())
}

/// A matrix with these entries in the rows and columns `axes`, and zeros elsewhere.
fn placed<const N: usize>(entries: &DMatrix<f64>, axes: &[usize]) -> SMatrix<f64, N, N> {
    let at = |axis: usize| axes.iter().position(|&other| other == axis);
    SMatrix::from_fn(|row, column| at(row).zip(at(column)).map_or(0.0, |at| entries[at]))
}
