//! A hypothesis about the measurements: corrections, a map, and what that leaves unexplained.
//!
//! All hypotheses compete by one loss. A reading costs its squared error up to its gate, and each correction
//! has a price, so the likeliest story wins. Nothing here is proven.

use super::cell::{Cell, Term};
use super::corrections::{Corrected, Corrections};
use super::evidence::{Evidence, Reading};
use super::prices::{PRICES, jump_price, price, sizes, slight_price};
use crate::graph::{Entry, Measurement, Rows, Values};
use crate::online::model::{SensorKind, apart, distance};
use crate::solver::Solution;
use crate::solver::outliers::gate;

/// A wall makes ranges long and nothing makes them short, so a short one costs so many times more to discard.
const SHORT_RANGE: f64 = 2.0;

/// How a factor fares in a map.
#[derive(Clone, Copy, Debug)]
pub struct Score {
    /// Its squared error in its sensor's learnt standard deviations; for one in a gap, as if it were not.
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
    /// The term of the gap that it is in.
    pub gap: Option<Term>,
}

impl Score {
    /// Of a factor that is kept and counts for a whole reading, with `rows` as room to work in.
    fn of(entry: &Entry, values: &Values, rows: &mut Rows) -> Self {
        rows.load(entry);
        let is_short = matches!(&entry.measurement, Measurement::Range(range)
            if values.point(range.from).zip(values.point(range.to)).is_some_and(|(from, to)| range.distance < apart(from, to)));
        Self {
            cost: rows.cost(values).unwrap_or_default(),
            gate: gate(rows),
            freedom: rows.degrees_of_freedom() as f64,
            share: 1.0,
            is_short,
            is_trusted: entry.trusted,
            is_kept: true,
            gap: None,
        }
    }

    /// It shapes the map as it was measured.
    pub fn is_used(&self) -> bool {
        self.is_kept && self.gap.is_none()
    }

    pub fn fits(&self) -> bool {
        self.cost <= self.gate
    }

    /// Its loss as a plain reading.
    pub fn plain_loss(&self) -> f64 {
        let limit = if self.is_short { SHORT_RANGE * self.gate } else { self.gate };
        self.share * if self.is_trusted { self.cost } else { self.cost.min(limit) }
    }

    /// Its loss as an observation of this kind of sensor in a gap.
    pub fn void_loss(&self, kind: SensorKind) -> f64 {
        let price = if matches!(kind, SensorKind::Closures | SensorKind::Gnss | SensorKind::Poses) {
            PRICES.void_repeated
        } else {
            PRICES.void_reading
        };
        self.share * (self.freedom + price) + if self.is_short { self.plain_loss() } else { 0.0 }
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
    pub fn new(
        evidence: &Evidence,
        (corrections, corrected): (Corrections, Corrected),
        values: Values,
        kept: &[bool],
    ) -> Self {
        let mut rows = Rows::new(corrected.graph.dimension());
        let score = |(factor, &is_kept): (usize, &bool)| {
            let gap = corrected.loosened.get(&factor).map(|(term, _)| *term);
            Score { is_kept, gap, ..Score::of(corrected.calibrated(factor), &values, &mut rows) }
        };
        let mut scores: Vec<_> = kept.iter().enumerate().map(score).collect();
        for reading in evidence.readings.iter().filter(|reading| reading.kind != SensorKind::Odometry) {
            let (score, noise) = (&mut scores[reading.factor], corrections.noise_of(reading.sensor));
            // A share above 1 only widens the gate.
            let stated = evidence.graph.factors()[reading.factor].share;
            score.share = stated.min(1.0) * noise.single / noise.effective[0];
            score.cost /= score.share;
            score.gate *= stated.max(1.0);
        }
        Self { corrections, corrected, values, scores }
    }

    pub fn of_solution(evidence: &Evidence, of: (Corrections, Corrected), solution: &Solution) -> Self {
        let mut kept = vec![true; of.1.graph.factor_count()];
        solution.rejected().iter().for_each(|key| kept[key.index()] = false);
        Self::new(evidence, of, solution.values().clone(), &kept)
    }

    /// The same map under other corrections.
    pub fn with(&self, evidence: &Evidence, corrections: Corrections) -> Self {
        if corrections == self.corrections {
            return self.clone();
        }
        self.anew(evidence, corrections)
    }

    /// The same, even if they are those in force: some corrections depend on the map.
    pub fn anew(&self, evidence: &Evidence, corrections: Corrections) -> Self {
        let (corrected, mut values) = (corrections.apply(evidence, &self.values, None), self.values.clone());
        for (place, info) in values.landmarks.iter_mut().zip(corrected.graph.landmarks.values()) {
            *place = info.held().unwrap_or(*place);
        }
        Self::new(evidence, (corrections, corrected), values, &self.kept())
    }

    /// The same corrections in another map.
    pub fn at(self, evidence: &Evidence, values: Values, kept: &[bool]) -> Self {
        Self::new(evidence, (self.corrections, self.corrected), values, kept)
    }

    pub fn kept(&self) -> Vec<bool> {
        self.scores.iter().map(|score| score.is_kept).collect()
    }

    pub fn score(&self, reading: &Reading) -> &Score {
        &self.scores[reading.factor]
    }

    /// A reading's squared error in the standard deviations that it states.
    pub fn stated_cost(&self, reading: &Reading) -> f64 {
        self.score(reading).cost * self.corrections.noise_of(reading.sensor).single
    }

    /// What a reading adds to the loss. A step that gave way has its price, and what is left of its error.
    pub fn loss_of(&self, reading: &Reading) -> f64 {
        let score = self.score(reading);
        let left = || {
            let (graph, mut rows) = (&self.corrected.graph, Rows::new(self.corrected.graph.dimension()));
            Score::of(&graph.factors()[reading.factor], &self.values, &mut rows).cost
        };
        match (score.gap, reading.kind) {
            (None, _) => score.plain_loss(),
            (Some(Term::Stall), _) => PRICES.stall_step + left(),
            (Some(_), SensorKind::Odometry) => PRICES.slip_step + left(),
            (Some(_), kind) => score.void_loss(kind),
        }
    }

    pub fn loss(&self, evidence: &Evidence) -> f64 {
        let (found, mut readings) = (&self.corrections.found, evidence.readings.iter().peekable());
        let of_factor = |(factor, score): (usize, &Score)| match readings.next_if(|one| one.factor == factor)
        {
            Some(reading) => self.loss_of(reading),
            None => score.plain_loss(),
        };
        let of_size = |(cell, value): (&Cell, &nalgebra::Vector3<f64>)| match cell.is_slip() {
            true => self.speeding(evidence, cell) + slight_price(value),
            false => {
                (value.norm() / sizes(cell)[0]).powi(2)
                    + self.surcharge(evidence, cell)
                    + jump_price(cell, value.norm())
            }
        };
        self.scores.iter().enumerate().map(of_factor).sum::<f64>()
            + price(found.keys())
            + found.iter().map(of_size).sum::<f64>()
    }

    /// What its observers' noise costs where that is larger than stated. Losses under different noise compare with it.
    pub fn noise_loss(&self, evidence: &Evidence) -> f64 {
        let observations = evidence.readings.iter().filter(|one| one.kind != SensorKind::Odometry);
        let of = |one: &Reading| {
            self.score(one).share
                * self.score(one).freedom
                * self.corrections.noise_of(one.sensor).single.max(1.0).ln()
        };
        observations.map(of).sum()
    }

    /// What a term of an observer costs by its readings: by those that it covers, and by those that did without it
    /// before they were folded.
    pub fn surcharge(&self, evidence: &Evidence, cell: &Cell) -> f64 {
        if cell.scope.kind == SensorKind::Odometry || cell.term.axes(2).is_empty() {
            return 0.0;
        }
        let folded = evidence.snapshot.folds.keyframes() as f64 / evidence.graph.pose_count() as f64;
        let by_folded =
            if cell.spell.is_none() && folded > 0.0 { PRICES.folded * (2.0 + folded).log2() } else { 0.0 };
        let misfit = |score: &Score| score.share * score.cost.min(score.freedom);
        let misfit = || evidence.readings_of(cell).map(|one| misfit(self.score(one))).sum::<f64>();
        let is_exempt = cell.is_named() || (cell.term == Term::Shift && !cell.is_survey());
        by_folded + if is_exempt { 0.0 } else { PRICES.model_error * misfit() }
    }

    /// What a slip costs by the speed at which the map has the robot go through it.
    fn speeding(&self, evidence: &Evidence, slip: &Cell) -> f64 {
        let top = slip.scope.robot.map_or(f64::INFINITY, |robot| evidence.top_speed(robot));
        let excess = |step: &Reading| {
            distance(&evidence.motion_in(step, &self.values)) / evidence.seconds_of(step) / top
        };
        evidence.readings_of(slip).map(|step| PRICES.speed * (excess(step) - 1.0).max(0.0).powi(2)).sum()
    }
}
