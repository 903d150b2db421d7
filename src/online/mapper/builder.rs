//! From records to a graph.

#[cfg(test)]
mod tests;

use super::record::Record;
use crate::graph::Graph;
use crate::online::building::{Fold, Miss, Snapshot, Track};
use crate::online::model::{BadInput, Ledger, Seconds, Stamp, Ticket, WaitingRoom, mend_anchors};
use crate::online::parameters::Parameters;
use crate::online::sensors::{Context, Observation, Refusal, Sensors};

/// Builds the graph. It gives the same graph whenever it gets the same records in the same order.
#[derive(Debug)]
pub struct Builder {
    pub map: Snapshot,
    pub tracks: Vec<Track>,
    pub sensors: Sensors,
    /// The name and the track of each robot that a checkpoint has, and the parameters no longer list.
    pub absent: Vec<(String, Track)>,
    /// In one line for each robot whose odometry they need, with their topics.
    pub waiting: WaitingRoom<usize, (usize, Observation)>,
}

impl Builder {
    pub fn new(parameters: &Parameters, epoch: u64) -> Self {
        Self {
            map: Snapshot::empty(parameters.dimension(), epoch),
            tracks: parameters.robots.iter().map(|_| Track::default()).collect(),
            sensors: Sensors::default(),
            absent: Vec::new(),
            waiting: WaitingRoom::default(),
        }
    }

    /// How many of the waiting observations arrived at `time` or later.
    pub fn waiting_since(&self, time: std::time::Duration) -> usize {
        self.waiting.len() - self.waiting.arrived_before(time)
    }

    /// The stamp that a robot's odometry has reached.
    pub fn reached(&self, robot: usize) -> Option<Stamp> {
        self.tracks[robot].head().map(|(sample, _)| sample.stamp)
    }

    /// The sensors, and the map as those of one robot see it.
    pub fn for_robot<'a>(
        &'a mut self,
        parameters: &'a Parameters,
        robot: usize,
    ) -> (&'a mut Sensors, Context<'a>) {
        let Self { map, tracks, sensors, .. } = self;
        (sensors, Context { parameters, map, tracks, robot, warnings: Vec::new() })
    }

    /// Takes a record. What is wrong with an observation is counted against `topic`.
    pub fn apply(&mut self, parameters: &Parameters, topic: usize, record: Record, ledger: &mut Ledger) {
        match record {
            Record::Observation(observation) => {
                let ticket = self.waiting.ticket(ledger.now);
                self.attach(parameters, (topic, *observation), ticket, ledger);
                self.keep_waiting(
                    parameters.max_waiting as usize,
                    "more than `max_waiting` were waiting",
                    ledger,
                );
            }
            Record::KeepWaiting(keep) => self.keep_waiting(keep as usize, "`max_wait` was over", ledger),
            Record::Datum(place) => {
                if self.map.graph_mut().datum.replace(place).is_some_and(|before| before != place) {
                    self.sensors.gnss.disown(&mut self.map);
                }
            }
            Record::Fold(fold) => self.fold(parameters, &fold, ledger),
            Record::Trim => self.trim(parameters),
            Record::MendAnchors => {
                self.map.constraints += 1;
                *self.map.graph_mut() = self.with_mended_anchors();
            }
            Record::SavedMap(_) | Record::Checkpoint(_) => {}
        }
    }

    /// The graph as [`Record::MendAnchors`] would leave it.
    pub fn with_mended_anchors(&self) -> Graph {
        let mut graph = Graph::clone(&self.map.graph);
        mend_anchors(&mut graph, |pose| self.map.sources.is_saved(pose));
        graph
    }

    /// Gives up all but the newest `keep` of the waiting observations.
    pub fn keep_waiting(&mut self, keep: usize, why: &str, ledger: &mut Ledger) {
        while let Some((robot, stamp, (topic, _))) = self.waiting.take_beyond(keep) {
            let odometry = ledger.topic_name(Parameters::odometry_topic(robot));
            let detail = format!("{odometry} had not reached {} when {why}", Seconds(stamp));
            ledger.dropped(topic, BadInput::new("no odometry for its stamp", detail));
        }
    }

    /// Hands an observation to its sensor, now or when odometry has reached its stamps. One of a robot that is not
    /// listed is from a journal, and stays unused.
    fn attach(
        &mut self,
        parameters: &Parameters,
        (topic, observation): (usize, Observation),
        ticket: Ticket,
        ledger: &mut Ledger,
    ) {
        let Some(robot) = parameters.find_robot(&observation.header.robot) else { return };
        let newest_keyframe = |track: &Track| track.head().map(|(_, head)| head.key);
        let (last, reached) = (newest_keyframe(&self.tracks[robot]), self.reached(robot));
        let (sensors, mut context) = self.for_robot(parameters, robot);
        let track = &context.tracks[robot];
        let levelled = observation.levelled(track, |stamp| Some(track.odom_from_base(stamp)?.1));
        let mut outcome = sensors.add(&mut context, levelled.as_ref().unwrap_or(&observation));
        if outcome.is_ok() && newest_keyframe(&context.tracks[robot]) != last {
            outcome = sensors.follow_keyframe(&mut context, last).map_err(Refusal::from);
        }
        context.warnings.into_iter().for_each(|warning| ledger.warn(topic, warning));
        match outcome {
            Ok(()) => {}
            Err(Refusal::Bad(cause)) => ledger.dropped(topic, cause),
            Err(Refusal::NoPose { robot, stamp, miss }) => {
                match for_good(miss, ledger.topic_name(Parameters::odometry_topic(robot)), stamp) {
                    Some(cause) => ledger.dropped(topic, cause),
                    None => self.waiting.insert(ticket, robot, stamp, (topic, observation)),
                }
            }
        }
        if self.reached(robot) != reached {
            self.attach_waiting(parameters, robot, ledger);
        }
    }

    /// Attaches the observations that a robot's odometry has reached.
    fn attach_waiting(&mut self, parameters: &Parameters, robot: usize, ledger: &mut Ledger) {
        let reached = self.reached(robot);
        while let Some((_, ticket)) = self.waiting.front(&robot).filter(|(stamp, _)| Some(*stamp) <= reached)
        {
            if let Some((.., waited)) = self.waiting.take(ticket) {
                self.attach(parameters, waited, ticket, ledger);
            }
        }
    }

    /// Lets go of the detail that only a very late measurement would gain from, and that would bloat a checkpoint.
    fn trim(&mut self, parameters: &Parameters) {
        self.tracks.iter_mut().for_each(|track| track.trim(parameters));
        self.sensors.trim(&self.tracks.iter().flat_map(Track::newest_keys).collect::<Vec<_>>());
    }

    /// A fold of another graph changes nothing. A journal has such ones if it is resumed with other settings.
    fn fold(&mut self, parameters: &Parameters, fold: &Fold, ledger: &mut Ledger) {
        let Some(renumbering) = self.map.fold(fold) else { return };
        self.tracks.iter_mut().for_each(|track| track.follow(parameters, &self.map.folds));
        self.sensors.renumber(&renumbering);

        let (topic, limit) = (Parameters::odometry_topic(0), parameters.max_keyframes);
        if let Some(distance) = fold.bare {
            let detail = format!(
                "{limit} keyframes no longer cover it, and a folded one is {distance:.1} m from any that stays. \
                 Mapping goes on with a coarser graph. Raise `max_keyframes`, and `solve_period` with it"
            );
            ledger.warn(topic, BadInput::new("the site outgrows `max_keyframes`", detail));
        }
        if fold.overrides_doubt {
            let detail = "the graph had grown far beyond `max_keyframes` while a calibration, a landmark or a \
                          stretch of odometry stayed uncertain, so it was folded as it stood";
            ledger.warn(topic, BadInput::new("folded while in doubt", detail));
        }
    }
}

/// Why the topic `odometry` will never have a pose for a stamp. `None` if it has only not got there yet.
fn for_good(miss: Miss, odometry: &str, stamp: Stamp) -> Option<BadInput> {
    let stamp = Seconds(stamp);
    Some(match miss {
        Miss::Ahead => return None,
        Miss::BeforeStart => {
            BadInput::new("before the first odometry", format!("{odometry} starts after {stamp}"))
        }
        Miss::InGap => {
            let detail =
                format!("{odometry} jumped, lost track, or paused beyond `max_odometry_gap`, at {stamp}");
            BadInput::new("in a gap of the odometry", detail)
        }
        Miss::Forgotten => {
            let detail = format!(
                "the keyframe of {stamp} has left the window of `localize_only`, or the history in `state_dir` is damaged"
            );
            BadInput::new("no keyframe for its stamp", detail)
        }
    })
}
