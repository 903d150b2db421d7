//! One robot's odometry, cut into keyframes.

use serde::{Deserialize, Serialize};

use super::folded::Folds;
use super::history::{History, Miss, Sample};
use super::jumps::JumpDetector;
use super::legs::Legs;
use super::noise::NoiseModel;
use super::odometer::Odometer;
use super::record::OdometryRecord;
use super::snapshot::Snapshot;
use super::tracking::{Tracking, unknown_motion};
use crate::graph::{Dimension, Pose, PoseKey};
use crate::online::building::stored;
use crate::online::model::{
    BadInput, Drift, PackedDrift, Stamp, angle, distance, packed, project, seconds_between,
};
use crate::online::parameters::Parameters;

/// So many of the newest keyframes keep their averages through a checkpoint.
const OPEN: usize = 32;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Keyframe {
    #[serde(with = "stored::pose_key")]
    pub key: PoseKey,
    /// Unlike the key, it outlasts a fold.
    pub serial: u64,
    #[serde(with = "stored::pose")]
    pub odom_from_base: Pose,
    /// The serial number of the first keyframe of its segment: a stretch of odometry with no jump in it.
    pub segment: u64,
    /// Since the start of the segment.
    pub drift: Drift,
    /// The serial number of the keyframe before it in that segment, and the drift since that one.
    arrival: Option<(u64, PackedDrift)>,
}

/// Where a robot was at some stamp.
#[derive(Clone, Copy, Debug)]
pub struct Placement {
    pub keyframe: PoseKey,
    pub keyframe_from_base: Pose,
    /// The uncertainty of `keyframe_from_base`.
    pub drift: Drift,
    /// The keyframe carries a folded one, so the way from it is not one that odometry measured.
    pub is_carried: bool,
}

impl Placement {
    /// Exactly at a keyframe.
    pub fn at(keyframe: PoseKey) -> Self {
        Self { keyframe, keyframe_from_base: Pose::identity(), drift: Drift::default(), is_carried: false }
    }

    /// `keyframe_from_base` as an [`Origin`](super::Origin) keeps it.
    pub fn offset(&self) -> [f32; 6] {
        if self.is_carried { [0.0; 6] } else { packed(&self.keyframe_from_base) }
    }
}

/// What an odometry message adds to the graph.
pub enum Cut {
    Nothing,
    /// Nothing, and its pose means nothing either.
    Lost,
    /// A pose with no edge to it.
    Segment {
        odom_from_base: Pose,
        jumped_from: Option<Pose>,
    },
    /// A pose, and the edge from the last keyframe.
    Keyframe {
        odom_from_base: Pose,
        from: Box<Placement>,
    },
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Track {
    keyframes: Vec<Keyframe>,
    /// Those that the last fold took. An estimate from before it may still be in use.
    #[serde(skip)]
    retired: Vec<Keyframe>,
    /// How many there have ever been.
    count: u64,
    /// Odometry since the last keyframe that was folded, and before.
    history: History,
    pub(super) legs: Legs,
    /// From the last keyframe to the newest odometry.
    drift: Drift,
    jumps: JumpDetector,
    odometer: Odometer,
    tracking: Tracking,
    /// What the last message showed about its covariance.
    #[serde(skip)]
    pub(super) warning: Option<BadInput>,
}

impl Track {
    /// The newest odometry, and the keyframe that it follows.
    pub fn head(&self) -> Option<(&Sample, &Keyframe)> {
        self.history.last().zip(self.keyframes.last())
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

    /// The keyframes that measurements are still likely to come for.
    pub(super) fn newest_keys(&self) -> impl Iterator<Item = PoseKey> {
        self.keyframes.iter().rev().take(OPEN).map(|keyframe| keyframe.key)
    }

    pub(super) fn trim(&mut self, parameters: &Parameters) {
        self.history.trim(parameters);
    }

    /// Lets go of the keyframes that have been folded, and moves the odometry up to them to the disk.
    pub(super) fn follow(&mut self, parameters: &Parameters, folds: &Folds) {
        let is_gone =
            |keyframe: &mut Keyframe| folds.key(keyframe.serial).map(|key| keyframe.key = key).is_none();
        self.retired = self.keyframes.extract_if(.., is_gone).collect();
        if let Some(last) = self.retired.last() {
            self.legs.extend(parameters, &self.history.take_before(last.serial + 1));
        }
    }

    /// The drift from the last keyframe to odometry at `stamp`, which may not be on the track yet.
    pub fn drift_to(&self, stamp: Stamp, odom_from_base: &Pose, dimension: Dimension) -> Drift {
        let Some((head, _)) = self.head() else { return Drift::default() };
        let step = head.odom_from_base.inverse() * *odom_from_base;
        if self.tracking.was_lost_by(stamp) {
            self.drift.carried(&step) + unknown_motion(&step, seconds_between(head.stamp, stamp), dimension)
        } else {
            self.drift.carried(&step)
        }
    }

    /// Notes that odometry had lost track at a stamp.
    pub(super) fn lose(&mut self, stamp: Stamp) {
        if self.head().is_some_and(|(head, _)| head.stamp < stamp) {
            self.warning = self.tracking.lose(stamp);
        }
    }

    pub(super) fn keyframe_count(&self) -> u64 {
        self.count
    }

    /// Goes on to a newer message. If that is a keyframe, its pose gets the graph's next key and serial number.
    pub(super) fn advance(
        &mut self,
        parameters: &Parameters,
        record: &OdometryRecord,
        (key, serial): (PoseKey, u64),
    ) -> Cut {
        if !parameters.covariances_as_given && self.tracking.is_lost(record) {
            self.lose(record.stamp);
            return Cut::Lost;
        }
        let (stamp, odom_from_base) = (record.stamp, project(record.odom_from_base, parameters.dimension()));
        let was_lost = self.tracking.regain(stamp);
        let mut sample =
            Sample { stamp, odom_from_base, keyframe: serial, drift: Default::default(), after_gap: true };
        let mut keyframe =
            Keyframe { key, serial, odom_from_base, segment: serial, drift: Drift::default(), arrival: None };
        let mut cut = Cut::Segment { odom_from_base, jumped_from: None };
        if let Some((&before, &last)) = self.head() {
            let seconds = seconds_between(before.stamp, stamp);
            if self.jumps.is_jump(parameters, &before.odom_from_base, &odom_from_base, seconds) {
                cut = Cut::Segment { odom_from_base, jumped_from: Some(before.odom_from_base) };
            } else {
                let step = before.odom_from_base.inverse() * odom_from_base;
                let added = if was_lost {
                    unknown_motion(&step, seconds, parameters.dimension())
                } else {
                    let (added, warning) = self.odometer.step(parameters, record, &step, seconds);
                    self.warning = warning;
                    added
                };
                self.drift = NoiseModel(parameters).extended(self.drift, &step, added);
                let keyframe_from_base = last.odom_from_base.inverse() * odom_from_base;
                sample.after_gap =
                    was_lost || (seconds > parameters.max_odometry_gap && is_far(parameters, &step));
                if was_lost || is_far(parameters, &keyframe_from_base) {
                    (keyframe.segment, keyframe.arrival) =
                        (last.segment, Some((last.serial, self.drift.into())));
                    keyframe.drift = last.drift.carried(&keyframe_from_base) + self.drift;
                    let from = Box::new(Placement {
                        keyframe: last.key,
                        keyframe_from_base,
                        drift: self.drift,
                        is_carried: false,
                    });
                    cut = Cut::Keyframe { odom_from_base, from };
                } else {
                    (sample.keyframe, sample.drift, cut) = (before.keyframe, self.drift.into(), Cut::Nothing);
                }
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
    pub(super) fn place(&self, stamp: Stamp, map: &Snapshot) -> Result<Placement, Miss> {
        let sample = match self.history.at(stamp) {
            Err(Miss::BeforeStart) => {
                let (serial, keyframe_from_base, drift) = self.legs.at(stamp, map.graph.dimension())?;
                return Placement::on(&map.folds, serial, keyframe_from_base, drift);
            }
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
            is_carried: false,
        })
    }

    /// Where the robot was, seen from the first keyframe after that stamp, if less drift lies between the two than
    /// back to the last one.
    pub(super) fn place_before_next(&self, stamp: Stamp) -> Option<Placement> {
        let sample = self.history.at(stamp).ok()?;
        let next = self
            .keyframes
            .get(self.keyframes.partition_point(|keyframe| keyframe.serial <= sample.keyframe))?;
        let whole = Drift::from(next.arrival.filter(|(before, _)| *before == sample.keyframe)?.1);
        let left = 1.0 - Drift::from(sample.drift).0.trace() / whole.0.trace();
        (left < 0.5).then(|| {
            let keyframe_from_base = next.odom_from_base.inverse() * sample.odom_from_base;
            let drift = Drift(left.max(0.0) * whole.0).turned(&keyframe_from_base.inverse());
            Placement { keyframe: next.key, keyframe_from_base, drift, is_carried: false }
        })
    }
}

/// Whether a motion is enough for a new keyframe.
fn is_far(parameters: &Parameters, motion: &Pose) -> bool {
    distance(motion) >= parameters.keyframe_distance || angle(motion) >= parameters.keyframe_angle
}
