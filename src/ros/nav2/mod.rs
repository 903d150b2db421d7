//! The services that Nav2 asks of a localiser. Each is built where its interface package is installed.

#[cfg(ros_package = "robot_localization")]
mod geodesy;
#[cfg(ros_package = "lifecycle_msgs")]
mod lifecycle;

use super::tf::Places;
use crate::online::Mapper;

/// Services that the spinning thread answers from what it has at hand.
pub(super) trait Responder {
    fn answer_calls(&mut self, mapper: &Mapper, places: &Places);
}

type Advertiser = fn(&mut r2r::Node, &Mapper) -> r2r::Result<Box<dyn Responder>>;

const ADVERTISERS: &[Advertiser] = &[
    #[cfg(ros_package = "lifecycle_msgs")]
    lifecycle::advertise,
    #[cfg(ros_package = "robot_localization")]
    geodesy::advertise,
];

pub(super) fn advertise(node: &mut r2r::Node, mapper: &Mapper) -> r2r::Result<Vec<Box<dyn Responder>>> {
    ADVERTISERS.iter().map(|advertise| advertise(node, mapper)).collect()
}
