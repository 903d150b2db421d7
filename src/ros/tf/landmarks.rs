//! A frame for each landmark. They are static, so that a lookup succeeds for any stamp, however seldom the map is solved.

use r2r::cfgo::msg::{LandmarkPose, LandmarkPoseArray};
use r2r::geometry_msgs::msg::{self as geometry, Point, TransformStamped, Vector3};
use r2r::tf2_msgs::msg::TFMessage;

use super::bare;
use crate::online::{Parameters, Transform};
use crate::ros::outputs::{LATCHED, Output};
use crate::ros::{StartError, messages};

pub(in crate::ros) struct LandmarkFrames {
    prefix: String,
    output: Output<TFMessage>,
}

impl LandmarkFrames {
    /// `None` unless `landmark_frame_prefix` is set.
    pub fn new(node: &mut r2r::Node, parameters: &Parameters) -> Result<Option<Self>, StartError> {
        let Some(prefix) = prefix(parameters).map(messages::text) else { return Ok(None) };
        Ok(Some(Self { prefix, output: Output::new(node, "/tf_static", LATCHED)? }))
    }

    pub fn publish(&mut self, LandmarkPoseArray { header, landmarks }: &LandmarkPoseArray) {
        let frame = |LandmarkPose { id, pose }: &LandmarkPose| {
            let (Point { x, y, z }, rotation) = (pose.pose.position.clone(), pose.pose.orientation.clone());
            TransformStamped {
                header: header.clone(),
                child_frame_id: format!("{}{id}", self.prefix),
                transform: geometry::Transform { translation: Vector3 { x, y, z }, rotation },
            }
        };
        self.output.publish(&TFMessage { transforms: landmarks.iter().map(frame).collect() });
    }
}

/// Whether it is one of these frames, from this run or from a recorded one.
pub(in crate::ros) fn is_landmark_frame(link: &Transform, parameters: &Parameters) -> bool {
    bare(&link.parent) == bare(parameters.map_frame())
        && prefix(parameters).is_some_and(|prefix| bare(&link.child).starts_with(prefix))
}

fn prefix(parameters: &Parameters) -> Option<&str> {
    Some(bare(parameters.landmark_frame_prefix())).filter(|prefix| !prefix.is_empty())
}
