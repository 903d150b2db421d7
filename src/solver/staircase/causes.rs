//! Why a climb has come to nothing. A cause is named only where the problem shows it.

use super::Staircase;
use crate::solver::Cause;
use crate::solver::algebra::scalar::Scalar;
use crate::solver::proof::LowerBound;

/// A problem of no more nodes than this can afford any climb.
const SMALL: usize = 200;
/// Where weights differ by this much, the rounding of the stiff ones is a real error in the soft ones.
const UNRESOLVED: f64 = 1e10;

impl<T: Scalar> Staircase<T> {
    /// Whether no bound at all is proven on a large problem with uneven noise. If a few primal-dual steps or a whole level
    /// do not change that, the climb would take minutes, and prove nothing.
    pub(super) fn is_blind(&self) -> bool {
        let problem = &self.base.problem;
        self.prover.bound == LowerBound::ZERO && problem.nodes().len() > SMALL && problem.is_uneven()
    }

    pub(super) fn why_slow(&self) -> Cause {
        if self.base.problem.is_uneven() { Cause::UnevenNoise } else { Cause::SlowClimb }
    }

    /// Why the proof fails with no direction to escape along.
    pub(super) fn why_no_escape(&self) -> Cause {
        let problem = &self.base.problem;
        let is_wide =
            |columns: &[u32]| columns.iter().filter(|&&column| problem.layout.is_point(column)).count() > 2;
        let is_free = problem.held_sets().count != problem.point_sets.count
            || problem.residuals.rows().any(|row| is_wide(row.0));
        if is_free { Cause::FreePoints } else { self.why_no_descent() }
    }

    /// Why the proof fails, and yet no step along its direction gains anything.
    pub(super) fn why_no_descent(&self) -> Cause {
        let problem = &self.base.problem;
        match () {
            () if problem.is_uneven() => Cause::UnevenNoise,
            () if problem.gram.largest(problem.nodes().len()) > UNRESOLVED * problem.softest => {
                Cause::NoDescent
            }
            () => Cause::Unknown,
        }
    }
}
