//! The publishers of the map.

use std::sync::Arc;
use std::time::{Duration, Instant};

use r2r::cfgo::msg::{Certificate, Finding, FindingArray, LandmarkPoseArray};
use r2r::nav_msgs::msg::Path;
use r2r::visualization_msgs::msg::MarkerArray;
use r2r::{Publisher, QosProfile, WrappedTypesupport};

use super::drawing::{Camera, Scene, SteadyProof, map_markers};
use super::tf::LandmarkFrames;
use super::{StartError, messages};
use crate::graph::Point;
use crate::online::{MapEstimate, Parameters};

/// The last message is kept for subscribers that join late.
pub(super) const LATCHED: QosProfile = QosProfile::default().reliable().transient_local().keep_last(1);
/// RViz forgets the map at its Reset, and does not ask again. So a map that stands still is sent again.
pub(super) const REPEAT_PERIOD: Duration = Duration::from_secs(2);

/// A publisher that names its first failure, and not each one.
pub(super) struct Output<T: WrappedTypesupport> {
    topic: String,
    publisher: Publisher<T>,
    failing: bool,
}

impl<T: WrappedTypesupport + 'static> Output<T> {
    pub fn new(node: &mut r2r::Node, topic: &str, qos: QosProfile) -> Result<Self, StartError> {
        let topic = topic.to_owned();
        match node.create_publisher(&topic, qos) {
            Ok(publisher) => Ok(Self { topic, publisher, failing: false }),
            Err(source) => Err(StartError::Topic { topic, source }),
        }
    }

    /// A robot's own publisher: `~/a/leaf`, or `~/leaf` for a lone one.
    pub fn of_robot(
        node: &mut r2r::Node,
        robot: &str,
        leaf: &str,
        qos: QosProfile,
    ) -> Result<Self, StartError> {
        let topic = if robot.is_empty() { format!("~/{leaf}") } else { format!("~/{robot}/{leaf}") };
        Self::new(node, &topic, qos)
    }

    /// Whether it has a subscriber.
    pub fn is_heard(&self) -> bool {
        self.publisher.get_inter_process_subscription_count().is_ok_and(|count| count > 0)
    }

    pub fn publish(&mut self, message: &T) {
        let outcome = self.publisher.publish(message);
        match &outcome {
            // The node is shutting down.
            Err(r2r::Error::RCL_RET_PUBLISHER_INVALID) => {}
            Err(error) if !self.failing => tracing::error!("cannot publish on {}: {error}", self.topic),
            _ => {}
        }
        self.failing = outcome.is_err();
    }
}

/// The solver thread publishes each estimate here, and the painter repeats the last.
pub(super) struct MapOutputs {
    map_frame: String,
    paths: Vec<Output<Path>>,
    markers: Output<MarkerArray>,
    landmarks: Output<LandmarkPoseArray>,
    landmark_frames: Option<LandmarkFrames>,
    certificate: Output<Certificate>,
    findings: Output<FindingArray>,
    /// `None` until the first estimate, which is published even if it has no finding.
    sent_findings: Option<Vec<Finding>>,
    camera: Camera,
    proof: SteadyProof,
    /// The last estimate, and when it was last sent.
    last: Option<(Arc<MapEstimate>, Instant)>,
}

impl MapOutputs {
    pub fn new(node: &mut r2r::Node, parameters: &Parameters) -> Result<Self, StartError> {
        let path = |robot: &String| Output::of_robot(node, robot, "path", LATCHED);
        Ok(Self {
            map_frame: parameters.map_frame().to_owned(),
            paths: parameters.robots().iter().map(path).collect::<Result<_, _>>()?,
            markers: Output::new(node, "~/markers", LATCHED)?,
            landmarks: Output::new(node, "~/landmarks", LATCHED)?,
            landmark_frames: LandmarkFrames::new(node, parameters)?,
            certificate: Output::new(node, "~/certificate", LATCHED)?,
            findings: Output::new(node, "~/findings", LATCHED)?,
            sent_findings: None,
            camera: Camera::default(),
            proof: SteadyProof::new(parameters.solve_period()),
            last: None,
        })
    }

    /// All carry one stamp. The certificate goes last, after what it describes.
    pub fn publish(&mut self, estimate: &Arc<MapEstimate>, climbing: bool) {
        let now = Instant::now();
        self.camera.follow(estimate);
        self.proof.note(estimate, climbing, now);
        self.publish_map(&self.scene(estimate, now), now);
        let header = messages::header(estimate.stamp, &self.map_frame);
        let landmarks = messages::landmarks(&header, &estimate.landmarks);
        self.landmarks.publish(&landmarks);
        self.landmark_frames.iter_mut().for_each(|frames| frames.publish(&landmarks));
        let findings: Vec<_> = estimate.findings.iter().map(messages::finding).collect();
        if self.sent_findings.as_ref() != Some(&findings) {
            self.sent_findings = Some(findings.clone());
            self.findings.publish(&FindingArray { header: header.clone(), findings });
        }
        self.certificate.publish(&messages::certificate(&header, estimate));
    }

    /// Sends the paths and the markers again if that is due, and returns what there is to draw.
    pub fn refresh(&mut self, now: Instant) -> Option<Scene> {
        let (estimate, sent) = self.last.as_ref()?;
        let scene = self.scene(estimate, now);
        if now - *sent >= REPEAT_PERIOD
            && (self.markers.is_heard() || self.paths.iter().any(Output::is_heard))
        {
            self.publish_map(&scene, now);
        }
        Some(scene)
    }

    /// Where RViz's fixed frame is in the map.
    pub fn origin(&self) -> Point {
        self.camera.origin()
    }

    fn scene(&self, estimate: &Arc<MapEstimate>, now: Instant) -> Scene {
        Scene { estimate: estimate.clone(), camera: self.camera, caption: self.proof.caption(estimate, now) }
    }

    fn publish_map(&mut self, scene: &Scene, now: Instant) {
        let header = messages::header(scene.estimate.stamp, &self.map_frame);
        for (output, robot) in self.paths.iter_mut().zip(&scene.estimate.robots) {
            output.publish(&messages::path(&header, &robot.path));
        }
        self.markers.publish(&map_markers(&header, scene));
        self.last = Some((scene.estimate.clone(), now));
    }
}
