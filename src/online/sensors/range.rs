//! Ranges: the distance from an antenna to a beacon, or to the antenna of another robot.

use super::Reading;
use super::checks::{Sender, Subject};
use super::observation::{Header, Observation};
use super::sensor::{Checked, Context, Far, Lone, Profile, Refusal, Sensor, View};
use crate::graph::{Dimension, Measurement, Noise, Pose, PoseKey, Range};
use crate::online::building::{Averages, Merged, NoiseModel, Pairing, Placement, Renumbering, Target};
use crate::online::model::{
    BadInput, Length, Message, RangeObservation, SensorId, SensorRange, Stamp, project_point,
};
use crate::online::parameters::{Mapping, Parameters, TopicKind};
use crate::online::relocalise::{Claim, Clue, ClueKind, Clues, SCALE_DOUBT, SavedMap, largest};
use crate::online::store::{format, stored_as};

/// A range may be so many standard deviations shorter than the difference in height between its ends.
const SHORTFALL: f64 = 4.0;

#[derive(Clone, Debug, PartialEq)]
pub struct RangeReading {
    /// A robot's name if one has it, else a landmark's id.
    pub target: String,
    pub range: f64,
    pub variance: f64,
}

#[derive(Debug, Default)]
pub struct RangeSensor {
    averages: Averages,
}

stored_as!(RangeReading => RangeReading { target, range, variance });
stored_as!(RangeSensor => Ranges { averages });

impl Sensor for RangeSensor {
    type Reading = RangeReading;
    type Section = format::Ranges;
    const PROFILE: Profile = Profile {
        name: "ranges",
        advice: "Check the surveyed positions and the antenna's mount, or raise the variances or `range_sigma`",
        describe: |measurement, from, to| match measurement {
            Measurement::Range(range) => format!("range of {:.2} m from {from} to {to}", range.distance),
            _ => format!("range from {from} to {to}"),
        },
    };

    /// An infinite range is no return (REP 117).
    fn check(&mut self, sender: &Sender<'_>, message: &Message) -> Option<Checked> {
        match (message, sender.kind, sender.mapping) {
            (Message::Ranges(all), TopicKind::Ranges, _) => {
                let returns = all.ranges.iter().filter(|one| !one.range.is_infinite());
                Some(returns.map(|one| check(sender, all.stamp, &all.frame, one.clone())).collect())
            }
            (Message::Range(one), _, Some(_)) if one.range.is_infinite() => Some(Vec::new()),
            (Message::Range(one), _, Some(mapping)) => Some(vec![check_within_limits(sender, one, mapping)]),
            _ => None,
        }
    }

    fn add(
        &mut self,
        context: &mut Context<'_>,
        sensor: SensorId,
        header: &Header,
        range: &RangeReading,
    ) -> Result<(), Refusal> {
        let (parameters, stamp, name) = (context.parameters, header.stamp, &range.target);
        let own = context.place(context.robot, stamp)?;
        let other = parameters.find_robot(name).map(|robot| context.place(robot, stamp)).transpose()?;
        let (reading, map) = (ranged_from(parameters, (header, range), own, other)?, &mut *context.map);
        let target = match other {
            Some(robot) => Target::Robot(robot.keyframe),
            None => Target::Landmark(map.landmark(parameters, name)?),
        };
        let pairing = Pairing { keyframe: own.keyframe, target, sensor };
        context.warnings.extend(self.averages.compare(pairing, &reading, name, stamp));
        let write = |key, merged: &Merged| {
            let far = match target {
                Target::Landmark(key) => key.into(),
                Target::Robot(key) => key.offset(merged.far_point),
            };
            let noise = Noise::variance(NoiseModel(parameters).limit(merged.variance()));
            let factor =
                Range::new(own.keyframe.offset(merged.point), far, merged.range.unwrap_or_default(), noise);
            map.write(key, factor, merged.provenance(sensor, stamp))
        };
        self.averages
            .add(parameters, pairing, &reading, write)?
            .counted(format_args!("a reading of {name:?}"), stamp)?;
        map.cover(stamp);
        Ok(())
    }

    fn alone(&self, view: &View<'_>, header: &Header, range: &RangeReading) -> Option<Lone> {
        let read = || ranged_from(view.parameters, (header, range), Placement::at(Lone::ROBOT), None).ok();
        let read = view.parameters.find_robot(&range.target).is_none().then(read)??;
        let factor = Range::new(
            Lone::ROBOT.offset(read.point),
            Lone::LANDMARK,
            read.range?,
            Noise::variance(read.variance()),
        );
        Some(Lone { rise: read.rise, ..Lone::new(view, factor, Far::Landmark(range.target.clone())) })
    }

    fn far_antenna(parameters: &Parameters, range: &RangeReading) -> Option<usize> {
        parameters.find_robot(&range.target).filter(|_| !parameters.target_antenna_frame.is_empty())
    }

    fn claim(
        saved: &SavedMap,
        context: &mut Context<'_>,
        range: &mut RangeReading,
    ) -> Result<Claim, BadInput> {
        match context.parameters.find_robot(&range.target) {
            Some(_) => Ok(Claim::Nothing),
            None => saved.claim_landmark(context.parameters, &range.target),
        }
    }

    fn clues(
        parameters: &Parameters,
        saved: &SavedMap,
        (header, range): (&Header, &RangeReading),
        odom_from_base: &Pose,
    ) -> Option<Clues> {
        let (antenna, dimension) = (header.base_from_sensor.position(), parameters.dimension());
        let read =
            Length { metres: range.range, variance: largest([range.variance], parameters.range_sigma) };
        let slant = read.calibrated(parameters.range_scale, parameters.range_offset);
        let surveyed = parameters.surveyed_landmarks.get(&range.target).and_then(|position| position.get(2));
        let given = || *parameters.beacon_heights.get(&range.target).unwrap_or(&parameters.beacon_height);
        let rise = surveyed.map_or_else(given, |height| height - antenna[2]);
        let rise = if dimension == Dimension::Planar { rise } else { 0.0 };
        let distance = slant.levelled(rise).metres;
        let variance = read.variance + (SCALE_DOUBT * distance).powi(2);
        let (in_odom, in_map) =
            (odom_from_base.transform(antenna), saved.landmark(parameters, &range.target)?);
        let clue = Clue::new(ClueKind::Range(distance), in_odom, in_map, variance, dimension);
        Some((format!("range {}", range.target), vec![clue.aboard()]))
    }

    fn renumber(&mut self, renumbering: &Renumbering) {
        self.averages.renumber(renumbering);
    }

    fn trim(&mut self, open: &[PoseKey]) {
        self.averages.close(open);
    }

    fn merged(&self) -> u64 {
        self.averages.merged
    }
}

fn check(
    sender: &Sender<'_>,
    stamp: Stamp,
    frame: &str,
    measured: RangeObservation,
) -> Result<Observation, BadInput> {
    let RangeObservation { target, range, variance } = measured;
    let subject = Subject { what: "the range to", name: Some(&target), stamp };
    subject.id()?;
    let frame = subject.frame(frame)?;
    subject.numbers(&[range])?;
    if range < 0.0 {
        return Err(subject.bad_input("negative range", &format!("is {range}")));
    }
    if target == sender.name() {
        return Err(subject.bad_input("range to itself", "comes from that same robot"));
    }
    Ok(sender.observation(stamp, frame, Reading::Ranges(RangeReading { target, range, variance })))
}

fn check_within_limits(
    sender: &Sender<'_>,
    message: &SensorRange,
    mapping: &Mapping,
) -> Result<Observation, BadInput> {
    let SensorRange { stamp, range, min_range, max_range, variance, .. } = *message;
    let frame = if mapping.frame.is_empty() { &message.frame } else { &mapping.frame };
    let observation =
        check(sender, stamp, frame, RangeObservation { target: mapping.target.clone(), range, variance })?;
    if range < min_range || (max_range > 0.0 && range > max_range) {
        let subject = Subject { what: "the range to", name: Some(&mapping.target), stamp };
        let complaint = format!("is {range:.3}, and its limits are {min_range:.3} and {max_range:.3}");
        return Err(subject.bad_input("outside the sensor's limits", &complaint));
    }
    Ok(observation)
}

/// A range between points that are fixed on keyframes.
fn ranged_from(
    parameters: &Parameters,
    (header, reading): (&Header, &RangeReading),
    own: Placement,
    other: Option<Placement>,
) -> Result<Merged, BadInput> {
    let (model, dimension) = (NoiseModel(parameters), parameters.dimension());
    let end = |placement: Placement, antenna| {
        let antenna = project_point(antenna, dimension);
        (
            placement.keyframe_from_base.transform(antenna),
            model.offset(placement.drift).at(antenna, dimension),
        )
    };
    let (antenna, far_antenna) = (header.base_from_sensor.position(), header.far_mount.position());
    let (point, near_variance) = end(own, antenna);
    let (far_point, far_variance) = other.map(|other| end(other, far_antenna)).unwrap_or_default();
    let surveyed_height = || parameters.surveyed_landmarks.get(&reading.target)?.get(2).copied();
    let height = other.map(|_| far_antenna[2]).or_else(surveyed_height);
    let rise = height.filter(|_| dimension == Dimension::Planar).map(|height| (height - antenna[2]).abs());
    let variance = model.block(&[reading.variance], parameters.range_sigma).sum();
    let Length { metres: range, variance: sensor_variance } =
        level(reading, variance, rise.unwrap_or_default())?;
    Ok(Merged {
        point,
        far_point,
        range: Some(range),
        sensor_variance,
        offset_variance: near_variance + far_variance,
        ends: [
            own.viewpoint(&header.base_from_sensor),
            other.map(|other| other.viewpoint(&header.far_mount)).unwrap_or_default(),
        ],
        noise: None,
        rise: rise.map(|rise| rise as f32),
    })
}

/// The horizontal part of a range whose ends differ in height by `rise`.
fn level(reading: &RangeReading, variance: f64, rise: f64) -> Result<Length, BadInput> {
    let RangeReading { target, range, .. } = reading;
    if range + SHORTFALL * variance.sqrt() < rise {
        let detail = format!(
            "{target:?} is {range:.2} m away, but {rise:.2} m above or below the antenna; \
             while `dimension` is 2, heights count from the robot's base"
        );
        return Err(BadInput::new("shorter than the height", detail));
    }
    Ok(Length { metres: *range, variance }.levelled(rise))
}
