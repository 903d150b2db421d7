//! Where a robot's odometry was at any past stamp, in memory that follows the distance driven.

use std::collections::VecDeque;

use crate::graph::Pose;
use crate::online::model::{
    Packed, PackedDrift, Stamp, angle, distance, fraction, interpolate, seconds_between, twist,
};
use crate::online::parameters::Parameters;
use crate::online::store::stored_as;

/// So many of the newest samples are all kept: eleven minutes at 50 Hz.
const RECENT: usize = 32_768;
/// So many are left by a checkpoint.
const TRIMMED: usize = 512;
/// Of the older ones, about so many are kept for each keyframe.
const PER_KEYFRAME: f64 = 10.0;
/// A robot that took longer than so many seconds from one kept sample to the next may have stood still.
const DWELL: f64 = 1.0;

/// One odometry message.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub stamp: Stamp,
    pub odom_from_base: Pose,
    /// The serial number of the last keyframe up to here.
    pub keyframe: u64,
    /// Since that keyframe.
    pub drift: PackedDrift,
    /// Nothing is known of the way here from the sample before.
    pub after_gap: bool,
}

/// Why odometry has no pose for a stamp.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Miss {
    Ahead,
    BeforeStart,
    InGap,
    /// Its keyframe has been folded, and has no carrier.
    Forgotten,
}

#[derive(Debug, Default)]
pub struct History {
    thinned: Vec<Sample>,
    /// The sample that last left `recent`, unless it was kept.
    skipped: Option<Sample>,
    recent: VecDeque<Sample>,
}

stored_as!(History => History { thinned, skipped, recent });
stored_as!(Sample => Sample { stamp, odom_from_base, keyframe, drift, after_gap });

impl History {
    pub fn last(&self) -> Option<&Sample> {
        self.recent.back()
    }

    pub fn push(&mut self, sample: Sample, parameters: &Parameters) {
        self.keep_recent(RECENT - 1, parameters);
        self.recent.push_back(sample);
    }

    /// Thins all but the very latest samples.
    pub fn trim(&mut self, parameters: &Parameters) {
        self.keep_recent(TRIMMED, parameters);
    }

    /// Takes out the samples before a keyframe, and gives them with that keyframe's own.
    pub fn take_before(&mut self, keyframe: u64) -> Vec<Sample> {
        let is_before = |sample: &Sample| sample.keyframe < keyframe;
        let mut taken: Vec<_> = self.thinned.drain(..self.thinned.partition_point(is_before)).collect();
        taken.extend(self.skipped.take_if(|sample| is_before(sample)));
        taken.extend(self.recent.drain(..self.recent.partition_point(is_before)));
        taken.extend(self.thinned.first().or(self.recent.front()));
        taken
    }

    fn keep_recent(&mut self, count: usize, parameters: &Parameters) {
        while self.recent.len() > count
            && let Some(oldest) = self.recent.pop_front()
        {
            self.thin(oldest, parameters);
        }
    }

    /// The last sample up to a stamp, and the first after it.
    fn around(&self, stamp: Stamp) -> (Option<&Sample>, Option<&Sample>) {
        let up_to = |sample: &Sample| sample.stamp <= stamp;
        let (old, new) = (self.thinned.partition_point(up_to), self.recent.partition_point(up_to));
        let before = new.checked_sub(1).map(|index| &self.recent[index]);
        let before =
            before.or(self.skipped.as_ref().filter(|sample| up_to(sample))).or(self.thinned[..old].last());
        let after = self.thinned.get(old).or(self.skipped.as_ref().filter(|sample| !up_to(sample)));
        (before, after.or(self.recent.get(new)))
    }

    /// The last sample that follows the keyframe with this serial number.
    pub fn last_of(&self, keyframe: u64) -> Option<&Sample> {
        let up_to = |sample: &Sample| sample.keyframe <= keyframe;
        let recent = self.recent.partition_point(up_to).checked_sub(1).map(|at| &self.recent[at]);
        let thinned = || self.thinned[..self.thinned.partition_point(up_to)].last();
        let last = recent.or(self.skipped.as_ref().filter(|sample| up_to(sample))).or_else(thinned);
        last.filter(|sample| sample.keyframe == keyframe)
    }

    /// The twist over the step that leads up to a stamp, or through it. Later odometry does not change it.
    pub fn twist_at(&self, stamp: Stamp) -> Packed {
        match self.around(stamp.saturating_sub(1)) {
            (Some(before), Some(after)) if !after.after_gap => {
                let step = before.odom_from_base.inverse() * after.odom_from_base;
                twist(&step, seconds_between(before.stamp, after.stamp))
            }
            _ => Packed::default(),
        }
    }

    /// The sample at a stamp, with its pose interpolated.
    pub fn at(&self, stamp: Stamp) -> Result<Sample, Miss> {
        match self.around(stamp) {
            (Some(before), _) if before.stamp == stamp => Ok(*before),
            (_, None) => Err(Miss::Ahead),
            (None, _) => Err(Miss::BeforeStart),
            (_, Some(after)) if after.after_gap => Err(Miss::InGap),
            (Some(before), Some(after)) => {
                let part = fraction(before.stamp, stamp, after.stamp);
                let odom_from_base = interpolate(&before.odom_from_base, &after.odom_from_base, part);
                Ok(Sample { stamp, odom_from_base, ..*before })
            }
        }
    }

    fn thin(&mut self, sample: Sample, parameters: &Parameters) {
        let Some(kept) = self.thinned.last() else { return self.thinned.push(sample) };
        let moved = kept.odom_from_base.inverse() * sample.odom_from_base;
        let needed = sample.after_gap
            || sample.keyframe != kept.keyframe
            || PER_KEYFRAME * distance(&moved) >= parameters.keyframe_distance
            || PER_KEYFRAME * angle(&moved) >= parameters.keyframe_angle;
        if !needed {
            self.skipped = Some(sample);
            return;
        }
        let dwelt = sample.after_gap || seconds_between(kept.stamp, sample.stamp) > DWELL;
        self.thinned.extend(self.skipped.take().filter(|_| dwelt));
        self.thinned.push(sample);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_robot_that_stands_and_trembles_keeps_no_more_samples() {
        let (mut history, parameters) = (History::default(), Parameters::default());
        for index in 0..4 * RECENT as i64 {
            let odom_from_base = Pose::planar(0.002 * (index % 3) as f64, 0.0, 0.001 * (index % 5) as f64);
            let (stamp, drift) = (index * 20_000_000, PackedDrift::default());
            history.push(Sample { stamp, odom_from_base, keyframe: 0, drift, after_gap: false }, &parameters);
        }
        assert_eq!((history.thinned.len(), history.recent.capacity()), (1, RECENT));
        assert!(distance(&history.at(1_000_000_000).unwrap().odom_from_base) <= 0.004);
    }
}
