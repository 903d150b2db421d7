//! The heading, from the first fixes on.

use std::collections::VecDeque;

use nalgebra::{Complex, Vector3};

use super::average::KeyframeFixes;
use super::scatter::Errors;
use crate::graph::Dimension;
use crate::online::building::{Snapshot, Track};
use crate::online::relocalise::{Clue, ClueKind, Search, restart_segment};
use crate::online::store::stored_as;

/// The heading is open while its standard deviation is above so many radians.
const OPEN: f64 = 0.1;
/// A start that is off by fewer radians is good enough.
const NEAR: f64 = 0.2;
/// Fixes say nothing of the heading until their mean squared distance from their centre is this share of their variance.
const TELLING: f64 = 0.1;
/// The search for the heading takes at most so many fixes, evenly spaced.
const CLUES: usize = 16;

/// How widely the fixes lie in the odometry frame, each by its weight: the information on the heading.
#[derive(Debug, Default)]
pub struct Spread {
    weight: f64,
    centre: Complex<f64>,
    moment: f64,
}

stored_as!(Spread => Spread { weight, centre, moment });

impl Spread {
    pub fn add(&mut self, place: Complex<f64>, weight: f64) {
        let (offset, share) = (place - self.centre, weight / (self.weight + weight));
        self.moment += share * self.weight * offset.norm_sqr();
        (self.centre, self.weight) = (self.centre + offset * share, self.weight + weight);
    }

    pub fn leaves_heading_open(&self) -> bool {
        self.moment < OPEN.powi(-2)
    }
}

/// Has the solver start a robot's segment where its fixes put it, if their heading is news.
pub fn follow(
    map: &mut Snapshot,
    track: &Track,
    recent: &VecDeque<KeyframeFixes>,
    errors: Errors,
) -> Option<()> {
    let head = track.head()?.1;
    let keyframe =
        |fixes: &KeyframeFixes| track.keyframe(fixes.keyframe).filter(|one| one.segment == head.segment);
    let clue = |fixes: &KeyframeFixes| {
        let best = fixes.slot.clusters().first()?;
        let in_odom = keyframe(fixes)?.odom_from_base.transform(best.lever.into()).into();
        Some(Clue {
            kind: ClueKind::Plumb,
            in_odom,
            in_map: best.position,
            variance: best.variance() * errors.total(),
            is_aboard: true,
        })
    };
    let clues: Vec<_> =
        recent.iter().rev().step_by(recent.len().div_ceil(CLUES).max(1)).filter_map(clue).collect();
    let mean =
        |of: &dyn Fn(&Clue) -> Vector3<f64>| clues.iter().map(of).sum::<Vector3<f64>>() / clues.len() as f64;
    let centre = mean(&|clue| clue.in_odom);
    let spread: f64 =
        clues.iter().map(|clue| (clue.in_odom - centre).xy().norm_squared() / clue.variance).sum();
    if spread <= TELLING * clues.len() as f64 {
        return None;
    }

    // Fixes along a line leave the roll free, so the search is in the plane, and the height is their mean's.
    let search = Search { clues: &clues, odom_from_base: head.odom_from_base, dimension: Dimension::Planar };
    let mut map_from_odom = search.run()?.map_from_base * head.odom_from_base.inverse();
    map_from_odom.0.translation.z = mean(&|clue| clue.in_map).z - centre.z;
    let first = recent.iter().find_map(keyframe)?;
    let started = map.graph.poses[first.key.index()].initial?.yaw() - first.odom_from_base.yaw();
    ((map_from_odom.yaw() - started).cos() < NEAR.cos()).then(|| restart_segment(map, track, &map_from_odom))
}
