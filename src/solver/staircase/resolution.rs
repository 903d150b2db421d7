//! How small a gap must be for each status. Every figure here is relative, so units change no decision.

use crate::solver::algebra::scalar::Scalar;
use crate::solver::problem::layout::Kind;
use crate::solver::problem::{Iterate, Problem};

/// The relative gap within which an estimate is optimal.
pub(in crate::solver) const OPTIMAL_GAP: f64 = 1e-5;
/// The share of the gap that further climbing may still be able to close, in a bounded result.
pub(in crate::solver) const BOUNDED_SHARE: f64 = 0.05;
/// A proof aims at this share of the gap that a status allows, to land safely inside it.
pub(in crate::solver) const AIM: f64 = 0.9;
/// The gap, in rounding allowances, that is optimal where rounding cannot resolve `OPTIMAL_GAP`.
const OPTIMAL_ALLOWANCES: f64 = 6.0;
/// The widest relative gap that rounding may excuse. The allowance is a sum over the whole graph, and that
/// of one very stiff part must not hide a wrong basin in a soft one.
const WIDEST_EXCUSE: f64 = 1e-2;

/// What rounding does to the cost of one estimate.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::solver) struct Resolution {
    allowance: f64,
    /// A cost that counts as none, as that of measurements with no noise: turning the most loosely held
    /// rotation by a milliradian would add as much.
    negligible: f64,
}

impl Resolution {
    pub fn new<T: Scalar>(problem: &Problem<T>, estimate: &Iterate<T>, allowance: f64) -> Self {
        let softest = |is_direction: bool| {
            let nodes = problem
                .nodes()
                .iter()
                .enumerate()
                .filter(|(_, node)| (node.kind == Kind::Direction) == is_direction);
            let stiffness = nodes.map(|(index, node)| {
                (0..node.kind.stiefel_rows::<T>()).map(|a| problem.stiffness().diagonal(index, a)).sum()
            });
            stiffness.filter(|&stiffness: &f64| stiffness > 0.0).reduce(f64::min)
        };
        let blur = 1e4 * f64::EPSILON * f64::EPSILON * problem.magnitude(&estimate.y);
        Self {
            allowance,
            negligible: blur.max(1e-6 * softest(false).or_else(|| softest(true)).unwrap_or(0.0)),
        }
    }

    /// The widest gap at which an estimate of this cost is optimal.
    pub fn optimal_gap(self, cost: f64) -> f64 {
        let excused = (OPTIMAL_ALLOWANCES * self.allowance).min(self.negligible.max(WIDEST_EXCUSE * cost));
        excused.max(OPTIMAL_GAP * cost)
    }

    /// How far below the `lifted` cost a bound may lie and still make the `best` estimate optimal or bounded.
    pub fn allowed_gap(self, best: f64, lifted: f64) -> f64 {
        (AIM * self.optimal_gap(best) - (best - lifted).max(0.0)).max(BOUNDED_SHARE * (best - lifted))
    }
}
