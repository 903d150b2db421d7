//! What follows once the quadratic of an [`Expansion`] has a Cholesky factor `R`.
//!
//! With `x = R^-H G`, the quadratic is at least `value - |x|^2 + |R D + x|^2`. So it has a floor, and where it is at
//! most `e` above that, `|R D| <= sqrt(e) + |x|`. A part `D_i` of the move is at most `|R^-H e_i|` times that.

use super::LowerBound;
use super::expansion::Expansion;
use crate::solver::sparse::ROUNDOFF;

/// The coefficients of `A` are within four roundings. With one more in the margins, that changes a cost by the share
/// of the square of that. The rest is for the arithmetic here.
const COEFFICIENTS: f64 = 32.0 * ROUNDOFF;

/// A quadratic that lies below the cost of every map that costs at most its `rim`.
#[derive(Clone, Copy, Debug)]
pub(in crate::solver) struct Bowl {
    rim: f64,
    floor: f64,
    /// `|x|^2`.
    fall: f64,
    blur: f64,
    /// By which share the square of a forward substitution can be too small, given the margins.
    slip: f64,
}

impl Bowl {
    /// `price` comes off the value, and `slip` is the sum of the backward errors of all rows.
    pub(super) fn new<T>(
        expansion: &Expansion<'_, T>,
        rim: f64,
        price: f64,
        fall: f64,
        slip: f64,
    ) -> Option<Self> {
        let fall = fall * (1.0 + 2.0 * slip);
        let floor = expansion.value - price - fall;
        (floor.is_finite() && expansion.blur.is_finite()).then_some(Self {
            rim,
            floor,
            fall,
            blur: expansion.blur,
            slip,
        })
    }

    pub fn bound(&self) -> LowerBound {
        let root = (self.floor * (1.0 - COEFFICIENTS)).max(0.0).sqrt() - self.blur;
        LowerBound(root.max(0.0).powi(2).min(self.rim))
    }

    /// How far a point can be from the estimate in a map below the rim, given its `|R^-H e|^2`.
    pub(super) fn radius(&self, variance: f64) -> f64 {
        let height = (self.rim.sqrt() + self.blur).powi(2) * (1.0 + COEFFICIENTS) - self.floor;
        (variance * (1.0 + 2.0 * self.slip)).sqrt() * (height.sqrt() + self.fall.sqrt())
    }
}
