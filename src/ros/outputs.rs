//! The publishers of the map.

use r2r::cfgo::msg::Certificate;
use r2r::nav_msgs::msg::Path;
use r2r::visualization_msgs::msg::MarkerArray;
use r2r::{Publisher, QosProfile, WrappedTypesupport};

use super::markers::Markers;
use super::{StartError, messages};
use crate::online::{MapEstimate, Parameters};

/// The last message is kept for subscribers that join late.
const LATCHED: QosProfile = QosProfile::default().reliable().transient_local().keep_last(1);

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

    /// One publisher for each robot: `~/a/leaf`, or `~/leaf` for a lone one.
    pub fn per_robot(
        node: &mut r2r::Node,
        robots: &[String],
        leaf: &str,
        qos: QosProfile,
    ) -> Result<Vec<Self>, StartError> {
        let topic =
            |robot: &str| if robot.is_empty() { format!("~/{leaf}") } else { format!("~/{robot}/{leaf}") };
        robots.iter().map(|robot| Self::new(node, &topic(robot), qos.clone())).collect()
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

pub(super) struct MapOutputs {
    map_frame: String,
    paths: Vec<Output<Path>>,
    drawing: Markers,
    markers: Output<MarkerArray>,
    certificate: Output<Certificate>,
}

impl MapOutputs {
    pub fn new(node: &mut r2r::Node, parameters: &Parameters) -> Result<Self, StartError> {
        Ok(Self {
            map_frame: parameters.map_frame().to_owned(),
            paths: Output::per_robot(node, parameters.robots(), "path", LATCHED)?,
            drawing: Markers::default(),
            markers: Output::new(node, "~/markers", LATCHED)?,
            certificate: Output::new(node, "~/certificate", LATCHED)?,
        })
    }

    /// All three carry one stamp. The certificate goes last, after what it describes.
    pub fn publish(&mut self, estimate: &MapEstimate) {
        let header = messages::header(estimate.stamp, &self.map_frame);
        for (output, robot) in self.paths.iter_mut().zip(&estimate.robots) {
            output.publish(&messages::path(&header, &robot.path));
        }
        self.markers.publish(&self.drawing.draw(&header, estimate));
        self.certificate.publish(&messages::certificate(&header, estimate));
    }
}
