//! The Riemannian Staircase (Xu, Sanderson, Zhang and Rosen, "Certifiable Factor Graph Optimization", Algorithm 1),
//! in a form that can stop after any step and go on later.

mod ascent;
mod causes;
pub(super) mod escape;
mod proofs;
mod resolution;
mod steps;

use std::sync::Arc;

use ascent::Ascent;
use escape::Eigenpair;
use proofs::Prover;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use steps::{Lifted, highest};

use crate::solver::algebra::scalar::{MAX_COLUMNS, Scalar, Tall};
use crate::solver::problem::Iterate;
use crate::solver::proof::LowerBound;
use crate::solver::proof::ranges::Leashes;
use crate::solver::start::{BaseLevel, ROUGH, TOLERANCE};
use crate::solver::work::Work;
use crate::solver::{Cause, Certificate, Options, SolveError, Status};

/// What the staircase does next.
enum Phase<T> {
    /// One primal-dual step, with the proof that comes with it.
    Ascend,
    /// One trust-region step on the lifted iterate.
    Optimise,
    /// Prove what the highest iterate allows, or find a direction of negative curvature.
    Certify,
    /// Go up one level along that direction.
    Escape(Eigenpair<T>),
    /// Project the lifted iterate back to `p = d`.
    Round,
    /// Descend from a feasible point, and keep it if it is the best so far.
    Refine(Iterate<T>),
    Done,
}

pub(in crate::solver) struct Staircase<T> {
    pub base: BaseLevel<T>,
    phase: Phase<T>,
    prover: Prover<T>,
    lifted: Option<Lifted<T>>,
    /// The share of its cost that a refined point may leave to gain.
    tolerance: f64,
    /// The lifted steps since a rounding that did not improve the estimate, if the last did not.
    fruitless_steps: Option<usize>,
    /// The primal-dual steps under uneven noise that have left the bound at zero.
    blind_steps: usize,
    /// Why the climb can go no further, if it cannot.
    obstacle: Option<Cause>,
    max_level: usize,
    random: ChaCha8Rng,
}

impl<T: Scalar> Staircase<T> {
    /// Climbs until the estimate is optimal or bounded, or the budget is spent.
    pub fn climb(&mut self, work: &mut Work) -> Result<(), SolveError> {
        while self.can_climb() && !work.budget.is_spent() {
            self.phase = match std::mem::replace(&mut self.phase, Phase::Done) {
                Phase::Ascend => self.ascend(work)?,
                Phase::Optimise => self.optimise(work)?,
                Phase::Certify => self.certify(work)?,
                Phase::Escape(direction) => self.escape(&direction, work)?,
                Phase::Round => self.round(),
                Phase::Refine(candidate) => self.refine(candidate, work)?,
                Phase::Done => Phase::Done,
            };
            if matches!(self.phase, Phase::Done) && !self.is_optimal() {
                self.prover.prove_on_leashes(&self.base, work);
            }
        }
        Ok(())
    }

    /// Where the climb goes on, after a step that has nothing to hand to the next.
    fn next_phase(&self) -> Phase<T> {
        let is_rounded = self.lifted.as_ref().is_none_or(|lifted| lifted.roundings > 0);
        match &self.lifted {
            _ if self.obstacle.is_some() || (self.is_bounded() && is_rounded) => {
                if self.wants_rounding() {
                    Phase::Round
                } else {
                    Phase::Done
                }
            }
            Some(lifted) if lifted.ascent.is_some() => Phase::Ascend,
            Some(lifted) if !lifted.has_converged => Phase::Optimise,
            _ => Phase::Certify,
        }
    }

    /// Begins at the best point of `base`, with a `bound` that is proven already.
    pub fn new(mut base: BaseLevel<T>, bound: LowerBound, options: &Options, work: &Work) -> Self {
        base.local.reset();
        Self {
            phase: if work.budget.is_spent() { Phase::Refine(base.best.clone()) } else { Phase::Certify },
            prover: Prover::new(bound, &base.problem),
            base,
            lifted: None,
            tolerance: TOLERANCE,
            fruitless_steps: None,
            blind_steps: 0,
            obstacle: None,
            max_level: options.max_level.min(MAX_COLUMNS - T::BASE),
            random: ChaCha8Rng::seed_from_u64(options.seed),
        }
    }

    /// Tries to prove the best point optimal, unless that has been tried.
    pub fn begin(&mut self, work: &mut Work) -> Result<(), SolveError> {
        if self.prover.has_begun { Ok(()) } else { self.prover.prove_optimal(&self.base, work) }
    }

    /// Goes on from a local minimum that was found elsewhere, if it is better than the best.
    pub fn offer(&mut self, candidate: Iterate<T>) {
        if candidate.cost < (1.0 - ROUGH) * self.base.best.cost {
            if self.obstacle.take().is_some()
                || self.lifted.as_ref().is_some_and(|lifted| lifted.iterate.cost > candidate.cost)
            {
                (self.lifted, self.fruitless_steps, self.blind_steps) = (None, None, 0);
            }
            self.phase = Phase::Refine(candidate);
        }
    }

    /// Goes on from a lifted point that was reached on an earlier graph.
    pub fn resume_from(&mut self, y: Tall<T>) {
        let iterate = self.base.points.complete(&self.base.problem, y);
        let ascent = Ascent::resume(&self.base.problem, &iterate);
        self.lifted.insert(Lifted::new(iterate, f64::INFINITY)).ascent = Some(ascent);
        if !matches!(self.phase, Phase::Refine(_)) {
            self.phase = Phase::Ascend;
        }
    }

    pub fn can_climb(&self) -> bool {
        !self.is_optimal() && !matches!(self.phase, Phase::Done)
    }

    pub fn bound(&self) -> LowerBound {
        if self.is_refuted() { LowerBound::ZERO } else { self.prover.bound }
    }

    /// Whether a feasible point costs less than the bound. The margins are there to keep that from happening.
    fn is_refuted(&self) -> bool {
        self.prover.bound.value() > self.base.best.cost
    }

    pub fn is_refining(&self) -> bool {
        self.can_climb() && matches!(self.phase, Phase::Refine(_))
    }

    /// Whether the climb has failed, and not just met a limit.
    pub fn is_stuck(&self) -> bool {
        self.obstacle.is_some_and(|cause| !matches!(cause, Cause::LevelLimit | Cause::SlowClimb))
    }

    /// Whether it has ended because the noise is uneven.
    pub fn is_uneven(&self) -> bool {
        self.obstacle == Some(Cause::UnevenNoise)
    }

    /// The certificate of the best point as it is handed out, where it costs `objective`. If there is work left,
    /// `limit` is what stopped it.
    pub fn certificate(&self, objective: f64, limit: Cause) -> Certificate {
        let is_refuted = self.is_refuted() || self.bound().value() > objective;
        let (resolution, lower_bound) =
            (self.prover.resolution, if is_refuted { 0.0 } else { self.bound().value() });
        let is_rounded =
            self.lifted.as_ref().is_none_or(|lifted| lifted.roundings > usize::from(self.is_refining()));
        let (status, cause) = match () {
            () if resolution.is_optimal(objective, lower_bound) => (Status::Optimal, None),
            () if is_refuted => (Status::Unverified, Some(Cause::NoDescent)),
            () if resolution.is_blurred(objective, self.base.best.cost) => {
                (Status::Unverified, Some(Cause::FarFromOrigin))
            }
            () if self.is_optimal() || (self.is_bounded() && is_rounded) => (Status::Bounded, None),
            () => (Status::Unverified, Some(self.obstacle.unwrap_or(limit))),
        };
        let level = self.lifted.as_ref().map_or(0, |lifted| lifted.iterate.y.level());
        Certificate {
            status,
            cause,
            objective,
            lower_bound,
            level,
            is_rounding: resolution.is_rounding(objective),
        }
    }

    /// The lifted solution, if the climb has begun and matters.
    pub fn lifted(&self) -> Option<&Tall<T>> {
        self.lifted
            .as_ref()
            .filter(|_| !self.is_optimal() || self.leashes().is_some())
            .map(|lifted| &lifted.iterate.y)
    }

    /// What the climb has shown about the ranges, if the proof has needed that.
    pub fn leashes(&self) -> Option<&Arc<Leashes>> {
        self.prover.leashes.as_ref()
    }

    pub fn relative_gap(&self) -> f64 {
        1.0 - self.bound().value() / self.base.best.cost
    }

    pub fn is_optimal(&self) -> bool {
        self.prover.resolution.is_optimal(self.base.best.cost, self.prover.bound.value())
    }

    fn is_bounded(&self) -> bool {
        let highest = highest(&self.base, &self.lifted).cost;
        self.prover.resolution.is_bounded(self.base.best.cost, highest, self.prover.bound.value())
    }
}
