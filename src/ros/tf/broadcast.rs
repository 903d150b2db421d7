//! `map` to `odom`, on a timer of its own: it waits neither for the solver nor for a burst of messages.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use r2r::QosProfile;
use r2r::tf2_msgs::msg::TFMessage;
use tokio::time::MissedTickBehavior;

use super::conflicts::Sent;
use crate::online::{Localization, LocalizationState, MapEstimate, Mapper, Parameters, Stamp, stamp};
use crate::ros::outputs::Output;
use crate::ros::{StartError, lock, messages};

/// Odometry whose stamps are further than this from the node's clock has a clock of its own.
const MAX_SKEW: Duration = Duration::from_secs(5);

/// The node's clock: the system's, or `/clock` under `use_sim_time`.
#[derive(Clone)]
pub(in crate::ros) struct RosClock(Arc<Mutex<r2r::Clock>>);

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

/// How far a robot's stamps are ahead of the node's clock.
///
/// `ros2 bag play --clock` publishes the times of recording, which are not the stamps of a bag that was
/// recorded from a simulator. tf can join `map` to `odom` with the rest only on the clock of the stamps.
#[derive(Clone, Default)]
pub(in crate::ros) struct ClockSkew {
    nanoseconds: Stamp,
    /// Once the two have agreed, stamps that lag are only a backlog.
    has_agreed: bool,
    /// Clones share it, so that a fleet warns once.
    logged: Arc<OnceLock<()>>,
}

impl ClockSkew {
    /// Takes odometry as it arrives.
    pub fn measure(&mut self, stamp: Stamp, clock: &RosClock, parameters: &Parameters) {
        let Some(now) = clock.now() else { return };
        let skew = if self.has_agreed && stamp < now { 0 } else { stamp.saturating_sub(now) };
        let apart = Duration::from_nanos(skew.unsigned_abs());
        self.has_agreed |= apart <= MAX_SKEW;
        self.nanoseconds = if apart > MAX_SKEW && parameters.use_sim_time() { skew } else { 0 };
        if apart > MAX_SKEW && parameters.publish_tf() && self.logged.set(()).is_ok() {
            let seconds = apart.as_secs();
            if parameters.use_sim_time() {
                tracing::info!(
                    "odometry's stamps are {seconds} s from /clock: the transform follows the stamps"
                );
            } else {
                tracing::warn!(
                    "odometry's stamps are {seconds} s from the system's clock, so tf cannot join them with \
                     the map. For a bag or a simulator, set use_sim_time; else synchronise the clocks"
                );
            }
        }
    }
}

/// Where each robot is, from its first odometry on. The spinning thread keeps it up to date.
pub(in crate::ros) type Places = Arc<Mutex<Vec<Option<Place>>>>;

#[derive(Clone)]
pub(in crate::ros) struct Place {
    pub localization: Localization,
    /// Whether the pose may go out. That of a robot with no place does only on request.
    pub is_published: bool,
    skew: Stamp,
    has_transform: bool,
}

impl Place {
    pub fn of(
        robot: usize,
        mapper: &Mapper,
        estimate: Option<&MapEstimate>,
        skew: &ClockSkew,
    ) -> Option<Self> {
        let (published, parameters) = (mapper.localize(robot, estimate), mapper.parameters());
        let is_published = published.is_some();
        let localization = published.or_else(|| mapper.localize_or_unplaced(robot, estimate))?;
        let has_transform = is_published
            && parameters.publish_tf()
            && localization.odom_frame != super::bare(parameters.map_frame());
        Some(Self { localization, is_published, skew: skew.nanoseconds, has_transform })
    }

    pub fn is_placed(&self) -> bool {
        self.localization.state != LocalizationState::Unplaced
    }

    /// The frame that the node publishes a transform to. There is none from `map` to `map`.
    pub(super) fn child_frame(&self) -> Option<&str> {
        self.has_transform.then_some(&self.localization.odom_frame)
    }

    /// The present on the clock of this robot's stamps.
    fn present(&self, now: Option<Stamp>) -> Stamp {
        match now {
            Some(now) if self.skew == 0 => now,
            Some(now) => now.saturating_add(self.skew).max(self.localization.stamp),
            None => self.localization.stamp,
        }
    }
}

pub(in crate::ros) struct Broadcaster {
    output: Output<TFMessage>,
    clock: RosClock,
    places: Places,
    sent: Sent,
    map_frame: String,
    period: Duration,
    lead: Duration,
}

impl Broadcaster {
    pub fn new(
        node: &mut r2r::Node,
        parameters: &Parameters,
        places: Places,
        sent: Sent,
    ) -> Result<Self, StartError> {
        Ok(Self {
            output: Output::new(node, "/tf", QosProfile::default().keep_last(100))?,
            clock: RosClock::of(node),
            places,
            sent,
            map_frame: parameters.map_frame().to_owned(),
            period: parameters.transform_period(),
            lead: parameters.transform_tolerance(),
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
        let (now, lead) = (self.clock.now(), Stamp::try_from(self.lead.as_nanos()).unwrap_or(Stamp::MAX));
        let transform = |place: &Place| {
            let (child, pose) = (place.child_frame()?, &place.localization.map_from_odom);
            let header = messages::header(place.present(now).saturating_add(lead), &self.map_frame);
            self.sent.note(stamp(header.stamp.sec, header.stamp.nanosec), pose.position());
            Some(messages::transform(header, child, pose.position(), pose.quaternion()))
        };
        let transforms: Vec<_> = lock(&self.places).iter().flatten().filter_map(transform).collect();
        if !transforms.is_empty() {
            self.output.publish(&TFMessage { transforms });
        }
    }
}
