//! What ties a robot to the map's frame: the datum, and its place in a saved map.

use super::Mapper;
use crate::online::building::record::Reading;
use crate::online::building::{FixReading, Observation, Record};
use crate::online::intake::check_hint;
use crate::online::model::{BadInput, InitialPose, Stamp};
use crate::online::relocalise::{Placing, restart_segment};

impl Mapper {
    /// Takes an observation whose mount is known, unless its robot must first find its place.
    pub(super) fn observe(&mut self, topic: usize, observation: Observation) {
        self.try_observe(topic, observation).unwrap_or_else(|fault| self.ledger.dropped(topic, fault));
    }

    fn try_observe(&mut self, topic: usize, mut observation: Observation) -> Result<(), BadInput> {
        if let Reading::Fix(fix) = &observation.reading {
            self.settle_datum(topic, fix)?;
        }
        if let Some((saved, robot)) = self.saved.as_ref().zip(self.parameters.find_robot(&observation.robot))
        {
            let map = (&mut self.builder.map, self.builder.tracks.as_slice());
            let is_claimed = saved.claims(&self.parameters, map, &mut observation)?;
            let placing = &mut self.robots[robot].placing;
            if placing.placed.is_none() && (is_claimed || matches!(observation.reading, Reading::Attitude(_)))
            {
                if let Some(oldest) = placing.hold(topic, observation.clone()) {
                    self.ledger.dropped(oldest, never_placed(placing));
                }
                if is_claimed {
                    return Ok(());
                }
            }
        }
        self.accept(topic, Record::Observation(observation));
        Ok(())
    }

    /// Gives the map its datum, at its first fix.
    fn settle_datum(&mut self, topic: usize, fix: &FixReading) -> Result<(), BadInput> {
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
            (None, None) => [fix.latitude, fix.longitude, fix.altitude.unwrap_or_default()],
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
        if !placing.advance(&self.parameters, saved, &self.builder.tracks[robot], at_once) {
            return;
        }
        if let Some(guess) = placing.guess {
            restart_segment(&mut self.builder.map, &self.builder.tracks[robot], &guess.map_from_odom);
        }
        for (topic, observation) in placing.release() {
            self.accept(topic, Record::Observation(observation));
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

fn never_placed(placing: &Placing) -> BadInput {
    BadInput::new("no place in the saved map", format!("the robot was {}", placing.explanation()))
}
