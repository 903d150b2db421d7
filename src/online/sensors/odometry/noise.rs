//! The noise of one step of odometry: its twist covariance, and the motion model as a floor.

use nalgebra::Matrix6;

use crate::graph::{Dimension, Pose};
use crate::online::building::{NoiseModel, SMALLEST, limits, sound};
use crate::online::model::{Covariance6, Drift, angle, distance, pose_axes};
use crate::online::parameters::Parameters;

/// What the standard deviations of translation, heading, rotation and slip give to so many metres and radians.
pub fn motion_model(sigmas: [f64; 4], [driven, turned]: [f64; 2], dimension: Dimension) -> Drift {
    let [translation, heading, rotation, slip] = sigmas.map(|sigma| sigma.powi(2));
    Drift::isotropic([translation * driven + slip * turned, heading * driven + rotation * turned], dimension)
}

/// One step of odometry, which took `seconds`.
pub fn step_drift(
    parameters: &Parameters,
    step: &Pose,
    seconds: f64,
    twist_covariance: &Covariance6,
) -> Drift {
    let Drift(model) =
        motion_model(parameters.odometry_sigmas(), [distance(step), angle(step)], parameters.dimension());
    let axes = pose_axes(parameters.dimension());
    let given: [_; 6] = std::array::from_fn(|axis| {
        NoiseModel(parameters).known(twist_covariance[axis][axis]).filter(|_| axes.contains(&axis))
    });
    let twist = sound(Matrix6::from_fn(|row, column| match (given[row], given[column]) {
        (variance, _) if row == column => {
            variance.map_or(1.0, |variance| variance.min(limits(parameters)[1]))
        }
        (Some(_), Some(_)) => twist_covariance[row][column],
        _ => 0.0,
    }));
    let mut covariance = twist * seconds * seconds;
    for axis in 0..6 {
        let (stated, model) = (covariance[(axis, axis)], model[(axis, axis)]);
        covariance[(axis, axis)] = match given[axis] {
            Some(_) if parameters.covariances_as_given => stated,
            Some(_) => model.max(stated),
            None if parameters.covariances_as_given && axes.contains(&axis) => model.max(SMALLEST),
            None => model,
        };
    }
    shaped(parameters, Drift(covariance))
}

/// As much of a covariance as `noise_model` keeps.
fn shaped(parameters: &Parameters, drift: Drift) -> Drift {
    let dimension = parameters.dimension();
    if parameters.full_noise() { drift } else { Drift::isotropic(drift.means(dimension), dimension) }
}
