//! The cost as a quadratic in the calibration alone, with the map following at its best.
//!
//! Let the whitened residuals be `r + J x + A c`, for a motion `x` of the map and a change `c` of the
//! calibration. The best `x` leaves `|r + V c|^2` plus a constant, where `V = A - J (J' J)^-1 J' A` is what the
//! map cannot absorb: one sparse solve for each quantity.
//!
//! `A` is taken at the fitted measurements, not at the measured ones. Those hold the noise that is in `r`, and
//! the product of the two would make every sensor seem to read too much.

use std::collections::BTreeSet;

use nalgebra::{DMatrix, DVector, Vector6};

use super::derivatives::equivalent_motions;
use super::selection::Selection;
use crate::graph::{Linearised, Measurement, Rows, Variable};
use crate::online::faults::calibration::{Departures, Quantity};
use crate::online::faults::corrections::beacon_of_unknown_height;
use crate::online::faults::evidence::{Evidence, Reading};
use crate::online::faults::hypothesis::{DEPARTURE_PRICE, Hypothesis};
use crate::online::model::{SensorKind, distance};

/// Beacons get heights of their own only if there are no more than this.
const MAX_HEIGHTS: usize = 16;
/// A loop closure says something of the scale if it is longer than this.
const BASELINE_METRES: f64 = 2.5;
/// By how many the long closures must outnumber the rest. A few over one stretch cannot tell a scale from a slip.
const BASELINE_MAJORITY: i64 = 30;
/// No quantity is taken further from its nominal value than so many times its prior. That would be no error of
/// calibration, but a way to drown some other fault in noise.
const PLAUSIBLE: f64 = 5.0;
/// Where either would do, the scale of ranges gives way and that of odometry stays.
const RULER: f64 = 1.4;

/// How far a quantity is expected to be from its nominal value.
fn prior_sigma(quantity: &Quantity) -> f64 {
    match quantity {
        Quantity::RangeScale | Quantity::DistanceScale(_) => 0.1,
        Quantity::RangeOffset => 1.0,
        Quantity::Height | Quantity::HeightOf(_) => 30.0,
        Quantity::TurnScale(_) => 0.12,
        Quantity::Veer(_) => 0.05,
    }
}

/// In units of each quantity's prior, a departure `d` costs `d' matrix d - 2 pull' d`, up to a constant.
pub struct Sensitivity {
    quantities: Vec<Quantity>,
    matrix: DMatrix<f64>,
    pull: DVector<f64>,
    /// The departures in force.
    present: DVector<f64>,
    prices: Vec<f64>,
    /// The least departure of each: no height has a negative square.
    floors: Vec<f64>,
    /// Quantities that may not all depart at once. Among ranges alone, their scale, their offset and the scale of
    /// odometry can together shrink the map at almost no cost, so any flaw of the model would decide its size.
    confounded: Vec<usize>,
}

impl Sensitivity {
    /// At the map of `hypothesis`, with each factor's information times its weight. `None` if there is nothing to
    /// calibrate.
    pub fn at(selection: &Selection, hypothesis: &Hypothesis, weights: &[f64]) -> Option<Self> {
        let (evidence, graph) = (selection.evidence, &hypothesis.corrected.graph);
        let quantities = open_quantities(evidence, hypothesis);
        if quantities.is_empty() {
            return None;
        }
        let (mut rows, mut readings) = (Rows::new(graph.dimension()), evidence.readings.iter().peekable());
        let (mut factors, mut entries, mut count) = (Vec::new(), Vec::new(), 0);
        for (factor, entry) in graph.factors().iter().enumerate() {
            let reading = readings.next_if(|reading| reading.factor == factor);
            if weights[factor] == 0.0 {
                continue;
            }
            rows.load(entry);
            let mut linear = rows.linearise(&hypothesis.values)?;
            linear.residual *= weights[factor].sqrt();
            linear.jacobians.iter_mut().for_each(|(_, jacobian)| *jacobian *= weights[factor].sqrt());
            if let Some(reading) = reading.filter(|reading| hypothesis.score(reading).cause.is_none()) {
                equivalent_motions(evidence, hypothesis, reading, &mut |quantity, keyframe, motion| {
                    let moved =
                        linear.jacobians.iter().find(|(variable, _)| *variable == Variable::Pose(keyframe));
                    if let (Ok(column), Some((_, jacobian))) = (quantities.binary_search(&quantity), moved) {
                        let change = jacobian * (motion * prior_sigma(&quantity));
                        entries.extend(
                            change.iter().enumerate().map(|(row, &value)| (count + row, column, value)),
                        );
                    }
                });
            }
            count += linear.residual.len();
            factors.push((count - linear.residual.len(), linear));
        }
        let mut columns = DMatrix::zeros(count, quantities.len());
        entries.into_iter().for_each(|(row, column, value)| columns[(row, column)] += value);

        let marginals = selection.solver(graph, 1).marginals(&hypothesis.values, weights).ok()?;
        for mut column in columns.column_iter_mut() {
            let forces = forces(&factors, column.as_slice());
            let motion = marginals.solve(&forces);
            for (first, linear) in &factors {
                for (variable, jacobian) in &linear.jacobians {
                    column.rows_mut(*first, jacobian.nrows()).gemv(-1.0, jacobian, &motion(*variable), 1.0);
                }
            }
        }
        let residuals = factors.iter().flat_map(|(_, linear)| linear.residual.iter().copied());
        let gradient = columns.tr_mul(&DVector::from_iterator(count, residuals));
        Some(Self::with_priors(selection, hypothesis, quantities, columns.tr_mul(&columns), &gradient))
    }

    fn with_priors(
        selection: &Selection,
        hypothesis: &Hypothesis,
        quantities: Vec<Quantity>,
        curvature: DMatrix<f64>,
        gradient: &DVector<f64>,
    ) -> Self {
        let (corrections, count) = (&hypothesis.corrections, quantities.len());
        let departure =
            |one: &Quantity| corrections.departures.get(one).map_or(0.0, |by| by / prior_sigma(one));
        let present = DVector::from_iterator(count, quantities.iter().map(departure));
        let ranges_may_scale = quantities.contains(&Quantity::RangeScale);
        let price = |one: &Quantity| {
            let is_ruler = ranges_may_scale && matches!(one, Quantity::DistanceScale(_));
            selection.variance_factor * DEPARTURE_PRICE * if is_ruler { RULER } else { 1.0 }
        };
        let floor = |one: &Quantity| match one {
            Quantity::Height | Quantity::HeightOf(_) => {
                -corrections.nominal.get(one).powi(2) / prior_sigma(one)
            }
            _ => f64::NEG_INFINITY,
        };
        let is_scale = |at: &usize| {
            matches!(
                quantities[*at],
                Quantity::RangeScale | Quantity::RangeOffset | Quantity::DistanceScale(_)
            )
        };
        let scales: Vec<usize> = (0..count).filter(is_scale).collect();
        let is_confounded = ranges_may_scale
            && quantities.contains(&Quantity::RangeOffset)
            && scales.len() > 2
            && !selection
                .evidence
                .readings
                .iter()
                .any(|one| matches!(one.kind, SensorKind::Sightings | SensorKind::Gnss));
        Self {
            confounded: if is_confounded { scales } else { Vec::new() },
            pull: &curvature * &present - gradient,
            matrix: curvature + DMatrix::identity(count, count),
            prices: quantities.iter().map(price).collect(),
            floors: quantities.iter().map(floor).collect(),
            present,
            quantities,
        }
    }

    /// The best departures of the quantities that all beacons share.
    pub fn likeliest(&self) -> Option<Departures> {
        let free: Vec<usize> = self.shared().collect();
        let flat = || {
            self.best(&free.iter().copied().filter(|&at| self.floors[at].is_infinite()).collect::<Vec<_>>())
        };
        Some(self.departures(&self.best(&free).or_else(flat)?))
    }

    /// The best departures of those quantities that are worth their price, and what they gain over the present.
    pub fn significant(&self) -> Option<(Departures, f64)> {
        let in_force = (0..self.quantities.len()).filter(|&at| self.present[at] != 0.0).collect();
        let flat: Vec<usize> = self.shared().filter(|&at| self.floors[at].is_infinite()).collect();
        let mut starts: Vec<Vec<usize>> = vec![in_force, Vec::new(), self.shared().collect(), flat.clone()];
        for held in &self.confounded {
            starts.push(flat.iter().copied().filter(|at| at != held).collect());
        }
        let best = starts
            .into_iter()
            .filter_map(|free| self.search(free))
            .min_by(|a, b| self.loss(a).total_cmp(&self.loss(b)))?;
        Some((self.departures(&best), self.loss(&self.present) - self.loss(&best)))
    }

    fn shared(&self) -> impl Iterator<Item = usize> {
        (0..self.quantities.len()).filter(|&at| !matches!(self.quantities[at], Quantity::HeightOf(_)))
    }

    /// Frees or holds one quantity at a time, for as long as that lowers the loss.
    fn search(&self, mut free: Vec<usize>) -> Option<DVector<f64>> {
        let best_of = |free: &[usize]| {
            let is_sound = self.confounded.is_empty() || self.confounded.iter().any(|at| !free.contains(at));
            self.best(free).filter(|_| is_sound)
        };
        let mut best = best_of(&free)?;
        loop {
            let toggled = |at: usize| {
                let mut other: Vec<_> = free.iter().copied().filter(|&one| one != at).collect();
                other.extend((other.len() == free.len()).then_some(at));
                best_of(&other).map(|departures| (self.loss(&departures), departures, other))
            };
            match (0..self.quantities.len()).filter_map(toggled).min_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((loss, departures, other)) if loss < self.loss(&best) => {
                    (best, free) = (departures, other)
                }
                _ => return Some(best),
            }
        }
    }

    /// With all others at their nominal values. `None` if that is implausible, or takes a height below zero.
    fn best(&self, free: &[usize]) -> Option<DVector<f64>> {
        let mut departures = DVector::zeros(self.quantities.len());
        if !free.is_empty() {
            let solved = self
                .matrix
                .select_rows(free)
                .select_columns(free)
                .cholesky()?
                .solve(&self.pull.select_rows(free));
            free.iter().zip(&solved).for_each(|(&at, &value)| departures[at] = value);
        }
        let common = self.quantities.binary_search(&Quantity::Height).map_or(0.0, |at| departures[at]);
        let under =
            |at: usize| if matches!(self.quantities[at], Quantity::HeightOf(_)) { common } else { 0.0 };
        free.iter()
            .all(|&at| departures[at] + under(at) >= self.floors[at] && departures[at].abs() <= PLAUSIBLE)
            .then_some(departures)
    }

    fn loss(&self, departures: &DVector<f64>) -> f64 {
        let prices =
            departures.iter().zip(&self.prices).filter(|(by, _)| **by != 0.0).map(|(_, price)| price);
        departures.dot(&(&self.matrix * departures - 2.0 * &self.pull)) + prices.sum::<f64>()
    }

    fn departures(&self, departures: &DVector<f64>) -> Departures {
        let departed = self.quantities.iter().zip(departures).filter(|(_, by)| **by != 0.0);
        departed.map(|(quantity, by)| (quantity.clone(), by * prior_sigma(quantity))).collect()
    }
}

/// `J' column`, by variable. Each factor comes with its first row.
fn forces(factors: &[(usize, Linearised)], column: &[f64]) -> Vec<(Variable, Vector6<f64>)> {
    let mut forces = Vec::new();
    for (first, linear) in factors {
        let part = &column[*first..first + linear.residual.len()];
        if part.iter().any(|&value| value != 0.0) {
            let force = |jacobian: &DMatrix<f64>| {
                Vector6::from_fn(|axis, _| jacobian.column(axis).iter().zip(part).map(|(a, b)| a * b).sum())
            };
            forces.extend(linear.jacobians.iter().map(|(variable, jacobian)| (*variable, force(jacobian))));
        }
    }
    forces
}

/// The quantities that may be estimated and that some reading bears on, in order.
fn open_quantities(evidence: &Evidence, hypothesis: &Hypothesis) -> Vec<Quantity> {
    let (parameters, mut open) = (evidence.parameters, BTreeSet::new());
    let sensors: BTreeSet<_> = evidence.readings.iter().map(|one| (one.kind, one.robot)).collect();
    let has = |wanted: SensorKind| sensors.iter().any(|(kind, _)| *kind == wanted);
    if has(SensorKind::Ranges) {
        open.extend([Quantity::RangeScale, Quantity::RangeOffset]);
    }
    let beacons: BTreeSet<_> = evidence
        .of_kind(SensorKind::Ranges)
        .filter_map(|range| beacon_of_unknown_height(evidence, range))
        .collect();
    if beacons.iter().any(|&id| !hypothesis.corrections.nominal.beacon_heights.contains_key(id)) {
        open.insert(Quantity::Height);
    }
    if (2..=MAX_HEIGHTS).contains(&beacons.len()) {
        open.extend(beacons.into_iter().cloned().map(Quantity::HeightOf));
    }
    let has_ruler = [SensorKind::Sightings, SensorKind::Gnss].into_iter().any(has)
        || closures_span_distances(evidence)
        || evidence.graph.landmarks.values().filter(|info| info.fixed).count() >= 2
        || (has(SensorKind::Ranges)
            && (!Quantity::RangeScale.is_estimated(parameters) || parameters.robots.len() > 1));
    for &(_, robot) in sensors.iter().filter(|(kind, _)| *kind == SensorKind::Odometry) {
        open.extend([Quantity::TurnScale(robot), Quantity::Veer(robot)]);
        open.extend(has_ruler.then_some(Quantity::DistanceScale(robot)));
    }
    open.into_iter().filter(|quantity| quantity.is_estimated(parameters)).collect()
}

/// A short closure is mostly its own error, which says nothing of the scale.
fn closures_span_distances(evidence: &Evidence) -> bool {
    let vote = |closure: &Reading| match &evidence.graph.factors()[closure.factor].measurement {
        Measurement::Between(closure) if distance(&closure.relative_pose()) > BASELINE_METRES => 1,
        _ => -1,
    };
    evidence.of_kind(SensorKind::Closures).map(vote).sum::<i64>() >= BASELINE_MAJORITY
}
