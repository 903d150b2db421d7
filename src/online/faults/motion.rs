//! The true motion of a robot, from what its odometry read.

use nalgebra::{Isometry3, UnitQuaternion, Vector3, Vector6};

use super::cell::{Errors, Term};
use super::evidence::{Evidence, Reading};
use crate::graph::{Pose, PoseKey};
use crate::online::model::{Packed, interpolate, packed, seconds_between, unpacked};

/// The true motion, of a short one that odometry read in so many seconds. It is taken for an arc, whose chord turns
/// by half of what its end does.
pub fn true_motion(errors: &Errors, read: &Pose, seconds: f64) -> Pose {
    let (mut way, mut turn) = (read.0.translation.vector, read.0.rotation.scaled_axis());
    if errors.has(Term::Mirror) {
        (way.y, turn.x, turn.z) = (-way.y, -turn.x, -turn.z);
    }
    way /= errors.scale(Term::Scale) * if errors.has(Term::Reversal) { -1.0 } else { 1.0 };
    let added = errors[Term::Veer].x * way.x + errors[Term::Offset].x * seconds;
    let change = Vector3::z() * ((turn.z - added) / errors.scale(Term::TurnScale) - turn.z);
    Pose(Isometry3::new(UnitQuaternion::new(change / 2.0) * way, turn + change))
}

/// The path around one reading's keyframe, which is taken for even motion from each keyframe to the next.
pub struct Path<'a, Step: Fn(&Reading) -> Pose> {
    pub evidence: &'a Evidence<'a>,
    /// The motion of a step of odometry.
    pub step: Step,
    pub keyframe: PoseKey,
    /// The robot's twist at the reading, for where the graph has no steps.
    pub twist: Packed,
}

impl<Step: Fn(&Reading) -> Pose> Path<'_, Step> {
    /// The seconds from the keyframe to the point of the path that is nearest to `offset`. An average of readings
    /// keeps its mean offset, but not its mean stamp.
    pub fn time_of(&self, offset: &Pose) -> f64 {
        let numbers = |pose: &Pose| Vector6::from(packed(pose)).cast::<f64>();
        let along = |forwards: bool| {
            let (_, step, seconds) = self.next(self.keyframe, forwards)?;
            let (offset, step) = (numbers(offset), numbers(&step));
            let share = (offset.dot(&step) / step.norm_squared()).min(1.0);
            (share > 0.0).then(|| ((offset - step * share).norm(), share * seconds))
        };
        let nearest = [true, false].into_iter().filter_map(along).min_by(|a, b| a.0.total_cmp(&b.0));
        nearest.map_or(0.0, |(_, seconds)| seconds)
    }

    /// The motion from one time to another, both in seconds from the keyframe.
    pub fn between(&self, from: f64, to: f64) -> Pose {
        self.at(from).inverse() * self.at(to)
    }

    fn at(&self, mut seconds: f64) -> Pose {
        let (mut keyframe, mut pose) = (self.keyframe, Pose::identity());
        while let Some((next, step, duration)) = self.next(keyframe, seconds > 0.0) {
            if seconds.abs() <= duration.abs() {
                return pose * interpolate(&Pose::identity(), &step, seconds / duration);
            }
            (keyframe, pose, seconds) = (next, pose * step, seconds - duration);
        }
        pose * unpacked(&self.twist.map(|rate| rate * seconds as f32))
    }

    /// The keyframe after or before one, with the motion and the seconds to it.
    fn next(&self, keyframe: PoseKey, forwards: bool) -> Option<(PoseKey, Pose, f64)> {
        let step = self.evidence.step_at(keyframe, forwards)?;
        let (next, motion) = match forwards {
            true => (step.keyframe, (self.step)(step)),
            false => (step.far_keyframe()?, (self.step)(step).inverse()),
        };
        let seconds = seconds_between(self.evidence.stamp_of(keyframe), self.evidence.stamp_of(next));
        (seconds != 0.0).then_some((next, motion, seconds))
    }
}
