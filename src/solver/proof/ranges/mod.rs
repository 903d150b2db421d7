//! The proof for ranges to fixed beacons, which keeps the curvature that the relaxation throws away.
//!
//! Let `d` go from the beacon to the antenna, `s = |d|^2`, and `rho = |d0|` at the estimate. With `c = w r / rho`,
//!
//! ```text
//! w (|d| - r)^2 = w (rho - r)^2 + (w - c) (s - s0) + c (|d| - rho)^2.
//! ```
//!
//! The middle term is quadratic in the antenna's move `p`, since `s - s0 = 2 d0 . p + |p|^2`. For the last:
//!
//! 1. No map below the rim has `|d| + rho` above the range's [reach](FixedRange::reach). So `|p|` is within the reach,
//!    and the term is at least `k (s - s0)^2`, with `k = c / reach^2`.
//! 2. The ranges of a few poses in a row form a [group](groups), whose mean move by the weights `k` is `m`. It gets one
//!    more free unknown, `u = |m|^2`.
//! 3. Then `s - s0 = x + e`, where `x = 2 d0 . p + u` is linear, and `|e| <= |p - m| (reach + mean reach)`. For any
//!    `b > 0`, `(x + e)^2 >= x^2 b / (1 + b) - b e^2`.
//!
//! That leaves a quadratic below the cost, in the *real* entries of the move and the `u`, with a matrix `M` and no
//! directions. Only the reach needs the rim; the choice of the groups and of `b` decides whether `M` is definite, and
//! never whether the bound is true.

mod fixed;
mod groups;
mod matrix;
#[cfg(test)]
mod tests;

use faer::Mat;
use fixed::FixedRange;
pub(in crate::solver) use fixed::Leashes;
use matrix::Matrix;
use nalgebra::DMatrix;

use super::bowl::Bowl;
use super::expansion::Expansion;
use crate::solver::algebra::dense::eigenpairs;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::sparse::{GeneralFactor, backward_errors};
use crate::solver::work::Work;

pub(in crate::solver) struct AmongBeacons {
    pub bowl: Bowl,
    factor: GeneralFactor<f64>,
    /// For each row of `Y` that moves, the first of its real entries in `M`.
    entries: Vec<usize>,
    axes: usize,
}

impl AmongBeacons {
    /// Tries the proof, for the maps that cost at most `excess` more than the estimate. `None` too if there is no range
    /// to a fixed beacon, or if `M`, which is several times as large as `S`, is too much for the memory or the time limit.
    pub fn prove<T: Scalar>(
        expansion: &Expansion<'_, T>,
        excess: f64,
        leashes: Option<&Leashes>,
        work: &mut Work,
    ) -> Option<Self> {
        let rim = expansion.rim(excess);
        let ranges = FixedRange::all(expansion, rim, leashes);
        if ranges.is_empty() {
            return None;
        }
        let groups = groups::groups(expansion.problem, &ranges);
        let matrix = Matrix::new(expansion, &ranges, &groups).ok()?;
        let widest = T::BASE * T::PARTS * (T::BASE + 1);
        work.admit(matrix.structure.products * widest.pow(3) as f64 / 8.0).ok()?;
        let size = |node: usize| matrix.size(node);
        let (shares, slip) = backward_errors::<f64>(&matrix.structure, size);
        let mut factor = GeneralFactor::new(&matrix.pattern, &matrix.structure, size).ok()?;
        let entries = matrix.entries(|node| factor.span(node).start);
        let blocks = matrix.blocks(&shares);
        let is_definite = factor
            .factorise(&matrix.pattern, &|block, target, stride| blocks.write(block, target, stride), work)
            .ok()?;
        tracing::debug!(ranges = ranges.len(), groups = groups.len(), is_definite, "among beacons");
        if !is_definite {
            return None;
        }
        let (axes, mut x) = (T::BASE * T::PARTS, Mat::zeros(factor.size(), 1));
        for row in matrix.moving_rows() {
            let slope = T::to_vector(expansion.slope.row(row));
            (0..axes).for_each(|axis| x[(entries[row] + axis, 0)] = slope[axis]);
        }
        factor.forward(x.as_mut());
        let price = ranges.iter().map(|range| range.price).sum();
        let bowl = Bowl::new(expansion, rim, price, x.squared_norm_l2(), slip);
        bowl.map(|bowl| Self { bowl, factor, entries, axes })
    }

    /// The radius of the point in this row of `Y`, from the largest eigenvalue of its block of `M^-1`.
    pub(super) fn radius(&self, row: usize) -> f64 {
        let mut x =
            Mat::from_fn(self.factor.size(), self.axes, |at, axis| f64::from(at == self.entries[row] + axis));
        self.factor.forward(x.as_mut());
        let entry = |a: usize, b: usize| {
            x.col_as_slice(a).iter().zip(x.col_as_slice(b)).map(|(a, b)| a * b).sum::<f64>()
        };
        let largest = eigenpairs(DMatrix::from_fn(self.axes, self.axes, entry)).first().map(|pair| pair.0);
        self.bowl.radius(largest.unwrap_or(f64::INFINITY) * (1.0 + SPARE))
    }
}

/// A figure that takes a few operations and is good for a bound is moved by this share, which dwarfs their rounding.
const SPARE: f64 = 1e-9;
