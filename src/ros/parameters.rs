//! The parameter services. They show the values in force, and refuse to change them.

use std::sync::{Arc, Mutex};

use r2r::indexmap::IndexMap;
use r2r::{Parameter, RosParams};

use crate::online::{ParameterValue, Parameters};

const USE_SIM_TIME: &str = "use_sim_time";

/// Makes the services, and follows `/clock` if `use_sim_time` is set. The future answers the calls.
pub(super) fn serve(
    node: &mut r2r::Node,
    parameters: &Parameters,
) -> r2r::Result<impl Future<Output = ()> + Send + use<>> {
    let mut values: IndexMap<_, _> =
        parameters.pairs().into_iter().map(|(name, value)| (name, to_ros(value))).collect();
    values.insert(USE_SIM_TIME.to_owned(), r2r::ParameterValue::Bool(parameters.use_sim_time()));
    let (answers, _changes) = node.make_derived_parameter_handler(Arc::new(Mutex::new(ReadOnly(values))))?;
    Ok(answers)
}

struct ReadOnly(IndexMap<String, r2r::ParameterValue>);

impl RosParams for ReadOnly {
    fn register_parameters(
        &mut self,
        _: &str,
        _: Option<Parameter>,
        registered: &mut IndexMap<String, Parameter>,
    ) -> r2r::Result<()> {
        *registered =
            self.0.iter().map(|(name, value)| (name.clone(), Parameter::new(value.clone()))).collect();
        Ok(())
    }

    fn get_parameter(&mut self, name: &str) -> r2r::Result<r2r::ParameterValue> {
        self.0.get(name).cloned().ok_or_else(|| r2r::Error::InvalidParameterName { name: name.to_owned() })
    }

    fn set_parameter(&mut self, name: &str, value: &r2r::ParameterValue) -> r2r::Result<()> {
        self.check_parameter(name, value)
    }

    fn check_parameter(&self, name: &str, _: &r2r::ParameterValue) -> r2r::Result<()> {
        let msg = "parameters are read once, at the start; restart the node to change one".to_owned();
        Err(r2r::Error::ParameterValueConv { name: name.to_owned(), msg })
    }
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
