//! The proofs: lower bounds on the cost of every feasible point, each from one Cholesky factorisation.
//!
//! | Proof | Holds | Gives |
//! |---|---|---|
//! | [`anchored`] | At an optimum where the relaxation is tight, and nothing is free but a rigid motion | A bound at the cost itself, and a radius |
//! | [`ranges`] | At an optimum among fixed beacons, where the relaxation is not tight | The same |
//! | [`slack`] | At any point of any level | A bound below the cost by a slack, and the way up the staircase |

pub(super) mod anchored;
pub(super) mod bowl;
pub(super) mod expansion;
mod radii;
pub(super) mod ranges;
pub(super) mod slack;
mod tangent_plane;

pub use radii::Radii;

/// No feasible point costs less than this. Only the proofs can raise one above zero.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(in crate::solver) struct LowerBound(f64);

impl LowerBound {
    /// A sum of squares needs no proof of this one.
    pub const ZERO: Self = Self(0.0);

    pub fn value(self) -> f64 {
        self.0
    }

    pub fn max(self, other: Self) -> Self {
        Self(self.0.max(other.0))
    }
}
