//! Loop closures: the pose of a robot at one stamp, seen from that of a robot at another.

use std::collections::BTreeMap;

use nalgebra::Matrix6;

use super::Reading;
use super::checks::{Sender, Subject, quoted};
use super::observation::{Header, Observation};
use super::sensor::{Checked, Context, Far, Lone, Profile, Refusal, Sensor, View};
use crate::graph::{Between, Entry, GraphError, Pose, PoseInformation, PoseKey};
use crate::online::building::{NoiseModel, Placement, Renumbering, Stated};
use crate::online::model::{
    BadInput, Covariance6, Drift, LoopClosure, Message, Provenance, Seconds, SensorId, Stamp, pose_axes,
    project,
};
use crate::online::parameters::{Parameters, TopicKind};
use crate::online::relocalise::{Claim, Clue, Clues, SavedMap};
use crate::online::store::{format, stored_as};

/// The most loop closures between two keyframes, while measurements are merged.
const MAX_CLOSURES: u32 = 16;

#[derive(Clone, Debug, PartialEq)]
pub struct ClosureReading {
    /// A robot's name, or the id of a saved map's keyframe.
    pub from_robot: String,
    pub from_stamp: Stamp,
    pub pose: Pose,
    /// Along and about the axes of the frame that `pose` is given in.
    pub covariance: Covariance6,
}

#[derive(Debug, Default)]
pub struct ClosureSensor {
    /// How many loop closures go from one keyframe to another.
    counts: BTreeMap<[PoseKey; 2], u32>,
}

stored_as!(ClosureReading => ClosureReading { from_robot, from_stamp, pose, covariance });
stored_as!(ClosureSensor => Closures { counts });

impl Sensor for ClosureSensor {
    type Reading = ClosureReading;
    type Section = format::Closures;
    const PROFILE: Profile = Profile {
        name: "loop closures",
        advice: "Check the front end and the direction of its poses, or raise the covariances or the `loop_closure_*_sigma` parameters",
        describe: |_, from, to| format!("loop closure from {from} to {to}"),
    };

    fn check(&mut self, sender: &Sender<'_>, message: &Message) -> Option<Checked> {
        let (Message::LoopClosure(closure), TopicKind::LoopClosures) = (message, sender.kind) else {
            return None;
        };
        Some(vec![check(sender, closure)])
    }

    fn add(
        &mut self,
        context: &mut Context<'_>,
        sensor: SensorId,
        header: &Header,
        closure: &ClosureReading,
    ) -> Result<(), Refusal> {
        let (parameters, stamp) = (context.parameters, header.stamp);
        let (robot, saved) =
            (parameters.find_robot(&closure.from_robot), context.map.graph.find_pose(&closure.from_robot));
        let from = |context: &Context<'_>| robot.map(|robot| context.place(robot, closure.from_stamp));
        // A journal may have one from a robot that is no longer listed.
        let Some(from) = from(context).or(saved.map(Placement::at).map(Ok)) else { return Ok(()) };
        let (to, from) = (context.place(context.robot, stamp)?, from?);
        let name = || format!("the loop closure from {} to {}", Seconds(closure.from_stamp), Seconds(stamp));
        if from.keyframe == to.keyframe {
            return Err(BadInput::new(
                "within one keyframe",
                format!("{} joins a keyframe to itself", name()),
            )
            .into());
        }
        if parameters.merge_measurements {
            let count = self.counts.entry([from.keyframe, to.keyframe]).or_default();
            if *count >= MAX_CLOSURES {
                let detail = format!("{} joins two keyframes that {MAX_CLOSURES} others already do", name());
                return Err(BadInput::new("redundant", detail).into());
            }
            *count += 1;
        }
        let ends = [from, to].map(|end| end.viewpoint(&header.base_from_sensor));
        let provenance = Provenance { sensor, stamp, from_stamp: closure.from_stamp, ends, rise: None };
        context.map.write(None, factor(parameters, closure, [from, to])?, provenance)?;
        context.map.cover(stamp.max(closure.from_stamp));
        Ok(())
    }

    fn alone(&self, view: &View<'_>, _: &Header, closure: &ClosureReading) -> Option<Lone> {
        let from = match view.parameters.find_robot(&closure.from_robot) {
            Some(robot) => view.tracks[robot].place(closure.from_stamp, view.map).ok()?,
            None => Placement::at(view.map.graph.find_pose(&closure.from_robot)?),
        };
        let ends = [Placement { keyframe: Lone::KEYFRAME, ..from }, Placement::at(Lone::ROBOT)];
        let far = Far::Keyframe(view.map.folds.serial(from.keyframe));
        Some(Lone::new(view, factor(view.parameters, closure, ends).ok()?, far))
    }

    /// A loop closure into an earlier session is restated from one of its keyframes.
    fn claim(
        saved: &SavedMap,
        context: &mut Context<'_>,
        closure: &mut ClosureReading,
    ) -> Result<Claim, BadInput> {
        let track = context.parameters.find_robot(&closure.from_robot).map(|robot| &context.tracks[robot]);
        if track.is_some_and(|track| track.odom_from_base(closure.from_stamp).is_some()) {
            return Ok(Claim::Nothing);
        }
        let found =
            saved.keyframe_near(context.parameters, context.map, &closure.from_robot, closure.from_stamp)?;
        let Some((id, keyframe_from_then)) = found else { return Ok(Claim::Nothing) };
        if keyframe_from_then.0.rotation.angle() > 1e-9 {
            closure.covariance = Drift(closure.covariance.into()).turned(&keyframe_from_then).0.into();
        }
        (closure.from_robot, closure.pose) = (id, keyframe_from_then * closure.pose);
        Ok(Claim::Held)
    }

    fn clues(
        parameters: &Parameters,
        saved: &SavedMap,
        (_, closure): (&Header, &ClosureReading),
        odom_from_base: &Pose,
    ) -> Option<Clues> {
        let sigmas = [parameters.loop_closure_translation_sigma, parameters.loop_closure_rotation_sigma];
        let map_from_base = saved.keyframe(&closure.from_robot)? * closure.pose;
        let clues = Clue::of_pose(
            odom_from_base,
            &map_from_base,
            &closure.covariance,
            sigmas,
            parameters.dimension(),
        );
        Some(("closure".into(), clues))
    }

    fn renumber(&mut self, renumbering: &Renumbering) {
        let renumbered = |(&[from, to], &count): (&[PoseKey; 2], &u32)| {
            Some(([renumbering.pose(from)?, renumbering.pose(to)?], count))
        };
        self.counts = self.counts.iter().filter_map(renumbered).collect();
    }
}

fn check(sender: &Sender<'_>, message: &LoopClosure) -> Result<Observation, BadInput> {
    let LoopClosure { stamp, from_stamp, pose, covariance, .. } = *message;
    let subject = Subject { what: "the loop closure", name: None, stamp };
    let pose = subject.pose(&pose)?;
    let from_robot =
        if message.from_robot.is_empty() { sender.name() } else { &message.from_robot }.to_owned();
    if sender.parameters.find_robot(&from_robot).is_none() {
        let complaint = format!("is from {}, which is not in `robots`", quoted(&from_robot));
        return Err(subject.bad_input("unknown robot", &complaint));
    }
    Ok(sender.observation(
        stamp,
        "",
        Reading::Closures(ClosureReading { from_robot, from_stamp, pose, covariance }),
    ))
}

fn factor(
    parameters: &Parameters,
    closure: &ClosureReading,
    [from, to]: [Placement; 2],
) -> Result<Entry, GraphError> {
    let (model, measured) = (NoiseModel(parameters), project(closure.pose, parameters.dimension()));
    let drift = model.offset(from.drift).carried(&measured) + model.offset(to.drift);
    let (start, end) = (from.keyframe_from_base, to.keyframe_from_base);
    if parameters.full_noise() {
        let information =
            PoseInformation::from_matrix(information(parameters, &closure.covariance, &measured, drift))?;
        let factor = Between::full(from.keyframe, to.keyframe, measured, information);
        Ok(Entry::new(factor.with_sensors(start, end), false, parameters.dimension()))
    } else {
        let noise = model.pose_noise(variances(parameters, &closure.covariance) + drift);
        let factor = Between::new(from.keyframe, to.keyframe, measured, noise);
        Ok(Entry::new(factor.with_sensors(start, end), false, parameters.dimension()))
    }
}

/// The information of a loop closure that `measured` this pose, with `drift` on top, in the frame of its end.
fn information(
    parameters: &Parameters,
    covariance: &Covariance6,
    measured: &Pose,
    drift: Drift,
) -> Matrix6<f64> {
    let axes = pose_axes(parameters.dimension());
    let marginal = std::array::from_fn(|row| {
        std::array::from_fn(|column| {
            if axes.contains(&row) && axes.contains(&column) { covariance[row][column] } else { 0.0 }
        })
    });
    let sigmas = [parameters.loop_closure_translation_sigma, parameters.loop_closure_rotation_sigma];
    let configured =
        Matrix6::from_fn(|row, column| if row == column { sigmas[row / 3].powi(2) } else { 0.0 });
    let stated = Stated::read(&marginal, &configured, parameters);
    stated.turned(&measured.inverse().turn_matrix()).plus(&drift.0).information(axes)
}

/// The mean variances of a loop closure.
fn variances(parameters: &Parameters, covariance: &Covariance6) -> Drift {
    let dimension = parameters.dimension();
    let (translation, rotation) = pose_axes(dimension).split_at(dimension.axes());
    let mean = |axes: &[usize], sigma| {
        let variances: Vec<_> = axes.iter().map(|&axis| covariance[axis][axis]).collect();
        NoiseModel(parameters).block(&variances, sigma).sum::<f64>() / axes.len() as f64
    };
    let means = [
        mean(translation, parameters.loop_closure_translation_sigma),
        mean(rotation, parameters.loop_closure_rotation_sigma),
    ];
    Drift::isotropic(means, dimension)
}
