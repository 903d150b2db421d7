//! A solver that corrects the measurements as it goes.

use std::sync::Arc;

use super::Doubts;
use super::calibration::Calibration;
use super::corrections::{Corrected, Corrections};
use super::diagnosis::{Examiner, follow_walls, heavy_tails, standing_moves};
use super::evidence::Evidence;
use super::explanation::Explanation;
use crate::graph::Values;
use crate::online::Parameters;
use crate::online::building::Source;
use crate::online::saved_map::is_saved;
use crate::solver::{Budget, Solution, SolveError, Solver};

/// The most explanations that follow each other within one estimate.
const ROUNDS: usize = 3;
/// More new keyframes than this are a backlog. It is caught up with in steps of so many, and at most so many steps.
const BACKLOG: usize = 40;
const CATCH_UP: (usize, usize) = (4, 80);

/// A solution, with the account of the measurements that it is the solution of.
pub(super) struct Solved {
    pub solution: Solution,
    pub explanation: Explanation,
}

/// Solves the corrected graph. A change of the corrections replaces factors, so no bound outlives it.
pub(super) struct CorrectingSolver {
    solver: Solver,
    corrections: Corrections,
    examiner: Examiner,
    /// What the solver was last given.
    corrected: Option<Corrected>,
    /// Where the next solve starts, if not where the last one ended: values and kept factors, perhaps too few.
    start: Option<(Values, Vec<bool>)>,
}

impl CorrectingSolver {
    pub fn new(parameters: &Parameters) -> Self {
        Self::with(parameters, Corrections::new(Calibration::given(parameters)))
    }

    fn with(parameters: &Parameters, corrections: Corrections) -> Self {
        let solver = Solver::new(parameters.solver_options());
        Self { solver, corrections, examiner: Examiner::default(), corrected: None, start: None }
    }

    pub fn doubts(&self) -> Doubts {
        Doubts { since: self.examiner.open_since(), calibration: !self.examiner.is_calibrated() }
    }

    /// Follows a folding. The next solve starts from `start`, or from nothing; `memory` is the calibration that
    /// the folded measurements had.
    pub fn renumber(
        &mut self,
        parameters: &Parameters,
        start: Option<(Values, Vec<bool>)>,
        memory: &[(String, f64)],
    ) {
        let nominal = Calibration::recalled(parameters, memory);
        if nominal != self.corrections.nominal {
            (self.corrections.nominal, self.corrections.departures) = (nominal, Default::default());
        }
        (self.solver, self.start) = (Solver::new(parameters.solver_options()), start);
    }

    /// Has the next estimate look into everything, whether that is due or not.
    pub fn reopen(&mut self) {
        self.examiner.start_over();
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
        let factor = own.explanation.variance_factor(evidence);
        match other {
            Ok(other) if other.explanation.loss(factor) < own.explanation.loss(factor) => {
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
        let Some(before) = before.filter(|_| Examiner::sees_trouble(evidence, &solved.explanation)) else {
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
        let steps = ((evidence.graph.pose_count() - known[0]) / CATCH_UP.0).min(CATCH_UP.1);
        let new = evidence.graph.factor_count().saturating_sub(known[1]);
        for step in (1..steps).take_while(|_| !budget.is_spent()) {
            let graph = Arc::new(evidence.graph.prefix(known[1] + new * step / steps));
            self.step(&Evidence::new(evidence.parameters, &graph, evidence.origins), budget)?;
        }
        self.step(evidence, budget)
    }

    fn step(&mut self, evidence: &Evidence, budget: &Budget) -> Result<Solved, SolveError> {
        let mut solved = self.solve(evidence, budget)?;
        if !diagnoses(evidence.parameters) {
            return Ok(solved);
        }
        let followed = Corrections {
            walls: follow_walls(evidence, &solved.explanation),
            moves: standing_moves(evidence, &solved.explanation),
            heavy_tails: heavy_tails(evidence, &solved.explanation),
            ..self.corrections.clone()
        };
        if followed != self.corrections {
            self.corrections = followed;
            solved = self.solve(evidence, budget)?;
        }
        self.examiner.earn(evidence.graph.factor_count());
        for _ in (0..ROUNDS).take_while(|_| !budget.is_spent()) {
            let Some(better) = self.examiner.examine(evidence, &solved.explanation, budget) else { break };
            let (kept, Explanation { corrections, corrected, values, .. }) = (better.kept(), better);
            tracing::debug!(?corrections, "a better explanation");
            self.corrections = corrections;
            let solution = self.solver.estimate_from(&corrected.graph, &values, &kept, budget.clone())?;
            solved = self.explained(corrected, solution);
        }
        Ok(solved)
    }

    fn solve(&mut self, evidence: &Evidence, budget: &Budget) -> Result<Solved, SolveError> {
        let corrected = self.corrections.apply(evidence);
        let solution = match self.start.take() {
            Some((values, kept)) => {
                self.solver.estimate_from(&corrected.graph, &values, &kept, budget.clone())?
            }
            None => self.solver.estimate_within(&corrected.graph, budget.clone())?,
        };
        Ok(self.explained(corrected, solution))
    }

    fn explained(&mut self, corrected: Corrected, solution: Solution) -> Solved {
        self.corrected = Some(corrected.clone());
        Solved {
            explanation: Explanation::of_solution(self.corrections.clone(), corrected, &solution),
            solution,
        }
    }

    pub fn can_climb(&self) -> bool {
        self.solver.can_climb()
    }

    pub fn climb(&mut self, budget: Budget) -> Result<Option<Solved>, SolveError> {
        let climbed = self.solver.climb(budget)?.zip(self.corrected.clone());
        Ok(climbed.map(|(solution, corrected)| self.explained(corrected, solution)))
    }
}

/// The values that a saved map gave its keyframes and landmarks, and its factors, all kept. They all come first.
fn saved_start(evidence: &Evidence) -> Option<(Values, Vec<bool>)> {
    let graph = evidence.graph;
    let saved = graph.poses().take_while(|&(key, _)| is_saved(graph, key));
    let poses: Vec<_> = saved.map_while(|(key, _)| graph.poses[key.index()].initial).collect();
    poses.first()?;
    let landmarks = graph.landmarks.values().map_while(|info| info.initial).collect();
    let settled = evidence.origins.iter().take_while(|origin| origin.kind == Source::Settled).count();
    Some((Values { poses, landmarks, bearings: Vec::new() }, vec![true; settled]))
}

/// Whether faults are looked for at all.
pub(super) fn diagnoses(parameters: &Parameters) -> bool {
    !parameters.covariances_as_given
}
