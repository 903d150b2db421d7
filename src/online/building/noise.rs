//! The noise of measurements: what the message says where that is sound, else the parameters.

use nalgebra::{Matrix3, Matrix6, Vector3};

use super::covariance::{SMALLEST, Stated, limits, sound};
use super::record::SightingReading;
use crate::graph::{Pose, PoseNoise};
use crate::online::model::{
    Covariance6, Drift, HUGE_VARIANCE, angle, distance, length, point_axes, pose_axes,
};
use crate::online::parameters::Parameters;

/// The noise model that the parameters describe.
#[derive(Clone, Copy)]
pub struct NoiseModel<'a>(pub &'a Parameters);

impl NoiseModel<'_> {
    /// What the motion model alone gives to a step of odometry.
    pub fn motion(self, step: &Pose) -> Drift {
        let (driven, turned) = (distance(step), angle(step));
        let translation =
            self.0.odometry_translation_sigma.powi(2) * driven + self.0.odometry_slip_sigma.powi(2) * turned;
        let rotation =
            self.0.odometry_heading_sigma.powi(2) * driven + self.0.odometry_rotation_sigma.powi(2) * turned;
        Drift::isotropic([translation, rotation], self.0.dimension())
    }

    /// One step of odometry, which took `seconds`.
    pub fn step(self, step: &Pose, seconds: f64, twist_covariance: &Covariance6) -> Drift {
        let (model, axes) = (self.motion(step).0, pose_axes(self.0.dimension()));
        let given: [_; 6] = std::array::from_fn(|axis| {
            self.known(twist_covariance[axis][axis]).filter(|_| axes.contains(&axis))
        });
        let twist = sound(Matrix6::from_fn(|row, column| match (given[row], given[column]) {
            (variance, _) if row == column => {
                variance.map_or(1.0, |variance| variance.min(limits(self.0)[1]))
            }
            (Some(_), Some(_)) => twist_covariance[row][column],
            _ => 0.0,
        }));
        let mut covariance = twist * seconds * seconds;
        for axis in 0..6 {
            let (stated, model) = (covariance[(axis, axis)], model[(axis, axis)]);
            covariance[(axis, axis)] = match given[axis] {
                Some(_) if self.0.covariances_as_given => stated,
                Some(_) => model.max(stated),
                None if self.0.covariances_as_given && axes.contains(&axis) => model.max(SMALLEST),
                None => model,
            };
        }
        self.shaped(Drift(covariance))
    }

    /// The drift after one more step, whose own is `added`.
    pub fn extended(self, drift: Drift, step: &Pose, added: Drift) -> Drift {
        if self.0.full_noise() { drift.carried(step) + added } else { drift + added }
    }

    /// The information of a sighting, in the frame that `frame_from_base` leads to.
    pub fn sighting_information(self, reading: &SightingReading, frame_from_base: &Pose) -> Matrix3<f64> {
        let per_metre = self.0.landmark_sigma_per_metre;
        let (sight, across) = (Vector3::from(reading.position), self.0.landmark_bearing_sigma.min(per_metre));
        let configured = Matrix3::from_diagonal_element(
            self.0.landmark_sigma.powi(2) + across.powi(2) * sight.norm_squared(),
        ) + (per_metre.powi(2) - across.powi(2)) * sight * sight.transpose();
        Stated::read(&reading.covariance, &configured, self.0)
            .turned(&(*frame_from_base * reading.base_from_sensor).rotation_matrix())
            .information(point_axes(self.0.dimension()))
    }

    /// The mean variance of a sighting, over the axes of the map.
    pub fn sighting_variance(self, reading: &SightingReading) -> f64 {
        let configured =
            self.0.landmark_sigma.hypot(self.0.landmark_sigma_per_metre * length(reading.position));
        let (rotation, variances) = (
            reading.base_from_sensor.rotation_matrix(),
            [0, 1, 2].map(|axis| reading.covariance[axis][axis]),
        );
        let along_sensor = Vector3::from_iterator(self.block(&variances, configured));
        let along_base = rotation.component_mul(&rotation) * along_sensor;
        along_base.rows(0, self.0.dimension().axes()).mean()
    }

    pub fn range(self, variance: f64) -> f64 {
        self.block(&[variance], self.0.range_sigma).sum()
    }

    /// The information of a loop closure that `measured` this pose, with `drift` on top, in the frame of its end.
    pub fn closure_information(
        self,
        covariance: &Covariance6,
        measured: &Pose,
        drift: Drift,
    ) -> Matrix6<f64> {
        let axes = pose_axes(self.0.dimension());
        let marginal = std::array::from_fn(|row| {
            std::array::from_fn(|column| {
                if axes.contains(&row) && axes.contains(&column) { covariance[row][column] } else { 0.0 }
            })
        });
        let sigmas = [self.0.loop_closure_translation_sigma, self.0.loop_closure_rotation_sigma];
        let configured =
            Matrix6::from_fn(|row, column| if row == column { sigmas[row / 3].powi(2) } else { 0.0 });
        let stated = Stated::read(&marginal, &configured, self.0);
        stated.turned(&measured.inverse().turn_matrix()).plus(&drift.0).information(axes)
    }

    /// The mean variances of a loop closure.
    pub fn closure_variances(self, covariance: &Covariance6) -> Drift {
        let dimension = self.0.dimension();
        let (translation, rotation) = pose_axes(dimension).split_at(dimension.axes());
        let mean = |axes: &[usize], sigma| {
            let variances: Vec<_> = axes.iter().map(|&axis| covariance[axis][axis]).collect();
            self.block(&variances, sigma).sum::<f64>() / axes.len() as f64
        };
        let means = [
            mean(translation, self.0.loop_closure_translation_sigma),
            mean(rotation, self.0.loop_closure_rotation_sigma),
        ];
        Drift::isotropic(means, dimension)
    }

    /// The part of the odometry's drift that is added to a measurement between keyframes.
    pub fn offset(self, drift: Drift) -> Drift {
        if self.0.covariances_as_given { Drift::default() } else { drift }
    }

    pub fn pose_information(self, drift: Drift) -> Matrix6<f64> {
        Stated::exact(drift.0, self.0).information(pose_axes(self.0.dimension()))
    }

    pub fn pose_noise(self, drift: Drift) -> PoseNoise {
        let [translation, rotation] = drift.means(self.0.dimension());
        PoseNoise::variances(self.limit(translation), self.limit(rotation))
    }

    pub fn limit(self, variance: f64) -> f64 {
        let [least, most] = limits(self.0);
        variance.clamp(least, most)
    }

    /// As much of a covariance as `noise_model` keeps.
    fn shaped(self, drift: Drift) -> Drift {
        let dimension = self.0.dimension();
        if self.0.full_noise() { drift } else { Drift::isotropic(drift.means(dimension), dimension) }
    }

    /// The variances of a translation's or a rotation's axes, with `sigma` where one is unknown. A block that
    /// is huge on every axis is the sensor's way to say that it measured nothing, so it stays weak.
    fn block(self, variances: &[f64], sigma: f64) -> impl Iterator<Item = f64> {
        let void = variances.iter().all(|variance| variance.is_finite() && *variance >= HUGE_VARIANCE);
        let otherwise = if void { HUGE_VARIANCE } else { sigma * sigma };
        variances.iter().map(move |&given| self.limit(self.known(given).unwrap_or(otherwise)))
    }

    fn known(self, variance: f64) -> Option<f64> {
        let sound = variance > 0.0 && variance.is_finite();
        (sound && (self.0.covariances_as_given || variance < HUGE_VARIANCE)).then_some(variance)
    }
}
