//! Where each robot is now: in the map, and on Earth.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::builder::Builder;
use super::{Mapper, Robot};
use crate::graph::{Dimension, Point};
use crate::online::estimate::MapEstimate;
use crate::online::live::{Follower, Latest, Localization, LocalizationState, Scene};
use crate::online::model::{BadInput, Datum, InitialPose, MAX_COORDINATE, NavSatFix};
use crate::online::parameters::Parameters;
use crate::online::sensors::{View, check_hint};

/// `COVARIANCE_TYPE_KNOWN`.
const KNOWN: u8 = 3;
/// The variance of the altitude of a robot in a planar map.
const NO_HEIGHT: f64 = 1e6;

/// A robot's live pose. It takes over from a solve when it is asked about one, which needs no `&mut Mapper`.
#[derive(Debug, Default)]
pub struct Live(Mutex<Follower>);

impl Live {
    pub fn lock(&self) -> MutexGuard<'_, Follower> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Builder {
    pub fn scene<'a>(&'a self, parameters: &'a Parameters, robot: usize) -> Scene<'a> {
        Scene {
            sensors: &self.sensors,
            view: View { parameters, map: &self.map, tracks: &self.tracks, robot },
        }
    }
}

impl Mapper {
    /// Where a robot is in the map, at its newest odometry: the last solve, corrected by each measurement since. Pass
    /// the newest `estimate` that there is; the mapper remembers what it needs of it.
    ///
    /// `None` before the robot's first odometry, and while it is [unplaced](LocalizationState::Unplaced), unless
    /// `publish_unplaced` says otherwise.
    pub fn localize(&self, robot: usize, estimate: Option<&MapEstimate>) -> Option<Localization> {
        let shows_unplaced = self.parameters.publish_unplaced && self.saved.is_none();
        let is_shown = |place: &Localization| place.state != LocalizationState::Unplaced || shows_unplaced;
        self.localize_or_unplaced(robot, estimate).filter(is_shown)
    }

    /// As [`Mapper::localize`], also while the robot is unplaced. Its pose then means nothing.
    pub fn localize_or_unplaced(&self, robot: usize, estimate: Option<&MapEstimate>) -> Option<Localization> {
        let Robot { latest, placing, rebasing, .. } = self.robots.get(robot)?;
        let (latest, (mut follower, scene)) = (latest.as_ref()?, self.follower(robot));
        if let Some(map) = estimate.filter(|map| map.epoch == self.epoch()) {
            let knows_place = self.saved.is_none() || placing.placed.is_some_and(|placed| map.stamp > placed);
            follower.solved(&scene, &map.chart, knows_place);
        }
        let mut place = follower.localize(&scene, latest, self.odom_frame(robot, latest));
        rebasing
            .level_from_odom()
            .into_iter()
            .for_each(|level| place.map_from_odom = place.map_from_odom * level);
        Some(place)
    }

    /// As [`Mapper::localize`], as a fix of the robot's base frame. `None` until the robot is placed in a map that has a
    /// datum. In a planar map the altitude is the datum's, and has no weight.
    pub fn localize_on_earth(&self, robot: usize, estimate: Option<&MapEstimate>) -> Option<NavSatFix> {
        let datum = self.builder.map.graph.datum().and_then(Datum::new)?;
        let Localization { stamp, map_from_base, covariance, .. } = self.localize(robot, estimate)?;
        self.robots[robot].live.lock().is_in_world().then_some(())?;
        let [latitude, longitude, mut altitude] = self.place(datum, robot, map_from_base.position());
        let mut covariance = [0, 1, 2].map(|row| [0, 1, 2].map(|column| covariance[row][column]));
        if self.parameters.dimension() == Dimension::Planar {
            (altitude, covariance[2][2]) = (datum.place()[2], NO_HEIGHT);
        }
        let frame = self.robots[robot].latest.as_ref()?.base_frame.clone();
        Some(NavSatFix {
            stamp,
            frame,
            status: 0,
            latitude,
            longitude,
            altitude,
            covariance,
            covariance_type: KNOWN,
        })
    }

    /// The place on Earth of the map's origin: the map's own, or else the parameter `datum`.
    pub fn datum(&self) -> Option<Datum> {
        self.builder.map.graph.datum().and_then(Datum::new).or(self.parameters.datum)
    }

    /// The latitude, longitude and height of a point of the map. A planar map is at the height of the last fix.
    /// `None` with no [datum](Mapper::datum), or for no point.
    pub fn to_earth(&self, point: Point) -> Option<[f64; 3]> {
        let datum = self.datum().filter(|_| point.iter().all(|axis| axis.abs() <= MAX_COORDINATE))?;
        Some(self.place(datum, 0, point)).filter(|place| place.iter().all(|number| number.is_finite()))
    }

    /// Undoes [`Mapper::to_earth`]. A planar map ignores the height. `None` with no datum, or for no place on Earth.
    pub fn to_map(&self, [latitude, longitude, height]: [f64; 3]) -> Option<Point> {
        let (datum, level) = (self.datum()?, self.parameters.dimension() == Dimension::Planar);
        let height = if level { self.ground(datum, 0) } else { height };
        let [x, y, z] = datum.to_map(Datum::new([latitude, longitude, height])?.place());
        Some([x, y, if level { 0.0 } else { z }])
    }

    fn place(&self, datum: Datum, robot: usize, point: Point) -> [f64; 3] {
        match self.parameters.dimension() {
            Dimension::Planar => datum.to_earth_at(point, self.ground(datum, robot)),
            Dimension::Spatial => datum.to_earth(point),
        }
    }

    /// The height that a robot's fixes went into a planar map from.
    fn ground(&self, datum: Datum, robot: usize) -> f64 {
        self.builder.sensors.gnss.altitude(&self.parameters.robots[robot]).unwrap_or(datum.place()[2])
    }

    pub(super) fn follower(&self, robot: usize) -> (MutexGuard<'_, Follower>, Scene<'_>) {
        (self.robots[robot].live.lock(), self.builder.scene(&self.parameters, robot))
    }

    pub(super) fn take_hint(&self, robot: usize, hint: &InitialPose) -> Result<(), BadInput> {
        let (map_from_base, (mut follower, scene)) =
            (check_hint(&self.parameters, hint)?, self.follower(robot));
        if follower.state(&scene) == LocalizationState::Tracking && !follower.rests_on_hearsay() {
            let detail = "the robot is tracking, so its measurements say where it is; if they are wrong, call `~/reset` first";
            return Err(BadInput::new("hint not needed", detail));
        }
        follower.hint(&scene, map_from_base, &hint.covariance);
        Ok(())
    }

    /// What keeps a robot's pose from being trusted, if anything but dead reckoning does.
    pub(super) fn pose_notice(&self, robot: usize) -> Option<String> {
        let ((follower, scene), name) = (self.follower(robot), self.parameters.robot_name(robot));
        let why = self.robots[robot].placing.explanation(&self.parameters);
        match follower.state(&scene) {
            LocalizationState::Unplaced if self.parameters.gives_frame() => {
                Some(format!("{name} is not yet placed, so it has no pose in the map: {why}"))
            }
            LocalizationState::HeadingOpen => Some(format!(
                "the heading is open: {name} has not driven far enough for its measurements to show it"
            )),
            LocalizationState::InDoubt => Some(format!("{name} is in doubt: {}", follower.doubt(&scene)?.0)),
            _ if self.saved.is_some() && self.robots[robot].placing.placed.is_none() => {
                Some(format!("{name} is not yet placed, so its pose rests on `initialpose`: {why}"))
            }
            _ => None,
        }
    }

    /// A robot's odometry frame, under the robot's name if another robot's may be called the same.
    fn odom_frame(&self, index: usize, latest: &Latest) -> String {
        let frame = &latest.odom_frame;
        let shares = |(other, robot): (usize, &Robot)| {
            other != index
                && robot.latest.as_ref().map_or(frame == "odom", |other| other.odom_frame == *frame)
        };
        let shared = self.robots.iter().enumerate().any(shares);
        if shared { format!("{}/{frame}", self.parameters.robots[index]) } else { frame.clone() }
    }
}
