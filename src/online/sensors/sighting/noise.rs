//! A sighting with its noise, as its keyframe would have seen it.

use nalgebra::{Matrix3, Vector3};

use super::SightingReading;
use crate::graph::Pose;
use crate::online::building::{Merged, NoiseModel, Placement, PointNoise, Stated};
use crate::online::model::{Viewpoint, length, point_axes, project_point};
use crate::online::parameters::Parameters;

pub fn seen_from(
    parameters: &Parameters,
    sighting: &SightingReading,
    base_from_sensor: &Pose,
    own: Placement,
) -> Merged {
    let (model, dimension) = (NoiseModel(parameters), parameters.dimension());
    let from_base = project_point(base_from_sensor.transform(sighting.position), dimension);
    let noise = parameters.full_noise().then(|| {
        let (offset, rotation) =
            (model.offset(own.drift).at_point(from_base), own.keyframe_from_base.rotation_matrix());
        let sensor =
            sighting_information(parameters, sighting, &(own.keyframe_from_base * *base_from_sensor));
        PointNoise { sensor, offset: rotation * offset * rotation.transpose() }
    });
    let sensor_variance = match noise {
        Some(noise) => dimension.axes() as f64 / noise.sensor.trace(),
        None => sighting_variance(parameters, sighting, base_from_sensor),
    };
    Merged {
        noise,
        point: own.keyframe_from_base.transform(from_base),
        sensor_variance,
        offset_variance: model.offset(own.drift).at(from_base, dimension),
        ends: [own.viewpoint(base_from_sensor), Viewpoint::default()],
        ..Merged::default()
    }
}

/// The standard deviation that the parameters give a sighting, along its line of sight.
pub fn configured_sigma(parameters: &Parameters, reading: &SightingReading) -> f64 {
    parameters.landmark_sigma.hypot(parameters.landmark_sigma_per_metre * length(reading.position))
}

/// The information of a sighting, in the frame that `frame_from_sensor` leads to.
fn sighting_information(
    parameters: &Parameters,
    reading: &SightingReading,
    frame_from_sensor: &Pose,
) -> Matrix3<f64> {
    let per_metre = parameters.landmark_sigma_per_metre;
    let (sight, across) = (Vector3::from(reading.position), parameters.landmark_bearing_sigma.min(per_metre));
    let configured = Matrix3::from_diagonal_element(
        parameters.landmark_sigma.powi(2) + across.powi(2) * sight.norm_squared(),
    ) + (per_metre.powi(2) - across.powi(2)) * sight * sight.transpose();
    Stated::read(&reading.covariance, &configured, parameters)
        .turned(&frame_from_sensor.rotation_matrix())
        .information(point_axes(parameters.dimension()))
}

/// The mean variance of a sighting, over the axes of the map.
fn sighting_variance(parameters: &Parameters, reading: &SightingReading, base_from_sensor: &Pose) -> f64 {
    let configured = configured_sigma(parameters, reading);
    let (rotation, variances) =
        (base_from_sensor.rotation_matrix(), [0, 1, 2].map(|axis| reading.covariance[axis][axis]));
    let along_sensor = Vector3::from_iterator(NoiseModel(parameters).block(&variances, configured));
    let along_base = rotation.component_mul(&rotation) * along_sensor;
    along_base.rows(0, parameters.dimension().axes()).mean()
}
