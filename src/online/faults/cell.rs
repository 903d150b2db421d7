//! The table of all that can be wrong: a few terms, each on a set of readings.

use std::collections::BTreeMap;
use std::ops::Index;
use std::sync::Arc;

use nalgebra::Vector3;

use crate::online::model::{SensorInfo, SensorKind, Stamp};
use crate::online::parameters::Parameters;

/// One way in which readings can be off. Its value has up to three numbers, and zero is no error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Term {
    /// Left and right are swapped, if the value is odd.
    Mirror,
    /// Forwards and backwards are swapped, if the value is odd.
    Reversal,
    /// The seconds by which stamps are late.
    Delay,
    /// From where tf has the sensor to where it is, in metres along the base's axes.
    Position,
    /// The same of its rotation, in radians about those axes.
    Rotation,
    /// The share by which distances read too long.
    Scale,
    /// The share by which odometry's turns read too large.
    TurnScale,
    /// The radians to the left that odometry adds in each metre.
    Veer,
    /// The parts of odometry's three terms that are too slight to be proven. No wheel is exact, so they have no price.
    SlightScale,
    SlightTurnScale,
    SlightVeer,
    /// The metres that a range adds, or the radians that odometry adds in each second.
    Offset,
    /// The square of a beacon's height above a planar map's antenna. A squared range is linear in that.
    Height,
    /// In metres along the map's axes: what fixes add, or where a landmark was from where the graph has it.
    Shift,
    /// The robot stood while odometry went on. The value is as for `Void`.
    Stall,
    /// The readings say nothing. For odometry, the value has the metres and the radians by which it was wrong.
    Void,
}

/// The readings of a sensor, or of one of its targets. What is `None` may be anything.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Scope {
    pub kind: SensorKind,
    pub robot: Option<usize>,
    pub frame: Option<Arc<str>>,
    pub target: Option<Arc<str>>,
}

/// The first and the last stamp of a spell. One with no start or no end has the least or the greatest there is.
pub type Spell = [Stamp; 2];

/// One term on one set of readings.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cell {
    pub scope: Scope,
    pub term: Term,
    /// `None` for the whole drive.
    pub spell: Option<Spell>,
}

/// The values of some cells. Those that cover the same reading add up.
pub type Table = BTreeMap<Cell, Vector3<f64>>;

/// The sum of each term over the cells that cover one reading.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Errors {
    values: [Vector3<f64>; Term::Void as usize + 1],
    /// `Stall` or `Void`, with the spell of its cell.
    pub gap: Option<(Term, Spell)>,
}

impl Term {
    /// Whether it takes the readings out, where others put them right.
    pub fn is_gap(self) -> bool {
        matches!(self, Self::Stall | Self::Void)
    }

    /// The term that it is the slight part of, or else itself.
    pub fn whole(self) -> Self {
        match self {
            Self::SlightScale => Self::Scale,
            Self::SlightTurnScale => Self::TurnScale,
            Self::SlightVeer => Self::Veer,
            whole => whole,
        }
    }

    pub fn is_slight(self) -> bool {
        self.whole() != self
    }

    pub fn is_wiring(self) -> bool {
        matches!(self, Self::Mirror | Self::Reversal)
    }

    /// The numbers of its value that a search by gradients can estimate, in a map with so many axes.
    pub fn axes(self, axes: usize) -> std::ops::Range<usize> {
        match self {
            _ if self.is_gap() || self.is_wiring() => 0..0,
            Self::Position | Self::Shift => 0..axes,
            Self::Rotation if axes == 2 => 2..3,
            Self::Rotation => 0..3,
            _ => 0..1,
        }
    }
}

impl Scope {
    /// All sensors of a kind.
    pub fn of_kind(kind: SensorKind) -> Self {
        Self { kind, robot: None, frame: None, target: None }
    }

    /// All sensors of a kind on one robot.
    pub fn of_robot(kind: SensorKind, robot: usize) -> Self {
        Self { robot: Some(robot), ..Self::of_kind(kind) }
    }

    pub fn of_sensor(parameters: &Parameters, sensor: &SensorInfo) -> Self {
        let frame = (sensor.kind != SensorKind::Odometry).then(|| sensor.frame.as_str().into());
        Self { kind: sensor.kind, robot: parameters.find_robot(&sensor.robot), frame, target: None }
    }

    /// What any sensor of a kind reads of one landmark.
    pub fn of_target(kind: SensorKind, id: &Arc<str>) -> Self {
        Self { target: Some(id.clone()), ..Self::of_kind(kind) }
    }

    /// Whether all readings of `other` are among its own.
    pub fn covers(&self, other: &Self) -> bool {
        self.kind == other.kind
            && (self.robot.is_none() || self.robot == other.robot)
            && (self.frame.is_none() || self.frame == other.frame)
            && (self.target.is_none() || self.target == other.target)
    }

    /// A term on these readings, for the whole drive.
    pub fn cell(&self, term: Term) -> Cell {
        Cell { scope: self.clone(), term, spell: None }
    }

    pub fn during(&self, term: Term, spell: Spell) -> Cell {
        Cell { spell: Some(spell), ..self.cell(term) }
    }
}

impl Cell {
    /// Whether it bears on the readings of `series`, at some time. A landmark's place is the same for all sensors,
    /// and the common height is not that of a beacon whose own is given.
    pub fn bears_on(&self, parameters: &Parameters, series: &Scope) -> bool {
        let has_height = |id: &Arc<str>| parameters.beacon_heights.contains_key(&**id);
        match (self.term, &self.scope.target) {
            (Term::Shift, Some(_)) => self.scope.target == series.target,
            (Term::Height, None) if series.target.as_ref().is_some_and(has_height) => false,
            _ => self.scope.covers(series),
        }
    }

    pub fn lasts_at(&self, stamp: Stamp) -> bool {
        self.spell.is_none_or(|[first, last]| (first..=last).contains(&stamp))
    }

    /// Whether both are spells of one term on the same readings, with some time in common.
    pub fn overlaps(&self, other: &Self) -> bool {
        let meet =
            self.spell.zip(other.spell).is_some_and(|(own, other)| own[0] <= other[1] && other[0] <= own[1]);
        meet && (self.term, &self.scope) == (other.term, &other.scope)
    }

    /// The stamps at which it begins and ends, as far as it does.
    pub fn changes(&self) -> impl Iterator<Item = Stamp> {
        self.spell.into_iter().flatten().filter(|stamp| ![Stamp::MIN, Stamp::MAX].contains(stamp))
    }

    /// Whether odometry gave way in it.
    pub fn is_slip(&self) -> bool {
        self.term.is_gap() && self.scope.kind == SensorKind::Odometry
    }

    /// Whether it has fixes jump and stay there. They may as well be right after the jump as before it.
    pub fn is_lasting_jump(&self) -> bool {
        self.term == Term::Shift && self.scope.kind == SensorKind::Gnss && self.changes().count() < 2
    }

    /// Whether a parameter of its own has its value.
    pub fn is_named(&self) -> bool {
        self.governed_by().is_some() && self.scope.target.is_none() && self.scope.frame.is_none()
    }

    /// Whether it overrules a survey.
    pub fn is_survey(&self) -> bool {
        self.term == Term::Shift && self.scope.target.is_some() && self.spell.is_none()
    }
}

impl Errors {
    pub fn add(&mut self, cell: &Cell, value: &Vector3<f64>) {
        self.values[cell.term.whole() as usize] += value;
        if cell.term.is_gap() {
            self.gap = Some((cell.term, cell.spell.unwrap_or([Stamp::MIN, Stamp::MAX])));
        }
    }

    /// With no other term.
    pub fn only(&self, term: Term) -> Self {
        let mut only = Self::default();
        only.values[term as usize] = self[term];
        only
    }

    /// Whether a term of wiring is in force.
    pub fn has(&self, term: Term) -> bool {
        self[term].x.round() % 2.0 != 0.0
    }

    /// What is read for each unit of the truth, within what its parameter takes.
    pub fn scale(&self, term: Term) -> f64 {
        (1.0 + self[term].x).clamp(0.1, 10.0)
    }
}

impl Index<Term> for Errors {
    type Output = Vector3<f64>;

    fn index(&self, term: Term) -> &Vector3<f64> {
        &self.values[term as usize]
    }
}

/// The value of a term that has one number.
pub fn scalar(value: f64) -> Vector3<f64> {
    Vector3::x() * value
}
