//! The IMU: turns its readings into priors on roll and pitch, and on request on yaw.
//!
//! They are never rejected one by one: wheels say that the robot stays level, so on a ramp it is gravity that disagrees.
//! A planar map has no such priors on roll and pitch, and takes the slope from them.

mod attitude;
mod oddity;
mod window;

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::{Matrix3, Matrix6, Vector3};

use attitude::Attitude;
use oddity::Oddity;
use window::ImuWindow;

use super::checks::Sender;
use super::observation::Header;
use super::sensor::{Checked, Context, Far, Lone, Profile, Refusal, Sensor, View, of_robot};
use crate::graph::{Dimension, Full, GraphError, Point, Pose, PoseInformation, PosePrior};
use crate::online::building::{Placement, Slope};
use crate::online::model::{BadInput, Message, Provenance, SensorId, project};
use crate::online::parameters::{Parameters, TopicKind};
use crate::online::relocalise::{Claim, Clue, ClueKind, Clues, SavedMap};
use crate::online::store::{format, stored_as};

/// The radians by which a saved map may lean.
const LEAN: f64 = 0.05;

#[derive(Clone, Debug, PartialEq)]
pub struct AttitudeReading {
    pub orientation: Option<[f64; 4]>,
    pub covariance: [[f64; 3]; 3],
    /// The mean specific force.
    pub force: Point,
    /// The seconds before the stamp that `force` is the mean of.
    pub span: f64,
}

impl AttitudeReading {
    /// The sensor's rotation in a frame whose z axis is up.
    pub fn orientation(&self) -> Option<Pose> {
        Pose::spatial([0.0; 3], self.orientation?).ok()
    }
}

/// What each robot's IMU has sent.
#[derive(Debug, Default)]
pub struct ImuSensor {
    /// The serial number of the keyframe that last got a prior. It gets no second one.
    newest: BTreeMap<String, u64>,
    with_yaw: BTreeSet<String>,
    /// The messages that are not yet part of a reading. They are in no journal.
    windows: BTreeMap<String, ImuWindow>,
}

stored_as!(AttitudeReading => AttitudeReading { orientation, covariance, force, span });
stored_as!(ImuSensor => Imu { newest, with_yaw } skip { windows });

impl Sensor for ImuSensor {
    type Reading = AttitudeReading;
    type Section = format::Imu;
    const PROFILE: Profile = Profile {
        name: "IMU",
        advice: "Check its mount, or raise the covariances or `gravity_sigma`",
        describe: |_, _, to| format!("IMU attitude of {to}"),
    };

    fn check(&mut self, sender: &Sender<'_>, message: &Message) -> Option<Checked> {
        let (Message::Imu(imu), TopicKind::Imu) = (message, sender.kind) else { return None };
        Some(of_robot(&mut self.windows, sender.name()).add(sender, imu).transpose().into_iter().collect())
    }

    fn add(
        &mut self,
        context: &mut Context<'_>,
        sensor: SensorId,
        header: &Header,
        reading: &AttitudeReading,
    ) -> Result<(), Refusal> {
        let (parameters, stamp, robot) = (context.parameters, header.stamp, &header.robot);
        let (own, map) = (context.place(context.robot, stamp)?, &mut *context.map);
        let (dimension, track) = (parameters.dimension(), &mut context.tracks[context.robot]);
        let has_prior = self.newest.get(robot) == Some(&map.folds.serial(own.keyframe));
        if has_prior && dimension == Dimension::Spatial {
            return Ok(());
        }
        let mut tell = |oddity: Oddity| map.notice(oddity.notice(header));
        let attitude = Attitude::of(parameters, track, (header, reading), &mut tell)?;
        if dimension == Dimension::Planar && parameters.use_gravity && !parameters.covariances_as_given {
            let (_, odom_from_base) =
                track.odom_from_base(stamp).filter(|_| attitude.leans(parameters)).unzip();
            track.slope =
                odom_from_base.map(|pose| Slope::under(stamp, &pose, &attitude.rotation)).unwrap_or_default();
        }
        let Some(prior) = prior(parameters, &attitude, own)?.filter(|_| !has_prior) else { return Ok(()) };
        map.write(None, prior, Provenance::new(sensor, stamp, own.viewpoint(&header.base_from_sensor)))?;
        self.newest.insert(robot.clone(), map.folds.serial(own.keyframe));
        self.with_yaw.extend((parameters.use_imu_yaw && attitude.yaw.is_some()).then(|| robot.clone()));
        map.cover(stamp);
        Ok(())
    }

    fn alone(&self, view: &View<'_>, header: &Header, reading: &AttitudeReading) -> Option<Lone> {
        let attitude =
            Attitude::of(view.parameters, &view.tracks[view.robot], (header, reading), &mut |_| ()).ok()?;
        Some(Lone::new(
            view,
            prior(view.parameters, &attitude, Placement::at(Lone::ROBOT)).ok()??,
            Far::World,
        ))
    }

    fn claim(_: &SavedMap, _: &mut Context<'_>, _: &mut AttitudeReading) -> Result<Claim, BadInput> {
        Ok(Claim::Consulted)
    }

    fn clues(
        parameters: &Parameters,
        _: &SavedMap,
        (header, reading): (&Header, &AttitudeReading),
        odom_from_base: &Pose,
    ) -> Option<Clues> {
        let odom_from_level = *odom_from_base * header.base_from_sensor * reading.orientation()?.inverse();
        let (up, dimension) = ([0.0, 0.0, 1.0], parameters.dimension());
        let clue = Clue::new(ClueKind::Direction, odom_from_level.rotate(up), up, LEAN * LEAN, dimension);
        (dimension == Dimension::Spatial && parameters.use_gravity).then(|| ("up".into(), vec![clue]))
    }
}

/// `None` if the map has no use for any of the attitude.
fn prior(
    parameters: &Parameters,
    attitude: &Attitude,
    own: Placement,
) -> Result<Option<Full<PosePrior>>, GraphError> {
    let weight = |variance: Option<f64>, is_used: bool| variance.filter(|_| is_used).map_or(0.0, f64::recip);
    let tilt = weight(attitude.tilt, parameters.use_gravity && parameters.dimension() == Dimension::Spatial);
    let yaw = weight(attitude.yaw, parameters.use_imu_yaw);
    if tilt + yaw == 0.0 {
        return Ok(None);
    }
    let mut measured = Pose::identity();
    measured.0.rotation = attitude.rotation * own.keyframe_from_base.0.rotation.inverse();
    let measured = project(measured, parameters.dimension());
    let up = measured.0.rotation.inverse() * Vector3::z();
    let about_up = up * up.transpose();
    let mut information = Matrix6::zeros();
    information
        .fixed_view_mut::<3, 3>(3, 3)
        .copy_from(&((Matrix3::identity() - about_up) * tilt + about_up * yaw));
    Ok(Some(PosePrior::full(own.keyframe, measured, PoseInformation::from_matrix(information)?)))
}
