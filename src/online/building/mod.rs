//! From accepted measurements to a graph: keyframes, the pose of each stamp, noise and merging.

mod checkpoint;
mod covariance;
mod disagreement;
mod drift;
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
mod readings;
mod snapshot;
mod track;
mod tracking;
mod twist;

pub(super) use checkpoint::Unusable;
pub(super) use covariance::SMALLEST;
pub(super) use drift::Drift;
use gnss::Fixes;
pub(super) use gnss::{in_map as fix_in_map, information as fix_information};
use gravity::Attitudes;
use history::Miss;
use noise::NoiseModel;
use observations::Observations;
pub use snapshot::Snapshot;
pub(super) use snapshot::{Origin, Source};
use track::{Cut, Placement};
pub(super) use track::{Keyframe, Track};

use super::geometry::tilt;
use super::problems::{Fault, Ledger};
use super::record::{Observation, OdometryRecord, Reading, Record};
use super::time::Seconds;
use super::waiting::{Ticket, WaitingRoom};
use super::{Parameters, Stamp};
use crate::graph::{Between, Dimension, Graph, GraphError, Pose, PoseInformation, PoseKey};

/// A robot has left the plane when it has climbed so many metres, or leans by so many radians.
const OFF_PLANE: [f64; 2] = [0.3, 0.17];

/// Builds the graph. It gives the same graph whenever it gets the same records in the same order.
#[derive(Debug)]
pub(super) struct Builder {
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

    /// Extends a robot's track, and attaches what was waiting for that.
    fn add_odometry(&mut self, parameters: &Parameters, record: &OdometryRecord, ledger: &mut Ledger) {
        let Some(robot) = parameters.find_robot(&record.robot) else { return };
        if self.reached(robot) >= Some(record.stamp) {
            return;
        }
        if let Err(error) = self.extend_track(parameters, robot, record, ledger) {
            ledger.dropped(Parameters::odometry_topic(robot), refused(&error));
        }
        if let Some(warning) = self.tracks[robot].warning.take() {
            ledger.warn(Parameters::odometry_topic(robot), warning);
        }
        let reached = self.reached(robot);
        while let Some((_, ticket)) = self.waiting.front(&robot).filter(|(stamp, _)| Some(*stamp) <= reached)
        {
            if let Some((.., (topic, observation))) = self.waiting.take(ticket) {
                self.attach(parameters, topic, observation, ticket, ledger);
            }
        }
    }

    /// Takes odometry that has no pose.
    fn lose_track(&mut self, parameters: &Parameters, robot: &str, stamp: Stamp, ledger: &mut Ledger) {
        let Some(robot) = parameters.find_robot(robot) else { return };
        let topic = Parameters::odometry_topic(robot);
        if !parameters.covariances_as_given {
            self.tracks[robot].lose(stamp);
        }
        if let Some(warning) = self.tracks[robot].warning.take() {
            ledger.warn(topic, warning);
        }
        ledger.dropped(
            topic,
            Fault::new("null pose", format!("odometry at {} has lost track", Seconds(stamp))),
        );
    }

    /// Gives up all but the newest `keep` of the waiting observations.
    pub fn keep_waiting(&mut self, keep: usize, why: &str, ledger: &mut Ledger) {
        while let Some((robot, stamp, (topic, _))) = self.waiting.take_beyond(keep) {
            let odometry = ledger.topic_name(Parameters::odometry_topic(robot));
            let detail = format!("{odometry} had not reached {} when {why}", Seconds(stamp));
            ledger.dropped(topic, Fault::new("no odometry for its stamp", detail));
        }
    }

    fn extend_track(
        &mut self,
        parameters: &Parameters,
        robot: usize,
        record: &OdometryRecord,
        ledger: &mut Ledger,
    ) -> Result<(), GraphError> {
        let (topic, height) = (Parameters::odometry_topic(robot), record.odom_from_base.position()[2]);
        let next_key = PoseKey(self.map.graph.pose_count() as u32);
        let last_key = self.tracks[robot].head().map(|(_, last)| last.key);
        match self.tracks[robot].advance(parameters, record, (next_key, self.map.folds.serial(next_key))) {
            Cut::Nothing => {}
            Cut::Lost => return Ok(()),
            Cut::Segment { odom_from_base, jumped_from } => {
                if let Some(before) = jumped_from {
                    ledger.warn(topic, jump(record.stamp, &before, &odom_from_base));
                }
                self.floors[robot] = height;
                self.gnss.restart(robot);
                self.map.constraints += 1;
                self.add_pose(robot, record, odom_from_base)?;
            }
            Cut::Keyframe { odom_from_base, from } => {
                self.add_pose(robot, record, odom_from_base)?;
                let (model, measured) = (NoiseModel(parameters), from.keyframe_from_base);
                if parameters.full_noise() {
                    let information = PoseInformation::from_matrix(model.pose_information(from.drift))?;
                    self.map.add_odometry(
                        Between::full(from.keyframe, next_key, measured, information),
                        record.stamp,
                    )?;
                } else {
                    let noise = model.pose_noise(from.drift);
                    self.map
                        .add_odometry(Between::new(from.keyframe, next_key, measured, noise), record.stamp)?;
                }
            }
        }
        if let Some(last_key) = last_key.filter(|_| self.map.graph.pose_count() > next_key.index()) {
            self.observations.hand_over(
                parameters,
                &mut self.map,
                &self.tracks[robot],
                [last_key, next_key],
            )?;
        }
        let (climb, lean) = (height - self.floors[robot], tilt(&record.odom_from_base));
        if parameters.dimension() == Dimension::Planar && (climb.abs() > OFF_PLANE[0] || lean > OFF_PLANE[1])
        {
            ledger.warn(topic, off_plane(record.stamp, climb, lean));
        }
        Ok(())
    }

    fn add_pose(
        &mut self,
        robot: usize,
        record: &OdometryRecord,
        odom_from_base: Pose,
    ) -> Result<(), GraphError> {
        let (name, number) = (record.robot.as_str(), self.tracks[robot].keyframe_count() - 1);
        self.map.cover(record.stamp);
        let graph = self.map.graph_mut();
        let key = graph.pose(if name.is_empty() { number.to_string() } else { format!("{name}/{number}") });
        let info = &mut graph.poses[key.index()];
        (info.stamp, info.robot) = (Some(record.stamp), (!name.is_empty()).then(|| name.into()));
        graph.set_initial_pose(key, odom_from_base)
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
            Err((_, stamp, Miss::Forgotten)) => Err(folded::forgotten(stamp)),
            Err((robot, stamp, miss)) => {
                let odometry = ledger.topic_name(Parameters::odometry_topic(robot));
                Err(if miss == Miss::BeforeStart {
                    Fault::new(
                        "before the first odometry",
                        format!("{odometry} starts after {}", Seconds(stamp)),
                    )
                } else {
                    let detail = format!(
                        "{odometry} jumped, lost track, or paused beyond `max_odometry_gap`, at {}",
                        Seconds(stamp)
                    );
                    Fault::new("in a gap of the odometry", detail)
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
    ) -> Result<(), Fault> {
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

fn refused(error: &GraphError) -> Fault {
    Fault::new("refused by the graph", error.to_string())
}

fn jump(stamp: Stamp, before: &Pose, after: &Pose) -> Fault {
    let (stamp, before, after) = (Seconds(stamp), before.position(), after.position());
    let detail = format!(
        "from {before:.2?} to {after:.2?} at {stamp}: a new segment starts, which later measurements may join \
         to the map (see `detect_odometry_resets`)"
    );
    Fault::new("odometry jumped", detail)
}

fn off_plane(stamp: Stamp, climb: f64, lean: f64) -> Fault {
    let (stamp, degrees) = (Seconds(stamp), lean.to_degrees());
    let detail = format!(
        "at {stamp} it has climbed {climb:.2} m and leans {degrees:.0} degrees, which the map leaves out while \
         `dimension` is 2: set `dimension` to 3"
    );
    Fault::new("the robot left the plane", detail)
}
