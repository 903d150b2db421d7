//! The values that a parameter can have, and what can be wrong with one.

use std::fmt;
use std::ops::RangeInclusive;
use std::path::PathBuf;

/// A parameter's value, as ROS 2 holds it.
#[derive(Clone, Debug, PartialEq)]
pub enum ParameterValue {
    /// `true` or `false`.
    Bool(bool),
    /// A whole number. It also serves where a float is expected.
    Integer(i64),
    /// A number.
    Float(f64),
    /// A string.
    Text(String),
    /// An array.
    List(Vec<ParameterValue>),
}

impl fmt::Display for ParameterValue {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(value) => write!(formatter, "{value}"),
            Self::Integer(value) => write!(formatter, "{value}"),
            Self::Float(value) => write!(formatter, "{value:?}"),
            Self::Text(value) => write!(formatter, "{value:?}"),
            Self::List(values) => {
                write!(formatter, "[{}]", values.iter().map(Self::to_string).collect::<Vec<_>>().join(", "))
            }
        }
    }
}

/// Why parameters were refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ParameterError {
    /// No parameter has this name.
    #[error("unknown parameter `{name}`: did you mean `{nearest}`?")]
    Unknown {
        /// The name that was given.
        name: String,
        /// The most similar name of a parameter.
        nearest: String,
    },
    /// A value of the wrong type, or out of range.
    #[error("parameter `{name}` must be {expected}, not {value}")]
    Invalid {
        /// The parameter.
        name: String,
        /// What it takes.
        expected: String,
        /// What was given.
        value: ParameterValue,
    },
    /// Another parameter makes this one necessary.
    #[error("parameter `{0}` is missing")]
    Missing(String),
    /// It was to be changed while running, and is read only at the start.
    #[error("parameter `{0}` is read once, at the start; restart the node to change it")]
    Fixed(String),
    /// Text that is no parameter file, or no `NAME:=VALUE`.
    #[error("{0}")]
    Syntax(String),
    /// A parameter file that cannot be read or understood.
    #[error("{}: {reason}", path.display())]
    File {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
}

impl ParameterError {
    pub(super) fn invalid(name: &str, expected: impl Into<String>, value: ParameterValue) -> Self {
        Self::Invalid { name: name.to_owned(), expected: expected.into(), value }
    }

    pub(super) fn unknown(name: &str, known: impl IntoIterator<Item = String>) -> Self {
        let likeness = |known: &String| strsim::normalized_damerau_levenshtein(name, known);
        let nearest = known.into_iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        Self::Unknown { name: name.to_owned(), nearest: nearest.unwrap_or_default() }
    }
}

/// A type that a parameter can have.
pub(super) trait Setting: Sized {
    /// The type in words.
    fn expected() -> String;
    fn from_value(value: &ParameterValue) -> Option<Self>;
    fn to_value(&self) -> ParameterValue;

    fn read(name: &str, value: &ParameterValue) -> Result<Self, ParameterError> {
        Self::from_value(value).ok_or_else(|| ParameterError::invalid(name, Self::expected(), value.clone()))
    }
}

macro_rules! setting {
    ($type:ty, $expected:literal, $variant:ident $(, $other:pat => $converted:expr)?) => {
        impl Setting for $type {
            fn expected() -> String {
                $expected.into()
            }

            fn from_value(value: &ParameterValue) -> Option<Self> {
                match value {
                    ParameterValue::$variant(value) => Some(value.to_owned()),
                    $($other => Some($converted),)?
                    _ => None,
                }
            }

            fn to_value(&self) -> ParameterValue {
                ParameterValue::$variant(self.to_owned())
            }
        }
    };
}

setting!(bool, "true or false", Bool);
setting!(i64, "an integer", Integer);
setting!(f64, "a number", Float, ParameterValue::Integer(whole) => *whole as f64);
setting!(String, "a string", Text);

impl<Item: Setting> Setting for Vec<Item> {
    fn expected() -> String {
        format!("a list, each item {}", Item::expected())
    }

    fn from_value(value: &ParameterValue) -> Option<Self> {
        let ParameterValue::List(items) = value else { return None };
        items.iter().map(Item::from_value).collect()
    }

    fn to_value(&self) -> ParameterValue {
        ParameterValue::List(self.iter().map(Item::to_value).collect())
    }
}

/// A number that may differ from robot to robot.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::online) enum PerRobot {
    All(f64),
    /// In the order of `robots`.
    Each(Vec<f64>),
}

impl PerRobot {
    pub fn of(&self, robot: usize) -> f64 {
        match self {
            Self::All(value) => *value,
            Self::Each(values) => values[robot],
        }
    }

    pub(super) fn check(
        &self,
        name: &str,
        range: RangeInclusive<f64>,
        robots: usize,
    ) -> Result<(), ParameterError> {
        let complete = !matches!(self, Self::Each(values) if values.len() != robots);
        if complete && (0..robots).all(|robot| range.contains(&self.of(robot))) {
            return Ok(());
        }
        let expected = format!("from {} to {}: {}", range.start(), range.end(), Self::expected());
        Err(ParameterError::invalid(name, expected, self.to_value()))
    }
}

impl Setting for PerRobot {
    fn expected() -> String {
        "a number, or a list with one for each of `robots`".into()
    }

    fn from_value(value: &ParameterValue) -> Option<Self> {
        f64::from_value(value).map(Self::All).or_else(|| Vec::from_value(value).map(Self::Each))
    }

    fn to_value(&self) -> ParameterValue {
        match self {
            Self::All(value) => value.to_value(),
            Self::Each(values) => values.to_value(),
        }
    }
}
