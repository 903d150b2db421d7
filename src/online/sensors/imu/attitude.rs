//! Which way is up, from an IMU's orientation, or else from the force that it feels.

use nalgebra::{UnitQuaternion, Vector3};

use super::AttitudeReading;
use super::oddity::Oddity;
use crate::graph::{Dimension, Pose};
use crate::online::building::Track;
use crate::online::model::{BadInput, HUGE_VARIANCE, Seconds, Stamp};
use crate::online::parameters::Parameters;
use crate::online::sensors::observation::Header;

/// Metres per square second.
const GRAVITY: f64 = 9.81;
/// A mean force whose size is off by more than this share is not gravity's.
const FORCE_TOLERANCE: f64 = 0.15;
/// The radians between the up of the orientation and that of the force beyond which one of them is wrong.
const CONTRADICTION: f64 = 0.5;
/// A variance of the tilt from this one on is no filter's.
const PLACEHOLDER: f64 = 0.25;
/// The radians of the steepest slope that a planar map has.
const STEEPEST: f64 = 0.8;
/// No IMU is taken to be better than so many radians, since no mount is.
const BEST: f64 = 0.002;
/// The share of the robot's own acceleration that may be left in the force.
const LEFT_OVER: f64 = 0.3;

/// The rotation `map_from_base` at a stamp, with the variances of its tilt and its yaw where it has those.
pub struct Attitude {
    pub rotation: UnitQuaternion<f64>,
    pub tilt: Option<f64>,
    pub yaw: Option<f64>,
}

impl Attitude {
    /// What a reading says, that the robot of `track` made.
    pub fn of(
        parameters: &Parameters,
        track: &Track,
        (header, reading): (&Header, &AttitudeReading),
        tell: &mut dyn FnMut(Oddity),
    ) -> Result<Self, BadInput> {
        let mut reading = reading.clone();
        // No robot accelerates upwards for a second, so a force of 1 that points up is gravity.
        let felt = Vector3::from(header.base_from_sensor.rotate(reading.force));
        if (felt.norm() - 1.0).abs() <= FORCE_TOLERANCE && felt.angle(&Vector3::z()) < CONTRADICTION {
            reading.force = reading.force.map(|force| force * GRAVITY);
            if parameters.dimension() == Dimension::Spatial {
                tell(Oddity::InG);
            }
        }
        let sensed = Force::sensed(track, header, &reading);
        let Some(orientation) = reading.orientation() else {
            return from_force(parameters, header.stamp, sensed);
        };
        let stated = reading.covariance[0][0].min(reading.covariance[1][1]);
        if (PLACEHOLDER..HUGE_VARIANCE).contains(&stated) && !parameters.covariances_as_given {
            (0..3).for_each(|axis| {
                reading.covariance[axis][axis] *= f64::from(reading.covariance[axis][axis] >= HUGE_VARIANCE)
            });
            if parameters.dimension() == Dimension::Spatial || parameters.use_imu_yaw {
                tell(Oddity::Placeholder(stated.sqrt()));
            }
        }
        let attitude = from_orientation(parameters, header, &reading, &orientation, sensed);
        let rotation = (orientation * header.base_from_sensor.inverse()).0.rotation;
        let up_in_odom = track
            .odom_from_base(header.stamp)
            .map(|(_, pose)| pose.0.rotation * (rotation.inverse() * Vector3::z()));
        let is_borne_out = attitude.is_ok()
            && (Vector3::from(reading.force).norm() / GRAVITY - 1.0).abs() <= FORCE_TOLERANCE;
        if up_in_odom.is_some_and(|up| up.angle(&-Vector3::z()) < CONTRADICTION) && !is_borne_out {
            tell(Oddity::UpsideDown);
            attitude?;
            return Err(BadInput::new(
                "upside down",
                format!("at {} it has the robot on its back", Seconds(header.stamp)),
            ));
        }
        attitude
    }

    /// Whether the robot is on a slope that the IMU's own errors do not explain, and that it can drive on.
    pub fn leans(&self, parameters: &Parameters) -> bool {
        let lean = (self.rotation * Vector3::z()).angle(&Vector3::z());
        self.tilt.is_some_and(|variance| {
            (2.0 * variance.sqrt().max(parameters.gravity_sigma)..STEEPEST).contains(&lean)
        })
    }
}

/// What the accelerometer felt, less the acceleration that odometry shows.
#[derive(Clone, Copy)]
struct Force {
    /// In the base frame at the reading's stamp.
    up: Vector3<f64>,
    /// The size of what was taken away.
    acceleration: f64,
}

impl Force {
    /// `None` if there is no force, or no odometry for its span.
    fn sensed(track: &Track, header: &Header, reading: &AttitudeReading) -> Option<Self> {
        let force = Vector3::from(header.base_from_sensor.rotate(reading.force));
        let half = (reading.span * 5e8) as Stamp;
        if force == Vector3::zeros() || half <= 0 {
            return None;
        }
        let odom_from_base =
            |halves: Stamp| track.odom_from_base(header.stamp.checked_sub(halves.checked_mul(half)?)?);
        let ((segment, start), (_, middle), (last_segment, end)) =
            (odom_from_base(2)?, odom_from_base(1)?, odom_from_base(0)?);
        let at = |pose: Pose| (pose * header.base_from_sensor).0.translation.vector;
        let acceleration = (at(end) - 2.0 * at(middle) + at(start)) / (reading.span / 2.0).powi(2);
        let up = end.0.rotation.inverse() * (middle.0.rotation * force - acceleration);
        (segment == last_segment).then_some(Self { up, acceleration: acceleration.norm() })
    }

    fn is_gravity(&self) -> bool {
        (self.up.norm() / GRAVITY - 1.0).abs() <= FORCE_TOLERANCE
    }
}

fn from_orientation(
    parameters: &Parameters,
    header: &Header,
    reading: &AttitudeReading,
    orientation: &Pose,
    sensed: Option<Force>,
) -> Result<Attitude, BadInput> {
    let rotation = (*orientation * header.base_from_sensor.inverse()).0.rotation;
    let as_felt = Force { up: header.base_from_sensor.rotate(reading.force).into(), acceleration: 0.0 };
    let force = Some(sensed.unwrap_or(as_felt)).filter(Force::is_gravity);
    let apart = force.map(|force| (rotation * force.up).angle(&Vector3::z()));
    if let Some(apart) = apart.filter(|&apart| apart > CONTRADICTION) {
        let detail = format!(
            "at {} they are {:.0} degrees apart on where up is. The orientation must be in a frame whose z axis is \
             up, and the acceleration must point up at rest (REP 145)",
            Seconds(header.stamp),
            apart.to_degrees()
        );
        return Err(BadInput::new("orientation contradicts acceleration", detail));
    }
    let variance = |axis: usize, sigma: f64| match reading.covariance[axis][axis] {
        given if given >= HUGE_VARIANCE => None,
        given if given > 0.0 && parameters.covariances_as_given => Some(given.max(1e-30)),
        given if given > 0.0 => Some(given.max(BEST * BEST)),
        _ => Some(sigma * sigma),
    };
    // Drivers differ on the axes that roll and pitch are stated about, so both get the mean.
    let tilts = variance(0, parameters.gravity_sigma).zip(variance(1, parameters.gravity_sigma));
    let tilt = tilts.map(|(roll, pitch)| (roll + pitch) / 2.0);
    Ok(Attitude { rotation, tilt, yaw: variance(2, parameters.imu_yaw_sigma) })
}

fn from_force(parameters: &Parameters, stamp: Stamp, sensed: Option<Force>) -> Result<Attitude, BadInput> {
    let Some(force) = sensed else {
        return Ok(Attitude { rotation: UnitQuaternion::identity(), tilt: None, yaw: None });
    };
    if !force.is_gravity() {
        let detail = format!(
            "at {} it has no orientation, and its mean acceleration is {:.2} m/s^2, where gravity gives {GRAVITY}",
            Seconds(stamp),
            force.up.norm()
        );
        return Err(BadInput::new("no gravity in the IMU", detail));
    }
    let upside_down = || UnitQuaternion::from_axis_angle(&Vector3::x_axis(), std::f64::consts::PI);
    let rotation = UnitQuaternion::rotation_between(&force.up, &Vector3::z()).unwrap_or_else(upside_down);
    let tilt = parameters.gravity_sigma.powi(2) + (LEFT_OVER * force.acceleration / GRAVITY).powi(2);
    Ok(Attitude { rotation, tilt: Some(tilt), yaw: None })
}
