//! The local solver: a Riemannian trust-region method at one level of the staircase.
//!
//! Each step comes from truncated conjugate gradients on the true Hessian. The preconditioner is a sparse
//! factor of a positive definite blend of the Gauss-Newton matrix and the Hessian, kept until the
//! iterations that it has cost would have paid for a new one. After each step the points and the directions
//! get their exact optimum, which takes most of the non-linearity out of a long trajectory.
//!
//! [`primal_dual`] has the faster steps, with no guarantee of descent, that the staircase tries first above `p = d`.

pub(super) mod conjugate_gradient;
mod coupled_points;
pub(super) mod hessian;
pub(super) mod line_search;
pub(super) mod points;
pub(super) mod preconditioner;
pub(super) mod primal_dual;
pub(super) mod tangent;

use crate::solver::SolveError;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::problem::layout::Kind;
use crate::solver::problem::{Iterate, Problem};
use crate::solver::work::Work;
use conjugate_gradient::{End, Limits, Step, truncated};
use hessian::{Hessian, TangentBlocks, factorise_semidefinite};
use line_search::{LineSearch, Slope};
use points::PointSolver;
use preconditioner::Preconditioner;
use tangent::Frames;

/// The most steps of one local solve. Sound graphs need a tenth of it; one that rounding blurs might never end.
const MAX_STEPS: usize = 400;
/// Where Gauss-Newton predicts a decrease of more than this share of the cost, the residuals that the Hessian is made of
/// are about to change anyway, and the plain Gauss-Newton step is both better and cheaper.
const FAR: f64 = 0.1;
/// Unless the last step gained less than this share: where the data leaves motions open, Gauss-Newton goes on
/// predicting a decrease that the curvature of the residuals denies.
const STALLED: f64 = 0.05;
/// The first radius above `p = d`, as a share of `|A Y|`: an escape leaves a saddle, where long steps fail.
const LIFTED_RADIUS: f64 = 0.05;
/// No step is taken to gain less than an error of a nanometre or a nanoradian costs in the softest measurement.
const EXACT: f64 = 1e-18;
/// The least and the most of `g.M^-1 g` that conjugate gradients leave unsolved.
const FORCING: (f64, f64) = (1e-4, 0.1);

/// What one step achieved.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::solver) enum Progress {
    /// The cost fell, and about this much more is to be had.
    Moved(f64),
    Converged,
    OutOfBudget,
}

pub(in crate::solver) struct LocalSolver<T> {
    preconditioner: Preconditioner,
    state: Option<State<T>>,
    /// See [`State::spoils_factors`], which holds for the next descent too.
    spoils_factors: bool,
    /// Whether a descent has taken [`MAX_STEPS`] without converging.
    pub has_crawled: bool,
}

/// What is carried from step to step.
struct State<T> {
    frames: Frames<T>,
    radius: f64,
    /// The share of Gauss-Newton in the preconditioner, against the Hessian.
    gauss_newton_share: f64,
    /// The products that the factor has cost beyond those that a fresh one needs too.
    extra_products: f64,
    /// By how much the last step gained more than `g.M^-1 g` foretold.
    amplification: f64,
    /// Whether the last step solved its model: only then is a small gradient no saddle.
    is_newton: bool,
    /// `sum Q_ii |Y_i|^2`.
    magnitude: f64,
    steps: usize,
    /// Whether an old factor has cost more than a new one, as it does where rotations or the directions of ranges
    /// swing round. From then on each step gets its own.
    spoils_factors: bool,
    /// What the last step gained.
    gain: f64,
}

impl<T: Scalar> LocalSolver<T> {
    pub fn new(problem: &Problem<T>, columns: usize) -> Self {
        Self {
            preconditioner: Preconditioner::new(problem, columns),
            state: None,
            spoils_factors: false,
            has_crawled: false,
        }
    }

    /// Forgets the iterate, and frees the factor.
    pub fn reset(&mut self) {
        self.state = None;
        self.preconditioner.release();
    }

    /// Steps until less than the share `tolerance` of the cost is left to gain. False if the budget ran out first.
    pub fn minimise(
        &mut self,
        problem: &Problem<T>,
        points: &PointSolver,
        iterate: &mut Iterate<T>,
        tolerance: f64,
        work: &mut Work,
    ) -> Result<bool, SolveError> {
        loop {
            match self.step(problem, points, iterate, tolerance * iterate.cost, work)? {
                Progress::Moved(_) => {}
                end => return Ok(end == Progress::Converged),
            }
        }
    }

    /// One step, unless less than `tolerance` is left to gain. It must be given the same iterate until it is
    /// [`LocalSolver::reset`].
    pub fn step(
        &mut self,
        problem: &Problem<T>,
        points: &PointSolver,
        iterate: &mut Iterate<T>,
        tolerance: f64,
        work: &mut Work,
    ) -> Result<Progress, SolveError> {
        if work.budget.is_spent() {
            return Ok(Progress::OutOfBudget);
        }
        let state = self.state.get_or_insert_with(|| State::new(problem, iterate, self.spoils_factors));
        let progress = state.step(&mut self.preconditioner, problem, points, iterate, tolerance, work);
        self.spoils_factors = state.spoils_factors;
        self.has_crawled |= state.steps > MAX_STEPS;
        points.account(work);
        progress
    }
}

impl<T: Scalar> State<T> {
    fn new(problem: &Problem<T>, iterate: &Iterate<T>, spoils_factors: bool) -> Self {
        Self {
            frames: Frames::new(problem.nodes(), &iterate.y),
            radius: iterate.cost.sqrt() * if iterate.y.level() == 0 { 1.0 } else { LIFTED_RADIUS },
            gauss_newton_share: 1.0,
            extra_products: f64::INFINITY,
            amplification: 1.0,
            is_newton: iterate.y.level() == 0,
            magnitude: problem.magnitude(&iterate.y),
            steps: 0,
            spoils_factors,
            gain: 1e-3 * iterate.cost,
        }
    }

    fn step(
        &mut self,
        preconditioner: &mut Preconditioner,
        problem: &Problem<T>,
        points: &PointSolver,
        iterate: &mut Iterate<T>,
        tolerance: f64,
        work: &mut Work,
    ) -> Result<Progress, SolveError> {
        // Rounding puts an error of this square into the residuals, and so blurs the cost.
        let noise = f64::EPSILON * f64::EPSILON * self.magnitude;
        let tolerance =
            tolerance.max((noise * iterate.cost).sqrt()).max(100.0 * noise).max(EXACT * problem.softest);
        self.steps += 1;
        if iterate.cost <= tolerance || self.steps > MAX_STEPS {
            return Ok(Progress::Converged);
        }
        let multipliers = problem.multipliers(&iterate.y, &iterate.qy);
        let factor_cost = preconditioner.factor_cost;
        let is_done = |state: &Self, predicted_decrease: f64| {
            !predicted_decrease.is_normal()
                || (state.is_newton && predicted_decrease * state.amplification <= tolerance)
        };
        // The last step or two would not repay a new factor, and the old one can tell that none is left.
        let is_nearly_done = self.is_newton && self.gain < 1e4 * tolerance && self.extra_products.is_finite();
        let is_fresh =
            self.spoils_factors || self.extra_products > factor_cost * if is_nearly_done { 2.0 } else { 1.0 };
        if is_fresh {
            if is_nearly_done
                && is_done(
                    self,
                    LineSearch { problem, points, preconditioner }
                        .slope(iterate, &self.frames)
                        .predicted_decrease,
                )
            {
                return Ok(Progress::Converged);
            }
            self.renew(preconditioner, problem, iterate, &multipliers, work)?;
        }
        let search = LineSearch { problem, points, preconditioner };
        let Slope { gradient, preconditioned, predicted_decrease } = search.slope(iterate, &self.frames);
        if is_done(self, predicted_decrease) {
            return Ok(Progress::Converged);
        }
        work.take_step();

        let is_far = predicted_decrease > FAR * iterate.cost
            && (self.steps == 1 || self.gain > STALLED * iterate.cost);
        let mut step = if is_far && self.gauss_newton_share == 1.0 {
            Step::gauss_newton(preconditioned, predicted_decrease)
        } else {
            let forcing = (predicted_decrease / iterate.cost).sqrt().clamp(FORCING.0, FORCING.1);
            let enough = if self.is_newton { 0.3 * tolerance / self.amplification } else { 0.0 };
            let residual = (predicted_decrease * forcing).max(enough);
            let products = if is_fresh { 5.0 + 3.0 * factor_cost } else { 2.0 + factor_cost } as usize;
            let mut hessian = Hessian::new(problem, &self.frames, &multipliers, iterate);
            let limits = Limits { radius: self.radius, residual, products };
            truncated(&mut hessian, preconditioner, &gradient, preconditioned, &limits)
        };
        let (before, gain, length) = (iterate.cost, step.gain, step.length);
        self.amplification = (gain / predicted_decrease).max(1.0);
        self.is_newton = step.end == End::Converged;
        let quality = search.search(iterate, &mut self.frames, &mut step, tolerance);
        tracing::debug!(level = iterate.y.level(), cost = iterate.cost, gain, quality, step.products, ?step.end, "step");
        self.spoils_factors |= !is_fresh && step.end == End::OutOfProducts;
        self.adapt(&step, step.length < length, quality, is_fresh, factor_cost);
        self.gain = before - iterate.cost;
        let left = gain.max(before - iterate.cost);
        let is_over = (left <= tolerance || quality == 0.0) && (is_fresh || self.is_newton);
        Ok(if is_over { Progress::Converged } else { Progress::Moved(left) })
    }

    /// Sets the radius and the preconditioner of the next step. A factorisation costs as much as `factor_cost` products.
    fn adapt(&mut self, step: &Step, was_cut: bool, quality: f64, is_fresh: bool, factor_cost: f64) {
        if was_cut || quality < 0.25 {
            self.radius = step.length * if was_cut { 1.0 } else { 0.5 };
        } else if quality > 0.6 {
            self.radius = self.radius.max(2.0 * step.length);
        }
        self.extra_products +=
            if was_cut && !is_fresh { f64::INFINITY } else { (step.products as f64 - 1.0).max(0.5) };
        // Where even a fresh factor needs many products, it is too far from the Hessian. So is one that needs more
        // than one, if the next is due anyway.
        let is_poor = if self.spoils_factors {
            step.products > 1
        } else {
            is_fresh && step.products as f64 > factor_cost
        };
        if is_poor && step.end != End::NegativeCurvature {
            self.gauss_newton_share = (self.gauss_newton_share / 16.0).max(1e-6);
        }
    }

    /// Factorises `H + share (G - H)`, with a larger share if that is not positive definite. `G` is the
    /// Gauss-Newton matrix, plus the curvature of each range that is stretched: without it, nothing would
    /// hold a trajectory in the directions that a lift adds.
    fn renew(
        &mut self,
        preconditioner: &mut Preconditioner,
        problem: &Problem<T>,
        iterate: &Iterate<T>,
        multipliers: &[f64],
        work: &mut Work,
    ) -> Result<(), SolveError> {
        // Some motions cost nothing, such as turning a whole component. The damping outweighs the rounding
        // along them, and the share of the gradient that the Hessian couples into them, which fades with the gain.
        let damping = (8.0 * f64::EPSILON * self.magnitude + self.gain) / problem.nodes().len() as f64;
        self.extra_products = 0.0;
        loop {
            let shift = |node: usize, a: usize, b: usize| {
                let curvature = -multipliers[(node * T::BASE + a) * T::BASE + b];
                let is_stretched = a == b && curvature > 0.0 && problem.nodes()[node].kind == Kind::Direction;
                curvature * if is_stretched { 1.0 } else { 1.0 - self.gauss_newton_share }
                    + if a == b {
                        damping + 1e-3 * problem.stiffness().loose_stiffness(node, problem.nodes()[node].kind)
                    } else {
                        0.0
                    }
            };
            let blocks =
                TangentBlocks::new(problem, (iterate, &self.frames), 1.0 - self.gauss_newton_share, &shift);
            if self.gauss_newton_share == 1.0 {
                return factorise_semidefinite(|share| {
                    preconditioner.factorise(problem, &blocks, Some(share), work)
                });
            }
            if preconditioner.factorise(problem, &blocks, None, work)? {
                return Ok(());
            }
            self.gauss_newton_share = (self.gauss_newton_share * 8.0).min(1.0);
        }
    }
}
