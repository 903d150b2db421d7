//! What the noise of all sensors has in common: what a message says where that is sound, else the parameters.

use super::covariance::limits;
use crate::graph::{Pose, PoseNoise};
use crate::online::model::{Drift, HUGE_VARIANCE};
use crate::online::parameters::Parameters;

/// The noise model that the parameters describe.
#[derive(Clone, Copy)]
pub struct NoiseModel<'a>(pub &'a Parameters);

impl NoiseModel<'_> {
    /// The drift after one more step, whose own is `added`.
    pub fn extended(self, drift: Drift, step: &Pose, added: Drift) -> Drift {
        if self.0.full_noise() { drift.carried(step) + added } else { drift + added }
    }

    /// The part of the odometry's drift that is added to a measurement between keyframes.
    pub fn offset(self, drift: Drift) -> Drift {
        if self.0.covariances_as_given { Drift::default() } else { drift }
    }

    pub fn pose_noise(self, drift: Drift) -> PoseNoise {
        let [translation, rotation] = drift.means(self.0.dimension());
        PoseNoise::variances(self.limit(translation), self.limit(rotation))
    }

    pub fn limit(self, variance: f64) -> f64 {
        let [least, most] = limits(self.0);
        variance.clamp(least, most)
    }

    /// The variances of a translation's or a rotation's axes, with `sigma` where one is unknown. A block that
    /// is huge on every axis is the sensor's way to say that it measured nothing, so it stays weak.
    pub fn block(self, variances: &[f64], sigma: f64) -> impl Iterator<Item = f64> {
        let void = variances.iter().all(|variance| variance.is_finite() && *variance >= HUGE_VARIANCE);
        let otherwise = if void { HUGE_VARIANCE } else { sigma * sigma };
        variances.iter().map(move |&given| self.limit(self.known(given).unwrap_or(otherwise)))
    }

    /// A variance, unless it is no number, not positive, or huge.
    pub fn known(self, variance: f64) -> Option<f64> {
        let sound = variance > 0.0 && variance.is_finite();
        (sound && (self.0.covariances_as_given || variance < HUGE_VARIANCE)).then_some(variance)
    }
}
