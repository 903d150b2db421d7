//! What the user is told of a robot's pose: its state, and its radius.

use nalgebra::Matrix6;

use super::belief::YAW;
use super::follower::{Follower, Latest, OPEN, STALE};
use super::localization::{Localization, LocalizationState as State, radius, stretched};
use super::measure::Scene;
use super::start::Origin;
use crate::graph::Pose;
use crate::online::building::SMALLEST;
use crate::online::faults::sensor_name;
use crate::online::model::{Drift, motion_between, project};

/// The variance on every axis of a pose that nothing determines.
const UNDETERMINED: f64 = 1e6;
/// A correction of fewer metres and radians is none.
const ROUNDING: f64 = 1e-10;

impl Follower {
    /// Whether the pose is in a frame that fixes, a survey or a saved map have given.
    pub fn is_in_world(&self) -> bool {
        self.own.as_ref().is_some_and(|own| !matches!(own.origin, Origin::Odometry | Origin::Solve(Some(_))))
    }

    /// Whether the pose goes back to a hint or to a restart, and the measurements alone would not give it.
    pub fn rests_on_hearsay(&self) -> bool {
        self.own.as_ref().is_some_and(|own| matches!(own.origin, Origin::Hint(_) | Origin::Memory))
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
        let standing = self.chart.robots.get(view.robot);
        let follows_another = view.tracks[..view.robot].iter().any(|track| track.head().is_some());
        if follows_another && !scene.has_world() && !standing.is_some_and(|own| own.is_joined) {
            return Some(("nothing joins its map to that of the fleet's first robot yet".to_owned(), 0.0));
        }
        if let Some(metres) = standing?.overruled {
            let why = format!("the last surveyed landmark that it met would put it {metres:.1} m away");
            return Some((why, metres));
        }
        standing.filter(|own| own.is_poor).map(|own| ("the fit of the map is poor".to_owned(), own.elsewhere))
    }

    pub fn state(&self, scene: &Scene) -> State {
        let Some(own) = &self.own else { return State::Unplaced };
        let (heading, is_stale) = (self.heading(own), self.since_correction() > STALE);
        let has_had_none = own.origin == Origin::Search && own.floor.m66 > OPEN * OPEN;
        match () {
            () if self.doubt(scene).is_some() => State::InDoubt,
            () if heading > OPEN && (!is_stale || has_had_none) => State::HeadingOpen,
            () if is_stale => State::DeadReckoning,
            () => State::Tracking,
        }
    }

    /// The pose and its covariance, with no limit on corrections. `None` while the robot is unplaced.
    pub fn pose(&self, scene: &Scene) -> Option<(Pose, Drift)> {
        let own = self.own.as_ref()?;
        let (pose, mut covariance) = self.now(own);
        // While the frame is odometry's own and nothing has checked it, the map's covariances have all that is known.
        if scene.has_world() || self.corrected().is_some() {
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
        let proven = self.chart.robots.get(scene.view.robot).and_then(|own| own.proven_radius);
        Localization {
            stamp: latest.stamp,
            odom_frame,
            map_from_odom,
            map_from_base: map_from_odom * latest.odom_from_base,
            covariance: covariance.into(),
            state,
            radius: metres,
            proven_radius: proven.filter(|_| state != State::Unplaced).unwrap_or(f64::INFINITY),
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
