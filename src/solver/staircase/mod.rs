//! The Riemannian Staircase (Xu, Sanderson, Zhang and Rosen, "Certifiable Factor Graph Optimization", Algorithm 1),
//! in a form that can stop after any step and go on later.

pub(super) mod certificate;
pub(super) mod escape;
mod proofs;
mod resolution;
mod steps;
mod tangent_plane;

use certificate::LowerBound;
use escape::Eigenpair;
use proofs::Prover;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use resolution::BOUNDED_SHARE;
use steps::Lifted;

use crate::solver::algebra::scalar::{MAX_COLUMNS, Scalar, Tall};
use crate::solver::problem::Iterate;
use crate::solver::start::{Ground, TOLERANCE};
use crate::solver::work::Work;
use crate::solver::{Certificate, Options, SolveError, Status};

/// What the staircase does next.
enum Phase<T> {
    /// One local step on the lifted iterate.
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
    pub ground: Ground<T>,
    phase: Phase<T>,
    prover: Prover<T>,
    lifted: Option<Lifted<T>>,
    /// The share of its cost that a refined point may leave to gain.
    tolerance: f64,
    /// The climb has reached the highest level, or an escape has gained nothing.
    is_stuck: bool,
    max_level: usize,
    random: ChaCha8Rng,
}

impl<T: Scalar> Staircase<T> {
    /// Climbs until the estimate is optimal or bounded, or the budget is spent.
    pub fn climb(&mut self, work: &mut Work) -> Result<(), SolveError> {
        while self.can_climb() && !work.budget.is_spent() {
            self.phase = match std::mem::replace(&mut self.phase, Phase::Done) {
                Phase::Optimise => self.optimise(work)?,
                Phase::Certify => self.certify(work)?,
                Phase::Escape(direction) => self.escape(&direction, work)?,
                Phase::Round => self.round(),
                Phase::Refine(candidate) => self.refine(candidate, work)?,
                Phase::Done => Phase::Done,
            };
        }
        Ok(())
    }

    /// Where the climb goes on, after a step that has nothing to hand to the next.
    fn next_phase(&self) -> Phase<T> {
        let is_rounded = self.lifted.as_ref().is_some_and(|lifted| lifted.roundings > 0);
        match &self.lifted {
            _ if self.is_stuck || (self.is_bounded() && is_rounded) => {
                if self.wants_rounding() {
                    Phase::Round
                } else {
                    Phase::Done
                }
            }
            Some(lifted) if !lifted.has_converged => Phase::Optimise,
            _ => Phase::Certify,
        }
    }

    /// Begins at the best point of `ground`, with a `bound` that is proven already.
    pub fn new(mut ground: Ground<T>, bound: LowerBound, options: &Options, work: &Work) -> Self {
        ground.local.reset();
        Self {
            phase: if work.budget.is_spent() { Phase::Refine(ground.best.clone()) } else { Phase::Certify },
            ground,
            prover: Prover::new(bound),
            lifted: None,
            tolerance: TOLERANCE,
            is_stuck: false,
            max_level: options.max_level.min(MAX_COLUMNS - T::BASE),
            random: ChaCha8Rng::seed_from_u64(options.seed),
        }
    }

    /// Tries to prove the best point optimal, unless that has been tried.
    pub fn begin(&mut self, work: &mut Work) -> Result<(), SolveError> {
        if self.prover.has_begun() { Ok(()) } else { self.prover.prove_optimal(&self.ground, work) }
    }

    /// Goes on from a lifted point that was reached on an earlier graph.
    pub fn resume_from(&mut self, y: Tall<T>) {
        let iterate = self.ground.points.complete(&self.ground.problem, y);
        self.lifted = Some(Lifted::new(&self.ground.problem, iterate, f64::INFINITY));
        if !matches!(self.phase, Phase::Refine(_)) {
            self.phase = Phase::Optimise;
        }
    }

    pub fn can_climb(&self) -> bool {
        !self.is_optimal() && !matches!(self.phase, Phase::Done)
    }

    pub fn bound(&self) -> LowerBound {
        self.prover.bound
    }

    /// The certificate of the best point as it is handed out, where it costs `objective`.
    pub fn certificate(&self, objective: f64) -> Certificate {
        let lower_bound = self.bound().value();
        let status = match self {
            _ if objective - lower_bound <= self.prover.resolution.optimal_gap(objective) => Status::Optimal,
            _ if self.is_bounded() && !self.can_climb() => Status::Bounded,
            _ => Status::Unverified,
        };
        let level = self.lifted.as_ref().map_or(0, |lifted| lifted.iterate.y.level());
        Certificate { status, objective, lower_bound, level }
    }

    /// The lifted solution, if the climb has begun and matters.
    pub fn lifted(&self) -> Option<&Tall<T>> {
        self.lifted.as_ref().filter(|_| !self.is_optimal()).map(|lifted| &lifted.iterate.y)
    }

    fn gap(&self) -> f64 {
        self.ground.best.cost - self.bound().value()
    }

    fn is_optimal(&self) -> bool {
        self.gap() <= self.prover.resolution.optimal_gap(self.ground.best.cost)
    }

    /// No bound from this relaxation can exceed the cost of a lifted point.
    fn is_bounded(&self) -> bool {
        let is_near =
            |lifted: &Lifted<T>| lifted.iterate.cost - self.bound().value() <= BOUNDED_SHARE * self.gap();
        self.lifted.as_ref().is_some_and(is_near)
    }
}
