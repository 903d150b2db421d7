//! The words for what was wrong for a while.

use std::collections::BTreeMap;

use nalgebra::Vector3;

use super::terms::describe;
use super::{Weighed, about};
use crate::online::faults::{Cell, Evidence, Hypothesis, Reading, Scope, TELLING, Term, matters};
use crate::online::model::{Finding, FindingKind, Seconds, SensorKind, Stamp};

/// So many spells are named, the latest ones, and so many landmarks in one finding.
const NAMED: usize = 10;

pub fn list(evidence: &Evidence, hypothesis: &Hypothesis) -> Vec<Weighed> {
    let cells = hypothesis.corrections.held.iter().chain(&hypothesis.corrections.found);
    let (voids, mut others): (Vec<_>, Vec<_>) = cells
        .filter(|(cell, _)| cell.spell.is_some())
        .partition(|(cell, _)| cell.term == Term::Void && !cell.is_slip());
    others.retain(|(cell, value)| matters(cell, value));
    others.sort_by_key(|(cell, _)| cell.changes().max());
    let mut all: Vec<_> = others
        .into_iter()
        .rev()
        .take(NAMED)
        .map(|(cell, value)| of_spell(evidence, hypothesis, cell, value))
        .collect();
    let mut by_sensor = BTreeMap::<_, Vec<_>>::new();
    for (cell, _) in voids {
        by_sensor.entry(Scope { frame: None, target: None, ..cell.scope.clone() }).or_default().push(cell);
    }
    all.extend(by_sensor.iter().filter_map(|(sensor, cells)| of_voids(evidence, hypothesis, sensor, cells)));
    all
}

fn of_spell(evidence: &Evidence, hypothesis: &Hypothesis, cell: &Cell, value: &Vector3<f64>) -> Weighed {
    let [mut start, mut end] =
        cell.spell.unwrap_or_default().map(|stamp| cell.changes().find(|&own| own == stamp));
    let first = evidence.readings_of(cell).min_by_key(|reading| reading.stamp);
    let mut position =
        first.and_then(|reading| hypothesis.values.pose(reading.keyframe)).map(|pose| pose.position());
    let (kind, cause, remedy, size) = match (cell.term, &cell.scope.target) {
        (Term::Void | Term::Stall, _) => {
            start = first.map(|step| evidence.provenance(step).from_stamp).or(start);
            let why = if cell.term == Term::Stall {
                "the wheels spun while the robot stood"
            } else {
                "the robot was carried, or slipped"
            };
            let (when, degrees) = (when(start, end), value.y.to_degrees());
            let cause = format!(
                " gave way {when}, by {:.1} m and {degrees:.0} degrees: it seems that {why}",
                value.x
            );
            (
                FindingKind::Void,
                cause,
                "The map follows the other sensors there; `doubt_odometry: false` forbids that",
                value.x,
            )
        }
        (Term::Shift, Some(id)) => {
            position = evidence.graph.find_landmark(id).and_then(|key| hypothesis.values.landmark(key));
            let cause = if start.is_none() {
                start = evidence.readings_of(cell).map(|reading| reading.stamp).max().or(end);
                let [from, to] = [start, end].map(|stamp| Seconds(stamp.unwrap_or_default()));
                let when =
                    if start == end { format!("before {to}") } else { format!("between {from} and {to}") };
                format!(
                    ": landmark {id:?} was moved by {:.2} m {when}: the map has its later place",
                    value.norm()
                )
            } else {
                format!(": landmark {id:?} was {:.2} m from its place {}", value.norm(), when(start, end))
            };
            (FindingKind::Shift, cause, "If it was not moved, two tags share that id", value.norm())
        }
        (Term::Shift, None) if cell.is_lasting_jump() => {
            (start, end) = (start.or(end), None);
            let cause = format!(
                " jumped by {:.2} m at {}, and stayed there. Either the fixes since are off, or those before were, as when a \
                 base station is moved; or else odometry jumped",
                value.norm(),
                Seconds(start.unwrap_or_default())
            );
            (
                FindingKind::Shift,
                cause,
                "The data cannot tell which. Check the receiver's corrections and its base station",
                value.norm(),
            )
        }
        (Term::Shift, None) => {
            let cause = format!(
                " was off by {:.2} m {}, as with an RTK float or multipath",
                value.norm(),
                when(start, end)
            );
            (
                FindingKind::Shift,
                cause,
                "The map corrects for it. Check the antenna's view of the sky there",
                value.norm(),
            )
        }
        _ => {
            let (kind, cause, size) = describe(evidence, cell, value, value);
            (
                kind,
                format!(", {}{cause}", when(start, end)),
                "The map corrects for it. Look for what changed then",
                size,
            )
        }
    };
    Weighed(
        Finding { start, end, position, value: Some(size), ..about(evidence, cell, kind, &cause, remedy) },
        size.abs(),
    )
}

/// All voids of one observer together.
fn of_voids(
    evidence: &Evidence,
    hypothesis: &Hypothesis,
    sensor: &Scope,
    cells: &[&Cell],
) -> Option<Weighed> {
    let (mut targets, mut readings) = (BTreeMap::<_, usize>::new(), Vec::<&Reading>::new());
    for cell in cells {
        let before = readings.len();
        readings.extend(evidence.readings_of(cell));
        cell.scope.target.iter().for_each(|id| *targets.entry(id).or_default() += readings.len() - before);
    }
    // Nothing takes back what a few steps of odometry have cost.
    let is_telling = readings.len() >= TELLING || sensor.kind == SensorKind::MoreOdometry;
    let first = readings.iter().min_by_key(|reading| reading.stamp).filter(|_| is_telling)?;
    let (start, end) = (Some(first.stamp), readings.iter().map(|reading| reading.stamp).max());
    targets.retain(|_, count| *count > 0);
    let word = if sensor.kind == SensorKind::Ranges { "to" } else { "of" };
    let named: Vec<_> =
        targets.iter().take(NAMED).map(|(id, count)| format!("{count} {word} {id:?}")).collect();
    let (which, when) =
        (if named.is_empty() { readings.len().to_string() } else { named.join(", ") }, when(start, end));
    let is_long = sensor.kind == SensorKind::Ranges
        && readings.iter().all(|range| !hypothesis.score(range).is_short || hypothesis.score(range).fits());
    let is_overruled = |cell: &Cell| {
        cell.is_survey() && cell.scope.target.as_ref().is_some_and(|id| targets.contains_key(id))
    };
    let (how, remedy) = match sensor.kind {
        _ if hypothesis.corrections.cells().any(|(cell, _)| is_overruled(cell)) => (
            "disagree with the rest",
            "A landmark whose survey is overruled may have been moved during the drive",
        ),
        _ if is_long => {
            ("are too long in runs", "They seem to come through a wall: give those beacons a clear view")
        }
        SensorKind::Sightings => {
            ("are not where the map has them", "If such a landmark was not moved, two tags share its id")
        }
        SensorKind::Closures => ("are false in runs", "Have the front end verify its matches more strictly"),
        SensorKind::Poses => (
            "disagree with the other sensors",
            "See whether the localiser was lost at that time, or else the robot was carried",
        ),
        SensorKind::MoreOdometry => (
            "disagree with the other sensors",
            "See whether it had enough to track at that time, or else the wheels slipped",
        ),
        SensorKind::Gnss => {
            ("disagree with odometry", "Check the receiver and its view of the sky at that time")
        }
        _ => ("disagree with the other sensors", "Look for what disturbed it at that time"),
    };
    let cause = format!(": {which} {how}, {when}, and are set aside");
    // A topic's label is all that tells it from the wheels, or from another localiser.
    let is_listed = matches!(sensor.kind, SensorKind::Poses | SensorKind::MoreOdometry);
    let label = cells[0]
        .scope
        .frame
        .clone()
        .filter(|_| is_listed && cells.iter().all(|cell| cell.scope == cells[0].scope));
    let sensor = Scope { frame: label.or(sensor.frame.clone()), ..sensor.clone() };
    let finding = about(evidence, &sensor.cell(Term::Void), FindingKind::Void, &cause, remedy);
    let target = targets.keys().next().filter(|_| targets.len() == 1).map(ToString::to_string);
    let position = hypothesis.values.pose(first.keyframe).map(|pose| pose.position());
    Some(Weighed(Finding { start, end, target, position, ..finding }, 0.0))
}

fn when(start: Option<Stamp>, end: Option<Stamp>) -> String {
    match (start.map(Seconds), end.map(Seconds)) {
        (Some(start), Some(end)) => format!("from {start} to {end}"),
        (Some(start), None) => format!("since {start}"),
        (None, end) => format!("until {}", end.unwrap_or(Seconds(0))),
    }
}
