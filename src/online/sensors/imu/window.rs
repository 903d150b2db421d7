//! Checks an IMU's readings, and thins them to one a second.

use nalgebra::Vector3;

use super::AttitudeReading;
use crate::graph::Pose;
use crate::online::model::{BadInput, Imu, Stamp, seconds_between};
use crate::online::sensors::Reading;
use crate::online::sensors::checks::{Sender, Subject};
use crate::online::sensors::observation::Observation;

/// The seconds from one reading of an IMU to the next. Its errors repeat for at least that long.
const IMU_PERIOD: f64 = 1.0;
/// No accelerometer reads more, in metres per square second.
const MAX_FORCE: f64 = 1e4;
const IDENTITY: [f64; 4] = [0.0, 0.0, 0.0, 1.0];

/// The readings of one IMU since the last that was passed on.
#[derive(Debug, Default)]
pub struct ImuWindow {
    start: Option<Stamp>,
    forces: Vector3<f64>,
    count: u32,
}

impl ImuWindow {
    /// Takes a reading, and gives an observation if one is due: its orientation, and the mean force since the last.
    pub fn add(&mut self, sender: &Sender<'_>, message: &Imu) -> Result<Option<Observation>, BadInput> {
        let subject = Subject { what: "the IMU's reading", name: None, stamp: message.stamp };
        let frame = subject.frame(&message.frame)?;
        let (orientation, force) = (orientation(message), force(message));
        // A planar map does without an IMU that it was not asked to use.
        if orientation.is_none() && sender.parameters.dimension == 2 && !sender.parameters.use_imu_yaw {
            return Ok(None);
        }
        if orientation.is_none() && (force.is_none() || sender.parameters.dimension == 2) {
            return Err(subject.bad_input("no orientation", "has none, and nothing to take its place"));
        }
        if let Some(force) = force {
            (self.forces, self.count) = (self.forces + force, self.count.saturating_add(1));
        }
        let span = self.start.map(|start| seconds_between(start, message.stamp));
        if span.is_some_and(|span| span.abs() < IMU_PERIOD) {
            return Ok(None);
        }
        let window = std::mem::replace(self, Self { start: Some(message.stamp), ..Self::default() });
        let reading = AttitudeReading {
            orientation,
            covariance: message.orientation_covariance,
            force: (window.forces / f64::from(window.count.max(1))).into(),
            // After a pause the mean is not that of its span.
            span: span.filter(|span| (0.0..2.5 * IMU_PERIOD).contains(span)).unwrap_or_default(),
        };
        Ok(Some(sender.observation(message.stamp, frame, Reading::Imu(reading))))
    }
}

/// A message whose orientation was never filled in has the identity, with no covariance.
fn orientation(message: &Imu) -> Option<[f64; 4]> {
    let covariance = message.orientation_covariance;
    let is_unset = message.orientation == IDENTITY && covariance == [[0.0; 3]; 3];
    let pose = Pose::spatial([0.0; 3], message.orientation).ok();
    pose.filter(|_| !is_unset && covariance[0][0] != -1.0).map(|pose| pose.quaternion())
}

fn force(message: &Imu) -> Option<Vector3<f64>> {
    let force = Vector3::from(message.linear_acceleration);
    let is_sound = force != Vector3::zeros() && force.norm() <= MAX_FORCE;
    (is_sound && message.linear_acceleration_covariance[0][0] != -1.0).then_some(force)
}
