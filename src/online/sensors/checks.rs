//! The checks that all sensors make of a message: what is no measurement is dropped, with the reason.

use super::Reading;
use super::observation::{Header, Observation};
use crate::graph::Pose;
use crate::online::model::{BadInput, InitialPose, MAX_COORDINATE, MAX_NAME_BYTES, RawPose, Seconds, Stamp};
use crate::online::parameters::{Mapping, Parameters, TopicKind};

/// The robot that a message is from, and the kind of topic that it came on.
pub struct Sender<'a> {
    pub parameters: &'a Parameters,
    pub robot: usize,
    pub kind: TopicKind,
    /// What its group of parameters says about that topic.
    pub mapping: Option<&'a Mapping>,
}

impl Sender<'_> {
    pub fn name(&self) -> &str {
        &self.parameters.robots[self.robot]
    }

    /// A sound reading of a sensor in `frame`, whose mount is yet to be looked up.
    pub fn observation(&self, stamp: Stamp, frame: &str, reading: Reading) -> Observation {
        let (robot, frame, (base_from_sensor, far_mount)) =
            (self.name().to_owned(), frame.to_owned(), Default::default());
        Observation { header: Header { robot, stamp, frame, base_from_sensor, far_mount }, reading }
    }
}

/// The pose that a hint names.
pub fn check_hint(parameters: &Parameters, hint: &InitialPose) -> Result<Pose, BadInput> {
    let subject = Subject { what: "the hint", name: None, stamp: hint.stamp };
    subject.in_map_frame(parameters, &hint.frame)?;
    subject.pose(&hint.pose)
}

/// The measurement that is being checked, so that a complaint can name it.
pub struct Subject<'a> {
    pub what: &'a str,
    pub name: Option<&'a str>,
    pub stamp: Stamp,
}

impl Subject<'_> {
    pub fn bad_input(&self, cause: &'static str, complaint: &str) -> BadInput {
        let name = self.name.map(|name| format!(" {}", quoted(name))).unwrap_or_default();
        BadInput::new(cause, format!("{}{name} at {} {complaint}", self.what, Seconds(self.stamp)))
    }

    pub fn pose(&self, raw: &RawPose) -> Result<Pose, BadInput> {
        self.numbers(&raw.position)?;
        self.numbers(&raw.orientation)?;
        Pose::spatial(raw.position, raw.orientation)
            .map_err(|_| self.bad_input("zero quaternion", "has no orientation: the identity has w = 1"))
    }

    /// A frame's name as tf2 takes it: with no slash in front.
    pub fn frame<'a>(&self, frame: &'a str) -> Result<&'a str, BadInput> {
        self.short(frame).map(|()| frame.trim_start_matches('/'))
    }

    pub fn in_map_frame(&self, parameters: &Parameters, frame: &str) -> Result<(), BadInput> {
        let frame = self.frame(frame)?;
        if frame.is_empty() || frame == parameters.map_frame {
            return Ok(());
        }
        let complaint = format!("is in {}, not in `map_frame` {:?}", quoted(frame), parameters.map_frame);
        Err(self.bad_input("wrong frame", &complaint))
    }

    pub fn id(&self) -> Result<(), BadInput> {
        match self.name {
            None | Some("") => Err(self.bad_input("empty id", "names nothing")),
            Some(name) => self.short(name),
        }
    }

    fn short(&self, name: &str) -> Result<(), BadInput> {
        if name.len() <= MAX_NAME_BYTES {
            return Ok(());
        }
        Err(self.bad_input("name too long", &format!("has a name of more than {MAX_NAME_BYTES} bytes")))
    }

    pub fn numbers(&self, numbers: &[f64]) -> Result<(), BadInput> {
        match numbers.iter().find(|number| !number.is_finite() || number.abs() > MAX_COORDINATE) {
            None => Ok(()),
            Some(number) if number.is_finite() => Err(self.bad_input(
                "number too large",
                &format!("holds {number:e}; the limit is {MAX_COORDINATE:e}"),
            )),
            Some(number) => Err(self.bad_input("NaN or infinity", &format!("holds {number}"))),
        }
    }
}

/// A name for a log: in quotes, with control characters escaped, and cut short.
pub fn quoted(name: &str) -> String {
    format!("{:?}", name.chars().take(64).collect::<String>())
}
