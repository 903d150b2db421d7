//! A fold, and what it does to a graph.

use std::collections::BTreeMap;

use nalgebra::Matrix6;

use super::attachment::{Carried, Suspension};
use crate::graph::{
    Between, Dimension, Entry, FactorKey, Graph, Measurement, PoseKey, PoseNoise, PosePrior, Site, Values,
};
use crate::online::building::stored::Statement;
use crate::online::model::Sources;
use crate::online::store::stored_as;

/// Keyframes that are to leave a graph, and the factors that stand in for them. It comes from
/// [`MapEstimate::fold`](crate::online::MapEstimate::fold), and goes to
/// [`Mapper::apply_fold`](crate::online::Mapper::apply_fold).
#[derive(Clone, Debug, PartialEq)]
pub struct Fold {
    /// How many folds came before. All keys in here are those of the graph before this one.
    pub(in crate::online) number: u64,
    /// How many poses and factors the graph had when this was worked out. It may have gained some since.
    pub(in crate::online) seen: [u64; 2],
    /// A checksum of those poses and of the consumed factors. A journal that is resumed with other keyframe settings
    /// has other ones, and stays unfolded.
    pub(in crate::online) fingerprint: u32,
    /// The factors that go, and those that stand in for them.
    pub(in crate::online) consumed: Vec<u32>,
    pub(in crate::online) recovered: Vec<Statement>,
    pub(in crate::online) keyframes: Vec<(u64, Suspension)>,
    /// What the consumed measurements had been corrected with.
    pub(in crate::online) calibration: Vec<(String, f64)>,
    /// How far a folded keyframe is from any that stays, if that is too far.
    pub(in crate::online) bare: Option<f64>,
    /// The graph had grown too large to wait for a doubt to end.
    pub(in crate::online) overrides_doubt: bool,
}

stored_as!(Fold => Fold { number, seen, fingerprint, consumed, recovered, keyframes, calibration, bare, overrides_doubt });

/// From the keys before a fold to those after it. Landmarks keep theirs, and the recovered factors come first.
#[derive(Debug)]
pub struct Renumbering {
    poses: Vec<Option<PoseKey>>,
    factors: Vec<Option<FactorKey>>,
    /// How many factors are new.
    recovered: usize,
}

impl Renumbering {
    pub fn pose(&self, old: PoseKey) -> Option<PoseKey> {
        *self.poses.get(old.index())?
    }

    pub fn factor(&self, old: FactorKey) -> Option<FactorKey> {
        *self.factors.get(old.index())?
    }

    /// An estimate from before the fold, of the variables that stay.
    pub fn values(&self, old: &Values) -> Values {
        let poses = old.poses.iter().zip(&self.poses).filter_map(|(&pose, new)| new.map(|_| pose));
        Values { poses: poses.collect(), landmarks: old.landmarks.clone(), bearings: old.bearings.clone() }
    }

    /// Whether each factor is kept, after a solve of `solved` factors from before the fold.
    pub fn kept(&self, solved: usize, rejected: &[FactorKey]) -> Vec<bool> {
        let mut kept = vec![true; self.recovered + self.factors.iter().take(solved).flatten().count()];
        for key in rejected.iter().filter(|key| key.index() < solved).filter_map(|&key| self.factor(key)) {
            kept[key.index()] = false;
        }
        kept
    }

    /// The provenance of the graph after the fold.
    pub fn sources(&self, old: &Sources) -> Sources {
        let stayed =
            old.factors.iter().zip(&self.factors).filter_map(|(&provenance, new)| new.map(|_| provenance));
        Sources {
            sensors: old.sensors.clone(),
            factors: std::iter::repeat_n(None, self.recovered).chain(stayed).collect(),
            roles: old.roles.iter().zip(&self.poses).filter_map(|(&role, new)| new.map(|_| role)).collect(),
        }
    }

    fn entry(&self, entry: Entry) -> Option<Entry> {
        let site = |site: Site| match site {
            Site::Pose(key, offset) => Some(self.pose(key)?.offset(offset)),
            landmark => Some(landmark),
        };
        Some(Entry { measurement: entry.measurement.with_ends(site)?, ..entry })
    }
}

impl Fold {
    /// The graph after the fold. `None` if it was worked out for another.
    ///
    /// A keyframe that has been measured since then stays for now, tied to its carrier alone.
    pub(in crate::online) fn apply(&self, graph: &Graph) -> Option<(Graph, Renumbering)> {
        let ([poses, factors], dimension) = (self.seen.map(|count| count as usize), graph.dimension());
        fingerprint(graph, poses, &self.consumed).filter(|&found| found == self.fingerprint)?;
        let mut recovered: Vec<_> =
            self.recovered.iter().map(|factor| factor.entry(dimension).ok()).collect::<Option<_>>()?;
        let mut folded: BTreeMap<_, _> =
            self.keyframes.iter().map(|(key, suspension)| (*key, &suspension.first)).collect();
        for entry in graph.factors().get(factors..)? {
            for key in entry.measurement.ends()?.sites().filter_map(Site::pose) {
                if let Some(carried) = folded.remove(&(key.index() as u64)) {
                    recovered.push(tie(key, carried, dimension)?);
                }
            }
        }

        let consumed = self.consumed.iter().map(|&at| at as usize);
        let renumbering = Renumbering {
            poses: numbered(graph.pose_count(), folded.keys().map(|&key| key as usize), 0, PoseKey)?,
            factors: numbered(graph.factor_count(), consumed, recovered.len(), FactorKey)?,
            recovered: recovered.len(),
        };
        let (mut folded, mut stays) = (graph.clone(), renumbering.poses.iter());
        folded.poses.retain(|_, _| stays.next().is_some_and(Option::is_some));
        let older = std::mem::take(folded.factors_mut());
        for entry in recovered {
            folded.push_entry(renumbering.entry(entry)?).ok()?;
        }
        for (entry, _) in older.into_iter().zip(&renumbering.factors).filter(|(_, new)| new.is_some()) {
            folded.factors_mut().push(renumbering.entry(entry)?);
        }
        Some((folded, renumbering))
    }
}

/// New keys from `first` on, for all of `count` but the `gone`.
fn numbered<Key: Copy>(
    count: usize,
    gone: impl Iterator<Item = usize>,
    first: usize,
    key: fn(u32) -> Key,
) -> Option<Vec<Option<Key>>> {
    let mut keys = vec![Some(key(0)); count];
    for at in gone {
        *keys.get_mut(at)? = None;
    }
    keys.iter_mut().flatten().zip(first..).for_each(|(new, at)| *new = key(at as u32));
    Some(keys)
}

/// The factor that holds a keyframe on its carrier.
fn tie(key: PoseKey, carried: &Carried, dimension: Dimension) -> Option<Entry> {
    let (measured, unset) = (carried.attachment.carrier_from_keyframe, PoseNoise::from_weights(0.0, 0.0));
    let measurement = match carried.attachment.carrier {
        Some(carrier) => Measurement::Between(Between::new(PoseKey(carrier as u32), key, measured, unset)),
        None => Measurement::PosePrior(PosePrior::new(key, measured, unset)),
    };
    // The floor also fills the axes that a plane lacks, which the factor then ignores.
    let floor = Matrix6::identity() * (1e-10 * carried.covariance.trace()).max(1e-12);
    Entry::full(measurement, true, (carried.covariance + floor).cholesky()?.inverse(), dimension).ok()
}

/// A checksum of when the first `poses` were taken, and of what these `factors` join.
pub fn fingerprint(graph: &Graph, poses: usize, factors: &[u32]) -> Option<u32> {
    let mut numbers = vec![graph.dimension().axes() as i64];
    numbers.extend(graph.poses.get_range(..poses)?.values().map(|info| info.stamp.unwrap_or_default()));
    for &factor in factors {
        let ends = graph.factors().get(factor as usize)?.measurement.ends()?;
        numbers.extend(ends.sites().map(|site| match site {
            Site::Pose(key, _) => key.index() as i64,
            Site::Landmark(key) => !(key.index() as i64),
        }));
    }
    Some(crc32fast::hash(&numbers.into_iter().flat_map(i64::to_le_bytes).collect::<Vec<_>>()))
}
