//! Passes a bag's transforms on to the tf tree, but for those that the node publishes itself.
//!
//! A recording of a working robot holds its `map` to `odom`, and `ros2 bag play` can leave out only whole
//! topics. So the launch file has it play `/tf` and `/tf_static` into `~/recorded/`.

use std::collections::BTreeMap;
use std::time::Duration;

use r2r::QosProfile;
use r2r::tf2_msgs::msg::TFMessage;

use super::{Place, Places, bare, is_landmark_frame};
use crate::online::{Message, Parameters, Topic, TopicKind, Transform};
use crate::ros::arguments::Arguments;
use crate::ros::drawing::FRAMES;
use crate::ros::inputs::Input;
use crate::ros::outputs::{LATCHED, Output};
use crate::ros::{StartError, lock, messages};

/// How many messages are kept for a subscriber that falls behind.
const DEPTH: usize = 5_000;

/// One of the two tf topics.
pub(in crate::ros) struct Relay {
    topic: String,
    input: Input,
    /// Made once a player has appeared, so that without one the node is no publisher of this topic.
    output: Option<Output<TFMessage>>,
    places: Places,
    /// By child frame. A latched message replaces the one before, so each holds them all.
    statics: BTreeMap<String, Transform>,
}

impl Relay {
    pub fn new(
        node: &mut r2r::Node,
        arguments: &Arguments,
        topic: &Topic,
        places: Places,
    ) -> Result<Self, StartError> {
        let mut recorded = topic.clone();
        recorded.name = format!("~/recorded{}", topic.name);
        let resolved_name = arguments.resolve(&recorded.name);
        Ok(Self {
            topic: topic.name.clone(),
            input: Input::subscribe(node, recorded, resolved_name)?,
            output: None,
            places,
            statics: BTreeMap::new(),
        })
    }

    pub fn follow_publishers(&mut self, node: &mut r2r::Node, now: Duration) {
        if self.input.follow_publishers(node, now) {
            self.advertise(node);
        }
    }

    fn advertise(&mut self, node: &mut r2r::Node) {
        if self.output.is_none() {
            let qos = if self.is_static() { LATCHED } else { QosProfile::default().keep_last(DEPTH) };
            self.output =
                Output::new(node, &self.topic, qos).inspect_err(|error| tracing::error!("{error}")).ok();
        }
    }

    fn is_static(&self) -> bool {
        self.input.kind() == TopicKind::TfStatic
    }

    /// Passes on what has arrived, and returns whether anything had.
    pub fn drain(&mut self, node: &mut r2r::Node, parameters: &Parameters, now: Duration) -> bool {
        let mut busy = false;
        while let Some(arrival) = self.input.next(node, now) {
            busy = true;
            if let Ok(Ok(Message::Transforms(links))) = arrival.map(|bytes| self.input.decode(&bytes)) {
                self.advertise(node);
                self.pass_on(links, parameters);
            }
        }
        busy
    }

    fn pass_on(&mut self, mut links: Vec<Transform>, parameters: &Parameters) {
        links.retain(|link| !self.is_replaced(link, parameters));
        if self.is_static() {
            self.statics.extend(links.drain(..).map(|link| (link.child.clone(), link)));
            links.extend(self.statics.values().cloned());
        }
        let encode = |Transform { stamp, parent, child, pose }: &Transform| {
            messages::transform(messages::header(*stamp, parent), child, pose.position, pose.orientation)
        };
        if let Some(output) = self.output.as_mut().filter(|_| !links.is_empty()) {
            output.publish(&TFMessage { transforms: links.iter().map(encode).collect() });
        }
    }

    /// Until a robot has a place, any child of the map may turn out to be its odometry frame.
    fn is_replaced(&self, link: &Transform, parameters: &Parameters) -> bool {
        let (parent, child) = (bare(&link.parent), bare(&link.child));
        let is_odom_frame = |place: &Option<Place>| match place {
            Some(place) if place.is_published => place.child_frame() == Some(child),
            _ => parent == parameters.map_frame(),
        };
        FRAMES.contains(&child)
            || is_landmark_frame(link, parameters)
            || (parameters.publish_tf() && lock(&self.places).iter().any(is_odom_frame))
    }
}
