//! Newton steps on the optimality conditions, with the multipliers as variables of their own.
//!
//! Stiff rows bend the valley of the lifted cost, so a long step ends on its wall. Multipliers that are taken from
//! there are off by the height of the wall times the stiffness, and so are the next Hessian and the certificate.
//! Those of the linearised conditions are not: a tangent step `V` and the next multipliers `L+` solve
//!
//! ```text
//! Q Y + (Q - L + E) V = L+ Y,
//! ```
//!
//! where the diagonal shift `E` on the orthonormal rows makes the matrix definite. The cost may rise in one step;
//! the next comes down from the wall as it goes on along the valley. Under full noise the errors `r` are carried
//! in the same way, as `r + J V`.

use super::hessian::{TangentBlocks, apply_ambient};
use super::points::PointSolver;
use super::preconditioner::Preconditioner;
use super::tangent::Frames;
use crate::solver::SolveError;
use crate::solver::algebra::scalar::{Scalar, Tall, add_scaled, norm_squared};
use crate::solver::problem::couplings::Evaluated;
use crate::solver::problem::{Iterate, Problem};
use crate::solver::work::Work;

/// How far, in radians, a step may turn any one orthonormal row, and all of them in the root of the mean square.
const MAX_TURN: (f64, f64) = (0.5, 0.15);
/// A step is short below the first share of that, and is then lengthened up to the second.
const SHORT: (f64, f64) = (0.35, 0.5);

/// A lifted point and an estimate of the optimum's multipliers.
pub(in crate::solver) struct PrimalDual<T> {
    pub iterate: Iterate<T>,
    /// The point before the last step, with the gradient and the errors that the step predicts. Its multipliers are
    /// `L+`, and its cost means nothing.
    pub prediction: Iterate<T>,
    /// Whether the last step was short even when lengthened: the point is then near the optimum of its level.
    pub is_settling: bool,
    frames: Frames<T>,
    factor: Preconditioner,
}

/// A tangent vector, both by its coordinates and by rows.
struct Tangent<T> {
    coordinates: Vec<f64>,
    rows: Tall<T>,
}

impl<T: Scalar> PrimalDual<T> {
    /// Begins at `iterate`, with the multipliers of `prediction`, which may be of a lower level.
    pub fn new(problem: &Problem<T>, iterate: Iterate<T>, prediction: Iterate<T>) -> Self {
        let frames = Frames::new(problem.nodes(), &iterate.y);
        Self {
            factor: Preconditioner::new(problem, iterate.y.columns),
            iterate,
            prediction,
            frames,
            is_settling: false,
        }
    }

    /// Frees the factor.
    pub fn release(&mut self) {
        self.factor.release();
    }

    /// One step, with one of the `shifts` for each orthonormal row. Returns the square of how far each of those
    /// rows has turned, or `None` if the shifts are too small.
    pub fn step(
        &mut self,
        problem: &Problem<T>,
        points: &PointSolver,
        shifts: &[f64],
        work: &mut Work,
    ) -> Result<Option<Vec<f64>>, SolveError> {
        let mut multipliers = problem.multipliers(&self.prediction.y, &self.prediction.qy);
        for ((node, a, _), shift) in problem.stiefel_rows().zip(shifts) {
            multipliers[(node * T::BASE + a) * T::BASE + a] -= shift;
        }
        // The Hessian takes `B` from the predicted errors. The gradient keeps the true ones.
        self.iterate.coupled.slopes.clone_from(&self.prediction.coupled.slopes);
        let curvature = |node: usize, a: usize, b: usize| -multipliers[(node * T::BASE + a) * T::BASE + b];
        let blocks = TangentBlocks::new(problem, (&self.iterate, &self.frames), 1.0, &curvature);
        if !self.factor.factorise(problem, &blocks, Some(0.0), work)? {
            return Ok(None);
        }
        work.take_step();
        let step = self.newton_step(problem, shifts);

        self.is_settling = reach(problem, &step.rows) < SHORT.0;
        let mut y = self.iterate.y.clone();
        self.frames.retract(problem, &step.coordinates, &mut y);
        self.prediction = std::mem::replace(&mut self.iterate, points.settle(problem, y));
        self.frames.follow_directions(problem.nodes(), &self.iterate.y);
        points.account(work);
        predict(problem, &multipliers, &step.rows, &mut self.prediction);
        tracing::debug!(level = self.iterate.y.level(), cost = self.iterate.cost, "primal-dual step");
        Ok(Some(problem.stiefel_rows().map(|(.., row)| norm_squared(step.rows.row(row))).collect()))
    }

    /// `V = -M^-1 g`, where `M` is the shifted Hessian, cut to [`MAX_TURN`]. The shift holds back the soft motions, so a
    /// short step goes on along `M^-1 E V`, the next term of the series for the step without a shift.
    fn newton_step(&self, problem: &Problem<T>, shifts: &[f64]) -> Tangent<T> {
        let mut step = self.solve(problem, &self.iterate.qy);
        let length = reach(problem, &step.rows);
        if length < SHORT.0 {
            let mut pull = Tall::zeros(problem.layout.row_count(), self.iterate.y.columns);
            for ((.., row), &shift) in problem.stiefel_rows().zip(shifts) {
                add_scaled(pull.row_mut(row), T::from_real(shift), step.rows.row(row));
            }
            let more = self.solve(problem, &pull);
            let share = ((SHORT.1 - length) / reach(problem, &more.rows)).min(1.0);
            add_scaled(&mut step.coordinates, share, &more.coordinates);
            add_scaled(&mut step.rows.data, T::from_real(share), &more.rows.data);
        }
        let scale = -1.0 / length.max(1.0);
        step.coordinates.iter_mut().for_each(|entry| *entry *= scale);
        step.rows.data.iter_mut().for_each(|entry| *entry = entry.scale(scale));
        step
    }

    /// `M^-1` of the tangent part of `force`.
    fn solve(&self, problem: &Problem<T>, force: &Tall<T>) -> Tangent<T> {
        let (mut projected, mut coordinates) = (vec![0.0; self.factor.size()], Vec::new());
        self.frames.project(problem, force, &mut projected);
        self.factor.apply(&projected, &mut coordinates);
        let mut rows = Tall::zeros(problem.layout.row_count(), force.columns);
        self.frames.expand(problem, &coordinates, &mut rows);
        Tangent { coordinates, rows }
    }
}

/// The length of a step in units of [`MAX_TURN`].
fn reach<T: Scalar>(problem: &Problem<T>, step: &Tall<T>) -> f64 {
    let turns = problem.stiefel_rows().map(|(.., row)| norm_squared(step.row(row)));
    let (most, sum, count) =
        turns.fold((0f64, 0.0, 0.0), |(most, sum, count), turn| (most.max(turn), sum + turn, count + 1.0));
    (most.sqrt() / MAX_TURN.0).max(f64::sqrt(sum / count) / MAX_TURN.1)
}

/// Moves the gradient and the errors of `point`, but not its `Y`, to first order along `step`.
fn predict<T: Scalar>(problem: &Problem<T>, multipliers: &[f64], step: &Tall<T>, point: &mut Iterate<T>) {
    let mut image = Tall::zeros(0, step.columns);
    apply_ambient(problem, multipliers, point, step, &mut image);
    add_scaled(&mut point.qy.data, T::ONE, &image.data);
    if !problem.couplings.is_empty() {
        // The errors are quadratic forms, so `r(Y) + J V = r(Y + V) - r(V)`.
        let (mut end, mut square) = (point.y.clone(), Evaluated::empty());
        add_scaled(&mut end.data, T::ONE, &step.data);
        problem.couplings.evaluate(&end, &mut point.coupled, &mut image);
        problem.couplings.evaluate(step, &mut square, &mut image);
        add_scaled(&mut point.coupled.errors, -1.0, &square.errors);
        add_scaled(&mut point.coupled.slopes, -T::ONE, &square.slopes);
    }
}
