//! What ties a robot to the map's frame: the datum, and the search for its place.

use std::cell::OnceCell;

use super::first_fix::{FirstFixes, Verdict};
use super::record::Record;
use super::{Mapper, Robot};
use crate::graph::{Pose, PoseNoise, PosePrior};
use crate::online::model::{BadInput, SensorKind, Stamp};
use crate::online::parameters::Parameters;
use crate::online::relocalise::{Claim, Placing, SavedMap, restart_segment};
use crate::online::sensors::Observation;

/// The radians to which a robot that has just been placed keeps its rotation, until its measurements say more.
const PLACED: f64 = 0.1;

impl Mapper {
    /// Takes an observation whose mount is known, unless its robot must first find its place.
    pub(super) fn observe(&mut self, topic: usize, observation: Observation) {
        self.try_observe(topic, observation).unwrap_or_else(|bad| self.ledger.dropped(topic, bad));
    }

    fn try_observe(&mut self, topic: usize, mut observation: Observation) -> Result<(), BadInput> {
        if let Some(place) = observation.reading.place_on_earth() {
            let had_datum = self.builder.map.graph.datum().is_some();
            self.settle_datum(topic, place)?;
            if !had_datum && self.parameters.datum.is_none() {
                self.first_fixes = FirstFixes::new(&observation);
            }
            if let Some(first) = &mut self.first_fixes {
                let verdict = first.judge(topic, observation);
                self.follow_verdict(verdict);
                return Ok(());
            }
        }
        let (Some(saved), Some(robot)) = (&self.saved, self.parameters.find_robot(&observation.header.robot))
        else {
            self.admit(topic, observation, Claim::Consulted);
            return Ok(());
        };
        let claim =
            observation.reading.claim(saved, &mut self.builder.for_robot(&self.parameters, robot).1)?;
        self.admit(topic, observation, claim);
        Ok(())
    }

    /// Hands an observation to the live pose, to the search for its robot's place while that lasts, and to the graph
    /// unless that search holds it back.
    fn admit(&mut self, topic: usize, observation: Observation, claim: Claim) {
        let Some(robot) = self.parameters.find_robot(&observation.header.robot) else { return };
        if observation.reading.kind() != SensorKind::MoreOdometry {
            let (mut follower, scene) = self.follower(robot);
            follower.observe(&scene, observation.clone());
        }
        if self.is_searching(robot) && claim != Claim::Nothing {
            let placing = &mut self.robots[robot].placing;
            if let Some((oldest, _)) =
                placing.hold((topic, observation.clone()), observation.header.stamp, claim)
            {
                self.ledger.dropped(oldest, never_placed(&self.parameters, placing));
            }
            if claim == Claim::Held {
                return;
            }
        }
        self.accept(topic, observation.into());
    }

    /// Whether a robot's place in the map's frame is being searched for.
    fn is_searching(&self, robot: usize) -> bool {
        let Robot { placing, live, .. } = &self.robots[robot];
        let map = &self.builder.map;
        let has_world = map.has_world(&self.parameters) && !map.has_one_point(&self.parameters);
        placing.placed.is_none() && (self.saved.is_some() || (has_world && live.lock().needs_search()))
    }

    /// Gives the map a datum, which moves its frame unless a saved map or a survey has given one.
    fn set_datum(&mut self, topic: usize, place: [f64; 3]) {
        self.accept(topic, Record::Datum(place));
        let is_moved = self.saved.is_none() && !self.parameters.has_site_frame();
        for robot in self.robots.iter_mut().filter(|_| is_moved) {
            robot.placing = Placing::default();
            robot.live.lock().lose_frame();
        }
    }

    fn follow_verdict(&mut self, verdict: Verdict) {
        let fixes = match verdict {
            Verdict::Pass { fixes, stand } => {
                self.first_fixes.take_if(|_| stand || self.builder.map.folds.count() > 0);
                fixes
            }
            Verdict::GiveWay { fixes, notice } => {
                self.first_fixes = None;
                self.builder.map.notice(*notice);
                if let Some((topic, place)) =
                    fixes.first().and_then(|(topic, fix)| Some((*topic, fix.reading.place_on_earth()?)))
                {
                    tracing::info!("the map's datum is now {place:?}");
                    self.set_datum(topic, place);
                }
                fixes
            }
        };
        fixes.into_iter().for_each(|(topic, fix)| self.admit(topic, fix, Claim::Consulted));
    }

    /// Gives the map its datum, at its first fix.
    fn settle_datum(&mut self, topic: usize, first_fix: [f64; 3]) -> Result<(), BadInput> {
        if self.builder.map.graph.datum().is_some() {
            return Ok(());
        }
        let frames = [
            (self.saved.is_some(), "that of `map_file`"),
            (!self.parameters.surveyed_landmarks.is_empty(), "that of `surveyed_landmarks`"),
            (self.parameters.has_pose_topics(), "that of `pose_topics`"),
            (self.is_resumed, "that of the journal, until `~/reset`"),
        ];
        let place = match (self.parameters.datum, frames.iter().find(|(has_frame, _)| *has_frame)) {
            (Some(datum), _) => datum.place(),
            (None, None) => first_fix,
            (None, Some((_, frame))) => {
                let detail = format!(
                    "the map has a frame already, {frame}. If its axes are east, north and up, set `datum` to the \
                     place of its origin; or set `use_gnss` to false"
                );
                return Err(BadInput::new("fixes are unused", detail));
            }
        };
        tracing::info!("the map's datum is {place:?}");
        self.set_datum(topic, place);
        Ok(())
    }

    /// Follows the odometry of `stamp`, which has just gone into the graph.
    pub(super) fn follow_in_frame(&mut self, robot: usize, stamp: Stamp) {
        let is_surveyed = self.parameters.has_site_frame() && self.builder.map.graph.datum().is_none();
        if let Some(datum) = self.parameters.datum.filter(|_| is_surveyed) {
            self.accept(0, Record::Datum(datum.place()));
        }
        let Some((_, head)) = self.builder.tracks[robot].head() else {
            return;
        };
        let is_first = head.serial == head.segment
            && self.builder.map.graph.poses[head.key.index()].stamp == Some(stamp);
        let state = &mut self.robots[robot];
        // After a jump of its odometry, a robot may be anywhere again.
        if is_first && (state.placing.placed.is_some() || state.placing.has_begun()) {
            self.give_up_placing(robot);
            self.robots[robot].placing = Placing::default();
        }
        self.search_place(robot, false);
    }

    /// Searches for a robot's place, if that is due. In a saved map, its held observations go into the graph once they
    /// allow one place alone.
    pub(super) fn search_place(&mut self, robot: usize, at_once: bool) {
        if !self.is_searching(robot) {
            return;
        }
        let (placing, blank) = (&mut self.robots[robot].placing, OnceCell::new());
        let saved = || {
            self.saved.as_ref().unwrap_or_else(|| blank.get_or_init(|| SavedMap::blank(&self.builder.map)))
        };
        let clues =
            |(_, held): &(usize, Observation), then: &Pose| held.clues(&self.parameters, saved(), then);
        let track = &self.builder.tracks[robot];
        let Some((found, (head, keyframe))) =
            placing.advance(&self.parameters, track, at_once, clues).zip(track.head())
        else {
            return;
        };
        let (stamp, map_from_odom) = (head.stamp, found.map_from_base * head.odom_from_base.inverse());
        if found.doubt.is_none() {
            if self.saved.is_some() {
                restart_segment(&mut self.builder.map, track, &map_from_odom);
            }
            // A tag's orientation makes no factor, and a window keeps no anchor that could hold the heading in its place.
            if self.parameters.localize_only && self.saved.as_ref().is_some_and(SavedMap::has_orientations) {
                let (pose, noise) =
                    (map_from_odom * keyframe.odom_from_base, PoseNoise::sigmas(f64::INFINITY, PLACED));
                if let Err(error) = self.builder.map.add_settled(PosePrior::new(keyframe.key, pose, noise)) {
                    tracing::debug!("the heading that was found is not kept: {error}");
                }
            }
            for (topic, observation) in placing.release() {
                self.accept(topic, observation.into());
            }
            self.robots[robot].placing.placed = self.builder.map.stamp;
        }
        let (mut follower, scene) = self.follower(robot);
        follower.searched(&scene, stamp, found);
    }

    pub(super) fn give_up_placing(&mut self, robot: usize) {
        let placing = &mut self.robots[robot].placing;
        for (topic, _) in placing.release() {
            self.ledger.dropped(topic, never_placed(&self.parameters, placing));
        }
    }
}

fn never_placed(parameters: &Parameters, placing: &Placing<(usize, Observation)>) -> BadInput {
    BadInput::new(
        "no place in the saved map",
        format!("the robot was not yet placed: {}", placing.explanation(parameters)),
    )
}
