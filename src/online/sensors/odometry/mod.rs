//! Odometry: the sensor that makes the keyframes, and the factors between them. All others are placed by it.

mod jumps;
mod more;
mod noise;
mod odometer;
mod tracking;
mod twist;

use std::collections::BTreeMap;

use jumps::JumpDetector;
pub use more::MoreOdometrySensor;
use odometer::Odometer;
pub use tracking::unknown_motion;
use tracking::{Tracking, knows_nothing};

use super::Reading;
use super::checks::{Sender, Subject};
use super::observation::Header;
use super::sensor::{Checked, Context, Profile, Refusal, Sensor, of_robot};
use crate::graph::{Between, Dimension, GraphError, Pose, PoseInfo, PoseInformation, PoseKey};
use crate::online::building::{Cut, NoiseModel, Stated, Step};
use crate::online::model::{
    BadInput, Covariance6, Message, Odometry, Provenance, Role, Seconds, SensorId, Sources, Stamp, Viewpoint,
    pose_axes, project, seconds_between, tilt,
};
use crate::online::parameters::{Parameters, TopicKind};
use crate::online::store::{format, stored_as};

/// A robot has left the plane when it has climbed so many metres,
const MAX_CLIMB: f64 = 0.3;
/// or leans by so many radians.
const MAX_LEAN: f64 = 0.17;
/// A lean of fewer radians is rounding.
const FLAT: f64 = 1e-6;

#[derive(Clone, Debug, PartialEq)]
pub struct OdometryReading {
    /// `None` if the message has no pose, and says that it knows nothing.
    pub odom_from_base: Option<Pose>,
    /// As sent, in the base frame.
    pub twist_covariance: Covariance6,
}

#[derive(Clone, Debug, Default)]
pub struct OdometrySensor {
    robots: BTreeMap<String, Wheels>,
}

/// What one robot's odometry has shown of itself.
#[derive(Clone, Debug, Default)]
pub struct Wheels {
    jumps: JumpDetector,
    odometer: Odometer,
    tracking: Tracking,
    /// The height at the start of its segment.
    floor: f64,
}

stored_as!(OdometryReading => OdometryReading { odom_from_base, twist_covariance });
stored_as!(OdometrySensor => Odometry { robots });
stored_as!(Wheels => Wheels { jumps, odometer, tracking, floor });

impl Sensor for OdometrySensor {
    type Reading = OdometryReading;
    type Section = format::Odometry;
    const PROFILE: Profile = Profile {
        name: "odometry",
        advice: "Check the wheels and the other sensors' mounts, or raise the `odometry_*_sigma` parameters",
        describe: |_, from, to| format!("odometry from {from} to {to}"),
    };

    fn check(&mut self, sender: &Sender<'_>, message: &Message) -> Option<Checked> {
        let (Message::Odometry(message), TopicKind::Odometry) = (message, sender.kind) else { return None };
        Some(vec![
            check(message)
                .map(|(_, reading)| sender.observation(message.stamp, "", Reading::Odometry(reading))),
        ])
    }

    fn add(
        &mut self,
        context: &mut Context<'_>,
        sensor: SensorId,
        header: &Header,
        reading: &OdometryReading,
    ) -> Result<(), Refusal> {
        let (parameters, stamp, wheels) =
            (context.parameters, header.stamp, of_robot(&mut self.robots, &header.robot));
        let before =
            context.tracks[context.robot].head().map(|(sample, _)| (sample.stamp, sample.odom_from_base));
        let is_news = before.is_none_or(|(then, _)| then < stamp);
        if is_news && wheels.is_lost(parameters, reading) {
            context.warnings.extend(before.and_then(|_| wheels.lose(stamp)));
        } else if let Some(pose) = reading.odom_from_base.filter(|_| is_news) {
            let now = (stamp, project(pose, parameters.dimension()));
            let step = wheels.step(
                (parameters, &context.map.sources, &header.robot),
                before,
                now,
                &reading.twist_covariance,
                &mut context.warnings,
            );
            let height = pose.position()[2];
            wheels.floor = if step.is_some() { wheels.floor } else { height };
            // Odometry that never leaves its plane measures along the slope.
            let is_flat = height == wheels.floor && tilt(&pose) < FLAT;
            extend_track(context, sensor, now, (step, is_flat))?;
            let (climb, lean) = (height - wheels.floor, tilt(&pose));
            if parameters.dimension() == Dimension::Planar && (climb.abs() > MAX_CLIMB || lean > MAX_LEAN) {
                context.warnings.push(off_plane(stamp, climb, lean));
            }
        }
        match reading.odom_from_base {
            Some(_) => Ok(()),
            None => {
                Err(BadInput::new("null pose", format!("odometry at {} has lost track", Seconds(stamp)))
                    .into())
            }
        }
    }
}

impl OdometrySensor {
    /// What a robot's odometry has shown so far.
    pub fn wheels(&self, robot: &str) -> Wheels {
        self.robots.get(robot).cloned().unwrap_or_default()
    }
}

impl Wheels {
    /// Whether a message says that track is lost.
    pub fn is_lost(&mut self, parameters: &Parameters, reading: &OdometryReading) -> bool {
        !parameters.covariances_as_given && self.tracking.is_lost(reading)
    }

    /// Notes a stamp without track.
    pub fn lose(&mut self, stamp: Stamp) -> Option<BadInput> {
        self.tracking.lose(stamp)
    }
    /// The step from the odometry `before`. `None` if there is none, or the robot did not drive from there.
    pub fn step(
        &mut self,
        (parameters, sources, robot): (&Parameters, &Sources, &str),
        before: Option<(Stamp, Pose)>,
        (stamp, odom_from_base): (Stamp, Pose),
        twist_covariance: &Covariance6,
        warnings: &mut Vec<BadInput>,
    ) -> Option<Step> {
        let was_lost = self.tracking.regain(stamp);
        let (then, before) = before?;
        let (step, seconds) = (before.inverse() * odom_from_base, seconds_between(then, stamp));
        if self.jumps.is_jump(parameters, &before, &odom_from_base, seconds) {
            warnings.push(jump(stamp, &before, &odom_from_base));
            return None;
        }
        if was_lost {
            return Some(Step { drift: unknown_motion(&step, seconds, parameters.dimension()), was_lost });
        }
        let is_watched = sources.sensors.iter().any(|sensor| sensor.kind.places() && sensor.robot == robot);
        let (drift, warning) =
            self.odometer.step(parameters, (stamp, twist_covariance), &step, (seconds, is_watched));
        warnings.extend(warning);
        Some(Step { drift, was_lost })
    }
}

/// The child frame of a message, and its reading.
fn check(message: &Odometry) -> Result<(&str, OdometryReading), BadInput> {
    let Odometry { stamp, pose, twist_covariance, .. } = *message;
    let subject = Subject { what: "odometry", name: None, stamp };
    subject.frame(&message.frame)?;
    let child = subject.frame(&message.child_frame)?;
    let has_lost_track =
        knows_nothing(&twist_covariance) && Pose::spatial(pose.position, pose.orientation).is_err();
    let odom_from_base = if has_lost_track { None } else { Some(subject.pose(&pose)?) };
    Ok((child, OdometryReading { odom_from_base, twist_covariance }))
}

/// Puts odometry on its robot's track, and into the graph if it is a keyframe.
fn extend_track(
    context: &mut Context<'_>,
    sensor: SensorId,
    (stamp, odom_from_base): (Stamp, Pose),
    (step, is_flat): (Option<Step>, bool),
) -> Result<(), GraphError> {
    let (parameters, map, track) =
        (context.parameters, &mut *context.map, &mut context.tracks[context.robot]);
    let key = PoseKey(map.graph.pose_count() as u32);
    let from = match track.advance(parameters, (stamp, odom_from_base), step, (key, map.folds.serial(key))) {
        Cut::Nothing => return Ok(()),
        Cut::Segment => None,
        Cut::Keyframe(from) => Some(from),
    };
    let (name, number) = (parameters.robots[context.robot].as_str(), track.keyframe_count() - 1);
    let id = if name.is_empty() { number.to_string() } else { format!("{name}/{number}") };
    let robot = (!name.is_empty()).then(|| name.into());
    map.cover(stamp);
    map.add_pose(
        &id,
        PoseInfo { initial: Some(odom_from_base), fixed: false, stamp: Some(stamp), robot },
        Role::Keyframe,
    )?;
    let Some(from) = from else {
        map.constraints += 1;
        return Ok(());
    };

    let from_stamp = map.graph.poses[from.keyframe.index()].stamp.unwrap_or(stamp);
    let ends =
        [from_stamp, stamp].map(|stamp| Viewpoint { twist: track.twist_at(stamp), ..Viewpoint::default() });
    let (provenance, mut measured) =
        (Provenance { sensor, stamp, from_stamp, ends, rise: None }, from.keyframe_from_base);
    if let Some(level) =
        track.slope.level_from_base(stamp, &(odom_from_base * measured.inverse())).filter(|_| is_flat)
    {
        let [x, y, _] = level.transform(measured.position());
        measured = Pose::planar(x, y, measured.yaw());
    }
    if parameters.full_noise() {
        let information =
            Stated::exact(from.drift.0, parameters).information(pose_axes(parameters.dimension()));
        map.add_step(
            Between::full(from.keyframe, key, measured, PoseInformation::from_matrix(information)?),
            provenance,
        )
    } else {
        map.add_step(
            Between::new(from.keyframe, key, measured, NoiseModel(parameters).pose_noise(from.drift)),
            provenance,
        )
    }
}

fn jump(stamp: Stamp, before: &Pose, after: &Pose) -> BadInput {
    let (stamp, before, after) = (Seconds(stamp), before.position(), after.position());
    let detail = format!(
        "from {before:.2?} to {after:.2?} at {stamp}: a new segment starts, which later measurements may join \
         to the map (see `detect_odometry_resets`)"
    );
    BadInput::new("odometry jumped", detail)
}

fn off_plane(stamp: Stamp, climb: f64, lean: f64) -> BadInput {
    let (stamp, degrees) = (Seconds(stamp), lean.to_degrees());
    let detail = format!(
        "at {stamp} it has climbed {climb:.2} m and leans {degrees:.0} degrees, which the map leaves out while \
         `dimension` is 2: set `dimension` to 3, or `robot_frame` if the odometry is that of a tilted sensor"
    );
    BadInput::new("the robot left the plane", detail)
}
