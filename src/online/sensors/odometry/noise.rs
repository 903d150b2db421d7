//! The noise of one step of odometry: its twist covariance, and the motion model as a floor.

use nalgebra::Matrix6;

use crate::graph::Pose;
use crate::online::building::{NoiseModel, SMALLEST, limits, sound};
use crate::online::model::{Covariance6, Drift, angle, distance, pose_axes};
use crate::online::parameters::Parameters;

/// What the motion model alone gives to a step of odometry.
fn motion(parameters: &Parameters, step: &Pose) -> Drift {
    let (driven, turned) = (distance(step), angle(step));
    let translation = parameters.odometry_translation_sigma.powi(2) * driven
        + parameters.odometry_slip_sigma.powi(2) * turned;
    let rotation = parameters.odometry_heading_sigma.powi(2) * driven
        + parameters.odometry_rotation_sigma.powi(2) * turned;
    Drift::isotropic([translation, rotation], parameters.dimension())
}

/// One step of odometry, which took `seconds`.
pub fn step_drift(
    parameters: &Parameters,
    step: &Pose,
    seconds: f64,
    twist_covariance: &Covariance6,
) -> Drift {
    let (model, axes) = (motion(parameters, step).0, pose_axes(parameters.dimension()));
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
