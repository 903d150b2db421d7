//! The mean of sightings or of ranges that agree.

use nalgebra::Vector3;

use super::fusion::{Fusion, PointNoise};
use super::slot::{CHANGE, Mean};
use crate::graph::Point;
use crate::online::model::{Provenance, SensorId, Stamp, Viewpoint, apart};
use crate::online::parameters::Parameters;
use crate::online::store::{Stored, format, stored_as};
use crate::solver::outliers::chi_square;

/// A sighting or a range in its keyframe's frame, or the average of several.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Merged {
    /// The point that was seen, or the antenna.
    pub point: Point,
    /// The target's antenna, in the frame of the target's keyframe.
    pub far_point: Point,
    /// `None` for a sighting.
    pub range: Option<f64>,
    /// The sensor's own variance, which averaging lowers.
    pub sensor_variance: f64,
    /// What odometry adds since the keyframe. Readings share that error, so averaging leaves it.
    pub offset_variance: f64,
    /// Both of those as matrices, for a sighting under full noise. The variances then only weigh its offsets.
    pub noise: Option<PointNoise>,
    /// These two are as in a [`Provenance`].
    pub ends: [Viewpoint; 2],
    pub rise: Option<f32>,
}

stored_as!(Merged => Merged { point, far_point, range, sensor_variance, offset_variance, noise, ends, rise });

impl Merged {
    /// Of its factor, which was last changed by a reading of this stamp.
    pub fn provenance(&self, sensor: SensorId, stamp: Stamp) -> Provenance {
        Provenance { sensor, stamp, from_stamp: stamp, ends: self.ends, rise: self.rise }
    }

    pub fn variance(&self) -> f64 {
        self.sensor_variance + self.offset_variance
    }

    /// The squared error from which it disagrees with others: the solver's gate for a range, or for a point in space.
    /// That holds in a plane too, since real sightings have heavy tails, and a narrower gate splits their averages.
    pub fn gate(&self) -> f64 {
        chi_square(if self.range.is_some() { 1 } else { 3 })
    }

    fn shift(&self, other: &Self) -> Vector3<f64> {
        Vector3::from(self.point) - Vector3::from(other.point)
    }

    /// How far the antennas, or the points seen, are from those of `other`.
    fn moved(&self, other: &Self) -> f64 {
        apart(self.point, other.point) + apart(self.far_point, other.far_point)
    }

    fn range_change(&self, other: &Self) -> Option<f64> {
        Some((self.range? - other.range?).abs())
    }

    /// The error that one of the two must have. A range may change by as much as its antennas moved.
    fn disagreement(&self, other: &Self) -> f64 {
        let moved = self.moved(other);
        self.range_change(other).map_or(moved, |change| (change - moved).max(0.0))
    }
}

/// A running weighted mean, with the mean squared distance from it.
#[derive(Clone, Copy, Debug)]
struct Moments<const N: usize> {
    mean: [f64; N],
    spread: f64,
}

impl<const N: usize> Default for Moments<N> {
    fn default() -> Self {
        Self { mean: [0.0; N], spread: 0.0 }
    }
}

impl<const N: usize> Stored<format::Moments<[f64; N]>> for Moments<N> {
    fn stored(&self) -> format::Moments<[f64; N]> {
        format::Moments { mean: self.mean, spread: self.spread }
    }

    fn restored(format::Moments { mean, spread }: format::Moments<[f64; N]>) -> Self {
        Self { mean, spread }
    }
}

impl<const N: usize> Moments<N> {
    /// Adds a value that has the `share` of all the weight so far.
    fn add(&mut self, value: [f64; N], share: f64) {
        let mut squared = 0.0;
        for (mean, value) in self.mean.iter_mut().zip(value) {
            squared += (value - *mean).powi(2);
            *mean += share * (value - *mean);
        }
        self.spread = (1.0 - share) * (self.spread + share * squared);
    }
}

#[derive(Clone, Debug, Default)]
pub struct Cluster {
    count: u64,
    weight: f64,
    point: Moments<3>,
    far_point: Moments<3>,
    range: Option<Moments<1>>,
    /// The sensor's variance and the offset's.
    variances: Moments<2>,
    fusion: Option<Box<Fusion>>,
    /// Each end's `keyframe_from_base`, in double precision.
    offsets: [Moments<6>; 2],
    ends: [Viewpoint; 2],
    rise: Option<f32>,
}

stored_as!(Cluster => Cluster { count, weight, point, far_point, range, variances, fusion, offsets, ends, rise });

impl Mean for Cluster {
    type Reading = Merged;
    type Summary = Merged;

    fn count(&self) -> u64 {
        self.count
    }

    fn add(&mut self, reading: &Merged) {
        self.count += 1;
        self.weight += 1.0 / reading.variance();
        let share = 1.0 / reading.variance() / self.weight;
        self.point.add(reading.point, share);
        self.far_point.add(reading.far_point, share);
        self.variances.add([reading.sensor_variance, reading.offset_variance], share);
        for ((mean, offset), end) in self.ends.iter_mut().zip(&mut self.offsets).zip(reading.ends) {
            offset.add(end.keyframe_from_base.map(f64::from), share);
            let keyframe_from_base = offset.mean.map(|number| number as f32);
            *mean = Viewpoint { keyframe_from_base, ..mean.averaged_with(&end, share) };
        }
        self.rise = reading.rise;
        if let Some(noise) = &reading.noise {
            self.fusion.get_or_insert_default().add(reading.point, noise, share);
        }
        if let Some(range) = reading.range {
            self.range.get_or_insert_default().add([range], share);
        }
    }

    fn halved(merged: Merged) -> Merged {
        let noise =
            merged.noise.map(|noise| PointNoise { sensor: noise.sensor / 2.0, offset: 2.0 * noise.offset });
        Merged {
            sensor_variance: 2.0 * merged.sensor_variance,
            offset_variance: 2.0 * merged.offset_variance,
            noise,
            ..merged
        }
    }

    fn is_close(written: &Merged, average: &Merged) -> bool {
        if let Some((before, now)) = written.noise.zip(average.noise) {
            let (before, now, shift) = (before.information(), now.information(), written.shift(average));
            return shift.dot(&(now * shift)) <= CHANGE * CHANGE
                && (now - before).norm() <= CHANGE * now.norm();
        }
        let change = written.moved(average) + written.range_change(average).unwrap_or_default();
        change <= CHANGE * average.variance().sqrt()
            && (written.variance() - average.variance()).abs() <= CHANGE * average.variance()
    }
}

impl Cluster {
    /// Whether a reading may join it. All may, if outliers are not rejected.
    pub fn takes(&self, parameters: &Parameters, reading: &Merged) -> bool {
        !parameters.reject_outliers || self.error(reading) <= reading.gate()
    }

    /// The one measurement that stands for all, and counts for at most `max_weight` of them.
    ///
    /// For ranges `r` from antennas `a` to a point `b`, `mean r^2 = |b - mean a|^2 + spread a` exactly. The
    /// true ranges spread no more than the antennas do, so what they spread beyond that is noise. Where both
    /// ends moved, a cross term of at most `2 sqrt(spread a * spread b)` is left, and counts as noise.
    pub fn average(&self, max_weight: f64) -> Merged {
        let [sensor_variance, mut offset_variance] = self.variances.mean;
        let motion = self.point.spread + self.far_point.spread;
        let range = self.range.map(|Moments { mean: [mean], spread }| {
            let squared = (mean * mean + spread.min(motion) - motion).max(0.0);
            let cross = self.point.spread * self.far_point.spread;
            offset_variance += if cross > 0.0 { cross / squared.max(motion) } else { 0.0 };
            squared.sqrt()
        });
        let independent = max_weight.min(self.count as f64);
        Merged {
            point: self.fusion.as_ref().map_or(self.point.mean, |fusion| fusion.point(self.point.mean)),
            noise: self.fusion.as_ref().map(|fusion| fusion.noise(independent / self.count as f64)),
            far_point: self.far_point.mean,
            range,
            sensor_variance: sensor_variance / independent,
            offset_variance,
            ends: self.ends,
            rise: self.rise,
        }
    }

    /// A reading's squared distance from the average, in standard deviations.
    pub fn error(&self, reading: &Merged) -> f64 {
        let average = self.average(f64::INFINITY);
        let drift = (reading.offset_variance - average.offset_variance).abs();
        if let Some((own, other)) = reading.noise.zip(average.noise) {
            return own.error(&other, reading.shift(&average), drift);
        }
        average.disagreement(reading).powi(2) / (reading.sensor_variance + average.sensor_variance + drift)
    }
}
