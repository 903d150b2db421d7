//! A hypothesis about the measurements: corrections, a map, and what that leaves unexplained.
//!
//! All hypotheses compete by one loss. A reading costs its squared error up to its gate, and each correction
//! has a price, so the hypothesis that discards the least wins. Nothing here is proven.

use super::corrections::{Cause, Corrected, Corrections};
use super::evidence::{Evidence, Reading};
use crate::graph::{Entry, Measurement, Rows, Values};
use crate::online::model::{SensorKind, apart};
use crate::solver::Solution;
use crate::solver::outliers::gate;

/// The price of each quantity that leaves its nominal value. Noise alone gains as much once in 50,000 tries.
pub const DEPARTURE_PRICE: f64 = 18.0;
/// The price of a wall's coming, and again of its going.
pub const WALL_PRICE: f64 = 10.0;
/// What a range through a wall costs, however much too long it is.
const BEHIND_WALL: f64 = 5.0;
/// A wall makes ranges long and nothing makes them short, so a short one costs so many times more to discard.
const SHORT_RANGE: f64 = 2.0;

/// How a factor fares in a map.
#[derive(Clone, Copy, Debug)]
pub struct Score {
    /// Its squared error in standard deviations; for one that was set aside, as if it had not been.
    pub cost: f64,
    /// The cost above which it is an outlier.
    pub gate: f64,
    pub freedom: f64,
    /// How much of an independent reading it counts for.
    pub share: f64,
    /// It is a range that is shorter than the map has it.
    pub is_short: bool,
    pub is_trusted: bool,
    pub is_kept: bool,
    pub cause: Option<Cause>,
}

impl Score {
    /// Of a factor that is kept, with `rows` as room to work in.
    pub fn of(entry: &Entry, values: &Values, rows: &mut Rows) -> Self {
        rows.load(entry);
        let is_short = matches!(&entry.measurement, Measurement::Range(range)
            if values.point(range.from).zip(values.point(range.to)).is_some_and(|(from, to)| range.distance < apart(from, to)));
        // A share above 1 only widens the gate.
        let share = entry.share.min(1.0);
        Self {
            cost: rows.cost(values).unwrap_or_default() / share,
            gate: gate(rows) * entry.share / share,
            freedom: rows.degrees_of_freedom() as f64,
            share,
            is_short,
            is_trusted: entry.trusted,
            is_kept: true,
            cause: None,
        }
    }

    /// It shapes the map as it was measured.
    pub fn is_used(&self) -> bool {
        self.is_kept && self.cause.is_none()
    }

    pub fn fits(&self) -> bool {
        self.cost <= self.gate
    }

    /// Its loss as a plain reading.
    pub fn plain_loss(&self) -> f64 {
        let limit = if self.is_short { SHORT_RANGE * self.gate } else { self.gate };
        self.share * if self.is_trusted { self.cost } else { self.cost.min(limit) }
    }

    /// Its loss as a range through a wall.
    pub fn loss_behind_wall(&self) -> f64 {
        BEHIND_WALL + if self.is_short { self.plain_loss() } else { 0.0 }
    }

    pub fn loss(&self) -> f64 {
        match self.cause {
            None | Some(Cause::GaveWay) => self.plain_loss(),
            Some(Cause::ThroughWall) => self.loss_behind_wall(),
            Some(Cause::Outdated) => 0.0,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Hypothesis {
    pub corrections: Corrections,
    pub corrected: Corrected,
    pub values: Values,
    /// One for each factor.
    pub scores: Vec<Score>,
}

impl Hypothesis {
    pub fn new(corrections: Corrections, corrected: Corrected, values: Values, kept: &[bool]) -> Self {
        let mut rows = Rows::new(corrected.graph.dimension());
        let score = |(factor, entry): (usize, &Entry)| {
            let (cause, judged) = match corrected.downweighted.get(&factor) {
                Some((Cause::GaveWay, _)) => (Some(Cause::GaveWay), entry),
                Some((cause, calibrated)) => (Some(*cause), calibrated),
                None => (None, entry),
            };
            Score { is_kept: kept[factor], cause, ..Score::of(judged, &values, &mut rows) }
        };
        let scores = corrected.graph.factors().iter().enumerate().map(score).collect();
        Self { corrections, corrected, values, scores }
    }

    pub fn of_solution(corrections: Corrections, corrected: Corrected, solution: &Solution) -> Self {
        let mut kept = vec![true; corrected.graph.factor_count()];
        solution.rejected().iter().for_each(|key| kept[key.index()] = false);
        Self::new(corrections, corrected, solution.values().clone(), &kept)
    }

    /// The same map under other corrections.
    pub fn with(&self, evidence: &Evidence, corrections: Corrections) -> Self {
        let corrected = corrections.apply(evidence);
        Self::new(corrections, corrected, self.values.clone(), &self.kept())
    }

    pub fn kept(&self) -> Vec<bool> {
        self.scores.iter().map(|score| score.is_kept).collect()
    }

    pub fn score(&self, reading: &Reading) -> &Score {
        &self.scores[reading.factor]
    }

    /// How many times its stated variance the noise seems to be, and 1 at least. Prices rise with it.
    pub fn variance_factor(&self, evidence: &Evidence) -> f64 {
        let observations = evidence.readings.iter().filter(|reading| reading.kind != SensorKind::Odometry);
        let used = observations.map(|reading| self.score(reading)).filter(|score| score.is_used());
        let (cost, freedom) = used.fold((0.0, 0.0), |sum, score| (sum.0 + score.cost, sum.1 + score.freedom));
        (cost / freedom).max(1.0)
    }

    pub fn loss(&self, variance_factor: f64) -> f64 {
        let Corrections { departures, slips, walls, .. } = &self.corrections;
        let changes = walls.values().flatten().map(|wall| if *wall.end() == i64::MAX { 1.0 } else { 2.0 });
        let prices =
            DEPARTURE_PRICE * departures.len() as f64 + slips.iter().map(|slip| slip.price).sum::<f64>();
        self.scores.iter().map(Score::loss).sum::<f64>()
            + WALL_PRICE * changes.sum::<f64>()
            + variance_factor * prices
    }
}
