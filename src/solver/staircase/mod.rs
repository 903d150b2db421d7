//! The Riemannian Staircase, in a form that can stop after any step and go on later.

pub(super) mod certificate;
pub(super) mod escape;
pub(super) mod resolution;
mod tangent_plane;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::solver::algebra::scalar::{MAX_COLUMNS, Scalar, Tall};
use crate::solver::local::{LocalSolver, Progress};
use crate::solver::problem::rounding::{round, round_randomly};
use crate::solver::problem::{Iterate, Problem};
use crate::solver::start::{Ground, TOLERANCE};
use crate::solver::work::Work;
use crate::solver::{Certificate, Options, SolveError, Status};
use certificate::{Certifier, Dual, LowerBound};
use escape::{Eigenpair, lift, lowest_eigenpair};
use resolution::{AIM, BOUNDED_SHARE, OPTIMAL_GAP, Resolution};

/// A level is left as soon as it is plain that it is not the last. The last one may need the second figure.
const LOOSENESS: (f64, f64) = (3e-3, 1e-6);

/// What the best point may leave to gain before the climb gives up. The multipliers are off by the root of
/// that, which can fail the proof of a true optimum.
const POLISHED: f64 = 1e-14;

/// The lowest point of the relaxation so far.
struct Top<T> {
    iterate: Iterate<T>,
    local: LocalSolver<T>,
    /// The cost one level down.
    cost_below: f64,
    has_converged: bool,
    /// The share of the certificate's room that its descent may leave to gain.
    looseness: f64,
    /// Its cost when it was last rounded.
    rounded_at: f64,
}

pub(in crate::solver) struct Staircase<T> {
    pub ground: Ground<T>,
    pub bound: LowerBound,
    /// `None` before the first proof.
    certifier: Option<Certifier<T>>,
    /// That of the best point.
    resolution: Resolution,
    top: Option<Top<T>>,
    /// A feasible point whose refinement is under way.
    candidate: Option<Iterate<T>>,
    /// The share of its cost that a refined point may leave to gain.
    tolerance: f64,
    /// How many random roundings of the top have been tried.
    roundings: usize,
    /// The climb has reached the highest level, or an escape has gained nothing.
    is_stuck: bool,
    max_level: usize,
    random: ChaCha8Rng,
}

impl<T: Scalar> Staircase<T> {
    /// Begins at the best point of `ground`, with a `bound` that is proven already.
    pub fn new(mut ground: Ground<T>, bound: LowerBound, options: &Options, work: &Work) -> Self {
        ground.local.reset();
        Self {
            certifier: None,
            candidate: work.budget.is_spent().then(|| ground.best.clone()),
            ground,
            bound,
            resolution: Resolution::default(),
            top: None,
            tolerance: TOLERANCE,
            roundings: 0,
            is_stuck: false,
            max_level: options.max_level.min(MAX_COLUMNS - T::BASE),
            random: ChaCha8Rng::seed_from_u64(options.seed),
        }
    }

    /// Tries to prove the best point optimal, unless that has been tried.
    pub fn begin(&mut self, work: &mut Work) -> Result<(), SolveError> {
        if self.certifier.is_some() { Ok(()) } else { self.prove_optimal(work) }
    }

    /// Climbs until the estimate is optimal or bounded, or the budget is spent.
    pub fn climb(&mut self, work: &mut Work) -> Result<(), SolveError> {
        while self.can_climb() && !work.budget.is_spent() {
            if self.candidate.is_some() {
                self.refine(work)?;
            } else if self.is_at_top() {
                self.round_at_random();
            } else if self.top.as_ref().is_some_and(|top| !top.has_converged) {
                self.descend(work)?;
            } else if let Some(direction) = self.verify(work)? {
                self.escape(&direction, work)?;
            }
        }
        Ok(())
    }

    /// Makes the most of a climb that was cut short, with no more local steps: rounds, and proves what it can.
    pub fn conclude(&mut self, work: &mut Work) -> Result<(), SolveError> {
        if !self.can_climb() || self.is_stuck {
            return Ok(());
        }
        if let Some(top) = &self.top {
            let rounded = self
                .ground
                .points
                .complete(&self.ground.problem, round(&self.ground.problem, &top.iterate.y));
            self.keep_if_better(rounded, work)?;
        }
        match self.verify(work)? {
            Some(direction) => self.tighten(&direction, work),
            None => Ok(()),
        }
    }

    pub fn can_climb(&self) -> bool {
        let is_settled = self.is_at_top() && self.roundings >= self.roundings_wanted();
        !self.is_optimal() && (self.candidate.is_some() || !is_settled)
    }

    /// The certificate of the best point as it is handed out, where it costs `objective`.
    pub fn certificate(&self, objective: f64) -> Certificate {
        let status = match self {
            _ if objective - self.bound.value() <= self.resolution.optimal_gap(objective) => Status::Optimal,
            _ if self.is_bounded() && !self.can_climb() => Status::Bounded,
            _ => Status::Unverified,
        };
        let level = self.top.as_ref().map_or(0, |top| top.iterate.y.level());
        Certificate { status, objective, lower_bound: self.bound.value(), level }
    }

    /// The lifted solution, if the climb has begun and matters.
    pub fn lifted(&self) -> Option<&Tall<T>> {
        self.top.as_ref().filter(|_| !self.is_optimal()).map(|top| &top.iterate.y)
    }

    /// Goes on from a lifted point that was reached on an earlier graph.
    pub fn resume_from(&mut self, y: Tall<T>) {
        let iterate = self.ground.points.complete(&self.ground.problem, y);
        self.step_up(iterate, f64::INFINITY);
    }

    fn gap(&self) -> f64 {
        self.ground.best.cost - self.bound.value()
    }

    fn is_optimal(&self) -> bool {
        self.gap() <= self.resolution.optimal_gap(self.ground.best.cost)
    }

    /// Whether all that is left to do is to try other roundings.
    fn is_at_top(&self) -> bool {
        self.is_stuck
            || (self.is_bounded() && self.top.as_ref().is_some_and(|top| top.rounded_at.is_finite()))
    }

    /// No bound from this relaxation can exceed the cost of a lifted point.
    fn is_bounded(&self) -> bool {
        self.top
            .as_ref()
            .is_some_and(|top| top.iterate.cost - self.bound.value() <= BOUNDED_SHARE * self.gap())
    }

    /// One factorisation at the best point, which settles the usual case.
    fn prove_optimal(&mut self, work: &mut Work) -> Result<(), SolveError> {
        let cost = self.ground.best.cost;
        let mut dual = load_dual(&mut self.certifier, &self.ground.problem, &self.ground.best)?;
        self.resolution = Resolution::new(&self.ground.problem, &self.ground.best, dual.allowance());
        // The wider gap that rounding may excuse is the second choice.
        let mut gaps = vec![OPTIMAL_GAP * cost, self.resolution.optimal_gap(cost)];
        gaps.dedup();
        for gap in gaps {
            let slack = dual.ceiling() - (cost - AIM * gap);
            if gap < cost - self.bound.value() && slack > dual.allowance() {
                self.bound = self.bound.max(dual.prove(slack, work)?.unwrap_or(LowerBound::ZERO));
            }
        }
        Ok(())
    }

    /// Tries, from the top, to prove the least bound that would end the climb.
    fn prove_enough(&mut self, work: &mut Work) -> Result<bool, SolveError> {
        let Some(top) = &self.top else { return Ok(false) };
        let mut dual = load_dual(&mut self.certifier, &self.ground.problem, &top.iterate)?;
        let room = self.resolution.room(self.ground.best.cost, top.iterate.cost);
        let slack = dual.ceiling() - (top.iterate.cost - room);
        let bound = if top.iterate.cost <= room { None } else { dual.prove(slack, work)? };
        drop(dual);
        self.bound = self.bound.max(bound.unwrap_or(LowerBound::ZERO));
        Ok(self.is_optimal() || self.is_bounded())
    }

    /// One local step at the top. Once that has converged, or proves enough, it is rounded.
    fn descend(&mut self, work: &mut Work) -> Result<(), SolveError> {
        let (Some(top), Ground { problem, points, best, .. }) = (&mut self.top, &self.ground) else {
            return Ok(());
        };
        let room = self.resolution.room(best.cost, top.iterate.cost);
        let tolerance = (top.looseness * room.min(1e-2 * top.iterate.cost)).max(1e-10 * top.iterate.cost);
        let progress = top.local.step(problem, points, &mut top.iterate, tolerance, work)?;
        top.has_converged = progress == Progress::Converged;
        if top.has_converged {
            top.local.reset();
        }
        // A certificate costs far less than a lifted step, so it is tried as soon as it stands a chance.
        let is_near = matches!(progress, Progress::Moved(left) if left < 0.05 * room);
        // A point that has hardly moved since it was rounded would round to the same estimate.
        let has_moved = top.iterate.cost < top.rounded_at - room;
        if (top.has_converged || self.is_bounded() || (is_near && self.prove_enough(work)?)) && has_moved {
            self.top.iter_mut().for_each(|top| top.rounded_at = top.iterate.cost);
            self.top.iter_mut().for_each(|top| top.local.reset());
            self.roundings = 0;
            self.propose(|problem, y, _| round(problem, y));
        }
        Ok(())
    }

    /// Proves what the top (or, before any lift, the best point) allows. Unless that is enough, it raises
    /// `eta` until the factorisation succeeds, and finds the direction of escape with that factor.
    fn verify(&mut self, work: &mut Work) -> Result<Option<Eigenpair<T>>, SolveError> {
        if self.prove_enough(work)? {
            return Ok(None);
        }
        let iterate = self.top.as_ref().map_or(&self.ground.best, |top| &top.iterate);
        let mut dual = load_dual(&mut self.certifier, &self.ground.problem, iterate)?;
        let mut slack = 0.1 * iterate.cost + 4.0 * dual.allowance();
        let least = OPTIMAL_GAP * iterate.cost + 4.0 * dual.allowance();
        let mut lowest: Option<Eigenpair<T>> = None;
        while slack < dual.limit() {
            match dual.prove(slack, work)? {
                None if lowest.is_none() => slack *= 10.0,
                None => break,
                Some(bound) => {
                    self.bound = self.bound.max(bound);
                    let eta = slack / dual.row_count() as f64;
                    lowest = lowest_eigenpair(&self.ground.problem, dual.factor(), eta, &mut self.random);
                    // An eigenvalue that `eta` dwarfs is not resolved, and the bound is needlessly low.
                    slack /= 30.0;
                    if slack < least || lowest.as_ref().is_none_or(|pair| pair.value < -eta / 40.0) {
                        break;
                    }
                }
            }
        }
        self.is_stuck = lowest.is_none();
        Ok(lowest)
    }

    /// Lifts along the direction, or gives up with the best bound that this level has.
    fn escape(&mut self, direction: &Eigenpair<T>, work: &mut Work) -> Result<(), SolveError> {
        if self.is_optimal() || self.is_bounded() {
            return Ok(());
        }
        // At a saddle the way out is orthogonal to `Y`. Curvature within its span only shows it to be unconverged.
        if let Some(top) = &mut self.top
            && top.looseness > LOOSENESS.1
            && direction.share_in_span(&self.ground.problem, &top.iterate.y) > 0.1
        {
            (top.looseness, top.has_converged) = (LOOSENESS.1, false);
            return Ok(());
        }
        let iterate = self.top.as_ref().map_or(&self.ground.best, |top| &top.iterate);
        let cost = iterate.cost;
        let was_worth_it = self.top.as_ref().is_none_or(|top| cost < top.cost_below * (1.0 - 1e-10));
        let higher = (was_worth_it && iterate.y.level() < self.max_level)
            .then(|| lift(&self.ground.problem, &self.ground.points, iterate, direction));
        match higher.flatten() {
            Some(higher) => {
                self.step_up(higher, cost);
                Ok(())
            }
            None if self.tolerance > POLISHED => {
                (self.tolerance, self.candidate) = (POLISHED, Some(self.ground.best.clone()));
                Ok(())
            }
            None => {
                self.is_stuck = true;
                self.tighten(direction, work)
            }
        }
    }

    fn step_up(&mut self, iterate: Iterate<T>, cost_below: f64) {
        self.top = None;
        let local = LocalSolver::new(&self.ground.problem, iterate.y.columns);
        self.top = Some(Top {
            iterate,
            local,
            cost_below,
            has_converged: false,
            looseness: LOOSENESS.0,
            rounded_at: f64::INFINITY,
        });
    }

    /// Proves nearly the best bound that the present multipliers have, which their lowest eigenvalue tells.
    fn tighten(&mut self, lowest: &Eigenpair<T>, work: &mut Work) -> Result<(), SolveError> {
        let iterate = self.top.as_ref().map_or(&self.ground.best, |top| &top.iterate);
        let mut dual = load_dual(&mut self.certifier, &self.ground.problem, iterate)?;
        let needed = -lowest.value * dual.row_count() as f64;
        let mut slack = (1.05 * needed).max(OPTIMAL_GAP * iterate.cost) + 2.0 * dual.allowance();
        while dual.ceiling() - slack > self.bound.value() {
            match dual.prove(slack, work)? {
                Some(bound) => self.bound = bound,
                None => slack *= 4.0,
            }
        }
        Ok(())
    }

    /// Where the gap stays wide, the leading singular directions need not lead to the best estimate.
    /// A small graph can afford a few more tries at a narrower gap too.
    fn roundings_wanted(&self) -> usize {
        const MOST: usize = 12;
        /// The nodes that all tries at a narrow gap may have between them.
        const SMALL: usize = 700;
        match self.gap() / self.ground.best.cost {
            _ if self.top.is_none() => 0,
            0.15.. => MOST,
            0.01.. => MOST.min(SMALL / self.ground.problem.nodes().len()),
            _ => 0,
        }
    }

    fn round_at_random(&mut self) {
        self.roundings += 1;
        self.propose(round_randomly);
    }

    fn propose(&mut self, rounding: impl Fn(&Problem<T>, &Tall<T>, &mut ChaCha8Rng) -> Tall<T>) {
        let Ground { problem, points, .. } = &self.ground;
        self.candidate = self
            .top
            .as_ref()
            .map(|top| points.complete(problem, rounding(problem, &top.iterate.y, &mut self.random)));
    }

    /// Refines the candidate at `p = d`, and keeps it if it is the best so far.
    fn refine(&mut self, work: &mut Work) -> Result<(), SolveError> {
        let (Some(mut candidate), Ground { problem, points, local, best }) =
            (self.candidate.take(), &mut self.ground)
        else {
            return Ok(());
        };
        // Most candidates lose, which a rough solve shows.
        let mut is_done = local.minimise(problem, points, &mut candidate, 1e-5, work)?;
        if is_done && candidate.cost <= best.cost {
            is_done = local.minimise(problem, points, &mut candidate, self.tolerance, work)?;
        }
        tracing::debug!(cost = candidate.cost, "rounded");
        if is_done {
            local.reset();
        }
        self.candidate = (!is_done).then(|| candidate.clone());
        self.keep_if_better(candidate, work)
    }

    fn keep_if_better(&mut self, candidate: Iterate<T>, work: &mut Work) -> Result<(), SolveError> {
        if candidate.cost >= self.ground.best.cost {
            return Ok(());
        }
        self.ground.best = candidate;
        // A lifted point that costs less refutes the proof in advance.
        let floor = self.top.as_ref().map_or(f64::INFINITY, |top| top.iterate.cost);
        if floor >= self.ground.best.cost - self.resolution.optimal_gap(self.ground.best.cost) {
            self.prove_optimal(work)?;
        }
        Ok(())
    }
}

/// The multipliers of `iterate`, in a certifier that is made when it is first needed.
fn load_dual<'a, T: Scalar>(
    certifier: &'a mut Option<Certifier<T>>,
    problem: &'a Problem<T>,
    iterate: &Iterate<T>,
) -> Result<Dual<'a, T>, SolveError> {
    let made = certifier.take().map_or_else(|| Certifier::new(problem), Ok)?;
    Ok(certifier.insert(made).dual(problem, iterate))
}
