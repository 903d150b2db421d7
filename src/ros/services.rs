//! `~/solve`, `~/reset`, `~/save` and `~/load`: taking the calls and answering them.

use futures::StreamExt;
use futures::stream::{LocalBoxStream, select_all};
use r2r::cfgo::srv::{Load, Save};
use r2r::std_srvs::srv::Trigger;
use r2r::{QosProfile, ServiceRequest, WrappedServiceTypeSupport};

use super::messages;

/// A call that has not been answered yet.
pub(super) enum Call {
    Solve(ServiceRequest<Trigger::Service>),
    Reset(ServiceRequest<Trigger::Service>),
    Save(ServiceRequest<Save::Service>),
    Load(ServiceRequest<Load::Service>),
}

pub(super) fn advertise(node: &mut r2r::Node) -> r2r::Result<LocalBoxStream<'static, Call>> {
    let qos = QosProfile::services_default;
    let calls = [
        node.create_service("~/solve", qos())?.map(Call::Solve).boxed_local(),
        node.create_service("~/reset", qos())?.map(Call::Reset).boxed_local(),
        node.create_service("~/save", qos())?.map(Call::Save).boxed_local(),
        node.create_service("~/load", qos())?.map(Call::Load).boxed_local(),
    ];
    Ok(select_all(calls).boxed_local())
}

impl Call {
    /// Says what was done, or why it was not.
    pub fn answer(self, outcome: Result<String, String>) {
        let success = outcome.is_ok();
        let message = messages::text(&outcome.unwrap_or_else(|cause| cause));
        match self {
            Call::Solve(call) | Call::Reset(call) => respond(call, Trigger::Response { success, message }),
            Call::Save(call) => respond(call, Save::Response { success, message }),
            Call::Load(call) => respond(call, Load::Response { success, message }),
        }
    }
}

pub(super) fn respond<T: WrappedServiceTypeSupport + 'static>(
    call: ServiceRequest<T>,
    response: T::Response,
) {
    if let Err(error) = call.respond(response) {
        tracing::warn!("a caller did not get its answer: {error}");
    }
}
