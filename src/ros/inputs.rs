//! The subscriptions. They take raw bytes, which the decoder of the bag reader turns into messages.
//!
//! r2r puts at most one message a subscription into a channel of ten on each spin, and drops what does not
//! fit. So [`Input::next`] is called on the spinning thread after every spin, and the backlog stays in DDS.

use std::time::Duration;

use futures::StreamExt;
use futures::stream::LocalBoxStream;
use r2r::QosProfile;
use r2r::qos::{DurabilityPolicy, ReliabilityPolicy};

use super::bounds::{REPAIR_PATIENCE, SPARE_DEPTH};
use super::merge::{Merge, Overtaken, StampReader};
use super::{StartError, next_ready};
use crate::io::messages::{DecodeError, decode};
use crate::online::{Message, Stamp, Topic, TopicKind};

type Subscription = LocalBoxStream<'static, Vec<u8>>;

/// How long the spare subscription outlives the last publisher that needed it, to hand over what it has.
const SPARE_LINGER: Duration = Duration::from_secs(5);

/// One input topic.
pub(super) struct Input {
    topic: Topic,
    resolved_name: String,
    /// The type that is listened for. A topic that may have several takes that of its first publisher, and keeps it:
    /// DDS allows a node one type for each topic, and r2r ends a subscription only when a message comes on it.
    type_name: Option<&'static str>,
    /// Reliable, and it keeps all. It is empty until the type is known.
    main: Subscription,
    /// Only while some publisher offers less than `main` asks for. Were it always there, a reliable publisher
    /// could take it for the node being ready, and start before `main` is matched.
    spare: Option<Spare>,
    /// The type that some publisher sends here, where it is not ours.
    wrong_type: Option<String>,
}

struct Spare {
    /// The rest outlives it by the time of a repair, to know the duplicates that are still to come.
    subscription: Option<Subscription>,
    merge: Merge,
    last_needed: Duration,
    /// When either subscription last gave a message, be it only a duplicate.
    last_taken: Duration,
}

impl Input {
    pub fn subscribe(node: &mut r2r::Node, topic: Topic, resolved_name: String) -> Result<Self, StartError> {
        let main = futures::stream::empty().boxed_local();
        let mut input = Self { topic, resolved_name, type_name: None, main, spare: None, wrong_type: None };
        if let [only] = input.topic.kind.type_names() {
            input.listen_for(node, only)?;
        }
        Ok(input)
    }

    fn listen_for(&mut self, node: &mut r2r::Node, type_name: &'static str) -> Result<(), StartError> {
        let qos = QosProfile::default().reliable().keep_all();
        let qos = if self.topic.kind == TopicKind::TfStatic { qos.transient_local() } else { qos };
        self.type_name = Some(type_name);
        self.main = subscribe(node, &self.topic, type_name, qos)?;
        Ok(())
    }

    /// The type that is heard here, or all that would be.
    pub fn types(&self) -> String {
        self.type_name.map_or_else(|| self.topic.kind.type_names().join(" or "), str::to_owned)
    }

    pub fn decode(&self, bytes: &[u8]) -> Result<Message, DecodeError> {
        decode(self.topic.kind, self.type_name.unwrap_or_default(), bytes)
    }

    pub fn kind(&self) -> TopicKind {
        self.topic.kind
    }

    pub fn robot(&self) -> Option<usize> {
        self.topic.robot
    }

    pub fn wrong_type(&self) -> Option<&str> {
        self.wrong_type.as_deref()
    }

    /// Whether more may be waiting, although [`Input::next`] gave nothing at `now`.
    pub fn is_busy(&self, now: Duration) -> bool {
        self.spare.as_ref().is_some_and(|spare| spare.merge.is_holding() || spare.last_taken == now)
    }

    /// Ends the wait of what has arrived.
    pub fn clear_held(&mut self) {
        self.spare.iter_mut().for_each(|spare| spare.merge.clear_held());
    }

    /// The next message, if there is one now.
    pub fn next(&mut self, node: &r2r::Node, now: Duration) -> Option<Result<Vec<u8>, Overtaken>> {
        let Some(Spare { subscription, merge, last_taken, .. }) = &mut self.spare else {
            return next_ready(&mut self.main).map(Ok);
        };
        while let Some(bytes) = subscription.as_mut().and_then(next_ready) {
            // Asked now, because its sender may be newer than the last look at the publishers.
            if merge.keeps_order()
                && let Ok(publishers) = node.get_publishers_info_by_topic(&self.resolved_name, false)
            {
                merge.note_reliable_publishers(count_reliable(
                    publishers.iter().map(|each| &each.qos_profile),
                ));
            }
            *last_taken = now;
            merge.take_spare(bytes);
        }
        while let Some(bytes) = next_ready(&mut self.main) {
            *last_taken = now;
            merge.take_main(bytes);
        }
        merge.next(now)
    }

    /// Looks at who publishes here now, and opens or closes the spare subscription to suit them. Returns
    /// whether anybody does.
    pub fn follow_publishers(&mut self, node: &mut r2r::Node, now: Duration) -> bool {
        let Ok(publishers) = node.get_publishers_info_by_topic(&self.resolved_name, false) else {
            return false;
        };
        self.spare.iter_mut().for_each(|spare| {
            spare
                .merge
                .note_reliable_publishers(count_reliable(publishers.iter().map(|each| &each.qos_profile)))
        });
        let is_published = |name: &&str| publishers.iter().any(|publisher| publisher.topic_type == *name);
        if self.type_name.is_none()
            && let Some(found) = self.topic.kind.type_names().iter().copied().find(is_published)
            && let Err(error) = self.listen_for(node, found)
        {
            tracing::error!("{error}");
        }
        let (ours, others): (Vec<_>, Vec<_>) = publishers
            .into_iter()
            .partition(|publisher| Some(publisher.topic_type.as_str()) == self.type_name);
        self.note_wrong_type(others.into_iter().next().map(|publisher| publisher.topic_type));
        if ours.iter().any(|publisher| self.needs_spare(&publisher.qos_profile)) {
            self.keep_spare(node, now);
        } else {
            self.retire_spare(now);
        }
        !ours.is_empty()
    }

    fn needs_spare(&self, offered: &QosProfile) -> bool {
        is_best_effort(offered)
            || (self.topic.kind == TopicKind::TfStatic && offered.durability == DurabilityPolicy::Volatile)
    }

    fn keep_spare(&mut self, node: &mut r2r::Node, now: Duration) {
        let spare = self.spare.get_or_insert_with(|| {
            // Measurements find their places by their stamps, whenever they come.
            let is_odometry = matches!(self.topic.kind, TopicKind::Odometry | TopicKind::MoreOdometry);
            let order = is_odometry.then_some(odometry_stamp as StampReader);
            Spare { subscription: None, merge: Merge::new(order), last_needed: now, last_taken: now }
        });
        spare.last_needed = now;
        if let (None, Some(type_name)) = (&spare.subscription, self.type_name) {
            let qos = QosProfile::default().best_effort().keep_last(SPARE_DEPTH);
            spare.subscription = subscribe(node, &self.topic, type_name, qos)
                .inspect(|_| {
                    tracing::info!("{}: listening to best-effort publishers too", self.resolved_name)
                })
                .inspect_err(|error| tracing::error!("{error}"))
                .ok();
        }
    }

    /// r2r removes a subscription once its stream is dropped.
    fn retire_spare(&mut self, now: Duration) {
        let Some(spare) = &mut self.spare else { return };
        let unneeded = now.saturating_sub(spare.last_needed);
        if unneeded > SPARE_LINGER {
            spare.subscription = None;
        }
        if unneeded > SPARE_LINGER + REPAIR_PATIENCE && !spare.merge.is_holding() {
            self.spare = None;
        }
    }

    fn note_wrong_type(&mut self, found: Option<String>) {
        if let Some(found) = &found
            && self.wrong_type.is_none()
        {
            let (topic, wanted) = (&self.resolved_name, self.types());
            tracing::warn!("{topic} is published as {found}, but only {wanted} is heard there");
        }
        self.wrong_type = found;
    }
}

fn is_best_effort(offered: &QosProfile) -> bool {
    offered.reliability == ReliabilityPolicy::BestEffort
}

fn count_reliable<'a>(offers: impl Iterator<Item = &'a QosProfile>) -> usize {
    offers.filter(|offered| !is_best_effort(offered)).count()
}

fn odometry_stamp(bytes: &[u8]) -> Option<Stamp> {
    match decode(TopicKind::Odometry, TopicKind::Odometry.type_name(), bytes) {
        Ok(Message::Odometry(odometry)) => Some(odometry.stamp),
        _ => None,
    }
}

fn subscribe(
    node: &mut r2r::Node,
    topic: &Topic,
    type_name: &str,
    qos: QosProfile,
) -> Result<Subscription, StartError> {
    match node.subscribe_raw(&topic.name, type_name, qos) {
        Ok(stream) => Ok(stream.boxed_local()),
        Err(source) => Err(StartError::Topic { topic: topic.name.clone(), source }),
    }
}
