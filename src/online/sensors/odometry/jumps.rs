//! Tells a jump of the odometry from motion.

use crate::graph::Pose;
use crate::online::model::{angle, distance};
use crate::online::parameters::Parameters;
use crate::online::store::stored_as;

/// No robot is faster, in metres a second.
const TOP_SPEED: f64 = 100.0;
/// What is left of the longest recent step after each further one.
const FADING: f64 = 0.99;
/// A pose this close to the identity, in metres and radians, is where a restarted driver begins.
const AT_ORIGIN: f64 = 0.02;

/// Remembers how a robot has been moving.
#[derive(Clone, Debug, Default)]
pub struct JumpDetector {
    /// The longest recent step, once there has been one.
    stride: Option<f64>,
    /// The seconds that the last step took.
    interval: f64,
}

stored_as!(JumpDetector => JumpDetector { stride, interval });

impl JumpDetector {
    /// Whether the step from `before` to `after` is one that the robot did not drive.
    pub fn is_jump(&mut self, parameters: &Parameters, before: &Pose, after: &Pose, seconds: f64) -> bool {
        let step = before.inverse() * *after;
        let (length, stride) = (distance(&step), self.stride.unwrap_or_default());
        let abrupt = length > parameters.odometry_reset_distance && length > 2.0 * stride;
        let to_origin = abrupt && distance(after) < 0.25 * length;
        let too_fast = abrupt && self.stride.is_some() && length > (TOP_SPEED * seconds).max(5.0 * stride);
        // A driver that restarts near its origin is given away by the pause and by its lost heading.
        let restarted = self.stride.is_some()
            && seconds > 3.0 * self.interval
            && distance(after).max(angle(after)) < AT_ORIGIN
            && length + angle(&step) > parameters.odometry_reset_distance.max(2.0 * stride);
        if parameters.detect_odometry_resets && (to_origin || too_fast || restarted) {
            return true;
        }
        (self.stride, self.interval) = (Some(length.max(FADING * stride)), seconds);
        false
    }
}
