//! Which bounds to try. Each try is one factorisation, and whatever is tried, a bound that is proven is true.

use std::sync::Arc;

use rand::Rng;

use super::escape::{Eigenpair, lowest_eigenpair};
use super::resolution::{AIM, OPTIMAL_GAP, Resolution};
use crate::solver::SolveError;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::problem::{Iterate, Problem};
use crate::solver::proof::LowerBound;
use crate::solver::proof::anchored::Anchored;
use crate::solver::proof::expansion::Expansion;
use crate::solver::proof::ranges::{AmongBeacons, Leashes};
use crate::solver::proof::slack::{Certifier, Dual};
use crate::solver::start::BaseLevel;
use crate::solver::work::Work;

/// The best bound so far on one problem, and the means to raise it.
pub(super) struct Prover<T> {
    pub bound: LowerBound,
    pub resolution: Resolution,
    /// The cost of the lifted iterate, and the bound, that were tried last.
    tried: (f64, f64),
    pub has_begun: bool,
    /// `None` before the first proof with a slack.
    certifier: Option<Certifier<T>>,
    /// Those with which the proof among beacons has held.
    pub leashes: Option<Arc<Leashes>>,
}

impl<T: Scalar> Prover<T> {
    pub fn new(bound: LowerBound, problem: &Problem<T>) -> Self {
        Self {
            bound,
            resolution: Resolution { softest: problem.softest, allowance: 0.0 },
            tried: (0.0, 0.0),
            has_begun: false,
            certifier: None,
            leashes: None,
        }
    }

    /// The multipliers of `iterate`, and the bound for their proofs to raise.
    pub fn load<'a>(
        &'a mut self,
        problem: &'a Problem<T>,
        iterate: &Iterate<T>,
    ) -> (Dual<'a, T>, &'a mut LowerBound) {
        (load_dual(&mut self.certifier, problem, iterate), &mut self.bound)
    }

    /// Tries each proof at the best point, until one holds. The first settles the usual case.
    pub fn prove_optimal(&mut self, base: &BaseLevel<T>, work: &mut Work) -> Result<(), SolveError> {
        let cost = base.best.cost;
        if self.resolution.is_rounding(cost) {
            return Ok(());
        }
        self.has_begun = true;
        if !base.problem.can_spin() {
            let expansion = Expansion::new(&base.problem, base.best.y.clone());
            let mut bowl = Anchored::prove(&expansion, 0.0, work)?.map(|proof| proof.bowl);
            if bowl.is_none() && base.problem.may_have_beacons() {
                bowl = AmongBeacons::prove(&expansion, 0.0, None, work).map(|proof| proof.bowl);
            }
            self.bound = bowl.map_or(self.bound, |bowl| self.bound.max(bowl.bound()));
            tracing::debug!(cost, ?bowl, "expanded");
            if self.resolution.is_optimal(cost, self.bound.value()) {
                return Ok(());
            }
        }
        let mut dual = load_dual(&mut self.certifier, &base.problem, &base.best);
        self.resolution.allowance = dual.allowance();
        // The wider gap that rounding may keep open is the second choice.
        let mut gaps = vec![OPTIMAL_GAP * cost, self.resolution.unresolved().max(OPTIMAL_GAP * cost)];
        gaps.dedup();
        for gap in gaps {
            let slack = dual.ceiling() - (cost - AIM * gap);
            // The margins come out of the whole gap: what the ceiling lacks of the cost, `S` has to spare.
            if gap < cost - self.bound.value() && slack > 0.0 && AIM * gap > dual.allowance() {
                self.bound = self.bound.max(dual.prove(slack, work)?.unwrap_or(LowerBound::ZERO));
            }
        }
        Ok(())
    }

    /// Tries the proof among beacons once more, with the shorter reach that the climb has given.
    pub fn prove_on_leashes(&mut self, base: &BaseLevel<T>, work: &mut Work) {
        if let Some(leashes) = self.certifier.as_ref().and_then(|certifier| certifier.leashes.clone()) {
            self.prove_among_beacons(base, Some(leashes), work);
        }
    }

    pub fn prove_among_beacons(
        &mut self,
        base: &BaseLevel<T>,
        leashes: Option<Arc<Leashes>>,
        work: &mut Work,
    ) {
        if base.problem.may_have_beacons() {
            let expansion = Expansion::new(&base.problem, base.best.y.clone());
            if let Some(proof) = AmongBeacons::prove(&expansion, 0.0, leashes.as_deref(), work) {
                (self.bound, self.leashes) = (self.bound.max(proof.bowl.bound()), leashes);
            }
        }
    }

    /// Tries the least bound that would end the climb at this `lifted` iterate.
    pub fn prove_near(
        &mut self,
        base: &BaseLevel<T>,
        lifted: &Iterate<T>,
        work: &mut Work,
    ) -> Result<(), SolveError> {
        let target = lifted.cost - self.resolution.allowed_gap(base.best.cost, lifted.cost);
        if target > self.bound.value() && !(lifted.cost == self.tried.0 && target >= self.tried.1) {
            self.tried = (lifted.cost, target);
            let mut dual = load_dual(&mut self.certifier, &base.problem, lifted);
            self.bound =
                self.bound.max(dual.prove(dual.ceiling() - target, work)?.unwrap_or(LowerBound::ZERO));
        }
        Ok(())
    }

    /// Raises `eta` until the factorisation succeeds, and finds the direction of escape with that factor. With it
    /// comes the [`Dual::shortfall`].
    pub fn find_descent(
        &mut self,
        base: &BaseLevel<T>,
        iterate: &Iterate<T>,
        random: &mut impl Rng,
        work: &mut Work,
    ) -> Result<(Option<Eigenpair<T>>, f64), SolveError> {
        let problem = &base.problem;
        let mut dual = load_dual(&mut self.certifier, problem, iterate);
        let mut slack = 0.1 * iterate.cost + 4.0 * dual.allowance();
        // The curvature comes from the multipliers, and they can be far larger than the cost.
        let size: f64 = problem.multipliers(&iterate.y, &iterate.qy).iter().map(|entry| entry.abs()).sum();
        let least = OPTIMAL_GAP * iterate.cost + 4.0 * dual.allowance();
        let enough =
            dual.ceiling() - (iterate.cost - self.resolution.allowed_gap(base.best.cost, iterate.cost));
        let mut lowest: Option<Eigenpair<T>> = None;
        let mut has_failed = false;
        while slack < dual.limit() {
            let eta = slack / dual.row_count() as f64;
            match dual.prove(slack, work)? {
                None if lowest.as_ref().is_some_and(|pair| pair.value < -eta / 2.0) => break,
                None if lowest.is_none() && 5.0 * slack < 0.15 * size => slack = 0.15 * size,
                None => (slack, has_failed) = (5.0 * slack, true),
                Some(bound) => {
                    self.bound = self.bound.max(bound);
                    lowest = lowest_eigenpair(problem, dual.factor(), (eta, enough), random);
                    // An eigenvalue that `eta` dwarfs is not resolved, and the bound is needlessly low.
                    slack /= 30.0;
                    if has_failed
                        || slack < least
                        || lowest.as_ref().is_none_or(|pair| pair.value < -eta / 40.0)
                    {
                        break;
                    }
                }
            }
        }
        if let Some(Eigenpair { cover, .. }) = &lowest {
            let needed: f64 = cover.iter().sum();
            if needed > 0.0 && needed < enough && dual.ceiling() - enough > self.bound.value() {
                // What is to spare goes half to the same rows, and half to all.
                let even = (enough - needed) / (enough + needed) * needed / cover.len() as f64;
                let shares: Vec<f64> = cover.iter().map(|eta| eta + even).collect();
                self.bound =
                    self.bound.max(dual.prove_unevenly(enough, &shares, work)?.unwrap_or(LowerBound::ZERO));
            }
        }
        Ok((lowest, dual.shortfall()))
    }

    /// Proves nearly the best bound that the multipliers of `iterate` have, which their `lowest` eigenvalue tells.
    pub fn tighten(
        &mut self,
        problem: &Problem<T>,
        iterate: &Iterate<T>,
        lowest: &Eigenpair<T>,
        work: &mut Work,
    ) -> Result<(), SolveError> {
        let mut dual = load_dual(&mut self.certifier, problem, iterate);
        let needed = -lowest.value * dual.row_count() as f64;
        let mut slack = (1.05 * needed).max(OPTIMAL_GAP * iterate.cost) + 2.0 * dual.allowance();
        while dual.ceiling() - slack > self.bound.value() {
            if let Some(bound) = dual.prove(slack, work)? {
                self.bound = self.bound.max(bound);
                break;
            }
            slack *= 4.0;
        }
        Ok(())
    }
}

/// The multipliers of `iterate`, in a certifier that is made when it is first needed.
fn load_dual<'a, T: Scalar>(
    certifier: &'a mut Option<Certifier<T>>,
    problem: &'a Problem<T>,
    iterate: &Iterate<T>,
) -> Dual<'a, T> {
    certifier.get_or_insert_with(|| Certifier::new(problem)).dual(problem, iterate)
}
