//! From accepted measurements to a graph: keyframes, the pose of each stamp, noise and merging.

mod applying;
mod checkpoint;
mod cluster;
mod covariance;
mod disagreement;
mod factors;
mod folded;
mod fusion;
mod gnss;
mod gravity;
mod handover;
mod history;
mod jumps;
mod legs;
mod merge;
mod noise;
mod observations;
mod odometer;
mod odometry;
mod readings;
pub mod record;
mod snapshot;
pub mod stored;
mod track;
mod tracking;
mod twist;

pub use checkpoint::Unusable;
pub use covariance::SMALLEST;
pub use folded::{Attachment, Carried, Fold, FoldedKeyframe, Folds, Mailbox, Suspension, fingerprint};
use gnss::Fixes;
pub use gnss::{in_map as fix_in_map, information as fix_information};
use gravity::Attitudes;
use history::Miss;
use observations::Observations;
pub use record::{
    AttitudeReading, ClosureReading, FixReading, Observation, OdometryRecord, RangeReading, Reading, Record,
    SightingReading,
};
pub use snapshot::{Origin, Snapshot, Source};
pub use stored::StoredFactor;
use track::Placement;
pub use track::{Keyframe, Track};

use crate::graph::Graph;
use crate::online::model::{BadInput, Ledger, Seconds, Stamp, Ticket, WaitingRoom};
use crate::online::parameters::Parameters;

/// Builds the graph. It gives the same graph whenever it gets the same records in the same order.
#[derive(Debug)]
pub struct Builder {
    pub map: Snapshot,
    pub tracks: Vec<Track>,
    pub gnss: Fixes,
    pub gravity: Attitudes,
    /// Each robot's height at the start of its segment.
    floors: Vec<f64>,
    /// The name, track and floor of each robot that a checkpoint has, and the parameters no longer list.
    absent: Vec<(String, Track, f64)>,
    observations: Observations,
    /// In one line for each robot whose odometry they need, with their topics.
    waiting: WaitingRoom<usize, (usize, Observation)>,
}

impl Builder {
    pub fn new(parameters: &Parameters, epoch: u64) -> Self {
        Self {
            map: Snapshot::empty(parameters.dimension(), epoch),
            tracks: parameters.robots.iter().map(|_| Track::default()).collect(),
            gnss: Fixes::default(),
            gravity: Attitudes::default(),
            floors: vec![0.0; parameters.robots.len()],
            absent: Vec::new(),
            observations: Observations::default(),
            waiting: WaitingRoom::default(),
        }
    }

    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    /// How many of the waiting observations arrived at `time` or later.
    pub fn waiting_since(&self, time: std::time::Duration) -> usize {
        self.waiting.len() - self.waiting.arrived_before(time)
    }

    pub fn merged(&self) -> u64 {
        self.observations.merged
    }

    /// The stamp that a robot's odometry has reached.
    pub fn reached(&self, robot: usize) -> Option<Stamp> {
        self.tracks[robot].head().map(|(sample, _)| sample.stamp)
    }

    /// Takes a record. What is wrong with an observation is counted against `topic`.
    pub fn apply(&mut self, parameters: &Parameters, topic: usize, record: Record, ledger: &mut Ledger) {
        match record {
            Record::Odometry(odometry) => self.add_odometry(parameters, &odometry, ledger),
            Record::Observation(observation) => {
                let ticket = self.waiting.ticket(ledger.now);
                self.attach(parameters, topic, observation, ticket, ledger);
                self.keep_waiting(
                    parameters.max_waiting as usize,
                    "more than `max_waiting` were waiting",
                    ledger,
                );
            }
            Record::KeepWaiting(keep) => self.keep_waiting(keep as usize, "`max_wait` was over", ledger),
            Record::TrackingLost { robot, stamp } => self.lose_track(parameters, &robot, stamp, ledger),
            Record::Datum(place) => _ = self.map.graph_mut().datum.get_or_insert(place),
            Record::Fold(fold) => self.fold(parameters, &fold, ledger),
            Record::Trim => self.trim(parameters),
            Record::SavedMap(_) | Record::Checkpoint(_) => {}
        }
    }

    /// Gives up all but the newest `keep` of the waiting observations.
    pub fn keep_waiting(&mut self, keep: usize, why: &str, ledger: &mut Ledger) {
        while let Some((robot, stamp, (topic, _))) = self.waiting.take_beyond(keep) {
            let odometry = ledger.topic_name(Parameters::odometry_topic(robot));
            let detail = format!("{odometry} had not reached {} when {why}", Seconds(stamp));
            ledger.dropped(topic, BadInput::new("no odometry for its stamp", detail));
        }
    }

    /// Attaches an observation to the poses of its stamps, now or when odometry has reached them.
    fn attach(
        &mut self,
        parameters: &Parameters,
        topic: usize,
        observation: Observation,
        ticket: Ticket,
        ledger: &mut Ledger,
    ) {
        let Some((own, other)) = ends(parameters, &self.map.graph, &observation) else { return };
        let place = |(robot, stamp): (usize, Stamp)| {
            self.tracks[robot].place(stamp, &self.map).map_err(|miss| (robot, stamp, miss))
        };
        let placements = place(own).and_then(|own| Ok((own, other.map(place).transpose()?)));
        let outcome = match placements {
            Ok((at, other)) => self.add_observation(parameters, own.0, &observation, at, other),
            Err((robot, stamp, Miss::Ahead)) => {
                return self.waiting.insert(ticket, robot, stamp, (topic, observation));
            }
            Err((_, stamp, Miss::Forgotten)) => Err(applying::forgotten(stamp)),
            Err((robot, stamp, miss)) => {
                let odometry = ledger.topic_name(Parameters::odometry_topic(robot));
                Err(if miss == Miss::BeforeStart {
                    BadInput::new(
                        "before the first odometry",
                        format!("{odometry} starts after {}", Seconds(stamp)),
                    )
                } else {
                    let detail = format!(
                        "{odometry} jumped, lost track, or paused beyond `max_odometry_gap`, at {}",
                        Seconds(stamp)
                    );
                    BadInput::new("in a gap of the odometry", detail)
                })
            }
        };
        if let Some(warning) = self.observations.warning.take().or(self.gnss.warning.take()) {
            ledger.warn(topic, warning);
        }
        if let Err(fault) = outcome {
            ledger.dropped(topic, fault);
        }
    }

    fn add_observation(
        &mut self,
        parameters: &Parameters,
        robot: usize,
        observation: &Observation,
        own: Placement,
        other: Option<Placement>,
    ) -> Result<(), BadInput> {
        let (map, robot, at) = (&mut self.map, (robot, &self.tracks[robot]), (observation.stamp, own));
        let saved = match &observation.reading {
            Reading::Fix(fix) => return self.gnss.add(parameters, map, robot, at, fix),
            Reading::Attitude(attitude) => return self.gravity.add(parameters, map, robot, at, attitude),
            Reading::Closure(closure) if other.is_none() => map.graph.find_pose(&closure.from_robot),
            _ => None,
        };
        self.observations.add(
            parameters,
            map,
            observation,
            (robot.1, own),
            other.or(saved.map(Placement::at)),
        )
    }
}

/// A robot at a stamp.
type End = (usize, Stamp);

/// The poses that an observation needs. `None` if it is from a journal, of a robot that is no longer listed.
fn ends(parameters: &Parameters, graph: &Graph, observation: &Observation) -> Option<(End, Option<End>)> {
    let other = match &observation.reading {
        Reading::Sighting(_) | Reading::Fix(_) | Reading::Attitude(_) => None,
        Reading::Range(range) => parameters.find_robot(&range.target).map(|robot| (robot, observation.stamp)),
        Reading::Closure(closure) => match parameters.find_robot(&closure.from_robot) {
            Some(robot) => Some((robot, closure.from_stamp)),
            // It is from the keyframe of a saved map that has this id.
            None => graph.find_pose(&closure.from_robot).map(|_| None)?,
        },
    };
    Some(((parameters.find_robot(&observation.robot)?, observation.stamp), other))
}
