//! Where a filter starts: at a solve's keyframe, at the result of a search, or where somebody says.

use std::sync::Arc;

use nalgebra::{DMatrix, Matrix6};

use super::belief::Belief;
use super::measure::Scene;
use super::tail::{Leg, Tail, roughly};
use crate::graph::Pose;
use crate::online::building::Keyframe;
use crate::online::estimate::{Chart, Footing, Marginal};
use crate::online::model::{Drift, Stamp};

/// So many observations from before its start are held against a new filter, to see whether they bear it out.
const WITNESSES: usize = 8;

/// A filter, with where it came from.
#[derive(Clone, Debug)]
pub struct Start {
    pub belief: Belief,
    pub origin: Origin,
    /// It is never taken to be surer than this. The map knows which errors repeat, and the filter does not.
    pub floor: Matrix6<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    /// Odometry's first pose, in a map that has no other frame.
    Odometry,
    /// The user's word, at this stamp.
    Hint(Stamp),
    /// Where the robot was before its odometry started afresh, or the node did.
    Memory,
    Search,
    /// A solve, in the frame of this anchor, or else the world's.
    Solve(Option<u64>),
}

impl Start {
    pub fn at(
        scene: &Scene,
        chart: &Arc<Chart>,
        pose: (Stamp, Pose),
        covariance: &Matrix6<f64>,
        origin: Origin,
    ) -> Self {
        let own = DMatrix::from_column_slice(6, 6, covariance.as_slice());
        let floor = if origin == Origin::Search { *covariance } else { Matrix6::zeros() };
        Self { belief: Belief::new(scene, chart, pose, Vec::new(), own), origin, floor }
    }

    /// From the robot's last keyframe that a solve has in the map's frame. It has not gone through the tail yet.
    pub fn solved(scene: &Scene, chart: &Arc<Chart>, tail: &Tail) -> Option<Self> {
        let (standing, track) = (chart.robots.get(scene.view.robot)?, &scene.view.tracks[scene.view.robot]);
        let (last, last_stamp) = standing.last?;
        let last = track.by_serial(last)?;
        let (mut start, keyframe) = match &standing.footing {
            Footing::Loose => return None,
            Footing::Firm(marginal) => {
                let keyframe = track.by_serial(marginal.serial)?;
                (Self::from_marginal(scene, chart, marginal)?, keyframe)
            }
            Footing::Unknown => {
                let (serial, stamp) = standing.tied?;
                let (keyframe, pose) = (track.by_serial(serial)?, chart.pose(serial)?);
                let Drift(covariance) = keyframe.drift.turned(&pose);
                (Self::at(scene, chart, (stamp, pose), &covariance, Origin::Solve(None)), keyframe)
            }
        };
        // Covariances are not renewed by every solve.
        let keyframe = if keyframe.segment == last.segment {
            start.move_on(keyframe, (last, last_stamp))?
        } else {
            keyframe
        };

        let (head, _) = track.head()?;
        let oldest = tail.observations.front().filter(|_| tail.is_full()).map(|oldest| oldest.header.stamp);
        let from = tail.start().max(oldest).map_or(head.stamp, |from| from.min(head.stamp));
        if from > start.belief.stamp {
            let (from, legs) =
                [from, head.stamp].into_iter().find_map(|from| Some((from, track.way(keyframe, from)?)))?;
            let jump = roughly(scene.view.parameters.dimension());
            for (at, &(motion, drift)) in legs.iter().enumerate() {
                let (motion, drift) = start.belief.wheels.way([Leg { motion, seconds: 0.0, drift }]);
                start.belief.carry(&motion, &if at + 1 < legs.len() { drift + jump } else { drift });
            }
            (start.belief.stamp, start.origin) =
                (from, if legs.len() > 1 { Origin::Memory } else { start.origin });
        }
        if tail.jumped() > Some(last_stamp) || keyframe.segment != last.segment {
            start.origin = Origin::Memory;
        }
        start.belief.corrected = standing.measured.filter(|_| start.origin != Origin::Memory);
        Some(start)
    }

    fn from_marginal(scene: &Scene, chart: &Arc<Chart>, marginal: &Marginal) -> Option<Self> {
        let Marginal { serial, stamp, landmarks, covariance, anchor } = marginal;
        let known = |&key| {
            (
                key,
                chart.landmark(scene.view.robot, key).map(|known| known.position).unwrap_or_default().into(),
            )
        };
        let landmarks = landmarks.iter().map(known).collect();
        let belief = Belief::new(scene, chart, (*stamp, chart.pose(*serial)?), landmarks, covariance.clone());
        Some(Self {
            belief,
            origin: Origin::Solve(*anchor),
            floor: covariance.fixed_view::<6, 6>(0, 0).into(),
        })
    }

    /// Goes on to a later keyframe of the same segment.
    fn move_on<'a>(&mut self, from: &Keyframe, (to, stamp): (&'a Keyframe, Stamp)) -> Option<&'a Keyframe> {
        let (motion, drift): (Pose, Drift) = to.since(from);
        let (_, drift) = self.belief.wheels.way([Leg { motion, seconds: 0.0, drift }]);
        self.belief.carry(&motion, &drift);
        self.belief.set_pose(self.belief.chart.pose(to.serial)?);
        self.belief.stamp = stamp;
        Some(to)
    }

    /// Goes through the observations since its start.
    pub fn catch_up(&mut self, scene: &Scene, tail: &Tail) {
        let (since, chart) = (self.belief.stamp, self.belief.chart.clone());
        let mut observations: Vec<_> =
            tail.observations.iter().map(|one| (scene.true_stamp(&chart, one), one)).collect();
        observations.sort_by_key(|(stamp, _)| *stamp);
        let first = observations.partition_point(|(stamp, _)| *stamp <= since).saturating_sub(WITNESSES);
        for (_, observation) in &observations[first..] {
            self.belief.observe(scene, tail, observation, since);
        }
    }
}
