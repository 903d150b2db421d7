//! The group `corrections`: what is known to be off in a sensor, and what must not be estimated.

use std::collections::BTreeMap;

use super::value::Setting;
use super::{CORRECTIONS, ParameterError, ParameterValue, Parameters};
use crate::online::model::SensorKind::{
    self, Closures, Gnss, Imu, MoreOdometry, Odometry, Poses, Ranges, Sightings,
};

const ALL: &[SensorKind] = &[Odometry, Sightings, Ranges, Closures, Gnss, Imu, Poses, MoreOdometry];
const OBSERVERS: &[SensorKind] = &[Sightings, Ranges, Closures, Gnss, Imu, Poses, MoreOdometry];

/// What a field takes.
#[derive(Clone, Copy)]
enum Type {
    Text,
    Flag,
    /// From the first number to the second.
    Number(f64, f64),
    /// Three numbers, none larger than this.
    Vector(f64),
    /// Names of other fields.
    Fields,
}

/// Each field, with what it takes and the sensors that have it.
const FIELDS: [(&str, Type, &[SensorKind]); 13] = [
    ("sensor", Type::Text, ALL),
    ("robot", Type::Text, ALL),
    ("frame", Type::Text, OBSERVERS),
    ("target", Type::Text, &[Sightings, Ranges]),
    ("delay", Type::Number(-10.0, 10.0), OBSERVERS),
    ("position", Type::Vector(100.0), &[Sightings, Ranges, Closures, Gnss, Poses, MoreOdometry]),
    ("rotation", Type::Vector(7.0), &[Sightings, Closures, Imu, Poses, MoreOdometry]),
    ("scale", Type::Number(0.1, 10.0), &[Sightings, Ranges]),
    ("offset", Type::Number(-1e3, 1e3), &[Odometry, Ranges]),
    ("mirrored", Type::Flag, &[Odometry, Sightings, Imu]),
    ("reversed", Type::Flag, &[Odometry]),
    ("noise", Type::Number(1e-3, 1e3), ALL),
    ("hold", Type::Fields, ALL),
];
/// What `hold` takes beside the fields: a landmark's survey.
pub const SURVEY: &str = "survey";

/// One member of the group: the fields that were given.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SensorCorrection(pub BTreeMap<&'static str, ParameterValue>);

impl SensorCorrection {
    pub fn kind(&self) -> Option<SensorKind> {
        ALL.iter().copied().find(|kind| Some(kind.name()) == self.text("sensor"))
    }

    pub fn text(&self, field: &str) -> Option<&str> {
        if let ParameterValue::Text(text) = self.0.get(field)? { Some(text) } else { None }
    }

    /// A flag is one number, 0 or 1.
    pub fn numbers(&self, field: &str) -> Option<Vec<f64>> {
        let value = self.0.get(field)?;
        let one = f64::from_value(value).or_else(|| bool::from_value(value).map(f64::from));
        one.map(|number| vec![number]).or_else(|| Vec::from_value(value))
    }

    pub fn holds(&self, field: &str) -> bool {
        matches!(self.0.get("hold"), Some(ParameterValue::List(held)) if held.contains(&ParameterValue::Text(field.into())))
    }
}

impl Type {
    /// The value as it is kept, or else what was expected.
    fn read(self, value: &ParameterValue) -> Result<ParameterValue, String> {
        let estimated = || FIELDS[4..12].iter().map(|(field, ..)| *field).chain([SURVEY]);
        let (read, expected) = match self {
            Self::Text => (String::from_value(value).map(|_| value.clone()), String::expected()),
            Self::Flag => (bool::from_value(value).map(|_| value.clone()), bool::expected()),
            Self::Number(least, most) => {
                let number = f64::from_value(value).filter(|number| (least..=most).contains(number));
                (number.map(ParameterValue::Float), format!("from {least} to {most}"))
            }
            Self::Vector(most) => {
                let is_sound = |all: &Vec<f64>| all.len() == 3 && all.iter().all(|one| one.abs() <= most);
                let vector = Vec::from_value(value).filter(is_sound);
                (vector.map(|vector| vector.to_value()), format!("[x, y, z], each from -{most} to {most}"))
            }
            Self::Fields => {
                let is_known = |name: &String| name.is_empty() || estimated().any(|field| field == name);
                let names = Vec::<String>::from_value(value).filter(|names| names.iter().all(is_known));
                let expected = format!("a list of some of {}", estimated().collect::<Vec<_>>().join(", "));
                (names.map(|_| value.clone()), expected)
            }
        };
        read.ok_or(expected)
    }
}

impl Parameters {
    /// Sets `corrections.LABEL.FIELD`, where `member` is the part after the first dot.
    pub(super) fn set_correction(
        &mut self,
        name: &str,
        member: &str,
        value: &ParameterValue,
    ) -> Result<(), ParameterError> {
        let (label, field) = member.rsplit_once('.').unwrap_or((member, ""));
        let Some(&(field, takes, _)) = FIELDS.iter().find(|(known, ..)| *known == field) else {
            return Err(ParameterError::unknown(
                name,
                FIELDS.map(|(field, ..)| format!("{CORRECTIONS}.{label}.{field}")),
            ));
        };
        let value =
            takes.read(value).map_err(|expected| ParameterError::invalid(name, expected, value.clone()))?;
        self.corrections.entry(label.to_owned()).or_default().0.insert(field, value);
        Ok(())
    }

    pub(super) fn check_corrections(&self) -> Result<(), ParameterError> {
        for (label, correction) in &self.corrections {
            let name = |field: &str| format!("{CORRECTIONS}.{label}.{field}");
            let refuse = |field: &str, expected: String| match correction.0.get(field) {
                Some(value) => Err(ParameterError::invalid(&name(field), expected, value.clone())),
                None => Err(ParameterError::Missing(name(field))),
            };
            let names =
                |kinds: &[SensorKind]| kinds.iter().map(|kind| kind.name()).collect::<Vec<_>>().join(", ");
            let Some(kind) = correction.kind() else {
                return refuse("sensor", format!("one of {}", names(ALL)));
            };
            if correction.text("robot").is_some_and(|robot| self.find_robot(robot).is_none()) {
                return refuse("robot", "one of `robots`".into());
            }
            let is_amiss = |(field, _, kinds): &&(_, _, &[_])| {
                correction.0.contains_key(field) && !kinds.contains(&kind)
            };
            if let Some((field, _, kinds)) = FIELDS.iter().find(is_amiss) {
                return refuse(field, format!("left out: it is for {}", names(kinds)));
            }
        }
        Ok(())
    }
}
