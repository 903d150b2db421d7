//! The table as the parameters have it: what is given, what is held, and what each cell is called.

use nalgebra::Vector3;

use super::cell::{Cell, Scope, Table, Term, scalar};
use crate::online::model::SensorKind;
use crate::online::parameters::{Parameters, SURVEY, SensorCorrection};

/// The field of each term in the group `corrections`.
const FIELDS: [(Term, &str); 7] = [
    (Term::Delay, "delay"),
    (Term::Position, "position"),
    (Term::Rotation, "rotation"),
    (Term::Scale, "scale"),
    (Term::Offset, "offset"),
    (Term::Mirror, "mirrored"),
    (Term::Reversal, "reversed"),
];

/// The terms that have a parameter of their own.
pub const NAMED: [(SensorKind, Term, &str); 6] = [
    (SensorKind::Odometry, Term::Scale, "odometry_distance_scale"),
    (SensorKind::Odometry, Term::TurnScale, "odometry_turn_scale"),
    (SensorKind::Odometry, Term::Veer, "odometry_veer"),
    (SensorKind::Ranges, Term::Scale, "range_scale"),
    (SensorKind::Ranges, Term::Offset, "range_offset"),
    (SensorKind::Ranges, Term::Height, "beacon_height"),
];

impl Term {
    /// Its field in the group `corrections`.
    pub fn field(self) -> Option<&'static str> {
        FIELDS.iter().find(|(term, _)| *term == self).map(|(_, field)| *field)
    }

    /// Its first number as a parameter has it: a scale is 1 where there is no error, and a height is not squared.
    pub fn as_parameter(self, value: f64) -> f64 {
        match self {
            Self::Scale | Self::TurnScale => (1.0 + value).clamp(0.1, 10.0),
            Self::Height => value.max(0.0).sqrt(),
            _ => value,
        }
    }

    /// Undoes [`Term::as_parameter`].
    pub fn of_parameter(self, value: f64) -> f64 {
        match self {
            Self::Scale | Self::TurnScale => value - 1.0,
            Self::Height => value * value,
            _ => value,
        }
    }
}

impl Cell {
    /// The name in `calibrate` that governs it, if there is one.
    pub fn governed_by(&self) -> Option<&'static str> {
        let term = self.term.whole();
        NAMED.iter().find(|(kind, own, _)| (*kind, *own) == (self.scope.kind, term)).map(|(.., name)| *name)
    }
}

/// The readings that a member of the group `corrections` is about.
pub fn scope_of(parameters: &Parameters, correction: &SensorCorrection) -> Option<Scope> {
    let [frame, target] = ["frame", "target"].map(|field| correction.text(field).map(Into::into));
    let robot = correction.text("robot").and_then(|name| parameters.find_robot(name));
    Some(Scope { kind: correction.kind()?, robot, frame, target })
}

fn covering<'a>(parameters: &'a Parameters, scope: &'a Scope) -> impl Iterator<Item = &'a SensorCorrection> {
    let covers = move |correction: &&SensorCorrection| {
        scope_of(parameters, correction).is_some_and(|own| own.covers(scope))
    };
    parameters.corrections.values().filter(covers)
}

pub fn given(parameters: &Parameters) -> Table {
    let (mut table, ranges) = (Table::new(), Scope::of_kind(SensorKind::Ranges));
    let mut add = |cell: Cell, mut value: Vector3<f64>| {
        value.x = cell.term.of_parameter(value.x);
        *table.entry(cell).or_default() += value;
    };
    for robot in 0..parameters.robots.len() {
        let wheels = Scope::of_robot(SensorKind::Odometry, robot);
        add(wheels.cell(Term::Scale), scalar(parameters.odometry_distance_scale.of(robot)));
        add(wheels.cell(Term::TurnScale), scalar(parameters.odometry_turn_scale.of(robot)));
        add(wheels.cell(Term::Veer), scalar(parameters.odometry_veer.of(robot)));
    }
    add(ranges.cell(Term::Scale), scalar(parameters.range_scale));
    add(ranges.cell(Term::Offset), scalar(parameters.range_offset));
    add(ranges.cell(Term::Height), scalar(parameters.beacon_height));
    for (id, &height) in &parameters.beacon_heights {
        add(Scope::of_target(SensorKind::Ranges, &id.as_str().into()).cell(Term::Height), scalar(height));
    }
    for correction in parameters.corrections.values() {
        for (term, field) in FIELDS {
            if let Some((scope, numbers)) = scope_of(parameters, correction).zip(correction.numbers(field)) {
                let axes = term.axes(parameters.dimension().axes());
                let is_used = |axis: &usize| term.is_wiring() || axes.contains(axis);
                add(
                    scope.cell(term),
                    Vector3::from_fn(|axis, _| *numbers.get(axis).filter(|_| is_used(&axis)).unwrap_or(&0.0)),
                );
            }
        }
    }
    table.retain(|_, value| *value != Vector3::zeros());
    table
}

/// What the parameters multiply the stated standard deviations of some readings by.
pub fn given_noise(parameters: &Parameters, scope: &Scope) -> f64 {
    covering(parameters, scope).filter_map(|correction| correction.numbers("noise")).flatten().product()
}

/// Whether the parameters hold a field of some readings, or of any part of them.
pub fn is_held(parameters: &Parameters, scope: &Scope, field: &str) -> bool {
    let overlaps = |own: Scope| own.covers(scope) || (scope.covers(&own) && own.target.is_none());
    let mut holding = parameters.corrections.values().filter(|correction| correction.holds(field));
    holding.any(|correction| scope_of(parameters, correction).is_some_and(overlaps))
}

/// Whether the parameters let the search free a cell.
pub fn may_estimate(parameters: &Parameters, cell: &Cell) -> bool {
    let calibrates = |wanted: Option<&str>| {
        parameters.calibrate.iter().any(|name| !name.is_empty() && wanted.is_none_or(|wanted| wanted == name))
    };
    let field = if cell.is_survey() { Some(SURVEY) } else { cell.term.field() };
    let is_allowed = match (cell.term, cell.spell) {
        (Term::Shift, Some(_)) => parameters.reject_outliers,
        (_, Some(_)) if cell.scope.kind == SensorKind::Odometry && !parameters.doubt_odometry => false,
        (_, spell) => calibrates(cell.governed_by()) && (spell.is_none() || parameters.reject_outliers),
    };
    is_allowed
        && !parameters.covariances_as_given
        && field.is_none_or(|field| !is_held(parameters, &cell.scope, field))
}
