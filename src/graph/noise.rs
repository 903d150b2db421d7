//! Isotropic noise models, and the weights that they give to the objective.
//!
//! They have one weight for all axes of a translation and one for all axes of a rotation. `information.rs` has
//! the full ones.

/// The noise of a position or a distance. Its weight is `1 / variance`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Noise(f64);

impl Noise {
    /// From a standard deviation along each axis, in metres.
    pub fn sigma(sigma: f64) -> Self {
        Self::variance(sigma * sigma.abs())
    }

    /// From the mean variance of the axes, in square metres.
    pub fn variance(variance: f64) -> Self {
        Self(1.0 / variance)
    }

    /// From the weight itself.
    pub fn from_weight(weight: f64) -> Self {
        Self(weight)
    }

    /// The weight of the squared residual.
    pub fn weight(self) -> f64 {
        self.0
    }
}

/// The noise of a pose: the weights `tau` of `|t error|^2` and `kappa` of `|R error|_F^2`.
///
/// A weight of zero (an infinite variance) leaves that half of the measurement out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PoseNoise {
    translation: f64,
    rotation: f64,
}

impl PoseNoise {
    /// From standard deviations along each axis (metres) and about each axis (radians).
    pub fn sigmas(translation: f64, rotation: f64) -> Self {
        Self::variances(translation * translation.abs(), rotation * rotation.abs())
    }

    /// From the mean variances of the axes: `tau = 1 / translation` and `kappa = 1 / (2 rotation)`.
    pub fn variances(translation: f64, rotation: f64) -> Self {
        Self::from_weights(1.0 / translation, 0.5 / rotation)
    }

    /// From `tau` and `kappa` themselves.
    pub const fn from_weights(translation: f64, rotation: f64) -> Self {
        Self { translation, rotation }
    }

    /// `tau`.
    pub fn translation_weight(self) -> f64 {
        self.translation
    }

    /// `kappa`.
    pub fn rotation_weight(self) -> f64 {
        self.rotation
    }
}
