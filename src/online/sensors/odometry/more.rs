//! More odometry, beside that which makes the keyframes: a second factor from each keyframe to the next.
//!
//! Outlier rejection may leave it out, so either source can be the one that slips.

use std::collections::BTreeMap;

use super::noise::motion_model;
use super::{OdometryReading, Wheels, check};
use crate::graph::{Between, Entry, GraphError, Pose, PoseInformation, PoseKey};
use crate::online::building::{Keyframe, Miss, NoiseModel, Stated};
use crate::online::model::{
    BadInput, Drift, Message, Provenance, Seconds, SensorId, Stamp, Viewpoint, angle, distance, fraction,
    interpolate, packed, pose_axes, project, seconds_between,
};
use crate::online::parameters::{Parameters, TopicKind};
use crate::online::sensors::Reading;
use crate::online::sensors::checks::Sender;
use crate::online::sensors::observation::Header;
use crate::online::sensors::sensor::{Checked, Context, Profile, Refusal, Sensor};
use crate::online::store::{format, stored_as};

/// A keyframe between two messages that are more seconds apart gets no factor.
const GAP: f64 = 1.5;
/// A factor has the noise of at least so many metres, since a scan matcher trembles at rest too.
const LEAST_WAY: f64 = 0.25;

#[derive(Clone, Debug, PartialEq)]
pub struct MotionReading {
    /// Its label in `odometry_topics`.
    pub source: String,
    /// Its pose is that of the sensor.
    pub odometry: OdometryReading,
}

#[derive(Debug, Default)]
pub struct MoreOdometrySensor {
    sources: BTreeMap<SensorId, Source>,
}

/// What one topic has sent.
#[derive(Debug, Default)]
struct Source {
    wheels: Wheels,
    /// The newest message with a pose: that of the sensor.
    last: Option<(Stamp, Pose)>,
    /// The last keyframe that it has passed with no break since.
    passed: Option<Passage>,
}

/// The base at a keyframe, in the frame of one source.
#[derive(Clone, Copy, Debug)]
struct Passage {
    serial: u64,
    stamp: Stamp,
    odom_from_base: Pose,
    /// The uncertainty of that, from lying between two messages.
    blur: Drift,
}

stored_as!(MotionReading => MotionReading { source, odometry });
stored_as!(MoreOdometrySensor => MoreOdometry { sources });
stored_as!(Source => OdometrySource { wheels, last, passed });
stored_as!(Passage => Passage { serial, stamp, odom_from_base, blur });

impl Sensor for MoreOdometrySensor {
    type Reading = MotionReading;
    type Section = format::MoreOdometry;
    const PROFILE: Profile = Profile {
        name: "more odometry",
        advice: "Check the mount of its child frame, or raise its `odometry_topics` sigmas",
        describe: |_, from, to| format!("more odometry from {from} to {to}"),
    };

    fn check(&mut self, sender: &Sender<'_>, message: &Message) -> Option<Checked> {
        let (Message::Odometry(message), TopicKind::MoreOdometry) = (message, sender.kind) else {
            return None;
        };
        let source = sender.mapping?.label.clone();
        Some(vec![check(message).map(|(frame, odometry)| {
            sender.observation(
                message.stamp,
                frame,
                Reading::MoreOdometry(MotionReading { source, odometry }),
            )
        })])
    }

    fn add(
        &mut self,
        context: &mut Context<'_>,
        sensor: SensorId,
        header: &Header,
        MotionReading { source, odometry }: &MotionReading,
    ) -> Result<(), Refusal> {
        let (parameters, stamp, robot) = (context.parameters, header.stamp, context.robot);
        if context.tracks[robot].head().is_none_or(|(head, _)| head.stamp < stamp) {
            return Err(Refusal::NoPose { robot, stamp, miss: Miss::Ahead });
        }
        let Some(sigmas) = parameters.sigmas_of(TopicKind::MoreOdometry, source) else { return Ok(()) };
        let source = self.sources.entry(sensor).or_default();
        if source.last.is_some_and(|(then, _)| then >= stamp) {
            let detail = format!("odometry at {} is no later than the message before it", Seconds(stamp));
            return Err(BadInput::new("out of order", detail).into());
        }
        let is_lost = source.wheels.is_lost(parameters, odometry);
        let Some(pose) = odometry.odom_from_base.filter(|_| !is_lost) else {
            (source.last, source.passed) = (None, None);
            let detail = format!("at {}: `odom` alone bridges the gap", Seconds(stamp));
            return Err(BadInput::new("tracking was lost", detail).into());
        };
        let before = source.last.replace((stamp, pose));
        let about = (parameters, &*context.map.sources, header.robot.as_str());
        let step = source.wheels.step(about, before, (stamp, pose), &Default::default(), &mut Vec::new());
        if before.is_some() && step.is_none() {
            let detail = format!("at {}: `odom` alone bridges that step", Seconds(stamp));
            context.warnings.push(BadInput::new("odometry jumped", detail));
        }
        let has_paused = before.is_some_and(|(then, _)| seconds_between(then, stamp) > GAP);
        if has_paused {
            let detail = format!("for over {GAP} s, until {}: `odom` alone bridges that", Seconds(stamp));
            context.warnings.push(BadInput::new("odometry paused", detail));
        }
        let before = before.filter(|_| step.is_some() && !has_paused);
        source.passed = source.passed.filter(|_| before.is_some());
        let ends = [before.unwrap_or((stamp, pose)), (stamp, pose)]
            .map(|(stamp, pose)| (stamp, pose * header.base_from_sensor.inverse()));
        for passage in passages(context, ends) {
            if let Some(from) = source.passed.replace(passage) {
                link(context, (sensor, sigmas, &header.base_from_sensor), [from, passage])?;
            }
        }
        Ok(())
    }
}

/// The keyframes after one message and up to the next, in their order. The first odometry gives the shape of the way
/// between the two.
fn passages(context: &Context<'_>, ends @ [(start, _), (end, _)]: [(Stamp, Pose); 2]) -> Vec<Passage> {
    let (parameters, track) = (context.parameters, &context.tracks[context.robot]);
    let stamped = |own: &Keyframe| Some((context.map.graph.poses[own.key.index()].stamp?, *own));
    let passage = |(stamp, keyframe): (Stamp, Keyframe)| {
        let [from_start, from_end] = ends.map(|(then, pose)| {
            let (_, wheels) =
                track.odom_from_base(then).filter(|(segment, _)| *segment == keyframe.segment)?;
            Some((pose * wheels.inverse() * keyframe.odom_from_base, wheels))
        });
        let share = if stamp == end { 1.0 } else { fraction(start, stamp, end) };
        let (poses, step) = match from_start.zip(from_end) {
            Some(((first, before), (last, after))) => ([first, last], before.inverse() * after),
            None => (ends.map(|(_, pose)| pose), ends[0].1.inverse() * ends[1].1),
        };
        let drift = motion_model(
            parameters.odometry_sigmas(),
            [distance(&step), angle(&step)],
            parameters.dimension(),
        );
        Passage {
            serial: keyframe.serial,
            stamp,
            odom_from_base: interpolate(&poses[0], &poses[1], share),
            blur: Drift(drift.0 * share * (1.0 - share)),
        }
    };
    let newest_first = track.keyframes().rev().filter_map(stamped).skip_while(|(stamp, _)| *stamp > end);
    let mut passages: Vec<_> =
        newest_first.take_while(|(stamp, _)| *stamp > start || *stamp == end).map(passage).collect();
    passages.reverse();
    passages
}

/// Adds the factor between two keyframes, unless one has been folded.
fn link(
    context: &mut Context<'_>,
    (sensor, sigmas, base_from_sensor): (SensorId, [f64; 4], &Pose),
    [from, to]: [Passage; 2],
) -> Result<(), GraphError> {
    let (parameters, track, folds) = (context.parameters, &context.tracks[context.robot], &context.map.folds);
    let Some(keys) = folds.key(from.serial).zip(folds.key(to.serial)) else { return Ok(()) };
    let measured = project(from.odom_from_base.inverse() * to.odom_from_base, parameters.dimension());
    let way = [distance(&measured).max(LEAST_WAY), angle(&measured)];
    let drift = motion_model(sigmas, way, parameters.dimension()) + from.blur.carried(&measured) + to.blur;
    let ends = [from, to].map(|end| Viewpoint {
        base_from_sensor: packed(base_from_sensor),
        twist: track.twist_at(end.stamp),
        ..Viewpoint::default()
    });
    let provenance = Provenance { sensor, stamp: to.stamp, from_stamp: from.stamp, ends, rise: None };
    context.map.write(None, factor(parameters, keys, measured, drift)?, provenance).map(drop)
}

fn factor(
    parameters: &Parameters,
    (from, to): (PoseKey, PoseKey),
    measured: Pose,
    drift: Drift,
) -> Result<Entry, GraphError> {
    let dimension = parameters.dimension();
    Ok(if parameters.full_noise() {
        let information = Stated::exact(drift.0, parameters).information(pose_axes(dimension));
        Entry::new(
            Between::full(from, to, measured, PoseInformation::from_matrix(information)?),
            false,
            dimension,
        )
    } else {
        Entry::new(
            Between::new(from, to, measured, NoiseModel(parameters).pose_noise(drift)),
            false,
            dimension,
        )
    })
}
