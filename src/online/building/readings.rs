//! Restates a sighting or a range as its keyframe would have measured it.

use super::cluster::Merged;
use super::fusion::PointNoise;
use super::noise::NoiseModel;
use super::record::{RangeReading, SightingReading};
use super::track::Placement;
use crate::graph::Dimension;
use crate::online::model::{BadInput, project_point};
use crate::online::parameters::Parameters;

/// A range may be so many standard deviations shorter than the difference in height between its ends.
const SHORTFALL: f64 = 4.0;

/// A sighting as its keyframe would have seen it.
pub fn seen_from(parameters: &Parameters, sighting: &SightingReading, own: Placement) -> Merged {
    let (model, dimension) = (NoiseModel(parameters), parameters.dimension());
    let from_base = project_point(sighting.base_from_sensor.transform(sighting.position), dimension);
    let noise = parameters.full_noise().then(|| {
        let (offset, rotation) =
            (model.offset(own.drift).at_point(from_base), own.keyframe_from_base.rotation_matrix());
        let sensor = model.sighting_information(sighting, &own.keyframe_from_base);
        PointNoise { sensor, offset: rotation * offset * rotation.transpose() }
    });
    let sensor_variance = match noise {
        Some(noise) => dimension.axes() as f64 / noise.sensor.trace(),
        None => model.sighting_variance(sighting),
    };
    Merged {
        noise,
        point: own.keyframe_from_base.transform(from_base),
        sensor_variance,
        offset_variance: model.offset(own.drift).at(from_base, dimension),
        offsets: [own.offset(), [0.0; 6]],
        ..Merged::default()
    }
}

/// A range between points that are fixed on keyframes.
pub fn ranged_from(
    parameters: &Parameters,
    reading: &RangeReading,
    own: Placement,
    other: Option<Placement>,
) -> Result<Merged, BadInput> {
    let (model, dimension) = (NoiseModel(parameters), parameters.dimension());
    let end = |placement: Placement, antenna| {
        let antenna = project_point(antenna, dimension);
        (
            placement.keyframe_from_base.transform(antenna),
            model.offset(placement.drift).at(antenna, dimension),
        )
    };
    let (point, near_variance) = end(own, reading.antenna);
    let (far_point, far_variance) = other.map(|other| end(other, reading.target_antenna)).unwrap_or_default();
    let surveyed_height = || parameters.surveyed_landmarks.get(&reading.target)?.get(2).copied();
    let height = other.map(|_| reading.target_antenna[2]).or_else(surveyed_height);
    let rise =
        height.filter(|_| dimension == Dimension::Planar).map(|height| (height - reading.antenna[2]).abs());
    let (range, sensor_variance) = match rise {
        Some(rise) if rise > 0.0 => level(reading, model.range(reading.variance), rise)?,
        _ => (reading.range, model.range(reading.variance)),
    };
    Ok(Merged {
        point,
        far_point,
        range: Some(range),
        sensor_variance,
        offset_variance: near_variance + far_variance,
        offsets: [own.offset(), other.map(|other| other.offset()).unwrap_or_default()],
        noise: None,
        rise: rise.map(|rise| rise as f32),
    })
}

/// The horizontal part of a range whose ends differ in height by `rise`, and its variance.
fn level(reading: &RangeReading, variance: f64, rise: f64) -> Result<(f64, f64), BadInput> {
    let RangeReading { target, range, .. } = reading;
    if range + SHORTFALL * variance.sqrt() < rise {
        let detail = format!(
            "{target:?} is {range:.2} m away, but {rise:.2} m above or below the antenna; \
             while `dimension` is 2, heights count from the robot's base"
        );
        return Err(BadInput::new("shorter than the height", detail));
    }
    let squared = (range * range - rise * rise).max(0.0);
    // Right under a beacon the slope of the square root has no bound, but the error has.
    let stretch = range.max(rise).powi(2) / squared.max(rise * variance.sqrt());
    Ok((squared.sqrt(), variance * stretch.max(1.0)))
}
