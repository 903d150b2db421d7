//! What is wrong with a robot, as its user is told.

use std::fmt;

use super::provenance::SensorKind;
use super::time::Stamp;
use crate::graph::Point;

/// One thing that is wrong with one sensor. `Display` gives its cause and its remedy.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    /// The kind of sensor that is blamed.
    pub sensor: SensorKind,
    /// What is off.
    pub kind: FindingKind,
    /// What is wrong, in a sentence that names the sensor. It has no full stop.
    pub cause: String,
    /// What to do about it, in the same form.
    pub remedy: String,
    /// The robot, in a fleet.
    pub robot: Option<String>,
    /// The sensor's frame, if its messages name one.
    pub frame: Option<String>,
    /// The landmark or beacon, if the finding is about one alone.
    pub target: Option<String>,
    /// When it began, if it has not always been so.
    pub start: Option<Stamp>,
    /// When it ended, if it has.
    pub end: Option<Stamp>,
    /// Its size, in the unit that [`FindingKind`] gives.
    pub value: Option<f64>,
    /// Where in the map it happened, if it has a place.
    pub position: Option<Point>,
}

/// What is off in a [`Finding`], with the unit of its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum FindingKind {
    /// Axes, units, clocks or publishers are mixed up.
    Wiring,
    /// The data disagrees, and no cause is known.
    Unexplained,
    /// Readings were set aside, or odometry gave way; by so many metres, where that is known.
    Void,
    /// A fix, a landmark or its survey is elsewhere, by so many metres.
    Shift,
    /// Stamps are late, by so many seconds.
    Delay,
    /// The sensor is not where tf has it, by so many metres.
    MountPosition,
    /// It is turned from there, by so many radians.
    MountRotation,
    /// It reads so many times the truth.
    Scale,
    /// It reads so much more than the truth, in the unit of the parameter that the remedy names.
    Offset,
    /// Its errors are so many times as large as it states.
    Noise,
}

/// A finding about messages themselves, which takes no map.
#[derive(Clone, Debug, PartialEq)]
pub struct Notice {
    /// A robot has one notice on each subject.
    pub subject: &'static str,
    pub finding: Finding,
    /// A sound robot may show the same, so it is told only as the cause of other findings.
    pub needs_trouble: bool,
    /// It makes the fit poor.
    pub spoils_the_map: bool,
}

impl Notice {
    /// Of what is certain, and has been dealt with.
    pub fn sure(subject: &'static str, finding: Finding) -> Self {
        Self { subject, finding, needs_trouble: false, spoils_the_map: false }
    }
}

impl FindingKind {
    /// As in JSON and in messages.
    pub fn name(self) -> &'static str {
        match self {
            Self::Wiring => "wiring",
            Self::Unexplained => "unexplained",
            Self::Void => "void",
            Self::Shift => "shift",
            Self::Delay => "delay",
            Self::MountPosition => "mount_position",
            Self::MountRotation => "mount_rotation",
            Self::Scale => "scale",
            Self::Offset => "offset",
            Self::Noise => "noise",
        }
    }
}

impl Finding {
    /// About a whole sensor of the robot with this name, which is empty where there is no fleet.
    pub(in crate::online) fn new(
        (robot, sensor): (&str, SensorKind),
        kind: FindingKind,
        cause: impl Into<String>,
        remedy: impl Into<String>,
    ) -> Self {
        let (cause, remedy, robot) = (cause.into(), remedy.into(), (!robot.is_empty()).then(|| robot.into()));
        let (frame, target, start, end, value, position) = Default::default();
        let sensor = if sensor == SensorKind::MoreOdometry { SensorKind::Odometry } else { sensor };
        Self { sensor, kind, cause, remedy, robot, frame, target, start, end, value, position }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}. {}", self.cause, self.remedy)
    }
}
