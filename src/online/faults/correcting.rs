//! A solver that corrects the measurements as it goes.

use std::sync::Arc;

use super::calibration::Calibration;
use super::corrections::{Corrected, Corrections};
use super::evidence::Evidence;
use super::hypothesis::Hypothesis;
use super::search::{FaultSearch, follow_walls, heavy_tails, standing_moves};
use crate::graph::Values;
use crate::online::folding::Doubts;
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
    /// Where the next solve starts, if not where the last one ended: values and kept factors, perhaps too few.
    start: Option<(Values, Vec<bool>)>,
}

impl CorrectingSolver {
    pub fn new(parameters: &Parameters) -> Self {
        Self::with(parameters, Corrections::new(Calibration::given(parameters)))
    }

    fn with(parameters: &Parameters, corrections: Corrections) -> Self {
        let solver = Solver::new(parameters.solver_options());
        Self { solver, corrections, search: FaultSearch::default(), corrected: None, start: None }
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
        let nominal = Calibration::recalled(parameters, memory);
        if nominal != self.corrections.nominal {
            (self.corrections.nominal, self.corrections.departures) = (nominal, Default::default());
        }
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
        let factor = own.hypothesis.variance_factor(evidence);
        match other {
            Ok(other) if other.hypothesis.loss(factor) < own.hypothesis.loss(factor) => {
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
        let followed = Corrections {
            walls: follow_walls(evidence, &solved.hypothesis),
            moves: standing_moves(evidence, &solved.hypothesis),
            heavy_tails: heavy_tails(evidence, &solved.hypothesis),
            ..self.corrections.clone()
        };
        if followed != self.corrections {
            self.corrections = followed;
            solved = self.solve(evidence, budget)?;
        }
        self.search.earn(evidence.graph.factor_count());
        for _ in (0..ROUNDS).take_while(|_| !budget.is_spent()) {
            let Some(better) = self.search.run(evidence, &solved.hypothesis, budget) else { break };
            let (kept, Hypothesis { corrections, corrected, values, .. }) = (better.kept(), better);
            tracing::debug!(?corrections, "a better hypothesis");
            self.corrections = corrections;
            let solution = self.solver.estimate_from(&corrected.graph, &values, &kept, budget.clone())?;
            solved = self.hypothesis_of(corrected, solution);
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
        Ok(self.hypothesis_of(corrected, solution))
    }

    fn hypothesis_of(&mut self, corrected: Corrected, solution: Solution) -> Solved {
        self.corrected = Some(corrected.clone());
        Solved {
            hypothesis: Hypothesis::of_solution(self.corrections.clone(), corrected, &solution),
            solution,
        }
    }

    pub fn can_climb(&self) -> bool {
        self.solver.can_climb()
    }

    pub fn climb(&mut self, budget: Budget) -> Result<Option<Solved>, SolveError> {
        let climbed = self.solver.climb(budget)?.zip(self.corrected.clone());
        Ok(climbed.map(|(solution, corrected)| self.hypothesis_of(corrected, solution)))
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
