//! The constant errors of the sensors, and how to take them out of a measurement.
//!
//! - A range reads `range_scale * distance + range_offset`, along a line that rises to its beacon's height.
//! - Odometry reads `distance_scale` times each distance, and about the robot's z axis `turn_scale` times
//!   each turn, plus `veer` for each metre forwards.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use nalgebra::{Isometry3, UnitQuaternion, Vector3};

use crate::graph::Pose;
use crate::online::model::Length;
use crate::online::parameters::{ParameterValue, Parameters};

/// The errors of the sensors that a map was corrected for: the parameters' values, unless the data showed
/// others.
///
/// `Display` gives the lines for a parameter file, of the values that correct anything.
#[derive(Clone, Debug, PartialEq)]
pub struct Calibration {
    pub(super) range_scale: f64,
    pub(super) range_offset: f64,
    pub(super) beacon_height: f64,
    pub(super) beacon_heights: BTreeMap<Arc<str>, f64>,
    pub(super) wheels: Vec<Wheels>,
    /// The names and values that were estimated.
    found: BTreeMap<String, f64>,
}

/// The errors of one robot's odometry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wheels {
    pub distance_scale: f64,
    pub turn_scale: f64,
    pub veer: f64,
}

/// One number of a calibration. Those of odometry have their robot's index.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quantity {
    RangeScale,
    RangeOffset,
    Height,
    /// The height of one beacon.
    HeightOf(Arc<str>),
    DistanceScale(usize),
    TurnScale(usize),
    Veer(usize),
}

/// How far some quantities are from their nominal values. For a height it is the change of its square, in
/// which a squared range is linear, and that of one beacon comes on top of the common one.
pub type Departures = BTreeMap<Quantity, f64>;

impl Quantity {
    /// Its parameter, as `calibrate` lists it.
    pub fn parameter(&self) -> &'static str {
        match self {
            Self::RangeScale => "range_scale",
            Self::RangeOffset => "range_offset",
            Self::Height | Self::HeightOf(_) => "beacon_height",
            Self::DistanceScale(_) => "odometry_distance_scale",
            Self::TurnScale(_) => "odometry_turn_scale",
            Self::Veer(_) => "odometry_veer",
        }
    }

    pub fn is_estimated(&self, parameters: &Parameters) -> bool {
        !parameters.covariances_as_given && parameters.calibrate.iter().any(|name| name == self.parameter())
    }

    pub fn robot(&self) -> Option<usize> {
        match *self {
            Self::DistanceScale(robot) | Self::TurnScale(robot) | Self::Veer(robot) => Some(robot),
            _ => None,
        }
    }

    /// Those that a fleet has whatever its beacons are.
    pub fn common(robots: usize) -> impl Iterator<Item = Self> {
        let of_robot = |robot| [Self::DistanceScale(robot), Self::TurnScale(robot), Self::Veer(robot)];
        [Self::RangeScale, Self::RangeOffset, Self::Height].into_iter().chain((0..robots).flat_map(of_robot))
    }

    /// A name that stays the same from one run to the next.
    fn name(&self, parameters: &Parameters) -> String {
        match (self, self.robot()) {
            (Self::HeightOf(id), _) => format!("beacon_heights.{id}"),
            (_, Some(robot)) => format!("{}.{}", self.parameter(), parameters.robots[robot]),
            _ => self.parameter().to_owned(),
        }
    }
}

impl Calibration {
    /// The values of the parameters.
    pub(in crate::online) fn given(parameters: &Parameters) -> Self {
        let wheels = |robot| Wheels {
            distance_scale: parameters.odometry_distance_scale.of(robot),
            turn_scale: parameters.odometry_turn_scale.of(robot),
            veer: parameters.odometry_veer.of(robot),
        };
        Self {
            range_scale: parameters.range_scale,
            range_offset: parameters.range_offset,
            beacon_height: parameters.beacon_height,
            beacon_heights: parameters
                .beacon_heights
                .iter()
                .map(|(id, &up)| (id.as_str().into(), up))
                .collect(),
            wheels: (0..parameters.robots.len()).map(wheels).collect(),
            found: BTreeMap::new(),
        }
    }

    /// The values of the parameters, and over them what an earlier [`Calibration::memory`] holds.
    pub(in crate::online) fn recalled(parameters: &Parameters, memory: &[(String, f64)]) -> Self {
        let mut calibration = Self::given(parameters);
        for (name, value) in memory.iter().filter(|(_, value)| value.is_finite()) {
            let of_beacon = name.strip_prefix("beacon_heights.").map(|id| Quantity::HeightOf(id.into()));
            let common =
                || Quantity::common(parameters.robots.len()).find(|one| one.name(parameters) == *name);
            if let Some(quantity) = of_beacon.or_else(common).filter(|one| one.is_estimated(parameters)) {
                calibration.set(parameters, &quantity, *value);
            }
        }
        calibration
    }

    /// What was estimated, for when the measurements that showed it are gone.
    pub(in crate::online) fn memory(&self) -> Vec<(String, f64)> {
        self.found.clone().into_iter().collect()
    }

    /// Every parameter of the calibration, with its value to four decimals. In a fleet, those of odometry
    /// are lists in the order of `robots`.
    pub fn pairs(&self) -> Vec<(String, ParameterValue)> {
        self.parameters().map(|(name, value, _)| (name, value)).collect()
    }

    /// The parameters, each with whether it corrects anything.
    fn parameters(&self) -> impl Iterator<Item = (String, ParameterValue, bool)> {
        let number = |value: f64| ParameterValue::Float((value * 1e4).round() / 1e4 + 0.0);
        let one = move |name: &str, value: f64, neutral| (name.to_owned(), number(value), value != neutral);
        let each = |name: &str, of: fn(&Wheels) -> f64, neutral: f64| match &self.wheels[..] {
            [only] => one(name, of(only), neutral),
            fleet => {
                let list = ParameterValue::List(fleet.iter().map(|wheels| number(of(wheels))).collect());
                (name.to_owned(), list, fleet.iter().any(|wheels| of(wheels) != neutral))
            }
        };
        let heights = self.beacon_heights.iter();
        [
            each("odometry_distance_scale", |wheels| wheels.distance_scale, 1.0),
            each("odometry_turn_scale", |wheels| wheels.turn_scale, 1.0),
            each("odometry_veer", |wheels| wheels.veer, 0.0),
            one("range_scale", self.range_scale, 1.0),
            one("range_offset", self.range_offset, 0.0),
            one("beacon_height", self.beacon_height, 0.0),
        ]
        .into_iter()
        .chain(heights.map(move |(id, &up)| one(&format!("beacon_heights.{id}"), up, self.beacon_height)))
    }

    pub(in crate::online) fn get(&self, quantity: &Quantity) -> f64 {
        match quantity {
            Quantity::RangeScale => self.range_scale,
            Quantity::RangeOffset => self.range_offset,
            Quantity::Height => self.beacon_height,
            Quantity::HeightOf(id) => self.height_of(id),
            Quantity::DistanceScale(robot) => self.wheels[*robot].distance_scale,
            Quantity::TurnScale(robot) => self.wheels[*robot].turn_scale,
            Quantity::Veer(robot) => self.wheels[*robot].veer,
        }
    }

    /// Keeps a value within what its parameter takes.
    fn set(&mut self, parameters: &Parameters, quantity: &Quantity, value: f64) {
        let (scale, height) = ([0.1, 10.0], [0.0, 1e3]);
        let (place, [least, most]) = match quantity {
            Quantity::RangeScale => (&mut self.range_scale, scale),
            Quantity::RangeOffset => (&mut self.range_offset, [-1e3, 1e3]),
            Quantity::Height => (&mut self.beacon_height, height),
            Quantity::HeightOf(id) => (self.beacon_heights.entry(id.clone()).or_default(), height),
            Quantity::DistanceScale(robot) => (&mut self.wheels[*robot].distance_scale, scale),
            Quantity::TurnScale(robot) => (&mut self.wheels[*robot].turn_scale, scale),
            Quantity::Veer(robot) => (&mut self.wheels[*robot].veer, [-1.0, 1.0]),
        };
        *place = value.clamp(least, most);
        self.found.insert(quantity.name(parameters), *place);
    }

    pub(in crate::online) fn departed(&self, parameters: &Parameters, departures: &Departures) -> Self {
        let mut departed = self.clone();
        for (quantity, change) in departures {
            // The common height comes before those of single beacons.
            let before = departed.get(quantity);
            let value = match quantity {
                Quantity::Height | Quantity::HeightOf(_) => (before * before + change).max(0.0).sqrt(),
                _ => before + change,
            };
            departed.set(parameters, quantity, value);
        }
        departed
    }

    pub(in crate::online) fn height_of(&self, beacon: &str) -> f64 {
        self.beacon_heights.get(beacon).copied().unwrap_or(self.beacon_height)
    }

    pub(in crate::online) fn corrects_ranges(&self) -> bool {
        (self.range_scale, self.range_offset, self.beacon_height) != (1.0, 0.0, 0.0)
            || !self.beacon_heights.is_empty()
    }

    /// The true distance. In a planar map a range comes with the rise `levelled` taken out of it already, and leaves
    /// without the true `rise`.
    pub(in crate::online) fn range(&self, range: Length, levelled: f64, rise: f64) -> Length {
        range.slanted(levelled).calibrated(self.range_scale, self.range_offset).levelled(rise)
    }
}

impl fmt::Display for Calibration {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = |(name, value, _): (String, ParameterValue, bool)| {
            let is_plain = name.chars().all(|letter| letter.is_ascii_alphanumeric() || "_.".contains(letter));
            if is_plain { format!("{name}: {value}") } else { format!("{name:?}: {value}") }
        };
        let lines: Vec<_> = self.parameters().filter(|(.., corrects)| *corrects).map(line).collect();
        out.write_str(&lines.join("\n"))
    }
}

impl Wheels {
    pub const TRUE: Self = Self { distance_scale: 1.0, turn_scale: 1.0, veer: 0.0 };

    /// The true motion, of a short one that odometry read. It is taken for an arc, whose chord turns by half
    /// of what its end does.
    pub fn motion(&self, read: &Pose) -> Pose {
        let (way, turn) = (read.0.translation.vector / self.distance_scale, read.0.rotation.scaled_axis());
        let change = Vector3::z() * ((turn.z - self.veer * way.x) / self.turn_scale - turn.z);
        Pose(Isometry3::new(UnitQuaternion::new(change / 2.0) * way, turn + change))
    }
}
