//! Rigid transforms, planar and spatial.

use std::ops::Mul;

use nalgebra::{Isometry3, Matrix3, Matrix6, Quaternion, Translation3, UnitQuaternion, Vector3};

use super::GraphError;

/// A position or a vector, in metres. In a planar graph the third coordinate is zero.
pub type Point = [f64; 3];

/// Whether a graph lives in the plane or in space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Dimension {
    /// Poses are `x`, `y` and yaw.
    Planar,
    /// Poses have six degrees of freedom.
    Spatial,
}

impl Dimension {
    /// The number of coordinates of a position: 2 or 3.
    pub fn axes(self) -> usize {
        match self {
            Dimension::Planar => 2,
            Dimension::Spatial => 3,
        }
    }
}

/// A rigid transform. Read as `a_from_b`, it is the pose of frame `b` in frame `a`, and
/// `a_from_b * b_from_c` is `a_from_c`.
///
/// ```
/// use cfgo::Pose;
/// let map_from_base = Pose::planar(1.0, 0.0, std::f64::consts::FRAC_PI_2);
/// let [x, y, _] = map_from_base.transform([2.0, 0.0, 0.0]);
/// assert!((x - 1.0).abs() < 1e-12 && (y - 2.0).abs() < 1e-12);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Pose(pub(crate) Isometry3<f64>);

impl Pose {
    /// The transform that moves nothing.
    pub fn identity() -> Self {
        Self::default()
    }

    /// A pose in the plane, with `yaw` in radians.
    pub fn planar(x: f64, y: f64, yaw: f64) -> Self {
        let (sin, cos) = (yaw / 2.0).sin_cos();
        let rotation = UnitQuaternion::new_unchecked(Quaternion::new(cos, 0.0, 0.0, sin));
        Self(Isometry3::from_parts(Translation3::new(x, y, 0.0), rotation))
    }

    /// A pose in space, from a position and a quaternion `[x, y, z, w]`, which is normalised.
    ///
    /// # Errors
    /// A number is not finite, or the quaternion is zero.
    pub fn spatial(position: Point, quaternion: [f64; 4]) -> Result<Self, GraphError> {
        let [x, y, z, w] = quaternion;
        let quaternion = Quaternion::new(w, x, y, z);
        let norm = quaternion.norm();
        if !norm.is_finite() || position.iter().any(|value| !value.is_finite()) {
            return Err(GraphError::NotFinite);
        }
        if norm < 1e-6 {
            return Err(GraphError::ZeroQuaternion);
        }
        // A unit quaternion keeps its bits, so that a stored graph reads back exactly.
        let unit = if (norm - 1.0).abs() <= 4.0 * f64::EPSILON { quaternion } else { quaternion / norm };
        Ok(Self(Isometry3::from_parts(position.into(), UnitQuaternion::new_unchecked(unit))))
    }

    /// The position.
    #[inline]
    pub fn position(&self) -> Point {
        self.0.translation.vector.into()
    }

    /// The rotation as a unit quaternion `[x, y, z, w]`.
    pub fn quaternion(&self) -> [f64; 4] {
        self.0.rotation.coords.into()
    }

    /// The heading of the x axis, in radians from -pi to pi.
    pub fn yaw(&self) -> f64 {
        let [x, y, _] = self.rotate([1.0, 0.0, 0.0]);
        y.atan2(x)
    }

    /// The inverse transform.
    #[must_use]
    pub fn inverse(&self) -> Self {
        Self(self.0.inverse())
    }

    /// `R vector`.
    #[inline]
    pub fn rotate(&self, vector: Point) -> Point {
        (self.0.rotation * Vector3::from(vector)).into()
    }

    /// `t + R point`.
    #[inline]
    pub fn transform(&self, point: Point) -> Point {
        (self.0.translation.vector + self.0.rotation * Vector3::from(point)).into()
    }

    pub(crate) fn rotation_matrix(&self) -> Matrix3<f64> {
        self.0.rotation.to_rotation_matrix().into_inner()
    }

    /// Turns both halves of a small motion, the shift and the turn, by its rotation.
    pub(crate) fn turn_matrix(&self) -> Matrix6<f64> {
        let (mut both, rotation) = (Matrix6::zeros(), self.rotation_matrix());
        both.fixed_view_mut::<3, 3>(0, 0).copy_from(&rotation);
        both.fixed_view_mut::<3, 3>(3, 3).copy_from(&rotation);
        both
    }

    /// Whether it has no height, roll or pitch.
    pub(crate) fn is_planar(&self) -> bool {
        let [x, y, ..] = self.quaternion();
        is_planar(self.position()) && x.abs().max(y.abs()) <= PLANE_TOLERANCE
    }
}

impl Mul for Pose {
    type Output = Pose;

    #[inline]
    fn mul(self, other: Pose) -> Pose {
        let mut product = self.0 * other.0;
        // Keeps a product of a million poses a rotation.
        product.rotation.renormalize_fast();
        Pose(product)
    }
}

/// How far from the plane rounding may leave something planar.
const PLANE_TOLERANCE: f64 = 1e-9;

pub(crate) fn is_planar(point: Point) -> bool {
    point[2].abs() <= PLANE_TOLERANCE
}
