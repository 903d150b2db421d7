//! One robot's live pose: what it keeps, and the way of each message into it.

use std::sync::Arc;

use nalgebra::{Matrix6, Vector6};

use super::belief::{Belief, YAW};
use super::measure::Scene;
use super::pacing::Pacing;
use super::start::{Origin, Start};
use super::tail::{ROUGHLY, Tail, roughly};
use super::wheels::Uncalibrated;
use crate::graph::{LandmarkKey, Point, Pose};
use crate::online::estimate::Chart;
use crate::online::model::{
    ANY_HEADING, Covariance6, Drift, HUGE_VARIANCE, Stamp, pose_axes, project, seconds_between,
};
use crate::online::relocalise::Found;
use crate::online::sensors::{Observation, OdometryReading};

/// The filter stays so many nanoseconds behind odometry, so that it gets most observations in their order.
const LAG: Stamp = 500_000_000;
/// A robot is on dead reckoning after so many seconds with no correction.
pub const STALE: f64 = 5.0;
/// A heading is open while its standard deviation is above so many radians.
pub const OPEN: f64 = 0.3;

/// A robot's newest odometry.
#[derive(Debug)]
pub struct Latest {
    pub stamp: Stamp,
    pub odom_from_base: Pose,
    pub odom_frame: String,
    pub base_frame: String,
}

impl Latest {
    /// `frames` are the header's and the child frame, as sent.
    pub fn new(stamp: Stamp, odom_from_base: Pose, frames: [String; 2]) -> Self {
        let named = |frame: &str, usual: &str| {
            let frame = frame.trim_start_matches('/');
            if frame.is_empty() { usual } else { frame }.to_owned()
        };
        Self {
            stamp,
            odom_from_base,
            odom_frame: named(&frames[0], "odom"),
            base_frame: named(&frames[1], "base_link"),
        }
    }
}

#[derive(Debug, Default)]
pub struct Follower {
    pub(super) tail: Tail,
    /// The last solve's.
    pub(super) chart: Arc<Chart>,
    /// `None` while the robot is unplaced.
    pub(super) own: Option<Start>,
    /// A solve that puts the robot elsewhere, and since when solves have.
    pub(super) rival: Option<(Start, Stamp)>,
    /// A pose to start from, which waits for odometry.
    told: Option<(Pose, Matrix6<f64>, bool)>,
    /// The last search, which knows of other places that fit.
    pub(super) found: Option<Found>,
    /// The stamp of a restart. As after a jump of odometry, only a later measurement or hint confirms the pose.
    restarted: Option<Stamp>,
    hinted: Option<Stamp>,
    pub(super) uncalibrated: Uncalibrated,
    pub(super) pacing: Pacing,
    pub(super) placements: u64,
}

impl Follower {
    /// Forgets all, for a new map. It goes on from the `latest` odometry, if there is any.
    pub fn start_afresh(&mut self, scene: &Scene, latest: Option<&Latest>) {
        *self = Self { placements: self.placements + u64::from(self.own.is_some()), ..Self::default() };
        if let Some(&Latest { stamp, odom_from_base, .. }) = latest {
            let reading = OdometryReading {
                odom_from_base: Some(odom_from_base),
                twist_covariance: Default::default(),
            };
            self.drive(scene, stamp, &reading);
        }
    }

    /// Goes on from the odometry that a journal ended with.
    pub fn resume(&mut self, scene: &Scene) {
        let (view, name) = (scene.view, &scene.view.parameters.robots[scene.view.robot]);
        if let Some((head, _)) = view.tracks[view.robot].head() {
            self.tail = Tail::after(scene.sensors.odometry.wheels(name), head.stamp, head.odom_from_base);
            (self.own, self.restarted) = (None, Some(head.stamp));
        }
    }

    /// Takes the newest odometry, or one that says that track is lost.
    pub fn drive(&mut self, scene: &Scene, stamp: Stamp, reading: &OdometryReading) {
        let before = self.tail.end();
        self.tail.push(scene.view, stamp, reading);
        let Some(now @ (stamp, _)) = self.tail.end() else { return };
        if self.tail.jumped() == Some(stamp) {
            self.found = None;
            self.pacing.skip();
        }
        if before.is_none() && !scene.has_world() {
            self.own = Some(Start::at(scene, &self.chart, now, &Matrix6::zeros(), Origin::Odometry));
        }
        // The newest message may yet turn out to be a stray, as the one before has if it was later than this.
        let settled = self.tail.last_but_one().unwrap_or(stamp);
        for belief in
            beliefs(&mut self.own, &mut self.rival).filter(|_| before.is_some_and(|(then, _)| then > stamp))
        {
            belief.stamp = belief.stamp.min(settled);
        }
        if let Some((Start { belief, .. }, (then, _))) = self.own.as_ref().zip(before) {
            self.tail.legs(then, stamp).for_each(|leg| self.uncalibrated.drive(&belief.wheels.motion(&leg)));
        }
        self.start_as_told(scene);
        self.take_observations(scene);

        for belief in beliefs(&mut self.own, &mut self.rival) {
            belief.advance(&self.tail, stamp.saturating_sub(LAG).min(settled));
        }
        self.end_wait(scene, stamp);
    }

    /// Takes an observation, now or when odometry has reached it.
    pub fn observe(&mut self, scene: &Scene, observation: Observation) {
        self.tail.wait(scene.true_stamp(&self.chart, &observation), observation);
        self.take_observations(scene);
    }

    fn take_observations(&mut self, scene: &Scene) {
        while let Some(observation) = self.tail.admit().then(|| self.tail.observations.back()).flatten() {
            let before = self.corrected();
            for belief in beliefs(&mut self.own, &mut self.rival) {
                belief.observe(scene, &self.tail, observation, Stamp::MIN);
            }
            self.note_correction(before);
        }
    }

    pub(super) fn corrected(&self) -> Option<Stamp> {
        self.own.as_ref()?.belief.corrected
    }

    pub(super) fn note_correction(&mut self, before: Option<Stamp>) {
        if let Some(now) = self.corrected().filter(|&now| Some(now) > before) {
            self.uncalibrated.correct(before.is_some_and(|before| seconds_between(before, now) <= STALE));
        }
    }

    /// Takes the user's word for where the robot is now. A variance that is not given is that of RViz.
    pub fn hint(&mut self, scene: &Scene, pose: Pose, covariance: &Covariance6) {
        let dimension = scene.view.parameters.dimension();
        let mut variances = Vector6::zeros();
        for &axis in pose_axes(dimension) {
            let given = covariance[axis][axis].min(if axis < 3 { HUGE_VARIANCE } else { ANY_HEADING });
            variances[axis] = if covariance[axis][axis] > 0.0 { given } else { ROUGHLY[axis / 3].powi(2) };
        }
        self.told = Some((project(pose, dimension), Matrix6::from_diagonal(&variances), true));
        self.start_as_told(scene);
    }

    /// Starts where the robot last was, in doubt.
    pub fn recall(&mut self, scene: &Scene, pose: Pose, drift: Drift) {
        let dimension = scene.view.parameters.dimension();
        self.told = Some((project(pose, dimension), (drift + roughly(dimension)).0, false));
        self.start_as_told(scene);
    }

    fn start_as_told(&mut self, scene: &Scene) {
        let Some((now, _)) = self.tail.end() else { return };
        let Some((pose, covariance, is_hint)) = self.told.take() else { return };
        let origin = if is_hint { Origin::Hint(now) } else { Origin::Memory };
        (self.own, self.restarted, self.hinted) = (None, (!is_hint).then_some(now), is_hint.then_some(now));
        self.take(scene, Start::at(scene, &self.chart, (now, pose), &covariance, origin));
    }

    /// The map has another frame from now on.
    pub fn lose_frame(&mut self) {
        (self.found, self.rival) = (None, None);
        if let Some(own) = self.own.as_mut().filter(|own| !matches!(own.origin, Origin::Hint(_))) {
            own.origin = Origin::Odometry;
        }
    }

    /// Where the last solve has a landmark.
    pub fn landmark(&self, key: LandmarkKey) -> Option<Point> {
        self.chart.position(key)
    }

    /// A filter's pose at the newest odometry, and its covariance.
    pub(super) fn now(&self, start: &Start) -> (Pose, Matrix6<f64>) {
        start.belief.at(&self.tail, self.tail.end().map_or(Stamp::MIN, |(now, _)| now))
    }

    pub(super) fn heading(&self, start: &Start) -> f64 {
        self.now(start).1[(YAW, YAW)].sqrt()
    }

    pub(super) fn since_correction(&self) -> f64 {
        self.corrected()
            .zip(self.tail.end())
            .map_or(f64::INFINITY, |(then, (now, _))| seconds_between(then, now).max(0.0))
    }

    pub(super) fn is_unconfirmed(&self) -> bool {
        let since = self.restarted.max(self.tail.jumped());
        self.corrected() <= since && self.hinted < since
    }
}

/// The filters that are kept up to date.
fn beliefs<'a>(
    own: &'a mut Option<Start>,
    rival: &'a mut Option<(Start, Stamp)>,
) -> impl Iterator<Item = &'a mut Belief> {
    own.iter_mut().chain(rival.iter_mut().map(|(rival, _)| rival)).map(|start| &mut start.belief)
}
