//! Chooses the cells that are worth their price, on the quadratic that is left when the map follows at its best.

use nalgebra::{DMatrix, DVector, Vector2, Vector3};

use super::candidates::Candidates;
use super::linear::Linear;
use super::slopes::Slopes;
use crate::online::faults::cell::{Cell, Table, Term};
use crate::online::faults::corrections::Corrections;
use crate::online::faults::evidence::{Evidence, Reading};
use crate::online::faults::hypothesis::Hypothesis;
use crate::online::faults::prices::{jump_price, price, sizes};

/// No term is taken further than so many times its expected size. That would be no error of calibration, but a way to
/// drown some other fault in noise.
const PLAUSIBLE: f64 = 5.0;

/// A delay or a mount that moves its readings by fewer standard deviations is left: it may as well be odometry's own.
const SLIGHT: f64 = 0.4;
/// So is a delay that moves them by fewer metres than this, unless that is [`PLAIN`]: a driver that integrates
/// velocities is often early by one of its own periods.
const HARMLESS: f64 = 0.1;
const PLAIN: f64 = 2.0;
/// The price of such a term.
const NEVER: f64 = 1e9;

/// In units of each term's expected size, values `v` cost `v' matrix v - 2 pull' v`, up to a constant.
pub struct Choice<'a> {
    corrections: &'a Corrections,
    /// Each with the places of its numbers.
    cells: Vec<(Cell, std::ops::Range<usize>)>,
    surcharges: Vec<f64>,
    /// For each number, the mean square by which a unit of it moves the readings, in standard deviations and in
    /// metres.
    effects: Vec<Vector2<f64>>,
    axes: usize,
    matrix: DMatrix<f64>,
    pull: DVector<f64>,
    /// The values in force.
    present: DVector<f64>,
}

/// Some cells, by their places, with their best values and the loss at those.
struct Subset {
    free: Vec<usize>,
    values: DVector<f64>,
    loss: f64,
}

impl<'a> Choice<'a> {
    /// The residuals are taken to have `variance` times the noise that they are whitened with.
    pub fn new(evidence: &Evidence, hypothesis: &'a Hypothesis, linear: &Linear, variance: f64) -> Self {
        let (slopes, axes) = (Slopes::new(evidence, hypothesis, linear), evidence.graph.dimension().axes());
        let (mut cells, mut columns, mut present, mut effects) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for cell in (Candidates { evidence, hypothesis, linear, slopes: &slopes }).cells() {
            let ([size, _], first) = (sizes(&cell), columns.len());
            let amounts = |one: &Reading| {
                let (score, entry) =
                    (hypothesis.score(one), &hypothesis.corrected.graph.factors()[one.factor]);
                Vector2::new(
                    score.share * score.freedom,
                    entry.measurement.noise().map_or(0.0, |noise| noise.translation_weight()),
                )
            };
            let amounts: Vector2<f64> = evidence.readings_of(&cell).map(amounts).sum();
            for axis in cell.term.axes(axes) {
                let column = slopes.column(evidence, linear, &cell, axis) * size;
                effects.push(amounts.map(|amount| column.norm_squared() / amount));
                columns.push(linear.unabsorbed(column));
                present.push(hypothesis.corrections.found.get(&cell).map_or(0.0, |value| value[axis] / size));
            }
            cells.push((cell, first..columns.len()));
        }
        let (count, present) = (columns.len(), DVector::from(present));
        let mut curvature =
            DMatrix::from_fn(count, count, |a, b| if a >= b { columns[a].dot(&columns[b]) } else { 0.0 });
        curvature.fill_upper_triangle_with_lower_triangle();
        let gradient = DVector::from_fn(count, |at, _| columns[at].dot(&linear.residual));
        Self {
            corrections: &hypothesis.corrections,
            pull: (&curvature * &present - gradient) / variance,
            matrix: curvature / variance + DMatrix::identity(count, count),
            surcharges: cells.iter().map(|(cell, _)| hypothesis.surcharge(evidence, cell)).collect(),
            cells,
            effects,
            axes,
            present,
        }
    }

    /// The found cells with the best choice in the place of the present one, and what that gains.
    pub fn best(&self) -> Option<(Table, f64)> {
        let those = |is_in: &dyn Fn(&Cell) -> bool| -> Vec<usize> {
            (0..self.cells.len()).filter(|&at| is_in(&self.cells[at].0)).collect()
        };
        let in_force = those(&|cell| self.corrections.found.contains_key(cell));
        let is_common =
            |cell: &Cell| cell.spell.is_none() && cell.scope.target.is_none() && cell.term != Term::Height;
        // A greedy choice may begin with a wrong term, so the search also starts from many terms at once.
        let mut starts = vec![in_force.clone(), Vec::new(), those(&is_common)];
        for term in [Term::Offset, Term::Scale] {
            starts.push(those(&|cell| cell.scope.target.is_some() && cell.term == term));
        }
        starts.sort();
        starts.dedup();
        let best = starts
            .into_iter()
            .filter_map(|free| self.descend(free))
            .min_by(|a, b| a.loss.total_cmp(&b.loss))?;
        let mut found = self.corrections.found.clone();
        found.retain(|cell, _| cell.term.axes(self.axes).is_empty());
        for (cell, places) in best.free.iter().map(|&at| &self.cells[at]) {
            let mut value = Vector3::zeros();
            cell.term
                .axes(self.axes)
                .zip(places.clone())
                .for_each(|(axis, at)| value[axis] = best.values[at]);
            // The further digits of what is slight would be those of the solver's tolerance.
            let value =
                if cell.term.is_slight() { value.map(|own| (own * 10.0).round() / 10.0) } else { value };
            found.insert(cell.clone(), value * sizes(cell)[0]);
        }
        let present = self.present.dot(&(&self.matrix * &self.present - 2.0 * &self.pull))
            + self.price(&in_force, &self.present);
        Some((found, present - best.loss))
    }

    /// Frees, holds or exchanges one cell at a time, for as long as that lowers the loss.
    fn descend(&self, free: Vec<usize>) -> Option<Subset> {
        let mut best = self.solve(free)?;
        loop {
            let toggled = |free: &[usize], at: usize| {
                let mut other: Vec<_> = free.iter().copied().filter(|&one| one != at).collect();
                other.extend((other.len() == free.len()).then_some(at));
                other
            };
            let better = |subsets: &mut dyn Iterator<Item = Vec<usize>>| {
                let solved =
                    subsets.filter_map(|free| self.solve(free)).filter(|other| other.loss < best.loss - 1e-6);
                solved.min_by(|a, b| a.loss.total_cmp(&b.loss))
            };
            let others = || (0..self.cells.len()).filter(|at| !best.free.contains(at));
            let mut exchanges = best.free.iter().flat_map(|&out| {
                let rest = toggled(&best.free, out);
                others().map(move |at| toggled(&rest, at))
            });
            let single = better(&mut (0..self.cells.len()).map(|at| toggled(&best.free, at)));
            match single.or_else(|| better(&mut exchanges)) {
                Some(other) => best = other,
                None => return Some(best),
            }
        }
    }

    /// With all other cells at zero. `None` if that is implausible, or takes a height below zero.
    fn solve(&self, free: Vec<usize>) -> Option<Subset> {
        let overlaps = |(index, &at): (usize, &usize)| {
            free[..index].iter().any(|&other| self.cells[at].0.overlaps(&self.cells[other].0))
        };
        if free.iter().enumerate().any(overlaps) {
            return None;
        }
        let places: Vec<_> = free.iter().flat_map(|&at| self.cells[at].1.clone()).collect();
        let matrix = DMatrix::from_fn(places.len(), places.len(), |a, b| self.matrix[(places[a], places[b])]);
        let pull = self.pull.select_rows(&places);
        let solved = if places.is_empty() { pull.clone() } else { matrix.cholesky()?.solve(&pull) };
        let mut values = DVector::zeros(self.present.len());
        places.iter().zip(&solved).for_each(|(&at, &value)| values[at] = value);
        let heights = || free.iter().map(|&at| &self.cells[at]).filter(|(cell, _)| cell.term == Term::Height);
        let is_below = |(own, _): &(Cell, _)| {
            let Corrections { given, held, .. } = self.corrections;
            let fixed = given.iter().chain(held).map(|(cell, value)| (cell, value.x));
            let all = fixed.chain(heights().map(|(cell, at)| (cell, values[at.start] * sizes(cell)[0])));
            let own = all.filter(|(cell, _)| cell.term == Term::Height && cell.scope.covers(&own.scope));
            own.map(|(_, square)| square).sum::<f64>() < 0.0
        };
        let is_slight = |&at: &usize| {
            let (cell, places) = &self.cells[at];
            let effect: Vector2<f64> = places.clone().map(|at| self.effects[at] * values[at].powi(2)).sum();
            let ([sigmas, metres], is_small) =
                (effect.map(f64::sqrt).into(), self.size(at, &values) < sizes(cell)[1]);
            match cell.term {
                Term::Delay => is_small || sigmas < SLIGHT || (metres < HARMLESS && sigmas < PLAIN),
                Term::Position => sigmas < SLIGHT,
                Term::Shift => is_small,
                Term::Scale => is_small && cell.scope.target.is_some(),
                _ => false,
            }
        };
        let is_plausible = solved.iter().all(|value| value.abs() <= PLAUSIBLE) && !heights().any(is_below);
        // The search passes through such cells, and ends at none.
        let loss = self.price(&free, &values) - pull.dot(&solved)
            + NEVER * free.iter().filter(|at| is_slight(at)).count() as f64;
        is_plausible.then_some(Subset { loss, free, values })
    }

    fn price(&self, free: &[usize], values: &DVector<f64>) -> f64 {
        let on_top = |&at: &usize| self.surcharges[at] + jump_price(&self.cells[at].0, self.size(at, values));
        price(free.iter().map(|&at| &self.cells[at].0)) + free.iter().map(on_top).sum::<f64>()
    }

    /// The length of a cell's value, in its own unit.
    fn size(&self, at: usize, values: &DVector<f64>) -> f64 {
        let (cell, places) = &self.cells[at];
        values.rows_range(places.clone()).norm() * sizes(cell)[0]
    }
}
