//! What every output of findings shares.

use std::collections::HashSet;

use serde_json::{Map, Value, json};

use crate::online::{Finding, MapEstimate, Stamp};

const NANOSECONDS: Stamp = 1_000_000_000;

impl MapEstimate {
    /// The `warnings` that are not the text of one of the `findings`.
    pub fn other_warnings(&self) -> impl Iterator<Item = &String> {
        let findings: HashSet<_> = self.findings.iter().map(Finding::to_string).collect();
        self.warnings.iter().filter(move |warning| !findings.contains(*warning))
    }
}

impl Finding {
    pub(crate) fn finite_value(&self) -> Option<f64> {
        self.value.filter(|value| value.is_finite())
    }

    pub(crate) fn finite_position(&self) -> Option<[f64; 3]> {
        self.position.filter(|position| position.iter().all(|coordinate| coordinate.is_finite()))
    }

    /// What does not apply is left out.
    pub(super) fn to_json(&self) -> Value {
        let seconds = |stamp: Stamp| (stamp / NANOSECONDS) as f64 + (stamp % NANOSECONDS) as f64 / 1e9;
        let members = [
            ("sensor", json!(self.sensor.name())),
            ("kind", json!(self.kind.name())),
            ("cause", json!(self.cause)),
            ("remedy", json!(self.remedy)),
            ("robot", json!(self.robot)),
            ("frame", json!(self.frame)),
            ("target", json!(self.target)),
            ("start", json!(self.start.map(seconds))),
            ("end", json!(self.end.map(seconds))),
            ("value", json!(self.finite_value())),
            ("position", json!(self.finite_position())),
        ];
        let present = members.into_iter().filter(|(_, value)| !value.is_null());
        Value::Object(present.map(|(name, value)| (name.to_owned(), value)).collect::<Map<_, _>>())
    }
}
