//! An extended Kalman filter of a robot's pose and of the landmarks near it.
//!
//! Its errors are motions along the map's axes. The landmarks are in it because their errors are the pose's too: a
//! tag that the robot has just put on the map says nothing of where that map is.

use std::collections::BTreeMap;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector, Matrix6, Vector3};

use super::dissent::{Dissent, RECENCY};
use super::measure::{Measure, Scene};
use super::tail::Tail;
use super::wheels::Calibrated;
use crate::graph::{LandmarkKey, Pose, Variable};
use crate::online::estimate::Chart;
use crate::online::model::{ANY_HEADING, Drift, SensorId, Stamp, carried_to, distance, moved};
use crate::online::sensors::{Lone, Observation};

/// The row of the heading.
pub const YAW: usize = 5;
/// A heading with a larger variance is beyond a linear filter, which leaves it to the next search or solve.
const NONLINEAR: f64 = 0.25;
/// An update is worked out again from its result, up to so many times,
const ITERATIONS: usize = 4;
/// while it moves the robot by more than so many metres and radians.
const SETTLED: [f64; 2] = [0.3, 0.05];
/// The most landmarks in the filter. Further ones are taken for what the chart says.
const MAX_LANDMARKS: usize = 32;

#[derive(Clone, Debug)]
pub struct Belief {
    pub chart: Arc<Chart>,
    pub wheels: Calibrated,
    /// The stamp that it has been carried on to.
    pub stamp: Stamp,
    pose: Pose,
    landmarks: Vec<(LandmarkKey, Vector3<f64>)>,
    covariance: DMatrix<f64>,
    /// The metres driven since the last correction.
    blind: f64,
    /// The stamp of the newest measurement that has said where the robot is.
    pub corrected: Option<Stamp>,
    /// As in a [`Measure`], of the latest ones.
    pub unproven: f64,
    dissent: BTreeMap<SensorId, Dissent>,
}

/// One observation to first order: `residual + jacobian * error` has the covariance of its noise.
struct Linear {
    residual: DVector<f64>,
    jacobian: DMatrix<f64>,
    /// What odometry since the observation adds to that noise.
    blur: DMatrix<f64>,
    gate: f64,
}

impl Linear {
    /// How far the robot would have to move in the plane to meet it.
    fn metres(&self) -> f64 {
        let level = self.jacobian.columns(0, 2);
        let (information, pull) = (level.tr_mul(&level), level.tr_mul(&self.residual));
        let least = 1e-9 * information.trace();
        information.pseudo_inverse(least).map_or(0.0, |inverse| (inverse * pull).norm())
    }
}

impl Belief {
    /// `covariance` has six rows for the pose, and three for each landmark.
    pub fn new(
        scene: &Scene,
        chart: &Arc<Chart>,
        (stamp, pose): (Stamp, Pose),
        landmarks: Vec<(LandmarkKey, Vector3<f64>)>,
        covariance: DMatrix<f64>,
    ) -> Self {
        let (wheels, (blind, corrected, unproven, dissent)) =
            (Calibrated::new(scene, chart), Default::default());
        Self {
            chart: chart.clone(),
            wheels,
            stamp,
            pose,
            landmarks,
            covariance,
            blind,
            corrected,
            unproven,
            dissent,
        }
    }

    /// Goes on against another map, of which it takes nothing else.
    pub fn rechart(&mut self, scene: &Scene, chart: &Arc<Chart>) {
        (self.wheels, self.chart) = (Calibrated::new(scene, chart), chart.clone());
        self.landmarks.clear();
        self.covariance.resize_mut(6, 6, 0.0);
    }

    /// Takes over what another has learnt of the sensors.
    pub fn inherit(&mut self, other: &Self) {
        (self.dissent, self.unproven) = (other.dissent.clone(), other.unproven);
    }

    /// A sensor that disagrees with the pose, and how many metres away it has the robot.
    pub fn dissenter(&self) -> Option<(SensorId, f64)> {
        let loud = self
            .dissent
            .iter()
            .filter_map(|(&sensor, dissent)| Some((sensor, dissent.metres(self.corrected)?)));
        loud.max_by(|one, other| one.1.total_cmp(&other.1))
    }

    /// The pose at a later stamp, and its covariance.
    pub fn at(&self, tail: &Tail, stamp: Stamp) -> (Pose, Matrix6<f64>) {
        let (motion, drift) = self.wheels.way(tail.legs(self.stamp, stamp));
        let (step, noise) = self.transition(&motion, &drift);
        (self.pose * motion, step * self.covariance.fixed_view::<6, 6>(0, 0) * step.transpose() + noise)
    }

    /// Carries it on to a later stamp.
    pub fn advance(&mut self, tail: &Tail, stamp: Stamp) {
        if stamp > self.stamp {
            let (motion, drift) = self.wheels.way(tail.legs(self.stamp, stamp));
            self.carry(&motion, &drift);
            self.stamp = stamp;
        }
    }

    /// Carries it on by a motion with this drift.
    pub fn carry(&mut self, motion: &Pose, drift: &Drift) {
        let (step, noise) = self.transition(motion, drift);
        let rows = step * self.covariance.fixed_rows::<6>(0);
        let own = rows.fixed_columns::<6>(0) * step.transpose() + noise;
        self.covariance.fixed_rows_mut::<6>(0).copy_from(&rows);
        self.covariance.fixed_columns_mut::<6>(0).copy_from(&rows.transpose());
        self.covariance.fixed_view_mut::<6, 6>(0, 0).copy_from(&own.symmetric_part());
        (self.pose, self.blind) = (self.pose * *motion, self.blind + distance(motion));
        self.pose.0.rotation.renormalize_fast();
    }

    /// Puts the robot at another pose, with the covariance as it is.
    pub fn set_pose(&mut self, pose: Pose) {
        (self.pose, self.blind) = (pose, 0.0);
    }

    /// What a motion does to the pose's error, and the covariance that it adds.
    fn transition(&self, motion: &Pose, drift: &Drift) -> (Matrix6<f64>, Matrix6<f64>) {
        let mut noise = drift.turned(&(self.pose * *motion)).0;
        // To second order, a wrong heading shortens the way too. With no heading, the robot may have gone any way.
        let heading = self.covariance[(YAW, YAW)];
        if heading > NONLINEAR && self.corrected.is_some() {
            let spread = (self.blind + distance(motion)).powi(2) - self.blind.powi(2);
            (0..2).for_each(|axis| {
                noise[(axis, axis)] += spread * (heading.min(ANY_HEADING).powi(2) / 2.0).min(1.0)
            });
        }
        (carried_to(self.pose.rotate(motion.position()).into()), noise)
    }

    /// Holds an observation against the pose, and is corrected by it if it fits and is later than `since`.
    pub fn observe(
        &mut self,
        scene: &Scene,
        tail: &Tail,
        observation: &Observation,
        since: Stamp,
    ) -> Option<()> {
        let measure = scene.measure(&self.chart, tail, observation)?;
        (Some(measure.stamp) >= tail.start()).then_some(())?;
        self.advance(tail, measure.stamp.min(tail.end()?.0));
        let (slot, way) = (self.slot(&measure), self.wheels.way(tail.legs(measure.stamp, self.stamp)));
        let (mut change, mut outcome, mut metres) = (DVector::zeros(self.covariance.nrows()), None, None);
        for _ in 0..ITERATIONS {
            let linear = self.linearise(&measure, slot, &way, &change)?;
            metres.get_or_insert_with(|| linear.metres());
            let innovation = &linear.jacobian * &change - &linear.residual;
            let cross = &self.covariance * linear.jacobian.transpose();
            let spread = |variance: f64| {
                let noise = DMatrix::identity(innovation.len(), innovation.len()) * variance;
                (&linear.jacobian * &cross + &linear.blur + noise).cholesky()
            };
            let fits = innovation.dot(&spread(measure.gate_variance)?.solve(&innovation)) <= linear.gate;
            let gain = spread(measure.variance)?.solve(&cross.transpose()).transpose();
            let mut next = &gain * &innovation;
            next[YAW] *= f64::from(self.covariance[(YAW, YAW)] <= NONLINEAR);
            let step = &next - &change;
            let is_settled = step.rows(0, 3).norm() <= SETTLED[0] && step.rows(3, 3).norm() <= SETTLED[1];
            (change, outcome) = (next, Some((fits, gain, cross)));
            if is_settled {
                break;
            }
        }
        let (fits, gain, cross) = outcome.filter(|_| change.iter().all(|number| number.is_finite()))?;

        self.dissent.entry(measure.sensor).or_default().hear(&measure, metres.filter(|_| !fits));
        if (fits || !scene.view.parameters.reject_outliers) && !measure.is_void && measure.stamp > since {
            self.update(&change, gain * cross.transpose());
            if measure.kind.places() {
                (self.corrected, self.blind) = (self.corrected.max(Some(measure.stamp)), 0.0);
                let share = if self.unproven > 0.0 { RECENCY } else { 1.0 };
                self.unproven += share * (measure.unproven - self.unproven);
            }
        }
        Some(())
    }

    fn update(&mut self, change: &DVector<f64>, learnt: DMatrix<f64>) {
        let heading = self.covariance[(YAW, YAW)];
        self.covariance -= learnt.symmetric_part();
        if heading > NONLINEAR {
            self.covariance[(YAW, YAW)] = heading;
        }
        self.pose = moved(self.pose, &change.fixed_rows::<6>(0).into());
        for (slot, (_, position)) in self.landmarks.iter_mut().enumerate() {
            *position += change.fixed_rows::<3>(6 + 3 * slot);
        }
    }

    /// The place among its landmarks of the one that is measured, which joins them if it can move.
    fn slot(&mut self, measure: &Measure) -> Option<usize> {
        let (key, landmark) = measure.landmark.filter(|(_, landmark)| landmark.covariance.trace() > 0.0)?;
        let (key, size) = (key?, self.covariance.nrows());
        self.landmarks.iter().position(|(own, _)| *own == key).or_else(|| {
            (self.landmarks.len() < MAX_LANDMARKS).then(|| {
                self.covariance.resize_mut(size + 3, size + 3, 0.0);
                self.covariance.fixed_view_mut::<3, 3>(size, size).copy_from(&landmark.covariance);
                self.landmarks.push((key, landmark.position.into()));
                self.landmarks.len() - 1
            })
        })
    }

    /// At the state after a `change`, for an observation that was made so far back along the way.
    fn linearise(
        &self,
        measure: &Measure,
        slot: Option<usize>,
        (way, drift): &(Pose, Drift),
        change: &DVector<f64>,
    ) -> Option<Linear> {
        let now = moved(self.pose, &change.fixed_rows::<6>(0).into());
        let then = now * way.inverse();
        let own = slot.map(|slot| (self.landmarks[slot].1 + change.fixed_rows::<3>(6 + 3 * slot)).into());
        let (linear, gate) =
            measure.linearise(then, own.or(measure.landmark.map(|(_, known)| known.position)))?;
        let rows = linear.residual.len();
        let (mut jacobian, mut blur) = (DMatrix::zeros(rows, change.len()), DMatrix::zeros(rows, rows));
        for (variable, own) in &linear.jacobians {
            match (*variable, slot, measure.landmark) {
                (Variable::Pose(Lone::ROBOT), ..) => {
                    let own = own * carried_to(then.0.translation.vector - now.0.translation.vector);
                    blur += &own * drift.turned(&now).0 * own.transpose();
                    jacobian.columns_mut(0, 6).copy_from(&own);
                }
                (Variable::Landmark(_), Some(slot), _) => {
                    jacobian.columns_mut(6 + 3 * slot, 3).copy_from(&own.columns(0, 3))
                }
                (Variable::Landmark(_), None, Some((_, known))) => {
                    blur += own.columns(0, 3) * known.covariance * own.columns(0, 3).transpose()
                }
                _ => {}
            }
        }
        Some(Linear { residual: linear.residual, jacobian, blur, gate })
    }
}
