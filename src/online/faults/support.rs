//! Whether the data supports a hypothesis. An explanation is not a good fit: where it voids much of a sensor, or piles
//! up terms that are each unlikely, something else is wrong.

use std::collections::BTreeMap;

use nalgebra::Vector3;

use super::calibration::matters;
use super::cell::{Cell, Scope, Term};
use super::corrections::Corrections;
use super::evidence::{Evidence, Reading, Series};
use super::hypothesis::Hypothesis;
use super::prices::{PRICES, price, slight_price};
use crate::graph::LandmarkKey;
use crate::online::model::{SensorId, SensorInfo, SensorKind, seconds_between};

/// Residuals of more than so many stated standard deviations are too large. Those of a sound sensor are
/// below 1, since the map follows some of its noise.
const TOO_LARGE: f64 = 1.5;
/// Fewer readings than this, used or not, say nothing about a sensor.
pub const TELLING: usize = 8;
/// So many readings in a row are judged on their own.
pub const STRETCH: usize = 60;
/// Odometry is the reference, and may give way on this share of its steps.
const SLIPPING: f64 = 0.2;
/// An observer may do without this share of its readings, if their cause is known.
const VOID: f64 = 0.6;
/// The corrections of one robot are too many when they cost as much as so many spells,
const PILE: f64 = 4.0;
/// and one more for each so many seconds of its drive.
const SECONDS_PER_SPELL: f64 = 120.0;

/// How some readings of one sensor fare.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub used: usize,
    /// Those in a gap, and those that are unused with no known cause. No wall makes a range short.
    pub void: usize,
    pub rejected: usize,
    cost: f64,
    freedom: f64,
    /// The cost that noise explains: the stated one, or else a larger one that was learnt and is white.
    explained: f64,
}

/// Why the data does not support a map.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Objection {
    /// So many of so many readings are not used.
    Unused(usize, usize),
    /// The residuals of so many readings are so many times the stated noise.
    Residuals(usize, f64),
    /// It takes so many corrections.
    Pile(usize),
}

impl Tally {
    pub fn of<'a>(hypothesis: &Hypothesis, readings: impl IntoIterator<Item = &'a Reading>) -> Self {
        let mut tally = Self::default();
        for reading in readings {
            let score = hypothesis.score(reading);
            if score.is_used() {
                tally.used += 1;
                tally.cost += hypothesis.stated_cost(reading);
                tally.freedom += score.freedom;
                tally.explained +=
                    score.freedom * understated(hypothesis, reading.sensor, reading.kind).unwrap_or(1.0);
            } else {
                *(if score.gap.is_some() && (!score.is_short || score.fits()) {
                    &mut tally.void
                } else {
                    &mut tally.rejected
                }) += 1;
            }
        }
        tally
    }

    /// The root mean square of the used ones, in stated standard deviations.
    pub fn residual(&self) -> f64 {
        (self.cost / self.freedom.max(1.0)).sqrt()
    }

    /// `share` is that of these readings among all that there were, with those that have been folded.
    pub fn objection(&self, kind: SensorKind, share: f64) -> Option<Objection> {
        let (unused, all) = (self.void + self.rejected, self.used + self.void + self.rejected);
        let limit = if kind == SensorKind::Odometry { SLIPPING } else { VOID };
        if unused >= TELLING && (share * unused as f64 > limit * all as f64 || self.rejected > self.used) {
            return Some(Objection::Unused(unused, all));
        }
        (self.cost > TOO_LARGE.powi(2) * self.explained && self.used >= TELLING)
            .then(|| Objection::Residuals(self.used, self.residual()))
    }
}

/// How many times its stated variance an observer has, if that is too many and is all that is wrong with it.
fn understated(hypothesis: &Hypothesis, sensor: SensorId, kind: SensorKind) -> Option<f64> {
    let noise = hypothesis.corrections.noise_of(sensor);
    (kind != SensorKind::Odometry && noise.is_white() && noise.single > TOO_LARGE.powi(2))
        .then_some(noise.single)
}

/// The sensors that are worse than they say, each with the factor on its standard deviations.
pub fn understated_sensors(evidence: &Evidence, hypothesis: &Hypothesis) -> Vec<(Scope, f64)> {
    let of = |(id, sensor): (u32, &SensorInfo)| {
        let (scope, variance) = (
            Scope::of_sensor(evidence.parameters, sensor),
            understated(hypothesis, SensorId(id), sensor.kind)?,
        );
        scope.robot.map(|_| (scope, variance.sqrt()))
    };
    (0..).zip(&evidence.snapshot.sources.sensors).filter_map(of).collect()
}

/// The readings of each kind of sensor on each robot.
pub fn by_sensor<'a>(evidence: &'a Evidence) -> BTreeMap<(usize, SensorKind), Vec<&'a Reading>> {
    let mut by_sensor = BTreeMap::<_, Vec<_>>::new();
    evidence
        .readings
        .iter()
        .for_each(|reading| by_sensor.entry((reading.robot, reading.kind)).or_default().push(reading));
    by_sensor
}

/// What speaks against a hypothesis over the whole drive, by robot and kind of sensor.
pub fn objections(evidence: &Evidence, hypothesis: &Hypothesis) -> BTreeMap<(usize, SensorKind), Objection> {
    // Folding takes the sound readings first. In a window on a fixed map it takes all alike.
    let folded =
        if evidence.parameters.localize_only { 0.0 } else { evidence.snapshot.folds.keyframes() as f64 };
    let share = 1.0 / (1.0 + folded / evidence.graph.pose_count().max(1) as f64);
    let of_sensor = |((robot, kind), readings): ((usize, SensorKind), Vec<_>)| {
        let overall = Tally::of(hypothesis, readings.iter().copied()).objection(kind, share);
        Some(((robot, kind), overall.or_else(|| unexplained_stretch(hypothesis, &readings))?))
    };
    let mut objections: BTreeMap<_, _> = by_sensor(evidence).into_iter().filter_map(of_sensor).collect();
    for robot in 0..evidence.parameters.robots.len() {
        if let Some((kind, count)) = pile(evidence, hypothesis, robot) {
            objections.entry((robot, kind)).or_insert(Objection::Pile(count));
        }
    }
    objections
}

/// Where most of a stretch is rejected and no spell says why, the map may have left the readings, not they the map.
fn unexplained_stretch(hypothesis: &Hypothesis, readings: &[&Reading]) -> Option<Objection> {
    let is_unexplained =
        |one: &&&Reading| !hypothesis.score(one).is_kept && hypothesis.score(one).gap.is_none();
    let stretches = readings.windows(STRETCH).step_by(STRETCH / 2);
    let most = stretches.map(|stretch| stretch.iter().filter(is_unexplained).count()).max()?;
    (most as f64 > VOID * STRETCH as f64).then_some(Objection::Unused(most, STRETCH))
}

/// The landmarks that fit a robot only with a term of their own, or mostly not at all, each with its sensor. Some two beacons of any site
/// can be made to fit the map of any other.
fn excused(
    evidence: &Evidence,
    hypothesis: &Hypothesis,
    robot: usize,
    cells: &[&Cell],
) -> BTreeMap<LandmarkKey, SensorKind> {
    let is_excused = |series: &&Series| {
        let Tally { used, void, rejected, .. } = Tally::of(hypothesis, evidence.of_series(series));
        void + rejected >= TELLING.max(used)
            || cells.iter().any(|cell| cell.spell.is_none() && cell.scope.target == series.scope.target)
    };
    let own = evidence
        .series
        .iter()
        .filter(|series| series.scope.robot == Some(robot) && series.landmark.is_some());
    own.filter(is_excused).filter_map(|series| Some((series.landmark?, series.scope.kind))).collect()
}

/// If a robot's corrections are too unlikely together: the sensor with the dearest, and how many there are in all.
/// Spells that have been folded count too, from the latest back, each time over the longer time that they span.
fn pile(evidence: &Evidence, hypothesis: &Hypothesis, robot: usize) -> Option<(SensorKind, usize)> {
    let counted = |(cell, value): (&Cell, &Vector3<f64>)| {
        let is_own = cell.scope.robot.is_none_or(|own| own == robot);
        is_own && (cell.is_slip() || cell.term != Term::Void) && matters(cell, value)
    };
    let Corrections { found, held, .. } = &hypothesis.corrections;
    let mut cells: Vec<_> = found.iter().filter(|&one| counted(one)).map(|(cell, _)| cell).collect();
    let folded = held.iter().filter(|&one| counted(one));
    let mut folded: Vec<_> = folded.filter_map(|(cell, _)| Some((cell.changes().max()?, cell))).collect();
    folded.sort();
    let stamps = || evidence.readings.iter().filter(|one| one.robot == robot).map(|one| one.stamp);
    let (mut first, last) = (stamps().min()?, stamps().max()?);
    // Surveys that are mostly overruled are not mistyped: they are of another site, or in other units.
    let fixed = evidence.graph.landmarks.values().filter(|info| info.fixed).count();
    let is_other_site = 2 * cells.iter().filter(|cell| cell.is_survey()).count() > fixed;
    if evidence.parameters.localize_only {
        let excused = excused(evidence, hypothesis, robot, &cells);
        if 2 * excused.len() >= fixed.max(3) {
            return Some((*excused.values().next()?, cells.len() + excused.len()));
        }
    }
    let allowed = |first| PRICES.spell * (PILE + seconds_between(first, last) / SECONDS_PER_SPELL);
    // One slip may be as long and as slight as it likes. Many such are a map that is being bent to fit.
    let slips = found.iter().filter(|&one| counted(one) && one.0.is_slip());
    let surcharges: Vec<_> = slips
        .map(|(cell, value)| {
            slight_price(value) + PRICES.slip_step * evidence.readings_of(cell).count() as f64
        })
        .collect();
    let surcharge = surcharges.iter().sum::<f64>() - surcharges.iter().copied().fold(0.0, f64::max);
    while !is_other_site && price(cells.iter().copied()) + surcharge <= allowed(first) {
        let (stamp, cell) = folded.pop()?;
        cells.push(cell);
        first = first.min(stamp);
    }
    let dearest = |kind: &SensorKind| price(cells.iter().copied().filter(|cell| cell.scope.kind == *kind));
    let kind = cells.iter().map(|cell| cell.scope.kind).max_by(|a, b| dearest(a).total_cmp(&dearest(b)))?;
    Some((kind, cells.len()))
}
