//! `fromLL` and `toLL`, under the names that robot_localization gives them. Nav2 sends its GPS waypoints to the first.
//!
//! An answer has no room for a failure, and Nav2 drives to whatever point it gets. So a call waits for a datum.

use std::collections::VecDeque;

use futures::StreamExt;
use futures::stream::{LocalBoxStream, select};
use r2r::geographic_msgs::msg::GeoPoint;
use r2r::robot_localization::srv::{FromLL, ToLL};
use r2r::{QosProfile, ServiceRequest};

use super::Responder;
use crate::graph::Point;
use crate::online::{Datum, Mapper};
use crate::ros::bounds::MAX_WAITING_CALLS;
use crate::ros::services::respond;
use crate::ros::tf::Places;
use crate::ros::{messages, next_ready};

/// The point of a place that is not on Earth. Nav2's costmaps refuse it, where a NaN passes their check of bounds.
const NOWHERE: Point = [f64::NEG_INFINITY; 3];

enum Call {
    ToMap(ServiceRequest<FromLL::Service>),
    ToEarth(ServiceRequest<ToLL::Service>),
}

struct Geodesy {
    incoming: LocalBoxStream<'static, Call>,
    waiting: VecDeque<Call>,
}

pub(super) fn advertise(node: &mut r2r::Node, _: &Mapper) -> r2r::Result<Box<dyn Responder>> {
    let to_map = node.create_service("fromLL", QosProfile::services_default())?.map(Call::ToMap);
    let to_earth = node.create_service("toLL", QosProfile::services_default())?.map(Call::ToEarth);
    Ok(Box::new(Geodesy { incoming: select(to_map, to_earth).boxed_local(), waiting: VecDeque::new() }))
}

impl Responder for Geodesy {
    fn answer_calls(&mut self, mapper: &Mapper, _: &Places) {
        let datum = mapper.datum();
        while let Some(call) = next_ready(&mut self.incoming) {
            if datum.is_none() && self.waiting.is_empty() {
                tracing::warn!(
                    "fromLL and toLL wait with their answers until the map is tied to the Earth, by a first fix or \
                     by `datum`"
                );
            }
            if self.waiting.len() == MAX_WAITING_CALLS {
                self.waiting.pop_front();
            }
            self.waiting.push_back(call);
        }
        if let Some(datum) = datum {
            self.waiting.drain(..).for_each(|call| call.answer(mapper, datum));
        }
    }
}

impl Call {
    fn answer(self, mapper: &Mapper, datum: Datum) {
        match self {
            Call::ToMap(call) => {
                let GeoPoint { latitude, longitude, altitude } = call.message.ll_point;
                // A `GeoPoint` says with NaN that it has no altitude.
                let height = if altitude.is_nan() { datum.place()[2] } else { altitude };
                let point = mapper.to_map([latitude, longitude, height]).unwrap_or_else(|| {
                    tracing::warn!("fromLL: {:?} is no place on Earth", [latitude, longitude, altitude]);
                    NOWHERE
                });
                respond(call, FromLL::Response { map_point: messages::point(point) });
            }
            Call::ToEarth(call) => {
                let point = &call.message.map_point;
                let [latitude, longitude, altitude] =
                    mapper.to_earth([point.x, point.y, point.z]).unwrap_or([f64::NAN; 3]);
                respond(call, ToLL::Response { ll_point: GeoPoint { latitude, longitude, altitude } });
            }
        }
    }
}
