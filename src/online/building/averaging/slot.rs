//! Averages what one keyframe measures of one target, without letting an outlier into the average.
//!
//! Readings that agree form a cluster. The graph gets the best supported cluster, and a rival if there is a
//! serious one, so that outlier rejection can decide between the two with the whole map in view.

use std::fmt::Debug;

use super::cluster::Cluster;
use crate::graph::FactorKey;
use crate::online::building::folded::Renumbering;
use crate::online::store::{Stored, format};

/// The most clusters that are followed. A new one then takes the place of the least supported.
const MAX_CLUSTERS: usize = 4;

/// A rival is serious while the best cluster has at most so many times its readings.
const RIVAL_ODDS: u64 = 3;
/// A cluster of so many readings has settled: its factor follows only changes that matter.
const SETTLED: u64 = 64;
/// A change matters from this share of the standard deviation, or of the variance.
pub const CHANGE: f64 = 0.02;

/// What became of a reading.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fate {
    /// It has a factor of its own.
    Alone,
    /// It is part of a factor's average.
    Merged,
    /// So many readings, this one or earlier ones, now have too many others against them.
    Outvoted(u64),
}

/// The running mean of readings that agree. It is all that differs between the sensors that are averaged.
pub trait Mean: Clone + Debug + Default {
    type Reading;
    /// The one measurement that stands for the readings.
    type Summary: Copy + Debug + Default + PartialEq;

    fn count(&self) -> u64;
    fn add(&mut self, reading: &Self::Reading);
    /// The same with half the weight.
    fn halved(summary: Self::Summary) -> Self::Summary;
    /// Whether a factor that says `written` would hardly change if it said `summary`.
    fn is_close(written: &Self::Summary, summary: &Self::Summary) -> bool;
}

/// Everything that one keyframe measured of one target.
#[derive(Debug, Default)]
pub struct Slot<M: Mean = Cluster> {
    /// The best supported first.
    clusters: Vec<M>,
    /// The factors of the first clusters, and what each says at present.
    factors: Vec<(FactorKey, M::Summary)>,
    /// How many sightings were taken for another landmark's, before the first was let in.
    mistaken: u64,
}

impl<M: Mean> Slot<M> {
    /// The best supported first.
    pub fn clusters(&self) -> &[M] {
        &self.clusters
    }

    pub fn is_empty(&self) -> bool {
        self.clusters.is_empty()
    }

    /// Adds a reading to the best supported cluster that `agrees` with it, or else to a new one.
    pub fn add(&mut self, reading: &M::Reading, agrees: impl Fn(&M) -> bool) -> Fate {
        let rival_before = self.rival().map(M::count);
        let found = self.clusters.iter().position(agrees);
        let mut rank = found.unwrap_or_else(|| {
            self.clusters.truncate(MAX_CLUSTERS - 1);
            self.clusters.reserve_exact(1);
            self.clusters.push(M::default());
            self.clusters.len() - 1
        });
        self.clusters[rank].add(reading);
        while rank > 0 && self.clusters[rank].count() > self.clusters[rank - 1].count() {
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

    /// Whether to take a first sighting for a misreading of another landmark, which has this `support` there.
    pub fn is_misread(&mut self, support: u64) -> bool {
        self.mistaken += 1;
        support > RIVAL_ODDS * self.mistaken
    }

    /// Brings the graph up to date. `summarise` gives what stands for a cluster and counts for at most so many
    /// readings. `write` replaces the factor with that key, or adds one, and gives its key.
    pub fn write<E>(
        &mut self,
        max_weight: f64,
        summarise: impl Fn(&M, f64) -> M::Summary,
        mut write: impl FnMut(Option<FactorKey>, &M::Summary) -> Result<FactorKey, E>,
    ) -> Result<(), E> {
        let Some(best) = self.clusters.first() else { return Ok(()) };
        // The limit on the weight must not put a minority level with the majority.
        let limit = |cluster: &M| max_weight * (cluster.count() as f64 / best.count() as f64);
        let counted = |cluster: &M| (cluster.count(), summarise(cluster, limit(cluster)));
        let (mut best, rival) = (counted(best), self.rival().map(counted));
        // A factor cannot be taken back, so one whose rival has been outvoted takes half of the best's weight.
        let second = rival.or_else(|| {
            (self.factors.len() > 1).then(|| {
                best.1 = M::halved(best.1);
                best
            })
        });
        for (rank, (count, summary)) in std::iter::once(best).chain(second).enumerate() {
            match self.factors.get_mut(rank) {
                Some((_, written)) if *written == summary => {}
                Some((_, written)) if count > SETTLED && M::is_close(written, &summary) => {}
                Some(factor) => *factor = (write(Some(factor.0), &summary)?, summary),
                None => {
                    self.factors.reserve_exact(1);
                    self.factors.push((write(None, &summary)?, summary));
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
        self.factors = other.factors.into_iter().map(|(key, _)| (key, Default::default())).collect();
    }

    /// The same after a fold, unless that has taken its factors.
    pub fn renumbered(mut self, renumbering: &Renumbering) -> Option<Self> {
        for (key, _) in &mut self.factors {
            *key = renumbering.factor(*key)?;
        }
        Some(self)
    }

    fn rival(&self) -> Option<&M> {
        self.clusters.get(1).filter(|rival| RIVAL_ODDS * rival.count() >= self.clusters[0].count())
    }
}

impl<M, PlainMean, PlainSummary> Stored<format::Slot<PlainMean, PlainSummary>> for Slot<M>
where
    M: Mean<Summary: Stored<PlainSummary>> + Stored<PlainMean>,
{
    fn stored(&self) -> format::Slot<PlainMean, PlainSummary> {
        let Self { clusters, factors, mistaken } = self;
        format::Slot { clusters: clusters.stored(), factors: factors.stored(), mistaken: *mistaken }
    }

    fn restored(format::Slot { clusters, factors, mistaken }: format::Slot<PlainMean, PlainSummary>) -> Self {
        Self { clusters: Stored::restored(clusters), factors: Stored::restored(factors), mistaken }
    }
}
