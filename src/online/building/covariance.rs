//! From the covariance in a message to the information of a factor.
//!
//! A huge variance is kept as a free direction, and not as a number: turned into another frame, its rounding
//! alone would swamp the axes that were measured.

use nalgebra::{DMatrix, SMatrix, SVector};

use crate::online::model::HUGE_VARIANCE;
use crate::online::parameters::Parameters;

/// No variance is taken to be smaller: it is a millimetre or a milliradian.
pub const SMALLEST: f64 = 1e-6;
/// The limits under `covariances_as_given`, which keep every weight within what a graph takes.
const AS_GIVEN: [f64; 2] = [1e-30, 1e30];
/// A correlation, or a difference between two, that rounding explains.
const NEGLIGIBLE: f64 = 1e-4;
/// A matrix is singular if the other axes leave one axis no more than this share of its variance.
const SINGULAR: f64 = 1e-14;
/// The variance of a free direction. With no weight at all, a point that nothing else holds could not be proven.
const FREE: f64 = 1e6;
/// The squared sine of 6 degrees. A free direction that is this close to the vertical frees nothing in the
/// plane, or the slightest tilt would undo a sensor that measures no height.
const UPRIGHT: f64 = 0.01;

type Square<const N: usize> = SMatrix<f64, N, N>;

/// The least and the greatest variance of a factor.
pub fn limits(parameters: &Parameters) -> [f64; 2] {
    [if parameters.covariances_as_given { AS_GIVEN[0] } else { SMALLEST }, AS_GIVEN[1]]
}

/// A sound covariance, which may leave some directions free.
#[derive(Clone, Copy, Debug)]
pub struct Stated<const N: usize> {
    covariance: Square<N>,
    /// The projection onto the free directions, if there are any.
    free: Option<Square<N>>,
    limits: [f64; 2],
}

impl<const N: usize> Stated<N> {
    /// A covariance of our own making, in which no variance has a special meaning.
    pub fn exact(covariance: Square<N>, parameters: &Parameters) -> Self {
        Self { covariance, free: None, limits: limits(parameters) }
    }

    /// What a message says. The axes that it gives no variance for are those of `fallback`.
    pub fn read(given: &[[f64; N]; N], fallback: &Square<N>, parameters: &Parameters) -> Self {
        let as_given = parameters.covariances_as_given;
        let known = |axis: usize| given[axis][axis] > 0.0 && (given[axis][axis].is_finite() || !as_given);
        let covariance = sound(Square::from_fn(|row, column| match (known(row), known(column)) {
            (true, true) if row == column => given[row][row].min(AS_GIVEN[1]),
            (true, true) => given[row][column],
            (false, false) => fallback[(row, column)],
            _ => 0.0,
        }));
        let stated = Self::exact(covariance, parameters);
        if as_given || covariance.trace() < HUGE_VARIANCE { stated } else { stated.freed() }
    }

    /// The same in another frame.
    pub fn turned(self, rotation: &Square<N>) -> Self {
        let turn = |matrix: Square<N>| rotation * matrix * rotation.transpose();
        Self { covariance: turn(self.covariance), free: self.free.map(turn), ..self }
    }

    /// With an independent error on top.
    pub fn plus(self, covariance: &Square<N>) -> Self {
        Self { covariance: self.covariance + covariance, ..self }
    }

    /// The inverse of the marginal covariance of `axes`, and zero elsewhere. What measures nothing at all
    /// stays a weak factor, so that it still gives its target a place.
    pub fn information(&self, axes: &[usize]) -> Square<N> {
        let wanted = Square::from_diagonal(&SVector::from_fn(|axis, _| f64::from(axes.contains(&axis))));
        let free = self
            .free
            .and_then(|free| with_eigenvalues(&(wanted * free * wanted), |part| f64::from(part > UPRIGHT)));
        let measured = wanted - free.unwrap_or_else(Square::zeros);
        // The identity on the other directions makes it invertible, and is projected away again.
        let padded = measured * self.covariance * measured + (Square::identity() - measured);
        let [least, most] = self.limits;
        let inverse = padded.cholesky().map(|factor| factor.inverse());
        let inverse = inverse.filter(|inverse| inverse.trace() * least <= 1.0 && padded.trace() <= most);
        let inverse =
            inverse.or_else(|| with_eigenvalues(&padded, |variance| 1.0 / variance.abs().clamp(least, most)));
        match inverse.filter(|_| measured.trace() > 0.5) {
            Some(inverse) => (measured * inverse * measured + (wanted - measured) / FREE).symmetric_part(),
            None => wanted / HUGE_VARIANCE,
        }
    }

    /// With every direction of huge variance free, whether or not it is an axis.
    fn freed(self) -> Self {
        let (mut covariance, correlation) = (self.covariance, correlation(&self.covariance));
        for axis in 0..N {
            // An axis on its own is brought down to size, so that it costs the others no digits.
            if covariance[(axis, axis)] >= HUGE_VARIANCE
                && correlation.row(axis).abs().sum() <= 1.0 + NEGLIGIBLE
            {
                covariance.row_mut(axis).fill(0.0);
                covariance.column_mut(axis).fill(0.0);
                covariance[(axis, axis)] = HUGE_VARIANCE;
            }
        }
        let is_huge = |variance: f64| variance >= (1.0 - NEGLIGIBLE) * HUGE_VARIANCE;
        let rest = with_eigenvalues(&covariance, |variance| if is_huge(variance) { 0.0 } else { variance });
        let free = with_eigenvalues(&covariance, |variance| f64::from(is_huge(variance)));
        Self { covariance: rest.unwrap_or(covariance), free, ..self }
    }
}

/// A matrix with a positive diagonal if it is symmetric and positive definite, or else that diagonal.
pub fn sound<const N: usize>(matrix: Square<N>) -> Square<N> {
    let diagonal = Square::from_diagonal(&matrix.diagonal());
    if matrix == diagonal {
        return matrix;
    }
    let correlation = correlation(&matrix);
    let is_symmetric = (correlation - correlation.transpose()).iter().all(|gap| gap.abs() <= NEGLIGIBLE);
    let factor = is_symmetric.then(|| correlation.symmetric_part().cholesky()).flatten();
    let is_definite = factor.is_some_and(|factor| factor.l_dirty().diagonal().min().powi(2) > SINGULAR);
    if is_definite { matrix.symmetric_part() } else { diagonal }
}

fn correlation<const N: usize>(covariance: &Square<N>) -> Square<N> {
    let sigmas = covariance.diagonal().map(f64::sqrt);
    Square::from_fn(|row, column| covariance[(row, column)] / sigmas[row] / sigmas[column])
}

/// A symmetric matrix with each eigenvalue changed. `None` if it is not finite.
fn with_eigenvalues<const N: usize>(matrix: &Square<N>, change: impl Fn(f64) -> f64) -> Option<Square<N>> {
    if *matrix == Square::from_diagonal(&matrix.diagonal()) {
        return Some(Square::from_diagonal(&matrix.diagonal().map(change)));
    }
    let finite = matrix.iter().all(|entry| entry.is_finite()).then_some(matrix.as_slice())?;
    let mut eigen = DMatrix::from_column_slice(N, N, finite).try_symmetric_eigen(f64::EPSILON, 1000)?;
    eigen.eigenvalues.apply(|value| *value = change(*value));
    Some(Square::from_column_slice(eigen.recompose().as_slice()))
}
