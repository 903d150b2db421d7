//! What ties a robot to the map's frame: the datum, and its place in a saved map.

use super::Mapper;
use super::first_fix::{FirstFixes, Verdict};
use super::record::Record;
use crate::graph::Pose;
use crate::online::model::{BadInput, InitialPose, Stamp};
use crate::online::relocalise::{Claim, Placing, restart_segment};
use crate::online::sensors::{Observation, check_hint};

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
        if let Some((saved, robot)) =
            self.saved.as_ref().zip(self.parameters.find_robot(&observation.header.robot))
        {
            let claim =
                observation.reading.claim(saved, &mut self.builder.for_robot(&self.parameters, robot).1)?;
            let placing = &mut self.robots[robot].placing;
            if placing.placed.is_none() && claim != Claim::Nothing {
                if let Some((oldest, _)) =
                    placing.hold((topic, observation.clone()), observation.header.stamp, claim)
                {
                    self.ledger.dropped(oldest, never_placed(placing));
                }
                if claim == Claim::Held {
                    return Ok(());
                }
            }
        }
        self.accept(topic, observation.into());
        Ok(())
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
                    self.accept(topic, Record::Datum(place));
                }
                fixes
            }
        };
        fixes.into_iter().for_each(|(topic, fix)| self.accept(topic, fix.into()));
    }

    /// Gives the map its datum, at its first fix.
    fn settle_datum(&mut self, topic: usize, first_fix: [f64; 3]) -> Result<(), BadInput> {
        if self.builder.map.graph.datum().is_some() {
            return Ok(());
        }
        let frames = [
            (self.saved.is_some(), "that of `map_file`"),
            (!self.parameters.surveyed_landmarks.is_empty(), "that of `surveyed_landmarks`"),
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
        self.accept(topic, Record::Datum(place));
        Ok(())
    }

    /// Follows the odometry of `stamp`, which has just gone into the graph.
    pub(super) fn follow_in_saved_map(&mut self, robot: usize, stamp: Stamp) {
        let is_surveyed =
            !self.parameters.surveyed_landmarks.is_empty() && self.builder.map.graph.datum().is_none();
        if let Some(datum) = self.parameters.datum.filter(|_| is_surveyed) {
            self.accept(0, Record::Datum(datum.place()));
        }
        let Some((_, head)) = self.builder.tracks[robot].head().filter(|_| self.saved.is_some()) else {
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

    /// Lets a robot's held observations into the graph, if they now allow one place alone.
    pub(super) fn search_place(&mut self, robot: usize, at_once: bool) {
        let (Some(saved), placing) = (&self.saved, &mut self.robots[robot].placing) else { return };
        let clues = |(_, held): &(usize, Observation), then: &Pose| held.clues(&self.parameters, saved, then);
        if !placing.advance(&self.parameters, &self.builder.tracks[robot], at_once, clues) {
            return;
        }
        if let Some(guess) = placing.guess {
            restart_segment(&mut self.builder.map, &self.builder.tracks[robot], &guess.map_from_odom);
        }
        for (topic, observation) in placing.release() {
            self.accept(topic, observation.into());
        }
        self.robots[robot].placing.placed = self.builder.map.stamp;
        tracing::info!("{} is placed in the saved map", self.robot_name(robot));
    }

    pub(super) fn give_up_placing(&mut self, robot: usize) {
        let placing = &mut self.robots[robot].placing;
        for (topic, _) in placing.release() {
            self.ledger.dropped(topic, never_placed(placing));
        }
    }

    pub(super) fn take_hint(&mut self, robot: usize, hint: &InitialPose) -> Result<(), BadInput> {
        let map_from_base = check_hint(&self.parameters, hint)?;
        let placing = &mut self.robots[robot].placing;
        if placing.placed.is_some() {
            let detail = "its measurements have placed the robot; if they are wrong, call `~/reset` first";
            return Err(BadInput::new("hint not needed", detail));
        }
        placing.hint(map_from_base, hint.covariance);
        self.search_place(robot, true);
        Ok(())
    }
}

fn never_placed(placing: &Placing<(usize, Observation)>) -> BadInput {
    BadInput::new("no place in the saved map", format!("the robot was {}", placing.explanation()))
}
