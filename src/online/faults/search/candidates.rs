//! The cells that are worth a column: all terms of whole sensors, and the landmarks and spells that stand out.

use std::collections::{BTreeMap, BTreeSet};

use nalgebra::Vector3;

use super::linear::Linear;
use super::slopes::Slopes;
use crate::graph::Measurement;
use crate::online::faults::cell::{Cell, Scope, Spell, Term};
use crate::online::faults::evidence::{Evidence, Reading, Series};
use crate::online::faults::given::may_estimate;
use crate::online::faults::hypothesis::Hypothesis;
use crate::online::model::{SensorKind, Stamp, distance};

/// At most so many cells of single landmarks are tried at a time, and a quarter as many with a spell.
const TARGETS: usize = 24;
/// One is tried if it gains this much even in a map that does not follow.
const PROMISING: f64 = 3.0;
/// A term of odometry lasts for more steps than this.
const LASTING: usize = 50;
/// A loop closure says something of the scale if it is longer than this.
const BASELINE_METRES: f64 = 2.5;
/// By how many the long closures must outnumber the rest. A few over one stretch cannot tell a scale from a slip.
const BASELINE_MAJORITY: i64 = 30;

/// What the readings have to do with the terms.
pub struct Candidates<'a> {
    pub evidence: &'a Evidence<'a>,
    pub hypothesis: &'a Hypothesis,
    pub linear: &'a Linear,
    pub slopes: &'a Slopes,
}

impl Candidates<'_> {
    /// With those in force.
    pub fn cells(&self) -> Vec<Cell> {
        let (evidence, found) = (self.evidence, &self.hypothesis.corrections.found);
        let is_open = |cell: &Cell| may_estimate(evidence.parameters, cell);
        let (mut cells, mut of_targets) = (BTreeSet::new(), BTreeSet::new());
        let rulers = Rulers::of(evidence);
        for series in &evidence.series {
            cells.extend(of_sensor(evidence, series, &rulers));
            of_targets.extend(of_target(evidence, series, &rulers));
        }
        let (mut whole, mut spells) = (Vec::new(), Vec::new());
        for cell in of_targets {
            let is_fixed = |id| evidence.graph.find_landmark(id).is_some_and(|key| evidence.is_fixed(key));
            let sums = self.sums(&cell);
            if cell.term != Term::Shift || cell.scope.target.as_deref().is_some_and(is_fixed) {
                whole.push((sums.gain(0, sums.stamps.len()), cell));
            } else {
                // The graph has a landmark at its latest place, so it is the time before a move that is off.
                let spell = |[first, last]: [usize; 2]| {
                    if last == sums.stamps.len() { [0, first] } else { [first, last] }
                };
                // That may be all that has been folded.
                let folded = (evidence.snapshot.folds.count() > 0
                    || evidence.parameters.map_file().is_some())
                .then_some([0, 0]);
                let spans =
                    sums.spans().into_iter().map(spell).chain(folded.filter(|_| !sums.stamps.is_empty()));
                let gain = |[first, last]: [usize; 2]| {
                    sums.gain(first, last).max(sums.gain(last, sums.stamps.len()))
                };
                spells.extend(spans.map(|span| (gain(span), cell.scope.during(cell.term, sums.spell(span)))));
            }
        }
        for cell in cells.clone().iter().filter(|cell| may_come_and_go(cell)) {
            cells.extend(self.spells(cell).into_iter().map(|spell| cell.scope.during(cell.term, spell)));
        }
        // What is brief in odometry is a slip.
        let is_brief =
            |cell: &Cell| cell.spell.is_some() && evidence.readings_of(cell).nth(LASTING).is_none();
        cells.retain(|cell| cell.scope.kind != SensorKind::Odometry || !is_brief(cell));
        // Fixes that are all off are the map's frame.
        cells.retain(|cell| cell.term != Term::Shift || cell.spell.is_some());
        for (mut ranked, count) in [(whole, TARGETS), (spells, TARGETS / 4)] {
            // Landmarks that are off together hide each other, so where one stands out all are tried.
            let has_any = found.keys().any(|cell| cell.scope.target.is_some() && cell.spell.is_none());
            let stands_out = has_any || ranked.iter().any(|(gain, _)| *gain > 3.0 * PROMISING);
            ranked.retain(|(gain, cell)| {
                (*gain > PROMISING || (stands_out && cell.spell.is_none())) && is_open(cell)
            });
            ranked.sort_by(|one, other| other.0.total_cmp(&one.0));
            cells.extend(ranked.into_iter().take(count).map(|(_, cell)| cell));
        }
        // What is left of a folded drive is too little for what is slight, and its errors would be folded in.
        cells
            .retain(|cell| is_open(cell) && (!cell.term.is_slight() || evidence.snapshot.folds.count() == 0));
        cells.extend(found.keys().filter(|cell| !cell.term.axes(2).is_empty()).cloned());
        cells.into_iter().collect()
    }

    /// The spells in which a term of a whole sensor pulls the hardest, and those in force with one such end.
    fn spells(&self, cell: &Cell) -> Vec<Spell> {
        let sums = self.sums(cell);
        let mut spells: Vec<_> = sums.spans().into_iter().map(|span| sums.spell(span)).collect();
        let is_same = |other: &&Cell| (&other.scope, other.term) == (&cell.scope, cell.term);
        let latest = self
            .hypothesis
            .corrections
            .found
            .keys()
            .filter(is_same)
            .filter_map(|other| other.spell)
            .next_back();
        if let Some([first, last]) = latest {
            let changes: Vec<_> =
                spells.iter().flat_map(|&[start, end]| [start, end.saturating_add(1)]).collect();
            let changes = changes.into_iter().filter(|&change| change != Stamp::MIN);
            spells.extend(changes.flat_map(|change| [[first, change - 1], [change, last]]));
        }
        spells.iter_mut().filter(|[_, last]| *last == Stamp::MAX - 1).for_each(|spell| spell[1] = Stamp::MAX);
        spells.retain(|&[first, last]| first <= last && [first, last] != [Stamp::MIN, Stamp::MAX]);
        spells
    }

    fn sums(&self, cell: &Cell) -> Sums {
        let (axes, mut by_stamp) = (cell.term.axes(self.evidence.graph.dimension().axes()), BTreeMap::new());
        for reading in self.evidence.readings_of(cell) {
            for (row, axis) in self.linear.rows[reading.factor]
                .clone()
                .flat_map(|row| axes.clone().map(move |axis| (row, axis)))
            {
                let (pull, curvature): &mut (Vector3<f64>, f64) = by_stamp.entry(reading.stamp).or_default();
                let slope = self.slopes.at(row, cell.term, axis);
                pull[axis] += slope * self.linear.residual[row];
                *curvature += slope * slope / axes.len() as f64;
            }
        }
        let mut sums = Sums { stamps: by_stamp.keys().copied().collect(), running: vec![Default::default()] };
        for (at, (pull, curvature)) in by_stamp.into_values().enumerate() {
            sums.running.push((sums.running[at].0 + pull, sums.running[at].1 + curvature));
        }
        sums
    }
}

/// The running sums of a cell's pull `C' r` and curvature `C' C`, before each of its stamps and after the last.
struct Sums {
    stamps: Vec<Stamp>,
    running: Vec<(Vector3<f64>, f64)>,
}

impl Sums {
    /// What the cell gains on the stamps from `first` to before `last`, at least.
    fn gain(&self, first: usize, last: usize) -> f64 {
        let [before, after] = [self.running[first], self.running[last]];
        (after.0 - before.0).norm_squared() / (after.1 - before.1).max(f64::MIN_POSITIVE)
    }

    /// The span up to the end that pulls the hardest, and the one with any two ends. The running pull turns at both
    /// ends of a spell, whether the map has followed it or not.
    fn spans(&self) -> Vec<[usize; 2]> {
        let furthest = |from: usize| {
            let apart = |at: &usize| (self.running[*at].0 - self.running[from].0).norm_squared();
            (0..self.running.len()).max_by(|a, b| apart(a).total_cmp(&apart(b))).unwrap_or_default()
        };
        let (end, one) = (self.stamps.len(), furthest(self.stamps.len()));
        let other = furthest(one);
        let mut spans = vec![[one, end], [one.min(other), one.max(other)]];
        spans.retain(|&[first, last]| first < last && [first, last] != [0, end]);
        spans.dedup();
        spans
    }

    /// An average's stamp moves on as readings join it, so a spell lasts until the next reading.
    fn spell(&self, [first, last]: [usize; 2]) -> Spell {
        let start = if first == 0 { Stamp::MIN } else { self.stamps[first] };
        [start, self.stamps.get(last).map_or(Stamp::MAX, |next| next - 1)]
    }
}

/// What gives the map its size.
struct Rulers {
    fixed: usize,
    has_fixes: bool,
    has_more_odometry: bool,
    has_sightings: bool,
    has_ranges: bool,
    has_long_closures: bool,
}

impl Rulers {
    fn of(evidence: &Evidence) -> Self {
        let has = |kind| evidence.series.iter().any(|series| series.scope.kind == kind);
        // A short closure is mostly its own error, which says nothing of the scale.
        let vote = |closure: &Reading| match &evidence.graph.factors()[closure.factor].measurement {
            Measurement::Between(closure) if distance(&closure.relative_pose()) > BASELINE_METRES => 1,
            _ => -1,
        };
        Self {
            fixed: evidence.graph.landmarks.values().filter(|info| info.fixed).count(),
            has_fixes: has(SensorKind::Gnss) || has(SensorKind::Poses),
            has_more_odometry: has(SensorKind::MoreOdometry),
            has_sightings: evidence.of_kind(SensorKind::Sightings).any(|seen| !evidence.is_bearing(seen)),
            has_ranges: has(SensorKind::Ranges),
            has_long_closures: evidence.of_kind(SensorKind::Closures).map(vote).sum::<i64>()
                >= BASELINE_MAJORITY,
        }
    }

    fn has_absolute(&self) -> bool {
        self.has_fixes || self.fixed >= 2
    }
}

/// The terms of the whole sensor that a series is from.
fn of_sensor(evidence: &Evidence, series: &Series, rulers: &Rulers) -> Vec<Cell> {
    let (parameters, sensor) = (evidence.parameters, Scope { target: None, ..series.scope.clone() });
    let (kind, ranges) = (sensor.kind, Scope::of_kind(SensorKind::Ranges));
    let mut terms = match kind {
        SensorKind::Odometry => {
            vec![Term::TurnScale, Term::SlightTurnScale, Term::Veer, Term::SlightVeer, Term::Offset]
        }
        SensorKind::Sightings | SensorKind::Closures | SensorKind::Poses | SensorKind::MoreOdometry => {
            vec![Term::Delay, Term::Position, Term::Rotation]
        }
        SensorKind::Ranges => vec![Term::Delay, Term::Position],
        SensorKind::Gnss => vec![Term::Delay, Term::Position, Term::Shift],
        SensorKind::Imu => vec![Term::Delay, Term::Rotation],
    };
    // Where nothing else can tell, odometry gives way to a camera, and ranges to odometry.
    let ranges_are_exact =
        parameters.robots.len() > 1 || !may_estimate(parameters, &ranges.cell(Term::Scale));
    let is_checked =
        rulers.has_absolute() || rulers.has_sightings || rulers.has_long_closures || rulers.has_more_odometry;
    match kind {
        SensorKind::Odometry if is_checked || (rulers.has_ranges && ranges_are_exact) => {
            terms.extend([Term::Scale, Term::SlightScale]);
        }
        SensorKind::Sightings if rulers.has_absolute() || rulers.has_ranges => terms.push(Term::Scale),
        _ => {}
    }
    let mut cells: Vec<_> = terms.into_iter().map(|term| sensor.cell(term)).collect();
    if kind == SensorKind::Ranges {
        cells.extend([Term::Scale, Term::Offset].map(|term| ranges.cell(term)));
        let is_other = |other: &Series| other.scope.kind == kind && other.sensor != series.sensor;
        cells.extend(evidence.series.iter().any(is_other).then(|| sensor.cell(Term::Offset)));
        let has_height = evidence.of_series(series).any(|range| evidence.has_unknown_height(range));
        cells.extend(has_height.then(|| ranges.cell(Term::Height)));
    }
    cells
}

/// The terms of the landmark that a series is of.
fn of_target(evidence: &Evidence, series: &Series, rulers: &Rulers) -> Vec<Cell> {
    let (Some(id), Some(key)) = (&series.scope.target, series.landmark) else { return Vec::new() };
    let mut terms = match series.scope.kind {
        SensorKind::Ranges => vec![Term::Offset, Term::Height],
        _ => vec![Term::Scale],
    };
    // In space, a beacon's mirror image would pass for a move.
    let may_move = series.scope.kind != SensorKind::Ranges || evidence.graph.dimension().axes() == 2;
    let may_shift = if evidence.is_fixed(key) { may_overrule(evidence, id, rulers.fixed) } else { may_move };
    if may_shift {
        terms.push(Term::Shift);
    }
    terms.into_iter().map(|term| Scope::of_target(series.scope.kind, id).cell(term)).collect()
}

/// Whether a landmark's survey may be overruled, among so many that are fixed. It takes two others to outvote one.
pub fn may_overrule(evidence: &Evidence, id: &str, fixed: usize) -> bool {
    fixed > evidence.graph.dimension().axes() && evidence.parameters.surveyed(id).is_some()
}

/// A mount is knocked, a load flattens the tyres, a gyro warms up, and fixes jump. Clocks and radios stay as they are.
fn may_come_and_go(cell: &Cell) -> bool {
    match cell.scope.kind {
        SensorKind::Odometry => matches!(cell.term, Term::Scale | Term::Offset),
        SensorKind::Closures | SensorKind::Poses | SensorKind::MoreOdometry => false,
        _ => matches!(cell.term, Term::Shift | Term::Rotation),
    }
}
