//! Takes a step of the local solver: corrected for the bend of its valley, and shortened until it pays.

use super::conjugate_gradient::{Step, inner};
use super::points::PointSolver;
use super::preconditioner::Preconditioner;
use super::tangent::Frames;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::problem::{Iterate, Problem};

/// The share of the model's gain that a step must achieve.
const ACCEPTABLE: f64 = 0.2;
/// How far a step may fall short of the model, in units of the model's gain, to be worth a correction.
const CORRECTABLE: std::ops::Range<f64> = 0.3..30.0;
const MAX_CORRECTIONS: usize = 3;

/// What a step needs to know, at one level and with one factor.
pub(in crate::solver) struct LineSearch<'a, T> {
    pub problem: &'a Problem<T>,
    pub points: &'a PointSolver,
    pub preconditioner: &'a Preconditioner,
}

pub(in crate::solver) struct Slope {
    /// `g`, half the gradient in tangent coordinates.
    pub gradient: Vec<f64>,
    /// `M^-1 g`.
    pub preconditioned: Vec<f64>,
    /// `g.M^-1 g`: what there would be to gain if `M` were the Hessian.
    pub predicted_decrease: f64,
}

/// A point that a step leads to.
struct Trial<T> {
    iterate: Iterate<T>,
    frames: Frames<T>,
}

impl<T: Scalar> LineSearch<'_, T> {
    pub fn slope(&self, iterate: &Iterate<T>, frames: &Frames<T>) -> Slope {
        let (mut gradient, mut preconditioned) = (vec![0.0; self.preconditioner.size()], Vec::new());
        frames.project(self.problem, &iterate.qy, &mut gradient);
        self.preconditioner.apply(&gradient, &mut preconditioned);
        Slope { predicted_decrease: inner(&gradient, &preconditioned), gradient, preconditioned }
    }

    /// Takes the step, shortened until it lowers the cost. Returns the ratio of the gain to the model's,
    /// which is zero if no length helps.
    pub fn search(
        &self,
        iterate: &mut Iterate<T>,
        frames: &mut Frames<T>,
        step: &mut Step,
        tolerance: f64,
    ) -> f64 {
        loop {
            let trial = self.corrected(self.advance(iterate, frames, &step.coordinates), iterate.cost, step);
            let quality = (iterate.cost - trial.iterate.cost) / step.gain;
            if quality > ACCEPTABLE {
                (*iterate, *frames) = (trial.iterate, trial.frames);
                return quality;
            }
            step.shorten(0.45);
            if !step.gain.is_normal() || step.gain < 0.01 * tolerance {
                return 0.0;
            }
        }
    }

    /// A long step along a curved valley ends on its wall. More solves with the same factor bring it back to
    /// the floor, and save shortening it.
    fn corrected(&self, mut trial: Trial<T>, cost_before: f64, step: &Step) -> Trial<T> {
        for _ in 0..MAX_CORRECTIONS {
            let shortfall = trial.iterate.cost - (cost_before - step.gain);
            if !CORRECTABLE.contains(&(shortfall / step.gain)) {
                break;
            }
            let Slope { mut preconditioned, predicted_decrease, .. } =
                self.slope(&trial.iterate, &trial.frames);
            // Near the optimum the wall is steeper than the factor knows, and the whole correction would
            // overshoot. So it goes only as far as would make up the shortfall (Polyak's step length).
            let share = if step.is_gauss_newton() { 1.0 } else { (shortfall / predicted_decrease).min(1.0) };
            preconditioned.iter_mut().for_each(|entry| *entry *= -share);
            let corrected = self.advance(&trial.iterate, &trial.frames, &preconditioned);
            let gain = trial.iterate.cost - corrected.iterate.cost;
            if gain > 0.0 {
                trial = corrected;
            }
            if gain.is_nan() || gain < ACCEPTABLE * shortfall {
                break;
            }
        }
        trial
    }

    fn advance(&self, from: &Iterate<T>, frames: &Frames<T>, coordinates: &[f64]) -> Trial<T> {
        let (mut y, mut frames) =
            (from.y.copy_on(self.problem.threads), frames.copy_on(self.problem.threads));
        frames.retract(self.problem, coordinates, &mut y);
        let iterate = self.points.settle(self.problem, y);
        frames.follow_directions(self.problem.nodes(), &iterate.y);
        Trial { iterate, frames }
    }
}
