//! The fast way up: primal-dual steps, each with about the least shift that the certificate matrix allows.
//!
//! Where `S + E` is definite, so is the shifted Hessian at every level, and a factorisation of `S + E` costs a
//! fraction of the Hessian's. So the search for a step's shift is a proof too: it raises the bound to
//! `trace(L) - trace(E)`. The slack `trace(E)` falls several times in each step for as long as the level is high
//! enough. Once it stops falling, the same factor yields the next column, so no level is ever solved but the last.
//!
//! These steps suit a relaxation whose optimum lies near the point that it is lifted from, as with ranges, or near
//! that of the graph before it grew. Nothing guarantees that they converge: if they stall, the trust-region method
//! goes on from the lowest point.

use rand::Rng;

use super::escape::{Eigenpair, missing_direction, widen};
use super::proofs::Prover;
use crate::solver::SolveError;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::local::primal_dual::PrimalDual;
use crate::solver::problem::{Iterate, Problem};
use crate::solver::start::BaseLevel;
use crate::solver::work::Work;

/// The turns of an escape after which these steps pay. A longer one leaves a poor local minimum, whose multipliers
/// say nothing of the optimum's, and a shorter one leaves a point that needs only polishing.
const SHALLOW: std::ops::Range<f64> = 0.01..1.0;
/// The turn of a new column. It is past the least cost along it, since a column that is too short grows slowly.
const FIRST_TURN: f64 = 0.5;
/// The least and the most by which a step tries to divide the slack.
const FALL: (f64, f64) = (4.0, 32.0);
/// A level may be too low if a short step leaves more than this share of the slack.
const TOO_LOW: f64 = 0.3;
/// The steps that may go by without halving the least slack so far.
const PATIENCE: usize = 5;

pub(super) struct Ascent<T> {
    pub newton: PrimalDual<T>,
    /// `trace(E)`, or zero while nothing is known of it.
    slack: f64,
    /// Each orthonormal row's share of the slack. They add up to one.
    shares: Vec<f64>,
    /// By how much the next step tries to divide the slack.
    fall: f64,
    /// By how much the cost exceeds `trace(L)`: how high the point is on the wall of its valley.
    height: f64,
    /// The steps at this level.
    steps: usize,
    /// The slack when it was last halved, and the steps since.
    record: (f64, usize),
}

/// What the search for a shift has found.
pub(super) enum Verdict<T> {
    /// The next step can be taken at this level.
    Stay,
    /// This direction is missing from the lifted point.
    Widen(Vec<T>),
    Stalled,
}

impl<T: Scalar> Ascent<T> {
    /// Begins above `below`, which is best left along `direction` by about `turn`. `None` if that is not [`SHALLOW`].
    pub fn new(base: &BaseLevel<T>, below: &Iterate<T>, direction: &Eigenpair<T>, turn: f64) -> Option<Self> {
        let (BaseLevel { problem, points, .. }, rows) = (base, direction.vector.len());
        let slack = -1.5 * direction.value * rows as f64;
        (SHALLOW.contains(&turn) && slack > 0.0).then(|| {
            let higher = widen(problem, points, &below.y, &direction.vector, FIRST_TURN.min(4.0 * turn));
            Self::with_slack(problem, PrimalDual::new(problem, higher, below.clone()), slack)
        })
    }

    /// Begins at the lifted solution of an earlier graph. Its cost is nearly right and its multipliers are not, which
    /// one or two of these steps mend.
    pub fn resume(problem: &Problem<T>, iterate: &Iterate<T>) -> Self {
        Self::with_slack(problem, PrimalDual::new(problem, iterate.clone(), iterate.clone()), 0.0)
    }

    fn with_slack(problem: &Problem<T>, newton: PrimalDual<T>, slack: f64) -> Self {
        let rows = problem.stiefel_rows().count();
        Self {
            newton,
            slack,
            shares: vec![1.0 / rows as f64; rows],
            fall: FALL.0,
            height: 0.0,
            steps: 0,
            record: (if slack > 0.0 { slack } else { f64::INFINITY }, 0),
        }
    }

    /// Lowers the slack as far as the multipliers allow, but not below what it takes to prove the `target`.
    pub fn prove(
        &mut self,
        base: &BaseLevel<T>,
        prover: &mut Prover<T>,
        target: f64,
        random: &mut impl Rng,
        work: &mut Work,
    ) -> Result<Verdict<T>, SolveError> {
        let is_resuming = self.slack == 0.0;
        if self.steps == 0 && !is_resuming {
            return Ok(Verdict::Stay);
        }
        let (mut dual, best_bound) = prover.load(&base.problem, &self.newton.prediction);
        self.height = self.newton.iterate.cost - dual.ceiling();
        let (before, enough) = (self.slack, dual.ceiling() - target);
        let tried = if before / self.fall < 3.0 * enough { enough } else { before / self.fall };
        self.slack = tried.max(dual.allowance());
        let bound = loop {
            if !(self.slack.is_normal() && self.slack < dual.limit()) {
                return Ok(Verdict::Stalled);
            }
            match dual.prove_unevenly(self.slack, &self.shares, work)? {
                Some(bound) => break bound,
                None => self.slack *= if is_resuming { FALL.0 } else { 2.0 },
            }
        };
        *best_bound = best_bound.max(bound);
        self.fall = match () {
            () if is_resuming => FALL.1,
            () if self.slack == tried => (2.0 * self.fall).min(FALL.1),
            () => FALL.0,
        };
        self.record = if self.slack < 0.5 * self.record.0 {
            (self.slack, 0)
        } else {
            (self.record.0, self.record.1 + 1)
        };
        if self.record.1 > PATIENCE {
            return Ok(Verdict::Stalled);
        }
        if self.steps < 2 || !self.newton.is_settling || self.slack <= enough.max(TOO_LOW * before) {
            return Ok(Verdict::Stay);
        }
        let missing = missing_direction(
            &base.problem,
            (dual.factor(), &self.shifts(self.slack)),
            &self.newton.iterate.y,
            random,
        );
        Ok(missing.map_or(Verdict::Stay, Verdict::Widen))
    }

    /// Adds a column along `direction`, and keeps the multipliers.
    pub fn widen(mut self, base: &BaseLevel<T>, direction: &[T]) -> Self {
        let BaseLevel { problem, points, .. } = base;
        self.newton.release();
        let higher = widen(problem, points, &self.newton.iterate.y, direction, FIRST_TURN);
        Self { newton: PrimalDual::new(problem, higher, self.newton.prediction), steps: 0, ..self }
    }

    /// One step. False if none can be taken.
    pub fn step(&mut self, base: &BaseLevel<T>, work: &mut Work) -> Result<bool, SolveError> {
        // Where the valley is flat, long steps would go from wall to wall long after the multipliers are right.
        let mut slack = self.slack.max(2.0 * self.height);
        // The first slack is an estimate, and rounding can fail a later one.
        for _ in 0..3 {
            if let Some(turns) = self.newton.step(&base.problem, &base.points, &self.shifts(slack), work)? {
                self.steps += 1;
                self.reshare(&turns);
                return Ok(self.newton.iterate.cost.is_finite());
            }
            slack *= 4.0;
            self.slack = slack;
        }
        Ok(false)
    }

    /// The diagonal of the `E` whose trace is `slack`.
    fn shifts(&self, slack: f64) -> Vec<f64> {
        self.shares.iter().map(|share| share * slack).collect()
    }

    /// Moves slack to the rows that have turned most. Negative curvature is often in a few rows, and an even shift that
    /// outweighs it there holds back all others.
    fn reshare(&mut self, turns: &[f64]) {
        let mean: f64 = turns.iter().zip(&self.shares).map(|(turn, share)| turn * share).sum();
        if mean.is_normal() {
            self.shares.iter_mut().zip(turns).for_each(|(share, turn)| *share *= (turn / mean + 0.3).cbrt());
            let sum: f64 = self.shares.iter().sum();
            self.shares.iter_mut().for_each(|share| *share /= sum);
        }
    }
}
