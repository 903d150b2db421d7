//! Averages what one keyframe measures of one target, without letting an outlier into the average.
//!
//! Readings that agree form a cluster. The graph gets the best supported cluster, and a rival if there is a
//! serious one, so that outlier rejection can decide between the two with the whole map in view.

use super::cluster::{Cluster, Merged, is_close};
use crate::graph::FactorKey;
use crate::online::building::folded::Renumbering;
use crate::online::store::stored_as;

/// The most clusters that are followed. A new one then takes the place of the least supported.
const MAX_CLUSTERS: usize = 4;

/// A rival is serious while the best cluster has at most so many times its readings.
const RIVAL_ODDS: u64 = 3;
/// The 99.9% quantile of chi-square with three degrees of freedom.
pub const GATE: f64 = 16.27;
/// A cluster of so many readings has settled: its factor follows only changes that matter.
const SETTLED: u64 = 64;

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

/// Everything that one keyframe measured of one target.
#[derive(Debug, Default)]
pub struct Slot {
    /// The best supported first.
    clusters: Vec<Cluster>,
    /// The factors of the first clusters, and what each says at present.
    factors: Vec<(FactorKey, Merged)>,
    /// How many sightings were taken for another landmark's, before the first was let in.
    mistaken: u64,
}

stored_as!(Slot => Slot { clusters, factors, mistaken });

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
                Some((_, written)) if *written == average => {}
                Some((_, written)) if count > SETTLED && is_close(written, &average) => {}
                Some(factor) => *factor = (write(Some(factor.0), &average)?, average),
                None => {
                    self.factors.reserve_exact(1);
                    self.factors.push((write(None, &average)?, average));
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
        self.factors = other.factors.into_iter().map(|(key, _)| (key, Merged::default())).collect();
    }

    /// The same after a fold, unless that has taken its factors.
    pub fn renumbered(mut self, renumbering: &Renumbering) -> Option<Self> {
        for (key, _) in &mut self.factors {
            *key = renumbering.factor(*key)?;
        }
        Some(self)
    }

    fn rival(&self) -> Option<&Cluster> {
        self.clusters.get(1).filter(|rival| RIVAL_ODDS * rival.count >= self.clusters[0].count)
    }
}
