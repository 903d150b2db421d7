//! GNSS: turns satellite fixes into priors on the antenna's place, which outlier rejection may leave out.
//!
//! An error that repeats for a time `T` gives `tanh(dt / 2T)` of a fix's worth every `dt`, which is exact for the
//! mean of a Gauss-Markov process. A prior has that share of the information and the same share of the outlier
//! gate, so multipath stands out as it would in a single fix.

mod average;
mod heading;
mod scatter;

use std::collections::{BTreeMap, VecDeque};

use nalgebra::{Complex, Matrix3, Vector3};

use average::{Fixes, KeyframeFixes};
use heading::Spread;
use scatter::{Errors, Sample, Scatter, modulus};

use super::Reading;
use super::checks::{Sender, Subject};
use super::observation::{Header, Observation};
use super::sensor::{Checked, Context, Far, Lone, Profile, Refusal, Sensor, View, of_robot};
use crate::graph::{
    Dimension, Entry, GraphError, Measurement, Noise, PointInformation, PointPrior, Pose, PoseKey,
};
use crate::online::building::{Fate, Renumbering, Slot, Snapshot, Stated};
use crate::online::model::{
    BadInput, Datum, Finding, FindingKind, HUGE_VARIANCE, Message, NavSatFix, Notice, Seconds, SensorId,
    SensorKind, Stamp, project_point, seconds_between,
};
use crate::online::parameters::{Parameters, TopicKind};
use crate::online::relocalise::{Claim, Clue, ClueKind, Clues, SavedMap};
use crate::online::store::{format, stored_as};

/// `STATUS_NO_FIX`. A status that was left unset is 0 or -2, and says nothing against the numbers.
const NO_FIX: i8 = -1;
/// Beyond so many metres from the datum, the map's plane is no fair picture of the Earth.
const MAX_DISTANCE: f64 = 3e5;
/// The priors of so many seconds are weighed again when the errors turn out otherwise.
const MEMORY_SECONDS: f64 = 60.0;
/// The most keyframes whose fixes are remembered for that, or for the heading.
const MEMORY_KEYFRAMES: usize = 1024;
/// The errors have turned out otherwise once a weight would change by this factor.
const HYSTERESIS: f64 = 1.5;
/// The variance of the height of a fix that has none.
const NO_HEIGHT: f64 = 1e6;
/// Fixes with this many times the variance that they state get a warning.
const FAR_WORSE: f64 = 4.0;
/// The subject of the notice that says so.
const WORSE: &str = "fixes are worse";

#[derive(Clone, Debug, PartialEq)]
pub struct FixReading {
    pub latitude: f64,
    pub longitude: f64,
    pub altitude: Option<f64>,
    /// East, north and up.
    pub covariance: [[f64; 3]; 3],
}

/// What each robot's receiver has sent.
#[derive(Debug, Default)]
pub struct GnssSensor {
    receivers: BTreeMap<String, Receiver>,
}

stored_as!(FixReading => FixReading { latitude, longitude, altitude, covariance });
stored_as!(GnssSensor => Gnss { receivers });

#[derive(Debug, Default)]
struct Receiver {
    scatter: Scatter,
    /// What the priors are weighed by.
    errors: Errors,
    recent: VecDeque<KeyframeFixes>,
    /// The stamp of the segment's first fix, and its newest.
    span: Option<(Stamp, Sample)>,
    /// The seconds between the newest two.
    period: Option<f64>,
    /// How much of a new error the slow part of the newest was.
    independent: Option<f64>,
    /// Of the newest fix that had one.
    altitude: Option<f64>,
    spread: Spread,
}

impl Sensor for GnssSensor {
    type Reading = FixReading;
    type Section = format::Gnss;
    const PROFILE: Profile = Profile {
        name: "GNSS",
        advice: "Check the antenna's mount, its view of the sky and `datum`",
        describe: |_, _, to| format!("GNSS fix of {to}"),
    };

    fn check(&mut self, sender: &Sender<'_>, message: &Message) -> Option<Checked> {
        let (Message::NavSatFix(fix), TopicKind::Gnss) = (message, sender.kind) else { return None };
        Some(vec![check(sender, fix)])
    }

    fn add(
        &mut self,
        context: &mut Context<'_>,
        sensor: SensorId,
        header: &Header,
        fix: &FixReading,
    ) -> Result<(), Refusal> {
        let (parameters, stamp) = (context.parameters, header.stamp);
        let own = context.place(context.robot, stamp)?;
        let (map, track) = (&mut *context.map, &context.tracks[context.robot]);
        let (Some(datum), Some(keyframe)) =
            (map.graph.datum().and_then(Datum::new), track.keyframe(own.keyframe))
        else {
            return Ok(());
        };
        if !parameters.use_gnss {
            return Ok(());
        }
        let dimension = parameters.dimension();
        let position = Vector3::from(project_point(in_map(datum, fix, stamp)?, dimension));
        let antenna = project_point(header.base_from_sensor.position(), dimension);
        let lever = own.keyframe_from_base.transform(antenna);
        let has_height = dimension == Dimension::Spatial && fix.altitude.is_some();
        let drift = if parameters.covariances_as_given { 0.0 } else { own.drift.at(antenna, dimension) };
        let information = information(parameters, fix, drift, has_height);

        let [x, y, _] = keyframe.odom_from_base.transform(lever);
        let sample = Sample {
            stamp,
            in_map: Complex::new(position.x, position.y),
            in_odom: Complex::new(x, y),
            odom_yaw: (keyframe.odom_from_base * own.keyframe_from_base).yaw(),
            variance: average::level_variance(&information),
        };
        let receiver = of_robot(&mut self.receivers, &header.robot);
        if receiver.span.is_some_and(|(_, last)| last.stamp == stamp) {
            return Err(
                BadInput::new("repeated stamp", format!("the fix at {} came twice", Seconds(stamp))).into()
            );
        }
        receiver.altitude = fix.altitude.or(receiver.altitude);
        let (was_open, errors_before) = (receiver.spread.leaves_heading_open(), receiver.errors);
        let independent = receiver.independence(parameters, &sample);
        let is_current = track.head().is_some_and(|(_, head)| head.segment == keyframe.segment);
        if is_current && receiver.span.is_none_or(|(_, last)| last.stamp < stamp) {
            receiver.learn(parameters, map, sample, independent)?;
        }
        if receiver.errors.total() > FAR_WORSE {
            context.warnings.push(far_worse(receiver.errors, &sample));
        }
        if receiver.errors != errors_before {
            map.withdraw_notice(&header.robot, WORSE);
            if receiver.errors.total() > FAR_WORSE {
                map.notice(worse_notice(&header.robot, receiver.errors));
            }
        }
        let viewpoint = own.viewpoint(&header.base_from_sensor);
        let fix =
            Fixes { stamp, count: 1, lever: lever.into(), position, information, independent, viewpoint };
        receiver.merge(parameters, map, (own.keyframe, sensor), &fix)?.counted("a fix", stamp)?;
        let has_frame = parameters.map_file().is_some() || parameters.has_site_frame();
        if was_open && !has_frame && !parameters.use_imu_yaw {
            heading::follow(map, track, &receiver.recent, receiver.errors);
        }
        map.cover(stamp);
        Ok(())
    }

    fn alone(&self, view: &View<'_>, header: &Header, fix: &FixReading) -> Option<Lone> {
        let (dimension, receiver) = (view.parameters.dimension(), self.receivers.get(&header.robot));
        let position = in_map(Datum::new(view.map.graph.datum()?)?, fix, header.stamp).ok()?;
        let [antenna, position] =
            [header.base_from_sensor.position(), position].map(|point| project_point(point, dimension));
        let (errors, independent) =
            receiver.map_or_else(Default::default, |known| (known.errors, known.independent));
        let has_height = dimension == Dimension::Spatial && fix.altitude.is_some();
        let information = PointInformation::from_matrix(
            information(view.parameters, fix, 0.0, has_height) / errors.total(),
        );
        let mut lone = Lone::new(
            view,
            PointPrior::full(Lone::ROBOT.offset(antenna), position, information.ok()?),
            Far::World,
        );
        lone.entry.share = errors.effective_count(1.0, independent.unwrap_or(1.0));
        Some(lone)
    }

    fn place_on_earth(fix: &FixReading) -> Option<[f64; 3]> {
        Some([fix.latitude, fix.longitude, fix.altitude.unwrap_or_default()])
    }

    fn claim(_: &SavedMap, _: &mut Context<'_>, _: &mut FixReading) -> Result<Claim, BadInput> {
        Ok(Claim::Held)
    }

    fn clues(
        parameters: &Parameters,
        saved: &SavedMap,
        (header, fix): (&Header, &FixReading),
        odom_from_base: &Pose,
    ) -> Option<Clues> {
        let in_map = in_map(saved.datum().or(parameters.datum)?, fix, header.stamp).ok()?;
        let information = information(parameters, fix, 0.0, fix.altitude.is_some());
        let kind = if information.m33 > HUGE_VARIANCE.recip() { ClueKind::Point } else { ClueKind::Plumb };
        let variance = information.m11.min(information.m22).max(1e-12).recip();
        let in_odom = odom_from_base.transform(header.base_from_sensor.position());
        Some((
            "fix".into(),
            vec![Clue::new(kind, in_odom, in_map, variance, parameters.dimension()).aboard()],
        ))
    }

    /// Forgets the odometry frame when a robot starts a new segment.
    fn follow_keyframe(&mut self, context: &mut Context<'_>, _: Option<PoseKey>) -> Result<(), GraphError> {
        let is_first =
            context.tracks[context.robot].head().is_some_and(|(_, head)| head.serial == head.segment);
        if let Some(receiver) =
            self.receivers.get_mut(&context.parameters.robots[context.robot]).filter(|_| is_first)
        {
            receiver.scatter.restart();
            (receiver.span, receiver.spread) = Default::default();
        }
        Ok(())
    }

    fn renumber(&mut self, renumbering: &Renumbering) {
        for Receiver { recent, .. } in self.receivers.values_mut() {
            *recent = recent.drain(..).filter_map(|fixes| fixes.renumbered(renumbering)).collect();
        }
    }
}

impl GnssSensor {
    /// Forgets all fixes so far. A factor cannot be taken back, so theirs are left to say nothing.
    pub fn disown(&mut self, map: &mut Snapshot) {
        self.receivers.clear();
        map.constraints += 1;
        for factor in 0..map.graph.factor_count() {
            if map.sources.kind(factor) == Some(SensorKind::Gnss) {
                let entry = &mut map.graph_mut().factors_mut()[factor];
                if let Measurement::PointPrior(fix) = entry.measurement {
                    let nothing = PointPrior::new(fix.site, [0.0; 3], Noise::variance(NO_HEIGHT));
                    *entry = Entry::isotropic(Measurement::PointPrior(nothing), false);
                }
            }
        }
    }

    /// `None` while a robot's present segment has no fix.
    pub fn last_fix(&self, robot: &str) -> Option<Stamp> {
        self.receivers.get(robot)?.span.map(|(_, last)| last.stamp)
    }

    /// The height of the newest fix that had one: that of a robot if it has had any, or else of another.
    pub fn altitude(&self, robot: &str) -> Option<f64> {
        self.receivers
            .get(robot)
            .into_iter()
            .chain(self.receivers.values())
            .find_map(|receiver| receiver.altitude)
    }
}

stored_as!(Receiver => Receiver { scatter, errors, recent, span, period, spread } skip { independent, altitude });

impl Receiver {
    /// How much of a new error the slow part of this fix's is, from 0 to 1.
    fn independence(&self, parameters: &Parameters, sample: &Sample) -> f64 {
        let Some((_, last)) = self.span else { return repeats(parameters, 1.0) };
        // The first fix after an outage is seldom a good one, and gets no credit for the wait.
        let seconds = seconds_between(last.stamp, sample.stamp).abs().min(2.0 * self.period.unwrap_or(0.5));
        // Only fixes that odometry holds together are averaged. With less than this share, precise ones would
        // leave the path less certain than a single fix is.
        let drift = parameters.odometry_translation_sigma.powi(2) * modulus(sample.in_odom - last.in_odom);
        repeats(parameters, seconds).max(drift / (4.0 * sample.variance * self.errors.total())).min(1.0)
    }

    fn learn(
        &mut self,
        parameters: &Parameters,
        map: &mut Snapshot,
        sample: Sample,
        independent: f64,
    ) -> Result<(), GraphError> {
        self.independent = Some(independent);
        self.period = self.span.map(|(_, last)| seconds_between(last.stamp, sample.stamp));
        self.span = Some((self.span.map_or(sample.stamp, |(first, _)| first), sample));
        let is_open = self.spread.leaves_heading_open();
        let is_old =
            |old: &KeyframeFixes| !is_open && seconds_between(old.stamp(), sample.stamp) > MEMORY_SECONDS;
        while self.recent.len() > MEMORY_KEYFRAMES || self.recent.front().is_some_and(is_old) {
            self.recent.pop_front();
        }
        let weight = |errors: Errors| errors.effective_count(1.0, independent) / errors.total();
        let differ = |one: f64, other: f64| one.max(other) > HYSTERESIS * one.min(other);
        let errors = match parameters.covariances_as_given {
            true => Some(Errors::AS_STATED),
            false => self.scatter.add(parameters, sample),
        };
        let is_new = |new: &Errors| {
            differ(weight(*new), weight(self.errors)) || differ(new.total(), self.errors.total())
        };
        if let Some(errors) = errors.filter(is_new) {
            self.errors = errors;
            self.recent.iter_mut().try_for_each(|fixes| fixes.write(parameters, map, errors))?;
        }
        self.spread.add(sample.in_odom, weight(self.errors) / sample.variance);
        Ok(())
    }

    /// Averages a fix with those of its keyframe that agree with it.
    fn merge(
        &mut self,
        parameters: &Parameters,
        map: &mut Snapshot,
        (keyframe, sensor): (PoseKey, SensorId),
        fix: &Fixes,
    ) -> Result<Fate, GraphError> {
        let is_open =
            |fixes: &KeyframeFixes| parameters.merge_measurements && fixes.is_for(keyframe, sensor, fix);
        let at = self.recent.iter().rposition(is_open).unwrap_or_else(|| {
            self.recent.push_back(KeyframeFixes { keyframe, sensor, slot: Slot::default() });
            self.recent.len() - 1
        });
        let (fixes, errors) = (&mut self.recent[at], self.errors);
        let fate =
            fixes.slot.add(fix, |others| !parameters.reject_outliers || others.agrees_with(fix, errors));
        fixes.write(parameters, map, errors).map(|()| fate)
    }
}

fn check(sender: &Sender<'_>, message: &NavSatFix) -> Result<Observation, BadInput> {
    let NavSatFix { stamp, latitude, longitude, altitude, covariance, .. } = *message;
    let subject = Subject { what: "the fix", name: None, stamp };
    let frame = subject.frame(&message.frame)?;
    // Drivers that have no fix yet send NaN or zeros, and not all of them say so in the status.
    if message.status == NO_FIX
        || latitude.is_nan()
        || longitude.is_nan()
        || [latitude, longitude] == [0.0; 2]
    {
        return Err(subject.bad_input("no fix", "has no position; odometry bridges the outage"));
    }
    if Datum::new([latitude, longitude, 0.0]).is_none() {
        let complaint = format!("has the latitude {latitude} and the longitude {longitude}, in degrees");
        return Err(subject.bad_input("not on Earth", &complaint));
    }
    let altitude = Datum::new([latitude, longitude, altitude]).map(|_| altitude);
    let altitude = altitude.filter(|_| covariance[2][2] < HUGE_VARIANCE || covariance[2][2].is_nan());
    let reading = FixReading { latitude, longitude, altitude, covariance };
    Ok(sender.observation(stamp, frame, Reading::Gnss(reading)))
}

/// The worth of a slow error so many seconds after the last.
fn repeats(parameters: &Parameters, seconds: f64) -> f64 {
    (seconds.max(1e-3) / (2.0 * parameters.gnss_correlation_time)).tanh()
}

/// The point of the map that a fix names. With no altitude it is at the datum's.
fn in_map(datum: Datum, fix: &FixReading, stamp: Stamp) -> Result<[f64; 3], BadInput> {
    let origin = datum.place();
    let point = datum.to_map([fix.latitude, fix.longitude, fix.altitude.unwrap_or(origin[2])]);
    let distance = Vector3::from(point).norm();
    if distance <= MAX_DISTANCE {
        return Ok(point);
    }
    let detail = format!(
        "the fix at {} is at [{:.5}, {:.5}], {:.0} km from the map's origin at {origin:.5?}: check `datum`, \
         which is [latitude, longitude, height]",
        Seconds(stamp),
        fix.latitude,
        fix.longitude,
        distance / 1e3
    );
    Err(BadInput::new("far from the datum", detail))
}

/// The information that a fix states, with the variance that odometry adds since its keyframe.
fn information(parameters: &Parameters, fix: &FixReading, drift: f64, has_height: bool) -> Matrix3<f64> {
    let configured = Matrix3::from_diagonal(&Vector3::new(1.0, 1.0, 4.0)) * parameters.gnss_sigma.powi(2);
    let stated = Stated::<3>::read(&fix.covariance, &configured, parameters);
    let axes = &[0, 1, 2][..2 + usize::from(has_height)];
    let mut information = stated.plus(&Matrix3::from_diagonal_element(drift)).information(axes);
    // Where nothing else gives a height, this keeps the map near the datum's.
    information.m33 = information.m33.max(NO_HEIGHT.recip());
    information
}

fn worse_notice(robot: &str, errors: Errors) -> Notice {
    let (times, slash) = (errors.total().sqrt(), if robot.is_empty() { "" } else { "/" });
    let cause = format!(
        "{robot}{slash}GNSS: of late its fixes stray from odometry by {times:.1} times what they state"
    );
    let remedy = "The map weighs them by that. Check the antenna's view of the sky, and `gnss_sigma`";
    Notice::sure(
        WORSE,
        Finding {
            value: Some(times),
            ..Finding::new((robot, SensorKind::Gnss), FindingKind::Noise, cause, remedy)
        },
    )
}

fn far_worse(errors: Errors, sample: &Sample) -> BadInput {
    let (stated, times) = (sample.variance.sqrt(), errors.total().sqrt());
    let detail = format!(
        "near {} they state {stated:.2} m, and stray from the odometry by {:.2} m, which they now count as. The \
         likely cause is multipath, among buildings or trees; in the open, check the stamps, the antenna's mount \
         and `gnss_sigma`",
        Seconds(sample.stamp),
        stated * times
    );
    BadInput::new("fixes are worse than they claim", detail)
}
