//! The certificate, the verdict on the fit and the gravest finding, in words that hold still.

use std::time::{Duration, Instant};

use super::pen::{Colour, GREEN, GREY, ORANGE, YELLOW};
use crate::online::{FitVerdict, MapEstimate};
use crate::solver::Status;

/// For how many periods the last certificate stays on the screen while the next is being worked on.
const HOLD_PERIODS: u32 = 3;
/// The letters that fit across the view. A finding gets two such rows.
const ROW_LETTERS: usize = 64;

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
        let mut rows = vec![format!("{status}, fit {fit}"), figures.join(", ")];
        rows.extend(estimate.findings.first().map(|finding| in_two_rows(&finding.cause)));
        Caption { text: rows.join("\n"), colour }
    }
}

/// Broken at a space where there is one, and cut short where two rows do not hold it.
fn in_two_rows(text: &str) -> String {
    let text = text.replace(char::is_control, " ");
    let end_of = |text: &str, letters| text.char_indices().nth(letters).map(|(end, _)| end);
    let Some(end) = end_of(&text, ROW_LETTERS) else { return text };
    let (first, rest) = text.split_at(text[..end].rfind(' ').unwrap_or(end));
    let rest = rest.trim_start();
    match end_of(rest, ROW_LETTERS).and(end_of(rest, ROW_LETTERS - 3)) {
        Some(end) => format!("{first}\n{}...", &rest[..end]),
        None => format!("{first}\n{rest}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cause_takes_two_rows_at_most() {
        assert_eq!(in_two_rows("tag\n7 moved"), "tag 7 moved");
        let (first, second) = ("a".repeat(60), "b".repeat(64));
        assert_eq!(in_two_rows(&format!("{first} {second}")), format!("{first}\n{second}"));
        assert_eq!(in_two_rows(&"é".repeat(200)), format!("{}\n{}...", "é".repeat(64), "é".repeat(61)));
    }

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
