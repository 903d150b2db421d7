//! Where each robot is now: `~/localization`, `~/pose`, `~/fix`, and the places that the other threads read.

use r2r::QosProfile;
use r2r::cfgo::msg::Localization;
use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::sensor_msgs::msg::NavSatFix;

use super::outputs::Output;
use super::tf::{ClockSkew, Place, Places, RosClock};
use super::{StartError, lock, messages};
use crate::online::{MapEstimate, Mapper, Stamp};

pub(super) struct Poses {
    robots: Vec<Robot>,
    places: Places,
    clock: RosClock,
}

struct Robot {
    localization: Output<Localization>,
    pose: Output<PoseWithCovarianceStamped>,
    fix: Output<NavSatFix>,
    skew: ClockSkew,
    /// The stamp of the last localization that went out.
    published: Option<Stamp>,
}

impl Poses {
    pub fn new(node: &mut r2r::Node, names: &[String]) -> Result<Self, StartError> {
        let skew = ClockSkew::default();
        let robot = |name: &String| {
            Ok(Robot {
                localization: Output::of_robot(node, name, "localization", QosProfile::default())?,
                pose: Output::of_robot(node, name, "pose", QosProfile::default())?,
                fix: Output::of_robot(node, name, "fix", QosProfile::default())?,
                skew: skew.clone(),
                published: None,
            })
        };
        Ok(Self {
            robots: names.iter().map(robot).collect::<Result<_, StartError>>()?,
            places: Places::new(vec![None; names.len()].into()),
            clock: RosClock::of(node),
        })
    }

    pub fn places(&self) -> Places {
        self.places.clone()
    }

    /// Publishes a robot's state, and its pose if it has one to give, once its odometry has moved on.
    pub fn publish(&mut self, index: usize, mapper: &Mapper, estimate: Option<&MapEstimate>) {
        let robot = &mut self.robots[index];
        let Some(place) = Place::of(index, mapper, estimate, &robot.skew) else { return };
        let (localization, parameters) = (&place.localization, mapper.parameters());
        if robot.published.replace(localization.stamp) == Some(localization.stamp) {
            return;
        }
        robot.skew.measure(localization.stamp, &self.clock, parameters);
        robot.localization.publish(&messages::localization(localization, parameters.map_frame()));
        if !place.is_published {
            return;
        }
        robot.pose.publish(&messages::localized_pose(localization, parameters.map_frame()));
        if let Some(fix) = mapper.localize_on_earth(index, estimate) {
            robot.fix.publish(&messages::fix(&fix));
        }
    }

    pub fn update_places(&self, mapper: &Mapper, estimate: Option<&MapEstimate>) {
        let place = |(index, robot): (usize, &Robot)| Place::of(index, mapper, estimate, &robot.skew);
        let places = self.robots.iter().enumerate().map(place).collect();
        *lock(&self.places) = places;
    }
}
