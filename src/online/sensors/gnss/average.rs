//! The fixes of one keyframe that agree, as one prior.

use nalgebra::{Matrix3, Vector3};

use super::scatter::Errors;
use crate::graph::{FactorKey, GraphError, Noise, PointInformation, PointPrior, Pose, PoseKey};
use crate::online::building::{Renumbering, Snapshot};
use crate::online::model::{HUGE_VARIANCE, Provenance, SensorId, Stamp, Viewpoint};
use crate::online::parameters::Parameters;
use crate::online::store::stored_as;

/// Fixes agree within so many standard deviations of their difference.
const AGREEMENT: f64 = 4.0;
/// Up to so many fixes, each one changes the prior. After that it changes whenever their number has doubled.
const EAGER: u64 = 16;
/// The variance of a fix that says nothing along the level axes.
const UNKNOWN: f64 = 1e12;

/// A prior is linear in the antenna's place and in the fix, so the means of both make an exact one.
#[derive(Clone, Debug)]
pub struct Average {
    pub keyframe: PoseKey,
    /// Of the newest fix.
    pub stamp: Stamp,
    pub count: u64,
    /// The count of the largest average of its keyframe, when that was last written.
    pub majority: u64,
    factor: Option<FactorKey>,
    /// The antenna, in the keyframe's frame.
    lever: Vector3<f64>,
    position: Vector3<f64>,
    /// The sum of what the fixes state.
    information: Matrix3<f64>,
    /// How many independent errors their slow errors are worth.
    independent: f64,
}

stored_as!(Average => FixAverage { keyframe, stamp, count, majority, factor, lever, position, information, independent });

impl Average {
    /// Of one fix.
    pub fn new(
        keyframe: PoseKey,
        stamp: Stamp,
        lever: Vector3<f64>,
        position: Vector3<f64>,
        information: Matrix3<f64>,
        independent: f64,
    ) -> Self {
        Self {
            keyframe,
            stamp,
            count: 1,
            majority: 1,
            factor: None,
            lever,
            position,
            information,
            independent,
        }
    }

    /// Whether some heading would make the two agree.
    pub fn agrees_with(&self, other: &Self, errors: Errors) -> bool {
        let (apart, driven) = (self.position - other.position, (self.lever - other.lever).norm());
        let [own, others] = [self, other].map(Self::mean_information);
        let within = |distance: f64, variance: f64| {
            distance <= driven + AGREEMENT * (variance * errors.total()).sqrt()
        };
        has_height(&own) == has_height(&others)
            && within(apart.xy().norm(), level_variance(&own) + level_variance(&others))
            && within(apart.z.abs(), own.m33.recip() + others.m33.recip())
    }

    pub fn absorb(&mut self, other: &Self) {
        let [own, others] = [&*self, other].map(|average| level_variance(&average.information));
        let share = own / (own + others);
        self.lever = self.lever.lerp(&other.lever, share);
        self.position = self.position.lerp(&other.position, share);
        self.information += other.information;
        self.independent += other.independent;
        (self.count, self.stamp) = (self.count + other.count, self.stamp.max(other.stamp));
    }

    /// The antenna in the odometry frame and in the map, and the weight of a single fix.
    pub fn places(&self, odom_from_keyframe: &Pose) -> ([Vector3<f64>; 2], f64) {
        let in_odom = odom_from_keyframe.transform(self.lever.into()).into();
        ([in_odom, self.position], level_variance(&self.mean_information()).recip())
    }

    /// Hands its factor to `other`.
    pub fn give_way_to(&mut self, other: Self) {
        *self = Self { factor: self.factor, ..other };
    }

    /// Follows a fold. False if that has taken its keyframe or its factor.
    pub fn renumber(&mut self, renumbering: &Renumbering) -> bool {
        self.factor = self.factor.and_then(|key| renumbering.factor(key));
        renumbering.pose(self.keyframe).map(|key| self.keyframe = key).and(self.factor).is_some()
    }

    /// Whether the last fix should change the prior.
    pub fn is_due(&self) -> bool {
        self.count <= EAGER || self.count.is_power_of_two()
    }

    pub fn write(
        &mut self,
        parameters: &Parameters,
        (map, sensor): (&mut Snapshot, SensorId),
        errors: Errors,
    ) -> Result<(), GraphError> {
        // The limit on an average's weight must not put a minority level with the majority.
        let limit = parameters.max_merged_weight * self.count as f64 / self.count.max(self.majority) as f64;
        let share = errors.effective_count(self.count as f64, self.independent).min(limit);
        let information = self.mean_information() * (share / errors.total());
        let (site, position) = (self.keyframe.offset(self.lever.into()), self.position.into());
        let origin = Provenance::new(sensor, self.stamp, Viewpoint::default());
        let axes = parameters.dimension().axes();
        let covariance = information.view((0, 0), (axes, axes)).into_owned().try_inverse();
        let key = match covariance
            .filter(|_| !parameters.full_noise() && (axes == 2 || has_height(&self.mean_information())))
        {
            Some(covariance) => {
                let noise = Noise::variance(covariance.trace() / axes as f64);
                map.write(self.factor, PointPrior::new(site, position, noise), origin)?
            }
            None => {
                let prior = PointPrior::full(site, position, PointInformation::from_matrix(information)?);
                map.write(self.factor, prior, origin)?
            }
        };
        self.factor = Some(key);
        let entry = &mut map.graph_mut().factors_mut()[key.index()];
        (entry.trusted, entry.share) = (false, share);
        Ok(())
    }

    fn mean_information(&self) -> Matrix3<f64> {
        self.information / self.count as f64
    }
}

fn has_height(information: &Matrix3<f64>) -> bool {
    information.m33 > HUGE_VARIANCE.recip()
}

/// The variance along each level axis that has the same mean information.
pub fn level_variance(information: &Matrix3<f64>) -> f64 {
    (2.0 / (information.m11 + information.m22)).min(UNKNOWN)
}
