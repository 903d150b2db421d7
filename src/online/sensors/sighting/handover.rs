//! Remembers the sightings of a robot's last keyframe, so that the next one can take those that are nearer to it.
//!
//! The sightings of one keyframe share the error of the odometry that ties them to it. Taken from both sides of the
//! keyframe, that error is half as large and mostly cancels. No sighting has to wait for this.

use std::collections::VecDeque;

use super::SightingReading;
use super::noise::seen_from;
use crate::graph::Pose;
use crate::online::building::{Merged, Placement, Slot};
use crate::online::model::Stamp;
use crate::online::parameters::Parameters;
use crate::online::store::stored_as;

/// So many of the newest sightings of a landmark can be handed over.
const REMEMBERED: usize = 64;

/// What the last keyframe has seen of one landmark.
#[derive(Debug)]
pub struct Recent {
    /// The averages of all that came before `sightings`.
    earlier: Slot,
    sightings: VecDeque<Remembered>,
}

/// A sighting as it was made, and as the last keyframe sees it.
#[derive(Debug)]
pub struct Remembered {
    pub stamp: Stamp,
    pub base_from_sensor: Pose,
    pub sighting: SightingReading,
    pub merged: Merged,
}

stored_as!(Recent => Recent { earlier, sightings });
stored_as!(Remembered => Remembered { stamp, base_from_sensor, sighting, merged });

/// The averages that stay, and those of the next keyframe, each with the stamp of its last reading.
pub type Shares = [(Slot, Stamp); 2];

impl Recent {
    /// Goes on from the averages in `slot`.
    pub fn after(slot: Option<&Slot>) -> Self {
        Self { earlier: slot.map(Slot::averages).unwrap_or_default(), sightings: VecDeque::new() }
    }

    pub fn push(&mut self, parameters: &Parameters, sighting: Remembered) {
        if self.sightings.len() == REMEMBERED
            && let Some(oldest) = self.sightings.pop_front()
        {
            self.earlier.add(&oldest.merged, |cluster| cluster.takes(parameters, &oldest.merged));
        }
        self.sightings.push_back(sighting);
    }

    /// Shares the sightings out, unless all stay. `from_next` places the stamps that are nearer to the next keyframe.
    pub fn share(
        self,
        parameters: &Parameters,
        from_next: impl Fn(Stamp) -> Option<Placement>,
    ) -> Option<Shares> {
        let first = self.sightings.front()?.stamp;
        let mut shares = [(self.earlier, first), (Slot::default(), first)];
        for Remembered { stamp, base_from_sensor, sighting, merged } in self.sightings {
            let moved = from_next(stamp)
                .map(|placement| seen_from(parameters, &sighting, &base_from_sensor, placement));
            let (slot, last) = &mut shares[usize::from(moved.is_some())];
            let reading = moved.unwrap_or(merged);
            slot.add(&reading, |cluster| cluster.takes(parameters, &reading));
            *last = stamp;
        }
        (!shares[1].0.is_empty()).then_some(shares)
    }
}
