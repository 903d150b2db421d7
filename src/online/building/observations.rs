//! Decides which keyframe, and which average, gets each sighting, range and loop closure.

use std::collections::BTreeMap;

use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use super::cluster::Merged;
use super::disagreement::Disagreement;
use super::factors::{Pairing, Target, landmark, write_closure, write_reading};
use super::folded::Renumbering;
use super::handover::Recent;
use super::merge::{Fate, Slot};
use super::readings::{ranged_from, seen_from};
use super::record::{ClosureReading, Observation, Reading};
use super::snapshot::Snapshot;
use super::track::{Placement, Track};
use crate::graph::{GraphError, LandmarkKey, PoseKey};
use crate::online::building::stored;
use crate::online::model::{BadInput, Seconds, Stamp};
use crate::online::parameters::Parameters;

/// The most loop closures between two keyframes, while measurements are merged.
const MAX_CLOSURES: u32 = 16;
/// How many of a keyframe's targets a sighting is held against.
const MAX_NEIGHBOURS: usize = 128;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Observations {
    slots: BTreeMap<Pairing, Slot>,
    /// Only of the robots' last keyframes.
    recent: BTreeMap<Pairing, Recent>,
    #[serde(with = "stored::names")]
    antennas: IndexSet<String>,
    /// How many loop closures go from one keyframe to another.
    closures: BTreeMap<[u32; 2], u32>,
    /// Among sightings, and among ranges.
    disagreement: [Disagreement; 2],
    /// What the last observation showed about the noise settings.
    #[serde(skip)]
    pub warning: Option<BadInput>,
    /// How many readings were averaged into an earlier one.
    pub merged: u64,
}

impl Observations {
    /// Adds an observation that was made at `own` on `track`. `other` is its far end, if that is a robot.
    pub fn add(
        &mut self,
        parameters: &Parameters,
        map: &mut Snapshot,
        observation: &Observation,
        (track, own): (&Track, Placement),
        other: Option<Placement>,
    ) -> Result<(), BadInput> {
        let stamp = observation.stamp;
        let movable = match &observation.reading {
            Reading::Sighting(sighting) if goes_to_nearest(parameters) => Some(sighting),
            _ => None,
        };
        let own = movable.and_then(|_| track.place_before_next(stamp)).unwrap_or(own);
        let (name, reading, antenna) = match &observation.reading {
            Reading::Closure(closure) => {
                return self.add_closure(parameters, map, closure, stamp, other.unwrap_or(own), own);
            }
            Reading::Fix(_) | Reading::Attitude(_) => return Ok(()),
            Reading::Sighting(sighting) => (&sighting.id, seen_from(parameters, sighting, own), None),
            Reading::Range(range) => {
                let known = self.antennas.get_index_of(&range.antenna_frame);
                let antenna =
                    known.unwrap_or_else(|| self.antennas.insert_full(range.antenna_frame.clone()).0);
                (&range.target, ranged_from(parameters, range, own, other)?, Some(antenna))
            }
        };
        let is_known = map.graph.find_landmark(name).is_some();
        let target = match other {
            Some(robot) => Target::Robot(robot.keyframe),
            None => Target::Landmark(landmark(parameters, map, name)?),
        };
        let pairing = Pairing { keyframe: own.keyframe, target, antenna };
        if let Some(error) = self.slots.get(&pairing).and_then(|slot| slot.error(&reading)) {
            self.warning = self.disagreement[usize::from(antenna.is_some())].count(error, name, stamp);
        }
        let fate = if is_known && parameters.reject_outliers && self.is_misread(pairing, &reading) {
            Fate::Outvoted(1)
        } else {
            if let Some(sighting) = movable
                && track.head().is_some_and(|(_, last)| last.key == own.keyframe)
            {
                let recent =
                    self.recent.entry(pairing).or_insert_with(|| Recent::after(self.slots.get(&pairing)));
                recent.push(parameters, (stamp, sighting.clone(), reading));
            }
            self.add_reading(parameters, map, pairing, &reading, stamp)?
        };
        if let Fate::Outvoted(count) = fate {
            let detail = format!(
                "a reading of {name:?} near {} disagrees with most others from the same keyframe",
                Seconds(stamp)
            );
            return Err(BadInput::new("outvoted", detail).times(count));
        }
        map.cover(stamp);
        Ok(())
    }

    /// Gives the `next` keyframe of a track those sightings of its `last` that are nearer to it.
    pub fn hand_over(
        &mut self,
        parameters: &Parameters,
        map: &mut Snapshot,
        track: &Track,
        [last, next]: [PoseKey; 2],
    ) -> Result<(), GraphError> {
        let recent: BTreeMap<_, _>;
        (recent, self.recent) =
            std::mem::take(&mut self.recent).into_iter().partition(|(pairing, _)| pairing.keyframe == last);
        let from_next = |stamp| track.place_before_next(stamp).filter(|placement| placement.keyframe == next);
        for (pairing, recent) in recent {
            let Some(mut shares) = recent.share(parameters, from_next) else {
                continue;
            };
            let Some(before) = self.slots.remove(&pairing) else { continue };
            let all_move = shares[0].0.is_empty();
            shares[usize::from(all_move)].0.inherit(before);
            self.merged = self.merged.saturating_sub(u64::from(!all_move));
            for (keyframe, (slot, stamp)) in [last, next].into_iter().zip(shares).skip(usize::from(all_move))
            {
                let pairing = Pairing { keyframe, ..pairing };
                let slot = self.slots.entry(pairing).or_insert(slot);
                slot.write(parameters.max_merged_weight, |key, merged| {
                    write_reading(parameters, map, pairing, key, merged, stamp)
                })?;
            }
        }
        Ok(())
    }

    /// Follows a fold.
    pub fn renumber(&mut self, renumbering: &Renumbering) {
        let slot = |(pairing, slot): (Pairing, Slot)| {
            let target = match pairing.target {
                Target::Robot(key) => Target::Robot(renumbering.pose(key)?),
                landmark => landmark,
            };
            let keyframe = renumbering.pose(pairing.keyframe)?;
            Some((Pairing { keyframe, target, ..pairing }, slot.renumbered(renumbering)?))
        };
        self.slots = std::mem::take(&mut self.slots).into_iter().filter_map(slot).collect();
        let recent = |(pairing, recent): (Pairing, Recent)| {
            Some((Pairing { keyframe: renumbering.pose(pairing.keyframe)?, ..pairing }, recent))
        };
        self.recent = std::mem::take(&mut self.recent).into_iter().filter_map(recent).collect();
        let key = |old| renumbering.pose(PoseKey(old)).map(|new| new.0);
        let closures =
            self.closures.iter().filter_map(|(&[from, to], &count)| Some(([key(from)?, key(to)?], count)));
        self.closures = closures.collect();
    }

    /// Has later readings from all but these keyframes start averages of their own.
    pub fn close_averages(&mut self, open: &[PoseKey]) {
        self.slots.retain(|pairing, _| open.contains(&pairing.keyframe));
    }

    /// Whether a sighting is at the place where its keyframe keeps seeing another landmark. Without this,
    /// each wrong id would have a factor of its own, and a fast camera's would outnumber the averages.
    fn is_misread(&mut self, pairing: Pairing, reading: &Merged) -> bool {
        if pairing.antenna.is_some() || self.slots.get(&pairing).is_some_and(|slot| !slot.is_empty()) {
            return false;
        }
        let first = Pairing { target: Target::Landmark(LandmarkKey(0)), ..pairing };
        let others = self.slots.range(first..).take_while(|(other, _)| other.keyframe == pairing.keyframe);
        let sighted = others.take(MAX_NEIGHBOURS).filter(|(other, _)| other.antenna.is_none());
        let support = sighted.filter_map(|(_, slot)| slot.support_for(reading)).max();
        support.is_some_and(|support| self.slots.entry(pairing).or_default().is_misread(support))
    }

    fn add_reading(
        &mut self,
        parameters: &Parameters,
        map: &mut Snapshot,
        pairing: Pairing,
        reading: &Merged,
        stamp: Stamp,
    ) -> Result<Fate, GraphError> {
        let mut write = |key, merged: &Merged| write_reading(parameters, map, pairing, key, merged, stamp);
        if !parameters.merge_measurements {
            return write(None, reading).map(|_| Fate::Alone);
        }
        let slot = self.slots.entry(pairing).or_default();
        let fate = slot.add(reading, parameters.reject_outliers);
        self.merged += u64::from(fate == Fate::Merged);
        slot.write(parameters.max_merged_weight, write).map(|()| fate)
    }

    fn add_closure(
        &mut self,
        parameters: &Parameters,
        map: &mut Snapshot,
        closure: &ClosureReading,
        stamp: Stamp,
        from: Placement,
        to: Placement,
    ) -> Result<(), BadInput> {
        let name = || format!("the loop closure from {} to {}", Seconds(closure.from_stamp), Seconds(stamp));
        if from.keyframe == to.keyframe {
            return Err(BadInput::new(
                "within one keyframe",
                format!("{} joins a keyframe to itself", name()),
            ));
        }
        if parameters.merge_measurements {
            let count = self.closures.entry([from.keyframe.0, to.keyframe.0]).or_default();
            if *count == MAX_CLOSURES {
                let detail = format!("{} joins two keyframes that {MAX_CLOSURES} others already do", name());
                return Err(BadInput::new("redundant", detail));
            }
            *count += 1;
        }
        write_closure(parameters, map, closure, stamp, &from, &to)?;
        map.cover(stamp.max(closure.from_stamp));
        Ok(())
    }
}

/// Whether a sighting goes to the nearest keyframe, and not to the last one up to its stamp.
fn goes_to_nearest(parameters: &Parameters) -> bool {
    parameters.full_noise() && parameters.merge_measurements && !parameters.covariances_as_given
}
