//! Notices a second publisher of `map` to `odom`. tf would mix the two in silence, and the robot would jump.
//!
//! r2r does not say who sent a message, so the node knows its own transforms by their stamps and values.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::{Places, bare};
use crate::graph::Point;
use crate::online::{Odometry, Parameters, Stamp, TopicKind, Transform};
use crate::ros::lock;

/// How many of our own transforms may be on their way back to us.
const MAX_SENT: usize = 20_000;
const MAX_FRAMES: usize = 4096;
/// How long after its last transform the other publisher is taken to have stopped.
const LIFE: Duration = Duration::from_secs(5);

/// The transforms that the node has lately published.
#[derive(Clone, Default)]
pub(in crate::ros) struct Sent(Arc<Mutex<VecDeque<(Stamp, Point)>>>);

impl Sent {
    pub(super) fn note(&self, stamp: Stamp, position: Point) {
        let mut sent = lock(&self.0);
        sent.truncate(MAX_SENT - 1);
        sent.push_front((stamp, position));
    }
}

pub(in crate::ros) struct Conflicts {
    places: Places,
    sent: Sent,
    /// The parent of each frame on `/tf_static`, which may be heard before the frame of any odometry is known.
    static_parents: BTreeMap<String, String>,
    /// The parent and child of the last transform that was not ours, and when it came.
    foreign: Option<(String, String, Duration)>,
    /// The child frame of the odometry in each frame.
    moving_frames: BTreeMap<String, String>,
    /// Whether `pose_topics` has a localiser, which is meant to go on running.
    has_localiser: bool,
    logged: bool,
}

impl Conflicts {
    pub fn new(places: Places, parameters: &Parameters) -> Self {
        let has_localiser = parameters.topics().iter().any(|topic| topic.kind == TopicKind::Poses);
        let (sent, static_parents, foreign, moving_frames, logged) = Default::default();
        Self { places, sent, static_parents, foreign, moving_frames, has_localiser, logged }
    }

    pub fn sent(&self) -> Sent {
        self.sent.clone()
    }

    pub fn hear(&mut self, transforms: &[Transform], is_static: bool, now: Duration) {
        for Transform { stamp, parent, child, pose } in transforms {
            let (parent, child) = (bare(parent), bare(child));
            if is_static {
                if self.static_parents.len() < MAX_FRAMES {
                    self.static_parents.insert(child.to_owned(), parent.to_owned());
                }
            } else if self.is_ours(child) && !lock(&self.sent.0).contains(&(*stamp, pose.position)) {
                self.foreign = Some((parent.to_owned(), child.to_owned(), now));
            }
        }
    }

    pub fn hear_odometry(&mut self, Odometry { frame, child_frame, .. }: &Odometry) {
        if self.moving_frames.len() < MAX_FRAMES && !self.moving_frames.contains_key(bare(frame)) {
            self.moving_frames.insert(bare(frame).to_owned(), bare(child_frame).to_owned());
        }
    }

    fn remedy(&self, parent: &str, child: &str) -> &'static str {
        if self.moving_frames.get(child).is_some_and(|moving| moving == parent) {
            "That is the odometry inverted, as KISS-ICP sends it by default: launch it with invert_odom_tf:=false and \
             with your robot's base as base_frame"
        } else if self.has_localiser {
            "Only one of cfgo and the localiser in `pose_topics` may publish it: give AMCL tf_broadcast: false, or \
             slam_toolbox transform_publish_period: 0.0"
        } else {
            "Stop it (AMCL, another SLAM, a bag that is not played with bag:=)"
        }
    }

    fn is_ours(&self, child: &str) -> bool {
        lock(&self.places).iter().flatten().any(|place| place.child_frame() == Some(child))
    }

    /// Names the conflict while it lasts, and logs the first.
    pub fn warning(&mut self, now: Duration) -> Option<String> {
        let moving =
            self.foreign.as_ref().filter(|(_, child, heard)| now - *heard < LIFE && self.is_ours(child));
        let moving = moving.map(|(parent, child, _)| (parent, child, "/tf"));
        let fixed = self.static_parents.iter().find(|(child, _)| self.is_ours(child));
        let (parent, child, topic) = moving.or(fixed.map(|(child, parent)| (parent, child, "/tf_static")))?;
        let warning = format!(
            "another node also publishes {parent} to {child} on {topic}, so the robot will jump between two \
             places. {}, or set publish_tf: false",
            self.remedy(parent, child)
        );
        if !std::mem::replace(&mut self.logged, true) {
            tracing::warn!("{warning}");
        }
        Some(warning)
    }
}
