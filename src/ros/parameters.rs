//! The parameter services. They show the values in force, and take the changes that the mapper can make.

use std::sync::{Arc, Mutex};

use r2r::indexmap::IndexMap;
use r2r::{Parameter, RosParams};
use tokio::runtime::Runtime;

use super::{lock, messages};
use crate::online::{Mapper, ParameterValue, Parameters};

const USE_SIM_TIME: &str = "use_sim_time";

/// The spinning thread's end.
pub(super) struct ParameterServices(Arc<Mutex<Settings>>);

struct Settings {
    /// The mapper's, with `accepted` applied.
    parameters: Parameters,
    /// The changes that the mapper has yet to make.
    accepted: Vec<(String, ParameterValue)>,
}

impl ParameterServices {
    /// Makes the services, and follows `/clock` if `use_sim_time` is set.
    pub fn spawn(node: &mut r2r::Node, parameters: &Parameters, runtime: &Runtime) -> r2r::Result<Self> {
        let settings =
            Arc::new(Mutex::new(Settings { parameters: parameters.clone(), accepted: Vec::new() }));
        let (answers, _changes) = node.make_derived_parameter_handler(settings.clone())?;
        runtime.spawn(answers);
        Ok(Self(settings))
    }

    pub fn has_changes(&self) -> bool {
        !lock(&self.0).accepted.is_empty()
    }

    /// Hands the changes to the mapper, and from then on shows its parameters.
    pub fn synchronise(&self, mapper: &mut Mapper) {
        let mut settings = lock(&self.0);
        for (name, value) in std::mem::take(&mut settings.accepted) {
            match mapper.set_parameters(vec![(name.clone(), value.clone())]) {
                Ok(()) => tracing::info!("`{name}` is now {value}"),
                Err(error) => tracing::error!("{error}"),
            }
        }
        settings.parameters = mapper.parameters().clone();
    }
}

impl Settings {
    fn values(&self) -> impl Iterator<Item = (String, r2r::ParameterValue)> {
        let clock = (USE_SIM_TIME.to_owned(), ParameterValue::Bool(self.parameters.use_sim_time()));
        self.parameters.pairs().into_iter().chain([clock]).map(|(name, value)| (name, to_ros(value)))
    }

    /// The change as the mapper takes it, and the parameters after it.
    fn try_out(&self, name: &str, value: &r2r::ParameterValue) -> r2r::Result<(ParameterValue, Parameters)> {
        let refusal = |cause: &str| r2r::Error::ParameterValueConv {
            name: name.to_owned(),
            msg: messages::text(cause),
        };
        let value = from_ros(value.clone()).ok_or_else(|| refusal("a parameter cannot be unset"))?;
        let changed = self.parameters.changed(vec![(name.to_owned(), value.clone())]);
        Ok((value, changed.map_err(|error| refusal(&error.to_string()))?))
    }
}

impl RosParams for Settings {
    fn register_parameters(
        &mut self,
        _: &str,
        _: Option<Parameter>,
        registered: &mut IndexMap<String, Parameter>,
    ) -> r2r::Result<()> {
        *registered = self.values().map(|(name, value)| (name, Parameter::new(value))).collect();
        Ok(())
    }

    fn get_parameter(&mut self, name: &str) -> r2r::Result<r2r::ParameterValue> {
        let value = self.values().find(|(known, _)| known == name).map(|(_, value)| value);
        value.ok_or_else(|| r2r::Error::InvalidParameterName { name: name.to_owned() })
    }

    fn set_parameter(&mut self, name: &str, value: &r2r::ParameterValue) -> r2r::Result<()> {
        let (value, changed) = self.try_out(name, value)?;
        if changed != self.parameters {
            self.parameters = changed;
            self.accepted.push((name.to_owned(), value));
        }
        Ok(())
    }

    fn check_parameter(&self, name: &str, value: &r2r::ParameterValue) -> r2r::Result<()> {
        self.try_out(name, value).map(drop)
    }
}

fn from_ros(value: r2r::ParameterValue) -> Option<ParameterValue> {
    fn list<T>(items: Vec<T>, item: impl Fn(T) -> ParameterValue) -> ParameterValue {
        ParameterValue::List(items.into_iter().map(item).collect())
    }
    Some(match value {
        r2r::ParameterValue::NotSet => return None,
        r2r::ParameterValue::Bool(value) => ParameterValue::Bool(value),
        r2r::ParameterValue::Integer(value) => ParameterValue::Integer(value),
        r2r::ParameterValue::Double(value) => ParameterValue::Float(value),
        r2r::ParameterValue::String(value) => ParameterValue::Text(value),
        r2r::ParameterValue::BoolArray(items) => list(items, ParameterValue::Bool),
        r2r::ParameterValue::ByteArray(items) => list(items, |byte| ParameterValue::Integer(byte.into())),
        r2r::ParameterValue::IntegerArray(items) => list(items, ParameterValue::Integer),
        r2r::ParameterValue::DoubleArray(items) => list(items, ParameterValue::Float),
        r2r::ParameterValue::StringArray(items) => list(items, ParameterValue::Text),
    })
}

fn to_ros(value: ParameterValue) -> r2r::ParameterValue {
    match value {
        ParameterValue::Bool(value) => r2r::ParameterValue::Bool(value),
        ParameterValue::Integer(value) => r2r::ParameterValue::Integer(value),
        ParameterValue::Float(value) => r2r::ParameterValue::Double(value),
        ParameterValue::Text(value) => r2r::ParameterValue::String(value),
        ParameterValue::List(items) => match items.iter().map(number).collect::<Option<Vec<_>>>() {
            Some(numbers) if !numbers.is_empty() => r2r::ParameterValue::DoubleArray(numbers),
            _ => r2r::ParameterValue::StringArray(items.into_iter().map(text).collect()),
        },
    }
}

fn number(value: &ParameterValue) -> Option<f64> {
    match *value {
        ParameterValue::Integer(value) => Some(value as f64),
        ParameterValue::Float(value) => Some(value),
        _ => None,
    }
}

fn text(value: ParameterValue) -> String {
    match value {
        ParameterValue::Text(text) => text,
        other => other.to_string(),
    }
}
