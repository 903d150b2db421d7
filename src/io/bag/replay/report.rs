//! The report of an on-line estimate: the certificate, and beside it the findings, the fit and the calibration.

use serde_json::{Value, json};

use super::Outcome;
use crate::io::file::Report;
use crate::online::{Finding, MapEstimate, ParameterValue, SensorFit};

impl Outcome {
    /// The report of the final map, with the figures of the whole replay.
    pub fn report(&self) -> Report {
        let Self { map, cycles, duration, statistics, .. } = self;
        Report::from(&**map)
            .with("solve_seconds", cycles.iter().map(|cycle| cycle.solve_time.as_secs_f64()).sum())
            .with("cycles", cycles.len() as f64)
            .with("dropped", statistics.topics.iter().map(|topic| topic.dropped as f64).sum())
            .with("folded", statistics.folded as f64)
            .with("bag_seconds", duration.as_secs_f64())
    }
}

impl From<&MapEstimate> for Report {
    fn from(map: &MapEstimate) -> Self {
        let lines: String =
            map.fit.sensors.iter().map(|sensor| format!("\n{}: {sensor}", sensor.name)).collect();
        let sensors: Vec<_> = map.fit.sensors.iter().map(sensor_json).collect();
        let pairs = map.calibration.pairs().into_iter().map(|(name, value)| (name, value_json(&value)));
        let rejections =
            map.rejected.iter().map(|one| json!({ "name": one.name, "sigmas": one.cost.sqrt() }));
        let mut report = Report::new(&map.graph, &map.solution)
            .with_warnings(&map.findings)
            .with_warnings(&map.warnings)
            .with_json("findings", map.findings.iter().map(Finding::to_json).collect::<Vec<_>>())
            .with_line("fit", format_args!("{}{lines}", map.fit.verdict))
            .with_json("fit", map.fit.verdict.to_string())
            .with_json("sensors", sensors)
            .with_json("calibration", Value::Object(pairs.collect()))
            .with_json("rejections", rejections.collect::<Vec<_>>());
        let calibration = map.calibration.to_string();
        if !calibration.is_empty() {
            report = report.with_line("calibration", calibration);
        }
        report
    }
}

fn sensor_json(SensorFit { name, used, rejected, residual, poor, .. }: &SensorFit) -> Value {
    json!({ "name": name, "used": used, "rejected": rejected, "residual": residual, "poor": poor })
}

fn value_json(value: &ParameterValue) -> Value {
    match value {
        ParameterValue::Bool(value) => json!(value),
        ParameterValue::Integer(value) => json!(value),
        ParameterValue::Float(value) => json!(value),
        ParameterValue::Text(value) => json!(value),
        ParameterValue::List(values) => values.iter().map(value_json).collect(),
    }
}
