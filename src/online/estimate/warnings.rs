//! The warnings of a map, and their log.

use std::collections::BTreeMap;

use crate::online::model::{Stamp, seconds_between};
use crate::solver::{self, WarningKind};

/// What may pass by itself is logged when it has held for so many seconds.
const PATIENCE: f64 = 30.0;
/// So many beacons are named, the latest ones.
const NAMED: usize = 10;
/// So many subjects are remembered as logged. Later ones go unlogged, but are still in each estimate.
const SUBJECTS: usize = 10_000;

pub struct Warning {
    /// Stays the same while the figures in the text change.
    pub subject: String,
    pub text: String,
    /// It is usual for a young map, or for a moment.
    pub may_pass: bool,
}

impl Warning {
    pub fn lasting(subject: impl Into<String>, text: String) -> Self {
        Self { subject: subject.into(), text, may_pass: false }
    }

    pub fn passing(subject: impl Into<String>, text: String) -> Self {
        Self { subject: subject.into(), text, may_pass: true }
    }
}

/// Logs each warning once.
#[derive(Default)]
pub struct Log {
    /// Since when each subject has held; `None` once it is logged.
    subjects: BTreeMap<String, Option<Stamp>>,
}

impl Log {
    pub fn note(&mut self, warnings: &[Warning], now: Stamp) {
        self.subjects
            .retain(|subject, since| since.is_none() || warnings.iter().any(|one| one.subject == *subject));
        for warning in warnings {
            if self.subjects.len() >= SUBJECTS && !self.subjects.contains_key(&warning.subject) {
                continue;
            }
            let since = self.subjects.entry(warning.subject.clone()).or_insert(Some(now));
            if since.take_if(|since| !warning.may_pass || seconds_between(*since, now) >= PATIENCE).is_some()
            {
                tracing::warn!("{}", warning.text);
            }
        }
    }
}

/// The solver's warnings. An estimate is not called unverified while the climb can go on.
pub fn of_solver(warnings: &[solver::Warning], can_climb: bool) -> Vec<Warning> {
    let of_beacons = warnings.iter().filter(|warning| warning.landmark().is_some());
    let others = warnings.iter().filter(|warning| warning.landmark().is_none());
    let convert = |warning: &solver::Warning| match warning.kind() {
        WarningKind::Unverified if can_climb => None,
        WarningKind::UncheckedOdometry => Some(Warning::lasting("unchecked", warning.to_string())),
        kind => Some(Warning::passing(format!("{kind:?} {:?}", warning.landmark()), warning.to_string())),
    };
    others.chain(of_beacons.rev().take(NAMED)).filter_map(convert).collect()
}
