//! How small a gap must be for each status. Every figure here is relative, so units change no decision.

/// The relative gap within which an estimate is optimal.
pub(super) const OPTIMAL_GAP: f64 = 1e-5;
/// The share of the gap that further climbing may still be able to close, in a bounded result.
const BOUNDED_SHARE: f64 = 0.05;
/// A proof aims at this share of the gap that a status allows, to land safely inside it.
pub(super) const AIM: f64 = 0.9;
/// How many rounding allowances a proof may need. No climbing can close that much of the gap.
const UNRESOLVED_ALLOWANCES: f64 = 6.0;
/// A cost is rounding where an error of a micrometre or a microradian in the softest measurement costs as much.
const ROUNDING: f64 = 1e-12;

/// What rounding does to the cost and to the bound of one problem.
#[derive(Clone, Copy, Debug)]
pub(super) struct Resolution {
    /// The weight of the softest measurement. A stiff one must not make a real cost look like none.
    pub softest: f64,
    /// What the margins of a proof cost at the best point; zero before the first.
    pub allowance: f64,
}

impl Resolution {
    /// Whether a cost counts as none, as that of measurements that agree exactly.
    pub fn is_rounding(self, cost: f64) -> bool {
        cost <= ROUNDING * self.softest && cost.is_finite()
    }

    pub fn is_optimal(self, cost: f64, bound: f64) -> bool {
        self.is_rounding(cost) || (cost - bound <= OPTIMAL_GAP * cost && cost.is_finite())
    }

    /// The part of a gap that rounding keeps open.
    pub fn unresolved(self) -> f64 {
        UNRESOLVED_ALLOWANCES * self.allowance
    }

    /// Whether `bound` is all that climbing can give. None from this relaxation exceeds the cost of a `lifted` point.
    pub fn is_bounded(self, best: f64, lifted: f64, bound: f64) -> bool {
        lifted - bound <= BOUNDED_SHARE * (best - bound) + self.unresolved()
    }

    /// How far below the `lifted` cost a bound may lie and still make the `best` estimate optimal or bounded.
    pub fn allowed_gap(self, best: f64, lifted: f64) -> f64 {
        let relaxed = (best - lifted).max(0.0);
        (AIM * OPTIMAL_GAP * best - relaxed).max(BOUNDED_SHARE * relaxed + AIM * self.unresolved())
    }

    /// Whether values that cost `objective` have lost much of an estimate that costs `best` in the solver's own frame.
    pub fn is_blurred(self, objective: f64, best: f64) -> bool {
        !objective.is_finite()
            || objective - best > (BOUNDED_SHARE * objective).max(1e3 * ROUNDING * self.softest)
    }
}
