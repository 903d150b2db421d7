//! The corrections of the whole drive, as parameters.

use std::collections::BTreeMap;
use std::fmt;

use nalgebra::Vector3;

use super::cell::{Cell, Scope, Table, Term};
use super::corrections::Corrections;
use super::evidence::Evidence;
use super::given::{NAMED, given, scope_of};
use super::memory::{proven, remember, total};
use super::prices::sizes;
use crate::online::model::SensorKind;
use crate::online::parameters::{CORRECTIONS, ParameterValue, Parameters, SURVEYED, SensorCorrection};

/// The errors of the sensors that a map was corrected for: the parameters' values, unless the data has proven others.
///
/// `Display` gives the lines for a parameter file, of the values that correct anything.
#[derive(Clone, Debug, PartialEq)]
pub struct Calibration {
    /// Each with whether it corrects anything.
    parameters: Vec<(String, ParameterValue, bool)>,
    memory: Vec<(String, f64)>,
}

/// The group `corrections`, as it is being mended.
struct Group<'a> {
    evidence: &'a Evidence<'a>,
    members: BTreeMap<String, SensorCorrection>,
}

impl Calibration {
    /// `noise` has the sensors that are worse than they say, each with the factor on its standard deviations.
    pub(in crate::online) fn new(
        evidence: &Evidence,
        corrections: &Corrections,
        noise: &[(Scope, f64)],
    ) -> Self {
        let (parameters, proven) = (evidence.parameters, proven(corrections));
        let value = |cell: &Cell, axis| {
            cell.term.as_parameter(total(parameters, [&corrections.given, &proven], cell, axis))
        };
        let mut all = Vec::new();
        for (kind, term, name) in NAMED {
            let of_robot = |robot| value(&Scope::of_robot(kind, robot).cell(term), 0);
            let count = if kind == SensorKind::Odometry { parameters.robots.len() } else { 1 };
            let values: Vec<_> = (0..count).map(of_robot).collect();
            all.push((
                name.to_owned(),
                numbers(&values),
                values.iter().any(|&one| one != term.as_parameter(0.0)),
            ));
        }
        let common = value(&Scope::of_kind(SensorKind::Ranges).cell(Term::Height), 0);
        let found = proven
            .keys()
            .filter(|cell| cell.term == Term::Height)
            .filter_map(|cell| cell.scope.target.clone());
        let beacons = parameters.beacon_heights.keys().map(|id| id.as_str().into()).chain(found);
        for id in beacons.collect::<std::collections::BTreeSet<_>>() {
            let height = value(&Scope::of_target(SensorKind::Ranges, &id).cell(Term::Height), 0);
            all.push((format!("beacon_heights.{id}"), numbers(&[height]), height != common));
        }
        for cell in proven.keys().filter(|cell| cell.is_survey()) {
            let Some(id) = cell.scope.target.as_deref() else { continue };
            let axes = parameters.surveyed_landmarks.get(id).map_or(0, Vec::len);
            let place: Vec<_> = (0..axes).map(|axis| value(cell, axis)).collect();
            all.extend((axes > 0).then(|| (format!("{SURVEYED}.{id}"), numbers(&place), true)));
        }
        let mut group = Group::new(evidence, &proven);
        noise.iter().for_each(|(scope, factor)| group.scale_noise(scope, *factor));
        all.extend(group.pairs().map(|(name, value)| (name, value, true)));
        Self { parameters: all, memory: remember(parameters, corrections) }
    }

    /// The values of the parameters.
    pub(in crate::online) fn given(evidence: &Evidence) -> Self {
        Self::new(evidence, &Corrections { given: given(evidence.parameters), ..Corrections::default() }, &[])
    }

    /// What was estimated, for when the measurements that showed it are gone.
    pub(in crate::online) fn memory(&self) -> Vec<(String, f64)> {
        self.memory.clone()
    }

    /// Every parameter of the calibration, with its value to four decimals. In a fleet, those of odometry
    /// are lists in the order of `robots`.
    pub fn pairs(&self) -> Vec<(String, ParameterValue)> {
        self.parameters.iter().map(|(name, value, _)| (name.clone(), value.clone())).collect()
    }
}

impl fmt::Display for Calibration {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = |(name, value, _): &(String, ParameterValue, bool)| {
            let is_plain = name.chars().all(|letter| letter.is_ascii_alphanumeric() || "_.".contains(letter));
            if is_plain { format!("{name}: {value}") } else { format!("{name:?}: {value}") }
        };
        let lines: Vec<_> = self.parameters.iter().filter(|(.., corrects)| *corrects).map(line).collect();
        out.write_str(&lines.join("\n"))
    }
}

impl<'a> Group<'a> {
    /// The given members, with those of the `proven` terms that are large enough to matter.
    fn new(evidence: &'a Evidence<'a>, proven: &Table) -> Self {
        let mut group = Self { evidence, members: evidence.parameters.corrections.clone() };
        for (cell, value) in proven.iter().filter(|(cell, value)| matters(cell, value)) {
            let Some(field) = cell.term.field().filter(|_| !cell.is_named()) else { continue };
            let (term, member) = (cell.term, group.member(&cell.scope));
            let given = member.numbers(field).unwrap_or_else(|| vec![term.as_parameter(0.0)]);
            let sum = |axis: usize| {
                term.as_parameter(given.get(axis).map_or(0.0, |&own| term.of_parameter(own)) + value[axis])
            };
            let value = match term {
                Term::Mirror | Term::Reversal => ParameterValue::Bool(sum(0).round() % 2.0 != 0.0),
                Term::Position | Term::Rotation => numbers(&[0, 1, 2].map(sum)),
                _ => numbers(&[sum(0)]),
            };
            member.0.insert(field, value);
        }
        group
    }

    /// Multiplies the standard deviations of some readings.
    fn scale_noise(&mut self, scope: &Scope, factor: f64) {
        let member = self.member(scope);
        let given: f64 = member.numbers("noise").into_iter().flatten().product();
        member.0.insert("noise", numbers(&[(given * factor).min(1e3)]));
    }

    fn pairs(self) -> impl Iterator<Item = (String, ParameterValue)> {
        self.members.into_iter().flat_map(|(label, member)| {
            member.0.into_iter().map(move |(field, value)| (format!("{CORRECTIONS}.{label}.{field}"), value))
        })
    }

    /// The member for just these readings, which is added if there is none. It names no more than it must.
    fn member(&mut self, scope: &Scope) -> &mut SensorCorrection {
        let parameters = self.evidence.parameters;
        let of_robot = Scope { frame: None, ..scope.clone() };
        let mut scope = if self.evidence.has_several(&of_robot) { scope.clone() } else { of_robot };
        scope.robot.take_if(|_| parameters.robots.len() == 1);
        let known =
            self.members.iter().find(|(_, member)| scope_of(parameters, member).as_ref() == Some(&scope));
        let label =
            known.map_or_else(|| free_label(parameters, &scope, &self.members), |(label, _)| label.clone());
        self.members.entry(label).or_insert_with(|| {
            let robot = scope.robot.map(|robot| parameters.robots[robot].as_str());
            let names = [Some(scope.kind.name()), robot, scope.frame.as_deref(), scope.target.as_deref()];
            let fields = ["sensor", "robot", "frame", "target"].into_iter().zip(names);
            SensorCorrection(
                fields
                    .filter_map(|(field, name)| Some((field, ParameterValue::Text(name?.into()))))
                    .collect(),
            )
        })
    }
}

/// Whether a term is too large to be the ordinary imperfection of a sensor.
pub fn matters(cell: &Cell, value: &Vector3<f64>) -> bool {
    value.norm() > sizes(cell)[1] || cell.is_survey()
}

/// A label that no member has, and that ROS takes in a parameter's name.
fn free_label(
    parameters: &Parameters,
    scope: &Scope,
    members: &BTreeMap<String, SensorCorrection>,
) -> String {
    let robot = scope.robot.map(|robot| parameters.robots[robot].as_str());
    let parts = [robot, Some(scope.kind.name()), scope.frame.as_deref(), scope.target.as_deref()];
    let mut label = parts
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join("_")
        .replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
    while members.contains_key(&label) {
        label.push('_');
    }
    label
}

/// One number or a list, to four decimals.
fn numbers(values: &[f64]) -> ParameterValue {
    let number = |value: &f64| ParameterValue::Float((value * 1e4).round() / 1e4 + 0.0);
    if let [only] = values { number(only) } else { ParameterValue::List(values.iter().map(number).collect()) }
}
