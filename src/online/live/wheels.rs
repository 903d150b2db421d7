//! What is known of the errors of a robot's odometry, and what is not.

use nalgebra::{Matrix6, Matrix6x3, Vector3, Vector6};

use super::measure::Scene;
use super::tail::Leg;
use crate::graph::Pose;
use crate::online::estimate::Chart;
use crate::online::faults::{Errors, Scope, Term, given_noise, may_estimate, sizes, true_motion};
use crate::online::model::{Drift, SensorKind, Stamp, angle, carried_to, distance};

/// The terms that no wheel is free of.
const TERMS: [Term; 3] = [Term::SlightScale, Term::SlightTurnScale, Term::SlightVeer];

/// So many metres, or so many radians, halve the variance of an observer's calibration.
const TELLING: [f64; 2] = [20.0, 1.5];

/// A robot's odometry as a solve has calibrated it.
#[derive(Clone, Debug)]
pub struct Calibrated {
    errors: Errors,
    /// What the standard deviations of its shifts and turns are multiplied by.
    noise: Matrix6<f64>,
}

impl Calibrated {
    pub fn new(scene: &Scene, chart: &Chart) -> Self {
        let (parameters, robot) = (scene.view.parameters, scene.view.robot);
        let scope = Scope::of_robot(SensorKind::Odometry, robot);
        let sensor = scene.view.map.sources.find_sensor(&parameters.robots[robot], SensorKind::Odometry, "");
        let learnt = sensor.map(|sensor| chart.corrections.noise_of(sensor)).unwrap_or_default();
        let sigmas =
            Vector6::from_fn(|axis, _| learnt.effective[axis / 3].sqrt() * given_noise(parameters, &scope));
        Self {
            errors: chart.corrections.errors(parameters, &scope, Stamp::MAX),
            noise: Matrix6::from_diagonal(&sigmas),
        }
    }

    /// The true motion along some legs, and its drift.
    pub fn way(&self, legs: impl IntoIterator<Item = Leg>) -> (Pose, Drift) {
        legs.into_iter().fold(Default::default(), |(way, drift): (Pose, Drift), leg| {
            let motion = self.motion(&leg);
            (way * motion, drift.carried(&motion) + Drift(self.noise * leg.drift.0 * self.noise))
        })
    }

    pub fn motion(&self, leg: &Leg) -> Pose {
        if self.errors == Errors::default() {
            leg.motion
        } else {
            true_motion(&self.errors, &leg.motion, leg.seconds)
        }
    }
}

/// What the wheels' calibration may yet be wrong by, which a map's covariances leave out. Unlike noise, it adds up
/// step by step in one direction.
#[derive(Debug, Default)]
pub struct Uncalibrated {
    /// What each of [`TERMS`] has done to the pose since its last correction, along the base's axes.
    effects: Matrix6x3<f64>,
    /// The metres and radians that other sensors have checked, and those since the last correction.
    checked: [f64; 2],
    unchecked: [f64; 2],
}

impl Uncalibrated {
    pub fn drive(&mut self, motion: &Pose) {
        let (way, turn) = (motion.0.translation.vector, motion.0.rotation.scaled_axis().z);
        self.effects = motion.inverse().turn_matrix() * carried_to(way) * self.effects;
        let own = [way.fixed_resize(0.0), Vector6::ith(5, turn), Vector6::ith(5, way.x)];
        self.effects += Matrix6x3::from_columns(&own);
        self.unchecked = [self.unchecked[0] + distance(motion), self.unchecked[1] + angle(motion)];
    }

    /// Another sensor has said where the robot is. If it `had_kept_up`, it has checked the wheels on the way.
    pub fn correct(&mut self, had_kept_up: bool) {
        let unchecked = std::mem::take(&mut self.unchecked);
        self.checked = [0, 1].map(|at| self.checked[at] + if had_kept_up { unchecked[at] } else { 0.0 });
        self.effects = Matrix6x3::zeros();
    }

    /// The share that is left of what an observer's calibration may be wrong by. Only a drive with turns shows that.
    pub fn left(&self) -> f64 {
        (1.0 + self.checked[0] / TELLING[0]).recip() / (1.0 + (self.checked[1] / TELLING[1]).powi(2))
    }

    /// Along the base's axes. Each term is known as well as odometry's noise lets it be over what has been checked.
    pub fn drift(&self, scene: &Scene) -> Drift {
        let parameters = scene.view.parameters;
        let [metres, radians] = self.checked;
        let evidence = [
            (metres, parameters.odometry_translation_sigma),
            (radians, parameters.odometry_rotation_sigma),
            (metres, parameters.odometry_heading_sigma),
        ];
        let variances = Vector3::from_fn(|at, _| {
            let cell = Scope::of_robot(SensorKind::Odometry, scene.view.robot).cell(TERMS[at]);
            let (way, noise) = evidence[at];
            let information = sizes(&cell)[0].powi(-2) + way / noise.powi(2).max(f64::MIN_POSITIVE);
            if may_estimate(parameters, &cell) { information.recip() } else { 0.0 }
        });
        Drift(self.effects * nalgebra::Matrix3::from_diagonal(&variances) * self.effects.transpose())
    }
}
