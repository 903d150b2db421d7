//! Averages what one keyframe measures of one target, without letting an outlier into the average.
//!
//! Readings that agree form a cluster. The graph gets the best supported cluster, and a rival if there is a
//! serious one, so that outlier rejection can decide between the two with the whole map in view.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use super::fusion::{Fusion, PointNoise};
use crate::graph::{FactorKey, Point};
use crate::online::folding::{Renumbering, stored};

/// The most clusters that are followed. A new one then takes the place of the least supported.
const MAX_CLUSTERS: usize = 4;

/// A rival is serious while the best cluster has at most so many times its readings.
const RIVAL_ODDS: u64 = 3;
/// The 99.9% quantile of chi-square with three degrees of freedom.
pub(super) const GATE: f64 = 16.27;
/// A cluster of so many readings has settled: its factor follows only changes that matter.
const SETTLED: u64 = 64;
/// A change matters from this share of the standard deviation, or of the variance.
const CHANGE: f64 = 0.02;

/// A sighting or a range in its keyframe's frame, or the average of several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Merged {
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
    /// As in an [`Origin`](super::Origin).
    pub offsets: [[f32; 6]; 2],
    pub rise: Option<f32>,
}

impl Merged {
    pub fn variance(&self) -> f64 {
        self.sensor_variance + self.offset_variance
    }

    /// The same with half the weight.
    fn halved(self) -> Self {
        let noise =
            self.noise.map(|noise| PointNoise { sensor: noise.sensor / 2.0, offset: 2.0 * noise.offset });
        Self {
            sensor_variance: 2.0 * self.sensor_variance,
            offset_variance: 2.0 * self.offset_variance,
            noise,
            ..self
        }
    }

    fn shift(&self, other: &Self) -> Vector3<f64> {
        Vector3::from(self.point) - Vector3::from(other.point)
    }

    /// How far the antennas, or the points seen, are from those of `other`.
    fn moved(&self, other: &Self) -> f64 {
        let apart = |one: Point, other: Point| (Vector3::from(one) - Vector3::from(other)).norm();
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
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(bound(serialize = "[f64; N]: Serialize", deserialize = "[f64; N]: Deserialize<'de>"))]
struct Moments<const N: usize> {
    mean: [f64; N],
    spread: f64,
}

impl<const N: usize> Default for Moments<N> {
    fn default() -> Self {
        Self { mean: [0.0; N], spread: 0.0 }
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

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Cluster {
    count: u64,
    weight: f64,
    point: Moments<3>,
    far_point: Moments<3>,
    range: Option<Moments<1>>,
    /// The sensor's variance and the offset's.
    variances: Moments<2>,
    fusion: Option<Box<Fusion>>,
    offsets: [Moments<6>; 2],
    rise: Option<f32>,
}

impl Cluster {
    fn add(&mut self, reading: &Merged) {
        self.count += 1;
        self.weight += 1.0 / reading.variance();
        let share = 1.0 / reading.variance() / self.weight;
        self.point.add(reading.point, share);
        self.far_point.add(reading.far_point, share);
        self.variances.add([reading.sensor_variance, reading.offset_variance], share);
        for (mean, offset) in self.offsets.iter_mut().zip(reading.offsets) {
            mean.add(offset.map(f64::from), share);
        }
        self.rise = reading.rise;
        if let Some(noise) = &reading.noise {
            self.fusion.get_or_insert_default().add(reading.point, noise, share);
        }
        if let Some(range) = reading.range {
            self.range.get_or_insert_default().add([range], share);
        }
    }

    /// The one measurement that stands for all, and counts for at most `max_weight` of them.
    ///
    /// For ranges `r` from antennas `a` to a point `b`, `mean r^2 = |b - mean a|^2 + spread a` exactly. The
    /// true ranges spread no more than the antennas do, so what they spread beyond that is noise. Where both
    /// ends moved, a cross term of at most `2 sqrt(spread a * spread b)` is left, and counts as noise.
    fn average(&self, max_weight: f64) -> Merged {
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
            offsets: self.offsets.map(|offset| offset.mean.map(|number| number as f32)),
            rise: self.rise,
        }
    }

    /// A reading's squared distance from the average, in standard deviations.
    fn error(&self, reading: &Merged) -> f64 {
        let average = self.average(f64::INFINITY);
        let drift = (reading.offset_variance - average.offset_variance).abs();
        if let Some((own, other)) = reading.noise.zip(average.noise) {
            return own.error(&other, reading.shift(&average), drift);
        }
        average.disagreement(reading).powi(2) / (reading.sensor_variance + average.sensor_variance + drift)
    }
}

/// What became of a reading.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fate {
    /// It has a factor of its own.
    Alone,
    /// It is part of a factor's average.
    Merged,
    /// So many readings, this one or earlier ones, now have too many others against them.
    Outvoted(u64),
}

/// A factor, and what it says at present.
#[derive(Debug, Serialize, Deserialize)]
struct Written(#[serde(with = "stored::factor_key")] FactorKey, Merged);

/// Everything that one keyframe measured of one target.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Slot {
    /// The best supported first.
    clusters: Vec<Cluster>,
    /// The factors of the first clusters.
    factors: Vec<Written>,
    /// How many sightings were taken for another landmark's, before the first was let in.
    mistaken: u64,
}

impl Slot {
    /// A reading's squared distance, in standard deviations, from the best supported average so far.
    pub fn error(&self, reading: &Merged) -> Option<f64> {
        self.clusters.first().map(|best| best.error(reading))
    }

    /// Takes a reading. Without `gated`, all readings agree.
    pub fn add(&mut self, reading: &Merged, gated: bool) -> Fate {
        let rival_before = self.rival().map(|rival| rival.count);
        let found = self.clusters.iter().position(|cluster| !gated || cluster.error(reading) <= GATE);
        let mut rank = found.unwrap_or_else(|| {
            self.clusters.truncate(MAX_CLUSTERS - 1);
            self.clusters.reserve_exact(1);
            self.clusters.push(Cluster::default());
            self.clusters.len() - 1
        });
        self.clusters[rank].add(reading);
        while rank > 0 && self.clusters[rank].count > self.clusters[rank - 1].count {
            self.clusters.swap(rank, rank - 1);
            rank -= 1;
        }
        match (rival_before, self.rival()) {
            (Some(count), None) => Fate::Outvoted(count),
            (_, rival) if rank > usize::from(rival.is_some()) => Fate::Outvoted(1),
            _ if found.is_some() => Fate::Merged,
            _ => Fate::Alone,
        }
    }

    /// How many readings the best cluster has, if a sighting agrees with it.
    pub fn support_for(&self, sighting: &Merged) -> Option<u64> {
        self.clusters.first().filter(|best| best.error(sighting) <= GATE).map(|best| best.count)
    }

    /// Whether to take a first sighting for a misreading of another landmark, which has this `support` there.
    pub fn is_misread(&mut self, support: u64) -> bool {
        self.mistaken += 1;
        support > RIVAL_ODDS * self.mistaken
    }

    pub fn is_empty(&self) -> bool {
        self.clusters.is_empty()
    }

    /// Brings the graph up to date. `write` replaces the factor with that key, or adds one, and gives its key.
    pub fn write<E>(
        &mut self,
        max_weight: f64,
        mut write: impl FnMut(Option<FactorKey>, &Merged) -> Result<FactorKey, E>,
    ) -> Result<(), E> {
        let Some(best) = self.clusters.first() else { return Ok(()) };
        let rival = self.rival().map(|rival| (rival.count, rival.average(max_weight)));
        let mut best = (best.count, best.average(max_weight));
        // A factor cannot be taken back, so one whose rival has been outvoted takes half of the best's weight.
        let second = rival.or_else(|| {
            (self.factors.len() > 1).then(|| {
                best.1 = best.1.halved();
                best
            })
        });
        for (rank, (count, average)) in std::iter::once(best).chain(second).enumerate() {
            match self.factors.get_mut(rank) {
                Some(Written(_, written)) if *written == average => {}
                Some(Written(_, written)) if count > SETTLED && is_close(written, &average) => {}
                Some(factor) => *factor = Written(write(Some(factor.0), &average)?, average),
                None => {
                    self.factors.reserve_exact(1);
                    self.factors.push(Written(write(None, &average)?, average));
                }
            }
        }
        Ok(())
    }

    /// Its averages, without its factors.
    pub fn averages(&self) -> Self {
        Self { clusters: self.clusters.clone(), ..Self::default() }
    }

    /// Takes over the factors of another slot, which the next [`Slot::write`] replaces.
    pub fn inherit(&mut self, other: Self) {
        self.factors =
            other.factors.into_iter().map(|Written(key, _)| Written(key, Merged::default())).collect();
    }

    /// The same after a fold, unless that has taken its factors.
    pub fn renumbered(mut self, renumbering: &Renumbering) -> Option<Self> {
        for Written(key, _) in &mut self.factors {
            *key = renumbering.factor(*key)?;
        }
        Some(self)
    }

    fn rival(&self) -> Option<&Cluster> {
        self.clusters.get(1).filter(|rival| RIVAL_ODDS * rival.count >= self.clusters[0].count)
    }
}

fn is_close(written: &Merged, average: &Merged) -> bool {
    if let Some((before, now)) = written.noise.zip(average.noise) {
        let (before, now, shift) = (before.information(), now.information(), written.shift(average));
        return shift.dot(&(now * shift)) <= CHANGE * CHANGE && (now - before).norm() <= CHANGE * now.norm();
    }
    let change = written.moved(average) + written.range_change(average).unwrap_or_default();
    change <= CHANGE * average.variance().sqrt()
        && (written.variance() - average.variance()).abs() <= CHANGE * average.variance()
}
