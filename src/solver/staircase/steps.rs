//! The steps of the staircase. Each says which comes next.

use super::ascent::{Ascent, Verdict};
use super::escape::{Eigenpair, lift};
use super::{Phase, Staircase};
use crate::solver::algebra::scalar::Scalar;
use crate::solver::local::{LocalSolver, Progress};
use crate::solver::problem::Iterate;
use crate::solver::problem::rounding::{round, round_randomly};
use crate::solver::start::{BaseLevel, ROUGH};
use crate::solver::work::Work;
use crate::solver::{Cause, SolveError};

/// The share of the allowed gap that a descent may leave to gain. A level is left as soon as it is plain that it is
/// not the last; the last one may need the second figure.
const LIFTED_TOLERANCES: (f64, f64) = (3e-3, 1e-6);

/// What the iterates may leave to gain before the climb gives up. The multipliers are off by the root of
/// that, which can fail the proof of a true optimum.
const POLISHED: f64 = 1e-14;

/// How many lifted steps may follow a rounding that gained nothing: so many, or in a small problem so many times
/// its nodes. The tightest climbs on public graphs take half of that.
const PATIENCE: (usize, usize) = (200, 40_000);

/// How many primal-dual steps may [prove nothing](Staircase::is_blind). Steps that work divide the slack by hundreds in
/// that time.
const BLIND_STEPS: usize = 4;

/// The lowest point of the relaxation so far.
pub(super) struct Lifted<T> {
    pub iterate: Iterate<T>,
    /// The primal-dual steps that lead on from it, until they stall.
    pub ascent: Option<Ascent<T>>,
    pub has_converged: bool,
    /// How often it has been rounded where it is: first by the SVD, then at random.
    pub roundings: usize,
    /// `None` before the first trust-region step.
    local: Option<LocalSolver<T>>,
    /// The cost one level down.
    cost_below: f64,
    /// One of [`LIFTED_TOLERANCES`].
    tolerance: f64,
    /// Its cost when it was last rounded.
    rounded_at: f64,
}

impl<T: Scalar> Lifted<T> {
    pub fn new(iterate: Iterate<T>, cost_below: f64) -> Self {
        Self {
            local: None,
            iterate,
            ascent: None,
            has_converged: false,
            roundings: 0,
            cost_below,
            tolerance: LIFTED_TOLERANCES.0,
            rounded_at: f64::INFINITY,
        }
    }
}

/// The lifted iterate or, before any lift, the best point.
pub(super) fn highest<'a, T>(base: &'a BaseLevel<T>, lifted: &'a Option<Lifted<T>>) -> &'a Iterate<T> {
    lifted.as_ref().map_or(&base.best, |lifted| &lifted.iterate)
}

impl<T: Scalar> Staircase<T> {
    /// Proves what the multipliers of the last primal-dual step allow. Unless that is enough, it takes the next.
    pub(super) fn ascend(&mut self, work: &mut Work) -> Result<Phase<T>, SolveError> {
        let Some(mut ascent) = self.lifted.as_mut().and_then(|lifted| lifted.ascent.take()) else {
            return Ok(self.next_phase());
        };
        let best = self.base.best.cost;
        let lowest = highest(&self.base, &self.lifted).cost.min(best);
        let target = lowest - self.prover.resolution.allowed_gap(best, lowest);
        let verdict = ascent.prove(&self.base, &mut self.prover, target, &mut self.random, work)?;
        let goes_on = match verdict {
            Verdict::Stalled => false,
            _ if self.is_optimal() || self.is_bounded() => true,
            Verdict::Widen(_) if ascent.newton.iterate.y.level() >= self.max_level => false,
            Verdict::Widen(direction) => {
                ascent = ascent.widen(&self.base, &direction);
                ascent.step(&self.base, work)?
            }
            Verdict::Stay => ascent.step(&self.base, work)?,
        };
        if let Some(lifted) = self.lifted.as_mut().filter(|_| goes_on) {
            if ascent.newton.iterate.cost < lifted.iterate.cost {
                lifted.iterate.clone_from(&ascent.newton.iterate);
            }
            lifted.ascent = Some(ascent);
        } else {
            tracing::debug!("the primal-dual steps have stalled");
        }
        self.blind_steps += usize::from(self.is_blind());
        if self.blind_steps > BLIND_STEPS {
            self.obstacle = Some(Cause::UnevenNoise);
            return Ok(Phase::Done);
        }
        self.after_step(self.is_bounded(), work)
    }

    /// One trust-region step on the lifted iterate. Once that has converged, or proves enough, it is rounded.
    pub(super) fn optimise(&mut self, work: &mut Work) -> Result<Phase<T>, SolveError> {
        let (Some(lifted), BaseLevel { problem, points, best, .. }) = (&mut self.lifted, &self.base) else {
            return Ok(Phase::Certify);
        };
        let (cost, allowed) =
            (lifted.iterate.cost, self.prover.resolution.allowed_gap(best.cost, lifted.iterate.cost));
        let tolerance = (lifted.tolerance * allowed.min(1e-2 * cost)).max(1e-2 * self.tolerance * cost);
        let local = lifted.local.get_or_insert_with(|| LocalSolver::new(problem, lifted.iterate.y.columns));
        let progress = local.step(problem, points, &mut lifted.iterate, tolerance, work)?;
        lifted.has_converged = progress == Progress::Converged;
        if lifted.has_converged {
            local.reset();
        }
        // A certificate costs far less than a lifted step, so it is tried as soon as it stands a chance.
        let is_near = matches!(progress, Progress::Moved(left) if left < 0.05 * allowed);
        let is_ripe = lifted.has_converged || self.is_bounded() || (is_near && self.prove_enough(work)?);
        self.after_step(is_ripe, work)
    }

    /// Counts a lifted step, and rounds the point if it `is_ripe`.
    fn after_step(&mut self, is_ripe: bool, work: &mut Work) -> Result<Phase<T>, SolveError> {
        if let Some(steps) = &mut self.fruitless_steps {
            *steps += 1;
            if *steps > PATIENCE.0.max(PATIENCE.1 / self.base.problem.nodes().len()) {
                return self.give_up(self.why_slow(), work);
            }
        }
        if let Some(lifted) = self.lifted.as_mut().filter(|_| is_ripe) {
            // A point that has hardly moved since it was rounded would round to the same estimate.
            let allowed = self.prover.resolution.allowed_gap(self.base.best.cost, lifted.iterate.cost);
            if lifted.iterate.cost < lifted.rounded_at - allowed {
                lifted.roundings = 0;
                return Ok(Phase::Round);
            }
        }
        Ok(self.next_phase())
    }

    /// Proves what the highest iterate allows. Unless that is enough, it finds the direction of escape.
    pub(super) fn certify(&mut self, work: &mut Work) -> Result<Phase<T>, SolveError> {
        if self.prove_enough(work)? {
            return Ok(self.next_phase());
        }
        let (problem, iterate) = (&self.base.problem, highest(&self.base, &self.lifted));
        let (direction, shortfall) = self.prover.find_descent(&self.base, iterate, &mut self.random, work)?;
        if self.is_optimal() || self.is_bounded() {
            return Ok(self.next_phase());
        }
        if self.fruitless_steps.is_some() && self.is_blind() {
            self.obstacle = Some(Cause::UnevenNoise);
            return Ok(Phase::Done);
        }
        // A plane that passes well below the iterate does so at every level, and its curvature is not the cost's.
        let is_touching = shortfall <= self.prover.resolution.allowed_gap(self.base.best.cost, iterate.cost);
        match direction {
            Some(direction) if is_touching => return Ok(Phase::Escape(direction)),
            Some(direction) => self.prover.tighten(problem, iterate, &direction, work)?,
            None => {}
        }
        self.obstacle = Some(self.why_no_escape());
        Ok(self.next_phase())
    }

    /// Lifts along the direction, or gives up with the best bound that this level has.
    pub(super) fn escape(
        &mut self,
        direction: &Eigenpair<T>,
        work: &mut Work,
    ) -> Result<Phase<T>, SolveError> {
        let BaseLevel { problem, points, best, .. } = &self.base;
        // At a saddle the way out is orthogonal to `Y`. Curvature within its span only shows it to be unconverged.
        if let Some(lifted) = &mut self.lifted
            && lifted.tolerance > LIFTED_TOLERANCES.1
            && direction.share_in_span(problem, &lifted.iterate.y) > 0.1
        {
            (lifted.tolerance, lifted.has_converged) = (LIFTED_TOLERANCES.1, false);
            return Ok(Phase::Optimise);
        }
        let iterate = highest(&self.base, &self.lifted);
        let cost = iterate.cost;
        let has_gained = self.lifted.as_ref().is_none_or(|lifted| cost < lifted.cost_below * (1.0 - 1e-10));
        if has_gained
            && iterate.y.level() < self.max_level
            && let Some((higher, turn)) = lift(problem, points, iterate, direction)
        {
            let ascent = Ascent::new(&self.base, iterate, direction, turn);
            let next = if ascent.is_some() { Phase::Ascend } else { Phase::Optimise };
            self.lifted = Some(Lifted { ascent, ..Lifted::new(higher, cost) });
            return Ok(next);
        }
        if self.tolerance > POLISHED {
            self.tolerance = POLISHED;
            self.lifted.iter_mut().for_each(|lifted| (lifted.tolerance, lifted.has_converged) = (0.0, false));
            return Ok(Phase::Refine(best.clone()));
        }
        self.obstacle =
            Some(if iterate.y.level() < self.max_level { self.why_no_descent() } else { Cause::LevelLimit });
        self.prover.tighten(problem, iterate, direction, work)?;
        Ok(self.next_phase())
    }

    /// Projects the lifted iterate onto its leading singular directions, and from then on onto random ones.
    pub(super) fn round(&mut self) -> Phase<T> {
        let (Some(lifted), BaseLevel { problem, points, .. }) = (&mut self.lifted, &self.base) else {
            return Phase::Done;
        };
        let rounded = match lifted.roundings {
            0 => round(problem, &lifted.iterate.y),
            _ => round_randomly(problem, &lifted.iterate.y, &mut self.random),
        };
        (lifted.roundings, lifted.rounded_at) = (lifted.roundings + 1, lifted.iterate.cost);
        lifted.local.iter_mut().for_each(LocalSolver::reset);
        lifted.ascent.iter_mut().for_each(|ascent| ascent.newton.release());
        self.fruitless_steps.get_or_insert(0);
        Phase::Refine(points.complete(problem, rounded))
    }

    /// Descends from the candidate at `p = d`, and keeps it if it is the best so far.
    pub(super) fn refine(
        &mut self,
        mut candidate: Iterate<T>,
        work: &mut Work,
    ) -> Result<Phase<T>, SolveError> {
        let BaseLevel { problem, points, local, best } = &mut self.base;
        // Most candidates lose, which a rough solve shows.
        let mut is_done = local.minimise(problem, points, &mut candidate, ROUGH, work)?;
        if is_done && candidate.cost <= best.cost {
            is_done = local.minimise(problem, points, &mut candidate, self.tolerance, work)?;
        }
        tracing::debug!(cost = candidate.cost, "refined");
        if is_done {
            local.reset();
        }
        let unfinished = (!is_done).then(|| candidate.clone());
        self.keep_if_better(candidate, work)?;
        Ok(unfinished.map_or_else(|| self.next_phase(), Phase::Refine))
    }

    /// Makes the most of a climb that was cut short, with no more local steps: rounds, and proves what it can.
    pub fn conclude(&mut self, work: &mut Work) -> Result<(), SolveError> {
        if !self.can_climb() || self.obstacle.is_some() {
            return Ok(());
        }
        if let (Some(lifted), BaseLevel { problem, points, .. }) = (&self.lifted, &self.base) {
            self.keep_if_better(points.complete(problem, round(problem, &lifted.iterate.y)), work)?;
        }
        self.prove_most(work)
    }

    /// Ends the climb with the best bound that the highest iterate has.
    fn give_up(&mut self, cause: Cause, work: &mut Work) -> Result<Phase<T>, SolveError> {
        self.prove_most(work)?;
        self.obstacle = Some(cause);
        Ok(Phase::Done)
    }

    fn prove_most(&mut self, work: &mut Work) -> Result<(), SolveError> {
        if let Phase::Escape(direction) = self.certify(work)? {
            self.prover.tighten(&self.base.problem, highest(&self.base, &self.lifted), &direction, work)?;
        }
        Ok(())
    }

    /// Where the gap stays wide, the leading singular directions need not lead to the best estimate.
    /// A small graph can afford a few more tries at a narrower gap too.
    pub(super) fn wants_rounding(&self) -> bool {
        const MOST: usize = 12;
        /// The nodes that all tries at a narrow gap may have between them.
        const SMALL: usize = 700;
        let wanted = match self.relative_gap() {
            0.15.. => MOST,
            0.01.. => MOST.min(SMALL / self.base.problem.nodes().len()),
            _ => 0,
        };
        self.lifted.as_ref().is_some_and(|lifted| lifted.roundings <= wanted)
    }

    /// Tries, from the lifted iterate, to prove the least bound that would end the climb.
    fn prove_enough(&mut self, work: &mut Work) -> Result<bool, SolveError> {
        if let Some(lifted) = &self.lifted {
            self.prover.prove_near(&self.base, &lifted.iterate, work)?;
        }
        Ok(self.is_optimal() || self.is_bounded())
    }

    fn keep_if_better(&mut self, candidate: Iterate<T>, work: &mut Work) -> Result<(), SolveError> {
        if candidate.cost >= self.base.best.cost {
            return Ok(());
        }
        let is_another = candidate.cost < (1.0 - ROUGH) * self.base.best.cost;
        self.fruitless_steps.take_if(|_| is_another);
        self.base.best = candidate;
        // A lifted point that costs less refutes every proof in advance, but that among beacons.
        let (cost, floor) = (self.base.best.cost, highest(&self.base, &self.lifted).cost);
        if floor >= cost - self.prover.resolution.allowed_gap(cost, cost) {
            self.prover.prove_optimal(&self.base, work)?;
        } else if is_another {
            self.prover.prove_among_beacons(&self.base, None, work);
        }
        Ok(())
    }
}
