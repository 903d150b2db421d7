//! A robot's way between keyframes of long ago, on disk, so that a measurement of any age still finds its pose.

use std::path::PathBuf;

use super::folded::Folds;
use super::history::{Miss, Sample};
use super::placement::Placement;
use crate::graph::{Dimension, Pose};
use crate::online::model::{
    Drift, Packed, Stamp, angle, distance, fraction, interpolate, packed, seconds_between, twist, unpacked,
};
use crate::online::parameters::Parameters;
use crate::online::store::{DiskTable, format, stored_as};

/// A leg strays from the odometry by at most this share of the way from one keyframe to the next.
const TOLERANCE: f64 = 0.04;

/// In the order of their stamps.
#[derive(Debug, Default)]
pub struct Legs {
    count: u64,
    table: DiskTable<format::Leg>,
}

stored_as!(Legs as u64, |legs| legs.count, |count| Legs { count, table: DiskTable::default() });

impl Legs {
    /// Keeps them in this file, where they outlast the process.
    pub fn keep_in(&mut self, path: PathBuf) {
        self.table = DiskTable::at(path);
    }

    pub fn sync(&self) -> std::io::Result<()> {
        self.table.sync()
    }

    /// Adds the way along `samples`, which start at a keyframe and end where the next call starts.
    pub fn extend(&mut self, parameters: &Parameters, samples: &[Sample]) {
        let is_break = |at: usize| samples[at].after_gap || samples[at].keyframe != samples[at - 1].keyframe;
        let (mut keyframe, mut start) = (0, 0);
        for end in (1..samples.len()).filter(|&end| is_break(end)) {
            if samples[start].keyframe != samples[keyframe].keyframe {
                keyframe = start;
            }
            let last = end - usize::from(samples[end].after_gap);
            let mut pending = vec![&samples[start..=last]; usize::from(last > start)];
            while let Some(way) = pending.pop() {
                match farthest_off(parameters, way) {
                    Some(bend) => pending.extend([&way[bend..], &way[..=bend]]),
                    None => self.push(&samples[keyframe], way),
                }
            }
            if last < end {
                self.push(&samples[keyframe], &samples[last..end]);
            }
            start = end;
        }
    }

    /// Where the robot was at a stamp, seen from the keyframe before it, or from the one that carries that.
    pub fn place(&self, stamp: Stamp, folds: &Folds, dimension: Dimension) -> Result<Placement, Miss> {
        let (mut low, mut high, mut found) = (0, self.count, None);
        while low < high {
            // Damage costs the legs that it hit, and not the search for the others.
            let middle = low.midpoint(high);
            match (middle..high).take(64).find_map(|at| Some((at, self.table.get(at).ok()??))) {
                Some((at, leg)) if leg.span[0] <= stamp => (low, found) = (at + 1, Some(leg)),
                _ => high = middle,
            }
        }
        let is_lost = || self.count > 0 && !matches!(self.table.get(0), Ok(Some(_)));
        let leg = found.ok_or_else(|| if is_lost() { Miss::Forgotten } else { Miss::BeforeStart })?;
        let ([start, end], keyframe_from_start) = (leg.span, unpacked(&leg.keyframe_from_start));
        let drift = Drift::isotropic(leg.variances.map(f64::from), dimension);
        let step = unpacked(&leg.start_from_end);
        let (keyframe_from_base, drift) = if stamp == start {
            let is_keyframe = leg.keyframe_from_start == [0.0; 6];
            (keyframe_from_start, if is_keyframe { Drift::default() } else { drift })
        } else if stamp < end {
            (keyframe_from_start * interpolate(&Pose::identity(), &step, fraction(start, stamp, end)), drift)
        } else {
            return Err(Miss::InGap);
        };
        let twist = if start < end { twist(&step, seconds_between(start, end)) } else { Packed::default() };
        Ok(Placement { twist, ..Placement::on(folds, leg.keyframe, keyframe_from_base, drift)? })
    }

    fn push(&mut self, keyframe: &Sample, way: &[Sample]) {
        let (start, end) = (&way[0], &way[way.len() - 1]);
        let between = |from: &Sample, to: &Sample| match from.stamp == to.stamp {
            true => [0.0; 6],
            false => packed(&(from.odom_from_base.inverse() * to.odom_from_base)),
        };
        let latest = way.iter().rfind(|sample| sample.keyframe == keyframe.keyframe).unwrap_or(start);
        let variances = Drift::from(latest.drift).0.diagonal();
        let leg = format::Leg {
            span: [start.stamp, end.stamp],
            keyframe: keyframe.keyframe,
            keyframe_from_start: between(keyframe, start),
            start_from_end: between(start, end),
            variances: [0, 3].map(|first| variances.fixed_rows::<3>(first).max() as f32),
        };
        self.table.put(self.count, &leg);
        self.count += 1;
    }
}

/// The sample that strays most from an even way between the first and the last, if any strays too far.
fn farthest_off(parameters: &Parameters, way: &[Sample]) -> Option<usize> {
    let (start, end) = (way.first()?, way.last()?);
    let straying = |at: usize| {
        let part = fraction(start.stamp, way[at].stamp, end.stamp);
        let off =
            interpolate(&start.odom_from_base, &end.odom_from_base, part).inverse() * way[at].odom_from_base;
        (at, (distance(&off) / parameters.keyframe_distance).max(angle(&off) / parameters.keyframe_angle))
    };
    let farthest = (1..way.len() - 1).map(straying).max_by(|one, other| one.1.total_cmp(&other.1));
    farthest.filter(|(_, share)| *share > TOLERANCE).map(|(at, _)| at)
}
