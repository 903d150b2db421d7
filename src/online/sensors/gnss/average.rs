//! The mean of fixes that agree, and the prior that stands for them.

use nalgebra::{Matrix3, Vector3};

use super::scatter::Errors;
use crate::graph::{FactorKey, GraphError, Noise, PointInformation, PointPrior, PoseKey};
use crate::online::building::{CHANGE, Mean, Renumbering, Slot, Snapshot};
use crate::online::model::{HUGE_VARIANCE, Provenance, SensorId, Stamp, Viewpoint};
use crate::online::parameters::Parameters;
use crate::online::store::stored_as;

/// Fixes agree within so many standard deviations of their difference.
const AGREEMENT: f64 = 4.0;
/// The variance of a fix that says nothing along the level axes.
const UNKNOWN: f64 = 1e12;

/// One fix or several. A prior is linear in the antenna's place and in the fix, so the means of both make an exact one.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Fixes {
    /// Of the newest.
    pub stamp: Stamp,
    pub count: u64,
    /// The antenna, in the keyframe's frame.
    pub lever: Vector3<f64>,
    pub position: Vector3<f64>,
    /// The sum of what they state.
    pub information: Matrix3<f64>,
    /// How many independent errors their slow errors are worth.
    pub independent: f64,
    pub viewpoint: Viewpoint,
}

/// Fixes, with the weight that they are given.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Weighted {
    fixes: Fixes,
    /// How many single fixes they count as.
    share: f64,
    /// The variance of a single fix, over the one that it states.
    inflation: f64,
}

/// What one receiver has sent from one keyframe, either all with a height or all without.
#[derive(Debug)]
pub struct KeyframeFixes {
    pub keyframe: PoseKey,
    pub sensor: SensorId,
    pub slot: Slot<Fixes>,
}

stored_as!(Fixes => Fixes { stamp, count, lever, position, information, independent, viewpoint });
stored_as!(Weighted => WeightedFixes { fixes, share, inflation });
stored_as!(KeyframeFixes => KeyframeFixes { keyframe, sensor, slot });

impl Mean for Fixes {
    type Reading = Self;
    type Summary = Weighted;

    fn count(&self) -> u64 {
        self.count
    }

    fn add(&mut self, other: &Self) {
        if self.count == 0 {
            *self = *other;
            return;
        }
        let [own, others] = [&*self, other].map(|fixes| level_variance(&fixes.information));
        let share = own / (own + others);
        self.lever = self.lever.lerp(&other.lever, share);
        self.position = self.position.lerp(&other.position, share);
        self.viewpoint = self.viewpoint.averaged_with(&other.viewpoint, share);
        self.information += other.information;
        self.independent += other.independent;
        (self.count, self.stamp) = (self.count + other.count, self.stamp.max(other.stamp));
    }

    fn halved(weighted: Weighted) -> Weighted {
        Weighted { share: weighted.share / 2.0, ..weighted }
    }

    fn is_close(written: &Weighted, now: &Weighted) -> bool {
        let (information, [before, after]) = (now.information(), [written.fixes, now.fixes]);
        let shift = after.position - before.position;
        let moved = (after.lever - before.lever).norm() / level_variance(&information).sqrt();
        shift.dot(&(information * shift)).sqrt() + moved <= CHANGE
            && (information - written.information()).norm() <= CHANGE * information.norm()
    }
}

impl Fixes {
    /// Whether some heading would make the two agree.
    pub fn agrees_with(&self, other: &Self, errors: Errors) -> bool {
        let (apart, driven) = (self.position - other.position, (self.lever - other.lever).norm());
        let [own, others] = [self, other].map(Self::mean_information);
        let within = |distance: f64, variance: f64| {
            distance <= driven + AGREEMENT * (variance * errors.total()).sqrt()
        };
        within(apart.xy().norm(), level_variance(&own) + level_variance(&others))
            && within(apart.z.abs(), own.m33.recip() + others.m33.recip())
    }

    /// What a single one states, along each level axis.
    pub fn variance(&self) -> f64 {
        level_variance(&self.mean_information())
    }

    fn has_height(&self) -> bool {
        self.mean_information().m33 > HUGE_VARIANCE.recip()
    }

    fn mean_information(&self) -> Matrix3<f64> {
        self.information / self.count as f64
    }
}

impl Weighted {
    fn information(&self) -> Matrix3<f64> {
        self.fixes.mean_information() * (self.share / self.inflation)
    }
}

impl KeyframeFixes {
    /// Whether a fix of this keyframe and sensor belongs here.
    pub fn is_for(&self, keyframe: PoseKey, sensor: SensorId, fix: &Fixes) -> bool {
        (self.keyframe, self.sensor) == (keyframe, sensor)
            && self.slot.clusters().iter().all(|fixes| fixes.has_height() == fix.has_height())
    }

    /// Of the newest fix.
    pub fn stamp(&self) -> Stamp {
        self.slot.clusters().iter().map(|fixes| fixes.stamp).max().unwrap_or_default()
    }

    /// The same after a fold, unless that has taken its keyframe or its factors.
    pub fn renumbered(self, renumbering: &Renumbering) -> Option<Self> {
        Some(Self {
            keyframe: renumbering.pose(self.keyframe)?,
            slot: self.slot.renumbered(renumbering)?,
            ..self
        })
    }

    /// Brings its priors up to date, for a receiver with these errors.
    pub fn write(
        &mut self,
        parameters: &Parameters,
        map: &mut Snapshot,
        errors: Errors,
    ) -> Result<(), GraphError> {
        let weigh = |fixes: &Fixes, limit: f64| Weighted {
            fixes: *fixes,
            share: errors.effective_count(fixes.count as f64, fixes.independent).min(limit),
            inflation: errors.total(),
        };
        let place = (self.keyframe, self.sensor);
        self.slot.write(parameters.max_merged_weight, weigh, |key, weighted| {
            write(parameters, map, place, key, weighted)
        })
    }
}

/// Adds the prior of some fixes, or puts it in the place of `key`.
fn write(
    parameters: &Parameters,
    map: &mut Snapshot,
    (keyframe, sensor): (PoseKey, SensorId),
    key: Option<FactorKey>,
    weighted: &Weighted,
) -> Result<FactorKey, GraphError> {
    let (fixes, information, axes) = (&weighted.fixes, weighted.information(), parameters.dimension().axes());
    let (site, position) = (keyframe.offset(fixes.lever.into()), fixes.position.into());
    let provenance = Provenance::new(sensor, fixes.stamp, fixes.viewpoint);
    let covariance = information.view((0, 0), (axes, axes)).into_owned().try_inverse();
    let key = match covariance.filter(|_| !parameters.full_noise() && (axes == 2 || fixes.has_height())) {
        Some(covariance) => {
            let noise = Noise::variance(covariance.trace() / axes as f64);
            map.write(key, PointPrior::new(site, position, noise), provenance)?
        }
        None => {
            let prior = PointPrior::full(site, position, PointInformation::from_matrix(information)?);
            map.write(key, prior, provenance)?
        }
    };
    let entry = &mut map.graph_mut().factors_mut()[key.index()];
    (entry.trusted, entry.share) = (false, weighted.share);
    Ok(key)
}

/// The variance along each level axis that has the same mean information.
pub fn level_variance(information: &Matrix3<f64>) -> f64 {
    (2.0 / (information.m11 + information.m22)).min(UNKNOWN)
}
