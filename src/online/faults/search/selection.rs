//! One choice between the hypothesis in force and those that are proposed against it.

use std::cell::Cell;

use crate::graph::{Graph, Values};
use crate::online::faults::corrections::Corrections;
use crate::online::faults::evidence::Evidence;
use crate::online::faults::hypothesis::Hypothesis;
use crate::online::model::Stamp;
use crate::solver::outliers::Refit;
use crate::solver::{Budget, Options};

/// A proposal must lower the loss by this much. Less is not worth the bound that a change costs.
const MARGIN: f64 = 3.0;
/// One that corrects nothing anew must gain this much. Smaller matters are left to outlier rejection.
const OTHER_MINIMUM: f64 = 30.0;
/// At a proposal's start, a factor contends if it is within so many times its gate.
const WITHIN_REACH: f64 = 20.0;
/// About how many plain solves one with outlier rejection takes.
const SOLVES_PER_SELECTION: usize = 4;

pub struct Selection<'a> {
    pub evidence: &'a Evidence<'a>,
    pub incumbent: &'a Hypothesis,
    /// The incumbent's, for all.
    pub variance_factor: f64,
    options: Options,
    budget: &'a Budget,
    solves: Cell<usize>,
    best: Option<(f64, Hypothesis)>,
    /// The winner decides a robot's troubles up to this stamp, whatever they cost.
    closes: Option<(usize, Stamp)>,
}

impl<'a> Selection<'a> {
    pub fn new(evidence: &'a Evidence<'a>, incumbent: &'a Hypothesis, budget: &'a Budget) -> Self {
        let (variance_factor, options) =
            (incumbent.variance_factor(evidence), evidence.parameters.solver_options());
        Self {
            evidence,
            incumbent,
            variance_factor,
            options,
            budget,
            solves: Cell::new(0),
            best: None,
            closes: None,
        }
    }

    /// The means for so many local solves of `graph`, which are counted.
    pub fn solver<'b>(&'b self, graph: &'b Graph, solves: usize) -> Refit<'b> {
        self.solves.set(self.solves.get() + solves);
        Refit { graph, options: &self.options, budget: self.budget }
    }

    pub fn solves(&self) -> usize {
        self.solves.get()
    }

    /// The local optimum under `corrections`, from `values`. `None` if the solve fails.
    pub fn settle(&self, corrections: Corrections, values: Values) -> Option<Hypothesis> {
        let corrected = corrections.apply(self.evidence);
        let start = Hypothesis::new(corrections, corrected, values, &self.incumbent.kept());
        self.settle_among(start, |_, ratio| ratio <= WITHIN_REACH)
    }

    /// The same from the map of `start`. `contends` gets a factor's index, and its cost over its gate.
    pub fn settle_among(
        &self,
        start: Hypothesis,
        contends: impl Fn(usize, f64) -> bool,
    ) -> Option<Hypothesis> {
        let contenders = start.scores.iter().enumerate().map(|(factor, score)| {
            score.is_trusted || score.cause.is_some() || contends(factor, score.cost / score.gate)
        });
        let solver = self.solver(&start.corrected.graph, SOLVES_PER_SELECTION);
        let (values, kept) = solver.selected(&start.values, contenders.collect()).ok()?;
        Some(Hypothesis::new(start.corrections, start.corrected, values, &kept))
    }

    /// Enters a proposal, with `surcharge` on top of its loss. True if it is the best so far.
    pub fn offer(&mut self, proposal: Option<Hypothesis>, surcharge: f64) -> bool {
        let Some(proposal) = proposal else { return false };
        let loss = proposal.loss(self.variance_factor) + surcharge;
        let to_beat = self
            .best
            .as_ref()
            .map_or_else(|| self.incumbent.loss(self.variance_factor) - MARGIN, |best| best.0);
        let Corrections { departures, slips, walls, moves, .. } = &proposal.corrections;
        let (slips, walls, moves) = (slips.len(), walls.len(), moves.len());
        tracing::debug!(loss, to_beat, ?departures, slips, walls, moves, "a proposal");
        let wins = loss < to_beat;
        if wins {
            (self.best, self.closes) = (Some((loss, proposal)), None);
        }
        wins
    }

    /// Has the best proposal so far decide a robot's troubles up to `stamp`.
    pub fn close(&mut self, robot: usize, stamp: Stamp) {
        self.closes = Some((robot, stamp));
    }

    pub fn has_winner(&self) -> bool {
        self.best.is_some()
    }

    /// The proposal that beat the incumbent and all others, and what it closes.
    pub fn verdict(self) -> Option<(Hypothesis, Option<(usize, Stamp)>)> {
        let (loss, winner) = self.best?;
        let gain = self.incumbent.loss(self.variance_factor) - loss;
        let is_news =
            winner.corrections != self.incumbent.corrections || gain > OTHER_MINIMUM * self.variance_factor;
        is_news.then_some((winner, self.closes))
    }
}
