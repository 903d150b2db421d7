//! Turns an IMU's readings into priors on roll and pitch, and on request on yaw.
//!
//! They are never rejected: wheels say that the robot stays level, so on a ramp it is gravity that disagrees.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::{Matrix3, Matrix6, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::record::AttitudeReading;
use super::snapshot::{Origin, Snapshot};
use super::track::{Placement, Track};
use crate::graph::{Dimension, Pose, PoseInformation, PosePrior};
use crate::online::model::{BadInput, HUGE_VARIANCE, Seconds, Stamp, project};
use crate::online::parameters::Parameters;

/// Metres per square second.
const GRAVITY: f64 = 9.81;
/// A mean force whose size is off by more than this share is not gravity's.
const FORCE_TOLERANCE: f64 = 0.15;
/// The radians between the up of the orientation and that of the force beyond which one of them is wrong.
const CONTRADICTION: f64 = 0.5;
/// No IMU is taken to be better than so many radians, since no mount is.
const BEST: f64 = 0.002;
/// The share of the robot's own acceleration that may be left in the force.
const LEFT_OVER: f64 = 0.3;

/// What each robot's IMU has sent.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Attitudes {
    /// The serial number of the keyframe that last got a prior. It gets no second one.
    newest: BTreeMap<usize, u64>,
    with_yaw: BTreeSet<usize>,
}

/// The rotation `map_from_base` at a stamp, with the variances of its tilt and its yaw where it has those.
struct Attitude {
    rotation: UnitQuaternion<f64>,
    tilt: Option<f64>,
    yaw: Option<f64>,
}

impl Attitudes {
    /// Adds the reading that a robot made at `own`.
    pub(super) fn add(
        &mut self,
        parameters: &Parameters,
        map: &mut Snapshot,
        (robot, track): (usize, &Track),
        (stamp, own): (Stamp, Placement),
        reading: &AttitudeReading,
    ) -> Result<(), BadInput> {
        if self.newest.get(&robot) == Some(&map.folds.serial(own.keyframe)) {
            return Ok(());
        }
        let sensed = Force::sensed(track, stamp, reading);
        let attitude = match reading.orientation.and_then(|turn| Pose::spatial([0.0; 3], turn).ok()) {
            Some(orientation) => from_orientation(parameters, stamp, reading, &orientation, sensed)?,
            None => from_force(parameters, stamp, sensed)?,
        };
        let dimension = parameters.dimension();
        let weight =
            |variance: Option<f64>, is_used: bool| variance.filter(|_| is_used).map_or(0.0, f64::recip);
        let tilt = weight(attitude.tilt, parameters.use_gravity && dimension == Dimension::Spatial);
        let yaw = weight(attitude.yaw, parameters.use_imu_yaw);
        if tilt + yaw == 0.0 {
            return Ok(());
        }
        let mut measured = Pose::identity();
        measured.0.rotation = attitude.rotation * own.keyframe_from_base.0.rotation.inverse();
        let measured = project(measured, dimension);
        let up = measured.0.rotation.inverse() * Vector3::z();
        let about_up = up * up.transpose();
        let mut information = Matrix6::zeros();
        information
            .fixed_view_mut::<3, 3>(3, 3)
            .copy_from(&((Matrix3::identity() - about_up) * tilt + about_up * yaw));
        PoseInformation::from_matrix(information).and_then(|information| {
            map.write(None, PosePrior::full(own.keyframe, measured, information), Origin::at(stamp))
        })?;
        self.newest.insert(robot, map.folds.serial(own.keyframe));
        self.with_yaw.extend((yaw > 0.0).then_some(robot));
        map.cover(stamp);
        Ok(())
    }

    /// Whether a robot's yaw has gone into the graph.
    pub fn has_yaw(&self, robot: usize) -> bool {
        self.with_yaw.contains(&robot)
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
    fn sensed(track: &Track, stamp: Stamp, reading: &AttitudeReading) -> Option<Self> {
        let force = Vector3::from(reading.base_from_sensor.rotate(reading.force));
        let half = (reading.span * 5e8) as Stamp;
        if force == Vector3::zeros() || half <= 0 {
            return None;
        }
        let odom_from_base =
            |halves: Stamp| track.odom_from_base(stamp.checked_sub(halves.checked_mul(half)?)?);
        let ((segment, start), (_, middle), (last_segment, end)) =
            (odom_from_base(2)?, odom_from_base(1)?, odom_from_base(0)?);
        let at = |pose: Pose| (pose * reading.base_from_sensor).0.translation.vector;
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
    stamp: Stamp,
    reading: &AttitudeReading,
    orientation: &Pose,
    sensed: Option<Force>,
) -> Result<Attitude, BadInput> {
    let rotation = (*orientation * reading.base_from_sensor.inverse()).0.rotation;
    let as_felt = Force { up: reading.base_from_sensor.rotate(reading.force).into(), acceleration: 0.0 };
    let force = Some(sensed.unwrap_or(as_felt)).filter(Force::is_gravity);
    let apart = force.map(|force| (rotation * force.up).angle(&Vector3::z()));
    if let Some(apart) = apart.filter(|&apart| apart > CONTRADICTION) {
        let detail = format!(
            "at {} they are {:.0} degrees apart on where up is. The orientation must be in a frame whose z axis is \
             up, and the acceleration must point up at rest (REP 145)",
            Seconds(stamp),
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
