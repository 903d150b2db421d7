//! Finds where on its robot each observation was made, and holds it until tf says so.

use std::time::Duration;

use super::frames::{Frames, NoTransform};
use crate::graph::Pose;
use crate::online::model::{BadInput, Ledger, Seconds, Stamp, WaitingRoom};
use crate::online::parameters::Parameters;
use crate::online::sensors::Observation;

/// How long a transform may be missing before it is named, though its measurements still wait.
const PATIENCE: Duration = Duration::from_secs(2);

/// The mounts that one observation needs.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Need {
    topic: usize,
    robot: usize,
    frame: String,
    /// The robot at the other end of a range, if its antenna is away from its base.
    target: Option<usize>,
}

/// A mount that could not be looked up.
struct Missing {
    robot: usize,
    frame: String,
    /// `None` while no odometry has named the robot's base frame.
    reason: Option<NoTransform>,
}

#[derive(Debug)]
pub struct Mounts {
    pub(super) frames: Frames,
    /// Each robot's base frame, once its odometry has named it.
    bases: Vec<Option<String>>,
    waiting: WaitingRoom<Need, Observation>,
}

impl Mounts {
    pub fn new(robots: usize) -> Self {
        Self { frames: Frames::default(), bases: vec![None; robots], waiting: WaitingRoom::default() }
    }

    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    pub fn set_base(&mut self, robot: usize, frame: &str) {
        if self.bases[robot].as_deref() != Some(frame) {
            self.bases[robot] = Some(frame.to_owned());
        }
    }

    /// Forgets the transforms that have stamps, which are of a clock that is gone.
    pub fn forget_moving_frames(&mut self) {
        self.frames.forget_moving();
    }

    /// The observation with its mounts filled in, or `None` if it has to wait for them.
    pub fn mount(
        &mut self,
        parameters: &Parameters,
        topic: usize,
        (robot, observation): (usize, Observation),
        ledger: &mut Ledger,
    ) -> Option<Observation> {
        let (frame, target) = (observation.header.frame.clone(), observation.reading.far_antenna(parameters));
        let need = Need { topic, robot, frame, target };
        if let Ok(mounts) = self.look_up(parameters, &need, observation.header.stamp) {
            return Some(with_mounts(observation, mounts));
        }
        let ticket = self.waiting.ticket(ledger.now);
        self.waiting.insert(ticket, need, observation.header.stamp, observation);
        self.keep_waiting(parameters, parameters.max_waiting as usize, ledger);
        None
    }

    /// The observations whose mounts have come, each with its topic.
    pub fn retry(&mut self, parameters: &Parameters, ledger: &mut Ledger) -> Vec<(usize, Observation)> {
        let mut ready = Vec::new();
        for need in self.waiting.keys() {
            while let Some((stamp, ticket)) = self.waiting.front(&need) {
                match self.look_up(parameters, &need, stamp) {
                    Ok(mounts) => {
                        let taken = self.waiting.take(ticket);
                        ready.extend(
                            taken.map(|(.., observation)| (need.topic, with_mounts(observation, mounts))),
                        );
                    }
                    Err(missing) if missing.reason == Some(NoTransform::TooOld) => {
                        self.waiting.take(ticket);
                        ledger.dropped(need.topic, self.bad_input(&missing, stamp));
                    }
                    Err(missing) => {
                        let overdue = ledger.now.saturating_sub(ticket.arrival) >= PATIENCE;
                        if overdue && missing.reason.is_some() {
                            ledger.warn(need.topic, self.bad_input(&missing, stamp));
                        }
                        break;
                    }
                }
            }
        }
        ready
    }

    /// Gives up what arrived before `time`.
    pub fn expire(&mut self, parameters: &Parameters, time: Duration, ledger: &mut Ledger) {
        self.keep_waiting(parameters, self.waiting.len() - self.waiting.arrived_before(time), ledger);
    }

    /// Gives up all but the newest `keep` observations.
    pub fn keep_waiting(&mut self, parameters: &Parameters, keep: usize, ledger: &mut Ledger) {
        while let Some((need, stamp, _)) = self.waiting.take_beyond(keep) {
            let bad = match self.look_up(parameters, &need, stamp) {
                Err(missing) => self.bad_input(&missing, stamp),
                Ok(_) => BadInput::new("too many waiting", "more than `max_waiting` waited for a transform"),
            };
            ledger.dropped(need.topic, bad);
        }
    }

    /// `base_from_sensor`, and the same of the target's antenna.
    fn look_up(&self, parameters: &Parameters, need: &Need, stamp: Stamp) -> Result<[Pose; 2], Missing> {
        let own = self.base_from(need.robot, &need.frame, stamp)?;
        let Some(target) = need.target else { return Ok([own, Pose::identity()]) };
        let frame = parameters.target_antenna_frame.trim_start_matches('/');
        let other = match self.base_from(target, &format!("{}/{frame}", parameters.robots[target]), stamp) {
            Err(Missing { reason: Some(NoTransform::Unconnected), .. }) => {
                self.base_from(target, frame, stamp)
            }
            prefixed => prefixed,
        };
        Ok([own, other?])
    }

    fn base_from(&self, robot: usize, frame: &str, stamp: Stamp) -> Result<Pose, Missing> {
        let missing = |reason| Missing { robot, frame: frame.to_owned(), reason };
        match self.bases[robot].as_deref() {
            base if frame.is_empty() || base == Some(frame) => Ok(Pose::identity()),
            Some(base) => self.frames.lookup(base, frame, stamp).map_err(|reason| missing(Some(reason))),
            None => Err(missing(None)),
        }
    }

    /// Whether tf joins a frame to a robot's base frame.
    pub(super) fn is_on_a_robot(&self, frame: &str) -> bool {
        self.bases.iter().flatten().any(|base| self.frames.links_between(base, frame).is_some())
    }

    /// The robot that carries a frame: the one named in front of it, or else the nearest in the tree.
    pub(super) fn owner(&self, parameters: &Parameters, frame: &str) -> Option<usize> {
        if self.bases.len() == 1 {
            return Some(0);
        }
        let named = frame.match_indices('/').find_map(|(slash, _)| parameters.find_robot(&frame[..slash]));
        named.or_else(|| {
            let links = |(robot, base): (usize, &Option<String>)| {
                Some((self.frames.links_between(base.as_ref()?, frame)?, robot))
            };
            let mut joined: Vec<_> = self.bases.iter().enumerate().filter_map(links).collect();
            joined.sort_unstable();
            let &(fewest, robot) = joined.first()?;
            joined.get(1).is_none_or(|next| next.0 > fewest).then_some(robot)
        })
    }

    fn bad_input(&self, missing: &Missing, stamp: Stamp) -> BadInput {
        let (Some(reason), Some(base)) = (missing.reason, &self.bases[missing.robot]) else {
            let detail = format!("none came in time for the measurement at {}", Seconds(stamp));
            return BadInput::new("no odometry for its stamp", detail);
        };
        let why = match reason {
            NoTransform::Unconnected => "publish the sensor's mount on /tf_static or /tf",
            NoTransform::NotYet => "/tf has not reached that stamp",
            NoTransform::TooOld => "what is kept of /tf starts after that stamp",
        };
        let frame = &missing.frame;
        let detail = format!("no transform from {base:?} to {frame:?} at {}: {why}", Seconds(stamp));
        BadInput::new("missing transform", detail).about(&frame.escape_debug().to_string())
    }
}

fn with_mounts(mut observation: Observation, [own, target]: [Pose; 2]) -> Observation {
    (observation.header.base_from_sensor, observation.header.far_mount) = (own, target);
    observation
}
