//! One robot's live pose: which filter it comes from, and what the user is told of it.

use std::sync::Arc;

use nalgebra::{Matrix6, Vector6};

use super::belief::YAW;
use super::localization::{Localization, LocalizationState as State, radius, stretched};
use super::measure::Scene;
use super::pacing::Pacing;
use super::start::{Origin, Start};
use super::tail::{ROUGHLY, Tail, roughly};
use super::wheels::Uncalibrated;
use crate::graph::{LandmarkKey, Point, Pose};
use crate::online::building::SMALLEST;
use crate::online::estimate::{Chart, Footing};
use crate::online::faults::{GROSS, sensor_name};
use crate::online::model::{
    ANY_HEADING, Covariance6, Drift, HUGE_VARIANCE, Stamp, motion_between, pose_axes, project,
    seconds_between,
};
use crate::online::relocalise::{Doubt, Found};
use crate::online::sensors::{Observation, OdometryReading};
use crate::solver::outliers::chi_square;

/// The variance on every axis of a pose that nothing determines.
const UNDETERMINED: f64 = 1e6;
/// A correction of fewer metres and radians is none.
const ROUNDING: f64 = 1e-10;
/// The filter stays so many nanoseconds behind odometry, so that it gets most observations in their order.
const LAG: Stamp = 500_000_000;
/// A robot is on dead reckoning after so many seconds with no correction.
const STALE: f64 = 5.0;
/// A heading is open while its standard deviation is above so many radians.
const OPEN: f64 = 0.3;
/// A solve that would move a robot against its latest readings must keep to that for so many seconds.
const PATIENCE: f64 = 3.0;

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
    tail: Tail,
    /// The last solve's.
    chart: Arc<Chart>,
    /// `None` while the robot is unplaced.
    own: Option<Start>,
    /// A solve that puts the robot elsewhere, and since when solves have.
    rival: Option<(Start, Stamp)>,
    /// A pose to start from, which waits for odometry.
    told: Option<(Pose, Matrix6<f64>, bool)>,
    /// The last search, which knows of other places that fit.
    found: Option<Found>,
    /// The stamp of a restart, or of a jump of odometry. Only a later measurement confirms the pose.
    restarted: Option<Stamp>,
    uncalibrated: Uncalibrated,
    pacing: Pacing,
    placements: u64,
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
        self.tail.push(scene.view.parameters, stamp, reading);
        let Some(now @ (stamp, _)) = self.tail.end() else { return };
        if self.tail.jumped == Some(stamp) {
            self.restarted = Some(stamp);
            self.pacing.skip();
        }
        if before.is_none() && !has_world(scene) {
            self.own = Some(Start::at(scene, &self.chart, now, &Matrix6::zeros(), Origin::Odometry));
        }
        for Start { belief, .. } in self.own.iter_mut().chain(self.rival.iter_mut().map(|(rival, _)| rival)) {
            belief.stamp = belief.stamp.min(stamp);
        }
        if let Some((Start { belief, .. }, (then, _))) = self.own.as_ref().zip(before) {
            self.tail.legs(then, stamp).for_each(|leg| self.uncalibrated.drive(&belief.wheels.motion(&leg)));
        }
        self.start_as_told(scene);
        self.take_observations(scene);
        for Start { belief, .. } in self.own.iter_mut().chain(self.rival.iter_mut().map(|(rival, _)| rival)) {
            belief.advance(&self.tail, stamp.saturating_sub(LAG));
        }
        if let Some((rival, _)) = self.rival.take_if(|(_, since)| seconds_between(*since, stamp) >= PATIENCE)
        {
            self.take(scene, rival);
        }
    }

    /// Takes an observation, now or when odometry has reached it.
    pub fn observe(&mut self, scene: &Scene, observation: Observation) {
        self.tail.wait(scene.true_stamp(&self.chart, &observation), observation);
        self.take_observations(scene);
    }

    fn take_observations(&mut self, scene: &Scene) {
        while let Some(observation) = self.tail.admit().then(|| self.tail.observations.back()).flatten() {
            let before = self.corrected();
            for Start { belief, .. } in
                self.own.iter_mut().chain(self.rival.iter_mut().map(|(rival, _)| rival))
            {
                belief.observe(scene, &self.tail, observation, Stamp::MIN);
            }
            self.note_correction(before);
        }
    }

    fn corrected(&self) -> Option<Stamp> {
        self.own.as_ref()?.belief.corrected
    }

    fn note_correction(&mut self, before: Option<Stamp>) {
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
        (self.own, self.restarted) = (None, (!is_hint).then_some(now));
        self.take(scene, Start::at(scene, &self.chart, (now, pose), &covariance, origin));
    }

    /// The map has another frame from now on.
    pub fn lose_frame(&mut self) {
        self.found = None;
        if let Some(own) = &mut self.own {
            own.origin = Origin::Odometry;
        }
    }

    /// Where the last solve has a landmark.
    pub fn landmark(&self, key: LandmarkKey) -> Option<Point> {
        self.chart.position(key)
    }

    /// Whether the pose is in a frame that fixes, a survey or a saved map have given.
    pub fn is_in_world(&self) -> bool {
        self.own.as_ref().is_some_and(|own| !matches!(own.origin, Origin::Odometry | Origin::Solve(Some(_))))
    }

    /// Whether the pose goes back to a hint or to a restart, and the measurements alone would not give it.
    pub fn rests_on_hearsay(&self) -> bool {
        self.own.as_ref().is_some_and(|own| matches!(own.origin, Origin::Hint(_) | Origin::Memory))
    }

    /// Whether a search for the robot's place could tell it anything.
    pub fn needs_search(&self) -> bool {
        let is_solved = |own: &Start| own.origin == Origin::Solve(None) && own.floor.m66 <= OPEN * OPEN;
        !self.own.as_ref().is_some_and(is_solved) || self.is_unconfirmed()
    }

    /// Takes the result of a search, for the odometry of a stamp.
    pub fn searched(&mut self, scene: &Scene, stamp: Stamp, found: Found) {
        self.found = Some(found);
        if found.has_position && self.needs_search() && Some(stamp) >= self.tail.jumped {
            let covariance = Drift(found.covariance).within(scene.view.parameters.dimension());
            let mut start =
                Start::at(scene, &self.chart, (stamp, found.map_from_base), &covariance.0, Origin::Search);
            start.belief.corrected = self
                .tail
                .observations
                .iter()
                .filter(|one| one.reading.kind().places())
                .map(|one| one.header.stamp.min(stamp))
                .max();
            start.catch_up(scene, &self.tail);
            if self.own.as_ref().is_none_or(|own| {
                !self.agree(own, &start) || self.heading(&start) < self.heading(own).min(1.0)
            }) {
                self.take(scene, start);
            }
        }
    }

    /// Takes a solve, unless it has it already. It `knows_place` if it has seen what placed the robot in a saved map.
    pub fn solved(&mut self, scene: &Scene, chart: &Arc<Chart>, knows_place: bool) {
        if Arc::ptr_eq(&self.chart, chart)
            || self.tail.end().is_none()
            || chart.datum != scene.view.map.graph.datum()
        {
            return;
        }
        self.chart = chart.clone();
        let rival = self.rival.take();
        let Some(mut start) =
            Start::solved(scene, chart, &self.tail).filter(|start| self.heeds(scene, start, knows_place))
        else {
            return self.own.iter_mut().for_each(|own| own.belief.rechart(scene, chart));
        };
        self.own.iter().for_each(|own| start.belief.inherit(&own.belief));
        start.catch_up(scene, &self.tail);
        let (agrees, fits) = (
            self.own.as_ref().is_some_and(|own| self.agree(own, &start)),
            start.belief.dissenter().is_none(),
        );
        let is_open = self.heading(&start) > OPEN;
        let is_contested = match &mut self.own {
            Some(own)
                if is_open
                    && agrees
                    && own.floor.m66.max(own.belief.at(&self.tail, own.belief.stamp).1.m66)
                        <= start.floor.m66 =>
            {
                return own.belief.rechart(scene, chart);
            }
            _ if agrees || start.origin == Origin::Memory => false,
            Some(own) if own.origin == start.origin || own.origin == Origin::Search => {
                !fits || self.is_borne_out()
            }
            _ if self.found.is_some_and(|found| found.has_rival) => return,
            Some(_) => false,
            None => !fits || self.found.is_some_and(|found| found.doubt == Some(Doubt::Misfit)),
        };
        match self.tail.end().filter(|_| is_contested) {
            Some((now, _)) => {
                let since =
                    rival.filter(|(before, _)| self.agree(before, &start)).map_or(now, |(_, since)| since);
                self.rival = Some((start, since));
            }
            None => self.take(scene, start),
        }
    }

    /// Whether a solve knows anything of where the robot is that the filter does not.
    fn heeds(&self, scene: &Scene, start: &Start, knows_place: bool) -> bool {
        let is_unknown = matches!(self.chart.robots[scene.view.robot].footing, Footing::Unknown);
        let is_found = self.found.is_some_and(|found| found.doubt.is_none());
        match self.own.as_ref().map(|own| own.origin) {
            own if start.origin == Origin::Memory => own.is_none(),
            Some(Origin::Hint(stamp)) if start.belief.corrected <= Some(stamp) => false,
            _ => knows_place && (!is_unknown || is_found || !has_world(scene)),
        }
    }

    /// Has the pose come from another filter.
    fn take(&mut self, scene: &Scene, start: Start) {
        let (before, (pose, _)) = (self.corrected(), self.now(&start));
        let step = self.own.as_ref().map(|own| motion_between(&self.now(own).0, &pose));
        let is_gross = |step: Vector6<f64>| {
            step.fixed_rows::<3>(0).norm() > GROSS[0] || step.fixed_rows::<3>(3).norm() > GROSS[1]
        };
        let was_open = self.own.as_ref().is_some_and(|own| self.heading(own) > OPEN);
        let is_elsewhere = self.own.as_ref().is_none_or(|own| !self.agree(own, &start));
        if step.is_none_or(is_gross) && (is_elsewhere || was_open) {
            self.placements += 1;
            self.pacing.skip();
            let ([x, y, _], yaw) = (pose.position(), pose.yaw().to_degrees());
            let by = match start.origin {
                Origin::Hint(_) => "by `initialpose`",
                Origin::Memory => "where it last was",
                _ => "by its measurements",
            };
            tracing::info!(
                "{} is placed {by}: at ({x:.2}, {y:.2}), heading {yaw:.0} degrees",
                scene.robot_name()
            );
        }
        (self.own, self.rival) = (Some(start), None);
        self.note_correction(before);
    }

    /// A filter's pose at the newest odometry, and its covariance.
    fn now(&self, start: &Start) -> (Pose, Matrix6<f64>) {
        start.belief.at(&self.tail, self.tail.end().map_or(Stamp::MIN, |(now, _)| now))
    }

    fn heading(&self, start: &Start) -> f64 {
        self.now(start).1[(YAW, YAW)].sqrt()
    }

    /// Whether two filters have the robot in one place, for all that they know.
    fn agree(&self, one: &Start, other: &Start) -> bool {
        let [(own, spread), (others, other_spread)] = [one, other].map(|start| self.now(start));
        let spread = spread + other_spread + one.floor + other.floor + Matrix6::identity() * SMALLEST;
        let apart = motion_between(&own, &others);
        spread.cholesky().is_none_or(|spread| apart.dot(&spread.solve(&apart)) <= chi_square(3))
    }

    fn since_correction(&self) -> f64 {
        self.corrected()
            .zip(self.tail.end())
            .map_or(f64::INFINITY, |(then, (now, _))| seconds_between(then, now).max(0.0))
    }

    fn is_unconfirmed(&self) -> bool {
        self.restarted.is_some() && self.corrected() <= self.restarted
    }

    /// Whether the latest readings agree with the pose.
    fn is_borne_out(&self) -> bool {
        self.since_correction() <= STALE
            && !self.is_unconfirmed()
            && self.own.as_ref().is_some_and(|own| own.belief.dissenter().is_none())
    }

    /// Why the pose is in doubt, and how many metres away the robot may be instead.
    pub fn doubt(&self, scene: &Scene) -> Option<(String, f64)> {
        let (own, view) = (self.own.as_ref()?, scene.view);
        if let Some((rival, _)) = &self.rival {
            let metres = motion_between(&self.now(own).0, &self.now(rival).0).xy().norm();
            return Some((format!("the last solve puts it {metres:.1} m away"), metres));
        }
        if let Some((sensor, metres)) = own.belief.dissenter() {
            let kind = view.map.sources.sensors.get(sensor.0 as usize).map(|sensor| sensor.kind);
            let name =
                kind.map_or("a sensor".to_owned(), |kind| sensor_name(view.parameters, view.robot, kind));
            return Some((format!("the latest readings of {name} disagree with its pose"), metres));
        }
        if self.is_unconfirmed() {
            return Some((
                "it is taken to be where it was before a restart, and nothing has confirmed that".to_owned(),
                0.0,
            ));
        }
        let is_poor = self.chart.robots.get(view.robot).is_some_and(|standing| standing.is_poor);
        is_poor.then(|| ("the fit of the map is poor".to_owned(), 0.0))
    }

    pub fn state(&self, scene: &Scene) -> State {
        let Some(own) = &self.own else { return State::Unplaced };
        let (heading, is_stale) = (self.heading(own), self.since_correction() > STALE);
        match () {
            () if self.doubt(scene).is_some() => State::InDoubt,
            () if heading > OPEN
                && (!is_stale || own.floor.m66 > OPEN * OPEN && own.origin == Origin::Search) =>
            {
                State::HeadingOpen
            }
            () if is_stale => State::DeadReckoning,
            () => State::Tracking,
        }
    }

    /// The pose and its covariance, with no limit on corrections. `None` while the robot is unplaced.
    pub fn pose(&self, scene: &Scene) -> Option<(Pose, Drift)> {
        let own = self.own.as_ref()?;
        let (pose, mut covariance) = self.now(own);
        // While the frame is odometry's own and nothing has checked it, the map's covariances have all that is known.
        if has_world(scene) || self.corrected().is_some() {
            covariance += self.uncalibrated.drift(scene).turned(&pose).0;
        }
        // A variance of zero would say "unknown" to some readers, and cannot be inverted by others.
        covariance += Drift::isotropic([SMALLEST; 2], scene.view.parameters.dimension()).0;
        let observers =
            if covariance.m66 > OPEN * OPEN { 0.0 } else { self.uncalibrated.left() * own.belief.unproven };
        let observers = Drift::isotropic([observers, 0.0], scene.view.parameters.dimension()).0;
        covariance += observers;
        let metres = radius(&covariance).max(radius(&(own.floor + observers)));
        let radians = covariance.m66.max(own.floor.m66).sqrt();
        Some((pose, Drift(stretched(&covariance.symmetric_part(), metres, radians))))
    }

    pub fn localize(&mut self, scene: &Scene, latest: &Latest, odom_frame: String) -> Localization {
        let (parameters, state) = (scene.view.parameters, self.state(scene));
        let odom_from_base = project(latest.odom_from_base, parameters.dimension());
        let (pose, covariance, metres) = match self.pose(scene) {
            Some((goal, Drift(covariance))) => {
                if state == State::HeadingOpen {
                    self.pacing.skip();
                }
                let pose = self.pacing.towards(parameters, goal, (latest.stamp, odom_from_base));
                let (owed, elsewhere) =
                    (motion_between(&pose, &goal), self.doubt(scene).map_or(0.0, |(_, metres)| metres));
                let metres = radius(&covariance) + owed.xy().norm() + elsewhere;
                (pose, stretched(&covariance, metres, covariance.m66.sqrt().hypot(owed[YAW])), metres)
            }
            None => (
                self.unplaced(scene) * odom_from_base,
                Matrix6::from_diagonal_element(UNDETERMINED),
                f64::INFINITY,
            ),
        };
        let map_from_odom = if motion_between(&pose, &odom_from_base).amax() < ROUNDING {
            Pose::identity()
        } else {
            pose * odom_from_base.inverse()
        };
        Localization {
            stamp: latest.stamp,
            odom_frame,
            map_from_odom,
            map_from_base: map_from_odom * latest.odom_from_base,
            covariance: covariance.into(),
            state,
            radius: metres,
            proven_radius: f64::INFINITY,
            heading_sigma: covariance.m66.sqrt(),
            since_correction: self.since_correction(),
            placements: self.placements,
        }
    }

    /// The transform of a robot that has no place: wherever the last solve has left its odometry.
    fn unplaced(&self, scene: &Scene) -> Pose {
        let track = &scene.view.tracks[scene.view.robot];
        let solved = || {
            let (serial, _) = self.chart.robots.get(scene.view.robot)?.last?;
            let keyframe = track
                .by_serial(serial)
                .filter(|last| track.head().is_some_and(|(_, head)| head.segment == last.segment))?;
            Some(self.chart.pose(serial)? * keyframe.odom_from_base.inverse())
        };
        solved().unwrap_or_default()
    }
}

/// Whether the map's frame is another than that of the robot's first odometry.
fn has_world(scene: &Scene) -> bool {
    scene.view.parameters.gives_frame() || scene.view.map.graph.datum().is_some()
}
