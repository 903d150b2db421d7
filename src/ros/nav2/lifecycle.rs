//! `~/get_state`. Nav2's `waitUntilNav2Active` calls it until the label is `active`, and needs no more of a lifecycle.

use std::ops::Range;

use futures::StreamExt;
use futures::stream::LocalBoxStream;
use r2r::lifecycle_msgs::msg::State;
use r2r::lifecycle_msgs::srv::GetState;
use r2r::{QosProfile, ServiceRequest};

use super::Responder;
use crate::online::Mapper;
use crate::ros::services::respond;
use crate::ros::tf::{Place, Places};
use crate::ros::{lock, next_ready};

/// The calls of each service, and the robots that it speaks for.
struct Lifecycle(Vec<(LocalBoxStream<'static, ServiceRequest<GetState::Service>>, Range<usize>)>);

/// The node's own service is for all robots. In a fleet each has one too.
pub(super) fn advertise(node: &mut r2r::Node, mapper: &Mapper) -> r2r::Result<Box<dyn Responder>> {
    let robots = mapper.parameters().robots();
    let named = robots.iter().enumerate().filter(|(_, name)| !name.is_empty());
    let of_each = named.map(|(index, name)| (format!("~/{name}/get_state"), index..index + 1));
    let service = |(name, robots): (String, _)| {
        Ok((node.create_service(&name, QosProfile::services_default())?.boxed_local(), robots))
    };
    let services = of_each.chain([("~/get_state".to_owned(), 0..robots.len())]).map(service);
    Ok(Box::new(Lifecycle(services.collect::<r2r::Result<_>>()?)))
}

impl Responder for Lifecycle {
    fn answer_calls(&mut self, _: &Mapper, places: &Places) {
        for (calls, robots) in &mut self.0 {
            while let Some(call) = next_ready(calls) {
                let current_state = state(&lock(places)[robots.clone()]);
                respond(call, GetState::Response { current_state });
            }
        }
    }
}

fn state(places: &[Option<Place>]) -> State {
    if places.iter().all(|place| place.as_ref().is_some_and(Place::is_placed)) {
        State { id: State::PRIMARY_STATE_ACTIVE as u8, label: "active".to_owned() }
    } else {
        State { id: State::PRIMARY_STATE_INACTIVE as u8, label: "inactive".to_owned() }
    }
}
