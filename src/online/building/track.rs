//! One robot's odometry, cut into keyframes.

use super::folded::Folds;
use super::history::{History, Miss, Sample};
use super::legs::Legs;
use super::noise::NoiseModel;
use super::placement::Placement;
use super::slope::Slope;
use super::snapshot::Snapshot;
use crate::graph::{Pose, PoseKey};
use crate::online::model::{Drift, Packed, PackedDrift, Stamp, angle, distance, seconds_between};
use crate::online::parameters::Parameters;
use crate::online::store::stored_as;

/// So many of the newest keyframes keep their averages through a checkpoint.
const OPEN: usize = 32;

#[derive(Clone, Copy, Debug)]
pub struct Keyframe {
    pub key: PoseKey,
    /// Unlike the key, it outlasts a fold.
    pub serial: u64,
    pub odom_from_base: Pose,
    /// The serial number of the first keyframe of its segment: a stretch of odometry with no jump in it.
    pub segment: u64,
    /// Since the start of the segment.
    pub drift: Drift,
    /// The serial number of the keyframe before it in that segment, and the drift since that one.
    arrival: Option<(u64, PackedDrift)>,
}

/// How a robot got from one odometry message to the next.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    /// The uncertainty that it adds.
    pub drift: Drift,
    /// Odometry had lost track on the way.
    pub was_lost: bool,
}

/// What an odometry message adds to the graph.
pub enum Cut {
    Nothing,
    /// A keyframe with no edge to it.
    Segment,
    /// A keyframe, as the last one sees it.
    Keyframe(Box<Placement>),
}

#[derive(Debug, Default)]
pub struct Track {
    keyframes: Vec<Keyframe>,
    /// Those that the last fold took. An estimate from before it may still be in use.
    retired: Vec<Keyframe>,
    /// How many there have ever been.
    count: u64,
    /// Odometry since the last keyframe that was folded, and before.
    history: History,
    pub legs: Legs,
    /// Only in a planar map.
    pub slope: Slope,
    /// From the last keyframe to the newest odometry.
    drift: Drift,
}

stored_as!(Track => Track { keyframes, count, history, legs, drift } skip { retired, slope });
stored_as!(Keyframe => Keyframe { key, serial, odom_from_base, segment, drift, arrival });

impl Keyframe {
    /// The motion from an earlier keyframe of its segment, and the drift of that.
    pub fn since(&self, earlier: &Self) -> (Pose, Drift) {
        if self.serial == earlier.serial {
            return Default::default();
        }
        let motion = earlier.odom_from_base.inverse() * self.odom_from_base;
        (motion, self.drift - earlier.drift.carried(&motion))
    }
}

impl Track {
    /// The newest odometry, and the keyframe that it follows.
    pub fn head(&self) -> Option<(&Sample, &Keyframe)> {
        self.history.last().zip(self.keyframes.last())
    }

    /// Those that have not been folded, in their order.
    pub fn keyframes(&self) -> impl DoubleEndedIterator<Item = &Keyframe> {
        self.keyframes.iter()
    }

    pub fn keyframe(&self, key: PoseKey) -> Option<&Keyframe> {
        self.keyframes.binary_search_by_key(&key, |keyframe| keyframe.key).ok().map(|at| &self.keyframes[at])
    }

    /// The segment that the robot was in at a stamp, and its odometry then. `None` before the last folded keyframe.
    pub fn odom_from_base(&self, stamp: Stamp) -> Option<(u64, Pose)> {
        let sample = self.history.at(stamp).ok()?;
        Some((self.by_serial(sample.keyframe)?.segment, sample.odom_from_base))
    }

    /// The keyframe with this serial number, unless it was folded some time ago.
    pub fn by_serial(&self, serial: u64) -> Option<&Keyframe> {
        [&self.keyframes, &self.retired].into_iter().find_map(|keyframes| {
            keyframes.binary_search_by_key(&serial, |keyframe| keyframe.serial).ok().map(|at| &keyframes[at])
        })
    }

    /// Whether each keyframe has been folded, or is among so many poses.
    pub fn is_within(&self, folds: &Folds, poses: usize) -> bool {
        self.keyframes.iter().all(|keyframe| folds.key(keyframe.serial).is_none_or(|key| key.index() < poses))
    }

    /// The keyframes that measurements are still likely to come for.
    pub fn newest_keys(&self) -> impl Iterator<Item = PoseKey> {
        self.keyframes.iter().rev().take(OPEN).map(|keyframe| keyframe.key)
    }

    pub fn trim(&mut self, parameters: &Parameters) {
        self.history.trim(parameters);
        self.slope = Slope::default();
    }

    /// Lets go of the keyframes that have been folded, and moves the odometry up to them to the disk.
    pub fn follow(&mut self, parameters: &Parameters, folds: &Folds) {
        let is_gone =
            |keyframe: &mut Keyframe| folds.key(keyframe.serial).map(|key| keyframe.key = key).is_none();
        self.retired = self.keyframes.extract_if(.., is_gone).collect();
        if let Some(last) = self.retired.last() {
            self.legs.extend(parameters, &self.history.take_before(last.serial + 1));
        }
    }

    /// The way from a keyframe to a later stamp, as one motion and its drift for each segment that it has a part of.
    pub fn way(&self, from: &Keyframe, until: Stamp) -> Option<Vec<(Pose, Drift)>> {
        let goal = self.history.at(until).ok().filter(|goal| goal.keyframe >= from.serial)?;
        let (mut from, mut legs) = (from, Vec::new());
        loop {
            let next = self
                .keyframes
                .partition_point(|one| one.segment <= from.segment && one.serial <= goal.keyframe);
            let last =
                self.keyframes[..next].last().filter(|last| last.serial >= from.serial).unwrap_or(from);
            let end =
                if last.serial == goal.keyframe { Some(&goal) } else { self.history.last_of(last.serial) };
            let (end, drift) = end.map_or((last.odom_from_base, Drift::default()), |end| {
                (end.odom_from_base, end.drift.into())
            });
            let drift = last.since(from).1.carried(&(last.odom_from_base.inverse() * end)) + drift;
            legs.push((from.odom_from_base.inverse() * end, drift));
            if last.serial == goal.keyframe {
                return Some(legs);
            }
            from = self.keyframes.get(next).filter(|next| next.serial <= goal.keyframe)?;
        }
    }

    /// The robot's twist at a stamp since the last folded keyframe.
    pub fn twist_at(&self, stamp: Stamp) -> Packed {
        self.history.twist_at(stamp)
    }

    pub fn keyframe_count(&self) -> u64 {
        self.count
    }

    /// Goes on to newer odometry, by a `step` or else in a new segment. If that is a keyframe, its pose gets the
    /// graph's next key and serial number.
    pub fn advance(
        &mut self,
        parameters: &Parameters,
        (stamp, odom_from_base): (Stamp, Pose),
        step: Option<Step>,
        (key, serial): (PoseKey, u64),
    ) -> Cut {
        let mut sample =
            Sample { stamp, odom_from_base, keyframe: serial, drift: Default::default(), after_gap: true };
        let mut keyframe =
            Keyframe { key, serial, odom_from_base, segment: serial, drift: Drift::default(), arrival: None };
        let mut cut = Cut::Segment;
        if let Some(((&before, &last), Step { drift, was_lost })) = self.head().zip(step) {
            let (step, seconds) =
                (before.odom_from_base.inverse() * odom_from_base, seconds_between(before.stamp, stamp));
            self.drift = NoiseModel(parameters).extended(self.drift, &step, drift);
            let keyframe_from_base = last.odom_from_base.inverse() * odom_from_base;
            sample.after_gap =
                was_lost || (seconds > parameters.max_odometry_gap && is_far(parameters, &step));
            if was_lost || is_far(parameters, &keyframe_from_base) {
                (keyframe.segment, keyframe.arrival) = (last.segment, Some((last.serial, self.drift.into())));
                keyframe.drift = last.drift.carried(&keyframe_from_base) + self.drift;
                let from = Placement { keyframe_from_base, drift: self.drift, ..Placement::at(last.key) };
                cut = Cut::Keyframe(Box::new(from));
            } else {
                (sample.keyframe, sample.drift, cut) = (before.keyframe, self.drift.into(), Cut::Nothing);
            }
        }
        if sample.keyframe == serial {
            self.count += 1;
            self.keyframes.push(keyframe);
            self.drift = Drift::default();
        }
        self.history.push(sample, parameters);
        cut
    }

    /// Where the robot was, seen from the last keyframe up to that stamp. Later odometry does not change the
    /// choice of keyframe, so it does not matter when a measurement arrives.
    pub fn place(&self, stamp: Stamp, map: &Snapshot) -> Result<Placement, Miss> {
        let sample = match self.history.at(stamp) {
            Err(Miss::BeforeStart) => return self.legs.place(stamp, &map.folds, map.graph.dimension()),
            sample => sample?,
        };
        let keyframe = self.by_serial(sample.keyframe).ok_or(Miss::Forgotten)?;
        let keyframe_from_base = if sample.odom_from_base == keyframe.odom_from_base {
            Pose::identity()
        } else {
            keyframe.odom_from_base.inverse() * sample.odom_from_base
        };
        Ok(Placement {
            keyframe: keyframe.key,
            keyframe_from_base,
            drift: sample.drift.into(),
            twist: self.twist_at(stamp),
            is_carried: false,
        })
    }

    /// Where the robot was, seen from the first keyframe after that stamp, if less drift lies between the two than
    /// back to the last one.
    pub fn place_before_next(&self, stamp: Stamp) -> Option<Placement> {
        let sample = self.history.at(stamp).ok()?;
        let next = self
            .keyframes
            .get(self.keyframes.partition_point(|keyframe| keyframe.serial <= sample.keyframe))?;
        let whole = Drift::from(next.arrival.filter(|(before, _)| *before == sample.keyframe)?.1);
        let left = 1.0 - Drift::from(sample.drift).0.trace() / whole.0.trace();
        (left < 0.5).then(|| {
            let keyframe_from_base = next.odom_from_base.inverse() * sample.odom_from_base;
            let drift = Drift(left.max(0.0) * whole.0).turned(&keyframe_from_base.inverse());
            Placement {
                keyframe: next.key,
                keyframe_from_base,
                drift,
                twist: self.twist_at(stamp),
                is_carried: false,
            }
        })
    }
}

/// Whether a motion is enough for a new keyframe.
fn is_far(parameters: &Parameters, motion: &Pose) -> bool {
    distance(motion) >= parameters.keyframe_distance || angle(motion) >= parameters.keyframe_angle
}
