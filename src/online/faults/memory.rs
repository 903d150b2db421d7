//! What was estimated, by name, for when the measurements that showed it have been folded.
//!
//! A term is remembered with what the parameters gave, so it counts once when its value has been pasted into them.

use std::collections::BTreeMap;

use super::cell::{Cell, Scope, Table, Term};
use super::corrections::{Corrections, Variances};
use super::given::{NAMED, may_estimate};
use crate::online::model::{SensorId, SensorKind};
use crate::online::parameters::Parameters;

/// The stored names of the terms that have no parameter of their own.
const TERMS: [(Term, &str); 8] = [
    (Term::Mirror, "mirror"),
    (Term::Reversal, "reversal"),
    (Term::Delay, "delay"),
    (Term::Position, "position"),
    (Term::Rotation, "rotation"),
    (Term::Scale, "scale"),
    (Term::Offset, "offset"),
    (Term::Shift, "survey"),
];
const HEIGHTS: &str = "beacon_heights.";
const NOISE: &str = "noise.";

/// A term, a kind of sensor, a robot, a frame, a target and an axis.
type Name = (String, String, Option<String>, Option<String>, Option<String>, usize);

/// The terms of the whole drive that were proven, whether they are held by now or not.
pub fn proven(corrections: &Corrections) -> Table {
    let mut table = Table::new();
    for (cell, value) in
        corrections.held.iter().chain(&corrections.found).filter(|(cell, _)| cell.spell.is_none())
    {
        // A slight part sorts after its term.
        if !cell.term.is_slight() {
            *table.entry(cell.clone()).or_default() += value;
        } else if let Some(scale) = table.get_mut(&cell.scope.cell(cell.term.whole())) {
            *scale += value;
        }
    }
    table
}

/// What some tables have for one number of a cell, on all of its readings.
pub fn total<'a>(
    parameters: &Parameters,
    tables: impl IntoIterator<Item = &'a Table>,
    cell: &Cell,
    axis: usize,
) -> f64 {
    let cells = tables.into_iter().flatten();
    let own = cells.filter(|(other, _)| {
        other.term == cell.term && other.spell.is_none() && other.bears_on(parameters, &cell.scope)
    });
    let surveyed =
        cell.scope.target.as_ref().and_then(|id| parameters.surveyed(id)).filter(|_| cell.is_survey());
    own.map(|(_, value)| value[axis]).sum::<f64>() + surveyed.map_or(0.0, |place| place[axis])
}

pub fn remember(parameters: &Parameters, corrections: &Corrections) -> Vec<(String, f64)> {
    let (proven, mut memory) = (proven(corrections), Vec::new());
    for cell in proven.keys() {
        let axes = if cell.term.is_wiring() { 0..1 } else { cell.term.axes(parameters.dimension().axes()) };
        for axis in axes {
            let value = total(parameters, [&corrections.given, &proven], cell, axis);
            memory.extend(name(parameters, cell, axis).map(|name| (name, cell.term.as_parameter(value))));
        }
    }
    for (SensorId(sensor), Variances { single, effective: [along, about], gate }) in &corrections.noise {
        let numbers = [single, along, about, gate].into_iter().enumerate();
        memory.extend(numbers.map(|(at, &value)| (format!("{NOISE}{sensor}.{at}"), value)));
    }
    memory
}

/// The terms that a memory holds, beyond those that are `given`.
pub fn recall(parameters: &Parameters, given: &Table, memory: &[(String, f64)]) -> Table {
    let cells = memory.iter().filter_map(|(name, value)| Some((cell(parameters, name)?, *value)));
    let mut cells: Vec<_> =
        cells.filter(|((cell, _), value)| value.is_finite() && may_estimate(parameters, cell)).collect();
    // A wide scope comes before those within it.
    cells.sort_by(|one, other| one.0.cmp(&other.0));
    let mut held = Table::new();
    for ((cell, axis), value) in cells {
        let beyond = cell.term.of_parameter(value) - total(parameters, [given, &held], &cell, axis);
        held.entry(cell).or_default()[axis] = beyond;
    }
    held
}

pub fn recall_noise(memory: &[(String, f64)]) -> BTreeMap<SensorId, Variances> {
    let mut noise = BTreeMap::<_, Variances>::new();
    for (name, value) in memory.iter().filter(|(_, value)| value.is_normal() && *value > 0.0) {
        let numbers = name.strip_prefix(NOISE).and_then(|rest| rest.split_once('.'));
        if let Some((Ok(sensor), Ok(at @ 0..4))) =
            numbers.map(|(sensor, at)| (sensor.parse(), at.parse::<usize>()))
        {
            let Variances { single, effective: [along, about], gate } =
                noise.entry(SensorId(sensor)).or_default();
            *[single, along, about, gate][at] = *value;
        }
    }
    noise
}

fn name(parameters: &Parameters, cell: &Cell, axis: usize) -> Option<String> {
    let Scope { kind, robot, frame, target } = &cell.scope;
    let robot = robot.map(|robot| parameters.robots[robot].clone());
    Some(match (cell.governed_by().filter(|_| cell.is_named()), target, &robot) {
        (_, Some(id), _) if cell.term == Term::Height => format!("{HEIGHTS}{id}"),
        (Some(name), None, Some(robot)) => format!("{name}.{robot}"),
        (Some(name), None, None) => name.to_owned(),
        _ => {
            let (term, [frame, target]) =
                (TERMS.iter().find(|(term, _)| *term == cell.term)?.1, [frame, target].map(Option::as_deref));
            serde_json::to_string(&(term, kind.name(), robot, frame, target, axis)).ok()?
        }
    })
}

/// Undoes [`name`].
fn cell(parameters: &Parameters, name: &str) -> Option<(Cell, usize)> {
    if let Some(id) = name.strip_prefix(HEIGHTS) {
        return Some((Scope::of_target(SensorKind::Ranges, &id.into()).cell(Term::Height), 0));
    }
    let (own, robot) = name.split_once('.').map_or((name, None), |(own, robot)| (own, Some(robot)));
    let find = |robot: Option<&str>| robot.map_or(Some(None), |robot| parameters.find_robot(robot).map(Some));
    if let Some(&(kind, term, _)) = NAMED.iter().find(|(.., known)| *known == own) {
        return Some((Scope { robot: find(robot)?, ..Scope::of_kind(kind) }.cell(term), 0));
    }
    let (term, kind, robot, frame, target, axis): Name = serde_json::from_str(name).ok()?;
    let kind = *SensorKind::ALL.iter().find(|known| known.name() == kind)?;
    let scope = Scope {
        kind,
        robot: find(robot.as_deref())?,
        frame: frame.map(Into::into),
        target: target.map(Into::into),
    };
    (axis < 3).then_some((scope.cell(TERMS.iter().find(|(_, known)| *known == term)?.0), axis))
}
