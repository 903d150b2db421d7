//! The variances of measurements: what the message says where that is sound, else the parameters.

use std::ops::{Add, Range, Sub};

use nalgebra::Vector3;

use crate::graph::{Dimension, Point, Pose, PoseNoise};
use crate::online::geometry::{angle, distance, length};
use crate::online::record::SightingReading;
use crate::online::{Covariance6, Parameters};

/// Drivers write a variance of this much or more for an axis that they know nothing about.
const UNKNOWN: f64 = 9999.0;
/// No variance is taken to be smaller: it is a millimetre or a milliradian.
const SMALLEST: f64 = 1e-6;
/// The limits under `covariances_as_given`, which keep every weight within what a graph takes.
const AS_GIVEN: [f64; 2] = [1e-30, 1e30];

/// The uncertainty of a relative pose: the mean variances of its axes of translation and of rotation.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::online) struct Drift {
    pub translation: f64,
    pub rotation: f64,
}

impl Add for Drift {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { translation: self.translation + other.translation, rotation: self.rotation + other.rotation }
    }
}

impl Sub for Drift {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { translation: self.translation - other.translation, rotation: self.rotation - other.rotation }
    }
}

impl Drift {
    /// The mean variance that this gives to a point at `lever` from the uncertain pose.
    pub fn at(self, lever: Point, dimension: Dimension) -> f64 {
        let axes = dimension.axes() as f64;
        self.translation + self.rotation * length(lever).powi(2) * (axes - 1.0) / axes
    }
}

/// The noise model that the parameters describe.
#[derive(Clone, Copy)]
pub(super) struct NoiseModel<'a>(pub &'a Parameters);

impl NoiseModel<'_> {
    /// One step of odometry, which took `seconds`.
    pub fn step(self, step: &Pose, seconds: f64, twist_covariance: &Covariance6) -> Drift {
        let twist_variances = diagonal(twist_covariance);
        let (driven, turned) = (distance(step), angle(step));
        let model = Drift {
            translation: self.0.odometry_translation_sigma.powi(2) * driven
                + self.0.odometry_slip_sigma.powi(2) * turned,
            rotation: self.0.odometry_heading_sigma.powi(2) * driven
                + self.0.odometry_rotation_sigma.powi(2) * turned,
        };
        let block = |axes: Range<usize>, model: f64| {
            mean(twist_variances[axes].iter().map(|&given| match self.known(given) {
                Some(given) if self.0.covariances_as_given => given * seconds * seconds,
                Some(given) => model.max(given * seconds * seconds),
                None if self.0.covariances_as_given => model.max(SMALLEST),
                None => model,
            }))
        };
        let (translation, rotation) = self.axes();
        Drift {
            translation: block(translation, model.translation),
            rotation: block(rotation, model.rotation),
        }
    }

    /// The mean variance of a sighting, over the axes of the map.
    pub fn sighting(self, reading: &SightingReading) -> f64 {
        let configured =
            self.0.landmark_sigma.hypot(self.0.landmark_sigma_per_metre * length(reading.position));
        let rotation = reading.base_from_sensor.0.rotation.to_rotation_matrix().into_inner();
        let along_sensor = Vector3::from_iterator(self.block(&diagonal(&reading.covariance), configured));
        let along_base = rotation.component_mul(&rotation) * along_sensor;
        mean(along_base.as_slice()[self.axes().0].iter().copied())
    }

    pub fn range(self, variance: f64) -> f64 {
        mean(self.block(&[variance], self.0.range_sigma))
    }

    pub fn closure(self, covariance: &Covariance6) -> Drift {
        let variances = diagonal(covariance);
        let (translation, rotation) = self.axes();
        Drift {
            translation: mean(self.block(&variances[translation], self.0.loop_closure_translation_sigma)),
            rotation: mean(self.block(&variances[rotation], self.0.loop_closure_rotation_sigma)),
        }
    }

    /// The part of the odometry's drift that is added to a measurement between keyframes.
    pub fn offset(self, drift: Drift) -> Drift {
        if self.0.covariances_as_given { Drift::default() } else { drift }
    }

    pub fn pose_noise(self, drift: Drift) -> PoseNoise {
        PoseNoise::variances(self.limit(drift.translation), self.limit(drift.rotation))
    }

    pub fn limit(self, variance: f64) -> f64 {
        variance.clamp(if self.0.covariances_as_given { AS_GIVEN[0] } else { SMALLEST }, AS_GIVEN[1])
    }

    /// The variances of a translation's or a rotation's axes, with `sigma` where one is unknown. A block that
    /// is huge on every axis is the sensor's way to say that it measured nothing, so it stays weak.
    fn block(self, variances: &[f64], sigma: f64) -> impl ExactSizeIterator<Item = f64> {
        let void = variances.iter().all(|variance| variance.is_finite() && *variance >= UNKNOWN);
        let otherwise = if void { UNKNOWN } else { sigma * sigma };
        variances.iter().map(move |&given| self.limit(self.known(given).unwrap_or(otherwise)))
    }

    fn known(self, variance: f64) -> Option<f64> {
        let sound = variance > 0.0 && variance.is_finite();
        (sound && (self.0.covariances_as_given || variance < UNKNOWN)).then_some(variance)
    }

    /// The entries of a pose's six variances that count.
    fn axes(self) -> (Range<usize>, Range<usize>) {
        if self.0.dimension() == Dimension::Planar { (0..2, 5..6) } else { (0..3, 3..6) }
    }
}

fn diagonal<const N: usize>(matrix: &[[f64; N]; N]) -> [f64; N] {
    std::array::from_fn(|axis| matrix[axis][axis])
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}
