//! Which filter the pose comes from. Each solve and each search offers one.
//!
//! One that agrees with the pose takes over at once. One that would move the robot against its latest readings has to
//! wait, so that a solve which goes to and fro over an outlier does not take the pose with it.

use std::sync::Arc;

use nalgebra::{Matrix6, Vector6};

use super::follower::{Follower, OPEN, STALE};
use super::measure::Scene;
use super::start::{Origin, Start};
use crate::online::building::SMALLEST;
use crate::online::estimate::{Chart, Footing};
use crate::online::faults::GROSS;
use crate::online::model::{Drift, Stamp, motion_between, seconds_between};
use crate::online::relocalise::{Doubt, Found};
use crate::solver::outliers::chi_square;

/// A solve that would move a robot against its latest readings must keep to that for so many seconds.
const PATIENCE: f64 = 3.0;
/// A heading with a standard deviation of so many radians is as good as none.
const NO_HEADING: f64 = 1.0;

/// What becomes of a solve's filter.
enum Verdict {
    Take,
    Wait,
    Ignore,
}

impl Follower {
    /// Whether a search for the robot's place could tell it anything.
    pub fn needs_search(&self) -> bool {
        let is_solved = |own: &Start| own.origin == Origin::Solve(None) && own.floor.m66 <= OPEN * OPEN;
        !self.own.as_ref().is_some_and(is_solved) || self.is_unconfirmed()
    }

    /// Takes the result of a search, for the odometry of a stamp.
    pub fn searched(&mut self, scene: &Scene, stamp: Stamp, found: Found) {
        self.found = Some(found);
        if !(found.has_position && self.needs_search() && Some(stamp) >= self.tail.jumped()) {
            return;
        }
        let Drift(covariance) = Drift(found.covariance).within(scene.view.parameters.dimension());
        let mut start =
            Start::at(scene, &self.chart, (stamp, found.map_from_base), &covariance, Origin::Search);
        let placing = self.tail.observations.iter().filter(|one| one.reading.kind().places());
        start.belief.corrected = placing.map(|one| one.header.stamp.min(stamp)).max();
        start.catch_up(scene, &self.tail);
        if !self.knows_as_much(&start) {
            self.take(scene, start);
        }
    }

    /// Takes a solve, unless it has it already. It `knows_place` if it has seen what placed the robot in a saved map.
    pub fn solved(&mut self, scene: &Scene, chart: &Arc<Chart>, knows_place: bool) {
        let is_news = !Arc::ptr_eq(&self.chart, chart) && chart.datum == scene.view.map.graph.datum();
        let Some((now, _)) = self.tail.end().filter(|_| is_news) else { return };
        self.chart = chart.clone();
        let rival = self.rival.take();
        let mut start =
            Start::solved(scene, chart, &self.tail).filter(|start| self.heeds(scene, start, knows_place));
        if let Some(start) = &mut start {
            self.own.iter().for_each(|own| start.belief.inherit(&own.belief));
            start.catch_up(scene, &self.tail);
        }
        match start.map(|start| (self.judge(&start), start)) {
            Some((Verdict::Take, start)) => self.take(scene, start),
            Some((Verdict::Wait, start)) => {
                let since =
                    rival.filter(|(before, _)| self.agree(before, &start)).map_or(now, |(_, since)| since);
                self.rival = Some((start, since));
            }
            _ => self.own.iter_mut().for_each(|own| own.belief.rechart(scene, chart)),
        }
    }

    /// Lets the rival take over, if solves have kept to it for long enough.
    pub(super) fn end_wait(&mut self, scene: &Scene, now: Stamp) {
        if let Some((rival, _)) = self.rival.take_if(|(_, since)| seconds_between(*since, now) >= PATIENCE) {
            self.take(scene, rival);
        }
    }

    /// Whether a solve knows where the robot is, and not only where it was before something that the filter knows of.
    fn heeds(&self, scene: &Scene, start: &Start, knows_place: bool) -> bool {
        // With no covariances, only a search can tell that the world holds the robot.
        let needs_search = matches!(self.chart.robots[scene.view.robot].footing, Footing::Unknown)
            && scene.has_world()
            && !scene.view.map.has_one_point(scene.view.parameters)
            && scene.view.parameters.map_file().is_none();
        match self.own.as_ref().map(|own| own.origin) {
            own if start.origin == Origin::Memory => own.is_none(),
            // Its covariances are from before the first fix.
            _ if scene.has_world() && matches!(start.origin, Origin::Solve(Some(_))) => false,
            Some(Origin::Hint(stamp)) if start.belief.corrected <= Some(stamp) => false,
            _ => knows_place && (!needs_search || self.found.is_some_and(|found| found.doubt.is_none())),
        }
    }

    fn judge(&self, solved: &Start) -> Verdict {
        let fits = solved.belief.dissenter().is_none();
        let unless = |is_contested| if is_contested { Verdict::Wait } else { Verdict::Take };
        match &self.own {
            _ if solved.origin == Origin::Memory => Verdict::Take,
            _ if self.heading(solved) > OPEN && self.knows_as_much(solved) => Verdict::Ignore,
            Some(own) if own.origin != Origin::Odometry && self.agree(own, solved) => Verdict::Take,
            Some(own) if own.origin == solved.origin || own.origin == Origin::Search => {
                unless(!fits || self.is_borne_out())
            }
            // A solve settles on one of two mirror images, and its covariances know nothing of the other.
            _ if self.found.is_some_and(|found| found.has_rival) => Verdict::Ignore,
            Some(_) => Verdict::Take,
            None => unless(!fits || self.found.is_some_and(|found| found.doubt == Some(Doubt::Misfit))),
        }
    }

    /// Whether the filter has the robot where another does, and the other knows its heading no better. A heading that
    /// is open would else turn at random with each search.
    fn knows_as_much(&self, other: &Start) -> bool {
        self.own.as_ref().is_some_and(|own| {
            let are_solves =
                matches!(own.origin, Origin::Solve(_)) && matches!(other.origin, Origin::Solve(_));
            let is_comparable = own.origin != Origin::Odometry && !are_solves && self.agree(own, other);
            is_comparable && self.heading(other) >= self.heading(own).min(NO_HEADING)
        })
    }

    /// Has the pose come from another filter.
    pub(super) fn take(&mut self, scene: &Scene, start: Start) {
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
        self.found.take_if(|found| found.doubt.is_some() && matches!(start.origin, Origin::Solve(_)));
        (self.own, self.rival) = (Some(start), None);
        self.note_correction(before);
    }

    /// Whether two filters have the robot in one place, for all that they know.
    fn agree(&self, one: &Start, other: &Start) -> bool {
        let [(own, spread), (others, other_spread)] = [one, other].map(|start| self.now(start));
        let spread = spread + other_spread + one.floor + other.floor + Matrix6::identity() * SMALLEST;
        let apart = motion_between(&own, &others);
        spread.cholesky().is_none_or(|spread| apart.dot(&spread.solve(&apart)) <= chi_square(3))
    }

    /// Whether the latest readings agree with the pose.
    fn is_borne_out(&self) -> bool {
        self.since_correction() <= STALE
            && !self.is_unconfirmed()
            && self.own.as_ref().is_some_and(|own| own.belief.dissenter().is_none())
    }
}
