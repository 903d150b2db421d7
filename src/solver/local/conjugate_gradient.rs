//! Truncated conjugate gradients for a trust-region step (Steihaug and Toint).

use super::hessian::Hessian;
use super::preconditioner::Preconditioner;
use crate::solver::algebra::scalar::{Scalar, add_scaled};

/// Why the iteration ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::solver) enum End {
    Converged,
    Boundary,
    NegativeCurvature,
    OutOfProducts,
}

/// A step `s` that lowers the model `2 g.s + s.H s`.
#[derive(Debug)]
pub(in crate::solver) struct Step {
    pub coordinates: Vec<f64>,
    /// How much the model falls.
    pub gain: f64,
    /// `g.s`.
    pub slope: f64,
    /// The length in the norm of the preconditioner.
    pub length: f64,
    pub products: usize,
    pub end: End,
}

impl Step {
    /// `-M^-1 g`, for the model whose Hessian is `M` itself, which gains `g.M^-1 g`.
    pub fn gauss_newton(mut preconditioned: Vec<f64>, gain: f64) -> Self {
        preconditioned.iter_mut().for_each(|entry| *entry = -*entry);
        Self {
            coordinates: preconditioned,
            gain,
            slope: -gain,
            length: gain.sqrt(),
            products: 0,
            end: End::Boundary,
        }
    }

    pub fn is_gauss_newton(&self) -> bool {
        self.products == 0
    }

    /// Keeps this share of the step.
    pub fn shorten(&mut self, share: f64) {
        self.coordinates.iter_mut().for_each(|entry| *entry *= share);
        self.gain = share * (share * (self.gain + 2.0 * self.slope) - 2.0 * self.slope);
        self.slope *= share;
        self.length *= share;
    }
}

/// When to stop.
pub(in crate::solver) struct Limits {
    /// In the norm of the preconditioner `M`.
    pub radius: f64,
    /// The value of `r.M^-1 r` that is small enough.
    pub residual: f64,
    pub products: usize,
}

/// `a.b`, in four running sums that the processor can overlap.
pub(in crate::solver) fn inner(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let sums = a.iter().zip(b).fold([0.0; 4], |sums, (a, b)| std::array::from_fn(|k| sums[k] + a[k] * b[k]));
    sums.iter().sum::<f64>() + crate::solver::algebra::scalar::dot(a_rest, b_rest)
}

/// The step for `gradient`, given `preconditioned = M^-1 gradient`.
pub(in crate::solver) fn truncated<T: Scalar>(
    hessian: &mut Hessian<'_, T>,
    preconditioner: &Preconditioner,
    gradient: &[f64],
    mut preconditioned: Vec<f64>,
    limits: &Limits,
) -> Step {
    let [mut residual, mut direction] = [gradient, &preconditioned].map(|own| hessian.threads().copied(own));
    direction.iter_mut().for_each(|entry| *entry = -*entry);
    let [mut coordinates, mut product] = [(); 2].map(|()| hessian.threads().filled(0.0, gradient.len()));
    let first_error = inner(&residual, &preconditioned);
    let mut error = first_error;
    // The inner products, in the norm of `M`, of the step and the direction follow by recurrence.
    let (mut step_step, mut step_direction, mut direction_direction) = (0f64, 0f64, error);
    let (mut gain, mut products) = (0.0, 0);
    let end = loop {
        hessian.apply(&direction, &mut product);
        products += 1;
        let curvature = inner(&direction, &product);
        // Along negative curvature the model sets no length, and the radius may be far beyond any that was tried.
        let trusted = if curvature > 0.0 { f64::INFINITY } else { 4.0 * step_step.max(first_error) };
        let radius_left = (limits.radius.powi(2).min(trusted) - step_step).max(0.0);
        let reach = radius_left
            / (step_direction + (step_direction.powi(2) + direction_direction * radius_left).sqrt());
        let inside = curvature * reach > error;
        let length = if inside { error / curvature } else { reach };
        add_scaled(&mut coordinates, length, &direction);
        gain += length * (2.0 * error - length * curvature);
        step_step += length * (2.0 * step_direction + length * direction_direction);
        if !inside {
            break if curvature > 0.0 { End::Boundary } else { End::NegativeCurvature };
        }
        if products >= limits.products {
            break End::OutOfProducts;
        }
        add_scaled(&mut residual, length, &product);
        preconditioner.apply(&residual, &mut preconditioned);
        let next_error = inner(&residual, &preconditioned);
        if next_error <= limits.residual {
            break End::Converged;
        }
        let ratio = next_error / error;
        direction.iter_mut().zip(&preconditioned).for_each(|(entry, new)| *entry = ratio * *entry - new);
        step_direction = ratio * (step_direction + length * direction_direction);
        direction_direction = next_error + ratio * ratio * direction_direction;
        error = next_error;
    };
    Step { slope: inner(gradient, &coordinates), coordinates, gain, length: step_step.sqrt(), products, end }
}
