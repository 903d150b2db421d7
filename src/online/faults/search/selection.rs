//! One choice between the hypothesis in force and those that are proposed against it.

use std::cell::Cell;

use crate::graph::Graph;
use crate::online::faults::evidence::Evidence;
use crate::online::faults::hypothesis::{Hypothesis, Score};
use crate::solver::outliers::Refit;
use crate::solver::{Budget, Options};

/// A proposal must lower the loss by this much. Less is not worth the bound that a change costs.
pub const MARGIN: f64 = 1.5;
/// One that corrects nothing anew must gain this much. Smaller matters are left to outlier rejection.
const OTHER_MINIMUM: f64 = 30.0;
/// At a proposal's start, a factor contends if it is kept, or within so many times its gate.
const WITHIN_REACH: f64 = 2.0;
/// About how many plain solves one with outlier rejection takes.
const SOLVES_PER_SELECTION: usize = 4;

pub struct Selection<'a> {
    pub evidence: &'a Evidence<'a>,
    options: Options,
    budget: &'a Budget,
    solves: Cell<usize>,
}

/// The best of some hypotheses.
pub struct Contest<'a> {
    evidence: &'a Evidence<'a>,
    incumbent: &'a Hypothesis,
    /// The incumbent's.
    loss: f64,
    best: Option<(f64, Hypothesis)>,
}

impl<'a> Selection<'a> {
    pub fn new(evidence: &'a Evidence<'a>, budget: &'a Budget) -> Self {
        Self { evidence, options: evidence.parameters.solver_options(), budget, solves: Cell::new(0) }
    }

    /// The means for so many local solves of `graph`, which are counted.
    pub fn solver<'b>(&'b self, graph: &'b Graph, solves: usize) -> Refit<'b> {
        self.solves.set(self.solves.get() + solves);
        Refit { graph, options: &self.options, budget: self.budget }
    }

    pub fn solves(&self) -> usize {
        self.solves.get()
    }

    /// The local optimum from the map of `start`, with each factor's information times its weight. `None` if the
    /// solve fails.
    pub fn weigh(&self, start: Hypothesis, weights: &[f64]) -> Option<Hypothesis> {
        if self.budget.is_spent() {
            return None;
        }
        let (values, kept) =
            (self.solver(&start.corrected.graph, 1).weighted(&start.values, weights).ok()?, start.kept());
        Some(start.at(self.evidence, values, &kept))
    }

    /// The same with outlier rejection, among the factors that fit the map of `start` or, if `keeps`, that it keeps.
    pub fn settle(&self, start: Hypothesis, keeps: bool) -> Option<Hypothesis> {
        if self.budget.is_spent() {
            return None;
        }
        let contends = |score: &Score| {
            score.is_trusted || (keeps && score.is_used()) || score.cost <= WITHIN_REACH * score.gate
        };
        let solver = self.solver(&start.corrected.graph, SOLVES_PER_SELECTION);
        let (values, kept) =
            solver.selected(&start.values, start.scores.iter().map(contends).collect()).ok()?;
        Some(start.at(self.evidence, values, &kept))
    }
}

impl<'a> Contest<'a> {
    pub fn new(evidence: &'a Evidence<'a>, incumbent: &'a Hypothesis) -> Self {
        Self {
            evidence,
            incumbent,
            loss: incumbent.loss(evidence) + incumbent.noise_loss(evidence),
            best: None,
        }
    }

    /// The best so far.
    pub fn leader(&self) -> &Hypothesis {
        self.best.as_ref().map_or(self.incumbent, |(_, best)| best)
    }

    /// Enters a proposal, which `source` names in the log.
    pub fn offer(&mut self, source: &str, proposal: Option<Hypothesis>) {
        let Some(proposal) = proposal else { return };
        let (loss, to_beat) = (
            proposal.loss(self.evidence) + proposal.noise_loss(self.evidence),
            self.best.as_ref().map_or(self.loss - MARGIN, |best| best.0),
        );
        tracing::debug!(source, loss, to_beat, found = ?proposal.corrections.found, "a proposal");
        if loss < to_beat {
            self.best = Some((loss, proposal));
        }
    }

    /// The proposal that beat the incumbent and all others.
    pub fn winner(self) -> Option<Hypothesis> {
        let (loss, winner) = self.best?;
        (winner.corrections != self.incumbent.corrections || self.loss - loss > OTHER_MINIMUM)
            .then_some(winner)
    }
}
