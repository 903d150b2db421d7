//! A solver that corrects the measurements as it goes.

use std::sync::Arc;

use super::cell::Cell;
use super::corrections::{Corrected, Corrections};
use super::evidence::Evidence;
use super::given::given;
use super::hypothesis::Hypothesis;
use super::memory::{recall, recall_noise};
use super::search::{FaultSearch, follow_voids};
use super::support::objections;
use crate::graph::Values;
use crate::online::folding::Doubts;
use crate::online::model::Stamp;
use crate::online::parameters::Parameters;
use crate::solver::{Budget, Solution, SolveError, Solver};

/// The most hypotheses that follow each other within one estimate.
const ROUNDS: usize = 3;
/// More new keyframes than this are a backlog.
const BACKLOG: usize = 40;
/// The fewest keyframes in each step through a backlog.
const CATCH_UP_KEYFRAMES: usize = 4;
/// The most steps through a backlog.
const CATCH_UP_STEPS: usize = 80;

/// So many spells that have been folded are remembered, the latest ones.
const REMEMBERED: usize = 256;

/// A solution, with the hypothesis under which it was found.
pub struct Solved {
    pub solution: Solution,
    pub hypothesis: Hypothesis,
}

/// Solves the corrected graph. A change of the corrections replaces factors, so no bound outlives it.
pub struct CorrectingSolver {
    solver: Solver,
    corrections: Corrections,
    search: FaultSearch,
    /// What the solver was last given.
    corrected: Option<Corrected>,
    /// It has the keys and the corrections that are in force.
    is_current: bool,
    /// The last map.
    values: Values,
    /// Where the next solve starts, if not where the last one ended: values and kept factors, perhaps too few.
    start: Option<(Values, Vec<bool>)>,
}

impl CorrectingSolver {
    pub fn new(parameters: &Parameters) -> Self {
        Self::with(parameters, Corrections { given: given(parameters), ..Corrections::default() })
    }

    fn with(parameters: &Parameters, corrections: Corrections) -> Self {
        let solver = Solver::new(parameters.solver_options());
        Self {
            solver,
            corrections,
            search: FaultSearch::default(),
            corrected: None,
            is_current: false,
            values: Values::default(),
            start: None,
        }
    }

    /// What may yet be explained in another way, among the faults.
    pub fn doubts(&self) -> Doubts {
        Doubts {
            since: self.search.open_since(),
            calibration: !self.search.is_calibrated(),
            ambiguous: Vec::new(),
        }
    }

    /// Follows a folding. The next solve starts from `start`, or from nothing; `memory` is the calibration that
    /// the folded measurements had.
    pub fn renumber(
        &mut self,
        parameters: &Parameters,
        start: Option<(Values, Vec<bool>)>,
        memory: &[(String, f64)],
    ) {
        let Corrections { given, held, found, noise } = &mut self.corrections;
        // A spell that has ended may have lost its readings, and could no longer be borne out.
        let has_ended = |cell: &Cell| cell.spell.is_some_and(|[_, last]| last != Stamp::MAX);
        let mut spells: Vec<_> = std::mem::take(held)
            .into_iter()
            .chain(found.clone())
            .filter(|(cell, _)| has_ended(cell))
            .collect();
        spells.sort_by_key(|(cell, _)| cell.changes().max());
        *held = recall(parameters, given, memory);
        spells
            .into_iter()
            .rev()
            .take(REMEMBERED)
            .for_each(|(cell, value)| *held.entry(cell).or_default() += value);
        found.retain(|cell, _| cell.spell.is_some() && !has_ended(cell));
        if noise.is_empty() {
            *noise = recall_noise(memory);
        }
        (self.values, self.is_current) =
            (start.as_ref().map(|(values, _)| values.clone()).unwrap_or_default(), false);
        (self.solver, self.start) = (Solver::new(parameters.solver_options()), start);
    }

    /// Has the next estimate look into everything, whether that is due or not.
    pub fn reopen(&mut self) {
        self.search.start_over();
    }

    pub fn estimate(&mut self, evidence: &Evidence, budget: &Budget) -> Result<Solved, SolveError> {
        let Some(start) = self.corrected.is_none().then(|| saved_start(evidence)).flatten() else {
            return self.follow(evidence, budget);
        };
        // From nothing, a saved map with ranges may come out as its own mirror image. From its saved values, what a
        // journal has added to it starts far from its place. So the first estimate tries both.
        let mut cold = Self::with(evidence.parameters, self.corrections.clone());
        self.start = Some(start);
        let solved = self.follow(evidence, budget)?;
        let other = cold.follow(evidence, budget);
        Ok(self.better(evidence, solved, cold, other))
    }

    /// The one of two estimates with the lower loss. If that is the `other`, its solver takes the place of this one.
    fn better(
        &mut self,
        evidence: &Evidence,
        own: Solved,
        solver: Self,
        other: Result<Solved, SolveError>,
    ) -> Solved {
        // Losses compare under the same noise.
        let loss = |solved: &Solved| {
            let noise = own.hypothesis.corrections.noise.clone();
            solved
                .hypothesis
                .with(evidence, Corrections { noise, ..solved.hypothesis.corrections.clone() })
                .loss(evidence)
        };
        match other {
            Ok(other) if loss(&other) < loss(&own) => {
                *self = solver;
                other
            }
            _ => own,
        }
    }

    fn follow(&mut self, evidence: &Evidence, budget: &Budget) -> Result<Solved, SolveError> {
        let known = self
            .corrected
            .as_ref()
            .map_or([0; 2], |last| [last.graph.pose_count(), last.graph.factor_count()]);
        let has_backlog = evidence.graph.pose_count() > known[0] + BACKLOG && diagnoses(evidence.parameters);
        let before = has_backlog.then(|| self.corrections.clone());
        let solved = self.step(evidence, budget)?;
        let Some(before) = before.filter(|_| FaultSearch::sees_trouble(evidence, &solved.hypothesis)) else {
            return Ok(solved);
        };
        // A fault shows best just after it happens, against a map that it has not bent. So a backlog that
        // disagrees with itself, such as a journal's, is also gone through as it would have come in.
        let mut other = Self::with(evidence.parameters, before);
        let caught_up = other.catch_up(evidence, known, budget);
        Ok(self.better(evidence, solved, other, caught_up))
    }

    /// `known` are the numbers of poses and factors before the backlog.
    fn catch_up(
        &mut self,
        evidence: &Evidence,
        known: [usize; 2],
        budget: &Budget,
    ) -> Result<Solved, SolveError> {
        let steps = ((evidence.graph.pose_count() - known[0]) / CATCH_UP_KEYFRAMES).min(CATCH_UP_STEPS);
        let new = evidence.graph.factor_count().saturating_sub(known[1]);
        for step in (1..steps).take_while(|_| !budget.is_spent()) {
            let graph = Arc::new(evidence.graph.prefix(known[1] + new * step / steps));
            self.step(&Evidence::of_prefix(evidence.parameters, evidence.snapshot, &graph), budget)?;
        }
        self.step(evidence, budget)
    }

    fn step(&mut self, evidence: &Evidence, budget: &Budget) -> Result<Solved, SolveError> {
        let mut solved = self.solve(evidence, budget)?;
        if !diagnoses(evidence.parameters) {
            return Ok(solved);
        }
        let followed = follow_voids(evidence, &solved.hypothesis);
        if followed != self.corrections {
            (self.corrections, self.is_current) = (followed, false);
            solved = self.solve(evidence, budget)?;
        }
        self.search.earn(evidence.graph.factor_count());
        let mut has_changed = false;
        for _ in (0..ROUNDS).take_while(|_| !budget.is_spent()) {
            let Some(better) = self.search.run(evidence, &solved.hypothesis, budget) else { break };
            let (kept, Hypothesis { corrections, corrected, values, .. }) = (better.kept(), better);
            tracing::debug!(?corrections, "a better hypothesis");
            (self.corrections, has_changed) = (corrections, true);
            let solution = self.solver.estimate_from(&corrected.graph, &values, &kept, budget.clone())?;
            solved = self.hypothesis_of(evidence, corrected, solution);
        }
        // A calibration from a poor fit is not applied.
        let is_calibration = |cell: &Cell| cell.spell.is_none() && !cell.term.is_slight();
        let may_withdraw = has_changed
            && self
                .corrections
                .found
                .keys()
                .chain(self.corrections.held.keys().filter(|_| evidence.parameters.localize_only))
                .any(is_calibration);
        if may_withdraw && !objections(evidence, &solved.hypothesis).is_empty() {
            (self.corrections, self.is_current) = (self.corrections.without(is_calibration), false);
            // A window leaves nothing behind that was corrected.
            self.corrections
                .held
                .retain(|cell, _| !(evidence.parameters.localize_only && is_calibration(cell)));
            solved = self.solve(evidence, budget)?;
        }
        Ok(solved)
    }

    fn solve(&mut self, evidence: &Evidence, budget: &Budget) -> Result<Solved, SolveError> {
        let earlier = self.corrected.as_ref().filter(|_| self.is_current);
        let corrected = self.corrections.apply(evidence, &self.values, earlier);
        let solution = match self.start.take() {
            Some((values, kept)) => {
                self.solver.estimate_from(&corrected.graph, &values, &kept, budget.clone())?
            }
            None => self.solver.estimate_within(&corrected.graph, budget.clone())?,
        };
        Ok(self.hypothesis_of(evidence, corrected, solution))
    }

    fn hypothesis_of(&mut self, evidence: &Evidence, corrected: Corrected, solution: Solution) -> Solved {
        (self.corrected, self.is_current, self.values) =
            (Some(corrected.clone()), true, solution.values().clone());
        let hypothesis = Hypothesis::of_solution(evidence, (self.corrections.clone(), corrected), &solution);
        Solved { hypothesis, solution }
    }

    pub fn can_climb(&self) -> bool {
        self.solver.can_climb()
    }

    pub fn climb(&mut self, evidence: &Evidence, budget: Budget) -> Result<Option<Solved>, SolveError> {
        let climbed = self.solver.climb(budget)?.zip(self.corrected.clone());
        Ok(climbed.map(|(solution, corrected)| self.hypothesis_of(evidence, corrected, solution)))
    }
}

/// The values that a saved map gave its keyframes and landmarks, and its factors, all kept. They all come first.
fn saved_start(evidence: &Evidence) -> Option<(Values, Vec<bool>)> {
    let (graph, sources) = (evidence.graph, &evidence.snapshot.sources);
    let saved = graph.poses().take_while(|&(key, _)| sources.is_saved(key));
    let poses: Vec<_> = saved.map_while(|(key, _)| graph.poses[key.index()].initial).collect();
    poses.first()?;
    let landmarks = graph.landmarks.values().map_while(|info| info.initial).collect();
    let settled = sources.factors.iter().take_while(|provenance| provenance.is_none()).count();
    Some((Values { poses, landmarks, bearings: Vec::new() }, vec![true; settled]))
}

/// Whether faults are looked for at all.
pub fn diagnoses(parameters: &Parameters) -> bool {
    !parameters.covariances_as_given
}
