//! Poses in the map frame, from a localiser, an INS or motion capture: one prior on each keyframe.
//!
//! Their errors last, so a prior has a share of the information and of the outlier gate, as a fix has.

use std::collections::BTreeMap;

use nalgebra::{Isometry3, Matrix6, Vector3, Vector6};

use super::Reading;
use super::checks::{Sender, Subject};
use super::observation::{Header, Observation};
use super::sensor::{Checked, Context, Far, Lone, Profile, Refusal, Sensor, View};
use crate::graph::{
    Dimension, Entry, FactorKey, GraphError, Measurement, PointInformation, PointPrior, Pose,
    PoseInformation, PosePrior, Site,
};
use crate::online::building::{NoiseModel, Placement, Renumbering, Stated};
use crate::online::model::{
    BadInput, Covariance6, HUGE_VARIANCE, MapPose, Message, Provenance, RawPose, Seconds, SensorId, Stamp,
    angle, apart, length, point_axes, pose_axes, project, project_point, seconds_between,
};
use crate::online::parameters::{Mapping, Parameters, TopicKind};
use crate::online::relocalise::{Claim, Clue, ClueKind, Clues, SavedMap};
use crate::online::store::{format, stored_as};

/// The seconds for which an error lasts. A keyframe's prior gives way to a pose that is so much newer.
const CORRELATION: f64 = 3.0;
/// It also gives way to one with so many times its information, as when a localiser converges.
const FIRMER: f64 = 2.0;
/// And to one that is so many of its standard deviations away, as when a localiser is put right.
const ELSEWHERE: f64 = 4.0;
/// A smaller variance is the rounding of none: that of particles which are all in one place, say.
const ROUNDING: f64 = 1e-10;

#[derive(Clone, Debug, PartialEq)]
pub struct PoseReading {
    /// Its label in `pose_topics`.
    pub source: String,
    pub position: [f64; 3],
    /// `None` if the message has none.
    pub orientation: Option<[f64; 4]>,
    /// As sent, along and about the map's axes.
    pub covariance: Covariance6,
}

#[derive(Debug, Default)]
pub struct PoseSensor {
    sources: BTreeMap<SensorId, Localiser>,
}

/// What one topic has sent.
#[derive(Debug, Default)]
struct Localiser {
    /// The stamps of the newest prior, and of the one on the keyframe before.
    stamps: [Option<Stamp>; 2],
    /// The serial number of the newest prior's keyframe, its factor and the trace of its information.
    newest: Option<(u64, FactorKey, f64)>,
    /// The stamp of the newest message, and how much of a new error it had.
    heard: Option<(Stamp, f64)>,
}

stored_as!(PoseReading => PoseReading { source, position, orientation, covariance });
stored_as!(PoseSensor => Localisers { sources });
stored_as!(Localiser => Localiser { stamps, newest, heard });

impl Sensor for PoseSensor {
    type Reading = PoseReading;
    type Section = format::Localisers;
    const PROFILE: Profile = Profile {
        name: "poses",
        advice: "Check that the localiser is not lost, and its frames and covariances",
        describe: |_, _, to| format!("pose in the map of {to}"),
    };

    fn check(&mut self, sender: &Sender<'_>, message: &Message) -> Option<Checked> {
        let (Message::Pose(pose), TopicKind::Poses) = (message, sender.kind) else { return None };
        Some(vec![check(sender, sender.mapping?, pose)])
    }

    fn add(
        &mut self,
        context: &mut Context<'_>,
        sensor: SensorId,
        header: &Header,
        reading: &PoseReading,
    ) -> Result<(), Refusal> {
        let (parameters, stamp) = (context.parameters, header.stamp);
        let (own, map) = (context.place(context.robot, stamp)?, &mut *context.map);
        let Some(measured) = Measured::new(parameters, header, reading) else { return Ok(()) };
        let (source, serial) = (self.sources.entry(sensor).or_default(), map.folds.serial(own.keyframe));
        if source.heard.is_some_and(|(then, _)| then == stamp) {
            let detail = format!("the pose at {} came twice", Seconds(stamp));
            return Err(BadInput::new("repeated stamp", detail).into());
        }
        let share_since = |then: Option<Stamp>| {
            then.map_or(1.0, |then| measured.share(parameters, seconds_between(then, stamp).abs(), &own))
        };
        source.heard = Some((stamp, share_since(source.heard.map(|(then, _)| then))));
        let entry = measured.prior(parameters, &own)?;
        let information = entry.information_matrix(parameters.dimension());
        let firmness = information.trace();
        let rival =
            source.newest.filter(|(keyframe, ..)| *keyframe == serial && parameters.merge_measurements);
        if let Some(((_, key, known), then)) = rival.zip(source.stamps[0])
            && seconds_between(then, stamp) < CORRELATION
            && firmness < FIRMER * known
            && map.graph.factors().get(key.index()).is_some_and(|old| !measured.refutes(&entry, old))
        {
            return Ok(());
        }
        let before = source.stamps[usize::from(rival.is_some())];
        let share = share_since(before);
        let provenance = Provenance::new(sensor, stamp, own.viewpoint(&header.base_from_sensor));
        let entry = Entry::full(entry.measurement, false, information * share, parameters.dimension())?;
        let key = map.write(rival.map(|(_, key, _)| key), Entry { share, ..entry }, provenance)?;
        map.graph_mut().set_trusted(key, false)?;
        (source.stamps, source.newest) = ([Some(stamp), before], Some((serial, key, firmness)));
        map.cover(stamp);
        Ok(())
    }

    fn alone(&self, view: &View<'_>, header: &Header, reading: &PoseReading) -> Option<Lone> {
        let measured = Measured::new(view.parameters, header, reading)?;
        let prior = measured.prior(view.parameters, &Placement::at(Lone::ROBOT)).ok()?;
        let sensor = view.map.sources.find_sensor(&header.robot, super::SensorKind::Poses, &reading.source);
        let mut lone = Lone::new(view, prior, Far::World);
        lone.entry.share =
            sensor.and_then(|sensor| self.sources.get(&sensor)?.heard).map_or(1.0, |(_, share)| share);
        Some(lone)
    }

    fn claim(_: &SavedMap, _: &mut Context<'_>, _: &mut PoseReading) -> Result<Claim, BadInput> {
        Ok(Claim::Held)
    }

    fn clues(
        parameters: &Parameters,
        _: &SavedMap,
        (header, reading): (&Header, &PoseReading),
        odom_from_base: &Pose,
    ) -> Option<Clues> {
        let (Measured { pose, lever, covariance }, dimension) =
            (Measured::new(parameters, header, reading)?, parameters.dimension());
        let variance = |axes: &[usize]| {
            let largest = axes.iter().map(|&axis| covariance[axis][axis]).fold(0.0, f64::max);
            (largest < HUGE_VARIANCE).then_some(largest)
        };
        let kind = if variance(point_axes(dimension)).is_some() { ClueKind::Point } else { ClueKind::Plumb };
        let in_odom = odom_from_base.transform(lever.position());
        let place =
            variance(&[0, 1]).map(|own| Clue::new(kind, in_odom, pose.position(), own, dimension).aboard());
        let tilt = variance(&[3, 4, 5]).filter(|_| dimension == Dimension::Spatial);
        let directions = [variance(&[5]), tilt].into_iter().enumerate().filter_map(|(axis, variance)| {
            let [in_odom, in_map] =
                [odom_from_base, &pose].map(|pose| pose.rotate(Vector3::ith(axis, 1.0).into()));
            Some(Clue::new(ClueKind::Direction, in_odom, in_map, variance?, dimension))
        });
        Some((format!("pose {}", reading.source), place.into_iter().chain(directions).collect()))
    }

    fn renumber(&mut self, renumbering: &Renumbering) {
        for Localiser { newest, .. } in self.sources.values_mut() {
            *newest =
                newest.and_then(|(serial, key, firmness)| Some((serial, renumbering.factor(key)?, firmness)));
        }
    }
}

/// A reading as the pose of a frame that is at the sensor, and turned as the base is.
struct Measured {
    pose: Pose,
    /// From the base to that frame.
    lever: Pose,
    /// With a huge variance on each free axis.
    covariance: Covariance6,
}

impl Measured {
    /// `None` if it says nothing of the map's axes, or its topic is no longer listed.
    fn new(parameters: &Parameters, header: &Header, reading: &PoseReading) -> Option<Self> {
        let (sigmas, dimension) =
            (parameters.sigmas_of(TopicKind::Poses, &reading.source)?, parameters.dimension());
        let (given, axes) = (&reading.covariance, pose_axes(dimension));
        // A localiser in the plane leaves zeros for the rest, so a zero beside a variance is a free axis.
        let is_stated = |axis: usize| given[axis][axis] > ROUNDING;
        let has_any = (0..6).any(|axis| is_stated(axis) && given[axis][axis] < HUGE_VARIANCE);
        let variance = |axis: usize| match is_stated(axis) {
            _ if axis >= 3 && reading.orientation.is_none() => HUGE_VARIANCE,
            true => given[axis][axis].min(HUGE_VARIANCE),
            false if has_any => HUGE_VARIANCE,
            false => sigmas[axis / 3].powi(2).max(ROUNDING),
        };
        let counts = |axis: usize| axes.contains(&axis) && is_stated(axis) && variance(axis) < HUGE_VARIANCE;
        let covariance = std::array::from_fn(|row| {
            std::array::from_fn(|column| match row == column {
                true => variance(row),
                false if counts(row) && counts(column) => given[row][column],
                false => 0.0,
            })
        });
        let mut pose =
            Pose::spatial(reading.position, reading.orientation.unwrap_or([0.0, 0.0, 0.0, 1.0])).ok()?;
        pose.0.rotation *= header.base_from_sensor.0.rotation.inverse();
        let [x, y, z] = project_point(header.base_from_sensor.position(), dimension);
        let (pose, lever) = (project(pose, dimension), Pose(Isometry3::translation(x, y, z)));
        axes.iter().any(|&axis| variance(axis) < HUGE_VARIANCE).then_some(Self { pose, lever, covariance })
    }

    /// How much of a new error it has, so many seconds after the last. What odometry cannot bridge counts as new.
    fn share(&self, parameters: &Parameters, seconds: f64, own: &Placement) -> f64 {
        if parameters.covariances_as_given {
            return 1.0;
        }
        let driven = length([0, 1, 2].map(|axis| f64::from(own.twist[axis]))) * seconds;
        let drift = parameters.odometry_translation_sigma.powi(2) * driven;
        let variance = self.covariance[0][0].max(self.covariance[1][1]);
        (seconds.max(1e-3) / (2.0 * CORRELATION)).tanh().max(drift / (4.0 * variance)).min(1.0)
    }

    /// Whether its prior has a keyframe elsewhere than an older one does.
    fn refutes(&self, new: &Entry, old: &Entry) -> bool {
        let parts = |entry: &Entry| match entry.measurement {
            Measurement::PosePrior(prior) => {
                Some((prior.measured.position(), prior.lever, Some(prior.measured)))
            }
            Measurement::PointPrior(PointPrior { site: Site::Pose(_, lever), position, .. }) => {
                Some((position, lever, None))
            }
            _ => None,
        };
        let Some((new, old)) = parts(new).zip(parts(old)) else { return false };
        let radians = new.2.zip(old.2).map_or(0.0, |(new, old)| angle(&(old.inverse() * new)));
        let limit = |axis: usize| ELSEWHERE * self.covariance[axis][axis].sqrt();
        apart(new.0, old.0) - apart(new.1, old.1) > limit(0).max(limit(1)) || radians > limit(5)
    }

    fn prior(&self, parameters: &Parameters, own: &Placement) -> Result<Entry, GraphError> {
        let (dimension, sensor) = (parameters.dimension(), own.keyframe_from_base * self.lever);
        let (axes, drift) =
            (pose_axes(dimension), NoiseModel(parameters).offset(own.drift).carried(&self.lever));
        let [has_position, has_rotation] = [0, 1].map(|block| {
            axes.iter().any(|&axis| axis / 3 == block && self.covariance[axis][axis] < HUGE_VARIANCE)
        });
        let stated = Stated::read(&self.covariance, &Matrix6::identity(), parameters);
        if !has_rotation {
            let blur = drift.means(dimension)[0];
            let information =
                stated.plus(&Matrix6::from_diagonal_element(blur)).information(point_axes(dimension));
            let information = PointInformation::from_matrix(information.fixed_resize::<3, 3>(0.0))?;
            let prior =
                PointPrior::full(own.keyframe.offset(sensor.position()), self.pose.position(), information);
            return Ok(Entry::new(prior, false, dimension));
        }
        let information = stated.turned(&self.pose.inverse().turn_matrix()).plus(&drift.0).information(axes);
        let kept = Matrix6::from_diagonal(&Vector6::from_fn(|axis, _| f64::from(has_position || axis >= 3)));
        let prior = PosePrior::full(
            own.keyframe,
            self.pose,
            PoseInformation::from_matrix(kept * information * kept)?,
        );
        Ok(Entry::new(prior.with_sensor(sensor), false, dimension))
    }
}

fn check(sender: &Sender<'_>, mapping: &Mapping, message: &MapPose) -> Result<Observation, BadInput> {
    let MapPose { stamp, pose: RawPose { position, orientation }, covariance, .. } = *message;
    let subject = Subject { what: "the pose", name: None, stamp };
    subject.in_map_frame(sender.parameters, &message.frame)?;
    let frame =
        subject.frame(if mapping.frame.is_empty() { &message.child_frame } else { &mapping.frame })?;
    subject.numbers(&position)?;
    subject.numbers(&orientation)?;
    let is_default = orientation == RawPose::default().orientation && covariance[5][5] <= 0.0;
    let orientation =
        Pose::spatial(position, orientation).ok().filter(|_| !is_default).map(|pose| pose.quaternion());
    let reading = PoseReading { source: mapping.label.clone(), position, orientation, covariance };
    Ok(sender.observation(stamp, frame, Reading::Poses(reading)))
}
