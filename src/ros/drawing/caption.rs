//! The certificate and the verdict on the fit, in words that hold still.

use std::time::{Duration, Instant};

use super::pen::{Colour, GREEN, GREY, ORANGE, YELLOW};
use crate::online::{FitVerdict, MapEstimate};
use crate::solver::Status;

/// For how many periods the last certificate stays on the screen while the next is being worked on.
const HOLD_PERIODS: u32 = 3;

/// Empty for an empty map.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::ros) struct Caption {
    pub(super) text: String,
    pub(super) colour: Colour,
}

/// What is shown of a certificate.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Proof {
    status: Status,
    objective: f64,
    gap: f64,
}

impl Proof {
    fn of(estimate: &MapEstimate) -> Self {
        let proof = estimate.solution.certificate();
        Self { status: proof.status(), objective: proof.objective(), gap: proof.relative_gap() }
    }
}

/// With ranges, each estimate goes out unverified and is proven a moment later. Shown as it is, that flickers.
pub(in crate::ros) struct SteadyProof {
    hold: Duration,
    /// The last proof that was final or had a bound, and when the first estimate after it came.
    held: Option<(Proof, Option<Instant>)>,
}

impl SteadyProof {
    pub fn new(period: Duration) -> Self {
        Self { hold: period.saturating_mul(HOLD_PERIODS), held: None }
    }

    /// Takes each estimate as it is published.
    pub fn note(&mut self, estimate: &MapEstimate, climbing: bool, now: Instant) {
        if estimate.graph.pose_count() == 0 {
            self.held = None;
        } else {
            self.note_proof(Proof::of(estimate), climbing, now);
        }
    }

    fn note_proof(&mut self, proof: Proof, climbing: bool, now: Instant) {
        if !climbing || proof.status != Status::Unverified {
            self.held = Some((proof, None));
        } else if let Some((_, outdated)) = &mut self.held {
            outdated.get_or_insert(now);
        }
    }

    fn shown(&self, now: Instant) -> Option<Proof> {
        let (proof, outdated) = self.held?;
        outdated.is_none_or(|since| now - since < self.hold).then_some(proof)
    }

    /// Green is kept for a proven map that its own data does not contradict.
    pub fn caption(&self, estimate: &MapEstimate, now: Instant) -> Caption {
        if estimate.graph.pose_count() == 0 {
            return Caption { text: String::new(), colour: GREY };
        }
        let Proof { status, objective, gap } = self.shown(now).unwrap_or_else(|| Proof::of(estimate));
        let fit = estimate.fit.verdict;
        let colour = match status {
            _ if fit == FitVerdict::Poor => ORANGE,
            Status::Optimal => GREEN,
            Status::Bounded => YELLOW,
            Status::Unverified => GREY,
        };
        let (rejected, parts) = (estimate.rejected.len(), estimate.solution.components());
        let mut figures = vec![format!("objective {objective:.2}")];
        figures.extend((status != Status::Unverified).then(|| format!("gap {:.3}%", 100.0 * gap)));
        figures.extend((rejected > 0).then(|| format!("{rejected} rejected")));
        figures.extend((parts > 1).then(|| format!("{parts} separate parts")));
        Caption { text: format!("{status}, fit {fit}\n{}", figures.join(", ")), colour }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proof_is_held_through_a_short_climb_and_no_longer() {
        let proof = |status| Proof { status, objective: 1.0, gap: 0.1 };
        let (bounded, unverified) = (proof(Status::Bounded), proof(Status::Unverified));
        let (start, mut steady) = (Instant::now(), SteadyProof::new(Duration::from_secs(1)));
        let at = |seconds| start + Duration::from_secs(seconds);
        steady.note_proof(bounded, false, at(0));
        for second in 100..103 {
            steady.note_proof(unverified, true, at(second));
            assert_eq!(steady.shown(at(second)), Some(bounded));
        }
        assert_eq!(steady.shown(at(103)), None);
        steady.note_proof(bounded, true, at(104));
        steady.note_proof(unverified, false, at(105));
        assert_eq!(steady.shown(at(105)), Some(unverified), "a climb that has failed is shown at once");
    }
}
