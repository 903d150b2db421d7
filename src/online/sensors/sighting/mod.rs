//! Sightings: a landmark seen as a point, by a camera or a laser.

mod facing;
mod handover;
mod noise;

use std::collections::BTreeMap;
use std::sync::Arc;

use facing::Facing;
use handover::{Recent, Remembered};
use noise::{configured_sigma, seen_from};

use super::Reading;
use super::checks::{Sender, Subject};
use super::observation::Header;
use super::sensor::{Checked, Context, Far, Lone, Profile, Refusal, Sensor, View};
use crate::graph::{
    Entry, FactorKey, GraphError, LandmarkKey, Noise, Point, PointInformation, Pose, PoseKey, Sighting,
};
use crate::online::building::{
    Averages, Cluster, Fate, Mean, Merged, NoiseModel, Pairing, Placement, Renumbering, Snapshot, TagView,
    Target,
};
use crate::online::model::{BadInput, LandmarkObservation, LandmarkPose, Message, SensorId, Stamp};
use crate::online::parameters::{Parameters, TopicKind};
use crate::online::relocalise::{Claim, Clue, ClueKind, Clues, SavedMap, largest};
use crate::online::store::{format, stored_as};

/// How many of a keyframe's averages a sighting is held against.
const MAX_NEIGHBOURS: usize = 128;

#[derive(Clone, Debug, PartialEq)]
pub struct SightingReading {
    pub id: String,
    /// In the sensor's frame, as is the covariance.
    pub position: Point,
    pub covariance: [[f64; 3]; 3],
    pub facing: Option<Facing>,
}

#[derive(Debug, Default)]
pub struct SightingSensor {
    averages: Averages,
    /// Only of the robots' last keyframes.
    recent: BTreeMap<Pairing, Recent>,
}

stored_as!(SightingReading => SightingReading { id, position, covariance } skip { facing });
stored_as!(SightingSensor => Sightings { averages, recent });

impl Sensor for SightingSensor {
    type Reading = SightingReading;
    type Section = format::Sightings;
    const PROFILE: Profile = Profile {
        name: "sightings",
        advice: "Check the tag size, the camera's calibration, mount and stamps, or raise the covariances or `landmark_sigma`",
        describe: |_, from, to| format!("sighting of {to} from {from}"),
    };

    fn check(&mut self, sender: &Sender<'_>, message: &Message) -> Option<Checked> {
        let checked = |stamp, frame: &str, reading: SightingReading| {
            let subject = Subject { what: "the sighting of", name: Some(&reading.id), stamp };
            subject.id()?;
            let frame = subject.frame(frame)?;
            subject.numbers(&reading.position)?;
            Ok(sender.observation(stamp, frame, Reading::Sightings(reading)))
        };
        let point = |LandmarkObservation { id, position, covariance }| SightingReading {
            id,
            position,
            covariance,
            facing: None,
        };
        let tag = |seen: &LandmarkPose| SightingReading {
            id: seen.id.clone(),
            position: seen.pose.position,
            covariance: [0, 1, 2].map(|row| [0, 1, 2].map(|column| seen.covariance[row][column])),
            facing: Facing::of(seen).filter(|_| sender.parameters.use_tag_orientation),
        };
        Some(match (message, sender.kind) {
            (Message::Landmarks(all), TopicKind::Landmarks) => {
                all.landmarks.iter().map(|seen| checked(all.stamp, &all.frame, point(seen.clone()))).collect()
            }
            (Message::LandmarkPoses(all), TopicKind::LandmarkPoses) => {
                all.landmarks.iter().map(|seen| checked(all.stamp, &all.frame, tag(seen))).collect()
            }
            _ => return None,
        })
    }

    fn add(
        &mut self,
        context: &mut Context<'_>,
        sensor: SensorId,
        header: &Header,
        sighting: &SightingReading,
    ) -> Result<(), Refusal> {
        let (parameters, &Header { stamp, base_from_sensor, .. }) = (context.parameters, header);
        let (own, track) = (context.place(context.robot, stamp)?, &context.tracks[context.robot]);
        let is_movable = goes_to_nearest(parameters);
        let own = is_movable.then(|| track.place_before_next(stamp)).flatten().unwrap_or(own);
        let reading = seen_from(parameters, sighting, &base_from_sensor, own);
        let (id, map) = (&sighting.id, &mut *context.map);
        let is_known = map.graph.find_landmark(id).is_some();
        let pairing = Pairing {
            keyframe: own.keyframe,
            target: Target::Landmark(map.landmark(parameters, id)?),
            sensor,
        };
        context.warnings.extend(self.averages.compare(pairing, &reading, id, stamp));
        if is_known && parameters.reject_outliers && self.is_misread(parameters, pairing, &reading) {
            return Ok(Fate::Outvoted(1).counted(format_args!("a reading of {id:?}"), stamp)?);
        }
        if is_movable && track.head().is_some_and(|(_, last)| last.key == own.keyframe) {
            let recent = self
                .recent
                .entry(pairing)
                .or_insert_with(|| Recent::after(self.averages.slots.get(&pairing)));
            recent.push(
                parameters,
                Remembered { stamp, base_from_sensor, sighting: sighting.clone(), merged: reading },
            );
        }
        let write = |key, merged: &Merged| write(parameters, map, pairing, key, merged, stamp);
        self.averages
            .add(parameters, pairing, &reading, write)?
            .counted(format_args!("a reading of {id:?}"), stamp)?;
        if let Some(facing) =
            sighting.facing.filter(|facing| !facing.is_nominal() && !parameters.localize_only)
        {
            let keyframe_from_tag = own.keyframe_from_base * base_from_sensor * facing.sensor_from_tag;
            Arc::make_mut(&mut map.facings)
                .add(id, TagView { keyframe: own.keyframe, sensor, keyframe_from_tag });
        }
        map.cover(stamp);
        Ok(())
    }

    fn alone(&self, view: &View<'_>, header: &Header, sighting: &SightingReading) -> Option<Lone> {
        let seen = seen_from(view.parameters, sighting, &header.base_from_sensor, Placement::at(Lone::ROBOT));
        let factor = factor(view.parameters, Lone::ROBOT, Lone::LANDMARK, &seen).ok()?;
        Some(Lone::new(view, factor, Far::Landmark(sighting.id.clone())))
    }

    fn claim(
        saved: &SavedMap,
        context: &mut Context<'_>,
        sighting: &mut SightingReading,
    ) -> Result<Claim, BadInput> {
        saved.claim_landmark(context.parameters, &sighting.id)
    }

    fn clues(
        parameters: &Parameters,
        saved: &SavedMap,
        (header, seen): (&Header, &SightingReading),
        odom_from_base: &Pose,
    ) -> Option<Clues> {
        let variance =
            largest((0..3).map(|axis| seen.covariance[axis][axis]), configured_sigma(parameters, seen));
        let in_odom = odom_from_base.transform(header.base_from_sensor.transform(seen.position));
        let clue = Clue::new(
            ClueKind::Point,
            in_odom,
            saved.landmark(parameters, &seen.id)?,
            variance,
            parameters.dimension(),
        );
        let facings = seen.facing.zip(saved.orientation(&seen.id)).into_iter().flat_map(|(facing, saved)| {
            facing.clues(&(*odom_from_base * header.base_from_sensor), saved, parameters.dimension())
        });
        Some((format!("sighting {}", seen.id), [clue].into_iter().chain(facings).collect()))
    }

    /// Gives the new keyframe those sightings of the `last` that are nearer to it.
    fn follow_keyframe(
        &mut self,
        context: &mut Context<'_>,
        last: Option<PoseKey>,
    ) -> Result<(), GraphError> {
        let (parameters, track) = (context.parameters, &context.tracks[context.robot]);
        let Some((last, next)) = last.zip(track.head().map(|(_, head)| head.key)) else { return Ok(()) };
        let recent: BTreeMap<_, _>;
        (recent, self.recent) =
            std::mem::take(&mut self.recent).into_iter().partition(|(pairing, _)| pairing.keyframe == last);
        let from_next = |stamp| track.place_before_next(stamp).filter(|placement| placement.keyframe == next);
        for (pairing, recent) in recent {
            let Some(mut shares) = recent.share(parameters, from_next) else { continue };
            let Some(before) = self.averages.slots.remove(&pairing) else { continue };
            let all_move = shares[0].0.is_empty();
            shares[usize::from(all_move)].0.inherit(before);
            self.averages.merged = self.averages.merged.saturating_sub(u64::from(!all_move));
            for (keyframe, (slot, stamp)) in [last, next].into_iter().zip(shares).skip(usize::from(all_move))
            {
                let pairing = Pairing { keyframe, ..pairing };
                let slot = self.averages.slots.entry(pairing).or_insert(slot);
                slot.write(parameters.max_merged_weight, Cluster::average, |key, merged| {
                    write(parameters, context.map, pairing, key, merged, stamp)
                })?;
            }
        }
        Ok(())
    }

    fn renumber(&mut self, renumbering: &Renumbering) {
        self.averages.renumber(renumbering);
        let recent = |(pairing, recent): (Pairing, Recent)| Some((pairing.renumbered(renumbering)?, recent));
        self.recent = std::mem::take(&mut self.recent).into_iter().filter_map(recent).collect();
    }

    fn trim(&mut self, open: &[PoseKey]) {
        self.averages.close(open);
    }

    fn merged(&self) -> u64 {
        self.averages.merged
    }
}

impl SightingSensor {
    /// Whether a sighting is at the place where its camera keeps seeing another landmark from that keyframe. Without
    /// this, each wrong id would have a factor of its own, and a fast camera's would outnumber the averages.
    fn is_misread(&mut self, parameters: &Parameters, pairing: Pairing, reading: &Merged) -> bool {
        let slots = &mut self.averages.slots;
        if slots.get(&pairing).is_some_and(|slot| !slot.is_empty()) {
            return false;
        }
        let first = Pairing { target: Target::Landmark(LandmarkKey(0)), ..pairing };
        let others = slots.range(first..).take_while(|(other, _)| other.keyframe == pairing.keyframe);
        let own = others.take(MAX_NEIGHBOURS).filter(|(other, _)| other.sensor == pairing.sensor);
        let best = own.filter_map(|(_, slot)| slot.clusters().first());
        let support = best.filter(|cluster| cluster.takes(parameters, reading)).map(Cluster::count).max();
        support.is_some_and(|support| slots.entry(pairing).or_default().is_misread(support))
    }
}

/// Whether a sighting goes to the nearest keyframe, and not to the last one up to its stamp.
fn goes_to_nearest(parameters: &Parameters) -> bool {
    parameters.full_noise() && parameters.merge_measurements && !parameters.covariances_as_given
}

/// Adds the factor of an average, or puts it in the place of `key`.
fn write(
    parameters: &Parameters,
    map: &mut Snapshot,
    pairing: Pairing,
    key: Option<FactorKey>,
    merged: &Merged,
    stamp: Stamp,
) -> Result<FactorKey, GraphError> {
    let Pairing { keyframe, target: Target::Landmark(landmark), sensor } = pairing else {
        return Err(GraphError::UnknownKey);
    };
    map.write(key, factor(parameters, keyframe, landmark, merged)?, merged.provenance(sensor, stamp))
}

fn factor(
    parameters: &Parameters,
    from: PoseKey,
    to: LandmarkKey,
    merged: &Merged,
) -> Result<Entry, GraphError> {
    let dimension = parameters.dimension();
    Ok(match merged.noise {
        Some(noise) => {
            let information = PointInformation::from_matrix(noise.information())?;
            Entry::new(Sighting::full(from, to, merged.point, information), false, dimension)
        }
        None => {
            let noise = Noise::variance(NoiseModel(parameters).limit(merged.variance()));
            Entry::new(Sighting::new(from, to, merged.point, noise), false, dimension)
        }
    })
}
