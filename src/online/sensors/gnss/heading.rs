//! The heading, from the first fixes on.

use std::collections::VecDeque;

use nalgebra::{Complex, Vector3};

use super::average::KeyframeFixes;
use crate::graph::Pose;
use crate::online::building::{Snapshot, Track};
use crate::online::relocalise::restart_segment;
use crate::online::store::stored_as;

/// The heading is open while its standard deviation is above so many radians.
const OPEN: f64 = 0.1;
/// A start that is off by fewer radians is good enough.
const NEAR: f64 = 0.2;
/// Fixes say nothing of the heading until their mean squared distance from their centre is this share of their variance.
const TELLING: f64 = 0.1;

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

/// Fits a robot's odometry to its fixes by a turn and a shift, and has the solver start there if that is news.
pub fn follow(map: &mut Snapshot, track: &Track, fixes: &VecDeque<KeyframeFixes>) -> Option<()> {
    let segment = track.head()?.1.segment;
    let keyframe =
        |fix: &KeyframeFixes| track.keyframe(fix.keyframe).filter(|keyframe| keyframe.segment == segment);
    let pair = |fix: &KeyframeFixes| {
        let best = fix.slot.clusters().first()?;
        let in_odom = Vector3::from(keyframe(fix)?.odom_from_base.transform(best.lever.into()));
        Some(([in_odom, best.position], best.variance().recip()))
    };
    let pairs: Vec<_> = fixes.iter().filter_map(pair).collect();
    let total: f64 = pairs.iter().map(|(_, weight)| weight).sum();
    let centre = |side: usize| {
        pairs.iter().map(|(places, weight)| places[side] * (weight / total)).sum::<Vector3<f64>>()
    };
    let (in_odom, in_map) = (centre(0), centre(1));
    let (mut turn, mut spread) = (Complex::new(0.0, 0.0), 0.0);
    for ([odom, map], weight) in &pairs {
        let [from, to] = [odom - in_odom, map - in_map].map(|offset| Complex::new(offset.x, offset.y));
        (turn, spread) = (turn + to * from.conj() * weight, spread + from.norm_sqr() * weight);
    }
    let (yaw, first) = (turn.im.atan2(turn.re), fixes.iter().find_map(keyframe)?);
    let started = map.graph.poses[first.key.index()].initial?.yaw() - first.odom_from_base.yaw();
    if spread > TELLING * pairs.len() as f64 && (yaw - started).cos() < NEAR.cos() {
        let mut map_from_odom = Pose::planar(0.0, 0.0, yaw);
        map_from_odom.0.translation.vector = in_map - map_from_odom.0.rotation * in_odom;
        restart_segment(map, track, &map_from_odom);
    }
    Some(())
}
