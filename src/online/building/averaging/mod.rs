//! The averager: what one sensor measures of one target from one keyframe becomes one factor.
//!
//! A [`Slot`] votes among the readings, whatever the sensor. [`Averages`] are the slots of sightings or of ranges.

mod cluster;
mod disagreement;
mod fusion;
mod slot;

use std::collections::BTreeMap;
use std::fmt::Display;

pub use cluster::{Cluster, Merged};
use disagreement::Disagreement;
pub use fusion::PointNoise;
pub use slot::{CHANGE, Fate, Mean, Slot};

use super::folded::Renumbering;
use crate::graph::{FactorKey, GraphError, LandmarkKey, PoseKey};
use crate::online::model::{BadInput, Seconds, SensorId, Stamp};
use crate::online::parameters::Parameters;
use crate::online::store::{Stored, format, stored_as};

/// What a reading ties its keyframe to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Target {
    Landmark(LandmarkKey),
    Robot(PoseKey),
}

/// Readings are averaged only if all of this is the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pairing {
    pub keyframe: PoseKey,
    pub target: Target,
    pub sensor: SensorId,
}

impl Pairing {
    /// The same after a fold, unless that has taken one of its keyframes.
    pub fn renumbered(self, renumbering: &Renumbering) -> Option<Self> {
        let target = match self.target {
            Target::Robot(key) => Target::Robot(renumbering.pose(key)?),
            other => other,
        };
        Some(Self { keyframe: renumbering.pose(self.keyframe)?, target, ..self })
    }
}

/// The averages of one kind of sensor that later readings may still join.
#[derive(Debug, Default)]
pub struct Averages {
    pub slots: BTreeMap<Pairing, Slot>,
    disagreement: Disagreement,
    /// How many readings were averaged into an earlier one.
    pub merged: u64,
}

impl Averages {
    /// Holds a reading of `target` against its average. It gives a warning when most readings disagree with theirs.
    pub fn compare(
        &mut self,
        pairing: Pairing,
        reading: &Merged,
        target: &str,
        stamp: Stamp,
    ) -> Option<BadInput> {
        let error = self.slots.get(&pairing)?.clusters().first()?.error(reading);
        self.disagreement.count(error, reading.gate(), target, stamp)
    }

    /// Takes a reading, and has `write` bring the graph up to date, as [`Slot::write`] does.
    pub fn add(
        &mut self,
        parameters: &Parameters,
        pairing: Pairing,
        reading: &Merged,
        mut write: impl FnMut(Option<FactorKey>, &Merged) -> Result<FactorKey, GraphError>,
    ) -> Result<Fate, GraphError> {
        if !parameters.merge_measurements {
            return write(None, reading).map(|_| Fate::Alone);
        }
        let slot = self.slots.entry(pairing).or_default();
        let fate = slot.add(reading, |cluster| cluster.takes(parameters, reading));
        self.merged += u64::from(fate == Fate::Merged);
        slot.write(parameters.max_merged_weight, Cluster::average, write).map(|()| fate)
    }

    /// Follows a fold.
    pub fn renumber(&mut self, renumbering: &Renumbering) {
        let slot = |(pairing, slot): (Pairing, Slot)| {
            Some((pairing.renumbered(renumbering)?, slot.renumbered(renumbering)?))
        };
        self.slots = std::mem::take(&mut self.slots).into_iter().filter_map(slot).collect();
    }

    /// Has later readings from all but these keyframes start averages of their own.
    pub fn close(&mut self, open: &[PoseKey]) {
        self.slots.retain(|pairing, _| open.contains(&pairing.keyframe));
    }
}

impl Fate {
    /// An error that counts the readings which were outvoted, if any were. `what` is one of them in words.
    pub fn counted(self, what: impl Display, stamp: Stamp) -> Result<(), BadInput> {
        let Self::Outvoted(count) = self else { return Ok(()) };
        let detail =
            format!("{what} near {} disagrees with most others from the same keyframe", Seconds(stamp));
        Err(BadInput::new("outvoted", detail).times(count))
    }
}

stored_as!(Averages => Averages { slots, disagreement, merged });
stored_as!(Pairing => Pairing { keyframe, target, sensor });

impl Stored<format::Target> for Target {
    fn stored(&self) -> format::Target {
        match self {
            Self::Landmark(key) => format::Target::Landmark(key.0),
            Self::Robot(key) => format::Target::Robot(key.0),
        }
    }

    fn restored(plain: format::Target) -> Self {
        match plain {
            format::Target::Landmark(key) => Self::Landmark(LandmarkKey(key)),
            format::Target::Robot(key) => Self::Robot(PoseKey(key)),
        }
    }
}
