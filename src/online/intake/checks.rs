//! Drops what is no measurement, and says why.

use crate::graph::{Point, Pose};
use crate::online::building::record::Reading;
use crate::online::building::{ClosureReading, Observation, OdometryRecord, RangeReading, SightingReading};
use crate::online::model::{
    BadInput, InitialPose, LandmarkObservation, LoopClosure, MAX_COORDINATE, MAX_NAME_BYTES, Message,
    Odometry, RangeObservation, RawPose, Seconds, SensorRange, Stamp,
};
use crate::online::parameters::{Parameters, RangeTopic, Topic, TopicKind};

/// A sound observation whose sensor mount has not been looked up yet.
#[derive(Debug)]
pub struct Sensed {
    pub robot: usize,
    /// Empty for the base frame.
    pub frame: String,
    pub observation: Observation,
}

/// The record of an odometry message.
pub fn check_odometry(robot: &str, message: &Odometry) -> Result<OdometryRecord, BadInput> {
    let subject = Subject { what: "odometry", name: None, stamp: message.stamp };
    subject.frame(&message.frame)?;
    subject.frame(&message.child_frame)?;
    Ok(OdometryRecord::new(robot, message.stamp, subject.pose(&message.pose)?, &message.twist_covariance))
}

/// The pose that a hint names.
pub fn check_hint(parameters: &Parameters, hint: &InitialPose) -> Result<Pose, BadInput> {
    let subject = Subject { what: "the hint", name: None, stamp: hint.stamp };
    let frame = subject.frame(&hint.frame)?;
    if !frame.is_empty() && frame != parameters.map_frame {
        let complaint = format!("is in {}, not in `map_frame` {:?}", quoted(frame), parameters.map_frame);
        return Err(subject.fault("wrong frame", &complaint));
    }
    subject.pose(&hint.pose)
}

/// Every observation in a message, each sound or not on its own. An infinite range is no return (REP 117).
pub fn unpack(parameters: &Parameters, topic: &Topic, message: Message) -> Vec<Result<Sensed, BadInput>> {
    let sender = Sender { parameters, robot: topic.robot.unwrap_or_default() };
    match (message, topic.kind, &topic.mapping) {
        (Message::Landmarks(all), TopicKind::Landmarks, _) => {
            all.landmarks.into_iter().map(|one| sender.sighting(all.stamp, &all.frame, one)).collect()
        }
        (Message::Ranges(all), TopicKind::Ranges, _) => {
            let returns = all.ranges.into_iter().filter(|one| !one.range.is_infinite());
            returns.map(|one| sender.range(all.stamp, &all.frame, one)).collect()
        }
        (Message::Range(range), _, Some(_)) if range.range.is_infinite() => Vec::new(),
        (Message::Range(range), _, Some(mapping)) => vec![sender.sensor_range(&range, mapping)],
        (Message::LoopClosure(closure), TopicKind::LoopClosures, _) => vec![sender.closure(closure)],
        (Message::NavSatFix(fix), TopicKind::Gnss, _) => vec![sender.fix(&fix)],
        _ => vec![Err(BadInput::new("wrong type", format!("the topic takes {}", topic.kind.type_name())))],
    }
}

/// The robot that a message is from.
pub struct Sender<'a> {
    pub parameters: &'a Parameters,
    pub robot: usize,
}

impl Sender<'_> {
    pub fn sighting(&self, stamp: Stamp, frame: &str, seen: LandmarkObservation) -> Result<Sensed, BadInput> {
        let subject = Subject { what: "the sighting of", name: Some(&seen.id), stamp };
        subject.id()?;
        let frame = subject.frame(frame)?;
        subject.numbers(&seen.position)?;
        let reading = SightingReading::new(seen.id, seen.position, &seen.covariance);
        Ok(self.sensed(stamp, frame, Reading::Sighting(reading)))
    }

    fn range(&self, stamp: Stamp, frame: &str, measured: RangeObservation) -> Result<Sensed, BadInput> {
        let RangeObservation { target, range, variance } = measured;
        let subject = Subject { what: "the range to", name: Some(&target), stamp };
        subject.id()?;
        let frame = subject.frame(frame)?;
        subject.numbers(&[range])?;
        if range < 0.0 {
            return Err(subject.fault("negative range", &format!("is {range}")));
        }
        if target == self.name() {
            return Err(subject.fault("range to itself", "comes from that same robot"));
        }
        let (antenna, target_antenna) = (Point::default(), Point::default());
        let reading = RangeReading {
            target,
            range,
            variance,
            antenna_frame: frame.to_owned(),
            antenna,
            target_antenna,
        };
        Ok(self.sensed(stamp, frame, Reading::Range(reading)))
    }

    fn sensor_range(&self, message: &SensorRange, mapping: &RangeTopic) -> Result<Sensed, BadInput> {
        let SensorRange { stamp, range, min_range, max_range, variance, .. } = *message;
        let frame = if mapping.frame.is_empty() { &message.frame } else { &mapping.frame };
        let sensed =
            self.range(stamp, frame, RangeObservation { target: mapping.target.clone(), range, variance })?;
        if range < min_range || (max_range > 0.0 && range > max_range) {
            let subject = Subject { what: "the range to", name: Some(&mapping.target), stamp };
            let complaint = format!("is {range:.3}, and its limits are {min_range:.3} and {max_range:.3}");
            return Err(subject.fault("outside the sensor's limits", &complaint));
        }
        Ok(sensed)
    }

    fn closure(&self, message: LoopClosure) -> Result<Sensed, BadInput> {
        let LoopClosure { stamp, from_robot, from_stamp, pose, covariance } = message;
        let subject = Subject { what: "the loop closure", name: None, stamp };
        let pose = subject.pose(&pose)?;
        let from_robot = if from_robot.is_empty() { self.name().to_owned() } else { from_robot };
        if self.parameters.find_robot(&from_robot).is_none() {
            let complaint = format!("is from {}, which is not in `robots`", quoted(&from_robot));
            return Err(subject.fault("unknown robot", &complaint));
        }
        let reading = ClosureReading::new(from_robot, from_stamp, pose, &covariance);
        Ok(self.sensed(stamp, "", Reading::Closure(reading)))
    }

    fn name(&self) -> &str {
        &self.parameters.robots[self.robot]
    }

    pub fn sensed(&self, stamp: Stamp, frame: &str, reading: Reading) -> Sensed {
        let observation = Observation { robot: self.name().to_owned(), stamp, reading };
        Sensed { robot: self.robot, frame: frame.to_owned(), observation }
    }
}

/// The measurement that is being checked, so that a fault can name it.
pub struct Subject<'a> {
    pub what: &'a str,
    pub name: Option<&'a str>,
    pub stamp: Stamp,
}

impl Subject<'_> {
    pub fn fault(&self, cause: &'static str, complaint: &str) -> BadInput {
        let name = self.name.map(|name| format!(" {}", quoted(name))).unwrap_or_default();
        BadInput::new(cause, format!("{}{name} at {} {complaint}", self.what, Seconds(self.stamp)))
    }

    pub fn pose(&self, raw: &RawPose) -> Result<Pose, BadInput> {
        self.numbers(&raw.position)?;
        self.numbers(&raw.orientation)?;
        Pose::spatial(raw.position, raw.orientation)
            .map_err(|_| self.fault("zero quaternion", "has no orientation: the identity has w = 1"))
    }

    /// A frame's name as tf2 takes it: with no slash in front.
    pub fn frame<'a>(&self, frame: &'a str) -> Result<&'a str, BadInput> {
        self.short(frame).map(|()| frame.trim_start_matches('/'))
    }

    fn id(&self) -> Result<(), BadInput> {
        match self.name {
            None | Some("") => Err(self.fault("empty id", "names nothing")),
            Some(name) => self.short(name),
        }
    }

    fn short(&self, name: &str) -> Result<(), BadInput> {
        if name.len() <= MAX_NAME_BYTES {
            return Ok(());
        }
        Err(self.fault("name too long", &format!("has a name of more than {MAX_NAME_BYTES} bytes")))
    }

    fn numbers(&self, numbers: &[f64]) -> Result<(), BadInput> {
        match numbers.iter().find(|number| !number.is_finite() || number.abs() > MAX_COORDINATE) {
            None => Ok(()),
            Some(number) if number.is_finite() => {
                Err(self
                    .fault("number too large", &format!("holds {number:e}; the limit is {MAX_COORDINATE:e}")))
            }
            Some(number) => Err(self.fault("NaN or infinity", &format!("holds {number}"))),
        }
    }
}

/// A name for a log: in quotes, with control characters escaped, and cut short.
fn quoted(name: &str) -> String {
    format!("{:?}", name.chars().take(64).collect::<String>())
}
