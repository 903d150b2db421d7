//! Checks satellite fixes, and thins an IMU's readings to one a second.

use nalgebra::Vector3;

use super::checks::{Sender, Sensed, Subject};
use crate::graph::{Point, Pose};
use crate::online::building::record::Reading;
use crate::online::building::{AttitudeReading, FixReading};
use crate::online::model::{BadInput, Datum, HUGE_VARIANCE, Imu, NavSatFix, Stamp, seconds_between};
use crate::online::parameters::Parameters;

/// `STATUS_NO_FIX`. A status that was left unset is 0 or -2, and says nothing against the numbers.
const NO_FIX: i8 = -1;
/// The seconds from one reading of an IMU to the next. Its errors repeat for at least that long.
const IMU_PERIOD: f64 = 1.0;
/// No accelerometer reads more, in metres per square second.
const MAX_FORCE: f64 = 1e4;
const IDENTITY: [f64; 4] = [0.0, 0.0, 0.0, 1.0];

impl Sender<'_> {
    pub(super) fn fix(&self, message: &NavSatFix) -> Result<Sensed, BadInput> {
        let NavSatFix { stamp, latitude, longitude, altitude, covariance, .. } = *message;
        let subject = Subject { what: "the fix", name: None, stamp };
        let frame = subject.frame(&message.frame)?;
        // Drivers that have no fix yet send NaN or zeros, and not all of them say so in the status.
        if message.status == NO_FIX
            || latitude.is_nan()
            || longitude.is_nan()
            || [latitude, longitude] == [0.0; 2]
        {
            return Err(subject.fault("no fix", "has no position; odometry bridges the outage"));
        }
        if Datum::new([latitude, longitude, 0.0]).is_none() {
            let complaint = format!("has the latitude {latitude} and the longitude {longitude}, in degrees");
            return Err(subject.fault("not on Earth", &complaint));
        }
        let altitude = Datum::new([latitude, longitude, altitude]).map(|_| altitude);
        let altitude = altitude.filter(|_| covariance[2][2] < HUGE_VARIANCE || covariance[2][2].is_nan());
        let reading = FixReading { latitude, longitude, altitude, covariance, antenna: Point::default() };
        Ok(self.sensed(stamp, frame, Reading::Fix(reading)))
    }
}

/// The readings of one IMU since the last that was passed on.
#[derive(Debug, Default)]
pub struct ImuWindow {
    start: Option<Stamp>,
    forces: Vector3<f64>,
    count: u32,
}

impl ImuWindow {
    /// Takes a reading, and gives an observation if one is due: its orientation, and the mean force since the last.
    pub fn add(
        &mut self,
        parameters: &Parameters,
        robot: usize,
        message: &Imu,
    ) -> Result<Option<Sensed>, BadInput> {
        let subject = Subject { what: "the IMU's reading", name: None, stamp: message.stamp };
        let frame = subject.frame(&message.frame)?;
        let (orientation, force) = (orientation(message), force(message));
        if orientation.is_none() && (force.is_none() || parameters.dimension == 2) {
            return Err(subject.fault("no orientation", "has none, and nothing to take its place"));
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
            base_from_sensor: Pose::identity(),
        };
        Ok(Some(Sender { parameters, robot }.sensed(message.stamp, frame, Reading::Attitude(reading))))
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
