//! Where each robot is now: `~/pose`, `~/fix`, and the places that the other threads read.

use r2r::QosProfile;
use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::sensor_msgs::msg::NavSatFix;

use super::outputs::Output;
use super::tf::{ClockSkew, Place, Places, RosClock};
use super::{StartError, lock, messages};
use crate::online::{Localization, MapEstimate, Mapper, Stamp};

pub(super) struct Poses {
    robots: Vec<Robot>,
    places: Places,
    clock: RosClock,
    /// Whether the map came from a journal or a file.
    resumed: bool,
}

struct Robot {
    pose: Output<PoseWithCovarianceStamped>,
    fix: Output<NavSatFix>,
    skew: ClockSkew,
    /// The stamp of the last pose that went out.
    published: Option<Stamp>,
}

impl Poses {
    pub fn new(node: &mut r2r::Node, mapper: &Mapper) -> Result<Self, StartError> {
        let names = mapper.parameters().robots();
        let poses = Output::per_robot(node, names, "pose", QosProfile::default())?;
        let fixes = Output::per_robot(node, names, "fix", QosProfile::default())?;
        let skew = ClockSkew::default();
        let robot = |(pose, fix)| Robot { pose, fix, skew: skew.clone(), published: None };
        Ok(Self {
            robots: poses.into_iter().zip(fixes).map(robot).collect(),
            places: Places::new(vec![None; names.len()].into()),
            clock: RosClock::of(node),
            resumed: mapper.detached_snapshot().graph().pose_count() > 0,
        })
    }

    pub fn places(&self) -> Places {
        self.places.clone()
    }

    /// Publishes a robot's pose, if its odometry has moved on.
    pub fn publish(&mut self, index: usize, mapper: &Mapper, estimate: Option<&MapEstimate>) {
        let Some(place) = self.localize(index, mapper, estimate) else { return };
        let robot = &mut self.robots[index];
        if robot.published.replace(place.stamp) == Some(place.stamp) {
            return;
        }
        robot.skew.measure(place.stamp, &self.clock, mapper.parameters());
        robot.pose.publish(&messages::localized_pose(&place, mapper.parameters().map_frame()));
        if let Some(fix) = mapper.localize_on_earth(index, estimate) {
            robot.fix.publish(&messages::fix(&fix));
        }
    }

    pub fn update_places(&self, mapper: &Mapper, estimate: Option<&MapEstimate>) {
        let place = |(index, robot): (usize, &Robot)| {
            Some(Place::new(self.localize(index, mapper, estimate)?, &robot.skew, mapper.parameters()))
        };
        let places = self.robots.iter().enumerate().map(place).collect();
        *lock(&self.places) = places;
    }

    /// In a map that was there before, raw odometry would be a wrong place: wait for the first solve.
    fn localize(
        &self,
        index: usize,
        mapper: &Mapper,
        estimate: Option<&MapEstimate>,
    ) -> Option<Localization> {
        mapper.localize(index, estimate).filter(|_| !self.resumed || estimate.is_some())
    }
}
