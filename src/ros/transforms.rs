//! `map` to `odom`, on a timer of its own: it waits neither for the solver nor for a burst of messages.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use r2r::QosProfile;
use r2r::tf2_msgs::msg::TFMessage;
use tokio::time::MissedTickBehavior;

use super::outputs::Output;
use super::{StartError, lock, messages};
use crate::online::{Localization, Parameters, Stamp};

/// The node's clock: the system's, or `/clock` under `use_sim_time`.
#[derive(Clone)]
pub(super) struct RosClock(Arc<Mutex<r2r::Clock>>);

impl RosClock {
    pub fn of(node: &r2r::Node) -> Self {
        Self(node.get_ros_clock())
    }

    /// `None` until simulated time has begun.
    pub fn now(&self) -> Option<Stamp> {
        let now = lock(&self.0).get_now().ok()?;
        Stamp::try_from(now.as_nanos()).ok().filter(|&now| now > 0)
    }
}

/// Where the robots that have been heard from are. The spinning thread keeps it up to date.
pub(super) type Places = Arc<Mutex<Vec<Localization>>>;

pub(super) struct Broadcaster {
    output: Output<TFMessage>,
    clock: RosClock,
    places: Places,
    map_frame: String,
    period: Duration,
    lead: Stamp,
}

impl Broadcaster {
    pub fn new(node: &mut r2r::Node, parameters: &Parameters, places: Places) -> Result<Self, StartError> {
        Ok(Self {
            output: Output::new(node, "/tf", QosProfile::default().keep_last(100))?,
            clock: RosClock::of(node),
            places,
            map_frame: parameters.map_frame().to_owned(),
            period: parameters.transform_period(),
            lead: Stamp::try_from(parameters.transform_tolerance().as_nanos()).unwrap_or(Stamp::MAX),
        })
    }

    pub async fn run(mut self) {
        let mut timer = tokio::time::interval(self.period);
        timer.set_missed_tick_behavior(MissedTickBehavior::Skip);
        loop {
            timer.tick().await;
            self.broadcast();
        }
    }

    /// The stamps lie a little ahead, so that a lookup for the present needs no extrapolation.
    fn broadcast(&mut self) {
        let now = self.clock.now();
        let transform = |place: &Localization| {
            let stamp = now.unwrap_or(place.stamp).saturating_add(self.lead);
            messages::map_from_odom(place, messages::header(stamp, &self.map_frame))
        };
        let transforms: Vec<_> = lock(&self.places).iter().map(transform).collect();
        if !transforms.is_empty() {
            self.output.publish(&TFMessage { transforms });
        }
    }
}
